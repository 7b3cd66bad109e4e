"""Measures per customer, read against a model: whose values count, and what they are."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from planner.errors import AtAnAtom, InvalidInput, within
from planner.expressions import Expression, constant, parse
from planner.models.base import CUSTOMER_NAMES, WHOLE, Model
from planner.models.facts import facts_of
from planner.study.measures import PerCustomer
from planner.study.rewards import CustomerQuantile, CustomerSum, Reward, Selection, StateReward
from planner.support.suggestions import suggestion
from planner.support.wording import listing, number, percent, shown

TIMES = ("waiting_time", "sojourn_time")


def customer_sum(model: Model, form: PerCustomer) -> CustomerSum:
    """Refuses a class, a place or a name that the model does not have."""
    if (classes := model.class_names()) is None:
        raise InvalidInput(
            f"a {model.kind} model has no customers to average over. Only a queue, a network and "
            "a system have them."
        )
    field = "per_time" if form.per_customer is None else "per_customer"
    value: Expression = getattr(form, field)
    groups = None
    if form.classes is not None:
        if not form.classes:
            raise InvalidInput("name at least one class, or leave this out for all.", "class")
        for name in (name for name in form.classes if name not in classes):
            advice = suggestion(name, classes) if classes else f"A {model.kind} has no classes."
            raise InvalidInput(f"no class is called {name!r}. {advice}", "class")
        groups = frozenset(map(classes.index, form.classes))
    places = frozenset([WHOLE])
    if form.at is not None:
        if form.at not in (known := model.places()):
            advice = suggestion(form.at, known) if known else "A queue has only one place."
            raise InvalidInput(f"no step or resource is called {form.at!r}. {advice}", "at")
        places = frozenset(known[form.at])
    if not model.is_visited(places, groups):
        whose = f"of class {listing(map(repr, form.classes))} " if form.classes else ""
        raise InvalidInput(f"no customer {whose}ever comes{f' to {form.at!r}' * bool(form.at)}.")
    own = (*CUSTOMER_NAMES, *model.own_names(groups))
    with within(field):
        value = _of_one_customer(model, value, own)
    with within("where"):
        where = form.where and _of_one_customer(model, form.where, own)
    among = form.among or ("arrived" if value.names == {"lost"} else "admitted")
    everyone = groups is None or len(groups) == len(classes)
    return CustomerSum(value, Selection(places, None if everyone else groups, among, where))


def _of_some_class(model: Model) -> set[str]:
    """What the customers of one class or another have."""
    classes = (frozenset([k]) for k in range(len(model.class_names() or ())))
    return {*model.own_names(None)}.union(*map(model.own_names, classes))


def _of_one_customer(model: Model, value: Expression, own: Sequence[str]) -> Expression:
    """With any parameters filled in."""
    numbers = {name: each for name, each in model.definitions().items() if not each.names}
    for name in sorted(value.names - {*own, *numbers}):
        advice = suggestion(name, own)
        if name in _of_some_class(model):
            advice = "Only some classes have it, so say which `class` is meant."
        raise InvalidInput(
            f"{name!r} is not something that one customer has, so it cannot stand in "
            f"{shown(value.text)}. {advice}"
        )
    return value.substitute({k: v for k, v in numbers.items() if k not in CUSTOMER_NAMES})


def doubts(model: Model, form: PerCustomer, total: CustomerSum) -> Iterator[str]:
    """Where the customers who count may not be those whom the user has in mind."""
    names, text = total.value.names, total.value.text
    if "lost" in names and form.among is None and total.who.among == "admitted":
        yield (
            f"{text!r} is averaged over admitted customers, which leaves out those who are lost on "
            'arrival. To count them too, add among = "arrived".'
        )
    timed = names.intersection(TIMES)
    if total.who.among == "arrived" and timed and "lost" not in names and model.can_lose:
        yield (
            f"In {text!r}, a customer who is lost on arrival counts with a wait and a stay of 0. "
            'If that should be a failure, add "and not lost" to the condition.'
        )


def doubts_of_outcomes(model: Model, rewards: Sequence[Reward]) -> Iterator[str]:
    """Where a measure tells the served from the unserved, and an `otherwise` hides the latter."""

    def reads_outcome(reward: Reward) -> bool:
        if isinstance(reward, StateReward):
            return bool(reward.events.keys() & {"exit", "blocked", "abandonment"})
        if not isinstance(reward, CustomerSum) or WHOLE not in reward.who.places:
            return False
        return reward.who.among == "served" or bool(reward.value.names & {"lost", "abandoned"})

    if any(map(reads_outcome, rewards)) and (step := facts_of(model).sends_out()):
        yield (
            f"Customers who leave by the `otherwise` of {step} count as served, and as neither "
            "lost nor abandoned. To tell them apart, measure `at` that step, or set an attribute "
            "on their way out and use `where`."
        )


def as_per_customer(model: Model, expression: Expression) -> PerCustomer | None:
    """The long form of an expression that is about single customers, if it is one.

    It may name a place through its measures, as "bed_waiting_time <= 15" does.
    """
    if model.class_names() is None:
        return None
    forms: Mapping[str, Any] = model.customer_measures()
    names = expression.names - {*model.state_names()}
    timed = {name: forms[name] for name in names & forms.keys() if name.endswith("_time")}
    own = _of_some_class(model).difference(model.definitions()).union(CUSTOMER_NAMES)
    if not (timed or names & own):
        return None
    places = {(form.get("at"), form.get("class")) for form in timed.values()} or {(None, None)}
    if len(places) > 1:
        raise InvalidInput(
            f"{shown(expression.text)} reads a customer's times of several classes or places, but "
            "one measure follows one. For a function of their means, write "
            f'{{"function": "{expression.text}"}}.'
        )
    value = expression.substitute({name: parse(f["per_customer"]) for name, f in timed.items()})
    of_all = {*model.state_names()}.difference(model.definitions()).union(model.named_measures())
    for name in sorted(value.names & of_all - {*CUSTOMER_NAMES}):
        raise InvalidInput(
            f"{name!r} is not something that one customer has, so it cannot stand in "
            f"{shown(expression.text)}. For a function of the means, write "
            f'{{"function": "{expression.text}"}}.'
        )
    place, group = places.pop()
    form = {"per_customer": replace(value, text=expression.text), "at": place, "class": group}
    return PerCustomer.parse(form)


def at_an_atom(total: CustomerQuantile, value: float, share: float) -> AtAnAtom:
    """The refusal of a percentile that falls on a value which many customers share."""
    text, level = total.value.text, number(round(value, 12))
    return AtAnAtom(
        f"{percent(share)} of the customers have a {text} of exactly {level}, and the percentile "
        "is "
        "that value in any long run, so there is no run length to plan. Ask for another "
        f'percentile, or for a share, as in "{text} <= {level}".',
        "measure",
    )


def where_and_whose(form: PerCustomer) -> list[str]:
    """The words for any place and classes that a measure singles out."""
    place = [f"at {form.at}"] * bool(form.at)
    whose = [f"of {listing(form.classes or (), 5)}"] * bool(form.classes)
    return place + whose + ([f"where {form.where.text}"] if form.where else [])


def described(form: PerCustomer) -> str:
    """What to call a measure per customer."""
    value = form.per_customer or form.per_time
    assert value is not None
    words = [
        value.text
        if form.per_customer
        else f"{'customers' if value == constant(1) else value.text} per unit time"
    ]
    words += where_and_whose(form)
    whom = {"served": "those served", "arrived": "all arrivals"}.get(form.among or "")
    return " ".join(words + [f"among {whom}"] * bool(whom))
