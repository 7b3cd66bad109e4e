"""A system that is one queue: every customer takes one step, all at the same resource.

Poisson classes merge into one stream, whose service time is the mixture of theirs.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from planner.expressions import constant, parse
from planner.models.base import WHOLE
from planner.models.distributions.distribution import Distribution, mixture
from planner.models.distributions.schedule import Timetable
from planner.models.distributions.written import WrittenDistribution
from planner.models.queue import Queue
from planner.models.system.features import BASIC, feature_set
from planner.models.system.layout import EXIT, Layout, ResourceSpec
from planner.solvers.in_time import solve_in_time
from planner.solvers.options import Options
from planner.solvers.queues import solve_queue
from planner.solvers.solution import Solution
from planner.solvers.systems.decisions import real_successors, real_targets
from planner.solvers.systems.problem import Cell, Problem, Tally, View, beyond, with_method
from planner.study.rewards import CustomerReward, CustomerSum, Reward, Selection, only_of_states

SUPPORTS = BASIC | feature_set(
    resource="capacity",
    customers="arrivals=schedule",
    step="holds releases patience balk_at",
    other="nonexponential horizon",
)
_EVENTS = {
    "arrival": (Tally("arrival", 0), Tally("entry", 0)),
    "blocked": (Tally("blocked", 0),),
    "service": (Tally("exit", 0),),
    "abandonment": (Tally("abandonment", 0),),
}


def solve_as_queue(problem: Problem) -> Solution:
    """Refuses a system that is not a queue."""
    layout = problem.layout
    rates = _arrival_rates(layout)
    steps = [layout.steps[index] for index in rates]
    if len({(s.uses, s.priority, s.patience, s.balk_at) for s in steps}) != 1:
        raise beyond("its classes are not served alike")
    pool = layout.resources[steps[0].uses[0]] if steps[0].uses else ResourceSpec("", "", math.inf)
    queue = _queue(layout, pool, rates)
    definitions = queue.definitions()
    waiting = constant(0) if pool.discipline == "sharing" else definitions["number_in_queue"]
    counts = {f"{pool.key}_busy": definitions["number_in_service"]}
    view = View(problem.traffic, [Cell(frozenset(rates), parse("n"), waiting)], counts, _EVENTS)
    if problem.first and not problem.first.keys() <= rates.keys():
        raise beyond("customers start away from the queue")
    start = "stationary" if problem.first is None else sum(problem.first.values())
    if len({step.time for step in steps}) > 1 and problem.first and start:
        raise beyond("customers of one class are there at the start")

    def translated(reward: Reward) -> Reward:
        is_mean = isinstance(reward, CustomerSum) and reward.value.op in ("name", "number")
        if is_mean or not isinstance(reward, CustomerReward):
            return view.translated(reward)
        who = reward.who
        everyone = rates.keys() <= set(layout.visited_steps(who.places, who.groups))
        if not everyone or pool.discipline != "fifo":
            raise beyond("the measure needs each customer's own time")
        whole = Selection(frozenset([WHOLE]), None, who.among)
        return replace(reward, who=whole)

    def solved(rewards: Sequence[Reward], options: Options) -> Solution:
        if queue.period or options.horizon:
            return solve_in_time(queue, only_of_states(rewards), start, options)
        return solve_queue(queue, rewards, start, options)

    solve = partial(solved, options=replace(problem.options, estimands=()))
    solution = solved(list(map(translated, problem.rewards)), problem.options)
    return with_method(solution, "as a queue", view.usage(solve, problem.options))


def _arrival_rates(layout: Layout) -> dict[int, float]:
    """The one step of each class, with its rate."""
    rates = {}
    for group in (group for group in layout.classes if group.arrivals):
        (first, _), *others = real_targets(layout, group.first).items()
        if others or first == EXIT or real_successors(layout, first).keys() != {EXIT}:
            raise beyond("a customer does not take just one step")
        rates[first] = group.arrival_rate
    return rates


def _queue(layout: Layout, pool: ResourceSpec, rates: dict[int, float]) -> Queue:
    steps = [layout.steps[index] for index in rates]
    arrivals = [layout.classes[step.group].arrivals for step in steps]
    gaps = [each for each in arrivals if isinstance(each, Distribution)]
    times = [step.time for step in steps if step.time and step.time.mean]
    servers, patience = pool.servers, steps[0].patience
    assert not isinstance(servers, Timetable)
    if len(times) < len(steps):
        raise beyond("a step takes no time")
    if len(steps) > 1 and sum(gap.is_exponential for gap in gaps) < len(steps):
        raise beyond("several classes arrive, and not all at random")
    service = mixture(times, list(rates.values()))
    # An order of service that is blind to the times leaves the count as it is.
    if pool.discipline == "sharing" and not service.is_exponential:
        raise beyond("times that are not exponential share a server")
    if pool.discipline != "fifo" and patience and not patience.is_exponential:
        raise beyond("those who abandon are not served in order of arrival")
    if (capacity := min(pool.capacity, servers + steps[0].balk_at)) < servers:
        servers = capacity
    fields: dict[str, Any] = {
        "servers": servers,
        "capacity": None if capacity == math.inf else capacity,
    }
    if isinstance(arrivals[0], Timetable):
        fields["arrival_rate"] = arrivals[0].scaled(1.0)
    elif len(gaps) > 1:
        fields["arrival_rate"] = sum(rates.values())
    given = {
        "interarrival": gaps[0] if len(gaps) == 1 else None,
        "service": service,
        "patience": patience,
    }
    return Queue.parse(fields | {k: WrittenDistribution.of(v) for k, v in given.items() if v})
