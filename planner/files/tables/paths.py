"""Choosing and pooling the rows of a path, where a row's weight depends on the row after it.

A column may name whose path a row belongs to, as a resource does. Then each value holds until the
next row of the same name. Or it may label stretches of one path, as a shift does. Then each value
holds until the very next row, and choosing rows must cut the other stretches out of the time.
"""

import numpy as np

from planner.errors import InvalidInput
from planner.files.source import OutputReading
from planner.files.tables.column import Column
from planner.files.tables.filters import Cut, keep_where, parse_condition
from planner.files.tables.formats.levels import average_paths
from planner.files.tables.formats.systems import groups_of
from planner.files.tables.structure.groups import TESTED_ROWS, names_paths
from planner.files.tables.structure.survey import Survey, others_of
from planner.files.tables.table import Table
from planner.support.doors import option
from planner.support.wording import shown

HOLDS_FOR = "(holds for)"
"""The column of each row's duration, once stretches have been cut out of a path."""


def choose_rows(table: Table, reading: OutputReading) -> list[Cut]:
    """Apply `where`."""
    clock = table.find(reading.time_column) if reading.time_column else None
    values, pooled = (set(map(table.find, names)) for names in (reading.columns, reading.pool))
    cutting, cuts = [], []
    for condition in reading.where:
        name, _, value = parse_condition(condition)
        column = table.column(name)
        if clock is not None and column != clock and value:
            if column in values | pooled:
                cutting.append(condition)
                continue
            _note_doubt(table, reading, name)
        cuts.append(keep_where(table, condition))
    if clock is not None:
        _prepare_groups(table, reading, clock, bool(cutting))
    return cuts + [keep_where(table, condition) for condition in cutting]


def _prepare_groups(table: Table, reading: OutputReading, clock: int, is_cut: bool) -> None:
    pooled = set(map(table.find, reading.pool))
    apart = [name for name in reading.by if table.find(name) not in pooled]
    for name in apart:
        _note_doubt(table, reading, name)
    if is_cut or len(apart) < len(reading.by):
        _add_durations(table, clock, [*apart, reading.replication_column])


def _add_durations(table: Table, clock: int, apart: list[str | None]) -> None:
    times, paths = table.times(clock), groups_of(table, apart)
    order = np.argsort(paths, kind="stable")
    steps = np.diff(times[order]) * (np.diff(paths[order]) == 0)
    if (steps < 0).any():
        row = int(order[np.argmax(steps < 0) + 1])
        raise InvalidInput(f"{table.place(clock)(row)} goes back. Sort the rows by time.")
    durations = np.zeros(len(table))
    durations[order[:-1]] = steps
    table.add(HOLDS_FOR, Column(durations))
    table.outputs |= {HOLDS_FOR}
    table.notes.append(
        "Only the stretches of the path that were chosen count: they were joined end to end, and "
        "lengths are in that time."
    )


def pool_paths(table: Table, reading: OutputReading, values: list[str]) -> None:
    """Average the levels of the separate paths that the user has pooled."""
    if reading.time_column and table.find(reading.time_column) is not None:
        named = reading.replace(columns=values)
        for name in reading.pool:
            if HOLDS_FOR not in table.names and _names_paths(table, named, name):
                average_paths(table, named, name)


def _note_doubt(table: Table, reading: OutputReading, name: str) -> None:
    if not table.outputs and _names_paths(table, reading, name) is False:
        table.notes.append(
            f"The rows for each value of {shown(name)} were read as a path of their own, so a "
            "value holds across any other rows. That suits separate resources. If the column only "
            f"labels stretches of one path, as a shift does, give "
            f"{option('pool', name)} as well."
        )


def _names_paths(table: Table, reading: OutputReading, name: str) -> bool | None:
    """Whether each value of a column has a path of its own; None if that makes no difference."""
    assert reading.time_column is not None
    top, column = table.part(slice(TESTED_ROWS)), table.column(name)
    clock = table.column(reading.time_column)
    apart = [other for other in (*reading.by, reading.replication_column) if other != name]
    runs = groups_of(top, apart)
    order = np.argsort(runs, kind="stable")
    taken = {column, clock, *(table.find(other) for other in apart if other)}
    free = [k for k in range(len(table.names)) if k not in taken and table.names[k]]
    found = others_of(top, set(range(len(table.names))) - {column}, order)
    try:
        values = top.numbers(table.column(reading.columns[0]) if reading.columns else free[0])
        times = top.times(clock)
    except (InvalidInput, IndexError):
        return None
    starts = np.flatnonzero(np.diff(runs[order], prepend=-1))
    survey = Survey(top, values[order], times[order], starts, order, found)
    with np.errstate(all="ignore"):
        return names_paths(survey, found[0]) if found else None
