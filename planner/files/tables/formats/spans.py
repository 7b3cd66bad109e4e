"""The time from one column to another, in a log with a row for each customer."""

from itertools import combinations

import numpy as np

from planner.files.source import OutputReading
from planner.files.tables import durations
from planner.files.tables.column import Column
from planner.files.tables.table import Table
from planner.support.wording import shown

_MOST_OFFERED = 6
_SHORTEST = 1e-4
"""Seconds. Rounding the ends of a shorter span may move it by 1% or more."""


def derive(table: Table, reading: OutputReading) -> None:
    """Add each column that is asked for as "arrived..seen", if both ends are columns."""
    for name in reading.columns:
        ends = [table.find(end) for end in name.split("..")]
        if table.find(name) is None and len(ends) == 2 and None not in ends:
            first, last = map(table.column, name.split(".."))
            if (form := table.form(first)) != table.form(last):
                continue
            start, end = durations.ends_of(table, first, last)
            spans = end - start
            table.add(name, Column(spans, form="number" if form == "number" else "duration"))
            if form == "timestamp" and np.nansum(np.abs(spans)) < _SHORTEST * len(spans):
                table.notes.append(
                    "Timestamps are read to the microsecond, which may be too coarse for "
                    f"{shown(name)}. Give it as a column of numbers or of durations."
                )


def derived_names(table: Table) -> list[str]:
    """Those between columns of timestamps."""
    stamped = [name for k, name in enumerate(table.names) if table.form(k) == "timestamp"]
    return [f"{first}..{last}" for first, last in combinations(stamped[:_MOST_OFFERED], 2)]
