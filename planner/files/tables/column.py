"""One column of a table, held compactly enough for tens of millions of rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from planner.files.tables.cells import StoredNumber, as_seen, is_missing, to_number
from planner.support.arrays import Floats, Ints

Rows = Ints | NDArray[np.bool_] | slice
Form = Literal["number", "timestamp", "duration"]
STORED = -1


def to_texts(cells: Sequence[str]) -> NDArray[Any]:
    """Strings in an array that takes 16 bytes for a short one."""
    return np.array(cells, dtype=np.dtypes.StringDType())


def labels(texts: list[str]) -> Iterable[str]:
    """Each text as it is seen, by a quicker way where none has anything unusual."""
    joined = "".join(texts)
    is_plain = joined.isascii() and "  " not in joined and "\t" not in joined
    return map(str.strip if is_plain else as_seen, texts)


@dataclass(frozen=True, eq=False)
class Column:
    """Each cell is a text, `texts[codes[k]]`; or where its code is `STORED`, `stored[k]`.

    A column of numbers alone has no `codes`, and one of texts alone no `stored`. Stored timestamps
    and durations count seconds. `mark` is the decimal mark under which numbers were stored.
    `unreadable` says what the cells were if they could not be kept, as lists cannot.
    """

    stored: NDArray[Any] | None = None
    codes: NDArray[np.int32] | None = None
    texts: NDArray[Any] = field(default_factory=lambda: to_texts([]))
    form: Form = "number"
    mark: str | None = None
    unreadable: str | None = None

    @classmethod
    def of_cells(cls, cells: Iterable[str]) -> "Column":
        """From cells as they were written."""
        cells, seen = list(cells), dict[str, int]()
        codes = np.array(
            [STORED if type(c) is StoredNumber else seen.setdefault(c, len(seen)) for c in cells],
            dtype=np.int32,
        )
        stored = None
        if len(rows := np.flatnonzero(codes == STORED)):
            stored = np.zeros(len(cells))
            stored[rows] = [float(cells[row]) for row in rows]
        return cls(stored, codes, to_texts(list(seen)))

    @classmethod
    def joined(cls, parts: Sequence["Column"]) -> "Column":
        """The parts, one under another. A text may then have several codes."""
        stored = codes = None
        if any(part.stored is not None for part in parts):
            stored = np.concatenate(
                [np.zeros(len(p), np.int8) if p.stored is None else p.stored for p in parts]
            )
        if any(len(part.texts) for part in parts):
            firsts = np.cumsum([0, *(len(part.texts) for part in parts)]).tolist()
            codes = np.concatenate(
                [
                    np.full(len(part), STORED, np.int32)
                    if part.codes is None
                    else np.where(part.codes == STORED, part.codes, part.codes + first)
                    if part.stored is not None
                    else part.codes + first
                    for part, first in zip(parts, firsts, strict=False)
                ]
            )
        texts = np.concatenate([part.texts for part in parts])
        form = next((part.form for part in parts if part.form != "number"), parts[0].form)
        return cls(stored, codes, texts, form, next((p.mark for p in parts if p.mark), None))

    def __len__(self) -> int:
        held = self.stored if self.codes is None else self.codes
        return 0 if held is None else len(held)

    def take(self, rows: Rows) -> "Column":
        """These rows, in this order."""
        stored, codes = (None if held is None else held[rows] for held in (self.stored, self.codes))
        return replace(self, stored=stored, codes=codes)

    def cell(self, row: int) -> str:
        """One cell, as text."""
        if self.codes is not None and self.codes[row] != STORED:
            return str(self.texts[self.codes[row]])
        assert self.stored is not None
        if self.stored.dtype.kind == "i":
            return StoredNumber(self.stored[row])
        value = float(self.stored[row])
        if self.form == "timestamp" and np.isfinite(value):
            return str(np.datetime64(round(value * 1e6), "us")).removesuffix(".000000")
        return StoredNumber(repr(value).removesuffix(".0"))

    def holds(self, text: str) -> bool:
        """Whether some cell is this text, whatever spaces surround it."""
        return bool(len(self.texts)) and bool((np.strings.strip(self.texts) == text).any())

    def used_codes(self) -> Ints:
        """The codes of the texts that some row holds."""
        return self._used_codes

    @cached_property
    def _used_codes(self) -> Ints:
        if self.codes is None:
            return np.zeros(0, dtype=np.int64)
        used = np.zeros(len(self.texts) + 1, dtype=bool)
        used[self.codes] = True
        return np.flatnonzero(used[:-1])

    def first_row(self, code: int) -> int:
        """The first row with this code."""
        return int(np.argmax(self.codes == code))

    def spread(self, codes: Ints, values: Any, of_stored: Any) -> NDArray[Any]:
        """For each row, the value that goes with its text's code, or else `of_stored`."""
        if self.codes is None:
            return np.asarray(of_stored)
        by_code = np.zeros(len(self.texts) + 1, dtype=np.asarray(values).dtype)
        by_code[codes] = values
        found = by_code[self.codes]
        return found if self.stored is None else np.where(self.codes == STORED, of_stored, found)

    def gaps(self) -> NDArray[np.bool_]:
        """Which rows have no value."""
        texts = list(map(is_missing, self.texts[codes := self.used_codes()].tolist()))
        stored = None if self.stored is None else ~np.isfinite(self.stored)
        return self.spread(codes, np.array(texts, dtype=bool), stored)

    def keys(self) -> Floats | Ints:
        """Numbers that are equal just where the cells are, or look as if they were."""
        codes, seen = self.used_codes(), dict[str, int]()
        ids = [seen.setdefault(label, len(seen)) for label in labels(self.texts[codes].tolist())]
        if self.stored is None:
            return self.spread(codes, np.array(ids, np.int8 if len(seen) < 128 else np.int32), None)
        stored = self.stored
        if stored.dtype.kind == "f" and not np.isfinite(stored).all():
            stored = np.nan_to_num(stored.astype(float), nan=-1e300)
        # Texts that are not numbers are given values that no stored number is likely to have.
        numbers = np.array([to_number(label, self.mark or ".") for label in seen], dtype=float)
        numbers = np.where(np.isnan(numbers), -1e290 * (1.0 + np.arange(len(seen))), numbers)
        return self.spread(codes, numbers[ids], stored)

    def factor(self) -> tuple[Ints, list[str]]:
        """Each row's level, and the levels' names in the order in which they first come."""
        keys = self.keys()
        heads = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
        levels = np.unique(at_heads := keys[heads])
        of_heads, firsts = np.searchsorted(levels, at_heads), np.zeros(len(levels), dtype=np.int64)
        firsts[of_heads[::-1]] = heads[::-1]
        ranks = np.argsort(np.argsort(firsts))
        names = [as_seen(self.cell(row)) for row in np.sort(firsts).tolist()]
        return np.repeat(ranks[of_heads], np.diff(heads, append=len(keys))), names
