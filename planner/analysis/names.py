"""What a column's name says that it records."""

import re
from collections.abc import Sequence

from planner.expressions import Expression, parse
from planner.files.tables.cells import name_key
from planner.files.tables.formats.event_names import role_of
from planner.models.base import CUSTOMER_NAMES, Model
from planner.study.measures import MeasureValue, PerCustomer, Quantile

_USUAL_NAMES = {
    "waiting_time": re.compile(r"(wait(s|ing)?|queue?ing)(times?)?|queuetime|timeinqueue"),
    "sojourn_time": re.compile(r"(sojourn|flow|response)times?|sojourn|timeinsystem"),
    "number_in_queue": re.compile(r"(n|num|number)?(in)?queue|queue(length|len|size)|qlen(gth)?"),
    "number_in_system": re.compile(r"(n|num|number)?insystem|systemsize"),
    "utilization": re.compile(r"utili[sz]ation"),
}
_AVERAGE = re.compile(r"^(mean|avg|average)|(mean|avg|average)$")
_UNIT = re.compile(
    r"(?i)\s*[(\[][^()\[\]]*[)\]]$|[ _](ms|s|secs?|seconds|mins?|minutes|h|hours|days)$"
)


def is_named_as_average(column: str) -> bool:
    """Whether it is like "mean_wait"."""
    return bool(_AVERAGE.search(name_key(_UNIT.sub("", column))))


def usual_name(column: str) -> str | None:
    """Our name for what a column holds, if it has one of the usual names for that."""
    bare = _bare(column)
    if len(ends := [role_of(end) for end in column.split("..")]) == 2 and ends[0] == "arrive":
        return {"start": "waiting_time", "end": "sojourn_time", "depart": "sojourn_time"}.get(
            ends[1] or ""
        )
    return next((name for name, usual in _USUAL_NAMES.items() if usual.fullmatch(bare)), None)


def _bare(column: str) -> str:
    return _AVERAGE.sub("", name_key(_UNIT.sub("", column)))


def is_of_a_customer(name: str) -> bool:
    """Whether a measure of this name is something that each customer has."""
    return name in CUSTOMER_NAMES or name.endswith(("_waiting_time", "_sojourn_time"))


def measure_named(model: Model, column: str, kept: Sequence[str] = ()) -> str | None:
    """The model's measure that a column is named after.

    If the rows `kept` are those of one of its places or classes, it is the measure of that one.
    """
    varying = (name for name, definition in model.definitions().items() if definition.names)
    names = [*model.named_measures(), *model.customer_measures(), *varying, *model.state_names()]
    names += CUSTOMER_NAMES * (model.class_names() is not None)
    keys = {name_key(name): name for name in reversed(names)}
    tried = (name_key(column), _bare(column), name_key(usual_name(column) or ""))
    places = (
        name_key(part)
        for text in kept
        if not set(text) & set("!<>")
        for part in (text.rpartition("=")[2], text.replace("=", ""))
    )
    narrower = [place + key for place in places for key in tried if place and key]
    return next((keys[key] for key in (*narrower, *tried) if key in keys), None)


def in_models_names(
    measure: MeasureValue, model: Model, columns: Sequence[str], kept: Sequence[str]
) -> MeasureValue:
    """A measure such as "wait <= 2", with the model's name in place of each column's own."""
    if isinstance(measure, Quantile) and measure.of is not None:
        return measure.replace(of=in_models_names(measure.of, model, columns, kept))
    if not isinstance(measure, Expression):
        return measure
    own = (
        name for name in measure.names.intersection(columns) if measure_named(model, name) != name
    )
    renamed = {name: found for name in own if (found := measure_named(model, name, kept))}
    text = re.sub(r"\w+", lambda name: renamed.get(name[0], name[0]), measure.text)
    return parse(text) if renamed else measure


def value_of(measure: MeasureValue | None) -> Expression | None:
    """What a measure takes from each row of output, if it can be worked out row by row."""
    if isinstance(measure, Quantile):
        return value_of(measure.of)
    if isinstance(measure, PerCustomer):
        return measure.per_customer
    return measure if isinstance(measure, Expression) else None


def columns_read(
    measure: MeasureValue | None, columns: Sequence[str], key: str | None = None
) -> dict[str, str] | None:
    """The column for each name in a measure; None unless every name has one.

    A column that is named as the measure's `key` holds the measure itself, under the name "".
    """
    value = value_of(measure)
    found = {name: _column_for(name, columns) for name in sorted(value.names)} if value else {}
    own = next((column for column in columns if key and name_key(column) == name_key(key)), None)
    if own is not None and own not in found.values():
        return {"": own}
    read = {name: column for name, column in found.items() if column is not None}
    return read if read and len(set(read.values())) == len(found) else None


def _column_for(name: str, columns: Sequence[str]) -> str | None:
    """A name such as "doctor_waiting_time" reads a column of waits too."""
    alike = (column for column in columns if name_key(name) in (name_key(column), _bare(column)))
    usual = (c for c in columns if (own := usual_name(c)) and f"_{name}".endswith(f"_{own}"))
    return name if name in columns else next(alike, None) or next(usual, None)
