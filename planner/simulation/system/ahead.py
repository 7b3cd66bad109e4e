"""The random numbers that a customer takes on arrival, where designs are paired."""

import math

import numpy as np

from planner.simulation.system.ledger import draw, whole_of
from planner.simulation.system.world import Index, World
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
    stream, index = w.streams[row], whole_of(w, index)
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
