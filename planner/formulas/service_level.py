"""The M/M/1 service level, by Poisson's equation for the workload. The derivation is ours.

Let theta = mu - lambda. An arrival finds the workload V, and brings the service time S. It is late,
g = 1, if its wait V (or its stay V + S) is above t. That has the probability

    p = rho exp(-theta t) for the wait,        p = exp(-theta t) for the stay.

The workload's generator is A h(v) = -h'(v) [v > 0] + lambda E[h(v + S) - h(v)]. For either time,
Poisson's equation A h(v) = -lambda E[g - p | V = v] is solved by h(0) = 0 and

    h'(v) = lambda mu p (exp(theta v) - 1) / theta   below t,
    h'(v) = lambda mu (1 - p) / theta                above t.

The total of the customers' own g - p, plus h(V), is a martingale. It jumps at an arrival by
J = g - p + h(V + S) - h(V), and the count of customers jumps by 1. So the asymptotic covariances
are lambda times E J^2, E J and 1. With i = 1 for the wait and 0 for the stay,

    E J   = p (i + lambda t)
    E J^2 = p (1 - p) ((1 + rho) / (1 - rho))^2 - p^2 (4 lambda t + 2 i (1 + rho)) / (1 - rho).

A customer counts when it leaves. The bias of the total of g is therefore E h(V(0)) - E h(V), plus
the late among the n customers there at the start, less the late among those there at the end:

    E h(V)          = lambda E J / theta
    late at the end = lambda E[g (V + S)] = lambda p (t + 1 / theta + i / mu).

The first n have waited for no time, and have fresh service times. With F(j, x) the probability
that a Poisson count of mean x is at most j, the one with j ahead is late with probability
F(j - i, mu t), and adds to E h(V(0))

    lambda (p (1 - F(j, lambda t)) / rho^(j + 1) - p + F(j, mu t)) / theta.
"""

import math
from collections.abc import Sequence
from functools import cached_property

from planner.errors import TooLarge, within
from planner.expressions.symbolic import NoClosedForm
from planner.formulas.averages import Solution
from planner.formulas.context import CountStart, DerivationContext
from planner.formulas.exponentials import exponential
from planner.formulas.queue_rewards import WeightReader
from planner.formulas.rational_functions import RationalFunction
from planner.formulas.thresholds import COVERED, Threshold, ThresholdReader
from planner.study.rewards import AnyQuantile, CustomerSum, Reward

MAX_START = 20
"""The most customers at the start. A heuristic: the bias has terms for each of them."""
_MIXED = "a service level can be combined with counts of customers, but with no other mean"


def solve_service_level(
    context: DerivationContext,
    rates: tuple[RationalFunction, RationalFunction],
    start: CountStart,
    rewards: Sequence[Reward],
) -> Solution:
    """The figures of rewards that count customers, and those of them who are late."""
    zero, thresholds = context.algebra.zero, ThresholdReader(context)
    counts, amounts = WeightReader(context, _MIXED), []
    with within("measure"):
        for reward in rewards:
            if isinstance(reward, AnyQuantile):
                raise NoClosedForm(f"{COVERED}, but no percentile")
            if isinstance(reward, CustomerSum):
                if reward.who.where or "arrival_time" in reward.value.names:
                    raise NoClosedForm(f"{COVERED}, but for all the customers")
                on_time, late = thresholds.values(reward.value)
                amounts.append((zero, zero, on_time, late - on_time))
                continue
            weights = counts.weights(reward)
            if weights.first or weights.further or weights.finds_empty:
                raise NoClosedForm(_MIXED)
            amounts.append((weights.always, weights.arrival, weights.departure, zero))
        threshold = thresholds.threshold or Threshold("waiting_time", zero)
        queue = _Lateness(context, *rates, threshold, start)
    averages = [_Average(queue, *each) for each in amounts]
    return Solution(averages, "M/M/1, by Poisson's equation for the workload")


class _Lateness:
    """The figures of g, the indicator of a late customer."""

    def __init__(
        self,
        context: DerivationContext,
        arrive: RationalFunction,
        serve: RationalFunction,
        threshold: Threshold,
        start: CountStart,
    ) -> None:
        self.algebra, self.arrive, self.serve, self.start = context.algebra, arrive, serve, start
        self.t, self.waits = threshold.level, int(threshold.time == "waiting_time")
        number, one, i = self.algebra.number, self.algebra.one, self.algebra.number(self.waits)
        rho, theta = self.rho, self.theta = arrive / serve, serve - arrive
        p = self.p = rho**self.waits * self._decay(theta)
        self.mean_jump = p * (i + arrive * self.t)
        self.mean_square_jump = p * (one - p) * ((one + rho) / (one - rho)) ** 2 - p**2 * (
            number(4) * arrive * self.t + number(2) * i * (one + rho)
        ) / (one - rho)
        self.late_at_end = arrive * p * (self.t + one / theta + i / serve)

    def _decay(self, rate: RationalFunction) -> RationalFunction:
        return self.algebra.lift(exponential(-(rate * self.t).symbolic()))

    @cached_property
    def count_bias(self) -> RationalFunction:
        """That of the count of departures."""
        present = self.arrive / self.theta
        return sum((share * (n - present) for n, share in self.start or ()), self.algebra.zero)

    @cached_property
    def bias(self) -> RationalFunction:
        """That of the count of late departures."""
        settled = self.arrive * self.mean_jump / self.theta + self.late_at_end
        parts = (share * (self._of_first(n) - settled) for n, share in self.start or ())
        return sum(parts, self.algebra.zero)

    def _of_first(self, n: RationalFunction) -> RationalFunction:
        """E h(V(0)), plus the expected number of the first n customers who are late."""
        if n.constant is None:
            raise NoClosedForm("for a service level the start must be a number", "start")
        if n.constant > MAX_START:
            message = f"for a service level, formulas take at most {MAX_START} customers at first."
            raise TooLarge(f"{message} Start with fewer, or use `simulate`.", "start")
        total = self.algebra.zero
        for j in range(int(n.constant)):
            # p exp(-lambda t) is rho^i exp(-mu t), so no third exponential is needed.
            decay, mu_t = self._decay(self.serve), self.serve * self.t
            early = self.rho**self.waits * decay * self._series(j, self.arrive * self.t)
            step = (self.p - early) / self.rho ** (j + 1) - self.p + decay * self._series(j, mu_t)
            total += self.arrive * step / self.theta + decay * self._series(j - self.waits, mu_t)
        return total

    def _series(self, j: int, x: RationalFunction) -> RationalFunction:
        """F(j, x) exp(x)."""
        terms = (x**k / self.algebra.number(math.factorial(k)) for k in range(j + 1))
        return sum(terms, self.algebra.zero)


class _Average:
    """Pays `always` per unit time, and amounts per arrival, per departure and more if `late`."""

    def __init__(
        self,
        queue: _Lateness,
        always: RationalFunction,
        arrival: RationalFunction,
        departure: RationalFunction,
        late: RationalFunction,
    ) -> None:
        self.queue, self.departure, self.late = queue, departure, late
        # Its martingale jumps by each + late J.
        self.each = arrival + departure + late * queue.p
        self.mean = always + queue.arrive * self.each

    def variance(self) -> None:
        return None

    def bias(self) -> RationalFunction:
        bias = self.departure * self.queue.count_bias
        return bias + self.late * self.queue.bias if self.late else bias

    def covariance(self, other: "_Average") -> RationalFunction:
        queue, mixed = self.queue, self.each * other.late + self.late * other.each
        return queue.arrive * (
            self.each * other.each
            + mixed * queue.mean_jump
            + self.late * other.late * queue.mean_square_jump
        )
