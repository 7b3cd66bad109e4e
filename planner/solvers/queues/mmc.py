"""Queues with exponential times, as birth-death processes."""

from collections.abc import Sequence

from planner.errors import NoSteadyState, OutOfReach
from planner.expressions import parse
from planner.inputs.starts import StartValue
from planner.models.queue import Queue
from planner.solvers.birth_death.solve import BirthDeathProcess, Transition
from planner.solvers.options import Options
from planner.solvers.solution import Solution
from planner.study.rewards import StateReward


def solve_mmc(
    model: Queue, rewards: Sequence[StateReward], start: StartValue, options: Options
) -> Solution:
    """Solve M/M/c with any capacity, patience and population.

    Births come at the arrival rate, times (population - n) if there is a population. Deaths come at
    service_rate min(n, c) + abandon_rate max(n - c, 0). A blocked arrival is an event of step 0.
    """
    offered = f"{model.mean_arrival_rate!r}"
    if model.population is not None:
        offered += f" * ({model.population} - n)"
    texts = [
        ("arrival", 1, offered),
        ("service", -1, f"{model.mean_service_rate!r} * number_in_service"),
    ]
    if model.abandon_rate:
        texts.append(("abandonment", -1, f"{model.abandon_rate!r} * number_in_queue"))
    if model.capacity is not None:
        texts.append(("blocked", 0, f"{offered} * (n == {model.capacity})"))
    names = model.definitions()
    transitions = [
        Transition(name, step, parse(text).substitute(names)) for name, step, text in texts
    ]
    try:
        return BirthDeathProcess(transitions, model.max_customers, options).solve(rewards, start)
    except NoSteadyState as error:
        if error.problems[0].loc != ("model",):
            raise
        # The queue is known to be stable, so it settles beyond the farthest state scanned.
        message = "the queue is too long to solve state by state. Model it as a diffusion."
        raise OutOfReach(message, "model") from None
