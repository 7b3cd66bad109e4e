"""Output that must not look surer than it is, and how much more of it is needed."""

import numpy as np
import pytest
from scipy import stats

import planner
from planner import analyze
from tests.processes import mm1_waits


@pytest.mark.parametrize("value", [0, 1])
def test_what_was_never_seen_may_still_happen(value):
    found = analyze(np.full(5000, value))
    bound = stats.binomtest(0, 5000, alternative="less").proportion_ci().high
    assert found.upper - found.lower == pytest.approx(bound)
    assert value in (found.lower, found.upper)
    assert "gives no interval" in found.summary
    assert found.further_length is None


def test_a_constant_warns_beside_other_doubts():
    assert "does not vary" in analyze([2.0] * 10).warnings[-1]
    assert "different seeds" in analyze([[1, 2, 3]] * 4, warmup=0).warnings[-1]


@pytest.mark.parametrize(("load", "count"), [(0.8, 300), (0.9, 1000), (0.9, 3000), (0.95, 3000)])
def test_short_bursty_runs_seldom_miss_without_a_warning(load, count):
    rng = np.random.default_rng(1)
    results = [analyze(mm1_waits(rng, count, load)) for _ in range(300)]
    silent = [not (r.warnings or r.lower < load / (1 - load) < r.upper) for r in results]
    assert np.mean(silent) < 0.05


def test_long_runs_and_independent_values_do_not_warn():
    rng = np.random.default_rng(1)
    outputs = [mm1_waits(rng, 20_000, 0.7) for _ in range(100)] + [
        *rng.exponential(size=(100, 200))
    ]
    assert np.mean([bool(analyze(values).warnings) for values in outputs]) < 0.05


def test_a_few_replications_that_drive_the_mean_warn():
    runs = np.zeros((20, 100))
    runs[3, 40:60] = 1
    assert "A few values drive the mean" in " ".join(analyze(runs, warmup=0).warnings)


@pytest.mark.parametrize("shape", [(-1,), (4, -1)])
def test_the_further_length_is_the_plans(shape):
    waits = mm1_waits(np.random.default_rng(5), 20_000, 0.8).reshape(shape)
    found = analyze(waits, relative=0.01, warmup=0)
    plan = planner.plan(found, relative=0.01)
    total = plan.run_length * plan.replications
    assert found.length + found.further_length == pytest.approx(total, abs=1)
