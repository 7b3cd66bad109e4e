"""A Markov chain from a file that holds its matrix."""

from typing import Any

import numpy as np

from planner.errors import InvalidInput
from planner.files import matrix_market, numpy_files
from planner.files.source import Reading, Source
from planner.files.tables import workbooks
from planner.files.tables.cells import is_number
from planner.files.tables.matrix_tables import (
    ask_kind,
    read_square,
    read_transitions,
    transitions_table,
)
from planner.files.tables.readers import read_matrix_cells
from planner.inputs.rounding import LARGEST_GAP
from planner.support.wording import listing, shown

SUFFIXES: tuple[str, ...] = (
    *(".csv", ".tsv", ".txt"),
    *workbooks.SUFFIXES,
    *matrix_market.SUFFIXES,
    *numpy_files.SUFFIXES,
)


def read_matrix(source: Source, reading: Reading) -> dict[str, Any]:
    """The fields of the study, with `notes` on anything skipped or assumed."""
    notes: list[str] = []
    states = None
    if source.suffix in numpy_files.SUFFIXES:
        matrix, states = _from_arrays(source)
    elif source.suffix in matrix_market.SUFFIXES or b"%%matrixm" in source.content[:20].lower():
        matrix = matrix_market.read_matrix_market(source, reading, notes)
    else:
        grid = read_matrix_cells(source, reading)
        notes = grid.notes
        if (table := transitions_table(grid)) is not None:
            return _study(read_transitions(table, reading.kind), notes)
        matrix, states = read_square(grid)
    with np.errstate(all="ignore"):
        kind = reading.kind or _kind(matrix, source.name)
        if kind == "ctmc" and not matrix.diagonal().any() and matrix.sum() > 0:
            matrix = _with_diagonal(matrix)
            notes.append(
                f"{source.name} was read as a square matrix of rates, and its diagonal of zeros "
                "was filled in so that each row sums to 0."
            )
    model = {"kind": kind, "generator" if kind == "ctmc" else "matrix": matrix}
    return _study(model | ({"states": states} if states else {}), notes)


def _study(model: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    states = model.get("states") or {s for row in model.get("transitions", ()) for s in row[:2]}
    if odd := sorted(s for s in states if isinstance(s, str) and is_number(s)):
        notes.append(
            f"The state {shown(odd[0])} is not a whole number from 0, so the states were read as "
            "names and n is a state's position. For their values, list them as the measure."
        )
    return {"model": model} | ({"notes": notes} if notes else {})


def _from_arrays(source: Source) -> tuple[Any, list[Any] | None]:
    arrays = numpy_files.read_arrays(source)
    if {"format", "shape", "data"} <= arrays.keys():
        return numpy_files.to_sparse(arrays, source), None
    states = arrays.pop("states").ravel().tolist() if "states" in arrays else None
    if len(arrays) != 1:
        message = f"{source.name} holds the arrays {listing(arrays) or '(none)'}."
        raise InvalidInput(f"{message} Save one matrix, and optionally its `states`.")
    (matrix,) = arrays.values()
    numpy_files.require_square(matrix.shape, source.name)
    return numpy_files.real(matrix, source.name), states


def _kind(matrix: Any, name: str) -> str:
    """Sums that are right only by column count too, since the model then says to transpose."""
    for axis in (1, 0):
        sums = matrix.sum(axis=axis)
        if (np.abs(sums) <= LARGEST_GAP * np.abs(matrix.diagonal())).all():
            return "ctmc"
        if (np.abs(sums - 1) <= LARGEST_GAP).all():
            return "dtmc"
    sums = listing((f"{total:.6g}" for total in matrix.sum(axis=1)[:7]), 7)
    raise InvalidInput(
        f"the rows of {name} sum neither all to 0 nor all to 1: they begin {sums}. {ask_kind()}",
        "kind",
    )


def _with_diagonal(rates: Any) -> Any:
    if isinstance(rates, np.ndarray):
        return rates - np.diag(rates.sum(axis=1))
    from scipy import sparse

    return rates - sparse.diags_array(rates.sum(axis=1))
