"""From a file to its grid of cells or its table, by the reader that suits it."""

import re
from collections.abc import Iterator
from itertools import chain

from planner.errors import InvalidInput
from planner.files.source import OutputReading, Reading, Source
from planner.files.tables import formats, frames, summary_rows, workbooks
from planner.files.tables.cell_grid import CellGrid
from planner.files.tables.delimited import read_delimited, read_delimited_or_column
from planner.files.tables.formats import lammps
from planner.files.tables.named_columns import find_header, to_table
from planner.files.tables.table import Table
from planner.files.text import is_wide
from planner.support.progress import progress

# Heuristics: a file this long repays loading Arrow, and this much of it shows its layout.
LONG_BYTES, HEAD_BYTES = 2_000_000, 200_000
_LEAST_HEAD_ROWS = 20


def read_matrix_cells(source: Source, reading: Reading) -> CellGrid:
    """For a chain. A last row that is named like a column is a state, even if called "total"."""
    read = workbooks.read_workbook if source.suffix in workbooks.SUFFIXES else read_delimited
    grid = read(source, reading)
    grid.trim_blanks()
    grid.trim_footer(keep=grid.column_labels())
    return grid


def read_output_table(source: Source, reading: OutputReading) -> Table:
    """For simulation output."""
    if source.suffix in frames.PARQUET_SUFFIXES:
        return frames.read_parquet(source)
    if source.suffix in workbooks.SUFFIXES:
        return _table_of(workbooks.read_workbook(source, reading), reading)
    with progress(f"Reading {source.name}") as report:
        blocks = source.blocks(report)
        first = next(blocks, b"")
        if (own := formats.table_of_source(source, first[:HEAD_BYTES], reading)) is not None:
            return own
        try:
            return _delimited_table(source.name, first, blocks, reading)
        except InvalidInput:
            lammps.refuse_log(source.name, first[:HEAD_BYTES])
            raise


def _delimited_table(
    name: str, first: bytes, blocks: Iterator[bytes], reading: OutputReading
) -> Table:
    cut = first.rfind(b"\n", 0, HEAD_BYTES) + 1
    if len(first) >= LONG_BYTES and (head := _head(name, first[:cut], reading)):
        from planner.files.tables.bulk import read_rest

        line = first.count(b"\n", 0, cut) + 1
        return read_rest(*head, line, chain([first[cut:]], blocks), reading)
    whole = Source(name, b"".join([first, *blocks]))
    return _table_of(read_delimited_or_column(whole, reading), reading)


def _table_of(grid: CellGrid, reading: OutputReading) -> Table:
    grid.trim_blanks()
    grid.trim_footer()
    own = formats.table_of_grid(grid, reading)
    return to_table(grid, _header(grid, reading)) if own is None else own


def _header(grid: CellGrid, reading: OutputReading) -> int | None:
    if formats.put_header_first(grid, reading):
        return 0
    header = find_header(grid, reading.columns)
    return summary_rows.numbered_header(grid) if header is None else header


def _head(
    name: str, content: bytes, reading: OutputReading
) -> tuple[Table, tuple[str, ...]] | None:
    """The table at the beginning of a long file and its header, if the rest can follow in bulk."""
    if (
        is_wide(content)
        or re.sub(rb"(?m)^#.*", b"", content).count(b'"') % 2
        or content.count(b"\r") > 2 * content.count(b"\n")
    ):
        return None
    try:
        grid = read_delimited_or_column(Source(name, content), reading)
        widest = max(map(len, grid.rows), default=0)
        grid.trim_blanks()
        if max(map(len, grid.rows)) < widest or formats.has_own_layout(grid):
            return None
        header = _header(grid, reading)
        top = None if header is None else grid.rows[header]
        table = to_table(grid, header, ends_file=False)
    except InvalidInput:
        return None
    if len(table) < _LEAST_HEAD_ROWS:
        return None
    return table, top or tuple(f"column {name}" for name in table.names)
