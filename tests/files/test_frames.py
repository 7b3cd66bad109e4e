"""Data frames, Parquet files and records go through the reader of files."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

import planner
from tests.files.logs import two_queues, waits

WAITS = waits(np.random.default_rng(1), 3000, 0.5)
COLUMNS = {"id": np.arange(3000), "desk": ["east", "west", "west"] * 1000, "wait": WAITS}


def parquet(columns, /, folder, **reading):
    pd.DataFrame(columns).to_parquet(folder / "o.parquet")
    return planner.analyze(planner.load_output(folder / "o.parquet", **reading), warmup=0)


def csv(columns, /, folder, **reading):
    pd.DataFrame(columns).to_csv(folder / "o.csv", index=False)
    return planner.analyze(planner.load_output(folder / "o.csv", **reading), warmup=0)


def through(make):
    return lambda columns, _, /, **reading: planner.analyze(make(columns), warmup=0, **reading)


DOORS = pytest.mark.parametrize(
    "door",
    [
        csv,
        parquet,
        through(pd.DataFrame),
        through(pl.DataFrame),
        through(lambda columns: pd.DataFrame(columns).convert_dtypes()),
        through(lambda columns: pd.DataFrame(columns).to_dict("records")),
        through(dict),
    ],
)


@DOORS
def test_the_same_options(door, tmp_path):
    found = door(COLUMNS, tmp_path, columns="wait", where="desk=east")
    assert found.mean == pytest.approx(WAITS[::3].mean())
    assert (found.column, found.warnings) == ("wait", ())
    assert "'wait'" in found.summary


@DOORS
def test_the_same_refusals(door, tmp_path):
    with pytest.raises(planner.InvalidInput, match="`by='b'`"):
        door(two_queues(np.random.default_rng(1), 400), tmp_path, columns="y", time_column="a")
    gaps = {"k": [1, 2, 3, 4], "wait": [1.0, None, 2.0, 6.0]}
    with pytest.raises(planner.InvalidInput, match=r"(row 2|line 3), column 'wait'.*is needed"):
        door(gaps, tmp_path, columns="wait")
    assert door(gaps, tmp_path, columns="wait", where="wait!=").mean == pytest.approx(3)


@DOORS
def test_timestamps(door, tmp_path):
    when = [datetime(2024, 3, 1) + timedelta(minutes=m) for m in (0, 1, 4, 5)]
    found = door({"when": when, "n": [2, 6, 0, 9]}, tmp_path, time_column="when")
    assert (found.mean, found.length) == (pytest.approx(4), 300)


SECONDS = [timedelta(seconds=s) for s in (30, 90, 86_400 + 60)]


@pytest.mark.parametrize(
    "values",
    [SECONDS, np.array(SECONDS, "m8[ms]"), pd.Series(SECONDS), pl.Series(SECONDS), {"w": SECONDS}],
)
def test_timedeltas_are_seconds(values):
    found = planner.analyze(values)
    assert found.mean == pytest.approx(28_860)
    assert "seconds" in found.warnings[0]


def test_a_frame_of_several_columns_says_which_it_took():
    frame = pd.DataFrame({"wait": WAITS, "twice": 2 * WAITS, "who": "x"})
    found = planner.analyze(frame, warmup=0)
    assert found.mean == pytest.approx(WAITS.mean())
    assert "first column, 'wait'" in found.warnings[0]
    assert planner.analyze(frame, function="twice / wait").mean == pytest.approx(2)
    assert not planner.analyze(frame["twice"]).warnings
    assert planner.analyze(frame, np.arange(3000), 3000, warmup=0).mean == pytest.approx(
        WAITS.mean()
    )
    assert planner.analyze({"groups": WAITS}, warmup=0).mean == pytest.approx(WAITS.mean())


def test_an_index_is_a_column():
    when = pd.to_datetime(["2024-03-01 00:00", "2024-03-01 00:01", "2024-03-01 00:04"], utc=True)
    series = pd.Series([2, 6, 0], when.rename("at"))
    assert "'at' was not used" in planner.analyze(series).warnings[0]
    assert planner.analyze(series, time_column="at").mean == pytest.approx(5)
    assert planner.analyze([2, 6, 0], times=when).mean == pytest.approx(5)
    runs = pd.concat([pd.Series(part) for part in np.split(WAITS, 3)])
    assert "starts again" in planner.analyze(runs).warnings[0]


def test_a_list_of_frames_is_replications():
    frames = [pd.DataFrame({"k": 1, "wait": part}) for part in np.split(WAITS, 6)]
    found = planner.analyze(frames, columns="wait", warmup=0)
    assert (found.replications, found.mean) == (6, pytest.approx(WAITS.mean()))


def test_a_damaged_parquet_file(tmp_path):
    (file := tmp_path / "o.parquet").write_bytes(pd.DataFrame(COLUMNS).to_parquet()[:-50])
    with pytest.raises(planner.InvalidInput, match="cut short"):
        planner.load_output(file)
