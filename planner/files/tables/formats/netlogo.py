"""NetLogo's BehaviorSpace output."""

import re
from dataclasses import replace

import numpy as np

from planner.errors import InvalidInput
from planner.files.compression import require_room
from planner.files.source import OutputReading
from planner.files.tables.cell_grid import CellGrid, Row, extent
from planner.files.tables.cells import name_key
from planner.files.tables.formats import systems
from planner.files.tables.named_columns import table_of_rows
from planner.files.tables.structure.clocks import NO_TIMES
from planner.files.tables.table import Table
from planner.support.doors import option

# R rewrites [run number] as X.run.number.
_RUN = re.compile(r"\[runnumber]|x\.run\.number\.")
_STEP = re.compile(r"\[step]|x\.step\.")
_DATA = ("[all run data]", "[final value]", "[final values]", "[initial & final values]")
_PREAMBLE_ROWS, _SEARCHED_ROWS = 6, 20


def _find(pattern: re.Pattern[str], names: Row | list[str]) -> int | None:
    return next((k for k, name in enumerate(names) if pattern.fullmatch(name_key(name))), None)


def _header(grid: CellGrid) -> int | None:
    for index, row in enumerate(grid.rows[:_SEARCHED_ROWS]):
        if _find(_RUN, row[:2]) is not None or _find(_STEP, row[:1000]) is not None:
            return index
    return None


def _drop_preamble(grid: CellGrid, header: int) -> None:
    if header <= _PREAMBLE_ROWS and grid.rows[0][0].startswith("BehaviorSpace"):
        grid.keep(range(header, len(grid.rows)))
    else:
        grid.skip(range(header), "above the header")


def is_spreadsheet(grid: CellGrid) -> bool:
    """Whether it is the output with the runs side by side."""
    row = () if (header := _header(grid)) is None else grid.rows[header]
    return len(row) > 1 and _find(_RUN, row[:1]) == 0 and row[1].strip().isdecimal()


def put_header_first(grid: CellGrid) -> bool:
    """Take off the lines above a table's header. Returns whether it is such a table."""
    if (header := _header(grid)) is None or _find(_STEP, grid.rows[header]) is None:
        return False
    if grid.rows[header][0] == "[reporter]":
        raise InvalidInput(
            f"{grid.name} is BehaviorSpace's lists output, which has a list in each row. Give the "
            "table output, with a reporter that is one number, such as the mean of the list."
        )
    _drop_preamble(grid, header)
    return True


def spreadsheet_table(grid: CellGrid) -> Table | None:
    """The spreadsheet output, laid out as the table output is."""
    if not is_spreadsheet(grid):
        return None
    _drop_preamble(grid, _header(grid) or 0)
    width, titles = extent(grid.rows[0]), [row[0].strip() for row in grid.rows]
    require_room(grid.name, 8 * width * len(titles))
    rows = [row + ("",) * (width - len(row)) for row in grid.rows]
    data = next((k for k, title in enumerate(titles) if title in _DATA), None)
    starts = [k for k in range(1, width) if rows[0][k] != rows[0][k - 1]]
    size = (width - 1) // len(starts)
    if data is None or len({rows[data][k : k + size] for k in starts}) > 1:
        raise InvalidInput(
            f"{grid.name} is BehaviorSpace's spreadsheet output, but it has no measurements in a "
            "known layout. Give the table output."
        )
    end = next(k for k, title in enumerate(titles) if k and title.startswith("["))
    measures = [name.strip() for name in rows[data][1 : 1 + size]]
    has_step = measures[0] in ("step", "[step]")
    body = range(data + 1, len(rows))
    found, lines = [], []
    for start in starts:
        settings = tuple(row[start] for row in rows[:end])
        own = [k for k in body if any(rows[k][start : start + size])]
        for k in own if titles[data] == _DATA[0] else own[-1:]:
            step = () if has_step else (str(k - data - 1),)
            found.append(settings + step + rows[k][start : start + size])
            lines.append(grid.lines[k])
    grid.rows, grid.lines = found, lines
    return table_of_rows(grid, [*titles[:end], "[step]", *measures[has_step:]])


def _layout(table: Table) -> tuple[int | None, int] | None:
    """The columns of the run and of the step, between which the parameters lie."""
    run, step = _find(_RUN, table.names), _find(_STEP, table.names)
    is_stats = any(name.startswith("(mean) ") for name in table.names)
    return (run, step) if step is not None and (run is not None or is_stats) else None


def unquote(table: Table) -> None:
    """NetLogo writes a text's own quotation marks into the cell."""
    if _layout(table):
        for k, column in enumerate(table.columns):
            table.columns[k] = replace(column, texts=np.strings.strip(column.texts, '"'))


def prepare(table: Table, reading: OutputReading) -> OutputReading | None:
    """Keep parameter values apart, and take runs for replications. None for another format."""
    if (layout := _layout(table)) is None:
        return None
    run, step = layout
    for name in table.names[0 if run is None else run + 1 : step]:
        if name and not systems.is_seed(name):
            systems.require_one(table, reading, name, "a different system")
    if run is not None:
        reading = systems.with_runs(table, reading, table.names[run])
    measures = table.names[step + 1 :]
    if not reading.columns and len(measures) == 1:
        reading = reading.replace(columns=measures)
    # Runs made in parallel are written as they go, so their rows are mixed.
    apart = table.names[:step] if run is None else [table.names[run]]
    systems.sort_rows(table, systems.groups_of(table, filter(None, apart)), table.numbers(step))
    runs = systems.groups_of(table, filter(None, apart))
    gaps = np.diff(table.numbers(step))[runs[1:] == runs[:-1]]
    if len(gaps) and np.mean(gaps == 0) > 0.25:
        raise InvalidInput(
            f"{table.name} has several rows for the same run and step, as when experiments are "
            "joined. Give one experiment at a time, or number the runs apart."
        )
    # A column that never changes within a run of many steps may be a parameter that was moved.
    results = (
        name
        for name, column in zip(measures, table.columns[step + 1 :], strict=True)
        if not len(gaps) or systems.varies_within(runs, column.keys())
    )
    table.outputs = frozenset([*table.names[run or 0 : step + 1], *results])
    if name_key(reading.time_column or "") in ("step", "time") and (
        table.find(reading.time_column or "") is None
    ):
        return reading.replace(time_column=table.names[step])
    if reading.time_column is None and len(gaps) and np.mean(gaps != np.median(gaps)) > 0.1:
        table.notes.append(
            "The steps are unevenly spaced, but every row counts equally. For an average over "
            f"time, give {option('time_column', table.names[step])}."
        )
    return reading.replace(time_column=reading.time_column or NO_TIMES)
