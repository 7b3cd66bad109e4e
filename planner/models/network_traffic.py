"""The traffic equations of a network, and the stability that follows from them."""

from contextlib import suppress

import numpy as np

from planner.errors import NoSteadyState
from planner.models.network import Network
from planner.support.arrays import Bools, Floats
from planner.support.wording import number


def closure(marked: Bools, links: Bools) -> Bools:
    """The marked stations, and all that a chain of `links[from, to]` leads to from them."""
    for _ in marked:
        marked = marked | (marked @ links)
    return marked


def solve_traffic_equations(model: Network) -> Floats:
    """Visits per unit time at each station if nobody is blocked: flow = outside + flow P.

    In a closed network the flows are relative to that of the first station.
    """
    outside = np.array([station.mean_arrival_rate for station in model.stations])
    routes, exits = model.routing_matrix.copy(), model.leaving > 0
    if model.population:
        outside[0], exits = 1, routes[:, 0] > 0
        routes[:, 0] = 0
    reached = closure(outside > 0, routes > 0)
    for index in np.flatnonzero(reached & ~closure(exits, routes.T > 0))[:1]:
        goal = f"returns to '{model.stations[0].name}'" if model.population else "ever leaves"
        raise NoSteadyState(
            f"nobody who reaches station '{model.stations[index].name}' {goal}, so customers "
            "pile up and there is no steady state. Check `routing`.",
            *("model", "routing"),
        )
    flows = np.linalg.solve(np.eye(len(routes)) - (routes * reached[:, None]).T, outside)
    return np.where(reached, flows, 0.0)


def event_rate(model: Network) -> float:
    """Arrivals and services per unit time, in an open network without capacities."""
    arrivals = sum(station.mean_arrival_rate for station in model.stations)
    return arrivals + float(solve_traffic_equations(model).sum())


def service_capacities(model: Network) -> Floats:
    """The most services per unit time at each station."""
    return np.array([float(station.servers) * station.service_rate for station in model.stations])


def visits_per_stay(model: Network, flows: Floats) -> Floats:
    """In an open network, the mean number of visits to a station by a customer who comes to it."""
    routes = model.routing_matrix * (flows > 0)[:, None]
    return np.diag(np.linalg.inv(np.eye(len(routes)) - routes))


def require_stable(model: Network) -> list[str]:
    """Refuse a station that is sure to be overloaded; name those that blocking leaves in doubt.

    Capacities upstream turn customers away or send them elsewhere, so there only the arrivals
    from outside are sure. A capacity just downstream slows a station by an unknown amount.
    """
    if model.population:
        return []
    flows, most = solve_traffic_equations(model), service_capacities(model)
    links = (model.routing_matrix > 0) & ~np.eye(len(flows), dtype=bool)
    limited = np.array([station.capacity is not None for station in model.stations])
    blocked = links @ limited
    # A blocked customer chooses again, which may add to the flow on the other routes.
    diverted = closure(blocked & (links.sum(axis=1) + (model.leaving > 0) > 1), links)
    altered = closure(limited, links) | diverted
    unproven = []
    for index, station in enumerate(model.stations):
        if limited[index] or not flows[index]:
            continue
        sure = station.mean_arrival_rate if altered[index] else flows[index]
        if sure >= most[index] * (1 - 1e-12):
            raise NoSteadyState(
                f"station '{station.name}' is overloaded, so there is no steady state: it gets "
                f"{number(sure)} customers per unit time and can serve {number(most[index])}. Add "
                "servers, speed it up, or send it less.",
                *("model", "stations", index),
            )
        if blocked[index] or diverted[index] or flows[index] >= most[index] * (1 - 1e-12):
            unproven.append(station.key)
    return unproven


def deadlock() -> NoSteadyState:
    """The refusal of a network in which nothing moves any more."""
    return NoSteadyState(
        "the network deadlocks: full stations end up waiting for each other. Add capacity, or "
        "lower the population.",
        "model",
    )


def loads(model: Network) -> dict[str, float]:
    """Of each station, if nobody is blocked; empty if the traffic equations have no solution."""
    with suppress(NoSteadyState, np.linalg.LinAlgError):
        found = solve_traffic_equations(model) / service_capacities(model)
        return dict(zip((station.name for station in model.stations), found.tolist(), strict=True))
    return {}
