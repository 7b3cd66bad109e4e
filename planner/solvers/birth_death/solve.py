"""Birth-death processes, finite or infinite.

A long or infinite chain is cut off where `truncation` finds that no figure changes, and is then
solved as a finite one. A power tail may have no affordable cut-off. It is solved at several
lengths, and `wynn_epsilon` extrapolates. The limits below are heuristic.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from planner.errors import InvalidInput, TooLarge
from planner.expressions import Expression, evaluate
from planner.inputs.starts import StartValue, is_stationary, probabilities
from planner.inputs.states import Counts, as_count, require_finite
from planner.markov.chain import Chain, Event
from planner.markov.equilibrium import Equilibrium
from planner.models.base import count_start
from planner.models.birth_death import BirthDeath
from planner.models.distributions.schedule import Schedule
from planner.solvers.birth_death.truncation import TRUNCATION_ERROR, TailScan
from planner.solvers.birth_death.wynn_epsilon import extrapolate
from planner.solvers.options import Options
from planner.solvers.payoffs import solve_rewards
from planner.solvers.solution import Solution
from planner.study.measures import StateValues
from planner.study.rewards import StateReward
from planner.study.state_functions import StateFunction, call
from planner.support.arrays import Floats
from planner.support.memory import require_memory
from planner.support.wording import number

_MAX_UNTRUNCATED = 5000
"""A finite chain up to this length is solved whole."""
_EXTRAPOLATE_FROM = 2**18
"""A power tail that is longer than this is extrapolated."""
_TRUNCATIONS, _SHORTEST_POWER = 9, 9
"""The extrapolation takes this many lengths, doubling from at least 2^9 states."""
_BYTES_PER_STATE = 130
"""Nominal memory for solving a chain."""
_RATE_ROUNDING = 1e-12
"""A birth rate this small beside the one two states earlier is 0 but for rounding."""
_MAX_INTEGER_STATE = 10_000_000


class Transition(NamedTuple):
    """An event that changes the count by `step`. A list gives its rates from the lowest state."""

    name: str
    step: int
    rate: Expression | Floats

    def at(self, n: Floats) -> Floats:
        """The rate in the states `n`, which for a list must be consecutive."""
        if isinstance(self.rate, Expression):
            return evaluate(self.rate, {"n": n})
        first = int(n[0]) + min(self.step, 0) if len(n) else 0
        return self.rate[first : first + len(n)]


def solve_birth_death(
    model: BirthDeath, rewards: Sequence[StateReward], start: StartValue, options: Options
) -> Solution:
    """Solve a birth-death model."""
    birth, death = model.birth, model.death
    assert not isinstance(birth, Schedule)
    assert not isinstance(death, Schedule)
    transitions = Transition("birth", 1, birth), Transition("death", -1, death)
    return BirthDeathProcess(transitions, model.top, options).solve(rewards, start)


@dataclass(frozen=True)
class BirthDeathProcess:
    """A count from 0 to `top` (None: without end) that moves by at most one."""

    transitions: Sequence[Transition]
    top: int | None
    options: Options

    def solve(self, rewards: Sequence[StateReward], start: StartValue) -> Solution:
        """Truncate where nothing matters any more, and solve."""
        if isinstance(start, np.ndarray):
            start = np.trim_zeros(start, "b")
            highest_start = count_start(len(start) - 1, self.top)
        else:
            highest_start = 0 if is_stationary(start) else count_start(start, self.top)
        listed = any(isinstance(rate, np.ndarray) for rate in self._rates(rewards))
        if self.top is not None and (listed or self.top <= _MAX_UNTRUNCATED):
            return Solution.of(self._solve_truncated(self.top, rewards, start, highest_start))
        if listed:
            raise InvalidInput(
                "got a list, but the model has infinitely many states. Write an expression in n, "
                'or {"values": {state: value}}.',
                "measure",
            )
        last, landmark, power_tail = self._scan(rewards, highest_start).cutoff()
        if not (power_tail and last > _EXTRAPOLATE_FROM):
            solved = self._solve_truncated(last, rewards, start, highest_start)
            error = solved.moments.error + TRUNCATION_ERROR
            return Solution.of(solved, replace(solved.moments, error=error))
        # The expansion in powers of the length holds only well past the last switch.
        first = 2 ** max(_SHORTEST_POWER, (4 * landmark).bit_length())
        truncations = [
            self._solve_truncated(first << k, rewards, start, highest_start)
            for k in range(_TRUNCATIONS)
        ]
        moments = extrapolate([each.moments for each in truncations])
        method = f"{moments.method}, extrapolated along a power tail"
        return Solution.of(truncations[-1], replace(moments, method=method))

    def _rates(self, rewards: Sequence[StateReward]) -> list[StateFunction]:
        return [transition.rate for transition in self.transitions] + [
            reward.rate for reward in rewards
        ]

    def _total(self, step: int, n: Floats) -> Floats:
        return sum(
            (transition.at(n) for transition in self.transitions if transition.step == step),
            np.zeros(len(n)),
        )

    def _reward_rate(self, reward: StateReward, n: Floats) -> Floats:
        """The expected reward per unit time in the states `n`, that of events included."""
        if isinstance(reward.rate, Expression):
            total = evaluate(reward.rate, {"n": n})
        elif callable(reward.rate):
            total = np.array([call(reward.rate, count) for count in _callable_states(n)])
        else:
            total = np.zeros(len(n))
            for count, value in _listed_values(reward).items():
                total[n == count] = value
        for transition in self.transitions:
            if transition.name in reward.events:
                total = total + transition.at(n) * evaluate(
                    reward.events[transition.name], {"n": n}
                )
        return total

    def _scan(self, rewards: Sequence[StateReward], start: int) -> TailScan:
        written = self._rates(rewards)
        written += [amount for reward in rewards for amount in reward.events.values()]
        return TailScan(
            birth=partial(self._total, 1),
            death=partial(self._total, -1),
            measures=[partial(self._reward_rate, reward) for reward in rewards],
            expressions=[part for part in written if isinstance(part, Expression)],
            marks=[count for reward in rewards for count in _listed_values(reward)],
            start=start,
            top=self.top,
        )

    def _solve_truncated(
        self, last: int, rewards: Sequence[StateReward], start: StartValue, highest_start: int
    ) -> Equilibrium:
        """Solve the chain on the states 0 to `last`, with no births out of `last`."""
        last = last if self.top is None else min(last, self.top)
        if last >= self.options.limits.states:
            raise TooLarge(
                f"this chain would have to be followed up to n = {last:,}, and the limit is "
                f"{self.options.limits.states:,.0f} states (it would take "
                f"{number(_BYTES_PER_STATE / 1e9 * last, 2)} GB). "
                "For a queue near saturation use the heavy_traffic model, and for a very large "
                "count a diffusion.",
                "model",
            )
        require_memory(_BYTES_PER_STATE * last, f"a chain of {last + 1:,} states")
        counts = np.arange(last + 1, dtype=float)
        closed = self._closed_at(counts, highest_start, is_stationary(start))
        events = tuple(self._event(transition, counts, closed) for transition in self.transitions)
        weights = None
        if isinstance(start, np.ndarray):
            weights = probabilities(start, last + 1)
        elif not is_stationary(start):
            weights = np.zeros(last + 1)
            weights[highest_start] = 1
        return solve_rewards(Chain(Counts(last + 1), events), rewards, weights, self.options)

    def _closed_at(self, counts: Floats, highest_start: int, stationary: bool) -> int:
        """The first state from the start at which births stop. Rates beyond it do not matter."""
        births = self._total(1, counts[highest_start:-1])
        stops = np.flatnonzero(births <= 0)
        if not len(stops) or (stationary and (births >= 0).all()):
            return len(counts) - 1
        # 0.3 - 0.1 n misses 0 at n = 3 by a rounding error, on either side.
        stop = int(stops[0])
        noise = _RATE_ROUNDING * births[max(stop - 2, 0)]
        if births[stop] < 0 and stop and births[stop - 1] < noise:
            return highest_start + stop - 1
        return highest_start + stop if births[stop] >= -noise else len(counts) - 1

    def _event(self, transition: Transition, counts: Floats, closed: int) -> Event:
        first, stop = max(-transition.step, 0), closed + 1 - max(transition.step, 0)
        rate = transition.at(counts[first:stop])
        require_finite(
            rate, lambda k: first + k, f"the {transition.name} rate", "model", transition.name
        )
        for k in np.flatnonzero(rate < 0)[:1]:
            raise InvalidInput(
                f"the {transition.name} rate is {rate[k]:g} at n = {first + k}, but a rate "
                "cannot be negative. Write max(..., 0), or set `max_state`.",
                "model",
                transition.name,
            )
        target = slice(first + transition.step, stop + transition.step)
        return Event(transition.name, slice(first, stop), target, rate)


def _listed_values(reward: StateReward) -> dict[int, float]:
    listed = reward.rate.values if isinstance(reward.rate, StateValues) else {}
    return {count: v for state, v in listed.items() if (count := as_count(state)) is not None}


def _callable_states(n: Floats) -> list[float]:
    """Far states go as floats, so that 2**n overflows rather than fills the memory."""
    return [int(count) if count < _MAX_INTEGER_STATE else count for count in n.tolist()]
