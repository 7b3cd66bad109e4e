"""Crane and Iglehart's warehouse: three stores that order in lots, and 160 direct customers."""

import bisect
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from planner.asymptotics.figures import Asymptotics
from planner.errors import InvalidInput, TooLarge
from planner.estimation.analysis import Estimate
from planner.gallery.experiment import Experiment
from planner.inputs.fields import Count
from planner.simulation.recursion import MAX_STEPS, Recursion, cycle_sums
from planner.study.study import Study
from planner.support.arrays import Floats
from planner.support.results import Result
from planner.uncertainty.answers import solve_for_figures

LOTS = np.array([40, 30, 50])
GAPS = (
    (0, 1 / 8, 1 / 4, 1 / 4, 1 / 4, 1 / 8),
    (0, 1 / 5, 1 / 5, 1 / 5, 1 / 5, 1 / 5),
    (0, 0, 1 / 4, 1 / 2, 1 / 4),
)
"""For each store, the probabilities that its next order is 1, 2, ... weeks after its last."""
CUSTOMERS, CHANCE = 160, 1 / 4
_THRESHOLDS = [list(itertools.accumulate(gaps[:-1])) for gaps in GAPS]


class _Warehouse(Experiment):
    weeks: Count | None
    cycles: Count | None


@dataclass(frozen=True, kw_only=True, eq=False)
class WarehouseTheory(Result):
    """The exact figures of `f1` to `f9`, and the mean weeks between joint orders of the stores.

    Attributes
    ----------
    means, asymptotic_variances : mapping
        By the names that `warehouse` uses.
    mean_cycle : float
        The mean number of weeks from one joint order to the next.

    Examples
    --------
    >>> import planner
    >>> round(planner.gallery.warehouse_exact().mean_cycle, 6)
    64.0
    """

    means: Mapping[str, float]
    asymptotic_variances: Mapping[str, float]
    mean_cycle: float


def warehouse(
    weeks: int | None = None,
    *,
    cycles: int | None = None,
    interval: str = "fieller",
    confidence: float = 0.95,
    seed: int | None = None,
) -> dict[str, Estimate]:
    """Regenerative estimates of `f1` to `f9`, from so many `weeks` (1,280) or `cycles`.

    A cycle starts in each week in which all three stores order, as they do in the first.

    Parameters
    ----------
    weeks, cycles : int, optional
        How long to simulate. Give at most one.
    interval : {"fieller", "classical", "jackknife"}
        The form of the interval for a ratio.
    confidence : float
        The confidence level of each interval.
    seed : int, optional
        The same seed gives the same answer.

    Returns
    -------
    dict of Estimate
        For a week's orders (f1) and units (f2), their squares (f3, f4), whether over 75 units
        are ordered (f5), whether the first two stores both order (f6), whether no store does
        (f7), the stores' units (f8), and a cost (f9).

    Examples
    --------
    >>> import planner.gallery
    >>> planner.gallery.warehouse(cycles=20, seed=1)["f1"].cycles
    20
    """
    run = _Warehouse(weeks=weeks, cycles=cycles, confidence=confidence, seed=seed)
    if run.weeks and run.cycles:
        raise InvalidInput("give `weeks` or `cycles`, but not both.", "cycles")
    seed, length = run.chosen_seed(), run.weeks or 64 * (run.cycles or 20)
    while True:
        ordering, direct = _simulate(length, seed)
        starts = np.flatnonzero(ordering.all(axis=1))
        if run.cycles is None or len(starts) > run.cycles:
            break
        length += length // 4
    starts = starts[: run.cycles + 1] if run.cycles else starts
    method = {"name": "regenerative", "interval": interval}
    return {
        name: run.analyze(cycle_sums(values, starts), method=method)
        for name, values in _measures(ordering, direct).items()
    }


def warehouse_exact() -> WarehouseTheory:
    """Solve the chain of the weeks until each store's next order, which has 180 states.

    Returns
    -------
    WarehouseTheory

    Examples
    --------
    >>> import planner.gallery
    >>> round(planner.gallery.warehouse_exact().mean_cycle, 6)
    64.0
    """
    first, second, third = map(_countdown, GAPS)
    matrix = np.kron(np.kron(first, second), third)
    ordering = np.array(list(itertools.product(*(range(len(gaps)) for gaps in GAPS)))) == 0
    direct = np.arange(CUSTOMERS + 1)
    ways = np.array([float(math.comb(CUSTOMERS, k)) for k in range(CUSTOMERS + 1)])
    weights = ways * CHANCE**direct * (1 - CHANCE) ** (CUSTOMERS - direct)

    def solve(measure: Any) -> Asymptotics:
        study = {"model": {"kind": "dtmc", "matrix": matrix}, "measure": measure.astype(float)}
        return solve_for_figures(Study.parse(study))

    means, variances = {}, {}
    warnings: dict[str, None] = {}
    for name, values in _measures(ordering[:, None, :], direct).items():
        # Direct orders are independent from week to week, so they add only their own variance.
        expected = values @ weights
        stores, noise = solve(expected), solve((values - expected[:, None]) ** 2 @ weights)
        means[name], variances[name] = stores.mean, stores.asymptotic_variance + noise.mean
        warnings |= dict.fromkeys(stores.warnings)
    return WarehouseTheory(
        summary=f"The warehouse, solved as a DTMC of {len(matrix)} states.",
        warnings=tuple(warnings),
        means=means,
        asymptotic_variances=variances,
        mean_cycle=1 / solve(ordering.all(axis=1)).mean,
    )


def _countdown(gaps: tuple[float, ...]) -> Floats:
    matrix = np.eye(len(gaps), k=-1)
    matrix[0] = gaps
    return matrix


def _next_week(state: tuple[int, ...], rng: np.random.Generator) -> tuple[int, ...]:
    """The weeks until each store's next order, and then the week's direct orders."""
    countdowns = [
        left - 1 if left else bisect.bisect(thresholds, rng.random())
        for left, thresholds in zip(state[:-1], _THRESHOLDS, strict=True)
    ]
    return *countdowns, rng.binomial(CUSTOMERS, CHANCE)


def _simulate(weeks: int, seed: int) -> tuple[Any, Floats]:
    """Which stores order in each week, and the direct orders. A longer run extends a shorter."""
    if weeks > MAX_STEPS:
        raise TooLarge(f"at most {MAX_STEPS:,} weeks are kept. Make shorter runs.")
    names = "first", "second", "third", "direct"
    chain = Recursion(
        step=_next_week,
        start=(0, 0, 0, np.random.default_rng(seed).binomial(CUSTOMERS, CHANCE)),
        outputs={name: itemgetter(place) for place, name in enumerate(names)},
    )
    *countdowns, direct = chain.run(weeks, seed=seed).values.values()
    return np.column_stack(countdowns) == 0, direct


def _measures(ordering: Any, direct: Any) -> dict[str, Floats]:
    stores, lots = ordering.sum(axis=-1), ordering @ LOTS
    orders, units = stores + direct, lots + direct
    columns = {
        "f1": orders,
        "f2": units,
        "f3": orders**2,
        "f4": units**2,
        "f5": units > 75,
        "f6": ordering[..., 0] & ordering[..., 1],
        "f7": stores == 0,
        "f8": lots,
        "f9": 5 + 0.1 * orders + 0.1 * units + 100 * units**0.25,
    }
    return {name: np.broadcast_to(f, units.shape).astype(float) for name, f in columns.items()}
