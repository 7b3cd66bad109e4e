"""The facts of models that have customers: queues, networks and systems."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from planner.errors import InvalidInput, NoSteadyState
from planner.models import network_traffic
from planner.models.distributions.distribution import Distribution
from planner.models.distributions.phase_type import TwoMomentFit
from planner.models.facts.base import Facts, Groups, LoadPrediction, Places, SlowEvent
from planner.models.network import Network
from planner.models.queue import Queue
from planner.models.system.arrivals import Modulation
from planner.models.system.hazards import crossing_priorities, hazards
from planner.models.system.inputs import filling_time
from planner.models.system.model import System
from planner.models.system.of_queue import queue_traffic
from planner.models.system.traffic import Traffic
from planner.models.system.usage import Usage
from planner.support.arrays import Floats


class QueueFacts(Facts[Queue]):
    def may_grow(self) -> list[str]:
        self.model.require_random()
        self.model.require_stable()
        return []

    def from_loads(self) -> LoadPrediction:
        model = self.model.by_rates()
        variability = (model.arrival_scv + model.service_scv) / 2
        slowest = (1 + model.service_scv) / 2 / model.mean_service_rate
        if model.max_customers or model.abandon_rate:
            return LoadPrediction(0.0 if model.abandon_rate else slowest)
        most = model.server_count * model.mean_service_rate
        gap = math.sqrt(most) - math.sqrt(model.mean_arrival_rate)
        return LoadPrediction(max(variability / gap**2, slowest), 2 * model.mean_arrival_rate)

    def slow_events(self, states: Floats) -> Iterator[SlowEvent]:
        model = self.model
        if (scv := max(model.arrival_scv, model.service_scv)) > 1:
            rate = min(model.mean_arrival_rate, model.server_count * model.mean_service_rate)
            yield SlowEvent("a very long time", rate * TwoMomentFit(scv).branches()[-1][0])

    def traffic(self) -> Traffic | None:
        return queue_traffic(self.model) if self.model.service or self.model.interarrival else None

    def stay(self, places: Places, groups: Groups) -> float:
        return self.model.services.mean

    def impossible_events(self) -> set[str]:
        causes = {"blocked": self.model.capacity, "abandonment": self.model.abandons}
        return {name for name, cause in causes.items() if not cause}

    def possible_values(self, places: Places, groups: Groups) -> set[str]:
        return super().possible_values(places, groups).union(["abandoned"] * self.model.abandons)


class NetworkFacts(Facts[Network]):
    def may_grow(self) -> list[str]:
        return network_traffic.require_stable(self.model)

    def standstill(self, state: Mapping[str, int]) -> NoSteadyState:
        return network_traffic.deadlock()

    @property
    def _is_jackson(self) -> bool:
        return not (self.model.population or any(s.capacity for s in self.model.stations))

    def from_loads(self) -> LoadPrediction:
        if not self._is_jackson:
            return LoadPrediction()
        model, flows = self.model, network_traffic.solve_traffic_equations(self.model)
        gaps = np.sqrt(network_traffic.service_capacities(model)) - np.sqrt(flows)
        services = [1 / station.service_rate for station in model.stations]
        times = network_traffic.visits_per_stay(model, flows) * np.maximum(1 / gaps**2, services)
        return LoadPrediction(float(times[flows > 0].max()), network_traffic.event_rate(model))

    def slow_events(self, states: Floats) -> Iterator[SlowEvent]:
        stations = self.model.stations
        busy = np.minimum(states, [float(station.servers) for station in stations]).mean(axis=0)
        visits = (busy * [station.service_rate for station in stations]) @ self.model.routing_matrix
        for station, flow in zip(stations, visits, strict=True):
            rate = float(flow + station.mean_arrival_rate)
            yield SlowEvent(f"a visit to station '{station.name}'", rate)

    def known_usage(self) -> Usage | None:
        if not (self._is_jackson and (loads := network_traffic.loads(self.model))):
            return None
        return Usage(loads, max(loads, key=loads.__getitem__) if any(loads.values()) else None)

    def impossible_events(self) -> set[str]:
        return {f"{station.key}_blocked" for station in self.model.stations if not station.capacity}


class SystemFacts(Facts[System]):
    def advice_on_growth(self) -> str:
        if self.has_guessed_flows() or self.model.traffic.has_feedback:
            return (
                ". Its loads depend on what happens, so they could not be checked beforehand. Add "
                "servers, or check its retries, overflows and conditions."
            )
        return (
            ". No resource gets more work than it can do, but servers stand idle or are kept when "
            "they are needed. Check the priorities, capacities and held resources, or add servers."
        )

    def variable_names(self) -> tuple[str, ...]:
        return self.model.crowd_names()

    def require_no_overload(self) -> None:
        self.model.traffic.require_no_overload()

    def may_grow(self) -> list[str]:
        self.require_no_overload()
        return super().may_grow() * any(group.arrivals for group in self.model.layout.classes)

    def may_swing(self) -> bool:
        return bool(crossing_priorities(self.model.traffic))

    def has_guessed_flows(self) -> bool:
        return self.model.traffic.is_guessed

    def sends_out(self) -> str | None:
        return self.model.traffic.sends_out

    def has_feedback(self) -> bool:
        return self.model.traffic.has_feedback and any(
            g.arrivals for g in self.model.layout.classes
        )

    def end_of_arrivals(self) -> float:
        layout = self.model.layout
        for group in (group for group in layout.classes if group.closing_time == math.inf):
            raise InvalidInput(
                f"the class {group.name!r} never stops coming, so the system never empties. "
                "Give it `until`, or a list of `arrivals`."
            )
        return max(group.closing_time for group in layout.classes) or self.filling_time() or 1.0

    def hazards(self) -> list[str]:
        return list(hazards(self.model.traffic))

    def standstill(self, state: Mapping[str, int]) -> NoSteadyState:
        return NoSteadyState(
            "the system deadlocks, so there is no steady state: all its customers wait for "
            "each other's places or servers, or for a batch that can never fill.",
            "model",
        )

    def from_loads(self) -> LoadPrediction:
        """Only where nobody is lost, so that the loads are real. Arrivals count as regular."""
        traffic, layout = self.model.traffic, self.model.layout
        # Regimes are remembered for about as long as the second longest of them lasts.
        regimes = (g.arrivals for g in layout.classes if isinstance(g.arrivals, Modulation))
        slowest = max((sorted(d.mean for d in each.durations)[-2] for each in regimes), default=0.0)
        if (
            traffic.lossy.any()
            or traffic.is_guessed
            or any(s.route.is_choice for s in layout.steps)
        ):
            return LoadPrediction(slowest)
        gaps = (group.arrivals for group in layout.classes if group.arrivals)
        arrival_scv = min((g.scv if isinstance(g, Distribution) else 1 for g in gaps), default=0)
        for index, (pool, load) in enumerate(zip(layout.resources, traffic.loads, strict=True)):
            steps = layout.steps_at(index)
            if 0 < load < 1 and (flow := traffic.flows[steps].sum() / pool.batch_max):
                service_scv = min(layout.time_scv(layout.steps[k]) for k in steps)
                variability = (min(arrival_scv, 1) + min(service_scv, 1)) / 2
                slowest = max(slowest, variability * load / flow / (1 - math.sqrt(load)) ** 2)
        return LoadPrediction(slowest, traffic.event_rate)

    def filling_time(self) -> float:
        return filling_time(self.model.traffic)

    def traffic(self) -> Traffic:
        return self.model.traffic

    def known_usage(self) -> Usage | None:
        return self.model.traffic.offered_usage() if self.model.traffic.is_exact else None

    def population(self) -> int:
        return sum(group.population for group in self.model.layout.classes)

    def stay(self, places: Places, groups: Groups) -> float:
        layout, stays = self.model.layout, np.zeros(len(self.model.layout.classes))
        for index in layout.visited_steps(places, groups):
            step = layout.steps[index]
            rate = layout.classes[step.group].arrival_rate
            visits = self.model.traffic.flows[index] / rate if rate else 1
            stays[step.group] += visits * layout.mean_time(step)
        return float(stays.max())

    def possible_values(self, places: Places, groups: Groups) -> set[str]:
        layout = self.model.layout
        steps = [layout.steps[k] for k in layout.visited_steps(places, groups)]
        pools = [layout.resources[index] for step in steps if step.balk_at for index in step.uses]
        is_alone = all(len(step.uses) <= 1 for step in layout.steps)
        waits = any(
            (
                not (is_alone and pool.capacity == pool.servers)
                or pool.breakdowns
                or pool.batch_min > 1
            )
            and pool.discipline != "sharing"
            and (pool.most_servers < math.inf or pool.batch_min > 1)
            for pool in pools
        )
        waits = waits or any(step.is_prelude or step.is_a_wait for step in layout.steps)
        found = super().possible_values(places, groups).difference(["waiting_time"] * (not waits))
        return found.union(["abandoned"] * any(step.patience for step in steps))
