"""A horizon: a length of time, or "empty" for runs that go on until everyone has left."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from pydantic import PlainSerializer, ValidationInfo, WithJsonSchema, WrapValidator

from planner.inputs.fields import Positive, written
from planner.models.facts import facts_of
from planner.support.time_units import in_unit

EMPTY = "empty"


class UntilEmpty(float):
    """As a number it is the time for which arrivals go on, by which figures are scaled."""

    as_written = EMPTY


def is_empty(value: object) -> bool:
    """Whether a horizon, checked or not, is "empty"."""
    return isinstance(value, UntilEmpty) or (isinstance(value, str) and value == EMPTY)


def _horizon(value: Any, as_number: Callable[[Any], float], info: ValidationInfo) -> float:
    if not is_empty(value):
        return as_number(value)
    model = info.data.get("model")
    return UntilEmpty(facts_of(model).end_of_arrivals() if model else 1)


if TYPE_CHECKING:
    Horizon: TypeAlias = float
else:
    _SCHEMA = {
        "anyOf": [{"type": "number", "exclusiveMinimum": 0}, {"type": "string", "enum": [EMPTY]}]
    }
    Horizon = Annotated[
        Positive, WrapValidator(_horizon), PlainSerializer(written), WithJsonSchema(_SCHEMA)
    ]


def horizon_in_words(horizon: float, unit: str | None) -> str:
    """What follows "replications"."""
    return "until everyone has left" if is_empty(horizon) else f"of {in_unit(horizon, unit)}"
