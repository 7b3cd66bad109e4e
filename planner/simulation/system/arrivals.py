"""Customers who come from outside, or are there at the start."""

import numpy as np

from planner.simulation.system.ledger import count, draw, new_customer, push
from planner.simulation.system.timers import set_timer
from planner.simulation.system.times import draw_ahead
from planner.simulation.system.world import (
    ARRIVE,
    CREATE,
    IN_SYSTEM,
    MOVE,
    NONE,
    ONE,
    Index,
    Row,
    World,
)
from planner.support.compiled import part


@part
def _next_by_schedule(w: World, source: Row) -> float:
    """Inversion: a unit Poisson process, read on the scale of the expected arrivals so far."""
    level = source.level + draw(w, source.gap_row)
    source.cycles += int(level // source.total)
    source.level = level % source.total
    low, high = source.first_slice, source.first_slice + source.slices - 1
    while low < high:
        middle = (low + high + 1) >> 1
        begun = w.slices[middle].cumulative <= source.level
        low, high = (middle, high) if begun else (low, middle - 1)
    part = w.slices[low]
    within = part.start + (source.level - part.cumulative) / part.value
    return float(max(source.cycles * source.period + within, w.core[0].clock))


@part
def expect(w: World, index: Index) -> None:
    """Set the timer of a source's next arrival."""
    source = w.sources[np.uint64(index)]
    if source.slices:
        time = _next_by_schedule(w, source)
    else:
        time = w.core[0].clock + draw(w, source.gap_row)
    set_timer(w, index, time, ARRIVE, index)


@part
def arrive(w: World, index: Index) -> None:
    """A customer comes, or a group of them."""
    source = w.sources[np.uint64(index)]
    expect(w, index)
    source.pending = 1 if source.batch_row == NONE else int(draw(w, source.batch_row))


@part
def create(w: World, index: Index) -> None:
    """Send the next of a source's pending customers on its way, before the one after it."""
    source = w.sources[np.uint64(index)]
    if source.pending == 0:
        return
    source.pending -= 1
    if source.pending:
        push(w, CREATE, index)
    new = new_customer(w, source.group, source.step)
    customer = w.customers[np.uint64(new)]
    customer.outside = source.from_outside
    draw_own(w, new)
    if not customer.outside:
        count_in_system(w, customer, ONE)
    push(w, MOVE, new)


@part
def draw_own(w: World, index: Index) -> None:
    """What a customer brings with it."""
    customer = w.customers[np.uint64(index)]
    group = w.groups[np.uint64(customer.group)]
    if group.size_row != NONE:
        customer.size = draw(w, group.size_row)
    if group.slots:
        draw_ahead(w, index)


@part
def count_in_system(w: World, customer: Row, change: Index) -> None:
    count(w, IN_SYSTEM, change)
    count(w, w.groups[np.uint64(customer.group)].counter, change)
