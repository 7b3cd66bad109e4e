"""Rules as one chain for each slice of their schedules, all on the same states.

A variable without a maximum is cut off. The time spent at its bound is followed as one more reward,
and the bound grows until that is negligible, or until the figures stop changing.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from planner.errors import NoSteadyState, OutOfReach
from planner.inputs.states import StateTable
from planner.markov import cost_model
from planner.markov.chain import Chain, Event
from planner.markov.communicating_classes import reach
from planner.markov.transient.exponential import Work
from planner.markov.transient.piecewise import Rates
from planner.models.distributions.clock import SLICE
from planner.models.rules import Rules
from planner.solvers.convergence import relative_change
from planner.solvers.in_time.figures import figures_in_time, highest_chances
from planner.solvers.in_time.overload import drift_warnings, refuse_overload
from planner.solvers.options import Options
from planner.solvers.payoffs import payoff_of
from planner.solvers.rules.explore import explore
from planner.solvers.solution import Solution
from planner.study.rewards import StateReward
from planner.support.arrays import Floats, Ints

_FIRST_BOUND, _GROWTH = 24, 1.6
_NEGLIGIBLE, _SMALL, _LARGE = 1e-13, 1e-5, 1e-3
"""Chances of being at a bound: one that needs no second look, one that is worth solving with, and
one that is not worth measuring."""
_MOST_SECONDS = 4.0
"""Where a pilot could answer instead. It takes about as long."""
_MOST_SLICES = 500


def work_allowed(options: Options) -> Work:
    return Work(math.inf if options.seconds == math.inf else min(options.seconds, _MOST_SECONDS))


def rates_of(chain: Chain, rewards: Sequence[StateReward], work: Work) -> Rates:
    """A chain with its rewards in numbers."""
    return Rates(chain, [payoff_of(chain, reward) for reward in rewards], work)


def solve_rules_in_time(
    rules: Rules,
    rewards: Sequence[StateReward],
    first: Mapping[str, int],
    stationary: bool,
    options: Options,
    real_events: Collection[str] | None = None,
    *,
    known_stable: bool = False,
) -> Solution:
    """Only the `real_events` count towards the rate of events; by default all do."""
    if rules.clock and len(rules.clock.lengths) > _MOST_SLICES:
        raise OutOfReach(f"the schedules have more than {_MOST_SLICES} slices.", "model")
    if doubtful := not known_stable and options.horizon is None:
        refuse_overload(rules, first)
    open_ended = [name for name, span in rules.ranges.items() if span.high is None]
    bounds = {name: max(first[name], 0) * 5 // 4 + _FIRST_BOUND for name in open_ended}
    work, previous = work_allowed(options), None
    # With one variable, a further bound costs less than the second solution that it may save.
    may_skip = len(open_ended) == 1
    while True:
        slices = _Slices(rules, rewards, first, bounds, options, work)
        if options.horizon is None:
            slices.require_one_class()
        chances = dict.fromkeys(slices.frontier, 0.0)
        if slices.frontier:
            edge = np.concatenate(list(slices.frontier.values()))
            highest = highest_chances(slices.stages, slices.start, options.horizon, edge, _LARGE)
            chances = {
                name: float(highest[states].sum()) for name, states in slices.frontier.items()
            }
        worst = max(chances.values(), default=0)
        if may_skip and _NEGLIGIBLE < worst <= _SMALL:
            may_skip = False
        elif worst <= _SMALL:
            solution = figures_in_time(
                slices.stages, slices.start, options.horizon, stationary, real_events
            )
            change = (
                relative_change(previous.moments, solution.moments, options.estimands)
                if previous
                else (1.0,)
            )
            error = 0.0 if not chances else max(change)
            if worst <= _NEGLIGIBLE and _is_common(solution):
                error = min(error, cost_model.SETTLED)
            if error <= cost_model.FINE:
                warnings = drift_warnings(rules, first, bounds) if doubtful else ()
                moments = replace(solution.moments, truncation_error=error, warnings=warnings)
                return replace(solution, moments=moments)
            previous = solution
        for name in (name for name, chance in chances.items() if chance >= worst / 1000):
            bounds[name] = math.ceil((2 if worst > _SMALL else _GROWTH) * bounds[name])


def _is_common(solution: Solution) -> bool:
    """Whether no reward is so rare that it may live near the bounds, or beyond them."""
    moments = solution.moments
    return bool((np.abs(moments.mean) + np.diag(moments.covariance) > _SMALL).all())


class _Slices:
    """`stages` has each slice's length and rates, and `frontier` the states at each bound."""

    def __init__(
        self,
        rules: Rules,
        rewards: Sequence[StateReward],
        first: Mapping[str, int],
        bounds: Mapping[str, int],
        options: Options,
        work: Work,
    ) -> None:
        clock = rules.clock
        whole = rules.clocked(tick_rate=1) if clock else rules
        most = cost_model.affordable_transitions(work.allowed - work.spent)
        chain, frontier = explore(
            whole, whole.first_state(first), bounds, int(options.limits.states), most
        )
        work.spend(cost_model.chain_seconds(sum(len(event.rate) for event in chain.events)) / 4)
        columns = dict(chain.space.variables())
        slices: Ints = columns.pop(SLICE) if clock else np.zeros(chain.size, dtype=np.int64)
        # Every state occurs in every slice, and those of one slice come in the same order.
        count = len(clock.lengths) if clock else 1
        position = np.empty(chain.size, dtype=np.int64)
        position[np.argsort(slices, kind="stable")] = np.tile(np.arange(chain.size // count), count)
        table = {name: column[slices == 0] for name, column in columns.items()}
        self.frontier = {name: np.unique(position[states]) for name, states in frontier.items()}
        self._states = StateTable(table)
        self.start: Floats = np.eye(1, chain.size // count, self._states.index(first))[0]
        parts = [
            _by_slice(event, slices, position, count)
            for event in chain.events
            if event.name != SLICE
        ]
        self.stages: list[tuple[float, Rates]] = []
        for index, length in enumerate(clock.lengths.tolist() if clock else [math.inf]):
            space = StateTable(
                table | ({SLICE: np.full(chain.size // count, index)} if clock else {})
            )
            rates = rates_of(Chain(space, tuple(part[index] for part in parts)), rewards, work)
            alike = (known for _, known in self.stages if known.is_same(rates))
            self.stages.append((length, next(alike, rates)))

    def require_one_class(self) -> None:
        """Refuse a model whose long run is left to chance. A move of any slice links two states."""
        events = tuple(event for _, rates in self.stages for event in rates.chain.events)
        try:
            reach(Chain(self._states, events), self.start)
        except NoSteadyState:
            if not self.frontier:
                raise
            raise OutOfReach(
                "the states within reach fall into separate classes, which do not all lead to one "
                "another.",
                "model",
            ) from None


def _by_slice(event: Event, slices: Ints, position: Ints, count: int) -> list[Event]:
    order = np.argsort(slices[event.source], kind="stable")
    cuts = np.searchsorted(slices[event.source][order], np.arange(1, count))
    columns = (position[event.source], position[event.target], event.rate)
    return [
        Event(event.name, *part)
        for part in zip(*(np.split(c[order], cuts) for c in columns), strict=True)
    ]
