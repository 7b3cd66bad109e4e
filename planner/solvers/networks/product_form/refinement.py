"""Raise the degree of the projection until its figures settle, and estimate what is left.

The potential is not smooth where several stations are empty, so the errors fall as a power of the
degree p. If that power is at least k, what is left after a change d from degree q to p is at most
d / ((p / q)^k - 1). One change may be small by chance, so a share of the one before counts too.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.errors import OutOfReach
from planner.markov import cost_model
from planner.markov.moments import Moments
from planner.models.network import Network
from planner.models.network_traffic import solve_traffic_equations
from planner.solvers.convergence import Change, relative_change
from planner.solvers.networks.product_form.galerkin import PoissonProblem, Projection
from planner.solvers.networks.product_form.law import closed_law, open_law
from planner.solvers.networks.product_form.reduced_dynamics import ProjectedDynamics
from planner.solvers.networks.product_form.rewards import SeparatedRewards
from planner.solvers.networks.product_form.stations import smooth_share
from planner.solvers.options import Options
from planner.solvers.solution import Solution
from planner.study.rewards import StateReward
from planner.support.blas import single_threaded
from planner.support.memory import available_memory

_DEGREES = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25)


class _Convergence(NamedTuple):
    """The least power of the degree; the share of the change before the last that counts; and the
    least error at degree 2, where there is only one change to go by.
    """

    power: float
    share: float
    first: float


# Set so that the estimates exceed the true errors in `tests/benchmarks/galerkin.py`.
_SMOOTH, _ROUGH, _BIAS = (
    _Convergence(2.0, 0.1, 0.008),
    _Convergence(0.6, 1.5, 0.3),
    _Convergence(1.2, 1.0, 0.3),
)
_FIRST_REMAINDER, _THIRD_DEGREE = 3.0, 3
_SMOOTH_SHARE, _COMMON = 0.9, 0.1
"""A factor is smooth if a quadratic and the busy servers explain this share of its variance,
and if it differs from its commonest value at least this often."""
_MOST_SECONDS = 8.0
"""For one degree, unless the work is unlimited. A pilot takes about as long."""
_BYTES_PER_SECOND = 3e8
_DYNAMICS_SECONDS = 0.12, 2.0
"""Transient analysis takes many solves, so it uses a cheap projection: if open, and if closed."""


@single_threaded()
def solve_product_form(
    model: Network,
    rewards: Sequence[StateReward],
    first: Mapping[str, int] | None,
    options: Options,
    tolerance: float,
) -> Solution:
    """Solve from the counts `first` (None if stationary), aiming at a relative `tolerance`."""
    start = None if first is None else list(first.values())
    problem, closed = _problem(model, rewards, start), bool(model.population)
    smooth = all(
        smooth_share(marginal, rates, values) > _SMOOTH_SHARE
        and not 0 < marginal @ (values != values[np.argmax(marginal)]) < _COMMON
        for marginal, rates, table in zip(
            problem.law.marginals, problem.law.service_rates, problem.factor_values, strict=True
        )
        for values in table
    )
    most = min(options.seconds, _MOST_SECONDS) if options.seconds < math.inf else math.inf
    most = min(most, available_memory() / _BYTES_PER_SECOND)
    projection = small = Projection(problem, _DEGREES[0], None)
    moments = _moments(projection, rewards, start)
    change = left = Change(math.inf, math.inf)
    for degree in _DEGREES[1:]:
        space = projection.space
        size, singles = space.size_at(degree), sum(map(len, space.singles))
        seconds = cost_model.galerkin_seconds(size, singles, degree, len(space.free), closed)
        seconds += projection.moving.seconds * (size / space.size_at(space.degree)) ** 2
        wanted = left.figures > tolerance or (
            tolerance < cost_model.ENOUGH and left.bias > tolerance
        )
        # Degree 3 is the first with two changes to estimate the error from.
        cheap = cost_model.CHEAP * (_THIRD_DEGREE if degree == 3 else 1)
        if max(left) <= cost_model.SETTLED or seconds > max(most if wanted else 0, cheap):
            break
        try:
            projection = Projection(problem, degree, projection)
        except OutOfReach:
            break
        small = projection if degree <= 2 or seconds <= _DYNAMICS_SECONDS[closed] else small
        coarser, moments, before = moments, _moments(projection, rewards, start), change
        change = relative_change(coarser, moments, options.estimands)
        step, rate = degree / space.degree, _SMOOTH if smooth else _ROUGH
        left = Change(
            _remainder(change.figures, before.figures, step, rate),
            _remainder(change.bias, before.bias, step, _BIAS),
        )
    if not left.figures < math.inf:
        raise OutOfReach("the network has too many stations to project on.", "model")
    apart = left.bias > cost_model.ENOUGH
    moments = replace(
        moments,
        truncation_error=left.figures if apart else max(left),
        bias_error=left.bias if apart else 0.0,
    )
    reduced_dynamics = ProjectedDynamics(small, moments, model.state_names(), start, rewards)
    return Solution(moments, reduced_dynamics=reduced_dynamics)


def _remainder(change: float, before: float, step: float, rate: _Convergence) -> float:
    if before == math.inf:
        return max(_FIRST_REMAINDER * change, rate.first)
    return float(max(change / (step**rate.power - 1), rate.share * before))


def _problem(
    model: Network, rewards: Sequence[StateReward], start: list[int] | None
) -> PoissonProblem:
    separated, flows = SeparatedRewards(model, rewards), solve_traffic_equations(model)
    if not (flows > 0).all():
        raise OutOfReach("some station is never visited in the long run.", "model")
    if model.population:
        law = closed_law(model, flows)
    else:
        law = open_law(model, flows, np.maximum(separated.last_switches(), start or 0).tolist())
    values = separated.factor_values(law.marginals, not model.population)
    arrival_rates = np.array([station.mean_arrival_rate for station in model.stations])
    return PoissonProblem(law, model.routing_matrix, arrival_rates, separated, values)


def _moments(
    projection: Projection, rewards: Sequence[StateReward], start: list[int] | None
) -> Moments:
    problem, variance = projection.problem, projection.variance.copy()
    counting = np.array([bool(reward.events) for reward in rewards])
    variance[counting, :] = variance[:, counting] = np.nan
    bias = np.zeros(len(rewards))
    if start is not None:
        bias = projection.potentials @ projection.centred_values(start)
    rounding = 1e-13 * np.sqrt(np.diag(projection.variance))
    return Moments(
        mean=np.where(np.abs(projection.mean) > rounding, projection.mean, 0.0),
        variance=variance,
        covariance=projection.covariance,
        bias=bias,
        error=projection.stiffness.error,
        method=f"product form, by Galerkin's method of degree {projection.space.degree} "
        f"({len(projection.space.trial):,} trial functions)",
        event_rate=float(problem.arrival_rates.sum() + problem.law.flows.sum()),
    )
