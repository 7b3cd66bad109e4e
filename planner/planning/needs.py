"""What a plan says of each of its measures: its mean, what it alone needs, and its target."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from planner.asymptotics.figures import Asymptotics, Solved
from planner.planning.demands import Demand, standard_error
from planner.planning.result import Plan
from planner.study.goals import all_met
from planner.support.doors import option
from planner.support.time_units import run_of, unit_of
from planner.support.wording import listing, measured, number, percent, span

_MEASURES_IN_WORDS = 6


def with_needs(plan: Plan, solved: Solved, demands: Sequence[Demand]) -> Plan:
    """The plan with its `records` and `meets_target`, and the sentences that go with them."""
    pairs = list(zip(solved.each, demands, strict=True))
    records = tuple(_record(plan, *pair) for pair in pairs)
    verdicts = [demand.standing.meets for demand in demands if demand.standing]
    sentences = [_of_target(plan, *pair) for pair in pairs if pair[1].standing]
    if len(records) > 1:
        each = map(_in_words, solved.each, records)
        sentences.append(f"By measure: {listing(each, _MEASURES_IN_WORDS)}.")
    warnings = [
        f"The mean of {figures.measure} is within {number(demand.standing.gap, 2)} of its bound, "
        f"which is too close for a run of ordinary length to settle. The plan would settle a gap "
        f"of that size. If a smaller one matters, give it as {option('tolerance')}."
        for figures, demand in pairs
        if demand.standing and demand.standing.is_too_close
    ]
    return replace(
        plan,
        records=records,
        meets_target=all_met(verdicts),
        summary=" ".join([plan.summary, *sentences]),
        warnings=(*warnings, *plan.warnings),
    )


def aim_of(plan: Plan, demand: Demand) -> str:
    """What the run is for, to follow "to"."""
    unit, study = unit_of(plan.limiting_measure, plan.time_unit), plan.study
    about = f"{plan.limiting_measure} (about {measured(plan.mean, plan.half_width)}{unit})"
    confidence = f"with {percent(plan.confidence)} confidence"
    if not (demand.deviate and demand.standing) or plan.half_width > 1.2 * demand.half_width:
        return f"estimate {about} to within {number(plan.half_width)}{unit} {confidence}"
    target = demand.standing.target
    if demand.standing.is_too_close or demand.standing.meets is None:
        return f"test {confidence} whether {about} is {target}{unit}"
    if plan.safer_run_length:
        safer = run_of(plan.safer_run_length, plan.unit, plan.time_unit)
        power = f"So short a run can mislead, so run {safer} if you can"
    else:
        more = " or more" * (plan.half_width < 0.9 * demand.half_width)
        power = f"The chance that this settles it is {percent(study.power)}{more}"
    side = target if demand.standing.meets else target.opposite
    return f"show {confidence} that {about} is {side}{unit}. {power}"


def _record(plan: Plan, figures: Asymptotics, demand: Demand) -> dict[str, Any]:
    variance, z = figures.asymptotic_variance, plan.study.precision.z
    half_width = z * math.sqrt(variance / (plan.run_length * plan.replications))
    is_limiting = figures.measure == plan.limiting_measure
    need: dict[str, float | None]
    if plan.study.horizon or plan.unit == "replications":
        deviation = math.sqrt(variance / plan.run_length)
        need = {"replications": demand.replications(deviation, plan.confidence)}
    else:
        need = {"run_length": variance * min(z / demand.half_width, 1e150) ** 2 / plan.replications}
    if demand.half_width == math.inf:
        need = dict.fromkeys(need)
    standing = demand.standing
    return {
        "measure": figures.measure,
        "mean": figures.mean,
        "half_width": plan.half_width if is_limiting else half_width,
        **need,
        "target": standing and standing.target.as_written,
        "meets_target": standing and standing.meets,
    }


def _in_words(figures: Asymptotics, record: dict[str, Any]) -> str:
    error = 2 * standard_error(figures)
    text = f"{figures.measure} is about {measured(figures.mean, error, 3)}"
    if count := record.get("replications"):
        return f"{text} and needs {count:,} replications"
    length = record.get("run_length")
    return f"{text} and needs a length of {number(length, 3)}" if length else text


def _of_target(plan: Plan, figures: Asymptotics, demand: Demand) -> str:
    assert demand.standing is not None
    name, meets = figures.measure, demand.standing.meets
    target = f"{demand.standing.target}{unit_of(name, plan.time_unit)}"
    if meets is not None:
        return f"The target for {name}, {target}, is {'met' if meets else 'missed'}."
    if figures.sampling_error is None:
        return f"An approximation cannot say whether {name} is {target}."
    ends = span(*figures.sampling_error.mean_range)
    return f"The pilot puts {name} between {ends}, which does not settle whether it is {target}."
