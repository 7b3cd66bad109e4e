"""The kinds of quantity that solvers and simulators find. A measure is a formula in them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import assert_never

import numpy as np

from planner.errors import OutOfReach
from planner.expressions import Expression, constant
from planner.models.base import CUSTOMER_NAMES, LAST_EXIT, WHOLE
from planner.study.measures import Among
from planner.study.state_functions import StateFunction
from planner.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class StateReward:
    """The time average of a rate in each state, plus an amount for each event."""

    rate: StateFunction
    events: Mapping[str, Expression] = field(default_factory=dict)

    def __eq__(self, other: object) -> bool:
        """Whether the two are known to add up the same thing."""
        if not isinstance(other, StateReward) or self.events != other.events:
            return False
        is_written = isinstance(self.rate, Expression) and isinstance(other.rate, Expression)
        return bool(self.rate == other.rate) if is_written else self.rate is other.rate

    @property
    def has_rate(self) -> bool:
        """Whether it may earn between events."""
        return not (isinstance(self.rate, Expression) and self.rate == constant(0))


@dataclass(frozen=True)
class StateQuantile:
    """The level below which a diffusion spends this share of its time."""

    probability: float


@dataclass(frozen=True)
class CountQuantile:
    """The least level that a count does not exceed for this share of the time."""

    count: Expression
    probability: float


@dataclass(frozen=True)
class Selection:
    """Visits to these places, by customers of these classes (None for all), with such an end.

    `where` is a condition on the customer.
    """

    places: frozenset[int] = frozenset([WHOLE])
    groups: frozenset[int] | None = None
    among: Among = "admitted"
    where: Expression | None = None


@dataclass(frozen=True)
class CustomerReward:
    """A `value` that each of the selected visits has."""

    value: Expression
    who: Selection

    @property
    def count(self) -> "CustomerSum":
        """The number of those visits."""
        return CustomerSum(constant(1), self.who)


@dataclass(frozen=True)
class CustomerSum(CustomerReward):
    """The total of the values, per unit time."""


@dataclass(frozen=True)
class CustomerQuantile(CustomerReward):
    """The level below which this share of the values lie."""

    probability: float


Reward = StateReward | StateQuantile | CountQuantile | CustomerSum | CustomerQuantile
AnyQuantile = StateQuantile | CountQuantile | CustomerQuantile


def of_customers(rewards: Iterable[Reward]) -> list[CustomerReward]:
    """Those that read single customers."""
    return [reward for reward in rewards if isinstance(reward, CustomerReward)]


def reads_own(rewards: Iterable[Reward]) -> bool:
    """Whether any has a `where`, or reads an arrival time or an attribute."""
    known = {*CUSTOMER_NAMES, LAST_EXIT}
    return any(each.who.where or each.value.names - known for each in of_customers(rewards))


def of_states(rewards: Iterable[Reward]) -> list[StateReward]:
    """Those that read the state and the events."""
    return [reward for reward in rewards if isinstance(reward, StateReward)]


def only_of_states(rewards: Sequence[Reward]) -> list[StateReward]:
    """For a method that follows the state, and no single customer. Refuses any other reward."""
    if len(found := of_states(rewards)) < len(rewards):
        raise OutOfReach(
            "this measure needs each customer's own time, and only counts are followed here.",
            "measure",
        )
    return found


def is_plain_average(reward: Reward) -> bool:
    """Whether it averages a function of the state, which then has a stationary variance."""
    return isinstance(reward, StateReward) and not reward.events


def is_plain(rewards: Sequence[Reward], name: str) -> bool:
    """Whether the only thing measured is the state variable `name` itself."""
    return list(rewards) == [StateReward(Expression("name", name=name))]


def lattice_span_of(rewards: Sequence[Reward], weights: Floats) -> float:
    """If a combination of rewards only counts events, each for one amount, that amount; else 0."""
    if len(used := np.flatnonzero(weights)) != 1:
        return 0.0
    weight = float(weights[used[0]])
    match reward := rewards[used[0]]:
        case StateReward(rate, events):
            amounts = set(events.values())
            is_steady = isinstance(rate, Expression) and not rate.names
            return abs(weight * amounts.pop().value) if is_steady and len(amounts) == 1 else 0.0
        case CustomerSum(value):
            return abs(weight * value.value)
        case StateQuantile() | CountQuantile() | CustomerQuantile():
            return 0.0
        case _:
            assert_never(reward)
