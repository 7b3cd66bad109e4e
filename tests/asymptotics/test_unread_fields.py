"""A field that is added to a model is refused until a solver or simulator reads it."""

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
