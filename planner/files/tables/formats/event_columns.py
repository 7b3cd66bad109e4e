"""Which columns of a log hold the entity, the event and the time.

The data decide: an event has few values, an entity has several different events, and time does not
go back within an entity. Usual names only choose among the columns that fit.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.errors import InvalidInput
from planner.files.source import OutputReading
from planner.files.tables.cells import is_word, name_key
from planner.files.tables.formats import units
from planner.files.tables.formats.event_names import event_key, role_of
from planner.files.tables.formats.systems import is_seed, labels_of
from planner.files.tables.structure.clocks import is_named_as_clock
from planner.files.tables.table import Table
from planner.support.arrays import Floats, Ints
from planner.support.doors import option
from planner.support.wording import listing

_ENTITY = re.compile(
    r"(entity|customer|cust|client|patient|case|job|order|part|item|agent|person|car|vehicle|call"
    r"|machine|packet|task|ticket)(id|no|number|name)?|id|name|who|case:concept:name"
)
_EVENT = re.compile(r"event(name)?|activity|action|concept:name|lifecycle(:transition)?")
MOST_EVENTS = 200
_TESTED_ROWS = 100_000


class LogColumns(NamedTuple):
    """Their places in the table."""

    entity: int
    event: int
    time: int


def times_of(table: Table, column: int) -> Floats:
    """Numbers in their own unit, or else seconds."""
    units.convert(table, column)
    return table.numbers(column) if table.form(column) == "number" else table.seconds(column)


def find_columns(table: Table, reading: OutputReading, events: set[str]) -> LogColumns | None:
    """None if it is not a log. `events` are the keys of any events that the user has named."""
    head = table.part(slice(_TESTED_ROWS))
    labels = [labels_of(len(head), [column.keys()]) for column in head.columns]
    taken = {table.find(name) for name in (reading.replication_column, *reading.by) if name}
    free = [
        k
        for k, name in enumerate(table.names)
        if k not in taken and labels[k].any() and not is_seed(name)
    ]
    given = table.find(reading.time_column) if reading.time_column else None
    clocks = [k for k in free if is_named_as_clock(head, k)] if given is None else [given]
    free = [k for k in free if k not in clocks]
    if (event := _event(head, [k for k in free if labels[k].max() < MOST_EVENTS], events)) is None:
        return None
    numbers = {k: _numbers(head, k) for k in (*free, *clocks) if k != event}
    apart = (k for k, name in enumerate(table.names) if k in taken or is_seed(name))
    runs = labels_of(len(head), (labels[k] for k in apart))
    spans = {
        k: _event_pairs(labels_of(len(head), (runs, labels[k])), labels[event])
        for k in free
        if k != event and ((own := numbers[k]) is None or not (own % 1).any())
    }
    fitting = [k for k, span in spans.items() if span > 1]
    fitting = [k for k in fitting if _ENTITY.fullmatch(name_key(table.names[k]))] or fitting
    if not fitting:
        return None
    entity = max(fitting, key=spans.__getitem__)
    entities = labels_of(len(head), (runs, labels[entity]))
    # With no name to go by, an entity must seldom have the same event twice.
    is_named = events or any(map(role_of, head.columns[event].factor()[1]))
    if not is_named and labels_of(len(head), (entities, labels[event])).max() + 1 < 0.9 * len(head):
        return None
    if len(clocks) != 1:
        candidates = clocks or [k for k in numbers if k != entity]
        clocks = [k for k in candidates if _rises(numbers[k], entities, runs)] or clocks
    if len(clocks) > 1 and reading.columns:
        raise InvalidInput(
            f"{table.name} has several columns that may hold the time of each event "
            f"({listing(table.names[k] for k in clocks)}). Choose one with {option('time_column')}."
        )
    return LogColumns(entity, event, clocks[0]) if len(clocks) == 1 else None


def _event(head: Table, candidates: list[int], events: set[str]) -> int | None:
    ranks = {}
    for k in candidates:
        names = head.columns[k].factor()[1]
        named = len(events & set(map(event_key, names)))
        if named or (2 * len(names) <= len(head) and all(map(is_word, filter(None, names)))):
            roles = len(set(map(role_of, names)) - {None})
            usual = bool(_EVENT.fullmatch(name_key(head.names[k])))
            ranks[k] = (named, roles > 1, usual, roles, len(names) == 3, -len(names))
    return max(ranks, key=ranks.__getitem__, default=None)


def _numbers(head: Table, column: int) -> Floats | None:
    try:
        return times_of(replace(head, columns=list(head.columns), notes=[]), column)
    except InvalidInput:
        return None


def _event_pairs(entities: Ints, events: Ints) -> int:
    """The pairs of different events within entities; 0 unless half of the rows are in one."""
    kinds = np.bincount(np.unique(entities * MOST_EVENTS + events) // MOST_EVENTS)
    return int(kinds @ (kinds - 1)) // 2 if np.mean(kinds[entities] > 1) >= 0.5 else 0


def _rises(values: Floats | None, entities: Ints, runs: Ints) -> bool:
    """Whether it is like a clock within each entity, and is not a count of the rows."""
    if values is None or np.mean(np.diff(values) == 1) > 0.95:
        return False
    order = np.argsort(entities, kind="stable")
    steps = np.diff(values[order])[np.diff(entities[order]) == 0]
    grows = len(np.unique(values)) * (runs.max() + 1) > entities.max()
    return bool(grows and np.count_nonzero(steps > 0) > 1.5 * np.count_nonzero(steps < 0))
