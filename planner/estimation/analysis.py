"""Output analysis from end to end: warm-up, interval, warnings, and how much longer to run."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planner.errors import InvalidInput
from planner.estimation import warmup as warmups
from planner.estimation.automatic import BINS, SKEW_MARGIN, skewness_of_mean
from planner.estimation.diagnosis import diagnose, drifting, not_independent
from planner.estimation.further import further_work
from planner.estimation.interval import Interval, bound_on_unseen, variance_bounds
from planner.estimation.methods import RunAnalysis, Target, across_replications
from planner.estimation.quantiles import quantile_interval
from planner.estimation.replications import replication_means
from planner.estimation.request import CYCLE_METHODS, AnalysisRequest, Method, Output
from planner.estimation.result import Estimate, interval_in_words, warmup_in_words
from planner.estimation.series import Series
from planner.estimation.trace import Trace
from planner.expressions import Expression
from planner.support.arrays import TINY, Floats
from planner.support.wording import number, shown

__all__ = ["AnalysisRequest", "Estimate", "estimate", "warmup_of"]

# Heuristics.
_ROUGH_BATCHES = 20
"""For a rough standard error; and the fewest values from which to estimate a skewness."""
_MAX_CURVATURE = 0.5
"""Of the second difference over the first, two standard errors to each side."""
_MAX_LENGTH_RATIO = 1.5
_KINKS = ("min", "max", "abs", "floor", "ceil", "if")
_TRACE_BINS, _MOST_TRACED = 1000, 20


@np.errstate(all="ignore")
def estimate(
    request: AnalysisRequest, output: Output | None = None, advises: bool = True
) -> Estimate:
    """Analyse the request's output, or this `output` in its place.

    If it `advises`, the summary says how much more the precision takes.
    """
    output, method = output or request.output(), request.method
    target, warmup = _target(request, output), warmup_of(request, output)
    kept = output._replace(runs=tuple(run.after(warmup) for run in output.runs))
    target = target.normalised(kept.runs[0])
    if is_quantile := method.name == "quantile":
        target = replace(target, centre=0.0)
    columns = [target.linear(run) for run in kept.runs[:_MOST_TRACED]]
    found, means = _interval(request, kept, target, columns[0])
    spread = float(np.mean([_variance(column) for column in columns]))
    # A quantile that many values share is known exactly, though they vary.
    is_constant = not found.variance and not (is_quantile and spread)
    warnings = [
        *found.warnings,
        *_curvature(kept, target),
        *_doubts(request, kept, target, columns[0], means),
    ]
    scale, confidence = target.scale, request.level
    mean, lower, upper = (target.centre + scale * x for x in found[:3])
    half_width = scale * max(found.upper - found.mean, found.mean - found.lower)
    if is_constant and mean in (0, 1) and not output.is_path:
        lower, upper, half_width = bound_on_unseen(mean, found.length, confidence)
    warnings += [_of_constant(is_replicated=means is not None)] * is_constant
    warnings += _of_wasted_warmup(output, warmup)
    warnings = warnings or _of_negative_end(kept, mean, lower)
    variance, variance_lower, variance_upper = _variances(found, scale, confidence)
    of_mean = not (is_quantile or method.takes_pairs)
    name = request.function.text if request.function else output.names[0]
    result = Estimate(
        summary="",
        warnings=(*request.notes, *warnings),
        mean=mean,
        lower=lower,
        upper=upper,
        half_width=half_width,
        confidence=confidence,
        column=None if name == "value" or method.takes_pairs else name,
        variance=spread * scale * scale if of_mean and variance and not request.batched else None,
        asymptotic_variance=variance,
        variance_lower=variance_lower,
        variance_upper=variance_upper,
        degrees_of_freedom=float(found.degrees_of_freedom),
        warmup=warmup + found.skipped,
        length=found.length,
        replications=kept.replications,
        cycles=found.cycles,
        unit="time" if output.is_path else "observations",
        further_length=None,
        method=found.method,
        time_unit=request.time_unit,
        statistic="quantile" if is_quantile else "mean",
        horizon=request.horizon,
        _trace=_trace(name, output, target, kept.runs[0] if of_mean else None, means),
    )
    standard_error = scale * math.sqrt(found.variance / found.length)
    further = further_work(result, standard_error, request.precision)
    summary = interval_in_words(result, request, is_constant) + warmup_in_words(result, warmup)
    return replace(
        result,
        summary=summary + further.sentence * advises,
        further_length=further.length,
        further_replications=further.replications,
    )


def _of_wasted_warmup(output: Output, warmup: float) -> list[str]:
    if not (output.is_row_a_run and warmup):
        return []
    return [f"The warm-up left out {number(warmup)} whole replications, to no purpose."]


def _of_negative_end(kept: Output, mean: float, lower: float) -> list[str]:
    if not (lower < 0 < mean and all(run.values.min() >= 0 for run in kept.runs)):
        return []
    return ["The interval reaches below 0 though no value does, so it is rough. Simulate more."]


def _of_constant(is_replicated: bool) -> str:
    seeds = " Otherwise check that the replications have different seeds." * is_replicated
    return (
        "The output does not vary, so its mean may be wrong. If you are counting something rare, "
        f"run until it has happened many times.{seeds}"
    )


def warmup_of(request: AnalysisRequest, output: Output) -> float:
    """The warm-up that was given, or the one that its rule chooses."""
    rule = request.warmup
    if rule is None:
        rule = 0 if request.horizon or request.method.name in CYCLE_METHODS else "auto"
    if not isinstance(rule, str):
        return float(rule)
    if output.is_row_a_run:
        return 0.0  # Independent runs have no beginning to cut.
    path = _average(output.runs, _target(request, output).normalised(output.runs[0]))
    stride = min(run.length for run in output.runs) / path.length
    cut = (warmups.mser5 if rule == "mser5" else warmups.guarded_mser)(path) * stride
    return cut if output.is_path else float(np.ceil(cut))


def _interval(
    request: AnalysisRequest, output: Output, target: Target, first: Series
) -> tuple[Interval, Floats | None]:
    """In the target's units, as the `first` run is. With replications, the figure of each too."""
    method, confidence = request.method, request.level
    is_replicated = output.separate or output.is_row_a_run
    if first.count < 2 and not (output.is_path or is_replicated):
        raise InvalidInput("one value is left after any warm-up; an interval needs many.", "values")
    if method.name == "quantile":
        assert method.probability is not None
        column = output._replace(runs=(first, *map(target.linear, output.runs[1:])))
        return quantile_interval(column, method.probability, confidence)
    if not is_replicated:
        return _one_run(RunAnalysis(output.runs[0], first, target, method, confidence)), None
    if method.name not in ("auto", "replications"):
        raise InvalidInput(
            f"{method.name} works on one run. Leave the method out to compare the replications' "
            "means, or analyse each apart.",
            "method",
        )
    rows = replication_means(output, pooled=request.horizon is not None)
    length = sum(run.length for run in output.runs)
    found = across_replications(rows, target, length, method, confidence)
    return found, target.linear(Series(rows)).values[0]


def _one_run(analysis: RunAnalysis) -> Interval:
    method, column = analysis.method, analysis.column
    if not np.ptp(column.values) and method.name in ("spectral", "autoregressive"):
        return replace(analysis, method=Method()).interval()
    found = analysis.interval()
    if not found.skewness and method.name not in CYCLE_METHODS and column.count > _ROUGH_BATCHES:
        bins = column.bins(BINS)[0]
        found = found._replace(skewness=SKEW_MARGIN * skewness_of_mean(bins - bins.mean()))
    return found


def _doubts(
    request: AnalysisRequest, output: Output, target: Target, first: Series, means: Floats | None
) -> list[str]:
    """Signs that the output is not what its method takes it to be."""
    method, runs = request.method, output.runs
    if means is None:
        if request.horizon:
            return [
                "The output is one replication of a terminating study, so its interval does not "
                "show how replications differ. Run several."
            ]
        return [] if method.takes_pairs else diagnose(first, method.name not in CYCLE_METHODS)
    found = not_independent(means)
    if request.horizon or output.is_row_a_run:
        return found
    lengths = [run.length for run in runs]
    if max(lengths) > _MAX_LENGTH_RATIO * min(lengths) and method.name != "quantile":
        found.append("The replications differ in length, but count equally.")
    unsettled = diagnose(_average(runs, target), check_length=False)
    return (unsettled or drifting(runs, target.linear)) + found


def _variances(found: Interval, scale: float, confidence: float) -> list[float | None]:
    """The asymptotic variance and its bounds in the output's units, if floats can hold them."""
    scaled = [v * scale * scale for v in (found.variance, *variance_bounds(found, confidence))]
    return [None] * 3 if found.variance and not 1e-300 < scaled[0] < math.inf else [*scaled]


def _variance(column: Series) -> float:
    """Of a normalised column, whose mean is no larger than its range."""
    values = column.values[0]
    weighted = values if column.edges is None else values * column.weights
    return max(float(weighted @ values / column.length - column.means()[0] ** 2), 0.0)


def _trace(
    name: str, output: Output, target: Target, kept: Series | None, means: Floats | None
) -> Trace:
    runs = output.runs
    span = min(run.length for run in runs)

    def binned(run: Series) -> Floats:
        return np.asarray(target.restored(Series(run.bins(_TRACE_BINS))).values[0])

    average = target.centre + target.scale * _average(runs, target).values[0] if runs[1:] else None
    first = binned(runs[0])
    first = first[: max(round(len(first) * span / runs[0].length), 1)]
    means = None if means is None else target.centre + target.scale * means
    return Trace(name, span, first, average, None if kept is None else binned(kept), means)


def _target(request: AnalysisRequest, output: Output) -> Target:
    method, names = request.method, output.names
    if method.takes_pairs and len(names) == 2:
        if request.function is not None:
            raise InvalidInput("cycles given as pairs estimate total over length.", "function")
        return Target(names, Expression("/", tuple(Expression("name", name=n) for n in names)))
    if request.function is None:
        return Target(names, Expression("name", name=names[0]))
    request.function.require_names(names, "function")
    if method.name == "quantile" and request.function.op != "name":
        raise InvalidInput("a quantile is of one column. Give its name.", "function")
    return Target(names, request.function)


def _average(runs: Sequence[Series], target: Target) -> Series:
    """The mean path across replications, as far as they all reach."""
    if len(runs) == 1:
        return target.linear(runs[0])
    shortest, count = min(run.length for run in runs), min(BINS, *(run.count for run in runs))
    parts = [
        run.batch_means(max(count, round(count * run.length / shortest)))[:, :count] for run in runs
    ]
    return target.linear(Series(np.mean(parts, axis=0)))


def _curvature(output: Output, target: Target) -> list[str]:
    """A warning if the function bends sharply within the uncertainty of its arguments."""
    first = output.runs[0]
    has_kink = any(node.is_condition or node.op in _KINKS for node in target.function.walk())
    if has_kink and len(target.function.names) == 1:
        return [
            f"A function is applied to the columns' means, and not to each row. For the mean of "
            f"{shown(target.function.text)} over the rows, give it as the measure instead."
        ]
    if target.function.op == "name" or (not output.separate and first.count < 2):
        return []
    parts = replication_means(output, False) if output.separate else first.bins(_ROUGH_BATCHES)
    means, sizes = parts.mean(axis=1), np.abs(parts).max(axis=1) + TINY
    steps = 2 * sizes * (parts / sizes[:, None]).std(axis=1, ddof=1) / math.sqrt(parts.shape[1])
    here = target(means)
    above, below = (target(means[:, None] + side * np.diag(steps)) - here for side in (1, -1))
    if np.abs(above + below).max() <= _MAX_CURVATURE * np.abs(above - below).max():
        return []
    return [
        "The function is far from linear within the noise of its arguments (is a denominator near "
        "0?), so the interval is unreliable. Run longer."
    ]
