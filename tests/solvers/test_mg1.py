"""The closed forms for M/G/1 and M/M/1, against dense linear algebra on a truncated generator."""

import numpy as np
import pytest

from planner.expressions import constant, parse
from planner.models.queue import Queue
from planner.solvers.queues.mg1 import closed_form, mm1_cumulants
from planner.study.rewards import StateReward


def solved(rates):
    """The stationary law and the deviation matrix of the chain with these rates."""
    generator = rates - np.diag(rates.sum(axis=1))
    pi = np.linalg.solve((generator + 1).T, np.ones(len(rates)))
    return pi, np.linalg.inv(pi - generator) - pi


@pytest.mark.parametrize("start", [0, 4])
def test_m_erlang2_1_with_every_kind_of_reward(start):
    arrival_rate, service_rate = 0.9, 2.0
    # The state is the number of exponential stages of work in the system.
    stages = np.arange(121)
    n = (stages + 1) // 2
    up, down = arrival_rate * np.eye(121, k=2), 2 * service_rate * np.eye(121, k=-1)
    pi, deviation = solved(up + down)
    rates = [np.maximum(n - 1, 0), np.minimum(n, 1), 0 * n, 0 * n]
    amounts = [0 * up, 0 * up, 1.0 * (up > 0), 3.0 * (down > 0) * (stages % 2)[:, None]]
    expected = [f + ((up + down) * r).sum(axis=1) for f, r in zip(rates, amounts, strict=True)]
    biases = [deviation @ f for f in expected]
    jumps = np.array([r + h - h[:, None] for r, h in zip(amounts, biases, strict=True)])

    model = Queue(arrival_rate=arrival_rate, service_rate=service_rate, service_scv=0.5)
    names = model.definitions()
    rewards = [
        StateReward(names["number_in_queue"]),
        StateReward(names["number_in_service"]),
        StateReward(constant(0), {"arrival": parse("1")}),
        StateReward(constant(0), {"service": parse("3")}),
    ]
    moments = closed_form(model, rewards, start)
    covariance = np.einsum("i,ij,aij,bij->ab", pi, up + down, jumps, jumps)
    assert moments.mean == pytest.approx(np.array(expected) @ pi, rel=1e-9)
    assert moments.variance[:2, :2] == pytest.approx(
        np.cov(rates[:2], aweights=np.abs(pi), ddof=0), rel=1e-8
    )
    assert moments.covariance == pytest.approx(covariance, rel=1e-7)
    assert moments.bias == pytest.approx([h[2 * start] for h in biases], rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("start", [0, 5])
def test_mm1_cumulants_match_their_definitions(start):
    rates = 1.2 * np.eye(61, k=1) + 2.0 * np.eye(61, k=-1)
    pi, deviation = solved(rates)
    h = deviation @ np.arange(61)
    dh, flows = h - h[:, None], pi[:, None] * rates
    s2 = np.sum(flows * dh**2)
    g = deviation @ (rates * dh**2).sum(axis=1)

    found = mm1_cumulants(Queue(arrival_rate=1.2, service_rate=2), start)
    assert found.covariance_lag == pytest.approx(pi @ h**2 / s2, rel=1e-6)
    assert found.start_variance == pytest.approx((g[start] - pi @ h**2) / s2, rel=1e-6)
    third = 3 * np.sum(flows * dh * (g - g[:, None])) / s2
    assert found.third_cumulant == pytest.approx(third, rel=1e-6)
    assert found.jump_kurtosis == pytest.approx(np.sum(flows * dh**4) / s2**2, rel=1e-6)
    assert found.best_start == np.argmin(np.abs(h))
