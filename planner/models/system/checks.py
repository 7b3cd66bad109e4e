"""What makes no sense in a system's layout, refused by name; and what is merely doubtful."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from planner.errors import InvalidInput, NoSteadyState, within
from planner.expressions import Expression, evaluate
from planner.expressions.crossings import time_to_change
from planner.models.distributions.schedule import Timetable
from planner.models.system.arrivals import ArrivalList
from planner.models.system.building import MAX_FAILING
from planner.models.system.formulas import RUNNING
from planner.models.system.layout import COUNTS, EXIT, Layout, ResourceSpec, StepSpec
from planner.models.system.parts import CustomerClass
from planner.models.system.paths import Arrival, on_cycles, reachable
from planner.support.wording import listing, number

MAX_LINES = 100_000
_MOST_TRIED = 1000


def require_sense(layout: Layout, arrivals: list[Arrival]) -> None:
    """Refuse what has no meaning, or none that the simulator gives it."""
    for pool in layout.resources:
        _check_resource(layout, pool)
    for step, came in zip(layout.steps, arrivals, strict=True):
        _check_uses(layout, step, came)
        _check_route(layout, step, came)
        _check_waits(layout, step)
    _require_ways_out(layout)
    _require_time_in_loops(layout)
    lines = {(r, step.priority) for step in layout.steps for r in step.uses}
    if (count := sum(layout.resources[r].copies for r, _ in lines)) > MAX_LINES:
        message = f"copies and priorities make {count:,} lines, and the limit is {MAX_LINES:,}."
        raise InvalidInput(message, "resources")


def _is_special(pool: ResourceSpec) -> str:
    """Why a resource's servers cannot be held, or taken with others; empty if they can."""
    if pool.discipline == "sharing":
        return "is shared"
    return "serves in batches" if pool.batch_max > 1 else ""


def _check_resource(layout: Layout, pool: ResourceSpec) -> None:
    def refuse(message: str, *loc: str) -> None:
        raise InvalidInput(message, "resources", pool.name, *loc)

    sharing, breakdowns = pool.discipline == "sharing", pool.breakdowns
    if not sharing and pool.capacity < pool.most_servers < math.inf:
        refuse(
            f"got {pool.capacity:g}, but it should be at least the {pool.most_servers:g} servers, "
            "since it counts those in service. Add the servers to the waiting places.",
            "capacity",
        )
    if pool.capacity < pool.batch_min:
        refuse(f"it should have room for a batch of {pool.batch_min}.", "capacity")
    if pool.batch_max > 1 and (sharing or pool.preemptive):
        refuse("a batch can be neither shared nor interrupted by a priority.", "batch_max")
    if breakdowns is None:
        return
    if pool.most_servers * pool.copies > MAX_FAILING:
        refuse(f"at most {MAX_FAILING:,} servers of a resource may break down.", "servers")
    if sharing and breakdowns.busy_only:
        refuse(
            "shared servers break down by the clock only, whether or not they are working. Leave "
            "out `busy_only`.",
            "breakdowns",
            "busy_only",
        )
    if breakdowns.repairer is not None:
        repairer = layout.resources[breakdowns.repairer]
        if cause := "is this resource itself" if repairer is pool else _is_special(repairer):
            refuse(f"the repairer {cause}. Choose another.", "breakdowns", "repairer")


def _check_uses(layout: Layout, step: StepSpec, came: Arrival) -> None:
    def refuse(message: str, field: str) -> None:
        raise InvalidInput(message, *step.loc, field)

    pools, held = layout.resources, came.may_hold | came.inherited
    for index in dict.fromkeys(step.uses):
        pool, count = pools[index], step.uses.count(index)
        special, name = _is_special(pool), repr(pool.name)
        if index in held:
            refuse(
                f"a customer may still hold {name} from an earlier step. To go on with the same "
                "server, leave it out of `use`; to queue again, `release` it first.",
                "use",
            )
        if len(step.uses) > 1 and (special or pool.copies > 1):
            refuse(f"{name} {special or 'has copies'}, so a step uses it alone.", "use")
        if count > min(pool.most_servers, pool.capacity) or (count > 1 and pool.preemptive):
            cause = "is preemptive" if pool.preemptive else "has too few"
            refuse(f"the step takes {count} servers of {name} at once, but it {cause}.", "use")
        if special and index in step.holds:
            refuse(f"{name} {special}, so it cannot be held.", "hold")
        if special and any(pools[other].breakdowns for other in held):
            refuse(f"{name} {special}, so nothing that breaks down may be held there.", "use")
        if pool.discipline == "sharing" and (step.patience or step.balk_at < math.inf):
            message = f"nobody waits at {name}, which is shared. Give it a `capacity` instead."
            refuse(message, "patience" if step.patience else "balk_at")
        if step.ranking and pool.discipline in ("sharing", "random"):
            refuse(f'at {name}, which is "{pool.discipline}", a priority cannot vary.', "priority")
    if len({pools[index].discipline for index in step.uses}) > 1:
        refuse("resources that are taken together need the same `discipline`.", "use")
    if len(step.releases) < len(pools) or not came.may_hold:
        for index in sorted(step.releases.union(step.partial_releases) - came.may_hold):
            refuse(
                f"no customer holds {pools[index].name!r} here. Put hold = true on the step that "
                "uses it. A fork's branch can release only what it took itself.",
                "release",
            )


def _check_route(layout: Layout, step: StepSpec, came: Arrival) -> None:
    if came.joins and step.otherwise is None and (step.patience or step.balk_at < math.inf):
        message = (
            "a part of a fork cannot leave before the join, so it neither abandons nor balks "
            "(refuses to join a line), unless `otherwise` sends it on."
        )
        raise InvalidInput(message, *step.loc)
    kept = (came.may_hold - step.releases) | step.holds
    if step.route.rule == "fork" and any(layout.resources[index].breakdowns for index in kept):
        message = "a resource that breaks down cannot be held through a fork. Use it in a branch."
        raise InvalidInput(message, *step.loc, "next")
    if step.route.rule == "shortest" and not all(
        target != EXIT and layout.steps[target].uses for target in step.route.targets
    ):
        message = '"shortest" compares those present at resources, so each step must use one.'
        raise InvalidInput(message, *step.loc, "next")


def _check_waits(layout: Layout, step: StepSpec) -> None:
    """For a condition, for the first of some steps, and what may come of either."""
    pools, loc = layout.resources, step.loc[:4]
    options = step.route.targets if step.route.rule == "first" else ()
    for option in (None if target == EXIT else layout.steps[target] for target in options):
        used = [pools[index] for index in option.uses] if option else []
        if not used or any(_is_special(pool) or pool.copies > 1 for pool in used):
            raise InvalidInput(
                'each step under "first" must use a resource that has no copies, is not shared and '
                "serves one at a time; and it cannot have `wait_until`.",
                *(*loc, "next"),
            )
        if option and (option.patience or option.otherwise is not None):
            raise InvalidInput(
                'a customer who waits for the "first" of several steps has one patience. Give '
                "`patience` and `otherwise` to a step of its own that has only that `next`.",
                *option.loc,
            )
    is_limited = step.balk_at < math.inf or any(pools[r].capacity < math.inf for r in step.uses)
    if step.otherwise is not None and not (is_limited or step.patience or step.is_prelude):
        raise InvalidInput(
            "nobody is ever turned away here, so this has no effect. Give the step `balk_at` (0 if "
            "nobody waits) or a `patience`, or its resource a `capacity`.",
            *(*loc, "otherwise"),
        )
    if condition := step.wait_until:
        with within(*loc, "wait_until"):
            time_to_change(condition, RUNNING)
            if step.patience is None and _never_holds(layout, condition):
                raise NoSteadyState(f"{condition.text!r} can never hold, so the system deadlocks.")


def _never_holds(layout: Layout, condition: Expression) -> bool:
    """For a condition in one or two counts, by trying all that they can come to."""
    if len(condition.names) > 2 or not condition.names <= {*layout.count_names}:
        return False
    most: dict[str, float] = {}
    for pool in layout.resources:
        room, servers = pool.capacity * pool.copies, pool.most_servers * pool.copies
        most |= dict(
            zip((pool.key + end for end in COUNTS), (room, room, servers, servers), strict=True)
        )
    numbers = [abs(node.value) for node in condition.walk()]
    tops = [min(most.get(name, math.inf), 2 * sum(numbers) + 10) for name in condition.names]
    if max(tops, default=0) > _MOST_TRIED:
        return False
    grid = np.meshgrid(
        *(
            np.append(np.arange(top + 1), min(most.get(name, 1e9), 1e9))
            for name, top in zip(condition.names, tops, strict=True)
        )
    )
    return not evaluate(condition, dict(zip(condition.names, grid, strict=True))).any()


def _require_ways_out(layout: Layout) -> None:
    """A closed class may circle for ever. Its first step is then never reached again."""
    sources: dict[Any, set[int]] = {}
    for index, step in enumerate(layout.steps):
        for target in {*dict(step.route.shares()), step.otherwise} - {None}:
            sources.setdefault(target, set()).add(index)
    leaving = reachable([EXIT], sources)
    stuck = [
        step
        for index, step in enumerate(layout.steps)
        if index not in leaving and not layout.classes[step.group].population
    ]
    if stuck:
        raise InvalidInput(
            f"there is no way out of {stuck[-1].label}: nobody who reaches it ever leaves. Let "
            'some step\'s `next` be "exit", or probabilities that sum to less than 1.',
            *stuck[-1].loc,
        )


def _require_time_in_loops(layout: Layout) -> None:
    links: dict[int, set[int]] = {}
    for index, step in enumerate(layout.steps):
        group = layout.classes[step.group]
        takes_time = layout.mean_time(step) or step.time_formula or step.wait_until
        onward = set() if takes_time else {t for t, _ in step.route.shares()}
        is_full = step.otherwise is not None and any(
            layout.resources[r].capacity < math.inf for r in step.uses
        )
        is_impatient = step.patience and not (step.patience.mean or step.patience_formula)
        if step.balk_at < math.inf or is_impatient or is_full:
            onward.add(EXIT if step.otherwise is None else step.otherwise)
        links[index] = {group.first if t == EXIT and group.population else t for t in onward}
    if loop := [layout.steps[index] for index in on_cycles(links)]:
        raise InvalidInput(
            f"a customer can go round {listing(step.label for step in loop)} in no time, so the "
            "clock would stand still. Put a step with a `time` in the loop.",
            *loop[0].loc,
        )


def doubts(
    layout: Layout, arrivals: list[Arrival], classes: Mapping[str, CustomerClass]
) -> Iterator[str]:
    """What is allowed, but is more often a slip than meant."""
    repairers = {pool.breakdowns.repairer for pool in layout.resources if pool.breakdowns}
    written = [classes[str(step.loc[1])].steps[int(step.loc[3])] for step in layout.steps]
    unranked = [
        own.priority is None and classes[str(step.loc[1])].priority is None
        for step, own in zip(layout.steps, written, strict=True)
    ]
    for index, pool in enumerate(layout.resources):
        steps = layout.steps_at(index)
        if not steps and index not in repairers:
            yield f"No step uses the resource {pool.name!r}."
        plain = next((layout.steps[k] for k in steps if unranked[k]), None)
        if (
            plain
            and pool.most_servers < math.inf
            and any(layout.steps[k].priority > 0 for k in steps)
        ):
            yield (
                f"At {pool.name!r}, {plain.label} has no priority. That counts as 0, so it goes "
                "ahead of those with a priority of 1 or more."
            )
        closes = isinstance(pool.servers, Timetable) and not min(pool.servers.values)
        if closes and any(
            layout.steps[k].patience is None and layout.steps[k].balk_at for k in steps
        ):
            yield (
                f"At times {pool.name!r} has no servers. Whoever is still waiting then waits until "
                "it opens again, which can outweigh all other waits. If they are served before it "
                "closes, let the servers stay for longer than the arrivals."
            )
    lists = [group.arrivals for group in layout.classes if isinstance(group.arrivals, ArrivalList)]
    if len(lists) == len(layout.classes):
        first, last = min(each.times[0] for each in lists), max(each.times[-1] for each in lists)
        if first > last / 2:
            yield (
                f"Nobody arrives until time {number(float(first))}, and utilizations and other "
                "averages over time include that empty stretch. To leave it out, count the times "
                "from the opening."
            )
    falls = [
        own.next is None and len(step.loc) == 4
        for step, own in zip(layout.steps, written, strict=True)
    ]
    for index, (step, came) in enumerate(zip(layout.steps, arrivals, strict=True)):
        if falls[index] and step.otherwise == step.route.targets[0] != EXIT:
            yield (
                f"The {step.label} has no `next`, so those who are served go on to its `otherwise` "
                "too. Give it a `next` to say what is meant."
            )
        # A step that is taken only if a condition holds is meant to lead on to the other.
        targets = () if step.route.rule == "if" else step.route.targets
        for target in (t for t in targets if t != EXIT and falls[t]):
            if (following := layout.steps[target].route.targets[0]) in set(targets) - {EXIT}:
                yield (
                    f"The {layout.steps[target].label} has no `next`, so it goes on to "
                    f"{layout.steps[following].name!r}, which is another branch of the same "
                    "choice. "
                    "Give it a `next` to say what is meant."
                )
        if (
            came.outside
            and step.is_decision
            and len(step.loc) == 4
            and EXIT in dict(step.route.shares())
        ):
            yield (
                f"Some customers leave at {step.label}, before they have done anything. They count "
                "as served, with a wait and a stay of 0. To leave them out, measure `at` a "
                "resource."
            )
        if step.uses and not (step.time or step.time_per_size or step.holds):
            yield f"The {step.label} has no `time`, so it gives its resource back at once."
