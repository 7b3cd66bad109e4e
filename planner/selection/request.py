"""What a user asks of a selection, and the designs that it stands for."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

from pydantic import Field, WithJsonSchema

from planner.errors import InvalidInput, PlannerError, within
from planner.expressions.parser import as_name
from planner.inputs.fields import is_number
from planner.models.base import Model
from planner.models.ciw.objects import is_ciw
from planner.study.designs import Design, designs_of, require_field, with_design
from planner.study.goals import Aims, Goals
from planner.study.paths import number_at
from planner.study.study import Study, assemble
from planner.support.limits import limits
from planner.support.wording import shown

RECORD_NAMES = (
    *("design", "measure", "mean", "lower", "upper", "basis", "status", "meets_target"),
    *("objective", "run_length", "warmup", "replications", "warnings", "refused"),
)
_FIELDS = {"type": "object"}
_DESIGNS = {
    "anyOf": [
        {"type": "object", "additionalProperties": _FIELDS},
        {"type": "array", "items": _FIELDS},
    ]
}
_GRID = {"type": "object", "additionalProperties": {"type": "array"}}


class SelectionRequest(Study, Goals):
    """A study, its designs, the targets that they must meet, and what makes one the best."""

    over: Annotated[dict[str, Any], WithJsonSchema(_GRID)] | None = Field(
        None, description="A list of values for each field. Every combination is a design."
    )
    designs: Annotated[Any, WithJsonSchema(_DESIGNS)] = Field(
        None, description="The fields that each design changes, by its name."
    )

    examples: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "queue": {
            "model": {"kind": "queue", "arrival_rate": 10, "service_rate": 1, "servers": 12},
            "measure": "waiting_time <= 0.25",
            "over": {"servers": [11, 12, 13, 14]},
            "target": ">= 0.8",
            "minimize": "servers",
        }
    }


@dataclass(frozen=True)
class Candidates:
    """A design's study is made only when it is needed, so that thousands take little memory.

    `prices` are fields that only the objective reads, such as a roster's cost. `paths` gives the
    field for each name in the objective that is no measure.
    """

    study: Study
    designs: list[Design]
    fields: tuple[str, ...]
    prices: frozenset[str]
    paths: Mapping[str, str]
    measures: tuple[str, ...]
    aims: Aims

    def changes(self, design: int) -> dict[str, Any]:
        """To the study."""
        return {k: v for k, v in self.designs[design].fields.items() if k not in self.prices}

    def study_of(self, design: int) -> Study:
        return with_design(self.study, self.changes(design))

    def values_of(self, design: int) -> dict[str, float]:
        """The numbers that the objective reads. A schedule counts as its average over time."""
        own, found = self.designs[design], {}
        for name, path in self.paths.items():
            value = own.fields.get(path)
            if not is_number(value) and path not in self.prices:
                value = number_at(self.study_of(design).model, path)
            if value is None or not is_number(value):
                message = (
                    f"the objective needs a number for {path!r}, which {shown(own.label)} lacks."
                )
                raise InvalidInput(message, "designs")
            found[name] = float(value)
        return found


def candidates_of(request: SelectionRequest) -> Candidates:
    """Refuses what is wrong with the request as a whole, before any design is solved."""
    if not (text := request.minimize or request.maximize):
        message = 'say what makes a design the best, as in minimize="servers", or give `maximize`.'
        raise InvalidInput(message, "minimize")
    if not (request.over or request.designs):
        message = 'give the designs, as in over={"servers": [10, 11, 12]}, or by name in `designs`.'
        raise InvalidInput(message, "over")
    if given := request.model_fields_set & {"budget", "replications"}:
        raise InvalidInput("a selection says how much to run. Leave this out.", min(given))
    designs = designs_of(request.over, _as_changes(request.designs), int(limits().sweep_points))
    fields = tuple(dict.fromkeys(field for design in designs for field in design.fields))
    study = assemble(Study, request)
    paths = {as_name(path): path for path in re.findall(r"[^\W\d]\w*(?:\.\w+)*", str(text))}
    if text in fields:
        paths = {as_name(str(text)): str(text)}
    prices = _prices(request, study, designs, fields, set(paths.values()))
    first = _first_valid(study, designs, prices)
    paths = {
        n: p
        for n, p in paths.items()
        if p in fields
        or (number_at(first.model, p) is not None and p not in (first.measures or ()))
    }
    goals = Goals.parse({k: v for k, v in request.given().items() if k in Goals.model_fields})
    if isinstance(text, str):
        for name, path in sorted(paths.items(), key=lambda item: -len(item[1])):
            text = text.replace(path, name)
        goals = goals.replace(**{"minimize" if request.minimize else "maximize": text})
    first = first.measuring([name for name in goals.names() if name not in paths])
    study = study.model_copy(update={"measures": first.measures})
    measures = tuple(estimand.name for estimand in first.targets().estimands)
    first.require_sound_goals()
    aims = goals.aims(measures, paths)
    assert aims.objective is not None
    if isinstance(written := request.minimize or request.maximize, str):
        expression = replace(aims.objective.expression, text=written)
        aims = replace(aims, objective=replace(aims.objective, expression=expression))
    assert aims.objective is not None
    paths = {name: path for name, path in paths.items() if name in aims.objective.expression.names}
    return Candidates(study, designs, fields, prices, paths, measures, aims)


def _as_changes(designs: Any) -> Any:
    """A whole model stands for the change of that field."""

    def changes(each: Any) -> Any:
        is_model = isinstance(each, Model) or is_ciw(each)
        return (
            {"model": each} if is_model or (isinstance(each, Mapping) and "kind" in each) else each
        )

    if isinstance(designs, Mapping):
        return {name: changes(each) for name, each in designs.items()}
    return list(map(changes, designs)) if isinstance(designs, list | tuple) else designs


def _prices(
    request: SelectionRequest,
    study: Study,
    designs: list[Design],
    fields: tuple[str, ...],
    read: set[str],
) -> frozenset[str]:
    """Refuses any other field that the model does not have."""
    prices, over = set[str](), request.over or {}
    for field in fields:
        own = next(design.fields for design in designs if field in design.fields)
        with within("over" if field in over else "designs"):
            if field in RECORD_NAMES:
                raise InvalidInput(f"the answer uses the name {field!r}. Rename that parameter.")
            try:
                require_field(
                    with_design(study, {k: own[k] for k in own.keys() & {"model"}}),
                    field,
                    own[field],
                )
            except InvalidInput:
                if field in over or field not in read or len(prices) + 1 == len(fields):
                    raise
                prices.add(field)
    return frozenset(prices)


def _first_valid(study: Study, designs: list[Design], prices: frozenset[str]) -> Study:
    refusals = []
    for design in designs:
        try:
            return with_design(study, {k: v for k, v in design.fields.items() if k not in prices})
        except PlannerError as refusal:
            refusals.append(refusal)
    raise InvalidInput(f"every design is refused. For {shown(designs[0].label)}: {refusals[0]}")
