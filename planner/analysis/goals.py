"""Targets and the best design, from runs that were already made."""

import math
from collections.abc import Mapping
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from planner.analysis.differences import Replicated, differences_from_first
from planner.analysis.measures import Prepared
from planner.analysis.request import OutputRequest
from planner.analysis.result import Analysis
from planner.errors import InvalidInput
from planner.estimation.analysis import estimate
from planner.estimation.result import unit_in_words
from planner.expressions import differentiate
from planner.study.goals import Aims, Objective, Target, all_met
from planner.support.doors import option
from planner.support.wording import listing, number, percent, shown

_GROUPS_IN_WORDS = 4


def judged(found: Analysis, prepared: Prepared, name: str, aims: Aims, tests: int) -> Analysis:
    """With its verdict on any target, by a one-sided test. So many `tests` hold together.

    One that is not settled takes a length of s2 ((z_confidence + z_power) / (mean - bound))^2.
    """
    if (target := aims.targets.get(name)) is None:
        return found
    alpha = (1 - found.confidence) / tests
    if not found.half_width or alpha >= 0.5:
        return replace(found, summary=f"{found.summary} Its target of {target} cannot be tested.")
    # An interval whose ends are each wrong with chance alpha. A bound from no events has one end.
    level = 1 - alpha * (2 if found.asymptotic_variance != 0 else 1)
    ends = estimate(prepared.changed(confidence=level).request, prepared.output)
    if not ends.lower <= target.bound <= ends.upper:
        meets = (found.mean - target.bound) * target.direction > 0
        if name not in aims.widths:
            found = replace(
                found, further_length=0.0, further_replications=found.further_replications and 0
            )
        verdict = f"It {'meets' if meets else 'misses'} the target of {target}."
        return replace(found, meets_target=meets, summary=f"{found.summary} {verdict}")
    return _unsettled(
        found, prepared.request.power, target, aims.tolerances[name], alpha, name in aims.widths
    )


def _unsettled(
    found: Analysis, power: float, target: Target, tolerance: float, alpha: float, has_width: bool
) -> Analysis:
    text, gap = (
        f"{found.summary} That does not settle the target of {target}",
        abs(found.mean - target.bound),
    )
    if gap <= tolerance or not found.asymptotic_variance:
        reason = ", and the estimate is so near it that no run of ordinary length may" * (
            gap <= tolerance
        )
        kept = {} if has_width else dict.fromkeys(("further_length", "further_replications"))
        return replace(found, summary=f"{text}{reason}.", **kept)  # type: ignore[arg-type]
    z = NormalDist().inv_cdf(1 - alpha) + NormalDist().inv_cdf(power)
    each = found.length / found.replications
    more = max(found.asymptotic_variance * (z / gap) ** 2 - found.length, found.length / 10)
    if not math.isfinite(more):
        return replace(found, summary=f"{text}.")
    runs = math.ceil(more / each) if found.replications > 1 else None
    more = runs * each if runs else math.ceil(more)
    amount = (
        f"{runs:,} more replications" if runs else f"{number(more)} more {unit_in_words(found)}"
    )
    if not has_width or more > (found.further_length or 0):
        found = replace(found, further_length=float(more), further_replications=runs)
    return replace(found, summary=f"{text}. If the mean stays there, about {amount} would.")


def targets_in_words(each: Mapping[str, Analysis], target: Target) -> str:
    """Which groups meet one target."""
    parts = [
        f"{words} {listing(names, _GROUPS_IN_WORDS)}"
        for verdict, words in ((True, "met by"), (False, "missed by"), (None, "not settled for"))
        if (names := [name for name, found in each.items() if found.meets_target is verdict])
    ]
    return f"The target of {target} is {'; '.join(parts)}."


def fields_of(request: OutputRequest) -> dict[str, dict[str, Any]]:
    """Each group's design; or where no reader gave one, its name."""
    return {name: dict(g.design or {"group": name}) for name, g in (request.groups or {}).items()}


def with_best(
    whole: Analysis, request: OutputRequest, answers: Mapping[str, Analysis], aims: Aims
) -> Analysis:
    """The best of the groups that are shown to meet every target, and those that may be as good."""
    objective, designs = aims.objective, fields_of(request)
    if objective is None:
        return whole
    if not designs:
        message = f"a choice needs several designs. Give {option('by')} too."
        raise InvalidInput(message, "minimize" if objective.sign > 0 else "maximize")
    parts = {g: {name: (each.groups or {})[g] for name, each in answers.items()} for g in designs}
    scores = {
        group: _score(objective, designs[group], parts[group], group, request) for group in designs
    }
    verdicts = {
        g: all_met([parts[g][name].meets_target for name in aims.targets] or [True])
        for g in designs
    }
    means = {group: float(score.means.mean()) for group, score in scores.items()}
    best = min((group for group in designs if verdicts[group]), key=means.__getitem__, default=None)
    doubted = [
        g for g in designs if verdicts[g] is None and (best is None or means[g] < means[best])
    ]
    warnings = [
        f"For {listing(doubted, _GROUPS_IN_WORDS)}, a target is not settled, so it was not chosen. "
        "It would be the better choice if it does meet it."
    ] * bool(doubted)
    if best is None:
        warnings = warnings or ["No design qualifies. Try others, or ease a target."]
        summary = f"No design is shown to meet the targets. {whole.summary}"
        return replace(
            whole, summary=summary, warnings=(*warnings, *whole.warnings), meets_target=None
        )
    rivals = [group for group in designs if group != best and verdicts[group] is not False]
    # One-sided, so each interval has twice the error that is allowed.
    level = max(2 * whole.confidence - 1, 0.01)
    gaps = differences_from_first([scores[group] for group in (best, *rivals)], level)
    tied = [gap.group for gap in gaps if gap.lower <= 0 and gap.group not in doubted]
    among = " of those that meet the targets" * bool(aims.targets)
    summary = f"The best design is {best}: it has {objective}{among}."
    if tied:
        summary += f" It cannot be told from {listing(tied, _GROUPS_IN_WORDS)}."
        limit = request.indifference
        if limit and all(gap.lower > -limit for gap in gaps if gap.group in tied):
            summary += f" But none is better by {number(limit)} or more."
    elif objective.measures and rivals:
        summary += f" The others are worse, with {percent(whole.confidence)} confidence."
    return replace(
        whole,
        summary=f"{summary} {whole.summary}",
        warnings=(*warnings, *whole.warnings),
        best=designs[best],
        tied=tuple(designs[group] for group in tied),
        meets_target=True if aims.targets else None,
    )


def _score(
    objective: Objective,
    design: Mapping[str, Any],
    parts: Mapping[str, Analysis],
    group: str,
    request: OutputRequest,
) -> Replicated:
    """The objective in each replication by the delta method, with its sign so that less is better.

    One long run stands for as many independent ones as its variance has degrees of freedom. Its
    measures' covariance is not known, so their errors are added.
    """
    point = {name: parts[name].mean for name in objective.measures}
    for name in sorted(objective.expression.names - point.keys()):
        if not isinstance(value := design.get(name), int | float):
            raise InvalidInput(f"the objective needs a number for {name!r}, and {group} has none.")
        point[name] = value
    jet = differentiate(objective.expression, point)
    if not np.isfinite(jet.value):
        raise InvalidInput(f"{shown(objective.expression.text)} is undefined for {group}.")
    read = list(
        zip(np.nan_to_num(jet.gradient), (parts[n] for n in objective.measures), strict=False)
    )
    each = [
        (slope, means) for slope, p in read if (means := p._trace and p._trace.means) is not None
    ]
    if read and len(each) == len(read) and len({len(means) for _, means in each}) == 1:
        deviations = np.sum([slope * (means - means.mean()) for slope, means in each], axis=0)
        names = (request.groups or {})[group].replication_names
        return Replicated(group, objective.sign * (jet.value + deviations), names)
    error = sum(
        abs(slope) * math.sqrt((p.asymptotic_variance or 0) / p.length) for slope, p in read
    )
    half = max(int(min((p.degrees_of_freedom for _, p in read), default=1) + 1) // 2, 1)
    deviations = np.tile([-1.0, 1.0], min(half, 100))
    deviations *= error * math.sqrt(len(deviations) - 1)
    return Replicated(group, objective.sign * jet.value + deviations, None)
