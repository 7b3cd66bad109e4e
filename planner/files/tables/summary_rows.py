"""Rows of an output table that look like data, and may not be."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from planner.files.tables.cell_grid import SUMMARY_WORDS, CellGrid
from planner.files.tables.cells import is_word, to_number
from planner.files.tables.table import Table
from planner.support.arrays import Ints
from planner.support.doors import option
from planner.support.wording import shown

_SUMMARY = re.compile(rf"\b({SUMMARY_WORDS})\b", re.IGNORECASE)
_TOTAL = re.compile(r"\b(sub)?totals?\b", re.IGNORECASE)
_LABEL_COLUMNS, _MANY_TEXTS = 2, 200_000


def numbered_header(grid: CellGrid) -> int | None:
    """The first row, if it is 0, 1, 2 ... over fractions: how pandas heads unnamed columns."""
    top, below = grid.rows[0], grid.sample()[1:]
    if list(top) != list(map(str, range(len(top)))) or len(below) < 2:
        return None
    if len(top) == 1:
        # A first wait of 0 is common, but then it is seldom the only bare number.
        if all("." in row[0] for row in grid.rows[1:]):
            grid.notes.append(f"{grid.at(0)}, was read as a value of 0. Remove it if a header.")
        return None
    columns = zip(*below, strict=False)
    if not all(any(to_number(c, ".") is not None and "." in c for c in cs) for cs in columns):
        return None
    grid.notes.append(f"{grid.at(0)}, was read as a header, so the columns are named from 0.")
    return 0


def skip_summaries(table: Table, used: Collection[int | None]) -> None:
    """Take out subtotals and the like, and note any other label that stands out."""
    for column in sorted(set(range(min(_LABEL_COLUMNS, len(table.names)))) - set(used)):
        cells, sample = table.columns[column], table.sample_rows()
        codes = cells.used_codes()
        if len(codes) > _MANY_TEXTS:
            codes = codes[_may_be_summary(cells.texts[codes])]
        if not (texts := cells.texts[codes].tolist()):
            continue
        if 2 * sum(is_word(cells.cell(row)) for row in sample) > len(sample):
            # Among names, "total" may be one more name.
            totals = [bool(_TOTAL.search(text)) for text in texts]
            rows = np.flatnonzero(cells.spread(codes, totals, False))
            _note_labelled(table, column, rows[:0] if len(rows) == len(table) else rows)
            continue
        words = np.array([text.lower() != text.upper() and is_word(text) for text in texts])
        if words.any():
            summary = words & [bool(_SUMMARY.search(text)) for text in texts]
            others = np.flatnonzero(cells.spread(codes, words & ~summary, False))
            _note_labelled(table, column, others)
            table.skip(np.flatnonzero(cells.spread(codes, summary, False)), "as a summary")


def _may_be_summary(texts: NDArray[Any]) -> NDArray[np.bool_]:
    """A quick sieve for millions of timestamps or numbered names, which end in a digit or a Z."""
    return np.asarray(np.strings.rstrip(texts, "0123456789Z") == texts)


def _note_labelled(table: Table, column: int, rows: Ints) -> None:
    if len(rows):
        table.notes.append(
            f"{table.place(column)(rows[0])} holds {shown(table.cell(rows[0], column))}. "
            f"The {len(rows):,} row(s) like it were read as data; remove any that are summaries."
        )


def note_split_numbers(table: Table) -> None:
    """Two unnamed columns of digits may be one column with decimal commas."""
    if table.names != ["1", "2"] or table.delimiter != "," or table.decimal is not None:
        return
    sample = table.sample()
    if all(re.fullmatch(r"-?[0-9]{1,15},[0-9]+", ",".join(row)) for row in sample):
        first = [int(row[0]) for row in sample]
        if first != sorted(set(first)):
            table.notes.append(
                f"{table.name} was read as two columns of whole numbers. If it is one column with "
                f"decimal commas, give {option('decimal', ',')} and to confirm two, give "
                f"{option('decimal', '.')}"
            )
