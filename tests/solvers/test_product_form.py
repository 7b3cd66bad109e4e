"""Galerkin's method, against chains solved in the test and against closed forms."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import planner
from planner import Network, Study
from planner.asymptotics.figures import Evidence, solved_from
from planner.expressions import evaluate, parse
from planner.planning.warmup import InitialTransient
from planner.solvers.networks.product_form.refinement import solve_product_form
from planner.solvers.networks.product_form.separable import separate
from planner.solvers.networks.size import chain_size
from planner.solvers.options import Options
from tests.networks import line, random_network
from tests.oracle import by_dense_algebra, close, figures, generator

FEEDBACK = Network(
    stations=[
        {"name": "a", "arrival_rate": 0.7, "service_rate": 0.6, "servers": 3},
        {"name": "b", "arrival_rate": 0.1, "service_rate": 1.5},
    ],
    routing=[[0.1, 0.7], [0.25, 0]],
)


def projected(model, measure, start=None, tolerance=1e-5):
    study = Study(model=model, measure=measure, start=start)
    targets = study.targets()
    options = Options(estimands=targets.estimands, seconds=0.5)
    with np.errstate(all="ignore"):
        solution = solve_product_form(
            model, targets.rewards, model.first_state(start), options, tolerance
        )
    return solved_from(study, targets, solution, Evidence())


def defined(result):
    return [figure for figure in figures(result) if figure is not None]


def closed_chain(model):
    """Every state of a closed network, the first with everyone at station 0, and the generator."""
    size, population = len(model.stations), model.population
    states = [
        s for s in itertools.product(range(population, -1, -1), repeat=size) if sum(s) == population
    ]
    rates = np.zeros((len(states),) * 2)
    for (row, state), i, j in itertools.product(enumerate(states), range(size), range(size)):
        if state[i] and i != j:
            after = tuple(n - (k == i) + (k == j) for k, n in enumerate(state))
            station = model.stations[i]
            busy = min(state[i], float(station.servers))
            rates[row, states.index(after)] = (
                busy * station.service_rate * model.routing_matrix[i, j]
            )
    return np.array(states), generator(rates)


@pytest.mark.parametrize(
    "measure",
    [
        "number_in_system",
        "waiting_time",
        "b_sojourn_time",
        "a_utilization",
        "throughput",
        "a > 2 and b > 0",
        "(a - b) ^ 2",
        {"rate": "0.5 * a", "events": {"a_to_b": "a + b", "b_arrival": "b > 1", "a_to_a": 2}},
    ],
    ids=str,
)
def test_an_open_network_agrees_with_its_chain(measure):
    found = projected(FEEDBACK, measure, {"a": 4}).each[0]
    chain = planner.solve(FEEDBACK, measure, {"a": 4}, method="lu")
    assert found.mean == close(chain.mean, rel=1e-7)
    assert found.error_estimate < 0.01
    assert defined(found) == close(defined(chain), rel=found.error_estimate + 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_closed_network_agrees_with_dense_algebra(seed):
    model = random_network(np.random.default_rng(seed), 4, closed=True).replace(population=7)
    states, q = closed_chain(model)
    expected = by_dense_algebra(q, states[:, 1] + 2.0 * (states[:, 2] > 1))
    assert figures(projected(model, "s1 + 2 * (s2 > 1)").each[0]) == close(expected, rel=1e-5)


def test_a_closed_networks_events_and_its_constant_population():
    model = random_network(np.random.default_rng(1), 4, closed=True).replace(population=9)
    found, chain = projected(model, "sojourn_time").each[0], planner.solve(model, "sojourn_time")
    assert chain.states == 220
    assert defined(found) == close(defined(chain), rel=1e-4)
    assert figures(projected(model, "s0 + s1 + s2 + s3").each[0]) == close((9, 0, 0, 0))


def test_the_last_of_a_line_is_mm1_and_its_departures_are_poisson():
    # Burke's theorem. M/M/1 at load r has 2 r (1 + r) / (1 - r)^4 / rate.
    found = planner.solve(line([0.7] * 7 + [0.8]), measures=["s7", "throughput"])
    assert "Galerkin" in found.method
    assert found.asymptotic_variance == close(
        2 * 0.8 * 1.8 / 0.2**4 / 1.25, rel=found.error_estimate
    )
    assert found.measures["throughput"].asymptotic_variance == close(1, rel=1e-6)
    assert found.error_estimate < 0.01


def test_infinite_servers_in_line():
    # The number present is that of M/G/infinity with Erlang stays: rate times E[S^2].
    stations = [{"name": f"s{i}", "service_rate": 0.5, "servers": "inf"} for i in range(6)]
    stations[0]["arrival_rate"] = 40
    found = planner.solve(Network(stations=stations, routing=np.eye(6, k=1)))
    assert figures(found) == close((480, 480, 40 * 168, -40 * 168 / 2), rel=1e-6)


def test_the_warmup_agrees_with_the_chains():
    model = line([0.8, 0.7])
    exact, initial = (
        planner.plan(model, replications=50),
        InitialTransient(projected(model, None), 0),
    )
    allowed = 0.05 * exact.half_width
    assert initial.warmup(exact.run_length, allowed) == close(exact.warmup, rel=0.01)
    assert initial.cumulants.relaxation_time == close(exact.relaxation_time, rel=0.1)
    assert initial.cumulants.cycle.length == close(1 / (0.2 * 0.3), rel=1e-9)


def test_a_far_tail_is_noticed():
    tail = planner.solve(FEEDBACK, "b >= 30", method="lu").asymptotic_variance
    rough = projected(FEEDBACK, "b >= 30", tolerance=1).each[0]
    assert abs(rough.asymptotic_variance / tail - 1) < rough.error_estimate < 0.02
    wide = random_network(np.random.default_rng(3), 14, loads=(0.6, 0.8))
    plan = planner.plan(wide, "s5 >= 50", pilot_events=1e6)
    assert any("Numerical error" in warning for warning in plan.warnings)


@given(
    st.recursive(
        st.sampled_from(["a", "b", "c > 1", "min(a, 2)", "3"]),
        lambda part: st.tuples(
            st.sampled_from(
                ["({}) + ({})", "({}) - ({})", "({}) * ({})", "(({}) > 0) and not ({})"]
            ),
            part,
            part,
        ).map(lambda chosen: chosen[0].format(*chosen[1:])),
        max_leaves=5,
    )
)
def test_separated_terms_add_up_to_the_expression(text):
    points = dict(zip("abc", np.random.default_rng(0).integers(0, 4, (3, 30)), strict=True))
    try:
        terms = separate(parse(text))
    except planner.TooLarge:
        assert " and not " in text
        return
    total = sum(
        term.coefficient * np.prod([evaluate(f, points) for f in term.factors.values()], axis=0)
        for term in terms
    )
    assert np.array_equal(total + np.zeros(30), evaluate(parse(text), points))


@pytest.mark.parametrize("closed", [False, True])
def test_the_predicted_size_of_a_bounded_chain(closed):
    model = random_network(np.random.default_rng(5), 4, closed, capacities=True)
    assert chain_size(model)[0] == planner.solve(model, "s0 + s1 + s2 * s3").states


@pytest.mark.parametrize("load", [0.75, 0.8, 0.85])
def test_three_busy_stations_need_no_chain(load):
    found = planner.plan(line([load] * 3), "number_in_system").asymptotics
    assert "Galerkin" in found.method
    assert found.error_estimate <= 1e-4
    assert found.mean == pytest.approx(3 * load / (1 - load))
