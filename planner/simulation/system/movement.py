"""A customer's way from step to step.

    finish  ends the work, and chooses the next step
    move    passes a decision, merges at a join, leaves, or picks the station of a real step
    enter   takes a place there and gives up the last step's servers; or is blocked
    join    starts, waits or balks; one who balks or loses patience leaves, or goes `otherwise`

A server that is given up chooses its next customer between `enter` and `join`.
"""

import numpy as np

from planner.simulation.path_sampler import ABANDONED, BALKED, LOST, SERVED
from planner.simulation.system import waits
from planner.simulation.system.arrivals import count_in_system, draw_own
from planner.simulation.system.formulas import set_attributes
from planner.simulation.system.ledger import (
    free_customer,
    mark,
    new_customer,
    push,
    report,
)
from planner.simulation.system.lines import dequeue, enqueue, needed_station, rank
from planner.simulation.system.outages import mend
from planner.simulation.system.places import balks, full_station, settle_claims, take_places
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
    DONE,
    ENTER,
    EXIT_EVENT,
    FINISH,
    FIRST,
    FORK,
    FORKED,
    JOIN,
    LOSE,
    MOVE,
    MOVING,
    NONE,
    ONE,
    SHARING,
    WAITING,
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


@part
def _go_on(w: World, index: Index, position: Index) -> None:
    """Leave a step by its route. The servers are kept until the customer has a place to go."""
    customer, step = w.customers[np.uint64(index)], w.steps[np.uint64(position)]
    settle_claims(w, customer, step)
    if step.rule == FORK:
        _fork(w, index, position)
    else:
        customer.target = w.edges[np.uint64(choose_edge(w, index, step))].target
        push(w, MOVE, index)


@subroutine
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
    if step.settings:
        set_attributes(w, index, step.first_setting, step.settings)
    if step.is_decision:
        report(w, step.place, index, SERVED, 0.0, w.core[0].clock)
        _go_on(w, index, customer.target)
        return False
    customer.priority = rank(w, index, step)
    if step.needs:
        resource = w.resources[np.uint64(step.resource)]
        copy = resource.first_station if resource.copies == 1 else choose_copy(w, step.resource)
        customer.station, customer.line = copy, step.line + copy - resource.first_station
    return True


@part
def enter(w: World, index: Index) -> None:
    """Take a place at the target's stations. One who is to be lost takes it for no time."""
    customer = w.customers[np.uint64(index)]
    step, full = w.steps[np.uint64(customer.target)], full_station(w, customer)
    if full != NONE and step.diverts:
        _pass_by(w, index)
        return
    if full != NONE and not (customer.outside or balks(w, step, customer)):
        _block(w, index, w.stations[full])
        return
    push(w, JOIN if full == NONE else LOSE, index)
    if customer.step != NONE or customer.claims != NONE:
        give_up(w, index, SERVED, ZERO)
    take_places(w, index)


@subroutine
def _pass_by(w: World, index: Index) -> None:
    """There is no room, so go `otherwise`, and keep the last step's servers until then."""
    core, customer = w.core[0], w.customers[index]
    step = w.steps[customer.target]
    report(w, step.place, index, LOST, 0.0, core.clock)
    for k in range(step.needs):
        station = w.stations[needed_station(w, step, customer.station, k)]
        report(w, station.place, index, LOST, 0.0, core.clock)
    customer.target, customer.carries = step.otherwise, 0
    push(w, MOVE, index)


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
    if first == NONE or full_station(w, w.customers[first]) == index:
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
    if step.gate != NONE or step.rule == FIRST:
        _wait_elsewhere(w, index)
        return
    if step.needs == 0:
        _count_as_admitted(w, customer, step.is_entrance)
        begin_work(w, index)
        return
    station = w.stations[np.uint64(customer.station)]
    shares, batches = station.discipline == SHARING, station.batch_max > 1
    starts = shares or (
        not batches and can_start(w, w.lines[np.uint64(customer.line)], customer.priority)
    )
    if not starts and balks(w, step, customer) and not (batches and _fills_batch(w, station)):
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
            _begin_patience(w, index)
        if batches:
            wake(w, customer.station)


@part
def _begin_patience(w: World, index: Index) -> None:
    """One patience covers the wait for a step's condition and that in its line."""
    customer = w.customers[np.uint64(index)]
    if not customer.has_deadline:
        patience = draw_patience(w, index, w.steps[np.uint64(customer.step)])
        customer.deadline, customer.has_deadline = w.core[0].clock + patience, 1
    set_timer(w, timer_of(w, index), max(customer.deadline, w.core[0].clock), ABANDON, index)


@subroutine
def _wait_elsewhere(w: World, index: Index) -> None:
    """For a condition, or for the first of some steps. If all those are full, take the last."""
    customer = w.customers[index]
    step = w.steps[customer.step]
    if step.gate != NONE:
        waits.come_to_gate(w, index)
    elif not waits.choose_first(w, index):
        if step.diverts:
            push(w, LOSE, index)
        else:
            waits.go_on_to(w, index, customer.target)
        return
    _count_as_admitted(w, customer, ZERO)
    if customer.state == WAITING and step.patience_row != NONE:
        _begin_patience(w, index)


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
    if step.diverts:
        _divert(w, index, LOST)
        return
    mark(w, BLOCKED_EVENT)
    leave(w, index, LOST if customer.outside | step.is_entrance else BALKED)


@part
def abandon(w: World, index: Index) -> None:
    """A customer's patience runs out."""
    step = w.steps[np.uint64(w.customers[np.uint64(index)].step)]
    if step.needs:
        dequeue(w, index)
    else:
        waits.stop_waiting(w, index)
    if step.diverts:
        _divert(w, index, ABANDONED)
        return
    mark(w, ABANDONMENT_EVENT)
    leave(w, index, ABANDONED)


@subroutine
def _divert(w: World, index: Index, outcome: Index) -> None:
    """End the visit to a step unserved, and go `otherwise` with all that is held."""
    customer = w.customers[index]
    customer.target = w.steps[customer.step].otherwise
    push(w, MOVE, index)
    give_up(w, index, outcome, ZERO)


@subroutine
def leave(w: World, index: Index, outcome: Index) -> None:
    """Leave the system. In a closed class, go to the first step as from any other."""
    core, customer = w.core[0], w.customers[np.uint64(index)]
    group = w.groups[np.uint64(customer.group)]
    report(w, core.whole_place, index, outcome, customer.wait, customer.entered)
    core.last_exit = core.clock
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
