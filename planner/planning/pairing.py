"""The plan for two designs that run equally long with common random numbers.

A pilot of paired runs gives the asymptotic variance d^2 of the difference. A half-width w then
takes the length (z d / w)^2 of each design, against z^2 (sigma_1 + sigma_2)^2 / w^2 in all for
independent runs.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from planner.asymptotics.effort import Effort
from planner.asymptotics.figures import Range, Solved
from planner.asymptotics.pilot.rare_events import SLOW_EVENTS, rarest_input
from planner.asymptotics.pilot.sampling import Sampling
from planner.errors import InvalidInput
from planner.estimation.interval import t_quantile
from planner.models.system.layout import Layout
from planner.planning.demands import Demand
from planner.planning.needs import aim_of
from planner.planning.plan import plan_solved
from planner.planning.result import Plan, summary_of
from planner.planning.warmup import InitialTransient
from planner.study.precision import Precision
from planner.support.wording import number

if TYPE_CHECKING:
    from planner.asymptotics.pilot.paired import Pace, PairedRuns

STREAMS = (
    "For that, your simulator must use the same seeds in both designs, and keep one stream of "
    "random numbers for each purpose: each class's arrivals, each step's time, patience and choice "
    "of route, and each server's failures. Draw all of a customer's numbers when it arrives, and "
    "by inversion, so that a changed mean only scales them."
)
DIFFERENCE_ERROR = 0.05
"""The relative standard error to which pilots find the difference: 20% in the run length at 95%."""
# Heuristics.
_FIRST_RUNS, _FEWEST_RUNS, _MOST_GROWTH = 48, 200, 4
_RANGE = 1.25
_ENOUGH_SIGHTINGS = 30
_SHORTEST = 20
"""The least run, in relaxation times."""
_PILOT_BIAS = 0.02
"""What a paired run's warm-up may leave, in that run's standard deviations."""
_DRIFT, _OTHER_DRIFT = 10, 0.05
"""Where arrivals differ, a run should let them drift apart by so many relaxation times. A change of
their law alone counts as this change of their rate."""


class PairedPilot(NamedTuple):
    """The difference with its sampling error, its asymptotic variance, and its greatest bias."""

    sampling: Sampling
    variance: float
    bias: float
    warnings: list[str]


def pace_of(solved: Solved) -> "Pace":
    """From its slowest measure."""
    from planner.asymptotics.pilot.paired import Pace

    rate = solved.each[0].event_rate
    if horizon := solved.study.horizon:
        return Pace(0.0, 0.0, rate or 1000 / horizon, horizon, None)
    initials = [InitialTransient(solved, index) for index in range(len(solved.each))]
    slowest = max(initial.decay_time for initial in initials) or 1 / (rate or 1)
    noises = (math.sqrt(each.asymptotic_variance / (_SHORTEST * slowest)) for each in solved.each)
    with np.errstate(all="ignore"):
        warmups = [
            initial.warmup(_SHORTEST * slowest, _PILOT_BIAS * noise) or 0.0
            for initial, noise in zip(initials, noises, strict=True)
            if noise
        ]
    period = solved.study.model.period or (1.0 if solved.study.model.unit == "steps" else None)
    return Pace(slowest, max(warmups, default=0.0), rate or 100 / slowest, None, period)


def pilot_pair(
    designs: Sequence[Solved], effort: Effort, half_width: float, *, finds_difference: bool
) -> PairedPilot:
    """Until the variance of the difference is known to 25%, and if wanted the difference to 5%.

    It stops sooner if the `half_width`, where that is known, takes less than the shortest run;
    or if the difference may be all bias.
    """
    from planner.asymptotics.pilot.paired import PairedRuns, pairable, shape_for

    studies, paces = [each.study for each in designs], list(map(pace_of, designs))
    layouts = [layout for _, layout in map(pairable, studies) if layout]
    if len(layouts) < len(studies):
        raise InvalidInput(
            "streams can be kept by purpose only for a queue, a system, or an open network without "
            "capacities and with a measure that a system has too. Describe both designs as "
            "systems, or leave this out.",
            "common_random_numbers",
        )
    budget = min(studies[0].pilot_events, effort.limits.events)
    affordable = budget / (8 * _FEWEST_RUNS * sum(pace.event_rate for pace in paces))
    drifted = _DRIFT * max(pace.relaxation_time for pace in paces) / _drift(*layouts)
    runs = PairedRuns(studies, shape_for(paces, min(drifted, affordable)), effort)
    found = (rarest_input(s.study.model, s.targets.rewards, s.study.horizon) for s in designs)
    rarest = min(filter(None, found), key=lambda event: event.rate, default=None)
    least = SLOW_EVENTS / (rarest.rate * runs.time(0)) if rarest else 0.0
    count, own_variance = _FIRST_RUNS, max(each.each[0].asymptotic_variance for each in designs)
    shortest = _SHORTEST * max(pace.relaxation_time for pace in paces) or 2 * runs.lengths[0]
    while True:
        runs.extend(dict.fromkeys(range(2), count))
        sampling, seen = _sampled(runs)
        variance = float(sampling.mean_influence.var(ddof=1)) * runs.time(0)
        bias = _PILOT_BIAS * math.sqrt(own_variance / runs.time(0)) * (not studies[0].horizon)
        error = max(DIFFERENCE_ERROR * abs(sampling.mean), bias / 2) if finds_difference else 0
        needed = max(count * _lack(sampling, seen, error), _FEWEST_RUNS)
        if finds_difference and abs(sampling.mean) + 3 * sampling.mean_error < bias:
            break
        if _MOST_GROWTH * variance * studies[0].precision.z ** 2 < half_width**2 * shortest:
            needed = _FEWEST_RUNS
        most = count * budget / runs.events
        wanted = min(max(needed, least * (least <= most)), most, _MOST_GROWTH * count)
        if wanted < 1.1 * count:
            break
        count = math.ceil(min(1.1 * wanted, most))
    warnings = []
    pilot = f"a paired pilot of {runs.events:.2g} events"
    if seen < _ENOUGH_SIGHTINGS:
        warnings.append(
            f"The designs differed in only {seen} of the {count:,} runs of {pilot}, so take the "
            "length as a lower bound. Check that the change can affect the measure."
        )
    elif rarest and count < least:
        warnings.append(
            f"In {pilot}, {rarest.description} is expected only "
            f"{number(SLOW_EVENTS * count / least, 2)} times, so take the length as a lower bound. "
            "Raise `pilot_events`."
        )
    elif needed > 1.5 * count:
        warnings.append(
            "The paired pilot ran out of events before the length was known to 25%. Plan for the "
            "top of its range, or raise `pilot_events`."
        )
    return PairedPilot(sampling, variance, bias, warnings)


def _drift(first: Layout, second: Layout) -> float:
    """The least relative change among the classes' arrivals that do change."""
    own = {group.name: group for group in first.classes}
    changes = [
        abs(math.log(group.arrival_rate / other.arrival_rate)) or _OTHER_DRIFT
        for group in second.classes
        if (other := own.get(group.name)) and group.arrivals != other.arrivals
        if group.arrival_rate and other.arrival_rate
    ]
    return min(changes, default=math.inf)


def _sampled(runs: "PairedRuns") -> tuple[Sampling, int]:
    """And the runs whose difference is not the usual one."""
    first, second = runs.values(0, 0), runs.values(1, 0)
    gaps, noise = second - first, 1e-9 * float(np.abs(first).max())
    seen = int(np.sum(np.abs(gaps - np.median(gaps)) > noise))
    centred = (gaps - gaps.mean()) * bool(seen)
    mean = float(gaps.mean()) * (abs(float(gaps.mean())) > noise)
    return Sampling(mean, centred, centred**2 / (centred.var() or 1) - 1), seen


def _lack(sampling: Sampling, seen: int, error: float) -> float:
    """How many times as many runs it takes. `error` is that wanted of the mean, if any is."""
    if seen < _ENOUGH_SIGHTINGS:
        return _MOST_GROWTH if seen else 0.0
    low, high = sampling.factors(relative=False)
    of_mean = sampling.mean_error / (error or math.inf)
    return max(math.log(high / low) / 2 / math.log(_RANGE), of_mean) ** 2


def paired_plans(
    designs: Sequence[Solved], pilot: PairedPilot, demand: Demand | None
) -> tuple[list[Plan], float]:
    """Equally long plans, and the half-width of their difference. With no `demand`, the first
    study's budget or replications are shared.
    """
    plan = _replications if designs[0].study.horizon else _long_runs
    factors = pilot.sampling.factors(relative=bool(demand and demand.is_relative))
    return plan(designs, math.sqrt(pilot.variance), demand, factors)


def _replications(
    designs: Sequence[Solved], deviation: float, demand: Demand | None, factors: Range
) -> tuple[list[Plan], float]:
    study, horizons = designs[0].study, [each.study.horizon or 0 for each in designs]
    deviation, confidence = deviation / math.sqrt(horizons[0]), study.precision.confidence
    count, ends = study.replications, None
    if demand:
        count, low, high = (demand.replications(deviation, confidence, f) for f in (1, *factors))
        ends = low, high
    elif study.budget and (count := math.floor(study.budget / sum(horizons) * (1 + 1e-12))) < 2:
        message = f"got {study.budget:g}, but each design takes two replications of its horizon."
        raise InvalidInput(message, "budget")
    plans = [replanned(each, None, replications=count, budget=None) for each in designs]
    half_width = t_quantile(confidence, count - 1) * deviation / math.sqrt(count)
    return [replace(plan, replications_range=ends) for plan in plans], half_width


def _long_runs(
    designs: Sequence[Solved], deviation: float, demand: Demand | None, factors: Range
) -> tuple[list[Plan], float]:
    study = designs[0].study
    count, z = study.replications, study.precision.z
    total = (z * deviation / demand.half_width) ** 2 if demand else (study.budget or 0) / 2
    plans = [_of_length(each, total, deviation, count) for each in designs]
    warmup = max(plan.warmup or 0 for plan in plans)
    if not demand:
        if count * warmup > total / 2:
            message = f"got {study.budget:g}, but each run needs a warm-up of {number(warmup)}."
            raise InvalidInput(message, "budget")
        plans = [_of_length(each, total - count * warmup, deviation, count) for each in designs]
    length = max(plan.run_length for plan in plans)
    ends = (length * factors[0], length * factors[1]) if demand else None
    whole = count * (length + warmup)
    for index, plan in enumerate(plans):
        plan = replace(
            plan, run_length=length, run_length_range=ends, warmup=warmup, total_length=whole
        )
        aim = aim_of(plan, Demand(plan.half_width))
        plans[index] = replace(plan, summary=summary_of(plan, aim, simulated_warmup=False))
    return plans, z * deviation / math.sqrt(count * length)


def _of_length(solved: Solved, total: float, deviation: float, count: int) -> Plan:
    """Its bias must be small beside the half-width of the difference, and not only its own."""
    own, study = math.sqrt(solved.each[0].asymptotic_variance), solved.study
    fraction = study.bias_fraction * min(deviation / (own or 1), 1) or study.bias_fraction
    if not study.budget:
        total = max(total, _SHORTEST * (InitialTransient(solved, 0).decay_time or 1))
    demand = Demand(study.precision.z * own / math.sqrt(total) or 1.0)
    return replanned(solved, [demand], bias_fraction=fraction, replications=count, budget=None)


def replanned(solved: Solved, demands: list[Demand] | None, **changes: object) -> Plan:
    """For other demands than its study's own."""
    confidence = Precision(confidence=solved.study.precision.confidence)
    study = solved.study.without_goals(precision=confidence, **changes)
    return plan_solved(replace(solved, study=study), demands)
