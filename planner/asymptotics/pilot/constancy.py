"""Rewards that the model's structure keeps from changing, for which a pilot need not wait."""

from typing import assert_never

from planner.expressions import Expression, evaluate
from planner.models.base import CUSTOMER_NAMES, Model
from planner.models.facts import facts_of
from planner.study.rewards import (
    CountQuantile,
    CustomerQuantile,
    CustomerSum,
    Reward,
    StateQuantile,
    StateReward,
)


def is_constant(model: Model, reward: Reward) -> bool:
    """Whether the reward earns the same at all times, whatever happens."""
    match reward:
        case StateReward(rate, events):
            earning = {name for name, each in events.items() if each.op != "number" or each.value}
            is_steady = isinstance(rate, Expression) and not rate.names
            return is_steady and earning <= facts_of(model).impossible_events()
        case CustomerSum(value, who) | CustomerQuantile(value, who):
            possible = facts_of(model).possible_values(who.places, who.groups)
            possible -= {"lost", "abandoned"} if who.among == "served" else set()
            zeros = dict.fromkeys({*CUSTOMER_NAMES} - possible, 0)
            return value.names <= zeros.keys() and not evaluate(value, zeros)
        case StateQuantile() | CountQuantile():
            return False
        case _:
            assert_never(reward)
