"""OMNeT++'s vectors and scalars, chosen by name, as a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from planner.errors import InvalidInput
from planner.files.compression import require_room
from planner.files.source import OutputReading, Source
from planner.files.tables.cell_grid import CellGrid, extent
from planner.files.tables.cells import name_key
from planner.files.tables.column import Column
from planner.files.tables.filters import parse_condition
from planner.files.tables.formats import omnetpp_files as files
from planner.files.tables.formats import systems
from planner.files.tables.formats.levels import average_paths
from planner.files.tables.formats.omnetpp_files import Result, Run
from planner.files.tables.structure.clocks import NO_TIMES
from planner.files.tables.table import ColumnNeeded, Table
from planner.support.arrays import Floats, Ints
from planner.support.doors import option
from planner.support.suggestions import suggestion
from planner.support.wording import listing, shown

_OWN_COLUMNS = {"vecvalue": "vector", "value": "scalar", "mean": "statistic"}
"""CSV-R's columns, which with a condition on `name` also choose a result."""
_SUMMARY_COLUMNS = frozenset(["count", "sumweights", "stddev", "min", "max"])
_VARIABLE = re.compile(r"\$(\w+)=(.*?)(?=, \$\w+=|$)")
_ROW_BYTES = 60


@dataclass
class ResultTable(Table):
    """A row for each sample or scalar. `variables` tell systems apart; `clock` names the times.

    `titles` names the columns that describe a result, each of which gives way to a variable.
    """

    variables: tuple[str, ...] = ()
    clock: str | None = None
    titles: dict[str, str] = field(default_factory=dict)


def table_of_source(source: Source, head: str, reading: OutputReading) -> Table | None:
    """The chosen results of a .vec, .sca or CSV-R file; None for any other file."""
    if source.suffix in (".vec", ".sca") and head.startswith("SQLite format"):
        raise InvalidInput(
            f"{source.name} is in OMNeT++'s SQLite format. Export it as CSV-R with opp_scavetool."
        )
    if delimiter := files.records_delimiter(head):
        grid, held = files.read_records(source, reading, delimiter)
        return table_of_grid(grid, reading, held)
    if not files.is_native(head):
        return None
    reader = files.NativeReader(source.name, partial(_may_be_chosen, reading))
    results = reader.read(source, reading)
    return _table(CellGrid(source.name, [], [], ",", ".", reader.notes), results, reading)


def table_of_grid(grid: CellGrid, reading: OutputReading, held: Sequence[str] = ()) -> Table | None:
    """The same from the cells of CSV-R."""
    top = grid.rows[0]
    is_vertical = any(":vector" in cell for cell in top[::2]) and not any(top[1::2])
    if (is_vertical and len(top) > 1) or top[extent(top) - 2 :][:2] == ("rowtype", "data..."):
        raise InvalidInput(
            f"{grid.name} is OMNeT++'s CSV for spreadsheets, in which a vector's times and "
            "values have one name. Give the .vec file, or export it with opp_scavetool x -F CSV-R."
        )
    if (header := files.records_header(grid)) is None:
        return None
    if _SUMMARY_COLUMNS & set(reading.columns) & set(grid.rows[header]):
        return None
    wanted = partial(_may_be_chosen, reading)
    return _table(grid, files.results_of_records(grid, header, list(held), wanted), reading)


def _asked(reading: OutputReading) -> list[str]:
    """Without `columns`, a condition on `name` chooses."""
    conditions = map(parse_condition, reading.where)
    named = [value for name, sign, value in conditions if (name, sign[0]) == ("name", "=")]
    return list(dict.fromkeys(reading.columns)) or named[:1]


def _closeness(asked: str, result: Result) -> int:
    """How well a name fits a result, or 0. The name may begin with the module's path."""
    asked = asked.strip()
    if asked.startswith(result.module) and asked[len(result.module) :][:1] in (".", " "):
        asked = asked[len(result.module) + 1 :]
    forms = [result.name]
    if result.kind == "vector":
        forms += [result.name.removesuffix(":vector"), result.name.partition(":vector")[0]]
    for rank, form in enumerate(forms):
        if name_key(form) == name_key(asked):
            return 7 - 2 * rank + (form == asked)
    return int(_OWN_COLUMNS.get(asked) == result.kind)


def _may_be_chosen(reading: OutputReading, vector: Result) -> bool:
    return not _asked(reading) or any(_closeness(name, vector) for name in _asked(reading))


def _choose(file: str, results: list[Result], asked: str) -> list[Result]:
    closeness = [_closeness(asked, result) for result in results]
    if not (best := max(closeness)):
        names = dict.fromkeys(r.name for r in sorted(results, key=lambda r: r.kind != "vector"))
        advice = suggestion(asked, names)
        raise InvalidInput(f"{file} has no vector or scalar {shown(asked)}. {advice}")
    found = [result for result, own in zip(results, closeness, strict=True) if own == best]
    if best > 1 and len(names := dict.fromkeys(result.name for result in found)) > 1:
        message = f"{file} has several results like {shown(asked)}."
        raise InvalidInput(f"{message} Choose one with {option('columns')}: {listing(names)}.")
    found = [result for result in found if result.kind == "vector"] or found
    if not any(result.times or result.kind != "vector" for result in found):
        raise InvalidInput(f"the vector {shown(found[0].name)} of {file} has no samples.")
    return found


def _only_name(file: str, results: list[Result]) -> str:
    vectors = dict.fromkeys(r.name for r in results if r.kind == "vector")
    scalars = dict.fromkeys(r.name for r in results if r.kind != "vector")
    if len(vectors) + len(scalars) == 1:
        return results[0].name
    kinds = (("vectors", vectors), ("scalars", scalars))
    held = " ".join(f"Its {kind} are {listing(names, 40)}." for kind, names in kinds if names)
    message = f"choose a column of {file} with {option('columns')}. {held}"
    raise ColumnNeeded(message).among([*vectors | scalars])


def _variables(run: Run, asked: list[str]) -> dict[str, str]:
    """Version 2 lists them only in an attribute. One named like a result gets a $ before it."""
    own = run.variables or dict(_VARIABLE.findall(run.attributes.get("iterationvars", "")))
    own = {name: value.strip('"') for name, value in own.items() if name != "repetition"}
    own = {f"${name}" if name in asked else name: value for name, value in own.items()}
    return {"configname": run.attributes.get("configname", "")} | own


def _table(grid: CellGrid, results: list[Result], reading: OutputReading) -> Table:
    if not results:
        raise InvalidInput(f"{grid.name} holds no vectors or scalars. Check what was recorded.")
    asked = _asked(reading) or [_only_name(grid.name, results)]
    chosen = [_choose(grid.name, results, name) for name in asked]
    is_vector = chosen[0][0].kind == "vector"
    if is_vector and (empty := [r for r in chosen[0] if not r.times]):
        grid.notes.append(
            f"Left out {len(empty):,} vector(s) with no samples, such as that of "
            f"{empty[0].module} in the run {empty[0].run.name}."
        )
    chosen = [[r for r in each if r.times or r.kind != "vector"] for each in chosen]
    first = chosen[0]
    _require_aligned(asked, chosen)
    counts = [sum(map(len, result.times)) or 1 for result in first]
    require_room(grid.name, _ROW_BYTES * sum(counts))
    owner = np.repeat(np.arange(len(first)), counts)
    described = {
        "run": [r.run.name for r in first],
        "repetition": [r.run.attributes.get("repetition", "") for r in first],
        "module": [r.module for r in first],
        "name": [r.name for r in first],
        "type": [r.kind for r in first],
        "unit": [r.attributes.get("unit", "") for r in first],
        "interpolationmode": [r.attributes.get("interpolationmode", "") for r in first],
    }
    variables = [_variables(result.run, asked) for result in first]
    labels = {name: [own.get(name, "") for own in variables] for each in variables for name in each}
    # Where runs have repetitions of their own, a variable named like a run numbers something else.
    is_repeated = len(set(described["repetition"])) > 1
    seeds = [n for n in labels if systems.is_seed(n) and (not is_repeated or "seed" in name_key(n))]
    varied, taken = tuple(n for n in labels if n not in seeds), set(map(name_key, labels))
    titles = {name: f"result_{name}" if name in taken else name for name in described}
    labels |= {titles[name]: cells for name, cells in described.items()}
    if clash := set(asked) & {"run", "module", "name", "type", "unit", "repetition"}:
        message = f"{shown(clash.pop())} also names a column that describes each result."
        raise InvalidInput(f"{message} Put the module's path and a point before it.")
    columns = {name: Column.of_cells(cells).take(owner) for name, cells in labels.items()}
    clock, lines = None, np.array([result.line for result in first])
    if is_vector:
        is_taken = "time" in (*asked, *taken)
        clock = "vectime" if is_taken or reading.time_column == "vectime" else "time"
        columns[clock] = Column(np.concatenate([part for r in first for part in r.times]))
        lines = np.concatenate([part for r in first for part in r.lines])
    for name, each in zip(asked, chosen, strict=True):
        columns.pop(name, None)
        columns[name] = (
            Column(np.concatenate([part for r in each for part in r.values]))
            if is_vector
            else Column.of_cells(result.value for result in each)
        )
    return ResultTable(
        *(grid.name, list(columns), list(columns.values()), lines, []),
        *(grid.delimiter, grid.decimal, grid.notes),
        outputs=frozenset(columns),
        variables=varied,
        clock=clock,
        titles=titles,
    )


def _require_aligned(asked: list[str], chosen: list[list[Result]]) -> None:
    def layout(results: list[Result]) -> list[tuple[object, ...]]:
        return [
            (r.run.name, r.module, r.attributes.get("interpolationmode") if r.times else None)
            for r in results
        ]

    def times(results: list[Result]) -> Floats:
        return np.concatenate([np.zeros(0), *(part for r in results for part in r.times)])

    for name, each in zip(asked[1:], chosen[1:], strict=True):
        if layout(each) != layout(chosen[0]) or not np.array_equal(times(each), times(chosen[0])):
            raise InvalidInput(
                f"{shown(asked[0])} and {shown(name)} were not recorded alike, in the same modules "
                "at the same times. Ask for one column at a time."
            )


def prepare(table: ResultTable, reading: OutputReading) -> OutputReading:
    """Keep systems and modules apart, take runs for replications, and levels for paths."""
    reading = reading.replace(columns=reading.columns or table.names[-1:])
    systems.require_one(table, reading, table.titles["name"], "a different result")
    for name in table.variables:
        systems.require_one(table, reading, name, "a different system")
    systems.require_one(table, reading, table.titles["module"], "with a result of its own")
    if len(units := [unit for unit in _held(table, "unit") if unit]) > 1:
        message = f"the results in {table.name} have different units ({listing(units)})."
        example = option("where", f"{table.titles['unit']}={units[0]}")
        raise InvalidInput(f"{message} Choose one, as in {example}.")
    reading = _with_runs(table, reading)
    read = f"{listing(_held(table, 'name'), 3)} of {listing(_held(table, 'module'), 3)}"
    read += f", in {units[0]}" if units else ""
    if table.clock is None:
        mean = "the mean of " * (_held(table, "type") == ["statistic"])
        table.notes.append(f"Read {mean}{read}, which has one value a run.")
        _average_modules(table, reading)
        return reading
    reading = _with_times(table, reading, read)
    if systems.is_among(table, table.clock, [reading.time_column]):
        average_paths(table, reading, table.titles["module"])
    else:
        runs = _runs(table, reading)
        systems.sort_rows(table, runs, table.numbers(table.column(table.clock)))
    return reading


def _runs(table: ResultTable, reading: OutputReading) -> Ints:
    run = reading.replication_column or table.titles["run"]
    return systems.groups_of(table, [*reading.by, run])


def _held(table: ResultTable, name: str) -> list[str]:
    column = table.columns[table.column(table.titles[name])]
    return list(dict.fromkeys(column.texts[column.used_codes()].tolist()))


def _with_runs(table: ResultTable, reading: OutputReading) -> OutputReading:
    """Groups are paired by repetition, where that tells their runs apart."""
    run, repetition = table.titles["run"], table.titles["repetition"]
    runs = systems.groups_of(table, [run])
    if "" not in _held(table, "repetition") and len(_held(table, "run")) > 1:
        own = table.names[: table.column(run)]
        if systems.varies_within(systems.groups_of(table, [*own, repetition]), runs):
            table.notes.append(
                "Some runs have the same configuration, iteration variables and repetition. If "
                "they also had the same seeds, they are not independent and the interval is too "
                "narrow."
            )
        elif reading.by and not systems.is_among(table, run, (*reading.by, *reading.pool)):
            repetitions = systems.groups_of(table, [*reading.by, repetition])
            if not systems.varies_within(repetitions, runs):
                return systems.with_runs(table, reading, repetition)
    return systems.with_runs(table, reading, run)


def _with_times(table: ResultTable, reading: OutputReading, read: str) -> OutputReading:
    modes = _held(table, "interpolationmode")
    if reading.time_column is not None:
        is_path = systems.is_among(table, table.clock or "", [reading.time_column])
        doubt = modes not in ([""], ["sample-hold" if is_path else "none"])
        table.notes.append(
            f"Read {read}, as {'a path' if is_path else 'observations'}"
            + f", although its interpolation mode is {listing(filter(None, modes))}" * doubt
            + "."
        )
        return reading
    if modes == ["sample-hold"]:
        table.notes.append(
            f"Read {read}, as a level that holds until its next sample, since its interpolation "
            "mode is sample-hold. It ends at the last sample, unless you give an end time."
        )
        return reading.replace(time_column=table.clock)
    table.notes.append(f"Read {read}, as observations.")
    return reading.replace(time_column=NO_TIMES) if modes == ["none"] else reading


def _average_modules(table: ResultTable, reading: OutputReading) -> None:
    """Modules of one run are not independent, nor in any order, so each run gives their mean."""
    runs = _runs(table, reading)
    if (counts := np.bincount(runs)).max() == 1:
        return
    for column in {table.column(name) for name in reading.columns}:
        table.columns[column] = Column((np.bincount(runs, table.numbers(column)) / counts)[runs])
    table.keep(np.sort(np.unique(runs, return_index=True)[1]))
    table.notes.append(f"Each run gives the mean of its values, of which it has {counts.max():,}.")
