"""A system of resources, and of classes of customers who follow steps through them."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from planner.errors import InvalidInput, within
from planner.expressions import Expression, constant, parse
from planner.expressions.parser import is_name
from planner.inputs.fields import Quantity, is_whole, number_of
from planner.inputs.starts import StartValue, is_stationary
from planner.models.base import (
    CUSTOMER_NAMES,
    Leaving,
    Model,
    measures_per_customer,
    resource_place,
    step_place,
)
from planner.models.system import checks
from planner.models.system.building import MAX_CUSTOMERS, Builder
from planner.models.system.layout import COUNTS, EVENTS, Layout
from planner.models.system.parts import CustomerClass, Name, Resource
from planner.models.system.paths import arrivals_at_steps, deadlock_cycle
from planner.models.system.traffic import Traffic
from planner.support.suggestions import suggestion
from planner.support.wording import shown

MAX_RESOURCES, MAX_CLASSES, MAX_PARAMETERS = 200, 200, 1000


class System(Model):
    """Resources, and classes of customers who follow steps through them.

    Notes
    -----
    A time is written as "exponential(20)", "lognormal(30, 15)", "triangular(5, 10, 20)" and so on,
    by its own mean and standard deviation; or as `{"values": [...]}`; or as a frozen `scipy.stats`
    distribution. Any number may be an expression in the `parameters`.

    The default measure is `sojourn_time`. The others are `waiting_time`, `number_in_system`,
    `number_in_queue`, `throughput`, `delay_probability`, `blocking_probability` and
    `abandonment_probability`; and for a resource called R, `R`, `R_queue`, `R_utilization`,
    `R_waiting_time`, `R_sojourn_time` and `R_throughput`, which a class has too. A condition such
    as "waiting_time <= 15" is a service level. A start gives counts by step, as in `{"bed": 5}`.

    Examples
    --------
    >>> import planner
    >>> clinic = planner.System(
    ...     resources={"doctor": {"servers": 2}},
    ...     classes={
    ...         "patient": {
    ...             "interarrival": "exponential(10)",
    ...             "steps": [{"use": "doctor", "time": "exponential(15)"}],
    ...         }
    ...     },
    ... )
    >>> figures = planner.solve(clinic, "waiting_time")
    >>> round(figures.mean, 2), figures.utilizations
    (19.29, {'doctor': 0.75})
    """

    kind: Literal["system"] = "system"
    parameters: dict[str, Quantity] = Field(
        {},
        max_length=MAX_PARAMETERS,
        description="Named numbers to use elsewhere in the system. Each may be an expression in "
        "those before it.",
    )
    resources: dict[Name, Resource] = Field(
        {},
        max_length=MAX_RESOURCES,
        description="The things that customers queue for, such as nurses or beds, by name.",
    )
    classes: dict[Name, CustomerClass] = Field(
        min_length=1,
        max_length=MAX_CLASSES,
        description="The kinds of customer, by name, each with its own arrivals and steps.",
    )
    notes: tuple[str, ...] = Field(
        (), description="Remarks on the model, which every answer repeats as warnings."
    )

    default_measure: ClassVar[str] = "sojourn_time"
    example: ClassVar[Mapping[str, Any]] = {
        "model": {
            "kind": "system",
            "resources": {"nurse": {"servers": 1}, "doctor": {"servers": 3}},
            "classes": {
                "patient": {
                    "interarrival": "exponential(10)",
                    "steps": [
                        {"use": "nurse", "time": "triangular(2, 5, 10)"},
                        {"use": "doctor", "time": "lognormal(20, 10)"},
                    ],
                }
            },
        },
        "measure": "sojourn_time",
    }

    _values: dict[str, float] = PrivateAttr()
    _traffic: Traffic = PrivateAttr()
    _warnings: tuple[str, ...] = PrivateAttr()

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._values = {}
        for name, value in self.parameters.items():
            with within("parameters", name):
                if not is_name(name):
                    raise InvalidInput("use only letters, digits and underscores in its name.")
                self._values[name] = number_of(value, self._values)
        builder = Builder(self._values, self.resources, self.classes)
        layout = builder.layout()
        arrivals = arrivals_at_steps(layout)
        checks.require_sense(layout, arrivals)
        self._traffic = Traffic(layout, arrivals)
        self._require_distinct_names()
        _ = layout.period
        doubts = checks.doubts(layout, arrivals, self.classes)
        self._warnings = tuple(dict.fromkeys([*self.notes, *builder.warnings, *doubts]))
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and dict(self) == dict(other)

    def _require_distinct_names(self) -> None:
        layout = self.layout
        taken = {*CUSTOMER_NAMES, *measures_per_customer({}), "throughput"}
        taken |= {"number_in_system", "number_in_queue"}
        endings = (*COUNTS, "_utilization", "_waiting_time", "_sojourn_time", "_throughput")
        parts = [("resources", p.name, [p.key + end for end in endings]) for p in layout.resources]
        parts += [("classes", c.name, [f"{c.key}_in_system"]) for c in layout.classes]
        for field, name, names in parts:
            for clash in sorted(taken.intersection(names)):
                message = f"the name {clash!r} is taken by another part or a measure. Rename this."
                raise InvalidInput(message, field, name)
            taken.update(names)

    @property
    def parameter_values(self) -> Mapping[str, float]:
        """The `parameters` in numbers."""
        return self._values

    @property
    def layout(self) -> Layout:
        """The system in numbers."""
        return self._traffic.layout

    @property
    def traffic(self) -> Traffic:
        """Its flows and loads."""
        return self._traffic

    @property
    def period(self) -> float | None:
        return self.layout.period

    def deadlock_cycle(self) -> list[str]:
        """Resources whose customers can come to wait for each other in a circle."""
        cycle = deadlock_cycle(self.layout, self._traffic.arrivals)
        return [self.layout.resources[index].name for index in cycle]

    def input_warnings(self) -> tuple[str, ...]:
        return self._warnings

    def state_names(self) -> tuple[str, ...]:
        return self.layout.count_names

    def crowd_names(self) -> tuple[str, ...]:
        """The counts that show whether it has settled: in the system, and at each resource."""
        return ("number_in_system", *(pool.key for pool in self.layout.resources))

    def event_names(self) -> tuple[str, ...]:
        return EVENTS

    def definitions(self) -> Mapping[str, Expression]:
        """A parameter that shares its name with a count or a measure gives way to it."""
        taken = {*self.state_names(), *self.named_measures(), *CUSTOMER_NAMES}
        known = {name: constant(value) for name, value in self._values.items() if name not in taken}
        return known | {
            f"{pool.key}_utilization": parse(f"{pool.key}_busy / {pool.mean_servers!r}")
            for pool in self.layout.resources
            if pool.mean_servers < math.inf
        }

    def named_measures(self) -> Mapping[str, Any]:
        served = {"per_time": 1, "among": "served"}
        at = {
            f"{pool.key}_throughput": served | {"at": pool.name} for pool in self.layout.resources
        }
        of = {
            f"{group.key}_throughput": served | {"class": group.name}
            for group in self.layout.classes
        }
        return {**self.customer_measures(), "throughput": served, **of, **at}

    def customer_measures(self) -> Mapping[str, Any]:
        """Where a class and a resource share a name, the resource has it."""
        at = measures_per_customer({pool.key: pool.name for pool in self.layout.resources})
        of = {
            f"{group.key}_{name}": {"per_customer": name, "class": group.name}
            for group in self.layout.classes
            for name in ("waiting_time", "sojourn_time")
        }
        taken = set(self.state_names())
        return at | {
            name: form for name, form in of.items() if name not in at and name not in taken
        }

    @property
    def can_lose(self) -> bool:
        return bool(self._traffic.turns_away.any())

    def ways_out(self, places: frozenset[int], groups: frozenset[int] | None) -> Leaving:
        return self._traffic.ways_out(places, groups)

    def is_visited(self, places: frozenset[int], groups: frozenset[int] | None) -> bool:
        return bool(self.layout.visited_steps(places, groups))

    def class_names(self) -> tuple[str, ...]:
        return tuple(self.classes)

    def own_names(self, groups: frozenset[int] | None) -> tuple[str, ...]:
        layout = self.layout
        each = [layout.classes[k].attribute_names for k in groups or range(len(layout.classes))]
        return (
            "arrival_time",
            *(n for n in layout.attribute_names if all(n in own for own in each)),
        )

    def places(self) -> Mapping[str, tuple[int, ...]]:
        """A step that bears a resource's name is reached through that resource."""
        layout = self.layout
        steps: dict[str, tuple[int, ...]] = {}
        for index, step in enumerate(layout.steps):
            steps[step.name] = (*steps.get(step.name, ()), step_place(index))
        steps.pop("", None)
        return steps | {pool.name: (resource_place(k),) for k, pool in enumerate(layout.resources)}

    def first_customers(self, start: StartValue) -> dict[int, int]:
        """How many have just come to each step at time 0, besides the closed classes."""
        if start is None or is_stationary(start):
            return {}
        if not isinstance(start, Mapping):
            message = f'got {shown(start)}, but give counts by step, as in {{"bed": 5}}, or '
            raise InvalidInput(f'{message}"stationary".', "start")
        found: dict[int, int] = {}
        for name, count in start.items():
            with within("start", str(name)):
                if not (is_whole(count) and 0 <= count <= MAX_CUSTOMERS):
                    message = f"it should be a whole number from 0 to {MAX_CUSTOMERS:,}."
                    raise InvalidInput(f"got {shown(count)}, but {message}")
                found[self._starting_step(str(name))] = int(count)
        layout = self.layout
        for index, pool in enumerate(layout.resources):
            present = sum(n * layout.steps[step].uses.count(index) for step, n in found.items())
            if present > pool.capacity * pool.copies:
                message = f"got {present:,} customers at {pool.name!r}, which has no room for them."
                raise InvalidInput(message, "start")
        return found

    def _starting_step(self, name: str) -> int:
        layout = self.layout
        names = [
            (step.name, f"{layout.classes[step.group].name}.{step.name}") for step in layout.steps
        ]
        matches = [index for index, both in enumerate(names) if name and name in both]
        if not matches:
            known = dict.fromkeys(own for own, _ in names if own)
            raise InvalidInput(f"no step is called {name!r}. {suggestion(name, known)}")
        if len(matches) > 1:
            raise InvalidInput(
                f"several steps are called that. Write {names[matches[0]][1]!r}, with its class, "
                "or "
                "give the step its own `name`."
            )
        step, came = layout.steps[matches[0]], self._traffic.arrivals[matches[0]]
        if layout.classes[step.group].population:
            raise InvalidInput("a class with a `population` always starts at its first step.")
        if came.must_hold or came.joins:
            raise InvalidInput("nobody can start inside a fork, or where a resource is held.")
        return matches[0]
