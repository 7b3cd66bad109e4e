"""The pilot of a terminating study: independent replications of its horizon, added in rounds."""

import math
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from planner.asymptotics.effort import Effort
from planner.asymptotics.figures import Evidence
from planner.asymptotics.pilot.constancy import is_constant
from planner.asymptotics.pilot.rare_events import SLOW_EVENTS, rarest_input
from planner.asymptotics.pilot.sampling import Sampling
from planner.asymptotics.pilot.solution import DEFAULT_SEED, FIRST_STREAM
from planner.errors import TooLarge
from planner.expressions import Expression
from planner.markov.cumulants import CumulantCorrections
from planner.markov.moments import Moments
from planner.markov.transient.tabulated_bias import TabulatedBias
from planner.models.facts import facts_of
from planner.models.system.usage import Occupancy
from planner.simulation.dispatch import SimulatorOptions, simulator_of
from planner.simulation.percentiles import gap_warnings
from planner.simulation.runs import RESTART_EVENTS, Block, replicate
from planner.solvers.solution import Solution
from planner.study.customers import at_an_atom
from planner.study.estimands import Estimand
from planner.study.rewards import CustomerQuantile, StateQuantile, StateReward
from planner.study.study import Study
from planner.support.arrays import EPSILON, Floats
from planner.support.wording import number

# All of these are heuristics.
_FEWEST, _FIRST_ROUND, _MOST_GROWTH = 32, 256, 4
_FINE, _ENOUGH, _CHEAP = 1.1, 1.25, 1e7
"""The factor within which the replications needed are found: while the work is cheap, and after."""
_ENOUGH_SIGHTINGS, _FEWEST_SIGHTINGS = 100, 10


class ReplicatedPilot:
    """`totals` has a row a replication."""

    def __init__(self, study: Study, effort: Effort) -> None:
        assert study.horizon is not None
        self.study, self.effort, self.horizon = study, effort, study.horizon
        self.seed = DEFAULT_SEED if study.seed is None else study.seed
        self.seeds = np.random.SeedSequence(self.seed, spawn_key=(FIRST_STREAM + effort.stream,))
        self.budget = min(effort.events or study.pilot_events, effort.limits.events)
        self.simulator = simulator_of(
            study, SimulatorOptions.terminating(self.horizon, self.seeds.spawn(1)[0])
        )
        self.meter = self.simulator.meter()
        self.names = [estimand.name for estimand in self.meter.targets.estimands]
        self.aims = study.aims(self.names)
        self.totals = np.empty((0, self.meter.width))
        self.occupancy: Occupancy | None = None
        self.constant = [self._is_constant(e.formula) for e in self.meter.targets.estimands]
        self.rarest_input = rarest_input(study.model, self.meter.targets.rewards, self.horizon)

    @property
    def _rare_lack(self) -> float:
        """How many times as many replications it takes to meet the rarest input often enough."""
        rate = self.rarest_input.rate if self.rarest_input else math.inf
        return SLOW_EVENTS / (rate * self.horizon * len(self.totals))

    def _is_constant(self, formula: Expression) -> bool:
        """Whether a measure is known not to vary. A ratio does not if its numerator is 0."""
        rewards = self.meter.targets.rewards
        if formula.op == "/" and formula.args[0].op == "name":
            above = rewards[int(formula.args[0].name)]
            if not (isinstance(above, StateReward) and above.has_rate):
                formula = formula.args[0]
        return all(is_constant(self.study.model, rewards[int(name)]) for name in formula.names)

    @property
    def work(self) -> float:
        """In events."""
        return float(self.totals[:, -1].sum()) + RESTART_EVENTS * len(self.totals)

    def _add(self, count: int) -> None:
        design = Block(self.simulator, 0.0, self.horizon, 1, count, max_events=2 * self.budget)
        try:
            totals, occupancy = replicate(design, self.seeds, self.effort.workers, "Pilot")
        except TooLarge as error:
            if error.problems[0].loc != ("length",):
                raise
            cause = f"{count} replications take over {2 * self.budget:.2g} events."
            raise TooLarge(f"{cause} Raise `pilot_events`.", "horizon") from None
        self.totals = np.vstack([self.totals, totals[:, 0]])
        self.occupancy = occupancy and occupancy.plus(self.occupancy)
        if facts_of(model := self.study.model).has_guessed_flows() and self.occupancy:
            visits = self.occupancy.visit_rates()
            self.rarest_input = rarest_input(
                model, self.meter.targets.rewards, self.horizon, visits
            )

    def _samples(self) -> list[Floats]:
        """Each measure's value in each replication, linearised around that of them all."""
        measures = range(len(self.meter.targets.estimands))
        return [
            self.meter.linearised(self.totals[:, None], self.horizon, k)[:, 0] for k in measures
        ]

    def _sampling(self, index: int, samples: Floats) -> Sampling:
        """A percentile's variance is over its squared density, which is itself an estimate."""
        centred, meter = samples - samples.mean(), self.meter
        influence = centred**2 / (centred.var() or 1) - 1
        if (k := meter.targets.estimands[index].reward) is not None and k in meter.grids:
            below, counts = self.totals[:, meter.columns[k]], self.totals[:, k]
            influence -= 2 * meter.grids[k].density_influence(below, counts)
        return Sampling(float(samples.mean()), centred, influence)

    def _lack(self, index: int, samples: Floats) -> float:
        """How many times as many replications this measure needs."""
        if self.effort.is_screening:
            return 1.0
        fixed = self.constant[index]
        if not np.isfinite(samples).all():
            return 1.0 if fixed else _MOST_GROWTH
        if (seen := _sightings(samples)) < _ENOUGH_SIGHTINGS:
            return 1.0 if fixed else 2 * _ENOUGH_SIGHTINGS / max(seen, 1)
        sampling, name = self._sampling(index, samples), self.names[index]
        relative, allowed = (
            self.aims.is_relative(name),
            self.aims.error_allowed(name, sampling.mean),
        )
        low, high = sampling.mean_range()
        low, high = sampling.factors(relative=relative and not low < 0 < high)
        width = math.log(high / low) / 2
        finer = min((width / math.log(_FINE)) ** 2, _CHEAP / self.work)
        of_mean = (sampling.mean_error / min(self.effort.mean_error or math.inf, allowed)) ** 2
        return max((width / math.log(_ENOUGH)) ** 2, finer, of_mean)

    def solve(self, reason: str) -> tuple[Solution, Evidence]:
        """The figures of the average over one replication, or a refusal."""
        self._add(_FEWEST)
        lack = _FIRST_ROUND / _FEWEST
        while lack > 1.1 and (affordable := self.budget / self.work) > 1.1:
            self._add(
                math.ceil(len(self.totals) * (min(lack * 1.1, affordable, 2 * _MOST_GROWTH) - 1))
            )
            lack = max(self._lack(k, each) for k, each in enumerate(self._samples()))
            if self._rare_lack * self.work <= self.budget:
                lack = max(lack, 1.2 * self._rare_lack)
            if not self.effort.is_screening:
                self._require_no_atom()
        samples, horizon = self._samples(), self.horizon
        plain = self._plain_totals()
        events, stepping = float(self.totals[:, -1].sum()), self.simulator.stepping
        moments = Moments(
            mean=plain.mean(axis=0) / horizon,
            variance=np.full((plain.shape[1],) * 2, np.nan),
            covariance=np.atleast_2d(np.cov(plain.T)) / horizon,
            bias=np.full(plain.shape[1], np.nan),
            error=EPSILON,
            truncation_error=stepping.variance_error if stepping else 0.0,
            method=f"a pilot of {len(plain):,} replications, simulated {self.simulator.method} "
            f"({reason})",
            exact=False,
            event_rate=None if stepping else events / (horizon * len(plain)),
            warnings=tuple(self._warnings(samples, lack)),
        )
        evidence = Evidence(
            asymptotic_variances=[horizon * float(each.var(ddof=1)) for each in samples],
            sampling=[self._sampling(k, each) for k, each in enumerate(samples)],
            events=int(events),
            seed=self.seed,
            sightings=[_sightings(each) for each in samples],
            is_cut_short=self._rare_lack > 1,
        )
        usage = self.occupancy and self.occupancy.usage()
        return Solution(moments, reduced_dynamics=_Skewness(plain), usage=usage), evidence

    def _plain_totals(self) -> Floats:
        """A column a reward. That of a quantile is its first-order stand-in."""
        meter, totals, horizon = copy(self.meter), self.totals, self.horizon
        plain = meter.as_time_averages(totals, horizon, totals.mean(axis=0) / horizon)
        for k, reward in enumerate(meter.targets.rewards):
            if isinstance(reward, StateQuantile):
                alone = Estimand("", Expression("name", name=str(k)))
                meter.targets = replace(meter.targets, estimands=(alone,))
                plain[:, k] = horizon * meter.linearised(totals[:, None], horizon, 0)[:, 0]
        return plain

    def _require_no_atom(self) -> None:
        for k, line in self.meter.linearisations(self.totals.mean(axis=0)).items():
            if line.atom and isinstance(total := self.meter.targets.rewards[k], CustomerQuantile):
                raise at_an_atom(total, line.value, line.atom)

    def _warnings(self, samples: list[Floats], lack: float) -> list[str]:
        found, pilot = (
            list(self.simulator.warnings),
            f"a pilot of {len(self.totals):,} replications",
        )
        estimands = self.meter.targets.estimands
        for estimand, each, fixed in zip(estimands, samples, self.constant, strict=True):
            if self.effort.is_screening and np.isfinite(each).all():
                continue
            seen = _sightings(each) if np.isfinite(each).all() else 0
            if seen < _FEWEST_SIGHTINGS and not fixed:
                raise TooLarge(
                    f"{estimand.name} varied in only {seen} of {pilot}. Either it is constant or "
                    "undefined, or what moves it is very rare. If nothing in the model is random, "
                    "one run is enough. Otherwise raise `pilot_events`, or choose a common event.",
                    "measure",
                )
            if seen < min(_ENOUGH_SIGHTINGS, len(each) / 2) and not fixed:
                found.append(
                    f"What moves {estimand.name} was seen only {seen} times in {pilot}, so take "
                    "the number of replications as a lower bound. Raise `pilot_events`."
                )
        found += gap_warnings(self.meter.linearisations(self.totals.mean(axis=0)))
        if self.rarest_input and self._rare_lack > 1 and not all(self.constant):
            found.append(
                f"In {pilot}, {self.rarest_input.description} is expected only "
                f"{number(SLOW_EVENTS / self._rare_lack, 2)} times. If its effect is large, the "
                "mean is wrong and the replications are only a lower bound. Raise `pilot_events` "
                f"to about {self._rare_lack * self.work:.1g}."
            )
        if lack > 1.5 and not found:
            found.append(
                "The pilot ran out of events before the replications were known to 25%. Plan for "
                "the top of their range, or raise `pilot_events`."
            )
        return found


def _sightings(samples: Floats) -> int:
    """The replications that differ from the usual one."""
    return int(np.sum(np.abs(samples - np.median(samples)) > 1e-9 * np.abs(samples).max()))


@dataclass(frozen=True, eq=False)
class _Skewness:
    """All that a plan asks of the dynamics."""

    totals: Floats

    def relaxation_time(self, weights: Floats) -> float:
        return 0.0

    def cumulants(self, weights: Floats, offset: float) -> CumulantCorrections:
        centred = (self.totals - self.totals.mean(axis=0)) @ weights
        third = float(np.mean(centred**3) / (centred.var() or 1))
        return CumulantCorrections(
            relaxation_time=0, covariance_lag=0, start_variance=0, third_cumulant=third
        )

    def remaining_bias(self, weights: Floats, cumulants: CumulantCorrections) -> TabulatedBias:
        return TabulatedBias(np.zeros(1), np.zeros(1), 0.0, 0.0)
