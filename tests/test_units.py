"""Times in the user's unit, numbers as they are typed, and what the answer says it understood."""

from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import planner
from planner.support.time_units import length_of_time
from tests.oracle import close

DESK = {"kind": "queue", "arrival_rate": 0.15, "service_rate": 1 / 6}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1/6", 1 / 6),
        ("5%", 0.05),
        ("2.5 %", 0.025),
        ("43,200", 43200),
        ("1,234.5", 1234.5),
        ("1/1,440", 1 / 1440),
    ],
)
def test_typed_numbers(text, value):
    assert planner.Queue(arrival_rate=text, service_rate=1).arrival_rate == close(value)
    assert planner.Study(model=DESK, bias_fraction=text).bias_fraction == close(value)
    assert planner.solve(planner.BirthDeath(birth=text, death="n * 1e5")).mean == close(value / 1e5)


def test_typed_numbers_in_lists_and_systems():
    chain = planner.DTMC(matrix=[["90%", "10%"], ["2/5", "3/5"]])
    assert planner.solve(chain, [0, 1]).mean == close(0.2)
    step = {"name": "desk", "time": "exponential(1)", "next": {"desk": "20%"}}
    system = planner.System(classes={"c": {"arrival_rate": "1/4", "steps": [step]}})
    assert planner.solve(system, "number_in_system").mean == close(0.25 / 0.8)


@pytest.mark.parametrize("text", ["1,5", "0,500", "1.234,5", "12,34", "1/6%", "1,2345"])
def test_ambiguous_numbers(text):
    with pytest.raises(planner.InvalidInput, match="more than one way"):
        planner.Queue(arrival_rate=text, service_rate=1)


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (1_412_670, "minutes", "about 2.7 years (1,412,670 minutes)"),
        (43_200, "minutes", "30 days (43,200 minutes)"),
        (90, "minutes", "90 minutes"),
        (1, "days", "1 day"),
        (1234.5, None, "1,234"),
    ],
)
def test_lengths_in_words(value, unit, text):
    assert length_of_time(value, unit) == text


def test_durations_mean_what_the_plain_numbers_do():
    plain = planner.plan(DESK, "waiting_time <= 30", budget=43_200)
    written = {"kind": "queue", "arrival_rate": "9 per hour", "service": "exponential(360 s)"}
    for budget in ("30 days", "43,200 min", timedelta(hours=720)):
        plan = planner.plan(written, "waiting_time <= 0.5 hours", budget=budget, time_unit="min")
        assert (plan.half_width, plan.time_unit) == (close(plain.half_width), "minutes")
    run = planner.simulate(DESK, horizon="2 days", warmup="1 h", time_unit="minutes", seed=1)
    assert (run.length, run.warmup) == (2880, 60)
    assert planner.transient(DESK, times=["1 hour", "300 s"], time_unit="minutes").times == (60, 5)


def test_a_system_with_shifts_in_other_units():
    shifts = {"period": "1 day", "starts": [0, "8 hours"], "values": [1, 2]}
    steps = [{"use": "time", "time": "lognormal(1 hour, 30 min)"}]
    model = {"kind": "system", "resources": {"time": {"servers": shifts}}}
    model["classes"] = {"service": {"interarrival": "exponential(2 hours)", "steps": steps}}
    system = planner.Study(model=model, time_unit="minutes").model
    assert system.period == 1440
    assert system.traffic.loads[0] == close(60 / 120 / (5 / 3))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"budget": "30 days"}, "budget: .*`time_unit`"),
        ({"time_unit": "fortnights"}, "time_unit: .*minutes, hours"),
        ({"budget": "10%"}, "not a share"),
        ({"budget": "1 month", "time_unit": "days"}, "no fixed length"),
        ({"measure": "n <= 1 hour", "time_unit": "minutes"}, "no time to set it against"),
        ({"measure": "n", "absolute": "30 s", "time_unit": "minutes"}, "not a time"),
        ({"measure": "waiting_time", "absolute": "5%"}, "`relative`"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(planner.InvalidInput, match=cause):
        planner.plan(DESK, **options)


def test_two_units_are_never_mixed():
    study = planner.Study(model=DESK, time_unit="minutes")
    with pytest.raises(planner.InvalidInput, match="written in minutes"):
        planner.plan(study, time_unit="hours")
    with pytest.raises(planner.InvalidInput, match="one unit"):
        planner.compare(study, study.replace(time_unit="hours"))
    with pytest.raises(planner.InvalidInput, match="are in seconds"):
        planner.analyze({"values": [1, 2, 3], "time_unit": "seconds"}, model=study)


def test_timestamps_take_the_unit():
    start = datetime(2024, 1, 1)
    log = {"at": [start + timedelta(hours=h) for h in (0, 1, 2, 5)], "n": [9, 1, 5, 0]}
    found = planner.analyze(log, time_column="at", time_unit="minutes", warmup="1 hour")
    assert (found.mean, found.length, found.warmup) == (close(4), 240, 60)
    events = {
        "who": [k for k in range(40) for _ in "ab"],
        "event": ["arrive", "start"] * 40,
        "at": [start + timedelta(minutes=10 * k + d) for k in range(40) for d in (0, 3)],
    }
    assert planner.analyze(events, columns="arrive..start", time_unit="minutes").mean == close(3)
    with pytest.raises(planner.InvalidInput, match="no times"):
        planner.analyze([1, 2, 3], warmup="1 hour", time_unit="minutes")


def test_times_typed_as_rates_show_in_the_answer():
    queue = planner.Queue(arrival_rate=6, service_rate=20, servers=4, service_scv=10)
    printed = " ".join(
        str(planner.solve(queue, "n", time_unit="minutes", basis="approximation")).split()
    )
    assert "arrives every 0.167 minutes" in printed
    assert "takes 0.05 minutes" in printed
    assert "busy 7.5% of the time" in printed


def test_a_networks_utilizations():
    stations = [
        {"name": "a", "arrival_rate": 1, "service_rate": 4},
        {"name": "b", "service_rate": 1},
    ]
    figures = planner.solve(planner.Network(stations=stations, routing={"a": {"b": 0.5}}))
    assert (dict(figures.utilizations), figures.bottleneck) == (close({"a": 0.25, "b": 0.5}), "b")


PIECES = [*"0123456789.,/% -e(", "days", "min", " per ", "h", "<=", "exponential("]


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join), st.sampled_from([None, "h"]))
def test_any_text_is_read_or_refused(text, unit):
    studies = [{"model": DESK, name: text} for name in ("budget", "measure")]
    studies += [{"model": DESK | {name: text}} for name in ("arrival_rate", "patience", "servers")]
    for study in studies:
        try:
            found = planner.Study.parse(study | {"time_unit": unit})
        except planner.PlannerError:
            continue
        assert found.budget is None or found.budget > 0


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"patience": "uniform(1, 2 hours)"}, "Give each its unit"),
        ({"patience": "uniform(1,500 s)"}, "more than one way"),
        ({"patience": "exponential(10 per hour)"}, "not a rate"),
        ({"arrival_rate": "10 minutes"}, '"1 per 10 minutes"'),
        ({"arrival_rate": {"period": "1 day", "starts": [0, 8], "values": [1, 2]}}, "its unit"),
        ({"time_unit": "minutes"}, "belongs to the study"),
    ],
)
def test_a_model_that_mixes_its_units(fields, cause):
    with pytest.raises(planner.InvalidInput, match=cause):
        planner.Study(model=DESK | fields, time_unit="minutes")


@pytest.mark.parametrize("rate", ["9/h", "9 calls per hour", "3 every 20 min", "1 per 400 s"])
def test_spellings_of_a_rate(rate):
    study = planner.Study(model=DESK | {"arrival_rate": rate}, time_unit="minutes")
    assert study.model.arrival_rate == close(0.15)


def test_parameters_carry_units_through_a_sweep():
    step = {"name": "visit", "time": "exponential(stay)"}
    model = {"kind": "system", "parameters": {"stay": "1 hour 30 min"}}
    model["classes"] = {"c": {"arrival_rate": "2 per hour", "steps": [step]}}
    study = planner.Study(model=model, measure="number_in_system", time_unit="minutes")
    assert planner.solve(study).mean == close(3)
    assert planner.sweep(study, {"stay": ["2 hours"]}).records[0]["mean"] == close(4)
    with pytest.raises(planner.InvalidInput, match="Give each its unit"):
        planner.sweep(study, {"stay": [1, "2 hours"]})


def test_a_run_keeps_its_unit_through_an_analysis_and_a_plan():
    run = planner.simulate(DESK, length="100 days", time_unit="minutes", seed=1)
    assert planner.analyze(run, warmup="1 day").warmup == 1440
    with pytest.raises(planner.InvalidInput, match="are in minutes"):
        planner.analyze(run, time_unit="hours")
    waits = planner.simulate(DESK, "waiting_time", length=1e5, path=True, seed=1).values
    with pytest.raises(planner.InvalidInput, match="no times"):
        planner.plan(planner.analyze(waits), time_unit="minutes", budget="30 days")
