"""A chain whose rates change at fixed times: the moments of its rewards' totals, stage by stage.

Let B[k] hold, for each move, its rate times the amount of reward k, and on the diagonal the
reward's rate too. Forwards, with p the distribution and u[k][j] = E[S[k] - E S[k]; X = j],

    p' = p Q,     u[k]' = u[k] Q + p B[k],     E[S[k] S[l]]' = (u[k] B[l] + u[l] B[k]) 1 + p s[k, l]

between the times at which u is recentred, where s is the rate at which products of amounts come.
Backwards, with y[n](i) = E[(S + h(X at the end))^n | X = i] and B[n] made of n-th powers of
amounts,

    y[n]' = Q y[n] + sum over j from 1 to n of binomial(n, j) B[j] y[n - j],     y[0] = 1.

Both follow from conditioning on one transition. In discrete time a state's reward is an amount on
every move out of it. No steady state is needed.

A variance is found as E S^2 - (E S)^2, and each term is good only to the machine's precision times
the number of jumps. Where a chain mixes fast, the variance is a tiny share of either term. A stage
in which that matters is taken again, with the reward's average rate subtracted from it.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from planner.markov.chain import Chain, Payoff
from planner.markov.transient.exponential import TOLERANCE, Exponential, Work
from planner.markov.transient.shift_invert import Floors
from planner.support.arrays import EPSILON, Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NO_SPREAD = 1e-9
"""A total whose standard deviation is below this share of its mean is taken to be constant."""
_ROUNDINGS = 30
"""A heuristic: each jump costs the square of a total at most so many roundings."""


class Totals(NamedTuple):
    """The distribution, each total's covariance with every state, and the totals' moments.

    `rounding` estimates the absolute error that rounding has left in each total's variance.
    """

    p: Floats
    u: Floats
    mean: Floats
    covariance: Floats
    rounding: Floats

    @classmethod
    def at_start(cls, p: Floats, count: int) -> "Totals":
        u, covariance = np.zeros((count, len(p))), np.zeros((count, count))
        return cls(p, u, np.zeros(count), covariance, np.zeros(count))


class Rates:
    """A chain and its payoffs, for as long as they do not change.

    `centre` is the rate that has been subtracted from each payoff. `advance` adds it to the means.
    """

    def __init__(
        self, chain: Chain, payoffs: Sequence[Payoff], work: Work, centre: Floats | float = 0.0
    ) -> None:
        self.chain, self.size, self.count, self.work = chain, chain.size, len(payoffs), work
        self._payoffs = payoffs
        self.centre = centre + np.zeros(self.count)
        events = chain.events
        self.source, self.target = (
            np.concatenate([chain.indices(getattr(e, end)) for e in events])
            for end in ("source", "target")
        )
        self.rate = np.concatenate([event.rate for event in events])
        self.amounts = np.array(
            [
                np.concatenate(
                    [
                        np.zeros(len(e.rate)) if a is None else a
                        for e, a in zip(events, p.amounts, strict=True)
                    ]
                )
                for p in payoffs
            ]
        )
        self.rates = np.array([payoff.rate for payoff in payoffs]) - self.centre[:, None]
        self.earnings = self.rates + self._by_source(self.amounts)
        if chain.discrete:
            self.amounts, self.rates = self.amounts + self.rates[:, self.source], 0 * self.rates

    def is_same(self, other: "Rates") -> bool:
        """Whether the two have the same moves and rewards."""
        parts = ("rate", "source", "target", "amounts", "rates")
        return all(np.array_equal(getattr(self, part), getattr(other, part)) for part in parts)

    def centred(self, centre: Floats) -> "Rates":
        """The same chain and payoffs, with another centre."""
        return Rates(self.chain, self._payoffs, self.work, centre)

    def _by_source(self, amounts: Floats) -> Floats:
        return np.array(
            [np.bincount(self.source, self.rate * row, self.size) for row in amounts], dtype=float
        )

    def _matrix(self, amounts: Floats | float, diagonal: Floats | float) -> "csr_array":
        from scipy.sparse import csr_array

        states, shape = np.arange(self.size), (self.size, self.size)
        ends = np.append(self.source, states), np.append(self.target, states)
        matrix: csr_array = csr_array(
            (np.append(self.rate * amounts, diagonal + 0.0 * states), ends), shape
        )
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def generator(self) -> "csr_array":
        return self._matrix(self.source != self.target, -self.chain.exits)

    def _exponential(
        self,
        blocks: list[list[Any]],
        judged: int,
        differences: Callable[[Floats], Sequence[Floats]] = lambda x: (),
    ) -> Exponential:
        from scipy.sparse import block_array

        matrix = blocks[0][0].tocsr() if len(blocks) == 1 else block_array(blocks, format="csr")
        parts = [slice(k * self.size, (k + 1) * self.size) for k in range(judged)]
        rate = float(self.chain.exits.max())
        return Exponential(
            matrix,
            rate,
            self.chain.width,
            parts,
            self.work,
            discrete=self.chain.discrete,
            differences=differences,
        )

    @cached_property
    def forward(self) -> Exponential:
        """Of the distribution alone."""
        return self._exponential([[self.generator.T]], 1)

    @cached_property
    def backward(self) -> Exponential:
        """Of h with a 1 below it for each reward: the expected total is added to E h."""
        from scipy.sparse import csr_array

        earnings, still = csr_array(self.earnings.T), csr_array((self.count, self.count))
        size = self.size
        return self._exponential(
            [[self.generator, earnings], [None, still]], 1, lambda x: [x[:size] - x[:size].mean()]
        )

    @cached_property
    def _moments(self) -> Exponential:
        from scipy.sparse import csr_array

        count, pairs = self.count, np.transpose(np.triu_indices(self.count))
        blocks: list[list[Any]] = [[None] * (count + 2) for _ in range(count + 2)]
        for k in range(count + 1):
            blocks[k][k] = self.generator.T
        for k in range(count):
            blocks[k + 1][0] = self._matrix(self.amounts[k], self.rates[k]).T
            other = [self.earnings[j] * (i == k) + self.earnings[i] * (j == k) for i, j in pairs]
            blocks[-1][k + 1] = csr_array(np.array(other))
        blocks[-1][0] = csr_array(
            self._by_source(self.amounts[pairs[:, 0]] * self.amounts[pairs[:, 1]])
        )
        blocks[-1][-1] = csr_array((len(pairs), len(pairs)))
        size, squares = self.size, np.flatnonzero(pairs[:, 0] == pairs[:, 1])

        def variances(x: Floats) -> list[Floats]:
            sums = x[: -len(pairs)].reshape(-1, size).sum(axis=1)
            return list((x[-len(pairs) :][squares] - (sums[1:] / sums[0]) ** 2)[:, None])

        return self._exponential(blocks, count + 1, variances)

    def advance(self, totals: Totals, length: float, sizes: Floats | float = 0.0) -> Totals:
        """The totals so much later. What a total gains needs no accuracy beyond that of what it
        holds already, or of a thousandth of the size that it is known to reach.
        """
        size, upper = self.size, np.triu_indices(self.count)
        mean, covariance = totals.mean.copy(), totals.covariance[upper]
        squares = np.zeros(self.count)

        def recentred(x: Floats) -> Floats:
            vectors, products = x[: -len(covariance)].reshape(-1, size), x[-len(covariance) :]
            vectors /= vectors[0].sum()
            gained = vectors[1:].sum(axis=1)
            vectors[1:] -= np.outer(gained, vectors[0])
            mean[:] += gained
            squares[:] += gained**2
            covariance[:] += products - np.outer(gained, gained)[upper]
            products[:] = 0
            return x

        held = np.sqrt(np.abs(np.diag(totals.covariance)))
        stds = held + 1e-3 * np.abs(sizes)
        gains = np.minimum(held, np.abs(mean)) + 1e-3 * np.abs(sizes)
        floors = Floors([0.0, *gains, *stds**2], np.outer(stds, stds)[upper])
        x = self._moments(
            np.concatenate([totals.p, totals.u.ravel(), 0 * covariance]), length, recentred, floors
        )
        vectors, matrix = x[: -len(covariance)].reshape(-1, size), np.zeros((self.count,) * 2)
        matrix[upper] = matrix.T[upper] = covariance
        jumps = 1 + length * (1.0 if self.chain.discrete else float(self.chain.exits.max()))
        rounding = totals.rounding + _ROUNDINGS * EPSILON * jumps * squares
        return Totals(vectors[0], vectors[1:], mean + self.centre * length, matrix, rounding)

    def powers(self, weights: Floats, mean: float) -> Exponential:
        """Backwards, of y[0] to y[3] for one combination of rewards, less `mean` per unit time."""
        amounts, rate = weights @ self.amounts, weights @ self.rates - mean
        if self.chain.discrete:
            amounts, rate = amounts - mean, 0 * rate
        blocks: list[list[Any]] = [[None] * 4 for _ in range(4)]
        for n in range(4):
            blocks[n][n] = self.generator
            for j in range(1, n + 1):
                blocks[n][n - j] = math.comb(n, j) * self._matrix(amounts**j, rate * (j == 1))
        return self._exponential(blocks, 4)


class Stage(NamedTuple):
    """A time for which some rates hold."""

    length: float
    rates: Rates


def totals_after(stages: Sequence[Stage], totals: Totals, sizes: Floats | float = 0.0) -> Totals:
    """Through the stages in turn. `sizes` are the totals' means at the end, if they are known."""
    latest: dict[Rates, Rates] = {}
    for length, rates in stages:
        used = latest.get(rates, rates)
        after = _advanced(used, totals, length, sizes)
        spread = np.abs(np.diag(after.covariance)) + (NO_SPREAD * after.mean) ** 2
        if (spoilt := after.rounding - totals.rounding > TOLERANCE * spread).any():
            centre = np.where(spoilt, (after.mean - totals.mean) / length, used.centre)
            latest[rates] = rates.centred(centre)
            after = _advanced(latest[rates], totals, length, sizes)
        totals = after
    return totals


def _advanced(rates: Rates, totals: Totals, length: float, sizes: Floats | float) -> Totals:
    """A reward is centred because its spread is far below its mean, so its floor is lower."""
    lowered = 1e-3 * np.maximum(np.abs(sizes), np.abs(rates.centre) * length)
    return rates.advance(totals, length, np.where(rates.centre != 0, lowered, sizes))


def distribution_after(stages: Sequence[Stage], p: Floats) -> Floats:
    """The same for a distribution alone, or for any vector."""
    for length, rates in stages:
        p = rates.forward(p, length)
    return p


def expected_before(stages: Sequence[Stage], h: Floats, *, earning: bool) -> Floats:
    """E h at the end, from each state at the beginning. If `earning`, column k also gains the total
    of reward k.
    """
    x = np.vstack([h, np.eye(stages[0].rates.count, h.shape[1]) * earning])
    for length, rates in reversed(stages):
        x = rates.backward(x, length)
    return x[: len(h)]


def powers_before(stages: Sequence[Stage], weights: Floats, mean: float, h: Floats) -> Floats:
    """y[0] to y[3] at the beginning, a row each."""
    x, made = np.concatenate([h**n for n in range(4)]), {}
    for length, rates in reversed(stages):
        if rates not in made:
            made[rates] = rates.powers(weights, mean)
        x = made[rates](x, length)
    return x.reshape(4, -1)


def course(stages: Sequence[Stage], p: Floats, points: int) -> tuple[Floats, Floats]:
    """About so many times, and the rate at which each reward is expected to come then.

    Where the rates change, the time is listed twice.
    """
    whole, clock, times, found = sum(stage.length for stage in stages), 0.0, [], []
    for length, rates in stages:
        parts = np.linspace(0, length, max(round(points * length / whole), 1) + 1)
        parts = np.unique(np.round(parts)) if rates.chain.discrete else parts
        for elapsed, step in zip(parts, np.diff(parts, prepend=0), strict=True):
            p = rates.forward(p, float(step if rates.chain.discrete else parts[1])) if step else p
            times.append(clock + elapsed)
            found.append(rates.earnings @ p)
        clock += length
    return np.array(times), np.array(found)
