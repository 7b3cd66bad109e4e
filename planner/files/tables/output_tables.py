"""Simulation output in a table: which columns, which rows, and which run each belongs to."""

from typing import Any, NamedTuple

import numpy as np

from planner.errors import InvalidInput, PlannerError
from planner.estimation.request import MAX_GROUPS
from planner.files.source import ANY_PURPOSE, OutputReading, Purpose
from planner.files.tables import durations, formats, paths, summary_rows
from planner.files.tables.cells import name_key, to_number
from planner.files.tables.formats.systems import conditioned
from planner.files.tables.lost_runs import note_lost_runs
from planner.files.tables.structure import clocks, groups
from planner.files.tables.structure.order import true_order
from planner.files.tables.structure.survey import Survey, others_of
from planner.files.tables.table import Table
from planner.support.arrays import Floats, Ints
from planner.support.doors import option
from planner.support.time_units import SECONDS
from planner.support.wording import listing, shown

# Heuristics: a last value is suspected of being a total if it matches the sum of enough others.
_MIN_NONZERO_FOR_TOTAL, _TOTAL_TOLERANCE = 5, 1e-6
_SERIAL_DATES = (40_000, 55_000)


class _Chosen(NamedTuple):
    """The columns of the values by name, of the times and of the runs; and all that were named."""

    values: dict[str, int]
    time: int | None
    run: int | None
    named: set[int]
    is_row_a_run: bool = False


class _Runs(NamedTuple):
    """`order` puts each run's rows together, unless they are so. `starts` count in that order."""

    order: Ints | None
    starts: Ints
    names: list[str] | None = None


def output_of_table(
    table: Table, reading: OutputReading, purpose: Purpose = ANY_PURPOSE
) -> dict[str, Any]:
    """The fields of an analysis, with `notes` on anything skipped, reordered or assumed.

    Every table comes through here, whether from a file, a frame, a dict or a request.
    """
    table.time_unit = reading.time_unit
    if not reading.columns:
        offered = [*free_names(table, reading), *formats.derived_names(table)]
        reading = reading.replace(columns=purpose.wanted(offered))
    formats.complete(table, reading)
    cuts = paths.choose_rows(table, reading)
    reading = formats.prepare(table, reading)
    chosen = _choose(table, reading)._replace(is_row_a_run=purpose.is_row_a_run)
    note_lost_runs(table, reading, cuts, purpose.is_row_a_run)
    del cuts  # They hold the rows that were left out.
    paths.pool_paths(table, reading, [table.names[k] for k in chosen.values.values()])
    summary_rows.skip_summaries(table, (chosen.time, *chosen.values.values()))
    durations.check(table, chosen.values.values(), is_path=chosen.time is not None)
    if len(chosen.named) == 1 and not reading.where:
        summary_rows.note_split_numbers(table)
    if reading.by:
        fields: dict[str, Any] = {"groups": _groups(table, reading, chosen)}
    else:
        fields = _output(table, reading, chosen)
        fields.pop("replication_names", None)
    timed = (k for k in (chosen.time, *chosen.values.values()) if k is not None)
    if any(table.form(k) != "number" for k in timed):
        fields["time_unit"] = reading.time_unit or "seconds"
    notes = list(dict.fromkeys(table.notes))
    fields |= {"kept": list(reading.where)} if reading.where else {}
    if len(chosen.values) > 1:
        return fields | {"columns": list(chosen.values), "notes": notes}
    return fields | ({"notes": notes} if notes else {})


def free_names(table: Table, reading: OutputReading) -> list[str]:
    """The names of the columns that `reading` gives no part."""
    named = (reading.time_column, reading.replication_column, *reading.by, *reading.pool)
    taken = {table.find(name) for name in named if name}
    return [name for k, name in enumerate(table.names) if name and k not in taken]


def _choose(table: Table, reading: OutputReading) -> _Chosen:
    run = None if reading.replication_column is None else table.column(reading.replication_column)
    time = _time_column(table, reading)
    taken = {k for k in (time, run) if k is not None}
    taken |= {table.column(name) for name in (*reading.by, *reading.pool)}
    taken |= {k for k, name in enumerate(table.names) if name == paths.HOLDS_FOR}
    values = _value_columns(table, reading, taken)
    return _Chosen(values, time, run, taken | set(values.values()))


def _time_column(table: Table, reading: OutputReading) -> int | None:
    name = reading.time_column
    if name is None:
        path = sorted(map(name_key, table.names)) == ["time", "value"]
        chosen = "time" in map(name_key, reading.columns)
        return table.column("time") if path and not chosen else None
    if table.find(name) is None and name_key(name) in (clocks.NO_TIMES, ""):
        return None
    return table.column(name)


def _value_columns(table: Table, reading: OutputReading, taken: set[int]) -> dict[str, int]:
    if reading.columns:
        return {name: table.column(name) for name in reading.columns}
    filtered = set(map(name_key, conditioned(reading)))
    free = {name: k for k, name in enumerate(table.names) if name and k not in taken}
    if len(free) > 1:
        free = {name: k for name, k in free.items() if name_key(name) not in filtered} or free
    if len(free) == 1:
        return {"value" if name == "1" else name: table.column(name) for name in free}
    advice = ""
    if table.names == ["1", "2"] and table.delimiter == ",":
        advice = f" If it is one column with decimal commas, give {option('decimal', ',')}"
    elif reading.time_column is None and any(
        clocks.is_named_as_clock(table, k) for k in free.values()
    ):
        advice = f" If each value holds until the next time, give {option('time_column')} too."
    message = f"choose a column of {table.name} with {option('columns')}"
    raise InvalidInput(f"{message}: {listing(free, 40)}.{advice}")


def _groups(table: Table, reading: OutputReading, chosen: _Chosen) -> dict[str, Any]:
    """The output of each combination of the `by` columns. What all of them note is said once."""
    labels, designs = np.zeros(len(table), dtype=np.int64), [dict[str, str]()]
    for column in map(table.column, reading.by):
        levels, names = table.columns[column].factor()
        pairs, labels = np.unique(labels * len(names) + levels, return_inverse=True)
        if len(pairs) > MAX_GROUPS:
            message = f"this makes {len(pairs):,} groups, and the limit is {MAX_GROUPS:,}."
            raise InvalidInput(f"{message} Choose a column with fewer values.", "by")
        designs = [
            designs[pair // len(names)] | {table.names[column]: names[pair % len(names)]}
            for pair in pairs.tolist()
        ]
    order, found = np.argsort(labels, kind="stable"), {}
    for design, rows in zip(designs, np.split(order, np.cumsum(np.bincount(labels))), strict=False):
        part, title = table.part(rows), ", ".join(map("=".join, design.items()))
        try:
            found[title] = _output(part, reading, chosen) | {"notes": part.notes}
        except PlannerError as error:
            raise InvalidInput(f"for {title}, {error}") from None
        found[title]["design"] = {name: _as_field(table, text) for name, text in design.items()}
    first = next(iter(found.values()))["notes"]
    shared = [note for note in first if all(note in group["notes"] for group in found.values())]
    table.notes += shared
    for group in found.values():
        group["notes"] = [note for note in group["notes"] if note not in shared]
    return found


def _as_field(table: Table, text: str) -> str | float:
    """A label as a number, if it is one."""
    if (value := to_number(text, table.decimal or ".")) is None:
        return text
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _output(table: Table, reading: OutputReading, chosen: _Chosen) -> dict[str, Any]:
    """One system's output, once the other columns have been heard."""
    chosen = _with_row_a_run(table, chosen)
    runs = _runs(table, chosen.run)
    if chosen.is_row_a_run and len(runs.starts) == 1 and chosen.time is None and not runs.names:
        runs = _Runs(None, np.arange(len(table)))
    rows = slice(None) if runs.order is None else runs.order
    read = {name: _values(table, column) for name, column in chosen.values.items()}
    values = {name: column[rows] for name, column in read.items()}
    times = None if chosen.time is None else _times(table, chosen.time)[rows]
    others = others_of(table, chosen.named, runs.order)
    first = next(iter(values.values()))
    survey = Survey(table, first, times, runs.starts, runs.order, others)
    if len(runs.starts) == 1 and times is None and (key := true_order(survey)) is not None:
        table.keep(np.argsort(key.keys, kind="stable"))
        table.notes.append(
            f"The rows were sorted by {key if key.name else 'their index'}: in that order "
            "neighbouring values are correlated, and in theirs the interval would be too narrow."
        )
        return _output(table, reading, chosen._replace(named=chosen.named | {key.index}))
    if chosen.time is not None:
        _require_rising(survey, chosen.time)
        # `simulate` marks the end of its path with a value of 0.
        if reading.time_column is None and first[-1]:
            table.notes.append(
                "The columns time and value were read as a path, each value holding until the next "
                f"time. For plain observations, give {option('time_column', clocks.NO_TIMES)}."
            )
    elif reading.time_column is None and not survey.is_row_a_run:
        are_waits = all(durations.is_duration(table, name) for name in read)
        clocks.note_unused_clock(survey, chosen.named, are_waits)
    with np.errstate(all="ignore"):
        in_blocks = groups.check_groups(survey)
    names = {"replication_names": runs.names} if runs.names and len(runs.names) > 1 else {}
    if survey.is_row_a_run and times is None:
        return {"values": values, "method": "replications", "warmup": 0} | names
    ends = [*runs.starts.tolist(), len(table)]
    parts: list[dict[str, Any]] = [
        {"values": {name: column[rows] for name, column in values.items()}}
        | ({} if times is None else {"times": times[rows]})
        for rows in map(slice, ends, ends[1:])
    ]
    if paths.HOLDS_FOR in table.names:
        lengths = table.numbers(table.column(paths.HOLDS_FOR))[rows]
        for part, held in zip(parts, np.split(lengths, runs.starts[1:]), strict=True):
            edges = np.append(0, np.cumsum(held))
            part |= {"times": edges[:-1], "end_time": float(edges[-1])}
    fields = parts[0] if len(parts) == 1 else {"values": parts}
    return fields | names | ({"warmup": 0} if in_blocks else {})


def _with_row_a_run(table: Table, chosen: _Chosen) -> _Chosen:
    """Take a column named like "run", with a new value in each row, for the replications'."""
    if chosen.run is not None or chosen.time is not None or table.restarts or len(table) < 2:
        return chosen
    for k, name in enumerate(table.names):
        hinted = k not in chosen.named and groups.is_named_as_runs(name)
        if hinted and len(np.unique(table.columns[k].keys())) == len(table):
            table.notes.append(
                f"The column {shown(name)} has a new value in each row, so each row was read as an "
                f"independent replication. Give {option('replication_column', name)} to confirm "
                f"that, or {option('pool', name)} if the rows are one run."
            )
            return chosen._replace(run=k, named=chosen.named | {k})
    return chosen


def _runs(table: Table, column: int | None) -> _Runs:
    if column is not None:
        labels, names = table.columns[column].factor()
        if "" in names:
            row = int(np.argmax(labels == names.index("")))
            raise InvalidInput(f"{table.place(column)(row)} is empty.")
    elif table.restarts:
        labels, names = np.searchsorted(table.restarts, table.lines), None
    else:
        return _Runs(None, np.zeros(1, dtype=np.int64))
    order = np.argsort(labels, kind="stable") if (labels[1:] < labels[:-1]).any() else None
    labels = labels if order is None else labels[order]
    starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    if column is None and len(starts) > 1:
        table.notes.append(
            f"The header of {table.name} repeats, so its {len(starts):,} parts were read as "
            "replications."
        )
    return _Runs(order, starts, names)


def _values(table: Table, column: int) -> Floats:
    name = shown(table.names[column])
    if table.form(column) == "duration":
        table.notes += [f"The durations in {name} were read as seconds."] * (not table.time_unit)
        return table.times(column)
    if table.form(column) == "timestamp":
        raise InvalidInput(
            f"{table.place(column)(0)} holds a date and time, which has no mean. For the time from "
            f"one column to another, give {option('columns', 'FIRST..SECOND')}."
        )
    values = table.numbers(column)
    with np.errstate(all="ignore"):
        total = (
            np.count_nonzero(values) >= _MIN_NONZERO_FOR_TOTAL
            and abs(values[:-1].sum() / values[-1] - 1) < _TOTAL_TOLERANCE
        )
    if total and values.min() >= 0:
        table.notes.append(
            f"{table.at(len(values) - 1)}, was read as data, but its {name} is the sum of the rows "
            "above. Remove it if it is a total."
        )
    return values


def _times(table: Table, column: int) -> Floats:
    name, form = shown(table.names[column]), table.form(column)
    if form != "number":
        if table.time_unit is None:
            table.notes.append(
                f"The times in {name} were read as seconds, so any model must be in that unit too. "
                f"Give {option('time_unit')} to confirm it, or for another."
            )
        times = table.seconds(column)
        times = times - times.min() * (form == "timestamp")
        return np.asarray(times / SECONDS[table.time_unit or "seconds"])
    times = table.numbers(column)
    if times.min() > _SERIAL_DATES[0] and times.max() < _SERIAL_DATES[1]:
        table.notes.append(
            f"The times in {name} look like a spreadsheet's dates, which count days. They were "
            "used as they are, so a model's rates must be in that unit."
        )
    return times


def _require_rising(survey: Survey, column: int) -> None:
    table, times, order = survey.table, survey.times, survey.order
    assert times is not None
    for k in survey.inside_runs(np.flatnonzero(times[1:] < times[:-1]) + 1)[:1].tolist():
        before, now = (k - 1, k) if order is None else order[k - 1 : k + 1].tolist()
        advice = groups.cause_of_going_back(survey) or (
            f"Sort the rows by time, or tell the runs apart with {option('replication_column')}."
        )
        raise InvalidInput(
            f"{table.place(column)(now)} goes back from {shown(str(table.cell(before, column)))} "
            f"to {shown(str(table.cell(now, column)))}. {advice}"
        )
