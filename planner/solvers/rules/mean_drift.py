"""The mean-drift stability test, for an unbounded variable far beyond where truncations look.

With the variable held at a level L, the others form a chain of their own, with stationary law
pi_L. The variable's mean drift there is

    drift(L) = sum over states y and events e of pi_L(y) rate_e(L, y) change_e(L, y).

For a quasi-birth-death process, whose rates do not depend on L, a negative drift is the usual
condition for positive recurrence. Here it is tried at a few levels, so it is evidence and not
proof. With several unbounded variables the others are truncated, and it can only warn. Cost: one
chain solve a level. The constants are heuristic.
"""

from collections.abc import Mapping

import numpy as np

from planner.errors import NoSteadyState, PlannerError
from planner.expressions import Expression, constant
from planner.models.rules import Rules
from planner.solvers.options import Options
from planner.solvers.payoffs import solve_rewards
from planner.solvers.rules.explore import explore
from planner.study.rewards import StateReward

FARTHEST = 10**9
"""The highest level tried."""
_MAX_STATES = 20_000
"""Of the chain of the other variables. A larger one is not tested."""
_LEVELS, _LEVELS_IF_WIDE = 12, 4
"""How many levels are tried: fewer with three or more unbounded variables, as each costs more."""
_DRIFT_RTOL = 1e-6
"""A drift below this share of the total movement, up and down, counts as 0."""


def check_mean_drift(
    rules: Rules, first: Mapping[str, int], bounds: Mapping[str, int], name: str
) -> tuple[str, ...]:
    """Refuse a variable that drifts outward for ever; warn of one that does so somewhere."""
    count = _LEVELS if len(bounds) < 3 else _LEVELS_IF_WIDE
    levels = np.geomspace(max(bounds[name], 1), max(FARTHEST, 2 * bounds[name]), count).astype(int)
    rising = [
        level for level in levels.tolist() if has_positive_drift(rules, first, bounds, name, level)
    ]
    if not rising:
        return ()
    if rising[-1] == levels[-1] and len(bounds) == 1:
        raise NoSteadyState(
            f"there is no steady state: '{name}' is overloaded. From about {name} = {rising[0]:,} "
            "on it rises faster than it falls, so sooner or later it grows without end. Check its "
            "rates and whatever blocks it, or give it a maximum.",
            "model",
        )
    return (
        f"At about {name} = {rising[0]:,} the variable rises faster than it falls, beyond the "
        "states that were solved. The figures hold only until it gets there: the true steady "
        "state may be far higher, or not exist.",
    )


def has_positive_drift(
    rules: Rules, first: Mapping[str, int], bounds: Mapping[str, int], name: str, level: int
) -> bool:
    """Whether the variable drifts upward when it is held at this level."""
    others = {
        v: {"min": span.low, "max": span.high} for v, span in rules.ranges.items() if v != name
    }
    events, changes = [], {}
    for index, move in enumerate(rules.moves):
        update = {v: value for v, value in move.update.items() if v != name}
        events.append({"name": str(index), "rate": move.rate, "update": update})
        if name in move.update:
            change = Expression("-", (move.update[name], constant(level)))
            changes[str(index)] = change.substitute({name: constant(level)})
    sizes = {event: Expression("abs", (change,)) for event, change in changes.items()}
    try:
        variables = others or {f"{name}_held": {"max": 0}}
        held = Rules.parse({"parameters": {name: level}, "variables": variables, "events": events})
        origin = held.first_state({v: first[v] for v in others})
        chain = explore(
            held, origin, {v: bounds[v] for v in bounds if v != name}, _MAX_STATES
        ).chain
        start = np.eye(1, chain.size, chain.space.index(origin))[0]
        rewards = [StateReward(constant(0), amounts) for amounts in (changes, sizes)]
        drift, absolute_drift = solve_rewards(chain, rewards, start, Options()).moments.mean
    except PlannerError:
        # The rules need not make sense at a level that is never reached.
        return False
    return bool(drift > _DRIFT_RTOL * absolute_drift)
