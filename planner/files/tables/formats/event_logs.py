"""Logs with a row for each event, turned into a row for each time between two events."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
from planner.files.tables.structure.clocks import NO_TIMES
from planner.files.tables.table import ColumnNeeded, Table
from planner.support.arrays import Floats, Ints
from planner.support.doors import option
from planner.support.wording import listing, shown

_TO = ".."
_DERIVED = {name_key(name): name for name in DERIVED}
_MOST_STATIONS = 1000


class _Log(NamedTuple):
    """`kinds` gives each row's place in `events`, and `entities` are distinct across runs."""

    columns: LogColumns
    events: list[str]
    kinds: Ints
    times: Floats
    entities: Ints


def prepare(table: Table, reading: OutputReading) -> OutputReading | None:
    """Derive the times that `columns` ask for and the table lacks. None if there are none."""
    asked = [
        name
        for name in dict.fromkeys(reading.columns)
        if (_TO in name or name_key(name) in _DERIVED) and table.find(name) is None
    ]
    if len(table.names) < 3 or (reading.chooses and not asked):
        return None
    named = {event_key(event) for name in asked if _TO in name for event in name.split(_TO, 1)}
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
            f"{listing([*usual, *filter(None, table.names)])}. {_naming_advice(in_order)}"
        ).among(list(usual))
    pairs = {name: _pair(table, name, in_order, usual) for name in asked}
    table.outputs = frozenset(["", *(table.names[k] for k in columns)])
    reading, entities = _with_runs(table, reading, columns, kinds, times)
    log = _Log(columns, events, kinds, times, entities)
    found = {name: _paired(table, reading, log, name, *pair) for name, pair in pairs.items()}
    _keep_pairs(table, reading, log, found)
    return reading.replace(time_column=NO_TIMES)


def _events(column: Column) -> tuple[Ints, list[str]]:
    """Each row's event, and the events under their first spellings."""
    levels, names = column.factor()
    places: dict[str, int] = {}
    kinds = np.array([places.setdefault(event_key(name), len(places)) for name in names])
    return kinds[levels], [names[k] for k in np.unique(kinds, return_index=True)[1]]


def _naming_advice(events: list[str]) -> str:
    example = option("columns", _TO.join(events[:2]))
    return (
        f"For the time between two events, name them, as in {example}. The events are "
        f"{listing(events, 30)}."
    )


def _pair(
    table: Table, name: str, events: list[str], usual: dict[str, tuple[str, str]]
) -> tuple[str, str]:
    if _TO not in name:
        if (pair := usual.get(_DERIVED[name_key(name)])) is None:
            message = f"the events of {table.name} do not settle what {name} is."
            raise InvalidInput(f"{message} {_naming_advice(events)}")
        return pair
    found = []
    for word in name.split(_TO, 1):
        own = [event for event in events if event_key(event) == event_key(word)]
        if len(own) != 1:
            raise InvalidInput(f"{table.name} has no event {shown(word)}. {_naming_advice(events)}")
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


def _repeats(keys: Ints, is_end: NDArray[np.bool_]) -> tuple[int, int]:
    """How many rows repeat an event of their key, and how many have no partner."""
    size = int(keys.max()) + 1
    begins, ends = (np.bincount(keys[own], minlength=size) for own in (~is_end, is_end))
    repeats = len(keys) - np.count_nonzero(begins) - np.count_nonzero(ends)
    return int(repeats), int(np.abs(begins - ends).sum())


def _visits(
    table: Table, reading: OutputReading, log: _Log, rows: Ints, is_end: NDArray[np.bool_]
) -> Ints:
    """A key for each row: its entity, and any station or scenario that tells its repeats apart."""
    keys = log.entities[rows]
    named = [table.column(name) for name in (*reading.by, *reading.pool)]
    repeats, lone = _repeats(keys, is_end)
    for k in dict.fromkeys([*named, *range(len(table.names))]):
        if not repeats or table.names[k] in table.outputs:
            continue
        own = systems.labels_of(len(rows), [table.columns[k].take(rows).keys()])
        if own.max() >= _MOST_STATIONS and k not in named:
            continue
        finer = systems.labels_of(len(rows), (keys, own))
        fewer, unmatched = _repeats(finer, is_end)
        if fewer < repeats and unmatched <= lone + 0.1 * len(rows):
            if k not in named:
                if 2 * fewer > repeats:
                    continue
                name = table.names[k]
                each = f"with the same entities again ({systems.runs_advice(name)})"
                systems.require_one(table.part(rows), reading, name, each)
            keys, repeats, lone = finer, fewer, unmatched
    return keys


def _paired(
    table: Table, reading: OutputReading, log: _Log, name: str, begin: str, end: str
) -> tuple[Ints, Ints]:
    """The rows at which each time begins and ends."""
    first, second = log.events.index(begin), log.events.index(end)
    levels, entities = table.columns[log.columns.entity], log.entities
    rows = np.flatnonzero((log.kinds == first) | (log.kinds == second))
    for row in rows[np.unique(entities[rows], return_index=True)[1][[0, -1]]].tolist():
        if not levels.cell(row).strip():
            raise InvalidInput(f"{table.place(log.columns.entity)(row)} is empty.")
    is_end = log.kinds[rows] == second
    keys, times = _visits(table, reading, log, rows, is_end), log.times[rows]
    # At equal times, the order is first beginning, first end, second beginning and so on.
    order = np.lexsort((times, own := 2 * keys + is_end))
    ranks = np.empty(len(rows), dtype=np.int64)
    ranks[order] = np.arange(len(rows)) - np.searchsorted(own[order], own[order])
    order = np.lexsort((2 * ranks + is_end, times, keys))
    rows, keys, is_end = rows[order], keys[order], is_end[order]
    again = np.append(False, (keys[1:] == keys[:-1]) & (is_end[1:] == is_end[:-1]))
    if again.any():
        row = int(rows[np.argmax(again)])
        fact = (
            f"{len(np.unique(keys[again])):,} entities have {shown(begin)} or {shown(end)} twice "
            f"without the other between, as {shown(str(levels.cell(row)))} has at "
            f"{table.line_word} {table.lines[row]}."
        )
        if _TO not in name:
            raise InvalidInput(
                f"the {name} in {table.name} is ambiguous: {fact} To use the first of each, give "
                f"{option('columns', begin + _TO + end)}."
            )
        table.notes.append(f"{fact} The first of each was used.")
        rows, keys, is_end = rows[~again], keys[~again], is_end[~again]
    same = keys[1:] == keys[:-1]
    at = np.flatnonzero(same & is_end[1:])
    if 2 * len(at) <= len(np.unique(keys[1:][same])):
        raise InvalidInput(
            f"few or no entities in {table.name} have {shown(begin)} and later {shown(end)}. "
            f"{_naming_advice(log.events)}"
        )
    unended, unbegun = (np.count_nonzero(own) - len(at) for own in (~is_end, is_end))
    entity, _, time = (shown(table.names[k]) for k in log.columns)
    table.notes.append(
        f"{shown(name)} is the {time} from {shown(begin)} to {shown(end)} for each {entity}, "
        f"in {len(at):,} pairs. "
        + (
            f"Left out {unended:,} with no later {shown(end)} and {unbegun:,} with no earlier "
            f"{shown(begin)}. Long times are the likeliest to be incomplete."
            if unended or unbegun
            else "None was incomplete."
        )
    )
    return rows[at], rows[at + 1]


def _keep_pairs(
    table: Table, reading: OutputReading, log: _Log, found: dict[str, tuple[Ints, Ints]]
) -> None:
    """Keep the rows at which the times begin, in order of time within each run."""
    begins = [rows for rows, _ in found.values()]
    rows = np.flatnonzero(np.bincount(np.concatenate(begins)) == len(found))
    if not len(rows):
        message = f"{listing(found)} begin at different events."
        raise InvalidInput(f"{message} Ask for one column at a time.")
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
