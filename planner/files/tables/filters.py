"""Keeping the rows that meet a condition such as node=2."""

import operator
import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.errors import InvalidInput
from planner.files.tables.cells import TRUTH, as_seen, is_timestamp, to_number
from planner.files.tables.column import labels
from planner.files.tables.table import Table
from planner.files.tables.timestamps import read_seconds
from planner.support.wording import listing, shown

_CONDITION = re.compile(r"(.+?)(!=|<=|>=|==|=|<|>)(.*)", re.DOTALL)
_LONG_WHOLE = re.compile(r"-?[1-9][0-9]{15,40}")
"""Floats would not tell such a number, as a seed may be, from its neighbours."""
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class NoRows(InvalidInput):
    """No row meets a condition."""


class Cut(NamedTuple):
    """A condition, the table as it was before it, and which of those rows met it."""

    condition: str
    before: Table
    kept: NDArray[np.bool_]


def parse_condition(text: str) -> tuple[str, str, str]:
    """The column, the comparison and the value."""
    if not (found := _CONDITION.fullmatch(text)):
        message = f"got {shown(text)}, but write COLUMN=VALUE, or use one of != < <= > >=."
        raise InvalidInput(message, "where")
    return found[1].strip(), found[2], found[3].strip().strip("'\"")


def keep_where(table: Table, condition: str) -> Cut:
    """Drop the other rows; refuses a condition that none meets."""
    name, sign, value = parse_condition(condition)
    column, value = table.column(name), as_seen(value)
    target = int(value) if _LONG_WHOLE.fullmatch(value) else to_number(value, ".")
    if sign in _ORDERS:
        kept = _rows_in_order(table, condition, target)
    elif value:
        kept = _rows_equal(table, column, value, target) != (sign == "!=")
    else:
        kept = table.columns[column].gaps() != (sign == "!=")
    if not kept.any():
        held = listing(map(shown, table.columns[column].take(slice(100_000)).factor()[1]), 8)
        message = f"no row of {table.name} has {condition}. That column holds {held}."
        raise NoRows(message, "where")
    before = table.part(slice(None))
    table.keep(kept)
    return Cut(condition, before, kept)


def _rows_in_order(table: Table, condition: str, target: float | None) -> NDArray[np.bool_]:
    name, sign, value = parse_condition(condition)
    column = table.column(name)
    cells, is_number = table.columns[column], table.form(column) == "number"
    if not is_number and is_timestamp(value):
        target = read_seconds([value], lambda _: f"the condition {shown(condition)}")[0]
        numbers = table.with_gaps(column)
    elif target is None:
        message = f"got {shown(condition)}, but {sign} needs a number such as 2.5."
        raise InvalidInput(message, "where")
    else:
        numbers = table.with_gaps(column) if is_number else table.numbers(column)
    if gaps := np.count_nonzero(missing := np.isnan(numbers)):
        table.notes.append(
            f"Left out {gaps:,} row(s) with no value in {shown(name)}, which cannot be tested "
            f"for {shown(condition)}."
        )
    if cells.codes is None and cells.stored is not None:
        # In its own type, a column's 0.2 of single precision is not above 0.2.
        numbers = cells.stored
    return np.asarray(_ORDERS[sign](numbers, target) & ~missing)


def _rows_equal(table: Table, column: int, value: str, target: float | None) -> NDArray[np.bool_]:
    cells, stored = table.columns[column], table.columns[column].stored
    texts = list(labels(cells.texts[codes := cells.used_codes()].tolist()))
    equal = _equal(set(texts), value, target, table.decimal or cells.mark)
    if target is None:
        target = TRUTH.get(value.lower())
    matches = None if stored is None else stored == (np.nan if target is None else target)
    return cells.spread(codes, np.array([text in equal for text in texts], dtype=bool), matches)


def _equal(cells: set[str], value: str, target: float | None, decimal: str | None) -> set[str]:
    if target is None or _LONG_WHOLE.fullmatch(value):
        return (cells & {value}) or {cell for cell in cells if cell.casefold() == value.casefold()}
    marks = decimal or ("," if any("," in cell for cell in cells) else ".")
    return {cell for cell in cells if to_number(cell, marks) == target}
