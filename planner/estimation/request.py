"""What a user may ask of output analysis."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from planner.errors import InvalidInput, within
from planner.estimation.series import Series
from planner.inputs.document import Document
from planner.inputs.durations import TimeUnit
from planner.inputs.fields import (
    NUMBERS_SCHEMA,
    Formula,
    Fraction,
    Number,
    Numbers,
    Positive,
    checked_by,
    is_number,
    is_sequence,
    to_numbers,
)
from planner.inputs.timed_fields import with_durations
from planner.inputs.typed_numbers import as_typed
from planner.study.precision import MeasurePrecision
from planner.support.arrays import Floats
from planner.support.suggestions import suggestion
from planner.support.wording import listing, shown

_OPTIONS = {
    "auto": (),
    "batch_means": ("batches",),
    "overlapping_batch_means": ("batches",),
    "jackknife": ("batches",),
    "spectral": (),
    "autoregressive": ("max_order",),
    "regenerative": ("state", "within", "column", "interval", "cycles", "lags"),
    "random_blocking": ("state", "within", "column", "interval", "cycles", "lags"),
    "replications": ("bias_correction",),
    "quantile": ("probability",),
}
CYCLE_METHODS = ("regenerative", "random_blocking")
MAX_GROUPS = 1000
_MAX_SINGLE_VALUE_RUNS = 20
"""A heuristic: more replications of one value each are taken for a column left unflattened."""


def _method_name(name: Any) -> str:
    if not isinstance(name, str) or name not in _OPTIONS:
        raise InvalidInput(f"unknown method {shown(name)}. {suggestion(name, _OPTIONS)}")
    return name


class Method(Document):
    """How to form the interval. Each method takes only some of the options."""

    name: Annotated[str, *checked_by(_method_name, {"enum": list(_OPTIONS)})] = Field(
        "auto", description="The method's name."
    )
    batches: Annotated[int, Field(ge=2, le=10_000)] = Field(
        20, description="The number of batches into which the output is cut."
    )
    max_order: Annotated[int, Field(ge=1, le=100)] = Field(
        30,
        description="The most earlier values that the autoregressive method may use to "
        "predict the next.",
    )
    state: Number | None = Field(
        None, description="The value at which a new cycle begins, such as 0 for an empty system."
    )
    within: tuple[Number, Number] | None = Field(
        None,
        description="A range of values, ends included, in which a new cycle begins. Give this or "
        "one value.",
    )
    column: str | None = Field(
        None, description="The column whose values mark where a cycle begins."
    )
    interval: Literal["classical", "fieller", "jackknife"] = Field(
        "classical", description="How to form an interval from cycles."
    )
    cycles: Annotated[int, Field(ge=2, le=10**15)] | None = Field(
        None, description="The most cycles to use. By default all are used."
    )
    lags: Annotated[int, Field(ge=0, le=1000)] | None = Field(
        None, description="How many neighbouring cycles may be correlated."
    )
    bias_correction: bool = Field(
        True, description="Whether to correct a function of means for its bias."
    )
    probability: Fraction | None = Field(
        None, description="The percentile to estimate, as a fraction: 0.95 for the 95th."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for option in sorted(self.model_fields_set - {"name", *_OPTIONS[self.name]}):
            takers = listing(name for name, options in _OPTIONS.items() if option in options)
            raise InvalidInput(f"{self.name} does not take it; it belongs to {takers}.", option)
        if self.state is not None and self.within is not None:
            raise InvalidInput("give `state` or `within`, not both.", "within")
        if self.name == "quantile" and self.probability is None:
            raise InvalidInput("say which quantile: 0.95 for the 95th percentile.", "probability")
        return self

    @property
    def takes_pairs(self) -> bool:
        """Whether the output is each cycle's total and length."""
        return self.name in CYCLE_METHODS and self.state is None and self.within is None


class Output(NamedTuple):
    """The columns' names, and the runs. With `is_row_a_run`, there is one series, each of whose
    values is a replication's.
    """

    names: tuple[str, ...]
    runs: tuple[Series, ...]
    is_row_a_run: bool = False

    @property
    def separate(self) -> bool:
        """Whether there are several series, each a replication."""
        return len(self.runs) > 1

    @property
    def replications(self) -> int:
        """How many independent runs there are."""
        return self.runs[0].count if self.is_row_a_run else len(self.runs)

    @property
    def is_path(self) -> bool:
        """Whether each value holds until the next time."""
        return self.runs[0].edges is not None


def _columns(values: Any) -> tuple[tuple[str, ...], Floats]:
    if not (isinstance(values, Mapping) or hasattr(values, "columns")):
        return ("value",), to_numbers(values)[None, :]
    columns = {}
    for name, column in values.items():
        with within(str(name)):
            columns[str(name)] = to_numbers(column)
    if len({len(column) for column in columns.values()}) != 1:
        raise InvalidInput("give one or more columns, all of the same length.")
    rows = list(columns.values())
    return tuple(columns), rows[0][None, :] if len(rows) == 1 else np.array(rows)


def _warmup(value: Any) -> Any:
    value = as_typed(value)
    if (is_number(value) and value >= 0) or (isinstance(value, str) and value in ("auto", "mser5")):
        return value
    raise InvalidInput(f'got {shown(value)}, but give a number from 0, "auto" or "mser5".')


_Values = Annotated[
    Any, *checked_by(lambda given: given, NUMBERS_SCHEMA, {"type": ["array", "object"]})
]


class Run(Document):
    """The output of one run, or of several."""

    values: _Values = Field(
        description="The simulation's output: a list of numbers in order, named columns of them, "
        "or a list of replications."
    )
    times: Numbers | None = Field(
        None,
        description="The time at which each value took effect, for a quantity that holds its "
        "value until the next change.",
    )
    end_time: Number | None = Field(
        None,
        description="The time at which the recording ends. By default it is the last of the times.",
    )

    def checked(self, nested: bool = False) -> Output:
        """The checked output."""
        values = self.values
        listed = isinstance(values, list | tuple | np.ndarray) and len(values) > 0
        if nested or not (listed and (is_sequence(values[0]) or isinstance(values[0], Mapping))):
            with within("values"):
                names, columns = _columns(values)
            return Output(names, (Series.of(columns, self.times, self.end_time),))
        if self.times is not None:
            raise InvalidInput('give each replication its own {"times", "values"}.', "times")
        runs = []
        for index, item in enumerate(values):
            with within("values", index):
                own = item if isinstance(item, Mapping) and "values" in item else {"values": item}
                ended = {"end_time": self.end_time} if "times" in own else {}
                runs.append(Run.parse(ended | dict(own)).checked(nested=True))
        if len({(run.names, run.runs[0].edges is None) for run in runs}) > 1:
            raise InvalidInput("the replications must all have the same form.", "values")
        if len(runs) > _MAX_SINGLE_VALUE_RUNS and all(
            run.runs[0].length == run.runs[0].count == 1 for run in runs
        ):
            raise InvalidInput("got a list of lists of one value. Flatten it.", "values")
        return Output(runs[0].names, tuple(run.runs[0] for run in runs))


Warmup = Annotated[
    Any, *checked_by(_warmup, {"type": "number", "minimum": 0}, {"enum": ["auto", "mser5"]})
]
MethodOrName = Annotated[
    Method, BeforeValidator(lambda m: {"name": m} if isinstance(m, str) else m)
]


def _has_times(output: Any) -> bool:
    """Of a request's fields, before they are checked."""
    if not isinstance(output, Mapping):
        return False
    groups, values = output.get("groups"), output.get("values")
    inner = list(groups.values()) if isinstance(groups, Mapping) else values
    nested = isinstance(inner, list) and len(inner) > 0 and _has_times(inner[0])
    return output.get("times") is not None or nested


class Group(Run):
    """The output of one scenario, or of one kind of row. The request's own options come first."""

    design: dict[str, str | int | float] | None = Field(
        None, description="The fields in which it differs from the other groups, for an objective."
    )
    replication_names: tuple[str, ...] | None = Field(
        None, description="A name for each replication. Groups are paired where the names match."
    )
    method: MethodOrName | None = Field(
        None, description="The method of analysis to use if the request names none."
    )
    warmup: Warmup = Field(None, description="The warm-up to throw away if the request gives none.")
    notes: tuple[str, ...] = Field(
        (), description="Remarks on the input, which the answer repeats as warnings."
    )


class AnalysisRequest(Run):
    """Simulation output, and how to analyse it."""

    values: _Values = Field(None, description=Run.model_fields["values"].description)
    groups: dict[str, Group] | None = Field(
        None,
        min_length=1,
        max_length=MAX_GROUPS,
        description="Several outputs by name, each of which gets its own answer. Give these or "
        "one set of values.",
    )
    function: Formula | None = Field(
        None,
        description="What to estimate, as an expression in the means of the columns. By "
        "default it is the mean of a column.",
    )
    warmup: Warmup = Field(
        None,
        description="How many observations, or how much time, to throw away at the start. "
        'With "auto" or "mser5" it is chosen from the data.',
    )
    method: MethodOrName = Field(
        default_factory=Method,
        description="How to form the confidence interval: a method's name, or an object with "
        "its name and options.",
    )
    precision: MeasurePrecision = Field(
        default_factory=MeasurePrecision,
        description="The confidence level, and how narrow the interval should be if you have "
        "a target.",
    )
    notes: tuple[str, ...] = Field(
        (), description="Remarks on the input, which the answer repeats as warnings."
    )
    time_unit: TimeUnit | None = Field(
        None, description='The unit of the times, such as "minutes". The answer then names it.'
    )
    horizon: Positive | None = Field(
        None,
        description="For a terminating study, such as one day: the length of each replication. "
        "Nothing is then cut as a warm-up, and the values of all replications are pooled.",
    )
    batched: bool = Field(
        False, description="Whether each value is already the mean of a batch of observations."
    )
    confidence: Fraction | None = Field(
        None,
        description="The confidence level: 0.95 for 95%. It is a shorter way to set that of the "
        "precision.",
    )

    @model_validator(mode="before")
    @classmethod
    def _in_its_time_unit(cls, fields: Any) -> Any:
        if isinstance(fields, Mapping) and isinstance(fields.get("warmup"), timedelta | str):
            is_length = with_durations(fields)["warmup"] is not fields["warmup"]
            if is_length and not _has_times(fields):
                message = "got a duration, but this output has no times. Give a number of values."
                raise InvalidInput(message, "warmup")
        return with_durations(fields)

    @model_validator(mode="after")
    def _one_form_of_output(self) -> Self:
        if self.values is None and self.groups is None:
            raise InvalidInput("this field is missing. Give the simulation's output.", "values")
        if self.groups is not None and not (self.values is None and self.times is None):
            raise InvalidInput("give `values` or `groups`, not both.", "groups")
        return self

    @property
    def level(self) -> float:
        """The confidence level, wherever it was given."""
        return self.confidence or self.precision.confidence

    def output(self) -> Output:
        """The checked output, as the method takes it."""
        output, name = self.checked(), self.method.name
        if self.batched and name in ("quantile", *CYCLE_METHODS):
            message = "it needs the path, not batch means. Simulate with path=True."
            raise InvalidInput(message, "method")
        if name == "replications" and not output.separate:
            if output.is_path:
                raise InvalidInput(
                    "one path is not a list of replications. Leave it out.", "method"
                )
            return output._replace(is_row_a_run=True)
        if output.separate and not output.is_path and all(run.count == 1 for run in output.runs):
            rows = Series(np.hstack([run.values for run in output.runs]))
            return Output(output.names, (rows,), is_row_a_run=True)
        return output

    def of_group(self, group: Group) -> Self:
        """The same request, for one of its groups."""
        own = {name: value for name, value in group.given().items() if value is not None}
        own = {
            name: own[name]
            for name in own.keys() - self.model_fields_set - {"replication_names", "design"}
        }
        output = {"values": group.values, "times": group.times, "notes": group.notes}
        return self.model_copy(update=own | output | {"groups": None})

    examples: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "observations": {"values": [(7 * k * k) % 11 for k in range(60)]},
        "path": {
            "times": [0, 1, 3, 4],
            "values": [0, 1, 2, 1],
            "end_time": 6,
            "method": {"name": "batch_means", "batches": 2},
        },
    }
