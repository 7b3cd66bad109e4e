"""Figures that the user already has."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from planner.errors import InvalidInput
from planner.inputs.document import Document
from planner.inputs.fields import Count, Fraction, NonNegative, Number, Positive
from planner.models.base import Model
from planner.support.results import Result
from planner.support.wording import listing

_OF_AN_ANALYSIS = {"mean", "lower", "upper", "variance_lower", "variance_upper", "further_length"}


class OwnPilot(Document):
    """The simulation output from which figures were estimated."""

    measure: str = Field(
        "output", description="The name of the quantity that the pilot run recorded."
    )
    unit: Literal["time", "observations", "replications"] = Field(
        description='The unit in which the pilot\'s lengths are counted. With "replications", '
        "each run gave one value."
    )
    length: Positive = Field(description="How much output was used, over all replications.")
    warmup: NonNegative = Field(0, description="How much of each run was left out.")
    replications: Count = Field(1, description="How many independent runs there were.")
    confidence: Fraction = Field(
        0.95,
        description="The confidence level of the intervals for the mean and the asymptotic "
        "variance.",
    )
    mean_range: tuple[Number, Number] = Field(description="A confidence interval for the mean.")
    asymptotic_variance_range: tuple[NonNegative, NonNegative] = Field(
        description="A confidence interval for the asymptotic variance."
    )
    warnings: tuple[str, ...] = Field(
        (), description="The warnings from the analysis of the pilot run."
    )

    is_a_value: ClassVar[bool] = True


class Known(Model):
    """A mean and an asymptotic variance from a pilot run, a paper or a formula.

    Notes
    -----
    Without `asymptotic_bias` or a `pilot`, a plan gives no warm-up. The result of `analyze` can be
    given wherever a model can, and becomes one of these.

    Examples
    --------
    >>> import planner
    >>> round(planner.plan(planner.Known(mean=9, asymptotic_variance=34200)).run_length)
    648780
    """

    kind: Literal["known"] = "known"
    mean: Number = Field(description="The long-run average of the measure.")
    asymptotic_variance: NonNegative = Field(
        description="How much a run's average varies: its variance times the length of the run, "
        "for long runs."
    )
    asymptotic_bias: Number | None = Field(
        None,
        description="How far the start pulls a run's average from the long-run mean, times "
        "the length of the run, if that is known.",
    )
    variance: NonNegative | None = Field(
        None, description="The variance of a single observation in the long run, if it is known."
    )
    pilot: OwnPilot | None = Field(
        None, description="A summary of the pilot run that these figures came from."
    )

    default_measure: ClassVar[str] = "output"
    example: ClassVar[Mapping[str, Any]] = {
        "model": {"kind": "known", "mean": 9, "asymptotic_variance": 34200}
    }

    @model_validator(mode="after")
    def _ranges_hold_the_figures(self) -> Self:
        if (pilot := self.pilot) is not None:
            for name in ("mean", "asymptotic_variance"):
                low, high = getattr(pilot, f"{name}_range")
                if not low <= getattr(self, name) <= high:
                    raise InvalidInput(f"it should hold the {name}.", "pilot", f"{name}_range")
        return self

    def state_names(self) -> tuple[str, ...]:
        return ("output",)


def is_analysis(value: Any) -> bool:
    """Whether it is a result of `analyze`, or the JSON of one."""
    fields = vars(value) if isinstance(value, Result) else value
    return isinstance(fields, Mapping) and fields.keys() >= _OF_AN_ANALYSIS


def of_analysis(analysis: Any) -> Known:
    """The figures that an analysis estimated."""
    found = vars(analysis) if isinstance(analysis, Result) else analysis
    if groups := found.get("groups"):
        listed = listing(map(repr, groups), 6) if isinstance(groups, Mapping) else "several"
        raise InvalidInput(
            f"this analysis has the groups {listed}. Plan from one of its `groups`, or analyse one "
            "alone, with `where` in place of `by`."
        )
    if not found.get("asymptotic_variance"):
        raise InvalidInput("this analysis found no variance to plan from. Run a longer pilot.")
    count = found.get("replications")
    if found.get("horizon") and isinstance(count, int) and count > 1:
        # A terminating study's plan counts replications, whatever each of them holds.
        scale = count / found["length"]
        scaled = ("asymptotic_variance", "variance_lower", "variance_upper")
        found = {**found, **{name: found[name] * scale for name in scaled}}
        found |= {"length": count, "unit": "observations", "variance": None}
    elif found.get("horizon"):
        raise InvalidInput(
            "this analysis is of one replication of a terminating study. Run several."
        )
    if len(names := list(found.get("measures") or ())) > 1:
        warning = (
            f"Only {names[0]!r} is planned for. For another, give that one of the analysis's "
            "`measures`."
        )
        found = {**found, "warnings": (*found["warnings"], warning)}
    a_value_a_run = count != 1 and count == found.get("length") and found.get("unit") != "time"
    pilot = {name: found[name] for name in OwnPilot.model_fields if name in found} | {
        "measure": found.get("column") or "output",
        "unit": "replications" if a_value_a_run else found.get("unit"),
        "mean_range": (found["lower"], found["upper"]),
        "asymptotic_variance_range": (found["variance_lower"], found["variance_upper"]),
    }
    figures = {name: found.get(name) for name in ("mean", "asymptotic_variance", "variance")}
    return Known.parse(figures | {"pilot": pilot})


def study_of_analysis(analysis: Any) -> dict[str, Any]:
    """The fields of the study that an analysis stands for, which keeps its confidence and unit."""
    found = vars(analysis) if isinstance(analysis, Result) else analysis
    precision = {"confidence": found.get("confidence", 0.95)}
    return {"model": analysis, "precision": precision, "time_unit": found.get("time_unit")}


def counts_values(model: Any) -> bool:
    """Whether a model, not yet checked, stands for a pilot whose lengths are not times."""
    fields = vars(model) if isinstance(model, Result | Known) else model
    pilot = fields if is_analysis(fields) else isinstance(fields, Mapping) and fields.get("pilot")
    unit = pilot.get("unit") if isinstance(pilot, Mapping) else getattr(pilot, "unit", "time")
    return bool(unit != "time")
