"""The way of one customer, as an absorbing Markov chain with a time at each node."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from planner.models.distributions.distribution import Distribution
from planner.models.distributions.families import Constant
from planner.models.system.layout import EXIT
from planner.models.system.paths import reachable
from planner.models.system.traffic import Traffic
from planner.solvers.infinite_servers.laws import Law, laws_of
from planner.solvers.infinite_servers.refusal import no_closed_form
from planner.support.arrays import Floats

_NO_TIME = Distribution((Constant(0.0),))
_ONE = Distribution((Constant(1.0),))


class Routes:
    """The nodes are the steps, then a source for each class, then an exit for each.

    `first` counts the customers at each step at time 0; it is None for a stationary start.
    """

    def __init__(self, traffic: Traffic, first: Mapping[int, int] | None) -> None:
        from scipy import sparse

        self.layout = layout = traffic.layout
        steps, classes = len(layout.steps), len(layout.classes)
        self.size, self.event_rate = steps + 2 * classes, traffic.event_rate
        self.sources = steps + np.arange(classes)
        self.exits = self.sources + classes
        self.classes = np.array([step.group for step in layout.steps] + 2 * [*range(classes)])
        self.times = [step.time or _NO_TIME for step in layout.steps] + [_NO_TIME] * 2 * classes
        self.means = np.array([time.mean for time in self.times], dtype=float)
        self.batches = [group.batch or _ONE for group in layout.classes]
        self.outside, self.present = np.zeros((2, self.size))
        self.outside[self.sources] = [group.arrival_rate for group in layout.classes]
        self.is_stationary = first is None
        for step, count in (first or {}).items():
            self.present[step] = count
        moves = [(steps + k, group.first, 1.0) for k, group in enumerate(layout.classes)]
        moves += [
            (index, int(self.exits[step.group]) if target == EXIT else target, chance)
            for index, step in enumerate(layout.steps)
            for target, chance in step.route.shares()
        ]
        sources, targets, chances = zip(*moves, strict=True)
        self.routing = sparse.csc_array((chances, (sources, targets)), (self.size, self.size))
        self._laws: dict[Distribution, tuple[Law, ...]] = {}
        self._before: dict[int, set[int]] = {}
        for source, target, _ in moves:
            self._before.setdefault(target, set()).add(source)

    @cached_property
    def _factors(self) -> Any:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        # Pivots on the diagonal of an M-matrix keep what cannot be reached at exactly 0.
        return splu(sparse.identity(self.size, format="csc") - self.routing, diag_pivot_thresh=0)

    @cached_property
    def flows(self) -> Floats:
        """Visits to each node per unit time."""
        return np.asarray(self._factors.solve(self.outside, "T"))

    @cached_property
    def pair_rates(self) -> Floats:
        """For each class, the ordered pairs of customers who arrive together per unit time."""
        companions = [batch.moment(2) / batch.mean - 1 for batch in self.batches]
        return np.asarray(self.outside[self.sources] * companions)

    def laws(self, time: Distribution) -> tuple[Law, ...]:
        """Those of a time's random terms."""
        if time not in self._laws:
            self._laws[time] = laws_of(time)
        return self._laws[time]

    def law(self, node: int) -> Law:
        """That of a node's time. Refuses a sum of random terms."""
        law, *others = self.laws(time := self.times[node])
        if others:
            raise no_closed_form(f"it needs the whole distribution of the sum {time.text}")
        return law

    def to_come(self, per_visit: Floats) -> Floats:
        """The expected total from the start of a visit to each node on; nodes are the last axis."""
        return np.asarray(self._factors.solve(per_visit.T).T)

    def onward(self, values: Floats) -> Floats:
        """The expected value at the next node."""
        return np.asarray((self.routing @ values.T).T)

    def upstream(self, nodes: Iterable[int]) -> list[int]:
        """The nodes from which a customer can come to one of these later."""
        last = {source for node in nodes for source in self._before.get(node, ())}
        return sorted(reachable(last, self._before))
