"""Intervals and tests for replications that are looked at again and again until they suffice."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from planner.estimation.checks import skewness_and_kurtosis
from planner.estimation.interval import t_quantile
from planner.support.arrays import Floats

_PRIOR_PRECISION = 2.0
"""The mixture's c^2. The sequence is then nearest to a fixed test at some 20 to 100 runs."""
# Heuristic multiples of the Cornish-Fisher term, chosen by simulation. Samples that have missed a
# long tail understate their skewness, and those are the ones that would stop too soon.
_LEAN_OF_INTERVAL, _LEAN_OF_TEST = 0.7, 2.2
_SKEW_PER_SPREAD, _MOST_SPREAD = 3, 1.5
"""A lognormal's skewness is at least 3 times its standard deviation over its mean."""


@dataclass(frozen=True, eq=False)
class Sample:
    """One figure from each of two or more independent replications."""

    values: Floats

    @classmethod
    def pooled(cls, totals: Floats, counts: Floats) -> "Sample":
        """For the ratio m of the sums, to which by the delta method each replication contributes
        m + (total - m count) / mean(counts).
        """
        if (counts == counts[0]).all():
            return cls(totals / counts[0])
        mean = totals.sum() / counts.sum()
        return cls(mean + (totals - mean * counts) / counts.mean())

    @property
    def count(self) -> int:
        """How many replications there are."""
        return len(self.values)

    @cached_property
    def mean(self) -> float:
        """Their mean."""
        return float(self.values.mean() if np.ptp(self.values) else self.values[0])

    @cached_property
    def standard_error(self) -> float:
        """Of the mean. It is 0 if the values differ only by rounding."""
        error = float(self.values.std(ddof=1)) / math.sqrt(self.count)
        return error if error > 1e-14 * abs(self.mean) else 0.0

    @cached_property
    def skewness(self) -> float:
        """Of the mean."""
        own = skewness_and_kurtosis(self.values)[0] if self.standard_error else 0.0
        return own / math.sqrt(self.count)

    def interval(self, confidence: float) -> tuple[float, float]:
        """Student's interval, stretched on the side of the long tail."""
        quantile = t_quantile(confidence, self.count - 1)
        return self._leaning(quantile, _LEAN_OF_INTERVAL * self.skewness)

    def sequence(self, alpha: float) -> tuple[float, float]:
        """Bounds, each of which is ever wrong with chance at most `alpha`, however often they are
        looked at. That is exact for normal values, and the stretch for skew is a heuristic.
        """
        return self._leaning(sequence_quantile(self.count, alpha), _LEAN_OF_TEST * self._feared)

    @property
    def _feared(self) -> float:
        """The skewness of the mean, or that of a lognormal with the same spread if that is more.

        Values that cannot fall below 0 have their long tail above, and shares near 1 below.
        """
        if self.skewness < 0 and 0.5 < self.mean < 1:
            return min(self.skewness, -self._of_lognormal(1 - self.mean))
        if self.mean > 0 and (self.skewness > 0 or self.values.min() >= 0):
            implied = self._of_lognormal(self.mean)
            return self.skewness if abs(self.skewness) > implied else implied
        return self.skewness

    def _of_lognormal(self, mean: float) -> float:
        spread = min(self.standard_error / mean, _MOST_SPREAD / math.sqrt(self.count))
        return _SKEW_PER_SPREAD * spread

    def _leaning(self, quantile: float, skewness: float) -> tuple[float, float]:
        """The long side grows by the Cornish-Fisher term |g| (2 q^2 + 1) / 6 standard errors."""
        if not self.standard_error:
            return self.mean, self.mean
        if math.isinf(quantile):
            return -math.inf, math.inf
        near = quantile * self.standard_error
        far = near + abs(skewness) * (2 * quantile**2 + 1) / 6 * self.standard_error
        below, above = (near, far) if skewness > 0 else (far, near)
        return self.mean - below, self.mean + above


def sequence_quantile(count: int, alpha: float) -> float:
    """What stands for Student's quantile in a confidence sequence: the mixture t test.

    For n normal values with sum S and sum of squares V about the true mean, mixing the likelihood
    ratio of the t statistic over effects from N(0, 1 / c^2) gives the martingale

        G = sqrt(c^2 / (n + c^2)) (1 - S^2 / ((n + c^2) V))^(-n / 2)

    (Wang and Ramdas's Gaussian mixture). It is the mean of a martingale for each sign, and the one
    for the other sign than S's is below 1. So by Ville's inequality it ever reaches
    (1 / alpha + 1) / 2 on a given side with chance at most alpha. This solves that for t.
    """
    level, total = (1 / alpha + 1) / 2, count + _PRIOR_PRECISION
    share = -total * math.expm1(-math.log(level * level * total / _PRIOR_PRECISION) / count)
    return math.sqrt(share * (count - 1) / (count - share)) if share < count else math.inf


def kim_nelson_margin(variance: Floats, count: int, alpha: float, indifference: float) -> Floats:
    """How far a design's mean may trail another's before it is dropped: procedure KN++.

    With S^2 the `variance` of their n paired differences, and delta the indifference,

        margin = max(0, h^2 S^2 / (2 delta n) - delta / 2)
        h^2    = (n - 1) ((2 alpha)^(-2 / (n - 1)) - 1)

    A design that is better by delta is then dropped with chance at most alpha. Kim and Nelson prove
    that for normal values when S^2 is kept from the first stage, and as delta falls to 0 when it is
    updated, as here. It holds with common random numbers too.
    """
    squared = (count - 1) * math.expm1(-2 * math.log(2 * alpha) / (count - 1))
    return np.maximum(squared * variance / (2 * indifference * count) - indifference / 2, 0)
