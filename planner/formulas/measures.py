"""Measures whose values may be names."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, assert_never

from planner.errors import InvalidInput, within
from planner.expressions import Expression
from planner.formulas.context import DerivationContext
from planner.inputs.fields import is_sequence, to_expression
from planner.models.base import Model
from planner.models.explicit import ExplicitChain
from planner.study.estimands import Targets, resolve
from planner.study.measures import MAX_NESTING, to_measure
from planner.study.rewards import (
    CountQuantile,
    CustomerQuantile,
    CustomerSum,
    Reward,
    StateQuantile,
    StateReward,
)
from planner.support.suggestions import suggestion

_SYMBOL = "symbol"


@dataclass(frozen=True, eq=False)
class SymbolicValues:
    """A value for each listed state; `complete` if it was a list of them all."""

    values: Mapping[Any, Any]
    complete: bool

    def __call__(self, state: Any) -> Any:
        """Being callable lets a table pass as a measure, though it holds names."""
        return self.values.get(state, 0)


class _WithParameters(Model):
    """A model whose measures may use further names."""

    inner: Model
    parameters: tuple[str, ...]

    def state_names(self) -> tuple[str, ...]:
        return (*self.inner.state_names(), *self.parameters)

    def definitions(self) -> Mapping[str, Expression]:
        # A value per customer may hold no name but its times, so the symbols pass as leaves of
        # another kind, which `_with_names` turns back.
        symbols = {name: Expression(_SYMBOL, name=name) for name in self.parameters}
        return {**self.inner.definitions(), **symbols}

    def named_measures(self) -> Mapping[str, Any]:
        return self.inner.named_measures()

    def event_names(self) -> tuple[str, ...]:
        return self.inner.event_names()

    def class_names(self) -> tuple[str, ...] | None:
        return self.inner.class_names()

    def customer_measures(self) -> Mapping[str, Any]:
        return self.inner.customer_measures()


def read_measure(context: DerivationContext, model: Model, measure: Any) -> Targets:
    """Read a measure. A name that the model does not know is a new symbol."""
    if measure is None:
        return resolve(model, None)
    if isinstance(model, ExplicitChain) and (state := model.indicator(measure)) is not measure:
        return resolve(model, state)
    names: set[str] = set()
    with within("measure"):
        checked = to_measure(_with_tables(measure, names, 0))
    known = [*model.state_names(), *model.definitions(), *model.named_measures()]
    new = sorted(names - {*known, *context.names})
    if new and isinstance(checked, Expression) and names.isdisjoint(known):
        name = max(new, key=lambda name: bool(difflib.get_close_matches(name, known)))
        raise InvalidInput(f"unknown name '{name}'. {suggestion(name, known)}", "measure")
    for name in new:
        context.warn_if_misspelt(name, known)
    parameters = tuple(sorted(names.difference(known)))
    targets = resolve(_WithParameters(kind=model.kind, inner=model, parameters=parameters), checked)
    return replace(targets, rewards=tuple(map(_with_names, targets.rewards)))


def _with_names(reward: Reward) -> Reward:
    def named(node: Expression) -> Expression:
        op = "name" if node.op == _SYMBOL else node.op
        return replace(node, op=op, args=tuple(map(named, node.args)))

    match reward:
        case StateReward(rate, events):
            amounts = {event: named(amount) for event, amount in events.items()}
            return StateReward(named(rate) if isinstance(rate, Expression) else rate, amounts)
        case CustomerSum(value) | CustomerQuantile(value):
            return replace(reward, value=named(value))
        case StateQuantile() | CountQuantile():
            return reward
        case _:
            assert_never(reward)


def _with_tables(measure: Any, names: set[str], depth: int) -> Any:
    if isinstance(measure, str | Expression):
        names |= to_expression(measure).names
    if is_sequence(measure):
        return SymbolicValues(dict(enumerate(measure)), complete=True)
    if not isinstance(measure, Mapping) or depth > MAX_NESTING:
        return measure
    if list(measure) == ["values"] and isinstance(measure["values"], Mapping):
        return SymbolicValues(measure["values"], complete=False)
    return {key: _with_tables(part, names, depth + 1) for key, part in measure.items()}
