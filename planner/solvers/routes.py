"""The ways to an exact answer, of which the first that applies is taken."""

from collections.abc import Callable, Collection, Iterable
from typing import Generic, NamedTuple, TypeVar

from planner.errors import OutOfReach
from planner.inputs.unread import unread_fields
from planner.models.base import Model
from planner.solvers.solution import Solution

_Problem = TypeVar("_Problem")


class Route(NamedTuple, Generic[_Problem]):
    """`name` follows "As". `solve` may still refuse features that it supports, in combination."""

    name: str
    solve: Callable[[_Problem], Solution]
    supports: Collection[str]


class _NoRoute(OutOfReach):
    reasons: list[str]


def unsupported_field(model: Model, supports: Collection[str]) -> str:
    """For the kinds whose features are just their fields."""
    return next((f"`{location[-1]}`" for location in unread_fields(model, supports)), "")


def solve_by_first(
    routes: Iterable[Route[_Problem]],
    problem: _Problem,
    unsupported: Callable[[Collection[str]], str],
) -> Solution:
    """Or refuse with `OutOfReach`, and each route's own reason.

    `unsupported` words the first feature of the problem that is not among those given to it.
    """
    reasons, places = [], set()
    for route in routes:
        if missing := unsupported(route.supports):
            reasons.append(f"As {route.name}: {missing} cannot be taken into account.")
            continue
        try:
            return route.solve(problem)
        except OutOfReach as refusal:
            own = [f"As {route.name}: {refusal.problems[0].msg}"]
            reasons += refusal.reasons if isinstance(refusal, _NoRoute) else own
            places.add(refusal.problems[0].loc)
    place = "measure" if ("measure",) in places else "model"
    failure = _NoRoute(f"there is no exact answer. {' '.join(dict.fromkeys(reasons))}", place)
    failure.reasons = reasons
    raise failure
