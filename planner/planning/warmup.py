"""The initial transient: how much of a run to throw away.

With h the solution of Poisson's equation and a(t) = E h(X(t)), the average over [s, s + T] has
bias (a(s) - a(s + T)) / T, by Dynkin's formula. The warm-up is the least s from which on that is
small enough. a(t) comes from a chain, a projection or short simulated runs; failing those it is
taken to decay exponentially from the asymptotic bias a(0).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from planner.asymptotics.basis import ROUGH_BIAS
from planner.asymptotics.figures import Asymptotics, Solved
from planner.errors import NumericalFailure, TooLarge
from planner.inputs.starts import is_stationary
from planner.markov.cumulants import CumulantCorrections, cumulant_corrections
from planner.markov.dynamics import Dynamics
from planner.markov.reward_process import RewardProcess
from planner.markov.transient.bias_decay import ExactRemainingBias
from planner.markov.transient.tabulated_bias import RemainingBias
from planner.models.base import WHOLE
from planner.models.known import Known
from planner.models.network import Network
from planner.models.rules import Rules
from planner.models.system.model import System
from planner.study.rewards import CustomerSum, StateReward, of_customers
from planner.support.arrays import Floats


@dataclass(eq=False)
class InitialTransient:
    """What the start does to one measure of a solved study. The chain is built only if needed."""

    solved: Solved
    index: int
    _remaining_bias: RemainingBias | None = field(default=None, init=False)
    _guessed: bool = field(default=False, init=False)

    @property
    def figures(self) -> Asymptotics:
        """The measure's long-run figures."""
        return self.solved.each[self.index]

    @cached_property
    def curvature_bias(self) -> float:
        """The part of the asymptotic bias that comes from taking a ratio, whatever the start."""
        hessian = self.solved.jets[self.index].hessian
        return float(np.sum(hessian * self.solved.solution.moments.covariance) / 2)

    @cached_property
    def start_bias(self) -> float | None:
        """The part that a warm-up can remove."""
        if is_stationary(self.solved.study.start):
            return 0.0
        bias = self.figures.asymptotic_bias
        return None if bias is None else bias - self.curvature_bias

    @cached_property
    def _process(self) -> tuple[Dynamics, RewardProcess] | None:
        if (build := self.solved.solution.dynamics) is None:
            return None
        try:
            dynamics = build()
        except (TooLarge, NumericalFailure):
            return None
        return dynamics, dynamics.process(self.solved.jets[self.index].gradient)

    @cached_property
    def cumulants(self) -> CumulantCorrections | None:
        """The measure's covariance lag and skewness, if the model's dynamics are known."""
        state, known = self.solved.study.regeneration_state, self.solved.solution.cumulants
        if known is not None and state is None and self.solved.is_linear(self.index):
            found = known
        elif (reduced_dynamics := self.solved.solution.reduced_dynamics) is not None:
            found = reduced_dynamics.cumulants(
                self.solved.jets[self.index].gradient, self.curvature_bias
            )
        elif self._process is not None:
            found = cumulant_corrections(*self._process, self.curvature_bias, state)
        else:
            return None
        model = self.solved.study.model
        if isinstance(model, System):
            return replace(found, best_start=None, cycle=None)
        if isinstance(model, Network | Rules) and found.best_start is not None:
            # What was left out of the solution may start anywhere.
            first = model.first_state(None)
            best = {name: found.best_start.get(name, value) for name, value in first.items()}
            found = replace(found, best_start=best)
        return found

    @property
    def decay_time(self) -> float:
        """The relaxation time, or failing that a time scale from the long-run figures."""
        if self.cumulants is not None:
            return self.cumulants.relaxation_time
        return (self.figures.correlation_factor or self.figures.run_length_ratio or 0) / 2

    def whole(self, time: float, rounding: Callable[[float], int] = math.ceil) -> float:
        """In discrete time or with a schedule, a whole number of periods."""
        if (period := self.solved.study.model.period) is None:
            if self.figures.unit == "time":
                return time
            period = self.cumulants.period if self.cumulants else 1
        return float(period * max(1, rounding(time / period)))

    def warmup(self, length: float, allowed: float) -> float | None:
        """The least warm-up that keeps the bias within `allowed`; None if the bias is unknown."""
        if isinstance(model := self.solved.study.model, Known) and model.pilot is not None:
            least = model.pilot.warmup + self._for_unseen_bias(length, allowed)
            return self.whole(least) if least else 0.0
        if self.start_bias is None or is_stationary(self.solved.study.start):
            return self.start_bias
        least = max(self._for_time_averages(length, allowed), self._for_customers(length, allowed))
        return self.whole(least) if least and self.solved.study.model.period else least

    def _for_unseen_bias(self, length: float, allowed: float) -> float:
        """Output shows only a transient that stands out from its noise. One that does not is taken
        to begin a standard deviation from the mean, and to fade as the output's memory does.
        """
        total = math.sqrt(self.figures.variance or 0) * self.decay_time
        return self.decay_time * math.log(max(total / (allowed * length), 1)) if allowed else 0.0

    def _for_customers(self, length: float, allowed: float) -> float:
        """A network's waits are planned as ratios of time averages, but simulated customer by
        customer. Those present at the start have no past, so the first stays are too short.

        For stays of mean W that span a time S, about W S exp(-s / S) is still missing after s.
        """
        model, figures = self.solved.study.model, self.figures
        targets = self.solved.targets
        estimand = targets.estimands[self.index]
        if not (isinstance(model, Network | System) and figures.customer_rate):
            return 0.0
        if of_customers(targets.rewards) and figures.basis == "simulated":
            return 0.0
        if not estimand.formula.args:
            return 0.0
        numerator, stay = estimand.formula.args[0], abs(figures.mean)
        # In a closed network a customer's waits are added up over a whole cycle.
        match model, numerator.op == "name" and targets.rewards[int(numerator.name)]:
            case Network(), StateReward(events=events) as reward if not events:
                waits = StateReward(model.definitions()["number_in_queue"])
                population = reward == waits and model.population
            case System(), CustomerSum(value, who) if value.name.endswith("_time"):
                sizes = [group.population for group in model.layout.classes]
                counted = sum(sizes[k] for k in who.groups or range(len(sizes)))
                population = counted * (WHOLE in who.places)
            case _:
                return 0.0
        span = population / figures.customer_rate if population else stay
        return span * math.log(max(stay * span / (allowed * length), 1)) if allowed else 0.0

    def _for_time_averages(self, length: float, allowed: float) -> float:
        bias, cumulants = self.start_bias or 0.0, self.cumulants
        small = abs(bias) <= allowed * length
        if small and (cumulants is None or cumulants.monotone):
            return 0.0
        if (remaining_bias := self.remaining_bias()) is not None:
            warmup = remaining_bias.warmup(length, allowed)
            self._guessed |= bool(warmup and self._process and not self._process[0].exact)
            return warmup
        self._guessed = True
        return 0.0 if small else self._drain_time * math.log(abs(bias) / (allowed * length))

    def remaining_bias(self) -> RemainingBias | None:
        """The course of the bias, if it is known."""
        if self._remaining_bias is None and (cumulants := self.cumulants) is not None:
            if (reduced_dynamics := self.solved.solution.reduced_dynamics) is not None:
                self._remaining_bias = reduced_dynamics.remaining_bias(
                    self.solved.jets[self.index].gradient, cumulants
                )
            elif self._process is not None:
                self._remaining_bias = ExactRemainingBias(
                    self._process[1], cumulants.relaxation_time
                )
        return self._remaining_bias

    def to_come(self, times: Floats) -> Floats:
        """The total bias that the start still has to add after each time."""
        if self._remaining_bias is not None:
            return self._remaining_bias(times)
        return (self.start_bias or 0.0) * np.exp(-np.minimum(times / self._drain_time, 700))

    @property
    def _drain_time(self) -> float:
        magnitude = math.sqrt(self.figures.variance or 0) + abs(self.figures.mean)
        return max(self.decay_time, abs(self.start_bias or 0) / magnitude if magnitude else 0) or 1

    def warnings(self) -> list[str]:
        """Why the warm-up may not be exact."""
        if self._guessed or self.solved.solution.moments.bias_error > ROUGH_BIAS:
            return [
                "The warm-up is only a rough estimate, since this model's course in time cannot "
                "be computed exactly."
            ]
        if self._remaining_bias is not None and self._remaining_bias.cut_short:
            return [
                "The model takes too long to follow to its steady state (it starts far out, or "
                "oscillates), so the warm-up and bias are extrapolated, and may be far off."
            ]
        return []
