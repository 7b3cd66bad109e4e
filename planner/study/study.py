"""A study: the document that is a request body, a study file and the arguments of a call."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import (
    BeforeValidator,
    Field,
    StrictBool,
    ValidationInfo,
    field_validator,
    model_validator,
)

from planner.errors import InvalidInput, within
from planner.expressions import parse
from planner.inputs.document import Document
from planner.inputs.durations import TimeUnit, is_duration, to_time_unit
from planner.inputs.fields import Count, Positive, Whole
from planner.inputs.starts import Start
from planner.inputs.timed_fields import with_durations
from planner.models.explicit import ExplicitChain
from planner.models.kinds import KINDS, AnyModel
from planner.models.known import counts_values, is_analysis, study_of_analysis
from planner.study.estimands import Targets, resolve
from planner.study.goals import Requirements
from planner.study.horizon import Horizon, is_empty
from planner.study.measures import Measure
from planner.study.precision import MeasurePrecision

MAX_MEASURES, MAX_OBSERVED = 64, 250
PILOT_EVENTS, MAX_PILOT_EVENTS = 3e8, 1e13
SUBJECT_FIELDS = ("version", "description", "notes", "model", "start", "time_unit")
"""What a study is about. Every operation allows for these."""
ADVICE_FIELDS = (
    *Requirements.model_fields,
    *("bias_fraction", "events_per_second", "regeneration_state"),
    *("method", "basis", "seed", "pilot_events", "sensitivities", "observations"),
)
"""How to solve and to plan. No figure means anything else if these are passed over."""
_Request = TypeVar("_Request", bound=Document)


def by_name(measures: Any) -> Any:
    """A list of measures as a mapping, in which each has a name."""
    if not isinstance(measures, list | tuple):
        return measures
    return {m if isinstance(m, str) else f"measure {i + 1}": m for i, m in enumerate(measures)}


class Study(Requirements):
    """A system, what will be estimated, where the simulation starts, and the precision wanted.

    Every function takes a study in place of a model, and its other arguments replace these fields.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.5, service_rate=1)
    >>> study = planner.Study(model=queue, measure="waiting_time", precision={"absolute": 0.1})
    >>> planner.plan(study).half_width
    0.1
    """

    version: Literal[1] = Field(1, description="The version of the study format.")
    description: str | None = Field(None, description="A note for whoever reads the study.")
    notes: tuple[str, ...] = Field((), description="Remarks on the input, repeated as warnings.")
    model: AnyModel = Field(description="The system, as an object with a `kind` and its fields.")
    measure: Measure | None = Field(None, description="What the simulation will estimate.")
    measures: Annotated[dict[str, Measure], BeforeValidator(by_name)] | None = Field(
        None,
        min_length=1,
        max_length=MAX_MEASURES,
        description="Several measures of the same run: a list, or an object that names them.",
    )
    start: Start | None = Field(
        None, description='A state, a list of probabilities, or "stationary".'
    )
    time_unit: TimeUnit | None = Field(
        None,
        description='The unit of all the times and rates, such as "minutes". Answers then name it, '
        'and a duration may be written as "30 days".',
    )
    horizon: Horizon | None = Field(
        None,
        description="For a terminating study, such as one day: the length of each replication. The "
        'plan then gives their number. With "empty", each runs until everyone has left.',
    )

    method: Literal[
        "auto", "birth_death", "reduction", "precise", "lu", "dissection", "iterative", "multilevel"
    ] = Field("auto", description="The method for a chain, if it should not be chosen.")
    basis: Literal["auto", "exact", "approximation", "simulated"] = Field(
        "auto",
        description="How to answer. By default exactly if that is within reach, else by a pilot.",
    )
    seed: Whole | None = Field(None, description="The same seed gives the same answer.")
    pilot_events: Positive = Field(
        PILOT_EVENTS, le=MAX_PILOT_EVENTS, description="The most events that a pilot may simulate."
    )
    replications: Count = Field(1, description="Independent runs, each with its own warm-up.")
    budget: Positive | None = Field(
        None, description="The total simulated time to spend, warm-ups included."
    )
    bias_fraction: Positive = Field(
        0.05, description="The bias that the warm-up may leave, as a fraction of the half-width."
    )
    events_per_second: Positive | None = Field(None, description="Your simulator's speed.")
    regeneration_state: Start | None = Field(
        None, description="The state whose cycles to count; by default the likeliest."
    )
    sensitivities: StrictBool = Field(
        False, description="Whether `solve` and `plan` give the mean's elasticity to each input."
    )
    observations: dict[str, Count] | None = Field(
        None,
        max_length=MAX_OBSERVED,
        description="How many data each input came from, by its path. A plan then says how well "
        "they fix the real system's mean.",
    )

    examples: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        kind: model.example for kind, model in KINDS.items()
    }

    @model_validator(mode="before")
    @classmethod
    def _in_its_time_unit(cls, fields: Any) -> Any:
        is_counted = isinstance(fields, Mapping) and counts_values(fields.get("model"))
        if is_counted and is_duration(fields.get("budget")):
            message = (
                "got a duration, but the pilot's output has no times. Give a number of values."
            )
            raise InvalidInput(message, "budget")
        return with_durations(fields, lists=("times",))

    @field_validator("measure", "measures", mode="before")
    @classmethod
    def _states_by_name(cls, value: Any, info: ValidationInfo) -> Any:
        """A measure that is a state's name means that state, even if it reads as an expression."""
        if not isinstance(model := info.data.get("model"), ExplicitChain):
            return value
        if info.field_name == "measures" and isinstance(named := by_name(value), Mapping):
            return {name: model.indicator(measure) for name, measure in named.items()}
        return model.indicator(value)

    @model_validator(mode="after")
    def _one_form_of_measure(self) -> Self:
        if self.measure is not None and self.measures is not None:
            raise InvalidInput("give `measure` or `measures`, not both.", "measures")
        return self

    def measuring(self, names: Sequence[str]) -> Self:
        """If it has no measure, one with these names, provided that the model knows them."""
        if self.measure is not None or self.measures is not None or not names:
            return self
        try:
            named = self.model_copy(update={"measures": {name: parse(name) for name in names}})
            named.targets()
        except InvalidInput:
            return self
        return named

    def require_sound_goals(self) -> None:
        """Refuse a width or a target of an unknown measure, and a bound that no share can pass."""
        estimands = {estimand.name: estimand for estimand in self.targets().estimands}
        for name, target in Requirements.aims(self, list(estimands)).targets.items():
            if estimands[name].is_share and not 0 <= target.bound <= 1:
                raise InvalidInput(
                    f"{name} is a share, which lies between 0 and 1. For a percentage, write "
                    f'"{target.sign} {abs(target.bound):g}%".',
                    "target",
                )

    def without_goals(self, **changes: Any) -> Self:
        """A copy for other measures than those which the widths and targets name."""
        return self.model_copy(update=Requirements().__dict__ | changes)

    def targets(self, *, observe: bool = False) -> Targets:
        """The measures, read against the model. `observe` is as in `resolve`."""
        if isinstance(self.model, ExplicitChain) and self.model.unusable:
            words = re.findall(r"\w+", repr([self.measure, *(self.measures or {}).values()]))
            for name in sorted(self.model.unusable.keys() & words):
                message = f"the reward {name!r} cannot be used. {self.model.unusable[name]}"
                raise InvalidInput(message, "measure")
        return resolve(self.model, self.measure, self.measures, observe, is_empty(self.horizon))


def assemble(cls: type[_Request], subject: Any, **fields: Any) -> _Request:
    """A request from a model, a study or its document, with `fields` that are not None on top.

    The fields of `Precision` may be given loose, and a width replaces any earlier width.
    """
    if isinstance(subject, Study):
        read = {*cls.model_fields, "measures"}
        document = {k: v for k, v in subject.given().items() if k in read}
    elif isinstance(subject, dict) and "kind" not in subject and not is_analysis(subject):
        document = dict(subject)
    else:
        document = {"model": subject}
        if is_analysis(subject):
            document = study_of_analysis(subject)
    given = {name: value for name, value in fields.items() if value is not None}
    if (own := document.get("time_unit")) and (asked := given.get("time_unit")):
        with within("time_unit"):
            if to_time_unit(own) != to_time_unit(asked):
                raise InvalidInput(
                    f"the study's times and rates are written in {own}, and are not converted. "
                    f"Give everything in {own}, or write a duration with its own unit."
                )
    if loose := {name: given.pop(name) for name in MeasurePrecision.model_fields if name in given}:
        earlier = document.get("precision", {})
        earlier = earlier.given() if isinstance(earlier, Document) else earlier
        if isinstance(earlier, dict):
            new_width = loose.keys() != {"confidence"}
            kept = {k: v for k, v in earlier.items() if k == "confidence" or not new_width}
            given["precision"] = kept | loose
    if given.keys() & {"measure", "measures"}:
        document = {k: v for k, v in document.items() if k not in ("measure", "measures")}
    if not issubclass(cls, Study):
        # A study file may say how to plan, which is nothing to a request that does not plan.
        unused = Study.model_fields.keys() - cls.model_fields.keys() - {"measures"}
        document = {name: value for name, value in document.items() if name not in unused}
    return cls.parse(document | given)
