import numpy as np
import pytest

import planner
from planner import Queue, analyze, simulate
from tests.oracle import close
from tests.processes import mm1_waits

MM1 = Queue(arrival_rate=0.5, service_rate=1)


def verdict(values):
    return analyze(values, model=MM1, measure="waiting_time").theory


def test_a_right_simulator_is_not_accused():
    rng = np.random.default_rng(1)
    verdicts = [verdict(mm1_waits(rng, 20_000, 0.5)).verdict for _ in range(150)]
    # Each is wrong about once in 2,000 times, and a false warm-up may leave it undecided.
    assert verdicts.count("disagrees") <= 2
    assert verdicts.count("agrees") >= 140


def test_a_wrong_mean_and_a_wrong_memory_are_caught():
    rng = np.random.default_rng(2)
    assert verdict(mm1_waits(rng, 100_000, 0.55)).mean.agrees is False
    shuffled = verdict(rng.permutation(mm1_waits(rng, 100_000, 0.5)))
    assert (shuffled.mean.agrees, shuffled.asymptotic_variance.agrees) == (True, False)
    assert shuffled.asymptotic_variance.theory == close(29)


def test_a_short_run_is_inconclusive():
    assert verdict(mm1_waits(np.random.default_rng(3), 60, 0.5)).verdict == "inconclusive"


@pytest.mark.parametrize("options", [{}, {"path": True}, {"replications": 40}])
@pytest.mark.parametrize("measure", ["n", "sojourn_time"])
def test_what_simulate_returns_is_accepted(measure, options):
    run = simulate(MM1, measure, length=2e4, seed=4, **options)
    result = analyze(run, model=planner.Study(model=MM1, measure=measure))
    assert result.theory.verdict == "agrees"
    assert result.mean == close(run.mean, rel=1e-3)
