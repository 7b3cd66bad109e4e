"""Which steps can influence a measure, and the system without the others."""

import math
from collections.abc import Iterable
from dataclasses import replace

from planner.expressions import Expression
from planner.models.system.features import ESTABLISHED, unsupported
from planner.models.system.layout import COUNTS, EXIT, Layout, Routing, StepSpec
from planner.models.system.paths import on_cycles, reachable
from planner.models.system.traffic import Traffic
from planner.solvers.systems.problem import Problem
from planner.study.rewards import CountQuantile, CustomerReward, Reward, StateQuantile

SUPPORTS = ESTABLISHED
"""With any other feature, every step is taken to influence every other."""


def measured_steps(traffic: Traffic, reward: Reward) -> set[int]:
    """The steps at which something that the reward adds up takes place."""
    layout, everywhere = traffic.layout, set(range(len(traffic.layout.steps)))
    if isinstance(reward, CustomerReward):
        steps = set(layout.visited_steps(reward.who.places, reward.who.groups))
        used = {resource for k in steps for resource in layout.steps[k].holds}
        return steps | {k for k in everywhere if used & traffic.arrivals[k].may_hold}
    if (
        isinstance(reward, StateQuantile | CountQuantile)
        or reward.events
        or not isinstance(reward.rate, Expression)
    ):
        return everywhere
    owners = {pool.key + end: r for r, pool in enumerate(layout.resources) for end in COUNTS}
    if not reward.rate.names <= owners.keys():
        return everywhere
    read = {owners[name] for name in reward.rate.names}
    read |= {
        r for r, p in enumerate(layout.resources) if p.breakdowns and p.breakdowns.repairer in read
    }
    return {k for k in everywhere if read & _occupied(traffic, k)}


def _occupied(traffic: Traffic, index: int) -> set[int]:
    came = traffic.arrivals[index]
    return {*traffic.layout.steps[index].uses, *came.may_hold, *came.inherited}


def influencing_steps(traffic: Traffic, measured: Iterable[int]) -> set[int]:
    """A step acts on those that it leads to, and on those with which it shares a resource or a
    repairer. It also acts on the one before, if it can block it or is compared from there. It does
    not act on a step that may always interrupt it.

    Resources are the nodes numbered from -2 down.
    """
    layout = traffic.layout
    if unsupported(traffic.features, SUPPORTS):
        return set(range(len(layout.steps)))
    depends: dict[int, set[int]] = {}
    ranked = {r for r in range(len(layout.resources)) if _is_ranked(traffic, r)}

    def link(one: int, other: int, both: bool = False) -> None:
        depends.setdefault(one, set()).add(other)
        if both:
            link(other, one)

    for index, step in enumerate(layout.steps):
        group, route = layout.classes[step.group], step.route
        for resource in _occupied(traffic, index):
            link(-2 - resource, index, both=resource not in ranked)
            for other in layout.steps_at(resource) if resource in ranked else ():
                if layout.steps[other].priority <= step.priority:
                    link(index, other)
        for target in {*route.targets, route.join}:
            target = group.first if target == EXIT and group.population else target
            if target != EXIT:
                following = layout.steps[target]
                limited = any(layout.resources[r].capacity < math.inf for r in following.uses)
                passes = following.is_decision and _can_block(layout)
                link(target, index, both=limited or passes or route.rule == "shortest")
    for index, pool in enumerate(layout.resources):
        if pool.breakdowns and pool.breakdowns.repairer is not None:
            link(-2 - index, -2 - pool.breakdowns.repairer, both=True)
    return {node for node in reachable(measured, depends) if node >= 0}


def _is_ranked(traffic: Traffic, resource: int) -> bool:
    """Whether customers at a resource never notice those of a lower priority."""
    layout = traffic.layout
    pool = layout.resources[resource]
    if not pool.preemptive or pool.breakdowns or pool.copies > 1 or layout.period:
        return False
    repairers = {each.breakdowns.repairer for each in layout.resources if each.breakdowns}
    compares = "route.rule=shortest" in traffic.features
    alone = all(
        _occupied(traffic, k) == {resource} and not layout.steps[k].holds
        for k in layout.steps_at(resource)
    )
    return alone and not (compares or resource in repairers or _can_block(layout))


def _can_block(layout: Layout) -> bool:
    return any(pool.capacity < math.inf for pool in layout.resources)


def upstream_part(problem: Problem) -> tuple[Problem, list[str]]:
    """The problem without the steps that cannot matter, and the resources that go with them.

    Steps keep their positions: one that is left out becomes a way out. That is done only where the
    loads prove the rest stable, which they do if no customer comes back to a resource.
    """
    traffic, layout = problem.traffic, problem.layout
    if not (traffic.is_exact and is_feedforward(traffic)) or layout.period:
        return problem, []
    measured = {k for reward in problem.rewards for k in measured_steps(traffic, reward)}
    kept = influencing_steps(traffic, measured)
    if len(kept) == len(layout.steps) or any(s.route.rule == "fork" for s in layout.steps):
        return problem, []
    steps = [
        step
        if k in kept
        else StepSpec(step.name, step.label, step.loc, step.group, Routing((EXIT,)))
        for k, step in enumerate(layout.steps)
    ]
    classes = [c if c.first in kept else replace(c, arrivals=None) for c in layout.classes]
    part = Layout(layout.resources, tuple(classes), tuple(steps))
    used = {resource for step in steps for resource in step.uses}
    first = problem.first and {k: count for k, count in problem.first.items() if k in kept}
    left_out = [pool.name for r, pool in enumerate(layout.resources) if r not in used]
    return replace(problem, traffic=Traffic(part, traffic.arrivals), first=first), left_out


def is_feedforward(traffic: Traffic) -> bool:
    """Whether the resources can be put in an order in which no customer ever goes back."""
    layout = traffic.layout
    links: dict[int, set[int]] = {}
    for index, step in enumerate(layout.steps):
        node = -2 - step.uses[0] if step.uses else index
        for target in {*step.route.targets, step.route.join} - {EXIT}:
            uses = layout.steps[target].uses
            links.setdefault(node, set()).add(-2 - uses[0] if uses else target)
    return not on_cycles(links) and all(len(step.uses) <= 1 for step in layout.steps)
