"""Differences between groups of output, such as scenarios.

Where two groups name the same replications, each replication gives one difference, and these get
Student's interval (the paired t interval). That is valid whether or not the scenarios shared their
random numbers, and narrower if they did. Other replications are independent, and get Welch's
interval, with the Welch-Satterthwaite degrees of freedom. If only m of n1 and n2 replications are
shared, with correlation r, Welch's variance v1 + v2 loses 2 m r sqrt(v1 v2 / (n1 n2)).
Where the pairs are closely correlated, the runs with no partner bring back the noise that pairing
removed. So if the pairs alone give a clearly narrower interval, they alone are used.

Each of k differences has the level alpha / k, so that they hold together (Bonferroni's inequality).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from planner.estimation.interval import t_quantile
from planner.support.arrays import TINY, Floats
from planner.support.results import Record

_FEWEST_PAIRS = 5
"""A heuristic: fewer do not show a correlation, and the runs are taken to be independent."""
_CLEARLY_NARROWER = 0.7
"""A heuristic. Always taking the narrower of the two intervals would lower the coverage."""


@dataclass(frozen=True, kw_only=True)
class Difference(Record):
    """One group's mean less that of the first group.

    Attributes
    ----------
    group, baseline : str
        The two groups.
    mean, lower, upper, half_width : float
        The difference, and its interval. All the differences' intervals hold together, at the
        analysis's confidence.
    pairs : int or None
        How many replications the two share, if they were paired.
    unpaired, left_out : int
        Beside those pairs, how many replications with no partner were used, and how many were not.

    Examples
    --------
    >>> import planner
    >>> runs = {"desks": [1, 1, 1, 2, 2, 2], "run": [1, 2, 3] * 2, "wait": [5, 9, 7, 4, 7, 4]}
    >>> found = planner.analyze(runs, columns="wait", replication_column="run", by="desks")
    >>> found.differences[0].mean, found.differences[0].pairs
    (-2.0, 3)
    """

    group: str
    baseline: str
    mean: float
    lower: float
    upper: float
    half_width: float
    pairs: int | None
    unpaired: int = 0
    left_out: int = 0


class Replicated(NamedTuple):
    """A group's name, and the mean and any name of each of its replications."""

    name: str
    means: Floats
    names: tuple[str, ...] | None


def differences_from_first(
    groups: Sequence[Replicated], confidence: float
) -> tuple[Difference, ...]:
    """Each further group less the first."""
    level = 1 - (1 - confidence) / max(len(groups) - 1, 1)
    return tuple(_difference(groups[0], other, level) for other in groups[1:])


def _difference(baseline: Replicated, other: Replicated, confidence: float) -> Difference:
    places = {name: k for k, name in enumerate(baseline.names or ())}
    pairs = [(places[name], k) for k, name in enumerate(other.names or ()) if name in places]
    first, second = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    sizes, count = np.array([len(baseline.means), len(other.means)]), len(pairs)
    alone = int(sizes.sum()) - 2 * count

    def interval(mean: float, variance: float, freedom: float, **counts: Any) -> Difference:
        half = t_quantile(confidence, freedom) * math.sqrt(max(variance, 0))
        return Difference(
            group=other.name,
            baseline=baseline.name,
            mean=float(mean),
            lower=float(mean - half),
            upper=float(mean + half),
            half_width=half,
            **counts,
        )

    mean = other.means.mean() - baseline.means.mean()
    parts = np.array([baseline.means.var(ddof=1), other.means.var(ddof=1)]) / sizes
    if alone and count < _FEWEST_PAIRS:
        shares = parts / (parts.sum() + TINY)
        freedom = 1 / max(float((shares**2 / (sizes - 1)).sum()), 1e-9)
        return interval(mean, parts.sum(), freedom, pairs=None)
    gaps = other.means[second] - baseline.means[first]
    paired = interval(gaps.mean(), gaps.var(ddof=1) / count, count - 1, pairs=count, left_out=alone)
    if not alone:
        return paired
    correlation = np.nan_to_num(np.corrcoef(baseline.means[first], other.means[second]))[0, 1]
    variance = parts.sum() - 2 * count * correlation * math.sqrt(parts.prod() / sizes.prod())
    whole = interval(mean, variance, count - 1, pairs=count, unpaired=alone)
    return paired if paired.half_width < _CLEARLY_NARROWER * whole.half_width else whole
