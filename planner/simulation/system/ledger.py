"""The kernel's bookkeeping. Whatever uses up room sets `short` while a margin is still left."""

import numpy as np

from planner.simulation.system.world import (
    FREE,
    MOVING,
    NONE,
    OTHER_EVENT,
    UNWATCHED,
    Index,
    World,
)
from planner.support.compiled import part, subroutine


@part
def push(w: World, action: Index, subject: Index) -> None:
    """Put an action on the agenda. The last one put there is done first."""
    core = w.core[0]
    task = w.agenda[np.uint64(core.pending)]
    task.action, task.subject = action, subject
    core.pending += 1


@part
def draw(w: World, row: Index) -> float:
    """The next random number of a row."""
    core, stream = w.core[0], w.streams[np.uint64(row)]
    value: float = w.draws[np.uint64(stream.next)]
    stream.next += 1
    core.short |= stream.next + core.margin > stream.end
    return value


@part
def count(w: World, index: Index, change: Index) -> None:
    """Change a counter, and log that if it is a variable of the path."""
    core, counter = w.core[0], w.counters[np.uint64(index)]
    counter.value += change
    counter.moment += change * core.clock
    if counter.variable != NONE:
        at = np.uint64(core.changes)
        w.trace.changed[at], w.trace.values[at] = counter.variable, counter.value
        core.changes += 1


@part
def log_step(w: World, duration: float, event: Index) -> None:
    """Add a step to the path: a time in the present state, and then an event."""
    core, trace = w.core[0], w.trace
    at = np.uint64(core.steps)
    trace.durations[at], trace.events[at], trace.logged[at] = duration, event, core.changes
    core.steps += 1


@part
def mark(w: World, event: Index) -> None:
    """Give the event under way its name. Further names at one instant get steps of no length."""
    core = w.core[0]
    if w.trace.events[np.uint64(core.steps - 1)] == OTHER_EVENT:
        w.trace.events[np.uint64(core.steps - 1)] = event
    else:
        log_step(w, 0.0, event)


@part
def report(
    w: World, place: Index, index: Index, outcome: Index, wait: float, entered: float
) -> None:
    """Record a visit that ends now, if its place is watched. Repairs have no class."""
    group = w.customers[np.uint64(index)].group
    if place == UNWATCHED or group == NONE:
        return
    core = w.core[0]
    row = w.reports[np.uint64(core.reports)]
    row.step, row.place, row.group, row.outcome = core.steps - 1, place, group, outcome
    row.wait, row.sojourn = wait, core.clock - entered
    if core.reports_own:
        _report_own(w, whole_of(w, index))
    core.reports += 1


@subroutine
def _report_own(w: World, index: Index) -> None:
    row = w.core[0].reports
    w.reported[row, 0] = w.customers[index].entered
    for k in range(w.attributes.shape[1]):
        w.reported[row, k + 1] = w.attributes[index, k]


@part
def whole_of(w: World, index: Index) -> Index:
    """The customer itself, or the one of which it is a part."""
    while w.customers[index].parent != NONE:
        index = w.customers[index].parent
    return index


@part
def new_customer(w: World, group: Index, target: Index) -> Index:
    """A customer from the free list, on the way to a step."""
    core = w.core[0]
    index = core.free_customer
    customer = w.customers[np.uint64(index)]
    core.free_customer = customer.after
    core.free_customers -= 1
    core.short |= core.free_customers < core.margin
    customer.state, customer.group, customer.target = MOVING, group, target
    customer.step = customer.claims = customer.parent = customer.follower = customer.machine = NONE
    customer.stands_for = NONE
    customer.stops = customer.outside = customer.carries = 0
    customer.entered, customer.wait, customer.size = core.clock, 0.0, 0.0
    return index


@part
def free_customer(w: World, index: Index) -> None:
    core, customer = w.core[0], w.customers[np.uint64(index)]
    customer.state, customer.after, core.free_customer = FREE, core.free_customer, index
    core.free_customers += 1


@part
def new_claim(w: World) -> Index:
    core = w.core[0]
    index = core.free_claim
    core.free_claim = w.claims[np.uint64(index)].sibling
    core.free_claims -= 1
    core.short |= core.free_claims < core.margin
    return index


@part
def free_claim(w: World, index: Index) -> None:
    core, claim = w.core[0], w.claims[np.uint64(index)]
    claim.owner, claim.sibling, core.free_claim = NONE, core.free_claim, index
    core.free_claims += 1
