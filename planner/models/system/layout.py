"""A system in numbers: what its solvers and its simulator read.

Resources, classes and steps refer to each other by position. The steps of all classes are in one
list. A queue can be laid out in the same way, for the simulator.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from planner.errors import Location
from planner.expressions import Expression
from planner.models.base import RUN, WHOLE, resource_place, step_place
from planner.models.distributions.distribution import Distribution
from planner.models.distributions.schedule import Timetable, common_period, mean_of
from planner.models.system.arrivals import ArrivalList, Modulation
from planner.models.system.formulas import Formula, Setting
from planner.models.system.parts import Discipline, Joining

EXIT = -1
"""In place of a step: the customer leaves, or in a closed class starts again."""
EVENTS = ("arrival", "blocked", "abandonment", "exit")
COUNTS = ("", "_queue", "_busy", "_down")
"""After a resource's name: those present and waiting, and its servers in use and broken."""
Arrivals = Distribution | Timetable | Modulation | ArrivalList


def count_names(resources: Iterable[str], classes: Iterable[str]) -> tuple[str, ...]:
    """All that is counted: in the system, at each resource, and of each class, in that order."""
    at_resources = (key + ending for key in resources for ending in COUNTS)
    of_classes = (f"{key}_in_system" for key in classes)
    return ("number_in_system", "number_in_queue", *at_resources, *of_classes)


@dataclass(frozen=True)
class BreakdownSpec:
    """A resource's breakdowns."""

    up: Distribution
    down: Distribution
    busy_only: bool = False
    repairer: int | None = None
    priority: float = 0.0


@dataclass(frozen=True)
class ResourceSpec:
    """A resource. `key` is its name in expressions. `servers` and `capacity` are for a copy."""

    name: str
    key: str
    servers: float | Timetable = 1
    capacity: float = math.inf
    discipline: Discipline = "fifo"
    preemptive: bool = False
    breakdowns: BreakdownSpec | None = None
    copies: int = 1
    join: Joining = "shortest"
    sample: int = 1
    batch_min: int = 1
    batch_max: int = 1

    @property
    def mean_servers(self) -> float:
        """Those on duty in all the copies, averaged over time."""
        return self.copies * mean_of(self.servers)

    @property
    def most_servers(self) -> float:
        """The most that one copy ever has on duty."""
        return max(self.servers.values) if isinstance(self.servers, Timetable) else self.servers

    @property
    def availability(self) -> float:
        """The share of the time that a server can work, if no repair has to wait."""
        breakdowns = self.breakdowns
        return (
            breakdowns.up.mean / (breakdowns.up.mean + breakdowns.down.mean) if breakdowns else 1.0
        )


@dataclass(frozen=True)
class Routing:
    """Where a customer goes after a step. `chances` go with the rule "chance", `join` with
    "fork", `counts_waiting` with "shortest", and `condition` with "if", whose first target is taken
    if it holds.
    """

    targets: tuple[int, ...]
    rule: Literal["chance", "shortest", "cycle", "fork", "first", "if"] = "chance"
    chances: tuple[float, ...] = (1.0,)
    join: int = EXIT
    counts_waiting: bool = False
    condition: Expression | None = None

    @property
    def is_choice(self) -> bool:
        """Whether its shares depend on what happens."""
        return self.rule in ("shortest", "first", "if")

    def shares(self) -> Iterator[tuple[int, float]]:
        """Each target that is ever taken, with its share; a choice is taken to share equally."""
        equal = 1.0 if self.rule == "fork" else 1 / len(self.targets)
        each = self.chances if self.rule == "chance" else [equal] * len(self.targets)
        return ((target, share) for target, share in zip(self.targets, each, strict=True) if share)


@dataclass(frozen=True)
class StepSpec:
    """A step. `label` names it in messages. A resource stands in `uses` once for each server."""

    name: str
    label: str
    loc: Location
    group: int
    route: Routing
    uses: tuple[int, ...] = ()
    time: Distribution | None = None
    time_per_size: Distribution | None = None
    holds: frozenset[int] = frozenset()
    releases: frozenset[int] = frozenset()
    priority: float = 0.0
    patience: Distribution | None = None
    balk_at: float = math.inf
    is_entrance: bool = False
    """Whether every customer who comes here counts as coming from outside."""
    otherwise: int | None = None
    settings: tuple[Setting, ...] = ()
    wait_until: Expression | None = None
    is_prelude: bool = False
    """Whether it is only a wait, which counts towards the step that follows."""
    time_formula: Formula | None = None
    patience_formula: Formula | None = None
    """With one of these, `time` or `patience` is only its typical law."""
    ranking: Expression | None = None
    """A priority that is worked out for each customer."""
    partial_releases: tuple[int, ...] = ()
    """A resource stands here once for each of its held servers that is given up."""

    @property
    def is_decision(self) -> bool:
        """Whether a customer passes through without using anything or spending any time."""
        return not (self.uses or self.time or self.time_per_size or self.is_a_wait)

    @property
    def is_a_wait(self) -> bool:
        """Whether customers wait here for a condition, or for the first of some steps."""
        return self.wait_until is not None or self.route.rule == "first"

    @property
    def formulas(self) -> dict[str, Formula]:
        """All that is worked out here, by its field. A setting's is its attribute."""
        expressions = {
            "priority": self.ranking,
            "wait_until": self.wait_until,
            "next": self.route.condition,
        }
        found = {"time": self.time_formula, "patience": self.patience_formula}
        found |= {field: Formula.of(each) for field, each in expressions.items() if each}
        found |= {f"set.{each.name}": each.formula for each in self.settings}
        return {field: formula for field, formula in found.items() if formula}


@dataclass(frozen=True)
class ClassSpec:
    """A class of customers. `arrivals` is None for a closed one, and a timetable holds rates."""

    name: str
    key: str
    first: int
    arrivals: Arrivals | None = None
    population: int = 0
    batch: Distribution | None = None
    size: Distribution | None = None
    factor: Distribution | None = None
    """On a timetable's rates, drawn once a period."""
    until: float = math.inf
    attributes: tuple[Setting, ...] = ()

    @property
    def attribute_names(self) -> tuple[str, ...]:
        listed = self.arrivals.attributes if isinstance(self.arrivals, ArrivalList) else ()
        return (*listed, *(each.name for each in self.attributes))

    @property
    def last_arrival(self) -> float:
        """The time after which nobody comes. It is infinite for a closed class."""
        if isinstance(self.arrivals, ArrivalList):
            return min(float(self.arrivals.times[-1]), self.until)
        return self.until if self.arrivals or self.population else 0.0

    @property
    def closing_time(self) -> float:
        """The same in a run that goes on until it is empty, in which a schedule does not repeat."""
        is_open = isinstance(self.arrivals, Timetable) and self.until == math.inf
        return (
            self.arrivals.period
            if isinstance(self.arrivals, Timetable) and is_open
            else self.last_arrival
        )

    @property
    def arrival_rate(self) -> float:
        """Customers from outside per unit time."""
        if self.arrivals is None:
            return 0.0
        mean = self.arrivals.mean
        rate = 1 / mean if isinstance(self.arrivals, Distribution) else mean
        return rate * math.prod(each.mean for each in (self.batch, self.factor) if each)


@dataclass(frozen=True)
class Layout:
    """Each class's steps stand together, in the order in which they were written."""

    resources: tuple[ResourceSpec, ...]
    classes: tuple[ClassSpec, ...]
    steps: tuple[StepSpec, ...]

    @cached_property
    def period(self) -> float | None:
        """The time after which all the schedules repeat, if there are any."""
        varying = [*(r.servers for r in self.resources), *(c.arrivals for c in self.classes)]
        return common_period(varying)

    @cached_property
    def attribute_names(self) -> tuple[str, ...]:
        """Of all the classes."""
        return tuple(
            dict.fromkeys(name for group in self.classes for name in group.attribute_names)
        )

    @cached_property
    def count_names(self) -> tuple[str, ...]:
        return count_names(
            (pool.key for pool in self.resources), (each.key for each in self.classes)
        )

    def has_known_mean(self, step: StepSpec) -> bool:
        """Whether `mean_time` is exact: any formula has a plain attribute, as drawn, for a mean."""
        if step.time_formula is None:
            return True
        changed = {each.name for other in self.steps for each in other.settings}
        drawn = {each.name for each in self.classes[step.group].attributes if not each.formula}
        return step.time_formula.is_linear_in(drawn - changed)

    def mean_time(self, step: StepSpec) -> float:
        """The mean of the work that a step takes."""
        size = self.classes[step.group].size
        scaled = size.mean * step.time_per_size.mean if size and step.time_per_size else 0.0
        return scaled + (step.time.mean if step.time else 0.0)

    def time_scv(self, step: StepSpec) -> float:
        """Its squared coefficient of variation."""
        size, variance = self.classes[step.group].size, 0.0
        if size and (unit := step.time_per_size):
            variance = (size.mean * unit.mean) ** 2 * ((1 + size.scv) * (1 + unit.scv) - 1)
        if step.time:
            variance += step.time.mean**2 * step.time.scv
        return variance / mean**2 if (mean := self.mean_time(step)) else 0.0

    def visited_steps(self, places: frozenset[int], groups: frozenset[int] | None) -> list[int]:
        """The steps at which customers of these classes (None for all) are at these places."""
        active = {k for k, group in enumerate(self.classes) if group.arrivals or group.population}
        return [
            index
            for index, step in enumerate(self.steps)
            if step.group in (active if groups is None else active & groups)
            and places & {WHOLE, RUN, step_place(index), *map(resource_place, step.uses)}
        ]

    def steps_at(self, resource: int) -> list[int]:
        """The steps that use a resource."""
        return [index for index, step in enumerate(self.steps) if resource in step.uses]
