"""How long a step takes, and how long a customer will wait for it."""

import numpy as np

from planner.simulation.system.ledger import draw
from planner.simulation.system.world import NONE, Row, World
from planner.support.compiled import part


@part
def draw_work(w: World, customer: Row) -> float:
    """The time of a customer's step."""
    step, work = w.steps[np.uint64(customer.step)], 0.0
    if step.time_row != NONE:
        work = draw(w, step.time_row)
    if step.size_row != NONE:
        work += customer.size * draw(w, step.size_row)
    return work


@part
def draw_patience(w: World, customer: Row) -> float:
    """At a step that has a patience."""
    return draw(w, w.steps[np.uint64(customer.step)].patience_row)
