"""An estimate from simulation output, and its statement in words."""

from dataclasses import dataclass, field
from typing import Literal

from planner.estimation.request import AnalysisRequest
from planner.estimation.trace import Trace
from planner.support.results import Private, Result
from planner.support.wording import measured, number, ordinal, percent, shown


@dataclass(frozen=True, kw_only=True)
class Estimate(Result):
    """An estimate from simulation output. Lengths are in `unit`, and `half_width` is the longer
    side of the interval.

    Attributes
    ----------
    mean : float
        The estimate: of the mean, or of the function or quantile that was asked for.
    lower, upper, half_width : float
        The confidence interval, which need not be symmetric, and its longer side.
    confidence : float
        Its confidence level.
    column : str or None
        The column that was analysed, or the function of several, if they have names.
    variance : float or None
        The variance of the values themselves.
    asymptotic_variance, variance_lower, variance_upper : float or None
        The variance of the estimate times the length of the run, and an interval for that.
        None if it is too large or too small for a floating-point number.
    degrees_of_freedom : float
        How well that variance is known. Below about 10 it is rough.
    warmup : float
        How much of each run was left out at the beginning.
    length : float
        How much output was used, over all replications.
    replications : int
        How many independent runs there were.
    cycles : int or None
        For a regenerative method, how many whole cycles were used.
    unit : {"time", "observations"}
        What the lengths count.
    further_length : float or None
        How much more output the precision asked for takes, as `plan` would say; 0 if it has been
        reached. None for a relative precision of a mean of 0, or if the output does not vary.
    further_replications : int or None
        With replications, how many more of them it takes instead.
    method : str
        How the interval was formed.
    time_unit : str or None
        The unit of the times, if it is known.
    statistic : {"mean", "quantile"}
        What was estimated.
    horizon : float or None
        For a terminating study, the length of each replication.

    Examples
    --------
    >>> import planner
    >>> result = planner.analyze([4.0, 6.0, 5.0, 3.0, 7.0], method="replications")
    >>> round(result.mean, 2), round(result.half_width, 2)
    (5.0, 1.96)
    """

    mean: float
    lower: float
    upper: float
    half_width: float
    confidence: float
    column: str | None = None
    variance: float | None = None
    asymptotic_variance: float | None
    variance_lower: float | None
    variance_upper: float | None
    degrees_of_freedom: float
    warmup: float
    length: float
    replications: int
    cycles: int | None
    unit: str
    further_length: float | None
    further_replications: int | None = None
    method: str
    time_unit: str | None = None
    statistic: Literal["mean", "quantile"] = "mean"
    horizon: float | None = None
    _trace: Private[Trace | None] = field(default=None, repr=False, compare=False)

    _MAIN = ("mean", "lower", "upper", "half_width", "length", "warmup", "replications")


def unit_in_words(found: Estimate) -> str:
    """What the lengths count, as it reads after a number."""
    return found.time_unit or "time units" if found.unit == "time" else found.unit


def interval_in_words(found: Estimate, request: AnalysisRequest, is_constant: bool) -> str:
    """The estimate, its interval, and what it is of."""
    mean, lower, upper = (
        measured(value, found.half_width) for value in (found.mean, found.lower, found.upper)
    )
    confidence = f"{percent(found.confidence)} confidence"
    text = f"The {found.statistic} is {mean}, between {lower} and {upper} with {confidence}."
    if is_constant:
        text = f"The {found.statistic} is {mean}, but output that does not vary gives no interval."
    if is_constant and found.half_width:
        bound = f"as high as {number(found.upper, 2)}" if found.upper < 1 else f"as low as {lower}"
        text += (
            " If the values are shares, or ones and zeros, then even independent ones allow a "
            f"mean {bound}, with {confidence}."
        )
    if found.column:
        over = f", over {found.replications:,} replications" * (found.replications > 1)
        is_function = request.function is not None and request.function.op != "name"
        of = ", applied to the columns' means" * is_function
        text += f" That is for {shown(found.column)}{of}{over}."
    if probability := request.method.probability:
        text += f" It is the {ordinal(100 * probability)} percentile."
    return text


def warmup_in_words(found: Estimate, warmup: float) -> str:
    """What was left out. It begins with a space, unless it is empty."""
    each = " of each replication" * (1 < found.replications != found.length)
    text = f" The first {number(warmup)} {unit_in_words(found)}{each} were left out as warm-up."
    return text if warmup else ""
