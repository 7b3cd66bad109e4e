"""Queues and systems in which nobody waits, for the distributions as they were given.

Poisson arrivals pass through delays and unlimited servers without meeting each other. `totals` adds
up what each earns, `occupancy` takes a nonlinear function of a count, and `dynamics` the warm-up.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from planner.errors import OutOfReach
from planner.inputs.starts import StartValue, is_stationary
from planner.models.base import count_start
from planner.models.distributions.distribution import Distribution
from planner.models.queue import Queue
from planner.models.system.features import BASIC, feature_set
from planner.models.system.of_queue import queue_traffic
from planner.models.system.traffic import Traffic
from planner.solvers.infinite_servers.routes import Routes
from planner.solvers.infinite_servers.solve import solve_routes
from planner.solvers.options import Options
from planner.solvers.solution import Solution
from planner.study.rewards import Reward, StateReward

SUPPORTS = BASIC | feature_set(
    customers="batch", step="uses=several patience balk_at", other="nonexponential"
)
_LIMITED = "customers may have to wait, or be turned away."


def solve_infinite_queue(
    model: Queue, rewards: Sequence[Reward], start: StartValue, options: Options
) -> Solution:
    """M/G/infinity."""
    if model.servers != "inf":
        raise OutOfReach(_LIMITED, "model")
    if isinstance(start, np.ndarray):
        raise OutOfReach("it is solved from one starting number only.", "start")
    first = None if is_stationary(start) else {0: count_start(start, None)}
    renamed = [
        replace(r, events={"exit" if k == "service" else k: v for k, v in r.events.items()})
        if isinstance(r, StateReward)
        else r
        for r in rewards
    ]
    return solve_infinite_servers(queue_traffic(model), renamed, first, options)


def solve_infinite_servers(
    traffic: Traffic, rewards: Sequence[Reward], first: Mapping[int, int] | None, options: Options
) -> Solution:
    """Refuses a system in which customers meet each other."""
    layout = traffic.layout
    for step in layout.steps:
        is_repeated = len(set(step.uses)) < len(step.uses)
        if is_repeated or any(layout.resources[k].servers != math.inf for k in step.uses):
            raise OutOfReach(_LIMITED, "model")
    arrivals = [group.arrivals for group in layout.classes if group.arrivals]
    if not all(isinstance(gaps, Distribution) and gaps.is_exponential for gaps in arrivals):
        raise OutOfReach("the arrivals are not at random.", "model")
    if options.needs_chain or options.names_method:
        raise OutOfReach("it gives no chain of states.", "model")
    return solve_routes(Routes(traffic, first), rewards)
