"""The bias of the start, from many short runs.

The mean of S(t), the total reward up to time t less t times the long-run mean, tends to the
asymptotic bias. Its noise grows with t, so it is followed only while it can be seen to move.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planner.markov.cumulants import CumulantCorrections
from planner.markov.transient.tabulated_bias import TabulatedBias
from planner.simulation.dispatch import Simulator
from planner.simulation.intervals import observe
from planner.support.arrays import TINY, Floats, Ints
from planner.support.parallel import ProgressCallback, Workers, run_all

_TASKS, _POINTS = 4, 48
_FEWEST_RUNS, _MOST_RUNS = 32, 160
_RELAXATIONS = 3
"""The first horizon tried, in relaxation times. It doubles while the state is still on its way."""
_MOVED_STDS, _SURE_Z = 0.3, 4.0
"""The state is on its way if it moves by this many standard deviations, and standard errors."""
_VISIBLE_Z, _FOLLOW_FACTOR = 2.5, 3
"""S is followed to this multiple of the last time from which it moves by that many errors."""
_FAR_Z = 10
"""A start whose bias is this many errors is far out. The last of that bias comes from a few runs
that are slow to return, and that add variance too. So its curve is taken at the top of its
noise."""
_STILL_DRIFTING = 0.42
"""Steady drift puts half of S in the second half of the horizon, and decay under a fifth."""
_LEAST_VARIANCE = 0.2
"""A stretch of length t has at least about this share of the variance sigma^2 t."""
_LATE_SHARE = 0.15
"""The share of the bias that may come later still."""


class _Task(NamedTuple):
    simulator: Simulator
    seed: np.random.SeedSequence
    runs: int
    span: float
    points: int
    most_events: float


def _short_runs(task: _Task, callback: ProgressCallback) -> tuple[Floats, Floats, float]:
    sampler, meter = (
        task.simulator.sampler(np.random.default_rng(task.seed)),
        task.simulator.meter(),
    )
    found = []
    for run in range(task.runs):
        sampler.reset()
        found.append(
            observe(sampler, meter, task.span, task.points, task.most_events, lambda _: None)
        )
        callback(run / task.runs)
    events = sum(float(each.events.sum()) for each in found)
    return np.array([f.totals for f in found]), np.array([f.states for f in found]), events


def affordable_horizon(events: float, event_rate: float) -> float:
    """The longest `first_horizon` whose runs take no more than so many events."""
    return events / (_FEWEST_RUNS * _RELAXATIONS * event_rate)


class ShortRuns:
    """Runs from the study's start, within about `budget` events."""

    def __init__(
        self,
        simulator: Simulator,
        seed: np.random.SeedSequence,
        workers: Workers,
        first_horizon: float,
        budget: float,
        most_events: float,
        period: float | None,
        scheduled: bool,
    ) -> None:
        self.simulator, self.seed, self.workers = simulator, seed, workers
        self.events, self.most_events = 0.0, most_events
        horizon, self.points = _RELAXATIONS * first_horizon, _POINTS
        self.span = period * math.ceil(horizon / _POINTS / period) if period else horizon / _POINTS
        # A schedule's period may be far longer than the system's memory.
        if scheduled:
            self.points = min(4 * math.ceil(horizon / self.span / 4), _POINTS)
        totals, states, cost = self._run(_FEWEST_RUNS)
        while (moving := _is_moving(states)) and self.events + 2 * cost <= most_events:
            if 2 * self.points <= _POINTS:
                self.points *= 2
            else:
                self.span *= 2
            totals, states, cost = self._run(_FEWEST_RUNS)
        self.cut_short = moving
        more = min(_MOST_RUNS, _FEWEST_RUNS * budget / max(cost, 1)) - _FEWEST_RUNS
        if more >= _TASKS:
            totals = np.concatenate([totals, self._run(int(more))[0]])
        self.times: Floats = np.linspace(0, self.span * self.points, self.points + 1)
        self.sums = np.pad(np.cumsum(totals, axis=1), ((0, 0), (1, 0), (0, 0)))

    def _run(self, runs: int) -> tuple[Floats, Floats, float]:
        tasks = [
            _Task(self.simulator, seed, runs // _TASKS, self.span, self.points, self.most_events)
            for seed in self.seed.spawn(_TASKS)
        ]
        totals, states, events = zip(
            *run_all(_short_runs, tasks, self.workers, "Warm-up"), strict=True
        )
        self.events += sum(events)
        return np.concatenate(totals), np.concatenate(states), sum(events)


def _is_moving(states: Floats) -> bool:
    _, early, _, late = (part.mean(axis=1) for part in np.split(states, 4, axis=1))
    change = late - early
    size, error = np.abs(change.mean(axis=0)), change.std(axis=0) / math.sqrt(len(change))
    deviation = states[:, -states.shape[1] // 4 :].std(axis=(0, 1))
    return bool(((size > _MOVED_STDS * deviation) & (size > _SURE_Z * error)).any())


class Measured(NamedTuple):
    """A measure's weights on the rewards, its asymptotic variance, and its mean's error."""

    weights: Floats
    asymptotic_variance: float
    mean_error: float = 0.0


class SimulatedBias:
    """The short runs set against the rewards' means."""

    def __init__(
        self, runs: ShortRuns, mean: Floats, measures: Sequence[Measured], rates: Floats
    ) -> None:
        """`rates` are those of the meter's columns, around which a percentile is linearised."""
        self.runs, self.measures = runs, measures
        sums = runs.simulator.meter().as_time_averages(runs.sums, runs.times, rates)
        self.excess = sums - runs.times[:, None] * mean
        self.last = max(map(self._last_point, measures))
        self.bias = self.excess[:, self.last].mean(axis=0)
        self.half_widths = [
            1.96 * float(self._gains(m, np.zeros(1, int), self.last)[1][0])
            + _LATE_SHARE * abs(float(m.weights @ self.bias))
            for m in measures
        ]
        self.arrived = all(map(self._has_arrived, measures))

    def _gains(self, measure: Measured, begins: Ints, ends: Ints | int) -> tuple[Floats, Floats]:
        """How far S moves between points, and the standard error of that.

        The short runs may have missed a rare event, and then their own variance is too low.
        """
        path, ends = self.excess @ measure.weights, np.broadcast_to(ends, begins.shape)
        gains, lengths = (
            path[:, ends] - path[:, begins],
            self.runs.times[ends] - self.runs.times[begins],
        )
        variances = np.maximum(
            gains.var(axis=0), _LEAST_VARIANCE * measure.asymptotic_variance * lengths
        )
        return gains.mean(axis=0), np.hypot(
            np.sqrt(variances / len(gains)), measure.mean_error * lengths
        )

    def _has_arrived(self, measure: Measured) -> bool:
        """Whether S has levelled off, as it must if the runs have come to the long-run mean."""
        points = self.runs.points
        (whole, late), errors = self._gains(measure, np.array([0, points // 2]), points)
        return bool(abs(late) <= max(_SURE_Z * errors[1], _STILL_DRIFTING * abs(whole)))

    def _last_point(self, measure: Measured) -> int:
        if (points := self.runs.points) < _POINTS:
            # Each point is a whole period, and one that shows nothing adds only its noise.
            gains, errors = self._gains(measure, np.arange(points), np.arange(points) + 1)
            moving = np.flatnonzero(np.abs(gains) > (_VISIBLE_Z + _SURE_Z) / 2 * errors)
            return int(min(2 * moving.max(initial=0) + 1, points))
        begins = np.arange(_POINTS - 4)
        gains, errors = self._gains(measure, begins, np.minimum(2 * begins + 2, _POINTS))
        moving = begins[np.abs(gains) > _VISIBLE_Z * errors]
        return int(min(_FOLLOW_FACTOR * (moving.max(initial=3) + 1), _POINTS))

    def remaining_bias(self, weights: Floats, cumulants: CumulantCorrections) -> TabulatedBias:
        """The curve while it stands clear of its noise, and from there an exponential."""
        measure = min(self.measures, key=lambda m: float(np.abs(m.weights - weights).sum()))
        heights, errors = self._gains(measure, np.arange(self.last), self.last)
        clear = np.flatnonzero(np.abs(heights) > errors).max(initial=0) + 1
        if abs(heights[0]) > _FAR_Z * errors[0]:
            sure = np.flatnonzero(np.abs(heights) > _SURE_Z * errors).max()
            clear = sure + np.argmax(np.append(np.abs(heights) <= errors, True)[sure:])
            heights = heights + np.sign(heights) * _VISIBLE_Z * errors
        return TabulatedBias(
            self.runs.times[:clear],
            heights[:clear],
            cumulants.relaxation_time,
            cumulants.third_cumulant / (measure.asymptotic_variance + TINY),
            self.runs.cut_short,
        )
