"""Columns that the user did not name. Their names here are meaningless, so only the data speak."""

import re

import numpy as np
import pytest

import planner
from planner.files.objects import read_values
from planner.files.source import Purpose
from tests.files.logs import queue_path, two_queues, unrelated, waits

SEEDS = range(12)


def said(columns, /, **reading):
    """Any refusal or notes."""
    try:
        request = {"values": columns, "columns": "y"} | reading
        return " ".join(read_values(request, Purpose()).get("notes", ()))
    except planner.InvalidInput as error:
        return f"Refused: {error}"


def share(make, pattern, **reading):
    found = [said(make(np.random.default_rng(seed)), **reading) for seed in SEEDS]
    return np.mean([bool(re.search(pattern, each)) for each in found])


def stacked(rng, loads, count=400):
    return {
        "a": np.tile(np.arange(count), len(loads)),
        "b": np.repeat(np.arange(len(loads)), count),
        "y": np.concatenate([waits(rng, count, load) for load in loads]),
    }


def interleaved(rng):
    columns = stacked(rng, [0.7] * 4)
    return {
        name: column[np.argsort(columns["a"], kind="stable")] for name, column in columns.items()
    }


def designs(rng, runs=8, gap=3):
    """A row for each run, with the runs numbered afresh for each design."""
    b = np.repeat([2, 3, 4], runs)
    return {"b": b, "a": np.tile(np.arange(runs), 3), "y": rng.normal(gap * b)}


def numbered_through(rng):
    return designs(rng) | {"a": np.arange(24)}


def classes(rng):
    b = rng.choice(["urgent", "routine"], 2000)
    return {"b": b, "y": waits(rng, 2000) * np.where(b == "urgent", 0.3, 1)}


def agents(rng):
    return {
        "a": np.repeat(np.arange(50), 30),
        "b": np.tile(np.arange(30), 50),
        "y": rng.random(1500),
    }


def busy(rng):
    columns = two_queues(rng, 1000, (0.5, 0.8))
    return columns | {"b": np.array(["till", "scale"])[columns["b"]], "y": columns["y"] > 0}


@pytest.mark.parametrize(
    ("make", "reading", "pattern"),
    [
        (lambda rng: two_queues(rng, 500), {"time_column": "a"}, "^Refused.*`by='b'`"),
        (busy, {"time_column": "a"}, "`by='b'`"),
        (agents, {"time_column": "a"}, "^Refused.*`by='b'`"),
        (interleaved, {}, "`replication_column='b'`"),
        (lambda rng: stacked(rng, [0.7] * 5), {}, "^The column.*`replication_column='b'`"),
        (lambda rng: stacked(rng, [0.7] * 3), {"time_column": "a"}, "^Refused.*'b' has a clock"),
        (lambda rng: stacked(rng, [0.7] * 3) | {"b": np.zeros(1200)}, {}, "'a' starts again"),
        (designs, {"replication_column": "a"}, "^Refused.*`by='b'`"),
        (lambda rng: designs(rng, gap=0), {"replication_column": "a"}, "^Refused.*`by='b'`"),
        (designs, {}, "^Refused.*`by='b'`"),
        (numbered_through, {"replication_column": "a"}, "^Refused.*`by='b'`"),
        (numbered_through, {}, "`by='b'`"),
        (classes, {}, "^The column 'b' .*means differ.*`by='b'`"),
    ],
)
def test_groups_are_noticed(make, reading, pattern):
    assert share(make, pattern, **reading) == 1


def test_scenarios_that_each_hold_whole_runs():
    def make(rng):
        columns = stacked(rng, [0.5] * 3 + [0.6] * 3, 100)
        return columns | {"c": columns["b"] % 3, "b": columns["b"] // 3}

    assert share(make, "^Refused.*`by='b'`", replication_column="c") == 1
    assert share(make, ".", replication_column="c", by="b") == 0


@pytest.mark.parametrize("scale", [1, 1000])
def test_a_clock_of_whole_numbers(scale):
    def make(rng):
        times, numbers = queue_path(rng, 600)
        return {"a": np.round(times * scale), "y": numbers}

    assert share(make, "'a' was not used.*`time_column`") == 1
    assert share(make, ".", time_column="none") == 0


@pytest.mark.parametrize("count", [30, 300, 3000])
@pytest.mark.parametrize("load", [0.3, 0.9])
def test_unrelated_columns_bring_no_warning(count, load):
    assert share(lambda rng: unrelated(rng, count) | {"y": waits(rng, count, load)}, ".") == 0


def test_nor_do_they_beside_replications():
    def rows_of_runs(rng):
        return stacked(rng, [0.7] * 5, 200) | unrelated(rng, 1000) | {"hundred": np.zeros(1000)}

    def a_row_a_run(rng):
        y = rng.exponential(size=40)
        return unrelated(rng, 40) | {"y": y, "longest": np.round(y + rng.random(40))}

    assert share(rows_of_runs, ".", replication_column="b") == 0
    assert share(a_row_a_run, ".", replication_column="number") == 0


@pytest.mark.parametrize("of", [lambda n: n, lambda n: n > 0, lambda n: np.maximum(n - 1, 0)])
def test_the_events_and_states_of_one_path_are_not_groups(of):
    def make(rng):
        times, n = queue_path(rng, 3000)
        event = np.where(np.diff(n, prepend=0) > 0, "arrive", "leave")
        related = {"event": event, "n": n, "busy": n > 0, "served": np.cumsum(event == "leave")}
        return unrelated(rng, len(n)) | related | {"a": times, "y": of(n)}

    # Sixteen columns are tested, so one false warning in twelve tables may come by chance.
    assert share(make, ".", time_column="a") <= 1 / 12
    assert share(make, "Refused|'event'|'n'|'busy'|'served'", time_column="a") == 0


@pytest.mark.parametrize("load", [0.5, 0.9])
@pytest.mark.parametrize("every", [None, 0.25])
def test_the_customers_and_the_queue_of_one_path_are_not_groups(load, every):
    def make(rng):
        times, n = queue_path(rng, 2000, load)
        served = np.cumsum(np.diff(n, prepend=0) < 0)
        at = times if every is None else np.arange(times[0], times[-1], every)
        n, served = (column[np.searchsorted(times, at, "right") - 1] for column in (n, served))
        names = np.char.add("job ", (served + n).astype(str))
        return {"a": at, "b": served, "c": names, "d": np.maximum(n - 1, 0), "y": n > 0}

    assert share(make, ".", time_column="a") == 0


def test_numbered_levels_that_never_meet_are_still_separate():
    def make(rng):
        columns = two_queues(rng, 500)
        return columns | {"y": columns["y"] + 100 * columns["b"], "b": columns["b"] + 1}

    assert share(make, "`by='b'`", time_column="a") == 1


def test_further_results_beside_a_wait_are_not_groups():
    def make(rng):
        y = waits(rng, 3000)
        return {"y": y, "waited": y > 0, "ahead": rng.poisson(y), "late": y > 5}

    assert share(make, ".") == 0


def test_pool_confirms_that_rows_belong_together():
    columns = designs(np.random.default_rng(1))
    found = planner.analyze(columns, columns="y", replication_column="a", pool="b")
    assert found.mean == pytest.approx(columns["y"].mean())


@pytest.mark.parametrize("name", ["a", "run"])
def test_independent_runs_are_not_cut(name):
    y = np.random.default_rng(1).normal(np.repeat([9, 3, 3], 40), 0.3)
    assert planner.analyze(y).warmup > 0
    columns = {name: np.arange(120), "b": np.repeat([1, 2, 3], 40), "y": y}
    assert planner.analyze(columns, columns="y", pool=["b"] * (name == "run")).warmup == 0
    told = planner.analyze(columns, columns="y", replication_column=name, pool="b", warmup="auto")
    assert (told.warmup, told.replications) == (0, 120)
