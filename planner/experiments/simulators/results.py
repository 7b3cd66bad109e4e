"""From what one run returned to a few sums for each measure, whatever its size."""

import dataclasses
import math
import re
from array import array
from collections import deque
from collections.abc import Iterator, Mapping, ValuesView
from datetime import date
from numbers import Integral, Real
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from planner.errors import InvalidInput, within
from planner.estimation.series import Series
from planner.experiments.simulators.logs import (
    Column,
    Reading,
    by_name,
    columns_of_log,
    is_bookkeeping,
)
from planner.expressions import evaluate, parse
from planner.files.tables.cells import name_key
from planner.files.tables.frames import columns_of, holds_times, library_of, table_of_columns
from planner.files.tables.table import Table
from planner.inputs.fields import is_sequence, to_numbers
from planner.support.suggestions import suggestion
from planner.support.wording import listing, shown

BINS = 32
"""A steady-state run is kept as the sums over so many equal stretches of it."""
MAX_RESULTS = 1000
_OF_THE_RUN = re.compile(
    r"(random)?seed|(run|rep|replication|trial)(id|no|number)?|pid|timestamp|datetime"
    r"|(started|finished|created)at|elapsed(time|seconds)?|(wall|cpu)(clock|time|seconds)"
)
_DEEPEST, _MOST_NUMBERED = 4, 30


class Aggregate(NamedTuple):
    """A measure's total, and its count or its time, in each stretch of a run.

    `rows` is how many values there were, and `gaps` how many rows of a log had none.
    """

    totals: tuple[float, ...]
    counts: tuple[float, ...]
    rows: int = 1
    gaps: int = 0


def aggregates_of(
    result: Any, reading: Reading, is_steady: bool, is_first: bool
) -> tuple[dict[str, Aggregate], list[str]]:
    """Each measure's aggregate, and a reader's notes. A log with no rows has no aggregates."""
    notes: list[str] = []
    found = _entries(result, reading, is_first, notes)
    if reading.measures and found:
        found = {name: _measure(text, found) for name, text in reading.measures.items()}
    if len(found) > MAX_RESULTS:
        raise InvalidInput(f"it has over {MAX_RESULTS:,} results. Name a few in `measures`.")
    for name, value in found.items():
        if not isinstance(value, Column) and not math.isfinite(value):
            raise InvalidInput(
                f"{shown(name)} is {value}. For a mean over customers who may be absent, return "
                "the list of their values, which may be empty; or leave it out of `measures`."
            )
    if not is_steady:
        return {name: _aggregate(value, 1) for name, value in found.items()}, notes
    if single := [name for name, value in found.items() if not isinstance(value, Column)]:
        if len(single) == len(found) or not set(single).isdisjoint(reading.wanted):
            raise InvalidInput(
                f"it has one number for {listing(single)}, in which no warm-up can be found. With "
                "a `length`, return every value in order. Or rename that parameter, to have "
                "replications of a length that you choose."
            )
        notes.append(f"{listing(single)} had one number a run, and no series, so it was left out.")
    return {name: _aggregate(v, BINS) for name, v in found.items() if name not in single}, notes


def _aggregate(value: Column | float, bins: int) -> Aggregate:
    if not isinstance(value, Column):
        return Aggregate((value,), (1.0,))
    if (series := value.series) is None:
        return Aggregate((0.0,) * bins, (0.0,) * bins, 0, value.gaps)
    size = series.length / bins
    totals = series.batch_means(bins)[0] * size
    if not np.isfinite(totals).all():
        raise InvalidInput("its values are too large to be added up.")
    return Aggregate(tuple(totals.tolist()), (size,) * bins, series.count, value.gaps)


def _entries(
    result: Any, reading: Reading, is_first: bool, notes: list[str]
) -> Mapping[str, Column | float]:
    result = _as_mapping(_listed(result))
    if (table := _as_table(result, reading)) is not None:
        if (named := by_name(table)) is None:
            return columns_of_log(table, reading, is_first, notes)
        result = named
    if isinstance(result, tuple):
        raise InvalidInput(
            'it is a tuple, whose parts have no names. Return a dict, as in {"wait": 3}.'
        )
    if is_sequence(result) and not len(result):
        return {}
    is_named = isinstance(result, Mapping) and not _is_path(result)
    if not (
        found := dict(_flattened(result if is_named else {"value": result}, reading, "", notes))
    ):
        raise InvalidInput(
            f"it is {shown(result)}, which has no measure. Return a number, a dict of numbers or "
            "of lists, a frame, or records."
        )
    if (reading.where or reading.time_column) and any(
        not isinstance(v, Column) or v.series for v in found.values()
    ):
        raise InvalidInput(
            "`where` and `time_column` need a table, whose columns are equally long."
        )
    return found


def _listed(value: Any) -> Any:
    """The standard library's other sequences as lists; salabim's monitors keep arrays. So too a
    dict with a number for each of many customers.
    """
    is_long = isinstance(value, Mapping) and len(value) > _MOST_NUMBERED
    if is_long and all(isinstance(k, Integral) and isinstance(v, Real) for k, v in value.items()):
        value = value.values()
    return list(value) if isinstance(value, array | deque | ValuesView | Iterator) else value


def _as_mapping(result: Any) -> Any:
    """A named tuple, a dataclass, or a pandas series whose labels are words, as a dict."""
    if hasattr(result, "_asdict"):
        return result._asdict()
    if dataclasses.is_dataclass(result) and not isinstance(result, type | Table):
        return {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    is_series = library_of(result) == "pandas" and not hasattr(result, "columns")
    if is_series and len(result) and all(isinstance(label, str) for label in result.index):
        return result.to_dict()
    return result


def _is_path(result: Mapping[Any, Any]) -> bool:
    return "values" in result and result.keys() <= {"values", "times", "end_time"}


def _as_table(result: Any, reading: Reading) -> Table | None:
    """A frame or records; or columns that only the reader of tables can make sense of."""
    if isinstance(result, Table):
        return result
    name = "the result"
    if isinstance(result, Mapping):
        sizes = {len(cells) if is_sequence(cells) else 0 for cells in result.values()}
        if len(sizes) != 1 or 0 in sizes or _is_path(result):
            return None
        has_clock = any(is_bookkeeping(str(title)) for title in result)
        is_table = bool(reading.where or reading.time_column or has_clock)
        return table_of_columns(name, columns_of(result)) if is_table else None
    if not (is_sequence(result) and len(result)):
        return None
    if isinstance(result, list | tuple):
        if dataclasses.is_dataclass(result[0]):
            result = list(map(_as_mapping, result))
        if isinstance(result[0], Mapping):
            # A record may lack a field that others have, as a lost customer lacks a wait.
            titles = dict.fromkeys(title for record in result for title in record)
            return table_of_columns(name, [(str(t), [r.get(t) for r in result]) for t in titles])
        is_table = hasattr(result[0], "_fields")
    else:
        is_table = hasattr(result, "columns") or bool(
            getattr(getattr(result, "dtype", 0), "names", 0)
        )
    return table_of_columns(name, columns_of(result)) if is_table or holds_times(result) else None


def _flattened(
    result: Mapping[Any, Any], reading: Reading, prefix: str, notes: list[str]
) -> Iterator[tuple[str, Column | float]]:
    """The numbers and series in a dict. Texts, and what only describes the run, are passed over."""
    for key, given in result.items():
        name, value = f"{prefix}{key}", _listed(given)
        is_echo = name in reading.fields or _OF_THE_RUN.fullmatch(name_key(name))
        if is_echo and name not in reading.wanted:
            continue
        if isinstance(value, Real | np.bool_) or (isinstance(value, np.ndarray) and not value.ndim):
            yield name, float(value)
        elif value is None and prefix + str(key) != "value":
            yield name, math.nan
        elif isinstance(value, Mapping) and not _is_path(value):
            if prefix.count(".") < _DEEPEST:
                yield from _flattened(value, reading, f"{name}.", notes)
        elif isinstance(value, Mapping) or _holds_numbers(value):
            with within(name):
                yield name, _series(value)
        elif not (reading.measures or value is None or isinstance(value, str | date | PathLike)):
            notes.append(f"{shown(name)} is no number, nor a list of them, so it was left out.")


def _holds_numbers(value: Any) -> bool:
    if not is_sequence(value) or hasattr(value, "columns"):
        return False
    return isinstance(first := next(iter(value), None), Real | np.bool_) or first is None


def _series(given: Any) -> Column:
    parts = given if isinstance(given, Mapping) else {"values": given}
    values, times = to_numbers(parts["values"]), parts.get("times")
    if len(values) < (1 if times is None or "end_time" in parts else 2):
        return Column(None)
    times = None if times is None else to_numbers(times)
    return Column(Series.of(values[None, :], times, parts.get("end_time")))


def _measure(text: str, found: Mapping[str, Column | float]) -> Column | float:
    """A result by its name, or an expression in the results, worked out row by row."""
    if text in found:
        return found[text]
    expression = parse(text)
    if list(found) == ["value"] and len(expression.names) == 1:
        found = dict.fromkeys(expression.names, found["value"])
    for name in sorted(expression.names - found.keys()):
        raise InvalidInput(f"it has no {shown(name)}. {suggestion(name, found)}")
    read = {name: found[name] for name in expression.names}
    columns = [value for value in read.values() if isinstance(value, Column)]
    if not columns:
        return float(evaluate(expression, read))  # type: ignore[arg-type]
    if len({column.series.count if column.series else 0 for column in columns}) > 1:
        raise InvalidInput(f"{shown(text)} reads columns that do not have the same rows.")
    if (first := columns[0].series) is None:
        return columns[0]
    rows = {
        n: v.series.values[0] if isinstance(v, Column) and v.series else v for n, v in read.items()
    }
    if not np.isfinite(values := evaluate(expression, rows)).all():  # type: ignore[arg-type]
        raise InvalidInput(f"{shown(text)} is undefined for some of its rows.")
    return columns[0]._replace(series=first.with_values(values))
