"""A network of stations with random routing."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from planner.errors import InvalidInput, within
from planner.expressions import Expression, parse
from planner.expressions.parser import as_name
from planner.inputs.document import Document
from planner.inputs.fields import (
    NUMBERS_SCHEMA,
    Count,
    Positive,
    Servers,
    checked_by,
    to_numbers,
)
from planner.inputs.labelled import (
    LabelledMatrix,
    as_mapping,
    edge_rows,
    in_order,
    is_edge_list,
    is_frame,
    is_series,
)
from planner.inputs.rounding import NOISE, is_rounding
from planner.inputs.starts import StartValue, is_stationary
from planner.models.base import (
    WHOLE,
    Leaving,
    Model,
    measures_per_customer,
    per_event,
    resource_place,
)
from planner.models.distributions.schedule import (
    ArrivalRateOrZero,
    Schedule,
    Timetable,
    common_period,
    mean_of,
)
from planner.models.rules import Rules
from planner.support.arrays import Floats
from planner.support.suggestions import suggestion
from planner.support.wording import shown

MAX_STATIONS = 100


class Station(Document):
    """Identical exponential servers with one line, served in order of arrival."""

    name: str = Field(
        min_length=1,
        max_length=30,
        description="The name of the station. In a measure, it stands for the number of customers "
        "there.",
    )
    service_rate: Positive = Field(
        description="Services that one busy server finishes per unit time: one over the mean "
        "service time."
    )
    servers: Servers = Field(1, description='The number of servers, or "inf" for no limit.')
    arrival_rate: ArrivalRateOrZero = Field(
        0.0, description="Arrivals from outside the network per unit time. It may be a schedule."
    )
    capacity: Count | None = Field(
        None, description="The most customers that the station can hold, counting those in service."
    )

    @property
    def key(self) -> str:
        """The name as expressions write it."""
        return as_name(self.name)

    @property
    def arrivals(self) -> float | Timetable:
        """The arrival rate in numbers."""
        with within("arrival_rate"):
            rate = self.arrival_rate
            return rate.timetable({}) if isinstance(rate, Schedule) else rate

    @property
    def mean_arrival_rate(self) -> float:
        """Over a period, if it follows a schedule."""
        return mean_of(self.arrivals)

    @property
    def rule_rate(self) -> float | Schedule:
        """The arrival rate as rules take it."""
        return self.arrival_rate if isinstance(self.arrivals, Timetable) else self.mean_arrival_rate

    @property
    def busy(self) -> str:
        """The number of busy servers, as an expression."""
        return self.key if self.servers == "inf" else f"min({self.key}, {self.servers})"


def _routing_in_frame(frame: Any, names: list[str]) -> Any:
    """By name if the frame has labels, so that it survives a change of the stations' order."""
    routes: dict[str, dict[str, Any]] = {}
    if is_edge_list(frame):
        for source, target, probability in edge_rows(frame, "probability"):
            if str(target) in (row := routes.setdefault(str(source), {})):
                raise InvalidInput(f"the route from {source!r} to {target!r} is given twice.")
            row[str(target)] = probability
        return routes
    table = LabelledMatrix.of(frame)
    if not names or (table.rows is None and table.columns is None):
        return table.numbers
    rows = table.square(names, "station", complete=False).tolist()
    return {name: dict(zip(names, row, strict=True)) for name, row in zip(names, rows, strict=True)}


def _routing(value: object, info: ValidationInfo) -> Floats | dict[str, dict[str, float]]:
    if is_frame(value):
        value = _routing_in_frame(value, [each.name for each in info.data.get("stations", ())])
    if not isinstance(value, Mapping):
        if isinstance(value, list | tuple) and "stations" in info.data:
            names = [station.name for station in info.data["stations"]]
            value = [in_order(row, names, "station") for row in value]
        return to_numbers(value, dimensions=2)
    rows: dict[str, Any] = {
        k: as_mapping(row) if is_series(row) else row for k, row in value.items()
    }
    if not all(isinstance(row, Mapping) for row in rows.values()):
        raise InvalidInput(f"got {shown(value)}, but write {{from: {{to: probability}}}}.")
    return {
        name: dict(zip(row, to_numbers(list(row.values())).tolist(), strict=True))
        for name, row in rows.items()
    }


Routing = Annotated[
    Floats | dict[str, dict[str, float]],
    *checked_by(_routing, {"type": "array", "items": NUMBERS_SCHEMA}, {"type": "object"}),
]


class Network(Model):
    """Stations between which customers move at random; closed if it has a `population`.

    Notes
    -----
    `routing` is a matrix in the order of `stations`, or `{from: {to: probability}}`. An arrival
    from outside at a full station is lost. A customer whose next station is full stays, is served
    again, and then chooses again.

    The default measure is `number_in_system`. The others are `number_in_queue`, `throughput`,
    `waiting_time`, `sojourn_time` and `blocking_probability`; and for a station called S, `S`,
    `S_queue`, `S_utilization`, `S_throughput`, `S_waiting_time` and `S_sojourn_time`. A start
    gives counts by station, as in `{"cut": 5}`.

    Examples
    --------
    >>> import planner
    >>> line = planner.Network(
    ...     stations=[
    ...         {"name": "cut", "arrival_rate": 0.5, "service_rate": 1},
    ...         {"name": "paint", "service_rate": 1},
    ...     ],
    ...     routing={"cut": {"paint": 1}},
    ... )
    >>> round(planner.solve(line, "sojourn_time").mean, 6)
    4.0
    """

    kind: Literal["network"] = "network"
    stations: tuple[Station, ...] = Field(
        min_length=1,
        max_length=MAX_STATIONS,
        description="The stations of the network, each with its own servers and waiting line.",
    )
    routing: Routing = Field(
        {},
        description="The probability of going from the row's station to the column's. If a row "
        "sums to less than 1, the remaining customers leave the network.",
    )
    population: Count | None = Field(
        None,
        description="The fixed number of customers who circulate, if nobody arrives or leaves.",
    )

    default_measure: ClassVar[str] = "number_in_system"
    example: ClassVar[Mapping[str, Any]] = {
        "model": {
            "kind": "network",
            "stations": [
                {"name": "cut", "arrival_rate": 0.6, "service_rate": 1},
                {"name": "paint", "service_rate": 0.5, "servers": 2, "capacity": 5},
            ],
            "routing": [[0, 1], [0.1, 0]],
        },
        "measure": "sojourn_time",
    }

    _routing_matrix: Floats = PrivateAttr()
    _warnings: tuple[str, ...] = PrivateAttr(())

    @model_validator(mode="after")
    def _check(self) -> Self:
        parts = ("queue", "utilization", "throughput", "waiting_time", "sojourn_time")
        taken = {"number_in_system", "number_in_queue", "blocking_probability", *parts[2:]}
        taken |= {f"{station.key}_{part}" for station in self.stations for part in parts}
        for index, station in enumerate(self.stations):
            if station.key in taken:
                message = f"the name {station.name!r} is taken by a station or a measure."
                raise InvalidInput(message, "stations", index, "name")
            taken.add(station.key)
            with within("stations", index):
                _ = station.arrivals
        _ = self.period
        if any(station.arrival_rate for station in self.stations) == bool(self.population):
            raise InvalidInput(
                "give either an arrival_rate at some station (an open network) or a population "
                "(a closed one), and not both.",
                "population",
            )
        places = sum(station.capacity or np.inf for station in self.stations)
        if self.population and self.population > places:
            message = f"got {self.population}, but the stations hold only {places}. Add capacity."
            raise InvalidInput(message, "population")
        with within("routing"):
            self._routing_matrix = self._checked(self._matrix())
        return self

    def _matrix(self) -> Floats:
        names = [station.name for station in self.stations]
        if isinstance(self.routing, np.ndarray):
            if self.routing.shape != (len(names),) * 2:
                shape = self.routing.shape
                raise InvalidInput(
                    f"got shape {shape}, but give a row and a column for each station."
                )
            return self.routing.copy()
        matrix = np.zeros((len(names), len(names)))
        for source, row in self.routing.items():
            for target, probability in row.items():
                for name in (name for name in (source, target) if name not in names):
                    raise InvalidInput(f"no station is called {name!r}. {suggestion(name, names)}")
                matrix[names.index(source), names.index(target)] = probability
        return matrix

    def _checked(self, matrix: Floats) -> Floats:
        for station, row in zip(self.stations, matrix, strict=True):
            if row.min() < 0:
                raise InvalidInput(f"the row of {station.name!r} has a negative probability.")
            excess = row.sum() - 1
            if excess > NOISE or (self.population and excess < -NOISE):
                if not is_rounding(row, excess, 1):
                    allowed = "1, as nobody leaves" if self.population else "at most 1"
                    raise InvalidInput(
                        f"the row of {station.name!r} sums to {row.sum():.6g}, but it should sum "
                        f"to {allowed}."
                    )
                self._warnings += (
                    f"The routing from {station.name!r} sums to {row.sum():.12g}, which looks "
                    "like rounding. It was rescaled.",
                )
                row /= row.sum()
        return matrix

    @property
    def routing_matrix(self) -> Floats:
        """The routing matrix, mended where it was off by rounding."""
        return self._routing_matrix

    @property
    def period(self) -> float | None:
        return common_period(
            s.arrivals for s in self.stations if isinstance(s.arrival_rate, Schedule)
        )

    @property
    def leaving(self) -> Floats:
        """The probability of leaving the network after each station."""
        rest = 1 - self._routing_matrix.sum(axis=1)
        return np.where(rest > NOISE, rest, 0.0)

    def routes(self) -> Iterator[tuple[str, int | None, int | None]]:
        """Each event that moves a customer: its name, and its stations (None for outside)."""
        for i, (station, leaves) in enumerate(zip(self.stations, self.leaving, strict=True)):
            if station.arrival_rate:
                yield f"{station.key}_arrival", None, i
            for j in np.flatnonzero(self._routing_matrix[i]).tolist():
                yield f"{station.key}_to_{self.stations[j].key}", i, j
            if leaves:
                yield f"{station.key}_exit", i, None

    def input_warnings(self) -> tuple[str, ...]:
        return self._warnings

    def state_names(self) -> tuple[str, ...]:
        return tuple(station.key for station in self.stations)

    def event_names(self) -> tuple[str, ...]:
        blocked = (f"{s.key}_blocked" for s in self.stations if s.arrival_rate)
        return (*(name for name, _, _ in self.routes()), *blocked)

    def definitions(self) -> Mapping[str, Expression]:
        texts = {"number_in_system": " + ".join(self.state_names())}
        for s in self.stations:
            texts[f"{s.key}_queue"] = (
                "0" if s.servers == "inf" else f"max({s.key} - {s.servers}, 0)"
            )
            if s.servers != "inf":
                texts[f"{s.key}_utilization"] = f"{s.busy} / {s.servers}"
        known = {name: parse(text) for name, text in texts.items()}
        queues = parse(" + ".join(f"{key}_queue" for key in self.state_names()))
        return {"number_in_queue": queues.substitute(known)} | known

    def named_measures(self) -> Mapping[str, Any]:
        routes = list(self.routes())
        # A closed network's customers are counted each time that they leave the first station.
        cycle_ends = [name for name, source, _ in routes if source == 0]
        entries = [name for name, source, _ in routes if source is None] or cycle_ends
        exits = [name for name, _, target in routes if target is None] or cycle_ends
        lost = [f"{s.key}_blocked" for s in self.stations if s.arrival_rate]
        named = {
            "throughput": {"events": dict.fromkeys(exits, 1)},
            "sojourn_time": per_event("number_in_system", entries),
            "waiting_time": per_event("number_in_queue", entries),
        }
        if lost:
            losses = {"events": dict.fromkeys(lost, 1)}
            named["blocking_probability"] = per_event(losses, entries + lost)
        for index, key in enumerate(self.state_names()):
            visits = [name for name, _, target in routes if target == index]
            done = [name for name, source, _ in routes if source == index]
            named[f"{key}_throughput"] = {"events": dict.fromkeys(done, 1)}
            named[f"{key}_sojourn_time"] = per_event(key, visits)
            named[f"{key}_waiting_time"] = per_event(f"{key}_queue", visits)
        return named

    def class_names(self) -> tuple[str, ...]:
        return ()

    def places(self) -> Mapping[str, tuple[int, ...]]:
        return {station.name: (resource_place(k),) for k, station in enumerate(self.stations)}

    def customer_measures(self) -> Mapping[str, Any]:
        return measures_per_customer({station.key: station.name for station in self.stations})

    @property
    def can_lose(self) -> bool:
        return any(station.arrival_rate and station.capacity for station in self.stations)

    def ways_out(self, places: frozenset[int], groups: frozenset[int] | None) -> Leaving:
        visited = (s for k, s in enumerate(self.stations) if places & {WHOLE, resource_place(k)})
        return Leaving(lost=any(station.arrival_rate and station.capacity for station in visited))

    def first_state(self, start: StartValue) -> dict[str, int]:
        """The count at each station at time 0."""
        if isinstance(start, Mapping):
            keys = {station.name: station.key for station in self.stations}
            given = {keys.get(name, name): count for name, count in start.items()}
            state = self.as_rules().first_state(dict.fromkeys(self.state_names(), 0) | given)
            if self.population not in (None, total := sum(state.values())):
                message = f"got {total} customers, but the population is {self.population}."
                raise InvalidInput(message, "start")
            return state
        if start is not None and not is_stationary(start):
            example = f'{{"{self.stations[0].name}": {self.population or 5}}}'
            message = f'got {shown(start)}, but give counts such as {example}, or "stationary".'
            raise InvalidInput(message, "start")
        state, left = {}, self.population or 0
        for station in self.stations:
            state[station.key] = min(left, station.capacity or left)
            left -= state[station.key]
        return state

    def as_rules(self, *, with_total: bool = False) -> Rules:
        """The same chain as rules, `with_total` as a further variable if asked."""
        variables = {s.key: {"max": s.capacity or self.population} for s in self.stations}
        if with_total:
            variables["number_in_system"] = {}
        events = [self._rule(*route, with_total) for route in self.routes()]
        events += [
            {"name": f"{s.key}_blocked", "when": f"{s.key} == {s.capacity}", "rate": s.rule_rate}
            for s in self.stations
            if s.arrival_rate and s.capacity
        ]
        return Rules.parse({"variables": variables, "events": events})

    def _rule(self, name: str, i: int | None, j: int | None, with_total: bool) -> dict[str, Any]:
        steps = dict.fromkeys(self.state_names(), 0) | {"number_in_system": 0}
        rule: dict[str, Any] = {"name": name}
        if j is not None:
            target = self.stations[j]
            steps[target.key] += 1
            rule["rate"] = target.rule_rate
            if target.capacity and i != j:
                rule["when"] = f"{target.key} < {target.capacity}"
        if i is not None:
            source = self.stations[i]
            steps[source.key] -= 1
            probability = float(self.leaving[i] if j is None else self._routing_matrix[i, j])
            rule["rate"] = f"{probability * source.service_rate!r} * {source.busy}"
        steps["number_in_system"] = sum(steps.values()) if with_total else 0
        return rule | {"update": {key: f"{key} + {step}" for key, step in steps.items() if step}}
