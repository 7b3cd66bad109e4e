"""A pilot's estimates, in the form of a solver's answer."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from planner.asymptotics.effort import Effort
from planner.asymptotics.figures import Evidence
from planner.asymptotics.pilot.estimates import Estimates, MeasureEstimate
from planner.asymptotics.pilot.runs import Runs, started
from planner.asymptotics.pilot.sequential import LEAST_EVENTS, SequentialPilot
from planner.asymptotics.pilot.starts import Measured, ShortRuns, SimulatedBias, affordable_horizon
from planner.asymptotics.pilot.state_count import least_states
from planner.asymptotics.pilot.surge import after_a_surge
from planner.asymptotics.relevance import Part
from planner.errors import TooLarge
from planner.expressions import constant, differentiate
from planner.inputs.starts import is_stationary
from planner.markov.cumulants import CumulantCorrections
from planner.markov.moments import Moments
from planner.markov.transient.tabulated_bias import TabulatedBias
from planner.models.facts import facts_of
from planner.simulation.dispatch import Simulator, SimulatorOptions, simulator_of
from planner.simulation.meter import Meter
from planner.solvers.diffusion.adapter import bahadur_function
from planner.solvers.solution import ReducedDynamics, Solution
from planner.study.estimands import Estimand, Targets
from planner.study.rewards import (
    Reward,
    StateQuantile,
    StateReward,
    is_plain_average,
    lattice_span_of,
    of_customers,
)
from planner.study.study import Study
from planner.support.arrays import EPSILON, Floats
from planner.support.wording import number

DEFAULT_SEED = 0
FIRST_STREAM = 1000
"""`simulate` and `validate` spawn the first few children of a seed, so a pilot shares none."""
_SHORT_SHARE = 0.25
"""The short runs take this share of the events that the long ones did, or what a few cost."""
_MOST_HORIZONS, _FAR = 3, 30
"""How often the short runs may be made longer, and the most relaxation times that they may span."""
_DIFFUSION_LENGTH = 1e9
"""So long that a diffusion's step is set by its own drift and variance."""
_QUANTILE_CHUNKS = 300
_MOST_POPULATION = 300_000
"""The runs then take about 1 GB."""


@dataclass(frozen=True, eq=False)
class Pilot:
    """Simulations of the part of a study's model that matters."""

    study: Study
    part: Part
    estimands: tuple[Estimand, ...]
    effort: Effort

    @property
    def seed(self) -> int:
        """The study's seed, or the one that stands for none."""
        return DEFAULT_SEED if self.study.seed is None else self.study.seed

    @property
    def budget(self) -> float:
        """The most events that it may take."""
        return min(self.effort.events or self.study.pilot_events, self.effort.limits.events)

    def long_runs(self) -> tuple[SequentialPilot, Estimates]:
        """Run until the measures are known, or refuse."""
        if "pilot_events" in self.study.model_fields_set and self.study.pilot_events > (
            most := self.effort.limits.events
        ):
            raise TooLarge(f"the limit here is {most:.3g} events.", "pilot_events")
        if (population := facts_of(self.part.model).population()) > _MOST_POPULATION:
            raise TooLarge(
                f"a pilot holds several runs at once, and so a population of at most "
                f"{_MOST_POPULATION:,}. This has {population:,}. If few of them are ever at a "
                "resource, give an `arrival_rate` instead.",
                "model",
            )
        simulator, model = self._simulator(), self.part.model
        runs = Runs(simulator, self._seed(0), self.effort.workers, model)
        aims = self.study.aims([estimand.name for estimand in self.estimands])
        aims = replace(aims, widths={}) if self.study.budget else aims
        budget = self.budget if is_stationary(self.part.start) else self.budget / (1 + _SHORT_SHARE)
        pilot = SequentialPilot(model, simulator.meter().targets, runs, aims, budget, self.effort)
        return pilot, pilot.run()

    def least_states(self) -> float:
        """A lower bound on the part's states, from a glance at its paths."""
        runs = Runs(self._simulator(), self._seed(4), self.effort.workers, self.part.model)
        for _ in range(2):
            runs.lengthen(2, LEAST_EVENTS)
        return least_states(runs.kept().states)

    def solve(self, reason: str) -> tuple[Solution, Evidence]:
        """All the figures, and what is known of their sampling error."""
        pilot, estimates = self.long_runs()
        runs, measures = pilot.runs, estimates.measures
        simulator, events, bias = runs.simulator, runs.events, None
        relaxation = max(estimates.relaxation_time, 1 / estimates.event_rate)
        if not is_stationary(self.part.start):
            measured = [
                Measured(m.gradient, m.asymptotic_variance, m.sampling.mean_error) for m in measures
            ]
            visits = (reward.who for reward in of_customers(self.part.rewards))
            horizon = max([relaxation, *(pilot.facts.stay(v.places, v.groups) for v in visits)])
            share = min(_SHORT_SHARE * events, LEAST_EVENTS)
            tries, most = _MOST_HORIZONS, self.budget - events
            if pilot.is_too_slow(estimates):
                tries, most = 1, _SHORT_SHARE * events
                horizon = min(horizon, affordable_horizon(most, estimates.event_rate))
            for _ in range(tries):
                short = self._short_runs(simulator, horizon, share, min(most, self.budget - events))
                bias = SimulatedBias(short, estimates.mean, measured, pilot.rates)
                events += short.events
                # A total may still be on its way though the counts seem to have settled.
                if bias.arrived or short.times[-1] > _FAR * relaxation or events > self.budget:
                    break
                horizon = float(short.times[-1])
            assert bias is not None
            if not bias.arrived:
                pilot.warnings.append(
                    "Short runs from the start had not come to the pilot's mean by time "
                    f"{number(short.times[-1], 2)}. The system may have more than one steady "
                    "state, or need a far longer warm-up."
                )
        if pilot.facts.has_feedback() and not self.effort.is_screening:
            pilot.warnings += after_a_surge(runs, estimates, pilot.rates, self._seed(5))
        variance = np.full((len(estimates.mean),) * 2, np.nan)
        plain = [is_plain_average(reward) for reward in self.part.rewards]
        np.fill_diagonal(variance, np.where(plain, estimates.variances(), np.nan))
        stepping = simulator.stepping
        moments = Moments(
            mean=estimates.mean,
            variance=variance,
            covariance=estimates.covariance(),
            bias=np.zeros(len(variance)) if bias is None else bias.bias,
            error=EPSILON,
            truncation_error=stepping.variance_error if stepping else 0.0,
            method=f"a pilot of {events:.2g} events, simulated {simulator.method} ({reason})",
            exact=False,
            event_rate=None if stepping else estimates.event_rate,
            warnings=(*simulator.warnings, *pilot.warnings),
        )
        reduced_dynamics = _PilotDynamics(estimates, self.part.rewards, relaxation, bias)
        evidence = Evidence(
            asymptotic_variances=[measure.asymptotic_variance for measure in measures],
            sampling=[measure.sampling for measure in measures],
            bias_half_widths=None if bias is None else bias.half_widths,
            events=int(events),
            seed=self.seed,
            sightings=[measure.seen for measure in measures],
            is_cut_short=pilot.is_cut_short or not (bias is None or bias.arrived),
        )
        usage = (seen := runs.occupancy()) and (pilot.facts.known_usage() or seen.usage())
        return Solution(moments, reduced_dynamics=reduced_dynamics, usage=usage), evidence

    def with_simulated_bias(self, solution: Solution) -> tuple[Solution, Evidence]:
        """A solver's answer, with the bias that it could not settle taken from short runs."""
        reduced_dynamics, moments = solution.reduced_dynamics, solution.moments
        assert reduced_dynamics is not None
        point = {str(k): float(mean) for k, mean in enumerate(moments.mean)}
        gradients = [
            np.nan_to_num(differentiate(e.formula, point).gradient) for e in self.estimands
        ]
        relaxation = max(map(reduced_dynamics.relaxation_time, gradients))
        horizon = max(relaxation, 1 / (moments.event_rate or 1))
        short = self._short_runs(
            self._simulator(), horizon, min(LEAST_EVENTS, self.budget), self.budget
        )
        bias = SimulatedBias(
            short,
            moments.mean,
            [Measured(g, float(g @ moments.covariance @ g)) for g in gradients],
            moments.mean,
        )

        method = f"{moments.method}; the bias from {len(short.sums)} short simulated runs"
        mended = replace(moments, bias=bias.bias, bias_error=0.0, method=method)
        evidence = Evidence(
            bias_half_widths=bias.half_widths, events=int(short.events), seed=self.seed
        )
        dynamics = _WithSimulatedBias(reduced_dynamics, bias)
        return Solution(mended, reduced_dynamics=dynamics, usage=solution.usage), evidence

    def _seed(self, use: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(FIRST_STREAM + self.effort.stream, use))

    def _short_runs(
        self, simulator: Simulator, horizon: float, budget: float, most: float
    ) -> ShortRuns:
        period = 1.0 if self.part.model.unit == "steps" else self.part.model.period
        most = min(max(most, budget, LEAST_EVENTS), self.effort.limits.events)
        return ShortRuns(
            simulator,
            self._seed(1),
            self.effort.workers,
            horizon,
            budget,
            most,
            period,
            bool(self.part.model.period),
        )

    def _simulator(self) -> Simulator:
        """Of the part, measuring its rewards as time averages."""
        model, start = self.part.model, None if is_stationary(self.part.start) else self.part.start
        changes: dict[str, Any] = {"model": model, "start": start}
        if self.part.left_out:
            changes |= {"measure": constant(0), "measures": None}
        options = SimulatorOptions(
            _DIFFUSION_LENGTH, _DIFFUSION_LENGTH, self._seed(2), observe=False
        )
        simulator = simulator_of(self.study.model_copy(update=changes), options)
        rewards = tuple(self._without_quantile(reward, simulator) for reward in self.part.rewards)
        own = simulator.meter()
        meter = partial(Meter, Targets(rewards, self.estimands), own.top, grids=own.grids)
        return replace(simulator, meter=meter)

    def _without_quantile(self, reward: Reward, simulator: Simulator) -> Reward:
        """In place of a quantile, its first-order stand-in at a first estimate of it."""
        if not isinstance(reward, StateQuantile):
            return reward
        sampler, points, durations = started(simulator, self._seed(3)), [], []
        sampler.left = np.inf
        for _ in range(_QUANTILE_CHUNKS):
            chunk = sampler.advance()
            assert chunk.space is not None
            points.append(chunk.space.variables()["x"][::7].copy())
            durations.append(chunk.durations[::7].copy())
        x, weights = (
            np.concatenate(parts[_QUANTILE_CHUNKS // 8 :]) for parts in (points, durations)
        )
        chance = reward.probability
        reach = 0.2 * min(chance, 1 - chance)
        levels = [chance - reach, chance, chance + reach]
        low, point, high = np.quantile(x, levels, weights=weights, method="inverted_cdf")
        return StateReward(bahadur_function(chance, float(point), float(2 * reach / (high - low))))


@dataclass(frozen=True, eq=False)
class _WithSimulatedBias:
    """A solver's dynamics, but for the bias."""

    solved: ReducedDynamics
    bias: SimulatedBias

    def relaxation_time(self, weights: Floats) -> float:
        return self.solved.relaxation_time(weights)

    def cumulants(self, weights: Floats, offset: float) -> CumulantCorrections:
        found = self.solved.cumulants(weights, offset)
        return replace(found, start_variance=self.remaining_bias(weights, found).start_variance(0))

    def remaining_bias(self, weights: Floats, cumulants: CumulantCorrections) -> TabulatedBias:
        return self.bias.remaining_bias(weights, cumulants)


@dataclass(frozen=True, eq=False)
class _PilotDynamics:
    estimates: Estimates
    rewards: tuple[Reward, ...]
    relaxation: float
    bias: SimulatedBias | None

    def _measure(self, weights: Floats) -> MeasureEstimate:
        return min(self.estimates.measures, key=lambda m: float(np.abs(m.gradient - weights).sum()))

    def relaxation_time(self, weights: Floats) -> float:
        return self.relaxation

    def cumulants(self, weights: Floats, offset: float) -> CumulantCorrections:
        measure = self._measure(weights)
        third, kurtosis = measure.cumulants() if measure.window.variance else (0.0, 0.0)
        found = CumulantCorrections(
            relaxation_time=self.relaxation,
            covariance_lag=measure.window.covariance_lag * measure.span,
            start_variance=0.0,
            third_cumulant=third,
            jump_kurtosis=kurtosis,
            lattice_span=lattice_span_of(self.rewards, weights),
        )
        return replace(found, start_variance=self.remaining_bias(weights, found).start_variance(0))

    def remaining_bias(self, weights: Floats, cumulants: CumulantCorrections) -> TabulatedBias:
        if self.bias is None:
            return TabulatedBias(np.zeros(1), np.zeros(1), self.relaxation, 0.0)
        return self.bias.remaining_bias(weights, cumulants)
