"""Leave out the stations and variables that cannot influence the measure."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.expressions import Expression, constant
from planner.inputs.starts import StartValue, is_stationary
from planner.inputs.unread import unread_fields
from planner.models.base import Model
from planner.models.network import Network
from planner.models.network_traffic import closure
from planner.models.rules import Rules
from planner.study.rewards import Reward, StateReward, of_states
from planner.support.arrays import Bools

_READS = (
    *("parameters", "variables", "variables.min", "variables.max", "variables.start"),
    *("events", "events.name", "events.when", "events.rate", "events.update"),
    *("routing", "population", "stations", "stations.name", "stations.service_rate"),
    *("stations.servers", "stations.arrival_rate", "stations.capacity"),
)


class Part(NamedTuple):
    """A model whose rewards behave just as they do in the whole, and the names that it lacks."""

    model: Model
    rewards: tuple[Reward, ...]
    start: StartValue
    left_out: tuple[str, ...] = ()


def relevant_part(model: Model, wanted: tuple[Reward, ...], start: StartValue) -> Part:
    """The least part that holds all that the rewards read, and all that acts on that."""
    whole, rewards = Part(model, wanted, start), tuple(of_states(wanted))
    rates = [reward.rate for reward in rewards if isinstance(reward.rate, Expression)]
    if model.period or len(rates) < len(wanted):
        return whole
    amounts = (amount for reward in rewards for amount in reward.events.values())
    read = {name for expression in (*rates, *amounts) for name in expression.names}
    if next(unread_fields(model, _READS), None):
        return whole  # The part is built anew, and would lose that field.
    if isinstance(model, Rules):
        return _of_rules(model, rewards, start, read) or whole
    if isinstance(model, Network) and model.population:
        everyone, population = model.definitions()["number_in_system"], constant(model.population)
        fixed = (replace(r, rate=population) if r.rate == everyone else r for r in rewards)
        return Part(model, tuple(fixed), start)
    if isinstance(model, Network):
        return _of_network(model, rewards, start, read) or whole
    return whole


def _restricted(start: StartValue, first: Mapping[str, int], kept: Sequence[str]) -> StartValue:
    return start if is_stationary(start) else {name: first[name] for name in kept}


def _of_rules(
    model: Rules, rewards: tuple[StateReward, ...], start: StartValue, read: set[str]
) -> Part | None:
    counted = {name for reward in rewards for name in reward.events}
    needed, size = set(read), -1
    while size < (size := len(needed)):
        for move in model.moves:
            updates = [value for name, value in move.update.items() if name in needed]
            if updates or move.name in counted:
                needed.update(*(expression.names for expression in (move.rate, *updates)))
    kept = [name for name in model.ranges if name in needed]
    if len(kept) == len(model.ranges):
        return None
    first = model.first_state(start)
    variables = {
        name: {"min": span.low, "max": span.high, "start": first[name]}
        for name, span in model.ranges.items()
        if name in needed
    }
    # Idle events keep their places, by which refusals name the others.
    events = []
    for move in model.moves:
        update = {name: value for name, value in move.update.items() if name in needed}
        rate = move.rate if update or move.name in counted else 0
        events.append({"name": move.name, "rate": rate, "update": update})
    nothing = {next(iter(first)): dict.fromkeys(("min", "max"), next(iter(first.values())))}
    part = Rules.parse({"variables": variables or nothing, "events": events})
    left_out = tuple(name for name in model.ranges if name not in needed)
    return Part(part, rewards, _restricted(start, first, kept), left_out)


def _of_network(
    model: Network, rewards: tuple[StateReward, ...], start: StartValue, read: set[str]
) -> Part | None:
    """Customers who go to a station that is left out leave the network instead."""
    keys, first = model.state_names(), model.first_state(start)
    kept = _relevant_stations(model, rewards, first, read)
    stations = [station for station, keep in zip(model.stations, kept, strict=True) if keep]
    if kept.all() or not any(station.arrival_rate for station in stations):
        return None
    part = Network.parse(
        {"stations": stations, "routing": model.routing_matrix[np.ix_(kept, kept)]}
    )
    renamed = {
        name: f"{keys[i]}_exit"
        for name, i, j in model.routes()
        if i is not None and j is not None and not kept[j]
    }
    on_part = tuple(
        replace(r, events={renamed.get(name, name): a for name, a in r.events.items()})
        for r in rewards
    )
    left_out = tuple(key for key, keep in zip(keys, kept, strict=True) if not keep)
    return Part(part, on_part, _restricted(start, first, part.state_names()), left_out)


def _relevant_stations(
    model: Network, rewards: Sequence[StateReward], first: Mapping[str, int], read: set[str]
) -> Bools:
    """A station acts on those that it feeds, and with a capacity on those that feed it."""
    stations, routes = model.stations, list(model.routes())
    counted = {name for reward in rewards for name in reward.events}
    kept = np.array([s.key in read or f"{s.key}_blocked" in counted for s in stations])
    for name, i, j in routes:
        kept[(j or 0) if i is None else i] |= name in counted
    visited = closure(
        np.array([bool(s.arrival_rate or first[s.key]) for s in stations]), model.routing_matrix > 0
    )
    feeds = (model.routing_matrix > 0) & visited[:, None]
    depends_on = feeds.T | (feeds & [station.capacity is not None for station in stations])
    while True:
        kept, before = closure(kept, depends_on), kept.sum()
        # Ways out that earn different amounts cannot be merged into one exit.
        for source in np.flatnonzero(kept):
            ways = [
                (name, j) for name, i, j in routes if i == source and (j is None or not kept[j])
            ]
            if len({tuple(r.events.get(name) for r in rewards) for name, _ in ways}) > 1:
                kept[[j for _, j in ways if j is not None]] = True
        if kept.sum() == before:
            return kept
