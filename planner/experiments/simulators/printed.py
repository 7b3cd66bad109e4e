"""The result in what a program printed or wrote: JSON, a number, or a table."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np

from planner.errors import InvalidInput
from planner.files.outputs import table_of_output
from planner.files.source import OutputReading, Source
from planner.files.tables.cells import name_key
from planner.files.tables.table import Table

_TEXT_SUFFIXES = (".csv", ".json", ".jsonl", ".txt", "")
_OPENING = re.compile(r"(?m)^[ \t]*(?=\{|\[(?!\d+\] ))")
_NUMBER = re.compile(r"(?i)(?:\[1\] +)?([-+]?(?:[0-9.]+(?:e[-+]?[0-9]+)?|nan|inf(?:inity)?))")
_NAMED = re.compile(r"([^\W\d][\w .]*?) *[:=] *(\S+)")
_TITLES = ("", "1", "name", "key", "measure", "metric", "kpi", "statistic", "variable", "output")
_MOST_NAMES = 100


def result_of(source: Source) -> Any:
    """As a function would have returned it. Remarks may come before JSON or a single number."""
    if source.suffix in _TEXT_SUFFIXES:
        text = source.content.decode("utf-8-sig", errors="replace").strip()
        if not text:
            raise InvalidInput("it is empty. Print JSON or CSV, or name the file that holds it.")
        for read in (_json, _number, _named_numbers):
            if (found := read(text)) is not None:
                return found
        source = Source(source.name, source.origin, ".csv")
    if (table := table_of_output(source, OutputReading())) is None:
        raise InvalidInput(f"{source.name} is not a table, nor JSON.")
    return _by_name(table) or table


def _json(text: str) -> Any:
    """The value that ends the text; or if every line is an object, the list of them."""
    decoder = json.JSONDecoder()
    with suppress(ValueError, RecursionError):
        lines = text.splitlines()
        if len(lines) > 1 and all(line.startswith("{") for line in lines):
            records = list(map(decoder.decode, lines))
            if all(record.keys() == records[0].keys() for record in records):
                return records
    found, end = None, 0
    for opening in _OPENING.finditer(text):
        if opening.end() >= end:
            with suppress(ValueError, RecursionError):
                value, after = decoder.raw_decode(text, opening.end())
                if text[after:].partition("\n")[0].strip() == "":
                    found, end = value, after
    return found


def _number(text: str) -> float | None:
    """One number on the last line, as R prints it too. After a header it is a column instead."""
    *before, last = (line.strip() for line in text.splitlines())
    is_column = bool(before) and (" " not in before[-1] or bool(_NUMBER.fullmatch(before[-1])))
    with suppress(ValueError):
        return float(found[1]) if (found := _NUMBER.fullmatch(last)) and not is_column else None
    return None


def _named_numbers(text: str) -> dict[str, float] | None:
    """Lines such as "wait: 3.2", if all are so."""
    lines = [_NAMED.fullmatch(line.strip()) for line in text.splitlines()[: _MOST_NAMES + 1]]
    with suppress(ValueError):
        found = {line[1]: float(line[2]) for line in lines if line}
        return found if len(found) == len(lines) <= _MOST_NAMES else None
    return None


def _by_name(table: Table) -> dict[str, float] | None:
    """A table with a measure's name and its value in each row."""
    if len(table.names) != 2 or name_key(table.names[0]) not in _TITLES or len(table) > _MOST_NAMES:
        return None
    names = [cell.strip() for cell in table.cells(0)]
    if len(set(names)) < len(names) or not all(name[:1].isalpha() for name in names):
        return None
    return dict(zip(names, np.asarray(table.with_gaps(1)).tolist(), strict=True))
