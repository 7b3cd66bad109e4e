"""Intervals for simulated figures, wide enough that four of them err once in 1,000 together.

Each of the four checks has level ALPHA (Bonferroni's inequality). An interval is the sampling
error at that level plus an `allowance`: a bound on the systematic error of the experiment, such
as that of a finite batch or of a diffusion's step. Where the sample is too small or too skewed
for the expansions below, there is no interval and so no verdict.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from planner.support.arrays import Floats
from planner.support.results import Record

Verdict = Literal["agrees", "disagrees", "inconclusive"]

ALPHA = 1e-3 / 4
Z = -NormalDist().inv_cdf(ALPHA / 2)
Z_95 = 1.96
"""A pilot's ranges are at 95%. Z / Z_95 widens them to level ALPHA."""

# Heuristics. Loosening them gives verdicts from less work, and more false alarms.
_SAFETY = 1.05
"""For what the second-order corrections below leave out."""
_MIN_SAMPLES = 100
"""For normal samples; a variance needs (1 + kurtosis / 2) times as many to be as precise."""
_MAX_SKEW_OF_MEAN = 0.3


@dataclass(frozen=True, kw_only=True)
class Check(Record):
    """A figure from theory beside its simulated estimate. The interval allows for finite length
    and step error; it is None, like `agrees`, if there was too little to go on.

    Attributes
    ----------
    theory : float
        The figure under test: the planner's, or the one that you claimed.
    estimate : float or None
        What the simulation gave.
    lower, upper : float or None
        The figures that the simulation is consistent with. A right figure falls outside about
        once in 4,000 times, or less often.
    agrees : bool or None
        Whether `theory` lies between them.
    relative_error : float or None
        theory / estimate - 1.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.5, service_rate=1)
    >>> run = planner.simulate(queue, length=100_000, seed=1)
    >>> check = planner.analyze(run, model=queue).theory.mean
    >>> check.theory, check.agrees
    (1.0, True)
    """

    theory: float
    estimate: float | None = None
    lower: float | None = None
    upper: float | None = None
    agrees: bool | None = None
    relative_error: float | None = None
    """Of the theory, against the estimate."""


def check(theory: float, estimate: float, interval: tuple[float, float] | None) -> Check:
    """Set a figure against an interval."""
    if not math.isfinite(estimate):
        return Check(theory=theory)
    error = theory / estimate - 1 if estimate else None
    if interval is None:
        return Check(theory=theory, estimate=estimate, relative_error=error)
    lower, upper = interval
    agrees = bool(lower <= theory <= upper)
    return Check(
        theory=theory,
        estimate=estimate,
        lower=lower,
        upper=upper,
        agrees=agrees,
        relative_error=error,
    )


def allowing(found: Check, ends: tuple[float, float]) -> Check:
    """The check of a figure that is itself known only to lie between `ends`, at 95%.

    The two errors are independent, so on each side they add in quadrature.
    """
    if found.estimate is None or found.lower is None or found.upper is None:
        return found
    down, up = (abs(end - found.theory) * Z / Z_95 for end in ends)
    lower = found.estimate - math.hypot(found.estimate - found.lower, up)
    upper = found.estimate + math.hypot(found.upper - found.estimate, down)
    return check(found.theory, found.estimate, (lower, upper))


def skewness_and_kurtosis(samples: Floats) -> tuple[float, float]:
    """The sample's skewness and excess kurtosis."""
    scaled = (samples - samples.mean()) / (samples.std() or 1)
    return float(np.mean(scaled**3)), float(np.mean(scaled**4) - 3)


def mean_interval(samples: Floats, skew: float, allowance: float) -> tuple[float, float] | None:
    """For the mean of independent samples, of which theory expects this `skew`.

    With n samples of standard deviation s and skewness g (the larger of theory's and their own),

        half-width = _SAFETY (Z + (2 Z^2 + 1) g / (6 sqrt(n)) + Z^3 / (4 n)) s / sqrt(n) + allowance

    The second term is the Cornish-Fisher correction of a studentised mean, applied to both sides.
    The third is the leading term of Student's quantile less the normal one.
    """
    count = len(samples)
    skew_of_mean = max(abs(skew), abs(skewness_and_kurtosis(samples)[0])) / math.sqrt(count)
    if count < _MIN_SAMPLES or skew_of_mean > _MAX_SKEW_OF_MEAN:
        return None
    quantile = _SAFETY * (Z + (2 * Z * Z + 1) * skew_of_mean / 6 + Z**3 / (4 * count))
    half = quantile * float(samples.std(ddof=1)) / math.sqrt(count) + allowance
    return float(samples.mean()) - half, float(samples.mean()) + half


def log_variance_half_width(count: float, kurtosis: float) -> float:
    """The half-width of a variance's interval, in logarithms.

    By the delta method, the log of the variance of n samples with excess kurtosis k has standard
    error e = sqrt((2 + k) / n). The factor 1 + 2 e is a heuristic for the skew of that log.
    """
    error = math.sqrt((2 + kurtosis) / count)
    return _SAFETY * Z * error * (1 + 2 * error)


def variance_interval(
    samples: Floats, estimate: float, kurtosis: float, allowance: float
) -> tuple[float, float] | None:
    """For a multiple `estimate` of the samples' variance, with a relative allowance `allowance`."""
    kurtosis = max(kurtosis, skewness_and_kurtosis(samples)[1], 0)
    if len(samples) < _MIN_SAMPLES * (1 + kurtosis / 2):
        return None
    half = log_variance_half_width(len(samples), kurtosis) + allowance
    return estimate * math.exp(-half), estimate * math.exp(half)


def coverage_interval(hits: int, runs: int, allowance: float) -> tuple[float, float]:
    """The Clopper-Pearson (exact binomial) interval, widened by `allowance` on each side."""
    from scipy.special import betaincinv

    lower = betaincinv(hits, runs - hits + 1, ALPHA / 2) if hits else 0
    upper = betaincinv(hits + 1, runs - hits, 1 - ALPHA / 2) if hits < runs else 1
    return max(float(lower) - allowance, 0), min(float(upper) + allowance, 1)
