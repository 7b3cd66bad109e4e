"""The traffic equations of a system, each resource's load, and the overloads that are certain.

With P[s, t] the visits to step t that follow a visit to s, the flows are flow = outside + flow P.
A resource's load is the work that they bring it, over what its servers can do. That takes nobody to
be lost, "shortest" to share equally, and a held server to be kept for no time but the steps' own.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from planner.errors import InvalidInput, NoSteadyState
from planner.models.base import WHOLE, Leaving, resource_place
from planner.models.distributions.schedule import Timetable
from planner.models.system.features import DYNAMIC, ESTABLISHED, features_of, require_supported
from planner.models.system.layout import EXIT, Layout
from planner.models.system.paths import Arrival, reachable
from planner.models.system.usage import Usage, usage_of
from planner.support.arrays import Bools, Floats
from planner.support.wording import number

SUPPORTS = ESTABLISHED | DYNAMIC
_CRITICAL = 1 - 1e-12
_MOST_POLICIES = 50
_DIVERTED = 0.1
"""A guess at the share who go `otherwise`. Nothing that is said to be sure depends on it."""


class Traffic:
    """The flows of a system's open classes. Those of a closed class are not known, and count 0."""

    def __init__(self, layout: Layout, arrivals: list[Arrival]) -> None:
        self.layout, self.arrivals, pools = layout, arrivals, layout.resources
        self.features = features_of(layout)
        require_supported(self.features, SUPPORTS, "the check of the loads")
        self.outside = np.zeros(len(layout.steps))
        for group in layout.classes:
            self.outside[group.first] += group.arrival_rate
        self.work = np.zeros((len(layout.steps), len(pools)))
        """The server time of each resource that a visit to each step is sure to take."""
        self.turns_away = np.zeros(len(layout.steps), dtype=bool)
        for index, (step, came) in enumerate(zip(layout.steps, arrivals, strict=True)):
            sure_time = layout.mean_time(step) * layout.has_known_mean(step)
            for resource in (*step.uses, *came.must_hold):
                self.work[index, resource] += sure_time / pools[resource].batch_max
            can_be_refused = came.outside or step.otherwise is not None
            full = can_be_refused and any(pools[r].capacity < math.inf for r in step.uses)
            self.turns_away[index] = full or step.balk_at < math.inf
        self.lossy = self.turns_away | [step.patience is not None for step in layout.steps]

    @cached_property
    def routing(self) -> Floats:
        """P. The parts of a fork end at its join, and the whole goes on from there."""
        steps = self.layout.steps
        matrix = np.zeros((len(steps), len(steps)))
        for index, (step, came) in enumerate(zip(steps, self.arrivals, strict=True)):
            route, forks = step.route, step.route.rule == "fork"
            moves = [(t, share) for t, share in route.shares() if not (forks and t == route.join)]
            moves += [(route.join, 1.0)] * forks
            if step.otherwise is not None:
                moves = [(target, (1 - _DIVERTED) * share) for target, share in moves]
                moves.append((step.otherwise, _DIVERTED))
            for target, share in moves:
                if target != EXIT and came.joins[-1:] != (target,):
                    matrix[index, target] += share
        return matrix

    @cached_property
    def _open(self) -> Floats:
        closed = [bool(self.layout.classes[step.group].population) for step in self.layout.steps]
        return np.where(np.array(closed)[:, None], 0, self.routing)

    @cached_property
    def flows(self) -> Floats:
        """Visits to each step per unit time."""
        flows = np.linalg.solve(np.eye(len(self.outside)) - self._open.T, self.outside)
        return np.asarray(np.maximum(flows, 0))

    @cached_property
    def capacities(self) -> Floats:
        """The server time that each resource has for work, per unit time."""
        return np.array([pool.mean_servers * pool.availability for pool in self.layout.resources])

    @cached_property
    def loads(self) -> Floats:
        """Each resource's offered work, over its capacity for work."""
        return np.asarray(self.flows @ self.work / self.capacities)

    @property
    def event_rate(self) -> float:
        """Arrivals and ends of steps per unit time."""
        groups = sum(c.arrival_rate / (c.batch.mean if c.batch else 1) for c in self.layout.classes)
        return groups + float(self.flows @ [not step.is_decision for step in self.layout.steps])

    @cached_property
    def is_guessed(self) -> bool:
        """Whether flows or times depend on what happens, so that the loads are only guesses."""
        return any(
            step.otherwise is not None
            or step.route.rule in ("if", "first")
            or not self.layout.has_known_mean(step)
            for step in self.layout.steps
        )

    @cached_property
    def sends_out(self) -> str | None:
        """A step whose `otherwise` can lead straight to the exit, if there is one."""
        steps = self.layout.steps
        links = {k: set(step.route.targets) for k, step in enumerate(steps) if step.is_decision}
        ways = ((step.label, step.otherwise) for step in steps if step.otherwise is not None)
        return next((label for label, way in ways if EXIT in reachable([way], links)), None)

    @cached_property
    def has_feedback(self) -> bool:
        """Whether congestion may add to the work, by retries, overflows or slower service."""
        congestion = {*self.layout.count_names, "waiting_time", "sojourn_time", "clock"}
        return any(
            step.otherwise is not None
            or any(each.names & congestion for each in step.formulas.values())
            for step in self.layout.steps
        )

    @cached_property
    def is_exact(self) -> bool:
        """Whether, in a stable system, the servers are busy for just the offered work."""
        layout = self.layout
        return not (
            self.lossy.any()
            or self.is_guessed
            or any(group.population for group in layout.classes)
            or any(step.holds or step.route.rule == "shortest" for step in layout.steps)
            or any(
                pool.capacity < math.inf or pool.batch_min < pool.batch_max or pool.breakdowns
                for pool in layout.resources
            )
        )

    def ways_out(self, places: frozenset[int], groups: frozenset[int] | None) -> Leaving:
        """A visit to a resource that is held is cut short by what happens at later steps too."""
        layout = self.layout
        visited = layout.visited_steps(places, groups)
        steps = [
            k
            for k in layout.visited_steps(frozenset([WHOLE]), groups)
            if k in visited or places & set(map(resource_place, self.arrivals[k].may_hold))
        ]
        if WHOLE in places:
            steps = [k for k in steps if layout.steps[k].otherwise is None]
        impatient = [layout.steps[k] for k in steps if layout.steps[k].patience is not None]
        pools = (layout.resources[resource] for step in impatient for resource in step.uses)
        abandoned = any(pool.most_servers < math.inf or pool.batch_min > 1 for pool in pools)
        abandoned = abandoned or any(step.is_a_wait for step in impatient)
        if WHOLE not in places:
            return Leaving(bool(self.turns_away[steps].any()), abandoned)
        return Leaving(
            lost=any(self.turns_away[k] and self.arrivals[k].outside for k in steps),
            abandoned=abandoned,
            balked_later=any(layout.steps[k].balk_at < math.inf and self._inner[k] for k in steps),
        )

    @cached_property
    def _inner(self) -> Bools:
        """For each step, whether a customer who has already been admitted may come to it."""
        admits = np.array([not step.is_decision for step in self.layout.steps])
        inner, count = np.array([not came.outside for came in self.arrivals]), -1
        while count < (count := int(inner.sum())):
            inner |= (admits | inner) @ self.routing > 0
        return inner

    def offered_usage(self) -> Usage:
        """If the servers do just the offered work, and no repair has to wait."""
        pools = self.layout.resources
        down = [p.mean_servers * (1 - p.availability) if p.breakdowns else 0.0 for p in pools]
        return usage_of(self.layout, self.flows @ self.work, 0.0, np.array(down))

    def require_no_overload(self) -> None:
        """Refuse a resource, or a choice of resources, that is overloaded whatever happens."""
        for group in self.layout.classes:
            if group.arrivals and group.last_arrival < math.inf:
                raise InvalidInput(
                    "these arrivals come to an end, so there is no steady state. Give a `horizon`, "
                    'or "empty" to run until everyone has left.',
                    *("model", "classes", group.name),
                )
        for weights in self._suspects():
            chosen = np.flatnonzero(weights).tolist()
            most = sum(weights[r] * (self.capacities[r] + self._overtime(r)) for r in chosen)
            if (least := self._least_rate(self.work @ weights)) >= _CRITICAL * most:
                raise self._overloaded(
                    chosen, least / float(weights[chosen] @ self.capacities[chosen])
                )

    def _suspects(self) -> Iterator[Floats]:
        """Weights on resources: each that seems overloaded, and then the choices of "shortest".

        A choice is weighed so that a customer brings the same work whichever way it goes.
        """
        single = np.eye(len(self.loads))
        yield from (single[r] for r in np.argsort(-self.loads) if self.loads[r] >= _CRITICAL)
        for step in (
            step for step in self.layout.steps if step.route.rule in ("shortest", "first")
        ):
            weights = np.zeros(len(self.loads))
            for target in step.route.targets:
                resource = max(self.layout.steps[target].uses, key=self.loads.__getitem__)
                weights[resource] = 1 / (self.work[target, resource] or math.inf)
            if self.loads[weights > 0].max(initial=0) >= _CRITICAL:
                yield weights

    def _overtime(self, resource: int) -> float:
        """About the most that servers add, per unit time, by finishing after their shifts."""
        pool, layout = self.layout.resources[resource], self.layout
        if not isinstance(pool.servers, Timetable) or pool.discipline == "sharing":
            return 0.0
        values = np.array(pool.servers.values)
        leaving = float(np.maximum(values - np.roll(values, -1), 0).sum())
        steps = [layout.steps[k] for k in np.flatnonzero(self.work[:, resource])]
        stay = sum if any(resource in step.holds for step in steps) else max
        longest = stay([0, *(layout.mean_time(s) * max(layout.time_scv(s), 1) for s in steps)])
        return float(pool.copies * leaving * longest / pool.servers.period)

    def _least_rate(self, cost: Floats) -> float:
        """The least cost per unit time that any losses and choices can leave.

        The least cost still to come from each step solves v = cost + min P v, by policy iteration.
        """
        matrix, cost = self._open * ~self.lossy[:, None], cost * ~self.lossy
        choices = {
            index: list(step.route.targets)
            for index, step in enumerate(self.layout.steps)
            if step.route.is_choice and matrix[index].any()
        }
        for _ in range(_MOST_POLICIES):
            # The last entry is for the exit, whose position is -1.
            to_come = np.append(np.linalg.solve(np.eye(len(cost)) - matrix, cost), 0.0)
            better = {
                index: targets[int(np.argmin(to_come[targets]))]
                for index, targets in choices.items()
                if to_come[targets].min() < (1 - 1e-9) * matrix[index] @ to_come[:-1]
            }
            if not better:
                return float(self.outside @ to_come[:-1])
            for index, target in better.items():
                is_join = self.arrivals[index].joins[-1:] == (target,)
                matrix[index] = np.arange(len(cost)) == (EXIT if is_join else target)
            if np.linalg.matrix_rank(np.eye(len(cost)) - matrix) < len(cost):
                break
        return 0.0

    def _overloaded(self, chosen: list[int], load: float) -> NoSteadyState:
        pools = [self.layout.resources[resource] for resource in chosen]
        names = " and ".join(repr(pool.name) for pool in pools)
        who = f"resource {names} is" if len(pools) == 1 else f"resources {names} are together"
        broken = ", allowing for breakdowns" * any(pool.breakdowns is not None for pool in pools)
        return NoSteadyState(
            f"{who} overloaded, so there is no steady state: the work that comes is "
            f"{number(100 * load, 3)}% of what the servers can do{broken}. Add servers, shorten "
            "the times, or send fewer customers.",
            *("model", "resources", pools[0].name),
        )
