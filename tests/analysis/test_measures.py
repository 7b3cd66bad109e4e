"""What a column records, and how its rows count."""

import math

import numpy as np
import pytest

import planner
from planner import analyze
from tests.processes import mm1_waits

RNG = np.random.default_rng(1)
QUEUE = planner.Queue(arrival_rate=0.5, service_rate=1)
WAITS = mm1_waits(RNG, 30_000, 0.5)
STAYS = WAITS + RNG.exponential(size=30_000)
# Long waits are followed by long gaps, so that weighting by time would show.
TIMES = np.append(0, np.cumsum(0.1 + WAITS[:-1]))


@pytest.mark.parametrize("name", ["waiting_time", "Wait (min)", "queue_time"])
def test_a_column_is_tested_as_the_measure_that_it_is_named_after(name):
    found = analyze({name: WAITS}, model=planner.Queue(arrival_rate=0.5, service_rate=1.01))
    assert found.theory.measure == "waiting_time"
    assert found.theory.mean.theory == pytest.approx(0.5 / 1.01 / 0.51)
    assert "for waiting_time" in found.summary


def test_a_studys_measure_gives_way_to_the_columns_own():
    study = planner.Study(model=QUEUE, measure="waiting_time")
    assert analyze({"sojourn_time": STAYS}, model=study).theory.mean.theory == pytest.approx(2)
    forced = analyze({"sojourn_time": STAYS}, model=QUEUE, measure="waiting_time")
    assert forced.theory.verdict == "disagrees"
    assert "named after another of the model's measures, sojourn_time" in forced.warnings[0]


def test_a_measure_that_was_assumed_is_named():
    found = analyze(STAYS, model=QUEUE)
    assert "number_in_system" in found.summary
    assert "give `measure`" in found.warnings[-1]


def test_each_of_a_studys_measures_is_read_from_its_columns():
    measures = {"mean wait": "waiting_time", "in time": "waiting_time <= 2", "busy": "utilization"}
    table = {"wait": WAITS, "cost": 3 * WAITS}
    study = planner.Study(model=QUEUE, measures=measures)
    found = analyze(table, columns=["wait", "cost"], model=study, warmup=0).measures
    assert list(found) == ["mean wait", "in time", "cost"]
    assert found["in time"].mean == pytest.approx(np.mean(WAITS <= 2))
    assert found["in time"].theory.mean.theory == pytest.approx(1 - 0.5 * math.exp(-1), rel=1e-4)
    assert found["cost"].theory is None
    assert "not tested" in found["cost"].summary


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        (
            {"quantile": 0.9, "of": "waiting_time"},
            lambda w: np.sort(w)[math.ceil(0.9 * len(w)) - 1],
        ),
        ("waiting_time <= 2", lambda w: np.mean(w <= 2)),
        ("waiting_time", np.mean),
    ],
)
@pytest.mark.parametrize("warmup", [0, 500])
def test_each_customer_counts_once_whatever_the_times(measure, expected, warmup):
    log = {"time": TIMES, "latency": WAITS}
    found = analyze(log, columns="latency", time_column="time", measure=measure, warmup=warmup)
    assert found.mean == pytest.approx(expected(WAITS[warmup <= TIMES]), rel=1e-3)
    assert (found.unit, found.warmup) == ("observations", np.count_nonzero(warmup > TIMES))


def test_a_levels_percentile_is_over_time():
    path = {"time": [0, 9, 10], "queue": [1, 7, 0]}
    found = analyze(path, time_column="time", measure={"quantile": 0.8, "of": "queue"})
    assert found.mean == 1
    assert "how long it held" in found.summary


def test_a_condition_on_a_level_is_applied_to_its_path():
    run = planner.simulate(QUEUE, "n", length=20_000, seed=1, path=True)
    share = np.diff(run.times, append=run.end_time) @ (run.values >= 3) / run.end_time
    found = analyze(run, model=QUEUE, measure="n >= 3", warmup=0)
    assert (found.mean, found.theory.mean.theory) == pytest.approx((share, 0.125))


def test_a_service_level_is_not_found_from_each_runs_mean():
    options = {"model": QUEUE, "measure": "waiting_time <= 2", "method": "replications"}
    with pytest.raises(planner.InvalidInput, match="one value for each replication"):
        analyze({"mean_wait": WAITS.reshape(30, -1).mean(axis=1)}, **options)
    shares = (WAITS <= 2).reshape(30, -1).mean(axis=1)
    found = analyze(shares, **options)
    assert (found.mean, found.theory.verdict) == (pytest.approx(shares.mean()), "agrees")


def test_a_condition_may_use_the_columns_own_name_beside_a_model():
    found = analyze({"wait": WAITS}, model=QUEUE, measure="wait <= 2", warmup=0)
    assert (found.mean, found.theory.measure) == (
        pytest.approx(np.mean(WAITS <= 2)),
        "waiting_time <= 2",
    )


def test_the_rows_of_one_station_are_tested_as_that_stations():
    line = planner.Network(
        stations=[
            {"name": "desk", "arrival_rate": 0.5, "service_rate": 2},
            {"name": "lab", "service_rate": 1},
        ],
        routing={"desk": {"lab": 1}},
    )
    log = {"station": ["lab"] * 30_000, "wait": WAITS}
    for model in (line, planner.Study(model=line, measure="waiting_time")):
        theory = analyze(log, columns="wait", where="station=lab", model=model).theory
        assert (theory.measure, theory.mean.theory) == ("lab_waiting_time", pytest.approx(1))
    delayed = analyze(log, columns="wait", where="wait>0", model=QUEUE)
    assert "Only the rows with wait>0 were kept" in delayed.warnings[-1]


def test_what_was_not_applied_to_each_row_says_so():
    table = {"wait": WAITS, "stay": STAYS}
    assert "not to each row" in analyze(table, function="max(wait - 0.5, 0)").warnings[0]
    assert "the columns' means" in analyze(table, function="wait / stay").summary
    both = analyze(table, columns=["wait", "stay"], measure="wait <= 2")
    assert both.warnings[0].startswith("For 'stay': This is the column's plain mean")


def test_each_runs_own_service_level_needs_no_model():
    shares = (WAITS <= 2).reshape(30, -1).mean(axis=1)
    found = analyze({"sl": shares}, measure="waiting_time <= 2", method="replications")
    assert found.mean == pytest.approx(shares.mean())


def test_an_ordinary_log_brings_no_warning():
    sizes = RNG.poisson(800, 30)
    log = {
        "rep": np.repeat(np.arange(30), sizes),
        "id": np.concatenate([np.arange(size) for size in sizes]),
        "arrival": np.concatenate([np.sort(RNG.uniform(0, 1600, size)) for size in sizes]),
        "wait": np.concatenate([mm1_waits(RNG, size, 0.5) for size in sizes]),
    }
    found = analyze(log, columns="wait", replication_column="rep", horizon=1600)
    assert found.warnings == ()
