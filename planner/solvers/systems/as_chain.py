"""A system that is a small Markov chain, found by breadth-first search.

An open system is cut off at a number of customers, which grows until the figures stop changing.
The last change is the estimate of the error. The search runs in Python, so it is for small chains.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from planner.errors import OutOfReach
from planner.expressions import parse
from planner.inputs.states import StateTable
from planner.markov import cost_model
from planner.markov.chain import Chain, Event
from planner.models.system.features import BASIC, feature_set
from planner.models.system.usage import Usage, usage_of
from planner.solvers.convergence import relative_change
from planner.solvers.payoffs import solve_rewards
from planner.solvers.solution import Solution
from planner.solvers.systems.moves import MutableState, State, Tallies, TransitionRules
from planner.solvers.systems.problem import Cell, Problem, Tally, View, beyond
from planner.support.arrays import Floats

SUPPORTS = BASIC | feature_set(
    resource="capacity breakdowns",
    breakdowns="up down busy_only priority",
    customers="population batch",
    step="uses=several holds releases patience balk_at",
    route="rule=shortest rule=cycle",
)
_AUTOMATIC, _CHEAP, _UTMOST = 50_000, 8000, 2_000_000
"""Transitions: the most when a pilot could answer instead, those that are always worth searching,
and the most for `basis="exact"`. Each takes about 30 microseconds."""
_FIRST_TAIL, _GROWTH = 11, 1.35
"""The first cut is where the busiest resource's probabilities have fallen by e to this."""
_HOPELESS = 20
"""A chain that is guessed to be this many times too large is not searched."""
_TRIALS = 3
"""The customers that may be added to a state in the search, for each transition that is allowed."""
_CLEAR_OF_CUT, _PILED_UP = 1e-3, 0.3
"""Chances of having over nine tenths of the customers at which the chain is cut."""


def solve_as_chain(problem: Problem) -> Solution:
    """Refuses a system whose chain is too large, or whose customers pile up at any cut."""
    options = problem.options
    patient = options.seconds == math.inf or options.needs_chain
    allowed = _UTMOST if patient else _AUTOMATIC * min(options.seconds / cost_model.CHEAP_CHAIN, 1)
    allowed = min(allowed, 10 * options.limits.states)
    search = _Search(problem, TransitionRules(problem.traffic, _TRIALS * allowed), allowed)
    for reward in problem.rewards:
        search.view().translated(reward)
    most = search.first_cut()
    previous, solution = None, search.solve(most)
    while search.is_cut:
        change = (
            None
            if previous is None
            else relative_change(previous.moments, solution.moments, options.estimands)
        )
        if previous is not None and search.near_cut > _PILED_UP:
            raise beyond(
                f"with room for {most:,} customers it is nearly full, so it may have no steady "
                "state"
            )
        # A figure such as the throughput may settle though the customers do not.
        error = math.inf if change is None or search.near_cut > _CLEAR_OF_CUT else max(change)
        wanted = cost_model.SETTLED if search.size < _CHEAP else cost_model.FINE
        try:
            if error > wanted:
                most = math.ceil(_GROWTH * most) + 2
                previous, solution = solution, search.solve(most)
                continue
        except OutOfReach:
            if error > cost_model.ENOUGH:
                raise
        return replace(solution, moments=replace(solution.moments, truncation_error=error))
    return solution


class _Search:
    """The states found so far. A state is searched again only if the cut stopped its arrivals."""

    def __init__(self, problem: Problem, rules: TransitionRules, allowed: float) -> None:
        self.problem, self.rules, self.allowed = problem, rules, allowed
        layout = problem.layout
        groups = (g for g in layout.classes if g.arrivals or g.population)
        self.largest_group = max((int(g.batch.largest) for g in groups if g.batch), default=1)
        self.index: dict[State, int] = {}
        self.rows: list[list[tuple[float, int, int]]] = []
        self.names: dict[Tallies, int] = {}
        self.columns: list[list[float]] = []
        self.size, self.most, self.is_cut, self.near_cut = 0, 0, False, 0.0
        self.first = {g.first: g.population for g in layout.classes if g.population} | dict(
            problem.first or {}
        )
        self.start: dict[tuple[State, Tallies], float] = {}

    def first_cut(self) -> int:
        """A guess at the customers that matter. Refuses if their states are far too many."""
        traffic, rules = self.problem.traffic, self.rules
        closed, offered = sum(self.first.values()), traffic.flows @ traffic.work
        lengths = np.zeros(len(offered))
        for index, (pool, load) in enumerate(zip(rules.pools, traffic.loads, strict=True)):
            steps = [rules.steps[k] for k in rules.steps_at[index]]
            tail = -_FIRST_TAIL * self.largest_group**0.5 / math.log(np.clip(load, 1e-9, 0.999))
            if all(step.patience or step.balk_at < math.inf for step in steps):
                tail = min(tail, _FIRST_TAIL)
            tail = closed if not load else tail
            lengths[index] = min(tail, pool.capacity - min(pool.most_servers, pool.capacity), 1e6)
        at_work = traffic.flows * [self.problem.layout.mean_time(step) for step in rules.steps]
        log_states = float(np.log1p(6 * np.sqrt(at_work)).sum())
        for line, (_, uses) in enumerate(rules.keys):
            kinds, length = list(rules.line_of.values()).count(line), min(lengths[list(uses)])
            log_states += length * math.log(kinds) + math.log1p(length)
        log_states -= math.lgamma(min(len(rules.keys), 4) + 1)
        if closed > self.allowed / 10 or (
            log_states > math.log(_HOPELESS * self.allowed) and offered.any()
        ):
            raise beyond("its chain has far too many states")
        return int(
            math.ceil(lengths.max(initial=0) + at_work.sum() + 4 * math.sqrt(at_work.sum()))
            + closed
            + self.largest_group
        )

    def _number(self, state: State) -> int:
        if (index := self.index.setdefault(state, len(self.index))) == len(self.rows):
            self.rows.append([])
            self.columns.append(list(self._counts(state)))
            self.pending.append(state)
        return index

    def _extend(self, most: int) -> None:
        self.pending = [s for s in self.index if s.customers + self.largest_group > self.most]
        if not self.start:
            self.start = {(self.rules.empty(), ()): 1.0}
            for step in (step for step, count in self.first.items() for _ in range(count)):
                outcomes = self.rules.with_one_more(self.start, step, outside=False)
                self.start = {}
                for (state, _), chance in outcomes.items():
                    self.start[state, ()] = self.start.get((state, ()), 0) + chance
                self._require_few(len(self.start))
        for state, _ in self.start:
            self._number(state)
        self.most, is_open = most, any(group.arrivals for group in self.problem.layout.classes)
        while self.pending:
            state = self.pending.pop()
            row = [
                (rate, self._number(end), self.names.setdefault(tallies, len(self.names)))
                for rate, end, tallies in self.rules.transitions(state, most)
            ]
            self.size += len(row) - len(self.rows[self.index[state]])
            self.rows[self.index[state]] = row
            self._require_few(self.size)
        self.is_cut = is_open and any(s.customers + self.largest_group > most for s in self.index)

    def _require_few(self, size: int) -> None:
        if size > self.allowed:
            raise beyond(f"its chain has more than {self.allowed:,.0f} transitions")

    def _counts(self, state: State) -> Iterator[float]:
        """In the order of `_variables`."""
        rules, changed = self.rules, MutableState(self.rules, state)
        waiting = Counter(step for line in state.lines for step in line)
        blocked = Counter(each.step for each in state.blocked)
        for step, working in enumerate(state.working):
            yield from (working + waiting[step] + blocked[step], waiting[step])
        for index, servers in enumerate(rules.servers):
            up = index not in state.down
            stuck = sum(each.kept.count(index) for each in state.blocked)
            shared = rules.pools[index].discipline == "sharing"
            busy = changed.busy[index] - stuck * shared
            yield from (
                changed.present[index],
                min(busy, servers) * up,
                not up,
                stuck * (up and not shared),
            )

    def _variables(self) -> list[str]:
        steps, pools = range(len(self.rules.steps)), range(len(self.rules.pools))
        at_steps = (f"{name}{k}" for k in steps for name in ("at", "waiting"))
        return [
            *at_steps,
            *(f"{name}{r}" for r in pools for name in ("present", "busy", "down", "stuck")),
        ]

    def view(self) -> View:
        cells = [
            Cell(frozenset([k]), parse(f"at{k}"), parse(f"waiting{k}"))
            for k in range(len(self.rules.steps))
        ]
        counts = {
            pool.key + ending: parse(f"{name}{index}")
            for index, pool in enumerate(self.rules.pools)
            for ending, name in (("", "present"), ("_busy", "busy"), ("_down", "down"))
        }
        events = {
            str(code): [Tally(*tally, count) for tally, count in Counter(tallies).items()]
            for tallies, code in self.names.items()
        }
        return View(self.problem.traffic, cells, counts, events)

    def solve(self, most: int) -> Solution:
        """With at most so many customers."""
        from scipy.sparse import csgraph, csr_array

        self._extend(most)
        size, flat = (
            len(self.rows),
            np.array([each for row in self.rows for each in row]).reshape(-1, 3),
        )
        source = np.repeat(np.arange(size), list(map(len, self.rows)))
        rate, target, code = flat[:, 0], flat[:, 1].astype(np.int64), flat[:, 2]
        graph = csr_array((rate, (source, target)), (size, size))
        if csgraph.connected_components(graph, connection="strong")[0] > 1 or size == 1:
            raise beyond("it can reach states from which there is no way back")
        table = StateTable(dict(zip(self._variables(), np.array(self.columns).T, strict=True)))
        groups = ((str(k), code == k) for k in self.names.values())
        chain = Chain(
            table,
            tuple(Event(name, source[m], target[m], rate[m]) for name, m in groups if m.any()),
        )
        start = np.bincount(
            [self.index[s] for s, _ in self.start], list(self.start.values()), size
        ).astype(float)
        rewards = list(map(self.view().translated, self.problem.rewards))
        solved = solve_rewards(
            chain, rewards, None if self.problem.first is None else start, self.problem.options
        )
        customers = np.array([state.customers for state in self.index])
        self.near_cut = float(solved.solver.pi[customers > 0.9 * most].sum())
        cut = f", with at most {most:,} customers" * self.is_cut
        moments = replace(solved.moments, method=f"as a chain{cut}: {solved.moments.method}")
        return replace(Solution.of(solved, moments), usage=self._usage(table, solved.solver.pi))

    def _usage(self, table: StateTable, pi: Floats) -> Usage:
        def mean(name: str) -> Floats:
            return np.array(
                [pi @ table.columns[f"{name}{r}"] for r in range(len(self.rules.pools))]
            )

        return usage_of(self.problem.layout, mean("busy"), mean("stuck"), mean("down"))
