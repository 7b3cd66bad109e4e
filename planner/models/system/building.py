"""From a system's parts to its layout: names become positions, and expressions numbers."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from planner.errors import InvalidInput, within
from planner.expressions import Expression
from planner.expressions.parser import as_name
from planner.inputs.fields import number_of
from planner.inputs.rounding import NOISE, is_rounding
from planner.models.distributions.distribution import Distribution, with_two_moments
from planner.models.distributions.families import Constant, Observed
from planner.models.distributions.schedule import Schedule, Timetable
from planner.models.distributions.written import LARGEST
from planner.models.system.layout import (
    EXIT,
    BreakdownSpec,
    ClassSpec,
    Layout,
    ResourceSpec,
    Routing,
    StepSpec,
)
from planner.models.system.parts import Breakdowns, CustomerClass, Resource, Step
from planner.support.suggestions import suggestion
from planner.support.wording import number

MAX_COPIES, MAX_SAMPLE, MAX_BATCH = 10_000, 1000, 100_000
MAX_CUSTOMERS, MAX_SERVERS, MAX_FAILING = 1_000_000, 1_000_000_000, 10_000
MAX_ALL_STEPS = 2000
_READS = {
    "": "parameters resources classes notes",
    "resources.": "servers capacity discipline preemptive breakdowns copies join sample batch_min "
    "batch_max",
    "resources.breakdowns.": "up down busy_only repairer priority",
    "classes.": "interarrival arrival_rate population batch size priority steps",
    "classes.steps.": "name use time time_per_size hold release priority patience balk_at next",
}
SYSTEM_FIELDS = " ".join(path + name for path, names in _READS.items() for name in names.split())
"""The written fields that a layout carries. A system with any other is refused."""


class Builder:
    """`layout` does the work. `warnings` then says what is doubtful in the input."""

    def __init__(
        self,
        parameters: Mapping[str, float],
        resources: Mapping[str, Resource],
        classes: Mapping[str, CustomerClass],
    ) -> None:
        self.parameters, self.resources, self.classes = parameters, resources, classes
        self.places = {name: place for place, name in enumerate(resources)}
        self.warnings: list[str] = []

    def layout(self) -> Layout:
        """Refuses a number that is out of range, and a name that refers to nothing."""
        if (count := sum(len(each.steps) for each in self.classes.values())) > MAX_ALL_STEPS:
            message = f"got {count:,} steps in all, and the limit is {MAX_ALL_STEPS:,}."
            raise InvalidInput(message, "classes")
        pools, groups = [], []
        steps: list[StepSpec] = []
        for name, resource in self.resources.items():
            with within("resources", name):
                pools.append(self._pool(name, resource))
        for index, (name, each) in enumerate(self.classes.items()):
            with within("classes", name):
                groups.append(self._group(name, each, len(steps)))
                steps += self._steps(name, each, index, len(steps))
        if not any(group.arrivals or group.population for group in groups):
            raise InvalidInput("nobody arrives. Give some class a rate above 0.", "classes")
        return Layout(tuple(pools), tuple(groups), tuple(steps))

    def _number(self, part: Any, field: str, default: float = 0.0) -> float:
        with within(field):
            value = getattr(part, field)
            return default if value is None else number_of(value, self.parameters)

    def _whole(self, part: Any, field: str, least: int, most: int) -> int | None:
        if getattr(part, field) is None:
            return None
        with within(field):
            return _checked_whole(number_of(getattr(part, field), self.parameters), least, most)

    def _random(self, part: Any, field: str, *, positive: bool = False) -> Distribution | None:
        if (written := getattr(part, field)) is None:
            return None
        with within(field):
            found: Distribution = written.distribution(self.parameters)
            if positive and not found.mean:
                raise InvalidInput(f"got {found.text}, but its mean should be above 0.")
        self.warnings += found.warnings()
        return found

    def _resource(self, name: str, field: str) -> int:
        if name not in self.places:
            advice = suggestion(name, self.places)
            raise InvalidInput(f"no resource is called {name!r}. {advice}", field)
        return self.places[name]

    def _pool(self, name: str, resource: Resource) -> ResourceSpec:
        servers, copies = (
            self._servers(resource),
            self._whole(resource, "copies", 1, MAX_COPIES) or 1,
        )
        batch_min = self._whole(resource, "batch_min", 1, MAX_BATCH) or 1
        sample = self._whole(resource, "sample", 1, MAX_SAMPLE)
        if sample and resource.join != "shortest":
            raise InvalidInput('only join = "shortest" looks at a sample of the copies.', "sample")
        if "copies" not in resource.model_fields_set and (sample or resource.join != "shortest"):
            raise InvalidInput(
                "`join` and `sample` choose among the copies of a resource. Say how many there "
                "are with `copies`.",
                "copies",
            )
        with within("breakdowns"):
            breakdowns = self._breakdowns(resource.breakdowns) if resource.breakdowns else None
        return ResourceSpec(
            name=name,
            key=as_name(name),
            servers=servers,
            capacity=self._whole(resource, "capacity", 1, MAX_SERVERS) or math.inf,
            discipline=resource.discipline,
            preemptive=resource.preemptive,
            breakdowns=breakdowns,
            copies=copies,
            join=resource.join,
            sample=1 if resource.join == "random" else min(sample or copies, copies),
            batch_min=batch_min,
            batch_max=self._whole(resource, "batch_max", batch_min, MAX_BATCH) or batch_min,
        )

    def _servers(self, resource: Resource) -> float | Timetable:
        if isinstance(resource.servers, str):
            return math.inf
        with within("servers"):
            servers = self._varying(resource.servers)
            if not isinstance(servers, Timetable):
                return _checked_whole(servers, 1, MAX_SERVERS)
            for value in servers.values:
                _checked_whole(value, 0, MAX_SERVERS)
        return servers

    def _varying(self, value: float | Expression | Schedule) -> float | Timetable:
        if isinstance(value, Schedule):
            return value.timetable(self.parameters)
        return number_of(value, self.parameters)

    def _breakdowns(self, breakdowns: Breakdowns) -> BreakdownSpec:
        up, down = (self._random(breakdowns, field, positive=True) for field in ("up", "down"))
        assert up is not None
        assert down is not None
        repairer = breakdowns.repairer
        if repairer is None and breakdowns.priority is not None:
            raise InvalidInput("a repair has a priority only at a `repairer`.", "priority")
        place = None if repairer is None else self._resource(repairer, "repairer")
        return BreakdownSpec(
            up, down, breakdowns.busy_only, place, self._number(breakdowns, "priority")
        )

    def _group(self, name: str, each: CustomerClass, first: int) -> ClassSpec:
        ways = ("interarrival", "arrival_rate", "population")
        if sum(getattr(each, way) is not None for way in ways) != 1:
            raise InvalidInput(f"give exactly one of {', '.join(ways[:2])} and {ways[2]}.")
        arrivals: Distribution | Timetable | None = self._random(each, ways[0], positive=True)
        if each.arrival_rate is not None:
            with within("arrival_rate"):
                arrivals = poisson_arrivals(self._varying(each.arrival_rate))
        if (batch := self._random(each, "batch", positive=True)) is not None:
            if each.population is not None:
                raise InvalidInput(
                    "a class with a `population` has no arrivals, so they cannot come in groups.",
                    "batch",
                )
            _require_counts(batch)
        size = self._random(each, "size", positive=True)
        if (size is None) == any(step.time_per_size for step in each.steps):
            raise InvalidInput(
                "a class's `size` and a step's `time_per_size` go together. Give both or neither.",
                "size",
            )
        population = self._whole(each, "population", 0, MAX_CUSTOMERS) or 0
        return ClassSpec(name, as_name(name), first, arrivals, population, batch, size)

    def _steps(self, name: str, each: CustomerClass, group: int, first: int) -> list[StepSpec]:
        names = [step.name or " and ".join(dict.fromkeys(step.use)) for step in each.steps]
        priority, found = self._number(each, "priority"), []
        for position, (step, own) in enumerate(zip(each.steps, names, strict=True)):
            called = repr(own) if names.count(own) == 1 and own else f"number {position + 1}"
            with within("steps", position):
                uses = tuple(self._resource(resource, "use") for resource in step.use)
                _require_sense(step)
                balk_at = self._whole(step, "balk_at", 0, MAX_SERVERS)
                with within("next"):
                    route = self._route(step.next, names, position, first)
                activity = StepSpec(
                    name=own,
                    label=f"step {called} of class {name!r}",
                    loc=("classes", name, "steps", position),
                    group=group,
                    route=route,
                    uses=uses,
                    time=self._random(step, "time"),
                    time_per_size=self._random(step, "time_per_size"),
                    holds=self._chosen(step.hold, uses, "hold"),
                    releases=self._chosen(step.release, range(len(self.places)), "release"),
                    priority=self._number(step, "priority", priority),
                    patience=self._random(step, "patience"),
                    balk_at=math.inf if balk_at is None else balk_at,
                )
            found.append(activity)
        return found

    def _chosen(
        self, some: bool | Sequence[str], among: Sequence[int], field: str
    ) -> frozenset[int]:
        if isinstance(some, bool):
            return frozenset(among if some else ())
        for name in (name for name in some if self._resource(name, field) not in among):
            raise InvalidInput(f"this step does not use {name!r}, so it cannot hold it.", field)
        return frozenset(self.places[name] for name in some)

    def _route(
        self, given: str | Mapping[str, Any] | None, names: Sequence[str], position: int, first: int
    ) -> Routing:
        def place(name: str) -> int:
            if name == "exit":
                return EXIT
            if not name or name not in names:
                advice = suggestion(name, [*filter(None, dict.fromkeys(names)), "exit"])
                raise InvalidInput(f"no step of this class is called {name!r}. {advice}")
            if names.count(name) > 1:
                raise InvalidInput(f"several steps are called {name!r}. Give each its own `name`.")
            return first + names.index(name)

        if given is None:
            return Routing((first + position + 1 if position + 1 < len(names) else EXIT,))
        if isinstance(given, str):
            return Routing((place(given),))
        for rule in ("shortest", "cycle", "fork"):
            if isinstance(given.get(rule), tuple):
                join = place(given["join"]) if rule == "fork" else EXIT
                return Routing(tuple(map(place, given[rule])), rule, (), join)
        chances = {place(name): number_of(each, self.parameters) for name, each in given.items()}
        rest = self._remainder(list(chances.values()), names[position])
        scale = (1 - rest) / (sum(chances.values()) or 1)
        chances = {target: chance * scale for target, chance in chances.items()}
        if rest:
            chances[EXIT] = chances.get(EXIT, 0) + rest
        return Routing(tuple(chances), "chance", tuple(chances.values()))

    def _remainder(self, chances: list[float], name: str) -> float:
        """The chance of leaving. A sum just above 1 that rounding explains is taken as 1."""
        total = sum(chances)
        if min(chances) < 0 or (
            total > 1 + NOISE and not is_rounding(np.array(chances), total - 1, 1)
        ):
            raise InvalidInput(
                f"the probabilities sum to {number(total, 6)}, but none may be negative and they "
                "should sum to at most 1. If they sum to less, the remaining customers leave."
            )
        if total > 1 + NOISE:
            self.warnings.append(
                f"The probabilities after step {name!r} sum to {total:.12g}, which looks like "
                "rounding. They were rescaled."
            )
        elif len(chances) > 2 and len(set(chances)) == 1 and 0.98 <= total < 1 - NOISE:
            self.warnings.append(
                f"The probabilities after step {name!r} sum to {total:.12g}, so the remaining "
                f'customers leave. If none should, write each as "1/{len(chances)}".'
            )
        return 1 - total if total < 1 - NOISE else 0.0


def poisson_arrivals(rate: float | Timetable) -> Distribution | Timetable | None:
    """The arrivals at a rate, which may be 0."""
    if isinstance(rate, Timetable):
        return rate
    if rate and not 1 / LARGEST <= rate <= LARGEST:
        raise InvalidInput(f"got {rate:g}, but it should be 0, or from 1e-30 to 1e30.")
    return with_two_moments(1 / rate, 1) if rate else None


def _checked_whole(value: float, least: int, most: int) -> int:
    if not (least <= value <= most and abs(value - round(value)) <= NOISE * max(value, 1)):
        message = f"got {value:g}, but it should be a whole number from {least} to {most:,}."
        raise InvalidInput(message)
    return round(value)


def _require_counts(batch: Distribution) -> None:
    for term in batch.terms:
        values = [term.value] if isinstance(term, Constant) else [math.nan]
        values = term.values.tolist() if isinstance(term, Observed) else values
        if not all(value % 1 == 0 and value <= MAX_BATCH for value in values):
            raise InvalidInput(
                f"got {batch.text}, but group sizes are whole numbers up to {MAX_BATCH:,}. Write "
                '{"values": [1, 2, 6], "weights": [5, 3, 1]}, or "constant(4)".',
                "batch",
            )


def _require_sense(step: Step) -> None:
    if step.name == "exit":
        raise InvalidInput('"exit" means leaving the system. Choose another name.', "name")
    for field in ("hold", "priority", "patience", "balk_at"):
        if not step.use and getattr(step, field) is not None and getattr(step, field) is not False:
            raise InvalidInput("this step uses no resource, so the field has no effect.", field)
