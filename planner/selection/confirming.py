"""The runs with which the user's own simulator would confirm a choice.

Each design's verdict is a one-sided test with the study's power. All of them must succeed, so
together they need no correction (the intersection-union test). A design whose objective is worse
by g is shown to be so by independent runs of length (s1^2 + s2^2) ((z_c + z_p) / g)^2.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

from planner.asymptotics.effort import Effort
from planner.asymptotics.solve import solve_for_summary
from planner.planning.demands import Demand, demands_of, deviate_of
from planner.planning.plan import plan_solved
from planner.planning.result import Plan
from planner.selection.choice import Choice
from planner.selection.screening import EVENTS_IN_A_TRIAL

_RELAXATIONS = 20
"""A heuristic: the least run whose average is near enough to normal."""


class Run(NamedTuple):
    """As in a plan."""

    run_length: float | None = None
    warmup: float | None = None
    replications: int | None = None


def run_for(choice: Choice, design: int) -> Run:
    """The one that shows its verdict, and if it qualifies that its objective is worse."""
    look, study = choice.looks[design], choice.candidates.study
    if look.covariance is None:
        return Run()
    needs = {}
    for name, target in choice.aims.targets.items():
        index = choice.candidates.measures.index(name)
        gap = max(abs(look.figures[index].mean - target.bound), choice.aims.tolerances[name])
        needs[name] = look.covariance[index, index] * (deviate_of(study) / (gap or math.inf)) ** 2
        if look.events and look.pace and not needs[name] and 0 < gap < 1:
            # What the pilot never saw must fail to happen in so many independent trials.
            trials = math.log1p(-study.precision.confidence) / math.log1p(-gap)
            needs[name] = trials * EVENTS_IN_A_TRIAL / look.pace.event_rate
    missed = [
        need for name, need in needs.items() if choice.verdicts.get((design, name)) == "missed"
    ]
    length = float(min(missed) if missed else max([*needs.values(), _to_beat(choice, design)]))
    if look.pace is None:
        return Run(length, None, 1)
    if horizon := look.pace.horizon:
        spare = NormalDist().inv_cdf(study.precision.confidence) ** 2 / 2
        return Run(horizon, 0.0, max(math.ceil(length / horizon + spare), 2))
    length, warmup = max(length, _RELAXATIONS * look.pace.relaxation_time), look.pace.warmup
    if period := look.pace.period:
        length = period * math.ceil(length / period)
    return Run(length, warmup, 1)


def _to_beat(choice: Choice, design: int) -> float:
    """For the best design, the most that any rival takes. A near tie needs no run."""
    best = choice.best
    if best is None or not choice.objective.measures:
        return 0.0
    if design == best:
        rivals = (d for d in choice.variances if d != best and choice.meets(d))
        return max((_to_beat(choice, rival) for rival in rivals), default=0.0)
    gap = max(choice.scores[design].mean - choice.scores[best].mean, choice.negligible)
    variance = choice.variances[design] + choice.variances[best]
    return variance * (deviate_of(choice.candidates.study) / (gap or math.inf)) ** 2


def plan_for(choice: Choice, best: int) -> tuple[Plan, str]:
    """From a solution or a full pilot of its own, which checks the choice with fresh numbers.

    With it come the sentences on those who leave unserved.
    """
    study = choice.candidates.study_of(best)
    seconds = Effort().seconds * (choice.looks[best].basis != "simulated")
    solved = solve_for_summary(study, Effort(workers=choice.workers, seconds=seconds, stream=1))
    length = _to_beat(choice, best)
    if study.target or study.precision.widths or not length:
        demands = demands_of(solved, is_fixed=False)
    else:
        demands = [Demand(math.inf, is_asked=False)] * len(solved.each)
    for index in map(choice.candidates.measures.index, choice.objective.measures if length else ()):
        width = study.precision.z * math.sqrt(solved.each[index].asymptotic_variance / length)
        if 0 < width < demands[index].half_width:
            demands[index] = Demand(width, standing=demands[index].standing)
    return plan_solved(solved, demands), solved.who_counts
