"""Functions of a customer's wait: against closed forms, other exact methods and the simulator."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import planner
from planner import Queue, solve
from planner.asymptotics.figures import Evidence, solved_from
from planner.errors import OutOfReach
from planner.planning.plan import plan_solved
from planner.solvers.options import Options
from planner.solvers.queues import waits

OFFERED, LINDLEY = "offered wait", "Lindley"
ROUTES = {OFFERED: waits.offered_wait_grids, LINDLEY: waits.lindley_grids}


def percentile(level, of="waiting_time"):
    return {"quantile": level, "of": of}


def plan_by(route, model, measure, start=0, **options):
    """The plan from one route, even where another solver would have been chosen."""
    study = planner.Study(model=model, measure=measure, start=start, **options)
    targets = study.targets()
    grids = ROUTES[route](model, targets.rewards, start)
    with np.errstate(all="ignore"):
        solution = waits._refined(
            model, targets.rewards, start, grids, Options(estimands=targets.estimands)
        )
    return plan_solved(solved_from(study, targets, solution, Evidence()))


def assert_same(found, expected, tolerance):
    assert found.mean == pytest.approx(expected.mean, rel=tolerance)
    assert found.asymptotic_variance == pytest.approx(expected.asymptotic_variance, rel=tolerance)
    assert found.asymptotic_bias == pytest.approx(expected.asymptotic_bias, rel=10 * tolerance)


def erlang_c(servers, offered):
    last = stats.poisson.pmf(servers, offered) / (1 - offered / servers)
    return last / (stats.poisson.cdf(servers - 1, offered) + last)


@pytest.mark.parametrize(
    ("servers", "offered", "within"), [(1, 0.8, 3), (10, 8, 0.2), (800, 785, 0.05), (3, 1, 6)]
)
def test_erlang_c_service_level_and_percentile(servers, offered, within):
    model = Queue(arrival_rate=offered, service_rate=1, servers=servers)
    waiting, decay = erlang_c(servers, offered), servers - offered
    late = solve(model, f"waiting_time > {within}")
    expected = waiting * math.exp(-decay * within)
    assert (late.basis, late.warnings) == ("exact", ())
    assert late.mean == pytest.approx(expected, rel=min(late.error_estimate, 1e-5), abs=0)
    high = solve(model, percentile(0.99))
    assert high.mean == pytest.approx(math.log(waiting / 0.01) / decay, rel=1e-5)
    # Bahadur's representation: the indicator's variance over the squared density.
    indicator = solve(model, f"waiting_time <= {high.mean}")
    assert high.asymptotic_variance * (0.01 * decay) ** 2 == pytest.approx(
        indicator.asymptotic_variance, rel=1e-3
    )


@pytest.mark.parametrize(
    ("patience", "survival", "top"),
    [
        ("exponential(2)", lambda t: np.exp(-t / 2), 8),
        ("constant(0.7)", np.ones_like, 0.7),
        ("uniform(0.1, 1.5)", lambda t: np.minimum((1.5 - t) / 1.4, 1), 1.5),
    ],
)
@pytest.mark.parametrize("offered", [18, 26])
def test_those_served_in_time_follow_the_offered_waits_density(patience, survival, top, offered):
    servers, times = 20, np.linspace(0, top, 100_001)
    exponent = integrate.cumulative_trapezoid(offered * survival(times) - servers, times, initial=0)
    density = offered * stats.poisson.pmf(servers - 1, offered) * np.exp(exponent)
    by_then = integrate.cumulative_trapezoid(density * survival(times), times, initial=0)
    free, served = stats.poisson.cdf(servers - 1, offered), by_then[-1]
    # The servers finish as many as stay, which fixes the total.
    idle = sum((servers - n) * stats.poisson.pmf(n, offered) for n in range(servers))
    total = (idle + offered * (free + served)) / servers
    model = Queue(arrival_rate=offered, service_rate=1, servers=servers, patience=patience)
    found = solve(model, "waiting_time <= 0.25 and not abandoned", basis="exact")
    assert found.mean == pytest.approx((free + np.interp(0.25, times, by_then)) / total, 1e-5)


def test_gi_m_1_follows_the_root_of_the_arrivals_transform():
    z, weights = np.polynomial.hermite_e.hermegauss(200)
    gaps = 1.25 * np.exp(math.sqrt(math.log(2)) * z) / math.sqrt(2)
    root = optimize.brentq(lambda s: np.average(np.exp((s - 1) * gaps), 0, weights) - s, 0.1, 0.99)
    model = Queue(interarrival="lognormal(1.25, 1.25)", service_rate=1)
    for measure, expected in (
        ("waiting_time", root / (1 - root)),
        ("waiting_time > 5", root * math.exp(-5 * (1 - root))),
        (percentile(0.9, "sojourn_time"), math.log(10) / (1 - root)),
    ):
        found = solve(model, measure)
        assert LINDLEY in found.method
        assert found.error_estimate < 1e-3
        assert found.mean == pytest.approx(expected, rel=1e-5)
        assert found.mean == pytest.approx(expected, rel=max(found.error_estimate, 1e-7))


def test_observed_times_on_a_lattice_make_a_simple_random_walk():
    """The wait steps up with chance p and down with chance q: a birth-death chain."""
    p, q = 0.4, 0.6
    model = Queue(interarrival="constant(2)", service={"values": [1, 1, 1, 3, 3]})
    chain = planner.BirthDeath(birth=p, death=q)
    for measure, of_chain in (("waiting_time", "n"), ("waiting_time >= 3", "n >= 3")):
        found, expected = solve(model, measure), solve(chain, of_chain)
        per_customer = expected.asymptotic_variance - expected.variance
        assert found.mean == pytest.approx(expected.mean, rel=1e-8)
        assert found.asymptotic_variance == pytest.approx(2 * per_customer, rel=1e-7)


CENTRE = Queue(arrival_rate=9.5, service_rate=0.25, servers=40, abandon_rate=0.2)


@pytest.mark.parametrize(
    ("route", "model", "measure", "start"),
    [
        (OFFERED, CENTRE, "waiting_time", 90),
        (OFFERED, CENTRE, "abandonment_probability", 0),
        (OFFERED, CENTRE, "n", 10),
        (OFFERED, Queue(arrival_rate=0.9, service_rate=1), "sojourn_time", 40),
        (LINDLEY, Queue(arrival_rate=0.999, service_rate=1), "n", 0),
        (LINDLEY, Queue(arrival_rate=0.8, service="lognormal(1, 1)"), "sojourn_time", 10),
        (LINDLEY, Queue(arrival_rate=0.8, service="constant(1)"), "waiting_time", 10),
        (LINDLEY, Queue(arrival_rate=0.8, service={"values": [0.2, 0.5, 2.3]}), "n", 0),
        (LINDLEY, Queue(interarrival="erlang(3, 1.2)", service="erlang(2, 1)"), "waiting_time", 3),
    ],
)
def test_a_route_agrees_with_the_chain_or_the_closed_form(route, model, measure, start):
    expected = solve(model, measure, start)
    assert route not in expected.method
    found = plan_by(route, model, measure, start).asymptotics
    assert found.error_estimate < 5e-3
    assert_same(found, expected, max(found.error_estimate, 1e-6))


@pytest.mark.parametrize(
    "measure", ["waiting_time <= 2", "min(waiting_time, 3)^2", percentile(0.9)]
)
def test_the_two_routes_agree(measure):
    model = Queue(arrival_rate=0.7, service_rate=1)
    found, expected = (plan_by(route, model, measure, 8).asymptotics for route in ROUTES)
    assert_same(found, expected, 3e-4)


@pytest.mark.parametrize(
    ("route", "model", "start"),
    [(OFFERED, CENTRE, 90), (LINDLEY, Queue(arrival_rate=0.9, service_rate=1), 40)],
)
def test_the_warm_up_is_near_that_of_the_chain(route, model, start):
    found = plan_by(route, model, "waiting_time", start, replications=100)
    expected = planner.plan(model, "waiting_time", start, replications=100)
    assert 0.85 < found.warmup / expected.warmup < 1.4


@pytest.mark.parametrize(
    ("model", "measure"),
    [
        (
            Queue(arrival_rate=4.5, service_rate=1, servers=5, patience="lognormal(1, 1)"),
            "waiting_time <= 0.3 and not abandoned",
        ),
        (Queue(arrival_rate=3, service_rate=1, servers=4), percentile(0.9)),
        (Queue(interarrival="uniform(0.5, 2.5)", service="weibull(1, 0.8)"), "sojourn_time <= 2"),
    ],
)
def test_the_simulator_agrees(model, measure):
    result = planner.validate(model, measure, 12, seed=1, max_events=4e7, runs=200, workers=1)
    assert result.plan.asymptotics.basis == "exact"
    assert result.verdict == "agrees"


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(1, 60), st.floats(0.5, 1.3), st.floats(0.1, 2), st.floats(0.01, 100))
def test_the_unit_of_time_only_scales_the_figures(servers, load, patience, unit):
    def figures(scale):
        model = Queue(
            arrival_rate=load * servers / scale,
            service_rate=1 / scale,
            servers=servers,
            patience=f"constant({patience * scale})",
        )
        return solve(model, f"waiting_time > {patience * scale / 20}", basis="exact")

    plain, scaled = figures(1), figures(unit)
    assert scaled.mean == pytest.approx(plain.mean, rel=1e-4)
    assert scaled.asymptotic_variance == pytest.approx(unit * plain.asymptotic_variance, rel=1e-4)


def test_a_percentile_among_those_who_do_not_wait_is_refused():
    with pytest.raises(planner.PlannerError, match="exactly 0"):
        solve(Queue(arrival_rate=0.3, service_rate=1), percentile(0.5))


@pytest.mark.parametrize(
    ("model", "measure"),
    [
        (Queue(arrival_rate=1, service="lognormal(1, 1)", servers=2), "waiting_time <= 1"),
        (Queue(arrival_rate=1, service_rate=1, servers=2, capacity=9), "waiting_time <= 1"),
        (Queue(arrival_rate=1, service_rate=1, servers=2), "sojourn_time <= 1"),
    ],
)
def test_what_is_left_to_a_pilot(model, measure):
    with pytest.raises(OutOfReach):
        solve(model, measure, basis="exact")
