"""Experiments that choose the length and the warm-up too."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest

import planner
from tests.processes import ar1, mm1_waits


def experiment(run, **options):
    return planner.experiment(run, workers=1, **options)


def queue(seed, length, load=0.8):
    return mm1_waits(np.random.default_rng(seed), length, load)


def assert_near(record, mean):
    """Within 4.5 standard errors, for a 95% interval."""
    assert abs(record["mean"] - mean) < 4.5 / 1.96 * (record["upper"] - record["lower"]) / 2


def test_a_queue_is_covered_with_little_work():
    lengths, hits = [], []

    def run(seed, length):
        lengths.append(length)
        return queue(seed, length)

    for seed in range(100):
        (record,) = experiment(run, relative=0.1, seed=seed).records
        hits.append(record["lower"] < 4 < record["upper"])
    assert np.mean(hits) >= 0.95 - 4 * math.sqrt(0.95 * 0.05 / 100)
    # Daley's asymptotic variance at this load is 1,976.
    assert sum(lengths) / 100 < 2.5 * 1976 * (1.96 / 0.4) ** 2


def test_a_breakdown_that_short_runs_never_meet():
    """Values of mean 1, but of 101 during the last 500 of every 10,000."""

    def run(seed, length):
        is_down = np.arange(length) % 10_000 >= 9500
        return np.random.default_rng(seed).exponential(size=length) + 100 * is_down

    found = experiment(run, target="<= 3")
    assert found.meets_target is False
    assert found.records[0]["mean"] == pytest.approx(6, rel=0.2)


def test_designs_share_one_length_and_warmup():
    found = experiment(queue, over={"load": [0.5, 0.9]}, relative=0.15)
    light, heavy = found.records
    assert (light["length"], light["warmup"]) == (heavy["length"], heavy["warmup"])
    assert_near(light, 1)
    assert_near(heavy, 9)


@pytest.mark.parametrize(("size", "time"), [(30, 500), (0.5, 5000)])
def test_a_slow_start_is_left_out(size, time):
    def run(seed, length):
        noise = np.random.default_rng(seed).normal(size=length)
        return 10 + noise + size * np.exp(-np.arange(length) / time)

    (record,) = experiment(run, absolute=0.01, min_length=4000).records
    assert record["warmup"] > 2 * time
    assert record["mean"] == pytest.approx(10, abs=0.025)


def test_an_overloaded_design_does_not_stop_the_rest():
    found = experiment(queue, over={"load": [0.5, 1.3]}, relative=0.1)
    assert (found.records[1]["mean"], found.records[1]["status"]) == (None, "dropped")
    assert "load=1.3 has no steady state" in found.warnings[0]
    assert found.records[0]["length"] <= 8192
    with pytest.raises(planner.NoSteadyState, match="grew in proportion to time"):
        experiment(queue, over={"load": [1.3]})


def test_an_overloaded_design_misses_its_target():
    found = experiment(queue, over={"load": [0.5, 0.7, 1.3]}, target="<= 4", maximize="load")
    assert found.best == {"load": 0.7}
    assert found.records[2]["meets_target"] is False


def test_a_log_has_levels_and_customers_times():
    def run(seed, length):
        rng = np.random.default_rng(seed)
        is_up = np.arange(length) % 2
        held = rng.exponential(1 + 2 * is_up)
        return pd.DataFrame({"now": np.cumsum(held) - held, "up": is_up, "wait": held})

    up, wait = experiment(run, time_column="now", relative=0.03).records
    assert_near(up, 0.75)
    assert_near(wait, 2)


def test_a_service_level_is_a_measure():
    found = experiment(queue, measures={"in time": "wait <= 5"}, target=">= 0.6", absolute=0.02)
    assert_near(found.records[0], 1 - 0.8 * math.exp(-5 * (1 - 0.8)))
    assert found.meets_target


def test_a_run_is_kept_in_the_same_room_however_long():
    def size(length):
        run = lambda seed, length: 5 + ar1(np.random.default_rng(seed), length, 0.5)  # noqa: E731
        return len(pickle.dumps(experiment(run, min_length=length)))

    assert size(200_000) < 1.5 * size(2000)


def test_a_limit_during_the_pilots_is_no_steady_state_answer():
    found = experiment(queue, over={"load": [0.99]}, max_runs=14)
    assert (found.runs, found.settled) == (14, False)
    assert any("may be biased" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("run", "cause"),
    [
        (lambda seed, length: float(seed), "no warm-up can be found"),
        (lambda seed, length: queue(seed, 300), "whatever the `length`"),
    ],
)
def test_refusals(run, cause):
    with pytest.raises(planner.PlannerError, match=cause):
        experiment(run)
