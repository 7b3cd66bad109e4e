"""Ciw's records."""

import numpy as np

from planner.errors import InvalidInput
from planner.files.source import OutputReading
from planner.files.tables.cells import name_key
from planner.files.tables.column import Column
from planner.files.tables.formats import systems
from planner.files.tables.structure.clocks import NO_TIMES
from planner.files.tables.table import Table
from planner.support.doors import option
from planner.support.wording import listing

_STAY = "sojourn_time"
_EXIT = -1
"""The destination of a customer who leaves the network."""
_MOST_REPEATS = 0.25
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


def mark_trials(table: Table) -> None:
    """Find where each trial's records begin, while all the rows are there to show it."""
    if not _is_ciw(table) or table.restarts:
        return
    arrivals = table.with_gaps(table.column("arrival_date"))
    own = [name for name in ("id_number", "node") if table.find(name) is not None]
    if (blocks := systems.stacked_runs(systems.groups_of(table, own), arrivals)) is None:
        return
    ends = np.flatnonzero(np.diff(blocks))
    if table.find("destination") is not None:
        goes_on = table.with_gaps(table.column("destination")) > 0
        ids = table.columns[table.column("id_number")].keys()
        # Ciw lists whole journeys, and first those that were under way when the trial ended.
        if 2 * np.count_nonzero(goes_on[:-1] & (ids[1:] == ids[:-1])) > np.count_nonzero(goes_on):
            exits = np.flatnonzero(~goes_on & np.append(ids[1:] != ids[:-1], True))
            ends = np.append(0, exits)[np.searchsorted(exits, ends, "right")]
    table.restarts = table.lines[ends].tolist()


def prepare(table: Table, reading: OutputReading) -> OutputReading | None:
    """Keep the services at one node, in order of arrival. None for another format."""
    if not _is_ciw(table):
        return None
    table.outputs = _RESULTS | {_STAY}
    if _STAY in reading.columns and table.find(_STAY) is None:
        arrival, leaving = (table.numbers(table.column(f"{e}_date")) for e in ("arrival", "exit"))
        table.add(_STAY, Column(leaving - arrival))
    systems.require_one(table, reading, "node", "a queue of its own")
    named = [*systems.conditioned(reading), *reading.by]
    if "recordtype" not in map(name_key, (*named, *reading.pool)):
        _keep_services(table)
    reading = _with_runs(table, reading)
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


def _with_runs(table: Table, reading: OutputReading) -> OutputReading:
    """Take the trials for replications, since sorting would hide the borders between them."""
    given = reading
    for name in filter(systems.is_seed, table.names):
        reading = systems.with_runs(table, reading, name)
    runs = systems.groups_of(table, [*reading.by, reading.replication_column])
    blocks = systems.labels_of(len(table), [np.searchsorted(table.restarts, table.lines)])
    table.restarts = []
    if systems.varies_within(runs, blocks):
        reading = systems.with_stacked_runs(table, given, blocks)
    _require_apart(table, reading)
    return reading


def _require_apart(table: Table, reading: OutputReading) -> None:
    """In one trial a customer leaves once, though it may come to a node many times."""
    apart = [*reading.by, *reading.pool, reading.replication_column]
    ids = systems.groups_of(table, ["id_number", *apart])
    if (repeats := len(ids) - ids.max() - 1) == 0:
        return
    advice = f"give a column that numbers the trials as {option('replication_column')}"
    if table.find("destination") is not None:
        exits = np.bincount(ids, table.with_gaps(table.column("destination")) == _EXIT)
        if exits.max() > 1:
            raise InvalidInput(
                f"{np.count_nonzero(exits > 1):,} customers of {table.name} leave more than once, "
                f"so it holds several trials, whose rows are mixed. Keep their order, or {advice}."
            )
        if exits.any():
            return
    if repeats > _MOST_REPEATS * len(ids):
        table.notes.append(
            f"{repeats:,} records repeat an id_number, but were read as one run. Unless customers "
            f"come back, {advice}."
        )


def _sort(table: Table, by: str) -> None:
    """Ciw lists records customer by customer, which hides how neighbours are correlated."""
    times = table.numbers(table.column(by))
    if (np.diff(times) < 0).any():
        table.keep(np.argsort(times, kind="stable"))
        table.notes.append(f"Sorted Ciw's records by {by}.")
