"""Labels that look alike, and columns of types that hold no number."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import planner
from planner.files.tables.column import Column, to_texts
from tests.files.test_formats import read, runs

LABEL = "caf\u00e9 no-1"
ALIKE = [
    *(LABEL.replace(" ", space) for space in ("\u00a0", "\u202f", "\u2009", "\u3000", "  ")),
    *(LABEL + unseen for unseen in ("\u200b", "\ufeff", "\u200e", "\u2060", "\u00ad")),
    "cafe\u0301 no\u20111",
]


@pytest.mark.parametrize("alike", ALIKE, ids=ascii)
def test_labels_that_look_alike_are_one(alike):
    frame = pd.DataFrame({alike: [LABEL, alike, "other", "other"], "y": [1, 2, 5, 7]})
    text = frame.to_csv(index=False)
    assert runs(read(text, "y", replication_column=LABEL)) == [[1, 2], [5, 7]]
    assert list(read(text, "y", by=LABEL)["groups"]) == [f"{LABEL}={LABEL}", f"{LABEL}=other"]
    for value in (LABEL, alike):
        assert planner.analyze(frame, columns="y", where=f"{LABEL}={value}").mean == 1.5


def test_labels_that_look_different_stay_apart():
    assert len(Column.of_cells(["m2", "m\u00b2", "a b", "ab", "e", "\u00e9"]).factor()[1]) == 6


def test_a_number_with_a_stray_space_is_the_stored_one():
    column = Column(np.array([1, 0, 2]), np.array([-1, 0, -1], np.int32), to_texts(["1\u00a0"]))
    assert column.factor()[0].tolist() == [0, 0, 1]


def frame_with(cells):
    make = {pd.Series: pd.DataFrame, pl.Series: pl.DataFrame}.get(type(cells), pa.table)
    return make({"y": [1.0, 2.0, 4.0, 9.0], "odd": cells})


@pytest.mark.parametrize(
    "cells",
    [
        *(pd.Series([cell] * 4) for cell in ([1, 2], {"a": 1}, {1}, np.ones(2), 1j)),
        pd.Series([[1]] * 4, dtype=pd.ArrowDtype(pa.list_(pa.int8()))),
        *(pl.Series([cell] * 4) for cell in ([1, 2], {"a": 1})),
        pl.Series([[1]] * 4, dtype=pl.Object),
        pl.Series([[1]] * 4, dtype=pl.Array(pl.Int128, 1)),
        *(pa.array([cell] * 4) for cell in ([1, 2], {"a": 1})),
    ],
)
def test_a_column_of_lists_is_refused_only_if_it_is_used(cells):
    frame = frame_with(cells)
    assert planner.analyze(frame, columns="y", warmup=0).mean == pytest.approx(4)
    for reading in ({"columns": "odd"}, {"columns": "y", "by": "odd"}):
        with pytest.raises(planner.InvalidInput, match="column 'odd' of the frame holds"):
            planner.analyze(frame, **reading)


@pytest.mark.parametrize(
    "cells",
    [
        pl.Series([1, 1, 3, 3], dtype=pl.Int128),
        pl.Series([1, 1, 3, 3], dtype=pl.Decimal(9, 3)),
        pl.Series(["1", "1", "3", "3"], dtype=pl.Categorical),
        pd.Series([Decimal("1.000")] * 2 + [Decimal("3.000")] * 2),
    ],
)
def test_numbers_of_unusual_types_are_read(cells):
    assert planner.analyze(frame_with(cells), columns="odd", warmup=0).mean == pytest.approx(2)


def test_long_seeds_stay_apart():
    frame = frame_with(pl.Series([2**100 + k // 2 for k in range(4)], dtype=pl.Int128))
    assert planner.analyze(frame, columns="y", replication_column="odd", warmup=0).replications == 2
