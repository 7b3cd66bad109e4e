"""The simulation behind the validation of a terminating study.

Replications are independent, and each is the very thing that the figures describe. So one set of
them tests the mean and the variance, and in groups of the plan's size its coverage too.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from planner.asymptotics.figures import Solved
from planner.estimation import checks
from planner.estimation.checks import Check, check
from planner.planning.result import Plan
from planner.simulation.dispatch import SimulatorOptions, simulator_of
from planner.simulation.runs import RESTART_EVENTS, Block, replicate
from planner.support.arrays import Floats
from planner.support.parallel import Workers
from planner.validation.experiments import TARGET_LOG_HALF_WIDTH

_MISS_ALLOWANCE = 0.2
"""A plan may miss a fifth more often than it says."""
_MOST_CELLS = 20_000_000
"""The totals that are kept, which bounds the memory."""


class Replications:
    """It answers as `Experiments` does."""

    def __init__(
        self,
        solved: Solved,
        plan: Plan,
        seed: int,
        distributions: Mapping[Any, Any],
        workers: Workers,
    ) -> None:
        self.plan, self.workers, self.events, self.spent = plan, workers, 0, 0.0
        self.index = [figures.measure for figures in solved.each].index(plan.limiting_measure)
        pilot, self.seed = np.random.SeedSequence(seed).spawn(2)
        options = replace(
            SimulatorOptions.terminating(plan.run_length, pilot), distributions=distributions
        )
        self.simulator = simulator_of(solved.study, options)
        stepping = self.simulator.stepping
        self.step_variance_error = stepping.variance_error if stepping else 0.0
        self.step_error = stepping.errors[self.index] if stepping else 0.0
        rate = 4 / stepping.step if stepping else plan.asymptotics.event_rate or 0.0
        self.events_per_time, self.stretch = rate, plan.run_length
        self.cost = rate * plan.run_length + RESTART_EVENTS
        self.skew = (plan.skewness or 0.0) * math.sqrt(plan.replications)
        self.needed = (2.3 + 2.6 * self.skew**2) * (1.1 * checks.Z / TARGET_LOG_HALF_WIDTH) ** 2
        self.events_needed = self.needed * self.cost
        self.totals = np.empty((0, 1, self.simulator.meter().width))
        self.most = _MOST_CELLS // self.totals.shape[-1]

    def _first(self, count: int) -> Floats:
        """So many replications, of which those already run are used again."""
        if (more := count - len(self.totals)) > 0:
            design = Block(self.simulator, 0.0, self.plan.run_length, 1, more)
            totals, _ = replicate(design, self.seed, self.workers, "Replications")
            self.totals = np.concatenate([self.totals, totals])
            self.events += int(totals[..., -1].sum())
        return self.totals[:count]

    def long_run(
        self, budget: float, mean: float, asymptotic_variance: float
    ) -> tuple[Check, Check]:
        """The mean and the variance. If the sample is heavy-tailed, it is doubled a few times."""
        found, horizon = (
            (Check(theory=mean), Check(theory=asymptotic_variance)),
            self.plan.run_length,
        )
        for factor in (1, 2, 4, 8):
            if (count := int(min(factor * self.needed, budget / self.cost, self.most))) <= max(
                len(self.totals), 1
            ):
                break
            samples = (
                self.simulator.meter().linearised(self._first(count), horizon, self.index).ravel()
            )
            error = self.plan.asymptotics.error_estimate
            around = checks.mean_interval(samples, self.skew, self.step_error + error * abs(mean))
            estimate = horizon * float(samples.var(ddof=1))
            within = checks.variance_interval(
                samples, estimate, 1.5 * self.skew**2, self.step_variance_error + error
            )
            found = (
                check(mean, float(samples.mean()), around),
                check(asymptotic_variance, estimate, within),
            )
            self.spent = count * self.cost
            if within and within[1] <= math.exp(TARGET_LOG_HALF_WIDTH + 0.02) * estimate:
                break
        return found

    def short_runs(self, budget: float, mean_check: Check) -> None:
        """The start is part of what is estimated, so there is no bias to test."""

    def planned_runs(self, budget: float, max_runs: int, mean: float) -> tuple[Check, int]:
        """How often the plan's estimate lands within its half-width of `mean`.

        The half-width is Student's, and so holds the estimate more often than the confidence says.
        """
        plan, size = self.plan, self.plan.replications
        affordable = min((budget + self.spent) / self.cost, self.most)
        if (runs := int(min(max_runs, affordable / size))) < 1:
            return Check(theory=plan.confidence), 0
        pooled = self._first(runs * size).reshape(runs, size, -1).mean(axis=1)
        estimates = self.simulator.meter().estimates(pooled, plan.run_length, self.index)
        hits = int(np.sum(np.abs(estimates - mean) <= plan.half_width))
        z = plan.half_width * math.sqrt(
            size * plan.run_length / plan.asymptotics.asymptotic_variance
        )
        allowance = _MISS_ALLOWANCE * (1 - plan.confidence) + abs(
            math.erf(z / math.sqrt(2)) - plan.confidence
        )
        if sampling := plan.asymptotics.sampling_error:
            # The pilot's variance may be as far out as its range allows, and its mean is not known.
            shortest = (
                plan.asymptotics.asymptotic_variance / sampling.asymptotic_variance_range[1]
            ) ** (checks.Z / checks.Z_95)
            allowance += plan.confidence - math.erf(
                plan.study.precision.z * math.sqrt(shortest / 2)
            )
        found = check(plan.confidence, hits / runs, checks.coverage_interval(hits, runs, allowance))
        doubted = any("may not cover" in warning for warning in plan.warnings)
        return replace(found, agrees=None) if doubted else found, runs
