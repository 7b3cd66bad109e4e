"""A list of arrivals that a study file keeps in a table beside it."""

import re
from pathlib import Path
from typing import Any

from planner.errors import InvalidInput, within
from planner.files.source import OutputReading, Reading, Source
from planner.files.tables.cells import is_number
from planner.files.tables.table import Table
from planner.models.system.arrivals import TIME_COLUMNS
from planner.support.arrays import Floats
from planner.support.time_units import SECONDS
from planner.support.wording import listing

_HOURS_AND_MINUTES = re.compile(r"\d?\d:\d\d")


def with_listed_arrivals(document: dict[str, Any], folder: Path, reading: Reading) -> None:
    """Put each table in place of its name, which is a path from `folder`."""
    model = document.get("model")
    classes = model.get("classes") if isinstance(model, dict) else None
    for name, fields in classes.items() if isinstance(classes, dict) else ():
        if isinstance(fields, dict) and isinstance(path := fields.get("arrivals"), str):
            from planner.files.tables.readers import read_output_table

            unit = OutputReading.parse({"time_unit": document.get("time_unit")}).time_unit
            with within("model", "classes", name, "arrivals"):
                options = reading.model_dump(include={"encoding", "decimal", "sheet"})
                table = read_output_table(Source.at(folder / path), OutputReading(**options))
                fields["arrivals"] = _columns(table, unit)
            if table.notes:
                document["notes"] = [*document.get("notes", ()), *table.notes]


def _columns(table: Table, unit: str | None) -> dict[str, Floats | list[str]]:
    """A column of text, such as of names, is not an attribute."""
    found = [k for name in TIME_COLUMNS if (k := table.find(name)) is not None]
    if not found and len(table.names) > 1:
        raise InvalidInput(f'{table.name} needs a column "time". It has: {listing(table.names)}.')
    time = found[0] if found else 0
    columns = {"time": _times(table, time, unit)}
    for k, name in enumerate(table.names):
        if k != time and name and any(is_number(row[k]) for row in table.sample()):
            columns["_".join(name.split())] = table.numbers(k)
    return columns


def _times(table: Table, column: int, unit: str | None) -> Floats | list[str]:
    """Timestamps count from the midnight before the first, as a daily schedule does."""
    if _HOURS_AND_MINUTES.fullmatch(table.cell(0, column)):
        return table.cells(column)  # The study reads these, as it does a schedule's starts.
    if table.form(column) == "number":
        return table.numbers(column)
    if unit is None:
        raise InvalidInput(f"{table.name} has times of day. Give the study a `time_unit`.")
    seconds = table.seconds(column)
    if table.form(column) == "timestamp":
        seconds = seconds - seconds.min() // SECONDS["days"] * SECONDS["days"]
    return seconds / SECONDS[unit]
