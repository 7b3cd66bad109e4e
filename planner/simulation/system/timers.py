"""The future event list: an indexed binary min-heap, from which any timer can be cancelled.

Entries are ordered by time, then by action, and then by when they were set. Invariant: no entry is
earlier than its parent, and `timers[heap[k].timer].place == k`. Each operation costs O(log size).
"""

import numpy as np

from planner.simulation.system.world import NONE, Index, Row, World
from planner.support.compiled import part

_ACTION_SHIFT = 56


@part
def _earlier(time: float, order: Index, entry: Row) -> bool:
    return bool((time < entry.time) | ((time == entry.time) & (order < entry.order)))


@part
def _put(w: World, place: Index, time: float, order: Index, timer: Index) -> None:
    entry = w.heap[np.uint64(place)]
    entry.time, entry.order, entry.timer = time, order, timer
    w.timers[np.uint64(timer)].place = place


@part
def _sift_up(w: World, place: Index, time: float, order: Index, timer: Index) -> None:
    while place > 0:
        parent = w.heap[np.uint64((place - 1) >> 1)]
        if not _earlier(time, order, parent):
            break
        _put(w, place, parent.time, parent.order, parent.timer)
        place = (place - 1) >> 1
    _put(w, place, time, order, timer)


@part
def set_timer(w: World, timer: Index, time: float, action: Index, subject: Index) -> None:
    """Set a timer that is not running."""
    core, row = w.core[0], w.timers[np.uint64(timer)]
    row.action, row.subject = action, subject
    core.order += 1
    core.timers += 1
    _sift_up(w, core.timers - 1, time, (action << _ACTION_SHIFT) + core.order, timer)


@part
def cancel(w: World, timer: Index) -> float:
    """Stop a timer, and return the time that it had left; a negative one if it was not running.

    The hole sinks along the earlier children to a leaf, and the last entry rises from there.
    """
    core, row = w.core[0], w.timers[np.uint64(timer)]
    place, row.place = row.place, NONE
    if place == NONE:
        return -1.0
    left: float = w.heap[np.uint64(place)].time - core.clock
    core.timers -= 1
    size = core.timers
    if place < size:
        while 2 * place + 2 < size:
            right = w.heap[np.uint64(2 * place + 2)]
            child = (
                2 * place + 1 + _earlier(right.time, right.order, w.heap[np.uint64(2 * place + 1)])
            )
            entry = w.heap[np.uint64(child)]
            _put(w, place, entry.time, entry.order, entry.timer)
            place = child
        if 2 * place + 1 < size:
            entry = w.heap[np.uint64(2 * place + 1)]
            _put(w, place, entry.time, entry.order, entry.timer)
            place = 2 * place + 1
        last = w.heap[np.uint64(size)]
        _sift_up(w, place, last.time, last.order, last.timer)
    return left


@part
def timer_of(w: World, customer: Index) -> Index:
    """A customer's one timer, which is for patience or for work."""
    return w.core[0].first_customer_timer + customer


@part
def is_running(w: World, timer: Index) -> bool:
    return bool(w.timers[np.uint64(timer)].place != NONE)
