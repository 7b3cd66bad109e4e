"""How large a network's chain is, without building it."""

import math

import numpy as np

from planner.models.network import Network
from planner.models.network_traffic import solve_traffic_equations

_TAIL = 16
"""A station without a capacity is cut off where its probabilities have fallen by e to this."""
_HIGHEST_LOAD = 0.95
"""Losses upstream may relieve a station that seems overloaded; it is taken to have this load."""
_LONGEST = 20_000
_COUNTLESS = 1e300


def chain_size(model: Network) -> tuple[float, float]:
    """About how many states and transitions an exact answer takes."""
    if model.population:
        tops = [min(s.capacity or model.population, model.population) for s in model.stations]
        states = _placements(model.population, tops)
        # With few customers, most stations are idle.
        busy = model.population / (model.population + len(tops) - 1)
    else:
        states, busy = _open_states(model), 0.85
    moves = [(i, j) for _, i, j in model.routes()]
    return states, states * sum(1 if i is None else busy for i, _ in moves)


def _placements(population: int, tops: list[int]) -> float:
    """The ways to place the customers: a coefficient of the product of 1 + x + ... + x^top."""
    if population > _LONGEST:
        return math.prod(top + 1.0 for top in sorted(tops)[:-1])
    ways = np.eye(1, population + 1)[0]
    for top in tops:
        ways = np.minimum(np.convolve(ways, np.ones(top + 1))[: population + 1], 1e290)
    return float(ways[-1])


def _open_states(model: Network) -> float:
    box, lengths, offered = 1.0, [], 0.0
    for station, flow in zip(model.stations, solve_traffic_equations(model), strict=True):
        if station.capacity:
            box *= station.capacity + 1 if flow else 1
            continue
        work = flow / station.service_rate
        load = work / float(station.servers)
        tail = -_TAIL / math.log(load if load < 1 else _HIGHEST_LOAD) if load > 0 else 0
        lengths.append(min(work + max(tail, 6 * math.sqrt(work)) + 1, 1e9))
        offered += work
    longest = int(max(lengths, default=0) + offered)
    simplex = min(math.comb(longest + len(lengths), longest), 10**300)
    return min(box * min(math.prod(lengths), simplex), _COUNTLESS)
