"""The columns of a log that a run returned, through the reader that `analyze` uses."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from planner.errors import InvalidInput
from planner.estimation.request import Run
from planner.estimation.series import Series
from planner.expressions import parse
from planner.files.source import OutputReading
from planner.files.tables.cells import name_key, words_of
from planner.files.tables.durations import is_duration
from planner.files.tables.filters import NoRows
from planner.files.tables.frames import table_of_columns
from planner.files.tables.output_tables import output_of_table
from planner.files.tables.structure.clocks import NO_TIMES
from planner.files.tables.table import Table
from planner.support.doors import option
from planner.support.wording import listing, shown

_BOOKKEEPING = re.compile(
    r"(.* )?(id|index|date|timestamp|at)"
    r"|(run|rep|replication|trial|customer|patient|job)( (no|number))?"
    r"|seed|i|t|now|clock|(sim|simulation|event)? ?time|day|hour|step|tick|"
    r"|((t|time|service) )?(arriv|start|begin|end|finish|depart|exit|enter)(e|ed|al|ure)?( time)?"
)
_TITLES_OF_NAMES = ("", "1", "name", "key", "measure", "metric", "kpi", "statistic", "variable")
_MOST_NAMES, _MOST_LABELS = 100, 12
_CIW_OUTCOMES = {"lost": ("rejection", "baulk"), "abandoned": ("renege",)}


class Reading(NamedTuple):
    """How to read each result. The goals use the names `wanted`, and designs the `fields`."""

    measures: Mapping[str, str] | None = None
    wanted: tuple[str, ...] = ()
    fields: tuple[str, ...] = ()
    time_column: str | None = None
    where: tuple[str, ...] = ()
    time_unit: str | None = None


class Column(NamedTuple):
    """One measure's values in one run, if it has any, and how many rows had none."""

    series: Series | None
    gaps: int = 0


def is_bookkeeping(name: str) -> bool:
    """Whether a log's column of this name numbers its rows, or says when they happened."""
    return bool(_BOOKKEEPING.fullmatch(" ".join(words_of(name)))) and not name.isdecimal()


def columns_of_log(
    table: Table, reading: Reading, is_first: bool, notes: list[str]
) -> dict[str, Column | float]:
    """Those that are asked for; and unless `measures` is given, all that hold a result."""
    is_ciw = table.find("id_number") is not None
    if is_first:
        notes += _of_pooled_rows(table, reading, is_ciw)
    if reading.measures:
        names = [name for text in reading.measures.values() for name in _names_in(text, table)]
    elif is_ciw:
        names = list(reading.wanted or ["waiting_time"])  # Ciw's records have a dozen columns.
    else:
        names = [
            *filter(lambda name: _is_result(table, name, reading), table.names),
            *reading.wanted,
        ]
    if table.names == ["1"]:
        table.names, names = ["value"], ["value"]
    if not names:
        raise InvalidInput(
            f"no column holds a measure ({listing(table.names)}). Name one in {option('measures')}."
        )
    return {name: _column(table, name, reading, is_first, notes) for name in dict.fromkeys(names)}


def by_name(table: Table) -> dict[str, float | list[float]] | None:
    """A table with a measure's name and its value in each row, as a dict."""
    if len(table.names) != 2 or name_key(table.names[0]) not in _TITLES_OF_NAMES:
        return None
    names = [cell.strip().rstrip(":") for cell in table.cells(0)]
    if len(set(names)) > _MOST_NAMES or not all(name[:1].isalpha() for name in names):
        return None
    return grouped(zip(names, table.with_gaps(1).tolist(), strict=True))


def grouped(pairs: Iterable[tuple[str, float]]) -> dict[str, float | list[float]]:
    """The value of each name, or the list of them if it comes more than once."""
    found: dict[str, list[float]] = {}
    for name, value in pairs:
        found.setdefault(name, []).append(value)
    return {name: each if len(each) > 1 else each[0] for name, each in found.items()}


def _of_pooled_rows(table: Table, reading: Reading, is_ciw: bool) -> Iterator[str]:
    """A note on each column of labels that tells rows apart. Ciw's nodes are never pooled."""
    for index, name in enumerate(table.names):
        if name in _tested(reading) or (is_ciw and name != "node"):
            continue
        if not (is_ciw or table.cell(0, index)[:1].isalpha()) or table.columns[index].unreadable:
            continue
        labels = table.columns[index].factor()[1]
        if not 1 < len(labels) <= _MOST_LABELS or _is_result(table, name, reading) != is_ciw:
            continue
        advice = f"To keep only some, give {option('where', f'{name}={labels[0]}')}."
        if is_ciw:
            raise InvalidInput(f"its records are of several nodes ({listing(labels, 5)}). {advice}")
        yield f"Rows of each {shown(name)} ({listing(labels, 5)}) were averaged together. {advice}"


def _tested(reading: Reading) -> list[str]:
    return [re.split("[!<>=]", condition)[0].strip() for condition in reading.where]


def _names_in(text: str, table: Table) -> list[str]:
    return [text] if table.find(text) is not None or ".." in text else sorted(parse(text).names)


def _is_result(table: Table, name: str, reading: Reading) -> bool:
    if name in (*reading.fields, reading.time_column, *_tested(reading)) or is_bookkeeping(name):
        return False
    with suppress(InvalidInput):
        table.with_gaps(column := table.column(name))
        return table.form(column) != "timestamp"
    return False


def _column(
    whole: Table, name: str, reading: Reading, is_first: bool, notes: list[str]
) -> Column | float:
    table, time_column = whole.part(slice(None)), reading.time_column
    if is_duration(table, name):
        time_column = NO_TIMES  # Each customer counts once.
    where, pool, gaps = list(reading.where), [], 0
    kinds = table.find("record_type")
    if name in _CIW_OUTCOMES and kinds is not None and table.find(name) is None:
        cells = np.array(table.cells(kinds))
        flags = np.isin(cells, _CIW_OUTCOMES[name]).astype(float)
        table.add(name, table_of_columns(table.name, [(name, flags)]).columns[0])
        table.keep(cells != "interrupted service")
        pool = ["record_type"]
    if (index := table.find(name)) is not None:
        gaps = int(np.count_nonzero(table.columns[index].gaps()))
        if gaps == len(table):
            return np.nan if gaps == 1 else Column(None, gaps)
        where += [f"{name}!="] * bool(gaps)
        # The other columns are results too. Only a path must be sure to be one series.
        if time_column in (None, NO_TIMES) or not is_first:
            table.outputs = frozenset(table.names)
    fields = {"columns": name, "where": where, "pool": pool, "time_column": time_column}
    try:
        read = output_of_table(
            table, OutputReading.parse(fields | {"time_unit": reading.time_unit})
        )
    except NoRows:
        return Column(None, gaps)
    notes += read.get("notes", ())
    output = Run.parse({k: read[k] for k in read.keys() & Run.model_fields.keys()}).checked()
    if output.separate:
        raise InvalidInput(f"{shown(name)} has several runs. Return one replication for each seed.")
    return Column(output.runs[0], gaps)
