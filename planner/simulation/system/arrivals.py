"""Customers who come from outside, or are there at the start."""

import numpy as np

from planner.simulation.system.ahead import draw_ahead
from planner.simulation.system.formulas import set_attributes
from planner.simulation.system.ledger import count, draw, new_customer, push
from planner.simulation.system.timers import set_timer
from planner.simulation.system.world import (
    ARRIVE,
    CREATE,
    IN_SYSTEM,
    MOVE,
    NONE,
    ONE,
    SWITCH,
    Index,
    Row,
    World,
)
from planner.support.compiled import part, subroutine


@subroutine
def _by_schedule(w: World, source: Row) -> float:
    """Inversion: a unit Poisson process, read on the scale of the expected arrivals so far."""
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
    if source.entries:
        is_left = source.entry < source.entries
        source.entry += 1
        _set(
            w,
            index,
            w.listed[source.first_entry + source.entry - 1, 0] if is_left else np.inf,
            ARRIVE,
        )
        return
    gap = draw(w, source.gap_row) / source.speed
    if source.regimes or source.factor_row != NONE:
        source.left = gap
        _use_up(w, index)
    elif source.slices:
        source.cycles += int((source.level + gap) // source.total)
        source.level = (source.level + gap) % source.total
        _set(w, index, _by_schedule(w, source), ARRIVE)
    else:
        _set(w, index, w.core[0].clock + gap, ARRIVE)


@part
def _set(w: World, index: Index, time: float, action: Index) -> None:
    """Unless the arrivals have ended by then."""
    if time <= w.sources[np.uint64(index)].until and time < np.inf:
        set_timer(w, index, time, action, index)
    else:
        w.core[0].open_sources -= 1


@subroutine
def _use_up(w: World, index: Index) -> None:
    """Spend what is left of a unit gap, until it ends or the regime or the period does."""
    source, clock = w.sources[index], w.core[0].clock
    if source.regimes:
        end, room = source.regime_end, source.scale * (source.regime_end - clock)
    else:
        end, room = (
            (source.cycles + 1) * source.period,
            source.scale * (source.total - source.level),
        )
    if source.left >= room:
        source.left -= room
        _set(w, index, end, SWITCH)
    elif source.regimes:
        _set(w, index, clock + source.left / source.scale, ARRIVE)
    else:
        source.level += source.left / source.scale
        _set(w, index, _by_schedule(w, source), ARRIVE)


@subroutine
def switch(w: World, index: Index) -> None:
    """Begin the next regime, or the next period with its own factor."""
    source = w.sources[index]
    if source.regimes:
        source.regime = (source.regime + 1) % source.regimes
        regime = w.slices[source.first_slice + source.regime]
        source.scale, source.regime_end = regime.value, w.core[0].clock + draw(w, regime.row)
    else:
        source.cycles, source.level, source.scale = (
            source.cycles + 1,
            0.0,
            draw(w, source.factor_row),
        )
    _use_up(w, index)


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
    for k in range(w.attributes.shape[1]):
        # The source has already moved on to the entry after this one.
        w.attributes[new, k] = (
            w.listed[source.first_entry + source.entry - 2, k + 1] if source.entries else np.nan
        )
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
    if group.settings:
        set_attributes(w, index, group.first_setting, group.settings)


@part
def count_in_system(w: World, customer: Row, change: Index) -> None:
    count(w, IN_SYSTEM, change)
    count(w, w.groups[np.uint64(customer.group)].counter, change)
