"""Simulation output that is in Python or in a request, as the fields of an analysis."""

from collections.abc import Mapping, Sequence
from typing import Any

from planner.errors import InvalidInput, within
from planner.files.simulated import simulated_output, simulated_replications
from planner.files.source import OutputReading, Purpose, TableParts
from planner.files.tables.cells import name_key
from planner.files.tables.frames import columns_of, holds_times, library_of, table_of_columns
from planner.files.tables.output_tables import free_names, output_of_table
from planner.files.tables.table import Table
from planner.inputs.durations import to_time_unit
from planner.simulation.simulate import Simulation
from planner.support.doors import option
from planner.support.wording import listing, shown

_TIMES = "times"


def is_document(given: Any) -> bool:
    """Whether it holds the fields of an analysis, as what `load_output` returns does."""
    return isinstance(given, dict) and (
        "values" in given or isinstance(given.get("groups"), Mapping)
    )


def read_values(document: Mapping[str, Any], purpose: Purpose) -> dict[str, Any]:
    """A request's fields, once any table or result of `simulate` in its `values` has been read.

    The request's own fields win over those that the reader supplies.
    """
    fields = {
        name: value for name, value in document.items() if name not in TableParts.model_fields
    }
    parts = (*TableParts.model_fields, "time_unit")
    reading = OutputReading.parse({k: document[k] for k in parts if document.get(k) is not None})
    values, times = fields.get("values"), fields.get("times")
    is_simulated = isinstance(values, Simulation) or _are(values, Simulation)
    is_read = is_simulated or values is None or _are_documents(values)
    # A reader that gives several columns names them, and gives its notes even if it has none.
    has_columns = is_read or (isinstance(values, Mapping) and reading.columns == tuple(values))
    if "notes" in fields and has_columns and not reading.replace(columns=()).chooses:
        return fields
    if is_read and reading.chooses:
        raise InvalidInput("this output has been read already. Give the options to `load_output`.")
    if isinstance(values, Simulation):
        read = simulated_output(vars(values))
    elif is_simulated:
        read = simulated_replications([vars(run) for run in values or ()])
    elif reading.chooses or _is_tabular(values, times):
        read = _output_of(values, times, reading, purpose)
    else:
        return fields
    own = {k: v for k, v in fields.items() if k not in ("values", "times") and v is not None}
    if read.get("notes") and isinstance(notes := own.get("notes"), list | tuple):
        own["notes"] = [*notes, *read["notes"]]
    read.pop("columns", None)
    return in_time_unit(read, reading.time_unit) | own


def in_time_unit(output: Mapping[str, Any], unit: str | None) -> dict[str, Any]:
    """The fields of an output, with the unit that the user or their study gives."""
    if unit is None:
        return dict(output)
    with within("time_unit"):
        if output.get("time_unit") not in (None, unit := to_time_unit(unit)):
            raise InvalidInput(
                f"the output's times are in {output['time_unit']}, and not in {unit}. Give the "
                "same `time_unit` when you simulate or read it."
            )
    return {**output, "time_unit": unit}


def _are(values: Any, kind: type) -> bool:
    is_list = isinstance(values, list | tuple) and len(values) > 0
    return is_list and all(isinstance(item, kind) for item in values)


def _are_documents(values: Any) -> bool:
    return _are(values, dict) and all(_is_sized(run.get("values")) for run in values)


def _is_tabular(values: Any, times: Any = None) -> bool:
    """Whether it goes through the reader of tables even if no column is named."""
    first = values[0] if isinstance(values, list | tuple) and values else None
    if "id_number" in getattr(first, "_fields", ()) or _are_records(values) or _are_tables(values):
        return True
    if isinstance(values, Mapping) and not is_document(values) and len(values) > 1:
        return True
    columns = values.values() if isinstance(values, Mapping) else [values]
    timed = holds_times(times) or (library_of(times) is not None and _has_times(times))
    return timed or library_of(values) is not None or any(map(_has_times, columns))


def _are_records(values: Any) -> bool:
    return _are(values, Mapping) and not any(map(_is_sized, values[0].values()))


def _is_sized(cells: Any) -> bool:
    return hasattr(cells, "__len__") and not isinstance(cells, str)


def _has_times(cells: Any) -> bool:
    kind = str(getattr(cells, "dtype", "")).lower()
    return holds_times(cells) or kind.startswith(("datetime", "timedelta", "duration"))


def _are_tables(values: Any) -> bool:
    is_list = isinstance(values, list | tuple) and len(values) > 0
    return (
        is_list
        and not (holds_times(values) or _are_records(values))
        and all(map(_is_tabular, values))
    )


def _output_of(values: Any, times: Any, reading: OutputReading, purpose: Purpose) -> dict[str, Any]:
    """Read a frame, a series or records as a file is read; or a list of them as replications."""
    if _are_tables(values):
        return _replications(values, times, reading, purpose)
    columns, chooses = columns_of(values), reading.chooses
    if times is not None:
        if reading.time_column is not None:
            raise InvalidInput("give `times` or `time_column`, not both.", "times")
        title = "_" * sum(name_key(name) == _TIMES for name, _ in columns) + _TIMES
        columns, reading = [*columns, (title, times)], reading.replace(time_column=title)
        if all(map(_is_sized, (times, columns[0][1]))) and len(times) != len(columns[0][1]):
            message = f"got {len(times):,} times for {len(columns[0][1]):,} values."
            raise InvalidInput(f"{message} Give one time a value.", "times")
    table = table_of_columns("the frame" if hasattr(values, "columns") else "the data", columns)
    own = len(getattr(values, "columns", [values] if library_of(values) else columns))
    free = [name for name in free_names(table, reading) if name in table.names[:own]]

    def wanted(offered: Sequence[str]) -> Sequence[str]:
        indexes = set(table.names[own:])
        found = purpose.wanted([name for name in offered if name not in indexes])
        return found or _first_column(table, free, chooses)

    return output_of_table(table, reading, purpose._replace(wanted=wanted))


def _first_column(table: Table, free: list[str], chooses: bool) -> list[str]:
    """What is analysed if nothing says. A user who `chooses` other columns must name this too."""
    is_path = sorted(map(name_key, table.names)) == ["time", "value"]
    if len(free) > 1 and (is_path or chooses or "id_number" in free):
        return []
    if len(free) > 1:
        table.notes.append(
            f"Only the first column, {shown(free[0])}, was analysed. Give {option('columns')} to "
            f"confirm it, or to choose among {listing(free[1:], 8)}."
        )
    return free[:1]


def _replications(
    tables: Any, times: Any, reading: OutputReading, purpose: Purpose
) -> dict[str, Any]:
    if times is not None:
        raise InvalidInput("give each replication its times in a `time_column`.", "times")
    runs, notes = [], list[str]()
    for index, table in enumerate(tables):
        with within("values", index):
            found = _output_of(table, None, reading, purpose._replace(is_row_a_run=False))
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
    return {
        "values": runs,
        "notes": notes,
        "time_unit": found.get("time_unit"),
        "kept": reading.where,
    }
