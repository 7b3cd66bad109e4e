"""What simmer's get_mon_arrivals, get_mon_resources and get_mon_attributes return."""

import numpy as np

from planner.errors import InvalidInput
from planner.files.source import OutputReading
from planner.files.tables import durations
from planner.files.tables.cell_grid import CellGrid
from planner.files.tables.cells import name_key
from planner.files.tables.column import Column
from planner.files.tables.formats import systems
from planner.files.tables.formats.levels import average_paths
from planner.files.tables.structure.clocks import NO_TIMES
from planner.files.tables.table import Table
from planner.support.arrays import Floats
from planner.support.doors import option

_TIMES = ("start_time", "end_time", "activity_time")
_ARRIVALS = ("name", *_TIMES)
_RESOURCES = ("resource", "time", "server", "queue")
_ATTRIBUTES = ("time", "name", "key", "value")
_DERIVED = ("waiting_time", "sojourn_time", "flow_time")
_LEVELS = ("server", "queue", "capacity", "queue_size", "system", "limit")
_DISTINCT_SHARE = 0.75
_ROUNDING = 1e-13
"""R writes 15 digits, so a difference below this share of the clock is a wait of 0."""


def _has(names: tuple[str, ...] | list[str], own: tuple[str, ...]) -> bool:
    return set(map(name_key, own)) <= set(map(name_key, names))


def put_header_first(grid: CellGrid) -> bool:
    """Give the header a cell for the row names, which R's write.table leaves out."""
    top, below = grid.rows[0], grid.rows[1:50]
    if not any(_has(top, own) for own in (_ARRIVALS, _RESOURCES, _ATTRIBUTES)):
        return False
    numbers = {row[0] for row in below if row[0].isdecimal() and len(row) == len(top) + 1}
    if all(top) and len(numbers) == len(below):
        grid.rows[0] = ("", *top)
    return True


def _numbers(table: Table, name: str) -> Floats:
    """With NaN for NA."""
    return table.with_gaps(table.column(name))


def _start_and_end(table: Table) -> tuple[Floats, Floats]:
    return durations.ends_of(table, table.column("start_time"), table.column("end_time"))


def derived_names(table: Table) -> list[str]:
    """What can be asked for beside the table's own columns."""
    return list(_DERIVED[:2]) if _has(table.names, _ARRIVALS) else []


def derive(table: Table, reading: OutputReading) -> None:
    """Add the times that simmer leaves to be worked out, unless the table has them."""
    if not _has(table.names, _ARRIVALS):
        return
    asked = {name_key(name) for name in (*reading.columns, *systems.conditioned(reading))}
    names = [n for n in _DERIVED if name_key(n) in asked] if reading.columns else _DERIVED[:2]
    if not (names := [name for name in names if table.find(name) is None]):
        return
    start, end = _start_and_end(table)
    activity = _numbers(table, "activity_time")
    with np.errstate(all="ignore"):
        waits = end - start - activity
        waits[np.abs(waits) <= _ROUNDING * np.abs(end)] = 0
        for name in names:
            table.add(name, Column(waits if name == "waiting_time" else end - start))
            if name_key(name) in asked:
                less = " - activity_time" * (name == "waiting_time")
                table.notes.append(f"The {name} is end_time - start_time{less}.")


def prepare(table: Table, reading: OutputReading) -> OutputReading | None:
    """None for another format."""
    if _has(table.names, _ARRIVALS):
        return _arrivals(table, reading)
    if _has(table.names, _RESOURCES):
        return _resources(table, reading)
    if _has(table.names, _ATTRIBUTES):
        systems.require_one(table, reading, "key", "a different attribute")
        return systems.with_runs(table, reading, "replication")
    return None


def _mark_outputs(table: Table, names: tuple[str, ...]) -> None:
    keys = {"", *map(name_key, names)}
    table.outputs = frozenset(name for name in table.names if name_key(name) in keys)


def _leave_out_ongoing(table: Table) -> None:
    ongoing = np.isnan(_start_and_end(table)[1])
    if ongoing.all():
        raise InvalidInput(f"no arrival in {table.name} has an end_time. Run the model longer.")
    if ongoing.any():
        table.notes.append(
            f"Left out {np.count_nonzero(ongoing):,} arrival(s) whose end_time is missing or "
            "negative, as if still under way. Long stays are the likeliest to be missing."
        )
        table.keep(~ongoing)


def _keep_finished(table: Table) -> None:
    finished = _numbers(table, "finished") == 1
    if not finished.any():
        message = f"no arrival in {table.name} finished."
        raise InvalidInput(f"{message} To analyse them anyway, give {option('pool', 'finished')}.")
    if not finished.all():
        table.notes.append(
            f"Left out {np.count_nonzero(~finished):,} arrival(s) that did not finish, as when "
            f"rejected or reneging. To keep them, give {option('pool', 'finished')}."
        )
        table.keep(finished)


def _arrivals(table: Table, reading: OutputReading) -> OutputReading:
    """The finished arrivals at one resource, in order of arrival and not of departure."""
    _mark_outputs(table, (*_ARRIVALS, *_DERIVED, "finished"))
    systems.require_one(table, reading, "resource", "a queue of its own")
    _leave_out_ongoing(table)
    named = (*systems.conditioned(reading), *reading.by, *reading.pool, *reading.columns)
    if table.find("finished") is not None and not systems.is_among(table, "finished", named):
        _keep_finished(table)
    given, reading = reading, systems.with_runs(table, reading, "replication")
    if table.restarts and reading.replication_column is None:
        runs = np.searchsorted(table.restarts, table.lines)
    else:
        own = [name for name in ("name", "resource") if table.find(name) is not None]
        ids = systems.groups_of(table, [*own, *reading.by, reading.replication_column])
        if (blocks := systems.stacked_runs(ids, _numbers(table, "end_time"))) is not None:
            table.outputs |= {"resource"}
            reading = systems.with_stacked_runs(table, given, blocks)
        elif own == ["name"] and ids.max() + 1 < _DISTINCT_SHARE * len(ids):
            table.notes.append(
                "Many arrivals have the same name, but were read as one run. Unless they are "
                "clones, number the runs apart in the column replication."
            )
        runs = systems.groups_of(table, [*reading.by, reading.replication_column])
    is_path = table.find(reading.time_column or NO_TIMES) is not None
    by = reading.time_column or "" if is_path else "start_time"
    if systems.sort_rows(table, runs, table.numbers(table.column(by))):
        table.notes.append(f"Sorted simmer's arrivals by {by}.")
    return reading if is_path else reading.replace(time_column=NO_TIMES)


def _resources(table: Table, reading: OutputReading) -> OutputReading:
    """A path for each resource and replication."""
    _mark_outputs(table, _LEVELS)
    systems.require_one(table, reading, "resource", "with a path of its own")
    reading = systems.with_runs(table, reading, "replication")
    if reading.time_column is None and not systems.is_among(table, "time", reading.columns):
        table.notes.append(
            "simmer's resources were read as a path, each value holding until the next time. For "
            f"plain observations, give {option('time_column', NO_TIMES)}."
        )
        reading = reading.replace(time_column="time")
    if systems.is_among(table, "time", [reading.time_column]):
        average_paths(table, reading, "resource")
    return reading
