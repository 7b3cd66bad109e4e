"""Text with commas, semicolons, tabs, bars or spaces between its cells."""

import csv
import io
import re

from planner.errors import InvalidInput
from planner.files.source import Reading, Source
from planner.files.tables.cell_grid import CellGrid, Row
from planner.files.tables.cells import is_figure, is_number, split_quantity
from planner.files.tables.comments import is_comment_line, without_stray_quotes
from planner.files.tables.timestamps import is_duration
from planner.files.text import decode_or_guess
from planner.support.doors import option

_DELIMITERS = ("\t", ";", "|", ",", " ")
_WHOLE_LINE = "\0"
_WRAPPED = re.compile(r'(?m)^"(?=.*[,;\t]"")((?:[^"\n]++|"")*+)";*$')
# Heuristics: how much of each end of the text is used to guess the delimiter.
_END_CHARACTERS, _HEAD_LINES, _TAIL_LINES = 100_000, 50, 150


def read_delimited(source: Source, reading: Reading) -> CellGrid:
    """The cells of a table with several columns, in which 1,5 on a line is two numbers."""
    text, notes = decode_or_guess(source.content, source.name, reading.encoding)
    text, declared = _declared_delimiter(unwrapped(text, source.name, notes))
    return _split(text, declared or _delimiter(_sample(text)), source, reading, notes)


def read_delimited_or_column(source: Source, reading: Reading) -> CellGrid:
    """The cells of what may be a single column, in which 1,5 on a line might be one number."""
    text, notes = decode_or_guess(source.content, source.name, reading.encoding)
    text, delimiter = _declared_delimiter(unwrapped(text, source.name, notes))
    if delimiter is None:
        lines = _sample(text)
        delimiter = _delimiter(lines)
        if delimiter == "," and _commas_are_in_numbers(lines, reading.decimal):
            delimiter = _WHOLE_LINE
            if reading.decimal is None:
                notes.append(
                    f"The header of {source.name} names one column, so its commas were read as "
                    f"part of the numbers. Give {option('decimal')} to confirm, or name each "
                    "column."
                )
    return _split(text, delimiter, source, reading, notes)


def unwrapped(text: str, name: str, notes: list[str]) -> str:
    """Undo a spreadsheet that took each row for one cell, and so put quotes round its quotes."""
    if '""' not in text:
        return text
    text, count = _WRAPPED.subn(lambda row: row[1].replace('""', '"'), text)
    if count:
        notes.append(
            f"Rows of {name} were quoted whole, as a spreadsheet saves those that it took for one "
            "cell. They were split again."
        )
    return text


def _declared_delimiter(text: str) -> tuple[str, str | None]:
    """The text after a first line such as sep=; and the delimiter that the line names."""
    if declared := re.match(r'"?sep=([\t;|, ])"?[;,]*(?=\n)', text, re.IGNORECASE):
        return text[declared.end() :], declared[1]
    return text, None


def _split(
    text: str, delimiter: str, source: Source, reading: Reading, notes: list[str]
) -> CellGrid:
    rows, lines = split_rows(text, delimiter, source.name, 1)
    return CellGrid(source.name, rows, lines, delimiter, reading.decimal, notes)


def split_rows(text: str, delimiter: str, name: str, first: int) -> tuple[list[Row], list[int]]:
    """The rows of a text that begins on line `first`, and the line on which each begins."""
    text = without_stray_quotes(text)
    if delimiter == " ":
        text = re.sub(r"(?m) +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    starts, done = [], 0
    try:
        for row in reader:
            if reader.line_num > done + 1 and _swallows_rows(row, delimiter):
                raise csv.Error("a quotation mark is not closed")
            rows.append(tuple(row))
            starts.append(first + done)
            done = reader.line_num
    except csv.Error as error:
        message = f"{name}, line {first + done}, cannot be split: {error}. Check its quotes."
        raise InvalidInput(message) from None
    return rows, starts


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Whether a quoted cell runs over lines that look like rows of their own."""
    later = (line for cell in row for line in cell.split("\n")[1:])
    return any(is_number(cell.strip('"')) for line in later for cell in line.split(delimiter))


def _sample(text: str) -> list[str]:
    """Lines from both ends, since a preamble may be of any length."""
    if len(text) > 2 * _END_CHARACTERS:
        text = (
            text[:_END_CHARACTERS].rpartition("\n")[0]
            + "\n"
            + text[-_END_CHARACTERS:].partition("\n")[2]
        )
    lines = [line for line in text.split("\n") if line.strip()]
    if any(re.search("[0-9]", line) for line in lines if not is_comment_line(line)):
        # Of each block of comments only the last line is kept, since it may be the header.
        marked = [*map(is_comment_line, lines), False]
        lines = [line for k, line in enumerate(lines) if not (marked[k] and marked[k + 1])]
    return (
        lines
        if len(lines) <= _HEAD_LINES + _TAIL_LINES
        else lines[:_HEAD_LINES] + lines[-_TAIL_LINES:]
    )


def _delimiter(lines: list[str]) -> str:
    def parts(line: str, delimiter: str) -> list[str]:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            return []

    def is_value(cell: str) -> bool:
        return is_figure(cell) or split_quantity(cell) is not None

    def score(delimiter: str, lines: list[str]) -> int:
        rows = (parts(line.strip(" "), delimiter) for line in lines)
        least = 1 if delimiter == _WHOLE_LINE else 2
        return sum(len(row) >= least and any(map(is_value, row)) for row in rows)

    if 2 * sum(" day" in line and is_duration(line) for line in lines) > len(lines):
        return _WHOLE_LINE  # Such as "2 days 01:30:00", whose spaces part nothing.
    for scored in ([line for line in lines if not is_comment_line(line)], lines):
        scores = {each: score(each, scored) for each in (*_DELIMITERS, _WHOLE_LINE)}
        if any(scores.values()):
            break
    # In a column of values such as "1.5 h", the unit has no name of its own.
    others = [line for line in scored if not split_quantity(line)]
    if len(others) < len(scored) and all(re.fullmatch(r"[^\s,;|]+", line) for line in others):
        return _WHOLE_LINE
    # Commas and spaces also occur inside cells, so the others win even with fewer lines.
    return next((d for d, n in scores.items() if 2 * n > max(scores.values())), _WHOLE_LINE)


def _commas_are_in_numbers(lines: list[str], decimal: str | None) -> bool:
    numeric = [is_number(line) for line in lines]
    if True not in numeric:
        return False
    first = numeric.index(True)
    if any("," in line and line[0] in "-0123456789" and not is_number(line) for line in lines):
        return False
    if not first:
        return decimal == ","
    above = lines[max(first - 1 - is_comment_line(lines[first - 1]), 0) : first]
    return not any("," in re.sub(r'"[^"]*"', "", line) for line in above)
