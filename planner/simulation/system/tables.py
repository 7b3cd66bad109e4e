"""A layout as the kernel's tables, as they stand at time 0 before anything has happened."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from planner.errors import InvalidInput, Location
from planner.expressions.crossings import time_to_change
from planner.models.base import WHOLE, resource_place, step_place
from planner.models.distributions.schedule import Timetable
from planner.models.system.arrivals import ArrivalList, Modulation
from planner.models.system.features import DYNAMIC, ESTABLISHED, require_supported
from planner.models.system.formulas import RUNNING, Formula, Setting
from planner.models.system.inputs import random_inputs
from planner.models.system.layout import COUNTS, EXIT, ClassSpec, ResourceSpec, Routing, StepSpec
from planner.models.system.traffic import Traffic
from planner.simulation.system import world
from planner.simulation.system.programs import Programs
from planner.simulation.system.streams import Pairing, streams_of
from planner.simulation.system.world import NONE, UNLIMITED, UNWATCHED, Table

SUPPORTS = ESTABLISHED | DYNAMIC
_LEAST_PERIOD = 1e-4
"""Of the shortest mean time in the system."""
_SPARE_DRAWS = 3
"""A row is topped up when half is used, so one of this many times the need seldom is."""
_DISCIPLINES = {
    "fifo": world.FIFO,
    "lifo": world.LIFO,
    "random": world.RANDOM,
    "sharing": world.SHARING,
}
_RULES = {
    "chance": world.CHANCE,
    "shortest": world.SHORTEST,
    "cycle": world.CYCLE,
    "fork": world.FORK,
    "first": world.FIRST,
    "if": world.IF,
}
_JOININGS = {"shortest": world.SHORTEST, "random": world.SHORTEST, "cycle": world.CYCLE}
"""To join at random is to take the shortest of a sample of one."""
_DTYPES = {
    "steps": world.STEP,
    "needs": world.NEED,
    "edges": world.EDGE,
    "groups": world.GROUP,
    "sources": world.SOURCE,
    "slices": world.SLICE,
    "resources": world.RESOURCE,
    "stations": world.STATION,
    "lines": world.LINE,
    "machines": world.MACHINE,
    "counters": world.COUNTER,
    "core": world.CORE,
    "gates": world.GATE,
    "settings": world.SETTING,
    "formulas": world.FORMULA,
    "loads": world.LOAD,
    "terms": world.TERM,
}


def _require_slow_schedules(traffic: Traffic) -> None:
    layout = traffic.layout
    times = [*map(layout.mean_time, layout.steps), 1 / (traffic.event_rate or math.inf)]
    shortest = min(filter(None, times), default=0)
    varying = [*(pool.servers for pool in layout.resources), *(c.arrivals for c in layout.classes)]
    for period in (each.period for each in varying if isinstance(each, Timetable)):
        if period < _LEAST_PERIOD * shortest:
            raise InvalidInput(
                f"a schedule's period of {period:.2g} is far shorter than any step, or than the "
                "time between events. Check its unit, or give the schedule's mean instead.",
                "model",
            )


def _count(value: float) -> int:
    return int(min(value, UNLIMITED))


class Tables:
    """`arrays` holds the tables by their names in `World`, and `streams` what each row draws
    from, by the path of its input.

    The counters in `variables` are logged, and visits to the `places` are reported. `first` says
    how many customers are at each step. Timers are numbered: sources, resources, stations,
    machines, and then customers; a gate's comes with its step. A run that `ends_empty` goes on
    until everyone has left. With `reports_own`, a report has the arrival time and attributes too.
    """

    def __init__(
        self,
        traffic: Traffic,
        variables: Sequence[str],
        places: Collection[int],
        first: Mapping[int, int],
        pairing: Pairing | None = None,
        *,
        ends_empty: bool = False,
        reports_own: bool = False,
    ) -> None:
        require_supported(traffic.features, SUPPORTS, "the simulator")
        self.layout = layout = traffic.layout
        self.places, self.ends_empty, self.reports_own = places, ends_empty, reports_own
        _require_slow_schedules(traffic)
        self.streams = streams_of(traffic, pairing)
        self._rows = {loc: row for row, loc in enumerate(self.streams)}
        self.paired_draws = None
        if pairing:
            rates = (0.0, *(each.rate for each in random_inputs(traffic)))
            self.paired_draws = _SPARE_DRAWS * max(rates) * pairing.length
        self.slots, self._slot_rows = np.zeros((len(self._rows), 2), np.int64), list[int]()
        """For each row, the first of a customer's slots for it, and their number."""
        self._lists: dict[str, list[dict[str, Any]]] = {name: [] for name in _DTYPES}
        self.programs = Programs(layout)
        self._lists |= self.programs.rows
        self._listed = [np.empty((0, 1 + len(layout.attribute_names)))]
        self._lines: dict[tuple[tuple[int, ...], float], int] = {}
        self._first_stations = np.cumsum([0, *(pool.copies for pool in layout.resources)]).tolist()
        self._add_classes(first)
        self._timers = len(self._lists["sources"])
        for index, step in enumerate(layout.steps):
            self._add_step(step, step_place(index))
        for index, pool in enumerate(layout.resources):
            self._add_resource(index, pool)
        station_lines = self._link_lines()
        logged = {name: position for position, name in enumerate(variables)}
        for name in layout.count_names:
            self._add("counters", variable=logged.get(name, NONE))
        self._add_core()
        self.arrays = {name: self._array(name) for name in _DTYPES}
        self.arrays["station_lines"] = np.array(station_lines, dtype=np.int64)
        self.arrays["slot_rows"] = np.array(self._slot_rows, dtype=np.int64)
        self.arrays["registers"] = np.array(self.programs.registers)
        self.fixed: dict[str, Any] = {
            "code": np.concatenate(self.programs.code),
            "listed": np.concatenate(self._listed),
        }
        """The tables that a run never changes."""

    def _add(self, table: str, **fields: Any) -> None:
        self._lists[table].append(fields)

    def _next(self, table: str) -> int:
        return len(self._lists[table])

    def _array(self, name: str) -> Table:
        rows = self._lists[name]
        array = np.zeros(len(rows), _DTYPES[name])
        for field in {field for row in rows for field in row}:
            array[field] = [row.get(field, 0) for row in rows]
        return array

    def _row(self, *loc: str | int) -> int:
        return self._rows.get(loc, int(NONE))

    def _timer(self) -> int:
        self._timers += 1
        return self._timers - 1

    def _place(self, place: int) -> int:
        return place if place in self.places else UNWATCHED

    def _schedule(self, value: object) -> dict[str, Any]:
        """Add a timetable's slices, and return the columns that refer to them."""
        if not isinstance(value, Timetable):
            return {}
        first, sums = (
            self._next("slices"),
            np.cumsum([0, *np.multiply(value.lengths, value.values)]),
        )
        for start, level, cumulative in zip(value.starts, value.values, sums, strict=False):
            self._add("slices", start=start, value=level, cumulative=cumulative)
        return {"first_slice": first, "slices": len(value.values), "period": value.period}

    def _add_classes(self, first: Mapping[int, int]) -> None:
        layout = self.layout
        counters = len(layout.count_names) - len(layout.classes)
        for index, group in enumerate(layout.classes):
            self._add(
                "groups",
                first=group.first,
                is_closed=bool(group.population),
                size_row=self._row("classes", group.name, "size"),
                counter=counters + index,
                **self._add_slots(index),
                **self._add_settings(
                    group.attributes, ("classes", group.name, "attributes"), f"class {group.name!r}"
                ),
            )
            if group.arrivals is not None:
                self._add(
                    "sources",
                    group=index,
                    step=group.first,
                    from_outside=1,
                    gap_row=self._row("classes", group.name, "interarrival"),
                    batch_row=self._row("classes", group.name, "batch"),
                    until=group.closing_time if self.ends_empty else group.until,
                    speed=1.0,
                    factor_row=self._row("classes", group.name, "arrival_rate", "factor"),
                    **self._arrivals(group),
                )
        for step, count in first.items():
            self._add("sources", group=layout.steps[step].group, step=step, pending=count)

    def _arrivals(self, group: ClassSpec) -> dict[str, Any]:
        """A source's columns for them. Regimes and factors begin with a switch at time 0."""
        match arrivals := group.arrivals:
            case Timetable():
                total = float(np.cumsum(np.multiply(arrivals.lengths, arrivals.values))[-1])
                return self._schedule(arrivals) | {"total": total, "cycles": -bool(group.factor)}
            case Modulation():
                first = self._next("slices")
                for k, rate in enumerate(arrivals.rates):
                    self._add(
                        "slices",
                        value=rate,
                        row=self._row("classes", group.name, "arrival_rate", "durations", k),
                    )
                return {"first_slice": first, "regimes": len(arrivals.rates), "regime": -1}
            case ArrivalList():
                first, missing = sum(map(len, self._listed)), np.full(len(arrivals.times), np.nan)
                columns = (
                    arrivals.attributes.get(name, missing) for name in self.layout.attribute_names
                )
                self._listed.append(np.column_stack([arrivals.times, *columns]))
                return {"first_entry": first, "entries": len(arrivals.times)}
        return {}

    def _add_slots(self, group: int) -> dict[str, int]:
        first = len(self._slot_rows)
        for loc, stream in self.streams.items():
            if stream.group == group:
                self.slots[self._rows[loc[:-1]]] = len(self._slot_rows) - first, stream.visits
                self._slot_rows += [self._rows[loc]] * stream.visits
        return {"first_slot": first, "slots": len(self._slot_rows) - first}

    def _add_step(self, step: StepSpec, place: int) -> None:
        first_need, stations, route = self._next("needs"), self._first_stations, step.route
        uses = tuple(sorted(step.uses))
        for index in uses:
            amount, holds = uses.count(index), index in step.holds
            self._add("needs", station=stations[index], amount=amount, holds=holds)
        everything = len(step.releases) == len(self.layout.resources)
        for index in () if everything else step.releases:
            self._add("needs", station=stations[index])
        for index in step.partial_releases:
            self._add("needs", station=stations[index], amount=1)
        self._add(
            "steps",
            resource=uses[0] if uses else NONE,
            first_need=first_need,
            needs=len(uses),
            first_release=first_need + len(uses),
            releases=NONE if everything else len(step.releases) + len(step.partial_releases),
            diverts=step.otherwise is not None,
            otherwise=step.otherwise or 0,
            is_prelude=step.is_prelude,
            compared=world.QUEUED if route.counts_waiting else world.PRESENT,
            **self._add_line(step, uses),
            **self._add_formulas(step),
            **self._add_settings(step.settings, (*step.loc, "set"), step.label),
            time_row=self._row(*step.loc, "time"),
            size_row=self._row(*step.loc, "time_per_size"),
            patience_row=self._row(*step.loc, "patience"),
            next_row=self._row(*step.loc, "next"),
            balk_at=_count(step.balk_at),
            priority=step.priority,
            is_decision=step.is_decision,
            is_entrance=step.is_entrance,
            rule=_RULES[route.rule],
            join=route.join,
            turn=-1,
            place=self._place(place),
            **self._edges(route),
        )

    def _add_settings(
        self, settings: Sequence[Setting], loc: Location, label: str
    ) -> dict[str, int]:
        first = self._next("settings")
        for name, _, formula in settings:
            row, attribute = self._row(*loc, name), self.layout.attribute_names.index(name)
            self._add(
                "settings",
                attribute=attribute,
                row=row,
                formula=self.programs.add(formula, (*loc, name), label, row),
            )
        return {"first_setting": first, "settings": len(settings)}

    def _add_formulas(self, step: StepSpec) -> dict[str, int]:
        columns = {
            "time": "time_formula",
            "patience": "patience_formula",
            "priority": "ranking",
            "next": "condition",
        }
        return {
            column: self.programs.add(
                step.formulas.get(field),
                (*step.loc[:4], field),
                step.label,
                self._row(*step.loc, field),
                is_time=field in ("time", "patience"),
            )
            for field, column in columns.items()
        }

    def _add_line(self, step: StepSpec, uses: tuple[int, ...]) -> dict[str, int]:
        """That of its resources, or of its gate."""
        if step.wait_until is None:
            line = self._line(uses, math.inf if step.ranking else step.priority) if uses else NONE
            return {"line": int(line), "gate": int(NONE)}
        found = {"line": self._next("lines"), "gate": self._next("gates")}
        condition, change = (
            self.programs.add(
                Formula.of(replace(each, text=step.wait_until.text)) if each else None,
                (*step.loc[:4], "wait_until"),
                step.label,
            )
            for each in (step.wait_until, time_to_change(step.wait_until, RUNNING))
        )
        self._add("lines", step=self._next("steps"), head=NONE, tail=NONE)
        self._add(
            "gates", line=found["line"], condition=condition, change=change, timer=self._timer()
        )
        return found

    def _edges(self, route: Routing) -> dict[str, int]:
        first, total = self._next("edges"), 0.0
        for target, share in route.shares():
            total += share
            self._add("edges", target=target, cumulative=total)
        return {"first_edge": first, "edges": self._next("edges") - first}

    def _line(self, uses: tuple[int, ...], priority: float) -> int:
        """Steps that need the same servers with the same priority share a line at each copy.

        An infinite priority stands for those that are worked out for each customer.
        """
        if (uses, priority) not in self._lines:
            self._lines[uses, priority] = self._next("lines")
            for station in range(*self._first_stations[uses[0] : uses[0] + 2]):
                ends = {"head": NONE, "tail": NONE, "is_ranked": priority == math.inf}
                ends["discipline"] = _DISCIPLINES[self.layout.resources[uses[0]].discipline]
                self._add(
                    "lines", step=self._next("steps"), station=station, priority=priority, **ends
                )
        return self._lines[uses, priority]

    def _add_resource(self, index: int, pool: ResourceSpec) -> None:
        self._add(
            "resources",
            first_station=self._first_stations[index],
            copies=pool.copies,
            rule=_JOININGS[pool.join],
            sample=pool.sample,
            turn=-1,
            timer=self._timer(),
            **self._schedule(pool.servers),
        )
        repair_step, breakdowns = self._next("steps"), pool.breakdowns
        loc = ("resources", pool.name, "breakdowns")
        if breakdowns:
            uses = () if breakdowns.repairer is None else (breakdowns.repairer,)
            repair = StepSpec(
                "",
                "",
                loc,
                0,
                Routing((EXIT,)),
                uses,
                breakdowns.down,
                priority=breakdowns.priority,
            )
            self._add_step(repair, UNWATCHED)
        machines = int(pool.most_servers) if breakdowns else 0
        for station in range(*self._first_stations[index : index + 2]):
            self._add(
                "stations",
                resource=index,
                counter=2 + len(COUNTS) * index,
                place=self._place(resource_place(index)),
                capacity=_count(pool.capacity),
                on_duty=0 if isinstance(pool.servers, Timetable) else _count(pool.servers),
                discipline=_DISCIPLINES[pool.discipline],
                preemptive=pool.preemptive and pool.most_servers < math.inf,
                batch_min=pool.batch_min,
                batch_max=pool.batch_max,
                first_blocked=NONE,
                first_claim=NONE,
                first_machine=self._next("machines"),
                machines=machines,
                timer=self._timer(),
                shuffled=station,
            )
            for own in range(machines):
                assert breakdowns is not None
                number = (station - self._first_stations[index]) * machines + own
                up, down = (
                    self._rows.get((*loc, time, number), self._row(*loc, time))
                    for time in ("up", "down")
                )
                self._add(
                    "machines",
                    station=station,
                    claim=NONE,
                    busy_only=breakdowns.busy_only,
                    up_row=up,
                    down_row=down,
                    repair_step=repair_step,
                    timer=self._timer(),
                )

    def _link_lines(self) -> list[int]:
        """List the lines of each station by priority."""
        of_resource: dict[int, list[int]] = {}
        for (uses, _), line in sorted(self._lines.items(), key=lambda item: item[0][1]):
            for index in set(uses):
                of_resource.setdefault(index, []).append(line)
        listed: list[int] = []
        for position, station in enumerate(self._lists["stations"]):
            copy = position - self._first_stations[station["resource"]]
            lines = [line + copy for line in of_resource.get(station["resource"], ())]
            station |= {"first_line": len(listed), "lines": len(lines)}
            station["is_ranked"] = any(self._lists["lines"][line]["is_ranked"] for line in lines)
            listed += lines
        return listed

    def _add_core(self) -> None:
        layout, pools = self.layout, self.layout.resources
        needs = max(len(step.uses) for step in layout.steps) + 1
        held = needs * len({index for step in layout.steps for index in step.holds})
        widths = [
            needs * len(step.route.targets) for step in layout.steps if step.route.rule != "chance"
        ]
        widths += [pool.sample for pool in pools if pool.sample < pool.copies]
        widths += [pool.copies for pool in pools if isinstance(pool.servers, Timetable)]
        widths += [world.GLANCES for pool in pools if pool.sample > 2 * world.GLANCES]
        widths += [len(layout.attribute_names)]
        lines = len(self._lines) * any(pool.discipline == "random" for pool in pools)
        self._add(
            "core",
            # The most rows that one action can use of any table. Each need may interrupt someone.
            margin=16 + 4 * (held + needs * (needs + lines)) + max(widths, default=0),
            first_customer_timer=self._timers,
            fault=NONE,
            untested=1,
            open_sources=sum(group.arrivals is not None for group in layout.classes),
            ends_empty=self.ends_empty,
            reports_own=self.reports_own,
            whole_place=self._place(WHOLE),
            wears=any(pool.breakdowns and pool.breakdowns.busy_only for pool in pools),
        )
