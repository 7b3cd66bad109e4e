"""What a system's structure allows to go wrong, though a run may take very long to show it."""

import math
from collections.abc import Iterator

import numpy as np

from planner.models.system.features import DYNAMIC, ESTABLISHED, unsupported
from planner.models.system.paths import deadlock_cycle, reachable
from planner.models.system.traffic import Traffic
from planner.support.wording import listing

SUPPORTS = ESTABLISHED | DYNAMIC
_UNSEEN = "The pilot did not see that happen, so the figures hold until it does."
_MOST_OUTRANKED = 400


def hazards(traffic: Traffic) -> Iterator[str]:
    """Warnings for a pilot that has given an answer."""

    def names(resources: list[int]) -> str:
        return listing(repr(traffic.layout.resources[index].name) for index in resources)

    if missing := unsupported(traffic.features, SUPPORTS):
        yield f"It is not known whether {missing} can make the system deadlock or grow for ever."
    if cycle := deadlock_cycle(traffic.layout, traffic.arrivals):
        yield (
            f"Customers at {names(cycle)} may come to wait for each other's places or servers, and "
            f"then never move again. {_UNSEEN}"
        )
    if batches := _stalling_batches(traffic):
        yield (
            f"The batches at {names(batches)} may deadlock: all who could fill one may come to "
            f"wait in another that is not full either. {_UNSEEN}"
        )
    if crossing := crossing_priorities(traffic):
        yield (
            f"The priorities at {names(crossing)} cross: each resource puts first the customers "
            "whom another puts last. Once a queue is long, they may starve each other in turn, and "
            f"the queues then grow without end. {_UNSEEN}"
        )


def _stalling_batches(traffic: Traffic) -> list[int]:
    """Batches that only a limited number of customers can come to, who may all be left waiting.

    The limit is a closed population, or the servers of a resource that is held.
    """
    layout = traffic.layout
    closed = {k for k, step in enumerate(layout.steps) if layout.classes[step.group].population}
    limits: list[tuple[float, set[int]]] = [(sum(g.population for g in layout.classes), closed)]
    for index, pool in enumerate(layout.resources):
        holding = {k for k, came in enumerate(traffic.arrivals) if index in came.must_hold}
        limits.append((pool.most_servers * pool.copies, holding))
    batches = {
        index: steps
        for index, pool in enumerate(layout.resources)
        if pool.batch_min > 1
        and (steps := set(layout.steps_at(index)))
        and not all(layout.steps[k].patience for k in steps)
    }
    for customers, steps in limits:
        fed = [index for index, own in batches.items() if own <= steps]
        pools = [layout.resources[index] for index in fed]
        if fed and sum((pool.batch_min - 1) * pool.copies for pool in pools) >= customers:
            return fed
    return []


def crossing_priorities(traffic: Traffic) -> list[int]:
    """The instability of the Lu-Kumar and Rybko-Stolyar networks, by a fluid argument.

    A backlog at an outranked step floods a later step that outranks a third. If those who go first
    there have the load r, the third's backlog is r / (1 - r) times as large. So queues can grow if
    these gains multiply to 1 or more round a cycle, which the Floyd-Warshall algorithm finds.
    """
    layout = traffic.layout
    steps, work = layout.steps, traffic.flows[:, None] * traffic.work / traffic.capacities
    if len({step.priority for step in steps}) == 1:
        return []
    outranked = []
    for resource, pool in enumerate(layout.resources):
        here = layout.steps_at(resource) if pool.capacity == math.inf else []
        for index in (k for k in here if traffic.flows[k] and not traffic.lossy[k]):
            first = [k for k in here if steps[k].priority < steps[index].priority]
            if load := min(float(work[first, resource].sum()), 0.999):
                outranked.append((math.log(load / (1 - load)), index, resource, set(first)))
    outranked = sorted(outranked, key=lambda each: -each[0])[:_MOST_OUTRANKED]
    links = {k: set(np.flatnonzero(row).tolist()) for k, row in enumerate(traffic.routing)}
    gains = np.full((len(outranked),) * 2, -np.inf)
    for row, (_, index, resource, _) in enumerate(outranked):
        later = reachable(links[index], links)
        for column, (gain, _, other, outranking) in enumerate(outranked):
            if other != resource and later & outranking:
                gains[row, column] = gain
    for via in range(len(gains)):
        gains = np.maximum(gains, np.minimum(gains[:, via, None] + gains[via], 1e6))
    return sorted({outranked[k][2] for k in np.flatnonzero(np.diag(gains) >= 0)})
