"""Transient analysis of a measure, from the projection that gave its figures.

With B the mass matrix and A the stiffness, E h(X(t)) is the value at the start of the function
exp(-t B^-1 A) h. Arnoldi's method on A^-1 B, begun at h, reduces that to a small matrix
exponential, and its largest Ritz value is the relaxation time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from planner.markov.cumulants import CumulantCorrections
from planner.markov.dynamics import Cycle
from planner.markov.moments import Moments
from planner.markov.transient.tabulated_bias import TabulatedBias
from planner.solvers.networks.product_form.galerkin import Projection
from planner.solvers.networks.product_form.stations import WITH_FACTORS, solve_birth_death_poisson
from planner.study.rewards import StateReward, lattice_span_of
from planner.support.arrays import TINY, Floats
from planner.support.blas import single_threaded

_STEPS_FOR_RELAXATION, _STEPS_FOR_CURVE = 6, 14
_CURVE_POINTS = 150
_MOST_SLOWED = 2.0
_RTOL = 1e-4
_CANDIDATES = np.linspace(0.5, 2.5, 21)
"""The best start is sought among these multiples of the mean counts."""


@dataclass(frozen=True, eq=False)
class ProjectedDynamics:
    """`moments` are the finest projection's, and `first` is the start (None if stationary)."""

    projection: Projection
    moments: Moments
    keys: tuple[str, ...]
    first: list[int] | None
    rewards: Sequence[StateReward]
    _relaxation_times: dict[bytes, float] = field(default_factory=dict)

    @single_threaded()
    def relaxation_time(self, weights: Floats) -> float:
        """One over the least real part of an eigenvalue, as far as a few Ritz values show it."""
        if (key := weights.tobytes()) not in self._relaxation_times:
            hessenberg = self._arnoldi(weights @ self.projection.potentials, _STEPS_FOR_RELAXATION)[
                1
            ]
            values = np.linalg.eigvals(hessenberg)
            self._relaxation_times[key] = float(
                np.max(np.abs(values) ** 2 / values.real, initial=0)
            )
        return self._relaxation_times[key]

    @single_threaded()
    def cumulants(self, weights: Floats, offset: float) -> CumulantCorrections:
        """The corrections to the normal approximation, for this combination of the rewards."""
        projection, h = self.projection, weights @ self.projection.potentials
        variance = float(weights @ projection.covariance @ weights)
        relaxation = self.relaxation_time(weights)
        best, cycle = self._best_start(h, offset), self._cycle()
        if not variance > 0:
            return CumulantCorrections(
                relaxation_time=relaxation,
                covariance_lag=0,
                start_variance=0,
                third_cumulant=0,
                best_start=best,
                cycle=cycle,
            )
        second = projection.stiffness.solve(projection.mass(h), rtol=_RTOL)
        lag = float(weights @ projection.dual_right_sides @ second) / variance
        third = self._third_cumulant(weights, variance)
        bias = np.array([weights @ self.moments.bias])
        return CumulantCorrections(
            relaxation_time=relaxation,
            covariance_lag=lag,
            start_variance=TabulatedBias(np.zeros(1), bias, 1, third / variance).start_variance(0),
            third_cumulant=third,
            lattice_span=lattice_span_of(self.rewards, weights),
            best_start=best,
            cycle=cycle,
        )

    @single_threaded()
    def remaining_bias(self, weights: Floats, cumulants: CumulantCorrections) -> TabulatedBias:
        """E h(X(t)), scaled to begin at the bias of the finest projection."""
        decay, bias = cumulants.relaxation_time, float(weights @ self.moments.bias)
        leaning = cumulants.third_cumulant / (
            float(weights @ self.moments.covariance @ weights) + TINY
        )
        basis, hessenberg = self._arnoldi(weights @ self.projection.potentials, _STEPS_FOR_CURVE)
        if self.first is None or not len(basis):
            return TabulatedBias(np.zeros(1), np.array([bias]), decay, leaning)
        times = np.append(0, decay * np.geomspace(1e-3, 30, _CURVE_POINTS))
        values, vectors = np.linalg.eig(hessenberg)
        at_start = basis @ self.projection.centred_values(self.first) @ vectors
        amplitudes = at_start * np.linalg.solve(vectors, np.eye(len(values))[0])
        heights = (np.exp(-times[:, None] / values) @ amplitudes).real
        return TabulatedBias(times, heights * bias / (heights[0] or 1), decay, leaning)

    def _arnoldi(self, h: Floats, steps: int) -> tuple[Floats, Floats]:
        """A basis that is orthonormal in the stationary covariance, and A^-1 B in that basis."""
        projection = self.projection
        basis, images = np.zeros((2, steps, len(h)))
        hessenberg, vector = np.zeros((steps + 1, steps + 1)), h
        for k in range(steps + 1):
            gross = vector @ projection.mass(vector)
            for _ in range(2):
                overlaps = images[:k] @ vector
                vector = vector - overlaps @ basis[:k]
                hessenberg[:k, k] += overlaps
            image = projection.mass(vector)
            if k == steps or not vector @ image > 1e-12 * gross:
                break
            hessenberg[k, k] = norm = np.sqrt(vector @ image)
            basis[k], images[k] = vector / norm, image / norm
            vector = projection.stiffness.solve(images[k], rtol=_RTOL)
        return basis[:k], hessenberg[:k, 1 : k + 1]

    def _third_cumulant(self, weights: Floats, variance: float) -> float:
        """Over the asymptotic variance, and only roughly.

        Each station stands alone as a birth-death process with its own marginal, and with the
        mean g of the measure's rate given its count. There the variance is 2 E[g u] and the third
        cumulant 6 E[g u^2], where u solves Poisson's equation. All are then slowed down alike,
        until the variances add up to the true one. In a closed network the stations alone may
        explain next to none of it, and the rest says nothing of the skewness.
        """
        space, right_sides = self.projection.space, weights @ self.projection.rate_covariances
        second = third = 0.0
        first = 0
        for basis, singles in zip(space.numbering.bases, space.singles, strict=True):
            # Higher polynomials converge to g only in mean square, and their cubes diverge.
            count = sum(0 < degree <= WITH_FACTORS for degree in basis.degrees)
            g = right_sides[first : first + count] @ basis.values[1 : count + 1]
            u = solve_birth_death_poisson(basis.marginal, basis.service_rates, g)
            second += 2 * float(basis.marginal @ (g * u))
            third += 6 * float(basis.marginal @ (g * u * u))
            first += len(singles)
        if not second > 0:
            return 0.0
        closed = self.projection.problem.law.population is not None
        return third / second * min(variance / second, _MOST_SLOWED if closed else math.inf)

    def _best_start(self, h: Floats, offset: float) -> dict[str, int]:
        law = self.projection.problem.law
        means = np.array([marginal @ np.arange(len(marginal)) for marginal in law.marginals])
        mode, tops = np.array(law.mode()), [len(marginal) - 1 for marginal in law.marginals]
        if law.population is None:
            targets = np.minimum(np.outer(_CANDIDATES, means), tops)
        else:
            targets = means + np.outer(_CANDIDATES - 1.5, mode - means)
            targets = targets[(targets >= 0).all(axis=1)]
        # Rounding the running totals keeps the population.
        states = np.diff(np.round(np.cumsum(targets, axis=1)), prepend=0).astype(int)
        states = np.clip(states, 0, tops).tolist()
        best = min(
            states, key=lambda state: abs(h @ self.projection.centred_values(state) + offset)
        )
        return dict(zip(self.keys, best, strict=True))

    def _cycle(self) -> Cycle | None:
        problem = self.projection.problem
        mode = problem.law.mode()
        services = [rates[n] for rates, n in zip(problem.law.service_rates, mode, strict=True)]
        exits = problem.arrival_rates.sum() + services @ (1 - np.diag(problem.routing_matrix))
        entries = problem.law.probability(mode) * exits
        state = dict(zip(self.keys, mode, strict=True))
        return Cycle(state, float(1 / entries)) if entries > 1e-300 else None
