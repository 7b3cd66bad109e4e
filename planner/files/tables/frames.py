"""Tables that already have typed columns: data frames, Parquet files, arrays and records.

pandas and polars are recognised by their types' modules, and never imported.
"""

import numbers
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any

import numpy as np

from planner.errors import InvalidInput
from planner.files.archives import unpacking
from planner.files.compression import require_room
from planner.files.source import Source
from planner.files.tables.cells import StoredNumber, as_seen
from planner.files.tables.column import Column, Form, to_texts
from planner.files.tables.table import Table
from planner.inputs.fields import is_number
from planner.support.progress import progress
from planner.support.wording import shown

PARQUET_SUFFIXES = (".parquet", ".pq")
_NESTED = "lists or records"
_SECOND = np.timedelta64(1, "s")


def library_of(value: Any) -> str | None:
    """ "pandas", "polars" or "pyarrow", for one of their objects or of a subclass."""
    modules = (cls.__module__.partition(".")[0] for cls in type(value).__mro__)
    return next((name for name in modules if name in ("pandas", "polars", "pyarrow")), None)


def table_of_columns(name: str, columns: Sequence[tuple[str, Any]]) -> Table:
    """From each column's name and cells."""
    with np.errstate(all="ignore"):
        typed = [_column(cells, f"the column {shown(title)} of {name}") for title, cells in columns]
    if len(sizes := set(map(len, typed))) != 1 or 0 in sizes:
        raise InvalidInput(
            f"{name} should have one or more columns, equally long and not empty. Give runs of "
            "different lengths in a list."
        )
    names = [as_seen(title) for title, _ in columns]
    return Table(name, names, typed, np.arange(1, sizes.pop() + 1), line_word="row")


def columns_of(value: Any) -> list[tuple[str, Any]]:
    """Of a frame, a series, a dict of columns or a list of records. An index comes last."""
    library = library_of(value)
    if library == "pandas":
        is_frame = hasattr(value, "columns")
        found = list(value.items()) if is_frame else [(value.name, value)]
        index: Any = getattr(value, "index", None)
        for level in range(0 if index is None else index.nlevels):
            labels = index.get_level_values(level)
            # Row numbers say nothing, unless they start again as after `concat`.
            if labels.name is not None or labels.dtype.kind not in "iu" or not index.is_unique:
                counts = labels.dtype.kind in "iu" and level == index.nlevels - 1
                unnamed = "" if counts else "index" if index.nlevels == 1 else f"level_{level}"
                if labels.name is None or labels.name not in (title for title, _ in found):
                    found.append((unnamed if labels.name is None else labels.name, labels))
        return [("value" if title is None else str(title), cells) for title, cells in found]
    if library == "polars":
        value = value.collect() if hasattr(value, "collect") else value
        each = value.get_columns() if hasattr(value, "columns") else [value]
        return [(series.name or "value", series) for series in each]
    if hasattr(value, "column_names"):
        return list(zip(value.column_names, value.columns, strict=True))
    if isinstance(value, Mapping):
        return [(str(title), cells) for title, cells in value.items()]
    if names := getattr(getattr(value, "dtype", None), "names", None):
        return [(title, value[title]) for title in names]
    first: Any = value[0] if isinstance(value, list | tuple) and value else None
    if hasattr(first, "_fields"):
        return list(zip(first._fields, map(list, zip(*value, strict=False)), strict=False))
    if isinstance(first, Mapping) and all(isinstance(row, Mapping) for row in value):
        return [(str(title), [row.get(title) for row in value]) for title in first]
    return [("value", value)]


def holds_times(value: Any) -> bool:
    """Whether it is a list or an array of durations or of moments."""
    if isinstance(value, list | tuple) and value:
        return isinstance(value[0], timedelta | date | np.timedelta64 | np.datetime64)
    return isinstance(value, np.ndarray) and value.dtype.kind in "mM"


def _column(cells: Any, place: str) -> Column:
    library = library_of(cells)
    if library == "pandas" and getattr(cells.dtype, "tz", None) is not None:
        cells = cells.array.tz_convert(None)
    elif library == "pandas" and cells.dtype.kind == "O" and not holds_times([*cells[:1]]):
        try:
            codes, levels = cells.factorize(use_na_sentinel=False)
        except (TypeError, NotImplementedError):
            return _of_objects(cells.tolist())
        return _of_objects(levels.tolist()).take(codes)
    elif library == "polars" and cells.dtype.is_nested():
        return _unreadable(len(cells), _NESTED)
    elif library == "polars" and str(cells.dtype).endswith("Int128"):
        return _of_objects(cells.to_list())
    elif library == "pyarrow":
        from planner.files.tables import arrow

        if cells.type.num_fields:
            return _unreadable(len(cells), _NESTED)
        if "string" in str(cells.type):
            return arrow.text_column(cells)
        if hasattr(cells.type, "index_type"):
            # Arrow's own conversion would give a null one of the dictionary's values.
            cells = cells.cast(cells.type.value_type)
        if str(cells.type) == "time64[ns]":
            cells = cells.cast("time64[us]", safe=False)
        if str(cells.type).startswith(("int", "double")) and not cells.null_count:
            return Column(arrow.compact(arrow.to_numpy(cells)))
    elif np.any(getattr(cells, "_mask", False)) and isinstance(cells, np.ndarray):
        cells = _with_gaps(cells)
    array = np.array(cells, dtype=object) if isinstance(cells, list | tuple) else np.asarray(cells)
    if not array.ndim:
        raise InvalidInput(f"{place} should be a list of numbers, times or texts.")
    if array.ndim > 1 or array.dtype.kind in "cV":
        return _unreadable(len(array), "complex numbers" if array.dtype.kind == "c" else _NESTED)
    if array.dtype.kind == "u" and array.max(initial=0) < 2**63:
        return Column(array.astype(np.int64))
    if array.dtype.kind in "if":
        return Column(array)
    if array.dtype.kind == "b":
        return Column(array.astype(np.int8))
    if array.dtype.kind == "m":
        if np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
            return _unreadable(len(array), "durations with no fixed length, unlike days")
        return Column(array / _SECOND, form="duration")
    if array.dtype.kind == "M":
        return Column((array.astype("M8[us]") - np.datetime64(0, "s")) / _SECOND, form="timestamp")
    return _of_objects(array.tolist())


def _unreadable(count: int, held: str) -> Column:
    """A column that says nothing, and is refused only if it is used."""
    return Column(None, np.zeros(count, np.int32), to_texts([held]), unreadable=held)


def _with_gaps(masked: Any) -> Any:
    """A masked array, with a missing value in each masked place."""
    if masked.dtype.kind in "mM":
        return masked.filled(masked.dtype.type("NaT"))
    return masked.astype(float).filled(np.nan) if masked.dtype.kind in "biuf" else masked.tolist()


def _of_objects(cells: list[Any]) -> Column:
    kinds, form = {type(cell) for cell in cells}, "number"
    if Decimal in kinds:
        return _of_objects([_of_decimal(c) if type(c) is Decimal else c for c in cells])
    if any(issubclass(kind, list | set | Mapping | np.ndarray) for kind in kinds):
        return _unreadable(len(cells), _NESTED)
    if kinds == {int} and max(map(abs, cells)) < 2**63:
        return Column(np.array(cells, dtype=np.int64))
    if kinds == {int} and max(map(abs, cells)) < 2**128:
        # Floats would merge neighbouring seeds or identifiers of this size.
        return Column.of_cells(map(str, cells))
    kinds = {kind for kind in kinds if kind.__name__ not in ("NoneType", "NaTType")}
    if (
        kinds
        and kinds <= {int, float, np.float64}
        and max(map(abs, filter(None, cells)), default=0) < 1e308
    ):
        return Column(np.array(cells, dtype=float))
    forms: dict[Form, Any] = {
        "duration": timedelta | np.timedelta64,
        "timestamp": date | np.datetime64,
    }
    for form, types in forms.items():
        if kinds and all(issubclass(kind, types) for kind in kinds):
            return Column(np.array(list(map(_seconds, cells))), form=form)
    return Column.of_cells(map(_cell, cells))


def _of_decimal(cell: Decimal) -> float | None:
    return None if cell.is_nan() else float(cell)


def _seconds(cell: Any) -> float:
    if cell is None or cell != cell:
        return np.nan
    if hasattr(cell, "to_timedelta64"):
        cell = cell.to_timedelta64()
    if isinstance(cell, datetime) and cell.tzinfo is not None:
        cell = cell.astimezone(UTC).replace(tzinfo=None)
    if isinstance(cell, date | np.datetime64):
        cell = np.array(cell, "M8[us]")[()] - np.datetime64(0, "s")
    return float(np.timedelta64(cell) / _SECOND)


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, numbers.Real) and is_number(value):
        return StoredNumber(float(value))
    return "" if value is None or str(value) in ("<NA>", "NaT") else str(value)


def read_parquet(source: Source) -> Table:
    """A Parquet file, a column at a time."""
    import pyarrow
    from pyarrow import parquet

    with unpacking(source, "a Parquet file"), progress(f"Reading {source.name}") as report:
        file = parquet.ParquetFile(pyarrow.BufferReader(source.content))
        about = file.metadata
        texts = [field.name for field in file.schema_arrow if "string" in str(field.type)]
        file = parquet.ParquetFile(pyarrow.BufferReader(source.content), read_dictionary=texts)
        sizes = (about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        require_room(source.name, max(8 * about.num_rows * about.num_columns, sum(sizes)))
        names, columns = file.schema_arrow.names, []
        for done, name in enumerate(names):
            title = "" if name.startswith("__index_level_") else name
            columns.append((title, file.read([name]).column(0)))
            report((done + 1) / len(names))
        return table_of_columns(source.name, columns)
