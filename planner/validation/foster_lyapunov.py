"""The Lyapunov drift condition of Henderson (2000), section 4, in continuous time.

With Q the generator, the condition is QV <= -rate V + bound 1_C for a finite set C. Only states
within `up_to` of the start are looked at, so this is evidence and no proof. The rule is ours:
`rate` is the least of -QV / V over the outer half of them, and C is where QV + rate V > 0.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from planner.errors import InvalidInput, TooLarge
from planner.expressions import Expression, evaluate
from planner.inputs.fields import Count, Formula
from planner.inputs.states import require_finite
from planner.inputs.unread import warn_of_unread
from planner.models.network import Network
from planner.models.rules import Rules
from planner.solvers.rules.explore import explore
from planner.study.study import SUBJECT_FIELDS, Study
from planner.support.arrays import Bools, Floats
from planner.support.limits import limits
from planner.support.results import Result
from planner.support.wording import number

_READS = (*SUBJECT_FIELDS, "lyapunov", "up_to")
_DEFAULT_STATES = 200_000
_MAX_STATES = 5_000_000
_MIN_REACH, _MAX_REACH = 4, 200
# Heuristics. Depth is the distance from the start, as a fraction of `up_to`.
_MIDDLE_DEPTH, _OUTER_DEPTH = 0.25, 0.5
_MIN_RATE_RATIO = 0.8
"""A rate that falls by more than this from the middle to the outer states is taken to tend to 0."""
_ROUNDING = 1e-12


class DriftRequest(Study):
    """A study of rules or of a network, with a candidate Lyapunov function."""

    lyapunov: Formula = Field(description="A function V of the state, at least 1 everywhere.")
    up_to: Count | None = Field(None, description="How far past its start to follow a variable.")

    examples: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "network": {**Network.example, "lyapunov": "1.2 ^ (1.5 * cut + paint)"}
    }


@dataclass(frozen=True, kw_only=True)
class DriftCheck(Result):
    """Whether V's expected rate of change is at most `-rate * V + bound` on a finite set of
    states, and at most `-rate * V` elsewhere, in all the states that were looked at.

    Attributes
    ----------
    holds : bool
        Whether the condition holds there. A failure does not show that the system is unstable.
    rate, bound : float or None
        The two constants, if it holds.
    small_set : mapping or None
        If it holds, each variable's range over the states that need `bound`.
    failing_state : mapping or None
        If it fails, the outer state in which V falls most slowly for its size.
    states_checked : int
        How many states were looked at.
    ranges_checked : mapping
        Each variable's range over those states.

    Examples
    --------
    >>> import planner
    >>> shop = {"name": "shop", "arrival_rate": 1, "service_rate": 4}
    >>> result = planner.drift({"kind": "network", "stations": [shop]}, "2 ^ shop")
    >>> result.holds, round(result.rate, 6)
    (True, 1.0)
    """

    holds: bool
    rate: float | None = None
    bound: float | None = None
    small_set: Mapping[str, tuple[int, int]] | None = None
    failing_state: Mapping[str, int] | None = None
    states_checked: int
    ranges_checked: Mapping[str, tuple[int, int]]


def check_drift(request: DriftRequest) -> DriftCheck:
    """Check the condition on the reachable states, taking the rate from the outermost ones."""
    model = request.model
    if model.period:
        raise InvalidInput("the drift is checked only for rates that follow no schedule.", "model")
    if not isinstance(model, Rules | Network):
        raise InvalidInput(f"got a {model.kind}, but it should be rules or a network.", "model")
    rules = model if isinstance(model, Rules) else model.as_rules()
    request.lyapunov.require_names([*model.state_names(), *model.definitions()], "lyapunov")
    function = request.lyapunov.substitute(model.definitions())
    first = model.first_state(request.start)
    open_names = [name for name, span in rules.ranges.items() if span.high is None]
    if not open_names:
        message = "every variable is bounded, so the system is stable and needs no drift check."
        raise InvalidInput(message, "model")
    reach = request.up_to or max(
        _MIN_REACH, min(_MAX_REACH, int(_DEFAULT_STATES ** (1 / len(open_names))))
    )
    bounds = {name: first[name] + reach for name in open_names}
    max_states = int(min(_MAX_STATES, limits().states))
    try:
        space = explore(rules, first, bounds, max_states).chain.space
    except TooLarge:
        message = f"there are over {max_states:,} states within {reach:,} of the start. Lower it."
        raise TooLarge(message, "up_to") from None
    columns = space.variables()
    value = evaluate(function, columns)
    drift = _drift(rules, function, value, columns)
    require_finite(drift, space.label, "the function or its drift (try a lower up_to)", "lyapunov")
    for state in np.flatnonzero(value < 1)[:1]:
        message = f"it is {value[state]:g} in state {space.label(state)}, but must be at least 1."
        raise InvalidInput(f"{message} Add a constant.", "lyapunov")

    def box(where: Bools | slice) -> dict[str, tuple[int, int]]:
        return {v: (int(c[where].min()), int(c[where].max())) for v, c in columns.items()}

    depth = np.max([(columns[name] - first[name]) / reach for name in open_names], axis=0)
    decay_rate = -drift / value
    outer = np.flatnonzero(depth >= min(_OUTER_DEPTH, depth.max()))
    worst = outer[np.argmin(decay_rate[outer])]
    nearer = decay_rate[(depth >= _MIDDLE_DEPTH) & (depth <= _OUTER_DEPTH)].min(
        initial=2 * decay_rate[worst]
    )
    looked = f"in the {space.size:,} states within {reach:,} of the start"
    common: dict[str, Any] = {"states_checked": space.size, "ranges_checked": box(slice(None))}
    unused = warn_of_unread(request, _READS, "The drift check is only of the model's stability")
    common["warnings"] = (*request.notes, *model.input_warnings(), *unused)
    if decay_rate[worst] <= _ROUNDING:
        summary = (
            f"The drift condition fails: in state {space.label(worst)} the function changes by "
            f"{number(drift[worst])} per unit time, where it should fall. Try another function, "
            "or a larger up_to; a failure does not show that the system is unstable."
        )
    elif decay_rate[worst] < _MIN_RATE_RATIO * nearer:
        summary = (
            f"The function falls far out, as Foster's test of stability asks, {looked}. But it "
            "falls ever more slowly relative to its size, so the drift condition fails. Try an "
            "exponential function."
        )
    else:
        excess = drift + decay_rate[worst] * value
        inside = excess > _ROUNDING * value
        inside[np.argmax(excess)] = True
        return DriftCheck(
            summary=f"The drift condition holds {looked}, with rate {number(decay_rate[worst])}. "
            "If it goes on holding beyond them, the system is stable and the planner's limits "
            "exist for every measure whose square is below the function.",
            holds=True,
            rate=float(decay_rate[worst]),
            bound=max(float(excess.max()), 0.0),
            small_set=box(inside),
            **common,
        )
    return DriftCheck(summary=summary, holds=False, failing_state=space.label(worst), **common)


def _drift(rules: Rules, function: Expression, value: Floats, columns: Mapping[str, Any]) -> Floats:
    """The function's expected change per unit time. No event is cut off at the bounds."""
    total = np.zeros(len(value))
    with np.errstate(all="ignore"):
        for move in rules.moves:
            rate = evaluate(move.rate, columns)
            change = evaluate(function.substitute(move.update), columns) - value
            total += np.where(rate > 0, rate * change, 0)
    return total
