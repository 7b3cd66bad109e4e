"""A queue's reward as a few weights, for the methods that follow customers rather than a count."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy

from planner.expressions import Expression, constant
from planner.expressions.symbolic import NoClosedForm
from planner.formulas.context import DerivationContext
from planner.formulas.rational_functions import RationalFunction
from planner.study.rewards import Reward, StateReward, of_states


class Weights(NamedTuple):
    """The first three are earned per unit time, and the others per event."""

    always: RationalFunction
    first: RationalFunction
    """While there is at least one customer."""
    further: RationalFunction
    """For each customer beyond the first."""
    arrival: RationalFunction
    finds_empty: RationalFunction
    """For an arrival that finds nobody there, on top of `arrival`."""
    departure: RationalFunction


class WeightReader:
    """Reads rewards in a queue that loses nobody. `cause` says why another reward is refused."""

    def __init__(self, context: DerivationContext, cause: str) -> None:
        self.context, self.cause = context, cause
        self._beyond_first = sympy.Dummy(nonnegative=True, integer=True)
        context.algebra.lift(self._beyond_first)

    def of_counts(self, rewards: Sequence[Reward]) -> list[StateReward]:
        """The same rewards, or a refusal if any needs more than the count and the events."""
        if len(found := of_states(rewards)) < len(rewards):
            raise NoClosedForm(self.cause)
        return found

    def weights(self, reward: StateReward) -> Weights:
        """The rate must be linear in n from 1, and each event's amount constant from 1."""
        empty, busy, further = self._linear(reward.rate)
        (to_empty, arrival, arrival_slope), (_, departure, departure_slope) = (
            self._linear(reward.events.get(event, constant(0)), at_zero=event == "arrival")
            for event in ("arrival", "service")
        )
        if arrival_slope or departure_slope:
            raise NoClosedForm(self.cause)
        return Weights(empty, busy - empty, further, arrival, to_empty - arrival, departure)

    def _linear(
        self, function: Any, *, at_zero: bool = True
    ) -> tuple[RationalFunction, RationalFunction, RationalFunction]:
        """The values at 0 and 1, and the slope from there on."""
        if not isinstance(function, Expression):
            raise NoClosedForm("with infinitely many states the measure must be an expression")
        context, zero = self.context, self.context.algebra.zero
        value = context.read(function, state={"n": self._beyond_first + 1})
        terms = value.coefficients(self._beyond_first)
        if terms is None or len(terms) > 2:
            raise NoClosedForm(self.cause)
        empty = context.read(function, state={"n": sympy.Integer(0)}) if at_zero else zero
        return empty, terms[0], [*terms, zero][1]
