"""Simulation output: observations, or a path whose values each hold until the next time."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from planner.errors import InvalidInput
from planner.support.arrays import Floats
from planner.support.wording import number


@dataclass(frozen=True, eq=False)
class Series:
    """`values[j, k]` is the k-th value of the j-th column of output.

    In a path it holds from `edges[k]` to `edges[k + 1]`. Observations have no `edges`.
    """

    values: Floats
    edges: Floats | None = None
    _bins: dict[int, Floats] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, values: Floats, times: Floats | None, end_time: float | None) -> "Series":
        """Check a user's output."""
        count = values.shape[1]
        if not count:
            raise InvalidInput("there are no values. Give the simulation's output.", "values")
        if times is None:
            if end_time is not None:
                raise InvalidInput("an end_time belongs to a path. Give `times` too.", "end_time")
            return cls(values)
        if len(times) != count:
            message = f"got {len(times):,} times for {count:,} values. Give one time a value."
            raise InvalidInput(message, "times")
        for k in np.flatnonzero(times[1:] < times[:-1])[:1]:
            raise InvalidInput(
                f"{times[k + 1]:g} follows {times[k]:g}, but times must be in increasing order. "
                "Sort the rows, or split them into replications.",
                *("times", int(k) + 1),
            )
        end = float(times[-1]) if end_time is None else end_time
        if end < times[-1] or end <= times[0]:
            message = f"got {end:g}, but the path runs from {times[0]:g} to {times[-1]:g}."
            raise InvalidInput(f"{message} It must end no sooner, and last some time.", "end_time")
        return cls(values, np.append(times, end))

    @property
    def count(self) -> int:
        """The number of observations or segments."""
        return int(self.values.shape[1])

    @property
    def length(self) -> float:
        """The time covered, or the number of observations."""
        return float(self.count if self.edges is None else self.edges[-1] - self.edges[0])

    @cached_property
    def weights(self) -> Floats:
        """How long each value holds."""
        return np.ones(self.count) if self.edges is None else np.diff(self.edges)

    @cached_property
    def _shares(self) -> Floats:
        return self.weights / self.length

    def means(self) -> Floats:
        """Each column's average."""
        if self.edges is None:
            return np.asarray(self.values.mean(axis=1))
        return np.asarray(self.values @ self._shares)

    def with_values(self, values: Floats) -> "Series":
        """One other column, at the same times."""
        other = replace(self, values=values[None, :])
        if self.edges is not None:
            vars(other).update(weights=self.weights, _shares=self._shares)
        return other

    def after(self, warmup: float) -> "Series":
        """Without its beginning. A value that holds across the cut keeps the part after it."""
        if not warmup:
            return self
        if warmup >= self.length:
            message = f"got {number(warmup)}, but the output is only {number(self.length)} long."
            raise InvalidInput(message, "warmup")
        if self.edges is None:
            if warmup % 1:
                raise InvalidInput(f"got {warmup:g}, but it counts observations.", "warmup")
            return Series(self.values[:, int(warmup) :])
        cut = self.edges[0] + warmup
        first = min(int(np.searchsorted(self.edges, cut, side="right")), self.count) - 1
        return Series(self.values[:, first:], np.append(cut, self.edges[first + 1 :]))

    def until(self, time: float) -> "Series":
        """A path that is cut off at this time, or whose last value holds until then."""
        assert self.edges is not None
        count = max(int(np.searchsorted(self.edges[:-1], time)), 1)
        return Series(self.values[:, :count], np.append(self.edges[:count], time))

    def batch_means(self, batches: int) -> Floats:
        """Each column's means over equal stretches. A value on a border is shared between two."""
        if self.edges is None and not self.count % batches:
            return np.asarray(self.values.reshape(len(self.values), batches, -1).mean(axis=2))
        if self.edges is None:
            cuts = np.linspace(0, self.count, batches + 1)
            at = np.minimum(cuts.astype(np.int64), self.count - 1)
            into, areas = cuts - at, self.values
        else:
            cuts = np.linspace(self.edges[0], self.edges[-1], batches + 1)
            at = np.minimum(np.searchsorted(self.edges, cuts, side="right"), self.count) - 1
            into, areas = cuts - self.edges[at], self.values * self.weights
        # Area between cuts = whole values from `at[k]` to `at[k + 1]`, less the part of the first
        # before its cut, plus the part of the last before its cut.
        whole = np.add.reduceat(areas, at, axis=1)[:, :-1] * (np.diff(at) > 0)
        return np.asarray((whole + np.diff(self.values[:, at] * into)) * batches / self.length)

    def bins(self, max_bins: int) -> Floats:
        """The output as at most `max_bins` equally long stretches."""
        if max_bins not in self._bins:
            self._bins[max_bins] = self.batch_means(min(self.count, max_bins))
        return self._bins[max_bins]
