"""Servers and the work done on them: who has which, and when it runs."""

import numpy as np

from planner.simulation.system.ledger import count, push
from planner.simulation.system.timers import cancel, is_running, set_timer, timer_of
from planner.simulation.system.times import draw_work
from planner.simulation.system.world import (
    BUSY,
    FAIL,
    FINISH,
    NONE,
    ONE,
    SERVE,
    START_BATCH,
    WORKING,
    Index,
    Row,
    World,
)
from planner.support.compiled import part, subroutine


@part
def spare(w: World, station: Row) -> Index:
    """The servers who could start now. It is negative while some work past their shift."""
    if station.machines == 0:
        return station.on_duty - station.busy
    found = 0
    for index in range(station.first_machine, station.first_machine + station.on_duty):
        machine = w.machines[np.uint64(index)]
        found += machine.is_up & (machine.claim == NONE)
    return found


@part
def wake(w: World, index: Index) -> None:
    """Let a station look at its lines. A batch is formed once all of this instant have come."""
    station = w.stations[np.uint64(index)]
    if station.waiting == 0:
        return
    if station.batch_max == 1:
        push(w, SERVE, index)
    elif not is_running(w, station.timer):
        set_timer(w, station.timer, w.core[0].clock, START_BATCH, index)


@part
def take_server(w: World, index: Index) -> None:
    """Give a claim a server: of those that can break down, the first that is idle and up."""
    claim = w.claims[np.uint64(index)]
    station = w.stations[np.uint64(claim.station)]
    claim.has_server = 1
    station.busy += 1
    count(w, station.counter + BUSY, ONE)
    if station.machines:
        machine = station.first_machine
        while w.machines[machine].claim != NONE or not w.machines[machine].is_up:
            machine += 1
        claim.machine, w.machines[machine].claim = machine, index
    if station.preemptive:
        claim.before, claim.after, station.first_claim = NONE, station.first_claim, index
        if claim.after != NONE:
            w.claims[claim.after].before = index


@part
def free_server(w: World, claim: Row) -> None:
    """Take a claim's server back."""
    station, is_up = w.stations[np.uint64(claim.station)], ONE
    claim.has_server = 0
    station.busy -= 1
    if claim.machine != NONE:
        machine = w.machines[claim.machine]
        machine.claim, claim.machine, is_up = NONE, NONE, machine.is_up
        w.customers[claim.owner].stops -= 1 - is_up
    count(w, station.counter + BUSY, -is_up)
    if station.preemptive:
        if claim.before == NONE:
            station.first_claim = claim.after
        else:
            w.claims[claim.before].after = claim.after
        if claim.after != NONE:
            w.claims[claim.after].before = claim.before
    wake(w, claim.station)


@part
def begin_work(w: World, index: Index) -> None:
    """Start or resume a step, unless a server that the customer has is broken."""
    core, customer = w.core[0], w.customers[np.uint64(index)]
    customer.state = WORKING
    if not customer.has_begun:
        customer.work, customer.has_begun = draw_work(w, index), 1
    if customer.stops == 0:
        set_timer(w, timer_of(w, index), core.clock + customer.work, FINISH, index)
        if core.wears:
            wear(w, index, ONE)


@part
def pause_work(w: World, index: Index) -> None:
    """Stop a step that is running, and keep what is left of it."""
    if is_running(w, timer_of(w, index)):
        w.customers[index].work = cancel(w, timer_of(w, index))
        if w.core[0].wears:
            wear(w, index, -ONE)


@subroutine
def wear(w: World, index: Index, direction: Index) -> None:
    """Start or stop the clocks of a customer's machines that fail only while they work."""
    position = w.customers[index].claims
    while position != NONE:
        claim = w.claims[position]
        position = claim.sibling
        if claim.machine == NONE or not w.machines[claim.machine].busy_only:
            continue
        machine = w.machines[claim.machine]
        if direction > 0:
            set_timer(w, machine.timer, w.core[0].clock + machine.life, FAIL, claim.machine)
        elif is_running(w, machine.timer):
            machine.life = cancel(w, machine.timer)
