"""A first look at each design: exact figures, or else a short pilot with all a pilot's safeguards.

Only a few numbers are kept of each, so memory does not grow with the pilots.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from planner.asymptotics.basis import PilotNeeded
from planner.asymptotics.effort import Effort
from planner.asymptotics.figures import Solved
from planner.asymptotics.solve import solve_study
from planner.errors import AtAnAtom, InfiniteVariance, NoSteadyState, PlannerError, TooLarge
from planner.estimation.interval import bound_on_unseen
from planner.planning.demands import standard_error
from planner.planning.pairing import pace_of
from planner.study.designs import with_design
from planner.study.study import Study
from planner.support.arrays import Floats
from planner.support.parallel import ProgressCallback

if TYPE_CHECKING:
    from planner.asymptotics.pilot.paired import Pace

# Heuristics.
EVENTS_IN_A_TRIAL = 200
"""Events are not independent. For something that was never seen, so many count as one trial."""
_FEW_SIGHTINGS = 10
"""An error from n sightings is widened by the factor 1 + this / n."""


class Figure(NamedTuple):
    """A measure's mean and its 95% interval. `bias` has the sign of what the start adds to it."""

    mean: float
    lower: float
    upper: float
    bias: float = 0.0

    def reach(self, direction: float, z: float) -> float:
        """How far the mean may lie on that side, at the normal quantile z."""
        return (self.upper - self.mean if direction > 0 else self.mean - self.lower) * z / 1.96


class Look(NamedTuple):
    """`covariance` is the measures' asymptotic one. With no `figures`, either a pilot is still to
    come or there is a `refusal`. An exact design's `pace` is slow to find, so it comes later.
    """

    figures: tuple[Figure, ...] = ()
    covariance: Floats | None = None
    basis: str | None = None
    pace: "Pace | None" = None
    events: float = 0.0
    is_cut_short: bool = False
    warnings: tuple[str, ...] = ()
    refusal: PlannerError | None = None

    @property
    def is_pending(self) -> bool:
        return not (self.figures or self.refusal)

    @property
    def has_no_steady_state(self) -> bool:
        return isinstance(self.refusal, NoSteadyState) and not isinstance(
            self.refusal, InfiniteVariance
        )

    @property
    def wants_more(self) -> bool:
        """Whether a longer pilot would tell more."""
        return self.is_cut_short or isinstance(self.refusal, TooLarge)


def look_at(task: tuple[Study, dict[str, object], Effort], callback: ProgressCallback) -> Look:
    """At a study with some changes."""
    callback(0)
    base, changes, effort = task
    try:
        study = with_design(base, changes)
        try:
            solved = solve_study(study, effort)
        except AtAnAtom:
            solved = solve_study(study.model_copy(update={"basis": "simulated"}), effort)
        return _of(solved, effort.events != 0)
    except PilotNeeded:
        return Look()
    except PlannerError as refusal:
        # A traceback would keep the pilot's arrays.
        refusal.__context__ = refusal.__cause__ = None
        return Look(refusal=refusal.with_traceback(None))


def _of(solved: Solved, is_paced: bool) -> Look:
    whole, evidence = solved.asymptotics(), solved.evidence
    covariance = np.array(whole.covariance or [[whole.asymptotic_variance]])
    figures = tuple(_figure(solved, index) for index in range(len(solved.each)))
    pace = pace_of(solved) if is_paced or solved.study.horizon else None
    return Look(
        figures,
        covariance,
        whole.basis,
        pace,
        evidence.events,
        evidence.is_cut_short,
        whole.warnings,
    )


def _figure(solved: Solved, index: int) -> Figure:
    figures, evidence = solved.each[index], solved.evidence
    mean, bias = figures.mean, figures.asymptotic_bias or 0.0
    if figures.sampling_error is None or evidence.sightings is None:
        return Figure(mean, mean, mean)
    seen, (lower, upper) = evidence.sightings[index], figures.sampling_error.mean_range
    is_percentile = solved.targets.estimands[index].reward is not None and not solved.is_linear(
        index
    )
    if not (standard_error(figures) or is_percentile) and mean in (0, 1):
        return Figure(mean, *bound_on_unseen(mean, evidence.events / EVENTS_IN_A_TRIAL, 0.95)[:2])
    factor = 1 + _FEW_SIGHTINGS / (seen or math.inf)
    return Figure(mean, mean - factor * (mean - lower), mean + factor * (upper - mean), bias)
