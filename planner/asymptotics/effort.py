"""What may be spent on one answer."""

from dataclasses import dataclass, field

from planner.support.limits import Limits, limits
from planner.support.parallel import Workers

SOLVE_SECONDS, PLAN_SECONDS = 60.0, 16.0
"""The nominal work allowed for a chain before a pilot takes its place. A plan goes on to solve
the chain again for its cumulants, and to follow it in time: either takes up to about a minute."""


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The limits are read once, where the work is asked for, and travel with it from there."""

    limits: Limits = field(default_factory=limits)
    workers: Workers = None
    seconds: float = PLAN_SECONDS
    events: float | None = None
    """A share of the study's `pilot_events`, if it cannot have them all. With 0, a study that needs
    a pilot raises `PilotNeeded`."""
    needs_chain: bool = False
    mean_error: float | None = None
    """A standard error that a pilot's mean should reach too."""
    is_screening: bool = False
    """Whether only the means matter. A pilot then stops early, and gives what it has in place of a
    refusal, with `is_cut_short` in its evidence."""
    stream: int = 0
    """Pilots of different streams are independent, even with one seed."""
