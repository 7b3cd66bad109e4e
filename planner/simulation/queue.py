"""The simulator of one station, customer by customer, with any distributions of times.

Next-event simulation with two heaps: of the sources' next arrivals (one source, or one for each
idle member of a finite population), and of the ends of service. Patience is exponential, so the
next abandonment is drawn afresh at each step, and falls on a waiting customer chosen uniformly.
At a tie, a service ends before an arrival. A step costs O(log servers + log sources), and an
abandonment O(customers ahead).
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from planner.inputs.starts import StartValue
from planner.models.base import WHOLE
from planner.models.distributions.distribution import Distribution
from planner.models.queue import Queue
from planner.simulation.chains import count_starts
from planner.simulation.heap import pop, push
from planner.simulation.jumps import Trace, new_trace
from planner.simulation.path_sampler import (
    ABANDONED,
    CHUNK,
    LOST,
    NO_EVENT,
    SERVED,
    Chunk,
    Draw,
    Streams,
    Visits,
    draw_state,
    new_visits,
    require_room,
)
from planner.simulation.variates import fitted
from planner.simulation.visit_log import record
from planner.support.arrays import Floats, Ints
from planner.support.compiled import kernel

ARRIVAL, BLOCKED, SERVICE, ABANDONMENT = range(4)
_GAP, _SERVICE_TIME, _PATIENCE, _CHOICE = range(4)


class QueueSampler:
    """Customers wait in order of arrival. Those present at the start have just arrived."""

    def __init__(
        self,
        model: Queue,
        start: StartValue,
        rng: np.random.Generator,
        families: Mapping[str, Any],
        watch: bool,
    ) -> None:
        self.model, self.rng, self.watch, self.left = model, rng, watch, 0.0
        self.event_names, self.start = (
            model.event_names(),
            count_starts(start, model.max_customers),
        )
        self.gaps, self.services = queue_times(model, rng, families)
        self.streams = Streams(self.gaps, self.services, rng.standard_exponential, rng.random)
        self.trace = new_trace()
        self.seen = new_visits(CHUNK)
        self.abandon_rate = model.by_rates().abandon_rate
        require_room(model.population or 1)

    def reset(self) -> None:
        model, count = self.model, draw_state(self.start, self.rng)
        require_room(count)
        busy = int(min(count, model.server_count))
        idle = model.population - count if model.population else 1
        # A heap is a row of times over a row of items. The item of a service is a complex number:
        # its customer's arrival time, and as the imaginary part the wait.
        self.sources = np.full((2, (model.population or 1) + 2), np.inf)
        self.sources[0, :idle] = np.sort(self.gaps(idle))
        self.finish = np.append(np.sort(self.services(busy)), np.full(256, np.inf))
        self.served = np.zeros(len(self.finish), dtype=complex)
        self.waiting = np.zeros(count + 1024)
        self.counts = np.array([busy, idle, 0, count - busy])
        self.clock = 0.0

    def advance(self) -> Chunk:
        model, (busy, _, head, tail) = self.model, self.counts.tolist()
        if tail >= len(self.waiting) - 1:
            require_room(tail - head)
            self.waiting = np.append(self.waiting[head:tail], np.zeros(max(tail - head, CHUNK)))
            self.counts[2:] = 0, tail - head
        if busy >= len(self.finish) - 2:
            require_room(busy)
            self.finish = np.append(self.finish, np.full_like(self.finish, np.inf))
            self.served = np.append(self.served, np.zeros_like(self.served))
        end = self.clock + self.left
        steps, seen, self.clock = _advance(
            int(min(model.server_count, 2**62)),
            model.capacity or 2**62,
            self.abandon_rate,
            model.population is not None,
            self.watch,
            self.sources,
            self.finish,
            self.served,
            self.waiting,
            self.counts,
            *self.streams.refill(),
            self.trace,
            self.seen,
            self.clock,
            end,
        )
        self.left = end - self.clock
        durations, index, events = self.trace.filled(steps)
        return Chunk(durations, index, None, events, self.seen.first(seen, self.clock))


def queue_times(
    model: Queue, rng: np.random.Generator, families: Mapping[str, Any]
) -> tuple[Draw, Draw]:
    """Samplers of the times between arrivals, and of service times. Each has its own stream."""
    gaps, services = model.arrivals, model.services
    assert isinstance(gaps, Distribution)
    if "arrival" in families:
        gaps = fitted(gaps.mean, model.arrival_scv, families["arrival"])
    if "service" in families:
        services = fitted(services.mean, model.service_scv, families["service"])
    of_gaps, of_services = map(np.random.default_rng, rng.integers(2**63, size=2))
    return partial(gaps.sample, of_gaps), partial(services.sample, of_services)


@kernel
def _advance(
    servers: int,
    capacity: int,
    abandon_rate: float,
    finite: bool,
    watch: bool,
    sources: Floats,
    finish: Floats,
    served: Any,
    waiting: Floats,
    counts: Ints,
    random: Floats,
    used: Ints,
    trace: Trace,
    visits: Visits,
    clock: float,
    end: float,
) -> tuple[int, int, float]:
    """Fill the trace up to time `end`. Returns its length, the visits' count, and the clock.

    `counts` holds the two heaps' sizes, then head and tail: `waiting[head:tail]` are the arrival
    times of those who wait. It stops early if random numbers or room run short.
    """
    durations, index, events = trace
    due, spare = sources[0], sources[1]
    busy, idle, head, tail = counts[0], counts[1], counts[2], counts[3]
    gap, service, patience, choice = used[_GAP], used[_SERVICE_TIME], used[_PATIENCE], used[_CHOICE]
    steps = seen = 0
    while (
        max(steps, gap, service, patience, choice) < len(durations)
        and tail < len(waiting)
        and busy < len(finish) - 1
    ):
        abandonment = np.inf
        if abandon_rate > 0 and tail > head:
            abandonment = clock + random[_PATIENCE, patience] / (abandon_rate * (tail - head))
            patience += 1
        now = min(due[0], finish[0], abandonment, end)
        durations[steps], index[steps], clock = now - clock, busy + tail - head, now
        steps += 1
        if now == end:
            events[steps - 1] = NO_EVENT
            break
        if now == finish[0]:
            event, returns = SERVICE, finite
            if watch:
                seen = record(
                    visits, seen, steps, WHOLE, SERVED, served[0].imag, now - served[0].real
                )
            pop(finish, served, busy)
            busy -= 1
        elif now == due[0]:
            pop(due, spare, idle)
            idle -= 1
            event = BLOCKED if busy + tail - head >= capacity else ARRIVAL
            returns = event == BLOCKED or not finite
            if watch and event == BLOCKED:
                seen = record(visits, seen, steps, WHOLE, LOST, 0.0, 0.0)
            waiting[tail] = now
            tail += event == ARRIVAL
        else:
            event, returns = ABANDONMENT, finite
            place = head + int(random[_CHOICE, choice] * (tail - head))
            choice += 1
            if watch:
                waited = now - waiting[place]
                seen = record(visits, seen, steps, WHOLE, ABANDONED, waited, waited)
            for ahead in range(place, head, -1):
                waiting[ahead] = waiting[ahead - 1]
            head += 1
        events[steps - 1] = event
        if returns:
            push(due, spare, idle, now + random[_GAP, gap], 0.0)
            idle += 1
            gap += 1
        if busy < servers and tail > head:
            item = complex(waiting[head], now - waiting[head])
            push(finish, served, busy, now + random[_SERVICE_TIME, service], item)
            busy += 1
            head += 1
            service += 1
    counts[0], counts[1], counts[2], counts[3] = busy, idle, head, tail
    used[_GAP], used[_SERVICE_TIME], used[_PATIENCE], used[_CHOICE] = gap, service, patience, choice
    return steps, seen, clock
