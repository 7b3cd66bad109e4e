"""A customer's way from step to step.

    finish  ends the work, and chooses the next step
    move    passes a decision, merges at a join, leaves, or picks the station of a real step
    enter   takes a place there and gives up the last step's servers; or is blocked
    join    starts, waits or balks

A server that is given up chooses its next customer between `enter` and `join`.
"""

import numpy as np

from planner.simulation.path_sampler import ABANDONED, BALKED, LOST, SERVED
from planner.simulation.system.arrivals import count_in_system, draw_own
from planner.simulation.system.ledger import (
    count,
    free_customer,
    mark,
    new_claim,
    new_customer,
    push,
    report,
)
from planner.simulation.system.lines import dequeue, enqueue, needed_station, waiting_ahead
from planner.simulation.system.outages import mend
from planner.simulation.system.routing import choose_copy, choose_edge
from planner.simulation.system.servers import begin_work, spare, wake, wear
from planner.simulation.system.service import can_start, give_up, start
from planner.simulation.system.sharing import begin_share
from planner.simulation.system.timers import set_timer, timer_of
from planner.simulation.system.times import draw_patience
from planner.simulation.system.world import (
    ABANDON,
    ABANDONMENT_EVENT,
    ADMIT,
    ARRIVAL_EVENT,
    BLOCKED,
    BLOCKED_EVENT,
    CURRENT,
    DONE,
    ENTER,
    EXIT_EVENT,
    FINISH,
    FORK,
    FORKED,
    HELD,
    JOIN,
    LOSE,
    MOVE,
    MOVING,
    NONE,
    ONE,
    PRESENT,
    SHARING,
    UNLIMITED,
    ZERO,
    Index,
    Row,
    World,
)
from planner.support.compiled import part, subroutine


@part
def finish(w: World, index: Index) -> None:
    """The work of a step is done."""
    core, customer = w.core[0], w.customers[np.uint64(index)]
    customer.state = MOVING
    if core.wears:
        wear(w, index, -ONE)
    if customer.follower != NONE:
        push(w, FINISH, customer.follower)
        customer.follower = NONE
    if customer.machine == NONE:
        _go_on(w, index, customer.step)
    else:
        give_up(w, index, SERVED, ONE)
        mend(w, customer.machine)
        free_customer(w, index)


@subroutine
def _go_on(w: World, index: Index, position: Index) -> None:
    """Leave a step by its route. The servers are kept until the customer has a place to go."""
    customer, step = w.customers[np.uint64(index)], w.steps[np.uint64(position)]
    _settle_claims(w, customer, step)
    if step.rule == FORK:
        _fork(w, index, position)
    else:
        customer.target = w.edges[np.uint64(choose_edge(w, index, step))].target
        push(w, MOVE, index)


@part
def _settle_claims(w: World, customer: Row, step: Row) -> None:
    """Say of each claim whether it is held beyond this step."""
    position = customer.claims
    while position != NONE:
        claim = w.claims[np.uint64(position)]
        position = claim.sibling
        if claim.fate == CURRENT:
            claim.fate, claim.wait = HELD if claim.holds else DONE, customer.step_wait
        elif step.releases == NONE:
            claim.fate = DONE
        else:
            for need in range(step.first_release, step.first_release + step.releases):
                if w.stations[w.needs[need].station].resource == w.stations[claim.station].resource:
                    claim.fate = DONE


@part
def _fork(w: World, index: Index, position: Index) -> None:
    customer, step = w.customers[index], w.steps[position]
    _count_as_admitted(w, customer, step.is_entrance)
    customer.state, customer.parts, customer.target = FORKED, step.edges, step.join
    for edge in range(step.first_edge + step.edges - 1, step.first_edge - 1, -1):
        new = new_customer(w, customer.group, w.edges[edge].target)
        branch = w.customers[new]
        branch.parent, branch.join, branch.size = index, step.join, customer.size
        push(w, MOVE, new)
    give_up(w, index, SERVED, ZERO)


@part
def _merge(w: World, index: Index) -> None:
    """A part comes to the join. The last to do so gives the whole its wait."""
    branch = w.customers[index]
    whole = w.customers[branch.parent]
    whole.parts -= 1
    if whole.parts == 0:
        whole.state = MOVING
        whole.wait += branch.wait
        push(w, MOVE, branch.parent)
    give_up(w, index, SERVED, ONE)
    free_customer(w, index)


@part
def move(w: World, index: Index) -> bool:
    """Go to the target. Returns whether it is a real step, to be entered."""
    customer = w.customers[np.uint64(index)]
    if customer.target == NONE:
        _count_as_admitted(w, customer, ZERO)
        mark(w, EXIT_EVENT)
        leave(w, index, SERVED)
        return False
    step = w.steps[np.uint64(customer.target)]
    if customer.parent != NONE and customer.target == customer.join:
        _merge(w, index)
        return False
    if step.is_decision:
        report(w, step.place, customer.group, SERVED, 0.0, w.core[0].clock)
        _go_on(w, index, customer.target)
        return False
    if step.needs:
        resource = w.resources[np.uint64(step.resource)]
        copy = resource.first_station if resource.copies == 1 else choose_copy(w, step.resource)
        customer.station, customer.line = copy, step.line + copy - resource.first_station
    return True


@part
def _full_station(w: World, customer: Row) -> Index:
    """A station of the target that has no room, not counting a place that the customer leaves."""
    step = w.steps[np.uint64(customer.target)]
    for k in range(step.needs):
        index = needed_station(w, step, customer.station, k)
        station = w.stations[np.uint64(index)]
        excess = station.present + w.needs[np.uint64(step.first_need + k)].amount - station.capacity
        position = customer.claims
        while excess > 0 and position != NONE:
            excess -= w.claims[position].station == index
            position = w.claims[position].sibling
        if excess > 0:
            return index
    return NONE


@part
def enter(w: World, index: Index) -> None:
    """Take a place at the target's stations. One who is to be lost takes it for no time."""
    core, customer = w.core[0], w.customers[np.uint64(index)]
    step, full = w.steps[np.uint64(customer.target)], _full_station(w, customer)
    if full != NONE and not (customer.outside or _balks(w, step, customer)):
        _block(w, index, w.stations[full])
        return
    push(w, JOIN if full == NONE else LOSE, index)
    if customer.step != NONE or customer.claims != NONE:
        give_up(w, index, SERVED, ZERO)
    customer.step, customer.has_begun, customer.interrupted = customer.target, 0, 0
    customer.step_entered, customer.step_wait = core.clock, 0.0
    if step.is_entrance:
        customer.entered = core.clock
    for k in range(step.needs):
        new, place = new_claim(w), needed_station(w, step, customer.station, k)
        claim, station = w.claims[np.uint64(new)], w.stations[np.uint64(place)]
        claim.station, claim.owner, claim.fate, claim.entered = place, index, CURRENT, core.clock
        claim.holds = w.needs[np.uint64(step.first_need + k)].holds
        claim.has_server, claim.machine, claim.before, claim.after = 0, NONE, new, new
        claim.sibling, customer.claims = customer.claims, new
        station.present += 1
        count(w, station.counter + PRESENT, ONE)


@part
def _balks(w: World, step: Row, customer: Row) -> bool:
    return bool(
        step.balk_at < UNLIMITED and waiting_ahead(w, step, customer.station) >= step.balk_at
    )


@part
def _block(w: World, index: Index, station: Row) -> None:
    customer = w.customers[index]
    customer.state, customer.since, customer.after = BLOCKED, w.core[0].clock, NONE
    if station.first_blocked == NONE:
        station.first_blocked = index
    else:
        w.customers[station.last_blocked].after = index
    station.last_blocked = index


@part
def admit(w: World, index: Index) -> None:
    """Let in the customer who has been blocked longest, if there is room."""
    station = w.stations[index]
    first = station.first_blocked
    if first == NONE or _full_station(w, w.customers[first]) == index:
        return
    customer = w.customers[first]
    customer.state, station.first_blocked, position = MOVING, customer.after, customer.claims
    while position != NONE:
        claim = w.claims[position]
        w.stations[claim.station].blocked_time += claim.has_server * (
            w.core[0].clock - customer.since
        )
        position = claim.sibling
    if station.first_blocked != NONE:
        push(w, ADMIT, index)
    push(w, ENTER, first)


@part
def join(w: World, index: Index) -> None:
    """Begin the step, or wait for it, or balk."""
    customer = w.customers[np.uint64(index)]
    step = w.steps[np.uint64(customer.step)]
    if step.needs == 0:
        _count_as_admitted(w, customer, step.is_entrance)
        begin_work(w, index)
        return
    station = w.stations[np.uint64(customer.station)]
    shares, batches = station.discipline == SHARING, station.batch_max > 1
    starts = shares or (not batches and can_start(w, w.lines[np.uint64(customer.line)]))
    if not starts and _balks(w, step, customer) and not (batches and _fills_batch(w, station)):
        push(w, LOSE, index)
        return
    _count_as_admitted(w, customer, step.is_entrance)
    if shares:
        begin_share(w, index)
    elif starts:
        start(w, index)
    else:
        enqueue(w, index)
        if step.patience_row != NONE:
            deadline = w.core[0].clock + draw_patience(w, index, step)
            set_timer(w, timer_of(w, index), deadline, ABANDON, index)
        if batches:
            wake(w, customer.station)


@part
def _fills_batch(w: World, station: Row) -> bool:
    """Whether one more customer would be taken at this instant."""
    batches, rest = divmod(station.waiting, station.batch_max)
    return bool(batches < spare(w, station) and rest + 1 >= station.batch_min)


@part
def _count_as_admitted(w: World, customer: Row, is_entrance: Index) -> None:
    if customer.outside | is_entrance:
        mark(w, ARRIVAL_EVENT)
    if customer.outside:
        customer.outside = 0
        count_in_system(w, customer, ONE)


@part
def lose(w: World, index: Index) -> None:
    """A customer finds no room, or balks."""
    customer = w.customers[np.uint64(index)]
    step = w.steps[np.uint64(customer.step)]
    mark(w, BLOCKED_EVENT)
    leave(w, index, LOST if customer.outside | step.is_entrance else BALKED)


@part
def abandon(w: World, index: Index) -> None:
    """A customer's patience runs out."""
    mark(w, ABANDONMENT_EVENT)
    dequeue(w, index)
    leave(w, index, ABANDONED)


@subroutine
def leave(w: World, index: Index, outcome: Index) -> None:
    """Leave the system. In a closed class, go to the first step as from any other."""
    core, customer = w.core[0], w.customers[np.uint64(index)]
    group = w.groups[np.uint64(customer.group)]
    report(w, core.whole_place, customer.group, outcome, customer.wait, customer.entered)
    if group.is_closed:
        customer.target, customer.entered, customer.wait = group.first, core.clock, 0.0
        draw_own(w, index)
        push(w, MOVE, index)
    if group.is_closed and outcome == SERVED:
        position = customer.claims
        while position != NONE:
            w.claims[position].fate, position = DONE, w.claims[position].sibling
        return
    give_up(w, index, LOST if outcome == BALKED else outcome, ONE)
    if not group.is_closed:
        if not customer.outside:
            count_in_system(w, customer, -ONE)
        free_customer(w, index)
