"""A study in which numbers may be names."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, ValidationInfo, field_validator

from planner.errors import InvalidInput
from planner.inputs.document import Document
from planner.inputs.fields import checked_by, is_sequence
from planner.inputs.labelled import is_frame, is_series, row_labels, to_label
from planner.inputs.states import is_by_label
from planner.models.base import Model
from planner.models.ciw.objects import is_ciw
from planner.models.kinds import to_model
from planner.study.measures import by_label
from planner.support.wording import shown

_LABELLED = "formulas read this by position, and would ignore its labels. Give a list, in order."


def _model(value: Any) -> dict[str, Any]:
    if is_ciw(value):
        value = to_model(value)
    if isinstance(value, Model):
        return value.given() | {"kind": value.kind}
    if not isinstance(value, Mapping):
        raise InvalidInput(f"got {shown(value)}, but it should be an object with a `kind`.")
    for name, field in value.items():
        parts = field if isinstance(field, list | tuple) else [field]
        if name != "states" and any(is_frame(part) or row_labels(part) for part in parts):
            raise InvalidInput(_LABELLED, str(name))
    return dict(value)


class FormulaRequest(Document):
    """A system whose rates are names or expressions in names, a measure and a start."""

    version: Literal[1] = Field(1, description="The version of the study format.")
    description: str | None = Field(None, description="A note for whoever reads the study.")
    notes: tuple[str, ...] = Field((), description="Remarks on the input, repeated as warnings.")
    model: Annotated[dict[str, Any], *checked_by(_model, {"type": "object"})] = Field(
        description="The system, as for `solve`, but its rates may be expressions in names."
    )
    measure: Any = Field(None, description="What is estimated. Its values may be names.")
    start: Any = Field(
        None, description='A state, a name for any state, a list of probabilities, or "stationary".'
    )
    time_unit: Any = Field(None, description="Ignored, since a formula holds in any unit.")
    horizon: Any = Field(None, description="Ignored with a warning: formulas are for a long run.")
    precision: Any = Field(None, description="Ignored, so that a study file can be sent as it is.")

    examples: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "queue": {"model": {"kind": "queue", "arrival_rate": "rho", "service_rate": 1}},
        "ctmc": {
            "model": {"kind": "ctmc", "transitions": [["up", "down", "a"], ["down", "up", "b"]]},
            "measure": "down",
        },
        "diffusion": {
            "model": {"kind": "diffusion", "drift": "a * (m - x)", "variance": "v"},
            "start": "x0",
        },
    }

    @field_validator("measure", "start")
    @classmethod
    def _match_labels(cls, value: Any, info: ValidationInfo) -> Any:
        named = info.data.get("model", {}).get("states")
        states = list(map(to_label, named)) if is_sequence(named) else None
        if info.field_name == "measure":
            return by_label(value, states)
        if is_series(value) and is_by_label(value, states):
            raise InvalidInput(_LABELLED)
        return value
