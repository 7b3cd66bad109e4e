"""From a study to its figures, whether it is of a steady state or has a horizon."""

from dataclasses import replace
from functools import partial

from planner.asymptotics.basis import solve_steady_state
from planner.asymptotics.effort import Effort
from planner.asymptotics.figures import Solved
from planner.asymptotics.leavers import with_leavers
from planner.asymptotics.terminating import solve_terminating
from planner.study.study import Study
from planner.support.limits import limited


def solve_study(study: Study, effort: Effort | None = None) -> Solved:
    """Solve a study for all its measures at once, on the cheapest basis that is good enough."""
    effort = effort or Effort()
    # Models parse expressions of their own, and the parser reads the limits of its thread.
    with limited(effort.limits):
        if study.target or study.precision.names:
            study = study.measuring(study.names())
            study.require_sound_goals()
        return (solve_steady_state if study.horizon is None else solve_terminating)(study, effort)


def solve_for_summary(study: Study, effort: Effort) -> Solved:
    """With what a summary says besides, which one design among many has no use for."""
    solved = solve_study(study, effort)
    with limited(effort.limits):
        return with_leavers(solved, partial(solve_study, effort=replace(effort, events=0)))
