"""What a system's solvers are asked, and how its rewards read in the terms of a simpler model.

By Little's law, the stays of all the customers at a place add up to the area under the count there.
So a total over customers is a time average, provided that it takes in everyone who was there.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np

from planner.errors import OutOfReach
from planner.expressions import Expression, constant, parse
from planner.models.base import WHOLE, resource_place
from planner.models.system.layout import Layout
from planner.models.system.traffic import Traffic
from planner.models.system.usage import Usage, usage_of
from planner.solvers.options import Options
from planner.solvers.solution import Solution
from planner.study.rewards import AnyQuantile, CustomerSum, Reward, StateReward

EventType = Literal["arrival", "blocked", "balk", "abandonment", "exit", "entry", "cycle"]
"""Besides the system's own events: one who is lost after being admitted; one who joins a step; and
one of a closed class who starts again. "blocked" stands for a loss on arrival only."""


@dataclass(frozen=True)
class Problem:
    """`first` counts the customers at each step at time 0; it is None for a stationary start."""

    traffic: Traffic
    rewards: tuple[Reward, ...]
    first: Mapping[int, int] | None
    options: Options

    @property
    def layout(self) -> Layout:
        return self.traffic.layout


def beyond(cause: str) -> OutOfReach:
    """A route's reason for not taking a system."""
    return OutOfReach(f"{cause}.", "model")


class Cell(NamedTuple):
    """Steps whose customers a model counts together, and how many are there and waiting."""

    steps: frozenset[int]
    present: Expression
    waiting: Expression


class Tally(NamedTuple):
    """An event stands for so many of this type, at the steps of a cell."""

    event_type: EventType
    cell: int
    times: float = 1.0


def total(terms: Iterable[Expression]) -> Expression:
    """The sum, with no term that is plainly 0."""
    kept = [term for term in terms if term != constant(0)]
    return reduce(lambda a, b: Expression("+", (a, b)), kept) if kept else constant(0)


@dataclass(frozen=True)
class View:
    """A system as another model shows it. `counts` has those of the system's counts that the cells
    do not give; each of the model's `events` has its tallies.
    """

    traffic: Traffic
    cells: Sequence[Cell]
    counts: Mapping[str, Expression]
    events: Mapping[str, Sequence[Tally]]

    def translated(self, reward: Reward) -> StateReward:
        """The same reward in the model's own terms."""
        if isinstance(reward, AnyQuantile):
            raise beyond("percentiles need each customer's own time")
        if isinstance(reward, CustomerSum):
            return self._of_customers(reward)
        if not isinstance(reward.rate, Expression):
            raise beyond("the measure is not an expression")
        amounts: dict[str, list[Expression]] = {}
        for name, tallies in self.events.items():
            for event_type, _, count in tallies:
                amount = reward.events.get("blocked" if event_type == "balk" else event_type)
                if amount is not None and amount.names and len(self._named(tallies)) + count > 2:
                    raise beyond(
                        "an event's amount depends on the state, and events come in groups"
                    )
                if amount is not None:
                    amounts.setdefault(name, []).append(_times(count, self._of_state(amount)))
        return StateReward(self._of_state(reward.rate), {k: total(v) for k, v in amounts.items()})

    def _named(self, tallies: Sequence[Tally]) -> list[Tally]:
        return [tally for tally in tallies if tally.event_type not in ("entry", "cycle")]

    def _cells_of(self, steps: Iterable[int]) -> list[int]:
        wanted = frozenset(steps)
        found = [index for index, cell in enumerate(self.cells) if cell.steps & wanted]
        if any(not self.cells[index].steps <= wanted for index in found):
            raise beyond("the measure tells apart customers who wait in one line")
        return found

    def _present(self, steps: Iterable[int]) -> Expression:
        return total(self.cells[index].present for index in self._cells_of(steps))

    def _waiting(self, steps: Iterable[int]) -> Expression:
        return total(self.cells[index].waiting for index in self._cells_of(steps))

    def _of_state(self, expression: Expression) -> Expression:
        return expression.substitute({name: self._count(name) for name in expression.names})

    def _count(self, name: str) -> Expression:
        layout = self.traffic.layout
        everywhere = range(len(layout.steps))
        if name in self.counts:
            return self.counts[name]
        for index, pool in enumerate(layout.resources):
            present, waiting = self._present, self._waiting
            if name in (pool.key, f"{pool.key}_queue"):
                return (present if name == pool.key else waiting)(layout.steps_at(index))
            if name in (f"{pool.key}_busy", f"{pool.key}_down"):
                return constant(0)
        for index, group in enumerate(layout.classes):
            if name == f"{group.key}_in_system":
                return self._present(k for k in everywhere if layout.steps[k].group == index)
        return (self._waiting if name == "number_in_queue" else self._present)(everywhere)

    def _of_customers(self, wanted: CustomerSum) -> StateReward:
        layout, who, value = self.traffic.layout, wanted.who, wanted.value
        steps, whole = layout.visited_steps(who.places, who.groups), WHOLE in who.places
        if value.op not in ("name", "number"):
            raise beyond("service levels need each customer's own time")
        if not whole and any(layout.steps[k].is_decision for k in steps):
            raise beyond("the measure is about a step that takes no time")
        cells = self._cells_of(steps)
        if value.name in ("waiting_time", "sojourn_time"):
            if who.among == "served" and self._events(cells, _leaving_early(whole)):
                raise beyond("the times of those who are served are not those of all who wait")
            if value.name == "waiting_time":
                return StateReward(self._waiting(steps))
            return StateReward(self._present([*steps, *self._while_held(wanted)]))
        events = self._events(cells, _signs(value.name, who.among, whole))
        factor = 1.0 if value.name else value.value
        return StateReward(constant(0), {name: constant(factor * n) for name, n in events.items()})

    def _while_held(self, wanted: CustomerSum) -> Iterator[int]:
        """The further steps that a visit to a held resource lasts through."""
        layout, who = self.traffic.layout, wanted.who
        for index, (step, came) in enumerate(zip(layout.steps, self.traffic.arrivals, strict=True)):
            if who.places & set(map(resource_place, came.may_hold)):
                if any(pool.capacity < np.inf for pool in layout.resources):
                    raise beyond("a customer may be blocked while it holds a resource")
                if who.groups is None or step.group in who.groups:
                    yield index

    def _events(self, cells: Sequence[int], signs: Mapping[str, float]) -> dict[str, float]:
        found = {
            name: sum(signs.get(t.event_type, 0) * t.times for t in tallies if t.cell in cells)
            for name, tallies in self.events.items()
        }
        return {name: count for name, count in found.items() if count}

    def usage(
        self, solve: Callable[[Sequence[StateReward]], Solution], options: Options
    ) -> Usage | None:
        """By solving for the busy servers, unless the traffic equations give them."""
        layout = self.traffic.layout
        if (self.traffic.is_exact and options.horizon is None) or not layout.resources:
            return None
        busy = [
            self.translated(StateReward(parse(f"{pool.key}_busy"))) for pool in layout.resources
        ]
        return usage_of(layout, solve(busy).moments.mean)


def _leaving_early(whole: bool) -> dict[str, float]:
    return {"abandonment": 1, "balk": 1 * whole}


def _signs(name: str, among: str, whole: bool) -> dict[str, float]:
    """How each type of event counts towards the customers, or those who abandon or are lost."""
    lost = {"arrived": {"blocked": 1.0, "balk": 1.0}, "admitted": {"balk": 1.0 * whole}}
    if name:
        return {} if among == "served" else lost[among] if name == "lost" else {"abandonment": 1}
    if whole and among == "served":
        return {"exit": 1}
    admitted = {"arrival": 1.0, "cycle": 1.0} if whole else {"entry": 1.0}
    turned_away = {"blocked": 1.0, "balk": 1.0 - whole}
    return admitted | {"served": {"abandonment": -1.0}, "arrived": turned_away}.get(among, {})


def _times(count: float, amount: Expression) -> Expression:
    if amount.op == "number":
        return constant(count * amount.value)
    return amount if count == 1 else Expression("*", (constant(count), amount))


def with_method(solution: Solution, prefix: str, usage: Usage | None) -> Solution:
    """The simpler model's answer, as one about the system."""
    method = f"{prefix}: {solution.moments.method}"
    return replace(solution, moments=replace(solution.moments, method=method), usage=usage)
