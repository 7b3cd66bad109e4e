"""Measures read off a path: running totals, and the estimates that follow from them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from planner.errors import InvalidInput
from planner.expressions import Expression, differentiate, evaluate
from planner.inputs.states import Counts, StateSpace, as_count, require_finite
from planner.simulation.changes import ChangeLog, Replay
from planner.simulation.path_sampler import NO_EVENT, Chunk, PathSampler
from planner.simulation.percentiles import Grid, Linearisation
from planner.simulation.visits import selected, values_of
from planner.study.estimands import Targets
from planner.study.measures import StateValues
from planner.study.rewards import (
    CountQuantile,
    CustomerReward,
    Selection,
    StateQuantile,
    StateReward,
    of_customers,
    of_states,
)
from planner.study.state_functions import StateFunction, state_values
from planner.support.arrays import Floats, Ints, inner

_BANDWIDTH = 0.1
"""A density is read across this fraction of the smaller tail, on each side. A heuristic."""
_NO_LEVELS = np.empty(0)
_TABLE_MARGIN = 64
"""A table of counts grows to twice the highest seen, and so many more. It affects speed only."""


class Meter:
    """Totals have a column a reward; then the customers at or below each level of each of `grids`;
    then the time below each of `levels`; and last the event count.

    The column of a percentile's own reward counts its customers, or its time.
    """

    def __init__(
        self,
        targets: Targets,
        top: int | None = None,
        levels: Floats = _NO_LEVELS,
        grids: Mapping[int, Grid] | None = None,
    ) -> None:
        self.targets, self.top, self.levels, self.grids = targets, top, levels, grids or {}
        edges = np.cumsum([len(targets.rewards), *(len(g.levels) for g in self.grids.values())])
        self.columns = dict(zip(self.grids, map(slice, edges[:-1], edges[1:]), strict=True))
        self.first_level = int(edges[-1])
        self.width = self.first_level + len(levels) + 1
        rates = [reward.rate for reward in of_states(targets.rewards)]
        listed = [rate.values for rate in rates if isinstance(rate, StateValues)]
        self.min_top = max(
            (as_count(state) or 0 for values in listed for state in values), default=0
        )
        if any(isinstance(rate, np.ndarray) for rate in rates):
            self.min_top = top or 0
        self._space: StateSpace | None = None
        self._tables: dict[int, Floats] = {}
        self._replays: dict[int, Replay] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is keyed by `id`, which means nothing in a copy."""
        return self.__dict__ | {"_space": None, "_tables": {}, "_replays": {}}

    @property
    def watches_customers(self) -> bool:
        """Whether any measure needs what customers experience."""
        return bool(of_customers(self.targets.rewards))

    def along(self, function: StateFunction, chunk: Chunk) -> Floats:
        """A function of the state at each step of a chunk."""
        space = self._counts(chunk) if chunk.space is None else chunk.space
        if space is not self._space:
            self._space, self._tables = space, {}
        if id(function) not in self._tables:
            self._tables[id(function)] = self._values(function, space)
        table = self._tables[id(function)]
        return table if chunk.index is None else table.take(chunk.index)

    def _values(self, function: StateFunction, space: StateSpace) -> Floats:
        if not (isinstance(space, ChangeLog) and isinstance(function, Expression)):
            return state_values(function, space)
        replay = self._replays.get(id(function))
        if replay is None or replay.names != space.names:
            replay = self._replays[id(function)] = Replay(function, space.names)
        return replay(space)

    def _counts(self, chunk: Chunk) -> StateSpace:
        highest = int(chunk.index.max(initial=self.min_top))
        if self._space is not None and highest < self._space.size:
            return self._space
        return Counts(
            2 * highest + _TABLE_MARGIN
            if self.top is None
            else min(2 * highest + _TABLE_MARGIN, self.top + 1)
        )

    def add(self, chunk: Chunk, sampler: PathSampler, totals: Floats) -> None:
        """Add a chunk to the totals."""
        for k, reward in enumerate(self.targets.rewards):
            if not isinstance(reward, StateReward):
                continue
            if reward.has_rate:
                totals[k] += self._sum(self.along(reward.rate, chunk), chunk.durations, chunk)
            for name, amount in reward.events.items():
                totals[k] += self._earned(name, amount, chunk, sampler)
        for k, _, values, weights in self.observations(chunk):
            if k not in self.grids:
                totals[k] += values.sum()
                continue
            totals[k] += len(values) if weights is None else weights.sum()
            totals[self.columns[k]] += self.grids[k].below(values, weights)[0]
        if len(self.levels) and chunk.space is not None:
            cells = np.searchsorted(self.levels, chunk.space.variables()["x"])
            below = np.cumsum(np.bincount(cells, chunk.durations, len(self.levels) + 1))
            totals[self.first_level : -1] += below[:-1]
        totals[-1] += np.count_nonzero(chunk.events != NO_EVENT)

    def observations(self, chunk: Chunk) -> Iterator[tuple[int, Ints, Floats, Floats | None]]:
        """For each reward of customers or percentile of a count: its position, the step at which
        each observation ends, their values, and for a count the time that each held.
        """
        chosen: dict[Selection, Ints] = {}
        for k, reward in enumerate(self.targets.rewards):
            if isinstance(reward, CountQuantile):
                values = np.broadcast_to(self.along(reward.count, chunk), len(chunk.durations))
                yield k, np.arange(len(values)), values, chunk.durations
            elif isinstance(reward, CustomerReward):
                assert chunk.visits is not None
                if reward.who not in chosen:
                    chosen[reward.who] = selected(chunk, reward.who)
                rows = chosen[reward.who]
                yield k, chunk.visits.step[rows], values_of(reward, chunk, rows), None

    def _earned(self, name: str, amount: Expression, chunk: Chunk, sampler: PathSampler) -> float:
        total = 0.0
        for code, event in enumerate(sampler.event_names):
            if event == name and amount.op == "number":
                total += amount.value * np.count_nonzero(chunk.events == code)
            elif event == name:
                total += self._sum(self.along(amount, chunk), 1.0 * (chunk.events == code), chunk)
        return total

    def _sum(self, values: Floats, weights: Floats, chunk: Chunk) -> float:
        total = inner(values, weights)
        if np.isfinite(total):
            return total
        space, values = self._space, np.where(weights > 0, values, 0)
        assert space is not None
        states = np.arange(len(values)) if chunk.index is None else chunk.index
        require_finite(values, lambda k: space.label(states[k]), "the measure", "measure")
        return float(values @ weights)

    def averages(self, totals: Floats, time: float) -> dict[str, Floats]:
        """Each reward's time average (or quantile), from totals in the last axis."""
        count, found = self.first_level, {}
        for k, reward in enumerate(self.targets.rewards):
            found[str(k)] = totals[..., k] / time
            if k in self.grids:
                found[str(k)] = self.grids[k].quantiles(
                    totals[..., self.columns[k]], totals[..., k]
                )
            if isinstance(reward, StateQuantile):
                probability, below = reward.probability, totals[..., count:-1] / time
                if (below[..., -1] < probability).any() or (below[..., 0] > probability).any():
                    message = "the quantile lies beyond the range of the pilot run. Run longer."
                    raise InvalidInput(message, "measure")
                found[str(k)] = np.apply_along_axis(_quantile, -1, below, probability, self.levels)
        return found

    def estimates(self, totals: Floats, time: float, index: int) -> Floats:
        """One measure's estimate from each set of totals."""
        return evaluate(self.targets.estimands[index].formula, self.averages(totals, time))

    @np.errstate(all="ignore")
    def linearised(self, totals: Floats, span: float, index: int) -> Floats:
        """Each batch's first-order effect on the pooled estimate, so that they average to it.

        This is the delta method: g(m) + grad g(m) . (batch's averages - m), with m the pooled
        averages. A quantile enters by its Bahadur representation, -(fraction below - p) / density.
        """
        pooled, count = totals.mean(axis=(0, 1)), self.first_level
        averages = {name: float(mean) for name, mean in self.averages(pooled, span).items()}
        jet = differentiate(self.targets.estimands[index].formula, averages)
        effects, excess = np.zeros(totals.shape[:2]), (totals - pooled) / span
        plain = self.as_time_averages(totals, span, pooled / span)
        for k, (slope, reward) in enumerate(zip(jet.gradient, self.targets.rewards, strict=True)):
            if isinstance(reward, StateQuantile):
                # More time below the quantile lowers it, by that share over the density.
                probability, below = reward.probability, pooled[count:-1] / span
                bandwidth = _BANDWIDTH * min(probability, 1 - probability)
                low, high = np.interp(
                    [probability - bandwidth, probability + bandwidth], below, self.levels
                )
                nearest = count + int(np.argmin(np.abs(below - probability)))
                effects -= slope * excess[..., nearest] * (high - low) / (2 * bandwidth)
            else:
                effects += slope * (plain[..., k] / span - averages[str(k)])
        return np.asarray(jet.value + effects)

    def linearisations(self, rates: Floats) -> dict[int, Linearisation]:
        """Of each percentile, around where it is when the totals grow at these rates."""
        return {
            k: grid.linearisation(rates[self.columns[k]], float(rates[k]))
            for k, grid in self.grids.items()
        }

    def as_time_averages(self, totals: Floats, spans: Floats | float, rates: Floats) -> Floats:
        """Totals with a column a reward. That of a percentile is its first-order stand-in."""
        plain = totals[..., : len(self.targets.rewards)].copy()
        for k, line in self.linearisations(rates).items():
            moved = totals[..., self.columns[k]] @ line.weights + line.per_visit * totals[..., k]
            plain[..., k] = np.nan_to_num(line.value) * spans + moved / (rates[k] or 1)
        return plain


def _quantile(below: Floats, probability: float, levels: Floats) -> float:
    return float(np.interp(probability, below, levels))
