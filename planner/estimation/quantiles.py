"""Quantiles, by inverting the interval for the fraction of the output below (Woodruff's method).

If the empirical distribution function F has the interval p -+ h at the sample quantile, the
quantile has [F^-1(p - h), F^-1(p + h)]. The slope of that chord stands for 1 / density, and its
square turns the asymptotic variance of the fraction into that of the quantile.

Replications are pooled. By Bahadur's representation, one in which the fraction below is F_r then
contributes as a value of quantile + slope (F - F_r) does to a mean.
"""

import numpy as np

from planner.estimation.automatic import automatic
from planner.estimation.interval import Interval
from planner.estimation.replications import independent_mean, replication_means
from planner.estimation.request import Output
from planner.support.arrays import Floats

_MIN_VALUES_BEYOND = 10
"""A heuristic, for the normal approximation to the fraction below."""


def quantile_interval(
    output: Output, probability: float, confidence: float
) -> tuple[Interval, Floats | None]:
    """For output of one column; and each replication's contribution, if there are several."""
    values = np.concatenate([run.values[0] for run in output.runs])
    weights = np.concatenate([run.weights for run in output.runs]) if output.is_path else None

    def quantiles(*probabilities: float) -> list[float]:
        found = np.quantile(
            values, np.clip(probabilities, 0, 1), method="inverted_cdf", weights=weights
        )
        return list(found.tolist())

    def fraction(is_below: np.ufunc) -> tuple[Interval, Floats | None]:
        runs = tuple(
            run.with_values(1.0 * is_below(run.values[0], quantile)) for run in output.runs
        )
        if output.replications == 1:
            return automatic(runs[0], confidence), None
        (shares,) = replication_means(output._replace(runs=runs), pooled=True)
        return independent_mean(shares, sum(run.length for run in runs), confidence), shares

    (quantile,) = quantiles(probability)
    # At an atom, the fraction below and the fraction at or below bound different ends.
    (at_most, shares), (under, _) = fraction(np.less_equal), fraction(np.less)
    low = probability - (under.upper - under.mean)
    high = probability + (at_most.mean - at_most.lower)
    lower, upper = quantiles(low, high)
    slope = (upper - lower) / (high - low) if high > low else 0.0
    beyond = len(values) * min(probability, 1 - probability)
    is_bounded = low > 0 and high < 1 and beyond >= _MIN_VALUES_BEYOND
    warning = "Too little of the output lies beyond this quantile to bound it. Run longer."
    found = at_most._replace(
        mean=quantile,
        lower=lower,
        upper=upper,
        variance=at_most.variance * slope**2,
        method=f"{probability:g} quantile, by {at_most.method}",
        warnings=() if is_bounded else (warning,),
    )
    return found, None if shares is None else quantile + slope * (at_most.mean - shares)
