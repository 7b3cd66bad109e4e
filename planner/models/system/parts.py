"""The parts of a system, as a user writes them. Any number may be an expression in parameters."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool

from planner.errors import InvalidInput, within
from planner.expressions import Expression
from planner.inputs.document import Document
from planner.inputs.fields import (
    FORMULA_SCHEMA,
    Formula,
    Quantity,
    checked_by,
    is_number,
    is_whole,
    to_expression,
    to_quantity,
)
from planner.inputs.labelled import as_mapping, is_series
from planner.models.distributions.schedule import Schedule
from planner.models.distributions.written import (
    GroupSize,
    Random,
    WrittenDistribution,
    is_written_distribution,
    to_written,
)
from planner.models.system.arrivals import MAX_ATTRIBUTES, ArrivalRate, Listed
from planner.support.wording import shown

MAX_NAME, MAX_STEPS, MAX_NAMES = 60, 500, 200
Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME)]
Discipline = Literal["fifo", "lifo", "random", "sharing"]
Joining = Literal["shortest", "random", "cycle"]
_CHOICES = ("shortest", "cycle", "fork", "first")
_DEEPEST = 30


def _servers(value: Any) -> float | Expression | Schedule | Literal["inf"]:
    unlimited = isinstance(value, str | float) and value in ("inf", math.inf)
    if isinstance(value, Mapping | Schedule):
        return Schedule.parse(value)
    return "inf" if unlimited else to_quantity(value)


def _names(value: Any) -> tuple[str, ...]:
    names = (value,) if isinstance(value, str) else value
    if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
        raise InvalidInput(f"got {shown(value)}, but it should be a name or a list of names.")
    if len(names) > MAX_NAMES:
        raise InvalidInput(f"got {len(names):,} names, and the limit is {MAX_NAMES}.")
    return tuple(names)


def _some(value: Any) -> bool | tuple[str, ...]:
    return value if isinstance(value, bool) else _names(value)


def _released(value: Any) -> bool | tuple[str, ...] | dict[str, int]:
    if not isinstance(value, Mapping):
        return _some(value)
    if not all(is_whole(count) and 0 < count <= MAX_NAMES for count in value.values()):
        raise InvalidInput(
            f'got {shown(value)}, but give numbers of servers, as in {{"nurse": 1}}.'
        )
    return {name: int(value[name]) for name in _names(list(value))}


def _value(value: Any) -> WrittenDistribution | Expression:
    """Of an attribute. A bare number can only mean a constant."""
    is_plain = isinstance(value, str) and not is_written_distribution(value)
    if is_plain or is_number(value) or isinstance(value, Expression):
        return to_expression(value)
    return to_written(value)


def _conditional(value: Mapping[str, Any], depth: int) -> dict[str, Any]:
    if not {"if", "then"} <= value.keys() <= {"if", "then", "else"} or depth > _DEEPEST:
        raise InvalidInput(
            f'got {shown(value)}, but write {{"if": condition, "then": next, "else": next}}, '
            f"nested at most {_DEEPEST} deep."
        )
    found: dict[str, Any] = {}
    for key, part in value.items():
        with within(key):
            found[key] = to_expression(part) if key == "if" else _next(part, depth=depth + 1)
    return found


def _next(value: Any, *, depth: int = 0) -> str | dict[str, Any]:
    if isinstance(value, str):
        return value
    if is_series(value):
        value = as_mapping(value)
    if not (isinstance(value, Mapping) and 0 < len(value) <= MAX_STEPS):
        raise InvalidInput(
            f'got {shown(value)}, but it should be a step\'s name, "exit", {{step: probability}}, '
            '{"shortest": [steps]}, {"cycle": [steps]}, {"first": [steps]}, '
            '{"fork": [steps], "join": step} or {"if": condition, "then": next, "else": next}.'
        )
    if "if" in value and value.keys() & {"then", "else"}:
        return _conditional(value, depth)
    rule = next((key for key in _CHOICES if isinstance(value.get(key), list | tuple)), None)
    if rule is None:
        chances = {}
        for name, chance in value.items():
            with within(str(name)):
                chances[str(name)] = to_quantity(chance)
        return chances
    keys = {"fork", "join"} if rule == "fork" else {rule}
    keys |= (
        {"count"} if rule == "shortest" and value.get("count") in ("waiting", "present") else set()
    )
    if value.keys() != keys or not value[rule] or not isinstance(value.get("join", ""), str):
        form = '"fork": [steps], "join": step' if rule == "fork" else f'"{rule}": [steps]'
        more = ', perhaps with "count": "waiting"' * (rule == "shortest")
        raise InvalidInput(f"got {shown(value)}, but write {{{form}}}{more}.")
    return {**value, rule: _names(value[rule])}


_OBJECT, _NAMES = {"type": "object"}, {"type": "array", "items": {"type": "string"}}
Staffing = Annotated[
    float | Expression | Schedule | Literal["inf"], *checked_by(_servers, FORMULA_SCHEMA, _OBJECT)
]
Names = Annotated[tuple[str, ...], *checked_by(_names, {"type": "string"}, _NAMES)]
Some = Annotated[
    bool | tuple[str, ...], *checked_by(_some, {"type": ["boolean", "string"]}, _NAMES)
]
Released = Annotated[
    bool | tuple[str, ...] | dict[str, int],
    *checked_by(_released, {"type": ["boolean", "string"]}, _NAMES, _OBJECT),
]
Value = Annotated[WrittenDistribution | Expression, *checked_by(_value, FORMULA_SCHEMA, _OBJECT)]
Next = Annotated[str | dict[str, Any], *checked_by(_next, {"type": "string"}, _OBJECT)]


class Breakdowns(Document):
    """Each server fails and is repaired on its own. The work that it was doing resumes."""

    up: Random = Field(
        description="The time from the end of a repair to the server's next failure."
    )
    down: Random = Field(description="The time that a repair takes.")
    busy_only: StrictBool = Field(
        False,
        description="Whether the time to the next failure counts only the time that the "
        "server works.",
    )
    repairer: Name | None = Field(
        None, description="The name of a resource that each repair needs, such as a mechanic."
    )
    priority: Quantity | None = Field(
        None, description="The priority of a repair at the repairer. A lower number goes first."
    )


class Resource(Document):
    """Identical servers that share one waiting line."""

    servers: Staffing = Field(
        1, description='The number of servers, "inf" for no limit, or a schedule of shifts.'
    )
    capacity: Quantity | None = Field(
        None,
        description="The most customers that the resource can hold, whether they are waiting, "
        "in service or unable to move on.",
    )
    discipline: Discipline = Field(
        "fifo",
        description='Who goes first among equal priorities: "fifo" for the first to come, "lifo" '
        'for the last, "random", or "sharing" to serve all at once.',
    )
    preemptive: StrictBool = Field(
        False,
        description="Whether a customer of higher priority interrupts a service. The "
        "interrupted work resumes later.",
    )
    breakdowns: Breakdowns | None = Field(
        None, description="How often the resource's servers fail, and how long repairs take."
    )
    copies: Quantity = Field(
        1,
        description="How many identical copies of the resource there are, each with its own line.",
    )
    join: Joining = Field(
        "shortest",
        description='Which copy a customer joins: the "shortest", one at "random", or "cycle" '
        "for each in turn.",
    )
    sample: Quantity | None = Field(
        None,
        description="How many copies, picked at random, a customer compares to find the "
        "shortest line. By default it compares all.",
    )
    batch_min: Quantity = Field(
        1,
        description="The fewest customers that a server takes at once. It waits until there are "
        "so many.",
    )
    batch_max: Quantity | None = Field(
        None,
        description="The most customers that a server takes at once. By default it equals the "
        "fewest.",
    )


class Step(Document):
    """One thing that a customer does."""

    name: Name | None = Field(
        None, description="The name of the step. By default it is the name of the step's resource."
    )
    use: Names = Field(
        (),
        description="The resource that the step needs, or a list of those that it needs together. "
        "Leave it out for a delay with no queue.",
    )
    time: Random | None = Field(
        None,
        description='How long the step takes, such as "lognormal(30, 15)" for a mean of 30 and a '
        "standard deviation of 15.",
    )
    time_per_size: Random | None = Field(
        None, description="A further time for the step, which is multiplied by the customer's size."
    )
    hold: Some = Field(
        False,
        description="Whether the customer keeps the step's resources until a later step "
        "releases them. A list keeps only those named.",
    )
    release: Released = Field(
        False,
        description="The held resources that the customer gives up when this step ends, or true "
        'for all. To give up only some servers, write their number, as in {"nurse": 1}.',
    )
    priority: Quantity | None = Field(
        None,
        description="The customer's priority at this step, if it differs from that of its class. "
        "A lower number goes first. It may be an expression in attributes.",
    )
    patience: Random | None = Field(
        None,
        description="How long a customer waits at this step before giving up and leaving the "
        "system.",
    )
    balk_at: Quantity | None = Field(
        None,
        description="A customer who would wait behind this many others leaves instead. With "
        "0, nobody waits.",
    )
    next: Next | None = Field(
        None,
        description='Where the customer goes next: a step\'s name, "exit", or {step: '
        "probability}. By default it is the next step in the list.",
    )
    otherwise: Next | None = Field(
        None,
        description="Where a customer goes who balks, finds no room or loses patience, in any form "
        "of `next`. It is then neither lost nor abandoned.",
    )
    set: dict[Name, Value] = Field(
        {},
        max_length=MAX_ATTRIBUTES,
        description="New values for attributes, which are given as the customer comes to the step.",
    )
    wait_until: Formula | None = Field(
        None,
        description='A condition, such as "bed < 20", for which customers wait in order before '
        "they take the step.",
    )


class CustomerClass(Document):
    """Customers who arrive in one way and follow one list of steps."""

    interarrival: Random | None = Field(
        None, description='The time between arrivals, such as "exponential(20)" for a mean of 20.'
    )
    arrival_rate: ArrivalRate | None = Field(
        None,
        description="Arrivals per unit time, if they come at random. It may be a schedule, "
        "or regimes. Give this or the time between arrivals.",
    )
    arrivals: Listed | None = Field(
        None,
        description="The times at which customers arrive, such as appointments: a list, or a table "
        'with a column "time" and one for each attribute.',
    )
    until: Quantity | None = Field(None, description="The time after which nobody more arrives.")
    population: Quantity | None = Field(
        None,
        description="A fixed number of customers who never leave, but repeat their steps. "
        "Give this in place of arrivals.",
    )
    batch: GroupSize | None = Field(
        None,
        description='How many customers arrive together, such as 4, or {"values": [1, 2, 6]} '
        "if it varies.",
    )
    size: Random | None = Field(
        None,
        description="The distribution of a customer's size, such as the items in an order. It "
        "is drawn once, and multiplies each step's time per size.",
    )
    attributes: dict[Name, Value] = Field(
        {},
        max_length=MAX_ATTRIBUTES,
        description="Named values that each customer draws on arrival. Each is a distribution, a "
        "number, or an expression in those before it.",
    )
    priority: Quantity | None = Field(
        None,
        description="The priority of these customers. A lower number goes first, and the default "
        "is 0.",
    )
    steps: tuple[Step, ...] = Field(
        min_length=1, max_length=MAX_STEPS, description="The steps that a customer takes, in order."
    )
