"""The names that can be analysed in a file of output, for a user to choose from."""

from dataclasses import replace

import numpy as np

from planner.errors import InvalidInput
from planner.files.outputs import table_of_output
from planner.files.source import OutputReading, Source
from planner.files.tables import formats
from planner.files.tables.formats import event_logs
from planner.files.tables.formats.omnetpp import ResultTable
from planner.files.tables.table import ColumnNeeded, Table


def list_columns(source: Source, reading: OutputReading) -> dict[str, list[str]]:
    """The `columns` that can be analysed, derived times first, and the `labels` that hold words.

    For OMNeT++, its vectors and scalars. Both are empty if the file has nothing to choose.
    """
    plain = OutputReading(encoding=reading.encoding, decimal=reading.decimal, sheet=reading.sheet)
    try:
        table = table_of_output(source, plain)
    except ColumnNeeded as choice:
        return {"columns": choice.names, "labels": []}
    if table is None:
        return {"columns": [], "labels": []}
    if isinstance(table, ResultTable):
        return {"columns": table.names[-1:], "labels": []}
    formats.complete(table, plain)
    own = [name for k, name in enumerate(table.names) if name and _has_numbers(table, k)]
    derived = formats.derived_names(table)
    try:
        event_logs.prepare(table, plain)
    except ColumnNeeded as choice:
        derived += choice.names
    labels = [name for name in table.names if name and name not in (*own, *derived)]
    return {"columns": list(dict.fromkeys([*derived, *own])), "labels": labels}


def _has_numbers(table: Table, index: int) -> bool:
    """Whether any cell of a sample is one. The analysis itself names the cells that are not."""
    alone = replace(table, names=[table.names[index]], columns=[table.columns[index]])
    for row in {alone.cell(row, 0): row for row in alone.sample_rows()}.values():
        try:
            alone.part(np.array([row])).times(0)
        except InvalidInput:
            continue
        return True
    return False
