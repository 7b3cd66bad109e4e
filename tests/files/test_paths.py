"""Choosing and pooling the rows of a path, and rows that are out of order."""

import numpy as np
import pandas as pd
import pytest

import planner
from tests.files.logs import queue_path, two_queues, waits

RNG = np.random.default_rng(1)
TIMES, NUMBERS = queue_path(RNG, 5000)
HELD, IS_DAY = np.diff(TIMES, append=TIMES[-1]), TIMES % 24 < 8
LOG = {"t": TIMES, "shift": np.where(IS_DAY, "day", "night"), "n": NUMBERS}


def of_path(columns, name="n", clock="t", **options):
    return planner.analyze(columns, columns=name, time_column=clock, warmup=0, **options)


def test_stretches_of_one_path():
    expected = np.average(NUMBERS[IS_DAY], weights=HELD[IS_DAY])
    assert "`pool='shift'` as well" in of_path(LOG, where="shift=day").warnings[0]
    assert "`pool='shift'` as well" in of_path(LOG, by="shift").warnings[0]
    assert of_path(LOG, where="shift=day", pool="shift").mean == pytest.approx(expected)
    assert of_path(LOG, by="shift", pool="shift").groups["shift=day"].mean == pytest.approx(
        expected
    )


def test_conditions_on_the_level():
    busy = NUMBERS > 0
    assert of_path(LOG, where="n>0").mean == pytest.approx(NUMBERS @ HELD / HELD[busy].sum())
    assert of_path(LOG, measure="n > 0").mean == pytest.approx(HELD[busy].sum() / HELD.sum())


def test_separate_paths_are_chosen_quietly_and_pooled_by_their_levels():
    log = two_queues(RNG, 20_000, (0.7, 0.3))
    each = of_path(log, "y", "a", by="b")
    assert not each.warnings
    grid = np.linspace(log["a"][5], log["a"][-1], 200_000)
    levels = [
        log["y"][own][np.searchsorted(log["a"][own], grid) - 1]
        for own in (log["b"] == 0, log["b"] == 1)
    ]
    assert of_path(log, "y", "a", pool="b").mean == pytest.approx(np.mean(levels), rel=0.01)


def test_shuffled_rows_are_sorted_by_their_identifier():
    frame = pd.DataFrame({"id": np.arange(5000), "wait": waits(RNG, 5000)})
    frame["stay"] = frame["wait"] + RNG.exponential(size=5000)
    found = planner.analyze(frame.sample(frac=1, random_state=1), columns="wait")
    assert found.half_width == planner.analyze(frame["wait"]).half_width
    assert "sorted by 'id'" in found.warnings[0]
    y = RNG.random(5000)
    assert not planner.analyze(
        {"y": y, "twice": 2 * y, "z": RNG.random(5000)}, columns="y"
    ).warnings


@pytest.mark.parametrize("order", [np.arange(12), np.arange(12).reshape(2, 6).T.ravel()])
def test_designs_among_rows_that_are_replications(order):
    wait = np.array([14.5, 7.8, 10.7, 10.1, 12.6, 12.1, 2, 1.2, 1.5, 1.5, 1.4, 1.6])
    columns = {"doctors": np.repeat([2, 3], 6)[order], "wait": wait[order]}
    with pytest.raises(planner.InvalidInput, match="`by='doctors'`"):
        planner.analyze(columns, columns="wait", method="replications")


def test_durations_and_dates_as_pandas_writes_them(tmp_path):
    frame = pd.DataFrame(
        {"at": pd.date_range("2024-03-30", periods=4), "wait": pd.to_timedelta([1, 2, 30, 50], "h")}
    )
    frame.to_csv(tmp_path / "o.csv", index=False)
    output = planner.load_output(tmp_path / "o.csv", columns="wait", where="at>=2024-04-01")
    assert output["values"]["wait"].tolist() == [30 * 3600, 50 * 3600]
    frame[["wait"]].to_csv(tmp_path / "o.csv", index=False)
    hours = planner.load_output(tmp_path / "o.csv", time_unit="hours")["values"]["wait"]
    assert hours.tolist() == [1, 2, 30, 50]


def test_the_time_between_two_columns():
    arrived = pd.date_range("2024-03-30", periods=3)
    frame = pd.DataFrame({"arrived": arrived, "seen": arrived + pd.to_timedelta([1, 2, 6], "min")})
    assert planner.analyze(frame, columns="arrived..seen", time_unit="min").mean == pytest.approx(3)
    with pytest.raises(planner.InvalidInput, match=r"FIRST\.\.SECOND"):
        planner.analyze(frame, columns="seen")


def test_a_level_without_its_times_does_not_disagree_with_its_model():
    queue = planner.Queue(arrival_rate=0.7, service_rate=1)
    times, numbers = queue_path(RNG, 400_000)
    found = planner.analyze({"t": times, "n": numbers}, columns="n", model=queue)
    assert found.theory.verdict == "inconclusive"
