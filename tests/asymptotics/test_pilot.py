"""Pilots, against closed forms. A stated range is doubled, to about four standard errors."""

import math
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.signal import lfilter

import planner
from planner import CTMC, DTMC, RBM, Queue, Rules, plan, solve
from planner.asymptotics.pilot.lag_window import choose_window
from planner.simulation.dispatch import SimulatorOptions, simulator_of
from planner.simulation.intervals import observe
from tests.networks import line
from tests.oracle import close
from tests.pilots import answers

MM1 = Queue(arrival_rate=0.8, service_rate=1)
E2D2 = Queue(arrival_rate=1.4, service_rate=1, servers=2, arrival_scv=0.5, service_scv=0)


def holds(ends, truth):
    low, high = ends
    return low - (high - low) / 2 <= truth <= high + (high - low) / 2


@pytest.mark.parametrize(
    ("model", "measure", "mean", "variance", "bias"),
    [
        (MM1, "n", 4, 1800, -100),
        (CTMC(transitions=[["up", "down", 1], ["down", "up", 3]]), "down", 1 / 4, 3 / 32, -1 / 16),
        (DTMC(matrix=[[0.9, 0.1], [0.4, 0.6]]), "n", 0.2, 0.48, -0.4),
        (planner.BirthDeath(birth="3 / (n + 1)", death=1), "n", 3, 24, None),
        (RBM(drift=-1, variance=1), "x", 0.5, 0.5, -0.25),
        (RBM(drift=-1, variance=1), {"quantile": 0.5}, math.log(2) / 2, None, None),
        (planner.Diffusion(drift="1 - x", variance=2), "x", 1, 2, None),
        (line([0.5, 0.6, 0.7]), "throughput", 1, 1, -(1 + 1.5 + 7 / 3)),
        (Queue(arrival_rate=3, service_rate=1, servers="inf", service_scv=0), "n", 3, 3, -1.5),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_the_ranges_hold_the_true_figures(model, measure, mean, variance, bias):
    found = solve(model, measure, basis="simulated", seed=1)
    assert holds(found.sampling_error.mean_range, mean)
    assert variance is None or holds(found.sampling_error.asymptotic_variance_range, variance)
    if bias is not None and not holds(found.asymptotic_bias_range, bias):
        # The error of a bias has a long tail, since noise may hide that the runs are still moving.
        again = solve(model, measure, basis="simulated", seed=2)
        assert holds(again.asymptotic_bias_range, bias)


def test_erlangs_loss_formula_holds_for_constant_times():
    loss = Queue(arrival_rate=2, service_rate=1, servers=3, capacity=3, service_scv=0)
    found = solve(loss, measures=["blocking_probability", "abandonment_probability"])
    assert holds(found.sampling_error.mean_range, 4 / 19)
    assert figures_of(found.measures["abandonment_probability"]) == (0, 0)


def figures_of(found):
    return found.mean, found.asymptotic_variance


def test_a_plan_with_replications_and_one_with_a_budget():
    exact, piloted = (plan(MM1, start=60, replications=30, basis=b) for b in ("exact", "simulated"))
    assert holds(piloted.run_length_range, exact.run_length)
    assert piloted.run_length_range[1] / piloted.run_length_range[0] < 1.3**2
    # Over seeds, the logarithm of this ratio has a standard deviation of about 0.27.
    assert abs(math.log(piloted.warmup / exact.warmup)) < 4 * 0.27
    fixed = plan(MM1, budget=1e5, basis="simulated")
    assert fixed.half_width == close(1.96 * math.sqrt(1800 / 1e5), rel=0.15)
    assert "puts the half-width between" in fixed.summary


def test_a_short_run_is_warned_of():
    assert plan(MM1, relative=0.6, basis="simulated").safer_run_length
    assert plan(MM1, basis="simulated").warnings == ()


def test_a_seed_gives_one_answer_on_any_workers():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        plans = [plan(E2D2, seed=3, pilot_events=2e6, workers=w) for w in (1, 2, pool)]
    assert plans[0] == plans[1] == plans[2] != plan(E2D2, seed=4, pilot_events=2e6)


def test_a_plot_does_not_simulate_again(monkeypatch):
    piloted = pickle.loads(pickle.dumps(plan(E2D2, start=30)))
    monkeypatch.setattr("planner.planning.curves.solve_study", None)
    errors, remaining_bias = planner.plot(piloted).axes
    assert "the pilot's range" in [each.get_label() for each in errors.lines]
    assert remaining_bias.lines[0].get_ydata()[0] == close(30, rel=0.1)


def test_a_comparison_pilots_until_the_difference_is_known():
    found = planner.compare(
        MM1.replace(arrival_rate=0.5), {"service_rate": 1.05}, basis="simulated"
    )
    assert holds(found.difference_range, 0.5 / 0.55 - 1)
    assert np.ptp(found.difference_range) < 0.25 * abs(found.difference)


def test_equal_designs_cannot_be_told_apart():
    """A 95% range misses 0 for one seed in twenty, and so for all of four only very seldom."""
    with pytest.raises(planner.TooLarge, match="cannot tell the two designs apart"):
        [planner.compare(E2D2, {"servers": 2}, pilot_events=4e6, seed=seed) for seed in range(4)]


def test_validation_uses_fresh_seeds_and_does_not_say_theory():
    found = planner.validate(E2D2, "waiting_time", runs=200, seed=2)
    assert found.verdict == "agrees"
    assert found.mean.estimate != found.mean.theory
    assert "theory" not in str(found)
    assert planner.validate(E2D2, claimed={"mean": 2.5}, runs=1, seed=2).verdict == "disagrees"


@pytest.mark.parametrize(
    ("model", "measure", "error", "cause"),
    [
        (MM1, "n > 200", planner.TooLarge, "never changed"),
        (MM1.replace(arrival_rate=0.9995), "n", planner.TooLarge, "pilot_events"),
        (planner.BirthDeath(birth=1.05, death=1), "n > 0", planner.NoSteadyState, "keeps growing"),
        (planner.BirthDeath(birth=1, death=1), "n > 0", planner.TooLarge, "no single steady state"),
        (
            CTMC(transitions=[[0, 1, 1], [1, 0, 1], [1, 2, 0.01]]),
            "n",
            planner.NoSteadyState,
            "stop",
        ),
        (
            CTMC(transitions=[[0, 1, 1], [0, 3, 1], [1, 2, 1], [2, 1, 1], [3, 4, 1], [4, 3, 1]]),
            "n",
            planner.TooLarge,
            "no single steady state",
        ),
        (planner.Diffusion(drift="-x", variance=2), "x", planner.InvalidInput, "absolute"),
    ],
)
def test_refusals(model, measure, error, cause):
    with pytest.raises(error, match=cause):
        plan(model, measure, basis="simulated", pilot_events=1e7, seed=1)


def test_a_second_steady_state_that_only_the_short_runs_find():
    """For five seeds in six a long run finds it too, and then the pilot is refused."""
    moves = [[0, 1, 0.8], [0, 3, 0.2], [1, 2, 1], [2, 1, 1], [3, 4, 1], [4, 3, 1]]
    pilots = answers(4, solve, CTMC(transitions=moves), "n", pilot_events=2e7)
    found = next(pilot for pilot in pilots if pilot.warnings)
    assert found.mean == close(1.5, rel=0.01)
    assert "had not come to" in found.warnings[0]


def test_a_small_budget_warns():
    """About one such pilot in ten finds its range narrow enough."""
    plans = list(answers(20, plan, MM1.replace(arrival_rate=0.9), pilot_events=2e6))
    assert sum("ran out of events" in " ".join(short.warnings) for short in plans) > 10
    assert max(short.asymptotics.sampling_error.events for short in plans) < 3e6


def test_a_switch_that_never_happened_is_warned_of():
    model = Rules(
        variables={"n": {"max": 20}, "down": {"max": 1}},
        events=[
            {"when": "n < 20", "rate": 0.5, "update": {"n": "n + 1"}},
            {"when": "n > 0 and not down", "rate": 1, "update": {"n": "n - 1"}},
            {"name": "fail", "when": "not down", "rate": 1e-10, "update": {"down": 1}},
            {"when": "down", "rate": 1e-9, "update": {"down": 0}},
        ],
    )
    assert "event 'fail' is expected only" in plan(model, "n", basis="simulated").warnings[0]


def test_a_faint_slow_part_widens_the_window():
    # Two autoregressions, each with asymptotic variance 1. The slow one has 0.5% of the variance.
    noise = np.random.default_rng(0).standard_normal((2, 8, 200_000))
    series = noise[0] + lfilter([0.01], [1, -0.99], noise[1])
    window = choose_window(series - series.mean(), 15, 0, steady=True)
    assert window.found
    assert window.variance == close(2, rel=4 * math.sqrt(8 / 3 * window.width / series.size) + 0.03)


@pytest.mark.parametrize("model", [MM1, line([0.5, 0.7]), DTMC(matrix=[[0.5, 0.5], [1, 0]])])
def test_intervals_add_up_to_what_the_meter_reads(model):
    name = "n" if model.kind != "network" else "s1"
    events = dict.fromkeys(model.event_names()[:1], name)
    study = planner.Study(model=model, measure={"rate": name, "events": events})
    simulator = simulator_of(
        study, SimulatorOptions(1, 1, np.random.SeedSequence(0), observe=False)
    )
    one, other = (simulator.sampler(np.random.default_rng(0)) for _ in range(2))
    one.reset(), other.reset()
    cut = observe(one, simulator.meter(), 7, 9000, math.inf, lambda _: None)
    totals, meter, other.left = np.zeros(2), simulator.meter(), 63_000
    while other.left > 0:
        meter.add(other.advance(), other, totals)
    assert [cut.totals.sum(), cut.events.sum()] == close(totals.tolist())
    assert len(cut.states) == 9000


def test_a_rare_loss_is_not_taken_for_a_second_steady_state():
    link = Queue(arrival_rate=0.8, service_rate=1, service_scv=0, capacity=22)
    warnings = next(answers(1, plan, link, "blocking_probability", pilot_events=1e7)).warnings
    assert warnings
    assert not any("steady state" in warning for warning in warnings)
