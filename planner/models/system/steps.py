"""From a class's steps, as they are written, to those of the layout.

A written step keeps its position. What it does besides its own work gets a step without a name,
after the class's others: a wait for a condition before it, and a choice within a choice.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from planner.errors import InvalidInput, Location, within
from planner.expressions import Expression
from planner.models.system.formulas import Scope
from planner.models.system.layout import Routing, StepSpec
from planner.models.system.numbers import MAX_SERVERS, NumberReader
from planner.models.system.parts import CustomerClass, Step
from planner.models.system.routes import RouteReader
from planner.support.suggestions import suggestion


class StepBuilder:
    """Of the class at position `group`, whose first written step is at `first`."""

    def __init__(
        self,
        name: str,
        written: CustomerClass,
        group: int,
        first: int,
        reader: NumberReader,
        scope: Scope,
    ) -> None:
        self.name, self.written, self.group, self.first = name, written, group, first
        self.reader, self.scope = reader, scope
        self.names = [step.name or " and ".join(dict.fromkeys(step.use)) for step in written.steps]
        gated = [k for k, step in enumerate(written.steps) if step.wait_until and _has_work(step)]
        self.entries = list(range(first, first + len(self.names)))
        for place, position in enumerate(gated):
            self.entries[position] = first + len(self.names) + place
        self._size = len(self.names) + len(gated)
        self._steps: dict[int, StepSpec] = {}
        self.routes = RouteReader(self.names, self.entries, scope, self._add_decision)

    def steps(self) -> list[StepSpec]:
        for position, step in enumerate(self.written.steps):
            priority = self._priority(self.written, {"priority": 0.0})
            with within("steps", position):
                self._add(step, position, priority)
        self.reader.warnings += self.routes.warnings
        return [step for _, step in sorted(self._steps.items())]

    def _label(self, position: int) -> str:
        own = self.names[position]
        called = repr(own) if self.names.count(own) == 1 and own else f"number {position + 1}"
        return f"step {called} of class {self.name!r}"

    def _add_decision(self, route: Routing, loc: Location) -> int:
        index, label = self.first + self._size, f"the `{loc[4]}` of {self._label(int(loc[3]))}"
        self._steps[index] = StepSpec(
            "", label, loc, self.group, route, is_prelude=route.rule == "first"
        )
        self._size += 1
        return index

    def _add(self, step: Step, position: int, priority: Mapping[str, Any]) -> None:
        reader, index = self.reader, self.first + position
        loc: Location = ("classes", self.name, "steps", position)
        uses = tuple(reader.resource(resource, "use") for resource in step.use)
        with within("next"):
            route = self.routes.routing(step.next, position, (*loc, "next"))
        if route.rule == "first" and (_has_work(step) or step.wait_until):
            route = Routing((self._add_decision(route, (*loc, "next")),))
        _require_sense(step, route)
        balk_at, otherwise = reader.whole(step, "balk_at", 0, MAX_SERVERS), None
        if step.otherwise is not None:
            with within("otherwise"):
                otherwise = self.routes.target(step.otherwise, position, (*loc, "otherwise"))
        with within("wait_until"):
            condition = step.wait_until and self.scope.condition(step.wait_until)
        own = StepSpec(
            name=self.names[position],
            label=self._label(position),
            loc=loc,
            group=self.group,
            route=route,
            uses=uses,
            time_per_size=reader.random(step, "time_per_size"),
            holds=self._chosen(step.hold, uses, "hold"),
            balk_at=math.inf if balk_at is None else balk_at,
            otherwise=otherwise,
            is_prelude=route.rule == "first",
            **self._time(step, "time"),
            **self._time(step, "patience"),
            **self._releases(step.release),
            **self._priority(step, priority if uses else {"priority": priority["priority"]}),
        )
        before = {"settings": self._settings(step), "wait_until": condition}
        if (entry := self.entries[position]) != index:
            gate = StepSpec("", own.label, (*loc, "wait_until"), self.group, Routing((index,)))
            waiting = {"otherwise": otherwise, "is_prelude": True, **self._time(step, "patience")}
            self._steps[entry], before = replace(gate, **before, **waiting), {}  # type: ignore[arg-type]
        self._steps[index] = replace(own, **before)  # type: ignore[arg-type]

    def _time(self, step: Step, field: str) -> dict[str, Any]:
        """Its law; or its formula, with the typical law."""
        if (written := getattr(step, field)) is None or not self.scope.varies(written.names):
            return {field: self.reader.random(step, field)}
        with within(field):
            formula = self.scope.formula(written)
        return {field: formula.typical, f"{field}_formula": formula}

    def _priority(
        self, part: Step | CustomerClass, default: Mapping[str, Any]
    ) -> Mapping[str, Any]:
        if not (isinstance(part.priority, Expression) and self.scope.varies(part.priority.names)):
            return (
                default
                if part.priority is None
                else {"priority": self.reader.number(part, "priority")}
            )
        with within("priority"):
            return {"priority": 0.0, "ranking": self.scope.expression(part.priority)}

    def _settings(self, step: Step) -> tuple[Any, ...]:
        found = []
        for name, value in step.set.items():
            with within("set", name):
                if name not in self.scope.typical:
                    advice = suggestion(name, self.scope.typical)
                    raise InvalidInput(
                        "the class has no such attribute. Give it a first value under "
                        f"`attributes`. {advice}"
                    )
                found.append(self.scope.setting(name, value))
        return tuple(found)

    def _releases(self, some: bool | Sequence[str] | Mapping[str, int]) -> dict[str, Any]:
        if not isinstance(some, Mapping):
            return {"releases": self._chosen(some, range(len(self.reader.places)), "release")}
        each = ([self.reader.resource(name, "release")] * count for name, count in some.items())
        return {"partial_releases": tuple(index for repeated in each for index in repeated)}

    def _chosen(
        self, some: bool | Sequence[str], among: Sequence[int], field: str
    ) -> frozenset[int]:
        if isinstance(some, bool):
            return frozenset(among if some else ())
        for name in (name for name in some if self.reader.resource(name, field) not in among):
            raise InvalidInput(f"this step does not use {name!r}, so it cannot hold it.", field)
        return frozenset(self.reader.places[name] for name in some)


def _has_work(step: Step) -> bool:
    return bool(step.use or step.time or step.time_per_size)


def _require_sense(step: Step, route: Routing) -> None:
    if step.name == "exit":
        raise InvalidInput('"exit" means leaving the system. Choose another name.', "name")
    fields = ["hold", "priority", "patience", "balk_at", "otherwise"] * (not step.use)
    if step.wait_until or route.rule == "first":
        fields = [field for field in fields if field not in ("patience", "otherwise")]
    for field in fields:
        if getattr(step, field) is not None and getattr(step, field) is not False:
            raise InvalidInput("this step uses no resource, so the field has no effect.", field)
