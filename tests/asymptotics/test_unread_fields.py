"""A field that is added to a model is refused until a solver or simulator reads it, and a
field of a study that an operation has no use for is named.
"""

import pytest

import planner
from planner.models.kinds import KINDS
from planner.models.network import Station
from tests.networks import line

OPERATIONS = {
    "auto": planner.solve,
    "approximation": lambda study: planner.solve(study, basis="approximation"),
    "simulated": lambda study: planner.solve(study, basis="simulated"),
    "simulate": lambda study: planner.simulate(study, length=10),
}


def with_shifts(cls):
    class Later(cls):
        shifts: int = 1

    return Later


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "known"])
def test_a_new_field_of_a_model(kind, operation):
    example = KINDS[kind].example
    study = {**example, "model": with_shifts(KINDS[kind])(**example["model"], shifts=3)}
    with pytest.raises(planner.InvalidInput, match=r"model\.shifts: .* does not take this field"):
        OPERATIONS[operation](study)


def test_a_new_field_at_its_default_is_harmless():
    queue = with_shifts(planner.Queue)(arrival_rate=0.5, service_rate=1, shifts=1)
    assert planner.solve(queue).mean == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("operation", OPERATIONS)
def test_a_new_field_of_a_station_that_would_be_left_out(operation):
    model = line([0.5, 0.5])
    later = with_shifts(Station)(name="s1", service_rate=2, shifts=2)
    study = {"model": model.replace(stations=[model.stations[0], later]), "measure": "s0"}
    with pytest.raises(planner.InvalidInput, match=r"model\.stations\.1\.shifts"):
        OPERATIONS[operation](study)


DESK = {"kind": "network", "stations": [{"name": "n", "arrival_rate": 0.5, "service_rate": 1}]}
QUEUE = {"kind": "queue", "arrival_rate": 0.5, "service_rate": 1}
PARTIAL = {
    "drift": lambda fields: planner.drift({"model": DESK, **fields}, "1.2 ^ n"),
    "transient": lambda fields: planner.transient({"model": QUEUE, **fields}, times=5),
    "simulate": lambda fields: planner.simulate({"model": QUEUE, **fields}, length=10),
    "formula": lambda fields: planner.formula(planner.Study(model=QUEUE, **fields)),
}


@pytest.mark.parametrize(
    ("operation", "field", "value"),
    [
        ("drift", "measure", "3 ^ n"),
        ("drift", "measures", [{"events": {"n_exit": 1}}]),
        ("drift", "budget", 1000),
        ("drift", "horizon", 10),
        ("drift", "precision", {"relative": 0.1}),
        ("transient", "horizon", 10),
        ("transient", "replications", 10),
        ("simulate", "budget", 1000),
        ("formula", "horizon", 10),
    ],
)
def test_a_field_of_a_study_that_is_not_used_is_named(operation, field, value):
    (warning,) = PARTIAL[operation]({field: value}).warnings
    assert f"does not use the study's `{field}`" in warning


@pytest.mark.parametrize("operation", PARTIAL)
def test_notes_are_repeated_and_harmless_fields_are_not(operation):
    fields = {"notes": ["A guess."], "time_unit": "hours", "replications": 1, "horizon": None}
    assert PARTIAL[operation](fields).warnings == ("A guess.",)


def test_a_formula_does_not_put_the_default_in_place_of_several_measures():
    with pytest.raises(planner.InvalidInput, match="measures"):
        PARTIAL["formula"]({"measures": ["waiting_time", "utilization"]})
