"""Who is served next, who is interrupted, and the giving up of claims.

Invariant: once the agenda is empty, no line's head could start. A customer takes all the servers of
a step at once, and one who cannot is passed by those who can.
"""

import numpy as np

from planner.simulation.path_sampler import SERVED
from planner.simulation.system.ledger import count, draw, free_claim, push, report
from planner.simulation.system.lines import dequeue, enqueue, goes_before, needed_station, next_in
from planner.simulation.system.servers import (
    begin_work,
    free_server,
    pause_work,
    spare,
    take_server,
)
from planner.simulation.system.timers import cancel, is_running, timer_of
from planner.simulation.system.world import (
    ADMIT,
    CARRIED,
    CURRENT,
    HELD,
    NONE,
    ONE,
    PRESENT,
    RANDOM,
    SERVE,
    TAKE_OVER,
    TIES,
    WORKING,
    Index,
    Row,
    World,
)
from planner.support.compiled import part, subroutine


@subroutine
def _victim(w: World, index: Index, priority: float) -> Index:
    """Of those at work on a step that uses this station, the lowest and latest to begin."""
    found, position = NONE, w.stations[index].first_claim
    while position != NONE:
        claim = w.claims[position]
        owner, position = w.customers[claim.owner], claim.after
        running = claim.fate == CURRENT and owner.state == WORKING and owner.stops == 0
        if running and owner.priority > priority:
            found, priority = claim.owner, owner.priority
    return found


@part
def can_start(w: World, line: Row, priority: float) -> bool:
    """Whether each station of a line has a spare server, or one that this priority may take."""
    step = w.steps[np.uint64(line.step)]
    for k in range(step.needs):
        index = needed_station(w, step, line.station, k)
        station = w.stations[np.uint64(index)]
        if spare(w, station) < w.needs[np.uint64(step.first_need + k)].amount and not (
            station.preemptive and _victim(w, index, priority) != NONE
        ):
            return False
    return True


@subroutine
def _interrupt(w: World, index: Index) -> None:
    """Send a customer back to the head of its line, without the servers of its step."""
    pause_work(w, index)
    w.customers[index].interrupted = 1
    enqueue(w, index)
    position = w.customers[index].claims
    while position != NONE:
        claim = w.claims[position]
        if claim.fate == CURRENT:
            free_server(w, claim)
        position = claim.sibling


@part
def start(w: World, index: Index) -> None:
    """Give a customer the servers of its step, and begin the work."""
    customer = w.customers[np.uint64(index)]
    position = customer.claims
    while position != NONE and w.claims[np.uint64(position)].fate == CURRENT:
        claim = w.claims[np.uint64(position)]
        station = w.stations[np.uint64(claim.station)]
        if station.preemptive and spare(w, station) <= 0:
            victim = _victim(w, claim.station, customer.priority)
            if victim != NONE:
                _interrupt(w, victim)
        take_server(w, position)
        position = claim.sibling
    begin_work(w, index)


@part
def _first_line(w: World, station: Row) -> Index:
    """The first of a station's lines that can start. Random equals are weighed by their lengths."""
    best, equals = NONE, 0
    for position in range(station.first_line, station.first_line + station.lines):
        index = w.station_lines[np.uint64(position)]
        line = w.lines[np.uint64(index)]
        if best != NONE and line.priority > w.lines[best].priority and not station.is_ranked:
            break
        if line.count == 0 or not (station.batch_room or can_start(w, line, line.priority)):
            continue
        equals += line.count
        if best == NONE or goes_before(w, line, w.lines[best]):
            best = index
        elif station.discipline == RANDOM and not goes_before(w, w.lines[best], line):
            best = index if draw(w, TIES) * equals < line.count else best
    return best


@subroutine
def _without_rivals(w: World, best: Index) -> Index:
    """A line that needs several stations gives way to any that comes before it at one of them."""
    k = 0
    while k < w.steps[w.lines[best].step].needs:
        line = w.lines[best]
        rival = _first_line(w, w.stations[needed_station(w, w.steps[line.step], line.station, k)])
        k += 1
        if goes_before(w, w.lines[rival], line):
            best, k = rival, 0
    return best


@part
def serve(w: World, index: Index) -> None:
    """Start one customer who waits at a station, or add one to the batch that is being formed."""
    station = w.stations[np.uint64(index)]
    if station.waiting < station.batch_min and not station.batch_room:
        return
    best = _first_line(w, station)
    if best == NONE:
        return
    if w.steps[np.uint64(w.lines[np.uint64(best)].step)].needs > 1:
        best = _without_rivals(w, best)
    chosen = next_in(w, w.lines[np.uint64(best)])
    if w.customers[np.uint64(chosen)].stands_for != NONE:
        push(w, SERVE, index)
        push(w, TAKE_OVER, chosen)
        return
    if is_running(w, timer_of(w, chosen)):
        cancel(w, timer_of(w, chosen))
    dequeue(w, chosen)
    if station.batch_room:
        _follow(w, station.last_taken, chosen)
        station.batch_room -= 1
    else:
        start(w, chosen)
        station.batch_room = min(station.batch_max - 1, station.waiting)
    station.last_taken = chosen
    if station.waiting and (station.batch_room or station.preemptive or spare(w, station) > 0):
        push(w, SERVE, index)


@part
def _follow(w: World, ahead: Index, index: Index) -> None:
    """Add to a batch. Its customers finish in a chain, and its claims form a ring."""
    first, own = w.customers[ahead].claims, w.customers[index].claims
    w.customers[ahead].follower, w.customers[index].state = index, CARRIED
    claim, previous = w.claims[own], w.claims[first]
    claim.before, claim.after = first, previous.after
    w.claims[previous.after].before = own
    previous.after = own


@part
def _leave_batch(w: World, claim: Row) -> None:
    """The server stays with the rest of the batch."""
    heir = w.claims[claim.after]
    heir.before, w.claims[claim.before].after = claim.before, claim.after
    if not claim.has_server:
        return
    heir.has_server, heir.machine = 1, claim.machine
    if claim.machine != NONE:
        machine = w.machines[claim.machine]
        machine.claim = claim.after
        w.customers[heir.owner].stops += 1 - machine.is_up
        w.customers[claim.owner].stops -= 1 - machine.is_up


@subroutine
def give_up(w: World, index: Index, outcome: Index, everything: Index) -> None:
    """End a customer's visit to its last step, and to each station that it does not hold."""
    customer = w.customers[np.uint64(index)]
    if customer.step != NONE:
        place = w.steps[np.uint64(customer.step)].place
        report(w, place, index, outcome, customer.step_wait, customer.step_entered)
    position, customer.claims, customer.step = customer.claims, NONE, NONE
    while position != NONE:
        own, claim = position, w.claims[np.uint64(position)]
        position = claim.sibling
        if claim.fate == HELD and not everything:
            claim.sibling, customer.claims = customer.claims, own
            continue
        station, current = w.stations[np.uint64(claim.station)], claim.fate == CURRENT
        wait = customer.step_wait if current else claim.wait
        report(w, station.place, index, outcome if current else SERVED, wait, claim.entered)
        station.present -= 1
        count(w, station.counter + PRESENT, -ONE)
        if station.first_blocked != NONE:
            push(w, ADMIT, claim.station)
        if station.batch_max > 1 and claim.after != own:
            _leave_batch(w, claim)
        elif claim.has_server:
            free_server(w, claim)
        free_claim(w, own)
