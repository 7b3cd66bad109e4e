"""A table with named columns, whether it came from text, a workbook or a data frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from planner.errors import InvalidInput
from planner.files.tables.cell_grid import Row, filled, skipped_note
from planner.files.tables.cells import is_missing, is_timestamp, name_key
from planner.files.tables.column import Column, Rows
from planner.files.tables.numbers import fault, read_numbers
from planner.files.tables.timestamps import is_duration, read_seconds
from planner.support.arrays import Floats, Ints
from planner.support.suggestions import suggestion
from planner.support.time_units import SECONDS
from planner.support.wording import shown


class ColumnNeeded(InvalidInput):
    """The user has to choose. `names` are the choices that are not plain columns of the file."""

    names: list[str]

    def among(self, names: Sequence[str]) -> "ColumnNeeded":
        """The same refusal, with its choices."""
        self.names = list(names)
        return self


@dataclass
class Table:
    """Only rows of data, each with its line in the file, and notes for the user.

    `restarts` are the lines after which a new run begins, as where the header came again.
    `outputs` names the columns that the file's format says are results, and so cannot tell groups
    of rows apart. `designs` names those that it says tell different systems apart.
    """

    name: str
    names: list[str]
    columns: list[Column]
    lines: NDArray[Any]
    restarts: list[int] = field(default_factory=list)
    delimiter: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    line_word: str = "line"
    outputs: frozenset[str] = frozenset()
    time_unit: str | None = None
    designs: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> int | None:
        """The column of that name, whatever its case and spaces; refuses one named twice."""
        found = [k for k, own in enumerate(self.names) if own == name.strip()]
        found = found or [k for k, own in enumerate(self.names) if name_key(own) == name_key(name)]
        if len(found) > 1:
            message = f"{self.name} has {len(found)} columns named {shown(name)}."
            raise InvalidInput(f"{message} Give them different names.")
        return found[0] if found else None

    def column(self, name: str) -> int:
        """The same, but refuses a name that is not there, or a column that cannot be read."""
        if (found := self.find(name)) is None:
            advice = suggestion(name, filter(None, self.names))
            raise InvalidInput(f"{self.name} has no column {shown(name)}. {advice}")
        if (held := self.columns[found].unreadable) is not None:
            raise InvalidInput(
                f"the column {shown(name)} of {self.name} holds {held}. Give a column with one "
                "real number, time or text in each row."
            )
        return found

    def add(self, name: str, column: Column) -> None:
        """Put one more column on the right."""
        self.names, self.columns = [*self.names, name], [*self.columns, column]

    def cell(self, row: int, column: int) -> str:
        """One cell, as text."""
        return self.columns[column].cell(row)

    def cells(self, column: int) -> list[str]:
        """A whole column as text. On a long table, `Column.factor` is far quicker."""
        return list(map(self.columns[column].cell, range(len(self))))

    def sample_rows(self) -> range:
        """At most 200 rows, from all over."""
        return range(0, len(self), len(self) // 200 + 1)

    def sample(self) -> list[Row]:
        """The cells of those rows."""
        return [tuple(column.cell(row) for column in self.columns) for row in self.sample_rows()]

    def at(self, row: int) -> str:
        """Where a row is, for a message."""
        return f"{self.name}, {self.line_word} {self.lines[row]}"

    def place(self, column: int) -> Callable[[int], str]:
        """Names a cell of the column, for a message."""
        return lambda row: f"{self.at(row)}, column {shown(self.names[column])},"

    def part(self, rows: Rows) -> "Table":
        """These rows in this order, as a table with no notes yet."""
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], notes=[])

    def keep(self, rows: Rows) -> None:
        """Keep only these rows, in this order."""
        self.lines, self.columns = self.lines[rows], list(self.columns)
        for k, column in enumerate(self.columns):
            self.columns[k] = column.take(rows)

    def skip(self, rows: Ints | Sequence[int], why: str) -> None:
        """Take rows out, and say so."""
        if not len(rows):
            return
        kept = np.ones(len(self), dtype=bool)
        kept[rows] = False
        first = filled(tuple(column.cell(int(rows[0])) for column in self.columns))
        lines = self.lines[~kept].tolist()
        self.notes.append(skipped_note(self.name, lines, why, first, self.line_word))
        if not kept.any():
            raise InvalidInput(f"{self.name} has no rows of data. {self.notes[-1]}")
        self.keep(kept)

    def form(self, column: int) -> str:
        """Whether a column holds "timestamp"s or "duration"s, or else should hold "number"s."""
        own, first = self.columns[column].form, self.cell(0, column)
        if own != "number":
            return own
        if is_missing(first):
            first = self.cell(int(np.argmin(self.columns[column].gaps())), column)
        return "duration" if is_duration(first) else "timestamp" if is_timestamp(first) else own

    def numbers(self, column: int, fractions: bool = False) -> Floats:
        """A column of finite numbers."""
        mark = self.columns[column].mark
        if self.columns[column].form == "timestamp":
            raise InvalidInput(f"{self.place(column)(0)} {fault(self.cell(0, column), '.')}")
        return self._read(column, lambda texts, at: read_numbers(self, texts, at, fractions, mark))

    def seconds(self, column: int) -> Floats:
        """A column of durations in seconds, or of timestamps in seconds since 1970."""
        return self._read(column, read_seconds)

    def times(self, column: int) -> Floats:
        """A column of times, whichever way they are written."""
        if self.form(column) == "number":
            return self.numbers(column)
        return self.seconds(column) / SECONDS[self.time_unit or "seconds"]

    def with_gaps(self, column: int) -> Floats:
        """A column of numbers, or else of seconds, with NaN in each row that has no value."""
        if not (gaps := self.columns[column].gaps()).any():
            return self.numbers(column) if self.form(column) == "number" else self.seconds(column)
        values = np.full(len(self), np.nan)
        if not gaps.all():
            values[~gaps] = replace(self.part(~gaps), notes=self.notes).with_gaps(column)
        return values

    def _read(
        self, column: int, read: Callable[[list[str], Callable[[int], str]], Floats]
    ) -> Floats:
        """Each different text is read once."""
        cells, place = self.columns[column], self.place(column)
        values: Any = cells.stored
        if len(codes := cells.used_codes()):
            found = read(cells.texts[codes].tolist(), lambda k: place(cells.first_row(codes[k])))
            values = cells.spread(codes, found, values)
        values = np.asarray(values, dtype=float)
        if not (finite := np.isfinite(values)).all():
            row = int(np.argmin(finite))
            raise InvalidInput(f"{place(row)} {fault(cells.cell(row), '.')}")
        return np.asarray(values)
