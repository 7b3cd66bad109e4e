"""Pairing two events of each entity in a log."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.errors import InvalidInput
from planner.files.source import OutputReading
from planner.files.tables.formats import systems
from planner.files.tables.formats.event_columns import (
    LogColumns,
)
from planner.files.tables.formats.event_names import role_of
from planner.files.tables.table import Table
from planner.support.arrays import Floats, Ints
from planner.support.doors import option
from planner.support.wording import listing, shown

TO = ".."
_MOST_STATIONS = 1000
_EARLY = 0.1
"""A heuristic: the share of a log within which its first queue is served."""


class Log(NamedTuple):
    """`kinds` gives each row's place in `events`, and `entities` are distinct across runs."""

    columns: LogColumns
    events: list[str]
    kinds: Ints
    times: Floats
    entities: Ints

    def rows(self, event: str) -> Ints:
        """Those that have this event."""
        return np.flatnonzero(self.kinds == self.events.index(event))


def naming_advice(events: list[str]) -> str:
    """How to ask for the time between two of them."""
    example = option("columns", TO.join(events[:2]))
    return (
        f"For the time between two events, name them, as in {example}. The events are "
        f"{listing(events, 30)}."
    )


def _repeats(keys: Ints, is_end: NDArray[np.bool_]) -> tuple[int, int]:
    """How many rows repeat an event of their key, and how many have no partner."""
    size = int(keys.max()) + 1
    begins, ends = (np.bincount(keys[own], minlength=size) for own in (~is_end, is_end))
    repeats = len(keys) - np.count_nonzero(begins) - np.count_nonzero(ends)
    return int(repeats), int(np.abs(begins - ends).sum())


def _visits(
    table: Table, reading: OutputReading, log: Log, rows: Ints, is_end: NDArray[np.bool_]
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


def _in_turn(
    table: Table, reading: OutputReading, log: Log, begins: Ints, ends: Ints
) -> tuple[Ints, Ints, NDArray[np.bool_]]:
    """These rows in order of visit and then of time, each with its visit and whether it ends."""
    rows = np.concatenate([begins, ends])
    is_end = np.arange(len(rows)) >= len(begins)
    for row in rows[np.unique(log.entities[rows], return_index=True)[1][[0, -1]]].tolist():
        if not table.cell(row, log.columns.entity).strip():
            raise InvalidInput(f"{table.place(log.columns.entity)(row)} is empty.")
    keys, times = _visits(table, reading, log, rows, is_end), log.times[rows]
    # At equal times, the order is first beginning, first end, second beginning and so on.
    order = np.lexsort((times, own := 2 * keys + is_end))
    ranks = np.empty(len(rows), dtype=np.int64)
    ranks[order] = np.arange(len(rows)) - np.searchsorted(own[order], own[order])
    order = np.lexsort((2 * ranks + is_end, times, keys))
    return rows[order], keys[order], is_end[order]


def _unqueued(table: Table, reading: OutputReading, log: Log, queue: str) -> Ints:
    """The rows at which service starts at once, if only those who wait have the event `queue`."""
    roles = list(map(role_of, log.events))
    starts = [event for event, role in zip(log.events, roles, strict=True) if role == "start"]
    if len(starts) != 1:
        return np.zeros(0, dtype=np.int64)
    rows, keys, is_start = _in_turn(table, reading, log, log.rows(queue), log.rows(starts[0]))
    is_first = np.append(True, keys[1:] != keys[:-1])
    # After an event with no known part, such as a preemption, a second start may only resume.
    is_again = is_start & ~is_first & np.roll(is_start, 1) & (None not in roles)
    is_first &= is_start
    # Those who were in the queue when the log began have no arrival, and are all served early.
    arrivals = np.array([role in ("arrive", "enter") for role in roles])[log.kinds]
    if arrivals.any():
        is_first &= np.isin(log.entities[rows], log.entities[arrivals])
    elif (is_lone := is_first | is_again).any():
        is_first &= np.median(log.times[rows[is_lone]]) > np.quantile(log.times[rows], _EARLY)
    return np.asarray(rows[is_first | is_again])


def _beginnings(table: Table, reading: OutputReading, log: Log, name: str, begin: str) -> Ints:
    rows = log.rows(begin)
    if TO in name or role_of(begin) != "queue":
        return rows
    if len(unqueued := _unqueued(table, reading, log, begin)):
        table.notes.append(
            f"Only those who wait have the event {shown(begin)}, so the {len(unqueued):,} who were "
            "served without it count with a wait of 0."
        )
    return np.concatenate([rows, unqueued])


def paired(
    table: Table, reading: OutputReading, log: Log, name: str, begin: str, end: str
) -> tuple[Ints, Ints]:
    """The rows at which each time begins and ends."""
    levels, begins = (
        table.columns[log.columns.entity],
        _beginnings(table, reading, log, name, begin),
    )
    rows, keys, is_end = _in_turn(table, reading, log, begins, log.rows(end))
    again = np.append(False, (keys[1:] == keys[:-1]) & (is_end[1:] == is_end[:-1]))
    if again.any():
        row = int(rows[np.argmax(again)])
        fact = (
            f"{len(np.unique(keys[again])):,} entities have {shown(begin)} or {shown(end)} twice "
            f"without the other between, as {shown(str(levels.cell(row)))} has at "
            f"{table.line_word} {table.lines[row]}."
        )
        if TO not in name:
            raise InvalidInput(
                f"the {name} in {table.name} is ambiguous: {fact} To use the first of each, give "
                f"{option('columns', begin + TO + end)}."
            )
        table.notes.append(f"{fact} The first of each was used.")
        rows, keys, is_end = rows[~again], keys[~again], is_end[~again]
    same = keys[1:] == keys[:-1]
    at = np.flatnonzero(same & is_end[1:])
    if 2 * len(at) <= len(np.unique(keys[1:][same])):
        raise InvalidInput(
            f"few or no entities in {table.name} have {shown(begin)} and later {shown(end)}. "
            f"{naming_advice(log.events)}"
        )
    unended, unbegun = (np.count_nonzero(own) - len(at) for own in (~is_end, is_end))
    absent = np.count_nonzero(
        np.bincount(log.entities[rows], minlength=log.entities.max() + 1) == 0
    )
    lacks = {
        f"no later {shown(end)}": unended,
        f"no earlier {shown(begin)}": unbegun,
        "neither event": absent,
    }
    left_out = " and ".join(f"{count:,} with {lack}" for lack, count in lacks.items() if count)
    entity, _, time = (shown(table.names[k]) for k in log.columns)
    table.notes.append(
        f"{shown(name)} is the {time} from {shown(begin)} to {shown(end)} for each {entity}, "
        f"in {len(at):,} pairs. "
        + (f"Left out {left_out}." if left_out else "None was incomplete.")
        + " Long times are the likeliest to be incomplete." * bool(unended)
        + " So the answer is only for those who queue."
        * bool(role_of(begin) == "queue" and unbegun + absent)
    )
    return rows[at], rows[at + 1]
