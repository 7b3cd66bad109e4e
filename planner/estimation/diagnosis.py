"""Signs that output cannot give a trustworthy interval, whatever the method."""

from collections.abc import Callable, Sequence

import numpy as np

from planner.estimation.automatic import BINS, effective_size, skewness_of_mean
from planner.estimation.batches import overlapping_variance
from planner.estimation.checks import skewness_and_kurtosis
from planner.estimation.interval import t_quantile
from planner.estimation.series import Series
from planner.support.arrays import Floats

# All are heuristics, which trade missed faults against needless warnings.
_MIN_VALUES = 50
_MIN_EFFECTIVE_SIZE = 25
_MIN_EFFECTIVE_SIZE_OF_BURSTS, _MAX_SKEW_WITHOUT_BURSTS = 75, 0.5
_BATCH_COUNTS = (5, 10, 20, 40)
_TREND_BATCHES = 20
_MAX_TREND_STATISTIC = 6
"""For the t statistic of a least-squares slope; high, since the batches may be correlated."""
_MAX_SKEW_OF_MEAN, _MAX_SKEW_OF_INDEPENDENT_MEAN = 0.6, 0.5
_MAX_RUNS_PER_VALUE = 50
"""With far more replications than values in each, rows were probably meant as observations."""
_HALVES_CONFIDENCE = 0.99
_MAX_CORRELATION_STATISTIC = 3
"""For sqrt(n) times the autocorrelation at lag 1, which is standard normal if independent."""


def diagnose(series: Series, check_length: bool = True) -> list[str]:
    """Warnings about one column. Methods with a test of their own turn `check_length` off."""
    if series.count < _MIN_VALUES and check_length:
        return [
            f"The output has {series.count} value(s), too few to trust an interval. Run longer."
        ]
    bins = series.bins(BINS)[0]
    centred = bins - bins.mean()
    if len(bins) < _MIN_VALUES or not centred.any():
        return []
    coarse = series.batch_means(_TREND_BATCHES)[0]
    position = np.arange(_TREND_BATCHES) - (_TREND_BATCHES - 1) / 2
    slope = coarse @ position / (position @ position)
    residual_std = (coarse - coarse.mean() - slope * position).std(ddof=2)
    if abs(slope) * np.sqrt(position @ position) > _MAX_TREND_STATISTIC * residual_std:
        return [
            f"The output keeps {'rising' if slope > 0 else 'falling'}, so it may not be in a "
            "steady state and its mean may mean nothing. Check that the system is stable, "
            "lengthen the warm-up, or run much longer."
        ]
    return _too_short(centred) if check_length else []


def _too_short(centred: Floats) -> list[str]:
    """Output that is skewed and correlated, as a queue's is, needs a larger effective sample size.

    A short run that happens to miss the long bursts understates both its mean and its memory, so
    the runs that pass a low limit are just those whose intervals miss. For the same reason the
    size is taken as the least over several lengths of batch.
    """
    if (size := effective_size(centred)) < _MIN_EFFECTIVE_SIZE:
        return [
            f"The run is too short for its memory: it is worth only about {size:.0f} independent "
            "observations, so the interval is unreliable. Run at least ten times as long."
        ]
    if abs(skewness_of_mean(centred)) > _MAX_SKEW_OF_MEAN:
        return ["A few rare episodes drive the mean, so the interval is rough. Run longer."]
    if abs(skewness_and_kurtosis(centred)[0]) > _MAX_SKEW_WITHOUT_BURSTS and are_correlated(
        centred
    ):
        errors = (overlapping_variance(centred, len(centred) // k)[0] for k in _BATCH_COUNTS)
        if (size := np.mean(centred**2) / max(errors)) < _MIN_EFFECTIVE_SIZE_OF_BURSTS:
            return [
                f"The output comes in bursts, and is worth only about {size:.0f} independent "
                "observations. So short a run can miss the longest bursts, and its interval is "
                "then too narrow. Run at least four times as long."
            ]
    return []


def drifting(runs: Sequence[Series], column: Callable[[Series], Series]) -> list[str]:
    """Warnings about replications: their two halves should agree, and they should be runs."""
    if len(runs) > _MAX_RUNS_PER_VALUE * runs[0].count and runs[0].count > 1:
        return [f"Each row was read as a replication of {runs[0].count} values. Name any columns."]
    if min(run.count for run in runs) < 2:
        return []
    changes = np.array([np.diff(column(run).batch_means(2)[0])[0] for run in runs])
    limit = t_quantile(_HALVES_CONFIDENCE, len(runs) - 1) * changes.std(ddof=1) / np.sqrt(len(runs))
    if abs(changes.mean()) > limit:
        return [
            "The replications' second halves differ from their first, so the start still biases "
            "the mean. Lengthen the warm-up and the runs."
        ]
    return []


def are_correlated(values: Floats) -> bool:
    """Whether neighbouring values are clearly more alike than independent ones would be."""
    scaled = (values - values.mean()) / (values.std() or 1)
    return bool(scaled[1:] @ scaled[:-1] > _MAX_CORRELATION_STATISTIC * np.sqrt(len(values)))


def not_independent(means: Floats) -> list[str]:
    """Warnings about replications' means, which are taken to be independent and theirs normal."""
    if are_correlated(means):
        return [
            "Neighbouring values are correlated, so the interval is too narrow. Replications must "
            "be independent; for the values of one run, use the method `auto`."
        ]
    if abs(skewness_and_kurtosis(means)[0]) > _MAX_SKEW_OF_INDEPENDENT_MEAN * np.sqrt(len(means)):
        return ["A few values drive the mean, so the interval is rough. Replicate more."]
    return []
