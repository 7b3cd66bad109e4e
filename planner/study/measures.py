"""The forms in which a user says what is being estimated."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeAlias, cast

from pydantic import Field, ValidationInfo, model_validator

from planner.errors import InvalidInput, within
from planner.expressions import Expression
from planner.inputs.document import Document
from planner.inputs.fields import (
    FORMULA_SCHEMA,
    NUMBERS_SCHEMA,
    Formula,
    Fraction,
    Number,
    checked_by,
    is_number,
    is_sequence,
    to_expression,
    to_numbers,
)
from planner.inputs.labelled import Label, as_mapping, is_series
from planner.inputs.states import is_by_label, listed_states
from planner.models.system.parts import Names
from planner.support.arrays import Floats
from planner.support.suggestions import suggestion
from planner.support.wording import shown

MAX_NESTING = 8
Among = Literal["admitted", "served", "arrived"]


def to_measure(value: Any) -> "MeasureValue":
    """Check the form of a measure. What its names mean depends on the model."""
    if isinstance(value, (Expression, *_FORMS.values())) or callable(value):
        return cast("MeasureValue", value)
    if isinstance(value, str) or is_number(value):
        return to_expression(value)
    if is_sequence(value):
        return to_numbers(value)
    if not isinstance(value, Mapping) or not value:
        raise InvalidInput(
            f"got {shown(value)}, but a measure is a name, an expression, a list with a value for "
            'each state, or an object such as {"values": {"up": 1}}.'
        )
    _refuse_deep_nesting(value)
    for key in sorted(value, key=lambda key: key != "quantile"):
        if key in _FORMS:
            return cast("MeasureValue", _FORMS[key].parse(value))
    key = str(next(iter(value)))
    advice = f'{suggestion(key, _FORMS)} Put values of states under "values".'
    raise InvalidInput(f"unknown field. {advice}", key)


def _measure(value: Any, info: ValidationInfo) -> "MeasureValue":
    return to_measure(by_label(value, listed_states(info)))


def by_label(measure: Any, states: Sequence[Label] | None) -> Any:
    """A measure in which each labelled series, at any depth, has become values by state."""
    if is_series(measure) and is_by_label(measure, states):
        return {"values": _amounts(measure)}
    if not isinstance(measure, Mapping):
        return measure
    _refuse_deep_nesting(measure)
    parts = {}
    for key, part in measure.items():
        with within(str(key)):
            is_table = key in ("values", "events") and is_series(part)
            parts[key] = _amounts(part) if is_table else by_label(part, states)
    return parts


def _amounts(series: Any) -> dict[Label, Any]:
    return {k: float(v) if isinstance(v, bool) else v for k, v in as_mapping(series).items()}


def _refuse_deep_nesting(measure: Mapping[str, Any]) -> None:
    level = [measure]
    for _ in range(MAX_NESTING):
        level = [item for form in level for item in form.values() if isinstance(item, Mapping)]
    if level:
        raise InvalidInput(f"the measure nests beyond the limit of {MAX_NESTING}. Flatten it.")


if TYPE_CHECKING:
    Measure: TypeAlias = "MeasureValue"
else:
    # The forms nest, and `to_measure` checks them all, so pydantic need not know the union.
    Measure = Annotated[
        Any, *checked_by(_measure, FORMULA_SCHEMA, NUMBERS_SCHEMA, {"type": "object"})
    ]


class StateValues(Document):
    """A value for some states; the others count 0."""

    values: dict[Any, Number] = Field(description="A number for each state that counts.")


class Earnings(Document):
    """An amount per unit time plus an amount for each event, averaged over time."""

    rate: Measure | None = Field(None, description="The amount per unit time in each state.")
    events: dict[str, Formula] = Field(
        {}, description="The amount for each event, read in the state before it."
    )


class Ratio(Document):
    """One long-run average divided by another."""

    numerator: Measure = Field(description="A measure.")
    denominator: Measure = Field(description="A measure.")


class Function(Document):
    """A smooth function of several long-run averages."""

    function: Formula = Field(description="An expression in the names under `of`.")
    of: dict[str, Measure] = Field(
        {}, description="A measure for each name that is not already one of the model's."
    )


class PerCustomer(Document):
    """An average over customers, or over their visits to one place."""

    per_customer: Formula | None = Field(
        None, description="An expression in waiting_time, sojourn_time, abandoned and lost."
    )
    per_time: Formula | None = Field(
        None, description="In its place, such an expression to add up per unit time."
    )
    classes: Names | None = Field(None, alias="class", description="The classes that count.")
    at: str | None = Field(None, description="A step or a resource, each visit to which counts.")
    among: Among | None = Field(None, description='"admitted", "served" or "arrived".')
    where: Formula | None = Field(
        None, description="A condition on attributes and arrival_time, which those who count meet."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.per_customer is None) == (self.per_time is None):
            message = 'give either this, as in "waiting_time <= 15", or `per_time`.'
            raise InvalidInput(message, "per_customer")
        return self


class Quantile(Document):
    """The level below which this fraction of customers lie, or of a state's time."""

    quantile: Fraction = Field(description="A probability: 0.95 for the 95th percentile.")
    of: Measure | None = Field(
        None, description='A measure per customer, as in "waiting_time"; or a count.'
    )


MeasureValue = (
    Expression
    | Floats
    | StateValues
    | Earnings
    | Ratio
    | Function
    | PerCustomer
    | Quantile
    | Callable[[Any], float]
)
"""A measure whose form has been checked."""

_FORMS: dict[str, type[Document]] = {
    name: form
    for form in (StateValues, Earnings, Ratio, PerCustomer, Quantile, Function)
    for name in form.written_names()
}
