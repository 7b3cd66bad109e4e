"""How many moments each time needs for a measure to have a finite asymptotic variance.

The rule is ours, by the principle of a single big jump. A time x at a single server holds up a
queue of about x for a time of about x. So a measure that grows as the d-th power of the queue gains
about x^(d + 1), and its variance needs the moment of order 2 (d + 1): the fourth for a mean wait,
as the closed form of M/G/1 confirms. With k servers to spare, k long times must overlap, and the
order needed is 1 + (2 d + 1) / k. Where no queue can build up it is 2 d. It is never below 2,
except for a delay that holds nobody else up.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple, assert_never

import numpy as np

from planner.errors import InfiniteVariance, Location
from planner.expressions import Expression, evaluate
from planner.models.base import Model
from planner.models.facts import facts_of
from planner.models.queue import Queue
from planner.models.system.features import DYNAMIC, ESTABLISHED, require_supported
from planner.models.system.inputs import RandomInput, random_inputs
from planner.models.system.traffic import Traffic
from planner.solvers.systems.influence import influencing_steps, measured_steps
from planner.study.rewards import (
    CountQuantile,
    CustomerQuantile,
    CustomerReward,
    CustomerSum,
    Reward,
    StateQuantile,
    StateReward,
)
from planner.support.arrays import TINY, Floats
from planner.support.wording import number

SUPPORTS = ESTABLISHED | DYNAMIC
_FAR = np.array([1e6, 1e9])


class MomentNeed(NamedTuple):
    """An input whose moment of this order the measures need, and the resources that it holds up."""

    input: RandomInput
    order: float
    resources: frozenset[int]


def moment_needs(
    model: Model,
    rewards: Sequence[Reward],
    horizon: float | None = None,
    visits: Floats | None = None,
) -> list[MomentNeed]:
    """Of the inputs that can influence the rewards."""
    if (traffic := facts_of(model).traffic()) is None:
        return []
    limited = (pool for pool in traffic.layout.resources if pool.mean_servers < math.inf)
    bounded = [f"{pool.key}_{end}" for pool in limited for end in ("busy", "down")]
    require_supported(traffic.features, SUPPORTS, "the check for heavy tails")
    inputs = random_inputs(traffic, horizon, visits)
    needs: dict[Location, MomentNeed] = {}
    for reward in rewards:
        steps = influencing_steps(traffic, measured_steps(traffic, reward))
        for need in _of_reward(traffic, inputs, steps, reward, bounded):
            if need.order >= needs.get(need.input.loc, need).order:
                needs[need.input.loc] = need
    return list(needs.values())


def require_moments(model: Model, rewards: Sequence[Reward]) -> None:
    """Refuse a measure whose asymptotic variance a time's tail makes infinite."""
    for each, order, _ in moment_needs(model, rewards):
        if (tail_index := each.law.tail_index) <= order and tail_index < math.inf:
            loc = each.loc
            if isinstance(model, Queue):
                loc = ("service" if loc[0] == "service" else "interarrival",)
            raise InfiniteVariance(
                f"{each.law.text}, at {each.label}, has too heavy a tail, which means that very "
                "long times are too common: its moments (the means of its powers) are infinite "
                f"from order {number(tail_index)}, and this measure needs that of order "
                f"{number(order)}. So the measure's variance over a long run is infinite, and no "
                "run length gives a confidence interval. Use a lighter tail or the observed "
                f"values{', or ask for a service level or a percentile' * (tail_index > 2)}.",
                *("model", *loc),
            )


def _degree(reward: Reward, bounded: Sequence[str]) -> float:
    """The power of the counts or times as which a reward grows."""
    match reward:
        case StateReward(rate, events):
            parts = [rate, *events.values()]
        case CustomerSum(value):
            parts = [value]
        case CustomerQuantile() | CountQuantile() | StateQuantile():
            return 0.0
        case _:
            assert_never(reward)
    degree = 0.0
    for part in parts:
        if not isinstance(part, Expression):
            return 1.0
        for flag in (0.0, 1.0):
            fixed = {*bounded, "abandoned", "lost"}
            sizes = np.abs(
                evaluate(part, {"": _FAR} | {n: flag if n in fixed else _FAR for n in part.names})
            )
            with np.errstate(all="ignore"):
                slope = np.diff(np.log(sizes))[0] / np.diff(np.log(_FAR))[0]
            degree = max(degree, math.inf if np.isinf(sizes[1]) else float(np.nan_to_num(slope)))
    return round(degree, 2)


def _of_reward(
    traffic: Traffic,
    inputs: Sequence[RandomInput],
    steps: set[int],
    reward: Reward,
    bounded: Sequence[str],
) -> Iterator[MomentNeed]:
    layout, degree = traffic.layout, _degree(reward, bounded)
    pools = layout.resources
    is_wait = isinstance(reward, CustomerReward) and "sojourn_time" not in reward.value.names
    own = 0.0 if is_wait else degree
    is_count = isinstance(reward, StateReward) and bool(getattr(reward.rate, "names", ()))

    @cache
    def order_at(resources: frozenset[int], step: int | None) -> float:
        overlaps = filter(None, (_overlaps(traffic, index, step) for index in resources))
        return max([2.0, 2 * own * (not is_count), *(1 + (2 * degree + 1) / k for k in overlaps)])

    def of_step(index: int) -> tuple[float, frozenset[int]]:
        step, came = layout.steps[index], traffic.arrivals[index]
        had = {*step.uses, *came.may_hold, *came.inherited}
        kept = frozenset(r for r in had if min(pools[r].most_servers, pools[r].capacity) < math.inf)
        holds_up = kept or is_count or layout.classes[step.group].population
        return order_at(kept, index) if holds_up else 2 * own, kept

    for each in inputs:
        if not (at := steps.intersection(each.steps)):
            continue
        match each.purpose:
            case "interarrival" | "up":
                yield MomentNeed(each, 2.0, frozenset())
            case "down":
                assert each.resource is not None
                broken = frozenset([each.resource])
                yield MomentNeed(each, order_at(broken, None), broken)
            case "time" | "time_per_size" | "size" | "batch":
                orders, resources = zip(*map(of_step, at), strict=True)
                yield MomentNeed(each, max(orders), frozenset().union(*resources))
            case "attribute":
                if timed := at.intersection(each.steps[1:]):
                    orders, resources = zip(*map(of_step, timed), strict=True)
                    yield MomentNeed(
                        each, max(max(orders) * each.power, TINY), frozenset().union(*resources)
                    )
            case "duration" | "factor":
                # So much more work may overload any resource, which then acts as a single server.
                used = frozenset(index for k in at for index in layout.steps[k].uses)
                can_queue = any(_overlaps(traffic, index, None) for index in used)
                yield MomentNeed(each, 2 + 2 * degree * (can_queue and each.power > 0), used)
            case "patience" | "next":
                pass  # However long it is, a patience holds nobody else up.
            case _:
                assert_never(each.purpose)


def _overlaps(traffic: Traffic, resource: int, step: int | None) -> int | None:
    """How many long times at once, at a step or in repair, make a resource's queue grow.

    They must take its spare servers, or leave too few for some step. It is None if no queue can.
    """
    layout = traffic.layout
    pool = layout.resources[resource]
    unlimited = any(
        traffic.flows[k] and not traffic.lossy[k] for k in layout.steps_at(resource)
    ) and (pool.capacity == math.inf or not traffic.turns_away.any())
    if not unlimited or pool.discipline == "sharing" or pool.mean_servers == math.inf:
        return None
    servers = pool.mean_servers / (pool.copies if pool.sample == 1 else 1)
    load = (
        (traffic.flows * ~traffic.lossy) @ traffic.work[:, resource] / traffic.capacities[resource]
    )
    taken = 1 if step is None else layout.steps[step].uses.count(resource) or 1
    widest = max(layout.steps[k].uses.count(resource) for k in layout.steps_at(resource))
    return max(math.ceil(min(servers * (1 - load), servers - widest + 1) / taken - 1e-9), 1)
