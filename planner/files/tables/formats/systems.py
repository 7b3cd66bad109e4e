"""Columns that a format says stand for different systems, or for runs of one."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from planner.errors import InvalidInput
from planner.files.source import OutputReading
from planner.files.tables.cells import name_key
from planner.files.tables.column import Column
from planner.files.tables.filters import parse_condition
from planner.files.tables.structure.groups import is_named_as_runs
from planner.files.tables.table import Table
from planner.support.arrays import Floats, Ints
from planner.support.doors import option
from planner.support.wording import listing, shown

_LEAST_RUN_ROWS = 4
"""A heuristic: a clock that goes back more often than this is out of order, not starting again.
Twice as many rows are needed if it also goes back by small steps.
"""
# Heuristics: the share of its mean that a clock loses, and of the rows whose ids come again.
_LEAST_FALL, _LEAST_AGAIN = 0.1, 0.25


def labels_of(count: int, keys: Iterable[NDArray[Any]]) -> Ints:
    """Numbers from 0 for `count` rows, equal just where all the keys are."""
    labels = np.zeros(count, dtype=np.int64)
    for key in keys:
        if (key != key[:1]).any():
            own = np.searchsorted(levels := np.unique(key), key)
            if labels.any():
                own += labels * len(levels)
                own = np.searchsorted(np.unique(own), own)
            labels = own
    return labels


def groups_of(table: Table, names: Iterable[str | None]) -> Ints:
    """The same for the columns with these names."""
    found = (table.columns[table.column(name)] for name in names if name is not None)
    return labels_of(len(table), (column.keys() for column in found))


def varies_within(groups: Ints, keys: NDArray[Any]) -> bool:
    """Whether any group has more than one key."""
    one = np.zeros(int(groups.max()) + 1, dtype=keys.dtype)
    one[groups] = keys
    return bool((one[groups] != keys).any())


def is_among(table: Table, name: str, names: Iterable[str | None]) -> bool:
    """Whether the table has this column, and one of the names stands for it."""
    column = table.find(name)
    return column is not None and column in (table.find(each) for each in names if each)


def conditioned(reading: OutputReading) -> list[str]:
    """The columns that `where` names."""
    return [parse_condition(condition)[0] for condition in reading.where]


def is_seed(name: str) -> bool:
    """Whether a parameter's name says that it only tells replications apart."""
    key = name_key(name)
    return is_named_as_runs(name) or key.endswith(("randomseed", "randseed", "rngseed", "seedset"))


def require_one(table: Table, reading: OutputReading, name: str, each: str) -> None:
    """Refuse to pool rows with different values in this column, unless the user has named it, or
    other columns that settle it.
    """
    column, named = table.find(name), (*reading.by, *reading.pool)
    if column is not None:
        table.designs |= {table.names[column]}
    if column is None or is_among(table, name, (*named, reading.replication_column)):
        return
    if varies_within(groups_of(table, named), table.columns[column].keys()):
        values = sorted(table.columns[column].factor()[1])
        raise InvalidInput(
            f"{table.name} has rows for {name} {listing(values)}, each {each}. Choose one, as in "
            f"{option('where', f'{name}={values[0]}')}, or give {option('by', name)} for an answer "
            f"for each, or {option('pool', name)} if they belong together.",
            "where",
        )


def runs_advice(name: str) -> str:
    """For a column that may number runs as well as systems."""
    return f"if they are replications, give {option('replication_column', name)}"


def with_runs(table: Table, reading: OutputReading, name: str) -> OutputReading:
    """Take this column for the replications', unless the user has said otherwise."""
    column = table.find(name)
    if column is None or reading.replication_column is not None:
        return reading
    if is_among(table, name, (*reading.by, *reading.pool, *reading.columns)):
        return reading
    keys = table.columns[column].keys()
    return reading.replace(replication_column=name) if (keys != keys[0]).any() else reading


def add_runs(table: Table, labels: Ints) -> str:
    """Add a column that numbers the runs, and return its name."""
    name = "run"
    while table.find(name) is not None:
        name += "'"
    table.add(name, Column(labels + 1))
    return name


def stacked_runs(ids: Ints, times: Floats) -> Ints | None:
    """Each row's block, if the clock starts again and the same `ids` come again when it does.

    The rows of a run need only be roughly in order. So a border is looked for only where the clock
    loses over half of what it has counted, and lies there if the ids that follow are not new.
    """
    elapsed = times - times.min()
    falls = elapsed[:-1] - elapsed[1:]
    starts = np.flatnonzero((falls > elapsed[1:]) & (falls > _LEAST_FALL * elapsed.mean())) + 1
    least_rows = _LEAST_RUN_ROWS * (1 + (len(starts) < np.count_nonzero(falls > 0)))
    if not 0 < least_rows * len(starts) < len(ids):
        return None
    last_block, blocks = np.full(ids.max() + 1, -1), np.zeros(len(ids), dtype=np.int64)
    block = first = fell = 0
    for start, end in pairwise([0, *starts.tolist(), len(ids)]):
        # The clock fell at the row `fell`, and has not recovered since.
        fell = fell or start
        again = np.count_nonzero(last_block[ids[start:end]] == block)
        if 2 * again > min(end - start, start - first):
            block, first, start, fell = block + 1, fell, fell, 0
        elif 2 * elapsed[start:end].max() > elapsed[fell - 1]:
            fell = 0
        last_block[ids[start:end]] = blocks[start:end] = block
    comes_again = np.bincount(ids, blocks < last_block[ids]) > 0
    return blocks if block and comes_again[ids].mean() > _LEAST_AGAIN else None


def with_stacked_runs(table: Table, reading: OutputReading, blocks: Ints) -> OutputReading:
    """Read the blocks as replications, unless a column says that they may be scenarios."""
    for name, column in zip(table.names, table.columns, strict=True):
        is_label = name and name not in table.outputs and not is_seed(name)
        if is_label and not varies_within(blocks, column.keys()):
            require_one(table, reading, name, f"with a clock of its own ({runs_advice(name)})")
    line = table.lines[np.argmax(blocks > 0)]
    if reading.replication_column is not None and not reading.pool:
        raise InvalidInput(
            f"the clock and the names in {table.name} start again at {table.line_word} {line}, "
            f"within one value of {shown(reading.replication_column)}. Number the runs apart."
        )
    table.notes.append(
        f"The clock and the names in {table.name} start again (first at {table.line_word} {line}), "
        f"so its {blocks.max() + 1:,} parts were read as replications."
    )
    return reading.replace(replication_column=add_runs(table, blocks))


def sort_rows(table: Table, runs: Ints, times: Floats) -> bool:
    """Put the rows in order of run, and then of time. Returns whether a run's own order changed."""
    if (runs[1:] < runs[:-1]).any():
        order = np.argsort(runs, kind="stable")
        table.keep(order)
        runs, times = runs[order], times[order]
    if not ((times[1:] < times[:-1]) & (runs[1:] == runs[:-1])).any():
        return False
    table.keep(np.lexsort((times, runs)))
    return True
