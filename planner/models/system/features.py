"""What a system has beyond plain servers, so that nothing reads it without saying that it can.

A feature is a field of the layout that differs from its default, as in "resource.capacity", or a
named value, as in "resource.discipline=lifo". They are found from the layout's own fields. So a new
one is unknown to every solver, check and simulator until it is listed there.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from planner.errors import InvalidInput
from planner.expressions import Expression
from planner.models.distributions.distribution import Distribution
from planner.models.distributions.schedule import Timetable
from planner.models.system.arrivals import ArrivalList, Modulation
from planner.models.system.layout import Arrivals, Layout

Features = Mapping[str, str]
"""Each feature, with words for the first place that has it."""

_IDENTITY = {"name", "key", "label", "loc", "group", "first", "targets"}
_NOT_TIMES = {"batch", "size"}
_AS_WRITTEN = {"holds": "hold", "releases": "release", "rule": "next", "uses": "use"}
_AS_WRITTEN |= {"settings": "set", "ranking": "priority", "partial_releases": "release"}
_AS_WRITTEN |= {"time_formula": "time", "patience_formula": "patience", "is_prelude": "next"}


def feature_set(*, other: str = "", **parts: str) -> frozenset[str]:
    """From the names of each part's fields, as in `resource="servers capacity"`."""
    named = (f"{part}.{name}" for part, names in parts.items() for name in names.split())
    return frozenset([*named, *other.split()])


BASIC = feature_set(
    resource="servers discipline=lifo discipline=random discipline=sharing preemptive",
    customers="arrivals size",
    step="uses time priority",
    route="chances",
)
"""Every reader of a layout takes these into account."""
ESTABLISHED = BASIC | feature_set(
    resource="servers=schedule capacity breakdowns copies join=random join=cycle sample batch_min "
    "batch_max",
    breakdowns="up down busy_only repairer priority",
    customers="arrivals=schedule population batch",
    step="uses=several time_per_size holds releases patience balk_at is_entrance",
    route="rule=shortest rule=cycle rule=fork join",
    other="nonexponential",
)
"""The simulator and the checks take these into account.

Add nothing to these sets. A new feature goes in the `SUPPORTS` of each reader that has learnt it.
"""
DYNAMIC = feature_set(
    customers="arrivals=regimes arrivals=list factor until attributes",
    step="otherwise settings wait_until is_prelude time_formula patience_formula ranking "
    "partial_releases",
    route="rule=first rule=if condition counts_waiting",
)
"""What makes times, routes or arrivals depend on the customer, the state or the day."""


def features_of(layout: Layout, groups: Collection[int] | None = None) -> Features:
    """Of these classes, or of all; and of the resources that they use or that break down."""
    groups = range(len(layout.classes)) if groups is None else groups
    steps = [step for step in layout.steps if step.group in groups]
    used = {index for step in steps for index in step.uses}
    parts: list[tuple[str, Any, str]] = [
        *(("customers", layout.classes[k], f"class {layout.classes[k].name!r}") for k in groups),
        *(("step", step, step.label) for step in steps),
        *(
            ("resource", pool, f"resource {pool.name!r}")
            for index, pool in enumerate(layout.resources)
            if index in used or pool.breakdowns
        ),
    ]
    found: dict[str, str] = {}
    for kind, part, place in parts:
        for feature, words in _of_part(kind, part):
            found.setdefault(feature, f"{words} at {place}")
    return found


def _of_part(kind: str, part: Any) -> Iterator[tuple[str, str]]:
    for field in fields(part):
        name, value = field.name, getattr(part, field.name)
        if name in _IDENTITY or value == field.default:
            continue
        feature, written = f"{kind}.{name}", f"`{_AS_WRITTEN.get(name, name)}`"
        if isinstance(value, str):
            yield f"{feature}={value}", f'{written} "{value}"'
        elif isinstance(value, Timetable):
            yield f"{feature}=schedule", "a schedule"
        elif isinstance(value, Modulation | ArrivalList):
            yield f"{feature}={value.feature}", f"the {value.feature} of arrivals"
        elif name != "route":
            yield feature, written
        if isinstance(value, Distribution):
            if not (value.is_exponential or name in _NOT_TIMES):
                yield "nonexponential", f"{value.text}, which is not exponential,"
        elif is_dataclass(value) and not isinstance(value, Arrivals | Expression):
            yield from _of_part(name, value)
        elif name == "uses" and len(value) > 1:
            yield f"{feature}=several", "the use of several servers at once"


def unsupported(features: Features, supports: Collection[str]) -> str:
    """The first that is not supported, in words. It is empty if all are."""
    return next((words for name, words in features.items() if name not in supports), "")


def require_supported(features: Features, supports: Collection[str], reader: str) -> None:
    """Refuse a system with a feature that `reader` would otherwise ignore."""
    if missing := unsupported(features, supports):
        message = f"{reader} does not take {missing} into account, so it cannot answer."
        raise InvalidInput(message, "model")
