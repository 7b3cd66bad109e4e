"""Expressions in a customer's attributes and the state, worked out when they are needed."""

import math

from planner.expressions.interpreter import execute
from planner.simulation.system.ahead import draw_for
from planner.simulation.system.ledger import whole_of
from planner.simulation.system.variates import CONSTANT, variate
from planner.simulation.system.world import (
    ARRIVAL_TIME,
    ATTRIBUTE,
    CLOCK,
    COUNT,
    NONE,
    SOJOURN_TIME,
    WAITING,
    Index,
    World,
)
from planner.support.compiled import part, subroutine


@part
def _waited(w: World, index: Index) -> float:
    """So far. A part of a fork adds its wait to that of the whole."""
    total = 0.0
    while index != NONE:
        customer = w.customers[index]
        total += customer.wait + (w.core[0].clock - customer.since) * (customer.state == WAITING)
        index = customer.parent
    return total


@subroutine
def work_out(w: World, index: Index, position: Index) -> float:
    """A formula for a customer. One that is undefined, or a negative time, stops the run."""
    core, formula, whole = w.core[0], w.formulas[position], whole_of(w, index)
    if core.fault != NONE:
        return 0.0
    for row in range(formula.first_load, formula.first_load + formula.loads):
        load, value = w.loads[row], core.clock
        if load.source == ATTRIBUTE:
            value = w.attributes[whole, load.position]
        elif load.source == COUNT:
            value = w.counters[load.position].value
        elif load.source == ARRIVAL_TIME:
            value = w.customers[whole].entered
        elif load.source == SOJOURN_TIME:
            value -= w.customers[whole].entered
        elif load.source != CLOCK:
            value = _waited(w, index)
        w.registers[load.register] = value
    for row in range(formula.first_code, formula.first_code + formula.codes):
        execute(w.code, row, w.registers)
    if formula.row != NONE:
        core.mixed = int(draw_for(w, index, formula.row) * 2.0**53)
    total = 0.0
    for row in range(formula.first_term, formula.first_term + formula.terms):
        term = w.terms[row]
        a, b, c = w.registers[term.a], w.registers[term.b], w.registers[term.c]
        total += a if term.family == CONSTANT else variate(core, term.family, a, b, c)
    if not math.isfinite(total) or (total < 0 and formula.is_time):
        core.fault, core.faulty_value, core.short = position, total, 1
        return 0.0
    return total


@subroutine
def set_attributes(w: World, index: Index, first: Index, count: Index) -> None:
    """In order, so that each may read those before it."""
    for row in range(first, first + count):
        setting = w.settings[row]
        if setting.formula == NONE:
            value = draw_for(w, index, setting.row)
        else:
            value = work_out(w, index, setting.formula)
        w.attributes[whole_of(w, index), setting.attribute] = value
