"""The result in what a program printed or wrote: JSON, a number, or a table."""

import json
import re
from contextlib import suppress
from typing import Any

from planner.errors import InvalidInput
from planner.experiments.simulators.logs import grouped
from planner.files.outputs import table_of_output
from planner.files.source import OutputReading, Source

_TEXT_SUFFIXES = (".csv", ".json", ".jsonl", ".txt", "")
_OPENING = re.compile(r"(?m)^[ \t]*(?=\{|\[(?!\d+\] ))")
_NUMBER = re.compile(r"(?i)(?:\[1\] +)?([-+]?(?:[0-9.]+(?:e[-+]?[0-9]+)?|nan|inf(?:inity)?))")
_NAMED = re.compile(
    r"(?i)(?:=|(?<!\d):|:(?=\s))\s*"  # Not the colon in a time of day.
    r"([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?))"
    r"(?![\w.:/-]|,\d)( ?%)?"
)
_NAME = re.compile(r"(?:[^,;]*[,;])?\s*['\"]?([^\W\d][^,;:='\"]*?)['\"]?\s*")
_UNIT = re.compile(r"[^\d:=]*")
_LONGEST_LINE = 1000
_FORMS = 'Print JSON, a CSV table, one number, or lines such as "wait: 3.2".'


def result_of(source: Source) -> Any:
    """As a function would have returned it. Remarks may come before JSON or a single number."""
    if source.suffix in _TEXT_SUFFIXES:
        text = source.content.decode("utf-8-sig", errors="replace").strip()
        if not text:
            raise InvalidInput(f"it is empty. {_FORMS} Or name the file that holds it.")
        for read in (_json, _number, _named_numbers):
            if (found := read(text)) is not None:
                return found
        if re.search(r"[^\W\d] ?[:=] *\d", text.rpartition("\n")[2]):
            raise InvalidInput(f"its last line cannot be read. {_FORMS}")
        source = Source(source.name, source.origin, ".csv")
    if (table := table_of_output(source, OutputReading())) is None:
        raise InvalidInput(f"{source.name} cannot be read. {_FORMS}")
    return table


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


def _named_numbers(text: str) -> dict[str, float | list[float]] | None:
    """From lines such as "Mean wait: 3.2 minutes" or "wait=3.2 busy=62%", among any remarks.

    A name that comes again is of a series. A row of numbers makes the whole a table instead.
    """
    pairs = []
    for line in (line.strip("{} \t,") for line in text.splitlines()):
        if len(line) > _LONGEST_LINE or _is_row(line):
            return None
        parts = _NAMED.split(line)
        if len(parts) > 1 and not _UNIT.fullmatch(parts[-1]):
            continue
        for name, value, percent in zip(parts[::3], parts[1::3], parts[2::3], strict=False):
            if own := _NAME.fullmatch(name):
                pairs.append((own[1], float(value) / (100 if percent else 1)))
    return grouped(pairs) or None


def _is_row(line: str) -> bool:
    return not _NAMED.search(line) and bool(_NUMBER.fullmatch(re.split(r"[\s,;]", line)[0]))
