"""Whether replications of a steady-state run are long enough, and their warm-up too.

Each run is known by its totals and counts in 32 stretches. Both tests are ours, and their limits
were chosen by simulation of queues.
"""

import math
from typing import NamedTuple

import numpy as np

from planner.estimation.interval import t_quantile
from planner.experiments.running.calls import Outcome
from planner.experiments.simulators.results import BINS
from planner.support.arrays import TINY, Floats

_BATCH = BINS // 4
_MOST_ERRORS = 4.0
_STEADY_GROWTH = 2.4
"""A straight line from 0 makes the second half's mean 3 times the first's. A queue at a load of 1
grows as the square root of time, which makes it 1.83 times."""
_SURE = 0.998


class Course(NamedTuple):
    """A measure's totals and counts, with a row for each replication."""

    totals: Floats
    counts: Floats

    @classmethod
    def of(cls, outcomes: list[Outcome], measure: str) -> "Course":
        """A run with no rows counts for nothing."""
        nothing = ((0.0,) * BINS,) * 2
        both = np.array([outcome.aggregates.get(measure, nothing)[:2] for outcome in outcomes])
        return cls(both[:, 0], both[:, 1])

    def _deviations(self, first: int) -> Floats:
        """From the pooled mean of the stretches from `first` on. Rounding is taken for 0."""
        mean = self.totals[:, first:].sum() / (self.counts[:, first:].sum() + TINY)
        found = self.totals - mean * self.counts
        return np.where(np.abs(found) > 1e-10 * np.abs(self.totals), found, 0.0)

    def memory(self) -> float:
        """The asymptotic variance from batches of a quarter of a run, over that from stretches.

        It is 1 if the stretches are independent, about 2 if a run lasts 25 times as long as the
        measure stays correlated, and 6 or more for a random walk or a trend. The first quarter is
        left out. Each run is taken about its own mean, since it may have drawn its own parameters.
        """
        late = self._deviations(_BATCH)[:, _BATCH:]
        batches = late.reshape(len(late), -1, _BATCH).mean(axis=2)
        within = late.var(axis=1, ddof=1).mean()
        return float(_BATCH * batches.var(axis=1, ddof=1).mean() / (within + TINY))

    def shows_start(self, warmup: int) -> bool:
        """Whether the later half of the warm-up still differs from what is kept.

        So the warm-up is at least twice as long as any effect of the start that can be seen.
        """
        size, deviations = warmup // 2, self._deviations(warmup)
        kept = deviations[:, warmup:].reshape(len(deviations), -1, size).mean(axis=2)
        gaps = deviations[:, size:warmup].mean(axis=1) - kept.mean(axis=1)
        # A few skewed gaps understate their own variance, so the kept stretches vouch for it too.
        variance = max(gaps.var(ddof=1), kept.var(axis=1, ddof=1).mean())
        return bool(abs(gaps.mean()) > _MOST_ERRORS * math.sqrt(variance / len(gaps)))

    def halves(self) -> Floats:
        """Each run's mean over its first half, and over its second."""
        totals, counts = (part.reshape(len(part), 2, -1).sum(axis=2).T for part in self)
        return np.asarray(totals / (counts + TINY))

    def grows_steadily(self) -> bool:
        """Whether every run grows in proportion to time, as an overloaded queue does."""
        early, late = np.abs(self.halves())
        return bool((late > _STEADY_GROWTH * early).all())

    def is_leaving(self, bound: float, direction: int) -> bool:
        """Whether it is clearly beyond the bound in that direction, and still moving away.

        A mean is at least its geometric mean, whose logarithm is far less skewed.
        """
        early, late = self.halves()
        gaps = direction * (late - bound)
        if direction > 0 and bound > 0 and late.min() > 0:
            gaps = np.log(late / bound)
        error = gaps.std(ddof=1) / math.sqrt(len(gaps))
        is_beyond = gaps.mean() > t_quantile(_SURE, len(gaps) - 1) * error
        return bool(is_beyond and direction * (late - early).mean() >= 0)
