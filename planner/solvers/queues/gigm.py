"""Whitt's heavy-traffic scaling for GI/G/m.

In (8) of Whitt (1989), variability enters only through a = arrival SCV + service SCV: the queue
is a / 2 times as long as in M/M/m, and moves a / 2 times as slowly. Applying that scaling to the
exact M/M/m queue gives (8) as the load nears 1, and also counts the customers in service.
That use of M/M/m in place of RBM is ours. With N the M/M/m queue and c = a / 2,

    X(t) = min(N(t / c), m) + c max(N(t / c) - m, 0).

Events in N(t / c) are c times too rare, so each one's amount is multiplied by c.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from planner.errors import OutOfReach
from planner.expressions import Expression, constant, parse
from planner.inputs.starts import StartValue, is_stationary
from planner.markov.dynamics import Cycle, Dynamics
from planner.models.base import count_start
from planner.models.heavy_traffic import light_traffic_warnings
from planner.models.queue import Queue
from planner.solvers.options import Options
from planner.solvers.queues.mmc import solve_mmc
from planner.solvers.solution import Solution
from planner.study.rewards import StateReward
from planner.support.arrays import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class _ScaledDynamics(Dynamics):
    """Each waiting customer of the chain stands for `scale` real ones."""

    servers: float
    scale: float

    def best_start(self, bias: Floats) -> int:
        count = super().best_start(bias)
        assert isinstance(count, int)
        return round(min(count, self.servers) + self.scale * max(count - self.servers, 0))

    def cycle(self, state: StartValue) -> Cycle | None:
        return None


def approximate_queue(
    model: Queue, rewards: Sequence[StateReward], start: StartValue, options: Options
) -> Solution:
    """Solve M/M/m, slowed down and with its queue stretched."""
    if model.period:
        raise OutOfReach(
            "the approximation for a queue (GI/G/m) cannot follow a schedule.", "model"
        )
    if (
        not model.is_phase_type
        and model.by_rates().arrival_scv == model.by_rates().service_scv == 1
    ):
        model = model.by_rates().replace(service_scv=1 + 1e-9)
    model = model.by_rates()
    scale = (model.arrival_scv + model.service_scv) / 2
    model.require_stable()
    model.require_random()
    if model.max_customers or model.abandon_rate or model.arrival_scv == model.service_scv == 1:
        raise OutOfReach(
            "the approximation for a queue (GI/G/m) is for times that are not exponential, with "
            "no capacity, abandonment or population.",
            "model",
        )
    stretched = parse(f"number_in_service + {scale!r} * number_in_queue")
    count = {"n": stretched.substitute(model.definitions())}
    slowed = model.replace(
        arrival_rate=model.mean_arrival_rate / scale,
        service_rate=model.mean_service_rate / scale,
        arrival_scv=1,
        service_scv=1,
    )
    if not is_stationary(start):
        customers = count_start(start, None)
        served = min(customers, model.server_count)
        start = round(served + (customers - served) / scale)
    solution = solve_mmc(slowed, [_scaled(r, count, scale) for r in rewards], start, options)
    moments = replace(
        solution.moments,
        exact=False,
        method="Whitt's GI/G/m approximation (M/M/m scaled for variability)",
        event_rate=2 * model.mean_arrival_rate,
        warnings=(
            (
                "The figures are Whitt's GI/G/m approximation, which uses only the mean and the "
                "variability of each time. It is best for mean queues and waits, and rough for "
                "probabilities."
            ),
            *(() if model.servers == "inf" else light_traffic_warnings(model.load)),
            *solution.moments.warnings,
        ),
    )
    amounts = rewards[0].events.values()
    counts_only = not rewards[0].has_rate
    if len(rewards) == 1 and counts_only and all(amount.op == "number" for amount in amounts):
        # Whoever arrives leaves, so a count of customers varies as the arrivals do: a renewal
        # count has asymptotic variance rate * SCV.
        asymptotic_variance = moments.mean[0] ** 2 * model.arrival_scv / model.mean_arrival_rate
        moments = replace(moments, covariance=np.array([[asymptotic_variance]]))
    assert solution.dynamics is not None
    solved = solution.dynamics().equilibrium
    stand_in = _ScaledDynamics(solved, exact=False, servers=model.server_count, scale=scale)
    return Solution(moments, lambda: stand_in)


def _scaled(reward: StateReward, count: dict[str, Expression], scale: float) -> StateReward:
    if not isinstance(reward.rate, Expression):
        raise OutOfReach(
            "the approximation for a queue (GI/G/m) needs a measure that is an expression in n, "
            "the number in the system.",
            "measure",
        )
    events = {
        name: Expression("*", (constant(scale), amount.substitute(count)))
        for name, amount in reward.events.items()
    }
    return StateReward(reward.rate.substitute(count), events)
