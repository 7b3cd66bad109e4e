"""The facts of models that have states, and no customers."""

from collections.abc import Iterator

import numpy as np

from planner.expressions import evaluate
from planner.models.birth_death import BirthDeath
from planner.models.distributions.clock import SLICE
from planner.models.explicit import ExplicitChain
from planner.models.facts.base import Facts, SlowEvent
from planner.models.heavy_traffic import BusyQueue
from planner.models.rbm import RBM
from planner.models.rules import Rules
from planner.support.arrays import Floats

_OFTEN = 0.02
"""An event is slow, and not merely rare, if it is enabled for this share of the time."""


class RulesFacts(Facts[Rules]):
    def may_grow(self) -> list[str]:
        return [name for name, span in self.model.ranges.items() if span.high is None]

    def slow_events(self, states: Floats) -> Iterator[SlowEvent]:
        columns = dict(zip(self.model.ranges, states.T, strict=True))
        if clock := self.model.clock:
            times = clock.period * np.linspace(0, 1, len(states), endpoint=False)
            columns[SLICE] = np.searchsorted(clock.starts, times, "right") - 1
        for move in (move for move in self.model.moves if move.update):
            rates = evaluate(move.rate, columns)
            if np.mean(rates > 0) >= _OFTEN:
                yield SlowEvent(f"event '{move.name}'", float(rates.mean()))


class BirthDeathFacts(Facts[BirthDeath]):
    def may_grow(self) -> list[str]:
        return ["n"] if self.model.top is None else []


class ChainFacts(Facts[ExplicitChain]):
    def variable_names(self) -> tuple[str, ...]:
        return ("the state",)

    def may_grow(self) -> list[str]:
        return []

    def slow_events(self, states: Floats) -> Iterator[SlowEvent]:
        graph = self.model.graph
        shares = np.bincount(states[:, 0].astype(int), minlength=graph.size) / len(states)
        flows = np.where(shares >= _OFTEN, shares, 0)[graph.source] * graph.weight
        flows = np.where((flows > 0) & (graph.source != graph.target), flows, np.inf)
        for k in np.argsort(flows)[:1]:
            ends = graph.label(graph.source[k]), graph.label(graph.target[k])
            yield SlowEvent(f"the move from {ends[0]!r} to {ends[1]!r}", float(flows[k]))


class DriftFacts(Facts[RBM | BusyQueue]):
    def may_grow(self) -> list[str]:
        self.model.require_stable()
        return []
