"""The figures of a terminating study: those of the average over one replication of its horizon.

They are scaled as long-run figures are, so the average has variance `asymptotic_variance /
horizon`. No steady state is needed, so nothing is checked for stability.
"""

import math
from dataclasses import replace

from planner.asymptotics.basis import Answer, PilotNeeded
from planner.asymptotics.effort import Effort
from planner.asymptotics.figures import Evidence, Solved, solved_from
from planner.asymptotics.transient import TransientRequest, solve_transient
from planner.errors import InvalidInput, NoSteadyState, NumericalFailure, OutOfReach, TooLarge
from planner.inputs.starts import is_stationary, start_warnings
from planner.markov.moments import Moments
from planner.models.diffusion import Diffusion
from planner.models.rbm import RBM
from planner.solvers.dispatch import IN_TIME, solve_model
from planner.solvers.options import Options
from planner.solvers.solution import Solution
from planner.study.counting import counting_sentences
from planner.study.estimands import Targets
from planner.study.horizon import is_empty
from planner.study.rewards import is_plain_average
from planner.study.study import Study
from planner.support.arrays import TINY

_MOST_ERROR = 3e-3
"""A pilot is preferred to a grid whose relative error is larger. A heuristic."""


def solve_terminating(study: Study, effort: Effort) -> Solved:
    """Exactly if the model can be followed through time, and else by a pilot."""
    _require_sense(study)
    targets = study.targets()
    solution, evidence = _answer(study, targets, effort)
    earned = (*study.notes, *study.model.input_warnings(), *start_warnings(study.start))
    warnings = (*earned, *targets.warnings, *solution.moments.warnings)
    moments = replace(solution.moments, warnings=warnings)
    solved = solved_from(study, targets, replace(solution, moments=moments), evidence)
    counting = counting_sentences(study, targets)
    each = (replace(figures, summary=figures.summary + counting) for figures in solved.each)
    return replace(solved, each=tuple(each))


def _require_sense(study: Study) -> None:
    assert study.horizon is not None
    if is_stationary(study.start):
        raise InvalidInput("a study with a `horizon` begins in a given state. Give one.", "start")
    if study.model.unit == "steps" and study.horizon % 1:
        raise InvalidInput("a DTMC moves in steps, so give a whole number.", "horizon")
    if study.model.kind == "known":
        raise InvalidInput(
            "known figures describe a long run, so they cannot have a `horizon`. Leave it out.",
            "horizon",
        )
    if study.basis == "approximation":
        raise InvalidInput(
            'a study with a `horizon` has no approximation. Ask for "auto".', "basis"
        )
    for name in ("method", "regeneration_state"):
        if getattr(study, name) not in (None, "auto"):
            raise InvalidInput("this has no meaning for a study with a `horizon`.", name)


def _answer(study: Study, targets: Targets, effort: Effort) -> Answer:
    from planner.asymptotics.pilot.replications import ReplicatedPilot

    reason = "as asked"
    if study.basis != "simulated":
        try:
            return _exactly(study, targets, effort), Evidence()
        except (TooLarge, NumericalFailure, NoSteadyState):
            if study.basis == "exact":
                raise
        reason = "no exact answer is within reach"
    if effort.events == 0:
        raise PilotNeeded
    return ReplicatedPilot(study, effort).solve(reason)


def _exactly(study: Study, targets: Targets, effort: Effort) -> Solution:
    model, horizon = study.model, study.horizon
    assert horizon is not None
    if is_empty(horizon):
        raise OutOfReach("no solver follows a system until it is empty.", "horizon")
    if model.kind in IN_TIME:
        seconds = math.inf if study.basis == "exact" else effort.seconds
        options = Options(
            limits=effort.limits, seconds=seconds, estimands=targets.estimands, horizon=horizon
        )
        return solve_model(IN_TIME[model.kind], model, targets.rewards, study.start, options)
    plain = len(targets.estimands) == 1 and targets.estimands[0].reward is not None
    if not (isinstance(model, Diffusion | RBM) and plain and is_plain_average(targets.rewards[0])):
        raise OutOfReach(
            "no solver gives an exact answer for this model and measure over a horizon.", "horizon"
        )
    fields = {name: getattr(study, name) for name in ("model", "measure", "measures", "start")}
    try:
        found = solve_transient(TransientRequest.parse(fields | {"times": [horizon]}))
    except NoSteadyState:
        message = "a diffusion is solved over a horizon only if it has a steady state."
        raise OutOfReach(message, "model") from None
    if (variance := found.average_variance[0]) is None:
        raise OutOfReach("the variance over so short a horizon could not be found.", "horizon")
    # The mean is a difference from the long-run mean, and so loses digits if it is much smaller.
    bias, error = found.average_bias[0], found.error_estimate
    mean, deviation = found.mean + bias, math.sqrt(variance)
    doubt = error * max(abs(bias), deviation / 100)
    if abs(mean) <= doubt <= _MOST_ERROR * deviation:
        mean = 0.0
    elif (error := max(error, doubt / (abs(mean) or TINY))) > _MOST_ERROR:
        raise OutOfReach("the mean over so short a horizon could not be found.", "horizon")
    moments = Moments.single(mean, None, horizon * variance, None, error=error, method=found.method)
    return Solution(moments)
