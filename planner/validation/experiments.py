"""The three simulations behind a validation: long batches, short starts, and the plan itself.

The design is ours. Write s2 for the asymptotic variance, L for the covariance lag, dL for its
uncertainty and T for the relaxation time. A batch mean over a time b has, for large b,

    variance         s2 (1 - 2 L / b) / b
    skewness         g / sqrt(b)
    excess kurtosis  K / b,   taken as K = 2 g^2 + the kurtosis of single jumps

Theory gives L, g and the jumps' part. The 2 is a heuristic: a gamma law has 3/2.

Batch length. With d the lattice span of the total, b is the least with

    b >= 40 |L|        the correction 2 L / b, which is divided out, is at most 5%
    b >= 200 dL        dL / b is at most 0.5%
    b >= K / 2         the excess kurtosis is at most 2, which at most doubles the batches needed
    b >= (3 d)^2 / s2  a batch total has a standard deviation of at least 3 lattice spans

Allowance. The estimate of s2 is granted a relative systematic error of

    a = the step's error + (0.2 |L| + dL) / b

that is, a tenth of the correction and the uncertain lag: at most 1% besides the step's.

Number of batches. From n batches, log s2 has a half-width of about 1.1 Z sqrt((2 + K / b) / n) + a
(`checks.log_variance_half_width`). A verdict is firm if that is below log(1 + PINNED) = 0.14. The
design aims at 0.115, and pads 2 + K / b since the sample's kurtosis may exceed theory's:

    n = (2.3 + 1.3 K / b) (1.1 Z / (0.115 - a))^2

With a = 1%, that is 3,400 batches for normal batch means and 7,200 for K / b = 2.

Warm-up. Each replication first runs until the start biases a batch mean by at most 0.001 of its
standard deviation, and then for 2 T more. That 0.001 is part of the mean's allowance.

A constant below is a heuristic unless it is said to be derived. Most trade work against the
size of an allowance, and so against the smallest error that a check can see.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from planner.asymptotics.effort import Effort
from planner.asymptotics.figures import Solved
from planner.asymptotics.solve import solve_study
from planner.estimation import checks
from planner.estimation.checks import Check, check
from planner.inputs.starts import is_stationary
from planner.planning.normality import skewness
from planner.planning.result import Plan
from planner.planning.warmup import InitialTransient
from planner.simulation.dispatch import Simulator, SimulatorOptions, simulator_of
from planner.simulation.meter import Meter
from planner.simulation.runs import RESTART_EVENTS, Block, replicate
from planner.support.arrays import Floats
from planner.support.parallel import Workers

PINNED = 0.15
"""The verdict "agrees" needs the variance's upper limit within this fraction of its estimate."""
TARGET_LOG_HALF_WIDTH = 0.115
"""What the number of batches aims at: below log(1 + PINNED), so that one round usually does."""

# The batch length.
_BATCH_PER_LAG = 40
_BATCH_PER_LAG_ERROR = 200
_MAX_BATCH_KURTOSIS = 2
_LATTICE_SPANS_PER_STD = 3
_KURTOSIS_PER_SQUARED_SKEW = 2
_SOLVED_LAG_ERROR, _PILOT_LAG_ERROR = 0.1, 0.2
"""dL in relaxation times. It is a whole one where L is not known."""

# The number of batches.
_PADDED_NORMAL_TERM, _KURTOSIS_PADDING = 2.3, 1.3
_QUANTILE_PADDING = 1.1
"""Stands for the factors 1.05 (1 + 2 e) of `checks.log_variance_half_width`, at e near 0.024."""
_MIN_SAMPLING_WIDTH = 0.05
"""Keeps the number finite when the allowance takes up the whole target."""
_REPLICATIONS = 16
"""The batches are shared among these, which may run in parallel. Each pays for a warm-up."""
_MAX_ROUNDS = 6

# The warm-up, and the allowances of the long runs.
_START_BIAS_PER_STD = 1e-3
_EXTRA_RELAXATIONS = 2
_LAG_ALLOWANCE = 0.2
_MEAN_ROUNDING = 1e-13

# The short runs.
_SHORT_RUNS = 4000
_TAIL_BIAS_PER_STD = 0.3
_SHORT_RUN_RELAXATIONS = 3
_TAIL_ALLOWANCE = 0.1
_STEP_BIAS_ALLOWANCE = 0.02
_TOTAL_ROUNDING = 1e-9

# The coverage.
_MISS_ALLOWANCE, _MAX_MISS_RATE = 0.2, 0.15
"""A plan may miss a fifth more often than it says: one point at 95%, and never over three."""
_COVERAGE_PER_VARIANCE_ERROR = 0.25
"""Derived: a relative error e in the variance moves coverage by z phi(z) e <= 0.242 e."""
_COVERAGE_PER_SQUARED_BIAS = 0.5
"""Derived: a bias of f half-widths lowers coverage by z^3 phi(z) f^2 <= 0.463 f^2."""

_STEP_PILOT_EFFORT = 20
"""The pilot that chooses a diffusion's step is this many times as long as the plan."""

# Costs, in events.
_STEP_COST = 4
"""Of a diffusion's step."""


def pinned(variance: Check) -> bool:
    """Whether the variance's interval is narrow enough for agreement to mean something."""
    return variance.upper is not None and variance.upper <= (1 + PINNED) * (variance.estimate or 0)


class Experiments:
    """Simulations of one measure of a plan, which share a budget of events.

    In the module's notation, `batch_length` is b, `covariance_lag` L, `lag_error` dL, `skew` g and
    `kurtosis_time` K. `spent` is the nominal cost of the long runs; `events` counts real ones.
    """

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
        self.stationary = is_stationary(solved.study.start)
        if self.stationary:
            solved = solve_study(
                solved.study.model_copy(update={"start": None}), Effort(workers=workers)
            )
        self.initial, self.figures = InitialTransient(solved, self.index), solved.each[self.index]
        self.study = solved.study
        if self.study.start is None and solved.solution.start is not None:
            self.study = self.study.model_copy(update={"start": solved.solution.start})
        pilot, *self.seeds = np.random.SeedSequence(seed).spawn(4)
        cumulants, relaxation_time = self.initial.cumulants, self.initial.decay_time
        # For an approximation, the real system's covariance lag is not known.
        trusted = self.figures.exact or self.study.model.kind == "heavy_traffic"
        piloted = self.figures.basis == "simulated"
        trusted |= piloted
        self.covariance_lag = cumulants.covariance_lag if cumulants and trusted else 0.0
        self.lag_error = (
            relaxation_time
            if cumulants is None or not trusted
            else (_PILOT_LAG_ERROR if piloted else _SOLVED_LAG_ERROR) * relaxation_time
        )
        skew = skewness(self.initial, 1) or 0.0
        jump_kurtosis = cumulants.jump_kurtosis if cumulants else 0
        self.kurtosis_time = _KURTOSIS_PER_SQUARED_SKEW * skew * skew + jump_kurtosis
        self.batch_length = self.initial.whole(
            max(
                _BATCH_PER_LAG * abs(self.covariance_lag),
                _BATCH_PER_LAG_ERROR * self.lag_error,
                self.kurtosis_time / _MAX_BATCH_KURTOSIS,
                self._lattice_time(),
            )
        )
        self.skew = skew
        total = plan.run_length * plan.replications
        self.options = SimulatorOptions(
            min(plan.run_length, self.batch_length),
            total,
            pilot,
            _STEP_PILOT_EFFORT,
            True,
            distributions,
        )
        self.simulator = simulator_of(self.study, self.options)
        stepping = self.simulator.stepping
        self.events_per_time = (
            _STEP_COST / stepping.step if stepping else self.figures.event_rate or 1.0
        )
        self.step_error = stepping.errors[self.index] if stepping else 0.0
        self.step_variance_error = stepping.variance_error if stepping else 0.0
        allowed = _START_BIAS_PER_STD * math.sqrt(
            self.figures.asymptotic_variance / self.batch_length
        )
        self.warmup_length = self.initial.whole(
            (self.initial.warmup(self.batch_length, allowed) or 0)
            + _EXTRA_RELAXATIONS * relaxation_time
        )

    def _lattice_time(self) -> float:
        cumulants = self.initial.cumulants
        return (
            (_LATTICE_SPANS_PER_STD * cumulants.lattice_span) ** 2
            / self.figures.asymptotic_variance
            if cumulants
            else 0.0
        )

    def _run(
        self,
        simulator: Simulator,
        stream: int,
        label: str,
        warmup: float,
        batch_length: float,
        batches: int,
        replications: int,
    ) -> Floats:
        design = Block(simulator, warmup, batch_length, batches, replications)
        totals, _ = replicate(design, self.seeds[stream], self.workers, label)
        self.events += int(totals[..., -1].sum())
        return totals

    def _cost(self, time: float) -> float:
        return time * self.events_per_time + RESTART_EVENTS

    @property
    def stretch(self) -> float:
        """The shorter of a batch and a run of the plan, which is the dearer for each event."""
        return min(self.batch_length, self.plan.run_length)

    @property
    def batches_needed(self) -> int:
        """How many batches pin the variance, with some to spare."""
        sampling_width = max(TARGET_LOG_HALF_WIDTH - self._variance_allowance, _MIN_SAMPLING_WIDTH)
        return math.ceil(
            (_PADDED_NORMAL_TERM + _KURTOSIS_PADDING * self.kurtosis_time / self.batch_length)
            * (_QUANTILE_PADDING * checks.Z / sampling_width) ** 2
        )

    @property
    def events_needed(self) -> float:
        """The budget that a firm verdict takes."""
        return self.batches_needed * self._cost(self.batch_length) + _REPLICATIONS * self._cost(
            self.warmup_length
        )

    @property
    def _variance_allowance(self) -> float:
        return (
            self.step_variance_error
            + (_LAG_ALLOWANCE * abs(self.covariance_lag) + self.lag_error) / self.batch_length
        )

    def long_run(
        self, budget: float, mean: float, asymptotic_variance: float
    ) -> tuple[Check, Check]:
        """The mean and the asymptotic variance, from batches far longer than the lag L.

        If they prove more heavy-tailed than theory expects, and the budget allows, it runs more.
        """
        affordable = (budget / _REPLICATIONS - self._cost(self.warmup_length)) / self._cost(
            self.batch_length
        )
        batches = int(min(affordable, math.ceil(self.batches_needed / _REPLICATIONS)))
        found = Check(theory=mean), Check(theory=asymptotic_variance)
        parts: list[Floats] = []
        cost = _REPLICATIONS * (
            self._cost(self.warmup_length) + batches * self._cost(self.batch_length)
        )
        while (
            batches > 0
            and self.spent + cost <= budget
            and len(parts) < _MAX_ROUNDS
            and not pinned(found[1])
        ):
            design = self.warmup_length, self.batch_length, batches, _REPLICATIONS
            parts.append(self._run(self.simulator, 0, "Mean and variance", *design))
            self.spent += cost
            found = self._long_run_checks(np.concatenate(parts), mean, asymptotic_variance)
        return found

    def _long_run_checks(
        self, totals: Floats, mean: float, asymptotic_variance: float
    ) -> tuple[Check, Check]:
        """Treat the batch means as independent.

        The mean's allowance is the step's error, the bias that the warm-up leaves, and the
        solver's own error.
        """
        samples = self.simulator.meter().linearised(totals, self.batch_length, self.index).ravel()
        std = math.sqrt(self.figures.asymptotic_variance / self.batch_length)
        allowance = (
            self.step_error
            + _START_BIAS_PER_STD * std
            + abs(mean) * max(self.initial.solved.mean_error(self.index), _MEAN_ROUNDING)
        )
        around = checks.mean_interval(samples, self.skew / math.sqrt(self.batch_length), allowance)
        # s2 = b Var(batch mean) / (1 - 2 L / b)
        estimate = (
            float(samples.var(ddof=1))
            * self.batch_length
            / (1 - 2 * self.covariance_lag / self.batch_length)
        )
        kurtosis = self.kurtosis_time / self.batch_length
        allowance = self._variance_allowance + self.figures.error_estimate
        within = checks.variance_interval(samples, estimate, kurtosis, allowance)
        return check(mean, float(samples.mean()), around), check(
            asymptotic_variance, estimate, within
        )

    def short_runs(self, budget: float, mean_check: Check) -> Check | None:
        """The bias: the total over a few relaxation times, plus what theory has still to come.

        With S(t) the total up to t and R(t) the bias that the start adds after t,

            asymptotic bias = E[S(t) - mean t] + R(t) + the bias from the curvature of a ratio

        The noise of S(t) grows as sqrt(t), so t is short: until R is about 0.3 sqrt(s2 T), and
        then 3 T more. The allowance is a tenth of R(t), which is not tested, and the errors of
        the step and of rounding. None if there is no bias to test, or for a quantile.
        """
        initial, solved, theory = self.initial, self.initial.solved, self.figures.asymptotic_bias
        meter = (simulator := replace(self.simulator, meter=self._plain_meter())).meter()
        if self.stationary or theory is None or len(meter.levels) or meter.grids:
            return None
        if meter.watches_customers and self.figures.basis != "simulated":
            return None  # The theory's bias is that of time averages, which this model cannot give.
        std = math.sqrt(self.figures.asymptotic_variance * initial.decay_time)
        lead = initial.warmup(self.batch_length, _TAIL_BIAS_PER_STD * std / self.batch_length) or 0
        length = self.initial.whole(lead + _SHORT_RUN_RELAXATIONS * initial.decay_time)
        runs = int(min(_SHORT_RUNS, budget / self._cost(length)))
        if runs < 2:
            return Check(theory=theory)
        if remaining_bias := initial.remaining_bias():
            remaining_bias.follow(length)
        tail_bias = float(initial.to_come(np.array([length]))[0])
        totals = self._run(simulator, 1, "Bias", 0.0, length, 1, runs)[:, 0, :-1]
        excess = (totals - length * solved.solution.moments.mean) @ solved.jets[self.index].gradient
        samples = excess + tail_bias + initial.curvature_bias
        allowance = (
            _TAIL_ALLOWANCE * abs(tail_bias)
            + length * self.step_error
            + self.step_variance_error * abs(theory)
        )
        allowance += _STEP_BIAS_ALLOWANCE * abs(theory) * bool(
            simulator.stepping
        ) + _TOTAL_ROUNDING * abs(length * self.figures.mean)
        if not self.figures.exact:
            # The excess must be counted from the true mean, which only the simulation knows.
            if mean_check.estimate is None or mean_check.upper is None:
                return Check(theory=theory)
            samples -= length * (mean_check.estimate - self.figures.mean)
            allowance += length * (mean_check.upper - mean_check.estimate)
        around = checks.mean_interval(samples, self.skew / math.sqrt(length), allowance)
        return check(theory, float(samples.mean()), around)

    def _plain_meter(self) -> Callable[[], Meter]:
        """The theory's bias is that of a ratio of time averages, not of customers' own waits."""
        if not self.simulator.meter().watches_customers:
            return self.simulator.meter
        return simulator_of(self.study, replace(self.options, observe=False)).meter

    def planned_runs(self, budget: float, max_runs: int, mean: float) -> tuple[Check, int]:
        """How often the plan's estimate lands within its half-width of `mean`.

        Returns the check and the number of runs. The allowance adds the coverage that a right
        plan may lose: to the normal approximation, the step's bias, a pilot's error, the step's
        variance, and the bias that the warm-up may leave.
        """
        plan = self.plan
        warmup = (plan.warmup or 0) + self.warmup_length * self.stationary
        runs = int(
            min(max_runs, budget / (plan.replications * self._cost(warmup + plan.run_length)))
        )
        if runs < 1:
            return Check(theory=plan.confidence), 0
        totals = self._run(
            self.simulator, 2, "Coverage", warmup, plan.run_length, 1, runs * plan.replications
        )
        pooled = totals.reshape(runs, plan.replications, -1).mean(axis=1)
        estimates = self.simulator.meter().estimates(pooled, plan.run_length, self.index)
        hits = int(np.sum(np.abs(estimates - mean) <= plan.half_width))
        # The plan's own warnings allow about a point at 95%; a biased step takes a little more.
        allowance = (
            _MISS_ALLOWANCE * min(1 - plan.confidence, _MAX_MISS_RATE)
            + min(self.step_error / plan.half_width, 1) ** 2
        )
        if ends := plan.run_length_range:
            # The pilot's plan may be as short as its range allows.
            shortest = (plan.run_length / ends[1]) ** (checks.Z / checks.Z_95)
            allowance += plan.confidence - math.erf(
                plan.study.precision.z * math.sqrt(shortest / 2)
            )
        allowance += (
            _COVERAGE_PER_VARIANCE_ERROR * self.step_variance_error
            + _COVERAGE_PER_SQUARED_BIAS * plan.study.bias_fraction**2
        )
        found = check(plan.confidence, hits / runs, checks.coverage_interval(hits, runs, allowance))
        # A plan that warned of its coverage made no promise about it.
        return replace(found, agrees=None) if plan.safer_run_length else found, runs
