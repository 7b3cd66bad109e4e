"""A pilot's runs, which are lengthened in rounds.

Their number is fixed and each has its own generator, so a seed gives the same answer on any number
of workers. A sampler travels to its worker and back with each round.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from planner.models.base import Model
from planner.models.system.usage import Occupancy
from planner.simulation.dispatch import Simulator
from planner.simulation.intervals import Intervals, event_rate_ahead, observe
from planner.simulation.path_sampler import PathSampler, occupancy_of
from planner.support.parallel import ProgressCallback, Workers, run_all

RUNS, MOST_GROWTH = 8, 4
FIRST_EVENTS = 131_072
_FIRST_INTERVALS, _MOST_INTERVALS = 512, 2048
_FEWEST_PERIODS = 32
"""With a schedule, an interval is a whole number of periods, and a run has at least so many."""
_DISCARDED = 8
"""One part in this many of each run is left out as its warm-up."""


class _Round(NamedTuple):
    simulator: Simulator
    sampler: PathSampler
    span: float
    intervals: int
    most_events: float


def _advance(task: _Round, callback: ProgressCallback) -> tuple[PathSampler, Intervals]:
    meter = task.simulator.meter()
    return task.sampler, observe(
        task.sampler, meter, task.span, task.intervals, task.most_events, callback
    )


def started(simulator: Simulator, seed: np.random.SeedSequence) -> PathSampler:
    """A sampler at the study's start."""
    sampler = simulator.sampler(np.random.default_rng(seed))
    sampler.reset()
    return sampler


class Runs:
    """`path` has the intervals so far, with the runs in the first axis. When there are too many,
    neighbours are merged and `span` doubles.
    """

    def __init__(
        self, simulator: Simulator, seed: np.random.SeedSequence, workers: Workers, model: Model
    ) -> None:
        self.simulator, self.workers, self.period = simulator, workers, model.period
        probe, *seeds = seed.spawn(RUNS + 1)
        self.first_rate = event_rate_ahead(started(simulator, probe))
        self.samplers = [started(simulator, each) for each in seeds]
        span = FIRST_EVENTS / (RUNS * _FIRST_INTERVALS) / (self.first_rate or 1)
        # Whole steps, in a number that the usual periods divide.
        self.span, self.first_intervals = 24.0 if model.unit == "steps" else span, _FIRST_INTERVALS
        if period := model.period:
            self.span = period * max(round(span / period), 1)
            self.first_intervals = int(
                np.clip(_FIRST_INTERVALS * span / self.span, _FEWEST_PERIODS, _FIRST_INTERVALS)
            )
        self.path: Intervals | None = None

    @property
    def intervals(self) -> int:
        """How many each run has."""
        return 0 if self.path is None else self.path.events.shape[1]

    @property
    def first_events(self) -> float:
        """About how many the first round takes."""
        return max(
            RUNS
            * self.first_intervals
            * self.span
            * self.first_rate
            * (self.first_intervals < _FIRST_INTERVALS),
            FIRST_EVENTS,
        )

    @property
    def events(self) -> float:
        """How many have been simulated."""
        return 0.0 if self.path is None else float(self.path.events.sum())

    def kept(self) -> Intervals:
        """The intervals after the warm-up."""
        assert self.path is not None
        return Intervals(*(part[:, self.intervals // _DISCARDED :] for part in self.path))

    def lengthen(self, factor: float, most_events: float) -> None:
        """Make each run up to `MOST_GROWTH` times as long. The first call ignores `factor`."""
        wanted = self.intervals * min(factor, MOST_GROWTH) or self.first_intervals
        while wanted > _MOST_INTERVALS:
            self._merge()
            wanted /= 2
        more = max(16 * math.floor(wanted / 16), self.intervals // 16 * 16 + 16) - self.intervals
        tasks = [_Round(self.simulator, w, self.span, more, most_events) for w in self.samplers]
        results = run_all(_advance, tasks, self.workers, "Pilot")
        self.samplers = [sampler for sampler, _ in results]
        added = map(np.array, zip(*(intervals for _, intervals in results), strict=True))
        if self.path is not None:
            added = map(np.hstack, zip(self.path, added, strict=True))
        self.path = Intervals(*added)

    def occupancy(self) -> Occupancy | None:
        """Of a system's resources, over all the runs."""
        occupancy = None
        for each in map(occupancy_of, self.samplers):
            occupancy = each and each.plus(occupancy)
        return occupancy

    def stopped(self) -> int | None:
        """A run in which nothing can happen any more, if there is one."""
        assert self.path is not None
        quiet = np.flatnonzero(
            self.path.events[:, -self.intervals // _DISCARDED :].sum(axis=1) == 0
        )
        return next(
            (int(k) for k in quiet if not event_rate_ahead(copy.deepcopy(self.samplers[k]))), None
        )

    def _merge(self) -> None:
        assert self.path is not None
        *sums, states = self.path
        totals, squares, events = (part[:, ::2] + part[:, 1::2] for part in sums)
        self.path, self.span = Intervals(totals, squares, events, states[:, 1::2]), 2 * self.span
