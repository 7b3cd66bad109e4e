"""Early tests of a simulator: that a seed repeats its result, and that runs do not interfere.

The first replication is run twice: once as the first call of the caller's process, and once after
another call, where the runs will be made. If the two differ, fresh processes tell why.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

from planner.errors import InvalidInput
from planner.experiments.running.calls import Call, Outcome
from planner.experiments.running.dispatch import Dispatch
from planner.support.doors import option
from planner.support.wording import listing, shown

MOST_RUNS = 6
"""The runs that the tests may take."""
IGNORES_SEED = (
    "every seed gives the same result. Seed the simulator's own generator with the `seed` that it "
    "is given, and remove any fixed seed."
)


class Habits(NamedTuple):
    """The first two replications. `unsteady` are the results that a seed does not repeat."""

    first: Outcome
    second: Outcome
    unsteady: frozenset[str] = frozenset()
    left_out: frozenset[str] = frozenset()


def differences(one: Outcome, other: Outcome) -> frozenset[str]:
    """The results that differ by more than rounding."""

    def differs(name: str) -> bool:
        if name not in one.aggregates or name not in other.aggregates:
            return True
        ours, theirs = (
            (*o.aggregates[name].totals, *o.aggregates[name].counts) for o in (one, other)
        )
        pairs = zip(ours, theirs, strict=True)
        return not all(math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-12) for a, b in pairs)

    return frozenset(filter(differs, one.aggregates.keys() | other.aggregates.keys()))


def find_habits(dispatch: Dispatch, first: Call, second: Call, wanted: Collection[str]) -> Habits:
    """Make the first two replications, and have `dispatch` allow for what they show."""
    first, second = (call._replace(is_probe=True) for call in (first, second))
    if dispatch.is_elsewhere:
        other, again = dispatch.in_order([second, first])
        own = dispatch.here(first)
    else:
        own, other, again = dispatch.in_order([first, second, first])
    dispatch.takes_turns = other.uses_globals or again.uses_globals
    if (shared := other.files & again.files) and (dispatch.width > 1):
        dispatch.is_serial = True
        dispatch.warnings.append(
            f"Every run writes and reads {shown(min(shared))}, so they were made one at a time. To "
            "run in parallel, add a parameter `folder`, and write there."
        )
    if not (unsteady := differences(own, again)):
        return Habits(again, other)
    habits = Habits(again, other, unsteady)
    if fresh := dispatch.freshly([first, first, second]):
        habits = _explained(dispatch, own, habits, fresh, second)
    return _with_unsteady(dispatch, habits, wanted, is_explained=bool(fresh))


def _explained(
    dispatch: Dispatch, own: Outcome, habits: Habits, fresh: list[Outcome], second: Call
) -> Habits:
    once, twice, other = fresh
    unsteady = differences(once, twice)
    if leaked := differences(once, habits.first) - unsteady:
        if not differences(once, other) - unsteady and differences(habits.first, habits.second):
            raise InvalidInput(f"in a fresh process, {IGNORES_SEED}", "run")
        dispatch.use_fresh_processes()
        dispatch.warnings.append(
            f"A seed gave another {listing(sorted(leaked), 3)} after an earlier call, so state "
            "leaks between calls. Each run was made in a fresh process, which imports the "
            "simulator anew: it does not see settings that were changed after the import."
        )
        return Habits(once, other, unsteady)
    if differences(once, own) - unsteady:
        dispatch.stay_here()
        dispatch.warnings.append(
            "Another process gives another result than this one, as when a setting was changed "
            "after the simulator was imported. So it ran here, on one core. To run in parallel, "
            "pass such settings as the design's fields."
        )
        return Habits(own, dispatch.in_order([second])[0], unsteady)
    return habits._replace(unsteady=unsteady)


def _with_unsteady(
    dispatch: Dispatch, habits: Habits, wanted: Collection[str], is_explained: bool
) -> Habits:
    """A result that does not repeat, beside others that do, is a clock's reading or the like."""
    if not (unsteady := habits.unsteady):
        return habits
    names = listing(sorted(unsteady), 5)
    if differences(habits.first, habits.second) - unsteady and unsteady.isdisjoint(wanted):
        dispatch.warnings.append(
            f"The same seed gave another {names}, as it would for a time of day, so that was left "
            f"out. To keep it, name it in {option('measures')}."
        )
        return habits._replace(left_out=unsteady)
    cause = "a generator that is not seeded" + ", or state that leaks between calls" * (
        not is_explained
    )
    dispatch.warnings.append(
        f"The same seed gave another {names}, so the simulator has {cause}. The answer cannot be "
        "repeated, and designs do not share their random numbers."
        + " If state leaks, the answer may be wrong."
        * (not is_explained)
    )
    return habits
