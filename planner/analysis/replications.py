"""Tests of replications against a model, where each gives one independent figure.

Such a figure can be off by more than chance with no fault in the simulator: by the start of runs of
unknown length, by averaging each run's own ratio, or by how the customers who are still there at
the end are counted. A gap that these can explain is neither agreement nor disagreement.
"""

import math
from contextlib import suppress
from dataclasses import replace

from planner.analysis.names import value_of
from planner.analysis.outcome import (
    BIAS_MARGIN,
    MAX_SKEW_FOR_MEAN,
    ROUNDING,
    Outcome,
    around,
    standard_errors,
)
from planner.asymptotics.solve import solve_study
from planner.errors import PlannerError
from planner.estimation import checks
from planner.estimation.checks import ALPHA, Check, Z, allowing, check
from planner.estimation.interval import t_quantile
from planner.estimation.request import Output
from planner.estimation.result import Estimate
from planner.planning.normality import skewness
from planner.planning.warmup import InitialTransient
from planner.support.arrays import Floats
from planner.support.doors import option
from planner.support.wording import number

# Heuristics.
_FEWEST = 5
"""With fewer replications, nearly any model would pass."""
_MOST_COUNT_RATIO = 2
_END_MARGIN = 2
"""Another rule for the share c of customers who are there at the end moves a mean time by less than
this many times c of itself, and its standard deviation by less than twice that."""
_VARIANCE_ALLOWANCE = 0.1
"""For what the delta method leaves out of the variance of a pooled ratio."""
_TOO_FEW = "there are too few replications to tell"


def against_steady_state(found: Estimate, initial: InitialTransient) -> Outcome:
    """Student's test, with the Cornish-Fisher correction of a studentised mean.

    The runs' length is not known. Their variance v puts it at about (asymptotic variance) / v, from
    which follow their skewness, and their bias if they had no warm-up. Few runs pass nearly any
    test, so they agree only if they are also near the model.
    """
    theory, count = initial.figures, found.replications
    variance = found.asymptotic_variance or 0.0
    if not (variance and theory.asymptotic_variance):
        return Outcome(check(theory.mean, found.mean, None), obstacle="the output does not vary")
    in_theory = skewness(initial, count * theory.asymptotic_variance / variance)
    skew, gap = _skewness(found, in_theory), found.mean - theory.mean
    # Runs that miss the long tail have a small variance too, so the correction is on that side.
    is_short_of_tail = gap * (in_theory or _own_skewness(found)) <= 0
    quantile = t_quantile(1 - ALPHA, count - 1) + is_short_of_tail * skew * (2 * Z * Z + 1) / 6
    standard_error = math.sqrt(variance / count)
    mean = _mean_check(found, initial, quantile * standard_error)
    is_near = _mean_check(found, initial, Z * standard_error).agrees and skew < MAX_SKEW_FOR_MEAN
    shortest = theory.asymptotic_variance / (found.variance_upper or variance)
    bias = BIAS_MARGIN * (theory.asymptotic_bias or 0.0) / shortest
    advice = (
        f"Give the runs a warm-up, or if they have a fixed length give it as {option('horizon')}"
    )
    if _is_explained(mean, min(bias, 0), max(bias, 0)):
        obstacle = f"the gap may come from the runs' start. {advice}"
        return Outcome(_undecided(mean), obstacle=obstacle)
    is_pulled = bias * gap > 0
    cause = f" Runs that are very short would be off in that direction too. {advice}."
    return Outcome(
        mean, None, None if is_near and count >= _FEWEST else _TOO_FEW, cause * is_pulled
    )


def against_horizon(
    found: Estimate, initial: InitialTransient, output: Output, of_customers: bool
) -> Outcome:
    """The model's figures are those of one replication, so they give the standard error.

    The output's own is taken if it is larger, as it rightly is for a level that was only sampled.
    """
    theory, horizon, count = initial.figures, initial.figures.horizon, found.replications
    assert horizon is not None
    expected = theory.asymptotic_variance / horizon
    seen = (found.asymptotic_variance or 0.0) * count / found.length if count > 1 else 0.0
    skew = _skewness(found, skewness(initial, horizon * count))
    half_width = standard_errors(skew) * math.sqrt(max(expected, seen) / count)
    half_width += abs(initial.curvature_bias) / (horizon * count)
    mean = _mean_check(found, initial, half_width if skew < MAX_SKEW_FOR_MEAN else None)
    obstacle = _TOO_FEW if count < _FEWEST or mean.agrees is None else None
    variance, is_own_ratio = None, output.is_row_a_run and not initial.solved.is_linear(0)
    is_sampled = not (output.is_path or output.is_row_a_run or of_customers)
    if count > 1 and not (is_own_ratio or is_sampled):
        variance = _variance_check(found, initial, skew * math.sqrt(count))
    if of_customers and not (output.is_path or output.is_row_a_run) and theory.customer_rate:
        due, given = theory.customer_rate * horizon, found.length / count
        if abs(math.log(given / due)) > math.log(_MOST_COUNT_RATIO) + Z / math.sqrt(due * count):
            obstacle = (
                f"a replication has {number(given, 3)} values, where the model has about "
                f"{number(due, 3)} customers within its horizon"
            )
            return Outcome(_undecided(mean), obstacle=obstacle)
    outcome = Outcome(mean, variance, obstacle)
    if is_sampled and theory.unit == "time":
        outcome = outcome._replace(
            warnings=(
                "The model's figure is an average over time, and these values have no times.",
            )
        )
    if outcome.verdict != "disagrees":
        return outcome
    return _allowing_for_rules(outcome, initial, of_customers, is_own_ratio)


def _allowing_for_rules(
    outcome: Outcome, initial: InitialTransient, of_customers: bool, is_own_ratio: bool
) -> Outcome:
    """Withdraw a disagreement that another way of counting customers can explain."""
    theory, mean, variance = initial.figures, outcome.mean, outcome.variance
    assert theory.horizon is not None
    reach = _END_MARGIN * _share_at_the_end(initial) if of_customers else 0.0
    value = value_of(initial.solved.study.measure)
    is_share = 0 <= theory.mean <= 1 and value is not None and value.is_condition
    slack = reach * (math.sqrt(theory.mean * (1 - theory.mean)) if is_share else abs(theory.mean))
    causes = ["how the customers who are still there at the end are counted"] * bool(reach)
    if is_own_ratio:
        # A percentile has no curvature to go by, and each run's own is biased much as a ratio is.
        spread = theory.asymptotic_variance / abs(theory.mean or 1)
        slack += BIAS_MARGIN * (abs(initial.curvature_bias) or spread) / theory.horizon
        causes.append("averaging each replication's own figure, where the model pools them")
    if not (mean.agrees is not False or _is_explained(mean, -slack, slack)):
        return outcome
    if variance and variance.agrees is False:
        factor = (1 + 2 * reach) ** 2
        if not _is_explained(
            variance, variance.theory * (1 / factor - 1), variance.theory * (factor - 1)
        ):
            return outcome._replace(mean=_undecided(mean))
    obstacle = f"the gap may come from {', or from '.join(causes)}"
    return outcome._replace(
        mean=_undecided(mean), variance=variance and _undecided(variance), obstacle=obstacle
    )


def _share_at_the_end(initial: InitialTransient) -> float:
    """By Little's law, about the mean stay over the horizon."""
    study = initial.solved.study
    assert study.horizon is not None
    with suppress(PlannerError):
        return solve_study(study.replace(measure="sojourn_time")).each[0].mean / study.horizon
    return 0.0


def _means(found: Estimate) -> Floats | None:
    return found._trace.means if found._trace else None


def _own_skewness(found: Estimate) -> float:
    means = _means(found)
    return 0 if means is None else checks.skewness_and_kurtosis(means)[0] / math.sqrt(len(means))


def _skewness(found: Estimate, in_theory: float | None) -> float:
    """The size of the mean's: the larger of the model's and the replications' own."""
    return max(abs(_own_skewness(found)), abs(in_theory or 0))


def _mean_check(found: Estimate, initial: InitialTransient, half_width: float | None) -> Check:
    theory = initial.figures
    error = max(ROUNDING, initial.solved.mean_error(0) * theory.exact) * abs(theory.mean)
    limits = None if half_width is None else around(found.mean, half_width + error)
    mean = check(theory.mean, found.mean, limits)
    return allowing(mean, theory.sampling_error.mean_range) if theory.sampling_error else mean


def _variance_check(found: Estimate, initial: InitialTransient, skew: float) -> Check:
    """In the output's own unit. `skew` is that of one replication."""
    theory, means, seen = initial.figures, _means(found), found.asymptotic_variance or 0.0
    assert means is not None
    assert theory.horizon is not None
    scale = found.length / found.replications / theory.horizon
    limits = checks.variance_interval(means, seen, 1.5 * skew**2, _VARIANCE_ALLOWANCE)
    variance = check(theory.asymptotic_variance * scale, seen, limits)
    if sampling := theory.sampling_error:
        low, high = sampling.asymptotic_variance_range
        return allowing(variance, (low * scale, high * scale))
    return variance


def _is_explained(failed: Check, low: float, high: float) -> bool:
    """Whether a check that fails would pass, were the theory moved by something in this range."""
    if failed.agrees is not False or failed.lower is None or failed.upper is None:
        return False
    return failed.theory + low <= failed.upper and failed.lower <= failed.theory + high


def _undecided(found: Check) -> Check:
    """A check that failed, without its verdict."""
    return replace(found, lower=None, upper=None, agrees=None) if found.agrees is False else found
