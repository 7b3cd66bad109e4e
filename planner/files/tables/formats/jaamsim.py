"""JaamSim's logs and run tables."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from planner.errors import InvalidInput
from planner.files.source import OutputReading
from planner.files.tables.cell_grid import CellGrid, extent
from planner.files.tables.cells import is_missing, is_word, name_key, to_number
from planner.files.tables.column import Column
from planner.files.tables.formats.systems import add_runs, groups_of, require_one, with_runs
from planner.files.tables.named_columns import table_of_rows, to_table
from planner.files.tables.table import Table

_RUN = re.compile(r"#+ (?:SCENARIO (\S+) - REPLICATION|RUN) (\S+) #+")
_CLOCK = "this.simtime/"
_OUTPUT = re.compile(r"\[[^][]+]\.[A-Za-z]")
_LABELS = ("Scenario", "Replication")
_SUMMARY = "as the summary of a scenario"
_REPORTED = (("Simulation", "SoftwareName"), ("Simulation", "RunDuration"))
_SEARCHED_ROWS = 10


def log_header(grid: CellGrid) -> int | None:
    """The first row that names a log's clock."""
    return next((k for k, row in enumerate(grid.rows) if row[0][:13].lower() == _CLOCK), None)


def log_table(grid: CellGrid) -> Table | None:
    """A log, with a column `scenario` if its run headers name any; else None."""
    if (header := log_header(grid)) is None:
        return None
    scenario, scenarios, kept = None, {}, []
    for index, row in enumerate(grid.rows):
        if run := _RUN.fullmatch(row[0].strip()):
            scenario = run[1]
        elif index >= header:
            kept.append(index)
            scenarios[grid.lines[index]] = scenario or ""
    grid.keep(kept)
    table = to_table(grid, 0)
    if scenario and table.find("scenario") is None:
        table.add("scenario", Column.of_cells(map(scenarios.__getitem__, table.lines.tolist())))
    return table


def is_report(grid: CellGrid) -> bool:
    """Whether its rows are each an entity, an output, a value and a unit, from top to bottom."""
    if not any(row[:2] in _REPORTED for row in grid.rows[:_SEARCHED_ROWS]):
        return False
    rows = [row for row in grid.sample() if extent(row) > 1]
    # A log begins with such rows too.
    is_listed = all(extent(row) <= 4 and all(map(is_word, row[:2])) for row in rows)
    return is_listed and log_header(grid) is None


def refuse_report(grid: CellGrid) -> None:
    """Say what to give instead of a report."""
    if is_report(grid):
        raise InvalidInput(
            f"{grid.name} is JaamSim's output report, which is not a table of runs. List the "
            "outputs in the Simulation's RunOutputList, and give the .dat file that it then writes."
        )


def run_header(grid: CellGrid) -> int | None:
    """The header of a run table, which names outputs as [Entity].Output."""
    for index, row in enumerate(grid.rows[:_SEARCHED_ROWS]):
        if row[:2] == _LABELS or any(_OUTPUT.search(cell) for cell in row):
            halved = not all(map(str.strip, row[: extent(row)])) or any(
                extent(below) == extent(row) + 1 for below in grid.rows[index + 1 :]
            )
            is_own = any(map(_OUTPUT.search, row)) or any(
                below[1:2] == ("",) for below in grid.rows[index + 1 :]
            )
            return index if is_own and (halved or not _is_labelled(row)) else None
    return None


def _is_labelled(names: Sequence[str]) -> bool:
    return [name_key(name) for name in names[:2]] == ["scenario", "replication"]


def run_table(grid: CellGrid) -> Table | None:
    """A run table without its unnamed columns of half-widths; None if it needs no such care."""
    if (header := run_header(grid)) is None:
        return None
    top, rows = grid.rows[header], grid.rows[header + 1 :]
    named = [k for k, cell in enumerate(top) if cell.strip()]
    halves = {k + 1 for k in named} - set(named)
    if not rows or any(len(row) <= named[-1] or extent(row) > named[-1] + 2 for row in rows):
        return None
    has_halves = [any(k < len(row) and row[k].strip() for k in halves) for row in rows]
    # In a run table only a summary has half-widths, and it ends its scenario.
    if _is_labelled(top):
        if any(own and row[1].strip() for own, row in zip(has_halves, rows, strict=True)):
            return None
    elif all(has_halves) and grid.delimiter != ",":
        raise InvalidInput(
            f"{grid.name} holds only each scenario's means and half-widths. Set PrintReplications "
            "to TRUE in JaamSim, to get a row for each replication."
        )
    summaries = [] if _is_labelled(top) else _unlabelled_summaries(grid, header, has_halves)
    if not (summaries or _is_labelled(top)):
        return None
    grid.skip(range(header), "above the header")
    grid.keep([k for k, row in enumerate(grid.rows) if row != top])
    grid.rows = [tuple(row[k] for k in named) for row in grid.rows]
    table = table_of_rows(grid, [" ".join(top[k].split()) for k in named])
    if summaries:
        scenarios = np.searchsorted(summaries, table.lines)
        numbers = np.arange(len(table)) - np.searchsorted(scenarios, scenarios)
        if table.find("scenario") is None and table.find("replication") is None:
            table.names = [*_LABELS, *table.names]
            table.columns = [Column(scenarios + 1), Column(numbers + 1), *table.columns]
        table.skip(np.flatnonzero(np.isin(table.lines, summaries)), _SUMMARY)
    return table


def _unlabelled_summaries(grid: CellGrid, header: int, has_halves: list[bool]) -> list[int]:
    """The lines that end a block of rows and have half-widths, or else the block's means."""
    rows, lines = grid.rows[header + 1 :], grid.lines[header + 1 :]
    if any(has_halves):
        apart = not any(one and other for one, other in pairwise([True, *has_halves]))
        return [line for line, own in zip(lines, has_halves, strict=True) if own and apart]
    ends = [k for k in range(1, len(rows)) if lines[k] > lines[k - 1] + 1] + [len(rows)]
    last, varies = extent(grid.rows[header]) - 1, False
    for start, end in pairwise([0, *ends]):
        cells = [to_number(row[last], grid.decimal or ".") for row in rows[start:end]]
        values = [value for value in cells if value is not None]
        if len(values) < max(len(cells), 3):
            return []
        if not math.isclose(sum(values[:-1]) / (len(values) - 1), values[-1], rel_tol=1e-9):
            return []
        varies |= len(set(values)) > 1
    return [lines[end - 1] for end in ends if varies]


def _is_run_table(table: Table) -> bool:
    return name_key(table.names[0]) == "scenario" and any(map(_OUTPUT.search, table.names))


def skip_summaries(table: Table) -> None:
    """A scenario's summary is the row with no replication."""
    if not _is_labelled(table.names):
        return
    levels, names = table.columns[1].factor()
    blank = np.array(list(map(is_missing, names)))[levels]
    scenarios = table.columns[0].keys()
    is_last = np.append(scenarios[1:] != scenarios[:-1], True)
    if _is_run_table(table) or (is_last[blank].all() and not blank.all()):
        table.skip(np.flatnonzero(blank), _SUMMARY)


def prepare(table: Table, reading: OutputReading) -> OutputReading:
    """Keep scenarios apart, take runs for replications, and let "time" stand for the clock."""
    if _is_run_table(table):
        require_one(table, reading, table.names[0], "a different system")
        if _is_labelled(table.names):
            table.outputs = frozenset(table.names)
            if reading.replication_column is None and reading.pool:
                runs = groups_of(table, table.names[:2])
                return reading.replace(replication_column=add_runs(table, runs))
            if not reading.columns and len(table.names) == 3:
                reading = reading.replace(columns=table.names[2:])
            return with_runs(table, reading, table.names[1])
    if table.restarts:
        require_one(table, reading, "scenario", "a different system")
    asked = name_key(reading.time_column or "") == "time" and table.find("time") is None
    is_log = name_key(table.names[0]).startswith(_CLOCK)
    return reading.replace(time_column=table.names[0]) if asked and is_log else reading
