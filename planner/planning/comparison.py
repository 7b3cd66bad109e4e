"""Plan independent runs of two designs, to estimate the difference between them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

from pydantic import Field

from planner.asymptotics.effort import Effort
from planner.asymptotics.figures import Solved
from planner.asymptotics.solve import solve_study
from planner.errors import InvalidInput, TooLarge, within
from planner.inputs.fields import checked_by
from planner.models.base import Model
from planner.models.ciw.objects import is_ciw
from planner.models.kinds import to_model
from planner.models.known import Known, is_analysis
from planner.planning.plan import plan_solved
from planner.planning.result import Plan
from planner.study.counting import compared_leaver_sentences, counting_sentences
from planner.study.paths import with_field
from planner.study.precision import Precision
from planner.study.study import Study, assemble
from planner.support.parallel import Workers
from planner.support.results import Result, table
from planner.support.time_units import in_unit, length_of_time, unit_of
from planner.support.wording import number, percent, shown, span

_DIFFERENCE_ERROR = 0.05
"""The relative standard error to which pilots find the difference: 20% in the run length at 95%."""
_MOST_ROUNDS = 3


def _design(value: Any) -> Any:
    if is_ciw(value) or is_analysis(value):
        return to_model(value)
    if isinstance(value, Model | Study | Mapping):
        return value
    raise InvalidInput(f"got {shown(value)}, but it should be a study, a model or changed fields.")


class ComparisonRequest(Study):
    """A study, and another design to set against it. The precision is that of the difference."""

    versus: Annotated[Any, *checked_by(_design, {"type": "object"})] = Field(
        description="The second design: a study, a model, or the model's fields that differ."
    )

    examples: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "queue": {**Study.examples["queue"], "versus": {"service_rate": 1.1}}
    }


@dataclass(frozen=True, kw_only=True)
class Comparison(Result):
    """The plans that estimate the difference between two designs in the least time.

    Attributes
    ----------
    difference, half_width : float
        The second design's mean less the first's, and the interval that the two runs give it.
    total_length : float
        Of both plans, with their warm-ups.
    first, second : Plan
        The plan for each design. The runs are independent.
    difference_range : tuple of float, or None
        A 95% interval for the difference, if it comes from a pilot.
    understood : str or None
        Each design's mean times and loads in words.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.5, service_rate=1)
    >>> planner.compare(queue, {"service_rate": 1.5}).difference
    -0.5
    """

    difference: float
    half_width: float
    total_length: float
    first: Plan
    second: Plan
    difference_range: tuple[float, float] | None = None
    understood: str | None = None

    def _figures(self) -> str:
        third = "replications" if self.first.study.horizon else "warmup"
        rows = [
            [name, plan.asymptotics.mean, plan.run_length, getattr(plan, third), plan.half_width]
            for name, plan in (("first", self.first), ("second", self.second))
        ]
        return table(
            ["design", "mean", "run length", third.replace("warmup", "warm-up"), "half-width"], rows
        )


def compare_designs(request: ComparisonRequest, workers: Workers = None) -> Comparison:
    """Give each design time in proportion to the square root of its asymptotic variance."""
    counted = request.horizon is not None and request.replications > 1
    by_difference = request.precision.absolute is None and request.budget is None and not counted
    first, second = _solved_designs(request, Effort(workers=workers), by_difference)
    if any(isinstance(s.study.model, Known) and s.study.model.pilot for s in (first, second)):
        raise InvalidInput(
            "pilots of your own are compared by `analyze`: put their replications in one table, "
            "and give the column that tells them apart as `by`.",
            "versus",
        )
    figures = first.each[0], second.each[0]
    difference = figures[1].mean - figures[0].mean
    if abs(difference) <= sum(abs(s.each[0].mean) * s.mean_error(0) for s in (first, second)):
        difference = 0.0
    error = _error(first, second)
    ends = (difference - 1.96 * error, difference + 1.96 * error) if error else None
    if by_difference and ends and ends[0] < 0 < ends[1]:
        raise TooLarge(
            f"pilots cannot tell the two designs apart: the change in {figures[0].measure} lies "
            f"between {span(*ends)}. Ask for an `absolute` half-width, the least change that would "
            "matter, or raise `pilot_events`.",
            "precision",
        )
    roots = [math.sqrt(f.asymptotic_variance) for f in figures]
    shares = [max(root / (sum(roots) or 1), 1e-9) for root in roots]
    plans, budgets = [], _budgets(request.budget, shares, (first.study, second.study))
    for solved, share, budget in zip((first, second), shares, budgets, strict=True):
        changes: dict[str, Any] = {"budget": budget}
        confidence = request.precision.confidence
        width = (
            None
            if request.budget or counted
            else request.precision.half_width(difference, "the difference") * math.sqrt(share)
        )
        changes["precision"] = Precision(absolute=width, confidence=confidence)
        plans.append(
            _replanned(solved, changes, error / abs(difference) if by_difference and error else 0.0)
        )
    half_width = math.hypot(*(plan.half_width for plan in plans))
    counting = counting_sentences(first.study, first.targets) if request.horizon else ""
    warnings = [
        f"{name} design: {warning}"
        for name, plan in zip(("First", "Second"), plans, strict=True)
        for warning in plan.warnings
    ]
    if counted and request.precision.widths:
        wanted = request.precision.half_width(difference, "the difference")
        if half_width > wanted:
            warnings.append("So few replications do not buy the precision that was asked for.")
    unit = request.time_unit if plans[0].unit == "time" else None
    lengths = [
        (
            f"{plan.replications:,} replications of {in_unit(plan.run_length, unit)}"
            if plan.study.horizon
            else length_of_time(plan.run_length * plan.replications, unit)
        )
        + (f" (plus warm-up of {number(plan.warmup * plan.replications)})" if plan.warmup else "")
        for plan in plans
    ]
    piloted, its_unit = "", unit_of(figures[0].measure, unit)
    if ends:
        low, high = (
            sum(
                (plan.run_length_range or (plan.run_length,) * 2)[k] * plan.replications
                for plan in plans
            )
            for k in (0, 1)
        )
        piloted = (
            f" This comes from a pilot simulation, which puts the change between {span(*ends)}"
        )
        piloted += (
            "."
            if request.budget or request.horizon
            else f" and the two lengths together between {span(low, high)}."
        )
    leavers = compared_leaver_sentences(
        (*first.targets.estimands, *second.targets.estimands),
        {
            " in the first design": figures[0].served_in_time,
            " in the second design": figures[1].served_in_time,
        },
    )
    return Comparison(
        summary=f"Simulate the first design for {lengths[0]} and the second for {lengths[1]}, "
        f"independently, to estimate the change in {figures[0].measure} (about "
        f"{number(difference)}{its_unit}) to within {number(half_width)}{its_unit} with "
        f"{percent(request.precision.confidence)} confidence.{counting}{piloted}{leavers}",
        difference_range=ends,
        difference=difference,
        half_width=half_width,
        total_length=sum(plan.total_length for plan in plans),
        first=plans[0],
        second=plans[1],
        understood=_understood(*plans),
        warnings=tuple(warnings),
    )


def _understood(first: Plan, second: Plan) -> str | None:
    if not (first.understood and second.understood) or first.understood == second.understood:
        return None
    return f"First design: {first.understood} Second design: {second.understood}"


def _budgets(
    budget: float | None, shares: list[float], designs: tuple[Study, Study]
) -> list[float | None]:
    """Each design's part. A terminating one gets whole replications, and at least two."""
    first, second = (design.horizon for design in designs)
    if budget is None or first is None or second is None:
        return [budget and budget * share for share in shares]
    if (most := math.floor((budget - 2 * second) / first * (1 + 1e-12))) < 2:
        message = f"got {budget:g}, but each design takes two replications of its horizon."
        raise InvalidInput(message, "budget")
    part = first * min(max(round(budget * shares[0] / first), 2), most)
    return [part, budget - part]


def _solved_designs(
    request: ComparisonRequest, effort: Effort, by_difference: bool
) -> tuple[Solved, Solved]:
    """Both designs. If the precision is a share of their difference, pilots go on to find that."""
    study = assemble(Study, request)
    first = solve_study(study, effort)
    with within("versus"):
        second = solve_study(_second(request, study), replace(effort, stream=1))
    if (first.study.horizon is None) != (second.study.horizon is None):
        raise InvalidInput("only one design has a `horizon`. Give both one, or neither.", "versus")
    if len(first.each) + len(second.each) > 2:
        raise InvalidInput("a comparison is of one measure. Give `measure`.", "measures")
    for _ in range(_MOST_ROUNDS * by_difference):
        error, difference = _error(first, second), abs(second.each[0].mean - first.each[0].mean)
        spent = max(
            solved.evidence.events / solved.study.pilot_events for solved in (first, second)
        )
        if error <= _DIFFERENCE_ERROR * difference or spent > 0.5:
            break
        finer = replace(
            effort, mean_error=_DIFFERENCE_ERROR * max(difference, error) / 1.6, seconds=0
        )
        first = solve_study(study, finer) if first.evidence.sampling else first
        with within("versus"):
            second = (
                solve_study(second.study, replace(finer, stream=1))
                if second.evidence.sampling
                else second
            )
    return first, second


def _error(*designs: Solved) -> float:
    """The standard error of the difference."""
    return math.hypot(*(s.mean_error for solved in designs for s in solved.evidence.sampling or ()))


def _replanned(solved: Solved, changes: dict[str, Any], width_error: float) -> Plan:
    return plan_solved(replace(solved, study=solved.study.model_copy(update=changes)), width_error)


def _unit_of(study: Study | Mapping[str, Any]) -> Any:
    return study.time_unit if isinstance(study, Study) else study.get("time_unit")


def _second(request: ComparisonRequest, first: Study) -> Study:
    versus = request.versus
    if isinstance(versus, Study) or (isinstance(versus, Mapping) and "model" in versus):
        second = assemble(Study, versus, time_unit=_unit_of(versus) or first.time_unit)
        if first.time_unit not in (None, second.time_unit):
            message = f"it is in {second.time_unit}, and the first design in {first.time_unit}."
            raise InvalidInput(f"{message} Write both in one unit.", "time_unit")
        shared = {"basis", "seed", "pilot_events", "horizon", "time_unit"}
        shared |= {"replications"} if first.horizon else set()
        shared &= first.model_fields_set - second.model_fields_set
        return second.model_copy(update={name: getattr(first, name) for name in shared})
    if isinstance(versus, Model) or "kind" in versus:
        return first.replace(model=versus)
    model: Any = first.model
    for key, value in versus.items():
        model = with_field(model, str(key), value)
    return first.replace(model=model)
