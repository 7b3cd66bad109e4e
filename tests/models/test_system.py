"""What a system refuses and warns of, and how it is changed, written and read."""

import json
import pickle
import sys

import pytest

import planner
from planner.cli import main
from tests.oracle import close
from tests.pilots import answers
from tests.systems import closed, const, exp, poisson, station, step, system

A, B = step("a", exp(1)), step("b", exp(1))
HELD = A | {"hold": True}
WEAR = {"up": exp(3), "down": exp(1)}
SHARED, BATCH = {"discipline": "sharing"}, {"batch_min": 2}
FORK = step(next={"fork": ["x", "y"], "join": "z"})
X, Y, Z = step((), 1, name="x", next="z"), step((), 1, name="y"), step(name="z")


def two(*steps, a=None, b=None, **fields):
    return system({"a": a or {}, "b": b or {}}, c=poisson(0.1, *steps, **fields))


@pytest.mark.parametrize(
    ("steps", "fields", "cause"),
    [
        ([A | {"next": "exit"}, B], {}, "nobody can reach step 'b'"),
        ([A, B | {"next": "a"}], {}, "no way out"),
        ([A, step(name="x", next={"x": 0.5})], {}, "in no time"),
        ([A, step((), 0, name="x", next={"x": 0.5})], {}, "in no time"),
        ([step("aa", 1)], {}, "no resource is called 'aa'"),
        ([A | {"next": "c"}, B], {}, "no step of this class is called 'c'"),
        ([B | {"next": "a"}, A, A], {}, "several steps are called 'a'"),
        ([A | {"next": {"a": 0.6, "b": 0.6}}, B], {}, "sum to 1.2"),
        ([A | {"next": {"a": -0.1, "b": 0.6}}, B], {}, "none may be negative"),
        ([A | {"next": {"fork": ["b"]}}, B], {}, '"join": step'),
        ([A | {"name": "exit"}], {}, "another name"),
        ([step((), 1, patience=exp(1))], {}, "uses no resource"),
        ([A | {"hold": "b"}], {}, "cannot hold"),
        ([A, B | {"release": "a"}], {}, "no customer holds 'a'"),
        ([HELD, A], {}, "may still hold 'a'"),
        ([step(["a", "a"], 1)], {}, "too few"),
        ([step(next={"shortest": ["a", "y"]}), A, Y], {}, "each step must use one"),
        ([HELD], {"a": SHARED}, "is shared, so it cannot be held"),
        ([HELD], {"a": BATCH}, "batches, so it cannot be held"),
        ([step(["a", "b"], 1)], {"a": SHARED}, "uses it alone"),
        ([step(["a", "b"], 1)], {"a": BATCH}, "uses it alone"),
        ([step(["a", "b"], 1)], {"a": {"copies": 2}}, "has copies"),
        ([A], {"a": BATCH | {"preemptive": True}}, "nor interrupted"),
        ([HELD, FORK, X, Y, Z], {"a": {"breakdowns": WEAR}}, "held through a fork"),
        ([HELD, B], {"a": {"breakdowns": WEAR}, "b": SHARED}, "nothing that breaks down"),
        ([HELD, B], {"a": {"breakdowns": WEAR}, "b": BATCH}, "nothing that breaks down"),
        ([FORK, X | {"next": "exit"}, Y, Z], {}, "without reaching the join"),
        ([FORK, X | {"use": "a", "patience": exp(1)}, Y, Z], {}, "neither abandons nor balks"),
        ([FORK, X | {"use": "a", "balk_at": 1}, Y, Z], {}, "neither abandons nor balks"),
        ([A | {"patience": exp(1)}], {"a": SHARED}, "nobody waits"),
        ([A], {"a": {"servers": 3, "capacity": 2}}, "at least the 3 servers"),
        ([A], {"a": {"servers": 1.5}}, "whole number"),
        ([A], {"a": {"servers": "beds"}}, "beds"),
        ([A], {"a": {"batch_min": 3, "batch_max": 2}}, "from 3"),
        ([A], {"a": {"batch_min": 3, "capacity": 2}}, "room for a batch"),
        ([A], {"a": {"sample": 2}}, "Say how many"),
        ([A], {"a": {"breakdowns": WEAR | {"repairer": "a"}}}, "itself"),
        ([A], {"a": {"breakdowns": WEAR | {"priority": 1}}}, "only at a `repairer`"),
        ([A], {"population": 3}, "exactly one"),
        ([A], {"batch": exp(2)}, "whole numbers"),
        ([A], {"size": exp(2)}, "go together"),
        ([A], {"a": {"copies": 10_001}}, "10,000"),
        ([A], {"a": {"copies": 2000, "sample": 1001}}, "1,000"),
        ([A], {"a": {"batch_max": 100_001}}, "100,000"),
        ([A], {"batch": const(100_001)}, "100,000"),
        ([A] * 501, {}, "500"),
    ],
)
def test_what_has_no_meaning_is_refused_with_its_cause(steps, fields, cause):
    with pytest.raises(planner.InvalidInput, match=cause) as refusal:
        two(*steps, **fields)
    assert refusal.value.problems[0].loc[0] in ("resources", "classes")


@pytest.mark.parametrize(
    ("resources", "classes", "cause"),
    [
        ({f"r{k}": {} for k in range(201)}, {"c": poisson(1, Y)}, "200"),
        ("a", {f"c{k}": poisson(1, A) for k in range(201)}, "200"),
        ("a", {f"c{k}": poisson(1, *[A] * 401) for k in range(5)}, "2,000"),
        ("a", {"c": closed(1_000_001, A)}, "1,000,000"),
        ("a", {"c": closed(2, A | {"balk_at": 0})}, "in no time"),
        ("a", {"c": poisson(0, A)}, "nobody arrives"),
        ({"a": {}, "a queue": {}}, {"c": poisson(1, A)}, "'a_queue' is taken"),
    ],
)
def test_limits_and_clashes_of_the_whole_system_are_refused(resources, classes, cause):
    with pytest.raises(planner.InvalidInput, match=cause):
        system(resources, **classes)


@pytest.mark.parametrize(
    ("start", "cause"),
    [({"c": 1}, "no step"), ({"a": 3}, "no room"), ({"b": 1}, "is held"), ({"a": -1}, "whole")],
)
def test_a_start_that_cannot_be_is_refused(start, cause):
    with pytest.raises(planner.InvalidInput, match=cause):
        planner.simulate(two(HELD, B, a={"capacity": 2}), start=start, length=1)


THIRDS = step(next={"a": 0.33, "b": 0.33, "y": 0.33})


@pytest.mark.parametrize(
    ("model", "warning"),
    [
        (two(A), "No step uses the resource 'b'"),
        (two(A, step("b")), "has no `time`"),
        (two(A, B, A | {"priority": 1}), "has no priority"),
        (two(THIRDS, A, B, Y), '"1/3"'),
        (station(2, exp(1)), "overloaded"),
    ],
)
def test_a_likely_slip_is_simulated_with_a_warning(model, warning):
    assert warning in " ".join(planner.simulate(model, length=100, seed=1).warnings)


def choosing(rate):
    ways = A | {"next": "exit"}, step("b", exp(2))
    return system("ab", c=poisson(rate, step(next={"shortest": ["a", "b"]}), *ways))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (station(1, exp(1)), "'a' is overloaded.* 100%"),
        (two(A, step("b", 6, next={"b": 0.5})), "'b' is overloaded.* 120%"),
        (two(A, B, batch=const(11), b={"servers": 2}), "'a' is overloaded.* 110%"),
        (station(0.9, exp(1), breakdowns=WEAR), "120%.*breakdowns"),
        (station(7, exp(1), copies=2, servers=3), "117%"),
        (station(5, exp(1), batch_max=4), "125%"),
        (station({"period": 2, "values": [0, 3]}, exp(1)), "150%"),
        (two(HELD, step("b", 11), b={"servers": 9}), "'a' is overloaded.* 120%"),
        (choosing(1.8), "'a' and 'b' are together overloaded.* 120%"),
    ],
)
def test_an_overloaded_resource_is_refused_by_name(model, cause):
    with pytest.raises(planner.NoSteadyState, match=cause):
        planner.solve(model, seed=1)


@pytest.mark.parametrize(
    ("model", "throughput"),
    [
        (station(3, exp(1), capacity=1), 0.75),
        (system("a", c=poisson(3, A | {"balk_at": 0})), 0.75),
        (system("a", c=poisson(30, A | {"patience": exp(1)})), 1),
        (choosing(1.1), 1.1),
    ],
)
def test_losses_and_choices_can_avert_an_overload(model, throughput):
    assert planner.solve(model, "throughput", seed=1).mean == close(throughput, rel=0.02)


@pytest.mark.parametrize(
    ("shape", "measure", "order"),
    [(4, "waiting_time", 4), (3.5, "a", 4), (2, "waiting_time <= 1", 2)],
)
def test_a_measure_that_needs_a_moment_which_a_time_lacks_is_refused(shape, measure, order):
    with pytest.raises(planner.NoSteadyState, match=f"heavy a tail.*needs that of order {order}"):
        planner.solve(station(0.5, f"pareto(1, {shape})"), measure)


def test_a_heavy_tail_is_no_obstacle_to_a_measure_that_needs_less():
    assert planner.solve(station(0.5, "pareto(1, 4.5)"), "waiting_time").mean == close(49 / 90)
    level = planner.solve(station(0.5, "pareto(1, 3.5)"), "waiting_time <= 0", seed=1)
    assert level.mean == close(0.5, rel=0.03)


def test_a_pilot_warns_if_it_sees_too_little_of_a_lognormal_tail():
    model = station(0.3, "lognormal(1, 2)")
    answer = next(answers(1, planner.solve, model, "waiting_time", pilot_events=1e6))
    assert any("lognormal(1, 2)" in warning for warning in answer.warnings)


def test_a_percentile_on_a_value_that_many_share_cannot_be_planned():
    with pytest.raises(planner.PlannerError, match="percentile"):
        planner.plan(station(0.2, exp(1)), {"quantile": 0.5, "of": "waiting_time"}, seed=1)


WARD = planner.System(
    parameters={"beds": 1, "stay": 1, "half": "stay / 2"},
    resources={"bed": {"servers": "beds"}},
    classes={"sick": poisson(0.5, step("bed", "exponential(2 * half)"))},
)
CHANGES = [
    ("beds", 2, 1 / 15),
    ("stay", 1.5, 4.5),
    ("resources.bed.servers", 2, 1 / 15),
    ("classes.sick.arrival_rate", 0.75, 3),
    ("classes.sick.steps.bed.time", "constant(1)", 0.5),
    ("classes.sick.steps.0.time", "erlang(2, stay)", 0.75),
]


@pytest.mark.parametrize(("key", "value", "wait"), CHANGES)
def test_sweeps_and_comparisons_take_parameters_and_paths(key, value, wait):
    (record,) = planner.sweep(WARD, {key: [value]}, "waiting_time").records
    assert record["mean"] == close(wait)
    assert abs(planner.compare(WARD, {key: value}, "waiting_time").difference) == close(
        abs(wait - 1)
    )


@pytest.mark.parametrize(("key", "value", "wait"), CHANGES)
def test_the_command_line_takes_parameters_and_paths(
    key, value, wait, tmp_path, monkeypatch, capsys
):
    file = tmp_path / "ward.json"
    file.write_text(json.dumps({"model": WARD.model_dump(mode="json"), "measure": "waiting_time"}))
    monkeypatch.setattr(sys, "argv", ["planner", "solve", str(file), f"{key}={value}", "--json"])
    with pytest.raises(SystemExit):
        main()
    assert json.loads(capsys.readouterr().out)["mean"] == close(wait)


@pytest.mark.parametrize(
    "key", ["bedz", "resources.cot.servers", "classes.sick.steps.1.time", "resources.bed.server"]
)
def test_a_path_to_nowhere_is_refused(key):
    with pytest.raises(planner.InvalidInput):
        planner.compare(WARD, {key: 2}, "waiting_time")


EVERYTHING = planner.System(
    parameters={"n": 2, "share": "1 / (n + 1)"},
    resources={
        "a": {"servers": {"period": 8, "values": ["n", 3], "starts": [1, 5]}, "capacity": 9},
        "b": {"breakdowns": WEAR | {"repairer": "crew", "busy_only": True}, "preemptive": True},
        "crew": {"servers": "inf"},
        "till": {"copies": 3, "sample": "n", "batch_max": 2, "discipline": "lifo"},
    },
    classes={
        "p": poisson(
            {"period": 4, "values": [0.1, 0.3]},
            HELD | {"patience": "uniform(0, n) + constant(1)", "balk_at": 4},
            step("b", {"values": [1, 2], "weights": [3, 1]}, release="a", next={"till": "share"}),
            step("till", time_per_size=exp(1)),
            size="gamma(1, 1)",
            batch={"values": [1, 2]},
        ),
        "q": closed("n", FORK, X, Y, Z | {"next": {"cycle": ["b", "exit"]}}, B),
    },
)


@pytest.mark.parametrize(
    "copied",
    [
        lambda model: planner.System(**model.model_dump()),
        lambda model: planner.System(**json.loads(json.dumps(model.model_dump(mode="json")))),
        lambda model: planner.System(**json.loads(model.model_dump_json(exclude_unset=True))),
        lambda model: pickle.loads(pickle.dumps(model)),
    ],
    ids=["dict", "json", "sparse json", "pickle"],
)
def test_a_copy_is_written_and_runs_alike(copied):
    copy = copied(EVERYTHING)
    assert copy.model_dump_json() == EVERYTHING.model_dump_json()
    first, second = (planner.simulate(m, length=400, seed=1).mean for m in (EVERYTHING, copy))
    assert first == second


@pytest.mark.parametrize(
    "model",
    [
        WARD,
        station(0.1, {"values": [1, 2]}),
        station({"period": 4, "values": [0.1, 0.3]}, exp(1)),
        station({"period": 4, "values": [0.1, 0.3], "starts": [0, 1]}, exp(1)),
    ],
    ids=["parameters", "observed", "schedule", "starts"],
)
def test_a_copy_is_equal(model):
    assert planner.System(**json.loads(model.model_dump_json())) == model
    assert pickle.loads(pickle.dumps(model)) == model
    assert model != station(0.2, exp(1))


def visiting(*steps, **resources):
    resources = {name: {} for step in steps if (name := step.get("use"))} | resources
    return planner.System(
        resources=resources, classes={"job": {"arrival_rate": 0.1, "steps": steps}}
    )


@pytest.mark.parametrize("route", [{"a": 0.4, "b": 0.6}, {"shortest": ["a", "b"]}])
def test_a_branch_that_falls_into_its_sibling_is_pointed_out(route):
    a, b = ({"use": name, "time": "exponential(1)"} for name in "ab")
    assert "another branch" in visiting({"next": route}, a, b).input_warnings()[0]
    assert not visiting({"next": route}, a | {"next": "exit"}, b).input_warnings()


def test_waits_through_a_closing_and_customers_who_do_nothing_are_pointed_out():
    step = {"use": "desk", "time": "exponential(1)"}
    closing = visiting(step, desk={"servers": {"period": 24, "values": [0, 3]}})
    assert "until it opens again" in closing.input_warnings()[0]
    assert "a wait and a stay of 0" in visiting({"next": {"desk": 0.85}}, step).input_warnings()[0]
