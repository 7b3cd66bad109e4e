"""A system that is a network: exponential times, and routes that depend on the resource alone.

Steps are lumped into a station if they use one resource, take the same time and lead on alike.
Who is served first then makes no difference to the counts.
"""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from planner.expressions import constant, parse
from planner.models.base import WHOLE
from planner.models.distributions.distribution import Distribution
from planner.models.distributions.schedule import Timetable
from planner.models.network import MAX_STATIONS, Network
from planner.models.system.features import BASIC, feature_set
from planner.models.system.layout import EXIT, Layout, ResourceSpec
from planner.solvers.in_time import solve_in_time
from planner.solvers.networks import solve_network
from planner.solvers.solution import Solution
from planner.solvers.systems.decisions import real_successors, real_targets
from planner.solvers.systems.problem import Cell, Problem, Tally, View, beyond, with_method
from planner.study.rewards import StateReward
from planner.support.arrays import Floats

SUPPORTS = BASIC | feature_set(
    resource="capacity", customers="arrivals=schedule population", other="horizon"
)


def solve_as_network(problem: Problem) -> Solution:
    """Refuses a system that is not a network."""
    layout = problem.layout
    _require_plain(layout)
    station_map = StationMap(layout)
    rows = [_shared_row(station_map, steps) for steps in station_map.members]
    closed = [group for group in layout.classes if group.population]
    outside = np.zeros(len(rows) + 1)
    for group in layout.classes:
        outside += (group.arrival_rate or group.population) * station_map.row(
            real_targets(layout, group.first)
        )
    routing, leaving = np.array(rows)[:, :-1], np.array(rows)[:, -1]
    if outside[-1] or (
        closed and (np.count_nonzero(outside) > 1 or routing[:, outside[:-1] > 0].any())
    ):
        raise beyond("its customers' stays are not those of a network")
    stations = [
        station_map.station(
            index, 1 / layout.mean_time(layout.steps[steps[0]]), 0 if closed else rate
        )
        for index, (steps, rate) in enumerate(zip(station_map.members, outside, strict=False))
    ]
    if any(
        "capacity" in station and column.any()
        for station, column in zip(stations, routing.T, strict=True)
    ):
        raise beyond("a customer may be blocked")
    first = {f"s{index}": 0 for index in range(len(rows))}
    for step, count in (problem.first or {}).items():
        if step not in station_map.cell_of:
            raise beyond("customers start at a decision")
        first[f"s{station_map.cell_of[step]}"] += count
    for varying in (g.arrivals for g in layout.classes if isinstance(g.arrivals, Timetable)):
        for station in (station for station in stations if station["arrival_rate"]):
            station["arrival_rate"] = varying.scaled(station["arrival_rate"] / varying.mean)
    population = sum(group.population for group in closed)
    if closed:
        routing[:, np.argmax(outside)], first[f"s{np.argmax(outside)}"] = leaving, population
    network = Network.parse(
        {"stations": stations, "routing": routing, "population": population or None}
    )
    view = station_map.view(problem, network, int(np.argmax(outside)) if closed else None)
    start: Any = "stationary" if problem.first is None else first

    solver = solve_in_time if network.period or problem.options.horizon else solve_network

    def solve(rewards: Sequence[StateReward]) -> Solution:
        return solver(network, rewards, start, replace(problem.options, estimands=()))

    rewards = list(map(view.translated, problem.rewards))
    if closed:
        everyone = view.translated(StateReward(parse("number_in_system"))).rate
        rewards = [
            replace(r, rate=constant(population)) if r.rate == everyone else r for r in rewards
        ]
    solution = solver(network, rewards, start, problem.options)
    return with_method(solution, "as a network", view.usage(solve, problem.options))


def _require_plain(layout: Layout) -> None:
    groups = [group for group in layout.classes if group.arrivals or group.population]
    if len(groups) > 1 and not all(isinstance(g.arrivals, Distribution) for g in groups):
        raise beyond("a class that is closed, or follows a schedule, is not the only one")
    is_closed = any(group.population for group in groups)
    for step in (layout.steps[k] for k in layout.visited_steps(frozenset([WHOLE]), None)):
        if not (step.is_decision or step.time):
            raise beyond(f"{step.label} takes no time")
        for pool in (layout.resources[index] for index in step.uses):
            if pool.capacity < math.inf and (is_closed or pool.capacity < pool.most_servers):
                raise beyond("a customer may be blocked")


class StationMap:
    """The steps that take time, by their resource. `members` lists those of each station."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        members: dict[Hashable, list[int]] = {}
        for index in layout.visited_steps(frozenset([WHOLE]), None):
            step = layout.steps[index]
            position = index - layout.classes[step.group].first
            if not step.is_decision:
                members.setdefault(step.uses or (position, step.time), []).append(index)
        if not 0 < len(members) <= MAX_STATIONS:
            raise beyond(f"it has {len(members)} stations")
        self.members = list(members.values())
        self.cell_of = {step: cell for cell, steps in enumerate(self.members) for step in steps}

    def pool(self, cell: int) -> ResourceSpec:
        """A station's resource; for a delay, one of unlimited servers."""
        uses = self.layout.steps[self.members[cell][0]].uses
        return self.layout.resources[uses[0]] if uses else ResourceSpec("", "", math.inf)

    def row(self, chances: Mapping[int, float]) -> Floats:
        """Chances by station, with that of leaving last."""
        cells = [len(self.members) if step == EXIT else self.cell_of[step] for step in chances]
        return np.bincount(cells, list(chances.values()), len(self.members) + 1).astype(float)

    def station(self, cell: int, service_rate: float, arrival_rate: float) -> dict[str, Any]:
        """The fields of the network's station."""
        pool = self.pool(cell)
        fields = {"name": f"s{cell}", "service_rate": service_rate, "arrival_rate": arrival_rate}
        limit = {"capacity": pool.capacity} if pool.capacity < math.inf else {}
        return fields | {"servers": pool.mean_servers} | limit

    def view(self, problem: Problem, network: Network, restart: int | None) -> View:
        """In a closed system, customers start again whenever they come to the station `restart`."""
        names, cells, counts = network.definitions(), [], {}
        for index, (steps, station) in enumerate(zip(self.members, network.stations, strict=True)):
            pool = self.pool(index)
            waiting = constant(0) if pool.discipline == "sharing" else names[f"{station.key}_queue"]
            cells.append(Cell(frozenset(steps), parse(station.key), waiting))
            counts[f"{pool.key}_busy"] = parse(station.busy)
        events = {name: list(_tallies(i, j, restart)) for name, i, j in network.routes()}
        for index, station in enumerate(network.stations):
            if station.arrival_rate and station.capacity:
                events[f"{station.key}_blocked"] = [Tally("blocked", index)]
        return View(problem.traffic, cells, counts, events)


def _tallies(source: int | None, target: int | None, restart: int | None) -> Iterator[Tally]:
    if target is not None:
        yield Tally("entry", target)
        if source is None or target == restart:
            yield Tally("arrival" if source is None else "cycle", target)
    if source is not None and target in (None, restart):
        yield Tally("exit", source)


def _shared_row(station_map: StationMap, steps: Sequence[int]) -> Floats:
    layout = station_map.layout
    rows = [station_map.row(real_successors(layout, index)) for index in steps]
    alike = len({layout.steps[index].time for index in steps}) == 1
    if not (alike and np.allclose(rows, rows[0], 1e-12, 0)):
        raise beyond("customers at one resource differ in their times or their routes")
    return rows[0]
