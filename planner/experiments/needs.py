"""How many replications one design needs, for a width or for a target."""

import math
from statistics import NormalDist
from typing import Literal, NamedTuple

from planner.estimation.interval import bound_on_unseen
from planner.estimation.stopping import Sample
from planner.study.goals import Target
from planner.study.precision import MeasurePrecision

MOST_REPLICATIONS = 1_000_000
FIRST_STAGE = 10
# Heuristics.
_SPARE = 10
_ENOUGH_TO_BE_CONSTANT, _ROWS_TO_SEE_AN_EVENT = 30, 300
_ROWS_IN_A_BURST = 100
"""The customers of a run are not independent trials. So many are taken to be worth one."""
_TOLERANCE_AT_ZERO = 0.05
"""For a bound of 0, as a share of one replication's standard deviation."""

Verdict = Literal["met", "missed", "too close"]


class Need(NamedTuple):
    """`total` is the replications that will probably do. It is 0 once they have."""

    total: float = 0
    verdict: Verdict | None = None
    is_out_of_reach: bool = False


def is_all_or_nothing(sample: Sample) -> bool:
    """Whether every value is 0, or every one is 1, as when something rare has not happened yet."""
    return not sample.standard_error and sample.mean in (0, 1)


def trials_of(sample: Sample, rows: int) -> float:
    """How many independent chances there have been for something to happen."""
    return max(sample.count, rows / _ROWS_IN_A_BURST)


def _widening(count: int) -> float:
    """The samples that stop soonest are those that understate their variance. So an interval that
    decides when to stop is widened by this factor, which costs a few spare replications.
    """
    return math.sqrt(1 + _SPARE / count)


def interval_of(
    sample: Sample, rows: int, confidence: float, width: MeasurePrecision | None
) -> tuple[float, float]:
    """With the widening for stopping at a `width`. For what never happened, the exact one-sided
    bound on its chance.
    """
    if is_all_or_nothing(sample):
        return bound_on_unseen(sample.mean, trials_of(sample, rows), confidence)[:2]
    (lower, upper), mean, factor = sample.interval(confidence), sample.mean, 1.0
    if width and mean and lower < upper:
        room = width.half_width(mean, "the measure") / max(upper - mean, mean - lower)
        factor = min(_widening(sample.count), max(room * (1 - 1e-12), 1))
    lower, upper = mean - factor * (mean - lower), mean + factor * (upper - mean)
    # A share cannot be below 0 or above 1.
    if sample.values.min() >= 0:
        lower = max(lower, 0)
    if math.isclose(sample.values.max(), 1, rel_tol=1e-12):
        upper = min(upper, 1)
    return lower, upper


def for_width(sample: Sample, rows: int, precision: MeasurePrecision, is_asked: bool) -> Need:
    """The Chow-Robbins rule: stop when the interval is narrow enough, here on its longer side.

    Only for a measure that `is_asked` for by itself is it worth waiting for a first rare event.
    """
    count = sample.count
    if not sample.standard_error:
        waits = is_asked and is_all_or_nothing(sample)
        least = max(_ENOUGH_TO_BE_CONSTANT, count * _ROWS_TO_SEE_AN_EVENT / max(rows, 1))
        return Need(least if waits and count < least else 0)
    lower, upper = sample.interval(precision.confidence)
    half_width = max(upper - sample.mean, sample.mean - lower)
    hoped = precision.half_width(abs(sample.mean) + 3 * sample.standard_error, "the measure")
    wanted = precision.half_width(sample.mean, "the measure") if sample.mean else hoped / 10
    needed = count * min(half_width * _widening(count) / wanted, 1e100) ** 2
    if needed <= count:
        return Need()
    least = count * min(precision.z * sample.standard_error / hoped, 1e100) ** 2
    # A few runs may overstate the variance many times over.
    is_out_of_reach = least > MOST_REPLICATIONS * (1 + 100 / count)
    return Need(needed, is_out_of_reach=is_out_of_reach)


def for_target(
    sample: Sample, rows: int, target: Target, tolerance: float, alpha: float, power: float
) -> Need:
    """It is settled when the confidence sequence leaves the bound to one side."""
    if not sample.standard_error:
        return _for_constant(sample, rows, target, alpha)
    lower, upper = sample.sequence(alpha)
    if not lower <= target.bound <= upper:
        return Need(verdict="met" if (lower - target.bound) * target.direction > 0 else "missed")
    count, error = sample.count, sample.standard_error
    tolerance = tolerance or _TOLERANCE_AT_ZERO * error * math.sqrt(count)
    if (radius := (upper - lower) / 2) <= tolerance:
        return Need(verdict="too close")
    radius, gap = min(radius, 10 * error), abs(sample.mean - target.bound)
    to_settle = (radius + NormalDist().inv_cdf(power) * error) / gap if gap else math.inf
    return Need(max(count * min(to_settle, radius / tolerance, 1e100) ** 2, count + 1))


def _for_constant(sample: Sample, rows: int, target: Target, alpha: float) -> Need:
    least: float = _ENOUGH_TO_BE_CONSTANT
    if is_all_or_nothing(sample) and 0 < target.bound < 1:
        # Were the mean on the other side of the bound, so many of these would be too unlikely.
        trials = math.log(alpha) / math.log1p(-abs(target.bound - sample.mean))
        least = trials * sample.count / trials_of(sample, rows)
    if sample.count < least:
        return Need(least)
    gap = (sample.mean - target.bound) * target.direction
    return Need(verdict="met" if gap > 0 or (not gap and "=" in target.sign) else "missed")
