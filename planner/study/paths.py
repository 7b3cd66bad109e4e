"""Read or change one field of a model, however deep it lies."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from planner.errors import InvalidInput
from planner.expressions import Expression
from planner.inputs.document import Document
from planner.inputs.fields import is_number, number_of
from planner.models.distributions.schedule import Schedule, mean_of
from planner.models.distributions.written import WrittenDistribution
from planner.support.suggestions import suggestion

_PARTS = {"rules": ("variables", "events"), "system": ("resources", "classes")}
"""The fields of the kinds that have parameters."""
_STEP_FIELDS = {"use", "time"}
_BY_PATH = "Give a path, such as resources.bed.servers, or add it to `parameters`."


def with_field(model: Mapping[str, Any] | Document, key: str, value: Any) -> dict[str, Any]:
    """A model's document with `key` set.

    `key` is a field, a parameter, or a path such as `stations.paint.servers`, in which an item of a
    list goes by its name or its position. A step without a name goes by its resource's.
    """
    fields = model.given() | {"kind": vars(model)["kind"]} if isinstance(model, Document) else model
    parameters, parts = fields.get("parameters"), _PARTS.get(str(fields.get("kind")))
    path = key.split(".")
    if parts and path[0] not in ("parameters", *parts):
        known = parameters if isinstance(parameters, Mapping) else {}
        if key not in known:
            advice = suggestion(key, known) if known or fields.get("kind") == "rules" else _BY_PATH
            raise InvalidInput(f"there is no parameter {key!r}. {advice}", "model")
        path = ["parameters", key]
    named = fields.get(path[0]) if fields.get("kind") == "system" else None
    # A misspelt name would otherwise add a part that nothing uses.
    within_one = len(path) > 2 or (len(path) == 2 and path[0] == "parameters")
    if isinstance(named, Mapping) and named and within_one and path[1] not in named:
        advice = suggestion(path[1], named)
        raise InvalidInput(f"there is no {path[1]!r} among the {path[0]}. {advice}", "model")
    return dict(_changed(fields, path, value))


def number_at(model: Document, key: str) -> float | None:
    """The number at a field, a parameter or a path; for a schedule, its average. Else None."""
    parameters = getattr(model, "parameters", None) or {}
    node: Any = model
    for step in ["parameters", key] if key in parameters else key.split("."):
        if isinstance(node, list | tuple):
            items = (
                (str(label), item) for k, item in enumerate(node) for label in (k, _name(item))
            )
            node = dict(items)
        node = (dict(node) if isinstance(node, Document | Mapping) else {}).get(step)
    known: dict[str, float] = {}
    with suppress(InvalidInput):
        for name, value in parameters.items():
            known[name] = number_of(value, known)
        if isinstance(node, Schedule):
            return mean_of(node.timetable(known))
        if is_number(node) or isinstance(node, Expression):
            return number_of(node, known)
    return None


def _changed(node: Any, path: Sequence[str], value: Any) -> Any:
    if not path:
        return value
    step, node = path[0], node.given() if isinstance(node, Document) else node
    if isinstance(node, WrittenDistribution):
        node = node.as_written
    if isinstance(node, str):
        raise InvalidInput(
            f"{node!r} has no part {step!r} to set. Set it whole, or write a parameter in it.",
            "model",
        )
    if isinstance(node, Mapping):
        return {**node, step: _changed(node.get(step, {}), path[1:], value)}
    items = list(node) if isinstance(node, list | tuple) or hasattr(node, "flat") else []
    names = list(map(_name, items))
    if names.count(step) > 1 and _STEP_FIELDS & _fields(items[names.index(step)]).keys():
        raise InvalidInput(f"several steps are called {step!r}. Give a position, from 0.", "model")
    keys = {str(k): k for k in range(len(items))} | {str(n): k for k, n in enumerate(names) if n}
    if step not in keys:
        raise InvalidInput(f"there is no item {step!r}. {suggestion(step, keys)}", "model")
    items[keys[step]] = _changed(items[keys[step]], path[1:], value)
    return items


def _fields(item: Any) -> Mapping[str, Any]:
    return item.given() if isinstance(item, Document) else item if isinstance(item, Mapping) else {}


def _name(item: Any) -> Any:
    fields = _fields(item)
    use = fields.get("use")
    return fields.get("name") or (
        use[0] if isinstance(use, list | tuple) and len(use) == 1 else use
    )
