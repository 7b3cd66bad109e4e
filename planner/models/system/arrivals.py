"""Arrivals that are richer than one rate or a schedule: busy days, regimes, and lists of times."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from planner.errors import InvalidInput, within
from planner.expressions import Expression
from planner.expressions.parser import is_name
from planner.inputs.document import Document
from planner.inputs.fields import (
    FORMULA_SCHEMA,
    Quantity,
    checked_by,
    is_sequence,
    number_of,
    to_numbers,
    to_quantity,
)
from planner.inputs.labelled import is_frame
from planner.models.distributions.distribution import Distribution
from planner.models.distributions.schedule import Schedule
from planner.models.distributions.written import LARGEST, Random
from planner.support.arrays import Floats
from planner.support.wording import listing, shown

MAX_REGIMES, MAX_LISTED, MAX_ATTRIBUTES = 100, 1_000_000, 50
TIME_COLUMNS = ("time", "arrival_time", "arrived")


class BusyDays(Schedule):
    """A schedule of arrival rates, all of which are higher in some periods than in others."""

    factor: Random = Field(
        description="A distribution that is drawn once a period, and multiplies its rates."
    )


class Regimes(Document):
    """Arrival rates that follow each other in turn, each for a random time."""

    values: tuple[Quantity, ...] = Field(
        min_length=2, max_length=MAX_REGIMES, description="The rate in each regime, in order."
    )
    durations: tuple[Random, ...] = Field(description="How long each regime lasts.")

    is_a_value: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.durations) != len(self.values):
            raise InvalidInput(f"give one for each of the {len(self.values)} values.", "durations")
        return self

    def in_numbers(self, parameters: Mapping[str, float]) -> "Modulation":
        with within("values"):
            rates = tuple(number_of(value, parameters) for value in self.values)
            if min(rates) < 0 or not 0 < max(rates) <= LARGEST:
                raise InvalidInput("no value may be negative, and at least one must be above 0.")
        with within("durations"):
            durations = tuple(each.distribution(parameters) for each in self.durations)
            if not all(each.mean for each in durations):
                raise InvalidInput("each regime should last for a mean time above 0.")
        return Modulation(rates, durations)


@dataclass(frozen=True)
class Modulation:
    """Regimes in numbers. A run begins at the start of the first."""

    rates: tuple[float, ...]
    durations: tuple[Distribution, ...]

    feature: ClassVar[str] = "regimes"

    @property
    def cycle(self) -> float:
        """The mean time of one round of them all."""
        return sum(each.mean for each in self.durations)

    @property
    def mean(self) -> float:
        """The long-run rate."""
        return float(np.dot(self.rates, [each.mean for each in self.durations])) / self.cycle


@dataclass(frozen=True, eq=False)
class ArrivalList:
    """Rising `times`, and each attribute's value at each."""

    times: Floats
    attributes: Mapping[str, Floats]

    feature: ClassVar[str] = "list"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ArrivalList) and self.as_written == other.as_written

    def __hash__(self) -> int:
        return hash(self.times.tobytes())

    def __repr__(self) -> str:
        return f"<{len(self.times):,} arrivals>"

    @property
    def mean(self) -> float:
        """The rate until the last of them; if all come at 0, as if that took a unit of time."""
        return len(self.times) / (float(self.times[-1]) or 1.0)

    @property
    def as_written(self) -> Any:
        columns = {name: column.tolist() for name, column in self.attributes.items()}
        return {"time": self.times.tolist(), **columns} if columns else self.times.tolist()


def _arrival_list(value: Any) -> ArrivalList:
    if isinstance(value, ArrivalList):
        return value
    columns = _columns(value)
    if (key := next((name for name in TIME_COLUMNS if name in columns), None)) is None:
        raise InvalidInput(f'the table needs a column "time". It has: {listing(columns)}.')
    if len(columns) > MAX_ATTRIBUTES + 1:
        raise InvalidInput(f"got {len(columns):,} columns, and the limit is {MAX_ATTRIBUTES + 1}.")
    found = {}
    for name, column in columns.items():
        with within(*[name] * (len(columns) > 1)):
            if not is_name(name):
                raise InvalidInput("use only letters, digits and underscores in its name.")
            found[name] = to_numbers(column)
            if not 0 < len(found[name]) == len(columns[key]) <= MAX_LISTED:
                raise InvalidInput(f"give from 1 to {MAX_LISTED:,} arrivals, and a value for each.")
    times = found.pop(key)
    if times.min() < 0 or times.max() > LARGEST:
        raise InvalidInput("each time counts from the start of a run, so none may be negative.")
    order = np.argsort(times, kind="stable")
    return ArrivalList(times[order], {name: column[order] for name, column in found.items()})


def _columns(value: Any) -> dict[str, Any]:
    if is_frame(value):
        return {str(name): value[name] for name in value.columns}
    if isinstance(value, Mapping) and all(map(is_sequence, value.values())):
        return {str(name): column for name, column in value.items()}
    if isinstance(value, list | tuple) and value and all(isinstance(r, Mapping) for r in value):
        if any(row.keys() != value[0].keys() for row in value):
            raise InvalidInput(f"every row needs the same names: {listing(value[0])}.")
        return {str(name): [row[name] for row in value] for name in value[0]}
    if is_sequence(value):
        return {"time": value}
    advice = " Only a study file on this computer can name a CSV file." * isinstance(value, str)
    raise InvalidInput(
        f'got {shown(value)}, but give a list of times, or a table such as {{"time": [0, 15], '
        f'"age": [70, 45]}}.{advice}'
    )


def _rate(value: Any) -> float | Expression | Schedule | Regimes:
    if isinstance(value, Schedule | Regimes):
        return value
    if not isinstance(value, Mapping):
        return to_quantity(value)
    form = Regimes if "durations" in value else BusyDays if "factor" in value else Schedule
    return form.parse(value)


ArrivalRate = Annotated[
    float | Expression | Schedule | Regimes, *checked_by(_rate, FORMULA_SCHEMA, {"type": "object"})
]
Listed = Annotated[ArrivalList, *checked_by(_arrival_list, {"type": "array"}, {"type": "object"})]
