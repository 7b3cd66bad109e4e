"""What every result shares: it is frozen, prints well and converts to a dict."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
from pydantic import GetPydanticSchema
from pydantic.json_schema import SkipJsonSchema

from planner.support.arrays import Floats
from planner.support.wording import measured, number

WIDTH = 96
_LABELS = {"warmup": "warm-up", "half_width": "half-width"}
Array = Annotated[Floats, GetPydanticSchema(lambda _, handler: handler(list[Any]))]
"""A NumPy array in Python, and a list in JSON."""
_Kept = TypeVar("_Kept")
Private = Annotated[_Kept, GetPydanticSchema(lambda _, handler: handler(Any)), SkipJsonSchema()]
"""A field that is never sent, and so has no place in the API's description."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    """A frozen group of named figures. Fields whose names start with `_` are not part of it."""

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, with None for whatever is undefined."""
        return {name: plain(value) for name, value in self._items()}

    def _cell(self, name: str) -> str:
        """One figure as it is printed."""
        value, half_width = getattr(self, name), getattr(self, "half_width", None)
        if name in ("mean", "lower", "upper") and half_width and value is not None:
            return measured(value, half_width, 6)
        return cell(value)

    def _items(self) -> Iterator[tuple[str, Any]]:
        return ((f.name, getattr(self, f.name)) for f in fields(self) if f.name[0] != "_")


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(Record):
    """An answer: `summary` gives it in plain words, and `warnings` says what to distrust."""

    summary: str
    warnings: tuple[str, ...] = ()

    _MAIN: ClassVar[tuple[str, ...] | None] = None
    """The few figures that a user acts on, if there are others too."""

    def __str__(self) -> str:
        if self._MAIN is None:
            return self.details()
        return self._with_sentences("\n".join(f"  {a:<25} {b}" for a, b in self.main_figures()))

    def details(self) -> str:
        """The answer as text, with all its figures."""
        return self._with_sentences(self._figures())

    def main_figures(self) -> list[tuple[str, str]]:
        """The label and the text of each figure that a user acts on."""
        names = (name for name in self._MAIN or () if getattr(self, name) is not None)
        return [(_LABELS.get(name, name.replace("_", " ")), self._cell(name)) for name in names]

    def _repr_html_(self) -> str:
        from planner.support.html import card

        sentences = [self.summary, *filter(None, [getattr(self, "understood", None)])]
        return card(sentences, self.warnings, self.main_figures(), self._figures())

    def _with_sentences(self, figures: str) -> str:
        understood = filter(None, [getattr(self, "understood", None)])
        sentences = [self.summary, *understood, *(f"Warning: {each}" for each in self.warnings)]
        wrapped = (textwrap.fill(s, WIDTH, break_on_hyphens=False) for s in sentences)
        return "\n\n".join([*wrapped, figures])

    def _figures(self) -> str:
        return "\n".join(_rows(self, "  "))


def plain(value: Any) -> Any:
    """Convert records, arrays and tuples, at any depth, to what JSON can hold."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Record):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    return [plain(item) for item in value]


def table(header: list[str], rows: Sequence[Sequence[Any]]) -> str:
    """Align cells in columns under a header."""
    cells = [header, *([cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def cell(value: Any) -> str:
    """One figure as text."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else number(value, 6)
    if isinstance(value, tuple | list | np.ndarray):
        more = f", ... ({len(value):,} in all)" if len(value) > 10 else ""
        return f"[{', '.join(map(cell, value[:10]))}{more}]"
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={cell(item)}" for key, item in value.items())
    return str(value)


def _rows(group: Record | Mapping[str, Any], indent: str) -> Iterator[str]:
    for name, value in group._items() if isinstance(group, Record) else group.items():
        if value is None or (isinstance(group, Result) and name in ("summary", "warnings")):
            continue
        label = indent + (name.replace("_", " ") if isinstance(group, Record) else name)
        holds_records = isinstance(value, Mapping) and any(
            isinstance(item, Record) for item in value.values()
        )
        if isinstance(value, Record) or holds_records:
            yield label
            yield from _rows(value, indent + "  ")
        else:
            yield f"{label:<27} {group._cell(name) if isinstance(group, Record) else cell(value)}"
