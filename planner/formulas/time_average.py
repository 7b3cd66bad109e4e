"""The long-run figures of plain time averages, from Poisson's equation.

A reward has a rate f(x), and an amount r for each transition, x to y at rate q. Then

    mean                = E[f + sum(q r)]
    Q h                 = mean - f - sum(q r)
    asymptotic bias     = h(start) - E h
    asymptotic variance = E sum(q (r + h(y) - h(x))^2)

with E over the stationary law. Stationarity turns the last into

    E[2 (f - mean) h(x) + sum(q r (r + 2 h(y)))],

which is linear in h and also holds for a diffusion. In discrete time, q is a probability and
f - mean is part of each step's r. Covariances are the matching bilinear form.
"""

from collections.abc import Sequence

from planner.errors import within
from planner.expressions.symbolic import NoClosedForm
from planner.formulas.averages import Solution, Solver
from planner.formulas.process import Process, Site, Transition
from planner.formulas.rational_functions import RationalFunction
from planner.study.rewards import Reward, StateReward, of_customers, of_states


def solver_of(process: Process, *, discrete: bool = False) -> Solver:
    """What solves a process for rewards that its states and transitions earn."""

    def solve(rewards: Sequence[Reward]) -> Solution:
        with within("measure"):
            if of_customers(rewards):
                raise NoClosedForm(
                    "the measure needs each customer's own time, which formulas follow only in "
                    "M/M/1 with no capacity"
                )
            if len(plain := of_states(rewards)) < len(rewards):
                raise NoClosedForm("formulas give means, and no quantiles")
            averages = [TimeAverage(process, reward, discrete=discrete) for reward in plain]
        return Solution(averages, process.method)

    return solve


class TimeAverage:
    """The time average of one reward."""

    def __init__(self, process: Process, reward: StateReward, *, discrete: bool) -> None:
        self.process, self.reward, self.discrete = process, reward, discrete
        rates = [process.value(reward.rate, site) for site in process.sites]
        self.zero = rates[0].algebra.zero
        self.amounts = [
            [self._amount(site, transition) for transition in process.transitions(site)]
            for site in process.sites
        ]
        expected_rates = [
            sum(
                (
                    transition.rate * r
                    for transition, r in zip(process.transitions(site), row, strict=True)
                ),
                rate,
            )
            for site, rate, row in zip(process.sites, rates, self.amounts, strict=True)
        ]
        self.mean = process.mean(expected_rates)
        self.centred = [rate - self.mean for rate in rates]
        self.h = process.solve_poisson([expected - self.mean for expected in expected_rates])

    def _amount(self, site: Site, transition: Transition) -> RationalFunction:
        amount = self.reward.events.get(transition.event or "")
        return self.zero if amount is None else self.process.value(amount, site)

    def variance(self) -> RationalFunction | None:
        """The steady-state variance, which a reward for events does not have."""
        return None if self.reward.events else self.process.mean([c * c for c in self.centred])

    def bias(self) -> RationalFunction:
        """The asymptotic bias."""
        process = self.process
        if process.start is None:
            return self.zero
        level = process.mean([self.h(site) for site in process.sites])
        return sum((share * self.h(site) for site, share in process.start), -level)

    def covariance(self, other: "TimeAverage") -> RationalFunction:
        """The asymptotic covariance, expanded so that h is never multiplied by h."""
        values, discrete = [], self.discrete
        for k, site in enumerate(self.process.sites):
            f, g = self.centred[k], other.centred[k]
            value = self.zero if discrete else f * other.h(site) + g * self.h(site)
            transitions = self.process.transitions(site)
            for transition, r, s in zip(
                transitions, self.amounts[k], other.amounts[k], strict=True
            ):
                r, s = (r + f, s + g) if discrete else (r, s)
                if r or s:
                    value += transition.rate * (
                        r * (s + other.h(transition.target)) + s * self.h(transition.target)
                    )
            values.append(value)
        return self.process.mean(values)
