"""The choice of a customer's next step, and of one among a resource's copies."""

import numpy as np

from planner.simulation.system.ahead import draw_for
from planner.simulation.system.formulas import work_out
from planner.simulation.system.ledger import draw
from planner.simulation.system.world import CHANCE, CYCLE, GLANCES, IF, TIES, Index, Row, World
from planner.support.compiled import part, subroutine


@part
def choose_edge(w: World, index: Index, step: Row) -> Index:
    """One of a step's ways on. By chance it is found by bisection."""
    low, high = step.first_edge, step.first_edge + step.edges - 1
    if low == high:
        return low
    if step.rule == CYCLE:
        step.turn = (step.turn + 1) % step.edges
        return low + step.turn
    if step.rule == IF:
        return low if work_out(w, index, step.condition) else high
    if step.rule != CHANCE:
        return _shortest_edge(w, low, high + 1, step.compared)
    uniform = draw_for(w, index, step.next_row)
    while low < high:
        middle = (low + high) >> 1
        beyond = w.edges[np.uint64(middle)].cumulative <= uniform
        low, high = (middle + 1, high) if beyond else (low, middle)
    return low


@subroutine
def _shortest_edge(w: World, first: Index, end: Index, compared: Index) -> Index:
    """The step with the least count at its resources. Ties are drawn by reservoir sampling."""
    best, fewest, ties = first, 0, 0
    for edge in range(first, end):
        step, present = w.steps[w.edges[edge].target], 0
        for need in range(step.first_need, step.first_need + step.needs):
            present += w.counters[w.stations[w.needs[need].station].counter + compared].value
        if ties == 0 or present < fewest:
            best, fewest, ties = edge, present, 1
        elif present == fewest:
            ties += 1
            best = edge if draw(w, TIES) * ties < 1 else best
    return best


@subroutine
def choose_copy(w: World, index: Index) -> Index:
    """The next copy in turn, or the one with the fewest present in a sample or among all.

    A sample is drawn by a partial Fisher-Yates shuffle, so its first shortest is a random one.
    """
    resource = w.resources[index]
    first, copies = resource.first_station, resource.copies
    if resource.rule == CYCLE:
        resource.turn = (resource.turn + 1) % copies
        return first + resource.turn
    if resource.sample == copies:
        return _shortest_copy(w, first, first + copies)
    best = first
    for k in range(resource.sample):
        one = w.stations[first + k]
        other = w.stations[first + k + int(draw(w, TIES) * (copies - k))]
        one.shuffled, other.shuffled = other.shuffled, one.shuffled
        if k == 0 or w.stations[one.shuffled].present < w.stations[best].present:
            best = one.shuffled
    return best


@part
def _shortest_copy(w: World, first: Index, end: Index) -> Index:
    """Among many copies, an empty one that is met at random is as good as a search of them all."""
    for _ in range(GLANCES if end - first > 2 * GLANCES else 0):
        index = first + int(draw(w, TIES) * (end - first))
        if w.stations[np.uint64(index)].present == 0:
            return index
    fewest, ties = w.stations[first].present, 0
    for index in range(first, end):
        present = w.stations[np.uint64(index)].present
        ties = 1 if present < fewest else ties + (present == fewest)
        fewest = min(fewest, present)
    skipped = int(draw(w, TIES) * ties)
    for index in range(first, end):
        skipped -= w.stations[np.uint64(index)].present == fewest
        if skipped < 0:
            return index
    return first
