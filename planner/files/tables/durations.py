"""Waits and other durations, which cannot be negative, and for which 0 has a meaning."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from planner.errors import InvalidInput
from planner.files.source import OutputReading
from planner.files.tables.cells import words_of
from planner.files.tables.column import Column
from planner.files.tables.filters import parse_condition
from planner.files.tables.table import Table
from planner.support.arrays import Floats
from planner.support.doors import option
from planner.support.wording import number, shown

_DURATION = re.compile(
    r"\b(wait(s|ed|ing)?(time)?|sojourn(time)?|latency|duration|time in (the )?(queue|system)"
    r"|(flow|response|service|activity|queu(e|e?ing)|cycle) ?time)\b"
)
_SIGNED = re.compile(
    r"\b(diff\w*|delta|change|gain|saving|saved|minus|less|vs|error|residual|bias|log|ln|z|score"
    r"|cent(er|r)ed|standardi[sz]ed|slope|trend|corr\w*|skew\w*|lower)\b"
)
_MARKS = (-1, -9, -99, -999, -9999)
"""What programs write for a time that never came."""
# Heuristics, as shares of the mean duration: rounding that is too fine to mention, that needs no
# negative value to show it, and that is the coarsest to be believed.
_UNSEEN, _FINE, _COARSE = 1e-10, 1e-6, 0.05
_SAMPLED_ROWS = 100_000


def _is_span(table: Table, name: str) -> bool:
    ends = name.split("..")
    return len(ends) == 2 and all(end and table.find(end) is not None for end in ends)


def is_duration(table: Table, name: str) -> bool:
    """Whether the column of this name holds a wait, or the like."""
    words = " ".join(words_of(name))
    return _is_span(table, name) or bool(_DURATION.search(words) and not _SIGNED.search(words))


def _without_marks(times: Floats) -> Floats:
    """With NaN for a mark such as -1, unless other values near it show that it is a time."""
    low = times <= _MARKS[0] / 2
    is_marked = low.any() and times[low][0] in _MARKS and np.ptp(times[low]) == 0
    return np.where(low, np.nan, times) if is_marked else times


def ends_of(table: Table, first: int, last: int) -> tuple[Floats, Floats]:
    """The times in two columns, with NaN where one is missing or marked as never reached."""
    start, end = (_without_marks(table.with_gaps(column)) for column in (first, last))
    early = end < start
    if early.any() and not end[early].any():
        end = np.where(early, np.nan, end)  # These were left at their first value, 0.
    return start, end


def round_off(table: Table, reading: OutputReading) -> None:
    """Make a duration 0 where it differs from 0 only by the rounding of the times behind it."""
    tested = [parse_condition(condition)[0] for condition in reading.where]
    for name in dict.fromkeys([*(reading.columns or table.names), *tested]):
        # A cell that is not a number is refused later, unless `where` leaves it out.
        with suppress(InvalidInput):
            if is_duration(table, name) and table.form(column := table.column(name)) == "number":
                _round_off(table, column)


def _round_off(table: Table, column: int) -> None:
    sampled = table.part(slice(None, None, len(table) // _SAMPLED_ROWS + 1))
    sample = _without_marks(sampled.with_gaps(column))
    if not len(sample := sample[np.isfinite(sample)]):
        return
    with np.errstate(over="ignore"):
        mean = float(np.abs(sample).mean())
    if not (noise := _rounding(sample, mean)):
        return
    values = table.with_gaps(column)
    rounded = (np.abs(values) <= 1.5 * noise) & (values != 0)
    table.columns[column] = Column(np.where(rounded, 0.0, values))
    if noise > _UNSEEN * mean:
        table.notes.append(
            f"{np.count_nonzero(rounded):,} value(s) of {shown(table.names[column])} within "
            f"{number(noise, 2)} of 0 were taken to be 0, since rounding accounts for them."
        )


def _rounding(values: Floats, mean: float) -> float:
    """How far rounding has moved the values that should be 0; or 0 if nothing shows that it has.

    It moves as many up as down. Or else it is very fine, and leaves a gap below the true values.
    """
    below = -values[(values < 0) & (values > -_COARSE * mean)]
    if len(below) and (values == 0).any():
        above = np.count_nonzero((values > 0) & (values <= 1.5 * below.max()))
        beyond = np.count_nonzero(values < 0) - len(below)
        if above <= 3 * len(below) + 5 and beyond < len(below):
            return float(below.max())
    sizes = np.abs(values[values != 0])
    fine = sizes[sizes < _FINE * mean]
    has_gap = 2 * len(fine) > np.count_nonzero(sizes < 1000 * _FINE * mean)
    return float(fine.max()) if has_gap else 0.0


def check(table: Table, columns: Iterable[int], *, is_path: bool) -> None:
    """Leave out the rows whose duration never ended, and warn of any that is negative."""
    for column in columns:
        name = table.names[column]
        if not is_duration(table, name) or table.form(column) == "timestamp":
            continue
        values = table.with_gaps(column)
        if values.min() >= 0:
            continue
        if _is_span(table, name) and not is_path:
            values = _leave_out(table, values, np.isnan(values), name, "lacks one of its times")
        elif not is_path and (marked := np.isnan(_without_marks(values)) & (values < 0)).any():
            values = _leave_out(table, values, marked, name, f"is {values[marked][0]:g}")
        if len(rows := np.flatnonzero(values < 0)):
            table.notes.append(
                f"{len(rows):,} value(s) of {shown(name)} are negative, which a duration cannot "
                f"be, such as {number(values[rows[0]])} at {table.line_word} "
                f"{table.lines[rows[0]]}. They count in the answer. To leave them out, give "
                f"{option('where', f'{name}>=0')}."
            )


def _leave_out(
    table: Table, values: Floats, unfinished: NDArray[np.bool_], name: str, why: str
) -> Floats:
    """Returns the values that remain."""
    if unfinished.all():
        raise InvalidInput(f"{shown(name)} {why} in every row of {table.name}.")
    if unfinished.any():
        table.notes.append(
            f"Left out {np.count_nonzero(unfinished):,} row(s) as unfinished, since {shown(name)} "
            f"{why} there. Long times are the likeliest to be missing."
        )
        table.keep(~unfinished)
    return values[~unfinished]
