"""The periodic steady state, against closed forms and dense matrix exponentials."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import planner
from planner.inputs.states import StateTable
from planner.markov.chain import Chain, Event, Payoff
from planner.markov.periodic import PeriodicChain
from planner.markov.transient.exponential import Work
from planner.markov.transient.piecewise import Rates, Stage
from tests.cycles import Cycle, line, queue_slices, schedule
from tests.oracle import close


def assert_within_estimate(figures, mean, variance, bias=None):
    assert figures.exact
    assert figures.error_estimate < 1e-5
    assert figures.mean == pytest.approx(mean, rel=figures.error_estimate, abs=0)
    assert figures.asymptotic_variance == pytest.approx(variance, rel=figures.error_estimate, abs=0)
    if bias is not None:
        assert figures.asymptotic_bias == pytest.approx(bias, rel=figures.error_estimate, abs=1e-9)


def switch(on, off):
    return planner.Rules(
        variables={"x": {"max": 1}},
        events=[
            {"name": "on", "when": "x == 0", "rate": on, "update": {"x": 1}},
            {"name": "off", "when": "x == 1", "rate": off, "update": {"x": 0}},
        ],
    )


@pytest.mark.parametrize(
    ("rates", "service"),
    [([0, 3], 1.0), ([1, 4, 2], 0.05), (1350 + 1000 * np.sin(np.arange(48) * np.pi / 24), 12.0)],
)
def test_infinite_servers(rates, service):
    """The area is a Poisson sum of service times. An empty start lacks those present at time 0."""
    ends = np.exp(-service * np.linspace(24, 0, len(rates) + 1))
    present = np.dot(rates, np.diff(ends)) / service / (1 - ends[0])
    model = planner.Queue(arrival_rate=schedule(rates), service_rate=service, servers="inf")
    load = np.mean(rates) / service
    assert_within_estimate(planner.solve(model), load, 2 * load / service, -present / service)


def two_states(speed):
    """A model, and the mean, asymptotic variance and bias of x.

    The two rates sum to a constant, so the chance of being on relaxes at that one rate.
    """
    model = switch(schedule([speed, 3 * speed], 2), schedule([3 * speed, speed], 2))
    kept = math.exp(-4 * speed)
    at_zero = (0.75 + 0.25 * kept) / (1 + kept)
    # The covariance at lag u is p (1 - p) exp(-4 speed u), and p = 1/4 + gap exp(-4 speed t).
    gap, lost = at_zero - 0.25, -math.expm1(-4 * speed) / (4 * speed)
    square = 1 / 16 - gap * lost / 2 + gap**2 * lost * (1 + kept) / 2
    return model, (0.5, (0.25 - square) / (2 * speed), -at_zero / (4 * speed))


@pytest.mark.parametrize("speed", [1e-7, 1e-3, 1, 300, 1e3, 1e4, 1e5, 1e6])
def test_two_states_however_fast_they_mix(speed):
    model, expected = two_states(speed)
    assert_within_estimate(planner.solve(model, "x"), *expected)


@pytest.mark.parametrize("speed", [1e7, 1e8, 1e9, 1e10])
def test_rounding_in_a_very_stiff_chain_is_estimated_and_warned_of(speed):
    model, (_, variance, _) = two_states(speed)
    figures = planner.solve(model, "x")
    assert abs(figures.asymptotic_variance / variance - 1) < figures.error_estimate < 1e-11 * speed
    assert "Numerical error" in figures.warnings[0]


@pytest.mark.parametrize(("speed", "offset"), [(1, 1e6), (100, 1e6), (1e4, 1e4), (1e4, 1e6)])
def test_a_constant_added_to_a_reward_leaves_its_variance(speed, offset):
    model, (mean, variance, bias) = two_states(speed)
    figures = planner.solve(model, f"x + {offset}")
    assert (figures.mean, figures.asymptotic_variance) == close((mean + offset, variance), rel=1e-6)
    assert abs(figures.asymptotic_bias / bias - 1) < figures.error_estimate < 1e-3


@pytest.mark.parametrize("speed", [1, 1e2, 1e4, 1e6])
def test_a_stiff_chain_over_a_horizon(speed):
    """Both rates are `speed`, so x has the covariance (exp(-r u) - exp(-r (2 s + u))) / 4 between
    the times s and s + u, with r twice the speed. The schedule only cuts the time into stages.
    """
    model, r = switch(schedule([speed, speed], 2), speed), 2 * speed
    lost = -math.expm1(-5 * r) / r
    variance = (2 * (5 - lost) / r - lost**2) / 4
    assert_within_estimate(planner.solve(model, "x", horizon=5), (1 - lost / 5) / 2, variance / 5)


@pytest.mark.parametrize("speed", [1e-2, 1, 1e2, 1e4])
@pytest.mark.parametrize("measure", ["3.3", {"events": {"on": 1, "off": -1}}], ids=str)
def test_a_total_whose_spread_does_not_grow_has_no_asymptotic_variance(measure, speed):
    figures = planner.solve(two_states(speed)[0], measure)
    assert figures.asymptotic_variance == 0
    assert figures.error_estimate < 1e-6


@pytest.mark.parametrize(
    ("rates", "length", "service", "servers", "top", "abandon"),
    [
        ([0, 3], 12, 1, 2, 130, 0),
        ([1, 4, 3.5, 1.5], 6, 0.5, 6, 90, 0.05),
        ([6, 6, 5, 5, 5, 2, 2], 1, 0.2, 28, 130, 0),
        ([30, 400, 590, 200], 6, 12, 50, 110, 20),
    ],
)
def test_queues(rates, length, service, servers, top, abandon):
    model = planner.Queue(
        arrival_rate=schedule(rates, length * len(rates)),
        service_rate=service,
        servers=servers,
        abandon_rate=abandon,
    )
    slices = queue_slices(rates, length, service, servers, top, abandon)
    cycle = Cycle(slices, np.maximum(np.arange(top + 1) - servers, 0))
    figures = planner.solve(model, "number_in_queue", 3)
    assert_within_estimate(figures, cycle.mean, cycle.variance, cycle.h[3])


@pytest.mark.parametrize("level", [25, 35])
def test_a_rare_reward_is_right_or_warned_of(level):
    """With infinite servers the count is Poisson at each time, with a mean that relaxes."""
    from scipy.integrate import quad
    from scipy.stats import poisson

    def chance(t):
        return poisson.sf(level, 10 - 8 * math.exp(-50 * t)) + poisson.sf(
            level, 2 + 8 * math.exp(-50 * t)
        )

    mean = quad(chance, 0, 12, points=[0.01, 0.1, 0.5], epsabs=0)[0] / 24
    model = planner.Queue(arrival_rate=schedule([100, 500]), service_rate=50, servers="inf")
    figures = planner.solve(model, f"n > {level}", basis="exact")
    assert figures.mean == close(mean, rel=min(figures.error_estimate, 1e-3))
    assert figures.error_estimate < 1e-4 or figures.warnings


def test_events_and_their_ratios():
    model = planner.Queue(arrival_rate=schedule([0.5, 2], 6), service_rate=1, capacity=4)
    slices = queue_slices([0.5, 2], 3, 1, 1, 4)
    served = Cycle(slices, 0, np.eye(5, k=-1))
    figures = planner.solve(model, "throughput")
    assert figures.mean == pytest.approx(served.mean, rel=1e-6)
    assert figures.asymptotic_variance == pytest.approx(served.variance, rel=1e-6)
    sojourn = Cycle(slices, np.arange(5)).mean / served.mean
    excess = Cycle(slices, np.arange(5), -sojourn * np.eye(5, k=-1))
    figures = planner.solve(model, "sojourn_time")
    assert_within_estimate(figures, sojourn, excess.variance / served.mean**2)


def test_two_periods_and_a_first_slice_that_wraps_round():
    model = switch(schedule([1, 0], 2), schedule([0.5, 2], 3, starts=[1, 2]))
    pairs = zip([1, 0, 1, 0, 1, 0], [2, 0.5, 2, 2, 0.5, 2], strict=True)
    cycle = Cycle([(1, line([on, 0], [0, off])) for on, off in pairs], np.arange(2))
    assert model.period == 6
    assert_within_estimate(planner.solve(model, "x"), cycle.mean, cycle.variance, cycle.h[0])


def test_skewness_and_relaxation_time():
    slices, n, stages = queue_slices([0.2, 1.4], 1, 1, 1, 12), np.arange(13), []
    for length, generator in slices:
        up = Event("up", n[:-1], n[1:], np.diag(generator, 1))
        down = Event("down", n[1:], n[:-1], np.diag(generator, -1))
        payoff = Payoff(1.0 * n, (None, np.full(12, 2.0)))
        chain = Chain(StateTable({"n": n}), (up, down))
        stages.append(Stage(length, Rates(chain, [payoff], Work(math.inf))))
    start = np.eye(13)[0]
    found = PeriodicChain(stages, start, start).cumulants(np.ones(1))
    cycle = Cycle(slices, n, 2 * np.eye(13, k=-1))
    assert found.third_cumulant == pytest.approx(cycle.third_cumulant / cycle.variance, rel=3e-3)
    assert found.relaxation_time == pytest.approx(cycle.relaxation_time, rel=0.05)


def test_a_plan_keeps_to_whole_periods():
    model = planner.Queue(arrival_rate=schedule([6, 2], 7), service_rate=0.05, servers="inf")
    plan = planner.plan(model, relative=0.05)
    length = 1.959964**2 * 3200 / (0.05 * 80) ** 2
    assert plan.run_length % 7 == plan.warmup % 7 == 0
    assert length <= plan.run_length < 1.1 * length
    left = abs(plan.asymptotics.asymptotic_bias) * math.exp(-0.05 * plan.warmup)
    assert 0.01 * plan.half_width < left / plan.run_length < 0.25 * plan.half_width
    steady = planner.plan(model, start="stationary", relative=0.05)
    assert steady.warmup == steady.asymptotics.asymptotic_bias == 0


@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from([0, 0.1, 1, 7, 300]), min_size=2, max_size=4).filter(any),
    st.floats(0.05, 0.95),
)
def test_splitting_a_slice_changes_nothing(values, cut):
    starts = list(range(len(values)))
    whole = schedule(values, len(values))
    split = schedule([values[0], *values], len(values), starts=[0, cut, *starts[1:]])
    one, other = (
        planner.solve(planner.BirthDeath(birth=birth, death="2 * n", max_state=8))
        for birth in (whole, split)
    )
    assert_within_estimate(one, other.mean, other.asymptotic_variance, other.asymptotic_bias)


def test_a_night_that_empties_the_queue_leaves_no_memory():
    day = schedule([1, 3, 9, 11, 10, 9, 5, 2], 1440)
    centre = planner.Queue(arrival_rate=day, service_rate=0.25, servers=42, abandon_rate=0.2)
    plan = planner.plan(centre, "waiting_time")
    assert plan.relaxation_time < 1440
    assert not plan.warnings


def test_a_piloted_cycle_is_not_drawn_as_an_approach_to_a_constant():
    desk = planner.Queue(arrival_rate=schedule([1, 4, 3.5, 1.5]), service_rate=1, servers=4)
    plan = planner.plan(desk, basis="simulated", pilot_events=1e6)
    assert [axes.get_title() for axes in planner.plot(plan).axes] == ["Error against run length"]


def test_a_horizon_before_the_first_arrival():
    desk = planner.Queue(arrival_rate=schedule([0, 3]), service_rate=1, servers=4)
    with pytest.raises(planner.InvalidInput, match="no customer counts"):
        planner.plan(desk, "waiting_time", horizon=8)
