"""The single station: which of its methods applies."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

from planner.errors import OutOfReach
from planner.expressions import constant, parse
from planner.inputs.starts import StartValue
from planner.markov.dynamics import Dynamics
from planner.models.queue import Queue
from planner.solvers.infinite_servers import solve_infinite_queue
from planner.solvers.options import Options
from planner.solvers.queues.gigm import approximate_queue
from planner.solvers.queues.mdc import solve_mdc
from planner.solvers.queues.mg1 import closed_form, mm1_cumulants
from planner.solvers.queues.mmc import solve_mmc
from planner.solvers.queues.phase_type import solve_phase_type
from planner.solvers.queues.waits import solve_waits
from planner.solvers.routes import Route, solve_by_first, unsupported_field
from planner.solvers.solution import Solution
from planner.study.rewards import CustomerSum, Reward, Selection, StateReward, only_of_states

_Problem = tuple[Queue, Sequence[Reward], StartValue, Options]
_UNBOUNDED = (
    *("arrival_rate", "arrival_scv", "interarrival", "service_rate", "service_scv", "service"),
    *("servers", "abandon_rate", "patience"),
)
_BOUNDED = (*_UNBOUNDED, "capacity", "population")
_UNLIMITED = Route[_Problem]("unlimited servers", lambda p: solve_infinite_queue(*p), _UNBOUNDED)
ROUTES = (
    Route[_Problem]("a count of customers", lambda p: _solved(*p), _BOUNDED),
    _UNLIMITED,
    Route[_Problem]("the customers' own waits", lambda p: solve_waits(*p), _UNBOUNDED),
)
"""With times that are not exponential, the second goes first."""


def solve_queue(
    model: Queue, rewards: Sequence[Reward], start: StartValue, options: Options
) -> Solution:
    """In closed form if there is one, else as a chain, else from the customers' own waits."""
    model.require_stable()
    model.require_random()
    is_general = model.servers == "inf" and not model.services.is_exponential
    routes = sorted(ROUTES, key=lambda route: not (is_general and route is _UNLIMITED))
    return solve_by_first(
        routes, (model, rewards, start, options), partial(unsupported_field, model)
    )


def _solved(
    model: Queue, wanted: Sequence[Reward], start: StartValue, options: Options
) -> Solution:
    rewards = only_of_states([_as_time_average(model, reward) for reward in wanted])
    given, model = model, model.by_rates()
    own = given.is_phase_type
    as_chain = solve_mmc if model.arrival_scv == model.service_scv == 1 else solve_phase_type
    moments = None if options.names_method else closed_form(given, rewards, start)
    if moments is None and not (options.names_method or options.needs_chain):
        moments = solve_mdc(given, rewards, start, options.estimands)
    if moments is None and not own:
        raise OutOfReach("no closed form or chain fits these distributions.", "model")
    if moments is None:
        return as_chain(model, rewards, start, options)

    @cache
    def dynamics() -> Dynamics:
        try:
            build = as_chain(model, rewards, start, options).dynamics
        except OutOfReach:
            build = approximate_queue(model, rewards, start, options).dynamics
        assert build is not None
        return build() if own else replace(build(), exact=False)

    plain = own and model.service_scv == 1 and len(rewards) == 1 and not rewards[0].events
    known = plain and rewards[0].rate == model.definitions()["number_in_system"]
    return Solution(moments, dynamics, mm1_cumulants(model, start) if known else None)


def _as_time_average(model: Queue, reward: Reward) -> Reward:
    """Whether a customer waits is seen on arrival. No other value of its own is."""
    if reward != CustomerSum(parse("waiting_time > 0"), Selection()):
        return reward
    waits = "false" if model.servers == "inf" else f"n >= {model.servers}"
    return StateReward(constant(0), {"arrival": parse(waits)})
