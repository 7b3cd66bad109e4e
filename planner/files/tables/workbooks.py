"""A sheet of an .xlsx workbook."""

import io
import re
import unicodedata
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any
from zipfile import ZipFile

from planner.errors import InvalidInput
from planner.files.archives import open_archive, unpacking
from planner.files.compression import require_room
from planner.files.source import Reading, Source
from planner.files.tables.cell_grid import CellGrid, Row, extent
from planner.files.tables.cells import StoredNumber, is_figure, name_key
from planner.support.doors import option
from planner.support.suggestions import suggestion
from planner.support.wording import listing, shown

SUFFIXES = (".xlsx", ".xlsm")
_UNSAVED = "(a formula with no saved value: open the workbook and save it)"
_ROW_TAG = re.compile(rb"<(?:\w+:)?row\b([^>]*)")
_ROW_NUMBER = re.compile(rb"""\sr=["']([0-9]+)""")
_FORMULA_TAG = re.compile(rb"<(?:\w+:)?f\b")
_CALCULATE = re.compile(rb"""\sfullCalcOnLoad=["'](1|true)""")
_LITERALS = re.compile(r'"[^"]*"|\[[^]]*\]|\\.|AM/PM')
_TIME_ALONE = re.compile(r"[^dy]*[hs][^dy]*", re.I)
_LONGEST_DAYS = 10_000
"""A longer duration is taken for a date, of which the cell shows only the time of day."""
_HIDDEN = re.compile(rb"""\shidden=["'](1|true)""")


def read_workbook(source: Source, reading: Reading) -> CellGrid:
    """The chosen sheet, or the only visible one with numbers."""
    with unpacking(source, "an .xlsx workbook"):
        archive = open_archive(source)
        sheets = {sheet.title: sheet for sheet in _open(source, values=True).worksheets}
        if reading.sheet is None:
            titles = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
        else:
            titles = [title for title in sheets if title == reading.sheet]
            titles = titles or [
                title for title in sheets if name_key(title) == name_key(reading.sheet)
            ]
            if not titles:
                message = f"{source.name} has no sheet {shown(reading.sheet)}."
                raise InvalidInput(f"{message} {suggestion(reading.sheet, sheets)}", "sheet")
        found = {title: _rows(sheets[title], source.name) for title in titles}
        numeric = [t for t in titles if any(is_figure(c) for row in found[t] for c in row)]
        if len(numeric) > 1:
            message = f"{source.name} has several sheets with numbers. Choose one"
            raise InvalidInput(f"{message} with {option('sheet')}: {listing(numeric)}.", "sheet")
        title = (numeric or titles)[0]
        rows = found[title]
        hidden = [k for k in _hidden_rows(sheets[title]) if k <= len(rows) and any(rows[k - 1])]
        unsaved = ("", "0", "0:00:00.000000") if _awaits_calculation(archive) else ("",)
        if any(map(_FORMULA_TAG.search, _xml_blocks(sheets[title]))):
            rows = _with_unsaved(rows, _open(source, values=False)[title], unsaved)
    width = max(map(extent, rows), default=0)
    require_room(source.name, 8 * width * len(rows))
    rows = [row[:width] + ("",) * (width - len(row)) for row in rows]
    notes = [f"Read the sheet {title!r}, the only one with numbers."] * (len(titles) > 1)
    if hidden:
        notes.append(
            f"The sheet {title!r} has {len(hidden):,} hidden or filtered row(s) "
            f"({listing(hidden, 5)}), which were read like the others. To leave rows out, delete "
            f"them or give {option('where')}."
        )
    return CellGrid(source.name, rows, list(range(1, len(rows) + 1)), None, reading.decimal, notes)


def _open(source: Source, values: bool) -> Any:
    from openpyxl import load_workbook
    from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE

    content = io.BytesIO(source.content)
    book: Any = load_workbook(content, read_only=True, data_only=values, keep_links=False)
    # openpyxl would turn 25 hours in the format h:mm into a date in 1900.
    for style in book._date_formats:
        code = book._cell_styles[style].numFmtId
        own = code - BUILTIN_FORMATS_MAX_SIZE
        shown_as = BUILTIN_FORMATS.get(code, "") if own < 0 else book._number_formats[own]
        if _TIME_ALONE.fullmatch(_LITERALS.sub("", shown_as.partition(";")[0])):
            book._timedelta_formats.add(style)
    return book


def _awaits_calculation(archive: ZipFile) -> bool:
    """Whether its writer left the formulas to be worked out. XlsxWriter saves 0 for each."""
    path = "xl/workbook.xml"
    return path in archive.namelist() and bool(_CALCULATE.search(archive.read(path)))


def _rows(sheet: Any, name: str) -> list[Row]:
    # Some programs declare the wrong range, which would cut rows off.
    sheet.reset_dimensions()
    rows, size = [], 0
    for row in sheet.iter_rows(values_only=True):
        require_room(name, size := size + 64 + 8 * len(row))
        rows.append(tuple(_cell(value, sheet.parent.epoch) for value in row))
    return rows


def _xml_blocks(sheet: Any) -> Iterator[bytes]:
    """The sheet's XML, cut between tags."""
    rest = b""
    with sheet._get_source() as file:
        while block := file.read(1 << 20):
            whole, _, rest = (rest + block).rpartition(b">")
            yield whole


def _hidden_rows(sheet: Any) -> list[int]:
    """Their numbers. openpyxl tells them only if it loads the whole workbook, so read the XML."""
    hidden, number = [], 0
    for block in _xml_blocks(sheet):
        for attributes in _ROW_TAG.findall(block):
            own = _ROW_NUMBER.search(attributes)
            number = int(own[1]) if own else number + 1
            if _HIDDEN.search(attributes):
                hidden.append(number)
    return hidden


def _with_unsaved(rows: list[Row], formulas: Any, unsaved: tuple[str, ...]) -> list[Row]:
    """Mark formulas that were never calculated, which show as one of `unsaved`."""
    formulas.reset_dimensions()
    return [
        tuple(
            _UNSAVED if cell in unsaved and _is_formula(raw, cell) else cell
            for cell, raw in zip(row, raws, strict=True)
        )
        for row, raws in zip(rows, formulas.iter_rows(values_only=True), strict=True)
    ]


def _is_formula(raw: Any, saved: str) -> bool:
    """Not counting one that may rightly have come out empty."""
    text = str(getattr(raw, "text", raw))
    return text.startswith("=") and bool(saved or '""' not in text)


def _cell(value: Any, epoch: datetime) -> str:
    if isinstance(value, timedelta) and value.days > _LONGEST_DAYS:
        value = epoch + value
    if type(value) in (int, float):
        return StoredNumber(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else unicodedata.normalize("NFC", str(value))
