"""A model's rates, times and routing shares, by the paths at which they are written."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

from planner.errors import InvalidInput
from planner.expressions import Expression, constant
from planner.inputs.fields import is_number, number_of
from planner.models.base import Model
from planner.models.distributions.schedule import Schedule
from planner.models.distributions.written import WrittenDistribution
from planner.models.network import Network
from planner.models.queue import Queue
from planner.models.rules import Rules
from planner.models.system.arrivals import Regimes
from planner.models.system.model import System

MAX_INPUTS, _MOST_CATEGORIES = 250, 100
_QUEUE = {
    "arrival_rate": "the arrivals",
    "interarrival": "the arrivals",
    "service_rate": "the service times",
    "service": "the service times",
    "abandon_rate": "the patience",
    "patience": "the patience",
}
_STEP = {"time": "the times", "time_per_size": "the times per size", "patience": "the patience"}


class Input(NamedTuple):
    """`value` is as it is written; for a routing it has each target's share.

    `scv` is that of the times behind a rate, and `scv_path` is where a queue writes it.
    """

    path: str
    label: str
    kind: Literal["rate", "time", "routing"]
    value: Any
    scv: float = 1.0
    scv_path: str | None = None


def inputs_of(model: Model) -> list[Input]:
    """Refuses a kind of model whose inputs have no paths."""
    match model:
        case Queue():
            found = _of_queue(model)
        case Network():
            found = _of_network(model)
        case Rules():
            found = _of_rules(model)
        case System():
            found = _of_system(model)
        case _:
            raise InvalidInput(
                "only a queue, a network, a system and rules have inputs by name. For a "
                f"{model.kind} model, use `sweep`."
            )
    return list(found)


def _plain(path: str, label: str, value: Any) -> Iterator[Input]:
    if isinstance(value, WrittenDistribution):
        yield Input(path, label, "time", value)
    elif value:
        yield Input(path, label, "rate", value)


def _routing(path: str, label: str, shares: Mapping[str, float]) -> Iterator[Input]:
    if any(0 < share < 1 - 1e-9 for share in shares.values()):
        yield Input(path, label, "routing", {name: p for name, p in shares.items() if p})


def _of_queue(model: Queue) -> Iterator[Input]:
    for field, label in _QUEUE.items():
        scv_path = field.replace("_rate", "_scv")
        for each in _plain(field, label, getattr(model, field)):
            scv = getattr(model, scv_path, 1.0) if each.kind == "rate" else 1.0
            yield each if scv == 1 else each._replace(scv=scv, scv_path=scv_path)


def routing_by_name(model: Network) -> dict[str, dict[str, float]]:
    """The share that goes from each station to each, however the routing was written."""
    names = [station.name for station in model.stations]
    rows = zip(names, model.routing_matrix.tolist(), strict=True)
    return {name: dict(zip(names, row, strict=True)) for name, row in rows}


def _of_network(model: Network) -> Iterator[Input]:
    routing = routing_by_name(model)
    for station in model.stations:
        for field in ("arrival_rate", "service_rate"):
            label = f"{_QUEUE[field]} at {station.name}"
            yield from _plain(f"stations.{station.name}.{field}", label, getattr(station, field))
        shares = routing[station.name]
        yield from _routing(f"routing.{station.name}", f"the routes from {station.name}", shares)


def _of_rules(model: Rules) -> Iterator[Input]:
    names = [event.name for event in model.events]
    for k, event in enumerate(model.events):
        name = event.name if event.name and names.count(event.name) == 1 else k
        yield from _plain(f"events.{name}.rate", f"the rate of {name}", event.rate)


def _of_system(model: System) -> Iterator[Input]:
    parameters = model.parameter_values
    for name, group in model.classes.items():
        path, whose = f"classes.{name}", f" of {name}" * (len(model.classes) > 1)
        for field in ("arrival_rate", "interarrival"):
            yield from _plain(f"{path}.{field}", f"the arrivals{whose}", getattr(group, field))
        for key, value in group.attributes.items():
            if isinstance(value, WrittenDistribution) and not _is_category(value):
                yield from _plain(f"{path}.attributes.{key}", f"the values of {key}{whose}", value)
        names = [step.name or (len(step.use) == 1 and step.use[0]) for step in group.steps]
        for k, (own, step) in enumerate(zip(names, group.steps, strict=True)):
            is_named = own and names.count(own) == 1 and "." not in own and not own.isdigit()
            at, place = f"{path}.steps.{own if is_named else k}", own or f"step {k + 1}"
            for field, words in _STEP.items():
                label = f"{words}{whose} at {place}"
                yield from _plain(f"{at}.{field}", label, getattr(step, field))
            for field in ("next", "otherwise"):
                route = getattr(step, field)
                if isinstance(route, Mapping) and all(map(_is_quantity, route.values())):
                    shares = {key: number_of(each, parameters) for key, each in route.items()}
                    yield from _routing(f"{at}.{field}", f"the routes{whose} from {place}", shares)
    for name, pool in model.resources.items():
        for field in ("up", "down") if pool.breakdowns else ():
            path, label = f"resources.{name}.breakdowns.{field}", f"the {field} times of {name}"
            yield from _plain(path, label, getattr(pool.breakdowns, field))


def _is_category(value: WrittenDistribution) -> bool:
    """Whether a condition may compare it for equality, so that scaling it has no meaning."""
    if value.calls:
        return all(family == "constant" for family, _ in value.calls)
    return 0 < len(value.distribution({}).atoms) <= _MOST_CATEGORIES


def _is_quantity(value: Any) -> bool:
    return is_number(value) or isinstance(value, Expression)


def scaled(value: Any, factor: float) -> Any:
    """A rate or a time, multiplied as a whole."""
    match value:
        case WrittenDistribution():
            return value.scaled(factor)
        case Schedule() | Regimes():
            return value.given() | {"values": [scaled(each, factor) for each in value.values]}
        case Expression() if value.op != "number":
            return Expression("*", (value, constant(factor)), text=f"({value.text}) * {factor!r}")
        case Expression():
            return value.value * factor
    return value * factor


def with_share(shares: Mapping[str, float], target: str, factor: float) -> dict[str, float]:
    """One share's odds multiplied, and the others, with those who leave, changed in proportion."""
    total = 1 + shares[target] * (factor - 1)
    return {name: p * (factor if name == target else 1) / total for name, p in shares.items()}
