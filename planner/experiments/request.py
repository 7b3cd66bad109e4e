"""What a user asks of an experiment. The simulator is never a field of it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from planner.errors import InvalidInput
from planner.experiments.needs import FIRST_STAGE, MOST_REPLICATIONS
from planner.inputs.durations import Converter, TimeUnit
from planner.inputs.fields import Positive, Whole
from planner.inputs.timed_fields import with_durations
from planner.study.goals import Goals
from planner.study.study import MAX_MEASURES

_CODE = ("run", "command")


def _by_name(measures: Any) -> Any:
    listed = [measures] if isinstance(measures, str) else measures
    if isinstance(listed, list | tuple) and all(isinstance(each, str) for each in listed):
        return {each: each for each in listed}
    for each in listed.values() if isinstance(listed, Mapping) else listed or ():
        if isinstance(each, Mapping) and "quantile" in each:
            raise InvalidInput(
                "an experiment estimates means and shares. For a percentile, ask for the share "
                'below a level, as in {"in time": "wait <= 15"} with the target ">= 0.95".'
            )
    return measures


def _conditions(where: Any) -> Any:
    if isinstance(where, Mapping):
        return [f"{name}={value}" for name, value in where.items()]
    return (where,) if isinstance(where, str) else where


_Seconds = Annotated[Positive, BeforeValidator(Converter("seconds").duration)]


class ExperimentRequest(Goals):
    """The designs, the goals, how to read each run's result, and the limits on the work."""

    version: Literal[1] = Field(1, description="The version of the format.")
    description: str | None = Field(None, description="A note, which heads the report.")
    over: dict[str, Any] | None = Field(None, description="A list of values for each field.")
    designs: Any = Field(None, description="The fields of each design, by its name.")
    measures: Annotated[dict[str, str], BeforeValidator(_by_name)] | None = Field(
        None,
        min_length=1,
        max_length=MAX_MEASURES,
        description="The results to keep: names, or expressions in them such as wait <= 10.",
    )
    time_column: str | None = Field(None, description="For a log of levels, its column of times.")
    where: Annotated[tuple[str, ...], BeforeValidator(_conditions)] = Field(
        (), description="Keep only the rows of a log that are like this: COLUMN=VALUE."
    )
    time_unit: TimeUnit | None = Field(None, description="The unit of the simulator's times.")
    min_length: Positive | None = Field(
        None, le=1e15, description="For a steady state, the least `length` to try."
    )
    min_replications: Annotated[Whole, Field(ge=FIRST_STAGE, le=MOST_REPLICATIONS)] = Field(
        FIRST_STAGE, description="The fewest replications on which a design is judged."
    )
    seed: Whole = Field(0, description="The same seed gives the same answer.")
    max_runs: Annotated[Whole, Field(ge=2)] | None = Field(
        None, description="Stop after so many runs, with the answer so far."
    )
    max_seconds: _Seconds | None = Field(None, le=1e9, description="The same, for a time.")
    timeout: _Seconds | None = Field(None, le=1e6, description="The seconds that one run may take.")

    @model_validator(mode="before")
    @classmethod
    def _in_its_time_unit(cls, fields: Any) -> Any:
        for name in (name for name in _CODE if isinstance(fields, Mapping) and name in fields):
            raise InvalidInput("a file never runs code. Give this on the command line.", name)
        return with_durations(fields, lists=("min_length",))
