"""What customers can reach, and what they have with them when they get there.

It is a forward data-flow analysis over the steps, repeated until nothing changes: a resource may be
held if some path holds it, and must be held if every path does.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from planner.errors import InvalidInput
from planner.models.system.layout import COUNTS, EXIT, Layout, StepSpec

_NOTHING: frozenset[int] = frozenset()


class Arrival(NamedTuple):
    """What is known of a customer who comes to a step.

    `may_hold` and `must_hold` are its own resources. Between a fork and its join the customer is a
    part: `joins` lists the steps at which it will merge, the innermost last, and `inherited` is
    what the whole may hold. `leaving` is what it may keep from the step before until it finds room.
    `outside` says whether it may not have entered the system yet.
    """

    may_hold: frozenset[int] = _NOTHING
    must_hold: frozenset[int] = _NOTHING
    inherited: frozenset[int] = _NOTHING
    leaving: frozenset[int] = _NOTHING
    joins: tuple[int, ...] = ()
    outside: bool = False


def arrivals_at_steps(layout: Layout) -> list[Arrival]:
    """Refuses a step that nobody can reach, and one that is both inside and outside a fork."""
    known: dict[int, Arrival] = {}
    pending = [(c.first, Arrival(outside=not c.population)) for c in layout.classes]
    while pending:
        index, new = pending.pop()
        step, old = layout.steps[index], known.get(index, new)
        if old.joins != new.joins:
            raise InvalidInput(
                f"{step.label} is reached both inside a fork's branch and outside it. End each "
                "branch with `next` set to the fork's join step.",
                *step.loc,
            )
        merged = Arrival(
            old.may_hold | new.may_hold,
            old.must_hold & new.must_hold,
            old.inherited | new.inherited,
            old.leaving | new.leaving,
            old.joins,
            old.outside or new.outside,
        )
        if merged != known.get(index):
            known[index] = merged
            pending += _onward(layout, step, merged)
    for step in (step for index, step in enumerate(layout.steps) if index not in known):
        raise InvalidInput(
            f"nobody can reach {step.label}. Steps are followed in order unless `next` says "
            "otherwise, and if its probabilities sum to less than 1, the remaining customers "
            "leave. Lead to this step from another's `next`, or remove it.",
            *step.loc,
        )
    return [known[index] for index in range(len(layout.steps))]


def _onward(layout: Layout, step: StepSpec, came: Arrival) -> Iterator[tuple[int, Arrival]]:
    route, had = step.route, came.may_hold | frozenset(step.uses)
    may_hold = (came.may_hold - step.releases) | step.holds
    goes = came._replace(
        may_hold=may_hold,
        must_hold=came.must_hold.difference(step.releases, step.partial_releases) | step.holds,
        leaving=(had - may_hold) | (came.leaving if step.is_decision else _NOTHING),
        outside=came.outside
        and (step.is_decision or route.rule == "first")
        and route.rule != "fork",
    )
    moves = [(target, goes) for target in route.targets]
    if route.rule == "fork":
        if route.join == EXIT or route.join in came.joins[:-1]:
            message = "a fork's `join` is a later step, at which all its branches meet."
            raise InvalidInput(message, *step.loc, "next")
        part = Arrival(inherited=came.inherited | may_hold, joins=(*came.joins, route.join))
        if len(part.joins) > len(layout.steps):
            raise InvalidInput(f"a branch leads back to the fork at {step.label}.", *step.loc)
        moves = [(target, part) for target in route.targets]
        moves.append((route.join, goes._replace(leaving=_NOTHING)))
    if step.otherwise is not None:
        moves.append((step.otherwise, came))
    for target, arrival in moves:
        if target == EXIT and arrival.joins:
            raise InvalidInput(
                f"after {step.label}, a part of a fork leaves without reaching the join. Set "
                "`next` to the join step.",
                *step.loc,
            )
        if target == EXIT and (group := layout.classes[step.group]).population:
            yield group.first, Arrival(leaving=arrival.may_hold | arrival.leaving)
        elif target != EXIT and arrival.joins[-1:] != (target,):
            yield target, arrival


def reachable(starts: Iterable[int], links: dict[int, set[int]]) -> set[int]:
    """All that a chain of links leads to from `starts`, and those themselves."""
    seen, pending = set(), list(starts)
    while pending:
        if (node := pending.pop()) not in seen:
            seen.add(node)
            pending += links.get(node, ())
    return seen


def on_cycles(links: dict[int, set[int]]) -> list[int]:
    """The nodes of one cycle of links, in order; none if there is no cycle."""
    alive, size = {node: set(targets) for node, targets in links.items()}, -1
    while size != (size := len(alive)):
        alive = {node: kept for node, targets in alive.items() if (kept := targets & alive.keys())}
    path = [min(alive)] if alive else []
    while path and (node := min(alive[path[-1]])) not in path:
        path.append(node)
    return path[path.index(node) :] if path else []


def deadlock_cycle(layout: Layout, arrivals: list[Arrival]) -> list[int]:
    """Resources whose customers can come to wait for each other in a circle, if any can.

    It is a cycle in the graph of who may keep what while waiting for what. That is needed for a
    deadlock, but a small population may never fill the circle.
    """
    pools = layout.resources
    waits: dict[int, set[int]] = {index: set() for index in range(len(pools))}
    for step, came in zip(layout.steps, arrivals, strict=True):
        held, uses = came.may_hold | came.inherited, set(step.uses)
        if step.balk_at > 0:
            limited = {r for r in uses if pools[r].capacity < float("inf")}
            for resource in held | came.leaving if step.otherwise is None else ():
                waits[resource] |= limited - {resource}
            if step.patience is None:
                scarce = {r for r in uses if pools[r].most_servers < float("inf")}
                for resource in held | limited:
                    waits[resource] |= scarce - {resource}
        if step.wait_until and step.patience is None:
            read = {
                r
                for r, p in enumerate(pools)
                if step.wait_until.names & {p.key + e for e in COUNTS}
            }
            for resource in (r for r in held if pools[r].most_servers < float("inf")):
                waits[resource] |= read - {resource}
        failing = (pools[resource].breakdowns for resource in held | uses)
        repairers = {each.repairer for each in failing if each and each.repairer is not None}
        for resource in held | uses:
            waits[resource] |= repairers
    return on_cycles(waits)
