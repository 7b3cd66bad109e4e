"""Output as its measure needs it: a condition applied, or each customer counted once."""

from dataclasses import dataclass, replace

import numpy as np

from planner.analysis.names import is_of_a_customer, usual_name, value_of
from planner.analysis.questions import Question
from planner.analysis.request import OutputRequest
from planner.errors import InvalidInput
from planner.estimation.request import Method, Output
from planner.estimation.series import Series
from planner.expressions import Expression, evaluate
from planner.study.measures import PerCustomer, Quantile
from planner.support.doors import option
from planner.support.wording import listing, number, shown


@dataclass(frozen=True)
class Prepared:
    """What to estimate from, with `sentences` and `warnings` on what was done to it.

    `skipped` is how many customers of a run were already left out as its warm-up.
    """

    request: OutputRequest
    output: Output
    label: str | None = None
    sentences: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    skipped: float = 0.0

    def changed(self, **fields: object) -> "Prepared":
        """The same, with these fields of its request changed."""
        return replace(self, request=self.request.model_copy(update=fields))


def prepare(request: OutputRequest, output: Output, question: Question) -> Prepared:
    """The question's columns, turned into its measure unless they hold that already."""
    found, measure = Prepared(request, _only(output, question.columns)), question.measure
    if not question.has_function:
        found = found.changed(function=None)
    if question.is_left_over:
        warning = "This is the column's plain mean, since what was asked for does not read it."
        found = replace(found, warnings=(warning,))
    if request.batched:
        return found
    value = _with_constants(request, value_of(measure))
    if output.is_row_a_run and (request.model is not None or _holds_shares(found, question)):
        return _of_each_run(found, question, value)
    reads = _reads(found, question, value)
    is_quantile = isinstance(measure, Quantile) or request.method.name == "quantile"
    if is_of_customers(request, question):
        # Equally spaced values may be each period's mean, and equal weights do no harm.
        if output.is_path and (is_quantile or reads or not _are_equally_spaced(output)):
            found = _counted_once(found)
    elif output.is_path:
        found = _weighted_by_time(found, is_quantile)
    if reads:
        assert value is not None
        found = _applied(found, value, reads)
    return _for_quantile(found, measure) if isinstance(measure, Quantile) else found


def is_of_customers(request: OutputRequest, question: Question) -> bool:
    """Whether the measure is an average, or a percentile, over customers."""
    if request.model is not None and request.model.class_names() is None:
        return False
    value = value_of(question.measure)
    if value is None:
        return False
    named = {*(request.model.customer_measures() if request.model else ())}
    is_own = any(is_of_a_customer(name) or name in named for name in value.names)
    if request.model is None:
        is_own = is_own or any(is_of_a_customer(usual_name(name) or "") for name in value.names)
    return is_own or isinstance(question.measure, PerCustomer)


def _only(output: Output, names: tuple[str, ...]) -> Output:
    if names == output.names:
        return output
    rows = [output.names.index(name) for name in names]
    runs = tuple(replace(run, values=run.values[rows]) for run in output.runs)
    return output._replace(names=names, runs=runs)


def _with_constants(request: OutputRequest, value: Expression | None) -> Expression | None:
    if value is None or request.model is None:
        return value
    return value.substitute({k: v for k, v in request.model.definitions().items() if not v.names})


def _reads(found: Prepared, question: Question, value: Expression | None) -> dict[str, str]:
    """The column for each name in the measure; empty if the output holds the measure itself."""
    output, measure, model = found.output, question.measure, found.request.model
    reads = {name: column for name, column in (question.reads or {}).items() if name}
    is_own_column = question.reads is not None and not reads
    if measure is None or is_own_column or (question.has_function and len(output.names) > 1):
        return {}
    is_exact = value is not None and bool(value.names) and value.names <= set(output.names)
    if value is not None and is_exact and value.op != "name":
        return {name: name for name in sorted(value.names)}
    if value is None or not value.is_condition:
        is_known = (
            reads or isinstance(measure, Quantile) or is_of_customers(found.request, question)
        )
        if model is None and not is_known:
            raise _needs_model(output)
        return reads if value is not None and value.op != "name" else {}
    of_customers = is_of_customers(found.request, question)
    if model is None and not (reads or of_customers):
        raise _needs_model(output)
    # A customer meets a condition or does not. Any other row may hold the share for a period.
    may_be_shares = not reads and (output.is_path or not of_customers)
    if all(_are_shares(run, whole=not may_be_shares) for run in output.runs):
        return {}
    if not reads and (len(value.names) != 1 or len(output.names) > 1):
        raise InvalidInput(
            f"{value.text!r} needs a column for each of {listing(sorted(value.names))}, and the "
            f"output has {listing(output.names)}. Name the columns so, or give one column of ones "
            "and zeros.",
            "measure",
        )
    return reads or dict.fromkeys(value.names, output.names[0])


def _needs_model(output: Output) -> InvalidInput:
    return InvalidInput(
        f"without a model, a measure is a condition on the output's columns "
        f"({listing(output.names)}), a service level or a percentile. Give a model too.",
        "model",
    )


def _are_shares(run: Series, whole: bool) -> bool:
    values = run.values[0]
    return bool(np.isin(values, (0, 1)).all() if whole else 0 <= values.min() <= values.max() <= 1)


def _are_equally_spaced(output: Output) -> bool:
    steps = (run.weights[:-1] for run in output.runs if run.count > 2)
    return all(np.ptp(step) <= 1e-6 * step.max() for step in steps)


def _holds_shares(found: Prepared, question: Question) -> bool:
    """Whether a service level is asked of a column of fractions that is not named as times."""
    value = value_of(question.measure)
    is_level = value is not None and value.is_condition and is_of_customers(found.request, question)
    return is_level and not question.reads and _are_shares(found.output.runs[0], whole=False)


def _of_each_run(found: Prepared, question: Question, value: Expression | None) -> Prepared:
    """Each value is a replication's own figure, and no customer's."""
    is_quantile = isinstance(question.measure, Quantile) or found.request.method.name == "quantile"
    if not (is_quantile or (value and value.is_condition)):
        return found
    column = question.columns[0]
    is_raw = bool(question.reads) and "" not in (question.reads or ())
    if (
        is_raw
        or found.request.method.name == "quantile"
        or not (is_quantile or _are_shares(found.output.runs[0], whole=False))
    ):
        raise InvalidInput(
            f"{shown(column)} has one value for each replication, from which a "
            f"{'percentile' if is_quantile else 'share'} within the runs cannot be found. Give a "
            "row for each customer or event, or a column with each replication's own figure.",
            "measure",
        )
    what = "percentile" if is_quantile else "share"
    return replace(found, sentences=(f"Each value was taken as its replication's own {what}.",))


def _counted_once(found: Prepared) -> Prepared:
    """Times only put customers in order, and say which of them are in the warm-up."""
    warmup, runs, sentences = found.request.warmup, found.output.runs, found.sentences
    cuts = [0] * len(runs)
    if warmup and not isinstance(warmup, str):
        edges = [run.edges for run in runs if run.edges is not None]
        cuts = [int(np.searchsorted(times[:-1], times[0] + warmup)) for times in edges]
        if any(cut == run.count for cut, run in zip(cuts, runs, strict=True)):
            raise InvalidInput(f"got {number(warmup)}, but no customer comes so late.", "warmup")
        words = found.request.time_unit or "time units"
        sentences += (f"Those of the first {number(warmup)} {words} were left out as warm-up.",)
        found = found.changed(warmup=0)
    runs = tuple(Series(run.values[:, cut:]) for cut, run in zip(cuts, runs, strict=True))
    return replace(
        found,
        output=found.output._replace(runs=runs),
        sentences=("Each customer counts once, whatever the times.", *sentences),
        skipped=float(np.ceil(np.mean(cuts))),
    )


def _weighted_by_time(found: Prepared, is_quantile: bool) -> Prepared:
    output = found.output
    doubted = [
        f"Each value of {shown(name)} was weighted by how long it held. For an average over "
        f"customers, give {option('time_column', 'none')} instead."
        for name, values in zip(output.names, output.runs[0].values, strict=True)
        if (is_of_a_customer(usual_name(name) or "") or name.lower() == "service_time")
        and (values[:1000] % 1).any()
    ]
    sentences = ("Each value counts by how long it held.",) * is_quantile
    return replace(found, sentences=sentences, warnings=(*found.warnings, *doubted))


def _applied(found: Prepared, value: Expression, reads: dict[str, str]) -> Prepared:
    output = found.output
    rows = {name: output.names.index(column) for name, column in reads.items()}
    runs = tuple(
        run.with_values(evaluate(value, {name: run.values[row] for name, row in rows.items()}))
        for run in output.runs
    )
    if not all(np.isfinite(run.values).all() for run in runs):
        raise InvalidInput(f"{shown(value.text)} is undefined for some of the values.", "measure")
    renamed = "".join(
        f", with {own!r} as {name}" for name, own in reads.items() if own not in (name, "value")
    )
    whole = "time" if output.is_path else "replications" if output.is_row_a_run else "values"
    sentence = f"That is for {value.text}{renamed}."
    if value.is_condition:
        sentence = f"That is the share of the {whole} for which {value.text} holds{renamed}."
    return replace(
        found.changed(function=None),
        output=output._replace(names=("value",), runs=runs),
        label=value.text,
        sentences=(sentence, *found.sentences),
    )


def _for_quantile(found: Prepared, measure: Quantile) -> Prepared:
    method, is_row_a_run = found.request.method, found.output.is_row_a_run
    if method.name not in ("auto", "quantile", "replications") or method.probability not in (
        None,
        measure.quantile,
    ):
        message = f"the measure is the {measure.quantile:g} quantile. Leave the method out."
        raise InvalidInput(message, "method")
    sentence = "It is the quantile of the replications' values, and not of what is within them."
    found = replace(found, sentences=found.sentences + (sentence,) * is_row_a_run)
    return found.changed(method=Method(name="quantile", probability=measure.quantile))
