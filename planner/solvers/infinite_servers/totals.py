"""The long-run figures of what independent customers earn: a compound Poisson sum.

A visit to node j earns x[j], a vector over the rewards, and P is the routing matrix. From the start
of a visit on, a customer expects to earn v, and expects w as the sum of each amount times the time
until it is earned:

    v = E x + P v,        w = E[own delay x] + E[S] P v + P w.

A rate b has own delay x = b S^2 / 2, and an amount e at the end of the visit has S e. A stay T that
is counted on leaving has T^2, which is twice what it has as a rate. With `flow` the visits to each
node per unit time, and `pairs` the rate of ordered pairs who arrive together,

    mean        = sum of flow E x
    covariance  = sum of flow (E[x x'] + E[x] (P v)' + (P v) E[x]') + sum of pairs v v' at sources
    bias        = sum of v over those present at the start - sum of arrival rate times w

For n in M/G/infinity these are lambda E S, lambda E S^2 and n E S - lambda E S^2 / 2. Without
groups the counts at the nodes are independent and Poisson, with means flow E S.

The derivation is ours.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from planner.solvers.infinite_servers.earnings import Earnings
from planner.solvers.infinite_servers.laws import Rule, values_at
from planner.support.arrays import EPSILON, TINY, Floats

ROUNDING = 64 * EPSILON


class Tabulated(NamedTuple):
    """A node's time as a rule, and each reward's function g at the rule's values."""

    rule: Rule
    values: Floats


def product(factors: Floats, moments: Floats) -> Floats:
    """A moment that is not needed may be infinite."""
    return np.where(factors == 0, 0, factors * moments)


class Totals:
    """The figures of the rewards, without what is nonlinear in a count."""

    def __init__(self, earnings: Earnings) -> None:
        self.earnings, self.routes = earnings, earnings.routes
        self.squares = np.array([time.moment(2) for time in self.routes.times], dtype=float)
        self.tables = {node: self._tabulated(node) for node in earnings.functions}
        # E g, E |g| and E S g.
        self._g, self._g_size, self._timed_g = np.zeros((3, *earnings.rates.shape))
        for node, (rule, g) in self.tables.items():
            self._g[:, node], self._g_size[:, node] = g @ rule.chances, np.abs(g) @ rule.chances
            self._timed_g[:, node] = g @ (rule.chances * rule.values)
        self.slopes = earnings.rates + earnings.slopes + earnings.stays
        self.per_visit = earnings.amounts + self.slopes * self.routes.means + self._g
        self.to_come = self.routes.to_come(self.per_visit)

    def _tabulated(self, node: int) -> Tabulated:
        functions = self.earnings.functions[node]
        rule = self.routes.law(node).rule_for(list(functions.values()))
        values = np.zeros((len(self.earnings.constants), len(rule.values)))
        values[list(functions)] = values_at(list(functions.values()), rule.values, rule.chances)
        return Tabulated(rule, values)

    @cached_property
    def sizes(self) -> Floats:
        """`per_visit`, if nothing cancelled."""
        earnings = self.earnings
        linear = np.abs(earnings.amounts) + np.abs(self.slopes) * self.routes.means
        return np.asarray(linear + self._g_size)

    @cached_property
    def _gross_mean(self) -> Floats:
        return np.asarray(np.abs(self.earnings.constants) + self.sizes @ self.routes.flows)

    @cached_property
    def mean(self) -> Floats:
        mean = self.earnings.constants + self.per_visit @ self.routes.flows
        return np.where(np.abs(mean) < ROUNDING * self._gross_mean, 0, mean)

    @cached_property
    def variance(self) -> Floats:
        """Of the rates in steady state. With groups it does not follow from moments, and is NaN."""
        routes, rates = self.routes, self.earnings.rates
        variance = (rates * routes.flows * routes.means) @ rates.T
        grouped = rates[:, routes.pair_rates[routes.classes] > 0].any(axis=1)
        variance[np.outer(grouped, grouped)] = np.nan
        return np.asarray(variance)

    @cached_property
    def _gross_variances(self) -> Floats:
        amounts, slopes = np.abs(self.earnings.amounts), np.abs(self.slopes)
        return np.diag(self._covariance(amounts, slopes, self.sizes))

    @cached_property
    def covariance(self) -> Floats:
        covariance = self._covariance(self.earnings.amounts, self.slopes, self.per_visit)
        varies = ~(np.diag(covariance) < ROUNDING * self._gross_variances)
        return np.asarray(covariance * np.outer(varies, varies))

    def _covariance(self, amounts: Floats, slopes: Floats, per_visit: Floats) -> Floats:
        routes, flows = self.routes, self.routes.flows
        to_come = routes.to_come(per_visit)
        half = (
            (amounts * flows) @ (amounts / 2 + slopes * routes.means + self._g).T
            + (slopes * flows) @ (product(slopes, self.squares) / 2 + self._timed_g).T
            + (per_visit * flows) @ routes.onward(to_come).T
            + (to_come[:, routes.sources] * routes.pair_rates) @ to_come[:, routes.sources].T / 2
        )
        for node, (rule, g) in self.tables.items():
            half += flows[node] * (g * rule.chances) @ g.T / 2
        return np.asarray(half + half.T)

    @cached_property
    def bias(self) -> Floats:
        if self.routes.is_stationary:
            return np.zeros(len(self.earnings.constants))
        return np.asarray(self.empty_bias + self.to_come @ self.routes.present)

    @cached_property
    def empty_bias(self) -> Floats:
        """The bias from an empty start."""
        routes, earnings = self.routes, self.earnings
        later = routes.onward(self.to_come + routes.to_come(earnings.stays * routes.means))
        delays = (
            product(earnings.rates / 2 + earnings.slopes + earnings.stays, self.squares)
            + self._timed_g
            + routes.means * (earnings.amounts + later)
        )
        return np.asarray(0 - delays @ routes.flows)

    def error(self, other_variances: Floats) -> float:
        """Rounding grows with the visits that a customer makes, and with what cancels.

        `other_variances` are further terms of the asymptotic variances.
        """
        visits = float(self.routes.to_come(np.ones(self.routes.size)).max())
        error = np.max([0, *(table.rule.error for table in self.tables.values())])
        nets = np.append(np.abs(self.mean), np.diag(self.covariance) + other_variances)
        gross = np.append(self._gross_mean, self._gross_variances)
        cancelled = np.max(gross / (nets + TINY), where=nets > 0, initial=1)
        return float((error + ROUNDING * visits) * cancelled)
