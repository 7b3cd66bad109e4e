"""Derivatives of a study's means along given changes of its model.

With exact figures they are central differences. Otherwise they come from simultaneous perturbation
with common random numbers. Each row of a Hadamard matrix moves every input up or down at once, and
a pair of designs at plus and minus that row is simulated with the same seeds. The pair's difference
estimates the row's signed sum of the derivatives. The columns are orthogonal, so each derivative is
the average of those sums with its own signs, and all the runs serve every input.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from planner.asymptotics.effort import Effort
from planner.asymptotics.figures import Solved
from planner.asymptotics.solve import solve_study
from planner.errors import OutOfReach, PlannerError
from planner.models.network import Network
from planner.planning.pairing import pace_of
from planner.study.paths import with_field
from planner.study.study import Study
from planner.support.arrays import Floats
from planner.uncertainty.inputs import routing_by_name

Changes = Callable[[Floats], dict[str, Any]]
"""From a point, which is 0 at the model itself, to the fields that are set there."""

# Heuristics.
_LEAST_STEP, _MOST_STEP = 1e-4, 0.03
_STEP_BY_SLACK = 0.3
"""Over the root of the events in a relaxation time. For M/M/1 it is a tenth of the idle share."""
_WANTED_ERROR, _LEAST_RUNS, _LEAST_BUDGET, _PILOTS = 0.03, 64, 2e7, 2


class Slopes(NamedTuple):
    """A row for each coordinate and a column for each measure, with any standard errors."""

    values: Floats
    errors: Floats | None = None


def moved(study: Study, fields: dict[str, Any]) -> Study:
    """With these fields of its model set, and nothing asked of it but its measures."""
    model: Any = study.model
    if isinstance(model, Network):
        model = with_field(model, "routing", routing_by_name(model))
    for path, value in fields.items():
        model = with_field(model, path, value)
    return study.without_goals().replace(model=model)


def slopes_of(solved: Solved, changes: Changes, size: int, effort: Effort) -> Slopes:
    """A change of 1 in a coordinate should be about a doubling, in what it does to the model."""
    if solved.evidence.sampling is None:
        try:
            return _by_differences(solved, changes, size, effort)
        except PlannerError:
            pass  # The changed model may be beyond the exact routes, or its share of the work.
    return _by_simulation(solved, changes, size, effort)


def _by_differences(solved: Solved, changes: Changes, size: int, effort: Effort) -> Slopes:
    error = max(map(solved.mean_error, range(len(solved.each))))
    step = min(max(error ** (1 / 3), _LEAST_STEP), _safe_step(solved) / 3)
    basis = solved.each[0].basis
    study = solved.study.model_copy(update={"basis": "auto" if basis == "exact" else basis})
    effort = replace(effort, events=0, seconds=effort.seconds / size)

    def means(point: Floats) -> Floats:
        found = solve_study(moved(study, changes(point)), effort)
        if found.each[0].basis != basis:
            raise OutOfReach("the changed model is not answered as the model itself is.")
        return np.array([figures.mean for figures in found.each])

    return Slopes(np.array([means(x) - means(-x) for x in step * np.eye(size)]) / (2 * step))


def _safe_step(solved: Solved) -> float:
    pace = pace_of(solved)
    events = pace.relaxation_time * pace.event_rate
    return min(_STEP_BY_SLACK / math.sqrt(events or 1), _MOST_STEP)


def _by_simulation(solved: Solved, changes: Changes, size: int, effort: Effort) -> Slopes:
    from scipy.linalg import hadamard

    from planner.asymptotics.pilot.paired import PairedRuns, shape_for

    study, step, shape = solved.study, _safe_step(solved), shape_for([pace_of(solved)])
    signs = hadamard(1 << (size - 1).bit_length())[:, :size]
    seeds = np.random.SeedSequence(study.seed or 0).generate_state(len(signs)).tolist()
    pairs = []
    for row, seed in zip(signs, seeds, strict=True):
        seeded = study.model_copy(update={"seed": seed})
        designs = [moved(seeded, changes(side * step * row)) for side in (-1, 1)]
        pairs.append(PairedRuns(designs, shape, effort))
    budget = max(_PILOTS * solved.evidence.events, _LEAST_BUDGET)
    budget, count = min(budget, study.pilot_events), max(_LEAST_RUNS // len(signs), 2)
    while True:
        for pair in pairs:
            pair.extend({0: count, 1: count})
        measures = range(len(solved.each))
        gaps = np.array([[p.values(1, m) - p.values(0, m) for m in measures] for p in pairs])
        gaps /= 2 * step
        values = signs.T @ gaps.mean(axis=2) / len(signs)
        error = np.sqrt(gaps.var(axis=2, ddof=1).mean(axis=0) / (count * len(signs)))
        lack = np.max(error / (_WANTED_ERROR * np.abs(values).max(axis=0) + 1e-300)) ** 2
        growth = min(lack, budget / sum(pair.events for pair in pairs), 8)
        if not growth > 1.2:
            return Slopes(values, np.broadcast_to(error, values.shape))
        count = math.ceil(growth * count)
