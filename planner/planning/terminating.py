"""The plan of a terminating study: how many replications of its horizon to run.

If one replication's average has standard deviation s, then n of them give the half-width
t s / sqrt(n), with t the quantile of Student's distribution on n - 1 degrees of freedom. The plan
takes the least n that meets the precision. Given replications or a budget, it gives that
half-width.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from planner.asymptotics.figures import Asymptotics, Solved
from planner.errors import InvalidInput
from planner.estimation.interval import t_quantile
from planner.models.system.usage import usage_sentence
from planner.planning.demands import Demand
from planner.planning.needs import aim_of
from planner.planning.normality import MOST_SKEWNESS, skewness
from planner.planning.result import Plan, run_in_words
from planner.planning.warmup import InitialTransient
from planner.study.counting import counting_sentences
from planner.study.horizon import is_empty
from planner.support.wording import duration, number, span


def plan_replications(solved: Solved, demands: Sequence[Demand]) -> Plan:
    """For the most demanding measure."""
    study, horizon = solved.study, solved.study.horizon
    assert horizon is not None
    confidence, given = study.precision.confidence, _given_count(solved)
    deviations = [math.sqrt(figures.asymptotic_variance / horizon) for figures in solved.each]
    counts = [d.replications(s, confidence) for d, s in zip(demands, deviations, strict=True)]
    needs = [
        (s / d.half_width, d.half_width < math.inf)
        for d, s in zip(demands, deviations, strict=True)
    ]
    index = max(range(len(needs)), key=lambda k: (counts[k], needs[k]))
    demand, deviation, figures = demands[index], deviations[index], solved.asymptotics(index)
    count = given or counts[index]
    reached = t_quantile(confidence, count - 1) * deviation / math.sqrt(count)
    is_as_wanted = not (given or demand.deviate) and reached >= 0.99 * demand.half_width
    half_width, ends = demand.half_width if is_as_wanted else reached, None
    if (sampling := solved.evidence.sampling) and not given:
        factors = sampling[index].factors(relative=demand.is_relative, other_error=2 * demand.error)
        low, high = (demand.replications(deviation, confidence, factor) for factor in factors)
        ends = low, high
    skew = skewness(InitialTransient(solved, index), horizon * count)
    events, speed = (
        figures.event_rate and figures.event_rate * horizon * count,
        study.events_per_second,
    )
    plan = Plan(
        summary="",
        warnings=(
            *figures.warnings,
            *_warnings(figures, count, skew, counts[index] * demand.is_asked),
        ),
        mean=figures.mean,
        run_length=horizon,
        warmup=0.0,
        replications=count,
        replications_range=ends,
        total_length=horizon * count,
        unit=figures.unit,
        half_width=half_width,
        confidence=confidence,
        bias=0.0,
        expected_events=events,
        customers=figures.customer_rate and figures.customer_rate * horizon,
        wall_clock_seconds=events / speed if events and speed else None,
        safer_run_length=None,
        best_start=None,
        relaxation_time=None,
        batch_size=None,
        skewness=skew,
        t_half_width=reached,
        single_run=None,
        regeneration=None,
        limiting_measure=figures.measure,
        asymptotics=figures,
        time_unit=study.time_unit,
        understood=figures.understood,
        _study=study,
    )
    summary = _summary(plan, aim_of(plan, demand), counting_sentences(study, solved.targets))
    return replace(plan, summary=summary)


def _given_count(solved: Solved) -> int | None:
    study = solved.study
    assert study.horizon is not None
    if study.budget is None:
        return study.replications if study.replications > 1 else None
    if study.replications > 1:
        message = "with a `horizon`, the budget sets the replications. Give only one of the two."
        raise InvalidInput(message, "budget")
    if (count := math.floor(study.budget / study.horizon * (1 + 1e-12))) < 2:
        message = f"got {study.budget:g}, but an interval takes two replications of the horizon."
        raise InvalidInput(message, "budget")
    return count


def _warnings(figures: Asymptotics, count: int, skew: float | None, needed: int) -> list[str]:
    found = []
    if not figures.asymptotic_variance:
        found.append(
            f"Every replication gives the same {figures.measure}. Check the model and the measure."
        )
    if skew and abs(skew) > MOST_SKEWNESS / 2:
        safer = math.ceil(count * (2 * skew / MOST_SKEWNESS) ** 2)
        found.append(
            f"The interval for {figures.measure} may not cover as often as planned: the average is "
            f"skewed (skewness {number(skew, 2)}), as when a few replications stand out. "
            f"{safer:,} replications are safer."
        )
    if count < needed:
        found.append(f"So few replications do not buy what was asked for. That takes {needed:,}.")
    return found


def _summary(plan: Plan, aim: str, convention: str) -> str:
    figures, length = plan.asymptotics, run_in_words(plan, " each").removesuffix(" each,")
    how = f" of {length}, each from the start and with no warm-up"
    if is_empty(plan.run_length):
        how = ", each from the start until everyone has left"
    text = f"Run {plan.replications:,} replications{how}, to {aim}.{convention}"
    if plan.wall_clock_seconds:
        text += f" It should take {duration(plan.wall_clock_seconds)}."
    if sampling := figures.sampling_error:
        text += " This plan comes from a pilot simulation, which puts the "
        if ends := plan.replications_range:
            text += f"replications between {ends[0]:,} and {ends[1]:,}."
        else:
            widths = (
                plan.half_width * math.sqrt(end / (figures.asymptotic_variance or 1))
                for end in sampling.asymptotic_variance_range
            )
            text += f"half-width between {span(*widths)}."
    return text + usage_sentence(figures.utilizations, figures.bottleneck)
