"""Replications of which `where` leaves no row, so that those that remain are no fair sample."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from planner.files.source import OutputReading
from planner.files.tables.filters import Cut, parse_condition
from planner.files.tables.formats.systems import is_among, is_seed, labels_of, varies_within
from planner.files.tables.structure.clocks import is_named_as_clock
from planner.files.tables.structure.groups import is_named_as_steps
from planner.files.tables.table import Table
from planner.support.arrays import Ints
from planner.support.wording import shown

_MOST_DESIGNS = 10
"""A heuristic: a column with more values than this within one run counts its steps."""


def note_lost_runs(
    table: Table, reading: OutputReading, cuts: list[Cut], is_row_a_run: bool
) -> None:
    """Warn of each condition that drops whole runs, unless it chooses a design or names runs."""
    for condition, before, kept in cuts:
        name = parse_condition(condition)[0]
        if is_seed(name) or is_among(before, name, (reading.replication_column, *reading.by)):
            continue
        if not (keys := _run_keys(before, reading, is_row_a_run)):
            continue
        # Only the first row of each stretch is labelled, which is far quicker in a long table.
        heads = np.flatnonzero(np.append(True, np.any([k[1:] != k[:-1] for k in keys], axis=0)))
        labels = labels_of(len(heads), (key[heads] for key in keys))
        if not (lost := np.sum(np.bincount(labels, np.logical_or.reduceat(kept, heads)) == 0)):
            continue
        runs = np.repeat(labels, np.diff(heads, append=len(before)))
        if not _is_design(table, reading, before, name, runs):
            table.notes.append(
                f"Left out {lost:,} of the {runs.max() + 1:,} runs, which have no row with "
                f"{shown(condition)}. That may bias the answer: it is only for the runs that have "
                "one, and not for any that ended earlier or went otherwise."
            )


def _run_keys(table: Table, reading: OutputReading, is_row_a_run: bool) -> list[NDArray[Any]]:
    """What tells the runs apart, within each group and between them; nothing if there are none."""
    names = (reading.replication_column, *filter(is_seed, table.names))
    found = (table.find(name) for name in names if name and not is_among(table, name, reading.pool))
    if (column := next((k for k in found if k is not None), None)) is not None:
        own = table.columns[column].keys()
    elif table.restarts:
        own = np.searchsorted(table.restarts, table.lines)
    elif is_row_a_run:
        own = np.arange(len(table))
    else:
        return []
    return [own, *(table.columns[table.column(name)].keys() for name in reading.by)]


def _is_design(table: Table, reading: OutputReading, before: Table, name: str, runs: Ints) -> bool:
    """Whether the column was set before the runs, as far as its format or its layout shows."""
    column = before.column(name)
    levels, values = before.columns[column].factor()
    is_fixed = not varies_within(runs, levels)
    if is_fixed and is_among(before, name, table.designs):
        return True
    is_clock = is_named_as_steps(name) or is_named_as_clock(before, column)
    if is_clock or is_among(before, name, reading.columns):
        return False
    in_blocks = 1 + np.count_nonzero(np.diff(levels)) == len(values)
    if not is_fixed:
        # Designs that share their runs' names lie one under another.
        return bool(in_blocks and len(values) <= _MOST_DESIGNS)
    of_runs = np.zeros(runs.max() + 1, dtype=np.int64)
    of_runs[runs] = levels
    counts = np.bincount(of_runs)
    turns = np.diff(np.flatnonzero(np.diff(of_runs, prepend=-1, append=-1)))
    return bool(counts.min() > 1 and (in_blocks or np.ptp(counts) == np.ptp(turns) == 0))
