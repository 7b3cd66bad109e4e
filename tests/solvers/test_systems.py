"""Exact and approximate answers for systems, against closed forms, small chains and simulation."""

import math
from contextlib import suppress

import numpy as np
import pytest

import planner
from planner.errors import OutOfReach
from tests.oracle import by_dense_algebra, close, figures, generator, line
from tests.systems import (
    closed,
    const,
    every_mean,
    exp,
    of,
    poisson,
    random_markov_system,
    station,
    step,
    system,
)


def exact(model, measure, way=""):
    answer = planner.solve(model, measure, basis="exact")
    assert way in answer.method
    return answer


def chain(states, moves):
    """The generator over `states`, from each one's pairs of a target and a rate."""
    rates = np.zeros((len(states), len(states)))
    for source, state in enumerate(states):
        for target, rate in moves(*state):
            if rate and target in states:
                rates[source, states.index(target)] += rate
    return generator(rates)


def assert_is_chain(model, states, moves, **counts):
    for name, count in counts.items():
        expected = by_dense_algebra(chain(states, moves), np.array([count(*s) for s in states]))
        assert figures(exact(model, name)) == close(expected, rel=1e-7)


def test_one_step_at_one_resource_is_a_queue():
    rho = 0.8
    answer = exact(station(rho, exp(1)), "number_in_system", "as a queue")
    assert answer.mean == close(rho / (1 - rho))
    assert answer.asymptotic_variance == close(2 * rho * (1 + rho) / (1 - rho) ** 4)
    waits = exact(station(rho, exp(1)), "waiting_time", "as a queue")
    daley = rho * (2 + 5 * rho - 4 * rho**2 + rho**3) / (1 - rho) ** 4
    per_customer = 1 if "customer" in waits.unit else rho
    assert (waits.mean, waits.asymptotic_variance * per_customer) == close((4, daley))


def test_poisson_classes_at_one_server_merge():
    model = system("a", p=poisson(0.2, step("a", 2)), q=poisson(0.3, step("a", "uniform(0, 2)")))
    expected = (0.2 * 4 + 0.3 * 4 / 3) / (2 * (1 - 0.7))
    assert exact(model, "waiting_time", "as a queue").mean == close(expected)


JACKSON = system(
    {"a": {}, "b": {"servers": 2}},
    c=poisson(0.3, step("a", exp(1)), step("b", exp(2), next={"a": 0.4})),
)
JACKSON_MEANS = {"a": 1, "b": 4 / 3, "sojourn_time": 70 / 9, "waiting_time": 25 / 9}
JACKSON_MEANS |= {"b_waiting_time": 2 / 3, "b_throughput": 0.5, "throughput": 0.3}


@pytest.mark.parametrize(("measure", "mean"), JACKSON_MEANS.items())
def test_a_jackson_network_is_exact_and_so_is_its_approximation(measure, mean):
    assert exact(JACKSON, measure, "as a network").mean == close(mean, rel=1e-6)
    rough = planner.solve(JACKSON, measure, basis="approximation")
    assert rough.mean == close(mean, rel=1e-6)
    assert rough.warnings


def test_the_variance_of_a_network_is_that_of_its_chain():
    def moves(a, b):
        yield from [((a + 1, b), 0.3), ((a - 1, b + 1), 1)]
        yield from [((a + 1, b - 1), 0.2 * min(b, 2)), ((a, b - 1), 0.3 * min(b, 2))]

    states = [(a, b) for a in range(24) for b in range(24 - a)]
    expected = by_dense_algebra(chain(states, moves), np.sum(states, axis=1))[2]
    for basis in ("exact", "approximation"):
        answer = planner.solve(JACKSON, "number_in_system", basis=basis)
        assert answer.asymptotic_variance == close(expected, rel=0.01)


def test_steps_that_cannot_influence_the_measure_are_left_out():
    model = system("ab", c=poisson(0.5, step("a", exp(1)), step("b", "lognormal(1, 1)")))
    assert exact(model, "a_waiting_time", "as a queue").mean == close(1)


def test_a_closed_class_is_the_machine_repair_model():
    model = system("a", c=closed(4, step((), exp(5)), step("a", exp(1))))
    expected = by_dense_algebra(line([0.8, 0.6, 0.4, 0.2], [1] * 4), np.arange(5))
    assert figures(exact(model, "a")) == close(expected, rel=1e-6)


@pytest.mark.parametrize(("preemptive", "waits"), [(False, (0.5, 5 / 6)), (True, (0.25, 13 / 12))])
def test_priorities_follow_cobham(preemptive, waits):
    classes = {name: poisson(0.2, step("a", exp(1)), priority=k) for k, name in enumerate("pq")}
    model = system({"a": {"preemptive": preemptive}}, **classes)
    found = [exact(model, of("waiting_time", name)).mean for name in "pq"]
    assert found == close(waits, rel=1e-5)


def test_blocking_after_service_is_its_chain():
    def moves(a, b):
        """b is 2 while a customer is blocked."""
        yield (a + 1, b), 1
        yield ((a - 1, 1) if b == 0 else (a, 2)), 2 * (a > 0 and b < 2)
        yield ((a, 0) if b == 1 else (a - 1, 1)), 1.25 * (b > 0)

    model = system(
        {"a": {"capacity": 2}, "b": {"capacity": 1}},
        c=poisson(1, step("a", exp(0.5)), step("b", exp(0.8))),
    )
    states = [(a, b) for a in range(3) for b in range(3) if (a, b) != (0, 2)]
    assert_is_chain(model, states, moves, a=lambda a, b: a, b=lambda a, b: min(b, 1))


@pytest.mark.parametrize("busy_only", [False, True])
def test_breakdowns_are_their_chain(busy_only):
    def moves(n, down):
        yield from [((n + 1, down), 0.5), ((n - 1, down), 1 - down)]
        yield (n, 1 - down), 0.5 if down else 0.2 * (n > 0 or not busy_only)

    wear = {"up": exp(5), "down": exp(2), "busy_only": busy_only}
    model = station(0.5, exp(1), capacity=3, breakdowns=wear)
    states = [(n, down) for n in range(4) for down in (0, 1) if n or not (down and busy_only)]
    assert_is_chain(model, states, moves, a=lambda n, down: n, a_down=lambda n, down: down)


def test_groups_patience_and_balking_are_their_chain():
    def moves(n):
        return [((min(n + k, 4),), 0.5) for k in (1, 2)] + [((n - 1,), 1 + (n - 1) / 2)]

    visit = step("a", exp(1), patience=exp(2), balk_at=3)
    model = system("a", c=poisson(1, visit, batch={"values": [1, 2]}))
    states = [(n,) for n in range(5)]
    assert_is_chain(model, states, moves, a=lambda n: n, a_queue=lambda n: max(n - 1, 0))


def test_the_shortest_of_two_is_its_chain():
    def moves(a, b):
        share = 0.5 if a == b else float(a < b)
        return [((a + 1, b), share), ((a, b + 1), 1 - share), ((a - 1, b), 1), ((a, b - 1), 0.5)]

    ways = step("a", exp(1), next="exit"), step("b", exp(2))
    resources = {name: {"capacity": 2} for name in "ab"}
    model = system(resources, c=poisson(1, step(next={"shortest": ["a", "b"]}), *ways))
    states = [(a, b) for a in range(3) for b in range(3)]
    assert_is_chain(model, states, moves, a=lambda a, b: a, b=lambda a, b: b)


def test_the_blocked_move_on_before_the_one_who_made_room_decides_to_balk():
    model = system(
        {"a": {"capacity": 2}, "b": {"capacity": 1}},
        p=poisson(1, step("a", exp(1)), step("b", exp(1))),
        q=poisson(1, step("b", exp(1)), step("a", exp(1), balk_at=0)),
    )
    answer = exact(model, "throughput")
    run = planner.simulate(model, "throughput", length=1e6, seed=1)
    assert run.mean == close(answer.mean, abs=4.5 * math.sqrt(answer.asymptotic_variance / 1e6))


def solvable_system(rng):
    """About seven in ten random systems have an exact answer. The others deadlock, for example."""
    for _ in range(12):
        model = random_markov_system(rng)
        with suppress(OutOfReach):
            return model, exact(model, "number_in_system")
    pytest.fail("None of 12 random systems had an exact answer.")


@pytest.mark.parametrize("seed", range(7))
def test_random_systems_agree_with_the_simulator(seed):
    """The cases compare about 80 figures in all, so each is allowed 5 standard errors."""
    rng, length = np.random.default_rng(seed), 1e5
    model, count = solvable_system(rng)
    every, answers = every_mean(model), {"count": count}
    for name in rng.permutation(list(every)).tolist():
        # A measure is invalid if nobody counts towards it, as at a step that is never reached.
        with suppress(OutOfReach, planner.InvalidInput):
            answers[name] = exact(model, every[name])
        if len(answers) == 11:
            break
    assert len(answers) == 11
    measures = {name: every.get(name, "number_in_system") for name in answers}
    run = planner.simulate(model, measures=measures, length=length, warmup=200, seed=seed)
    for name, answer in answers.items():
        error = math.sqrt(answer.asymptotic_variance / length)
        assert run.means[name] == close(answer.mean, abs=5 * error + 1e-9), name
    spread = run.batch_means.var(ddof=1) * length / 256
    assert spread == close(
        answers["count"].asymptotic_variance, rel=5 * math.sqrt(2 / 255), abs=1e-9
    )


def crossing(others):
    """Two classes take two resources in opposite orders."""
    classes = {
        name: closed(1, step((), exp(1)), step(x, exp(1), hold=True), step(y, exp(1)))
        for name, (x, y) in {"p": "ab", "q": "ba"}.items()
    }
    return system("ab" + "c" * bool(others), **classes, **others)


@pytest.mark.parametrize("basis", ["auto", "simulated"])
@pytest.mark.parametrize("others", [{}, {"r": closed(2, step((), exp(1)), step("c", exp(1)))}])
def test_a_deadlock_is_refused_even_if_part_of_the_system_goes_on(others, basis):
    with pytest.raises(planner.NoSteadyState, match=r"deadlock|comes to a stop"):
        planner.solve(crossing(others), "throughput", basis=basis, seed=1)


def test_a_system_that_deadlocks_has_no_exact_answer():
    with pytest.raises(planner.PlannerError, match="no way back"):
        exact(crossing({}), "throughput")


def test_a_deadlock_that_the_pilot_does_not_see_gives_a_warning():
    def route(x, y):
        return poisson(1, step(x, "uniform(0, 1)", hold=True), step(y, 0.5))

    model = system({name: {"servers": 30} for name in "ab"}, p=route("a", "b"), q=route("b", "a"))
    answer = planner.solve(model, "sojourn_time", basis="simulated", seed=1)
    assert any("never move again" in warning for warning in answer.warnings)


def test_the_network_of_rybko_and_stolyar_is_refused_though_its_loads_are_below_one():
    def route(x, y):
        return poisson(1, step(x, exp(0.1), priority=1), step(y, exp(0.7), priority=0))

    model = system("ab", p=route("a", "b"), q=route("b", "a"))
    with pytest.raises(planner.NoSteadyState, match="grow"):
        planner.solve(model, "number_in_system", seed=1)


@pytest.mark.parametrize("basis", ["exact", "approximation", "simulated"])
def test_every_answer_has_utilizations_and_a_bottleneck(basis):
    model = system(
        {"a": {}, "b": {"servers": 2}}, c=poisson(1, step("a", exp(0.3)), step("b", exp(1)))
    )
    answer = planner.solve(model, basis=basis, seed=1)
    assert dict(answer.utilizations) == close({"a": 0.3, "b": 0.5}, rel=0.03)
    assert answer.bottleneck == "b"


@pytest.mark.parametrize("basis", ["exact", "simulated"])
def test_a_blocked_server_is_in_use_but_is_not_the_bottleneck(basis):
    resources = {"a": {"capacity": 5}, "b": {"capacity": 1}}
    model = system(resources, c=poisson(5, step("a", exp(0.5)), step("b", exp(1))))
    answer = planner.solve(model, "throughput", basis=basis, seed=1)
    assert dict(answer.utilizations) == close({"a": 1, "b": 6 / 7}, rel=0.02)
    assert answer.bottleneck == "b"


def test_the_approximation_of_one_server_is_pollaczek_and_khinchine():
    answer = planner.solve(station(0.8, "gamma(1, 2)"), "waiting_time", basis="approximation")
    assert answer.mean == close(0.8 * 5 / (2 * 0.2), rel=1e-6)


VARIED = "uniform(0, 2)"
A, B = step("a", VARIED, next="exit"), step("b", VARIED)
MG1 = station(0.5, VARIED)
REPAIRED = {"a": {"breakdowns": {"up": exp(9), "down": const(1), "repairer": "b"}}, "b": {}}
FORK = step(next={"fork": ["a", "b"], "join": "z"}), A | {"next": "z"}, B, step(name="z")


@pytest.mark.parametrize(
    ("model", "measure"),
    [
        (station(0.5, VARIED, servers=2), "waiting_time <= 1"),
        (station(1.5, VARIED, servers=2), {"quantile": 0.9, "of": "waiting_time"}),
        (system("a", p=poisson(0.2, A), q=poisson(0.2, A, priority=1)), None),
        (station(0.5, VARIED, capacity=3), None),
        (system("ab", c=poisson(0.2, B | {"hold": True}, A)), None),
        (system("a", c=poisson(0.5, A | {"patience": VARIED})), None),
        (system("a", c=poisson(0.5, A | {"balk_at": 2})), None),
        (station({"period": 2, "values": [0.2, 0.6]}, VARIED), None),
        (station(0.5, VARIED, copies=2), None),
        (station(0.5, VARIED, batch_min=2), None),
        (system(REPAIRED, c=poisson(0.5, A)), None),
        (system("ab", c=poisson(0.5, *FORK)), None),
        (system("ab", c=poisson(0.5, step(next={"shortest": ["a", "b"]}), A, B)), None),
        (system("ab", c=closed(2, B, A)), None),
    ],
)
def test_the_approximation_refuses_what_it_would_get_wrong(model, measure):
    with pytest.raises(planner.PlannerError, match="approximate this system poorly"):
        planner.solve(model, measure, basis="approximation")


def test_a_loss_system_follows_erlang():
    terms = [2**n / math.factorial(n) for n in range(4)]
    model = station(2, exp(1), servers=3, capacity=3)
    assert exact(model, "blocking_probability").mean == close(terms[-1] / sum(terms))
