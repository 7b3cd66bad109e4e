"""Any function of a customer's wait, exactly: in M/M/c with any patience, and in GI/G/1.

Both routes work on a grid. The figures are extrapolated in its step by Richardson's rule, and
their error is judged by how much the last grid changed them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from planner.errors import OutOfReach
from planner.inputs.starts import StartValue, is_stationary
from planner.markov import cost_model
from planner.markov.moments import Moments
from planner.models.base import count_start
from planner.models.distributions.distribution import Distribution
from planner.models.queue import Queue
from planner.solvers.convergence import relative_change
from planner.solvers.options import Options
from planner.solvers.queues.waits.credits import Route, credits_of
from planner.solvers.queues.waits.lindley import lindley_grids
from planner.solvers.queues.waits.offered_wait import offered_wait_grids
from planner.solvers.queues.waits.stand_in import StandInDynamics
from planner.solvers.solution import Solution
from planner.study.estimands import Estimand
from planner.study.rewards import Reward

_ROUNDING, _FINE = 1e-10, 5e-5
_MOST_GAINED = 30
"""Extrapolation is not trusted to cut the error by more than this factor."""
Grids = Callable[[Queue, Sequence[Reward], int], Iterator[Route]]


def solve_waits(
    model: Queue, rewards: Sequence[Reward], start: StartValue, options: Options
) -> Solution:
    """Refuses with `OutOfReach` a queue or a measure that neither route takes."""
    arrivals = model.arrivals
    plain = not (options.needs_chain or options.names_method)
    if not (plain and isinstance(arrivals, Distribution)) or model.servers == "inf":
        raise OutOfReach("no solver follows the waits in this queue.", "model")
    if isinstance(start, np.ndarray):
        raise OutOfReach("the waits are solved from one starting number only.", "start")
    first = None if is_stationary(start) else count_start(start, None)
    routes: list[Grids] = [offered_wait_grids] * (
        arrivals.is_exponential and model.services.is_exponential
    )
    routes += [lindley_grids] * (model.servers == 1 and not model.abandons)
    refusal = OutOfReach("no solver follows the waits in a queue with these times.", "model")
    for grids in routes:
        try:
            return _refined(model, rewards, first, grids(model, rewards, first or 0), options)
        except OutOfReach as cause:
            refusal = cause
    raise refusal


def _refined(
    model: Queue,
    rewards: Sequence[Reward],
    first: int | None,
    grids: Iterator[Route],
    options: Options,
) -> Solution:
    """Each grid has half the step of the one before."""
    found: list[Moments] = []
    best = None
    for route in grids:
        credits = credits_of(model, rewards, route)
        found.append(route.figures(credits, first))
        if route.is_exact:
            best = found[0]
        elif len(found) > 1:
            best = _extrapolated(found, options.estimands)
            wanted = cost_model.SETTLED if route.is_cheap else _FINE
            if best.truncation_error <= (cost_model.ENOUGH / 2 if options.is_rough else wanted):
                break
    if best is None or not best.truncation_error + best.error <= cost_model.ENOUGH:
        raise OutOfReach(
            "this queue's waits cannot be computed finely enough with the work allowed.", "model"
        )
    best = replace(
        best, truncation_error=float(best.truncation_error + best.error), error=_ROUNDING
    )
    dynamics = StandInDynamics(route, credits, first, best.bias, options)
    return Solution(best, reduced_dynamics=dynamics)


def _extrapolated(found: Sequence[Moments], estimands: Sequence[Estimand]) -> Moments:
    """The errors fall as the square of the step, but less regularly where an atom is rounded."""

    def better(coarse: Moments, fine: Moments) -> Moments:
        names = ("mean", "variance", "covariance", "bias")
        return replace(fine, **{n: (4 * getattr(fine, n) - getattr(coarse, n)) / 3 for n in names})

    best = better(*found[-2:])
    change = np.array(relative_change(found[-2], found[-1], estimands))
    if len(found) > 2:
        since = relative_change(better(*found[-3:-1]), best, estimands)
        change = np.maximum(2 * np.array(since), change / _MOST_GAINED)
    error, bias_error = change.tolist()
    if bias_error > cost_model.ENOUGH / 2:
        return replace(best, truncation_error=error, bias_error=bias_error)
    return replace(best, truncation_error=max(error, bias_error))
