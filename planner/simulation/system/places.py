"""A customer's places at stations: whether there is room, taking them, and keeping them."""

import numpy as np

from planner.simulation.system.ledger import count, new_claim
from planner.simulation.system.lines import needed_station, waiting_ahead
from planner.simulation.system.world import (
    CURRENT,
    DONE,
    HELD,
    NONE,
    ONE,
    PRESENT,
    UNLIMITED,
    Index,
    Row,
    World,
)
from planner.support.compiled import part, subroutine


@part
def settle_claims(w: World, customer: Row, step: Row) -> None:
    """Say of each claim whether it is held beyond this step."""
    position = customer.claims
    while position != NONE:
        claim = w.claims[np.uint64(position)]
        position = claim.sibling
        if claim.fate == CURRENT:
            claim.fate, claim.wait = HELD if claim.holds else DONE, customer.step_wait
        elif step.releases == NONE:
            claim.fate = DONE
    if step.releases > 0:
        _release(w, customer, step)


@subroutine
def _release(w: World, customer: Row, step: Row) -> None:
    """A step cannot use what is held, so it releases none of its own claims."""
    for row in range(step.first_release, step.first_release + step.releases):
        need, position = w.needs[row], customer.claims
        left = need.amount or UNLIMITED
        while position != NONE and left:
            claim = w.claims[position]
            position = claim.sibling
            if (
                claim.fate == HELD
                and w.stations[need.station].resource == w.stations[claim.station].resource
            ):
                claim.fate, left = DONE, left - 1


@part
def full_station(w: World, customer: Row) -> Index:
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
def balks(w: World, step: Row, customer: Row) -> bool:
    return bool(
        step.balk_at < UNLIMITED
        and waiting_ahead(w, step, customer.station, customer.priority) >= step.balk_at
    )


@part
def take_places(w: World, index: Index) -> None:
    """Begin a visit to the target, with a claim at each of its stations."""
    core, customer = w.core[0], w.customers[np.uint64(index)]
    step = w.steps[np.uint64(customer.target)]
    customer.step, customer.has_begun, customer.interrupted = customer.target, 0, 0
    if not customer.carries:
        customer.step_entered, customer.step_wait, customer.has_deadline = core.clock, 0.0, 0
    customer.carries = 0
    step.visits += 1
    if step.is_entrance:
        customer.entered = core.clock
    for k in range(step.needs):
        new, place = new_claim(w), needed_station(w, step, customer.station, k)
        claim, station = w.claims[np.uint64(new)], w.stations[np.uint64(place)]
        claim.station, claim.owner, claim.fate, claim.entered = (
            place,
            index,
            CURRENT,
            customer.step_entered,
        )
        claim.holds = w.needs[np.uint64(step.first_need + k)].holds
        claim.has_server, claim.machine, claim.before, claim.after = 0, NONE, new, new
        claim.sibling, customer.claims = customer.claims, new
        station.present += 1
        count(w, station.counter + PRESENT, ONE)
