"""The test of long runs against the steady state of their model.

If the output follows the model, theory gives the standard error e and the skewness g of its mean:

    half-width = (Z + |g| (Z^2 - 1) / 6) e + the bias that the warm-up leaves

by the Cornish-Fisher expansion of a standardised mean. The variance gets a chi-square interval,
widened for the bias of finite batches.
"""

import math

import numpy as np

from planner.analysis.outcome import (
    BIAS_MARGIN,
    MAX_SKEW_FOR_MEAN,
    ROUNDING,
    Outcome,
    around,
    standard_errors,
)
from planner.asymptotics.figures import Asymptotics
from planner.estimation.checks import ALPHA, Z, allowing, check
from planner.estimation.interval import Interval, variance_bounds
from planner.estimation.result import Estimate
from planner.planning.normality import skewness
from planner.planning.warmup import InitialTransient
from planner.support.doors import option

# Heuristics: beyond these limits the chi-square interval is not trusted.
_MAX_SKEW_FOR_VARIANCE = 0.7
_MAX_LAG_PER_BATCH = 0.1
_MAX_BIAS_IN_STANDARD_ERRORS = 2
_SKEW_MARGIN = 1.2
"""A heuristic margin on the first-order effect of the skew."""
_LAG_MARGIN = 4
"""Batches of length b miss the asymptotic variance by a fraction 2 L / b. This is twice that."""
_ENOUGH_RUNS = 10
"""A heuristic: so many replications may agree on their mean, though too short for the variance."""
_FEW_VALUES = 500
"""A heuristic: a list of no more may well hold the means of replications."""


def against_model(found: Estimate, initial: InitialTransient) -> Outcome:
    """For one run or several, of observations or of a path."""
    theory, advice = initial.figures, ""
    if found.unit != "time" and found.replications == 1 and found.length <= _FEW_VALUES:
        advice = f". If each value is a replication's mean, give {option('method', 'replications')}"
    is_timed = found.unit == "time" or theory.unit == "steps"
    if (values_per_time := 1.0 if is_timed else theory.customer_rate) is None:
        return _of_means_alone(
            found, theory, f"see the warnings{advice}" if found.warnings else None
        )
    time, warmup = found.length / values_per_time, found.warmup / values_per_time
    run_length, skew = time / found.replications, abs(skewness(initial, time) or 0)
    standard_error = math.sqrt(theory.asymptotic_variance / time)
    # Until the start is forgotten, the output may rightly be off by what is left of the bias.
    if remaining_bias := initial.remaining_bias():
        remaining_bias.follow(warmup)
    to_come = abs(float(initial.to_come(np.array([warmup]))[0]))
    bias = (to_come + abs(initial.curvature_bias)) / run_length
    half_width = standard_errors(skew) * standard_error + BIAS_MARGIN * bias
    limits = around(found.mean, half_width + ROUNDING * abs(theory.mean))
    mean = check(theory.mean, found.mean, limits if skew < MAX_SKEW_FOR_MEAN else None)
    # Batches that are short beside the covariance lag, or hold the start, misjudge the variance.
    batch = time / max(found.degrees_of_freedom, 1) if found.cycles is None else time
    lag = abs(initial.cumulants.covariance_lag) if initial.cumulants else initial.decay_time
    bounds = None
    if has_settled := bias < _MAX_BIAS_IN_STANDARD_ERRORS * standard_error:
        bounds = _variance_bounds(found, skew, lag / min(batch, run_length))
    expected = theory.asymptotic_variance * values_per_time
    variance = check(expected, found.asymptotic_variance or 0.0, bounds)
    if sampling := theory.sampling_error:
        low, high = sampling.asymptotic_variance_range
        mean = allowing(mean, sampling.mean_range)
        variance = allowing(variance, (low * values_per_time, high * values_per_time))
    obstacle = None
    if not has_settled:
        obstacle = "the start still pulls the output too far. Run longer, or cut a longer warm-up"
    elif mean.agrees is None or (bounds is None and found.replications < _ENOUGH_RUNS):
        obstacle = "the output is too short beside the system's memory. Run longer"
    return Outcome(mean, variance, obstacle and obstacle + advice)


def _variance_bounds(found: Estimate, skew: float, lag: float) -> tuple[float, float] | None:
    """`lag` is the covariance lag, in batches."""
    variance = found.asymptotic_variance
    if variance is None or not (lag < _MAX_LAG_PER_BATCH and skew < _MAX_SKEW_FOR_VARIANCE):
        return None
    like = Interval(0, 0, 0, variance, found.degrees_of_freedom, 0, "", _SKEW_MARGIN * skew)
    low, high = variance_bounds(like, 1 - ALPHA)
    return low / (1 + _LAG_MARGIN * lag), high * (1 + _LAG_MARGIN * lag)


def _of_means_alone(found: Estimate, theory: Asymptotics, obstacle: str | None) -> Outcome:
    """Rows that a reader doubted may be a level logged at its changes, whose plain mean is off."""
    standard_error = math.sqrt((found.variance_upper or 0) / found.length)
    limits = None if obstacle else around(found.mean, Z * standard_error)
    mean = check(theory.mean, found.mean, limits)
    if sampling := theory.sampling_error:
        mean = allowing(mean, sampling.mean_range)
    warning = (
        "The model's figures are per unit time and these values have no times, so only the means "
        "are compared. Values logged at events are not a time average: give their times."
    )
    return Outcome(mean, None, obstacle, warnings=(warning,))
