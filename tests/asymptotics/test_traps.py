"""Systems whose rare, slow or long events a short pilot would miss."""

import math
import re

import numpy as np
import pytest

import planner
from planner.errors import OutOfReach
from planner.models.system.hazards import hazards
from tests.systems import closed, const, exp, poisson, station, step, system

JOBS = poisson(0.5, step("a", exp(1)))


def assert_covers(figures, mean):
    """Within 4.5 standard errors, which are small enough for that to mean something."""
    low, high = figures.sampling_error.mean_range
    assert figures.mean == pytest.approx(mean, abs=4.5 / 1.96 * (high - low) / 2)
    assert high - low < 0.3 * mean


def test_servers_that_all_wear_out_late():
    """A fifth of the time is spent in repair, but not before 8 runs of a plain pilot have ended."""
    wear = {"up": "uniform(6000, 18000)", "down": "uniform(2000, 4000)"}
    model = system(
        {"a": {"servers": 40, "breakdowns": wear}}, c=poisson(10, step("a", "uniform(0, 2)"))
    )
    figures = planner.solve(model, "a_down", pilot_events=2e7)
    assert figures.mean == pytest.approx(8, rel=0.1)
    assert "breakdowns of 'a'" in figures.warnings[0]


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (
            system(
                {"a": {"breakdowns": {"up": exp(1000), "down": const(0.001)}}},
                c=JOBS,
                big=poisson(1e-7, step("a", 3000)),
            ),
            "class 'big'",
        ),
        (
            station(0.5, "uniform(0, 2)", breakdowns={"up": exp(1e7), "down": const(3000)}),
            "breakdowns of 'a'",
        ),
        (system("a", c=JOBS, d=closed(1, step((), exp(1e7)), step("a", 3000))), "class 'd'"),
        (
            system(
                "a",
                c=poisson(
                    0.5,
                    step("a", "uniform(0, 2)"),
                    batch={"values": [1, 3000], "weights": [1 - 2e-7, 2e-7]},
                ),
            ),
            "groups of class 'c'",
        ),
    ],
)
def test_a_rare_long_event_is_named(model, cause):
    figures = planner.solve(model, "a_queue", basis="simulated", pilot_events=5e6)
    assert any(cause in warning for warning in figures.warnings)


def test_a_rare_outage_in_one_day():
    def day(up, **options):
        model = station(1, "uniform(0, 1)", breakdowns={"up": up, "down": const(100)})
        return planner.solve(model, "waiting_time", horizon=200, **options)

    assert "breakdowns of 'a'" in day(exp(1e6), pilot_events=5e6).warnings[0]
    assert not day("uniform(1e6, 2e6)").warnings


def test_a_percentile_in_a_gap():
    quick, slow = (
        poisson(0.27, step("a", "uniform(1, 2)")),
        poisson(0.03, step("a", "uniform(10, 11)")),
    )
    model = system({"a": {"servers": 3}}, x=quick, y=slow)
    in_gap, beside = (
        planner.solve(model, {"quantile": p, "of": "sojourn_time"}) for p in (0.9, 0.5)
    )
    assert "lies at that gap" in in_gap.warnings[0]
    assert not beside.warnings


def test_overload_by_blocking_is_not_exact():
    """The pair serves at most 2 / 3 of a customer per unit time."""
    model = system(
        {"a": {}, "b": {"capacity": 1}}, c=poisson(0.8, step("a", exp(1)), step("b", exp(1)))
    )
    with pytest.raises(OutOfReach, match="may have no steady state"):
        planner.solve(model, "throughput", basis="exact")
    with pytest.raises(planner.NoSteadyState):
        planner.solve(model, "throughput")


@pytest.mark.parametrize(("time", "is_unstable"), [(0.6, True), (0.4, False)])
def test_priorities_that_cross(time, is_unstable):
    """The Rybko-Stolyar network is unstable if its two top loads add up to more than 1."""

    def through(first, second):
        return poisson(1, step(first, exp(0.01), priority=1), step(second, exp(time), priority=0))

    model = system("ab", x=through("a", "b"), y=through("b", "a"))
    assert ["cross" in each for each in hazards(model.traffic)] == [True] * is_unstable


def test_priorities_by_class_do_not_cross():
    def visits(priority):
        return poisson(
            0.1, *(step(r, exp(1), name=f"s{k}") for k, r in enumerate("abab")), priority=priority
        )

    assert not list(hazards(system("ab", x=visits(0), y=visits(1)).traffic))


@pytest.mark.parametrize(("population", "may_stall"), [(8, True), (9, False)])
def test_batches_that_wait_for_each_other(population, may_stall):
    steps = (step((), exp(1), next={"a": 0.5, "b": 0.5}), step("a", 1, next="exit"), step("b", 1))
    model = system({"a": {"batch_min": 5}, "b": {"batch_min": 5}}, c=closed(population, *steps))
    assert ["deadlock" in each for each in hazards(model.traffic)] == [True] * may_stall


def test_a_job_that_takes_every_server_needs_the_moments_of_one():
    model = system({"a": {"servers": 4}}, c=poisson(0.2, step(["a"] * 4, "pareto(1, 3.5)")))
    with pytest.raises(planner.NoSteadyState, match="order 4"):
        planner.solve(model, "waiting_time")


def test_a_preemptive_top_class_is_alone():
    top, rest = (
        poisson(0.3, step("a", t), priority=k) for k, t in enumerate([exp(1), "pareto(1, 3)"])
    )
    model = system({"a": {"preemptive": True}}, hi=top, lo=rest)
    assert planner.solve(model, "hi_waiting_time").mean == pytest.approx(0.3 / 0.7, rel=1e-9)
    with pytest.raises(planner.NoSteadyState, match="heavy a tail"):
        planner.solve(model.replace(resources={"a": {}}), "hi_waiting_time")


def test_a_system_that_fills_slowly_is_not_called_overloaded():
    model = system("a", c=poisson(1, step((), "uniform(9e4, 11e4)"), step("a", "uniform(0, 1)")))
    with pytest.raises(planner.TooLarge, match=r"about 100,00\d to fill"):
        planner.solve(model, "a", pilot_events=2e6)


def test_a_deadlock_with_arrivals_piling_up_behind_it():
    def through(first, second):
        return poisson(0.2, step(first, 1, hold=True), step(second, exp(1), release=True))

    with pytest.raises(planner.NoSteadyState, match="deadlocks"):
        planner.solve(system("ab", x=through("a", "b"), y=through("b", "a")))


def test_large_groups_go_to_a_pilot():
    """In M^X/M/1 with groups of b, the mean stay is (b + 1) / (2 (1 - load))."""
    model = system("a", c=poisson(0.5 / 150, step("a", exp(1)), batch=150))
    assert_covers(planner.plan(model).asymptotics, 151)


def test_a_huge_population_is_refused_at_once():
    model = system("a", c=closed(10**6, step((), exp(2e6)), step("a", "uniform(0, 2)")))
    with pytest.raises(planner.TooLarge, match="population of at most"):
        planner.solve(model)


def test_many_copies_of_which_some_are_always_empty():
    """Nobody who joins the shortest line then waits."""
    model = station(700, exp(1), copies=1000)
    run = planner.simulate(model, measures=["a_queue", "a"], length=200, warmup=10, seed=1)
    assert run.means == {"a_queue": 0, "a": pytest.approx(700, abs=4.5 * (2 * 700 / 200) ** 0.5)}


def test_schedules_with_many_slices_or_a_tiny_period():
    year = {"period": 8.76, "values": [0.3, 0.7] * 4380}
    assert_covers(planner.solve(station(year, exp(1))), 2)
    with pytest.raises(planner.InvalidInput, match="period of 1e-300"):
        planner.solve(station({"period": 1e-300, "values": [0.1, 0.5]}, exp(1)))


def test_a_system_that_is_one_queue_has_an_exact_percentile():
    found = planner.solve(station(0.5, exp(1)), {"quantile": 0.9, "of": "waiting_time"})
    assert (found.basis, found.mean) == ("exact", pytest.approx(2 * math.log(5), rel=1e-6))


def test_a_change_of_a_mean_scales_the_draws_and_does_not_shuffle_them():
    def batches(mean):
        model = system(
            "ab", c=poisson(0.5, step("a", exp(1)), step("b", exp(mean), next={"a": 0.1}))
        )
        return planner.simulate(model, "number_in_system", length=2e5, seed=1).batch_means.ravel()

    assert np.corrcoef(batches(1), batches(1.001))[0, 1] > 0.9


def test_a_pilot_prints_only_the_digits_that_it_knows():
    text = planner.solve(station(0.5, exp(1)), basis="simulated").details()
    assert re.search(r"\n  mean +\d(\.\d{1,3})?\n", text)
    assert re.search(r"error estimate +see the sampling error", text)


def test_the_structure_is_restated():
    model = system(
        {
            "a": {"servers": 2, "capacity": 9, "preemptive": True},
            "b": {"breakdowns": {"up": exp(50), "down": const(2)}},
        },
        c=poisson(
            0.1, step("a", 1, hold=True), step("b", 1, release=True, next={"a": 0.2}), priority=1
        ),
        d=poisson(0.1, step("a", 1), priority=0),
    )
    words = planner.solve(model).understood
    for part in (
        "a has 2 servers, and room for 9",
        "fails after 50 time units, and a repair takes 2",
        "class 'd' goes first, and interrupts",
        "keeps a after",
        "1.25 times",
    ):
        assert part in words


@pytest.mark.parametrize("basis", ["auto", "simulated"])
def test_an_answer_mentions_the_many_who_are_turned_away(basis):
    # Erlang's loss formula at load 2 with 2 servers gives 2 / 5.
    queue = planner.Queue(arrival_rate=2, service_rate=1, servers=2, capacity=2)
    assert "40% of the customers are turned away" in planner.plan(queue, basis=basis).summary
    roomy = queue.replace(servers=9, capacity=9)
    assert "turned away" not in planner.plan(roomy, basis=basis).summary


def test_a_day_mentions_the_many_who_give_up():
    # The server is taken for good by the first caller, so all the others give up.
    step = {"use": "agent", "time": "constant(1000)", "patience": "constant(0.1)"}
    centre = planner.System(
        resources={"agent": {"servers": 1}}, classes={"call": {"arrival_rate": 5, "steps": [step]}}
    )
    summary = planner.plan(centre, "number_in_queue", horizon=8).summary
    assert "100% of the customers give up waiting" in summary


def test_a_closed_class_hides_no_loss_and_lengthens_no_warmup_of_another():
    users = [{"time": "exponential(1)"}, {"use": "cpu", "time": "exponential(0.1)"}]
    model = planner.System(
        resources={"cpu": {"servers": 4}, "line": {"capacity": 1}},
        classes={
            "user": {"population": 20, "steps": users},
            "web": {"arrival_rate": 0.1, "steps": [{"use": "line", "time": "exponential(5)"}]},
        },
    )
    plan = planner.plan(model, "web_sojourn_time", replications=20)
    # One line at load 0.5 loses 0.5 / 1.5, and forgets its start in 1 / 0.3.
    assert "33% of the class web are turned away" in plan.summary
    assert plan.warmup < 10 / 0.3
