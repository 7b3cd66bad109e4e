"""How much more output a precision takes. It is what a plan from the same output says."""

import math
from typing import NamedTuple

from planner.estimation.interval import least_replications, t_quantile
from planner.estimation.result import Estimate, unit_in_words
from planner.study.precision import MeasurePrecision
from planner.support.wording import number

_MOST_REPLICATIONS = 1e12


class Further(NamedTuple):
    """`sentence` begins with a space, unless it is empty."""

    length: float | None = None
    replications: int | None = None
    sentence: str = ""


def further_work(found: Estimate, standard_error: float, precision: MeasurePrecision) -> Further:
    """For a half-width w, one run takes (z e / w)^2 times its length, with e its standard error.

    Today's interval is wider than z e, for the skew and the roughly known variance of a short run,
    so scaling it would ask for too much. It is scaled only where the run is already as long as
    planned. Replications are counted with Student's quantile.
    """
    if not standard_error or not (found.mean or precision.widths):
        return Further()
    wanted, count = precision.half_width(found.mean, "the output"), found.replications
    if found.half_width <= wanted:
        return Further(0.0, 0 if count > 1 else None)
    relative_error = standard_error / wanted
    need, start = relative_error * relative_error, f" A half-width of {number(wanted)} takes about"
    if count > 1 and count * need < _MOST_REPLICATIONS:
        more = max(least_replications(count * need, found.confidence) - count, 1)
        sentence = f"{start} {more:,} more replication{'s' * (more > 1)} like these."
        return Further(_rounded(more * found.length / count, found), more, sentence)
    factor, caveat = need * t_quantile(found.confidence, math.inf) ** 2, ""
    if factor <= 1:
        factor = (found.half_width / wanted) ** 2
        caveat = (
            " A plan would call the run long enough, but it does not allow for skew as this does."
        )
    length = _rounded(found.length * (factor - 1), found)
    return Further(length, None, f"{start} {number(length)} more {unit_in_words(found)}.{caveat}")


def _rounded(length: float, found: Estimate) -> float:
    is_count = found.unit == "observations" and math.isfinite(length)
    return float(math.ceil(length)) if is_count else length
