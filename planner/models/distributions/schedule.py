"""A rate or a number of servers that changes by the clock, and repeats."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypeAlias

import numpy as np
from pydantic import Field, PlainSerializer, WithJsonSchema, WrapValidator, model_validator

from planner.errors import InvalidInput, within
from planner.expressions import Expression
from planner.inputs.document import Document
from planner.inputs.fields import (
    FORMULA_SCHEMA,
    NonNegative,
    Number,
    Positive,
    Quantity,
    checked_by,
    number_of,
    to_expression,
    written,
)
from planner.models.distributions.labelled import by_the_clock
from planner.support.arrays import Floats
from planner.support.wording import listing, number

MAX_SLICES = 10_000
_MAX_REPEATS = 1000
"""Schedules must come round together within this many of the longest one's periods."""


@dataclass(frozen=True)
class Timetable:
    """A schedule in numbers: `values[k]` holds from `starts[k]`, the first of which is 0."""

    period: float
    starts: tuple[float, ...]
    values: tuple[float, ...]

    @property
    def lengths(self) -> tuple[float, ...]:
        """Of each slice."""
        return tuple(np.diff([*self.starts, self.period]).tolist())

    @property
    def mean(self) -> float:
        """The average over a period."""
        return float(np.dot(self.lengths, self.values)) / self.period

    def scaled(self, factor: float) -> "Schedule":
        """A multiple of it, as a model's field."""
        values = tuple(factor * value for value in self.values)
        return Schedule.parse({"period": self.period, "starts": self.starts, "values": values})


class Schedule(Document):
    """Values that follow each other, and repeat from time 0."""

    period: Positive = Field(
        description="The time after which the schedule repeats, such as 24 for a day in hours."
    )
    values: tuple[Quantity, ...] = Field(
        min_length=1,
        max_length=MAX_SLICES,
        description="The value in each slice of the period, in order.",
    )
    starts: tuple[Number, ...] | None = Field(
        None,
        description="The time at which each slice begins. By default the slices are equally long.",
    )

    is_a_value: ClassVar[bool] = True

    @model_validator(mode="before")
    @classmethod
    def _match_labels(cls, data: Any) -> Any:
        for name in ("factor", "durations") if isinstance(data, Mapping) else ():
            if name in data and name not in cls.model_fields:
                message = (
                    "only the `arrival_rate` of a system's class takes this, and not with both"
                )
                raise InvalidInput(f"{message} `factor` and `durations`.", name)
        return by_the_clock(data) if isinstance(data, Mapping) else data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.starts is None:
            return self
        if len(self.starts) != len(self.values):
            raise InvalidInput(f"give a start for each of the {len(self.values)} values.", "starts")
        if self.starts[0] < 0 or (np.diff([*self.starts, self.period]) <= 0).any():
            message = (
                "each start should be later than the one before, at least 0, and less than the "
                f"period of {self.period:g}."
            )
            raise InvalidInput(message, "starts")
        return self

    @property
    def changes(self) -> Floats:
        """When each value begins."""
        count = len(self.values)
        return np.array(self.starts) if self.starts else np.arange(count) * self.period / count

    def timetable(self, parameters: Mapping[str, float]) -> Timetable | float:
        """In numbers; or the one value, if it never changes. The last slice wraps round."""
        with within("values"):
            values = [number_of(value, parameters) for value in self.values]
            if min(values) < 0 or not max(values):
                raise InvalidInput("no value may be negative, and at least one must be above 0.")
        if len(set(values)) == 1:
            return values[0]
        starts = self.changes.tolist()
        if starts[0]:
            starts, values = [0.0, *starts], [values[-1], *values]
        return Timetable(self.period, tuple(starts), tuple(values))


def _rate(value: Any, as_number: Callable[[Any], float]) -> float | Schedule:
    return Schedule.parse(value) if isinstance(value, Mapping | Schedule) else as_number(value)


def _or_schedule(number: Any, **bound: float) -> Any:
    schema = WithJsonSchema({"anyOf": [{"type": "number", **bound}, {"type": "object"}]})
    return Annotated[number, WrapValidator(_rate), PlainSerializer(written), schema]


def formula_or_schedule(value: Any) -> Expression | Schedule:
    """An expression, or a schedule whose values are expressions."""
    return Schedule.parse(value) if isinstance(value, Mapping | Schedule) else to_expression(value)


if TYPE_CHECKING:
    ArrivalRate: TypeAlias = float | Schedule
    ArrivalRateOrZero: TypeAlias = float | Schedule
else:
    ArrivalRate = _or_schedule(Positive, exclusiveMinimum=0)
    ArrivalRateOrZero = _or_schedule(NonNegative, minimum=0)
ScheduledFormula = Annotated[
    Expression | Schedule, *checked_by(formula_or_schedule, FORMULA_SCHEMA, {"type": "object"})
]


def mean_of(value: Timetable | float) -> float:
    """The time average of what may follow a schedule."""
    return value.mean if isinstance(value, Timetable) else value


def common_period(values: Iterable[object]) -> float | None:
    """The least time after which all the timetables among `values` begin again together."""
    periods = [value.period for value in values if isinstance(value, Timetable)]
    return least_common_period(periods) if periods else None


def least_common_period(periods: list[float]) -> float:
    """The least whole multiple of them all."""
    periods = sorted(set(periods))
    ratios = [periods[-1] / period for period in periods]
    fractions = [Fraction(ratio).limit_denominator(_MAX_REPEATS) for ratio in ratios]
    repeats = math.lcm(*(fraction.denominator for fraction in fractions))
    if repeats > _MAX_REPEATS or not np.allclose(ratios, np.array(fractions, float), 1e-9, 0):
        raise InvalidInput(
            f"the schedules have periods of {listing(map(number, periods))}, and do not come round "
            f"together within {_MAX_REPEATS:,} of the longest. Give them one period."
        )
    return repeats * periods[-1]
