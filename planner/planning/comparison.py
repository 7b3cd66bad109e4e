"""Plan runs of two designs, to estimate the difference between them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import Field, StrictBool

from planner.asymptotics.effort import Effort
from planner.asymptotics.figures import Range, Solved
from planner.asymptotics.solve import solve_study
from planner.errors import InvalidInput, TooLarge, within
from planner.estimation.interval import t_quantile
from planner.inputs.fields import checked_by
from planner.models.base import Model
from planner.models.ciw.objects import is_ciw
from planner.models.kinds import to_model
from planner.models.known import Known, is_analysis
from planner.planning.demands import Demand
from planner.planning.pairing import DIFFERENCE_ERROR, STREAMS, paired_plans, pilot_pair, replanned
from planner.planning.result import Plan
from planner.study.counting import compared_leaver_sentences, counting_sentences
from planner.study.horizon import horizon_in_words
from planner.study.paths import with_field
from planner.study.precision import MeasurePrecision, Precision
from planner.study.study import Study, assemble
from planner.support.doors import option
from planner.support.parallel import Workers
from planner.support.results import Result, table
from planner.support.time_units import run_of, unit_of
from planner.support.wording import number, percent, shown, span

_MOST_ROUNDS = 3
_NO_SAVING = 1.15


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
    common_random_numbers: StrictBool = Field(
        False, description="Whether both designs run equally long, on the same random numbers."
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
        The plan for each design. The runs are independent, or with common random numbers equally
        long.
    difference_range : tuple of float, or None
        A 95% interval for the difference, if it comes from a pilot.
    understood : str or None
        Each design's mean times and loads in words.
    common_random_numbers, saving
        Whether the runs are paired; and if so, how many times as much simulation independent runs
        would take.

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
    common_random_numbers: bool = False
    saving: float | None = None

    def _figures(self) -> str:
        third = "replications" if self.first.study.horizon else "warmup"
        rows = [
            [name, plan.asymptotics.mean, plan.run_length, getattr(plan, third), plan.half_width]
            for name, plan in (("first", self.first), ("second", self.second))
        ]
        return table(
            ["design", "mean", "run length", third.replace("warmup", "warm-up"), "half-width"], rows
        )


class _Runs(NamedTuple):
    """What the two ways of running the designs both give."""

    difference: float
    ends: Range | None
    plans: list[Plan]
    half_width: float
    warnings: list[str]


def compare_designs(request: ComparisonRequest, workers: Workers = None) -> Comparison:
    """Plan both designs, with independent runs or with paired ones."""
    is_paired, effort = request.common_random_numbers, Effort(workers=workers)
    study = assemble(Study, request).without_goals(precision=request.precision)
    designs = _solved_designs(request, study, effort)
    precision = request.precision.of(designs[0].each[0].measure)
    is_counted = request.horizon is not None and request.replications > 1
    wanted = None if request.budget or is_counted else precision
    if is_paired:
        runs = _paired(designs, wanted, effort)
    else:
        by_difference = wanted is not None and wanted.absolute is None
        runs = _independent(_refined(designs, effort) if by_difference else designs, wanted)
    (first, second), warnings = runs.plans, runs.warnings
    for name, plan in (("First", first), ("Second", second)):
        warnings += (f"{name} design: {warning}" for warning in plan.warnings)
    is_asked = is_counted and precision.widths
    if is_asked and runs.half_width > precision.half_width(runs.difference, "the difference"):
        warnings.append("So few replications do not buy the precision that was asked for.")
    warnings += ["A comparison does not use the study's `target`."] * bool(request.target)
    total, saving = first.total_length + second.total_length, None
    if is_paired and runs.half_width:
        roots = sum(math.sqrt(each.each[0].asymptotic_variance) for each in designs)
        observed = sum(plan.run_length * plan.replications for plan in runs.plans)
        quantile = (
            t_quantile(precision.confidence, first.replications - 1)
            if request.horizon
            else precision.z
        )
        saving = (quantile * roots / runs.half_width) ** 2 / observed
    return Comparison(
        summary=_summary(request, designs, runs, saving),
        difference_range=runs.ends,
        difference=runs.difference,
        half_width=runs.half_width,
        total_length=total,
        first=first,
        second=second,
        understood=_understood(first, second),
        warnings=tuple(warnings),
        common_random_numbers=is_paired,
        saving=saving,
    )


def _difference(designs: Sequence[Solved]) -> float:
    """It is 0 if it is within the numerical error."""
    first, second = (each.each[0].mean for each in designs)
    error = sum(abs(each.each[0].mean) * each.mean_error(0) for each in designs)
    return second - first if abs(second - first) > error else 0.0


def _demand(wanted: MeasurePrecision, difference: float, ends: Range | None, name: str) -> Demand:
    is_relative = wanted.absolute is None and ends is not None
    if is_relative and ends and ends[0] <= 0 <= ends[1]:
        raise TooLarge(
            f"pilots cannot tell the two designs apart: the change in {name} lies between "
            f"{span(*ends)}. Ask for an `absolute` half-width, the least change that would "
            "matter, or raise `pilot_events`.",
            "precision",
        )
    return Demand(wanted.half_width(difference, "the difference"), is_relative)


def _independent(designs: Sequence[Solved], wanted: MeasurePrecision | None) -> _Runs:
    """Each design gets time in proportion to the square root of its asymptotic variance."""
    difference, error = _difference(designs), _error(*designs)
    ends = (difference - 1.96 * error, difference + 1.96 * error) if error else None
    demand = wanted and _demand(wanted, difference, ends, designs[0].each[0].measure)
    roots = [math.sqrt(each.each[0].asymptotic_variance) for each in designs]
    shares = [max(root / (sum(roots) or 1), 1e-9) for root in roots]
    studies = designs[0].study, designs[1].study
    plans = []
    for solved, share, budget in zip(
        designs, shares, _budgets(studies[0].budget, shares, studies), strict=True
    ):
        own = None
        if demand:
            width_error = error / abs(difference) if demand.is_relative else 0.0
            own = [Demand(demand.half_width * math.sqrt(share), error=width_error)]
        plans.append(replanned(solved, own, budget=budget))
    return _Runs(difference, ends, plans, math.hypot(*(plan.half_width for plan in plans)), [])


def _paired(designs: Sequence[Solved], wanted: MeasurePrecision | None, effort: Effort) -> _Runs:
    is_exact = all(each.each[0].exact for each in designs)
    is_known = wanted is not None and (is_exact or wanted.absolute is not None)
    width = (
        wanted.half_width(_difference(designs), "the difference") if wanted and is_known else 0.0
    )
    pilot = pilot_pair(designs, effort, width, finds_difference=bool(wanted) and not is_known)
    difference, ends = _difference(designs), None
    if not is_exact:
        difference, (low, high) = pilot.sampling.mean, pilot.sampling.mean_range()
        ends = low - pilot.bias, high + pilot.bias
    demand = _demand(wanted, difference, ends, designs[0].each[0].measure) if wanted else None
    return _Runs(difference, ends, *paired_plans(designs, pilot, demand), pilot.warnings)


def _summary(
    request: ComparisonRequest, designs: Sequence[Solved], runs: _Runs, saving: float | None
) -> str:
    first = runs.plans[0]
    unit = request.time_unit if first.unit == "time" else None
    name, is_paired = first.limiting_measure, request.common_random_numbers
    lengths, its_unit = [_length_in_words(plan, unit) for plan in runs.plans], unit_of(name, unit)
    how = f"the first design for {lengths[0]} and the second for {lengths[1]}, independently,"
    if is_paired:
        how = f"each design for {lengths[0]}, with common random numbers,"
    text = (
        f"Simulate {how} to estimate the change in {name} (about {number(runs.difference)}"
        f"{its_unit}) to within {number(runs.half_width)}{its_unit} with "
        f"{percent(request.precision.confidence)} confidence."
    )
    text += counting_sentences(designs[0].study, designs[0].targets) if request.horizon else ""
    found = [f"the change between {span(*runs.ends)}"] if runs.ends else []
    if is_paired and (ends := first.replications_range or first.run_length_range):
        what, count = ("replications", 1) if request.horizon else ("length", first.replications)
        found.append(f"the {what} between {span(count * ends[0], count * ends[1])}")
    elif runs.ends and not (request.budget or request.horizon or is_paired):
        each = [(p.run_length_range or (p.run_length,) * 2, p.replications) for p in runs.plans]
        low, high = (sum(ends[k] * count for ends, count in each) for k in (0, 1))
        found.append(f"the two lengths together between {span(low, high)}")
    text += f" This comes from a pilot simulation, which puts {' and '.join(found)}." * bool(found)
    if saving is not None:
        worth = f"{number(saving, 2)} times as much" if saving > _NO_SAVING else "no more"
        text += f" Independent runs would take {worth}. {STREAMS}"
    elif not is_paired and all(each.study.model.class_names() is not None for each in designs):
        text += (
            " If your simulator can give both designs the same random numbers, far less may do: "
            f"see {option('common_random_numbers')}."
        )
    shares = zip(("first", "second"), designs, strict=True)
    return text + compared_leaver_sentences(
        [estimand for each in designs for estimand in each.targets.estimands],
        {f" in the {place} design": each.each[0].served_in_time for place, each in shares},
    )


def _length_in_words(plan: Plan, unit: str | None) -> str:
    if plan.study.horizon:
        return f"{plan.replications:,} replications {horizon_in_words(plan.run_length, unit)}"
    warmup = f" (plus warm-up of {number((plan.warmup or 0) * plan.replications)})"
    return run_of(plan.run_length * plan.replications, plan.unit, unit) + warmup * bool(plan.warmup)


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


def _solved_designs(request: ComparisonRequest, study: Study, effort: Effort) -> list[Solved]:
    first = solve_study(study, effort)
    with within("versus"):
        other = _second(request, study)
        alike = Precision(**study.precision.of(first.each[0].measure).given())
        second = solve_study(other.without_goals(precision=alike), replace(effort, stream=1))
    if (first.study.horizon is None) != (second.study.horizon is None):
        raise InvalidInput("only one design has a `horizon`. Give both one, or neither.", "versus")
    if len(first.each) + len(second.each) > 2:
        raise InvalidInput("a comparison is of one measure. Give `measure`.", "measures")
    if any(isinstance(s.study.model, Known) and s.study.model.pilot for s in (first, second)):
        raise InvalidInput(
            "pilots of your own are compared by `analyze`: put their replications in one table, "
            "and give the column that tells them apart as `by`.",
            "versus",
        )
    return [first, second]


def _refined(designs: list[Solved], effort: Effort) -> list[Solved]:
    """With pilots that go on until they know the difference."""
    for _ in range(_MOST_ROUNDS):
        error, difference = _error(*designs), abs(_difference(designs))
        spent = max(each.evidence.events / each.study.pilot_events for each in designs)
        if error <= DIFFERENCE_ERROR * difference or spent > 0.5:
            break
        finer = replace(
            effort, mean_error=DIFFERENCE_ERROR * max(difference, error) / 1.6, seconds=0
        )
        for stream, each in enumerate(designs):
            with within(*["versus"] * stream):
                if each.evidence.sampling:
                    designs[stream] = solve_study(each.study, replace(finer, stream=stream))
    return designs


def _error(*designs: Solved) -> float:
    """The standard error of the difference."""
    return math.hypot(*(s.mean_error for solved in designs for s in solved.evidence.sampling or ()))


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
        return second.replace(**{name: getattr(first, name) for name in shared})
    if isinstance(versus, Model) or "kind" in versus:
        return first.replace(model=versus)
    model: Any = first.model
    for key, value in versus.items():
        model = with_field(model, str(key), value)
    return first.replace(model=model)
