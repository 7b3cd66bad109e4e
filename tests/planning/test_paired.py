"""Comparisons with common random numbers."""

import numpy as np
import pytest
from scipy import stats

import planner
from planner.asymptotics.effort import Effort
from planner.asymptotics.pilot.paired import PairedRuns, Shape
from planner.models.distributions.inversion import by_inversion
from tests import staffing
from tests.systems import exp, poisson, step, system

MM1 = planner.Queue(arrival_rate=0.5, service_rate=1)
TIMES = ["exponential(2)", "gamma(2, 5)", "lognormal(2, 3)", "constant(1) + triangular(0, 1, 4)"]
TIMES += ["normal(1, 1)", {"values": [1, 2, 7], "weights": [5, 4, 1]}, stats.poisson(3)]


def law_of(time):
    return planner.Queue(arrival_rate=0.01, service=time).services


@pytest.mark.parametrize("time", TIMES)
def test_inversion_keeps_the_law_however_the_draws_are_asked_for(time):
    law, rng = law_of(time), np.random.default_rng(1)
    draws = by_inversion(law, np.random.default_rng(1), 40_000)
    assert abs(draws.mean() - law.mean) < 4.5 * stats.sem(draws)
    assert abs(np.mean(draws**2) - law.moment(2)) < 6 * stats.sem(draws**2)
    parts = np.concatenate([by_inversion(law, rng, size) for size in (1, 99)])
    np.testing.assert_array_equal(parts, draws[:100])


def test_inversion_gives_the_quantiles():
    normals = np.random.default_rng(2).standard_normal(1000)
    draws = by_inversion(law_of("gamma(6, 3)"), np.random.default_rng(2), 1000)
    np.testing.assert_allclose(draws, stats.gamma(4, scale=1.5).ppf(stats.norm.cdf(normals)), 1e-5)


def paired(models, measure, length=2000.0, count=6):
    studies = [planner.Study(model=model, measure=measure) for model in models]
    runs = PairedRuns(studies, Shape(50.0, length), Effort())
    runs.extend(dict.fromkeys(range(len(models)), count))
    return [runs.values(design, 0) for design in range(len(models))]


def test_a_customers_draws_do_not_depend_on_the_order_of_service():
    # A server is busy for the same time under any discipline, if the customers bring the same work.
    steps = [
        step("a", "gamma(0.5, 0.7)", name="first", next={"again": 0.3}),
        step("a", exp(0.4), name="again"),
    ]
    models = [
        system({"a": {"discipline": order}}, c=poisson(1, *steps)) for order in ("fifo", "lifo")
    ]
    first, second = paired(models, "a_utilization")
    assert first.std() > 0.005
    np.testing.assert_allclose(first, second, rtol=1e-9)


def test_a_step_keeps_its_stream_when_another_is_put_before_it():
    plain = system("a", c=poisson(0.5, step("a", exp(1))))
    later = system("a", c=poisson(0.5, step((), 0.0, name="door"), step("a", exp(1))))
    np.testing.assert_allclose(*paired([plain, later], "a_waiting_time"), rtol=1e-9)


def test_paired_runs_have_the_right_means():
    failing = {"servers": 1, "breakdowns": {"up": exp(20), "down": exp(2)}}
    steps = step("a", exp(0.5), patience=exp(3)), step("b", exp(0.6), next={"a": 0.3})
    model = system({"a": failing, "b": {}}, c=poisson(0.6, *steps))
    (values,) = paired([model], "a_queue", 5000.0, 40)
    plain = planner.simulate(model, "a_queue", length=5000, warmup=50, replications=40, seed=1)
    assert abs(values.mean() - plain.mean) < 4.5 * np.sqrt(2) * stats.sem(values)


@pytest.mark.parametrize(
    ("change", "rate", "mean"),
    [({"service_rate": 1.05}, 0.5, 1 / 1.05), ({"arrival_rate": 0.55}, 0.55, 1)],
)
def test_the_planned_runs_give_the_half_width_in_another_simulator(change, rate, mean):
    found = planner.compare(MM1, change, "waiting_time", relative=0.1, common_random_numbers=True)
    length, warmup = found.first.run_length, found.first.warmup
    assert (found.second.run_length, found.second.warmup) == (length, warmup)
    assert found.difference == pytest.approx(rate * mean**2 / (1 - rate * mean) - 1)
    gaps = [
        staffing.run(seed, rate, staffing.exponential(mean), 1, length, warmup).mean()
        - staffing.run(seed, 0.5, staffing.exponential(1), 1, length, warmup).mean()
        for seed in range(400)
    ]
    # Each of the two variances is known to about 10%.
    assert 1 / 1.8 < (1.96 * np.std(gaps) / found.half_width) ** 2 < 1.8
    independent = planner.compare(MM1, change, "waiting_time", relative=0.1)
    assert found.saving == pytest.approx(independent.total_length / found.total_length, rel=0.02)
    assert "one stream" in found.summary
    assert "common_random_numbers" in independent.summary


def test_a_day_is_replicated_equally_often_in_both_designs():
    day = planner.Queue(arrival_rate=2, service="lognormal(1, 0.5)", servers=3)
    found = planner.compare(
        day, {"servers": 4}, "waiting_time > 0", horizon=200, common_random_numbers=True
    )
    low, high = found.first.replications_range
    assert low <= found.first.replications == found.second.replications <= high
    assert found.half_width <= 0.05 * abs(found.difference)


def test_a_budget_is_shared_equally():
    found = planner.compare(MM1, {"service_rate": 2}, budget=1e4, common_random_numbers=True)
    assert found.first.total_length == found.second.total_length == pytest.approx(5e3, rel=1e-3)


def test_a_change_that_does_nothing_is_named():
    roomy = MM1.replace(capacity=500)
    found = planner.compare(roomy, {"capacity": 600}, absolute=0.1, common_random_numbers=True)
    assert "differed in only 0" in found.warnings[0]


def test_a_model_without_customers_cannot_be_paired():
    with pytest.raises(planner.InvalidInput, match=r"common_random_numbers.*by purpose"):
        planner.compare(
            planner.RBM(drift=-1, variance=1), {"drift": -2}, common_random_numbers=True
        )


def test_a_change_that_is_only_an_effect_of_the_start_is_not_taken_for_real():
    queue = planner.Queue(arrival_rate=0.5, service="lognormal(1, 1)", servers=2)
    with pytest.raises(planner.TooLarge, match="cannot tell"):
        planner.compare(queue, {"servers": 3}, "throughput", common_random_numbers=True)
