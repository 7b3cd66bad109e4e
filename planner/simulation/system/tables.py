"""A layout as the kernel's tables, as they stand at time 0 before anything has happened."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from planner.errors import InvalidInput
from planner.models.base import WHOLE, resource_place, step_place
from planner.models.distributions.schedule import Timetable
from planner.models.system.features import ESTABLISHED, require_supported
from planner.models.system.inputs import random_inputs
from planner.models.system.layout import EXIT, ResourceSpec, Routing, StepSpec
from planner.models.system.model import COUNTS, counter_names
from planner.models.system.traffic import Traffic
from planner.simulation.system import world
from planner.simulation.system.streams import Pairing, streams_of
from planner.simulation.system.world import NONE, UNLIMITED, UNWATCHED, Table

SUPPORTS = ESTABLISHED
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
    machines, and then customers.
    """

    def __init__(
        self,
        traffic: Traffic,
        variables: Sequence[str],
        places: Collection[int],
        first: Mapping[int, int],
        pairing: Pairing | None = None,
    ) -> None:
        require_supported(traffic.features, SUPPORTS, "the simulator")
        self.layout = layout = traffic.layout
        self.places = places
        _require_slow_schedules(traffic)
        self.streams = streams_of(traffic, pairing)
        self._rows = {loc: row for row, loc in enumerate(self.streams)}
        self.paired_draws = None
        if pairing:
            rates = (each.rate for each in random_inputs(traffic))
            self.paired_draws = _SPARE_DRAWS * max(rates) * pairing.length
        self.slots, self._slot_rows = np.zeros((len(self._rows), 2), np.int64), list[int]()
        """For each row, the first of a customer's slots for it, and their number."""
        self._lists: dict[str, list[dict[str, Any]]] = {name: [] for name in _DTYPES}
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
        for name in counter_names(layout):
            self._add("counters", variable=logged.get(name, NONE))
        self._add_core()
        self.arrays = {name: self._array(name) for name in _DTYPES}
        self.arrays["station_lines"] = np.array(station_lines, dtype=np.int64)
        self.arrays["slot_rows"] = np.array(self._slot_rows, dtype=np.int64)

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
        counters = len(counter_names(layout)) - len(layout.classes)
        for index, group in enumerate(layout.classes):
            self._add(
                "groups",
                first=group.first,
                is_closed=bool(group.population),
                size_row=self._row("classes", group.name, "size"),
                counter=counters + index,
                **self._add_slots(index),
            )
            if (arrivals := group.arrivals) is not None:
                varies = isinstance(arrivals, Timetable)
                columns = self._schedule(arrivals)
                if varies:
                    last = self._lists["slices"][-1]
                    rest = (columns["period"] - last["start"]) * last["value"]
                    columns["total"] = last["cumulative"] + rest
                self._add(
                    "sources",
                    group=index,
                    step=group.first,
                    from_outside=1,
                    gap_row=self._row("classes", group.name, "interarrival"),
                    batch_row=self._row("classes", group.name, "batch"),
                    **columns,
                )
        for step, count in first.items():
            self._add("sources", group=layout.steps[step].group, step=step, pending=count)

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
        self._add(
            "steps",
            resource=uses[0] if uses else NONE,
            first_need=first_need,
            needs=len(uses),
            first_release=first_need + len(uses),
            releases=NONE if everything else len(step.releases),
            line=self._line(uses, step.priority) if uses else NONE,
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

    def _edges(self, route: Routing) -> dict[str, int]:
        first, total = self._next("edges"), 0.0
        for target, share in route.shares():
            total += share
            self._add("edges", target=target, cumulative=total)
        return {"first_edge": first, "edges": self._next("edges") - first}

    def _line(self, uses: tuple[int, ...], priority: float) -> int:
        """Steps that need the same servers with the same priority share a line at each copy."""
        if (uses, priority) not in self._lines:
            self._lines[uses, priority] = self._next("lines")
            for station in range(*self._first_stations[uses[0] : uses[0] + 2]):
                ends = {"head": NONE, "tail": NONE}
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
            listed += lines
        return listed

    def _add_core(self) -> None:
        layout, pools = self.layout, self.layout.resources
        needs = max(len(step.uses) for step in layout.steps) + 1
        held = needs * len({index for step in layout.steps for index in step.holds})
        widths = [len(step.route.targets) for step in layout.steps if step.route.rule != "chance"]
        widths += [pool.sample for pool in pools if pool.sample < pool.copies]
        widths += [pool.copies for pool in pools if isinstance(pool.servers, Timetable)]
        widths += [world.GLANCES for pool in pools if pool.sample > 2 * world.GLANCES]
        lines = len(self._lines) * any(pool.discipline == "random" for pool in pools)
        self._add(
            "core",
            # The most rows that one action can use of any table. Each need may interrupt someone.
            margin=16 + 4 * (held + needs * (needs + lines)) + max(widths, default=0),
            first_customer_timer=self._timers,
            whole_place=self._place(WHOLE),
            wears=any(pool.breakdowns and pool.breakdowns.busy_only for pool in pools),
        )
