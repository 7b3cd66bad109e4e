"""Cells as numbers, under the one decimal mark that the table bears out."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Protocol

import numpy as np

from planner.errors import InvalidInput
from planner.files.tables.cell_grid import Row
from planner.files.tables.cells import TRUTH, StoredNumber, is_missing, to_number
from planner.support.arrays import Floats
from planner.support.doors import option
from planner.support.wording import shown

_MAYBE_THOUSANDS = re.compile(r"\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*")


class Sheet(Protocol):
    """The grid or the table that the cells come from."""

    delimiter: str | None
    decimal: str | None
    notes: list[str]

    def sample(self) -> list[Row]: ...


def read_numbers(
    grid: Sheet,
    cells: Sequence[str],
    where: Callable[[int], str],
    fractions: bool = False,
    mark: str | None = None,
) -> Floats:
    """Refuses a cell that is not a finite number, naming `where` it is."""
    mark = grid.decimal or mark or _mark(grid, cells, where)
    joined = "\0".join(cells)
    if "_" not in joined and (mark == "." or "." not in joined):
        with suppress(ValueError):
            plain = cells if mark == "." else joined.replace(",", ".").split("\0")
            values = np.fromiter(map(float, plain), float, len(cells))
            if np.isfinite(values).all():
                return values
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        value = _fraction(cell, mark) if fractions and "/" in cell else to_number(cell, mark)
        if value is None and (value := TRUTH.get(cell.strip().lower())) is None:
            raise InvalidInput(f"{where(index)} {fault(cell, mark)}")
        values[index] = value
    return values


def _fraction(cell: str, mark: str) -> float | None:
    top, bottom = (to_number(part, mark) for part in cell.split("/", 1))
    return top / bottom if top is not None and bottom else None


def fault(cell: str, mark: str) -> str:
    """Why a cell is not a number, to follow its place."""
    if is_missing(cell):
        held = f"holds {shown(cell)}" if cell.strip() else "is empty"
        return f"{held}, but a number is needed. Fill it in, or leave the row out."
    if to_number(cell, "," if mark == "." else ".") is not None:
        return (
            f"holds {shown(cell)}, but the decimal mark is taken to be '{mark}'. "
            f"Use one mark throughout, or give the right one with {option('decimal')}."
        )
    return f"holds {shown(cell)}, which is not a number. Correct it, or leave the row out."


def _mark(grid: Sheet, cells: Sequence[str], where: Callable[[int], str]) -> str:
    marked = [
        k for k, c in enumerate(cells) if ("." in c or "," in c) and type(c) is not StoredNumber
    ]
    if settled := evident_mark(cells[k] for k in marked):
        return settled
    ambiguous = next((k for k in marked if _MAYBE_THOUSANDS.fullmatch(cells[k])), None)
    if ambiguous is None:
        return "."
    if settled := evident_mark(cell for row in grid.sample() for cell in row):
        return settled
    cell = cells[ambiguous].strip()
    ambiguity = (
        f"{where(ambiguous)} holds {shown(cell)}, whose mark may be for decimals or thousands."
    )
    point, comma = option("decimal", "."), option("decimal", ",")
    if "," in cell or grid.delimiter == ";":
        raise InvalidInput(f"{ambiguity} Give the decimal mark: {point} or {comma}")
    if grid.delimiter != "," and len(marked) < len(cells):
        grid.notes.append(f"{ambiguity} It was read as a decimal point; else give {comma}")
    return "."


def evident_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that is a number under only one of them."""
    for cell in cells:
        if not (_MAYBE_THOUSANDS.fullmatch(cell) or type(cell) is StoredNumber):
            point, comma = (to_number(cell, mark) is not None for mark in ".,")
            if point != comma:
                return "." if point else ","
    return None
