"""Sensitivities and input uncertainty, against the closed forms of M/G/1 and Jackson networks."""

import math

import numpy as np
import pytest
from scipy import stats

import planner
from planner.errors import InvalidInput
from tests.oracle import close
from tests.systems import exp, poisson, step, system

MM1 = planner.Queue(arrival_rate=0.7, service_rate=1)


def elasticities(model, measure, **options):
    return planner.solve(model, measure, sensitivities=True, **options)


@pytest.mark.parametrize(
    "service",
    [
        "lognormal(1, 2)",
        "erlang(3, 0.5) + uniform(0, 1)",
        {"values": [0.5, 1.5]},
        stats.gamma(2, scale=0.5),
    ],
)
def test_a_time_is_scaled_as_a_whole(service):
    found = elasticities(planner.Queue(arrival_rate=0.7, service=service), "waiting_time")
    assert found.sensitivities == close({"service": 1 + 1 / 0.3, "arrival_rate": 1 / 0.3}, rel=1e-3)
    assert found.sensitivity_errors is None


REWORK = {
    "classes.c.steps.a.next.a": system("a", c=poisson(0.4, step("a", exp(1), next={"a": 0.2}))),
    "routing.a.a": planner.Network(
        stations=[{"name": "a", "arrival_rate": 0.4, "service_rate": 1}], routing=[[0.2]]
    ),
}


@pytest.mark.parametrize("path", REWORK)
def test_a_routing_share_and_its_uncertainty(path):
    """The load is 0.4 / (1 - p), so the number present is 0.4 / (0.6 - p)."""
    counts = {path[:-2]: 400}
    plan = planner.plan(REWORK[path], "number_in_system", sensitivities=True, observations=counts)
    assert plan.asymptotics.sensitivities[path] == close(0.5, rel=1e-3)
    assert plan.input_uncertainty.standard_error == close(2.5 * math.sqrt(0.16 / 400), rel=1e-3)


def test_simulated_elasticities_lie_within_their_errors():
    model = system("ab", c=poisson(0.5, step("a", exp(1)), step("b", exp(0.5))))
    found = elasticities(model, "sojourn_time", basis="simulated", pilot_events=4e6)
    # A stay of m / (1 - r m) at each, 8/3 in all.
    slopes = {"arrival_rate": 2 + 2 / 9, "steps.a.time": 4, "steps.b.time": 8 / 9}
    for name, slope in slopes.items():
        error = found.sensitivity_errors[f"classes.c.{name}"]
        assert found.sensitivities[f"classes.c.{name}"] == close(
            slope * 3 / 8, rel=0, abs=4 * error + 0.01
        )
        assert error < 0.05
    assert len(planner.plot(found).axes[0].patches) == 3


def test_rates_from_a_sample():
    plan = planner.plan(
        MM1, "waiting_time", observations={"arrival_rate": 4000, "service_rate": 2000}
    )
    parts = np.array([10 / 3, 13 / 3]) ** 2 / [4000, 2000]
    found, error = plan.input_uncertainty, 7 / 3 * math.sqrt(parts.sum())
    assert found.standard_error == close(error, rel=1e-3)
    assert found.shares["service_rate"] == close(parts[1] / parts.sum(), rel=1e-3)
    assert found.worthwhile_length == close(
        plan.asymptotics.asymptotic_variance / 0.21 / error**2, rel=1e-3
    )
    assert found.upper - plan.mean > 1.3 * (plan.mean - found.lower) > 0


@pytest.mark.parametrize("is_observed", [True, False])
def test_a_shape_adds_the_error_of_the_second_moment(is_observed):
    """By the influence function of Pollaczek and Khinchine's formula."""
    values = stats.gamma(2, scale=0.5).ppf((np.arange(50_000) + 0.5) / 50_000)
    values = values[50::100] if is_observed else values
    slack = 1 - 0.6 * values.mean()
    influence = 0.3 * values**2 / slack + 0.18 * np.mean(values**2) * values / slack**2
    service = {"values": values} if is_observed else f"gamma(1, {0.5**0.5})"
    model = planner.Queue(arrival_rate=0.6, service=service)
    found = planner.plan(model, "waiting_time", observations={"service": 500}).input_uncertainty
    assert found.standard_error == close(influence.std() / math.sqrt(500), rel=5e-3)


def test_data_that_allow_an_overload_give_no_upper_end():
    plan = planner.plan(MM1.replace(arrival_rate=0.95), observations={"service_rate": 100})
    assert plan.input_uncertainty.upper is None
    assert any("overloaded" in each for each in plan.warnings)


def test_a_count_for_no_input_is_refused():
    with pytest.raises(InvalidInput, match="arrival_rate"):
        planner.plan(MM1, observations={"arival_rate": 100})
