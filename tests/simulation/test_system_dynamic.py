"""Overflow, attributes, conditions and richer arrivals, against SimPy, theory and worked traces."""

import math
import random
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import planner
from planner.errors import InvalidInput, NoSteadyState
from tests.dynamic import FEATURES, InSimPy, described
from tests.oracle import close
from tests.systems import assert_simulates, exp, of, poisson, step, system

PAIRS = random.Random(1).sample(list(combinations(FEATURES, 2)), 6)


@pytest.mark.parametrize("features", [*((each,) for each in FEATURES), *PAIRS], ids=" and ".join)
def test_against_simpy(features):
    records = InSimPy(features, 12_000).records
    batches = np.array([each.mean(axis=0) for each in np.array_split(records, 30)])
    measures = ["sojourn_time", "waiting_time"]
    ours = planner.simulate(described(features), measures=measures, length=2e5, seed=1).means
    for name, theirs in zip(measures, batches.T, strict=True):
        assert ours[name] == close(theirs.mean(), rel=0, abs=4 * stats.sem(theirs))


def test_overflow_is_erlangs_loss():
    steps = step("a", "uniform(0, 4)", balk_at=0, otherwise="ward", next="exit")
    model = system({"a": {"servers": 2}}, c=poisson(1, steps, step((), 7, name="ward")))
    assert_simulates(model, of("lost", at="a"), 0.4)
    assert_simulates(model, "sojourn_time", 0.6 * 2 + 0.4 * 7)


def test_the_first_of_two_equal_servers_is_mm2():
    ways = [step(name, exp(1), next="exit") for name in "ab"]
    model = system("ab", c=poisson(1, step(next={"first": ["a", "b"]}), *ways))
    assert_simulates(model, "waiting_time", 1 / 3)
    assert_simulates(model, "number_in_queue", 1 / 3)


@pytest.mark.parametrize(
    "law",
    [
        "exponential(2*x)",
        "uniform(x,3)",
        "triangular(0,x,4)",
        "normal(x,2)",
        "truncated_normal(x,2)",
        "lognormal(2,x)",
        "gamma(x,2)",
        "gamma(3,x)",
        "weibull(2,x)",
        "weibull(x,1.5)",
        "erlang(3*x,2)",
        "pareto(x,9)+constant(x)",
    ],
)
def test_a_law_that_is_worked_out_is_the_law_that_is_written(law):
    model = system("", c=poisson(1, step((), law), attributes={"x": 1}))
    fixed = system("", c=poisson(1, step((), law.replace("x,", "1,").replace("x)", "1)"))))
    mean, second = (fixed.layout.steps[0].time.moment(k) for k in (1, 2))
    assert_simulates(model, "sojourn_time", mean, 4e4)
    assert_simulates(model, of("sojourn_time^2"), second, 4e4)


def listed(times, resources, *steps, **fields):
    return system(resources, c={"arrivals": times, "steps": steps, **fields})


def stays(model):
    """Of each customer, by the order of the attribute `k`."""
    count = len(model.layout.classes[0].arrivals.times)
    measures = {str(k): of("sojourn_time", where=f"k == {k}") for k in range(count)}
    return list(planner.simulate(model, measures=measures, horizon="empty").means.values())


def at(*times, **columns):
    return {"time": times, "k": range(len(times)), **columns}


FIRST = step(next={"first": ["a", "b"]}), step("a", 4, next="exit"), step("b", 9)
TRACES = {
    "the shortest job goes first": (
        listed(at(0, 1, 2, x=[5, 3, 1]), "a", step("a", "constant(x)", priority="x")),
        [5, 8, 4],
    ),
    "a priority that is worked out interrupts": (
        listed(
            at(0, 1, x=[5, 2]), {"a": {"preemptive": True}}, step("a", "constant(x)", priority="x")
        ),
        [7, 2],
    ),
    "each passes a condition before the next is tested": (
        listed(at(0, 0, 0), {"a": {"servers": 9}}, step("a", 2, wait_until="a < 1")),
        [2, 4, 6],
    ),
    "a condition on the clock": (
        listed(at(1, 9, 13), "", step((), 1, wait_until="8 <= clock % 24 < 12")),
        [8, 1, 20],
    ),
    "one patience covers a condition and the line": (
        listed(at(0, 0), "a", step("a", 9, wait_until="clock >= 2", patience="constant(3)")),
        [11, 3],
    ),
    "one who goes otherwise keeps what it holds": (
        listed(
            at(0, 0, 0),
            {"a": {"servers": 2}, "b": {}},
            step("a", 1, hold=True),
            step("b", 5, balk_at=0, otherwise="wait", next="exit"),
            step((), 2, name="wait"),
        ),
        [6, 3, 6],
    ),
    "a full step with an otherwise does not block": (
        listed(
            at(0, 0),
            {"a": {}, "b": {"capacity": 1}},
            step("a", 1),
            step("b", 5, otherwise="exit"),
        ),
        [6, 2],
    ),
    "the first of two": (listed(at(0, 0, 0, 0, 0), "ab", *FIRST), [4, 9, 8, 12, 18]),
    "the first of two, when a shift begins": (
        listed(
            at(0, 0),
            {"a": {}, "b": {"servers": {"period": 100, "starts": [0, 3], "values": [0, 1]}}},
            *FIRST,
        ),
        [4, 12],
    ),
    "a part of a fork goes otherwise": (
        listed(
            at(0, 0),
            "a",
            step(next={"fork": ["a", "b"], "join": "end"}),
            step("a", 5, patience="constant(2)", otherwise="end", next="end"),
            step((), 1, name="b"),
            step((), 1, name="end"),
        ),
        [6, 3],
    ),
    "one of two servers is released": (
        listed(
            at(0, 0),
            {"a": {"servers": 3}},
            step(["a", "a"], 1, hold=True),
            step((), 1, release={"a": 1}),
            step((), 5),
        ),
        [7, 9],
    ),
    "retries are counted": (
        listed(
            at(0, 0),
            "a",
            step(
                "a",
                50,
                balk_at=0,
                set={"n": "n + 1"},
                next="exit",
                otherwise={"if": "n < 3", "then": "pause", "else": "exit"},
            ),
            step((), "constant(2^n)", name="pause", next="a"),
            attributes={"n": 0},
        ),
        [50, 6],
    ),
}


@pytest.mark.parametrize("name", TRACES)
def test_a_trace_that_was_worked_by_hand(name):
    model, expected = TRACES[name]
    assert stays(model) == close(expected)


def test_a_run_until_empty_ends_with_the_last_exit():
    model = listed([0, 0, 10], "a", step("a", 3))
    names = ["last_exit", "a_utilization", "waiting_time"]
    run = planner.simulate(model, measures=names, horizon="empty")
    assert list(run.means.values()) == close([13, 9 / 13, 1])


def test_a_daily_factor_adds_its_variance_to_a_days_count():
    rate = {"period": 8, "values": [5, 20], "factor": "gamma(1, 0.2)"}
    model = system("", c=poisson(rate, step((), 0.01)))
    run = planner.simulate(model, {"events": {"arrival": 8}}, horizon=8, replications=2000, seed=1)
    variance = 100 + 20**2
    assert run.mean == close(100, rel=0, abs=4 * math.sqrt(variance / 2000))
    assert run.replication_means.var() == close(variance, rel=4 * math.sqrt(2.3 / 2000))


def test_a_pilot_finds_the_variance_that_regimes_add():
    """For a count of arrivals it is the rate + 2 p q (r1 - r2)^2 / (the sum of switching rates)."""
    rate = {"values": [1, 5], "durations": [exp(90), exp(10)]}
    found = planner.solve(system("", c=poisson(rate, step((), 1))), "throughput")
    assert found.asymptotic_variance == close(1.4 + 2 * 0.09 * 16 * 9, rel=0.25)


def test_a_percentile_of_a_count_and_a_course():
    model = system({"a": {"servers": "inf"}}, c=poisson(10, step("a", 1)))
    run = planner.simulate(model, {"quantile": 0.9, "of": "a"}, length=2e4, seed=1)
    assert run.mean == stats.poisson(10).ppf(0.9)
    course = planner.simulate(model, "a", horizon=2, replications=400, every=1, seed=1).course
    for each, expected in zip(course, [5, 10], strict=True):
        assert each["mean"] == close(expected, rel=0, abs=each["upper"] - each["lower"])


def test_a_table_of_arrivals_comes_from_a_frame_or_a_file(tmp_path):
    steps = [{"use": "a", "time": "constant(work)"}]
    frame = pd.DataFrame({"time": [510, 500], "work": [5, 20]})
    (tmp_path / "day.csv").write_text(
        "Name,Time,work\nB,2026-03-02 08:30,5\nA,2026-03-02 08:20,20\n"
    )
    (tmp_path / "day.toml").write_text(
        'time_unit = "min"\n[model]\nkind = "system"\nresources.a = {}\n[model.classes.c]\n'
        'arrivals = "day.csv"\nsteps = [{ use = "a", time = "constant(work)" }]'
    )
    study = planner.load(tmp_path / "day.toml")
    planner.save(study, tmp_path / "day.json")
    for each in (study, planner.load(tmp_path / "day.json"), listed(frame, "a", *steps)):
        assert planner.simulate(each, "last_exit", horizon="empty").mean == close(525)
    with pytest.raises(InvalidInput, match="Only a study file"):
        listed(str(tmp_path / "day.csv"), "a", *steps)


def test_times_of_day_in_a_file_warn_of_the_empty_night(tmp_path):
    (tmp_path / "day.csv").write_text("time\n9:00\n09:30\n")
    (tmp_path / "day.yaml").write_text(
        "time_unit: hours\nmodel: {kind: system, resources: {a: {}}, classes: {c: "
        "{arrivals: day.csv, steps: [{use: a, time: constant(1)}]}}}"
    )
    run = planner.simulate(planner.load(tmp_path / "day.yaml"), "last_exit", horizon="empty")
    assert run.mean == close(11)
    assert "Nobody arrives until time 9" in run.warnings[0]


def test_leaving_by_otherwise_warns_only_a_measure_that_it_misleads():
    model = system("a", c=poisson(2, step("a", exp(1), patience=exp(1), otherwise={"exit": 1})))
    for measure, warns in (("throughput", True), ("abandoned", True), ("a_throughput", False)):
        warnings = planner.simulate(model, measure, length=100, seed=1).warnings
        assert any("count as served" in each for each in warnings) == warns


def test_a_load_that_an_attribute_fixes_is_known_beforehand():
    job = step("a", "constant(work)", priority="work")
    with pytest.raises(NoSteadyState, match="overloaded"):
        planner.plan(system("a", c=poisson(1.05, job, attributes={"work": "uniform(0, 2)"})))


def test_a_negative_time_stops_the_run_with_its_values():
    model = listed(at(0, 0), "a", step("a", "constant(3 - 2 * waiting_time)"))
    with pytest.raises(InvalidInput, match=r"came to -3 at step 'a'.*waiting_time is 3"):
        planner.simulate(model, horizon="empty")


@pytest.mark.parametrize("condition", ["a < 0", "x > 1", "a_queue > 0"])
def test_a_condition_that_never_holds_is_a_deadlock(condition):
    with pytest.raises(NoSteadyState, match="deadlock"):
        planner.plan(
            system(
                "a", c=poisson(0.5, step("a", exp(1), wait_until=condition), attributes={"x": 1})
            )
        )


def retrying(limit):
    """A request that has timed out is served all the same, and is also sent again."""
    again = {"if": f"sojourn_time - sent > 0.6 and tries < {limit}", "then": "a", "else": "exit"}
    visit = step("a", exp(0.01), set={"sent": "sojourn_time", "tries": "tries + 1"}, next=again)
    return system("a", c=poisson(60, visit, attributes={"sent": 0, "tries": 0}))


def test_a_retry_storm_gets_a_warning_and_a_harmless_retry_none():
    assert any("second mode" in each for each in planner.plan(retrying(3)).warnings)
    assert not planner.plan(retrying(1)).warnings


@pytest.mark.parametrize(
    ("fields", "resource", "words"),
    [
        ({"otherwise": "exit"}, {}, "nobody is ever turned away"),
        ({"priority": "clock"}, {"discipline": "sharing"}, "a priority cannot vary"),
        ({"wait_until": "sin(clock) > 0"}, {}, "clock"),
        ({"set": {"y": 1}}, {}, "no such attribute"),
        ({"time": "constant(wrok)"}, {}, "wrok"),
        ({"wait_until": "__import__('os')"}, {}, "wait_until"),
    ],
)
def test_what_has_no_rule_is_refused(fields, resource, words):
    with pytest.raises(InvalidInput, match=words):
        system({"a": resource}, c=poisson(0.5, step("a", exp(1)) | fields))
