"""Solve rules, raising the bounds on unbounded variables until the answer is good enough.

Each attempt is a finite chain, in which an event that would pass a bound does not happen. The
probability of the states where that occurs, the edge, shows how far to raise each bound, and the
change in the figures from one attempt to the next shows the error that is left. The scheme is ours;
its thresholds are heuristics, tried on the open networks of `tests/benchmarks/networks.py`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from planner.errors import (
    InvalidInput,
    NoSteadyState,
    NumericalFailure,
    OutOfReach,
    PlannerError,
    TooLarge,
)
from planner.expressions import Expression, constant, landmarks
from planner.inputs.starts import StartValue, is_stationary
from planner.markov import cost_model
from planner.markov.auto import Coarser
from planner.markov.chain import Chain
from planner.markov.equilibrium import Equilibrium
from planner.models.rules import Rules
from planner.solvers.convergence import relative_change
from planner.solvers.options import Options
from planner.solvers.payoffs import solve_rewards
from planner.solvers.rules.explore import explore
from planner.solvers.rules.mean_drift import FARTHEST, check_mean_drift, has_positive_drift
from planner.solvers.rules.tallies import adds_constant, tallies
from planner.solvers.rules.warm_start import extend
from planner.solvers.solution import Solution
from planner.study.rewards import StateReward
from planner.support.arrays import TINY

_MOST_TRUNCATED = 1_500_000
_FIRST_BOUNDS = {5: 7, 6: 5}
"""How far past its start each variable may go at first, by their number. Otherwise it is 12."""
_LONGEST_TALLY = 100
"""A tally may count something that happens only a few times."""
_TOLERANCE = 3e-7
_FINE = cost_model.FINE / 2
_SETTLED_EDGE, _FINE_EDGE, _ROUGH_EDGE = 1e-8, 1e-5, 1e-4
"""The most probability on the edge for an answer that is settled, fine, or good enough."""
_AIM = math.exp(-28)
"""The probability of the edge at which the answer is expected to have settled."""
_TAIL_POWER = 0.75
"""Bounds grow as the logarithm of the edge's probability for a geometric tail, and as its square
root for a normal one. Predictions of the size use this power."""
_GRID = np.r_[0, np.geomspace(1, 1e12, 200)]


def box_size(model: Rules) -> float:
    """The states that the variables' ranges allow."""
    spans = model.ranges.values()
    return math.prod(
        math.inf if span.high is None else span.high - span.low + 1.0 for span in spans
    )


def allowance(options: Options, unbounded: int) -> tuple[float, float]:
    """The states and the nominal seconds that a truncation of so many variables may take.

    Its figures are good enough long before they settle, and wide ones are slow to iterate on.
    """
    if not unbounded or options.seconds == math.inf:
        return math.inf, options.seconds
    return _MOST_TRUNCATED, options.seconds / {1: 1, 2: 2}.get(unbounded, 4)


class _Attempt(NamedTuple):
    bounds: Mapping[str, int]
    equilibrium: Equilibrium
    edge: Mapping[str, float]
    """For each variable that met its bound, the probability of the states where it did."""
    seconds: float


def solve_rules(
    model: Rules, rewards: Sequence[StateReward], start: StartValue, options: Options
) -> Solution:
    """Solve a rules model."""
    if any(isinstance(reward.rate, np.ndarray) for reward in rewards):
        message = "got a list, but rules do not number their states. Write an expression."
        raise InvalidInput(message, "measure")
    return Truncation(
        model, rewards, model.first_state(start), is_stationary(start), options
    ).solve()


class Truncation:
    """The search for bounds that no longer affect the answer."""

    def __init__(
        self,
        rules: Rules,
        rewards: Sequence[StateReward],
        first: Mapping[str, int],
        stationary: bool,
        options: Options,
    ) -> None:
        self.rules, self.rewards, self.first, self.stationary = rules, rewards, first, stationary
        self.options, self.spent = replace(options, tolerance=_TOLERANCE), 0.0
        self.open = [name for name, span in rules.ranges.items() if span.high is None]
        self.most_states, self.seconds = allowance(options, len(self.open))
        self.switches = {name: self._last_switch(name) for name in self.open}

    def solve(self, *, known_stable: bool = False) -> Solution:
        """Grow the bounds, and report the change that was left as the error."""
        reach = _FIRST_BOUNDS.get(len(self.open), 12)
        attempt = self._attempt({name: self.first[name] + reach for name in self.open})
        remaining = change = math.inf if attempt.edge else 0.0
        while attempt.edge and not self._is_within(
            attempt, remaining, cost_model.SETTLED, _SETTLED_EDGE
        ):
            if not known_stable:
                self._refuse_tallies(attempt)
            if len(self.open) == 1 and not known_stable and max(attempt.edge.values()) > 0.01:
                self._check_mean_drift(
                    attempt
                )  # Refuses an overload now, not a million states later.
            try:
                larger = self._larger(attempt, remaining)
            except (TooLarge, NumericalFailure) as failure:
                if remaining > cost_model.ENOUGH or max(attempt.edge.values()) > _ROUGH_EDGE:
                    raise self._unsettled(attempt, failure, known_stable) from None
                larger = None
            if larger is None:
                break
            old, new = attempt.equilibrium.moments, larger.equilibrium.moments
            previous, change = change, max(relative_change(old, new, self.options.estimands))
            remaining = change * self._still_to_come(attempt, larger, change / (previous or TINY))
            attempt = larger
        moments = attempt.equilibrium.moments
        cuts = ", ".join(f"{name} <= {attempt.bounds[name]:,}" for name in attempt.edge)
        warnings = tuple(
            f"The model or the measure changes at {name} = {self.switches[name]:,}, but there are "
            f"too many states to look beyond {attempt.bounds[name]:,}. The figures ignore it."
            for name in self._unseen(attempt)
        )
        moments = replace(
            moments,
            truncation_error=remaining,
            method=moments.method + (f", truncated at {cuts}" if cuts else ""),
            warnings=moments.warnings
            + warnings
            + (() if known_stable else self._check_mean_drift(attempt)),
        )
        return Solution.of(attempt.equilibrium, moments)

    def _has_free_arrivals(self) -> bool:
        """Whether some event raises an unbounded variable, however high they all are. If none
        does, guards may keep the chain finite, and it is then solved only once.
        """
        return any(
            not move.rate.names.intersection(self.open)
            and any(name in self.open and adds_constant(name, v) for name, v in move.update.items())
            for move in self.rules.moves
        )

    def _refuse_tallies(self, attempt: _Attempt) -> None:
        """A tally that is stuck at its bound stops the events that it counts, and so the rest."""
        for name in tallies(self.rules):
            if name in attempt.edge and attempt.bounds[name] - self.first[name] > _LONGEST_TALLY:
                raise NoSteadyState(
                    f"'{name}' only counts up, and grows without end, so it has no steady state. "
                    'For how often an event happens, use the measure {"events": {"NAME": 1}}.',
                    "measure",
                )

    def _is_within(self, attempt: _Attempt, remaining: float, error: float, edge: float) -> bool:
        return (
            remaining <= error and max(attempt.edge.values()) < edge and not self._unseen(attempt)
        )

    def _still_to_come(self, old: _Attempt, new: _Attempt, shrinkage: float) -> float:
        """The error that remains, as a multiple of the last change."""
        if not new.edge or shrinkage > 0.5:
            return 20.0 * bool(new.edge)
        if len(self.open) == 1 or not shrinkage or new.edge.keys() != old.edge.keys():
            return 1.0
        # With several variables another round is costly. Errors fall with the probability of the
        # edge, times a power of its distance, and no more slowly than they have been falling.
        ratios = [shrinkage]
        for name, edge in new.edge.items():
            low = self.rules.ranges[name].low
            growth = (new.bounds[name] - low) / (old.bounds[name] - low)
            ratios.append(3 * growth**5 * edge / (old.edge[name] + TINY))
        return min(max(ratios), 1.0)

    def _check_mean_drift(self, attempt: _Attempt) -> tuple[str, ...]:
        # Short of its last switch, a variable may yet meet a guard that stops it.
        names = [name for name in attempt.edge if name not in self._unseen(attempt)]
        return tuple(
            w
            for name in names
            for w in check_mean_drift(self.rules, self.first, attempt.bounds, name)
        )

    def _attempt(self, bounds: Mapping[str, int], before: _Attempt | None = None) -> _Attempt:
        options, most = self.options, self.most_states
        transitions = cost_model.affordable_transitions(
            self.seconds - self.spent if before or self._has_free_arrivals() else options.seconds
        )
        if before is not None:
            transitions = min(
                transitions,
                most * _transitions(before.equilibrium.chain) / before.equilibrium.chain.size,
            )
        chain, frontier = explore(
            self.rules, self.first, bounds, int(options.limits.states), transitions
        )
        if frontier and (
            chain.size > most or cost_model.chain_seconds(_transitions(chain)) > self.seconds
        ):
            raise OutOfReach(f"the model has more than {chain.size:,} states.", "model")
        weights = None
        if not self.stationary:
            weights = np.zeros(chain.size)
            weights[chain.space.index(self.first)] = 1
        seconds = cost_model.chain_seconds(_transitions(chain))
        self.spent += seconds
        coarser = None
        if before is not None:
            last = before.equilibrium
            coarser = Coarser(partial(extend, last), "aggregation" in last.solver.method)
        solved = solve_rewards(chain, self.rewards, weights, options, coarser)
        pi = np.zeros(chain.size)
        pi[slice(None) if solved.chain.kept is None else solved.chain.kept] = solved.solver.pi
        edge = {name: float(pi[at].sum()) for name, at in frontier.items()}
        return _Attempt(bounds, solved, edge, seconds)

    def _larger(self, attempt: _Attempt, remaining: float) -> _Attempt | None:
        """The next attempt, with the boldest growth that fits; None if none is worth its cost."""
        pressing = max(attempt.edge.values())
        factors = self._factors(attempt, _AIM)
        boldest = 8.0 ** (1 / max(len(factors), 1.5))
        growth = math.prod(min(factor, boldest) for factor in factors.values())
        if attempt.seconds * growth > cost_model.CHEAP_CHAIN:
            if self._is_within(attempt, remaining, _FINE, _FINE_EDGE):
                return None
            # The error falls about as the edge's probability does.
            aim = min(pressing * _FINE / 10 / min(max(remaining, _FINE), 1.0), _FINE_EDGE / 10)
            factors = self._factors(attempt, max(aim, _AIM))
            good = self._is_within(attempt, remaining, cost_model.ENOUGH, _ROUGH_EDGE)
            if len(self.open) > 1 and not self._can_reach(
                attempt, aim if good else _ROUGH_EDGE / 30
            ):
                raise OutOfReach("it would take too many states.", "model")
        try:
            return self._attempt(self._grown(attempt, factors, boldest), attempt)
        except TooLarge:
            return self._attempt(self._grown(attempt, factors, math.sqrt(boldest)), attempt)

    def _factors(self, attempt: _Attempt, aim: float) -> dict[str, float]:
        """By how much to raise the bounds that press most, for an edge of probability `aim`."""
        pressing, least = max(attempt.edge.values()), 2 if len(self.open) == 1 else 1.15
        factors = {
            name: max(_geometric_growth(edge, aim), least)
            for name, edge in attempt.edge.items()
            if pressing < 1e-3 or edge > 1e-3 * pressing
        }
        return factors | dict.fromkeys(
            self._unseen(attempt) if pressing < _FINE_EDGE else (), math.inf
        )

    def _can_reach(self, attempt: _Attempt, aim: float) -> bool:
        """Whether bounds that bring the edge to `aim` are predicted to be affordable."""
        # An edge that holds much of the probability says nothing of the tail beyond it.
        growths = (
            _geometric_growth(edge, aim) if edge < 0.1 else 2 for edge in attempt.edge.values()
        )
        growth = math.prod(max(each, 1) ** _TAIL_POWER for each in growths)
        return (
            attempt.equilibrium.chain.size * growth <= self.most_states
            and self.spent + attempt.seconds * growth <= self.seconds
        )

    def _grown(self, attempt: _Attempt, factors: Mapping[str, float], cap: float) -> dict[str, int]:
        bounds = dict(attempt.bounds)
        for name, factor in factors.items():
            low = self.rules.ranges[name].low
            bounds[name] = low + math.ceil((bounds[name] - low) * min(factor, cap)) + 1
        if max(bounds.values()) > 2**50:
            raise OutOfReach("its variables get too large to count.", "model")
        return bounds

    def _unseen(self, attempt: _Attempt) -> list[str]:
        """The variables whose bounds fall short of a point at which something switches."""
        return [name for name in attempt.edge if attempt.bounds[name] <= self.switches[name] + 1]

    def _last_switch(self, name: str) -> int:
        written = [move.rate for move in self.rules.moves]
        written += [value for move in self.rules.moves for value in move.update.values()]
        for reward in self.rewards:
            written += [
                e for e in (reward.rate, *reward.events.values()) if isinstance(e, Expression)
            ]
        others = {other: constant(value) for other, value in self.first.items() if other != name}
        along = [e.substitute(others) for e in written if name in e.names]
        low = self.rules.ranges[name].low
        return int(landmarks(along, name, low + _GRID).max(initial=low))

    def _unsettled(
        self, attempt: _Attempt, failure: PlannerError, known_stable: bool
    ) -> PlannerError:
        """Why there is no answer, when the attempt after this one ended in `failure`."""
        name = max(attempt.edge, key=attempt.edge.__getitem__)
        bound, edge = attempt.bounds[name], attempt.edge[name]
        facts = (
            f"the answer does not settle as the bound on '{name}' grows: at {bound:,}, with "
            f"{attempt.equilibrium.chain.size:,} states, the process spends a fraction {edge:.2g} "
            "of its time there"
        )
        # In a stable system the edge is far less likely than an even share of a long range.
        share = edge * (bound - self.rules.ranges[name].low)
        if not known_stable and (
            (share > 0.3 and bound > 100_000)
            or (
                share > 3
                and bound > 200
                and has_positive_drift(self.rules, self.first, attempt.bounds, name, FARTHEST)
            )
        ):
            return NoSteadyState(
                f"{facts}; '{name}' seems to grow without end (it is overloaded), so there is no "
                "steady state. Check that the system is stable, or set a maximum.",
                "model",
            )
        return type(failure)(f"{facts}. With a higher bound, {failure.problems[0].msg}", "model")


def _geometric_growth(edge: float, aim: float) -> float:
    """The factor on a bound that takes a geometric tail's edge from this probability to `aim`."""
    return math.log(aim) / math.log(min(max(edge, TINY), 0.5))


def _transitions(chain: Chain) -> int:
    return sum(len(event.rate) for event in chain.events)
