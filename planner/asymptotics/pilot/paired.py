"""Designs that are simulated side by side, with common random numbers.

Run r has the same seed in every design, and the runs are independent. Each is a warm-up and one
long stretch, or else some replications of a horizon. Differences are taken between whole runs, as
the user's own simulator will take them: where arrival rates differ, the same customers come at
different times, so that stretches of one long run would not match.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from planner.asymptotics.effort import Effort
from planner.asymptotics.pilot.solution import DEFAULT_SEED, FIRST_STREAM
from planner.errors import PlannerError
from planner.expressions import parse
from planner.inputs.starts import is_stationary
from planner.models.network import Network
from planner.models.queue import Queue
from planner.models.system.layout import Layout
from planner.models.system.model import System
from planner.models.system.of_network import network_as_system
from planner.models.system.of_queue import queue_layout
from planner.simulation.dispatch import SimulatorOptions, simulator_of
from planner.simulation.runs import RESTART_EVENTS, Block, run_block
from planner.simulation.system.streams import Pairing
from planner.study.study import Study
from planner.support.arrays import Floats
from planner.support.parallel import ProgressCallback, run_all

# Heuristics.
_OBSERVED, _DISCARDED = 20, 4
"""A run's length and its warm-up, in relaxation times. The variance is then about 3% low."""
_RUN_EVENTS = 40_000
"""A shorter run would spend much of its time in starting."""
_STREAM = 500


class Pace(NamedTuple):
    """What is known of a design beforehand: how long it remembers, and its events per unit time."""

    relaxation_time: float
    warmup: float
    event_rate: float
    horizon: float | None
    period: float | None


class Shape(NamedTuple):
    """A run: a warm-up and a length, or so many replications of each design's horizon."""

    warmup: float
    length: float
    replications: int = 1


def shape_for(paces: Sequence[Pace], least: float = 0.0) -> Shape:
    """One that suits the slowest of the designs, and is `least` long if it has no horizon."""
    rate = max(pace.event_rate for pace in paces)
    if horizon := max(pace.horizon or 0 for pace in paces):
        return Shape(0.0, horizon, math.ceil(_RUN_EVENTS / (rate * horizon + 2 * RESTART_EVENTS)))
    slowest = max(pace.relaxation_time for pace in paces)
    warmup = max(_DISCARDED * slowest, *(pace.warmup for pace in paces))
    length = max(_OBSERVED * slowest, 2 * warmup, _RUN_EVENTS / rate, least)
    if period := max(pace.period or 0 for pace in paces):
        warmup, length = (period * math.ceil(time / period) for time in (warmup, length))
    return Shape(warmup, length)


def pairable(study: Study) -> tuple[Study, Layout | None]:
    """The study as it is simulated in a pair, and its layout if its streams can have purposes."""
    model = study.model
    study = study.model_copy(update={"start": None}) if is_stationary(study.start) else study
    if isinstance(model, Queue):
        return study, queue_layout(model)
    if isinstance(model, Network):
        with suppress(PlannerError):
            return _as_system(study, model) or (study, None)
    return study, model.layout if isinstance(model, System) else None


def _as_system(study: Study, model: Network) -> tuple[Study, Layout] | None:
    """Refuses a measure that reads what only a network has."""
    if (system := network_as_system(model)) is None:
        return None
    first, group = model.first_state(study.start), next(iter(system.classes))
    start = {f"{group}.at {station.name}": first[station.key] for station in model.stations}
    measure = None if study.measures else study.measure
    if not study.measures and measure is None:
        measure = parse(model.default_measure)
    restated = study.model_copy(update={"model": system, "start": start, "measure": measure})
    restated.targets()
    return restated, system.layout


def _run(block: Block, callback: ProgressCallback) -> Floats:
    return np.asarray(run_block(block, callback).totals.sum(axis=(0, 1)))


class PairedRuns:
    """`totals` has, for each design, a row of the meter's columns for each of its runs."""

    def __init__(self, studies: Sequence[Study], shape: Shape, effort: Effort) -> None:
        self.shape, self.effort, self.events = shape, effort, 0.0
        self.studies, layouts = zip(*map(pairable, studies), strict=True)
        self.seed = DEFAULT_SEED if studies[0].seed is None else studies[0].seed
        self.lengths = [study.horizon or shape.length for study in studies]
        baseline = next(filter(None, layouts), None)
        self.simulators = []
        for study, length in zip(self.studies, self.lengths, strict=True):
            pairing = baseline and Pairing(baseline, shape.warmup + length)
            options = SimulatorOptions(
                length,
                1000 * length,
                self._seed(0),
                observe=False,
                horizon=study.horizon,
                pairing=pairing,
            )
            self.simulators.append(simulator_of(study, options))
        self.totals: list[list[Floats]] = [[] for _ in studies]

    def _seed(self, run: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(FIRST_STREAM + _STREAM, run))

    def extend(self, counts: Mapping[int, int]) -> None:
        """Bring each of these designs up to so many runs."""
        keys = [
            (d, run) for d, count in counts.items() for run in range(len(self.totals[d]), count)
        ]
        warmup, _, replications = self.shape
        blocks = [
            Block(
                self.simulators[d],
                warmup,
                self.lengths[d],
                1,
                replications,
                self._seed(run + 1),
                self.effort.limits.events,
            )
            for d, run in keys
        ]
        for (design, _), totals in zip(
            keys, run_all(_run, blocks, self.effort.workers, "Paired runs"), strict=True
        ):
            self.totals[design].append(totals)
            self.events += (
                totals[-1] * (1 + warmup / self.lengths[design]) + RESTART_EVENTS * replications
            )

    def time(self, design: int) -> float:
        """What one of its runs observes."""
        return float(self.lengths[design] * self.shape.replications)

    def values(self, design: int, measure: int, count: int | None = None) -> Floats:
        """The measure in each of the first so many runs, linearised around their pooled value."""
        totals, meter = np.array(self.totals[design][:count]), self.simulators[design].meter()
        return meter.linearised(totals[:, None], self.time(design), measure)[:, 0]
