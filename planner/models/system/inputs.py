"""A system's random inputs, listed once.

The simulator gives each its own stream of random numbers, and the checks for heavy tails and for
rare events read the same list.
"""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from planner.errors import Location
from planner.models.distributions.distribution import Distribution, with_two_moments
from planner.models.distributions.families import Uniform
from planner.models.distributions.schedule import Timetable
from planner.models.system.arrivals import ArrivalList, Modulation
from planner.models.system.features import DYNAMIC, ESTABLISHED, require_supported
from planner.models.system.formulas import Formula, Setting
from planner.models.system.traffic import Traffic
from planner.support.arrays import TINY, Floats

SUPPORTS = ESTABLISHED | DYNAMIC
UNIFORM = Distribution((Uniform(0, 1),))
_RETURNS = 1 - 1e-9
"""Damps the visits of a closed class, which may circle for ever."""

Purpose = Literal[
    "interarrival",
    "batch",
    "size",
    "time",
    "time_per_size",
    "patience",
    "next",
    "up",
    "down",
    "attribute",
    "duration",
    "factor",
]


class RandomInput(NamedTuple):
    """One thing that is drawn at random. Its `loc` is its path in the model, and names its stream.

    `rate` is about how often it is drawn, if nobody is lost. `onset` is about how long a run takes
    to reach that rate. `steps` are those on whose customers it acts, and a draw of 1 keeps a server
    there for about the time `work`.
    """

    purpose: Purpose
    loc: Location
    label: str
    law: Distribution
    rate: float
    steps: tuple[int, ...]
    work: float = 0.0
    onset: float = 0.0
    resource: int | None = None
    """The resource that breaks down."""
    is_formula: bool = False
    """Whether it is worked out from a uniform number. Its `law` is then only the typical one."""
    power: float = 1.0
    """The power of a draw as which the time that it causes grows."""


def random_inputs(
    traffic: Traffic, horizon: float | None = None, visits: Floats | None = None
) -> list[RandomInput]:
    """With rates for the long run, or for a replication of this horizon.

    `visits` are each step's per unit time, if a run has shown them.
    """
    require_supported(traffic.features, SUPPORTS, "the list of random inputs")
    rates, onsets = _visits(traffic)
    rates = rates if visits is None else visits
    return [
        *_of_attributes(traffic, rates),
        *_of_classes(traffic, rates),
        *_of_steps(traffic, rates, onsets),
        *_of_breakdowns(traffic, rates, horizon),
    ]


def filling_time(traffic: Traffic) -> float:
    """About how long it takes before customers come out of every step, if nobody waits."""
    return float(_visits(traffic)[1].max())


def _visits(traffic: Traffic) -> tuple[Floats, Floats]:
    """Each step's visits per unit time, and the mean time from the start until one of them ends.

    A closed class is taken at its asymptotic bound: the population over the time of a cycle, or
    what the busiest resource can do if that is less. Its customers start together, and a long step
    that is not exponential keeps them so.
    """
    layout, rates = traffic.layout, traffic.flows.copy()
    means = np.array([layout.mean_time(step) for step in layout.steps])
    onsets, owners = np.zeros(len(means)), np.array([step.group for step in layout.steps])
    for index, group in enumerate(layout.classes):
        own = np.flatnonzero(owners == index)
        balance = np.eye(len(own)) - _RETURNS * traffic.routing[np.ix_(own, own)].T
        visits = np.maximum(np.linalg.solve(balance, own == group.first), 0)
        if group.population:
            busiest = (visits @ traffic.work[own] / traffic.capacities).max(initial=0)
            rates[own] = visits / max(visits @ means[own] / group.population, busiest, TINY)
            is_regular = np.array([layout.time_scv(layout.steps[k]) < 1 for k in own])
            is_common = visits > visits.max() / 2
            onsets[own] = means[own][is_regular & is_common].max(initial=0) * (group.population > 1)
        elif group.arrivals:
            onsets[own] = np.linalg.solve(balance, visits * means[own]) / (visits + TINY)
    return rates, np.where(rates > 0, onsets, 0)


def _of_classes(traffic: Traffic, rates: Floats) -> Iterator[RandomInput]:
    layout = traffic.layout
    for index, group in enumerate(layout.classes):
        steps = tuple(k for k, step in enumerate(layout.steps) if step.group == index)
        loc, label = ("classes", group.name), f"class {group.name!r}"
        customers = group.arrival_rate or float(rates[group.first])
        groups = customers / (group.batch.mean if group.batch else 1)
        each = rates[list(steps)] @ traffic.work[list(steps)] / (customers or math.inf)
        work = float(each.max(initial=0))
        if isinstance(gaps := group.arrivals, Modulation):
            # A regime brings more or less work than the average, for as long as it lasts.
            for k, (rate, law) in enumerate(zip(gaps.rates, gaps.durations, strict=True)):
                path: Location = (*loc, "arrival_rate", "durations", k)
                excess = abs(rate - gaps.mean) * (work or 1)
                words = f"regime {k + 1} of {label}"
                found = RandomInput(
                    "duration", path, words, law, 1 / gaps.cycle, steps, excess, gaps.cycle
                )
                is_overloaded = traffic.loads.max(initial=0) * rate >= gaps.mean
                yield found._replace(power=float(is_overloaded or traffic.is_guessed))
        if group.factor and isinstance(gaps, Timetable):
            path, whole = (*loc, "arrival_rate", "factor"), customers * gaps.period * (work or 1)
            words = f"the factor on the arrivals of {label}"
            yield RandomInput("factor", path, words, group.factor, 1 / gaps.period, steps, whole)
        if gaps and not isinstance(gaps, ArrivalList):
            # A schedule is followed by inversion of a unit Poisson process.
            law = gaps if isinstance(gaps, Distribution) else with_two_moments(1, 1)
            path = (*loc, "interarrival")
            yield RandomInput("interarrival", path, "the arrivals", law, groups, (group.first,))
        if group.batch:
            words = f"the groups of {label}"
            yield RandomInput("batch", (*loc, "batch"), words, group.batch, groups, steps, work)
        if group.size:
            units = {k: unit.mean for k in steps if (unit := layout.steps[k].time_per_size)}
            work, words = max(units.values(), default=0), f"the sizes of {label}"
            yield RandomInput("size", (*loc, "size"), words, group.size, customers, (*units,), work)


def _of_steps(traffic: Traffic, rates: Floats, onsets: Floats) -> Iterator[RandomInput]:
    layout = traffic.layout
    for index, step in enumerate(layout.steps):
        size, route = layout.classes[step.group].size, step.route
        is_drawn = route.rule == "chance" and len(list(route.shares())) > 1
        laws: dict[Purpose, tuple[Distribution | None, float]] = {
            "time": (step.time, 1.0),
            "time_per_size": (step.time_per_size, size.mean if size else 0.0),
            "patience": (step.patience, 0.0),
            "next": (UNIFORM if is_drawn else None, 0.0),
        }
        rate, onset = float(rates[index]), float(onsets[index])
        for purpose, (law, work) in laws.items():
            if law is not None:
                loc = (*step.loc, purpose)
                found = RandomInput(purpose, loc, step.label, law, rate, (index,), work, onset)
                yield found._replace(is_formula=purpose in step.formulas)


def _of_attributes(traffic: Traffic, rates: Floats) -> Iterator[RandomInput]:
    """The first of an input's `steps` is the one that sets it, or the class's first."""
    layout = traffic.layout
    places: list[tuple[int, Location, tuple[Setting, ...], float]] = [
        (g.first, ("classes", g.name, "attributes"), g.attributes, g.arrival_rate)
        for g in layout.classes
    ]
    places += [(k, (*step.loc, "set"), step.settings, 0.0) for k, step in enumerate(layout.steps)]
    for index, loc, settings, rate in places:
        for name, law, formula in (
            each for each in settings if not each.formula or each.formula.is_random
        ):
            effects = {
                k: _effect(step.time_formula, name, law.mean)
                for k, step in enumerate(layout.steps)
                if step.group == layout.steps[index].group
                and step.time_formula
                and name in step.time_formula.names
            }
            work, power = np.max([(0.0, 0.0), *effects.values()], axis=0).tolist()
            words, steps = f"the attribute {name!r}", (index, *effects)
            found = RandomInput(
                "attribute", (*loc, name), words, law, rate or float(rates[index]), steps, work
            )
            yield found._replace(is_formula=formula is not None, power=power)


def _effect(time: Formula, name: str, mean: float) -> tuple[float, float]:
    """How much an attribute lengthens a time for each unit, and as what power it does so."""
    level, higher, far, farther = (time.size({name: x}) for x in (mean, 2 * mean + 1, 1e6, 1e9))
    power = math.log(farther / far, 1e3) if 0 < far < farther < math.inf else 0.0
    return float(np.nan_to_num(abs(higher - level) / (mean + 1), posinf=0)), round(power, 2)


def _of_breakdowns(traffic: Traffic, rates: Floats, horizon: float | None) -> Iterator[RandomInput]:
    """All the servers are new at the start. Unless they fail at random, they then do so in step."""
    layout = traffic.layout
    for index, pool in enumerate(layout.resources):
        if (breakdowns := pool.breakdowns) is None:
            continue
        up, down, wear = breakdowns.up, breakdowns.down, 1.0
        if breakdowns.busy_only:
            wear = min(float(rates @ traffic.work[:, index]) / pool.mean_servers, 1) + TINY
        cycle = up.mean / wear + down.mean
        failures = 1 / cycle
        if horizon is not None and horizon < cycle:
            failures = float(up.cdf(wear * horizon)) / horizon
        rate, onset = pool.mean_servers * failures, 0.0 if up.is_exponential else cycle
        loc, label = ("resources", pool.name, "breakdowns"), f"the breakdowns of {pool.name!r}"
        steps = tuple(layout.steps_at(index))
        yield RandomInput("up", (*loc, "up"), label, up, rate, steps, 0.0, 0.0, index)
        yield RandomInput("down", (*loc, "down"), label, down, rate, steps, 1.0, onset, index)
