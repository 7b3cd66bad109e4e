"""Plans from the user's own pilot, against closed forms."""

import json
import math

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter
from typer.testing import CliRunner

import planner
from planner.cli import app
from tests.files.logs import queue_path, waits

Z = stats.norm.ppf(0.975)


def autoregression(seed, count=20_000):
    """Its mean is 10, and its asymptotic variance 1 / (1 - 0.9)^2."""
    return 10 + lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=count))


def test_the_range_holds_the_true_run_length():
    # Daley's asymptotic variance of waits in M/M/1, at a load of 0.7 and a mean service of 1.
    variance = 0.7 * (2 + 5 * 0.7 - 4 * 0.7**2 + 0.7**3) / 0.3**4
    needed = variance * (Z / (0.01 * 0.7 / 0.3)) ** 2
    pilots = (planner.analyze(waits(np.random.default_rng(k), 50_000)) for k in range(100))
    plans = [planner.plan(pilot, relative=0.01) for pilot in pilots]
    held = np.mean([plan.run_length_range[0] < needed < plan.run_length_range[1] for plan in plans])
    assert held >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / 100)
    assert np.median([plan.run_length for plan in plans]) == pytest.approx(needed, rel=0.15)
    assert (plans[0].unit, plans[0].asymptotics.basis) == ("observations", "simulated")


def test_the_warmup_covers_what_the_pilot_cut():
    pilot = planner.analyze(autoregression(1) + 50 * np.exp(-np.arange(20_000) / 100))
    assert planner.plan(pilot, absolute=0.01).warmup >= pilot.warmup > 300


def test_short_replications_get_a_warmup_that_the_pilot_did_not_need():
    times, numbers = queue_path(np.random.default_rng(1), 400_000)
    pilot = planner.analyze(numbers, times)
    plan = planner.plan(pilot, relative=0.02, replications=200)
    exact = planner.plan(
        planner.Queue(arrival_rate=0.7, service_rate=1), relative=0.02, replications=200
    )
    assert (pilot.warmup, plan.unit, plan.replications) == (0, "time", 200)
    assert exact.warmup <= plan.warmup < 3 * exact.warmup
    assert plan.run_length_range[0] < exact.run_length < plan.run_length_range[1]


def test_a_value_a_run_gives_replications():
    values = np.random.default_rng(1).normal(10, 2, 30)
    pilot = planner.analyze(values, method="replications", absolute=0.2)
    plan = planner.plan(pilot, absolute=0.2)
    counts = np.arange(2, 2000)
    needed = counts[stats.t.ppf(0.975, counts - 1) * values.std(ddof=1) / counts**0.5 <= 0.2][0]
    assert plan.replications == needed == 30 + pilot.further_replications
    assert f"{needed - 30} more replications" in pilot.summary
    assert plan.summary.startswith(f"Run {needed} replications")
    ends = needed * 29 / stats.chi2.ppf([0.975, 0.025], 29)
    assert plan.replications_range == pytest.approx(ends, rel=0.03)
    given = planner.plan(pilot, replications=120)
    assert given.half_width == pytest.approx(
        stats.t.ppf(0.975, 119) * values.std(ddof=1) / 120**0.5
    )


def test_whole_runs_keep_their_length_unless_their_number_is_given():
    pilot = planner.analyze([autoregression(k, 2000) for k in range(40)], warmup=100)
    needed = 100 * (Z / 0.02) ** 2
    more = planner.plan(pilot, absolute=0.02)
    assert (more.run_length, more.warmup) == (1900, 100)
    # The variance of 40 means has a standard error of sqrt(2 / 39) of itself.
    assert abs(math.log(more.replications * 1900 / needed)) < 4.5 * math.sqrt(2 / 39)
    one = planner.plan(pilot, absolute=0.02, replications=1)
    assert one.run_length == pytest.approx(more.replications * 1900, rel=0.01)
    ends = one.run_length * 39 / stats.chi2.ppf([0.975, 0.025], 39)
    assert one.run_length_range == pytest.approx(ends)
    assert planner.plan(pilot, budget=20_000).replications == 10


def test_from_the_command(tmp_path):
    np.savetxt(tmp_path / "run.csv", values := autoregression(1))
    run = CliRunner().invoke
    (tmp_path / "pilot.json").write_text(run(app, f"analyze {tmp_path}/run.csv --json").stdout)
    printed = run(app, f"plan {tmp_path}/pilot.json --relative 0.001 --json").stdout
    assert json.loads(printed) == planner.plan(planner.analyze(values), relative=0.001).to_dict()


def test_doubts_are_passed_on():
    assert "Of the pilot" in planner.plan(planner.analyze(autoregression(1, 100))).warnings[0]
    centred = autoregression(1) - autoregression(1).mean() + 1e-3
    with pytest.raises(planner.InvalidInput, match="may be 0"):
        planner.plan(planner.analyze(centred))
    with pytest.raises(planner.InvalidInput, match="no variance"):
        planner.plan(planner.analyze([1.0] * 100))
