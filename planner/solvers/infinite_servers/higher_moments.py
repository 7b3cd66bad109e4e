"""The third and fourth cumulants and the covariance lag of a compound Poisson sum.

In the terms of `totals`, a customer's total Y from a node on has moments M(p) = E Y^p with

    M(p) = sum over q of C(p, q) E[x^q] P M(p - q).

The sum's p-th cumulant per unit time is the rate of groups times the p-th moment of a group's
total. The integral of u C(u) is the arrival rate times the expected sum, over the pairs of amounts
that one customer earns, of their product and the time between them.

A moment that is infinite is replaced by that of the time cut off at a high quantile, since a run
sees little beyond it.
"""

import math

import numpy as np

from planner.models.distributions.distribution import Distribution
from planner.solvers.infinite_servers.routes import Routes
from planner.solvers.infinite_servers.totals import Totals
from planner.support.arrays import TINY, Floats

_ORDERS = range(5)
_UNSEEN = 1e-6
"""The chance of the times that are cut off. A heuristic."""


class HigherMoments:
    """Of one combination of the rewards."""

    def __init__(self, totals: Totals, weights: Floats) -> None:
        self.totals, self.routes, self.weights = totals, totals.routes, weights
        known = {time: _finite_moments(self.routes, time) for time in set(self.routes.times)}
        self._powers = np.array([known[time] for time in self.routes.times]).T

    def _visit_moment(self, amounts: Floats, slopes: Floats, order: int, times: int = 0) -> Floats:
        """E[(amount + slope S + g(S))^order S^times] at each node."""
        moments = np.zeros(self.routes.size)
        for q in range(order + 1):
            factor = math.comb(order, q) * amounts ** (order - q) * slopes**q
            moments += factor * self._powers[q + times]
        for node, (rule, g) in self.totals.tables.items():
            kept = rule.values <= _cut(self.routes.times[node])
            s, chances = rule.values[kept], rule.chances[kept]
            x = amounts[node] + slopes[node] * s + self.weights @ g[:, kept]
            moments[node] = np.nansum(chances * x**order * s**times)
        return moments

    def cumulant_rates(self) -> tuple[float, float]:
        """The third and fourth cumulants per unit time."""
        routes, weights = self.routes, self.weights
        amounts, slopes = weights @ self.totals.earnings.amounts, weights @ self.totals.slopes
        own = [self._visit_moment(amounts, slopes, order) for order in _ORDERS]
        later, at_sources = [np.ones(routes.size)], []
        for p in _ORDERS[1:]:
            terms = [math.comb(p, q) * own[q] * later[p - q] for q in range(1, p + 1)]
            moment = routes.to_come(np.sum(terms, axis=0))
            later.append(routes.onward(moment))
            at_sources.append(moment[routes.sources])
        y1, y2, y3, y4 = at_sources
        # The rates of ordered singles, pairs, triples and fours who arrive together.
        b1, b2, b3, b4 = np.array([[b.moment(p) for b in routes.batches] for p in _ORDERS[1:]])
        falling = np.array([b1, b2 - b1, b3 - 3 * b2 + 2 * b1, b4 - 6 * b3 + 11 * b2 - 6 * b1])
        f1, f2, f3, f4 = falling * routes.outside[routes.sources] / b1
        third = f1 @ y3 + f2 @ (3 * y1 * y2) + f3 @ y1**3
        fourth = f1 @ y4 + f2 @ (4 * y1 * y3 + 3 * y2**2) + f3 @ (6 * y1**2 * y2) + f4 @ y1**4
        return float(third), float(fourth)

    def lag_integral(self) -> float:
        """A stay that is counted on leaving is taken at its mean. Two members of a group are taken
        to earn at exponential times, which is exact for one exponential step.
        """
        routes, earnings, weights = self.routes, self.totals.earnings, self.weights
        rates, amounts, slopes = (
            weights @ part for part in (earnings.rates, earnings.amounts, earnings.slopes)
        )
        amounts[routes.exits] += routes.to_come(weights @ earnings.stays * routes.means)[
            routes.sources
        ]
        at_end = [self._visit_moment(amounts, slopes, 1, times) for times in range(3)]
        _, s1, s2, s3, _ = self._powers
        per_visit = rates * s1 + at_end[0]
        v = routes.to_come(per_visit)
        w = routes.to_come(rates * s2 / 2 + at_end[1] + s1 * routes.onward(v))
        pairs = rates * (rates * s3 / 6 + at_end[2] / 2 + s2 / 2 * routes.onward(v))
        alone = routes.flows @ (pairs + per_visit * routes.onward(w))
        return float(alone + routes.pair_rates @ np.abs(v * w)[routes.sources] / 2)

    def relaxation_time(self, also: list[int]) -> float:
        """The longest, over the classes, of E T^2 / (2 E T), where T is the time for which a
        customer can still earn or reach the nodes `also`. For an exponential T it is the mean.
        """
        routes, earnings = self.routes, self.totals.earnings
        parts = (earnings.amounts, earnings.rates, earnings.slopes, earnings.stays)
        earns = np.any([self.weights @ part for part in parts], axis=0)
        earns[also] = True
        for node, table in self.totals.tables.items():
            earns[node] |= (self.weights @ table.values).any()
        earns[routes.upstream(np.flatnonzero(earns).tolist())] = True
        _, s1, s2, *_ = self._powers * earns
        mean = routes.to_come(s1)
        half_square = routes.to_come(s2 / 2 + s1 * routes.onward(mean))
        return float(np.max(half_square / (mean + TINY), where=routes.outside > 0, initial=0))


def _cut(time: Distribution) -> float:
    """The longest time that counts. A power tail leaves about `_UNSEEN` beyond it."""
    index = time.tail_index
    return math.inf if index == math.inf else float(time.mean * _UNSEEN ** (-1 / index))


def _finite_moments(routes: Routes, time: Distribution) -> list[float]:
    """E S^p, or for an infinite one E min(S, cut)^p of the term for which that is largest."""
    moments = [time.moment(order) if order else 1.0 for order in _ORDERS]
    for order in (order for order in _ORDERS if moments[order] == math.inf):
        rules = [law.rough_rule for law in routes.laws(time)]
        moments[order] = max(
            float(rule.chances @ np.minimum(rule.values, _cut(time)) ** order) for rule in rules
        )
    return moments
