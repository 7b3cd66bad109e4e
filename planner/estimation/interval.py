"""What every method returns."""

import math
from typing import NamedTuple

from planner.errors import NumericalFailure
from planner.inputs.fields import LARGEST_COUNT


class Interval(NamedTuple):
    """An estimate with its interval, from output of a given `length`.

    `variance` is the asymptotic variance, and `degrees_of_freedom` those of its estimate.
    `skewness` is that of the mean. `skipped` is what the method left out at the beginning.
    """

    mean: float
    lower: float
    upper: float
    variance: float
    degrees_of_freedom: float
    length: float
    method: str
    skewness: float = 0.0
    skipped: float = 0.0
    cycles: int | None = None
    warnings: tuple[str, ...] = ()


def t_quantile(confidence: float, freedom: float) -> float:
    """The two-sided quantile of Student's t, or of the normal law if `freedom` is infinite."""
    from scipy.special import ndtri, stdtrit

    tail = (1 - confidence) / 2
    return -float(ndtri(tail) if math.isinf(freedom) else stdtrit(freedom, tail))


def least_replications(need: float, confidence: float) -> int:
    """The least n from 2 with t^2 need <= n, with `need` the variance over the squared width."""
    count = need * t_quantile(confidence, math.inf) ** 2
    if not count < LARGEST_COUNT:
        raise NumericalFailure("the replications overflow. Ask for less precision.", "precision")
    least = max(math.floor(count), 2)
    while t_quantile(confidence, least - 1) ** 2 * need > least:
        least += 1
    return least


def symmetric(
    mean: float, variance: float, freedom: float, length: float, quantile: float, method: str
) -> Interval:
    """The interval of `quantile` standard errors on each side."""
    half = quantile * math.sqrt(variance / length)
    return Interval(mean, mean - half, mean + half, variance, freedom, length, method)


def variance_bounds(found: Interval, confidence: float) -> tuple[float, float]:
    """A chi-square interval for the asymptotic variance, with fewer degrees of freedom for skew.

    An estimate with f degrees of freedom has relative variance 2 / f. A mean of skewness g is
    taken to add 2 g^2 to that (a heuristic), so 1 / f becomes 1 / f + g^2.
    """
    from scipy.special import chdtri

    freedom, tail = 1 / (1 / found.degrees_of_freedom + found.skewness**2), (1 - confidence) / 2
    low, high = (
        found.variance * freedom / max(chdtri(freedom, p), 1e-300) for p in (tail, 1 - tail)
    )
    return float(low), float(high)


def bound_on_unseen(mean: float, trials: float, confidence: float) -> tuple[float, float, float]:
    """The exact one-sided interval for a chance, when so many independent trials were all 0 or all
    1; and its width.
    """
    width = -math.expm1(math.log1p(-confidence) / trials)
    return (1 - width, 1.0, width) if mean else (0.0, width, width)
