"""Independent replications, with the delta method and its bias correction (Henderson, 2000)."""

import numpy as np

from planner.errors import InvalidInput
from planner.estimation.interval import Interval, symmetric, t_quantile
from planner.estimation.request import Output
from planner.expressions import Jet
from planner.support.arrays import Floats


def replication_means(output: Output, pooled: bool) -> Floats:
    """Each column's mean in each replication: a row a column.

    If `pooled`, they average to the mean m of all the values together. That is a ratio estimator,
    and by the delta method a run of length L and mean x counts as m + (x - m) L / mean(L).
    """
    if output.is_row_a_run:
        return output.runs[0].values
    rows = np.column_stack([run.means() for run in output.runs])
    if not pooled:
        return rows
    lengths = np.array([run.length for run in output.runs])
    overall = (rows @ lengths / lengths.sum())[:, None]
    return np.asarray(overall + (rows - overall) * (lengths / lengths.mean()))


def independent_mean(values: Floats, length: float, confidence: float) -> Interval:
    """Student's interval."""
    plain = Jet(float(values.mean()), np.ones(1), np.zeros((1, 1)))
    return independent(values[None, :], plain, length, False, confidence)


def independent(
    rows: Floats, jet: Jet, length: float, correct: bool, confidence: float
) -> Interval:
    """For a function, expanded in `jet`, of the means of `rows`: one column a replication.

    With n replications of sample covariance C, and the function's gradient d and Hessian H,

        estimate = g(means) - trace(H C) / (2 n)     the last term only if `correct`
        interval = estimate +- t_{n-1} sqrt(d' C d / n)

    These are Henderson's Theorems 4 and 5, with Student's quantile for the normal one.
    """
    count = rows.shape[1]
    if count < 2:
        raise InvalidInput("got one replication, but an interval needs two or more.", "values")
    covariance = np.atleast_2d(np.cov(rows))
    mean = float(jet.value - correct * np.sum(jet.hessian * covariance) / (2 * count))
    variance = max(float(jet.gradient @ covariance @ jet.gradient), 0) * length / count
    quantile = t_quantile(confidence, count - 1)
    return symmetric(
        mean, variance, count - 1, length, quantile, f"{count:,} independent replications"
    )
