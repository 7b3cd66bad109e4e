"""Every route meets every feature of a system: it refuses, or it agrees with the simulator."""

import dataclasses
import typing

import pytest
from scipy import stats

import planner
from planner.errors import OutOfReach
from planner.models.system import building, features, layout, parts
from planner.solvers import systems
from tests.systems import closed, exp, poisson, step, system

SHIFTS = {"period": 4, "values": [1, 2]}
FAILS = {"up": exp(5), "down": exp(1)}


def desk(resource=None, fields=None, **group):
    """Two classes, so that priorities and disciplines matter, and a capacity for a small chain."""
    resource = {"capacity": 4} | (resource or {})
    own = {"arrival_rate": 0.4, "steps": [step("a", exp(1)) | (fields or {})]} | group
    return system({"a": resource}, c=own, d=poisson(0.1, step("a", exp(1))))


def branching(rule, **more):
    ends = {"next": more.get("join", "exit")}
    steps = [step(next=rule | more), step("a", exp(1), **ends), step("b", exp(1), **ends)]
    return system("ab", c=poisson(0.3, *steps, *[step((), exp(1), name="end")] * bool(more)))


MODELS = {
    "plain": system("a", c=poisson(0.5, step("a", exp(1)))),
    "servers": desk({"servers": 2}),
    "unlimited": desk({"servers": "inf", "capacity": None}, {"patience": exp(1)}, batch=2),
    "shifts": desk({"servers": SHIFTS}),
    "capacity": desk(),
    **{each: desk({"discipline": each}) for each in typing.get_args(parts.Discipline)},
    **{
        f"join {each}": desk({"copies": 2, "join": each}) for each in typing.get_args(parts.Joining)
    },
    "priority": desk(priority=1),
    "preemptive": desk({"preemptive": True}, priority=1),
    "breakdowns": desk({"breakdowns": FAILS}),
    "wear": desk({"breakdowns": FAILS | {"busy_only": True}}),
    "repairer": system(
        {"a": {"breakdowns": FAILS | {"repairer": "b", "priority": 1}}, "b": {}},
        c=poisson(0.3, step("a", exp(1)), step("b", exp(1))),
    ),
    "batches": desk({"batch_min": 2, "batch_max": 3}),
    "groups": desk(batch=2),
    "sizes": desk(fields={"time_per_size": exp(0.5)}, size="uniform(0, 2)"),
    "schedule": system("a", c=poisson({"period": 4, "values": [0.2, 0.6]}, step("a", exp(1)))),
    "closed": system("a", c=closed(3, step((), exp(2)), step("a", exp(1)))),
    "general": system("a", c=poisson(0.5, step("a", "uniform(0, 2)"))),
    "patience": desk(fields={"patience": exp(1)}),
    "balking": system("a", c=poisson(0.9, step("a", exp(1), balk_at=1))),
    "several": system("ab", c=poisson(0.4, step(["a", "b"], exp(1)))),
    "holding": system(
        "ab", c=poisson(0.2, step("a", exp(1), hold=True), step("b", exp(1), release=True))
    ),
    "chances": branching({"a": 0.3, "b": 0.7}),
    "shortest": branching({"shortest": ["a", "b"]}),
    "cycle": branching({"cycle": ["a", "b"]}),
    "fork": branching({"fork": ["a", "b"]}, join="end"),
    "otherwise": desk(fields={"patience": exp(1), "otherwise": "exit"}),
    "first": branching({"first": ["a", "b"]}),
    "if": branching({"if": "a > 1", "then": "b", "else": "a"}),
    "shortest line": branching({"shortest": ["a", "b"], "count": "waiting"}),
    "gate": desk(fields={"wait_until": "a < 2"}),
    "formulas": desk(
        fields={"set": {"x": exp(1)}, "priority": "x", "patience": exp("x"), "time": exp("x")},
        attributes={"x": 1},
    ),
    "one of two": system(
        {"a": {"servers": 2}},
        c=poisson(0.2, step(["a", "a"], exp(1), hold=True), step((), exp(1), release={"a": 1})),
    ),
    "regimes": desk(arrival_rate={"values": [0.2, 0.6], "durations": [exp(3), exp(3)]}),
    "factor": desk(arrival_rate={"period": 4, "values": [0.4], "factor": "uniform(0, 2)"}),
}
ENDING = [desk(arrival_rate=None, arrivals=[1, 2]), desk(until=5)]


@pytest.mark.parametrize("name", MODELS)
def test_a_route_refuses_or_agrees_with_the_simulator(name, monkeypatch):
    measure = "a" if name == "closed" else "number_in_system"
    run = planner.simulate(MODELS[name], measure, length=1e5, warmup=200, seed=1)
    error = stats.sem(run.batch_means.reshape(64, -1).mean(axis=1))
    assert error < 0.03 * run.mean
    for route in systems.ROUTES:
        with monkeypatch.context() as patch:
            patch.setattr(systems, "ROUTES", (route,))
            try:
                found = planner.solve(MODELS[name], measure, basis="exact")
            except OutOfReach as refusal:
                found, reason = None, str(refusal)
        if found is None:
            assert f"As {route.name}: " in reason
        else:
            assert found.mean == pytest.approx(run.mean, abs=4.5 * error + 1e-9), route.name


@pytest.mark.parametrize("model", ENDING)
def test_no_route_takes_arrivals_that_end(model):
    with pytest.raises(OutOfReach):
        planner.plan(model, "number_in_system", horizon=9, basis="exact")


def test_every_feature_has_a_model_above():
    """A field that is added to the layout fails here, until it has a model and is supported."""
    tried = {feature for model in [*MODELS.values(), *ENDING] for feature in model.traffic.features}
    assert tried == (features.ESTABLISHED | features.DYNAMIC) - {"step.is_entrance"}
    specs = {
        "resource": layout.ResourceSpec,
        "breakdowns": layout.BreakdownSpec,
        "customers": layout.ClassSpec,
        "step": layout.StepSpec,
        "route": layout.Routing,
    }
    fields = {f"{kind}.{f.name}" for kind, spec in specs.items() for f in dataclasses.fields(spec)}
    untried = fields - {feature.partition("=")[0] for feature in tried}
    identity = {"name", "key", "label", "loc", "group", "first", "targets", "route", "is_entrance"}
    assert {field.partition(".")[2] for field in untried} == identity


def test_every_written_field_is_carried_by_the_layout():
    documents = {
        "resources": parts.Resource,
        "resources.breakdowns": parts.Breakdowns,
        "classes": parts.CustomerClass,
        "classes.steps": parts.Step,
    }
    written = {f"{path}.{name}" for path, part in documents.items() for name in part.model_fields}
    assert written <= set(building.SYSTEM_FIELDS.split())


def test_a_discipline_that_nobody_lists_is_refused():
    later = parts.Resource.model_construct(discipline="shortest_first")
    with pytest.raises(planner.InvalidInput, match='not take `discipline` "shortest_first"'):
        system({"a": later}, c=poisson(0.5, step("a", exp(1))))


@pytest.mark.parametrize("operation", [planner.solve, lambda m: planner.simulate(m, length=9)])
def test_a_written_field_that_nobody_lists_is_refused(operation):
    class Later(parts.Breakdowns):
        spares: int = 0

    with pytest.raises(planner.InvalidInput, match=r"breakdowns\.spares: .* does not take this"):
        operation(desk({"breakdowns": Later(**FAILS, spares=1)}))


def test_a_refusal_gives_each_routes_reason():
    model = system("ab", c=poisson(0.3, step("a", "uniform(0, 2)"), step("b", exp(1))))
    with pytest.raises(OutOfReach) as refusal:
        planner.solve(model, basis="exact")
    for reason in (
        "As one queue: a customer does not take just one step",
        "As a network: uniform(0, 2), which is not exponential",
        "As unlimited servers: customers may have to wait",
    ):
        assert reason in str(refusal.value)
