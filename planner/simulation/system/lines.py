"""Waiting lines: doubly linked lists of customers, the next to be served at the head.

Those who were interrupted stand first, whatever the discipline.
"""

import numpy as np

from planner.simulation.system.formulas import work_out
from planner.simulation.system.ledger import count, draw
from planner.simulation.system.world import (
    IN_QUEUE,
    LIFO,
    MOVING,
    NONE,
    ONE,
    QUEUED,
    RANDOM,
    TIES,
    WAITING,
    Index,
    Row,
    World,
)
from planner.support.compiled import part, subroutine


@part
def needed_station(w: World, step: Row, first: Index, k: Index) -> Index:
    """The station of a step's k-th need. The first may be any copy, and so is given."""
    return first if k == 0 else w.needs[np.uint64(step.first_need + k)].station


@part
def _count_waiting(w: World, customer: Row, change: Index) -> None:
    step = w.steps[np.uint64(customer.step)]
    w.lines[np.uint64(customer.line)].count += change
    for k in range(step.needs):
        station = w.stations[np.uint64(needed_station(w, step, customer.station, k))]
        station.waiting += change
        count(w, station.counter + QUEUED, change)
    if customer.group != NONE:
        count(w, IN_QUEUE, change)


@part
def rank(w: World, index: Index, step: Row) -> float:
    """A customer's priority at a step."""
    return float(step.priority) if step.ranking == NONE else work_out(w, index, step.ranking)


@part
def _passes(line: Row, customer: Row, other: Row) -> bool:
    if customer.priority != other.priority:
        return bool(customer.priority < other.priority)
    return bool(customer.interrupted or (line.discipline == LIFO and not other.interrupted))


@subroutine
def _behind(w: World, line: Row, customer: Row) -> Index:
    """Whom a customer follows in a ranked line. The search costs the way from the nearer end."""
    front, back = line.head, line.tail
    while back != NONE and _passes(line, customer, w.customers[back]):
        if _passes(line, customer, w.customers[front]):
            return w.customers[front].before
        front, back = w.customers[front].after, w.customers[back].before
    return back


@part
def enqueue(w: World, index: Index) -> None:
    """Put a customer in its line."""
    customer = w.customers[np.uint64(index)]
    line = w.lines[np.uint64(customer.line)]
    before, after = line.tail, NONE
    if line.is_ranked:
        before = _behind(w, line, customer)
        after = line.head if before == NONE else w.customers[before].after
    elif customer.interrupted:
        before, after = NONE, line.head
    elif line.discipline == LIFO:
        before, after = NONE, line.head
        while after != NONE and w.customers[after].interrupted:
            before, after = after, w.customers[after].after
    customer.before, customer.after = before, after
    if before == NONE:
        line.head, line.priority = index, customer.priority
    else:
        w.customers[np.uint64(before)].after = index
    if after == NONE:
        line.tail = index
    else:
        w.customers[np.uint64(after)].before = index
    customer.state, customer.since = WAITING, w.core[0].clock
    _count_waiting(w, customer, ONE)


@part
def dequeue(w: World, index: Index) -> None:
    """Take a customer out of its line, and add up its wait."""
    customer = w.customers[np.uint64(index)]
    line = w.lines[np.uint64(customer.line)]
    if customer.before == NONE:
        line.head = customer.after
        if line.is_ranked and line.head != NONE:
            line.priority = w.customers[line.head].priority
    else:
        w.customers[np.uint64(customer.before)].after = customer.after
    if customer.after == NONE:
        line.tail = customer.before
    else:
        w.customers[np.uint64(customer.after)].before = customer.before
    waited = w.core[0].clock - customer.since
    customer.wait += waited
    customer.step_wait += waited
    customer.state = MOVING
    _count_waiting(w, customer, -ONE)


@part
def next_in(w: World, line: Row) -> Index:
    """Whom a line gives up next. Drawing one at random costs O(length)."""
    index = line.head
    if line.discipline == RANDOM and not w.customers[index].interrupted:
        for _ in range(int(draw(w, TIES) * line.count)):
            index = w.customers[index].after
    return index


@part
def goes_before(w: World, line: Row, other: Row) -> bool:
    """Whether a line's head comes before another's: by priority, and then by the discipline.

    Under the random discipline, neither of two equals does.
    """
    if line.priority != other.priority:
        return bool(line.priority < other.priority)
    one, two = w.customers[line.head], w.customers[other.head]
    if one.interrupted != two.interrupted:
        return bool(one.interrupted)
    discipline = line.discipline
    if discipline == LIFO:
        return bool(one.step_entered > two.step_entered)
    return bool(discipline != RANDOM and one.step_entered < two.step_entered)


@part
def waiting_ahead(w: World, step: Row, first: Index, priority: float) -> Index:
    """The most who wait at any of a step's stations with this priority or a higher one."""
    most = 0
    for k in range(step.needs):
        station, ahead = w.stations[needed_station(w, step, first, k)], 0
        for position in range(station.first_line, station.first_line + station.lines):
            line = w.lines[w.station_lines[position]]
            ahead += line.count * (line.priority <= priority and not line.is_ranked)
            index = line.head if line.is_ranked else NONE
            while index != NONE and w.customers[index].priority <= priority:
                ahead, index = ahead + 1, w.customers[index].after
        most = max(most, ahead)
    return most
