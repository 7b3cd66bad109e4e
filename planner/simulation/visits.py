"""A measure's value for each of the visits that it is about."""

import math

import numpy as np

from planner.errors import InvalidInput
from planner.expressions import evaluate
from planner.models.base import LAST_EXIT
from planner.simulation.path_sampler import ABANDONED, BALKED, LOST, SERVED, Chunk
from planner.study.customers import TIMES
from planner.study.rewards import CustomerReward, CustomerSum, Selection
from planner.support.arrays import Floats, Ints
from planner.support.wording import number

_ROUNDINGS = 16
"""A time that is a difference of clock readings may be off by so many of the clock's last digit."""


def selected(chunk: Chunk, who: Selection) -> Ints:
    """The rows of the visits that count."""
    visits = chunk.visits
    assert visits is not None
    chosen = _among(visits.place, who.places)
    if who.groups is not None:
        chosen &= _among(visits.group, who.groups)
    if who.among != "arrived":
        chosen &= visits.outcome == SERVED if who.among == "served" else visits.outcome != LOST
    rows = np.flatnonzero(chosen)
    return (
        rows
        if who.where is None
        else rows[values_of(CustomerSum(who.where, who), chunk, rows) != 0]
    )


def _among(column: Ints, wanted: frozenset[int]) -> np.ndarray:
    return column == min(wanted) if len(wanted) == 1 else np.isin(column, list(wanted))


def values_of(total: CustomerReward, chunk: Chunk, rows: Ints) -> Floats:
    """The value of each of these visits."""
    value, visits, columns = total.value, chunk.visits, {}
    assert visits is not None
    if value.op == "number":
        return np.full(len(rows), value.value)
    for name in value.names:
        if name in ("abandoned", "lost"):
            outcomes = visits.outcome[rows]
            columns[name] = 1.0 * (outcomes >= BALKED if name == "lost" else outcomes == ABANDONED)
        elif name not in (*TIMES, LAST_EXIT):
            assert chunk.own is not None
            columns[name] = chunk.own[name][rows]
        else:
            times = (visits.wait if name == "waiting_time" else visits.sojourn)[rows]
            plain = value.op == "name" and isinstance(total, CustomerSum)
            columns[name] = times if plain else _without_rounding(times, visits.clock)
    values = np.broadcast_to(evaluate(value, columns), len(rows))
    if not np.isfinite(values.sum()):
        row = int(np.argmin(np.isfinite(values)))
        facts = " and ".join(f"{name} {number(c[row])}" for name, c in sorted(columns.items()))
        raise InvalidInput(
            f"{value!r} is {values[row]} for a customer with {facts}, but it must be a finite "
            "number. Guard a division by 0 or the log of 0 with if-else.",
            "measure",
        )
    return values


def _without_rounding(times: Floats, clock: float) -> Floats:
    """A stay of exactly 5 must meet "sojourn_time <= 5", whatever the clock's rounding.

    So a time that is within that rounding of a short decimal number is taken to be that number.
    """
    slack = _ROUNDINGS * math.ulp(max(clock, 1e-200))
    short = np.round(times, -math.ceil(math.log10(10 * slack)))
    return np.where(np.abs(short - times) <= slack, short, times)
