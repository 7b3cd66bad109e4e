"""The body of a long delimited file, read a block at a time.

The beginning of the file has been read the careful way, which settled its header and delimiter.
Plain blocks go to Arrow, several at once. Any other block, and the end of the file with its footer,
is read the careful way too. So a long file gets the same checks as a short one.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from planner.errors import InvalidInput
from planner.files.source import Reading
from planner.files.tables.blocks import BlockParser
from planner.files.tables.cell_grid import CellGrid, Row
from planner.files.tables.column import Column
from planner.files.tables.delimited import split_rows, unwrapped
from planner.files.tables.named_columns import to_table
from planner.files.tables.table import Table
from planner.files.text import CodePageGuess, decode_or_guess
from planner.support.parallel import cores

_TAIL_BYTES, _MOST_QUOTED_BYTES = 32_000, 1_000_000
_THREADS = 4
"""Fixed, so that the blocks in hand, and with them the guessed types, are the same everywhere."""


def read_rest(head: Table, top: Row, line: int, blocks: Iterable[bytes], reading: Reading) -> Table:
    """`head` and the rows of the `blocks`, which begin on `line`. `top` is the header's row."""
    reader = _Reader(head, top, line, reading.encoding)
    waiting: deque[tuple[bytes, Future[list[Column] | None]]] = deque()
    with ThreadPoolExecutor(min(_THREADS, cores())) as pool:
        for block, is_last in _whole_lines(blocks):
            if not is_last:
                waiting.append((block, pool.submit(reader.parse, block, list(reader.types))))
            while len(waiting) > _THREADS * (not is_last):
                earlier, parsing = waiting.popleft()
                reader.take(earlier, parsing.result())
    reader.read_carefully(block, is_last=True)
    return reader.table()


def _whole_lines(blocks: Iterable[bytes]) -> Iterator[tuple[bytes, bool]]:
    """The same bytes, cut between rows. The last piece is short, and holds any footer."""
    rest = b""
    for block in blocks:
        cut = block.rfind(b"\n", 0, max(len(block) - _TAIL_BYTES, 0)) + 1
        if cut and (_quotes(rest, len(rest)) + _quotes(block, cut)) % 2:
            # The cut would fall inside a quoted cell, unless the mark is a stray one.
            opened = block.rfind(b"\n", 0, max(block.rfind(b'"', 0, cut), 0)) + 1
            cut = opened if opened and cut - opened < _MOST_QUOTED_BYTES else cut
        if cut:
            yield b"".join((rest, memoryview(block)[:cut])), False
        rest = block[cut:] if cut else rest + block
    yield rest, True


def _quotes(content: bytes, end: int) -> int:
    return int(np.count_nonzero(np.frombuffer(content, "u1", end) == 34)) if b'"' in content else 0


class _Reader:
    """Gathers the parts of each column. Only `parse` runs on other threads."""

    def __init__(self, head: Table, top: Row, line: int, encoding: str | None) -> None:
        self.head, self.top, self.line, self.encoding = head, top, line, encoding
        self.parser = BlockParser(head, top)
        self.parts: list[list[Column]] = [[] for _ in head.names]
        self.lines: list[Any] = []
        self.types: list[Any] = []
        self._add_table(head)

    def _add(self, columns: list[Column], lines: Any) -> None:
        for parts, column in zip(self.parts, columns, strict=True):
            parts.append(column)
        self.types = [self.parser.type_after(k, column) for k, column in enumerate(columns)]
        self.lines.append(lines)

    def _add_table(self, part: Table) -> None:
        self._add([self.parser.stored(k, each) for k, each in enumerate(part.columns)], part.lines)

    def _has_noted_encoding(self) -> bool:
        return any(isinstance(note, CodePageGuess) for note in self.head.notes)

    def parse(self, block: bytes, types: list[Any]) -> list[Column] | None:
        """The columns of a plain block. The first guess at a code page is left to be noted."""
        if not block.isascii() or b"\0" in block:
            try:
                text, guess = decode_or_guess(block, self.head.name, self.encoding)
            except InvalidInput:
                return None
            if guess and not self._has_noted_encoding():
                return None
            block = text.encode()
        return self.parser.parse(block, types)

    def take(self, block: bytes, columns: list[Column] | None) -> None:
        """Take in the next block, with its columns if it was plain."""
        if columns is None:
            self.read_carefully(block, is_last=False)
        else:
            first, self.line = self.line, self.line + len(columns[0])
            self._add(columns, np.arange(first, self.line, dtype=np.uint32))

    def read_carefully(self, block: bytes, *, is_last: bool) -> None:
        """Take in the next block row by row."""
        head = self.head
        assert head.delimiter is not None
        text, guess = decode_or_guess(block, head.name, self.encoding, self.line)
        head.notes += guess * (not self._has_noted_encoding())
        text = unwrapped(text, head.name, head.notes)
        rows, lines = split_rows(text, head.delimiter, head.name, self.line)
        grid = CellGrid(head.name, [self.top, *rows], [self.line - 1, *lines], head.delimiter)
        grid.notes, self.line = head.notes, self.line + text.count("\n")
        grid.keep([k for k, row in enumerate(grid.rows) if "".join(row).strip()])
        if is_last:
            grid.trim_footer()
        part = to_table(grid, 0, ends_file=is_last, continues=True)
        head.restarts += part.restarts
        if len(part):
            self._add_table(part)

    def table(self) -> Table:
        """All the rows. Each column's parts are let go as soon as they are joined."""
        columns = [Column.joined(self.parts.pop(0)) for _ in self.head.names]
        pa.default_memory_pool().release_unused()
        lines = np.concatenate(self.lines, dtype=np.uint32, casting="unsafe")
        return replace(self.head, columns=columns, lines=lines)
