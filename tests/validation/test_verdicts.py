from dataclasses import replace

import numpy as np
import pytest

import planner
from planner import Queue, validate
from planner.estimation import checks
from planner.models.kinds import KINDS
from planner.solvers import dispatch

MM1 = Queue(arrival_rate=0.5, service_rate=1)


@pytest.mark.parametrize("kind", ["birth_death", "ctmc", "dtmc", "diffusion", "rbm", "rules"])
def test_the_theory_agrees(kind):
    result = validate(KINDS[kind].example, seed=1, runs=100)
    assert result.verdict == "agrees"
    assert all(check.agrees for check in result.checks().values())


def test_a_quantile():
    process = planner.Diffusion(drift="1 - x", variance="x", lower=0)
    assert validate(process, {"quantile": 0.9}, seed=1, runs=20).verdict == "agrees"


def test_a_narrow_band_gets_a_finer_step():
    result = validate(planner.RBM(drift=-1, variance=1), "x < 0.05", seed=1, runs=5, max_events=3e8)
    assert result.asymptotic_variance.agrees


def test_waits_with_replications_and_a_plot():
    result = validate(MM1, "waiting_time", 10, replications=20, seed=1, runs=200)
    assert result.plan.warmup > 0
    assert (result.verdict, result.runs) == ("agrees", 200)
    assert len(planner.plot(result).axes) == 4


@pytest.mark.parametrize(
    ("field", "factor", "caught"),
    [
        ("mean", 1.03, "mean"),
        ("covariance", 0.75, "asymptotic_variance"),
        ("bias", -1, "asymptotic_bias"),
    ],
)
def test_a_wrong_solver_is_caught(monkeypatch, field, factor, caught):
    right = dispatch.SOLVERS["queue"]

    def wrong(*study):
        solution = right(*study)
        moments = replace(solution.moments, **{field: factor * getattr(solution.moments, field)})
        return replace(solution, moments=moments)

    monkeypatch.setitem(dispatch.SOLVERS, "queue", wrong)
    result = validate(MM1, seed=1, runs=50)
    assert result.verdict == "disagrees"
    assert getattr(result, caught).agrees is False


@pytest.mark.parametrize(("claim", "verdict"), [(24, "agrees"), (30, "disagrees")])
def test_a_claim_is_tested(claim, verdict):
    assert validate(MM1, seed=1, runs=50, claimed={"asymptotic_variance": claim}).verdict == verdict


def test_too_little_work_says_how_much_is_enough():
    short = validate(MM1, seed=1, max_events=1e6)
    assert short.verdict == "inconclusive"
    assert validate(MM1, seed=1, max_events=short.events_needed).verdict == "agrees"


def test_an_approximation_is_measured():
    queue = Queue(arrival_rate=1.6, service_rate=1, servers=2, service_scv=0)
    result = validate(queue, "waiting_time", seed=1, runs=10, basis="approximation")
    assert "The approximation is off by" in result.summary
    assert abs(result.mean.relative_error) < 0.1


def test_false_alarms_are_rare_on_skewed_batches():
    # Two checks at 1 in 4,000 each should fail about 1.5 times in 3,000.
    rng, alarms = np.random.default_rng(1), 0
    for _ in range(3000):
        samples = rng.gamma(4, size=1000)
        low, high = checks.mean_interval(samples, 1, 0)
        least, most = checks.variance_interval(samples, samples.var(ddof=1), 1.5, 0)
        alarms += not (low <= 4 <= high and least <= 4 <= most)
    assert alarms <= 5
