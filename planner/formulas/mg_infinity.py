"""M/G/infinity in the moments m1 and m2 of the service time S, as a compound Poisson process.

A reward pays b per customer per unit time, and c per customer, of which e on leaving. Customers
arrive at the rate lambda and never meet, so each earns b S + c on its own:

    mean                = lambda (b m1 + c)
    asymptotic variance = lambda E (b S + c)^2
    asymptotic bias     = n (b m1 + e) - lambda (b m2 / 2 + e m1)

The bias is what n customers with fresh service times earn, less what those present in steady state
have yet to earn. Their number is Poisson, so the variance is b^2 lambda m1.
"""

from collections.abc import Sequence

from planner.errors import within
from planner.expressions.symbolic import NoClosedForm
from planner.formulas.averages import Solution
from planner.formulas.conditions import negative
from planner.formulas.context import CountStart, DerivationContext
from planner.formulas.queue_rewards import WeightReader, Weights
from planner.formulas.rational_functions import RationalFunction
from planner.formulas.times import Time
from planner.study.rewards import Reward, StateReward

_COVERED = (
    "unless service is exponential, formulas cover means, such as number_in_system, sojourn_time "
    "and throughput, and costs that are linear in them"
)


class MGInfinity:
    """Poisson arrivals, and a server for everyone."""

    def __init__(
        self, context: DerivationContext, rate: RationalFunction, service: Time, start: CountStart
    ) -> None:
        self.context, self.rate, self.service, self.start = context, rate, service, start

    def solve(self, wanted: Sequence[Reward]) -> Solution:
        """The figures of each reward."""
        with within("measure"):
            reader = WeightReader(self.context, _COVERED)
            rewards = reader.of_counts(wanted)
            weights = [reader.weights(reward) for reward in rewards]
            if any(each.first - each.further or each.finds_empty for each in weights):
                raise NoClosedForm(_COVERED)
        _, self.m1, self.m2 = self.service.moments(2)
        self.context.conditions.require(self.m1, negative("the mean", "model", "service"))
        averages = [_Average(self, *each) for each in zip(rewards, weights, strict=True)]
        return Solution(averages, "M/G/infinity, as a compound Poisson process")


class _Average:
    def __init__(self, queue: MGInfinity, reward: StateReward, weights: Weights) -> None:
        self.queue, self.reward = queue, reward
        self.b, self.e = weights.first, weights.departure
        self.c = weights.arrival + weights.departure
        self.mean = weights.always + queue.rate * (self.b * queue.m1 + self.c)

    def variance(self) -> RationalFunction | None:
        return None if self.reward.events else self.b**2 * self.queue.rate * self.queue.m1

    def bias(self) -> RationalFunction:
        queue, algebra = self.queue, self.queue.context.algebra
        each = self.b * queue.m1 + self.e
        unearned = queue.rate * (self.b * queue.m2 / algebra.number(2) + self.e * queue.m1)
        return sum((share * (n * each - unearned) for n, share in queue.start or ()), algebra.zero)

    def covariance(self, other: "_Average") -> RationalFunction:
        queue, mixed = self.queue, self.b * other.c + self.c * other.b
        return queue.rate * (self.b * other.b * queue.m2 + mixed * queue.m1 + self.c * other.c)
