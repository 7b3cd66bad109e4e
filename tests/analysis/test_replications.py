"""Terminating studies, and one figure a replication, against a model.

A right simulator fails a test about once in 2,000 times, so none of these hangs on its seed.
"""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import planner
from planner import analyze
from tests.processes import mm1_waits

QUEUE = planner.Queue(arrival_rate=0.8, service_rate=1)
DAY = planner.Study(model=QUEUE, measure="waiting_time", horizon=100)


def day(rng, service=1.0):
    """The times of arrival and of departure, and the waits, of those who come before time 100."""
    arrivals = np.sort(rng.uniform(0, 100, rng.poisson(80)))
    services = rng.exponential(service, len(arrivals))
    walk = np.append(0, np.cumsum(services[:-1] - np.diff(arrivals)))
    waits = walk - np.minimum.accumulate(walk)
    return arrivals, arrivals + waits + services, waits


def days(count, service=1.0):
    rng = np.random.default_rng(count)
    return [day(rng, service) for _ in range(count)]


def mean_over_the_day(values):
    """Of a function of the number in the system, by the exponential of its generator."""
    size = len(values)
    rates = np.diag(np.full(size - 1, 0.8), 1) + np.diag(np.ones(size - 1), -1)
    joined = np.zeros((size + 1, size + 1))
    joined[:size] = np.column_stack([rates - np.diag(rates.sum(axis=1)), values])
    return expm(100 * joined)[0, -1] / 100


def test_customers_are_pooled_with_no_warmup():
    waits = [each[2] for each in days(200)]
    totals, counts = np.array([(each.sum(), len(each)) for each in waits]).T
    pooled = totals.sum() / counts.sum()
    error = stats.sem(totals - pooled * counts) / counts.mean()
    found = analyze(waits, model=DAY)
    assert (found.lower, found.upper) == pytest.approx(stats.t.interval(0.95, 199, pooled, error))
    assert (found.warmup, found.warnings, found.theory.verdict) == (0, (), "agrees")
    in_queue = mean_over_the_day(np.maximum(np.arange(100) - 1, 0))
    assert found.theory.mean.theory == pytest.approx(in_queue / 0.8, rel=1e-4)
    assert analyze(waits, horizon=100).upper == found.upper


def test_a_slower_server_is_caught():
    assert analyze([each[2] for each in days(200, 1.3)], model=DAY).theory.verdict == "disagrees"
    means = [each[2].mean() for each in days(200, 1.3)]
    assert analyze(means, model=DAY).theory.verdict == "disagrees"


@pytest.mark.parametrize("own_means", [False, True])
@pytest.mark.parametrize("only_those_who_left", [False, True])
def test_another_way_of_counting_is_no_bug(own_means, only_those_who_left):
    waits = [w[left < 100] if only_those_who_left else w for _, left, w in days(5000)]
    found = analyze([w.mean() for w in waits] if own_means else waits, model=DAY)
    assert found.replications == 5000
    assert found.theory.verdict != "disagrees"


def test_paths_last_exactly_as_long_as_the_horizon():
    paths, means = [], []
    for arrivals, departures, _ in days(150):
        times = np.concatenate([[0], arrivals, departures])
        steps = np.concatenate([[0], np.ones(len(arrivals)), -np.ones(len(arrivals))])
        order = np.argsort(times)
        paths.append({"times": times[order], "values": np.cumsum(steps[order])})
        means.append(np.sum(np.minimum(departures, 100) - arrivals) / 100)
    found = analyze(paths, model=QUEUE, measure="n", horizon=100)
    assert (found.mean, found.length) == pytest.approx((np.mean(means), 15_000))
    assert found.theory.mean.theory == pytest.approx(mean_over_the_day(np.arange(100)), rel=1e-4)
    assert found.theory.verdict == "agrees"


def test_our_own_simulation_of_a_horizon_agrees():
    run = planner.simulate(DAY, replications=400, seed=1)
    found = analyze(run, model=DAY)
    assert (found.mean, found.theory.verdict) == (pytest.approx(run.mean), "agrees")
    assert found.theory.asymptotic_variance.agrees is not False


def test_one_endless_run_is_not_a_day():
    found = analyze(mm1_waits(np.random.default_rng(1), 20_000, 0.8), model=DAY)
    assert found.theory.verdict == "inconclusive"
    assert "about 80 customers within its horizon" in found.summary
    with pytest.raises(planner.InvalidInput, match="counts everything from its start"):
        analyze([each[2] for each in days(9)], model=DAY, warmup=5)


def test_the_plan_from_a_terminating_pilot_counts_replications():
    found = analyze([each[2] for each in days(30)], horizon=100, absolute=0.1)
    plan = planner.plan(found, absolute=0.1)
    assert plan.replications == 30 + found.further_replications
    assert not any("bias" in warning for warning in plan.warnings)


@pytest.mark.parametrize(("load", "verdict"), [(0.8, "agrees"), (0.88, "disagrees")])
def test_one_mean_a_replication_gets_a_verdict(load, verdict):
    rng = np.random.default_rng(1)
    means = [mm1_waits(rng, 21_000, load)[1000:].mean() for _ in range(20)]
    for table in ({"run": range(20), "wait": means}, {"mean_wait": means}):
        assert analyze(table, model=QUEUE, measure="waiting_time").theory.verdict == verdict


def test_short_runs_from_empty_are_not_called_a_bug():
    rng = np.random.default_rng(1)
    means = [mm1_waits(rng, 600, 0.8).mean() for _ in range(8000)]
    found = analyze(means, model=QUEUE, measure="waiting_time", method="replications")
    assert found.theory.verdict == "inconclusive"
    assert "the runs' start" in found.summary


@pytest.mark.parametrize("count", [5, 10, 20])
def test_few_replications_do_not_agree_with_a_model_that_is_far_off(count):
    rng, options = np.random.default_rng(1), {"measure": "waiting_time", "method": "replications"}
    for _ in range(15):
        found = analyze([mm1_waits(rng, 2000).mean() for _ in range(count)], model=QUEUE, **options)
        assert found.theory.verdict != "agrees" or abs(found.mean - 4) < 2 * found.half_width
