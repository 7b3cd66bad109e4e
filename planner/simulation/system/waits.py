"""Waits that are not in one resource's line: for a condition, or for the first of some steps.

One who waits for several steps has a proxy in the line of each. A proxy has no class, so it counts
only at its resources. When one is called, all are withdrawn and the customer takes its place.
"""

from planner.expressions.crossings import NEVER
from planner.simulation.path_sampler import SERVED
from planner.simulation.system.formulas import work_out
from planner.simulation.system.ledger import count, free_customer, new_customer, push
from planner.simulation.system.lines import dequeue, enqueue, rank
from planner.simulation.system.places import balks, full_station, settle_claims, take_places
from planner.simulation.system.service import can_start, give_up
from planner.simulation.system.timers import cancel, set_timer, timer_of
from planner.simulation.system.world import (
    FINISH,
    IN_QUEUE,
    MOVE,
    MOVING,
    NONE,
    ONE,
    WAITING,
    WAKE,
    Index,
    World,
)
from planner.support.compiled import part, subroutine

_NUDGE = 1 + 1e-15
"""A condition is tested again no sooner than this multiple of the clock, so that time moves on."""


@subroutine
def come_to_gate(w: World, index: Index) -> None:
    """Pass, or join those who wait for the step's condition."""
    customer = w.customers[index]
    step = w.steps[customer.step]
    if w.lines[step.line].count == 0 and work_out(w, index, w.gates[step.gate].condition):
        customer.carries = step.is_prelude
        push(w, FINISH, index)
        return
    customer.line = step.line
    enqueue(w, index)
    w.core[0].gated += 1


@subroutine
def open_gates(w: World) -> None:
    """Of the first at each gate whose condition holds, let the one pass who has waited longest."""
    core, chosen = w.core[0], NONE
    for position in range(len(w.gates)):
        gate = w.gates[position]
        head = w.lines[gate.line].head
        cancel(w, gate.timer)
        if head == NONE:
            continue
        if work_out(w, head, gate.condition):
            if chosen == NONE or w.customers[head].since < w.customers[chosen].since:
                chosen = head
        elif gate.change != NONE:
            rest = work_out(w, head, gate.change)
            if rest < NEVER:
                time = max(core.clock + rest, core.clock * _NUDGE + 1 / NEVER)
                set_timer(w, gate.timer, time, WAKE, position)
    core.untested = chosen != NONE
    if chosen != NONE:
        cancel(w, timer_of(w, chosen))
        w.gates[w.steps[w.customers[chosen].step].gate].wakings = 0
        stop_waiting(w, chosen)
        w.customers[chosen].carries = w.steps[w.customers[chosen].step].is_prelude
        push(w, FINISH, chosen)


@part
def _aim(w: World, index: Index, owner: Index, target: Index) -> None:
    customer, step = w.customers[index], w.steps[target]
    customer.target, customer.line = target, step.line
    customer.station = w.resources[step.resource].first_station
    customer.priority = rank(w, owner, step)


@subroutine
def go_on_to(w: World, index: Index, target: Index) -> None:
    """From the choice to one of its steps, with the wait so far."""
    customer = w.customers[index]
    settle_claims(w, customer, w.steps[customer.step])
    customer.target, customer.carries = target, 1
    push(w, MOVE, index)


@subroutine
def choose_first(w: World, index: Index) -> bool:
    """Go to the first step that can start, or else wait for all that have room.

    Returns False, with the last step as the target, if none has.
    """
    core, customer = w.core[0], w.customers[index]
    step = w.steps[customer.step]
    for edge in range(step.first_edge, step.first_edge + step.edges):
        _aim(w, index, index, w.edges[edge].target)
        if full_station(w, customer) == NONE and can_start(
            w, w.lines[customer.line], customer.priority
        ):
            go_on_to(w, index, customer.target)
            return True
    customer.proxy = NONE
    for edge in range(step.first_edge, step.first_edge + step.edges):
        new = new_customer(w, NONE, NONE)
        proxy = w.customers[new]
        _aim(w, new, index, w.edges[edge].target)
        if full_station(w, proxy) != NONE or balks(w, w.steps[proxy.target], proxy):
            free_customer(w, new)
            continue
        take_places(w, new)
        enqueue(w, new)
        proxy.stands_for, proxy.proxy, customer.proxy = index, customer.proxy, new
    if customer.proxy == NONE:
        return False
    customer.state, customer.since = WAITING, core.clock
    count(w, IN_QUEUE, ONE)
    return True


@subroutine
def take_over(w: World, proxy: Index) -> None:
    """A proxy is called."""
    index, target = w.customers[proxy].stands_for, w.customers[proxy].step
    cancel(w, timer_of(w, index))
    stop_waiting(w, index)
    go_on_to(w, index, target)


@subroutine
def stop_waiting(w: World, index: Index) -> None:
    """At a gate, or for the first of some steps."""
    core, customer = w.core[0], w.customers[index]
    if w.steps[customer.step].gate != NONE:
        dequeue(w, index)
        core.gated -= 1
        return
    while customer.proxy != NONE:
        proxy, customer.proxy = customer.proxy, w.customers[customer.proxy].proxy
        dequeue(w, proxy)
        give_up(w, proxy, SERVED, ONE)
        free_customer(w, proxy)
    customer.state = MOVING
    customer.wait += core.clock - customer.since
    customer.step_wait += core.clock - customer.since
    count(w, IN_QUEUE, -ONE)
