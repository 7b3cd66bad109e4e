"""Simulation output in a file, as the fields of an analysis."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from planner.errors import InvalidInput
from planner.files import numpy_files
from planner.files.archives import unpacking
from planner.files.simulated import simulated_output
from planner.files.source import ANY_PURPOSE, OutputReading, Purpose, Source
from planner.files.studies import read_study
from planner.files.tables.frames import table_of_columns
from planner.files.tables.joined import MAX_FILES, joined
from planner.files.tables.output_tables import output_of_table
from planner.files.tables.readers import read_output_table
from planner.files.tables.table import Table

_Path = str | os.PathLike[str]


def load_output(path: _Path | Sequence[_Path], **reading: Any) -> dict[str, Any]:
    """Read a simulation's output from a table, a NumPy file or JSON, ready for `analyze`.

    Parameters
    ----------
    path : str or path, or a list of them
        Delimited text such as CSV, an .xlsx workbook, Parquet, .npy, .npz or .json, or a
        simulator's own file. It may be compressed with gzip or xz. Several tables are read as
        one, with a column "file"; by default each is then a replication.
    columns : str or list of str, optional
        The columns to analyse.
    time_column : str, optional
        For a path, the column that says when each value took effect.
    replication_column : str, optional
        The column that names each row's run.
    where : str or list of str, optional
        Keep only the rows that meet conditions such as "node=2".
    by : str or list of str, optional
        Columns for each of whose values to give an answer.
    pool : str or list of str, optional
        Columns whose different values belong in one answer, so that they bring no warning.
    time_unit : str, default "seconds"
        The unit into which timestamps and durations are turned.
    encoding, decimal, sheet : str, optional
        The code page, the decimal mark and the workbook's sheet, if the file does not settle them.

    Returns
    -------
    dict
        The `values` and any `times`, or else `groups`; and `notes` on anything skipped, reordered
        or assumed.

    Examples
    --------
    >>> import planner
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "waits.csv")
    ...     _ = path.write_text("wait\\n1\\n2\\n6\\n")
    ...     output = planner.load_output(path)
    >>> round(planner.analyze(output).mean, 6)
    3.0
    """
    paths = [path] if isinstance(path, str | os.PathLike) else path
    return read_output([Source.at(Path(each)) for each in paths], OutputReading.parse(reading))


def read_output(
    sources: Sequence[Source], reading: OutputReading, purpose: Purpose = ANY_PURPOSE
) -> dict[str, Any]:
    """The fields of an analysis, with `notes` on anything skipped, reordered or assumed."""
    if not 0 < len(sources) <= MAX_FILES:
        raise InvalidInput(f"got {len(sources):,} files, but give from 1 to {MAX_FILES:,}.")
    each = [_read(source, reading) for source in sources]
    tables = [found for found in each if isinstance(found, Table)]
    if len(each) == 1:
        return output_of_table(each[0], reading, purpose) if isinstance(each[0], Table) else each[0]
    if len(tables) < len(each):
        raise InvalidInput("several files are read together only if each is a table. Give one.")
    return output_of_table(*joined(tables, reading), purpose)


def _read(source: Source, reading: OutputReading) -> Table | dict[str, Any]:
    if source.suffix == ".json":
        return _from_json(source, reading)
    is_numpy = source.suffix in numpy_files.SUFFIXES
    return _read_arrays(source, reading) if is_numpy else read_output_table(source, reading)


def table_of_output(source: Source, reading: OutputReading) -> Table | None:
    """The file as a table; None if it is a request, or one plain list of numbers."""
    found = None if source.suffix == ".json" else _read(source, reading)
    return found if isinstance(found, Table) else None


def _from_json(source: Source, reading: OutputReading) -> dict[str, Any]:
    """A JSON file holds the fields itself, or is a result of `simulate`."""
    if reading.chooses:
        message = (
            f"{source.name} is a request, not a table, so it has no columns or rows to choose."
        )
        raise InvalidInput(f"{message} Drop those options, or save it as CSV.")
    document = read_study(source, reading)
    if "batch_means" not in document:
        return document
    with unpacking(source, "a result of simulate"):
        return simulated_output(document)


def _read_arrays(source: Source, reading: OutputReading) -> Table | dict[str, Any]:
    arrays = numpy_files.read_arrays(source)
    if len(arrays) == 1:
        (array,) = arrays.values()
        if array.dtype.names:
            arrays = {name: array[name] for name in array.dtype.names}
        elif array.size and array.size in array.shape and not reading.chooses:
            return {"values": numpy_files.real(array.ravel(), source.name)}
        elif array.ndim == 2 and array.size:
            arrays = {str(k + 1): column for k, column in enumerate(array.T)}
    shapes = {array.shape for array in arrays.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not shape[0]:
        message = f"{source.name} should hold a list of numbers, or equally long columns of them."
        raise InvalidInput(message)
    with unpacking(source, "a NumPy file"):
        return table_of_columns(source.name, list(arrays.items()))
