"""The best design, against Erlang's formulas and Pollaczek and Khinchine's."""

import json
from statistics import NormalDist

import pytest
from typer.testing import CliRunner

import planner
from planner.cli import app
from tests.staffing import erlang_c, service_level
from tests.systems import poisson, step, system

CENTRE = planner.Queue(arrival_rate=10, service_rate=1 / 4.8, servers=70)
LEVEL = "waiting_time <= 0.25"
DEVIATE = NormalDist().inv_cdf(0.95) + NormalDist().inv_cdf(0.9)


def staffed(servers, **options):
    goals = {"target": ">= 0.8", "minimize": "servers"} | options
    return planner.select(CENTRE, LEVEL, over={"servers": servers}, **goals)


def test_the_fewest_agents_are_those_of_erlang_c():
    found = staffed(range(45, 75))
    levels = {c: service_level(10, 4.8, c, 0.25) for c in range(49, 75)}
    fewest = min(c for c, level in levels.items() if level >= 0.8)
    assert (found.best, found.meets_target, found.settled, found.events) == (
        {"servers": fewest},
        True,
        True,
        0,
    )
    assert [r["status"] for r in found.records[:4]] == ["no steady state"] * 4
    assert [r["mean"] for r in found.records[4:]] == pytest.approx(list(levels.values()), rel=1e-5)
    assert [r["meets_target"] for r in found.records] == [c >= fewest for c in range(45, 75)]
    nearest = found.records[fewest - 46]
    variance = planner.solve(CENTRE.replace(servers=fewest - 1), LEVEL).asymptotic_variance
    assert nearest["run_length"] == pytest.approx(
        variance * (DEVIATE / (0.8 - nearest["mean"])) ** 2
    )
    assert nearest["warmup"] > 0
    assert (
        found.plan.run_length
        == planner.plan(CENTRE.replace(servers=fewest), LEVEL, target=">= 0.8").run_length
    )


def test_no_design_may_qualify():
    found = staffed([47, 53, 54])
    assert (found.best, found.plan) == (None, None)
    assert "nearest is servers=54" in found.summary
    assert "No design qualifies" in found.warnings[0]


@pytest.mark.parametrize(("shift", "best"), [(-1e-4, 55), (1e-4, 56)])
def test_a_choice_that_hangs_on_a_near_tie_says_so(shift, best):
    found = staffed(range(53, 58), target=f">= {service_level(10, 4.8, 55, 0.25) + shift}")
    assert found.best == {"servers": best}
    assert "near tie" in found.warnings[0]


def test_the_least_cost_of_staff_and_waiting():
    queue = planner.Queue(arrival_rate=30, service_rate=1, servers=50)
    found = planner.select(
        queue, over={"servers": range(31, 45)}, minimize="20 * servers + 45 * number_in_queue"
    )
    costs = {c: 20 * c + 45 * erlang_c(30, c) * 30 / (c - 30) for c in range(31, 45)}
    best, second = sorted(costs, key=costs.get)[:2]
    assert (found.best, found.tied) == ({"servers": best}, ({"servers": second},))
    assert [r["objective"] for r in found.records] == pytest.approx(list(costs.values()))


def test_nothing_is_assumed_of_the_order_of_the_designs():
    steps = [step("a", "exponential(1 + abs(x - 3) / 4)")]
    model = planner.System(
        parameters={"x": 0}, resources={"a": {}}, classes={"c": poisson(0.5, *steps)}
    )
    found = planner.select(model, "a", over={"x": range(7)}, target="<= 1.1", minimize="x")
    assert found.best == {"x": 3}


def test_the_cheapest_roster_counts_its_average_or_its_price():
    desk = system({"a": {"servers": 2}}, c=poisson(1.5, step("a", "exponential(1)")))
    rosters = [2, {"values": [2, 3], "period": 8}, {"values": [3, 4], "period": 8}, 3]
    path, options = "resources.a.servers", {"target": "<= 0.3"}
    found = planner.select(desk, "a_queue", over={path: rosters}, minimize=f"8 * {path}", **options)
    assert [r["objective"] for r in found.records] == [16, 20, 28, 24]
    assert found.best == {path: 3}
    named = {str(k): {path: roster, "cost": 9 - k % 3} for k, roster in enumerate(rosters)}
    priced = planner.select(desk, "a_queue", designs=named, minimize="cost", **options)
    assert priced.best_name == "2"
    assert json.loads(json.dumps(priced.to_dict()))["best"][path]["values"] == [3, 4]


def mg1(mean, sd):
    return planner.Queue(arrival_rate=0.5, service=f"lognormal({mean}, {sd})")


def wait(mean, sd):
    return 0.5 * (mean**2 + sd**2) / 2 / (1 - 0.5 * mean)


def test_paired_runs_find_the_best_of_close_designs():
    shapes = {"slow": (1.3, 0.5), "near": (1.01, 0.5), "best": (1.0, 0.5), "wild": (1.0, 0.8)}
    designs = {name: mg1(*shape) for name, shape in shapes.items()}
    found = planner.select(
        designs["slow"], "waiting_time", designs=designs, minimize=True, basis="simulated"
    )
    assert found.best_name == "best"
    assert "common random numbers" in found.methods
    for record, shape in zip(found.records, shapes.values(), strict=True):
        assert abs(record["mean"] - wait(*shape)) < 1.2 * (record["upper"] - record["lower"])
    json.dumps(found.to_dict())


def test_a_target_that_screening_leaves_in_doubt_is_raced():
    designs = {
        "cheap": {"service": "lognormal(1.01, 0.5)", "cost": 1},
        "dear": {"service": "lognormal(0.8, 0.5)", "cost": 2},
    }
    options = {"designs": designs, "minimize": "cost", "basis": "simulated", "confidence": 0.999}
    for factor, best in ((1.03, "cheap"), (0.97, "dear")):
        target = f"<= {factor * wait(1.01, 0.5)}"
        found = planner.select(
            mg1(1, 0.5), "waiting_time", target=target, tolerance=0.004, **options
        )
        assert (found.best_name, found.settled) == (best, True)
    short = planner.select(
        mg1(1, 0.5),
        "waiting_time",
        target=f"<= {wait(1.01, 0.5)}",
        tolerance=1e-5,
        pilot_events=2e6,
        **options,
    )
    assert not short.settled
    assert "events ran out" in short.warnings[0]


def test_a_measure_that_never_varies_still_meets_its_target():
    clinic = planner.Queue(arrival_rate=0.2, service="lognormal(22, 12)", servers=8)
    found = planner.select(
        clinic,
        "waiting_time <= 10",
        over={"servers": [4, 5, 30]},
        target=">= 0.95",
        minimize="servers",
        pilot_events=5e6,
    )
    assert [r["status"] for r in found.records] == ["no steady state", "misses target", "best"]


def test_a_percentile_of_zero_is_no_obstacle():
    measure = {"quantile": 0.8, "of": "waiting_time"}
    found = planner.select(
        CENTRE, measure, over={"servers": [50, 70]}, target="<= 0.25", minimize="servers"
    )
    assert found.best == {"servers": 70}


def test_a_design_that_cannot_be_judged_is_not_taken_for_infeasible():
    heavy = planner.Queue(arrival_rate=0.5, service="pareto(1, 3.5)")
    found = planner.select(
        heavy, "waiting_time", over={"servers": [1, "inf"]}, target="<= 5", minimize="waiting_time"
    )
    assert not found.settled
    assert "servers=1 could not be judged" in found.warnings[0]


def test_a_day_is_confirmed_in_replications():
    day = planner.Queue(arrival_rate=2, service="lognormal(1, 0.5)", servers=3)
    found = planner.select(
        day,
        "waiting_time <= 0.1",
        over={"servers": range(1, 6)},
        target=">= 0.8",
        minimize="servers",
        horizon=100,
    )
    assert found.best == {"servers": 4}
    assert all(r["run_length"] == 100 and r["replications"] >= 2 for r in found.records)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"over": {"servers": [50]}}, "minimize="),
        ({"minimize": "servers"}, "give the designs"),
        ({"over": {"server": [50]}, "minimize": "server"}, "Did you mean 'servers'"),
        ({"designs": {"a": {"server": 50}}, "minimize": "server"}, "Did you mean 'servers'"),
        ({"over": {"servers": [50]}, "minimize": "staff"}, "unknown name 'staff'"),
        ({"over": {"servers": [-1, 0]}, "minimize": "servers"}, "every design is refused"),
        (
            {"over": {"servers": range(101), "capacity": range(100)}, "minimize": "servers"},
            "10,000",
        ),
        ({"over": {"servers": range(10**12)}, "minimize": "servers"}, "10,000"),
    ],
)
def test_refusals_say_what_to_write(options, words):
    with pytest.raises(planner.PlannerError, match=words):
        planner.select(CENTRE, LEVEL, **options)


def test_the_command_writes_the_records_a_plot_and_a_report(tmp_path):
    words = ["select", "queue", "arrival_rate=10", "service_rate=1", "--measure", "waiting_time"]
    words += ["--designs", "<b>few:servers=11", "--designs", "more:servers=13"]
    words += ["--target", "<= 0.1", "--minimize", "servers", "--json"]
    files = {
        flag: tmp_path / name
        for flag, name in (("csv", "a.csv"), ("plot", "a.svg"), ("report", "a.html"))
    }
    done = CliRunner().invoke(
        app, words + [w for f, p in files.items() for w in (f"--{f}", str(p))]
    )
    assert json.loads(done.stdout)["best_name"] == "more"
    assert "misses target" in files["csv"].read_text()
    assert "<svg" in files["plot"].read_text()
    assert "&lt;b&gt;few" in files["report"].read_text()
