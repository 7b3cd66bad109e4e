"""The steps of one stream of Ciw's customers: a step for each visit that they can make."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from planner.errors import InvalidInput, within
from planner.inputs.fields import is_whole
from planner.inputs.rounding import NOISE
from planner.models.ciw.callbacks import fixed_route
from planner.models.ciw.nodes import Node, Use
from planner.models.ciw.objects import kind_of
from planner.models.ciw.times import is_always, read_time, written_branches

_EXIT = -1
_ROUTERS = (
    "Use a transition matrix, or Ciw's Probabilistic, Direct, Leave, Cycle, LoadBalancing or "
    "JoinShortestQueue."
)


class Visit(NamedTuple):
    """A stay at a node as a customer of a class.

    `stage` counts the nodes of a fixed route already passed. Ciw lets only those who come from
    outside baulk, so their visit may have a `balk_at` and is then a step of its own.
    """

    group: Any
    node: int
    stage: int = 0
    balk_at: int | None = None


class StepWriter:
    """Follows every route from the visits that it is given. `steps` then holds them by name."""

    def __init__(
        self,
        network: Any,
        node: Callable[[int], Node],
        group: Any,
        cycles: set[int],
        priorities: Mapping[Any, float],
    ) -> None:
        self.classes, self.size = network.customer_classes, len(network.service_centres)
        self.node, self.group = node, group
        self.cycles = cycles
        """The Cycle routers in use anywhere. In a system, each step keeps its own turn."""
        self.priorities, self.ranked = priorities, len({*priorities.values()}) > 1
        self.steps: dict[str, dict[str, Any]] = {}
        self.changes_class = False
        self._names: dict[Visit, str] = {}
        self._pending: list[Visit] = []
        self._compared: list[Visit] = []

    def name(self, visit: Visit) -> str:
        """The step at which a visit begins. It is written by the next `finish`."""
        if visit not in self._names:
            self._names[visit] = (
                f"node_{visit.node}"
                + (f" as {visit.group}" if visit.group != self.group else "")
                + (f" stage {visit.stage + 1}" if visit.stage else "")
                + (" from outside" if visit.balk_at is not None else "")
            )
            self._pending.append(visit)
        return self._names[visit]

    def finish(self) -> list[dict[str, Any]]:
        """All the steps, beginning with the first that was named."""
        while self._pending:
            self._write(self._pending.pop(0))
        for visit in self._compared:
            if "use" not in self.steps[self._names[visit]]:
                message = "a choice of the shortest does not convert if a time there is a mixture."
                raise InvalidInput(message, "routing", str(visit.group), f"node_{visit.node}")
        return [{"name": name, **step} for name, step in self.steps.items()]

    def _write(self, visit: Visit) -> None:
        node, each, name = self.node(visit.node), self.classes[visit.group], self._names[visit]
        place = str(visit.group), node.name
        with within("service_distributions", *place):
            service = read_time(each.service_distributions[visit.node - 1])
        patience, priority = None, self.priorities[visit.group]
        waits: list[tuple[float, Any]] = [(1.0, None)]
        if node.has_line and (law := each.reneging_time_distributions[visit.node - 1]) is not None:
            with within("reneging_time_distributions", *place):
                if not is_always(time := read_time(law), math.inf):
                    patience, waits = time, written_branches(time)
        step: dict[str, Any] = {"use": node.name}
        if self.ranked:
            step["priority"] = 0 if node.shared else priority
        if visit.balk_at is not None:
            step["balk_at"] = visit.balk_at
        cases = [
            (p * q, step | {"time": time} | ({"patience": wait} if wait else {}))
            for p, time in written_branches(service)
            for q, wait in waits
        ]
        self.steps[name] = {}
        onward: set[int] = set()
        after = self._after(visit, onward)
        node.uses.append(Use(priority, service, patience, frozenset(onward)))
        if len(cases) == 1:
            self.steps[name] = cases[0][1] | {"next": after}
            return
        # Which part of a mixture applies is independent of all else, so it can be drawn first.
        if _has_rule(after):
            after = self._decision(f"after {name}", after)
        names = [f"{name} case {k + 1}" for k in range(len(cases))]
        self.steps[name] = {"next": {n: p for n, (p, _) in zip(names, cases, strict=True)}}
        self.steps |= {n: case | {"next": after} for n, (_, case) in zip(names, cases, strict=True)}

    def _decision(self, name: str, route: Any) -> str:
        self.steps[name] = {"next": route}
        return name

    def _after(self, visit: Visit, onward: set[int]) -> Any:
        """The step's `next`. The class changes first, and the new class's routing applies."""
        changes = self._class_changes(visit)
        routes = {group: self._route(visit._replace(group=group), onward) for group in changes}
        if len(routes) == 1:
            return next(iter(routes.values()))
        chances: dict[str, float] = {}
        for group, route in routes.items():
            if _has_rule(route):
                route = self._decision(f"after {self._names[visit]} to {group}", route)
            for target, chance in ({route: 1} if isinstance(route, str) else route).items():
                chances[target] = chances.get(target, 0) + changes[group] * chance
        return chances

    def _class_changes(self, visit: Visit) -> dict[Any, float]:
        node = self.node(visit.node)
        if not (matrix := node.centre.class_change_matrix):
            return {visit.group: 1.0}
        row = {group: float(p) for group, p in matrix.get(visit.group, {}).items() if p}
        with within("class_change_matrices", node.name, str(visit.group)):
            if abs(sum(row.values()) - 1) > NOISE or row.keys() - self.classes.keys():
                raise InvalidInput("give probabilities of the network's classes that sum to 1.")
            if row.keys() != {visit.group}:
                self.changes_class = True
                if any(
                    hasattr(self.classes[g].routing, "route_function") for g in (*row, visit.group)
                ):
                    raise InvalidInput(
                        "a change of class on a ProcessBased route does not convert."
                    )
        return row

    def _route(self, visit: Visit, onward: set[int]) -> Any:
        def step(target: Any, stage: int = 0) -> str:
            if target in (_EXIT, self.size + 1):
                return "exit"
            if not (is_whole(target) and 1 <= target <= self.size):
                raise InvalidInput(f"there is no node {target!r}. They are 1 to {self.size}.")
            onward.add(int(target))
            return self.name(Visit(visit.group, int(target), stage))

        routing = self.classes[visit.group].routing
        with within("routing", str(visit.group)):
            if kind_of(routing, _ROUTERS) == "ProcessBased":
                rest = fixed_route(routing.route_function)[visit.stage :]
                return step(rest[0], visit.stage + 1) if rest else "exit"
            if len(getattr(routing, "routers", ())) != self.size:
                raise InvalidInput(f"give a row or a router for each of the {self.size} nodes.")
            with within(f"node_{visit.node}"):
                return self._by_router(routing.routers[visit.node - 1], visit, step)

    def _by_router(self, router: Any, visit: Visit, step: Callable[[Any], str]) -> Any:
        kind = kind_of(router, _ROUTERS)
        if kind in ("Leave", "Direct"):
            return step(router.to) if kind == "Direct" else "exit"
        if kind == "Cycle":
            if id(router) in self.cycles:
                raise InvalidInput(
                    "a Cycle converts only if one stream of customers of one class takes its "
                    "turns. Use Probabilistic, or let those customers arrive at one node."
                )
            self.cycles.add(id(router))
            return {"cycle": list(map(step, router.cycle))}
        if kind in ("LoadBalancing", "JoinShortestQueue"):
            if router.tie_break != "random" or {visit.node, _EXIT} & set(router.destinations):
                raise InvalidInput(
                    f'{kind} converts only with tie_break="random", and among other nodes.'
                )
            self._compared += [Visit(visit.group, target) for target in router.destinations]
            route: dict[str, Any] = {"shortest": list(map(step, router.destinations))}
            if kind == "LoadBalancing":
                return route
            if any(self.node(target).shared for target in router.destinations):
                raise InvalidInput(f"{kind} does not convert over a PSNode. Use LoadBalancing.")
            return route | {"count": "waiting"}
        if kind != "Probabilistic" or len(router.destinations) != len(router.probs):
            raise InvalidInput(f"give a probability for each destination. {_ROUTERS}")
        chances: dict[str, float] = {}
        for target, chance in zip(router.destinations, router.probs, strict=True):
            # Ciw adds the exit with 1 less the others, which may be only a rounding error.
            if chance > (NOISE if target == _EXIT else 0):
                name = step(target)
                chances[name] = chances.get(name, 0) + float(chance)
        return chances if len(chances) > 1 else next(iter(chances))


def _has_rule(route: Any) -> bool:
    return isinstance(route, Mapping) and any(isinstance(each, list) for each in route.values())
