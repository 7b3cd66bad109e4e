"""Which figures an output is asked for, and the columns that each is estimated from."""

from collections.abc import Sequence
from typing import NamedTuple

from planner.analysis.names import (
    columns_read,
    in_models_names,
    is_named_as_average,
    measure_named,
    value_of,
)
from planner.analysis.request import JOINT_METHODS, OutputRequest
from planner.errors import InvalidInput, within
from planner.models.explicit import ExplicitChain
from planner.study.measures import MeasureValue, Quantile, to_measure
from planner.study.study import by_name
from planner.support.doors import option
from planner.support.wording import listing, shown

MAX_COLUMNS = 200


class Question(NamedTuple):
    """One figure. `reads` gives the column for each name in the `measure`, if their names say.

    A `doubt` is a reason to think that the output may record another measure. A column
    `is_left_over` if a measure or a function was given that does not read it.
    """

    name: str
    columns: tuple[str, ...]
    measure: MeasureValue | None = None
    reads: dict[str, str] | None = None
    doubt: str | None = None
    has_function: bool = False
    is_left_over: bool = False


def questions_of(request: OutputRequest, columns: Sequence[str]) -> list[Question]:
    """Each measure that has its columns, and then each column that no measure reads."""
    measures = _measures(request, columns)
    if request.function is not None or request.method.name in JOINT_METHODS:
        found = [_joint(request, columns, measures)]
    else:
        found = _matched(request, columns, measures) or _unmatched(request, columns, measures)
    used = {column for question in found for column in question.columns}
    is_plain = request.measure is not None or request.function is not None
    rest = (_by_name(request, column) for column in columns if column not in used)
    found += [question._replace(is_left_over=is_plain) for question in rest]
    if len(found) > MAX_COLUMNS:
        message = f"this asks for {len(found):,} figures, and the limit is {MAX_COLUMNS}."
        raise InvalidInput(f"{message} Choose fewer.", "columns")
    return found


def _measures(request: OutputRequest, columns: Sequence[str]) -> dict[str, MeasureValue]:
    model, found = request.model, {}
    given = {} if request.measure is None else {"": request.measure}
    for key, measure in (by_name(request.measures) or given).items():
        with within(*(("measures", key) if key else ("measure",))):
            named = model.indicator(measure) if isinstance(model, ExplicitChain) else measure
            found[key] = to_measure(named)
            if model is not None:
                found[key] = in_models_names(found[key], model, columns, request.kept)
    return found


def _matched(
    request: OutputRequest, columns: Sequence[str], measures: dict[str, MeasureValue]
) -> list[Question]:
    found = []
    for key, measure in measures.items():
        reads, value = columns_read(measure, columns, key), value_of(measure)
        needs_rows = isinstance(measure, Quantile) or (value is not None and value.op != "name")
        # Of a study's measures, a service level is not the one that "mean_wait" records.
        if reads and key and needs_rows and "" not in reads and request.model is not None:
            reads = None if any(map(is_named_as_average, reads.values())) else reads
        if reads and key and not needs_rows and request.model is not None and request.kept:
            column = next(iter(reads.values()))
            whole, part = (measure_named(request.model, column, k) for k in ((), request.kept))
            reads = reads if whole == part else None
        if reads:
            name = key or getattr(measure, "text", next(iter(reads.values())))
            found.append(Question(name, tuple(reads.values()), measure, reads))
        elif request.model is None and len(measures) > 1 and len(columns) > 1:
            message = f"no column is named after it. The output has {listing(columns)}."
            raise InvalidInput(message, "measures", key)
    return found


def _unmatched(
    request: OutputRequest, columns: Sequence[str], measures: dict[str, MeasureValue]
) -> list[Question]:
    """No column is named after a measure that was given."""
    if request.model is None:
        return [
            Question(key if len(measures) > 1 else column, (column,), measure)
            for key, measure in measures.items()
            for column in columns
        ]
    return [_first(request, columns[0], measures)]


def _first(request: OutputRequest, column: str, measures: dict[str, MeasureValue]) -> Question:
    """The first column is tested against the model, whatever its name."""
    assert request.model is not None
    own, first = measure_named(request.model, column), next(iter(measures.values()), None)
    if own is not None and request.measure is None:
        return _by_name(request, column)
    doubt = None
    form = request.model.customer_measures().get(getattr(first, "name", ""), {})
    if own is not None and form.get("per_customer") != own:
        doubt = f"The column {shown(column)} is named after another of the model's measures, {own}."
    elif len(measures) != 1:
        doubt = "Nothing says which of the model's measures the output records."
    if first is None:
        if (default := request.model.default_measure) is None:
            raise InvalidInput("say which of the model's measures the output records.", "measure")
        first = to_measure(default)
    advice = f" If it records another, give {option('measure')}."
    return Question(column, (column,), first, doubt=doubt and doubt + advice)


def _by_name(request: OutputRequest, column: str) -> Question:
    own = request.model and measure_named(request.model, column, request.kept)
    return Question(column, (column,), to_measure(own) if own else None)


def _joint(
    request: OutputRequest, columns: Sequence[str], measures: dict[str, MeasureValue]
) -> Question:
    """One estimate from several columns: a function of their means, or by a joint method."""
    function, takes_all = request.function, request.method.name in JOINT_METHODS
    name = function.text if function else columns[0]
    if function is None and (matched := _matched(request, columns[:1], measures)):
        question = matched[0]
    elif request.model is not None:
        question = _first(request, name, measures)
    else:
        question = Question(name, (), next(iter(measures.values()), None))
    if function is None or takes_all or not function.names <= set(columns) or not function.names:
        return question._replace(columns=tuple(columns), has_function=True)
    read = tuple(column for column in columns if column in function.names)
    return question._replace(columns=read, has_function=True)
