"""What a model says of its own slow parts, which a pilot's output may not show."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planner.asymptotics.pilot.rare_events import SlowEvent
from planner.expressions import Expression, evaluate
from planner.models.base import Model
from planner.models.birth_death import BirthDeath
from planner.models.distributions.clock import SLICE
from planner.models.distributions.distribution import Distribution
from planner.models.distributions.phase_type import TwoMomentFit
from planner.models.explicit import ExplicitChain
from planner.models.heavy_traffic import BusyQueue
from planner.models.network import Network
from planner.models.queue import Queue
from planner.models.rbm import RBM
from planner.models.rules import Rules
from planner.models.system.hazards import crossing_priorities, hazards
from planner.models.system.inputs import filling_time
from planner.models.system.model import System
from planner.solvers.networks import traffic
from planner.study.rewards import CustomerReward, Reward, StateReward, of_customers
from planner.support.arrays import Floats

_OFTEN = 0.02
"""An event is slow, and not merely rare, if it is enabled for this share of the time."""
_MOST_STATES = 2000


class LoadPrediction(NamedTuple):
    """A floor for the relaxation time, and the events per unit time; 0 where unknown."""

    relaxation_time: float = 0.0
    event_rate: float = 0.0


def predict_from_loads(model: Model) -> LoadPrediction:
    """A busy M/M/c station forgets its past at the rate (sqrt(c mu) - sqrt(flow))^2.

    Repeat visits and variable times slow that in proportion.
    """
    if isinstance(model, System):
        return _of_system(model)
    if isinstance(model, Queue):
        model = model.by_rates()
        variability = (model.arrival_scv + model.service_scv) / 2
        slowest = (1 + model.service_scv) / 2 / model.mean_service_rate
        if model.max_customers or model.abandon_rate:
            return LoadPrediction(0.0 if model.abandon_rate else slowest)
        gap = math.sqrt(model.server_count * model.mean_service_rate) - math.sqrt(
            model.mean_arrival_rate
        )
        return LoadPrediction(max(variability / gap**2, slowest), 2 * model.mean_arrival_rate)
    if isinstance(model, Network) and not (
        model.population or any(s.capacity for s in model.stations)
    ):
        flows = traffic.solve_traffic_equations(model)
        gaps = np.sqrt(traffic.service_capacities(model)) - np.sqrt(flows)
        services = [1 / station.service_rate for station in model.stations]
        times = traffic.visits_per_stay(model, flows) * np.maximum(1 / gaps**2, services)
        return LoadPrediction(float(times[flows > 0].max()), traffic.event_rate(model))
    return LoadPrediction()


def _of_system(model: System) -> LoadPrediction:
    """Only where nobody is lost, so that the loads are real. Arrivals count as the most regular."""
    traffic, layout = model.traffic, model.layout
    if traffic.lossy.any() or any(step.route.rule == "shortest" for step in layout.steps):
        return LoadPrediction()
    gaps = (group.arrivals for group in layout.classes if group.arrivals)
    arrival_scv = min(
        (each.scv if isinstance(each, Distribution) else 1 for each in gaps), default=0
    )
    slowest = 0.0
    for index, (pool, load) in enumerate(zip(layout.resources, traffic.loads, strict=True)):
        steps = layout.steps_at(index)
        if 0 < load < 1 and (flow := traffic.flows[steps].sum() / pool.batch_max):
            service_scv = min(layout.time_scv(layout.steps[k]) for k in steps)
            variability = (min(arrival_scv, 1) + min(service_scv, 1)) / 2
            slowest = max(slowest, variability * load / flow / (1 - math.sqrt(load)) ** 2)
    return LoadPrediction(slowest, traffic.event_rate)


def longest_stay(model: Model, rewards: Sequence[Reward]) -> float:
    """About how long it takes before customers' own values begin to come in, with no waiting."""
    sums = of_customers(rewards)
    if isinstance(model, Queue) and sums:
        return model.services.mean
    if not (isinstance(model, System) and sums):
        return 0.0
    layout, stays = model.layout, np.zeros(len(model.layout.classes))
    for index in {
        k for each in sums for k in layout.visited_steps(each.who.places, each.who.groups)
    }:
        step = layout.steps[index]
        rate = layout.classes[step.group].arrival_rate
        stays[step.group] += layout.mean_time(step) * (
            model.traffic.flows[index] / rate if rate else 1
        )
    return float(stays.max())


def variable_names(model: Model) -> tuple[str, ...]:
    """What a simulator's states are made of, or begin with."""
    if isinstance(model, System):
        return model.crowd_names()
    return ("the state",) if isinstance(model, ExplicitChain) else model.state_names()


def may_grow(model: Model) -> list[str]:
    """The variables that are not known to be stable. Refuses those known not to be."""
    if isinstance(model, Network):
        return traffic.require_stable(model)
    if isinstance(model, System):
        model.traffic.require_no_overload()
        return list(model.crowd_names()) * any(group.arrivals for group in model.layout.classes)
    if isinstance(model, Rules):
        return [name for name, span in model.ranges.items() if span.high is None]
    if isinstance(model, BirthDeath):
        return ["n"] if model.top is None else []
    if isinstance(model, Queue):
        model.require_random()
    if isinstance(model, Queue | RBM | BusyQueue):
        model.require_stable()
        return []
    return [] if isinstance(model, ExplicitChain) else list(model.state_names())


def advice_on_growth(model: Model) -> str:
    """What follows the facts about a count that keeps growing."""
    if not isinstance(model, System):
        return ", so it is overloaded. Check its rates and whatever blocks it, or give it a limit."
    return (
        ". No resource gets more work than it can do, but servers stand idle or are kept when "
        "they are needed. Check the priorities, capacities and held resources, or add servers."
    )


def unseen_dangers(model: Model) -> list[str]:
    """Warnings of what may happen, though a pilot that gives an answer has not seen it."""
    return list(hazards(model.traffic)) if isinstance(model, System) else []


def population_of(model: Model) -> int:
    """The customers of whom each run of the simulator must keep a record from its start."""
    return sum(g.population for g in model.layout.classes) if isinstance(model, System) else 0


def may_swing(model: Model) -> bool:
    """Whether its queues may grow in ever larger swings, and so not steadily."""
    return isinstance(model, System) and bool(crossing_priorities(model.traffic))


def time_to_fill(model: Model) -> float:
    """Until then its counts rise, though it may well be stable."""
    return filling_time(model.traffic) if isinstance(model, System) else 0.0


def is_constant(model: Model, reward: Reward) -> bool:
    """Whether the reward earns the same at all times, whatever happens."""
    if not isinstance(reward, StateReward):
        return isinstance(reward, CustomerReward) and _is_zero(model, reward)
    impossible: set[str] = set()
    if isinstance(model, Network):
        impossible = {
            f"{station.key}_blocked" for station in model.stations if not station.capacity
        }
    elif isinstance(model, Queue):
        causes = {"blocked": model.capacity, "abandonment": model.abandons}
        impossible = {name for name, cause in causes.items() if not cause}
    earning = {name for name, a in reward.events.items() if a.op != "number" or a.value}
    return isinstance(reward.rate, Expression) and not reward.rate.names and earning <= impossible


def _is_zero(model: Model, total: CustomerReward) -> bool:
    """Whether the value is 0 for everyone, because nobody is lost, abandons or waits."""
    abandons, waits = isinstance(model, Queue) and model.abandons, True
    if isinstance(model, System):
        layout = model.layout
        steps = [layout.steps[k] for k in layout.visited_steps(total.who.places, total.who.groups)]
        pools = [layout.resources[index] for step in steps if step.balk_at for index in step.uses]
        alone = all(len(step.uses) <= 1 for step in layout.steps)
        pools = [
            p
            for p in pools
            if not (alone and p.capacity == p.servers) or p.breakdowns or p.batch_min > 1
        ]
        abandons = any(step.patience for step in steps)
        waits = any(
            p.discipline != "sharing" and (p.most_servers < math.inf or p.batch_min > 1)
            for p in pools
        )
    served = total.who.among == "served"
    happens = {
        "lost": model.can_lose and not served,
        "abandoned": abandons and not served,
        "waiting_time": waits,
    }
    zeros = {name: 0 for name, possible in happens.items() if not possible}
    return total.value.names <= zeros.keys() and not evaluate(total.value, zeros)


def slowest_event(model: Model, states: Floats) -> SlowEvent | None:
    """The least frequent of the changes that the visited `states` often allow.

    A switch of regime that has not yet happened leaves no trace in the output.
    """
    states, events = states[:: 1 + len(states) // _MOST_STATES], []
    if isinstance(model, Rules):
        columns = dict(zip(model.ranges, states.T, strict=True))
        if clock := model.clock:
            times = clock.period * np.linspace(0, 1, len(states), endpoint=False)
            columns[SLICE] = np.searchsorted(clock.starts, times, "right") - 1
        for move in (move for move in model.moves if move.update):
            rates = evaluate(move.rate, columns)
            if np.mean(rates > 0) >= _OFTEN:
                events.append(SlowEvent(f"event '{move.name}'", float(rates.mean())))
    elif isinstance(model, Network):
        stations = model.stations
        busy = np.minimum(states, [float(station.servers) for station in stations]).mean(axis=0)
        visits = (busy * [station.service_rate for station in stations]) @ model.routing_matrix
        events = [
            SlowEvent(
                f"a visit to station '{station.name}'", float(flow + station.mean_arrival_rate)
            )
            for station, flow in zip(stations, visits, strict=True)
        ]
    elif isinstance(model, ExplicitChain):
        graph = model.graph
        shares = np.bincount(states[:, 0].astype(int), minlength=graph.size) / len(states)
        flows = np.where(shares >= _OFTEN, shares, 0)[graph.source] * graph.weight
        flows = np.where((flows > 0) & (graph.source != graph.target), flows, np.inf)
        for k in np.argsort(flows)[:1]:
            ends = graph.label(graph.source[k]), graph.label(graph.target[k])
            events = [SlowEvent(f"the move from {ends[0]!r} to {ends[1]!r}", float(flows[k]))]
    elif isinstance(model, Queue) and (scv := max(model.arrival_scv, model.service_scv)) > 1:
        rate = min(model.mean_arrival_rate, model.server_count * model.mean_service_rate)
        events = [SlowEvent("a very long time", rate * TwoMomentFit(scv).branches()[-1][0])]
    return min((e for e in events if 0 < e.rate < math.inf), key=lambda e: e.rate, default=None)
