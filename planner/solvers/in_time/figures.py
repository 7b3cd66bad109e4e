"""The figures of a chain in stages: over a horizon, or in the periodic steady state."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from planner.errors import OutOfReach
from planner.markov.cumulants import CumulantCorrections
from planner.markov.moments import Moments
from planner.markov.periodic import PeriodicChain
from planner.markov.transient.exponential import TOLERANCE
from planner.markov.transient.piecewise import (
    NO_SPREAD,
    Rates,
    Stage,
    Totals,
    course,
    powers_before,
    totals_after,
)
from planner.markov.transient.tabulated_bias import TabulatedBias
from planner.solvers.solution import Solution
from planner.support.arrays import EPSILON, Floats, Ints

_MOST_STAGES, _CURVE_POINTS = 20_000, 120
_ERROR, _RETURNED = 30 * TOLERANCE, TOLERANCE
_NEGLIGIBLE = 1e-6
"""A variance within its error of 0 is 0, if it is below this share of the terms that cancelled."""
_ROUNDINGS_A_JUMP, _ROUNDINGS_OF_BIAS = 100, 30
"""Heuristics: the roundings that a jump costs any figure, and that a total costs a bias."""
Slices = Sequence[tuple[float, Rates]]


def _stages(slices: Slices, horizon: float | None) -> list[Stage]:
    """One period; or the slices over and over, up to the horizon."""
    if horizon is None:
        return [Stage(*each) for each in slices]
    if horizon * len(slices) > _MOST_STAGES * sum(length for length, _ in slices):
        raise OutOfReach("the horizon spans too many slices of the schedule.", "horizon")
    stages: list[Stage] = []
    left = horizon
    while left > 1e-12 * horizon:
        length, rates = slices[len(stages) % len(slices)]
        stages.append(Stage(min(length, left), rates))
        left -= length
    return stages


def highest_chances(
    slices: Slices, start: Floats, horizon: float | None, bounds: Ints, enough: float
) -> Floats:
    """About the highest chance that each state has at any time.

    The search ends as soon as the states at the `bounds` have had more than `enough`.
    """
    stages, highest = _stages(slices, horizon), np.zeros(len(start))
    looks = math.ceil(8 / len(stages))

    def follow(p: Floats) -> Floats | None:
        for length, rates in stages:
            for _ in range(looks):
                p = rates.forward(p, length / looks)
                np.maximum(highest, np.abs(p), out=highest)
            if highest[bounds].sum() > enough:
                return None
        return p

    if (p := follow(start)) is not None and horizon is None:
        # A period that ends where the last one did has shown the steady state already.
        after = follow(p)
        if after is not None and np.abs(after - p).sum() > _RETURNED:
            follow(PeriodicChain(stages, None, after).pi)
    return highest


def figures_in_time(
    slices: Slices,
    start: Floats,
    horizon: float | None,
    stationary: bool = False,
    real_events: Collection[str] | None = None,
) -> Solution:
    """Over a horizon, the covariance is that of the totals, divided by the horizon."""
    stages, count = _stages(slices, horizon), slices[0][1].count
    length = sum(stage.length for stage in stages)
    dynamics: _OverHorizon | _Periodic
    if horizon is None:
        chain = PeriodicChain(stages, None if stationary else start, start)
        totals, covariance, dynamics = chain.totals, chain.covariance, _Periodic(chain)
        first, bias = chain.pi, chain.h @ start * (not stationary)
        residual = chain.residual + chain.discrepancy
    else:
        totals, first, residual = totals_after(stages, Totals.at_start(start, count)), start, 0.0
        covariance, bias = totals.covariance / length, np.full(count, np.nan)
        dynamics = _OverHorizon(stages, start, totals)
    steady, rounding = _rounding(stages, totals, np.diag(covariance) * length, bias)
    moments = Moments(
        mean=totals.mean / length,
        variance=np.full((count, count), np.nan),
        covariance=covariance * np.outer(~steady, ~steady),
        bias=bias,
        error=_ERROR + 5 * residual + rounding,
        method="the forward equations over the horizon"
        if horizon
        else "the chain seen once a period",
        event_rate=_event_rate(stages, first, real_events),
        states=len(start),
    )
    work = slices[0][1].work

    def curve() -> tuple[Floats, Floats]:
        work.allowed = math.inf
        return course(stages, first, _CURVE_POINTS)

    return Solution(moments, reduced_dynamics=dynamics, course=curve)


def _rounding(
    stages: Sequence[Stage], totals: Totals, variances: Floats, bias: Floats
) -> tuple[NDArray[np.bool_], float]:
    """Which `variances` of totals are only rounding, and the largest relative error from rounding.

    Every figure loses digits with the number of jumps. A variance or a bias loses more where it is
    a small difference of large terms.
    """
    length = sum(stage.length for stage in stages)
    jumps = sum(stage.length * float(stage.rates.chain.exits.max()) for stage in stages)
    share = _ROUNDINGS_A_JUMP * EPSILON * (1 + jumps)
    # Covariances between periods may cancel the variance within one.
    terms = np.maximum(np.abs(np.diag(totals.covariance)), np.abs(variances))
    errors = totals.rounding + share * terms
    # In discrete time a reward can vary and still have a certain total, as it does round a cycle.
    noise = NO_SPREAD**2 + 1e3 * EPSILON * stages[0].rates.chain.discrete
    steady = (variances <= noise * totals.mean**2) | (
        variances <= np.minimum(errors, _NEGLIGIBLE * terms)
    )
    of_variances = errors[~steady] / variances[~steady]
    # A bias is a difference of expected totals. One near 0 is judged against a typical one, which
    # is the asymptotic variance over the range of the reward's rate.
    ranges = np.max([np.ptp(rates.rates, axis=1) for rates in {s.rates for s in stages}], axis=0)
    judged = ~steady & (ranges > 0) & ~np.isnan(bias)
    sizes = np.maximum(np.abs(bias[judged]), variances[judged] / length / ranges[judged])
    of_biases = _ROUNDINGS_OF_BIAS * EPSILON * np.abs(totals.mean[judged]) / sizes
    return steady, float(max([share, *of_variances, *of_biases]))


def _event_rate(stages: Sequence[Stage], p: Floats, real: Collection[str] | None) -> float:
    """Roughly, by the trapezoidal rule: it only sizes the work of a simulation."""
    total = whole = 0.0
    for length, rates in stages:
        chain, flows = rates.chain, np.zeros(rates.size)
        for event in (event for event in chain.events if real is None or event.name in real):
            event.add_to(flows, event.rate)
        parts = 1 if chain.discrete else math.ceil(8 / len(stages))
        for _ in range(parts):
            before, p = p, rates.forward(p, length / parts)
            total += length / parts * float(flows @ (before + p)) / 2
        whole += length
    return total / whole


@dataclass(frozen=True, eq=False)
class _Periodic:
    """A plan's further questions are answered whatever they cost, since the figures are in hand."""

    chain: PeriodicChain

    def relaxation_time(self, weights: Floats) -> float:
        return self.cumulants(weights, 0.0).relaxation_time

    def cumulants(self, weights: Floats, offset: float) -> CumulantCorrections:
        self.chain.stages[0].rates.work.allowed = math.inf
        return self.chain.cumulants(weights)

    def remaining_bias(self, weights: Floats, cumulants: CumulantCorrections) -> TabulatedBias:
        return self.chain.remaining_bias(weights, cumulants)


@dataclass(frozen=True, eq=False)
class _OverHorizon:
    """A replication has no start to forget, and so only its skewness to tell."""

    stages: Sequence[Stage]
    start: Floats
    totals: Totals

    def relaxation_time(self, weights: Floats) -> float:
        return 0.0

    def cumulants(self, weights: Floats, offset: float) -> CumulantCorrections:
        self.stages[0].rates.work.allowed = math.inf
        mean = float(weights @ self.totals.mean) / sum(stage.length for stage in self.stages)
        _, _, second, third = powers_before(self.stages, weights, mean, 0 * self.start) @ self.start
        return CumulantCorrections(
            relaxation_time=0,
            covariance_lag=0,
            start_variance=0,
            third_cumulant=float(third / second) if second > 0 else 0.0,
        )

    def remaining_bias(self, weights: Floats, cumulants: CumulantCorrections) -> TabulatedBias:
        return TabulatedBias(np.zeros(1), np.zeros(1), 0.0, 0.0)
