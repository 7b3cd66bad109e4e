"""From a system's parts to its layout: names become positions, and expressions numbers."""

import math
from collections.abc import Mapping
from dataclasses import replace

from planner.errors import InvalidInput, within
from planner.expressions import Expression
from planner.expressions.parser import as_name, is_name
from planner.inputs.fields import number_of
from planner.models.base import CUSTOMER_NAMES, LAST_EXIT
from planner.models.distributions.distribution import Distribution, with_two_moments
from planner.models.distributions.families import Constant, Observed
from planner.models.distributions.schedule import Schedule, Timetable
from planner.models.distributions.written import LARGEST
from planner.models.system.arrivals import MAX_ATTRIBUTES, BusyDays, Regimes
from planner.models.system.formulas import Scope, Setting
from planner.models.system.layout import (
    Arrivals,
    BreakdownSpec,
    ClassSpec,
    Layout,
    ResourceSpec,
    StepSpec,
    count_names,
)
from planner.models.system.numbers import MAX_SERVERS, NumberReader, checked_whole
from planner.models.system.parts import Breakdowns, CustomerClass, Resource
from planner.models.system.steps import StepBuilder

MAX_COPIES, MAX_SAMPLE, MAX_BATCH = 10_000, 1000, 100_000
MAX_CUSTOMERS, MAX_FAILING = 1_000_000, 10_000
MAX_ALL_STEPS = 2000
_READS = {
    "": "parameters resources classes notes",
    "resources.": "servers capacity discipline preemptive breakdowns copies join sample batch_min "
    "batch_max",
    "resources.breakdowns.": "up down busy_only repairer priority",
    "classes.": "interarrival arrival_rate arrivals population until batch size attributes "
    "priority steps",
    "classes.steps.": "name use time time_per_size hold release priority patience balk_at next "
    "otherwise set wait_until",
}
SYSTEM_FIELDS = " ".join(path + name for path, names in _READS.items() for name in names.split())
"""The written fields that a layout carries. A system with any other is refused."""


class Builder(NumberReader):
    """`layout` does the work. `warnings` then says what is doubtful in the input."""

    def __init__(
        self,
        parameters: Mapping[str, float],
        resources: Mapping[str, Resource],
        classes: Mapping[str, CustomerClass],
    ) -> None:
        super().__init__(parameters, resources)
        self.resources, self.classes = resources, classes
        self.counts = count_names(map(as_name, resources), map(as_name, classes))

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
                scope = Scope(self.parameters, self.counts)
                attributes = self._attributes(each, scope)
                builder = StepBuilder(name, each, index, len(steps), self, scope)
                groups.append(
                    replace(self._group(name, each, builder.entries[0]), attributes=attributes)
                )
                steps += builder.steps()
        if not any(group.arrivals or group.population for group in groups):
            raise InvalidInput("nobody arrives. Give some class a rate above 0.", "classes")
        layout = Layout(tuple(pools), tuple(groups), tuple(steps))
        for count, most, what in (
            (len(layout.attribute_names), MAX_ATTRIBUTES, "attributes"),
            (len(steps), 2 * MAX_ALL_STEPS, "steps and choices"),
        ):
            if count > most:
                raise InvalidInput(
                    f"got {count:,} {what} in all, and the limit is {most:,}.", "classes"
                )
        return layout

    def _attributes(self, each: CustomerClass, scope: Scope) -> tuple[Setting, ...]:
        """Those of a table of arrivals come first. Each may read those before it."""
        listed, found = each.arrivals.attributes if each.arrivals else {}, []
        for field, names in (("arrivals", listed), ("attributes", each.attributes)):
            for name in names:
                with within(field, name):
                    if not is_name(name):
                        raise InvalidInput("use only letters, digits and underscores in its name.")
                    if name in (*self.parameters, *scope.varying, *CUSTOMER_NAMES, LAST_EXIT):
                        raise InvalidInput("this name already has a meaning. Choose another.")
                    if names is listed:
                        scope.typical[name] = float(listed[name].mean())
                        continue
                    found.append(scope.setting(name, each.attributes[name]))
                    scope.typical[name] = found[-1].law.mean
                    self.warnings += found[-1].law.warnings()
        return tuple(found)

    def _pool(self, name: str, resource: Resource) -> ResourceSpec:
        servers, copies = (
            self._servers(resource),
            self.whole(resource, "copies", 1, MAX_COPIES) or 1,
        )
        batch_min = self.whole(resource, "batch_min", 1, MAX_BATCH) or 1
        sample = self.whole(resource, "sample", 1, MAX_SAMPLE)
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
            capacity=self.whole(resource, "capacity", 1, MAX_SERVERS) or math.inf,
            discipline=resource.discipline,
            preemptive=resource.preemptive,
            breakdowns=breakdowns,
            copies=copies,
            join=resource.join,
            sample=1 if resource.join == "random" else min(sample or copies, copies),
            batch_min=batch_min,
            batch_max=self.whole(resource, "batch_max", batch_min, MAX_BATCH) or batch_min,
        )

    def _servers(self, resource: Resource) -> float | Timetable:
        if isinstance(resource.servers, str):
            return math.inf
        with within("servers"):
            servers = self._varying(resource.servers)
            if not isinstance(servers, Timetable):
                return checked_whole(servers, 1, MAX_SERVERS)
            for value in servers.values:
                checked_whole(value, 0, MAX_SERVERS)
        return servers

    def _varying(self, value: float | Expression | Schedule) -> float | Timetable:
        if isinstance(value, Schedule):
            return value.timetable(self.parameters)
        return number_of(value, self.parameters)

    def _breakdowns(self, breakdowns: Breakdowns) -> BreakdownSpec:
        up, down = (self.random(breakdowns, field, positive=True) for field in ("up", "down"))
        assert up is not None
        assert down is not None
        repairer = breakdowns.repairer
        if repairer is None and breakdowns.priority is not None:
            raise InvalidInput("a repair has a priority only at a `repairer`.", "priority")
        place = None if repairer is None else self.resource(repairer, "repairer")
        return BreakdownSpec(
            up, down, breakdowns.busy_only, place, self.number(breakdowns, "priority")
        )

    def _group(self, name: str, each: CustomerClass, first: int) -> ClassSpec:
        ways = ("interarrival", "arrival_rate", "arrivals", "population")
        if sum(getattr(each, way) is not None for way in ways) != 1:
            raise InvalidInput(f"give exactly one of {', '.join(ways[:-1])} and {ways[-1]}.")
        arrivals: Arrivals | None = each.arrivals or self.random(each, ways[0], positive=True)
        factor, until = None, self.number(each, "until", math.inf)
        if (rate := each.arrival_rate) is not None:
            with within("arrival_rate"):
                arrivals, factor = self._by_rate(rate)
        if until <= 0 or (each.until is not None and each.population is not None):
            raise InvalidInput(
                "arrivals can stop only at a time above 0, in an open class.", "until"
            )
        if (batch := self.random(each, "batch", positive=True)) is not None:
            if each.population is not None:
                raise InvalidInput(
                    "a class with a `population` has no arrivals, so they cannot come in groups.",
                    "batch",
                )
            _require_counts(batch)
        size = self.random(each, "size", positive=True)
        if (size is None) == any(step.time_per_size for step in each.steps):
            raise InvalidInput(
                "a class's `size` and a step's `time_per_size` go together. Give both or neither.",
                "size",
            )
        population = self.whole(each, "population", 0, MAX_CUSTOMERS) or 0
        return ClassSpec(
            name, as_name(name), first, arrivals, population, batch, size, factor, until
        )

    def _by_rate(
        self, rate: float | Expression | Schedule | Regimes
    ) -> tuple[Arrivals | None, Distribution | None]:
        """And any factor on each period."""
        if isinstance(rate, Regimes):
            return rate.in_numbers(self.parameters), None
        found = self._varying(rate)
        if not isinstance(rate, BusyDays):
            return poisson_arrivals(found), None
        timetable = (
            found if isinstance(found, Timetable) else Timetable(rate.period, (0.0,), (found,))
        )
        return timetable, self.random(rate, "factor", positive=True)


def poisson_arrivals(rate: float | Timetable) -> Distribution | Timetable | None:
    """The arrivals at a rate, which may be 0."""
    if isinstance(rate, Timetable):
        return rate
    if rate and not 1 / LARGEST <= rate <= LARGEST:
        raise InvalidInput(f"got {rate:g}, but it should be 0, or from 1e-30 to 1e30.")
    return with_two_moments(1 / rate, 1) if rate else None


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
