"""Simulation output that is already in Python, as the fields of an analysis."""

from collections.abc import Collection, Mapping
from typing import Any

from planner.errors import InvalidInput, within
from planner.files.source import OutputReading
from planner.files.tables.cells import name_key
from planner.files.tables.frames import columns_of, holds_times, library_of, table_of_columns
from planner.files.tables.output_tables import output_of_table
from planner.files.tables.structure.clocks import NO_TIMES
from planner.files.tables.table import Table
from planner.support.doors import option
from planner.support.wording import listing, shown

_TIMES = "times"


def is_tabular(values: Any, times: Any = None) -> bool:
    """Whether it goes through the reader of tables even if no column is named."""
    first = values[0] if isinstance(values, list | tuple) and values else None
    if "id_number" in getattr(first, "_fields", ()) or _are_tables(values):
        return True
    columns = values.values() if isinstance(values, Mapping) else [values]
    timed = holds_times(times) or (library_of(times) is not None and _has_times(times))
    return timed or library_of(values) is not None or any(map(_has_times, columns))


def _has_times(cells: Any) -> bool:
    kind = str(getattr(cells, "dtype", "")).lower()
    return holds_times(cells) or kind.startswith(("datetime", "timedelta", "duration"))


def _are_tables(values: Any) -> bool:
    is_list = isinstance(values, list | tuple) and len(values) > 0
    return is_list and not holds_times(values) and all(map(is_tabular, values))


def output_of_object(
    values: Any,
    times: Any,
    reading: OutputReading,
    wanted: Collection[str] | None,
    is_row_a_run: bool = False,
) -> dict[str, Any]:
    """Read a frame, a series or records as a file is read; or a list of them as replications.

    If no column is named, those `wanted` are taken, or all if that is None, or else the first.
    """
    if _are_tables(values):
        return _replications(values, times, reading, wanted)
    columns, chooses = columns_of(values), reading.chooses
    if times is not None:
        if reading.time_column is not None:
            raise InvalidInput("give `times` or `time_column`, not both.", "times")
        if len(times) != len(columns[0][1]):
            message = f"got {len(times):,} times for {len(columns[0][1]):,} values."
            raise InvalidInput(f"{message} Give one time a value.", "times")
        title = "_" * sum(name_key(name) == _TIMES for name, _ in columns) + _TIMES
        columns, reading = [*columns, (title, times)], reading.replace(time_column=title)
    name = "the frame" if hasattr(values, "columns") else "the data"
    table = table_of_columns(name, columns)
    if not reading.columns:
        own = len(getattr(values, "columns", [values] if library_of(values) else columns))
        reading = _with_columns(table, reading, wanted, own, chooses)
    return output_of_table(table, reading, is_row_a_run)


def _with_columns(
    table: Table, reading: OutputReading, wanted: Collection[str] | None, own: int, chooses: bool
) -> OutputReading:
    """Only the first `own` columns are candidates, and not an index. A user who `chooses`
    other columns must name this one too.
    """
    named = (reading.time_column, reading.replication_column, *reading.by, *reading.pool)
    taken = {table.find(name) for name in named if name and name != NO_TIMES}
    free = [name for k, name in enumerate(table.names[:own]) if k not in taken]
    is_path = sorted(map(name_key, table.names)) == ["time", "value"]
    if wanted is None or (wanted and set(wanted) <= set(free)):
        return reading.replace(columns=[name for name in free if wanted is None or name in wanted])
    if len(free) > 1 and (is_path or chooses or "id_number" in free):
        return reading
    if len(free) > 1:
        table.notes.append(
            f"Only the first column, {shown(free[0])}, was analysed. Give {option('columns')} to "
            f"confirm it, or to choose among {listing(free[1:], 8)}."
        )
    return reading.replace(columns=free[:1])


def _replications(
    tables: Any, times: Any, reading: OutputReading, wanted: Collection[str] | None
) -> dict[str, Any]:
    if times is not None:
        raise InvalidInput("give each replication its times in a `time_column`.", "times")
    runs, notes = [], list[str]()
    for index, table in enumerate(tables):
        with within("values", index):
            found = output_of_object(table, None, reading, wanted)
            if not isinstance(found.get("values"), Mapping) or "method" in found:
                raise InvalidInput(
                    "each table in a list is one replication. For groups, or several runs in a "
                    "table, join them into one table with a column that names the run."
                )
        notes += [
            note for note in found.get("notes", ()) if note[:40] not in [n[:40] for n in notes]
        ]
        runs.append({name: found[name] for name in ("values", "times") if name in found})
    if len({tuple(run["values"]) for run in runs}) > 1 and all(len(r["values"]) == 1 for r in runs):
        runs = [run | {"values": {"value": next(iter(run["values"].values()))}} for run in runs]
    return {"values": runs, "notes": notes, "time_unit": found.get("time_unit")}
