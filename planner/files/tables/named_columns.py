"""Finding a table and its header among a file's titles, comments and footers."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from planner.errors import InvalidInput
from planner.files.tables.cell_grid import CellGrid, Row, extent, filled
from planner.files.tables.cells import (
    as_seen,
    is_figure,
    is_unit,
    is_word,
    name_key,
    split_quantity,
)
from planner.files.tables.column import Column
from planner.files.tables.comments import comment_rows, is_comment_line, is_marked, unmarked
from planner.files.tables.table import Table
from planner.support.wording import shown

_HEADER_SEARCH_ROWS = 1000
"""How far down to look for a header with given names. A heuristic bound on the work."""


def find_header(grid: CellGrid, wanted: Sequence[str] = ()) -> int | None:
    """The row that has the `wanted` names, or else the one that stands over the figures."""
    rows = grid.rows
    plain = [row for row in rows if not is_marked(row)]
    sample = _with_values(plain[:: len(plain) // 200 + 1]) or _with_values(grid.sample())
    widths = {width(row) for row in sample for width in (len, extent)}

    def may_be_header(row: Row) -> bool:
        """A comment is one only if it has a name for each column."""
        names = _names(row, grid.delimiter)
        return not is_marked(row) or (len(names) in widths and any(map(is_word, names)))

    if keys := {name_key(name) for name in wanted if is_word(name)}:
        for index, row in enumerate(rows[:_HEADER_SEARCH_ROWS]):
            if keys <= set(map(name_key, row)) and (may_be_header(row) or not sample):
                return index
    numeric, with_units = _columns_of(sample, is_figure), _columns_of(sample, split_quantity)
    has_plain = any(not is_marked(row) for row in sample)

    def is_data(row: Row) -> bool:
        cells = [row[k] for k in numeric if k < len(row)]
        if has_plain and is_comment_line(" ".join(row)):
            return False
        if not numeric:
            return any(split_quantity(row[k]) for k in with_units if k < len(row))
        return any(map(is_figure, cells)) and not any(map(is_word, cells))

    first = next((k for k, row in enumerate(rows) if is_data(row)), None)
    if first is None:
        return 0
    top = rows[first]
    if len(top) > 1 and list(top) == ["", *map(str, range(len(top) - 1))]:
        return first  # How pandas heads an index and columns that have no names.
    last = max(numeric + with_units)
    above = [k for k in range(first - 1, -1, -1) if extent(rows[k]) > last]
    above = [k for k in above if may_be_header(rows[k])]
    if len(above) > 1 and above[1] == above[0] - 1 and _is_units(rows[above[0]], top):
        above = above[1:] if all(map(is_word, filled(rows[above[1]]))) else above
    named = (k for k in above if all(map(is_word, filled(rows[k]))))
    return next(named, above[0] if above else None)


def _with_values(rows: list[Row]) -> list[Row]:
    return [row for row in rows if any(map(is_figure, row)) or any(map(split_quantity, row))]


def _columns_of(sample: list[Row], holds: Callable[[str], object]) -> list[int]:
    counts = Counter(k for row in sample for k, cell in enumerate(row) if holds(cell))
    return [k for k, count in counts.items() if 2 * count > len(sample)]


def _is_units(row: Row, below: Row) -> bool:
    """Whether it has no figures, and has units over many of the figures `below`."""
    over = [c for c, under in zip(row, below, strict=False) if is_figure(under) and is_word(c)]
    units = sum(map(is_unit, over))
    return units > 0 and 3 * units >= len(over) and all(c == "1" or not is_figure(c) for c in row)


def to_table(
    grid: CellGrid, header: int | None, *, ends_file: bool = True, continues: bool = False
) -> Table:
    """The rows under the header. Without one, the columns are named 1, 2 and so on.

    For a piece of a long file, `ends_file` and `continues` say whether it is the last, and whether
    rows came before it.
    """
    restarts: list[int] = []
    if header is None:
        start = next((k for k, row in enumerate(grid.rows) if not _is_title(row)), 0)
        grid.skip(range(start), "as a title")
        sample = [row for row in grid.sample() if not is_marked(row)] or grid.sample()
        width = Counter(map(extent, sample)).most_common(1)[0][0]
        names = [str(k + 1) for k in range(width)]
        _note_blanks(grid)
    else:
        grid.skip(range(header), "above the header")
        top = grid.rows[0]
        again = [k for k, row in enumerate(grid.rows) if row == top]
        names, restarts = _names(top, grid.delimiter), [grid.lines[k] for k in again[1:]]
        _note_blanks(grid)
        grid.keep([k for k, row in enumerate(grid.rows) if row != top])
        if not continues and len(grid.rows) > 1 and _is_units(units := grid.rows[0], grid.rows[1]):
            grid.skip([k for k, row in enumerate(grid.rows) if row == units], "as a row of units")
    grid.skip(comment_rows(grid.rows, len(names)), "as a comment")
    table = table_of_rows(grid, names, ends_file=ends_file, continues=continues)
    table.restarts = restarts
    return table


def table_of_rows(
    grid: CellGrid, names: list[str], *, ends_file: bool = True, continues: bool = False
) -> Table:
    """From a grid that holds nothing but data."""
    if not (grid.rows or continues):
        raise InvalidInput(f"{grid.name} has no rows of numbers under a header. Check the file.")
    _require_even(grid, len(names), ends_file)
    columns = [Column.of_cells(row[k] for row in grid.rows) for k in range(len(names))]
    lines = np.array(grid.lines, dtype=np.int64)
    return Table(grid.name, names, columns, lines, [], grid.delimiter, grid.decimal, grid.notes)


def _is_title(row: Row) -> bool:
    cells = filled(row)
    if row[0][:1] == "#" and is_comment_line(row[0]) and any(map(str.isalpha, "".join(row[:2]))):
        return True
    return all(map(is_word, cells)) and not any(map(split_quantity, cells))


def _names(row: Row, delimiter: str | None) -> list[str]:
    names = list(map(as_seen, row[: extent(row)]))
    # numpy.savetxt writes its header as a comment.
    if delimiter == " " and len(names) > 1 and is_comment_line(names[0]):
        return names[1:]
    return [unmarked(names[0]), *names[1:]]


def _note_blanks(grid: CellGrid) -> None:
    """A blank among the data may be a value that went missing."""
    lines, rows = grid.lines, grid.rows
    if len(lines) < 3 or lines[-1] - lines[1] == len(lines) - 2:
        return
    gaps = [
        lines[k] + 1
        for k in range(1, len(lines) - 1)
        if lines[k + 1] > lines[k] + 1 + "".join(rows[k]).count("\n") and rows[k + 1] != rows[0]
    ]
    if gaps:
        grid.notes.append(
            f"Skipped blank rows in {len(gaps):,} place(s) of {grid.name}, from line {gaps[0]}."
        )


def _begins_as(row: Row, above: Row) -> bool:
    """Whether a short row may be the beginning of one like that above, and not a remark."""
    whole = zip(row[:-1] or row, above, strict=False)
    return all(is_word(cell) == is_word(other) for cell, other in whole)


def _require_even(grid: CellGrid, width: int, ends_file: bool) -> None:
    for index in [k for k, row in enumerate(grid.rows) if len(row) != width]:
        row = grid.rows[index]
        if len(row) < width or extent(row) > width:
            if len(row) > width:
                cause = "Name every column, and put quotes round any cell that holds the delimiter."
            elif ends_file and 0 < index == len(grid.rows) - 1 and _begins_as(row, grid.rows[-2]):
                cause = "It is the last row, so the file may be cut short. Complete or remove it."
            else:
                cause = "Give the row a cell for every column, or remove it."
            raise InvalidInput(
                f"{grid.at(index)}, has {min(len(row), max(extent(row), width))} cell(s), but the "
                f"table has {width} column(s): {shown(' | '.join(row))}. {cause}"
            )
