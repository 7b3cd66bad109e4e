"""Whether a run is long enough for the interval to cover as often as it should.

Each test gives the length at which its error in coverage falls to about half a percentage point
at 95%, by the Edgeworth expansion of the average. With skewness g and excess kurtosis k, a
two-sided interval covers with probability

    2 Phi(z) - 1 - 2 phi(z) (k (z^3 - 3 z) / 24 + g^2 (z^5 - 10 z^3 + 15 z) / 72)

and a relative error e in the variance changes that by -z phi(z) e. Over a length t, g falls as
1 / sqrt(t), and k and e as 1 / t. The limits below follow from these terms, except for the number
of relaxation times, which is a heuristic.
"""

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from planner.planning.warmup import InitialTransient
from planner.study.rewards import StateQuantile
from planner.support.wording import number

_FEWEST_RELAXATIONS = 10
_VARIANCE_GAP = 0.05
MOST_SKEWNESS = 0.5
_KURTOSIS = 0.5
_FEWEST_SPANS = 12


class ShortRun(NamedTuple):
    """Why the run may be too short, and the length of a replication that would be enough."""

    reason: str
    length: float


def skewness(initial: InitialTransient, total: float) -> float | None:
    """The skewness of the estimate from this much observed time."""
    asymptotic_variance, cumulants = initial.figures.asymptotic_variance, initial.cumulants
    if cumulants is None or not asymptotic_variance:
        return None
    jet = initial.solved.jets[initial.index]
    direction = (
        initial.solved.solution.moments.covariance @ jet.gradient / math.sqrt(asymptotic_variance)
    )
    third = cumulants.third_cumulant + 3 * float(direction @ jet.hessian @ direction)
    return third / math.sqrt(asymptotic_variance) / math.sqrt(total)


def short_run_reasons(
    initial: InitialTransient, length: float, warmup: float, replications: int
) -> list[ShortRun]:
    """The reasons to doubt the normal approximation for this plan."""
    return [d for d in _tests(initial, length, warmup, replications) if d.length > 1.0001 * length]


def _tests(
    initial: InitialTransient, length: float, warmup: float, replications: int
) -> Iterator[ShortRun]:
    cumulants, total = initial.cumulants, length * replications
    if cumulants is None:
        if covariance_lag := initial.figures.correlation_factor:
            reason = (
                f"the run is only {number(length / covariance_lag, 2)} times as long as the "
                "measure stays correlated with its past"
            )
            yield ShortRun(reason, covariance_lag / _VARIANCE_GAP)
        return
    if relaxation := cumulants.relaxation_time:
        reason = (
            f"a run lasts only {number(length / relaxation, 2)} times as long as the system takes "
            "to forget its start"
        )
        yield ShortRun(reason, _FEWEST_RELAXATIONS * relaxation)
    if not (asymptotic_variance := initial.figures.asymptotic_variance):
        return
    yield from _quantile_tests(initial, length, replications)
    remaining_bias = initial.remaining_bias() if warmup else None
    gap = (
        remaining_bias.start_variance(warmup) if remaining_bias else cumulants.start_variance
    ) - 2 * cumulants.covariance_lag
    # Over whole periods a periodic chain's oscillation cancels, which this term does not show.
    gap *= cumulants.period == 1
    size = f"{abs(gap) / length:.0%}" if abs(gap) < length / 2 else "far"
    reason = (
        f"the variance of so short a run's average is {size} {('above' if gap > 0 else 'below')} "
        "its limit for long runs"
    )
    yield ShortRun(reason, abs(gap) / _VARIANCE_GAP)
    skew = skewness(initial, total) or 0.0
    reason = f"the average is skewed (skewness {number(skew, 2)}), as when rare episodes drive it"
    yield ShortRun(reason, length * (skew / MOST_SKEWNESS) * (skew / MOST_SKEWNESS))
    yield ShortRun(
        "a few large events drive the average", cumulants.jump_kurtosis / _KURTOSIS / replications
    )
    spans = _FEWEST_SPANS * cumulants.lattice_span / math.sqrt(asymptotic_variance)
    yield ShortRun("the average can take only a few different values", spans * spans / replications)


def _quantile_tests(
    initial: InitialTransient, length: float, replications: int
) -> Iterator[ShortRun]:
    """A quantile's plan takes the density to be level across the interval."""
    solved, figures = initial.solved, initial.figures
    reward, precision = solved.targets.estimands[initial.index].reward, solved.study.precision
    if reward is None or not isinstance(solved.targets.rewards[reward], StateQuantile):
        return
    law, z, normal = solved.solution.law, precision.z, NormalDist()
    if law is None:
        return
    density, at = np.exp(law.log_density(figures.mean)), law.cdf(figures.mean)
    for _ in range(40):
        width = z * math.sqrt(figures.asymptotic_variance / (length * replications))
        reach = np.abs(law.cdf([figures.mean - width, figures.mean + width]) - at) / (
            width * density
        )
        if abs(sum(normal.cdf(z * side) for side in reach) - 1 - precision.confidence) < 0.005:
            break
        length *= 2
    yield ShortRun(
        "the distribution is far from level across the interval, with some values in it much "
        "likelier than others",
        length,
    )
