"""Phase-type queues by matrix-geometric methods, against closed forms and the truncated chain."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

import planner
from planner import Queue, solve
from planner.expressions import constant, evaluate, parse
from planner.solvers.options import Options
from planner.solvers.queues import phase_type
from planner.solvers.queues.mg1 import closed_form
from planner.solvers.queues.polynomials import piecewise_rewards
from planner.study.rewards import StateReward

QBD = "matrix-geometric"


def queue(load, servers, arrival_scv, service_scv):
    return Queue(
        arrival_rate=load * servers,
        service_rate=1,
        servers=servers,
        arrival_scv=arrival_scv,
        service_scv=service_scv,
    )


def reward(rate="0", **events):
    return StateReward(parse(rate), {name: parse(text) for name, text in events.items()})


def moments(model, rewards, start, **options):
    return phase_type.solve_phase_type(model, rewards, start, Options(**options)).moments


@pytest.fixture
def no_cheap_chain(monkeypatch):
    monkeypatch.setattr(phase_type, "_chain_seconds", lambda *_: np.inf)


@pytest.mark.parametrize("load", [0.999, 0.99999, 1 - 1e-8])
@pytest.mark.parametrize(("scv", "start"), [(0.25, 0), (0.4, 10**9), (4, 3), (1000, "stationary")])
def test_the_error_covers_the_distance_to_the_mg1_closed_form(load, scv, start):
    model = queue(load, 1, 1, scv)
    rewards = [StateReward(parse("n")), StateReward(model.definitions()["number_in_queue"])]
    found, known = moments(model, rewards, start), closed_form(model, rewards, start)
    assert QBD in found.method
    assert found.error < 1e-12 * (1 + scv) / (1 - load)
    for name in ("mean", "variance", "covariance", "bias"):
        assert getattr(found, name) == pytest.approx(getattr(known, name), rel=found.error, abs=0)


@pytest.mark.parametrize("load", [0.999, 0.99999])
def test_a_far_tail_of_gi_m_1(load):
    """P(n > k) = load z^k, where z = (2 load / (2 load + 1 - z))^2 under Erlang-2 arrivals."""
    level = round(3 / (1 - load))
    with localcontext(prec=60):
        rho = Decimal(load)
        z = (1 + 4 * rho - (1 + 8 * rho).sqrt()) / 2
        known = {
            f"n > {level}": rho * z**level,
            f"max(n - {level}, 0)": rho * z**level / (1 - z),
            "n^2": rho * (1 + z) / (1 - z) ** 2,
            "delay_probability": z,
        }
    for name, found in solve(queue(load, 1, 0.5, 1), measures=list(known)).measures.items():
        assert found.mean == pytest.approx(float(known[name]), rel=found.error_estimate, abs=0)
        assert found.error_estimate < 1e-6


def test_counts_vary_as_the_renewal_arrivals_do():
    found = solve(queue(0.99999, 5, 0.5, 4), "throughput")
    assert (found.basis, found.warnings) == ("exact", ())
    assert found.error_estimate < 1e-6
    assert (found.mean, found.asymptotic_variance) == pytest.approx(
        (4.99995, 4.99995 * 0.5), rel=found.error_estimate
    )


@pytest.mark.usefixtures("no_cheap_chain")
def test_many_servers_that_are_never_all_idle():
    """The empty system has probability e^-80, so no sum may be anchored there."""
    model = queue(0.8, 100, 1, 1)
    found, known = moments(model, [reward("n")], 0), solve(model)
    assert QBD in found.method
    assert (found.mean[0], found.covariance[0, 0], found.bias[0]) == pytest.approx(
        (known.mean, known.asymptotic_variance, known.asymptotic_bias), rel=1e-11
    )


@pytest.mark.usefixtures("no_cheap_chain")
@pytest.mark.parametrize(
    ("model", "start"),
    [(queue(0.5, 3, 0.5, 2), 0), (queue(0.4, 1, 2, 0.4), 37), (queue(0.01, 2, 0.5, 0.5), 2)],
)
def test_every_figure_agrees_with_the_truncated_chain(model, start):
    rewards = [
        reward("n^3"),
        reward("n > 20"),
        reward("n <= 20"),
        reward("abs(n - 7.5) + sqrt(min(n, 10))"),
        reward("n", arrival="n > 3", service="n^2"),
        reward(service="1", blocked="1"),
    ]
    found, known = moments(model, rewards, start), moments(model, rewards, start, needs_chain=True)
    assert (QBD in found.method, QBD in known.method) == (True, False)
    for name in ("mean", "variance", "covariance", "bias", "event_rate"):
        expected = pytest.approx(getattr(known, name), rel=1e-8, abs=0, nan_ok=True)
        assert getattr(found, name) == expected


def test_what_cancels_is_exactly_zero():
    found = moments(queue(0.999, 2, 0.5, 2), [reward(arrival="1", service="-1"), reward("3")], 0)
    # The constant is multiplied by a sum of probabilities, which is 1 only to rounding.
    assert found.mean == pytest.approx([0, 3], rel=1e-14, abs=0)
    assert not found.covariance.any()


@pytest.mark.parametrize(
    "text",
    [
        "n / 10 >= 0.3",
        "5000 < n < 5010",
        "min(n^2, 40 * n + 7) - max(3 - n, 0)",
        "abs((n - 30) * (n - 900))",
        "(n < 50) * exp(-n) + (n == 77)",
        "(n < 50) / (n + 1)",
        "not (n - 5) or n > 99",
    ],
)
def test_the_pieces_are_the_expression(text):
    pieces, levels = piecewise_rewards([reward(text)]), np.r_[:1000, 4990:5020, 10**9]
    found = [pieces.at(int(n))[0, 0, 0] for n in levels]
    assert found == pytest.approx(evaluate(parse(text), {"n": levels}), rel=1e-13)


@pytest.mark.parametrize("text", ["sqrt(n)", "n % 2", "sin(n) > 0", "1 / n", "n^7", "n / 7 + 1e15"])
def test_other_rewards_are_left_to_the_chain(text):
    assert piecewise_rewards([StateReward(constant(1)), reward(text)]) is None


def test_the_chain_is_kept_where_it_is_cheap_or_asked_for():
    assert "truncated" in solve(queue(0.3, 2, 0.5, 1)).method
    assert "truncated" in solve(queue(0.9, 1, 0.5, 1), method="lu").method


def test_work_beyond_the_allowance_is_refused():
    with pytest.raises(planner.TooLarge, match="need too many states"):
        moments(queue(0.999, 30, 0.5, 0.25), [reward("n")], 0, seconds=16)


def test_a_load_within_rounding_of_1_is_refused():
    with pytest.raises(planner.NumericalFailure, match="near 1"):
        solve(queue(1 - 1e-14, 2, 0.5, 2), basis="exact")


def test_a_tail_that_underflows_is_warned_of():
    assert any("too rare" in w for w in solve(queue(0.9, 2, 0.5, 2), "n > 1e6").warnings)


def test_the_rough_warm_up_warns_and_is_near_the_chains(monkeypatch):
    def planned(seconds):
        monkeypatch.setattr(phase_type, "_chain_seconds", lambda *_: seconds)
        return planner.plan(queue(0.95, 2, 0.5, 1), start=300, relative=0.3)

    rough, exact = planned(np.inf), planned(1.0)
    assert [any("rough" in w for w in p.warnings) for p in (rough, exact)] == [True, False]
    assert rough.warmup == pytest.approx(exact.warmup, rel=0.1)
    assert rough.relaxation_time == pytest.approx(exact.relaxation_time, rel=0.1)


def test_a_plan_near_load_1_relaxes_as_brownian_motion_does():
    """The spectral gap of reflected Brownian motion is drift^2 / (2 variance)."""
    plan = planner.plan(queue(0.99999, 5, 1, 4), "waiting_time")
    assert plan.asymptotics.basis == "exact"
    assert plan.relaxation_time == pytest.approx(2 * 25 / 5e-5**2, rel=0.05)


def test_a_stand_in_is_marked_and_is_not_given_to_those_who_need_a_chain():
    model, rewards = queue(0.99999, 5, 0.5, 4), [reward("n")]
    assert not phase_type.solve_phase_type(model, rewards, 0, Options()).dynamics().exact
    with pytest.raises(planner.TooLarge, match="need too many states"):
        moments(model, rewards, 0, needs_chain=True, seconds=60)
