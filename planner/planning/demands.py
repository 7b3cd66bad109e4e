"""What each measure asks of a run: a half-width, or enough to settle its target.

A one-sided test at confidence c settles a target with power p after the length

    t = sigma^2 ((z_c + z_p) / (mean - bound))^2

which is also the length for a half-width of z |mean - bound| / (z_c + z_p). So a target is planned
as that half-width, and a measure that has a width too takes the narrower.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

from planner.asymptotics.figures import Asymptotics, Solved
from planner.errors import InvalidInput
from planner.estimation.interval import least_replications
from planner.study.goals import DEFAULT_TOLERANCE, Target
from planner.study.precision import MeasurePrecision
from planner.study.study import Study
from planner.support.wording import span

_SURE = 3.0
"""The standard errors by which a pilot must clear a bound. It exceeds z, as a pilot may stop."""


class Standing(NamedTuple):
    """A mean against its target. A run is planned for the `gap`, or the tolerance if more."""

    target: Target
    meets: bool | None
    gap: float
    is_too_close: bool


class Demand(NamedTuple):
    """A half-width, which is infinite if nothing is asked of the measure.

    `error` is its relative standard error, if it comes from a pilot's difference or gap.
    `deviate` is z_c + z_p, if a target sets it.
    """

    half_width: float
    is_relative: bool = False
    is_asked: bool = True
    error: float = 0.0
    standing: Standing | None = None
    deviate: float = 0.0

    def replications(self, deviation: float, confidence: float, factor: float = 1.0) -> int:
        """For replications of this standard deviation, with their variance times `factor`.

        For a target it is Guenther's rule for the t test: the normal count, plus z_c^2 / 2.
        """
        need = factor * (deviation / self.half_width) ** 2 if deviation else 0.0
        count = least_replications(need, confidence)
        if not (self.deviate and self.standing):
            return count
        normal = factor * (self.deviate * deviation / self.standing.gap) ** 2
        return max(math.ceil(normal + NormalDist().inv_cdf(confidence) ** 2 / 2), 2)


def deviate_of(study: Study) -> float:
    """z_c + z_p."""
    deviate = sum(map(NormalDist().inv_cdf, (study.precision.confidence, study.power)))
    if deviate <= 0:
        raise InvalidInput("so low a power is reached without simulating. Give 0.9, say.", "power")
    return deviate


def demands_of(solved: Solved, *, is_fixed: bool) -> list[Demand]:
    """One for each measure. If the work `is_fixed`, a mean of 0 is no obstacle."""
    study, found = solved.study, []
    aims = study.aims([figures.measure for figures in solved.each])
    for index, figures in enumerate(solved.each):
        demand = Demand(math.inf, is_asked=False)
        if precision := aims.widths.get(figures.measure):
            is_idle = is_fixed or (len(solved.each) > 1 and not figures.asymptotic_variance)
            width = _half_width(figures, precision, is_idle)
            demand = Demand(width, precision.absolute is None, bool(precision.widths))
        if target := aims.targets.get(figures.measure):
            standing = _standing(solved, index, target, aims.tolerances[figures.measure])
            deviate, error = deviate_of(study), standard_error(figures) / standing.gap
            if (width := study.precision.z * standing.gap / deviate) < demand.half_width:
                demand = Demand(width, error=min(error, 1), deviate=deviate)
            demand = demand._replace(standing=standing)
        found.append(demand)
    return found


def standard_error(figures: Asymptotics) -> float:
    """Of a pilot's mean, from its 95% interval."""
    low, high = figures.sampling_error.mean_range if figures.sampling_error else (0, 0)
    return (high - low) / 2 / 1.96


def _standing(solved: Solved, index: int, target: Target, tolerance: float) -> Standing:
    figures = solved.each[index]
    margin = (figures.mean - target.bound) * target.direction
    spread = math.sqrt(figures.variance or figures.asymptotic_variance)
    tolerance = tolerance or DEFAULT_TOLERANCE * spread or 1.0
    meets: bool | None = margin > 0
    if figures.basis == "approximation":
        meets = None
    elif error := standard_error(figures):
        z = NormalDist().inv_cdf(solved.study.precision.confidence)
        meets = (
            meets if abs(margin) > max(z, _SURE * bool(solved.evidence.events)) * error else None
        )
    elif abs(margin) <= abs(figures.mean) * max(solved.mean_error(index), 1e-14):
        meets = "=" in target.sign
    is_too_close = abs(margin) < tolerance and bool(figures.asymptotic_variance)
    return Standing(target, meets, max(abs(margin), tolerance), is_too_close)


def _half_width(figures: Asymptotics, precision: MeasurePrecision, is_idle: bool) -> float:
    if is_idle and not figures.mean and precision.absolute is None:
        return math.sqrt(figures.variance or figures.asymptotic_variance) or 1.0
    low, high = figures.sampling_error.mean_range if figures.sampling_error else (0, 0)
    if low <= 0 <= high and low < high and not is_idle and precision.absolute is None:
        raise InvalidInput(
            f"a pilot puts the mean of {figures.measure} between {span(low, high)}, so it may be "
            "0, and no run estimates 0 to within a fraction of itself. Ask for an `absolute` "
            "half-width.",
            "precision",
        )
    return precision.half_width(figures.mean, figures.measure)
