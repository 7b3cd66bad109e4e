"""Which designs are still in the running, when the objective has to be simulated.

Designs are compared in pairs on their common replications. One is beaten when it trails another by
Kim and Nelson's margin, or when a confidence sequence for their difference leaves out 0. The
margin ends every comparison, and the sequence ends a clear one far sooner. They share the error,
and Bonferroni's inequality shares that among the rivals of the true best.

A design that is beaten by one which may yet miss a target only rests, and comes back if that one
does miss.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np

from planner.estimation.stopping import Sample, kim_nelson_margin, sequence_quantile
from planner.support.arrays import Floats

_SHARE_OF_SEQUENCE, _LONG_RACE = 0.1, 500
DEFAULT_INDIFFERENCE = 0.01
"""Of the leader's objective."""
_LEAST_INDIFFERENCE = 0.03
"""Of its standard deviation, for an objective whose mean is near 0."""
_ENOUGH_TO_BE_EQUAL = 100
"""A heuristic. Until then, designs that have shown no variation may differ in something rare."""


class Race:
    """`level` is the number of replications at which the next comparison is made."""

    def __init__(self, count: int, alpha: float, indifference: float | None, level: int) -> None:
        self.alpha, self.indifference = alpha / max(count - 1, 1), indifference
        self.level = level
        self.beaten_by: list[set[int]] = [set() for _ in range(count)]
        self.expected: dict[int, float] = {}
        """The replications at which each design's race will probably end."""

    def running(self, eligible: Collection[int]) -> list[int]:
        """Those that no other eligible design has beaten."""
        return [
            design for design in sorted(eligible) if self.beaten_by[design].isdisjoint(eligible)
        ]

    def compare(self, designs: Sequence[int], samples: Sequence[Sample]) -> None:
        """The samples are of the objective, at `level`, and less is better."""
        count, values = self.level, np.array([sample.values for sample in samples])
        means = np.array([sample.mean for sample in samples])
        leader = int(means.argmin())
        if self.indifference is None:
            spread = _LEAST_INDIFFERENCE * float(values[leader].std())
            scale = abs(means[leader]) or np.abs(means).max()
            self.indifference = float(max(DEFAULT_INDIFFERENCE * scale, spread)) or None
        # Taking out the leader first keeps the digits of differences under common random numbers.
        covariance = np.cov(values - values[leader])
        own = np.diag(covariance)
        variance = np.maximum(own[:, None] + own - 2 * covariance, 0)
        gaps, delta = means[:, None] - means, self.indifference or 1.0
        margins = kim_nelson_margin(variance, count, (1 - _SHARE_OF_SEQUENCE) * self.alpha, delta)
        quantile = min(sequence_quantile(count, _SHARE_OF_SEQUENCE * self.alpha), 1e100)
        limits = np.minimum(margins, quantile * np.sqrt(variance / count))
        order = np.arange(len(designs))
        trails = (gaps > limits) | ((gaps == 0) & (limits == 0) & (order[:, None] > order))
        if count < _ENOUGH_TO_BE_EQUAL:
            is_constant = np.array([not sample.standard_error for sample in samples])
            trails &= ~(is_constant[:, None] & is_constant)
        for loser, winner in zip(*np.nonzero(trails), strict=True):
            self.beaten_by[designs[loser]].add(designs[winner])
        self.expected = dict(zip(designs, self._ends(gaps, variance, delta).tolist(), strict=True))

    def _ends(self, gaps: Floats, variance: Floats, delta: float) -> Floats:
        """When the margin of a long race would fall below each design's gap to some other.

        A gap that is not yet known is taken to be one standard error.
        """
        likely = np.maximum(gaps, np.sqrt(variance / self.level)) + 1e-100
        by_margin = -math.log(2 * self.alpha) * variance / delta / (likely + delta / 2)
        quantile = sequence_quantile(_LONG_RACE, _SHARE_OF_SEQUENCE * self.alpha)
        ends = np.where(
            gaps > 0, np.minimum(by_margin, variance * (quantile / likely) ** 2), np.inf
        )
        soonest = ends.min(axis=1)
        is_known = np.isfinite(soonest)
        return np.asarray(np.where(is_known, soonest, soonest[is_known].max(initial=0)))
