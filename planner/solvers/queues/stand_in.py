"""A short chain that moves roughly as a long PH/PH/c queue does, for its warm-up and cumulants.

It is the scaled M/M/c queue of `gigm`. In heavy traffic a queue is nearly reflected Brownian
motion, with drift -c mu (1 - load) and variance c mu (the sum of the SCVs). Multiplying 1 - load
and the SCVs by z, and dividing mu by z, keeps both, and makes the chain z times shorter. Each
measure is then multiplied by a constant, so that its bias, or failing that its asymptotic variance,
is the exact one. The construction is ours.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planner.errors import InvalidInput, NoSteadyState, OutOfReach
from planner.expressions import Expression, constant
from planner.inputs.starts import StartValue
from planner.markov.chain import Label
from planner.markov.dynamics import Cycle, Dynamics
from planner.markov.moments import Moments
from planner.markov.reward_process import RewardProcess
from planner.models.queue import Queue
from planner.solvers.options import Options
from planner.solvers.queues.gigm import approximate_queue
from planner.solvers.queues.matrix_geometric import measure_weights
from planner.study.rewards import StateReward
from planner.support.arrays import Floats

# Heuristics.
_LEAST_IDLE = 0.01
"""1 - load in the stand-in, which then has a few thousand states."""
_MOST_IDLE, _START = 0.3, 1000
"""It is made coarser, up to this 1 - load, to bring the start down to this state."""
_FARTHEST = 20_000
"""The stand-in's own states up to the start, or to the last point at which a reward changes."""
_MISMATCH = 10
"""How far the factor that matches the bias may be from the one that matches the variance."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _CalibratedDynamics(Dynamics):
    scaled: Dynamics
    moments: Moments
    """The queue's exact figures."""
    empty_cycle: Cycle | None

    def best_start(self, bias: Floats) -> Label:
        return self.scaled.best_start(bias)

    def cycle(self, state: StartValue) -> Cycle | None:
        return None if state else self.empty_cycle

    def process(self, weights: Floats) -> RewardProcess:
        return self.scaled.process(weights * (self.factor(weights) or 1.0))

    def factor(self, weights: Floats) -> float | None:
        """What to multiply a measure by; None if the stand-in misses its variance or its bias."""
        both = self.moments, self.equilibrium.moments
        s2, own_s2 = (float(weights @ each.covariance @ weights) for each in both)
        bias, own_bias = (float(weights @ each.bias) for each in both)
        if s2 <= 0 or own_s2 <= 0:
            return 1.0 if s2 <= 0 and not bias else None
        by_variance = math.sqrt(s2) / math.sqrt(own_s2)
        if not bias:
            return by_variance
        by_bias = bias / own_bias if own_bias else math.inf
        return by_bias if by_variance / _MISMATCH <= by_bias <= by_variance * _MISMATCH else None


def stand_in(
    model: Queue,
    rewards: Sequence[StateReward],
    start: int | None,
    options: Options,
    *,
    moments: Moments,
    empty: float,
    farthest: int,
) -> Dynamics:
    """Raises `OutOfReach` if it does not resemble the queue, whose exact figures are `moments`.

    `empty` is the probability of n = 0, and `farthest` the highest level that needs to be seen.
    """
    idle, scale = 1 - model.load, (model.arrival_scv + model.service_scv) / 2
    waiting = (start or 0) - model.server_count
    z = max(_LEAST_IDLE / idle, min(waiting / (scale * _START), _MOST_IDLE / idle), 1.0)
    if farthest - model.server_count > _FARTHEST * z * scale:
        raise OutOfReach("the start or the measure is too far out to follow in time.", "model")
    service_rate = model.mean_service_rate / z
    coarse = model.replace(
        arrival_rate=(1 - z * idle) * model.server_count * service_rate,
        service_rate=service_rate,
        arrival_scv=z * model.arrival_scv,
        service_scv=z * model.service_scv,
    )
    rarer = [
        StateReward(r.rate, {e: Expression("*", (constant(z), a)) for e, a in r.events.items()})
        for r in rewards
    ]
    try:
        solution = approximate_queue(
            coarse, rarer, "stationary" if start is None else start, options
        )
    except (InvalidInput, NoSteadyState) as refusal:
        # Its counts are not whole numbers, so a measure may be undefined at them.
        raise OutOfReach(refusal.problems[0].msg, "measure") from None
    assert solution.dynamics is not None
    scaled, entries = solution.dynamics(), empty * model.mean_arrival_rate
    regenerates = model.arrival_scv == 1 and entries > 1 / np.finfo(float).max
    dynamics = _CalibratedDynamics(
        scaled.equilibrium,
        exact=False,
        scaled=scaled,
        moments=moments,
        empty_cycle=Cycle(0, 1 / entries) if regenerates else None,
    )
    if None in map(dynamics.factor, measure_weights(moments.mean, options.estimands)):
        raise OutOfReach(
            "no model small enough to follow through time behaves as this measure does.", "measure"
        )
    return dynamics
