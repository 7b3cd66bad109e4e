"""What is still needed of a whole model when only a part of it is solved."""

import math
from contextlib import suppress
from dataclasses import replace

from planner.asymptotics.effort import Effort
from planner.asymptotics.relevance import Part
from planner.errors import NumericalFailure, TooLarge
from planner.expressions import Expression, constant
from planner.models import network_traffic
from planner.models.network import Network
from planner.models.rules import Rules
from planner.solvers.dispatch import SOLVERS, solve_model
from planner.solvers.networks.size import chain_size
from planner.solvers.options import Options
from planner.solvers.rules.tallies import tallies, without
from planner.solvers.rules.truncation import box_size
from planner.study.estimands import Estimand
from planner.study.rewards import StateReward
from planner.study.study import Study
from planner.support.wording import listing

_SMALL = 20_000
"""A bounded model with no more states is solved sooner than the simulator loads."""
_MOST_EVENTS = 3e7
"""A second or two of simulation, which shows an overload of a percent or so."""
_NOTHING = (StateReward(constant(0)),)


def check_whole(study: Study, effort: Effort) -> tuple[float | None, tuple[str, ...]]:
    """Its events per unit time, and any warning. Refuses a model that is not stable.

    By the traffic equations if they hold, else as a chain if that is small, else by simulation.
    """
    model = study.model
    assert isinstance(model, Network | Rules)
    if isinstance(model, Rules) and (counters := tallies(model)):
        rate, warnings = check_whole(
            study.model_copy(update={"model": without(model, counters)}), effort
        )
        note = (
            f"A variable that only counts up has no steady state: {listing(map(repr, counters))}."
        )
        return rate, (*warnings, f"{note} It cannot influence the measure, and was left out.")
    if isinstance(model, Rules):
        states = box_size(model)
    elif not any(station.capacity for station in model.stations):
        return network_traffic.event_rate(model), ()
    else:
        states = chain_size(model)[0] if all(s.capacity for s in model.stations) else math.inf
    if states <= min(_SMALL, effort.limits.states):
        with suppress(NumericalFailure):
            options = Options(limits=effort.limits)
            solution = solve_model(SOLVERS[model.kind], model, _NOTHING, study.start, options)
            return solution.moments.event_rate, ()
    from planner.asymptotics.pilot.solution import Pilot

    average = Estimand("", Expression("name", name="0"))
    effort = replace(effort, events=min(_MOST_EVENTS, study.pilot_events))
    pilot = Pilot(study.without_goals(), Part(model, _NOTHING, study.start), (average,), effort)
    try:
        return pilot.long_runs()[1].event_rate, ()
    except TooLarge as unsettled:
        cause = unsettled.problems[0].msg
        return None, (f"The part that cannot influence the measure may not be stable: {cause}",)
