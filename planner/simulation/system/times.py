"""How long a step takes, how long a customer will wait for it, and where those numbers are from."""

import math

import numpy as np

from planner.simulation.system.ledger import draw
from planner.simulation.system.world import NONE, Index, Row, World
from planner.support.compiled import part, subroutine


@subroutine
def draw_ahead(w: World, index: Index) -> None:
    """With common random numbers, a customer takes its numbers for every step as it arrives."""
    group = w.groups[w.customers[index].group]
    for slot in range(group.slots):
        w.ahead[index, slot] = draw(w, w.slot_rows[group.first_slot + slot])


@subroutine
def _taken_ahead(w: World, index: Index, row: Index) -> float:
    """The first that is left. A part of a fork uses those of the whole."""
    while w.customers[index].parent != NONE:
        index = w.customers[index].parent
    stream = w.streams[row]
    for slot in range(stream.first_slot, stream.first_slot + stream.slots):
        value: float = w.ahead[index, slot]
        if not math.isnan(value):
            w.ahead[index, slot] = math.nan
            return value
    return draw(w, row)


@part
def draw_for(w: World, index: Index, row: Index) -> float:
    """A customer's number for one of a step's inputs."""
    if w.streams[np.uint64(row)].slots:
        return _taken_ahead(w, index, row)
    return draw(w, row)


@part
def draw_work(w: World, index: Index) -> float:
    """The time of a customer's step."""
    customer = w.customers[np.uint64(index)]
    if customer.machine != NONE:
        return draw(w, w.machines[customer.machine].down_row)
    step, work = w.steps[np.uint64(customer.step)], 0.0
    if step.time_row != NONE:
        work = draw_for(w, index, step.time_row)
    if step.size_row != NONE:
        work += customer.size * draw_for(w, index, step.size_row)
    return work


@part
def draw_patience(w: World, index: Index, step: Row) -> float:
    """At a step that has a patience."""
    return draw_for(w, index, step.patience_row)
