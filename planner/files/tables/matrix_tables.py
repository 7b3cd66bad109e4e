"""A chain in a table: a square of numbers, or a row a transition."""

import re
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from planner.errors import InvalidInput
from planner.files.numpy_files import require_square
from planner.files.tables.cell_grid import SUMMARY, CellGrid, Row, extent, filled
from planner.files.tables.cells import is_number, is_word, name_key
from planner.files.tables.named_columns import find_header, to_table
from planner.files.tables.numbers import read_numbers
from planner.files.tables.table import Table
from planner.support.arrays import Floats
from planner.support.doors import option
from planner.support.wording import listing, shown

# Heuristics: how far down a header of from and to is looked for, and how wide it may be.
_HEADER_SEARCH_ROWS, _HEADER_WIDTH_LIMIT = 200, 50

_ROLES = {
    "from": r"(from|source|src|origin)(state)?",
    "to": r"(to|target|dst|dest|destination)(state)?",
    "ctmc": r"(transition)?(rate|intensity)s?(\W.*|per.*)?",
    "dtmc": r"(transition)?(prob|probability|probabilities)(\W.*)?",
    "number": r"value|weight|p|q",
    "event": r"event|action",
}


def ask_kind() -> str:
    """The advice for numbers that may be rates or probabilities."""
    ctmc, dtmc = option("kind", "ctmc"), option("kind", "dtmc")
    return f"Give {ctmc} for rates, or {dtmc} for probabilities."


def _state(cell: str) -> int | str:
    whole = re.fullmatch(r"([0-9]{1,15})(\.0)?", name := cell.strip())
    return int(whole[1]) if whole else name


def _roles(row: Row | list[str]) -> dict[str, int]:
    return {
        role: k
        for k, cell in reversed(list(enumerate(row)))
        for role, pattern in _ROLES.items()
        if re.fullmatch(pattern, name_key(cell))
    }


def transitions_table(grid: CellGrid) -> Table | None:
    """The table of from, to and a number, if that is what the grid holds."""
    for index, row in enumerate(grid.rows[:_HEADER_SEARCH_ROWS]):
        if len(row) < _HEADER_WIDTH_LIMIT and {"from", "to"} <= _roles(row).keys():
            names = set(map(name_key, row[1:]))
            if {name_key(below[0]) for below in grid.rows[index + 1 :]} != names:
                return to_table(grid, index)
    last = grid.rows[-1]
    if extent(last) != 3:
        return None
    if is_word(last[0]) and is_word(last[1]):
        return to_table(grid, find_header(grid))
    body = [row for row in grid.rows if len(row) > 2 and is_number(row[2])]
    if len(body) > 4 and all(type(_state(cell)) is int for row in body for cell in row[:2]):
        return to_table(grid, find_header(grid))
    return None


def read_transitions(table: Table, kind: str | None) -> dict[str, Any]:
    """The model's fields. The header settles the kind, unless it is given."""
    roles = _roles(table.names)
    if not {"from", "to"} <= roles.keys():
        roles = {role: 2 for role in _roles(table.names[2:3]) if role in ("ctmc", "dtmc")}
        roles |= {"from": 0, "to": 1}
        table.notes.append(f"The columns of {table.name} were read as from, to and a number.")
    stated = [role for role in ("ctmc", "dtmc") if role in roles]
    if kind is None and len(stated) != 1:
        message = f"the header of {table.name} does not settle what its numbers are."
        raise InvalidInput(f"{message} {ask_kind()}", "kind")
    kind = kind or stated[0]
    if stated and kind not in stated:
        name = shown(table.names[roles[stated[0]]])
        raise InvalidInput(f"got {kind}, but {table.name} has a column {name}. Drop one.", "kind")
    others = [k for k, name in enumerate(table.names) if name and k not in roles.values()]
    column = roles.get(kind, roles.get("number", others[0] if len(others) == 1 else None))
    if column is None or max(roles.values()) >= len(table.names):
        message = f"{table.name} needs columns named from, to, and rate or probability."
        raise InvalidInput(f"{message} It has: {listing(table.names)}.")
    values = table.numbers(column, fractions=True).tolist()
    ends = [list(map(_state, table.cells(roles[role]))) for role in ("from", "to")]
    for role, states in zip(("from", "to"), ends, strict=True):
        if "" in states:
            raise InvalidInput(f"{table.place(roles[role])(states.index(''))} names no state.")
    _note_lookalikes(table, {*ends[0], *ends[1]})
    rows = [list(row) for row in zip(*ends, values, strict=True)]
    if "event" in roles:
        for row, event in zip(rows, table.cells(roles["event"]), strict=True):
            row += filled((event,))
    _note_repeats(table, rows, [table.names[k] for k in others if k != column])
    return {"kind": kind, "transitions": _without_diagonal(table, rows, kind)}


def _note_repeats(table: Table, rows: list[list[Any]], unused: list[str]) -> None:
    """Transitions that are listed twice may belong to two models."""
    if unused:
        table.notes.append(
            f"Not used in {table.name}: the column(s) {listing(map(shown, unused))}."
        )
    counts = Counter((*row[:2], *row[3:]) for row in rows)
    (source, target, *_), count = counts.most_common(1)[0]
    repeat = f"{table.name} goes from {shown(source)} to {shown(target)} in {count:,} rows"
    if count > 1 and table.restarts:
        raise InvalidInput(
            f"{repeat}, and its header comes again on line {table.restarts[0]}. "
            "Give one model a file; to add the rows up, remove that header."
        )
    if count > 1:
        table.notes.append(f"{repeat}. Such repeats were added up; give one model a file.")
    elif table.restarts:
        table.notes.append(f"The header of {table.name} repeats; its parts were read as one model.")


def _note_lookalikes(table: Table, states: set[int | str]) -> None:
    seen: dict[str, str] = {}
    for name in sorted(state for state in states if isinstance(state, str)):
        if (other := seen.setdefault(name.casefold(), name)) != name:
            table.notes.append(f"{shown(other)} and {shown(name)} were read as different states.")
            return


def _without_diagonal(table: Table, rows: list[list[Any]], kind: str) -> list[list[Any]]:
    """A generator written out entry by entry lists its diagonal, which says nothing new."""
    sums: dict[Any, float] = defaultdict(float)
    for row in rows:
        sums[row[0]] += row[2]
    for index, (source, target, value, *_) in enumerate(rows):
        diagonal = kind == "ctmc" and source == target and abs(sums[source]) <= -1e-3 * value
        if value < 0 and not diagonal:
            raise InvalidInput(
                f"{table.at(index)}, holds {value:g}, but only a generator's diagonal may be "
                "negative, and then its state's rates must sum to 0."
            )
    return [row for row in rows if row[2] >= 0]


def read_square(grid: CellGrid) -> tuple[Floats, list[int | str] | None]:
    """The matrix, and the states' names if they stand above it or beside it."""
    _skip_titles(grid)
    _drop_margins(grid)
    top, rest = grid.rows[0], grid.rows[1:]
    width = max(map(extent, grid.rows))
    across, down = [_state(cell) for cell in top[: extent(top)]], [_state(row[0]) for row in rest]
    cornered = (
        not is_number(top[0])
        and len(set(down)) == len(down) > 1
        and all(type(state) is int for state in across[1:])
        and (set(down) == set(across[1:]) or across[1:] in _countings(width - 1))
        and set(down) <= set(across[1:])
    )
    beside = cornered or (bool(rest) and all(is_word(row[0]) for row in rest))
    size = width - beside
    counted = len(rest) == size and across[-size:] in _countings(size)
    names = None
    if cornered or counted or any(map(is_word, top[1:])):
        names = across[1:] if beside and (len(across) > size or not top[0].strip()) else across
        size = len(names)
        grid.keep(range(1, len(grid.rows)))
    elif not beside and len(grid.rows) > width == len(top) - 1:
        size = len(top)
    cells = _cells(grid, size, beside)
    matrix = read_numbers(
        grid,
        [cell if cell.strip() else "0" for cell in cells],
        lambda k: f"{grid.at(k // size)}, column {k % size + 1 + beside},",
        fractions=True,
    ).reshape(size, size)
    if blanks := sum(not cell.strip() for cell in cells):
        numbered = " Its first row and column were read as the states' numbers." * cornered
        grid.notes.append(f"{blanks:,} empty cell(s) of {grid.name} were read as 0.{numbered}")
    if not beside:
        return matrix, names
    states = [_state(row[0]) for row in grid.rows]
    return (matrix if names is None else matrix[:, _order(grid, names, states)]), states


def _drop_margins(grid: CellGrid) -> None:
    """Beside named columns, R and pandas number the rows, and people add the rows' sums."""
    top, count = grid.rows[0], len(grid.rows) - 1
    names, down = filled(top[1:]), [_state(row[0]) for row in grid.rows[1:]]
    if len(names) == count + 1 and SUMMARY.fullmatch(names[-1]) and names[-1] not in down:
        grid.notes.append(f"Skipped the column {shown(names.pop())} of {grid.name} as a summary.")
        grid.rows = [row[: extent(top) - 1] + row[extent(top) :] for row in grid.rows]
    named = len(names) == count and all(map(is_word, names))
    if named and not top[0].strip() and down in _countings(count):
        grid.rows = [row[1:] for row in grid.rows]


def _countings(size: int) -> list[list[int]]:
    return [list(range(size)), list(range(1, size + 1))]


def _skip_titles(grid: CellGrid) -> None:
    width = max((extent(row) for row in grid.rows if any(map(is_number, row))), default=0)
    if not width:
        raise InvalidInput(f"{grid.name} holds no numbers. Give a matrix, or from, to, rate rows.")

    def is_title(row: Row) -> bool:
        return row[0].startswith("#") or (len(filled(row)) == 1 and is_word(filled(row)[0]))

    rows = grid.rows
    first = next((k for k, row in enumerate(rows) if any(map(is_number, row[1:]))), 0)
    while first < len(rows) - 1 and (is_title(rows[first]) or len(rows[first]) < width - 1):
        if not is_word(rows[first][0]):
            break
        first += 1
    above = first > 0 and not is_title(rows[first - 1]) and extent(rows[first - 1]) >= width - 1
    grid.skip(range(first - above), "as a title")


def _cells(grid: CellGrid, size: int, beside: bool) -> list[str]:
    for index, row in enumerate(grid.rows):
        if len(row) - beside < size or extent(row) - beside > size:
            if len(row) - beside >= size:
                cause = "A decimal comma may have split a number."
            elif 0 < index == len(grid.rows) - 1:
                cause = "It is the last row, so the file may be cut short."
            else:
                cause = "Give the row an entry for every column."
            raise InvalidInput(
                f"{grid.at(index)}, has {extent(row) - beside} entries, but the matrix has {size} "
                f"columns. {cause}"
            )
    if len(grid.rows) != size:
        cut = " It may be cut short." * (size / 2 <= len(grid.rows) < size)
        raise InvalidInput(
            f"{grid.name} has {len(grid.rows):,} row(s) of {size:,} entries, but a matrix is "
            f"square.{cut} A list of transitions needs the header from,to,rate."
        )
    require_square((size, size), grid.name)
    return [cell for row in grid.rows for cell in row[beside : beside + size]]


def _order(grid: CellGrid, names: list[int | str], states: list[int | str]) -> Any:
    """For each row, the column of the same state."""
    if names == states:
        return np.arange(len(names))
    exact = set(names) == set(states)
    columns = {name if exact else name_key(str(name)): k for k, name in enumerate(names)}
    order = [columns.get(state if exact else name_key(str(state)), -1) for state in states]
    if sorted(order) != list(range(len(names))):
        raise InvalidInput(
            f"the rows of {grid.name} are named {listing(map(shown, states), 8)} but its columns "
            f"{listing(map(shown, names), 8)}. Give both the same names, each once."
        )
    if order != sorted(order):
        grid.notes.append(f"The columns of {grid.name} were put in the order of its rows.")
    return order
