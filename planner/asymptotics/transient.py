"""Exact figures over a finite time, from any start."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from planner.asymptotics.basis import solve_steady_state
from planner.asymptotics.effort import Effort
from planner.asymptotics.figures import Solved
from planner.errors import InvalidInput, TooLarge
from planner.inputs.fields import NonNegative
from planner.inputs.unread import warn_of_unread
from planner.markov.dynamics import Dynamics
from planner.markov.transient.finite_horizon import follow
from planner.study.study import ADVICE_FIELDS, SUBJECT_FIELDS, Study
from planner.support.arrays import TINY, Floats
from planner.support.results import Result, table
from planner.support.wording import number

MAX_TIMES = 2000
_READS = (*SUBJECT_FIELDS, *ADVICE_FIELDS, "measure", "measures", "times")
_CHAIN_TOLERANCE, _GRID_TOLERANCE = 3e-8, 3e-6
_GRID_TARGET = 3e-5
_MOST_SECONDS = 300.0
"""The nominal work allowed for the chain. There is no pilot to turn to."""


class TransientRequest(Study):
    """A study, and the times at which to look."""

    times: tuple[NonNegative, ...] = Field(
        min_length=1, max_length=MAX_TIMES, description="A list of times, counted from the start."
    )

    examples: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        kind: {**study, "times": [1, 10, 100]}
        for kind, study in Study.examples.items()
        if kind != "known"
    }


@dataclass(frozen=True, kw_only=True)
class Transient(Result):
    """A measure at given times from the start, as `transient` returns it.

    Attributes
    ----------
    measure : str
        The measure's name.
    mean : float
        Its long-run mean.
    times : tuple of float
        The times that were asked for.
    expected_value : tuple of float
        The measure's expected value at each. For a count of events it is a rate.
    average_bias, average_variance : tuple of float
        Of the average from time 0 until each.
    method, exact, error_estimate
        The algorithm, whether it is exact for this model, and its largest relative error.
    time_unit : str or None
        The unit of the times.

    Examples
    --------
    >>> import planner
    >>> machine = planner.CTMC(transitions=[["up", "down", 1], ["down", "up", 3]])
    >>> round(planner.transient(machine, "down", times=0.25).expected_value[0], 4)
    0.158
    """

    measure: str
    mean: float
    times: tuple[float, ...]
    expected_value: tuple[float, ...]
    average_bias: tuple[float, ...]
    average_variance: tuple[float | None, ...]
    method: str
    exact: bool
    error_estimate: float
    time_unit: str | None = None

    def _figures(self) -> str:
        columns = (self.times, self.expected_value, self.average_bias, self.average_variance)
        header = ["time", "expected value", "bias of average", "variance of average"]
        return table(header, [list(row) for row in zip(*columns, strict=True)])


def solve_transient(request: TransientRequest) -> Transient:
    """Follow a study's measure from its start."""
    if len(request.measures or ()) > 1:
        raise InvalidInput("this follows one measure at a time. Give `measure`.", "measures")
    if request.model.unit == "steps" and any(time % 1 for time in request.times):
        raise InvalidInput("a DTMC moves in steps, so give whole numbers.", "times")
    if request.basis == "simulated":
        raise InvalidInput("a pilot gives only long-run figures. Leave `basis` out.", "basis")
    if request.model.period:
        raise InvalidInput(
            "a model with a schedule has no single steady state to approach. Plot its plan for the "
            "mean over a period, or give a `horizon` for the first periods.",
            "model",
        )
    unused = warn_of_unread(request, _READS, "This answer is for one run up to each of the times")
    request = request.model_copy(update={"horizon": None})
    solved = solve_steady_state(request, Effort(seconds=_MOST_SECONDS, needs_chain=True))
    figures, solution = solved.each[0], solved.solution
    times, order = np.unique(request.times, return_inverse=True)
    if solution.dynamics is None:
        raise InvalidInput(
            f"its method ({figures.method}) gives only long-run figures. To follow the system "
            "through time, describe it as a Markov model that is small enough to solve.",
            "model",
        )
    warnings, exact = [*figures.warnings, *unused], figures.exact
    with np.errstate(all="ignore"):
        if solution.grids is None:
            dynamics = solution.dynamics()
            rows = _follow(solved, dynamics, times, _CHAIN_TOLERANCE)
            error = max(
                3 * _CHAIN_TOLERANCE, dynamics.equilibrium.moments.error, figures.error_estimate
            )
            if exact and not dynamics.exact:
                exact = False
                warnings.append("These times have no exact chain, so the figures are approximate.")
        else:
            rows, error = _extrapolated(
                solved, solution.grids(times[times > 0].min(initial=1e30)), times
            )
    if error > 1e-4:
        warnings.append(
            f"Numerical error may be as large as a fraction {error:.1g} of the figures."
        )
    if not solved.is_linear(0):
        warnings.append(
            "This measure is a ratio or function of averages, so the figures are to first order "
            "around the steady state, and poor for short times."
        )
    value, bias, variance = rows[order].T.tolist()
    return Transient(
        summary=f"At time {number(times[-1])}, {figures.measure} is expected to be "
        f"{number(rows[-1, 0])}; in the long run it averages {number(figures.mean)}.",
        measure=figures.measure,
        mean=figures.mean,
        times=request.times,
        expected_value=tuple(value),
        average_bias=tuple(bias),
        average_variance=tuple(v if np.isfinite(v) else None for v in variance),
        method=f"time stepping on {'a chain' if solution.grids is None else 'ever finer grids'}",
        exact=exact,
        time_unit=request.time_unit,
        error_estimate=float(error),
        warnings=tuple(warnings),
    )


def _follow(solved: Solved, dynamics: Dynamics, times: Floats, tolerance: float) -> Floats:
    """A row a time: expected value, bias and variance."""
    process = dynamics.process(solved.jets[0].gradient)
    earnings = process.chain.earning_rate(process.payoff)
    offset = 0 if solved.is_linear(0) else solved.each[0].mean - process.potential.mean
    rows = []
    for time, point in zip(times, follow(process, times, tolerance), strict=True):
        if time:
            bias, variance = point.bias / time, point.variance / time / time
        else:
            bias = point.p @ process.potential.centred
            state_variance = point.p @ (process.potential.centred - bias) ** 2
            variance = np.nan if process.payoff.counts_events else state_variance
        stationary = process.equilibrium.start is None
        rows.append((point.p @ earnings + offset, 0.0 if stationary else bias, variance))
    if not times[0] and dynamics.first_values is not None:
        value = dynamics.first_values @ solved.jets[0].gradient + offset
        rows[0] = (value, value - solved.each[0].mean, 0.0)
    return np.array(rows)


def _extrapolated(solved: Solved, grids: Iterator[Dynamics], times: Floats) -> tuple[Floats, float]:
    """Richardson's extrapolation to cells of no width, until two in a row agree."""
    figures = solved.each[0]
    levels: list[Floats] = []
    best, errors, error = np.empty(0), np.empty(0), np.inf
    for dynamics in grids:
        try:
            levels.append(_follow(solved, dynamics, times, _GRID_TOLERANCE))
        except TooLarge:
            if len(levels) < 3:
                raise
            break
        if len(levels) < 3:
            continue
        best = levels[-1] + (levels[-1] - levels[-2]) / 3
        before = levels[-2] + (levels[-2] - levels[-3]) / 3
        # A figure that passes through 0 is set against a typical size.
        typical = np.sqrt(np.abs(best[:, 2:]))
        floor = np.minimum(0.03 * typical, abs(figures.mean) or np.inf) * [1, 0.01, 0] + TINY
        errors = np.abs(best - before) / (np.abs(best) + floor)
        error = float(errors[times > 0].max(initial=0)) + _GRID_TOLERANCE
        if (
            error < _GRID_TARGET
            or error > 0.3
            or (len(levels) > 3 and dynamics.equilibrium.chain.size > 12_000)
        ):
            break
    # Far from the steady state a grid adds variance of its own, which may swamp the true one.
    best[:, 2] = np.where((errors[:, 2] < 0.02) | (times == 0), np.maximum(best[:, 2], 0), np.nan)
    return best, error
