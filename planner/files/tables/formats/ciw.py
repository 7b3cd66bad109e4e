"""Ciw's records."""

import numpy as np

from planner.errors import InvalidInput
from planner.files.source import OutputReading
from planner.files.tables.cells import name_key
from planner.files.tables.column import Column
from planner.files.tables.formats.systems import conditioned, require_one
from planner.files.tables.structure.clocks import NO_TIMES
from planner.files.tables.structure.groups import is_named_as_runs
from planner.files.tables.table import Table
from planner.support.doors import option
from planner.support.wording import listing, shown

_STAY = "sojourn_time"
_RESULTS = frozenset(
    [
        "id_number",
        "original_customer_class",
        "arrival_date",
        "waiting_time",
        "service_start_date",
        "service_time",
        "service_end_date",
        "time_blocked",
        "exit_date",
        "destination",
        "queue_size_at_arrival",
        "queue_size_at_departure",
        "server_id",
    ]
)


def _is_ciw(table: Table) -> bool:
    return {"idnumber", "arrivaldate"} <= set(map(name_key, table.names))


def derived_names(table: Table) -> list[str]:
    """What can be asked for beside the table's own columns."""
    return [_STAY] if _is_ciw(table) and table.find("exit_date") is not None else []


def prepare(table: Table, reading: OutputReading) -> OutputReading | None:
    """Keep the services at one node, in order of arrival. None for another format."""
    if not _is_ciw(table):
        return None
    table.outputs = _RESULTS | {_STAY}
    if _STAY in reading.columns and table.find(_STAY) is None:
        arrival, leaving = (table.numbers(table.column(f"{e}_date")) for e in ("arrival", "exit"))
        table.add(_STAY, Column(leaving - arrival))
    require_one(table, reading, "node", "a queue of its own")
    named = [*conditioned(reading), *reading.by]
    if "recordtype" not in map(name_key, (*named, *reading.pool)):
        _keep_services(table)
    if reading.replication_column is None and not table.restarts:
        _require_one_run(table, {table.find(name) for name in (*reading.by, *reading.pool)})
    is_path = table.find(reading.time_column or NO_TIMES) is not None
    _sort(table, reading.time_column or "" if is_path else "arrival_date")
    return reading if is_path else reading.replace(time_column=NO_TIMES)


def _keep_services(table: Table) -> None:
    if (column := table.find("record_type")) is None:
        return
    levels, names = table.columns[column].factor()
    served = np.array([name.lower() == "service" for name in names])
    if served.all():
        return
    rows = zip(np.bincount(levels).tolist(), names, served, strict=True)
    counts = listing(f"{count:,} {name.lower()}" for count, name, kept in rows if not kept)
    if not served.any():
        raise InvalidInput(f"{table.name} has no services, only {counts}.")
    table.notes.append(
        f"Left out the records that are not completed services ({counts}). "
        f"To choose others, give {option('where', 'record_type=TYPE')}."
    )
    table.keep(served[levels])


def _require_one_run(table: Table, named: set[int | None]) -> None:
    """Sorting would hide the borders between runs. No two visits share a customer and a moment."""
    if named - {None}:
        return
    for name, cells in zip(table.names, table.columns, strict=True):
        if name in table.outputs or name in ("node", "customer_class", "record_type"):
            continue
        if not 1 < len(np.unique(keys := cells.keys())) < len(table) / 2:
            continue
        ids = table.columns[table.column("id_number")].keys()
        shared = np.intersect1d(ids[keys == keys[0]], ids[keys != keys[0]])
        blocks = np.count_nonzero(keys[1:] != keys[:-1]) < len(np.unique(keys))
        if is_named_as_runs(name) or (
            blocks and len(shared) > np.count_nonzero(keys == keys[0]) / 2
        ):
            raise InvalidInput(
                f"The column {shown(name)} seems to name several runs, which sorting would mix. "
                f"Give {option('replication_column', name)}, or {option('by', name)}."
            )


def _sort(table: Table, by: str) -> None:
    """Ciw lists records customer by customer, which hides how neighbours are correlated."""
    times = table.numbers(table.column(by))
    if (np.diff(times) < 0).any():
        table.keep(np.argsort(times, kind="stable"))
        table.notes.append(f"Sorted Ciw's records by {by}.")
