"""What a user asks of their own output, through whichever door."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

from pydantic import Field, model_validator

from planner.analysis.names import columns_read
from planner.errors import InvalidInput, PlannerError
from planner.estimation.request import CYCLE_METHODS, AnalysisRequest
from planner.files.objects import in_time_unit, read_values
from planner.files.source import Purpose, TableParts
from planner.inputs.fields import to_expression
from planner.inputs.starts import Start
from planner.inputs.timed_fields import with_durations
from planner.models.kinds import AnyModel
from planner.study.goals import Goals
from planner.study.horizon import is_empty
from planner.study.measures import to_measure
from planner.study.precision import Precision
from planner.study.study import MAX_MEASURES, Study, assemble, by_name
from planner.support.doors import option

JOINT_METHODS = (*CYCLE_METHODS, "autoregressive")
"""The methods that read all the columns for one estimate."""
_GOALS = (*Goals.model_fields, *Precision.model_fields, "time_unit")


class OutputRequest(TableParts, Goals, AnalysisRequest):  # type: ignore[misc]
    """Simulation output, how to analyse it, and optionally the model that it should follow.

    Its `precision` may name measures. Each estimate is made with its own width in that place.
    """

    model: AnyModel | None = Field(None, description="The system that was simulated.")
    measure: Any = Field(
        None,
        description="What the output records, as in a study. By default it is the model's measure "
        "that the column is named after.",
    )
    measures: dict[str, Any] | list[Any] | None = Field(
        None,
        min_length=1,
        max_length=MAX_MEASURES,
        description="Several measures, as in a study. Each is estimated from the columns that it "
        "names.",
    )
    start: Start | None = Field(None, description="Where the simulation started.")
    kept: tuple[str, ...] = Field(
        (), description="The conditions by which a reader has already chosen the rows."
    )

    @classmethod
    def parse(cls, document: object) -> Self:
        """Read any table among the `values`, and then check the fields."""
        if isinstance(document, Mapping):
            document = read_values(document, purpose_of(document))
        return super().parse(document)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.measure is not None and self.measures is not None:
            raise InvalidInput("give `measure` or `measures`, not both.", "measures")
        if self.model is None and self.start is not None:
            raise InvalidInput("a start describes a model. Give one too.", "model")
        if self.model is not None and self.groups is not None:
            message = "a model describes one system, and the output has groups."
            raise InvalidInput(f"{message} Choose one with {option('where')}.", "model")
        if self.model is not None and self.horizon and self.warmup:
            message = "a study with a `horizon` counts everything from its start. Leave this out."
            raise InvalidInput(message, "warmup")
        return self


def with_model(subject: Any, **given: Any) -> dict[str, Any]:
    """The fields of a request that a model or a study supplies, with the `given` ones on top.

    A study's own measure may not be the one that a file records, so it is only offered, as one of
    `measures`. A `measure` that is given says what the output records.
    """
    given = {name: value for name, value in given.items() if value is not None}
    if subject is None:
        return given
    study = assemble(Study, subject, **given)
    if is_empty(study.horizon):
        raise InvalidInput(
            "output is tested against a model only over a fixed length. Analyse it without one.",
            "horizon",
        )
    names = ("model", "measure", "measures", "start", "horizon", "time_unit", "precision", "notes")
    fields = {name: value for name in names if (value := getattr(study, name)) is not None}
    if "measure" in fields and "measure" not in given:
        measure = fields.pop("measure")
        fields["measures"] = {getattr(measure, "text", "measure"): measure}
    return fields


def request_of(
    output: Mapping[str, Any], of_model: Mapping[str, Any], **given: Any
) -> OutputRequest:
    """From the fields of an output, those `with_model`, and options that win over both."""
    document = in_time_unit(output, of_model.get("time_unit"))
    if "precision" in of_model:
        document["precision"] = of_model["precision"]
    rest = {name: of_model[name] for name in of_model.keys() - {"precision", "time_unit", "notes"}}
    request = assemble(OutputRequest, document, **rest, **given)
    return request.model_copy(update={"notes": (*of_model.get("notes", ()), *request.notes)})


def purpose_of(fields: Mapping[str, Any]) -> Purpose:
    """What a request needs of a table. Its fields are not yet checked, and may be refused later."""
    method = fields.get("method")
    method = method.get("name") if isinstance(method, Mapping) else getattr(method, "name", method)

    def wanted(names: Sequence[str]) -> list[str]:
        if method in JOINT_METHODS:
            return list(names)
        read: list[str] = []
        with suppress(PlannerError):
            if (function := fields.get("function")) is not None:
                return list((columns_read(to_expression(function), names) or {}).values())
            timed = with_durations({k: fields.get(k) for k in ("measure", "measures", "time_unit")})
            measures = by_name(timed["measures"] or [timed["measure"]] * bool(timed["measure"]))
            for key, measure in measures.items() if isinstance(measures, Mapping) else ():
                read += (columns_read(to_measure(measure), names, str(key)) or {}).values()
        with suppress(PlannerError):
            given = with_durations({k: fields[k] for k in _GOALS if fields.get(k) is not None})
            goals = assemble(Goals, {}, **{k: v for k, v in given.items() if k != "time_unit"})
            read += (name for name in goals.names() if name in names)
        return list(dict.fromkeys(read))

    return Purpose(wanted, is_row_a_run=method == "replications")
