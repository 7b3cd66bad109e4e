"""M/G/1 in the moments m1 to m4 of the service time S, by Poisson's equation for the workload.

With arrival rate lambda and load rho = lambda m1, an arrival finds the stationary workload V. It is
0 with probability 1 - rho, and by Takacs's recurrence its moments are

    w1 = lambda m2 / (2 (1 - rho)),        w2 = 2 w1^2 + lambda m3 / (3 (1 - rho)).

A reward pays a per waiting customer and b per busy server, per unit time; c per customer, of which
e on leaving; and d more if the customer finds V = 0. Credit it all on arrival. The workload's
generator is A h(v) = -h'(v) [v > 0] + lambda E[h(v + S) - h(v)], and Poisson's equation has

    mean = lambda (a w1 + b m1 + c + d (1 - rho)),
    h(v) = k v^2 - lambda d v,        k = lambda a / (2 (1 - rho)).

The centred total plus h(V) is a martingale, which jumps at an arrival by

    J = a V + 2 k V S + c + d [V = 0] + (b - lambda d) S + k S^2.

So the asymptotic variance is lambda E J^2, in which V and S are independent.

From n customers with fresh service times, the bias is E h(V(0)) - E h(V), plus what those n earn,
less what has been credited but not yet earned at the end:

    a (m1 n (n - 1) - lambda w2) / 2 + b (n m1 - w1) + e (n - lambda w1 - rho).

By the distributional form of Little's law, the number waiting has the factorial moments lambda w1
and lambda^2 w2, which give the variance. If a = 0, no figure needs m3 or m4.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from planner.errors import NoSteadyState, within
from planner.formulas.averages import Solution
from planner.formulas.conditions import negative
from planner.formulas.context import CountStart, DerivationContext
from planner.formulas.queue_rewards import WeightReader, Weights
from planner.formulas.rational_functions import RationalFunction
from planner.formulas.times import Time
from planner.study.rewards import Reward, StateReward

_COVERED = (
    "unless service is exponential, formulas cover means, such as waiting_time, number_in_system "
    "and delay_probability, and costs that are linear in them"
)


class _Monomial(NamedTuple):
    """V^workload S^service, times [V = 0] if `empty`."""

    workload: int = 0
    service: int = 0
    empty: bool = False


class MG1:
    """One server, Poisson arrivals and no limit."""

    def __init__(
        self, context: DerivationContext, rate: RationalFunction, service: Time, start: CountStart
    ) -> None:
        self.context, self.rate, self.service, self.start = context, rate, service, start

    def solve(self, wanted: Sequence[Reward]) -> Solution:
        """The figures of each reward."""
        context, one = self.context, self.context.algebra.one
        with within("measure"):
            reader = WeightReader(context, _COVERED)
            rewards = reader.of_counts(wanted)
            weights = [reader.weights(reward) for reward in rewards]
        waits = any(each.further for each in weights)
        m = self.m = self.service.moments(4 if waits else 2)
        context.conditions.require(m[1], negative("the mean", "model", "service"))
        self.idle = one - self.rate * m[1]
        overloaded = "the load is at least 1. Lower the arrival rate, or shorten the services."
        refusal = NoSteadyState(
            f"there is no steady state, whatever the values: {overloaded}", "model"
        )
        context.conditions.require(self.idle, refusal)
        two, three = map(context.algebra.number, (2, 3))
        w1 = self.rate * m[2] / (two * self.idle)
        w2 = two * w1**2 + self.rate * m[3] / (three * self.idle) if waits else context.algebra.zero
        self.w = [one, w1, w2]
        averages = [_Average(self, *each) for each in zip(rewards, weights, strict=True)]
        return Solution(averages, "M/G/1, by Poisson's equation for the workload")

    def expected_product(self, x: _Monomial, y: _Monomial) -> RationalFunction:
        """E[x y], for the workload that an arrival finds and its own service time."""
        power, moment = x.workload + y.workload, self.m[x.service + y.service]
        if x.empty or y.empty:
            return self.context.algebra.zero if power else self.idle * moment
        return self.w[power] * moment


class _Average:
    def __init__(self, queue: MG1, reward: StateReward, weights: Weights) -> None:
        self.queue, self.reward, self.weights = queue, reward, weights
        self.zero, self.one = queue.context.algebra.zero, queue.context.algebra.one
        self.two = self.one + self.one
        a, b, d = weights.further, weights.first, weights.finds_empty
        c = weights.arrival + weights.departure
        self.k = queue.rate * a / (self.two * queue.idle)
        earned = a * queue.w[1] + b * queue.m[1] + c + d * queue.idle
        self.mean = weights.always + queue.rate * earned
        jump = {
            _Monomial(workload=1): a,
            _Monomial(workload=1, service=1): self.two * self.k,
            _Monomial(): c,
            _Monomial(empty=True): d,
            _Monomial(service=1): b - queue.rate * d,
            _Monomial(service=2): self.k,
        }
        self.jump = {monomial: weight for monomial, weight in jump.items() if weight}

    def variance(self) -> RationalFunction | None:
        if self.reward.events:
            return None
        queue, a, b = self.queue, self.weights.further, self.weights.first
        waiting = queue.rate * queue.w[1]
        of_waiting = queue.rate**2 * queue.w[2] + waiting - waiting**2
        with_busy = self.two * a * waiting + b * (self.one - queue.idle)
        return a**2 * of_waiting + b * queue.idle * with_busy

    def bias(self) -> RationalFunction:
        return sum((share * self._bias(n) for n, share in self.queue.start or ()), self.zero)

    def _bias(self, n: RationalFunction) -> RationalFunction:
        queue, weights = self.queue, self.weights
        rate, m, w, pairs = queue.rate, queue.m, queue.w, n * (n - self.one)
        return (
            self.k * (n * m[2] + pairs * m[1] ** 2 - w[2])
            + weights.further * (m[1] * pairs - rate * w[2]) / self.two
            + (weights.first - rate * weights.finds_empty) * (n * m[1] - w[1])
            + weights.departure * (n - rate * (w[1] + m[1]))
        )

    def covariance(self, other: "_Average") -> RationalFunction:
        terms = (
            self.jump[x] * other.jump[y] * self.queue.expected_product(x, y)
            for x, y in product(self.jump, other.jump)
        )
        return self.queue.rate * sum(terms, self.zero)
