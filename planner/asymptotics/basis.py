"""The choice of how to answer: exactly, by a pilot, or by an approximation.

A solver refuses in one of three ways. `NoSteadyState` is final. `OutOfReach` says that no solver
gets there with the work allowed, and any other `TooLarge` that a limit forbids it; after either,
a pilot may still answer. Work is predicted and never timed, so given enough memory the choice is
always the same.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from planner.asymptotics.effort import Effort
from planner.asymptotics.figures import Evidence, Solved, solved_from
from planner.asymptotics.heavy_tails import require_moments
from planner.asymptotics.relevance import Part, relevant_part
from planner.asymptotics.whole_model import check_whole
from planner.errors import InvalidInput, NumericalFailure, OutOfReach, PlannerError, TooLarge
from planner.inputs.starts import start_warnings
from planner.markov import cost_model
from planner.models import network_traffic
from planner.models.facts import facts_of
from planner.models.network import Network
from planner.models.rules import Rules
from planner.models.system.model import System
from planner.solvers.dispatch import APPROXIMATIONS, IN_TIME, SOLVERS, Solver, solve_model
from planner.solvers.networks.size import chain_size
from planner.solvers.options import Options
from planner.solvers.rules.truncation import box_size
from planner.solvers.solution import Solution
from planner.study.rewards import CountQuantile
from planner.study.study import Study
from planner.support.wording import listing

if TYPE_CHECKING:
    from planner.asymptotics.pilot.solution import Pilot

PILOTED_KINDS = ("queue", "system", "network", "rules")
"""The kinds that describe more than their solvers reach. Others are piloted only on request."""
_BETTER_THAN_A_PILOT, _USABLE = 0.1, 0.5
"""Relative errors of a solver: up to the first no pilot is tried, and beyond the second the answer
is not given even with a warning."""
ROUGH_BIAS = 0.1
"""A projection's bias with more error than this is simulated."""
_OVER_BUDGET = 3
"""A pilot that is predicted to need this many times its budget is not begun."""
_WIDE = 10
"""Rules with this many variables are slow to search."""

Answer = tuple[Solution, Evidence]


class PilotNeeded(Exception):
    """A study needs a pilot, and its effort has no events."""


def solve_steady_state(study: Study, effort: Effort) -> Solved:
    """Solve a study that has no horizon."""
    return _Choice(study, effort).solve()


class _Choice:
    def __init__(self, study: Study, effort: Effort) -> None:
        self.study, self.effort, self.targets = study, effort, study.targets()
        named, names_state = study.method != "auto", study.regeneration_state is not None
        if named and study.basis in ("approximation", "simulated"):
            raise InvalidInput(
                f'only an exact answer has a method to choose, and the basis is "{study.basis}". '
                "Leave out `method` or `basis`.",
                "method",
            )
        if names_state and (isinstance(study.model, System) or study.model.period):
            raise InvalidInput(
                "returns to a state cannot be counted for a system, or for a model with a "
                "schedule. Leave it out.",
                "regeneration_state",
            )
        self.options = Options(
            method=study.method,
            limits=effort.limits,
            seconds=math.inf if named or study.basis == "exact" else effort.seconds,
            estimands=self.targets.estimands,
            needs_chain=effort.needs_chain or names_state,
            is_rough=effort.is_screening and effort.events == 0,
        )
        self.solvers = IN_TIME if study.model.period else SOLVERS
        self.may_pilot = study.model.kind in PILOTED_KINDS or bool(study.model.period)
        self.may_pilot |= any(isinstance(each, CountQuantile) for each in self.targets.rewards)
        self.part = Part(study.model, self.targets.rewards, study.start)
        if not names_state:
            self.part = relevant_part(*self.part[:3])

    def solve(self) -> Solved:
        study, left_out = self.study, self.part.left_out
        if left_out:
            facts_of(study.model).may_grow()
        facts_of(study.model).require_no_overload()
        require_moments(study.model, self.targets.rewards)
        solution, evidence = self._answer()
        moments = solution.moments
        if left_out:
            event_rate, warnings = check_whole(study, self.effort)
            moments = replace(
                moments,
                method=f"{moments.method}; without {listing(left_out, 6)}, which cannot influence "
                "the measure",
                event_rate=event_rate,
                warnings=(*moments.warnings, *warnings),
            )
        earned = (*study.notes, *study.model.input_warnings(), *start_warnings(study.start))
        earned += self.targets.warnings
        moments = replace(moments, warnings=(*earned, *moments.warnings))
        return solved_from(study, self.targets, replace(solution, moments=moments), evidence)

    def _answer(self) -> Answer:
        kind, basis = self.study.model.kind, self.study.basis
        if basis == "simulated":
            return self._piloted("as asked")
        if kind not in SOLVERS and basis == "exact":
            message = f'a {kind} model is itself an approximation. Ask for "auto" or "simulated".'
            raise InvalidInput(message, "basis")
        if basis == "approximation" or kind not in SOLVERS:
            return self._approximated()
        if self.options.seconds == math.inf or not self.may_pilot:
            return self._usable(self._solved(self.solvers[kind])), Evidence()
        try:
            self._require_few_states()
            self._require_no_growth()
            solution = self._solved(self.solvers[kind])
        except (TooLarge, NumericalFailure) as refusal:
            return self._beyond_reach(refusal)
        return self._improved(solution)

    def _solved(self, solver: Solver, seconds: float | None = None) -> Solution:
        options = self.options if seconds is None else replace(self.options, seconds=seconds)
        return solve_model(solver, *self.part[:3], options)

    def _require_few_states(self) -> None:
        """Refuse wide rules whose states are sure to be too many, without searching for them."""
        model = self.part.model
        if not isinstance(model, Rules) or model.period or len(model.ranges) < _WIDE:
            return
        # In a typical state, about every other variable has an event that can change it.
        most = cost_model.affordable_transitions(self.options.seconds) / (len(model.ranges) / 2)
        least = 0.0
        if box_size(model) > most:
            with suppress(TooLarge):
                least = self._pilot().least_states()
        if least > most:
            raise OutOfReach(f"the model has more than {least:.1g} states.", "model")

    def _require_no_growth(self) -> None:
        """Where blocking may overload a station, a short simulation shows that far sooner than a
        growing truncation does.
        """
        model = self.part.model
        if (
            isinstance(model, Network)
            and not model.period
            and network_traffic.require_stable(model)
        ):
            seconds = cost_model.chain_seconds(chain_size(model)[1])
            if cost_model.CHEAP < seconds <= self.options.seconds:
                check_whole(
                    self.study.model_copy(
                        update={
                            "model": model,
                            "start": self.part.start,
                            "measure": None,
                            "measures": None,
                        }
                    ),
                    self.effort,
                )

    def _pilot(self, effort: Effort | None = None) -> "Pilot":
        from planner.asymptotics.pilot.solution import Pilot

        return Pilot(self.study, self.part, self.targets.estimands, effort or self.effort)

    def _usable(self, solution: Solution) -> Solution:
        if not (error := solution.moments.truncation_error) <= _USABLE:
            raise OutOfReach(
                "polynomials fit the measure badly, as they do a far tail: its variance may be off "
                f"by a fraction {error:.1g}.",
                "measure",
            )
        return solution

    def _improved(self, solution: Solution) -> Answer:
        """Let the simulator do what a projection has done badly."""
        moments = solution.moments
        if not moments.truncation_error <= _BETTER_THAN_A_PILOT:
            try:
                self._usable(solution)
            except OutOfReach as refusal:
                return self._beyond_reach(refusal)
            with suppress(TooLarge):
                return self._piloted("polynomials fit the measure badly")
        if moments.bias_error > ROUGH_BIAS and not self.effort.is_screening:
            with suppress(TooLarge):
                return self._pilot().with_simulated_bias(solution)
        return solution, Evidence()

    def _approximated(self) -> Answer:
        """The approximation; or where there is none, an exact answer that is about as quick."""
        kind = self.study.model.kind
        if kind not in APPROXIMATIONS and not self.may_pilot:
            return self._solved(self.solvers[kind]), Evidence()
        cause = "this model has no approximation."
        if kind in APPROXIMATIONS:
            try:
                return self._solved(APPROXIMATIONS[kind]), Evidence()
            except OutOfReach as refusal:
                cause = refusal.problems[0].msg
        with suppress(OutOfReach):
            return self._usable(
                self._solved(self.solvers[kind], cost_model.CHEAP_CHAIN)
            ), Evidence()
        raise OutOfReach(
            f'{cause} Ask for "auto", which runs a trial simulation (a pilot) if it has to.',
            "basis",
        )

    def _beyond_reach(self, refusal: PlannerError) -> Answer:
        """A pilot; or the approximation, if the pilot cannot be afforded or does not settle."""
        from planner.asymptotics.pilot.sequential import LEAST_EVENTS, predicted_events

        cause, events = refusal.problems[0].msg, self.effort.events
        if self.effort.needs_chain:
            return self._fallback(
                refusal, "This model cannot be solved state by state with the work allowed."
            )
        budget, needed = self._pilot().budget, predicted_events(self.part.model)
        if self.effort.is_screening:
            return self._piloted("no exact answer is within reach")
        if events != 0 and (needed > _OVER_BUDGET * budget or (events or math.inf) < LEAST_EVENTS):
            with suppress(TooLarge):
                return self._fallback(
                    refusal,
                    f"A pilot would take about {needed:.1g} events, and is allowed {budget:.2g} "
                    "(see `pilot_events`).",
                )
        limited = not isinstance(refusal, OutOfReach)
        try:
            solution, evidence = self._piloted(
                "no exact answer was allowed" if limited else "no exact answer is within reach"
            )
        except TooLarge as failure:
            problem = failure.problems[0]
            if self.study.model.kind == "system":
                raise  # Its approximation knows less of a system than a pilot that failed.
            both = TooLarge(
                f"{problem.msg} No exact answer was found either: {cause}", *problem.loc
            )
            return self._fallback(both, f"A pilot gave no answer: {problem.msg}")
        if limited:
            warning = (
                "The figures come from a trial simulation (a pilot) because the exact solver "
                f"refused: {cause}"
            )
            moments = replace(solution.moments, warnings=(*solution.moments.warnings, warning))
            solution = replace(solution, moments=moments)
        return solution, evidence

    def _fallback(self, refusal: PlannerError, why: str) -> Answer:
        """The approximation, saying `why`; or if there is none, the refusal."""
        if (approximation := APPROXIMATIONS.get(self.study.model.kind)) is not None:
            with suppress(TooLarge):
                solution = self._solved(approximation)
                moments = replace(solution.moments, warnings=(why, *solution.moments.warnings))
                return replace(solution, moments=moments), Evidence()
        raise refusal

    def _piloted(self, reason: str) -> Answer:
        from planner.asymptotics.pilot.sequential import LEAST_EVENTS

        if self.effort.events == 0:
            raise PilotNeeded
        effort = self.effort
        if effort.events is not None:
            effort = replace(
                effort, events=min(max(effort.events, LEAST_EVENTS), self.study.pilot_events)
            )
        return self._pilot(effort).solve(reason)
