"""Measures of customers' times where some leave unserved: who counts, and who is served in time."""

import re
from typing import Any

from planner.expressions import Expression, evaluate, parse
from planner.models.base import CUSTOMER_NAMES, Model
from planner.study.customers import TIMES
from planner.study.measures import PerCustomer
from planner.study.rewards import CustomerSum

_DELAYED = parse("waiting_time > 0")
"""The delay probability, which is settled on arrival, and is exact where no service level is."""
_VERY_LONG = 1e100


def who_counts(model: Model, total: CustomerSum) -> list[str]:
    """A sentence for each way of leaving of which the measure itself does not speak."""
    names, among = total.value.names, total.who.among
    leaving = model.ways_out(total.who.places, total.who.groups)
    if names.isdisjoint(TIMES) or not any(leaving):
        return []
    if among == "served":
        return ["Only customers who are served count."]
    early = ["give up waiting"] * (leaving.abandoned and "abandoned" not in names)
    early += ["balk at a later step"] * (leaving.balked_later and "lost" not in names)
    sentences = []
    if early:
        who = " or ".join(early)
        sentences.append(f"Customers who {who} count too, with their time until then.")
    if leaving.lost and among == "admitted":
        sentences.append("Customers who are turned away (lost) do not count.")
    return sentences


def served_in_time(model: Model, form: PerCustomer, total: CustomerSum) -> dict[str, Any] | None:
    """The measure, as a user would write it, of the share of all arrivals who are served within
    the limit that `total` sets. None if it sets none, or if its own share says as much.
    """
    value, leaving = total.value, model.ways_out(total.who.places, total.who.groups)
    if (
        not (value.is_condition and any(leaving) and value.names <= {*CUSTOMER_NAMES})
        or value == _DELAYED
    ):
        return None
    in_time = _value_at(value, 0)
    if {in_time, _value_at(value, _VERY_LONG)} != {0, 1}:
        return None
    happens = {"abandoned": leaving.abandoned, "lost": leaving.lost or leaving.balked_later}
    passing = [
        name for name in happens if happens[name] and _value_at(value, 0, **{name: 1}) == in_time
    ]
    left_out = {"arrived": False, "admitted": leaving.lost, "served": True}[total.who.among]
    if not (passing or left_out):
        return None
    # The long form names the place and the class in fields of their own.
    plain = {name: each["per_customer"] for name, each in model.customer_measures().items()}
    text = re.sub(r"\w+_time\b", lambda name: plain.get(name[0], name[0]), value.text)
    if not in_time:
        text = f"not ({text})"
    elif value.op == "or":
        text = f"({text})"
    written = {
        "per_customer": " and not ".join([text, *passing]),
        "class": form.classes and list(form.classes),
        "at": form.at,
        "where": form.where and form.where.text,
        "among": "arrived" if happens["lost"] else None,
    }
    return {field: each for field, each in written.items() if each}


def _value_at(value: Expression, time: float, **flags: int) -> float:
    served = dict.fromkeys(TIMES, time) | {"abandoned": 0, "lost": 0}
    return float(evaluate(value, served | flags))
