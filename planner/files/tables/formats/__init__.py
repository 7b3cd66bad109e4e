"""What is particular to one simulator's files.

A format may step in at several points, in this order: it may read the whole file, find its table or
its header among the rows of a grid, complete a table before `where` chooses rows, and then put it
into the form that an analysis needs.
"""

from planner.files.source import OutputReading, Source
from planner.files.tables import durations
from planner.files.tables.cell_grid import CellGrid
from planner.files.tables.formats import (
    ciw,
    event_logs,
    jaamsim,
    netlogo,
    omnetpp,
    simmer,
    spans,
    units,
    xvg,
)
from planner.files.tables.table import Table


def table_of_source(source: Source, head: bytes, reading: OutputReading) -> Table | None:
    """The table of a file that is not plain delimited text, as its first bytes `head` show."""
    # The signs of a format are in ASCII, which this leaves of any Unicode encoding.
    text = head.replace(b"\0", b"").replace(b"\r", b"\n").decode("ascii", errors="ignore")
    return omnetpp.table_of_source(source, text, reading)


def has_own_layout(grid: CellGrid) -> bool:
    """Whether the first rows of a long file show that `table_of_grid` needs all of them."""
    is_jaamsim = jaamsim.log_header(grid) is not None or jaamsim.is_report(grid)
    if is_jaamsim or netlogo.is_spreadsheet(grid):
        return True
    return jaamsim.run_header(grid) is not None and jaamsim.run_table(grid.copy()) is not None


def table_of_grid(grid: CellGrid, reading: OutputReading) -> Table | None:
    """The table of a file that is more than a header over rows."""
    if (table := omnetpp.table_of_grid(grid, reading)) is not None:
        return table
    jaamsim.refuse_report(grid)
    readers = (jaamsim.log_table, jaamsim.run_table, netlogo.spreadsheet_table)
    return next((table for read in readers if (table := read(grid)) is not None), None)


def put_header_first(grid: CellGrid, reading: OutputReading) -> bool:
    """Make the first row the header, if a format says what it is. Returns whether one did."""
    return (
        xvg.put_header_first(grid, reading)
        or netlogo.put_header_first(grid)
        or simmer.put_header_first(grid)
    )


def complete(table: Table, reading: OutputReading) -> None:
    """Make the changes that `where` should see."""
    jaamsim.skip_summaries(table)
    netlogo.unquote(table)
    units.convert_used(table, reading)
    simmer.derive(table, reading)
    spans.derive(table, reading)
    durations.round_off(table, reading)
    ciw.mark_trials(table)


def prepare(table: Table, reading: OutputReading) -> OutputReading:
    """Change a table, after `where`, as its format requires. Returns how to read it from there."""
    if isinstance(table, omnetpp.ResultTable):
        return omnetpp.prepare(table, reading)
    reading = jaamsim.prepare(table, reading)
    formats = (ciw.prepare, netlogo.prepare, simmer.prepare, event_logs.prepare)
    return next(filter(None, (each(table, reading) for each in formats)), reading)


def derived_names(table: Table) -> list[str]:
    """What can be asked for beside the table's own columns, but for the times of an event log."""
    return [*ciw.derived_names(table), *simmer.derived_names(table), *spans.derived_names(table)]
