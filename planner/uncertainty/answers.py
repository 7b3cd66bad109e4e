"""`solve` and `plan`, with what a study asks about its inputs."""

from dataclasses import replace

from planner.asymptotics.effort import SOLVE_SECONDS, Effort
from planner.asymptotics.figures import Asymptotics, Solved
from planner.asymptotics.solve import solve_for_summary
from planner.planning.plan import plan_solved
from planner.planning.result import Plan
from planner.study.study import Study
from planner.support.parallel import Workers
from planner.uncertainty.propagation import Data, with_input_uncertainty
from planner.uncertainty.sensitivities import sensitivity_sentence, with_sensitivities


def _solved(study: Study, effort: Effort) -> Solved:
    solved = solve_for_summary(study, effort)
    return with_sensitivities(solved, effort) if study.sensitivities else solved


def solve_for_figures(study: Study, workers: Workers = None) -> Asymptotics:
    """The figures alone, with no plan to follow."""
    figures = _solved(study, Effort(workers=workers, seconds=SOLVE_SECONDS)).reported()
    return replace(figures, summary=figures.summary + sensitivity_sentence(figures))


def plan_study(study: Study, workers: Workers = None) -> Plan:
    """Plan a study. `workers` run its pilot, if it has one."""
    effort, data = Effort(workers=workers), Data(study) if study.observations else None
    solved = _solved(study, effort)
    plan = plan_solved(solved)
    plan = replace(plan, summary=plan.summary + sensitivity_sentence(plan.asymptotics))
    return with_input_uncertainty(plan, solved, data, effort) if data else plan
