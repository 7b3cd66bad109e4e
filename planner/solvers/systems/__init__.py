"""Systems, exactly: as a queue, a network or a small chain, whichever a system turns out to be."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from planner.errors import OutOfReach
from planner.inputs.starts import StartValue, is_stationary
from planner.models.system.features import features_of, unsupported
from planner.models.system.model import System
from planner.solvers import infinite_servers
from planner.solvers.options import Options
from planner.solvers.routes import Route, solve_by_first
from planner.solvers.solution import Solution
from planner.solvers.systems import as_chain, as_network, as_queue
from planner.solvers.systems.influence import upstream_part
from planner.solvers.systems.problem import Problem
from planner.study.rewards import Reward, of_customers
from planner.support.wording import listing


def _solve_unlimited(problem: Problem) -> Solution:
    parts = (problem.traffic, problem.rewards, problem.first, problem.options)
    return infinite_servers.solve_infinite_servers(*parts)


_UNLIMITED = Route("unlimited servers", _solve_unlimited, infinite_servers.SUPPORTS)
ROUTES = (
    Route("one queue", as_queue.solve_as_queue, as_queue.SUPPORTS),
    Route("a network", as_network.solve_as_network, as_network.SUPPORTS),
    Route("a small chain", as_chain.solve_as_chain, as_chain.SUPPORTS),
    _UNLIMITED,
)
"""With exponential times, the first three are preferred since they give a chain for the warm-up.
With other times the last goes first."""


def solve_system(
    model: System, rewards: Sequence[Reward], start: StartValue, options: Options
) -> Solution:
    """Solve a system, or refuse with `OutOfReach` and the reasons."""
    traffic = model.traffic
    if options.horizon is None:
        traffic.require_no_overload()
    elif of_customers(rewards):
        raise OutOfReach(
            "there is no exact answer. Over a horizon, a system's measures per customer count only "
            "those who have left by the end, and no solver follows them. Its counts can be solved.",
            "model",
        )
    first = None if is_stationary(start) else model.first_customers(start)
    whole = Problem(traffic, tuple(rewards), first, options)
    if options.horizon is not None:
        return _solved(whole)
    problem, left_out = upstream_part(whole)
    solution = _solved(problem)
    moments = solution.moments
    if left_out:
        method = f"without {listing(left_out, 6)}, which cannot influence the measure"
        moments = replace(moments, method=f"{moments.method}; {method}")
    if not traffic.is_exact:
        return solution
    moments = replace(moments, event_rate=traffic.event_rate)
    return replace(solution, moments=moments, usage=traffic.offered_usage())


def _solved(problem: Problem) -> Solution:
    layout = problem.layout
    present = {layout.steps[index].group for index in problem.first or ()}
    groups = [k for k, g in enumerate(layout.classes) if g.arrivals or g.population or k in present]
    features = dict(features_of(layout, groups))
    if problem.options.horizon is not None:
        features["horizon"] = "a `horizon`"
    is_general = "nonexponential" in features
    routes = sorted(ROUTES, key=lambda route: not (is_general and route is _UNLIMITED))
    return solve_by_first(routes, problem, partial(unsupported, features))
