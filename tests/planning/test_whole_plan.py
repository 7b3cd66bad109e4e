import math

import numpy as np
import pandas
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq, minimize_scalar

import planner
from planner import CTMC, DTMC, RBM, BirthDeath, Diffusion, Queue, plan
from planner.asymptotics.solve import solve_study
from planner.planning.warmup import InitialTransient
from tests.oracle import close, line

MM1 = Queue(arrival_rate=0.9, service_rate=1)
Z = 1.959963984540054


def test_one_long_run_needs_no_warmup():
    result = plan(MM1, events_per_second=1000)
    assert (result.warmup, result.best_start, result.warnings) == (0, 13, ())
    assert "No warm-up is needed" in result.summary
    assert result.relaxation_time == close(1 / (1 - math.sqrt(0.9)) ** 2)
    assert (result.regeneration.state, result.regeneration.cycle_length) == (0, close(1 / 0.09))
    assert result.wall_clock_seconds == close(1.8e-3 * result.run_length)


@pytest.mark.parametrize("start", [0, 40])
def test_replications_each_need_the_exact_warmup(start):
    result = plan(MM1, start=start, replications=100)
    q, n = line([0.9] * 300, [1.0] * 300), np.arange(301)

    def excess(s):
        to_come = expm(s * q)[start] @ (5 * n * (n + 1) - 900)
        return abs(to_come) / result.run_length - 0.05 * 0.45

    assert result.warmup == close(brentq(excess, 100, 2000, rtol=1e-5), rel=2e-3)
    assert abs(result.bias) == close(0.05 * 0.45, rel=1e-3)
    assert result.total_length == close(100 * (result.run_length + result.warmup))
    assert result.single_run.total_length == close(100 * result.run_length)


def test_the_warmup_is_the_last_crossing_of_an_oscillating_bias():
    q = np.roll(np.eye(12), 1, axis=1) - np.eye(12)
    f = np.cos(2 * np.pi * np.arange(12) / 12)
    result = plan(CTMC(generator=q), f, 3, absolute=0.01, replications=500)
    mode, s = np.exp(2j * np.pi / 12) - 1, np.arange(0, 100, 0.001)
    bias = (1j * np.exp(mode * s) * np.expm1(mode * result.run_length) / mode).real
    assert result.warmup == close(s[np.abs(bias) > 5e-4 * result.run_length][-1], rel=2e-3)
    assert result.relaxation_time == close(-1 / mode.real, rel=0.02)


def test_dtmc_warmup_is_whole():
    result = plan(DTMC(matrix=[[0.95, 0.05], [0.05, 0.95]]), "n", replications=100)
    assert result.warmup == math.ceil(math.log(0.05 * 0.025 * result.run_length / 5, 0.9))


def test_diffusion_warmup_and_best_start():
    result = plan(Diffusion(drift="1 - x", variance=2), start=6, absolute=0.02, replications=200)
    assert result.warmup == close(math.log(5 / (0.001 * result.run_length)), rel=2e-3)
    assert (result.best_start, result.relaxation_time) == close((1, 1), rel=2e-3)


@pytest.mark.parametrize(
    ("closed", "numeric", "start", "tolerance"),
    [
        (Queue(arrival_rate=1.4, service_rate=2), BirthDeath(birth=1.4, death=2), 5, 1e-8),
        (RBM(drift=-2, variance=3), Diffusion(drift=-2, variance=3, lower=0), 4, 3e-3),
    ],
)
def test_closed_form_corrections_agree_with_the_chain(closed, numeric, start, tolerance):
    a, b = (
        InitialTransient(solve_study(planner.Study(model=m, start=start)), 0).cumulants
        for m in (closed, numeric)
    )
    for name in ("covariance_lag", "start_variance", "third_cumulant", "best_start"):
        assert getattr(a, name) == close(getattr(b, name), rel=tolerance)
    assert a.relaxation_time == close(b.relaxation_time, rel=0.03)
    # The variance from the start, computed by time stepping, has the same constant term.
    time = 40 * a.relaxation_time
    total = planner.transient(closed, start=start, times=time).average_variance[0] * time**2
    spread = planner.solve(closed).asymptotic_variance
    assert total == close(spread * (time - 2 * a.covariance_lag + a.start_variance), rel=1e-4)


def test_skewness_of_a_poisson_count():
    result = plan(CTMC(transitions=[[0, 0, 3, "tick"]]), {"events": {"tick": 1}})
    assert result.skewness == close((3 * result.run_length) ** -0.5)


def test_batches_are_nearly_uncorrelated():
    b = plan(CTMC(generator=[[-0.5, 0.5], [0.5, -0.5]]), "n").batch_size
    assert math.expm1(-b) ** 2 / (2 * (b + math.expm1(-b))) == close(0.03, rel=0, abs=0.02)


def test_few_replications_widen_the_t_interval():
    assert plan(MM1, replications=5).t_half_width == close(0.45 * 2.7764451 / Z, rel=1e-7)


@pytest.mark.parametrize("replications", [1, 100])
def test_a_budget_is_the_inverse(replications):
    wanted = plan(MM1, replications=replications)
    bought = plan(MM1, replications=replications, budget=wanted.total_length)
    assert (bought.half_width, bought.warmup) == close((0.45, wanted.warmup), rel=1e-3)
    assert bought.total_length == close(wanted.total_length)


def test_a_budget_too_small_for_its_warmup():
    assert "budget is too small" in plan(MM1, start=500, budget=1000).warnings[0]


def test_a_rare_event_warns_and_the_safer_length_does_not():
    queue = Queue(arrival_rate=0.5, service_rate=1)
    result = plan(queue, "n >= 20", absolute=1e-6)
    assert "skewed" in result.warnings[0]
    assert not plan(queue, "n >= 20", budget=result.safer_run_length).warnings


def test_a_start_that_sometimes_outlasts_the_warmup_warns():
    chain = CTMC(transitions=[[0, 1, 0.2], [1, 2, 1], [2, 1, 3]])
    result = plan(chain, [10, 0, 1])
    assert result.warmup > 0
    assert "above its limit" in result.warnings[0]


def test_no_sampling_error_warns():
    assert "nominal" in plan(DTMC(matrix=[[0, 1], [1, 0]]), "n").warnings[0]


def test_known_figures_give_a_rough_warmup_or_none():
    known = planner.Known(mean=9, asymptotic_variance=34200)
    assert plan(known).warmup is None
    rough = plan(known.replace(asymptotic_bias=-900, variance=90), replications=100)
    assert rough.warmup == close(352, rel=0.5)
    assert "rough" in rough.warnings[0]


def test_quantile_of_rbm():
    # The 95th percentile of an exponential law, where its density is 2 x 0.05.
    motion, level = RBM(drift=-1, variance=1), math.log(20) / 2
    result = plan(motion, {"quantile": 0.95}).asymptotics
    indicator = 2 * 0.05 * (0.95 - 0.05 * math.log(20))  # From (19) of Whitt (1989).
    assert result.mean == close(level)
    assert result.asymptotic_variance == close(indicator / 0.1**2, rel=1e-7)


def test_a_quantile_between_two_modes_warns():
    wells = Diffusion(drift="x - x^3", variance=0.2)
    assert "far from level" in plan(wells, {"quantile": 0.4}, relative=0.25).warnings[0]


def test_the_split_between_designs_is_the_best():
    result = planner.compare(MM1, {"arrival_rate": 0.5}, absolute=0.4)
    best = minimize_scalar(
        lambda a: a + 24 / ((0.4 / Z) ** 2 - 34200 / a), bounds=(8.22e5, 1e6), method="bounded"
    )
    assert (result.difference, result.half_width) == close((-8, 0.4))
    assert (result.first.run_length, result.total_length) == close((best.x, best.fun), rel=1e-6)
    assert planner.compare(MM1, MM1.replace(arrival_rate=0.5), budget=best.fun).half_width == close(
        0.4, rel=1e-6
    )


def test_a_sweep_goes_on_past_a_refusal():
    result = planner.sweep(MM1, {"arrival_rate": np.array([1.5, 0.9]), "servers": [1, 2]})
    frame = pandas.DataFrame(result.records)
    assert "overloaded" in frame.refused[0]
    assert frame.run_length[2] == close(Z**2 * 34200 / 0.45**2)
    assert result.to_csv().splitlines()[0].startswith("arrival_rate,servers,mean")
    with pytest.raises(planner.InvalidInput, match="Did you mean 'servers'"):
        planner.sweep(MM1, {"server": [1]})


def test_a_dear_chains_warmup_is_extrapolated_from_its_slowest_mode(monkeypatch):
    queue = planner.Queue(arrival_rate=0.9, service_rate=1, capacity=20)
    followed = planner.plan(queue, start=20, replications=200)
    monkeypatch.setattr("planner.markov.cost_model.BIAS_DECAY_CHEAP", 0)
    extrapolated = planner.plan(queue, start=20, replications=200)
    assert 0 < abs(extrapolated.warmup / followed.warmup - 1) < 0.03
    assert not any("extrapolated" in warning for warning in extrapolated.warnings)
