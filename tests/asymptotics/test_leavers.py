"""Who counts towards a service level where customers leave, and the share served in time."""

import json
import math

import numpy as np
import pytest
from scipy import linalg, stats

import planner

LEVEL, LIMIT = "waiting_time <= 1/3", 1 / 3
GIVE_UP, TURNED_AWAY, BALK = "who give up waiting", "turned away", "balk at a later step"


def centre(**fields):
    return planner.Queue(arrival_rate=5, service_rate=0.25, servers=21, **fields)


def answered_in_time(patience_rate, places):
    """Of all who call the centre, by the chain of one caller's place in the line."""
    leaving = 21 / 4 + patience_rate * np.arange(places)
    law = np.cumprod([1, *(5 / (np.arange(1, 22) / 4)), *(5 / (leaving + patience_rate))])
    law /= law.sum()
    moves = np.diag(np.append(0, -leaving - patience_rate)) + np.diag(leaving, -1)
    return law[:21].sum() + law[21:-1] @ linalg.expm(moves * LIMIT)[1:, 0]


def named_measure(result):
    return json.loads(result.summary.rpartition("use the measure ")[2].removesuffix("."))


def agree(samples, expected):
    """Five standard errors, or about one failure in 10,000 with 16 samples."""
    return abs(np.mean(samples) - expected) <= 5 * stats.sem(samples)


@pytest.mark.parametrize("measure", [LEVEL, "waiting_time > 1/3", f"{LEVEL} or waiting_time < 0.1"])
def test_the_share_served_in_time_is_exact_and_has_a_measure_of_its_own(measure):
    model, right = centre(abandon_rate=0.5), pytest.approx(answered_in_time(0.5, 80), rel=1e-6)
    found = planner.solve(model, measure)
    assert (found.basis, found.served_in_time, found.warnings) == ("exact", right, ())
    assert GIVE_UP in found.summary
    assert "76.5%" in found.summary
    own = planner.solve(model, named_measure(found))
    assert (own.mean, own.served_in_time) == (right, None)
    assert GIVE_UP not in own.summary


def test_the_service_level_still_counts_those_who_give_up():
    # A wait outlasts t if the patience does, and one of those ahead is still there. Each of them
    # leaves at rate 1, served or not, so their number is Poisson.
    model = planner.Queue(arrival_rate=2, service_rate=1, abandon_rate=1)
    late = math.exp(-LIMIT) * -math.expm1(-2 * math.exp(-LIMIT))
    assert planner.solve(model, LEVEL).mean == pytest.approx(1 - late, rel=1e-6)


def as_system(**step):
    steps = [{"use": "agent", "time": "exponential(4)", **step}]
    classes = {"caller": {"arrival_rate": 5, "steps": steps}}
    return planner.System(resources={"agent": {"servers": 21}}, classes=classes)


STATION = {"name": "agent", "arrival_rate": 5, "service_rate": 0.25, "servers": 21, "capacity": 25}
LOSING = {
    "queue": (centre(capacity=25, abandon_rate=0.5), LEVEL, 0.5),
    "no patience": (centre(capacity=25), f"{LEVEL} and not abandoned", 0),
    "network": (planner.Network(stations=[STATION]), f"agent_{LEVEL}", 0),
    "resource": (as_system(balk_at=4, patience="exponential(2)"), f"agent_{LEVEL}", 0.5),
    "class": (as_system(balk_at=4), f"caller_{LEVEL}", 0),
}


@pytest.mark.parametrize("name", LOSING)
def test_the_lost_are_among_all_arrivals(name):
    model, measure, patience_rate = LOSING[name]
    options = {"length": 5000, "warmup": 50}
    runs = [planner.simulate(model, measure, seed=seed, **options) for seed in range(16)]
    assert agree([run.served_in_time for run in runs], answered_in_time(patience_rate, 4))
    first = runs[0]
    assert TURNED_AWAY in first.summary
    assert not first.warnings
    assert (GIVE_UP in first.summary) == bool(patience_rate)
    own = planner.simulate(model, named_measure(first), seed=0, **options)
    assert (own.mean, own.warnings) == (pytest.approx(first.served_in_time), ())


@pytest.mark.parametrize("horizon", [None, 5])
def test_a_pilot_gives_the_share(horizon):
    # With one place nobody waits, and a stay is a service. Arrivals and services have rate 1, so
    # the place is taken at time t with probability (1 - exp(-2t)) / 2.
    model = planner.Queue(arrival_rate=1, service_rate=1, capacity=1)
    right = -math.expm1(-1) / 2
    if horizon:
        t = np.linspace(0, horizon, 100_001)
        busy = -np.expm1(-2 * t) / 2
        in_time = np.mean((1 - busy) * -np.expm1(-np.minimum(horizon - t, 1)))
        right = in_time / (1 - busy[-1] / horizon)
    options = {"horizon": horizon, "pilot_events": 1e6}
    plans = [planner.plan(model, "sojourn_time <= 1", seed=k, **options) for k in range(16)]
    assert agree([plan.asymptotics.served_in_time for plan in plans], right)
    assert TURNED_AWAY in plans[0].summary
    assert "served in time" in plans[0].summary


def clinic(**first):
    second = {"use": "doctor", "time": "exponential(1)", "balk_at": 0}
    nurse = {"use": "nurse", "time": "exponential(1)"}
    return planner.System(
        resources={"nurse": {"servers": 3}, "doctor": {"servers": 1}},
        classes={
            "ill": {"arrival_rate": 1, "steps": [nurse | first, second]},
            "well": {"arrival_rate": 0.1, "steps": [nurse]},
        },
    )


def test_those_who_balk_later_are_not_served():
    # The nurses' departures are Poisson, so the doctor is free for half of them.
    model = clinic().replace(classes={"ill": clinic().classes["ill"]})
    runs = [planner.simulate(model, "waiting_time <= 1e6", length=5000, seed=k) for k in range(16)]
    assert runs[0].mean == 1
    assert agree([run.served_in_time for run in runs], 0.5)


LOOP = planner.System(
    resources={"desk": {"servers": 2}},
    classes={
        "all": {
            "arrival_rate": 1,
            "steps": [
                {"use": "desk", "time": "exponential(1)", "balk_at": 1},
                {"name": "again", "next": {"desk": 0.3, "exit": 0.7}},
            ],
        }
    },
)


@pytest.mark.parametrize(
    ("model", "measure", "said"),
    [
        (centre(), LEVEL, []),
        (centre(capacity=25), "blocking_probability", []),
        (centre(capacity=25, population=25), "waiting_time", []),
        (centre(abandon_rate=1).replace(servers="inf"), "sojourn_time <= 1", []),
        (centre(capacity=21, abandon_rate=1), "sojourn_time", [TURNED_AWAY]),
        (centre(abandon_rate=1), {"quantile": 0.9, "of": "waiting_time"}, [GIVE_UP]),
        (centre(abandon_rate=1), {"function": "60 * waiting_time"}, [GIVE_UP]),
        (centre(capacity=25), "waiting_time / sojourn_time <= 0.5", [TURNED_AWAY]),
        (centre(abandon_rate=1), {"per_customer": LEVEL, "among": "served"}, ["Only", "in time"]),
        (clinic(), f"nurse_{LEVEL}", []),
        (clinic(), f"well_{LEVEL}", []),
        (clinic(), "sojourn_time", [BALK]),
        (clinic(), f"doctor_{LEVEL}", [TURNED_AWAY, "in time"]),
        (clinic(hold=True), "nurse_sojourn_time", [TURNED_AWAY]),
        (LOOP, "waiting_time", [TURNED_AWAY, BALK]),
    ],
)
def test_only_those_who_can_leave_are_spoken_of(model, measure, said):
    summary = planner.simulate(model, measure, length=200, seed=1).summary
    words = (GIVE_UP, TURNED_AWAY, BALK, "Only", "in time")
    assert {each for each in words if each in summary} == set(said)


@pytest.mark.parametrize("measure", ["waiting_time", "delay_probability", "waiting_time > 0"])
def test_an_exact_mean_says_who_counts(measure):
    plan = planner.plan(centre(capacity=25, abandon_rate=0.5), measure)
    assert plan.asymptotics.basis == "exact"
    assert GIVE_UP in plan.summary
    assert TURNED_AWAY in plan.summary


def test_every_operation_gives_the_share():
    model, rates = centre(abandon_rate=0.5), [0.5, 1]
    right = [answered_in_time(rate, 80) for rate in rates]
    swept = planner.sweep(model, {"abandon_rate": rates}, LEVEL)
    assert [row["served_in_time"] for row in swept.records] == pytest.approx(right, rel=1e-6)
    assert GIVE_UP in swept.summary
    compared = planner.compare(model, {"abandon_rate": 1}, LEVEL).summary
    assert f"{right[0]:.1%} in the first design and about {right[1]:.1%} in the second" in compared
    assert "76.5%" in planner.validate(model, LEVEL, max_events=1e5, seed=1).summary
    several = planner.plan(model, measures={"crowd": "n", "level": LEVEL})
    assert "For level, customers" in several.summary
    assert "76.5%" in several.summary


def test_a_sweep_in_which_nobody_leaves_has_no_such_column():
    assert "served_in_time" not in planner.sweep(centre(), {"servers": [22]}, LEVEL).records[0]


def test_a_path_still_holds_the_measure_itself():
    run = planner.simulate(centre(capacity=25), LEVEL, length=500, seed=1, path=True)
    assert run.values.mean() == pytest.approx(run.mean)
    assert run.served_in_time < run.mean
