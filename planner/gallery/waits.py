"""Crane and Iglehart's four ways to regenerate at a GI/G/1 wait that never recurs exactly."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from planner.errors import InvalidInput, NoSteadyState
from planner.estimation.analysis import Estimate
from planner.gallery.experiment import Experiment, durations, mean_time, tail_warnings
from planner.inputs.fields import Count, NonNegative, Positive
from planner.simulation.recursion import MAX_STEPS, Distribution
from planner.support.arrays import Floats
from planner.support.results import Result
from planner.support.wording import number, percent

_MODIFIED = (
    "The interval is for the modified queue, and leaves out the error of {}. "
    "`stochastic_bounds` gives one for the original queue."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Bounds(Result):
    """An interval for the mean wait, from queues whose waits lie `below` and `above` the true.

    Attributes
    ----------
    lower, upper : float
        The lower limit of `below`, and the upper limit of `above`.
    below, above : Estimate
        The mean waits of the two bounding queues.

    Examples
    --------
    >>> import planner
    >>> bounds = planner.gallery.stochastic_bounds(
    ...     lambda rng: rng.exponential(2), 1, level=0.5, epsilon=0.05, customers=20_000, seed=1
    ... )
    >>> 0.3 < bounds.lower < bounds.upper < 0.7
    True
    """

    lower: float
    upper: float
    below: Estimate
    above: Estimate


class _Queue(Experiment):
    interarrival: Distribution
    service: Distribution
    customers: Annotated[Count, Field(le=MAX_STEPS)]
    level: NonNegative

    def times(self) -> tuple[Floats, Floats]:
        arrivals, services = np.random.default_rng(self.seed).spawn(2)
        gaps = durations(self.interarrival, self.customers, arrivals, "interarrival")
        jobs = durations(self.service, self.customers, services, "service")
        gap, job = mean_time(self.interarrival, gaps), mean_time(self.service, jobs)
        if not job < gap:
            raise NoSteadyState(
                f"its mean is {number(job)} and that of the interarrival time {number(gap)}, so "
                "waits grow without end. Shorten the service.",
                "service",
            )
        return gaps, jobs

    def regenerate(self, waits: Floats, *cautions: str, **where: Any) -> Estimate:
        result = self.analyze(waits, method={"name": "regenerative", **where})
        warnings = (*cautions, *tail_warnings(self.service, "service"), *result.warnings)
        return replace(result, warnings=warnings)


class _Trap(_Queue):
    epsilon: Positive

    def ends(self) -> tuple[float, float]:
        if self.epsilon > self.level:
            message = f"got {self.epsilon}, but it should be at most the level, {self.level}."
            raise InvalidInput(message, "epsilon")
        return self.level - self.epsilon, self.level + self.epsilon


class _Grid(_Queue):
    delta: Positive


def partial_discretisation(
    interarrival: Any,
    service: Any,
    *,
    level: float,
    epsilon: float,
    customers: int = 100_000,
    confidence: float = 0.95,
    seed: int | None = None,
) -> Estimate:
    """The mean wait of a queue in which each wait within `epsilon` of `level` is set to `level`.

    Parameters
    ----------
    interarrival, service : distribution
        Each is a frozen scipy.stats distribution, a function of the random
        generator, or a constant.
    level : float
        The wait at which a cycle begins.
    epsilon : float
        How near to `level` a wait must come; at most `level`.
    customers : int
        How many customers to simulate.
    confidence : float
        The confidence level of each interval.
    seed : int, optional
        The same seed gives the same answer.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import planner.gallery
    >>> gaps = lambda rng: rng.exponential(2)
    >>> result = planner.gallery.partial_discretisation(
    ...     gaps, 1, level=0.5, epsilon=0.05, customers=20_000, seed=1
    ... )
    >>> abs(result.mean - 0.5) < 0.1
    True
    """
    run = _Trap.parse(locals())
    gaps, jobs = run.times()
    waits = _waits(jobs - gaps, *run.ends(), run.level)
    return run.regenerate(waits, _MODIFIED.format("moving waits to the level"), state=run.level)


def stochastic_bounds(
    interarrival: Any,
    service: Any,
    *,
    level: float,
    epsilon: float,
    customers: int = 100_000,
    confidence: float = 0.95,
    seed: int | None = None,
) -> Bounds:
    """An interval for the original queue's mean wait, with at least the `confidence` asked for.

    One queue moves each wait within `epsilon` of `level` down to the end of that interval, and
    another moves it up. A longer wait never shortens a later one, so they bracket the original.

    Parameters
    ----------
    interarrival, service : distribution
        Each is a frozen scipy.stats distribution, a function of the random
        generator, or a constant.
    level : float
        The wait at which a cycle begins.
    epsilon : float
        How near to `level` a wait must come; at most `level`.
    customers : int
        How many customers to simulate.
    confidence : float
        The confidence level of each interval.
    seed : int, optional
        The same seed gives the same answer.

    Returns
    -------
    Bounds

    Examples
    --------
    >>> import planner.gallery
    >>> gaps = lambda rng: rng.exponential(2)
    >>> result = planner.gallery.stochastic_bounds(
    ...     gaps, 1, level=0.5, epsilon=0.05, customers=20_000, seed=1
    ... )
    >>> result.below.mean < result.above.mean
    True
    """
    run = _Trap.parse(locals())
    gaps, jobs = run.times()
    low, high = run.ends()
    below, above = (run.regenerate(_waits(jobs - gaps, low, high, x), state=x) for x in (low, high))
    return Bounds(
        summary=f"With at least {percent(run.confidence)} confidence, the mean wait lies between "
        f"{number(below.lower)} and {number(above.upper)}.",
        warnings=tuple(dict.fromkeys(below.warnings + above.warnings)),
        lower=below.lower,
        upper=above.upper,
        below=below,
        above=above,
    )


def complete_discretisation(
    interarrival: Any,
    service: Any,
    *,
    level: float,
    delta: float,
    customers: int = 100_000,
    confidence: float = 0.95,
    seed: int | None = None,
) -> Estimate:
    """The mean wait of a queue whose times, like `level`, are rounded to multiples of `delta`.

    Parameters
    ----------
    interarrival, service : distribution
        Each is a frozen scipy.stats distribution, a function of the random
        generator, or a constant.
    level : float
        The wait at which a cycle begins.
    delta : float
        The unit to which times are rounded.
    customers : int
        How many customers to simulate.
    confidence : float
        The confidence level of each interval.
    seed : int, optional
        The same seed gives the same answer.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import planner.gallery
    >>> gaps = lambda rng: rng.exponential(2)
    >>> result = planner.gallery.complete_discretisation(
    ...     gaps, 1, level=0.5, delta=0.1, customers=20_000, seed=1
    ... )
    >>> abs(result.mean - 0.5) < 0.1
    True
    """
    run = _Grid.parse(locals())
    # Counted in whole steps of delta, so that a return to the level is exact.
    gaps, jobs = (np.rint(times / run.delta) for times in run.times())
    if jobs.sum() >= gaps.sum():
        raise NoSteadyState(
            "after rounding, the run's service takes as long as its arrivals, or longer. Use a "
            "smaller delta or more customers.",
            "delta",
        )
    waits, state = _waits(jobs - gaps) * run.delta, round(run.level / run.delta) * run.delta
    return run.regenerate(waits, _MODIFIED.format("rounding the times"), state=state)


def approximate_regeneration(
    interarrival: Any,
    service: Any,
    *,
    level: float,
    epsilon: float,
    customers: int = 100_000,
    confidence: float = 0.95,
    seed: int | None = None,
) -> Estimate:
    """The original queue's mean wait, as if it regenerated within `epsilon` of `level`.

    Parameters
    ----------
    interarrival, service : distribution
        Each is a frozen scipy.stats distribution, a function of the random
        generator, or a constant.
    level : float
        The wait at which a cycle begins.
    epsilon : float
        How near to `level` a wait must come; at most `level`.
    customers : int
        How many customers to simulate.
    confidence : float
        The confidence level of each interval.
    seed : int, optional
        The same seed gives the same answer.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import planner.gallery
    >>> gaps = lambda rng: rng.exponential(2)
    >>> result = planner.gallery.approximate_regeneration(
    ...     gaps, 1, level=0.5, epsilon=0.05, customers=20_000, seed=1
    ... )
    >>> abs(result.mean - 0.5) < 0.1
    True
    """
    run = _Trap.parse(locals())
    gaps, jobs = run.times()
    caution = (
        "The cycles are only nearly independent, so the interval is approximate. Check that it "
        "changes little with a smaller epsilon."
    )
    return run.regenerate(_waits(jobs - gaps), caution, within=list(run.ends()))


def _waits(increments: Floats, low: float = 0.0, high: float = 0.0, trap: float = 0.0) -> Floats:
    """Lindley's recursion from empty, with each wait from `low` to `high` moved to `trap`."""
    wait, waits = 0.0, []
    for increment in increments.tolist():
        if low <= wait <= high:
            wait = trap
        waits.append(wait)
        wait = max(wait + increment, 0.0)
    return np.array(waits)
