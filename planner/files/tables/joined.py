"""Several files of output as one table, with a column that names each row's file."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planner.errors import InvalidInput
from planner.files.source import OutputReading
from planner.files.tables.column import Column
from planner.files.tables.formats.systems import groups_of, is_among
from planner.files.tables.structure.groups import is_named_as_runs
from planner.files.tables.table import FILE, Table
from planner.support.doors import option
from planner.support.wording import listing, shown

MAX_FILES = 10_000


def joined(tables: Sequence[Table], reading: OutputReading) -> tuple[Table, OutputReading]:
    """Each file is a replication, unless the user or a column says what the runs are."""
    first, names = tables[0], [table.name for table in tables]
    if len(set(names)) < len(names):
        raise InvalidInput(f"{max(names, key=names.count)} is given twice. Give each file once.")
    for table in tables:
        if table.names != first.names or table.decimal != first.decimal:
            raise InvalidInput(
                f"{table.name} has the columns {listing(table.names)}, and {first.name} has "
                f"{listing(first.names)}. Files that are read together must be written alike."
            )
        if table.restarts or table.find(FILE) is not None:
            cause = "its header repeats" if table.restarts else f"it has a column {shown(FILE)}"
            raise InvalidInput(f"{table.name} cannot be read with other files, since {cause}.")
    owner = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    columns = [Column.joined(parts) for parts in zip(*(t.columns for t in tables), strict=True)]
    whole = replace(
        first,
        name=f"{first.name} and the other files",
        names=[*first.names, FILE],
        columns=[*columns, Column.of_cells(names).take(owner)],
        lines=np.concatenate([table.lines for table in tables]),
        notes=[note for table in tables for note in table.notes],
        is_joined=True,
    )
    has_runs = any(is_named_as_runs(n) and groups_of(whole, [n]).any() for n in first.names)
    if has_runs or reading.replication_column or is_among(whole, FILE, reading.by + reading.pool):
        return whole, reading
    whole.notes.append(
        f"The {len(tables):,} files were read as replications of one system. Give "
        f"{option('replication_column', FILE)} to confirm that, or {option('by', FILE)} if they "
        "are different designs."
    )
    return whole, reading.replace(replication_column=FILE)
