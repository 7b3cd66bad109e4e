"""The states and transitions of a system whose times are all exponential.

A state says who waits in each line, in order; how many work at each step; who is blocked, in order;
which servers are broken; and whose turn it is in each cycle. Customers are known by their steps.
The rules are the simulator's, but written anew, so that each checks the other.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from planner.models.distributions.distribution import Distribution
from planner.models.distributions.families import Constant, Observed
from planner.models.system.layout import EXIT, Layout
from planner.models.system.traffic import Traffic
from planner.solvers.systems.problem import EventType, beyond

NOWHERE = -1
_CUSTOMERS_A_UNIT = 200
"""A state with so many customers takes twice as long to change as an empty one."""
Tallies = tuple[tuple[EventType, int], ...]


class Blocked(NamedTuple):
    """One who has finished `step`, and keeps these resources until there is room at `target`."""

    target: int
    step: int
    kept: tuple[int, ...]


class State(NamedTuple):
    lines: tuple[tuple[int, ...], ...]
    working: tuple[int, ...]
    blocked: tuple[Blocked, ...]
    down: frozenset[int]
    turns: tuple[int, ...]

    @property
    def customers(self) -> int:
        return sum(map(len, self.lines)) + sum(self.working) + len(self.blocked)


class TransitionRules:
    """What does not change from state to state. Refuses a system that it cannot follow.

    `work_left` is in customers added to a state, of whom a group takes one for each of its members.
    """

    def __init__(self, traffic: Traffic, work_left: float = math.inf) -> None:
        self.work_left = work_left
        self.layout = layout = traffic.layout
        self.steps, self.pools = layout.steps, layout.resources
        _require_known_combinations(traffic)
        self.held = [tuple(came.must_hold) for came in traffic.arrivals]
        self.had = [(*step.uses, *held) for step, held in zip(self.steps, self.held, strict=True)]
        self.rates = [1 / (layout.mean_time(step) or math.inf) for step in self.steps]
        self.servers = [pool.most_servers for pool in self.pools]
        self.shared = [
            any(self.pools[r].discipline == "sharing" for r in s.uses) for s in self.steps
        ]
        queueing = [k for k, step in enumerate(self.steps) if step.uses and not self.shared[k]]
        self.keys = sorted({(self.steps[k].priority, self.steps[k].uses) for k in queueing})
        self.line_of = {
            k: self.keys.index((self.steps[k].priority, self.steps[k].uses)) for k in queueing
        }
        self.cycles = [k for k, step in enumerate(self.steps) if step.route.rule == "cycle"]
        self.steps_at = [layout.steps_at(index) for index in range(len(self.pools))]
        self._require_known_order()

    def _require_known_order(self) -> None:
        for index, pool in enumerate(self.pools):
            priorities = [priority for priority, uses in self.keys if index in uses]
            mixed = max(
                Counter(self.steps[k].priority for k in self.steps_at[index]).values(), default=0
            )
            reordered = pool.discipline in ("lifo", "random") or (
                pool.preemptive and pool.most_servers > 1
            )
            if len(set(priorities)) < len(priorities) or (mixed > 1 and reordered):
                raise beyond(
                    f"the order of service at {pool.name!r} takes too many states to follow"
                )

    def empty(self) -> State:
        """Nobody is there."""
        return State(
            ((),) * len(self.keys), (0,) * len(self.steps), (), frozenset(), (0,) * len(self.cycles)
        )

    def transitions(self, state: State, most: float) -> Iterator[tuple[float, State, Tallies]]:
        """Each rate, with where it leads. No arrival takes the customers beyond `most`."""
        now = MutableState(self, state)
        for group in (group for group in self.layout.classes if group.arrivals):
            assert group.arrivals is not None
            sizes = {n: p for n, p in _sizes(group.batch) if state.customers + n <= most}
            outcomes: dict[tuple[State, Tallies], float] = {(state, ()): 1 / group.arrivals.mean}
            for size in range(1, max(sizes, default=0) + 1):
                outcomes = self.with_one_more(outcomes, group.first, outside=True)
                if size in sizes:
                    yield from ((r * sizes[size], *end) for end, r in outcomes.items())
        for index, speed in now.speeds().items():
            for chance, changed in now.copy().finish(index):
                yield speed * self.rates[index] * chance, *changed.settled()
        for line, waiting in enumerate(state.lines):
            for rate, position in self._abandonments(waiting):
                for chance, changed in now.copy().abandon(line, position):
                    yield rate * chance, *changed.settled()
        for index, pool in enumerate(self.pools):
            if (breakdowns := pool.breakdowns) is None:
                continue
            wears = not breakdowns.busy_only or any(index in self.had[k] for k in now.speeds())
            if index in state.down or wears:
                changed = now.copy()
                changed.down ^= {index}
                time = breakdowns.down if index in state.down else breakdowns.up
                yield 1 / time.mean, *changed.settled()

    def _abandonments(self, waiting: tuple[int, ...]) -> Iterator[tuple[float, int]]:
        """Neighbours of one step leave the same line behind, so their rates add up."""
        first = 0
        for position, step in enumerate(waiting):
            if waiting[position + 1 : position + 2] != (step,):
                if patience := self.steps[step].patience:
                    yield (position + 1 - first) / patience.mean, position
                first = position + 1

    def with_one_more(
        self, outcomes: dict[tuple[State, Tallies], float], target: int, *, outside: bool
    ) -> dict[tuple[State, Tallies], float]:
        """Where one further customer takes each of these outcomes."""
        found: dict[tuple[State, Tallies], float] = {}
        for (state, tallies), weight in outcomes.items():
            self.work_left -= 1 + (state.customers + len(tallies)) / _CUSTOMERS_A_UNIT
            if self.work_left < 0:
                raise beyond("the search for its states takes too long")
            before = MutableState(self, state, tallies)
            for chance, changed in before.head_for(target, NOWHERE, (), outside=outside):
                end = changed.settled()
                found[end] = found.get(end, 0) + weight * chance
        return found


class MutableState:
    """A state that is being changed, with those `present` and `busy` at each resource."""

    def __init__(self, rules: TransitionRules, state: State, tallies: Tallies = ()) -> None:
        self.rules, self.tallies = rules, list(tallies)
        self.lines, self.working = list(state.lines), list(state.working)
        self.blocked, self.down, self.turns = list(state.blocked), state.down, list(state.turns)
        self.present, self.busy = [0] * len(rules.pools), [0] * len(rules.pools)
        for step, count in enumerate(state.working):
            if count:
                self._take(rules.had[step], count)
        for line in state.lines:
            for step in set(line):
                self._take(rules.held[step], line.count(step))
                for resource in rules.steps[step].uses:
                    self.present[resource] += line.count(step)
        for each in state.blocked:
            self._take(each.kept, 1)

    def copy(self) -> "MutableState":
        other = object.__new__(MutableState)
        other.__dict__ = {k: v.copy() if type(v) is list else v for k, v in self.__dict__.items()}
        return other

    def _take(self, resources: tuple[int, ...], count: int) -> None:
        for resource in resources:
            self.present[resource] += count
            self.busy[resource] += count

    def speeds(self) -> dict[int, float]:
        """How many servers' worth of work is done at each step."""
        rules, found = self.rules, {}
        for step, count in enumerate(self.working):
            if not count or (self.down and not self.down.isdisjoint(rules.had[step])):
                continue
            found[step] = float(count)
            if rules.shared[step]:
                resource, priority = rules.steps[step].uses[0], rules.steps[step].priority
                others = [
                    (rules.steps[k].priority, self.working[k]) for k in rules.steps_at[resource]
                ]
                left = max(rules.servers[resource] - sum(n for p, n in others if p < priority), 0)
                found[step] *= min(1, left / sum(n for p, n in others if p == priority))
        return {step: speed for step, speed in found.items() if speed}

    def finish(self, step: int) -> Iterator[tuple[float, "MutableState"]]:
        """One at this step is done, and goes on with all that it has."""
        self.working[step] -= 1
        return self._by_route(step, step, self.rules.had[step], False)

    def abandon(self, line: int, position: int) -> Iterator[tuple[float, "MutableState"]]:
        waiting = self.lines[line]
        step, self.lines[line] = waiting[position], waiting[:position] + waiting[position + 1 :]
        for resource in self.rules.steps[step].uses:
            self.present[resource] -= 1
        return self._leave("abandonment", step, self.rules.held[step])

    def _by_route(
        self, step: int, last: int, kept: tuple[int, ...], outside: bool
    ) -> Iterator[tuple[float, "MutableState"]]:
        route = self.rules.steps[step].route
        shares = list(route.shares())
        if route.rule == "cycle":
            turn = self.turns[slot := self.rules.cycles.index(step)]
            shares, self.turns[slot] = [(route.targets[turn], 1.0)], (turn + 1) % len(shares)
        elif route.rule == "shortest":
            crowds = [sum(self.present[r] for r in self.rules.steps[t].uses) for t in route.targets]
            least = [t for t, n in zip(route.targets, crowds, strict=True) if n == min(crowds)]
            shares = [(target, 1 / len(least)) for target in least]
        for target, share in shares:
            changed = self.copy() if len(shares) > 1 else self
            last = step if target == EXIT and last == NOWHERE else last
            for chance, end in changed.head_for(target, last, kept, outside=outside):
                yield share * chance, end

    def head_for(
        self, target: int, last: int, kept: tuple[int, ...], *, outside: bool
    ) -> Iterator[tuple[float, "MutableState"]]:
        """One who comes from the step `last`, with the servers `kept`, goes to `target`."""
        rules = self.rules
        if target == EXIT:
            if rules.steps[last].is_decision:
                raise beyond("a customer may leave without taking a step")
            yield from self._leave("exit", last, kept)
        elif rules.steps[target].is_decision:
            yield from self._by_route(target, last, kept, outside)
        elif self._has_room(target, kept):
            yield from self._enter(target, kept, outside)
        elif outside or self._would_balk(target):
            yield from self._leave("blocked" if outside else "balk", target, kept)
        else:
            self.blocked.append(Blocked(target, target if last == NOWHERE else last, kept))
            yield 1.0, self

    def _leave(
        self, event_type: EventType, step: int, kept: tuple[int, ...]
    ) -> Iterator[tuple[float, "MutableState"]]:
        group = self.rules.layout.classes[self.rules.steps[step].group]
        self.tallies.append((event_type, step))
        if not (group.population and event_type == "exit"):
            self._take(kept, -1)
            self._serve()
            kept = ()
        if group.population:
            self.tallies.append(("cycle", step))
            yield from self.head_for(group.first, step, kept, outside=False)
        else:
            yield 1.0, self

    def _has_room(self, target: int, kept: tuple[int, ...]) -> bool:
        uses, pools = self.rules.steps[target].uses, self.rules.pools
        return all(self.present[r] - kept.count(r) < pools[r].capacity for r in uses)

    def _would_balk(self, target: int) -> bool:
        step = self.rules.steps[target]
        return step.balk_at < math.inf and step.balk_at <= max(
            sum(
                len(line)
                for line, (priority, uses) in zip(self.lines, self.rules.keys, strict=True)
                if resource in uses and priority <= step.priority
            )
            for resource in step.uses
        )

    def _enter(
        self, target: int, kept: tuple[int, ...], outside: bool
    ) -> Iterator[tuple[float, "MutableState"]]:
        """The servers and places that are given up are taken again before this one joins."""
        rules = self.rules
        self._take(kept, -1)
        self._take(rules.held[target], 1)
        for resource in rules.steps[target].uses:
            self.present[resource] += 1
        self._admit()
        starts = target not in rules.line_of or self._can_start(target)
        if not starts and self._would_balk(target):
            for resource in rules.steps[target].uses:
                self.present[resource] -= 1
            yield from self._leave("blocked" if outside else "balk", target, rules.held[target])
            return
        self.tallies += [("entry", target), *[("arrival", target)] * outside]  # type: ignore[list-item]
        if starts:
            self._start(target)
        else:
            self.lines[rules.line_of[target]] += (target,)
        yield 1.0, self

    def _spare(self, resource: int) -> bool:
        return resource not in self.down and self.busy[resource] < self.rules.servers[resource]

    def _victim(self, resource: int, priority: float) -> int | None:
        rules = self.rules
        if not rules.pools[resource].preemptive:
            return None
        running = (k for k in rules.steps_at[resource] if self.working[k])
        lower = [
            k
            for k in running
            if rules.steps[k].priority > priority and self.down.isdisjoint(rules.had[k])
        ]
        return max(lower, key=lambda k: rules.steps[k].priority, default=None)

    def _can_start(self, index: int) -> bool:
        step = self.rules.steps[index]
        return all(self._spare(r) or self._victim(r, step.priority) is not None for r in step.uses)

    def _start(self, index: int) -> None:
        rules, step = self.rules, self.rules.steps[index]
        for resource in step.uses:
            if not (rules.shared[index] or self._spare(resource)):
                victim = self._victim(resource, step.priority)
                assert victim is not None
                self.working[victim] -= 1
                self.lines[rules.line_of[victim]] = (
                    victim,
                    *self.lines[rules.line_of[victim]],
                )
                for freed in rules.steps[victim].uses:
                    self.busy[freed] -= 1
            self.busy[resource] += 1
        self.working[index] += 1

    def _serve(self) -> None:
        """Start whoever can, in order of priority."""
        line = 0
        while line < len(self.lines):
            if (waiting := self.lines[line]) and self._can_start(waiting[0]):
                self.lines[line] = waiting[1:]
                self._start(waiting[0])
                line = -1
            line += 1

    def _admit(self) -> None:
        """Start whoever can, and let in the blocked while there is room."""
        self._serve()
        while each := next((b for b in self.blocked if self._has_room(b.target, b.kept)), None):
            self.blocked.remove(each)
            for _ in self._enter(each.target, each.kept, False):
                self._serve()

    def settled(self) -> tuple[State, Tallies]:
        """The state that stands when nobody else can start or move on."""
        self._admit()
        blocked = sorted(self.blocked, key=lambda b: self.rules.steps[b.target].uses)
        state = State(
            tuple(self.lines), tuple(self.working), tuple(blocked), self.down, tuple(self.turns)
        )
        return state, tuple(sorted(self.tallies))


def _sizes(batch: Distribution | None) -> list[tuple[int, float]]:
    term = batch.terms[0] if batch else Constant(1)
    if isinstance(term, Observed):
        return list(zip(map(int, term.values), term.probabilities.tolist(), strict=True))
    return [(int(term.moment(1)), 1.0)]


def _require_known_combinations(traffic: Traffic) -> None:
    layout: Layout = traffic.layout
    limited = any(pool.capacity < math.inf for pool in layout.resources)
    preempts = any(pool.preemptive for pool in layout.resources)
    for step, came in zip(layout.steps, traffic.arrivals, strict=True):
        is_closed = bool(layout.classes[step.group].population)
        takes_several = len(step.uses) > 1 and (limited or len(set(step.uses)) < len(step.uses))
        may_stick = is_closed and limited and bool(came.may_hold or step.balk_at < math.inf)
        for is_so, words in (
            (bool(step.uses and not step.time), "takes no time"),
            (came.may_hold != came.must_hold, "is reached both with and without a held resource"),
            (takes_several, "takes several servers of a resource, or meets a capacity"),
            (bool(step.patience and preempts), "has a patience, and a resource is preemptive"),
            (may_stick, "is of a closed class that holds or balks, and meets a capacity"),
        ):
            if is_so:
                raise beyond(f"{step.label} {words}")
    if any(len(group.batch.terms) > 1 for group in layout.classes if group.batch):
        raise beyond("the size of a group is a sum")
    if any(pool.breakdowns and pool.most_servers > 1 for pool in layout.resources):
        raise beyond("a resource that breaks down has several servers")
