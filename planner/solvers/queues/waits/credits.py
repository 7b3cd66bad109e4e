"""A queue's rewards, as amounts credited to each customer on arrival.

That changes a total only by what has been credited and not yet earned, which stays bounded. So the
asymptotic variance is the same, and the bias differs by the steady-state mean of that amount.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple, Protocol, assert_never

import numpy as np

from planner.errors import OutOfReach
from planner.expressions import Expression, constant, evaluate, landmarks, parse
from planner.markov.chain import Chain, Payoff
from planner.markov.moments import Moments
from planner.models.queue import Queue
from planner.study.customers import at_an_atom
from planner.study.rewards import (
    CountQuantile,
    CustomerQuantile,
    CustomerReward,
    CustomerSum,
    Reward,
    StateQuantile,
    StateReward,
)
from planner.support.arrays import Floats

ZERO = constant(0)
_AREAS = {"number_in_system": (1, 1), "number_in_queue": (1, 0), "number_in_service": (0, 1)}


class Credit(NamedTuple):
    """One reward. `of_wait` (in waiting_time and abandoned) and `of_stay` (in sojourn_time) are
    earned on leaving, and `on_arrival` (in waiting_time) on arriving. The numbers are amounts per
    unit time: for each who waits, for each busy server, and whatever happens.
    """

    of_wait: Expression = ZERO
    of_stay: Expression = ZERO
    on_arrival: Expression = ZERO
    waiting: float = 0.0
    busy: float = 0.0
    rate: float = 0.0


class Percentile(NamedTuple):
    """A quantile, the density there and the rate of customers who count; or an atom's share."""

    value: float
    density: float
    rate: float
    atom: float = 0.0


class StandIn(NamedTuple):
    """A small chain that moves about as the queue does. `stay` is a customer's mean sojourn, and
    `clearing` the time for which those present at the start remain.
    """

    chain: Chain
    payoffs: list[Payoff]
    start: int
    stay: float
    clearing: float


class Route(Protocol):
    """A queue on one grid."""

    @property
    def is_exact(self) -> bool:
        """Whether the grid holds every value that can occur."""

    @property
    def is_cheap(self) -> bool:
        """Whether a finer grid would still cost little."""

    def percentile(self, total: CustomerQuantile) -> Percentile: ...

    def figures(self, credits: Sequence[Credit], first: int | None) -> Moments:
        """From `first` customers who have just arrived, or from the steady state."""

    def stand_in(self, credits: Sequence[Credit], first: int) -> StandIn: ...


def unsolved(what: str) -> OutOfReach:
    """The refusal of a measure that a route does not take."""
    return OutOfReach(f"no solver follows {what} in this queue.", "measure")


def credits_of(model: Queue, rewards: Sequence[Reward], route: Route) -> list[Credit]:
    """A percentile becomes its first-order stand-in, q + (p - 1{value <= q}) / (density rate)."""
    return [_credit(model, reward, route) for reward in rewards]


def _credit(model: Queue, reward: Reward, route: Route) -> Credit:
    match reward:
        case StateReward():
            return _of_counts(model, reward)
        case CustomerSum(value):
            return _of_customers(model, value, reward)
        case CustomerQuantile(value) if value.name in ("waiting_time", "sojourn_time"):
            level, density, rate, atom = route.percentile(reward)
            if atom:
                raise at_an_atom(reward, level, atom)
            below = f"({value.name} <= {float(level)!r})"
            text = f"({reward.probability!r} - {below}) / {float(density * rate)!r}"
            return _of_customers(model, parse(text), reward)._replace(rate=level)
        case CustomerQuantile() | CountQuantile() | StateQuantile():
            raise unsolved("a percentile of an expression")
        case _:
            assert_never(reward)


def _of_customers(model: Queue, value: Expression, total: CustomerReward) -> Credit:
    known = {"lost": ZERO} | ({} if model.abandons else {"abandoned": ZERO})
    if not (model.services.scv or model.abandons):
        known["sojourn_time"] = parse(f"waiting_time + {model.services.mean!r}")
    value = value.substitute(known)
    if total.who.among == "served" and model.abandons:
        value = Expression("if", (parse("abandoned"), ZERO, value), text=value.text)
    if "sojourn_time" not in value.names:
        return Credit(of_wait=value)
    if len(value.names) > 1:
        raise unsolved("a customer's stay together with its wait")
    return Credit(of_stay=value)


def _of_counts(model: Queue, reward: StateReward) -> Credit:
    names = model.definitions()
    areas = {names[name]: weights for name, weights in _AREAS.items()} | {ZERO: (0, 0)}
    areas[names["utilization"]] = (0, 1 / model.server_count)  # type: ignore[assignment]
    if not isinstance(reward.rate, Expression) or reward.rate not in areas:
        raise unsolved("this function of the count")
    arrival, service, abandonment = (
        reward.events.get(name, ZERO) for name in ("arrival", "service", "abandonment")
    )
    if arrival == parse(f"n >= {model.servers}"):
        arrival = parse("waiting_time > 0")
    elif arrival.names:
        raise unsolved("an amount that depends on the count")
    if service.names or abandonment.names:
        raise unsolved("an amount that depends on the count")
    leaving = (
        Expression("if", (parse("abandoned"), abandonment, service)) if model.abandons else service
    )
    waiting, busy = areas[reward.rate]
    return Credit(leaving, ZERO, arrival, waiting, busy)


def added(*terms: Expression) -> Expression:
    """The sum, with no term that is plainly 0."""
    kept = [term for term in terms if term != ZERO] or [ZERO]
    return reduce(lambda a, b: Expression("+", (a, b)), kept)


def multiple(factor: float, text: str) -> Expression:
    """A multiple of an expression."""
    return Expression("*", (constant(factor), parse(text))) if factor else ZERO


def at(expressions: Sequence[Expression], waits: Floats, abandoned: float = 0.0) -> Floats:
    """A row an expression, at these waits or stays."""
    values: dict[str, Floats | float]
    values = {"waiting_time": waits, "sojourn_time": waits, "abandoned": abandoned}
    found = np.array([evaluate(expression, values) for expression in expressions])
    if not np.isfinite(found.sum()):
        raise unsolved("a measure that is undefined for some times")
    return found


def switches(expressions: Sequence[Expression], top: float) -> Floats:
    """The times up to `top` at which an expression may jump or bend."""
    grid = np.union1d(np.linspace(0, top, 2049), top * 0.5 ** np.arange(40))
    time = parse("waiting_time")
    each = {
        expression.substitute({"sojourn_time": time, "abandoned": constant(flag)})
        for expression in expressions
        for flag in (0, 1)
        if expression.args and expression.names - {"abandoned"}
    }
    return landmarks(each, "waiting_time", grid, repeating=True) if each else np.empty(0)
