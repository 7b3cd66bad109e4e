"""Plans over a horizon, against closed forms and dense matrix exponentials."""

import csv
import io
import json
import math
import sys

import numpy as np
import pytest
from fastapi.testclient import TestClient
from scipy import integrate, linalg, optimize, stats

import planner
from api import app
from planner.cli import main
from tests.oracle import close, generator

MM1 = {"kind": "queue", "arrival_rate": 1, "service_rate": 1.25}
FAILING = {"kind": "ctmc", "transitions": [["up", "down", 1]]}
POISSON = {"kind": "birth_death", "birth": 2, "death": 0}
OU = {"kind": "diffusion", "drift": "-x", "variance": 2}
BROWNIAN = {"kind": "diffusion", "drift": 0, "variance": 1}
CLINIC = {
    "kind": "system",
    "resources": {"doctor": {"servers": 2}},
    "classes": {
        "patient": {
            "arrival_rate": {"period": 8, "values": [6, 2]},
            "steps": [{"use": "doctor", "time": "lognormal(0.4, 0.2)"}],
        }
    },
}


def by_expm(q, values, start, horizon, counted=0):
    """The mean and variance of a total, which also grows by 1 at the transitions `counted`."""
    counted, zero = counted * np.ones_like(q), np.zeros_like(q)
    reward = np.diag(values) + counted
    block = np.block([[q, reward, counted / 2], [zero, q, reward], [zero, zero, q]])
    _, first, half_second = linalg.expm(block * horizon)[start].reshape(3, -1).sum(axis=1)
    return first / horizon, (2 * half_second - first**2) / horizon**2


def queue_generator(arrival, service, size=80):
    return generator(np.eye(size, k=1) * arrival + np.eye(size, k=-1) * service)


def by_covariance(mean, covariance, horizon):
    """`covariance(s, t)` is for s <= t."""
    second = integrate.dblquad(covariance, 0, horizon, 0, lambda t: t)[0]
    return integrate.quad(mean, 0, horizon)[0] / horizon, 2 * second / horizon**2


def infinite_server(rate, survival, horizon):
    """From empty, the covariance is the mean number who are present at both times."""
    return by_covariance(
        lambda t: rate * (survival(0) - survival(t)),
        lambda s, t: rate * (survival(t - s) - survival(t)),
        horizon,
    )


def lognormal_excess(t):
    """E max(S - t, 0), for a mean and a standard deviation of 1."""
    sigma = math.sqrt(math.log(2))
    d = sigma / 2 - math.log(max(t, 1e-300)) / sigma
    return (math.erfc(-d / math.sqrt(2)) - t * math.erfc((sigma - d) / math.sqrt(2))) / 2


def epidemic():
    states = [(s, i) for s in range(7) for i in range(7 - s)]
    rates = np.zeros((len(states),) * 2)
    for k, (s, i) in enumerate(states):
        if i:
            rates[k, states.index((s, i - 1))] = i
        if s and i:
            rates[k, states.index((s - 1, i + 1))] = 0.5 * s * i
    model = {
        "kind": "rules",
        "variables": {"s": {"max": 6, "start": 5}, "i": {"max": 6, "start": 1}},
        "events": [
            {
                "name": "infect",
                "when": "s > 0 and i > 0",
                "rate": "0.5 * s * i",
                "update": {"s": "s - 1", "i": "i + 1"},
            },
            {"name": "recover", "when": "i > 0", "rate": "i", "update": {"i": "i - 1"}},
        ],
    }
    expected = by_expm(generator(rates), [i for _, i in states], states.index((5, 1)), 6)
    return model, "i", None, 6, expected


def two_state_steps():
    """Every path of 7 states, of which the first is the start."""
    matrix = np.array([[0.9, 0.1], [0.3, 0.7]])
    paths = np.array([(0, *path) for path in np.ndindex((2,) * 6)])
    chances, averages = matrix[paths[:, :-1], paths[:, 1:]].prod(axis=1), paths.mean(axis=1)
    mean = chances @ averages
    expected = mean, chances @ (averages - mean) ** 2
    return {"kind": "dtmc", "matrix": matrix}, [0, 1], 0, 7, expected


TANDEM = {
    "kind": "network",
    "stations": [
        {"name": "a", "arrival_rate": 2, "service_rate": 1},
        {"name": "b", "service_rate": 3},
    ],
    "routing": [[0, 1], [0, 0]],
}
OVERLOADED = by_expm(queue_generator(2, 1), np.arange(80.0), 0, 5)
UPTIME = (1 - math.exp(-2)) / 2, (1 - 4 * math.exp(-2) - math.exp(-4)) / 4
EXACT = {
    "absorbing chain": (FAILING, "up", "up", 2, UPTIME),
    "Poisson process": (POISSON, "n", 0, 3, (3, 2)),
    "Poisson count": (MM1, {"events": {"arrival": 1}}, None, 4, (1, 1 / 4)),
    "busy start": (MM1, "n", 4, 5, by_expm(queue_generator(1, 1.25), np.arange(80.0), 4, 5)),
    "overloaded": (MM1 | {"arrival_rate": 2, "service_rate": 1}, "n", None, 5, OVERLOADED),
    "network": (TANDEM, "a", None, 5, OVERLOADED),
    "infinite servers": (
        {"kind": "queue", "arrival_rate": 3, "service_rate": 1, "servers": "inf"},
        *("n", None, 2, infinite_server(3, lambda t: math.exp(-t), 2)),
    ),
    "epidemic": epidemic(),
    "steps": two_state_steps(),
    "Ornstein-Uhlenbeck": (
        *(OU, "x", 3, 2),
        by_covariance(
            lambda t: 3 * math.exp(-t), lambda s, t: math.exp(s - t) - math.exp(-s - t), 2
        ),
    ),
    # So far from the barrier, it is Brownian motion.
    "rbm": ({"kind": "rbm", "drift": -1, "variance": 1}, "x", 10, 1, (9.5, 1 / 3)),
}
PILOTED = {
    "lognormal stays": (
        {"kind": "queue", "arrival_rate": 3, "service": "lognormal(1, 1)", "servers": "inf"},
        *("n", None, 2, infinite_server(3, lognormal_excess, 2)),
    ),
    "drifting": (BROWNIAN | {"drift": 1}, "x", 0, 2, (1, 2 / 3)),
    "growing": (
        *({"kind": "diffusion", "drift": "2 * x", "variance": "0.09 * x^2", "lower": 0}, "x", 1, 1),
        by_covariance(
            lambda t: math.exp(2 * t), lambda s, t: math.exp(2 * (s + t)) * math.expm1(0.09 * s), 1
        ),
    ),
}


def assert_pilot_finds(figures, mean, variance=None):
    """Within twice the 95% ranges, which are narrow enough to mean something."""
    assert figures.basis == "simulated"
    low, high = figures.sampling_error.mean_range
    assert abs(figures.mean - mean) < high - low < 0.25 * abs(mean)
    if variance:
        low, high = figures.sampling_error.asymptotic_variance_range
        assert abs(figures.asymptotic_variance - variance * figures.horizon) < high - low < high / 2


@pytest.mark.parametrize("name", EXACT)
def test_exact_figures_are_within_their_error(name):
    model, measure, start, horizon, expected = EXACT[name]
    found = planner.solve(model, measure, start, horizon=horizon)
    assert found.exact
    assert found.error_estimate < 1e-3
    figures = found.mean, found.asymptotic_variance / horizon
    assert figures == close(expected, rel=found.error_estimate)


@pytest.mark.parametrize("name", EXACT | PILOTED)
def test_a_pilot_finds_the_figures(name):
    model, measure, start, horizon, expected = (EXACT | PILOTED)[name]
    basis = "simulated" if name in EXACT else "auto"
    found = planner.solve(model, measure, start, horizon=horizon, basis=basis, pilot_events=6e6)
    assert_pilot_finds(found, *expected)


def test_a_quantile_is_of_all_the_time_together():
    def share_below(level):
        return integrate.quad(lambda t: stats.norm.cdf(level / math.sqrt(t)), 0, 1)[0]

    found = planner.solve(BROWNIAN, {"quantile": 0.9}, 0, horizon=1, pilot_events=1e7)
    assert_pilot_finds(found, optimize.brentq(lambda x: share_below(x) - 0.9, 0, 3))


@pytest.mark.parametrize("precision", [{"relative": 0.05}, {"absolute": 1.5}, {"absolute": 0.01}])
def test_the_replications_are_the_fewest_that_will_do(precision):
    plan = planner.plan(POISSON, "n", horizon=3, **precision)
    n = plan.replications
    fewer, enough = (stats.t.ppf(0.975, k - 1) * math.sqrt(2 / k) for k in (n - 1, n))
    assert enough <= precision.get("absolute", 0.15) < fewer
    assert (plan.run_length, plan.warmup, plan.total_length) == (3, 0, 3 * n)


@pytest.mark.parametrize("given", [{"replications": 10}, {"budget": 32}])
def test_given_work_buys_a_half_width(given):
    plan = planner.plan(POISSON, "n", horizon=3, **given)
    assert (plan.replications, plan.half_width) == (10, close(2.262157 * 0.2**0.5, rel=1e-5))


def test_the_most_demanding_measure_sets_the_plan():
    plan = planner.plan(FAILING, measures=["down", "up"], start="up", horizon=2)
    assert (plan.limiting_measure, plan.mean) == ("up", close(UPTIME[0], rel=1e-6))


def test_a_measure_that_cannot_vary_does_not_stop_a_pilot():
    measures = ["n", "blocking_probability"]
    plan = planner.plan(MM1, measures=measures, horizon=5, basis="simulated", pilot_events=4e6)
    assert plan.limiting_measure == "n"


def test_a_mean_wait_includes_the_time_so_far():
    in_queue = by_expm(queue_generator(1, 1.25), np.maximum(np.arange(80.0) - 1, 0), 4, 5)[0]
    study = planner.Study(model=MM1, measure="waiting_time", start=4, horizon=5)
    plan, run = planner.plan(study), planner.simulate(study, replications=1000, seed=1)
    assert plan.mean == close(in_queue, rel=1e-5)
    assert abs(run.mean - in_queue) < 4 * run.batch_means.std() / math.sqrt(1000)
    pilot = planner.solve(study, basis="simulated", pilot_events=4e6)
    assert_pilot_finds(pilot, in_queue, plan.asymptotics.asymptotic_variance / 5)
    for result in (plan, run, pilot):
        assert "time so far" in result.summary
        assert "are not arrivals" in result.summary


def test_a_ratio_is_pooled():
    """One server and no room: arrivals that are lost, over all arrivals."""
    q, lost = generator(np.array([[0, 2.0], [1, 0]])), np.diag([0, 2.0])
    mean = by_expm(q, [0, 0], 0, 3, lost)[0] / 2
    model = {"kind": "queue", "arrival_rate": 2, "service_rate": 1, "capacity": 1}
    plan = planner.plan(model, "blocking_probability", horizon=3)
    assert plan.mean == close(mean, rel=1e-5)
    assert "Pool the customers" in plan.summary
    assert "time so far" not in plan.summary


@pytest.mark.parametrize("fields", [{}, {"capacity": 50}, {"patience": "constant(99)"}])
def test_only_those_who_left_have_values_of_their_own(fields):
    """They leave at 3.6, 6.2 and 8.8 after waits of 0, 1.6 and 3.2. The fourth is being served."""
    model = {"kind": "queue", "interarrival": "constant(1)", "service": "constant(2.6)"} | fields
    run = planner.simulate(model, "waiting_time <= 2", horizon=9.5)
    assert run.mean == close(2 / 3)
    assert "do not count" in run.summary


def test_a_path_of_waits_says_that_it_counts_differently():
    run = planner.simulate(MM1, "waiting_time", horizon=50, path=True, seed=1)
    assert "only the customers who left" in run.warnings[0]


def test_a_length_other_than_the_horizon_is_flagged():
    assert "was not used" in planner.simulate(MM1, horizon=5, length=9, seed=1).warnings[0]


def test_replications_are_analysed_whole():
    run = planner.simulate(POISSON, "n", horizon=30, replications=8, seed=1)
    assert planner.analyze(run).mean == close(run.mean)
    theory = planner.analyze(run, model=POISSON, measure="n", horizon=30).theory
    assert theory.verdict != "disagrees"


def test_a_sweep_over_the_horizon():
    sweep = planner.sweep(POISSON, {"horizon": [1, 3, None], "birth": [2, 4]}, "n")
    rows = list(csv.DictReader(io.StringIO(sweep.to_csv())))
    assert [float(row["mean"]) for row in rows[:4]] == close([1, 2, 3, 6], rel=1e-6)
    assert int(rows[2]["replications"]) == 344
    assert "horizon" in rows[4]["refused"]
    assert "replications" in str(sweep)
    assert planner.plot(sweep).axes


def test_a_comparison_shares_replications_by_deviation():
    found = planner.compare(POISSON, {"birth": 8}, "n", horizon=3, absolute=0.1)
    assert found.difference == close(9, rel=1e-6)
    counts = found.first.replications, found.second.replications
    assert counts == close((1.96**2 * 600, 1.96**2 * 1200), rel=3e-3)


def test_a_comparison_of_given_work():
    found = planner.compare(POISSON, {"birth": 8}, "n", horizon=3, replications=100, absolute=0.7)
    assert found.half_width == close(stats.t.ppf(0.975, 99) * math.sqrt(0.1), rel=1e-5)
    assert not found.warnings
    found = planner.compare(POISSON, {"birth": 0.001}, "n", horizon=3, budget=30)
    assert (found.first.replications, found.second.replications) == (8, 2)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (MM1, {"start": "stationary"}, "given state"),
        (MM1, {"budget": 3}, "two replications"),
        (MM1, {"budget": 30, "replications": 4}, "only one of the two"),
        (MM1, {"basis": "approximation"}, "no approximation"),
        (MM1, {"method": "lu"}, "no meaning"),
        (MM1, {"measure": "waiting_time < 1", "basis": "exact"}, "own time"),
        (EXACT["steps"][0], {"measure": [0, 1]}, "whole number"),
        (OU, {}, "absolute"),
        (BROWNIAN, {"basis": "exact"}, "only if it has a steady state"),
    ],
)
def test_refusals_name_their_cause(model, options, words):
    with pytest.raises(planner.PlannerError, match=words):
        planner.plan(model, horizon=2.5, **options)


def test_a_study_survives_its_file(tmp_path):
    study, file = planner.Study(model=POISSON, measure="n", horizon=3), tmp_path / "study.json"
    file.write_text(study.model_dump_json(exclude_unset=False))
    plan = planner.plan(planner.load(file))
    assert json.loads(json.dumps(plan.to_dict(), allow_nan=False))["replications"] == 344
    assert planner.plot(plan).axes


@pytest.mark.parametrize("command", ["plan", "simulate --replications 344 --seed 1"])
def test_the_command_line(command, monkeypatch, capsys):
    line = f"planner {command} birth_death birth=2 death=0 --horizon 3 --json"
    monkeypatch.setattr(sys, "argv", line.split())
    with pytest.raises(SystemExit):
        main()
    found = json.loads(capsys.readouterr().out)
    assert (found["replications"], found["mean"]) == (344, close(3, abs=0.3))


def test_the_service():
    study = {"model": POISSON, "measure": "n", "horizon": 3}
    with TestClient(app) as client:
        assert client.post("/v1/plan", json=study).json()["replications"] == 344
        assert client.post("/v1/simulate", json=study).json()["length"] == 3
