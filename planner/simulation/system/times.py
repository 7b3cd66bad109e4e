"""How long a step takes, and how long a customer will wait for it."""

import numpy as np

from planner.simulation.system.ahead import draw_for
from planner.simulation.system.formulas import work_out
from planner.simulation.system.ledger import draw
from planner.simulation.system.world import NONE, Index, Row, World
from planner.support.compiled import part


@part
def draw_work(w: World, index: Index) -> float:
    """The time of a customer's step."""
    customer = w.customers[np.uint64(index)]
    if customer.machine != NONE:
        return draw(w, w.machines[customer.machine].down_row)
    step, work = w.steps[np.uint64(customer.step)], 0.0
    if step.time_formula != NONE:
        work = work_out(w, index, step.time_formula)
    elif step.time_row != NONE:
        work = draw_for(w, index, step.time_row)
    if step.size_row != NONE:
        work += customer.size * draw_for(w, index, step.size_row)
    return work


@part
def draw_patience(w: World, index: Index, step: Row) -> float:
    """At a step that has a patience."""
    if step.patience_formula != NONE:
        return work_out(w, index, step.patience_formula)
    return draw_for(w, index, step.patience_row)
