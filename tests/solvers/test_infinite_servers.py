"""M/G/infinity and infinite-server networks, against closed forms, chains and the simulator."""

import math
from functools import partial

import numpy as np
import pytest
from scipy import integrate, stats

import planner
from planner import Queue, System, solve
from planner.asymptotics.solve import solve_study
from planner.errors import OutOfReach
from planner.planning.warmup import InitialTransient
from planner.study.study import Study

STAY = "lognormal(7.4, 8.61)"
LOG_VARIANCE = math.log1p((8.61 / 7.4) ** 2)
STAY_LAW = stats.lognorm(math.sqrt(LOG_VARIANCE), scale=7.4 * math.exp(-LOG_VARIANCE / 2))


def ward(service=STAY, rate=0.8, **others):
    return Queue(arrival_rate=rate, service=service, servers="inf", **others)


def figures(found):
    return found.mean, found.asymptotic_variance, found.asymptotic_bias


def initial(model, measure, start=None, **options):
    study = Study.parse({"model": model, "measure": measure, "start": start} | options)
    return InitialTransient(solve_study(study), 0)


def hospital(ward_time, unit_time, home_time, **urgent):
    """Two classes share a ward. One of them loops through a unit, a decision and a delay."""
    loop = [
        {"use": "ward", "time": ward_time, "next": {"unit": 0.4, "home": 0.3}},
        {"use": "unit", "time": unit_time},
        {"name": "review", "next": {"ward": 0.5, "home": 0.5}},
        {"name": "home", "time": home_time},
    ]
    return System(
        resources={"ward": {"servers": "inf"}, "unit": {"servers": "inf"}},
        classes={
            "urgent": {"arrival_rate": 1.5, "steps": loop} | urgent,
            "planned": {"arrival_rate": 0.5, "steps": [{"use": "ward", "time": "constant(2)"}]},
        },
    )


def test_a_percentile_of_one_step_is_that_of_its_time():
    model = hospital(STAY, "uniform(2, 12)", STAY)
    found = solve(model, {"quantile": 0.9, "of": "unit_sojourn_time"})
    # The unit has 0.75 visits per unit time, and the quantile's variance is p (1 - p) / density^2.
    assert (found.mean, found.asymptotic_variance) == pytest.approx((11, 9 / 0.75), rel=1e-6)


def test_the_number_in_a_ward():
    found = solve(ward(), "n")
    assert figures(found) == pytest.approx((5.92, 103.11368, -51.55684), rel=1e-12)
    assert (found.basis, found.variance, found.event_rate) == pytest.approx(("exact", 5.92, 1.6))
    assert found.error_estimate < 1e-12
    assert solve(ward(), "n", 10).asymptotic_bias == pytest.approx(74 - 51.55684)
    assert solve(ward(), "n", "stationary").asymptotic_bias == 0
    assert figures(solve(ward(), "throughput")) == pytest.approx((0.8, 0.8, -5.92))
    assert figures(solve(ward(), "sojourn_time"))[:2] == pytest.approx((7.4, 8.61**2 / 0.8))


@pytest.mark.parametrize(("scv", "start"), [(0.5, 0), (0.5, 7), (3, 4)])
def test_functions_of_the_count_match_the_phase_type_chain(scv, start):
    model = Queue(arrival_rate=1, service_rate=0.5, service_scv=scv, servers="inf")
    measures = ["n > 3", "n^2", "3 - n / 2", "throughput", "sojourn_time"]
    found = solve(model, start=start, measures=measures)
    chain = solve(model, start=start, measures=measures, method="reduction")
    assert "Charlier" in found.method
    assert chain.states
    assert np.array(found.covariance) == pytest.approx(np.array(chain.covariance), 1e-6, 1e-8)
    for name in measures:
        ours, theirs = found.measures[name], chain.measures[name]
        assert figures(ours) == pytest.approx(figures(theirs), 1e-6, 1e-8)
        assert ours.variance == (theirs.variance and pytest.approx(theirs.variance, 1e-6))


@pytest.mark.parametrize(("load", "measure"), [(6, "n > 45"), (900, "n > 930"), (1e-4, "n > 1")])
def test_far_tails_and_large_loads_match_the_birth_death_solver(load, measure):
    # Chi-squared with two degrees of freedom is exponential, but is not recognised as such.
    found = solve(ward(stats.chi2(2), load / 2), measure, 3)
    chain = solve(ward("exponential(2)", load / 2), measure, 3)
    assert "Charlier" in found.method
    assert chain.states
    assert figures(found) == pytest.approx(figures(chain), rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("service", "excess", "kinks"),
    [
        ("constant(3)", lambda t: max(3 - t, 0), [3]),
        ({"values": [1, 5]}, lambda t: (max(1 - t, 0) + max(5 - t, 0)) / 2, [1, 5]),
        (
            "constant(1) + exponential(2)",
            lambda t: max(1 - t, 0) + 2 / math.exp(min(max(t - 1, 0) / 2, 700)),
            [1],
        ),
        ("pareto(3, 2.5)", lambda t: 3 - t if t < 1.8 else 1.2 * (1.8 / t) ** 1.5, [1.8]),
    ],
)
def test_the_time_spent_empty(service, excess, kinks):
    """It is empty at two times t apart with chance exp(-2 m + lambda E max(S - t, 0))."""

    def area(function):
        pieces = zip([0, *kinks], [*kinks, np.inf], strict=True)
        return sum(
            integrate.quad(function, *ends, epsabs=1e-13, epsrel=1e-12)[0] for ends in pieces
        )

    empty, memory = math.exp(-2.4), area(lambda t: math.expm1(0.8 * excess(t)))
    found = solve(ward(service), "n == 0")
    assert figures(found) == pytest.approx((empty, 2 * empty**2 * memory, empty * memory), rel=1e-9)
    assert found.error_estimate < 1e-8


def test_each_customers_own_stay():
    share = STAY_LAW.cdf(5)
    short_part = 7.4 * stats.norm.cdf(stats.norm.ppf(share) - math.sqrt(LOG_VARIANCE))
    assert figures(solve(ward(), "sojourn_time <= 5")) == pytest.approx(
        (share, share * (1 - share) / 0.8, 7.4 * share - short_part), rel=1e-10
    )
    m2, m3, m4 = map(STAY_LAW.moment, (2, 3, 4))
    assert figures(solve(ward(), "sojourn_time^2")) == pytest.approx(
        (m2, (m4 - m2**2) / 0.8, 7.4 * m2 - m3), rel=1e-10
    )
    level = STAY_LAW.ppf(0.9)
    found = planner.plan(ward(), {"quantile": 0.9, "of": "sojourn_time"})
    assert figures(found.asymptotics)[:2] == pytest.approx(
        (level, 0.09 / 0.8 / STAY_LAW.pdf(level) ** 2), rel=1e-10
    )
    assert found.best_start == 0
    tied = ward("constant(0.1) + constant(0.2)")
    assert solve(tied, "sojourn_time <= 0.3").mean == pytest.approx(1, rel=1e-12)


def test_a_network_matches_the_chain_of_its_exponential_twin():
    def loop(time):
        steps = [
            {"use": "a", "time": time(1), "next": {"b": 0.6}},
            {"use": "b", "time": time(0.5), "next": {"a": 0.3, "b": 0.2}},
        ]
        resources = {name: {"servers": "inf"} for name in "ab"}
        return System(resources=resources, classes={"c": {"arrival_rate": 0.5, "steps": steps}})

    ours, twin = loop(lambda mean: stats.chi2(2, scale=mean / 2)), loop("exponential({})".format)
    measures = ["a - 2 * b", "number_in_system", "throughput", "sojourn_time", "b_sojourn_time"]
    found = solve(ours, start={"b": 3}, measures=measures)
    chain = solve(twin, start={"b": 3}, measures=measures, method="reduction")
    assert "infinite-server" in found.method
    assert np.array(found.covariance) == pytest.approx(np.array(chain.covariance), 1e-6, 1e-8)
    for name in measures[:3]:
        assert figures(found.measures[name]) == pytest.approx(figures(chain.measures[name]), 1e-6)
    assert found.variance == pytest.approx(chain.variance, 1e-6)

    times = np.array([0, 0.3, 1, 3, 8])
    for measure in ("a - 2 * b", "throughput"):
        mine, theirs = (
            initial(ours, measure, {"b": 3}),
            initial(twin, measure, {"b": 3}, method="reduction"),
        )
        for name in ("covariance_lag", "third_cumulant"):
            expected = getattr(theirs.cumulants, name)
            assert getattr(mine.cumulants, name) == pytest.approx(expected, 1e-5, 1e-7)
        theirs.remaining_bias().follow(8)
        curve = theirs.remaining_bias()(times)
        assert mine.remaining_bias()(times) == pytest.approx(curve, abs=2e-3 * max(abs(curve)))


def test_a_ward_that_two_classes_share_is_a_queue_with_their_mixture():
    classes = {
        "a": {
            "arrival_rate": 0.6,
            "steps": [{"use": "bed", "time": "constant(1)"}, {"time": STAY}],
        },
        "b": {"arrival_rate": 0.2, "steps": [{"use": "bed", "time": "constant(5)"}]},
    }
    model = System(resources={"bed": {"servers": "inf"}}, classes=classes)
    alone = solve(ward({"values": [1, 5], "weights": [3, 1]}), "n > 2")
    assert figures(solve(model, "bed > 2", basis="exact")) == pytest.approx(figures(alone), 1e-10)
    stay = solve(model, {"per_customer": "sojourn_time", "class": "a"})
    assert figures(stay) == pytest.approx((8.4, 8.61**2 / 0.6, -(8.61**2)))


def test_groups():
    model = System(
        classes={"c": {"arrival_rate": 2, "batch": {"values": [1, 5]}, "steps": [{"time": STAY}]}}
    )
    variance = 2 * (3 * 8.61**2 + 13 * 7.4**2)
    found = solve(model, "number_in_system")
    assert figures(found) == pytest.approx((6 * 7.4, variance, -3 * (8.61**2 + 7.4**2)))
    assert found.variance is None


@pytest.mark.parametrize(
    ("model", "measure", "expected"),
    [
        (ward("constant(4)"), "n", lambda t: -0.4 * np.maximum(4 - t, 0) ** 2),
        (ward("pareto(3, 2.5)"), "n", lambda t: -0.8 * 2.4 * 1.8**1.5 / np.sqrt(t)),
        (ward("pareto(3, 1.5)"), "throughput", lambda t: -0.8 * 2 / np.sqrt(t)),
    ],
)
def test_the_course_of_the_bias(model, measure, expected):
    times = np.array([2, 3, 10, 1e3, 1e5])
    curve = initial(model, measure).remaining_bias()
    assert curve(times) == pytest.approx(expected(times), rel=0.01, abs=1e-6)


def test_the_warmup_of_a_function_of_the_count_matches_the_chain():
    model = Queue(arrival_rate=2, service_rate=0.5, service_scv=0.5, servers="inf")
    options = {"start": 15, "replications": 200}
    ours, chain = (planner.plan(model, "n > 5", **options, method=m) for m in ("auto", "reduction"))
    assert ours.warmup == pytest.approx(chain.warmup, rel=0.01)
    assert ours.batch_size == pytest.approx(chain.batch_size, rel=0.3)
    assert ours.skewness == pytest.approx(chain.skewness, rel=0.25)
    assert ours.regeneration.cycle_length == pytest.approx(chain.regeneration.cycle_length)


def test_an_infinite_third_moment_earns_a_warning():
    found = planner.plan(ward("pareto(3, 2.5)"), "n")
    assert found.asymptotics.asymptotic_variance == pytest.approx(0.8 * 5 * 1.8**2)
    assert math.isfinite(found.skewness + found.batch_size + found.warmup)
    assert any("no third moment" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("model", "measure"),
    [
        (ward(), "log(n)"),
        (ward(), {"events": {"arrival": "n > 3"}}),
        (ward("uniform(1, 2) + lognormal(3, 1)"), "n > 3"),
        (ward("gamma(2, 3)"), "1 / sojourn_time"),
        (ward({"values": [1, 2, 3]}), {"quantile": 0.5, "of": "sojourn_time"}),
        (ward(capacity=9), "n"),
        (ward(rate={"period": 24, "values": [1, 2]}), "n"),
        (hospital(STAY, STAY, STAY), "unit > 3"),
        (hospital(STAY, STAY, STAY), "sojourn_time <= 9"),
    ],
)
def test_what_is_left_to_a_pilot(model, measure):
    with pytest.raises(OutOfReach):
        solve(model, measure, basis="exact")


def test_a_chain_is_still_there_when_it_is_needed():
    assert solve(ward("exponential(2)"), "n").states
    found = planner.transient(ward("erlang(2, 2)"), "n", times=1)
    assert found.expected_value[0] == pytest.approx(0.8 * (2 - 3 / math.e), rel=1e-6)


def test_the_simulator_agrees():
    model = hospital(
        "lognormal(2, 1.5)",
        "uniform(1, 2) + gamma(1, 1)",
        "weibull(3, 2)",
        batch={"values": [1, 3]},
    )
    stays = {"per_time": "sojourn_time", "class": "urgent"}
    measures = {
        "counts": "ward + 2 * unit",
        "stays": stays,
        "ward stays": {"per_time": "sojourn_time", "at": "ward"},
        "short visits": {"per_time": "sojourn_time <= 2", "at": "ward"},
        "reviews": {"per_time": 1, "at": "review"},
        "events": {"events": {"arrival": 1, "exit": 2}},
    }
    start, runs, short, long = {"unit": 40}, 30, 80, 40_000
    for name, found in solve(model, start=start, measures=measures, basis="exact").measures.items():
        run = partial(planner.simulate, model, measures[name], start, seed=1, workers=1)
        means = run(length=short, replications=runs).replication_means
        expected = found.mean + found.asymptotic_bias / short
        assert means.mean() == pytest.approx(expected, abs=4 * means.std() / math.sqrt(runs))
        (batches,) = run(length=long, warmup=short).batch_means
        variance, count = batches.var() * long / len(batches), len(batches)
        assert batches.mean() == pytest.approx(found.mean, abs=4 * math.sqrt(variance / long))
        assert variance == pytest.approx(found.asymptotic_variance, rel=4 * math.sqrt(2 / count))
