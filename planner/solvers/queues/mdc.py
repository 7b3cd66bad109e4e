"""M/D/c, from the count seen once a service time. The derivation of the variance is ours.

Time is in services, and a is the arrival rate. Those in service now, and no others, leave within
one unit, so the count obeys Crommelin's recursion N(t + 1) = max(N(t) - c, 0) + Poisson(a). Let h
solve that chain's Poisson equation for f + a g, where f is a reward's rate and g its amount for an
arrival. Let Y(r) be how many of those now present will still be there after a time r. An arrival
then adds to the expected total

    J = g(Y(0)) + the integral over r from 0 to 1 of G(r),   G(r) = E Dh(Y(r) + Poisson(a r)),

where D is the forward difference. Arrivals are the only randomness, so the asymptotic variance is
a E[J^2]. That takes the joint law of Y(r) and Y(s), which is a chain too: both gain the same
arrivals, and they lose c in turn. Its law is found by GMRES, and the integrals by Gauss's rule.

From n fresh customers N(r) = n + Poisson(a r) for r < 1, and the bias is the integral of E h(N(r)).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from planner.errors import OutOfReach
from planner.expressions import Expression, constant, evaluate
from planner.inputs.starts import StartValue, is_stationary
from planner.markov import cost_model
from planner.markov.moments import Moments
from planner.markov.random_walk import ReflectedWalk, convolved
from planner.models.base import count_start
from planner.models.distributions.distribution import Distribution
from planner.models.queue import Queue
from planner.solvers.convergence import relative_change
from planner.study.estimands import Estimand
from planner.study.rewards import StateReward
from planner.support.arrays import Floats
from planner.support.blas import single_threaded

# Heuristics.
_DECAYS = 36
"""The counts reach so many of the lengths over which their tail falls by e."""
_MOST_PAIRS, _MOST_COUNTS = 20_000, 200_000
_NODES, _RESIDUAL, _ROUNDING = (4, 7, 12, 20), 1e-11, 1e-7
_RAREST = 1e-9
"""Fourier transforms lose a reward whose variance is below this share of its range's square."""


@single_threaded()
def solve_mdc(
    model: Queue, rewards: Sequence[StateReward], start: StartValue, estimands: Sequence[Estimand]
) -> Moments | None:
    """The figures, if the queue is M/D/c and its rewards are functions of the count."""
    arrivals = model.arrivals
    plain = not (model.max_customers or model.abandons or model.services.scv)
    if not (plain and isinstance(arrivals, Distribution) and arrivals.is_exponential):
        return None
    if model.servers == "inf" or isinstance(start, np.ndarray):
        return None
    if any(reward.events.get("service", constant(0)).names for reward in rewards):
        return None
    if not all(isinstance(reward.rate, Expression) for reward in rewards):
        return None
    counts = _Counts(model, rewards, None if is_stationary(start) else count_start(start, None))
    found = counts.figures(_NODES[0])
    for nodes in _NODES[1:]:
        before, found = found, counts.figures(nodes)
        if (change := max(relative_change(before, found, estimands))) <= cost_model.FINE / 10:
            return replace(found, truncation_error=float(change))
    raise OutOfReach(
        "the variance of this queue with constant service times (M/D/c) did not settle.", "model"
    )


def _poisson(mean: float) -> Floats:
    k = np.arange(1, math.ceil(mean + 9 * math.sqrt(mean) + 20))
    return np.asarray(np.exp(np.append(0, np.cumsum(np.log(mean / k))) - mean))


def _before(values: Floats, mean: float, size: int) -> Floats:
    """E values(n + Poisson(mean)) in each row, for n below `size`."""
    chances = _poisson(mean)
    return np.array([np.correlate(row[: size + len(chances) - 1], chances) for row in values])


def _after(law: Floats, chances: Floats) -> Floats:
    """The law in each row, once so many more have come."""
    from scipy import fft

    size = fft.next_fast_len(law.shape[1] + len(chances), real=True)
    grown = fft.irfft(fft.rfft(law, size) * fft.rfft(chances, size), size)
    return np.asarray(grown[:, : law.shape[1]])


def _gauss(nodes: int, low: float = 0.0) -> list[tuple[float, float]]:
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return list(zip(low + (1 - low) * (points + 1) / 2, (1 - low) * weights / 2, strict=True))


class _Counts:
    """Crommelin's chain, solved. `size` counts hold all of its stationary law."""

    def __init__(self, model: Queue, rewards: Sequence[StateReward], first: int | None) -> None:
        from scipy.optimize import brentq

        self.servers, self.service, self.first = int(model.server_count), model.services.mean, first
        self.rate = rate = model.load * self.servers
        self.gains = _poisson(rate)
        decay = brentq(lambda x: model.load * math.expm1(x) / x - 1, 1e-12, 700)
        self.size = math.ceil(_DECAYS / decay) + len(self.gains) + self.servers
        reach = 2 * (self.size + (first or 0))
        if self.size * (self.servers + 1) > _MOST_PAIRS or reach > _MOST_COUNTS:
            raise OutOfReach(
                "this queue with constant service times (M/D/c) is too large or too busy to solve.",
                "model",
            )
        self.rewards, self.counts = rewards, np.arange(2 * reach + len(self.gains))
        self.f = self.service * self._values([reward.rate for reward in rewards])
        self.on_arrival, leaving = (
            self._values([reward.events.get(name, constant(0)) for reward in rewards])
            for name in ("arrival", "service")
        )
        self.on_leaving = leaving[:, 0]
        self.on_arrival += leaving
        steps = np.zeros(2 * reach - 1)
        steps[reach - 1 - self.servers :][: len(self.gains)] = self.gains
        walk = ReflectedWalk(steps, reach)
        self.pi = convolved(walk.pi, self.gains)[: self.size]
        earning = self.f + rate * self.on_arrival
        self._require_resolved(earning)
        self.mean = earning[:, : self.size] @ self.pi
        centred = (earning - self.mean[:, None]) * (np.ptp(earning, axis=1) > 0)[:, None]
        onward = np.array(list(map(walk.poisson, _before(centred, rate, 2 * reach))))
        self.h = centred[:, :reach] + onward[:, np.maximum(self.counts[:reach] - self.servers, 0)]

    def _values(self, expressions: Sequence[Any]) -> Floats:
        return np.array([evaluate(each, {"n": self.counts}) for each in expressions], dtype=float)

    def _require_resolved(self, earning: Floats) -> None:
        for row, reward in zip(earning, self.rewards, strict=True):
            near = row[: self.size]
            variance = self.pi @ (near - self.pi @ near) ** 2
            fixed = isinstance(reward.rate, Expression) and not reward.rate.names
            if fixed and not any(amount.names for amount in reward.events.values()):
                continue
            if not variance > _RAREST * np.ptp(row[: 2 * self.size]) ** 2:
                raise OutOfReach(
                    "this measure is too rare or too steep to solve with constant service times "
                    "(M/D/c).",
                    "measure",
                )

    @cached_property
    def _free_walk(self) -> Any:
        """The preconditioner: the walk of the count until it would fall below 0."""
        from scipy.sparse import diags_array, eye_array
        from scipy.sparse.linalg import splu

        offsets = self.servers - np.arange(len(self.gains))
        moves = diags_array(list(self.gains), offsets=list(offsets), shape=(self.size,) * 2)
        return splu((eye_array(self.size) - moves).tocsc(), permc_spec="NATURAL")

    def _pair(self, lag: float) -> Floats:
        """The law of Y(r) - Y(r + lag) by Y(r + lag), just after the latter has lost its c."""
        from scipy.sparse.linalg import LinearOperator, gmres

        servers, shape = self.servers, (self.servers + 1, self.size)
        gap, low = np.indices(shape)
        swapped = np.minimum(low, servers - gap) * self.size + np.maximum(low + gap - servers, 0)
        halves = _poisson(self.rate * (1 - lag)), _poisson(self.rate * lag)

        def lacking(law: Floats) -> Floats:
            later = law
            for chances in halves:
                grown = _after(later.reshape(shape), chances)
                later = np.bincount(swapped.ravel(), grown.ravel(), len(law)).astype(float)
            return law - later

        def spread(law: Floats) -> Floats:
            return np.asarray(self._free_walk.solve(law.reshape(shape).T).T.ravel())

        guess = np.eye(1, gap.size)[0]
        operator = LinearOperator((gap.size,) * 2, lambda x: lacking(spread(x)), dtype=float)
        change, failed = gmres(
            operator, -lacking(spread(guess)), rtol=0, atol=_RESIDUAL, restart=60, maxiter=2
        )
        if failed:
            raise OutOfReach(
                "the variance of this queue with constant service times (M/D/c) did not settle.",
                "model",
            )
        law = spread(guess + change)
        return np.asarray(law / law.sum()).reshape(shape)

    def figures(self, nodes: int) -> Moments:
        """With so many of Gauss's nodes in each integral."""
        size, rate, steps = self.size, self.rate, np.diff(self.h)
        higher = np.arange(self.servers + 1)[:, None] + np.arange(size)
        amounts, across = self.on_arrival, np.zeros((len(steps),) * 2)
        for lag, weight in _gauss(nodes):
            pair = self._pair(lag)
            for time, share in [(lag, 1.0), *_gauss(nodes, lag)]:
                early = (
                    _before(steps, rate * (time - lag), size + self.servers)
                    if time > lag
                    else amounts
                )
                law = _after(pair, _poisson(rate * (1 - time)))
                by_count = (early[:, higher] * law).sum(axis=1)
                across += weight * share * by_count @ _before(steps, rate * time, size).T
        own = (amounts[:, :size] * self.pi) @ amounts[:, :size].T
        bias = np.zeros(len(steps))
        if (first := self.first) is not None:
            bias = self.on_leaving * (first - self.counts[:size] @ self.pi)
            for time, weight in _gauss(2 * nodes):
                bias += weight * _before(self.h[:, first:], rate * time, 1)[:, 0]
        levels = self.f[:, :size] / self.service
        levels = levels - (levels @ self.pi)[:, None]
        levels[[bool(reward.events) for reward in self.rewards]] = np.nan
        return Moments(
            mean=self.mean / self.service,
            variance=(levels * self.pi) @ levels.T,
            covariance=rate * (own + across + across.T) / self.service,
            bias=bias,
            error=_ROUNDING,
            method="M/D/c, from the count seen once a service time",
            event_rate=2 * rate / self.service,
        )
