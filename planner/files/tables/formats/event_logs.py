"""Logs with a row for each event, turned into a row for each time between two events."""

import numpy as np

from planner.errors import InvalidInput
from planner.files.source import OutputReading
from planner.files.tables.cells import is_missing, name_key
from planner.files.tables.column import Column, Form
from planner.files.tables.formats import systems
from planner.files.tables.formats.event_columns import (
    MOST_EVENTS,
    LogColumns,
    find_columns,
    times_of,
)
from planner.files.tables.formats.event_names import DERIVED, event_key, usual_pairs
from planner.files.tables.formats.event_pairs import TO, Log, naming_advice, paired
from planner.files.tables.structure.clocks import NO_TIMES
from planner.files.tables.table import ColumnNeeded, Table
from planner.support.arrays import Floats, Ints
from planner.support.doors import option
from planner.support.wording import listing, shown

_DERIVED = {name_key(name): name for name in DERIVED}


def prepare(table: Table, reading: OutputReading) -> OutputReading | None:
    """Derive the times that `columns` ask for and the table lacks. None if there are none."""
    asked = [
        name
        for name in dict.fromkeys(reading.columns)
        if (TO in name or name_key(name) in _DERIVED) and table.find(name) is None
    ]
    if len(table.names) < 3 or (reading.chooses and not asked):
        return None
    named = {event_key(event) for name in asked if TO in name for event in name.split(TO, 1)}
    if (columns := find_columns(table, reading, named)) is None:
        return None
    kinds, events = _events(table.columns[columns.event])
    if not asked and len(events) > MOST_EVENTS:
        return None
    if len(events) > MOST_EVENTS:
        message = (
            f"{table.name} has {len(events):,} kinds of event, and the limit is {MOST_EVENTS}."
        )
        raise InvalidInput(f"{message} Keep those that matter with {option('where')}.")
    times = times_of(table, columns.time) if asked else np.arange(len(table), dtype=float)
    firsts = np.full(len(events), np.inf)
    np.minimum.at(firsts, kinds, times)
    in_order = [events[k] for k in np.argsort(firsts, kind="stable")]
    usual = usual_pairs(in_order)
    if not asked:
        if not usual:
            return None
        raise ColumnNeeded(
            f"choose a column of {table.name} with {option('columns')}: "
            f"{listing([*usual, *filter(None, table.names)])}. {naming_advice(in_order)}"
        ).among(list(usual))
    pairs = {name: _pair(table, name, in_order, usual) for name in asked}
    if len({begin for begin, _ in pairs.values()}) > 1:
        message = f"{listing(pairs)} begin at different events."
        raise InvalidInput(f"{message} Ask for one column at a time.")
    table.outputs = frozenset(["", *(table.names[k] for k in columns)])
    reading, entities = _with_runs(table, reading, columns, kinds, times)
    log = Log(columns, events, kinds, times, entities)
    found = {name: paired(table, reading, log, name, *pair) for name, pair in pairs.items()}
    _keep_pairs(table, reading, log, found)
    return reading.replace(time_column=NO_TIMES)


def _events(column: Column) -> tuple[Ints, list[str]]:
    """Each row's event, and the events under their first spellings."""
    levels, names = column.factor()
    places: dict[str, int] = {}
    kinds = np.array([places.setdefault(event_key(name), len(places)) for name in names])
    return kinds[levels], [names[k] for k in np.unique(kinds, return_index=True)[1]]


def _pair(
    table: Table, name: str, events: list[str], usual: dict[str, tuple[str, str]]
) -> tuple[str, str]:
    if TO not in name:
        if (pair := usual.get(_DERIVED[name_key(name)])) is None:
            message = f"the events of {table.name} do not settle what {name} is."
            raise InvalidInput(f"{message} {naming_advice(events)}")
        return pair
    found = []
    for word in name.split(TO, 1):
        own = [event for event in events if event_key(event) == event_key(word)]
        if len(own) != 1:
            raise InvalidInput(f"{table.name} has no event {shown(word)}. {naming_advice(events)}")
        found += own
    if found[0] == found[1]:
        raise InvalidInput(f"{shown(name)} names one event twice. Name two different events.")
    return found[0], found[1]


def _with_runs(
    table: Table, reading: OutputReading, columns: LogColumns, kinds: Ints, times: Floats
) -> tuple[OutputReading, Ints]:
    """Also a number for each entity of each run."""
    given = reading
    runs = [name for name in table.names if name not in table.outputs and systems.is_seed(name)]
    for name in runs:
        reading = systems.with_runs(table, reading, name)
    if table.restarts and reading.replication_column is None:
        blocks = np.searchsorted(table.restarts, table.lines)
        reading = reading.replace(replication_column=systems.add_runs(table, blocks))
        table.notes.append(f"The header of {table.name} repeats, so its parts are replications.")
    own = table.columns[columns.entity].keys()
    ids = systems.groups_of(table, [*runs, *reading.by, reading.replication_column])
    ids = systems.labels_of(len(table), (ids, own, kinds))
    is_repeated = ids.max() + 1 < len(ids)
    if is_repeated and (stacked := systems.stacked_runs(ids, times)) is not None:
        reading = systems.with_stacked_runs(table, given, stacked)
    apart = systems.groups_of(table, [*runs, reading.replication_column])
    return reading, systems.labels_of(len(table), (apart, own))


def _keep_pairs(
    table: Table, reading: OutputReading, log: Log, found: dict[str, tuple[Ints, Ints]]
) -> None:
    """Keep the rows at which the times begin, in order of time within each run."""
    begins = [rows for rows, _ in found.values()]
    rows = np.flatnonzero(np.bincount(np.concatenate(begins)) == len(found))
    if not len(rows):
        raise InvalidInput(f"no entity has all of {listing(found)}. Ask for one column at a time.")
    if len(rows) < max(map(len, begins)):
        table.notes.append(f"Only the {len(rows):,} entities with all of these times were kept.")
    partners = np.zeros(len(table), dtype=np.int64)
    form: Form = "number" if table.form(log.columns.time) == "number" else "duration"
    for name, (begin, end) in found.items():
        partners[begin] = end
        table.add(name, Column(log.times[partners] - log.times, form=form))
    # A server, say, is known only at the second event.
    late = {
        k: table.columns[k].take(partners[rows])
        for k in map(table.column, reading.by)
        if all(map(is_missing, table.columns[k].take(rows).factor()[1]))
    }
    table.keep(rows)
    for k, column in late.items():
        table.columns[k] = column
    runs = systems.groups_of(table, [*reading.by, reading.replication_column])
    systems.sort_rows(table, runs, log.times[rows])
