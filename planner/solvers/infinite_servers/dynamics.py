"""How a measure moves when nobody waits: its cumulant corrections, and the course of its bias."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planner.markov.cumulants import CumulantCorrections
from planner.markov.dynamics import Cycle
from planner.markov.moments import Moments
from planner.markov.transient.tabulated_bias import TabulatedBias
from planner.solvers.infinite_servers.bias_curve import bias_curve
from planner.solvers.infinite_servers.higher_moments import HigherMoments
from planner.solvers.infinite_servers.occupancy import Occupancy
from planner.solvers.infinite_servers.totals import Totals
from planner.study.rewards import Reward, lattice_span_of
from planner.support.arrays import TINY, Floats

_LARGEST_EXPONENT = 600


@dataclass(frozen=True, eq=False)
class IndependentCustomers:
    """The `ReducedDynamics` of a model whose figures are `moments`."""

    totals: Totals
    occupancies: Sequence[Occupancy]
    moments: Moments
    rewards: Sequence[Reward]

    def _used(self, weights: Floats) -> list[Occupancy]:
        return [each for each in self.occupancies if weights[each.rewards].any()]

    def relaxation_time(self, weights: Floats) -> float:
        """There is no spectral gap in general, so this is the mean time that a stay has left."""
        counted = [node for each in self._used(weights) for node in each.nodes]
        return HigherMoments(self.totals, weights).relaxation_time(counted)

    def cumulants(self, weights: Floats, offset: float) -> CumulantCorrections:
        """The corrections to the normal approximation, for this combination of the rewards."""
        higher = HigherMoments(self.totals, weights)
        (third, fourth), lag = higher.cumulant_rates(), higher.lag_integral()
        for each in self._used(weights):
            own = weights[each.rewards]
            linear = own @ self.totals.covariance[np.ix_(each.rewards, each.rewards)] @ own
            third += each.third_cumulant(own, float(linear))
            lag += each.lag_integral(own)
        variance = float(weights @ self.moments.covariance @ weights)
        per_variance = 1 / variance if variance > TINY else 0.0
        bias = np.array([weights @ self.moments.bias])
        skew = third * per_variance * per_variance
        return CumulantCorrections(
            relaxation_time=self.relaxation_time(weights),
            covariance_lag=lag * per_variance,
            start_variance=TabulatedBias(np.zeros(1), bias, 1, skew).start_variance(0),
            third_cumulant=third * per_variance,
            jump_kurtosis=fourth * per_variance * per_variance,
            lattice_span=lattice_span_of(self.rewards, weights),
            best_start=self._best_start(weights, offset),
            cycle=self._cycle(),
        )

    def remaining_bias(self, weights: Floats, cumulants: CumulantCorrections) -> TabulatedBias:
        """The bias still to come at each time."""
        variance = float(weights @ self.moments.covariance @ weights)
        skew, decay = cumulants.third_cumulant / (variance + TINY), cumulants.relaxation_time
        if self.totals.routes.is_stationary:
            return TabulatedBias(np.zeros(1), np.zeros(1), decay, skew)
        used, linear = self._used(weights), weights.copy()
        for each in used:
            linear[each.rewards] = 0

        def excess(t: Floats) -> Floats:
            return sum((weights[each.rewards] @ each.excess_mean(t) for each in used), 0 * t)

        curve = bias_curve(self.totals, linear, excess, float(weights @ self.moments.bias))
        return TabulatedBias(curve.times, curve.heights, decay, skew, curve.cut_short)

    def _best_start(self, weights: Floats, offset: float) -> int | None:
        """Of a single station, if the bias is linear in the number there at the start."""
        if len(self.totals.routes.layout.steps) > 1 or self._used(weights):
            return None
        each = float(weights @ self.totals.to_come[:, 0])
        empty = float(weights @ self.totals.empty_bias) + offset
        gross = float(np.abs(weights) @ self.totals.sizes.sum(axis=1))
        return max(round(-empty / each), 0) if abs(each) > self.moments.error * gross else 0

    def _cycle(self) -> Cycle | None:
        """A single station is empty with chance e^-m, and stays so for a time 1 / lambda."""
        routes = self.totals.routes
        load = float(routes.flows @ routes.means)
        if len(routes.layout.steps) > 1 or routes.pair_rates.any() or load > _LARGEST_EXPONENT:
            return None
        return Cycle(0, math.exp(load) / float(routes.outside.sum()))
