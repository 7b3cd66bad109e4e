"""Ciw's records."""

from contextlib import suppress

import numpy as np

from planner.errors import InvalidInput
from planner.files.source import OutputReading
from planner.files.tables.cells import name_key
from planner.files.tables.column import Column
from planner.files.tables.formats import systems
from planner.files.tables.structure.clocks import NO_TIMES
from planner.files.tables.table import Table
from planner.support.arrays import Floats, Ints
from planner.support.doors import option
from planner.support.wording import listing

_STAY = "sojourn_time"
_EXIT = -1
"""The destination of a customer who leaves the network."""
_MOST_REPEATS = 0.05
"""A heuristic: the share of repeated customers that needs no word."""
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
    if (clock := _steadiest_clock(table)) is None:
        return
    own = [name for name in ("id_number", "node") if table.find(name) is not None]
    blocks = systems.stacked_runs(systems.groups_of(table, own), table.numbers(clock))
    if blocks is None:
        return
    ids = systems.groups_of(table, ["id_number"])
    if _exits(table, ids).max() == 1:
        return
    ends = np.flatnonzero(np.diff(blocks))
    if table.names[clock]:
        ends = _after_last_exit(table, ids, ends)
    table.restarts = table.lines[ends].tolist()


def _steadiest_clock(table: Table) -> int | None:
    """Of a frame's index and the two dates, the column that goes back least often."""
    falls = {}
    for column, name in enumerate(table.names):
        if name_key(name) in ("", "exitdate", "arrivaldate"):
            with suppress(InvalidInput):
                count = np.count_nonzero(np.diff(table.numbers(column)) < 0)
                if count or name:  # An index may have been numbered afresh.
                    falls[column] = count
    return min(falls, key=lambda k: (falls[k], table.names[k]), default=None)


def _destinations(table: Table) -> Floats:
    column = table.find("destination")
    return np.zeros(len(table)) if column is None else table.with_gaps(column)


def _exits(table: Table, ids: Ints) -> Ints:
    """How often each customer leaves the network, which in one trial is once at the most."""
    return np.bincount(ids[_destinations(table) == _EXIT], minlength=1)


def _after_last_exit(table: Table, ids: Ints, ends: Ints) -> Ints:
    """The trials' last rows, given those after which the clock falls.

    Where Ciw's own order is kept, each journey's rows are together. A trial then begins with the
    journeys that were under way when it ended, whose late dates make them seem of the trial above.
    """
    goes_on, is_last = _destinations(table) > 0, np.append(ids[1:] != ids[:-1], True)
    if 2 * np.count_nonzero(goes_on & ~is_last) <= np.count_nonzero(goes_on):
        return ends
    exits = np.flatnonzero(is_last & ~goes_on)
    return np.append(0, exits)[np.searchsorted(exits, ends, "right")]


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
    # Ciw lists records customer by customer, which hides how neighbours are correlated.
    by = reading.time_column or "" if is_path else "arrival_date"
    runs = systems.groups_of(table, [reading.replication_column])
    if systems.sort_rows(table, runs, table.numbers(table.column(by))):
        table.notes.append(f"Sorted Ciw's records by {by}.")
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
    """Refuse or warn of trials that are still read as one run."""
    apart = [*reading.by, *reading.pool, reading.replication_column]
    ids = systems.groups_of(table, ["id_number", *apart])
    if (repeats := len(ids) - ids.max() - 1) == 0:
        return
    advice = f"Number the trials in a column, and give it as {option('replication_column')}"
    if (exits := _exits(table, ids)).max() > 1:
        raise InvalidInput(
            f"{np.count_nonzero(exits > 1):,} customers of {table.name} leave more than once, so "
            f"it holds several trials, but its rows do not show where each begins. {advice}."
        )
    if not exits.any() and repeats > _MOST_REPEATS * len(ids):
        table.notes.append(
            f"{repeats:,} records repeat an id_number, but were read as one run. That is right "
            f"only if customers come back. {advice} if there are several."
        )
