"""A plan from an analysis of the user's own pilot output.

The analysis gives a mean and an asymptotic variance, each with an interval. The run length is
proportional to the variance, and for a relative precision to one over the squared mean. On the
scale of logarithms the two errors are added in quadrature. In a queue they partly cancel, so the
range errs on the wide side.

A pilot of several replications keeps their length, and the plan gives their number, unless the
study fixes that number.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from planner.asymptotics.figures import Solved
from planner.errors import InvalidInput
from planner.estimation.interval import t_quantile
from planner.models.known import Known, OwnPilot
from planner.planning.demands import Demand
from planner.planning.needs import aim_of
from planner.planning.result import Plan, summary_of
from planner.support.time_units import run_of
from planner.support.wording import number

_LEVEL = 0.95
_WIDE = 3
"""A heuristic: a plan warns if the top of its range is this many times its estimate."""


def plan_from_output(solved: Solved, demand: Demand, steady_plan: Callable[[Solved], Plan]) -> Plan:
    """`steady_plan` plans one run, or a given number of replications."""
    study, model = solved.study, solved.study.model
    assert isinstance(model, Known)
    assert model.pilot is not None
    pilot, factors = model.pilot, _factors(solved, demand, model, model.pilot)
    fixed = "replications" in study.model_fields_set
    if pilot.unit == "replications" or (pilot.replications > 1 and not fixed):
        plan = _replicated(solved, demand, pilot, factors, steady_plan)
        summary = _summary_of_replications(plan, aim_of(plan, demand), pilot)
    else:
        plan = steady_plan(solved)
        low, high = (plan.run_length * factor for factor in factors)
        plan = replace(plan, run_length_range=(low, high))
        summary = summary_of(plan, aim_of(plan, demand), simulated_warmup=False)
    warnings = [f"Of the pilot: {warning}" for warning in pilot.warnings]
    if factors[1] > _WIDE:
        warnings.append(
            f"The pilot is small, so the work needed may be {number(factors[1], 2)} times this. "
            "Run the plan, and then plan again from its output."
        )
    return replace(plan, summary=summary, warnings=(*warnings, *plan.warnings), bias=None)


def _factors(solved: Solved, demand: Demand, model: Known, pilot: OwnPilot) -> tuple[float, float]:
    """The 95% interval for the work needed, as multiples of its estimate."""
    study, variance = solved.study, model.asymptotic_variance
    relative = demand.is_relative and study.budget is None
    low, high = pilot.mean_range
    least, most = pilot.asymptotic_variance_range
    if not (variance and least):
        return 1.0, 1.0
    near, far = sorted((abs(low), abs(high)))
    size = abs(model.mean)
    by_mean = (
        (2 * math.log(far / size), 2 * math.log(size / near))
        if relative
        else (4 * demand.error,) * 2
    )
    scale = t_quantile(_LEVEL, math.inf) / t_quantile(pilot.confidence, math.inf)
    below = scale * math.hypot(math.log(variance / least), by_mean[0])
    above = scale * math.hypot(math.log(most / variance), by_mean[1])
    return math.exp(-min(below, 50)), math.exp(min(above, 50))


def _replicated(
    solved: Solved,
    demand: Demand,
    pilot: OwnPilot,
    factors: tuple[float, float],
    steady_plan: Callable[[Solved], Plan],
) -> Plan:
    """As many replications like the pilot's as the precision takes, or as the study allows."""
    study, figures = solved.study, solved.each[0]
    length, confidence = pilot.length / pilot.replications, study.precision.confidence
    given = study.replications if study.replications > 1 else None
    if study.budget is not None:
        given = math.floor(study.budget / (length + pilot.warmup))
        if given < 2:
            message = f"got {study.budget:g}, which is less than two replications like the pilot's."
            raise InvalidInput(message, "budget")
    deviation, ends = math.sqrt(figures.asymptotic_variance / length), None
    if (count := given) is None:
        count, *rest = (demand.replications(deviation, confidence, f) for f in (1, *factors))
        ends = rest[0], rest[1]
    reached = t_quantile(confidence, count - 1) * deviation / math.sqrt(count)
    is_as_wanted = not (given or demand.deviate) and reached >= 0.99 * demand.half_width
    half_width = demand.half_width if is_as_wanted else reached
    alone = study.model_copy(update={"replications": 1, "budget": None})
    plan = steady_plan(replace(solved, study=alone))
    warnings = list(figures.warnings)
    if pilot.unit != "replications":
        warnings.append(
            "More replications do not shrink any bias that their start leaves. For a steady state "
            "it is safer to lengthen the runs: give `replications` to get their length."
        )
    return replace(
        plan,
        warnings=tuple(warnings),
        run_length=length,
        warmup=pilot.warmup,
        replications=count,
        replications_range=ends,
        total_length=count * (length + pilot.warmup),
        half_width=half_width,
        t_half_width=reached,
        safer_run_length=None,
        _study=study,
    )


def _summary_of_replications(plan: Plan, aim: str, pilot: OwnPilot) -> str:
    """The plan in plain words, if it repeats the pilot's replications."""
    each = ""
    if pilot.unit != "replications":
        lead = f" after a warm-up of {number(pilot.warmup)}" if pilot.warmup else ""
        each = f" ({run_of(plan.run_length, pilot.unit, plan.time_unit)} each{lead})"
    text = f"Run {plan.replications:,} replications like those of your pilot{each} to {aim}."
    if (more := plan.replications - pilot.replications) > 0:
        text += f" That is {more:,} more than the pilot's {pilot.replications:,}."
    else:
        text += f" The pilot's {pilot.replications:,} are enough already."
    if ends := plan.replications_range:
        text += f" The pilot puts the number needed between {ends[0]:,} and {ends[1]:,}."
    return text
