"""Which model goes to which solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from planner.errors import InvalidInput, NumericalFailure, OutOfReach
from planner.inputs.starts import StartValue
from planner.inputs.unread import refuse_unread
from planner.markov.moments import Moments
from planner.models.base import Model
from planner.models.birth_death import BirthDeath
from planner.models.diffusion import Diffusion
from planner.models.explicit import ExplicitChain
from planner.models.heavy_traffic import BusyQueue
from planner.models.known import Known
from planner.models.network import Network
from planner.models.queue import Queue
from planner.models.rbm import RBM
from planner.models.rules import Rules
from planner.models.system.building import SYSTEM_FIELDS
from planner.models.system.model import System
from planner.solvers.birth_death.solve import solve_birth_death
from planner.solvers.diffusion.adapter import solve_diffusion_model, solve_heavy_traffic, solve_rbm
from planner.solvers.finite_chain import solve_finite_chain
from planner.solvers.in_time import solve_in_time
from planner.solvers.networks import solve_network
from planner.solvers.networks.bottleneck import approximate_network
from planner.solvers.options import Options
from planner.solvers.queues import solve_queue
from planner.solvers.queues.gigm import approximate_queue
from planner.solvers.rules.truncation import solve_rules
from planner.solvers.solution import Solution
from planner.solvers.systems import solve_system
from planner.solvers.systems.approximation import approximate_system
from planner.study.rewards import (
    CountQuantile,
    Reward,
    StateReward,
    is_plain,
    only_of_states,
    reads_own,
)
from planner.support.arrays import EPSILON


def _restate(
    model: Known, rewards: Sequence[Reward], start: StartValue, options: Options
) -> Solution:
    if start is not None or not is_plain(rewards, "output"):
        raise InvalidInput(
            "known figures already belong to one measure and one start. Leave both out.",
            "measure" if start is None else "start",
        )
    figures = (model.mean, model.variance, model.asymptotic_variance, model.asymptotic_bias)
    return Solution(Moments.single(*figures, error=EPSILON, method="figures as given"))


_Model = TypeVar("_Model", bound=Model)
Solver = Callable[[Model, Sequence[Reward], StartValue, Options], Solution]


@dataclass(frozen=True)
class _Entry(Generic[_Model]):
    """A solver, the class of model that it takes, and the fields of that model that it reads."""

    model_class: type[_Model]
    solve: Callable[[_Model, Sequence[Reward], StartValue, Options], Solution]
    reads: str

    def __call__(
        self, model: Model, rewards: Sequence[Reward], start: StartValue, options: Options
    ) -> Solution:
        assert isinstance(model, self.model_class)
        refuse_unread(model, self.reads.split(), "the solver")
        if reads_own(rewards) or any(isinstance(reward, CountQuantile) for reward in rewards):
            raise OutOfReach(
                "no solver gives a percentile of a count, or a measure that has `where` or reads "
                "an attribute or an arrival time.",
                "measure",
            )
        return self.solve(model, rewards, start, options)


def _of_states(
    solve: Callable[[_Model, Sequence[StateReward], StartValue, Options], Solution],
) -> Callable[[_Model, Sequence[Reward], StartValue, Options], Solution]:
    return lambda model, rewards, *rest: solve(model, only_of_states(rewards), *rest)


_QUEUE = (
    "arrival_rate service_rate servers capacity abandon_rate population arrival_scv service_scv "
    "interarrival service patience"
)
_CHAIN = "transitions states variables unusable rewards rewards.per_state rewards.per_transition"
_NETWORK = (
    "routing population stations stations.name stations.service_rate stations.servers "
    "stations.arrival_rate stations.capacity"
)
_RULES = (
    "parameters variables variables.min variables.max variables.start "
    "events events.name events.when events.rate events.update"
)
_PACKETS = (
    "classes classes.service_mean classes.service_scv classes.batch_mean classes.batch_scv "
    "classes.spacing_mean classes.spacing_scv classes.idle_mean classes.idle_scv"
)
SOLVERS: dict[str, Solver] = {
    "queue": _Entry(Queue, solve_queue, _QUEUE),
    "system": _Entry(System, solve_system, SYSTEM_FIELDS),
    "birth_death": _Entry(BirthDeath, _of_states(solve_birth_death), "birth death max_state"),
    "ctmc": _Entry(ExplicitChain, _of_states(solve_finite_chain), f"generator {_CHAIN}"),
    "dtmc": _Entry(ExplicitChain, _of_states(solve_finite_chain), f"matrix {_CHAIN}"),
    "diffusion": _Entry(Diffusion, solve_diffusion_model, "drift variance lower upper"),
    "rbm": _Entry(RBM, solve_rbm, "drift variance upper"),
    "rules": _Entry(Rules, _of_states(solve_rules), _RULES),
    "network": _Entry(Network, _of_states(solve_network), _NETWORK),
    "known": _Entry(Known, _restate, "mean asymptotic_variance asymptotic_bias variance pilot"),
}
IN_TIME: dict[str, Solver] = {
    "queue": _Entry(Queue, _of_states(solve_in_time), _QUEUE),
    "system": _Entry(System, solve_system, SYSTEM_FIELDS),
    "birth_death": _Entry(BirthDeath, _of_states(solve_in_time), "birth death max_state"),
    "ctmc": _Entry(ExplicitChain, _of_states(solve_in_time), f"generator {_CHAIN}"),
    "dtmc": _Entry(ExplicitChain, _of_states(solve_in_time), f"matrix {_CHAIN}"),
    "rules": _Entry(Rules, _of_states(solve_in_time), _RULES),
    "network": _Entry(Network, _of_states(solve_in_time), _NETWORK),
}
"""For a study with a horizon, and a model with a schedule."""
APPROXIMATIONS: dict[str, Solver] = {
    "queue": _Entry(Queue, _of_states(approximate_queue), _QUEUE),
    "system": _Entry(System, approximate_system, SYSTEM_FIELDS),
    "network": _Entry(Network, _of_states(approximate_network), _NETWORK),
    "heavy_traffic": _Entry(
        BusyQueue, solve_heavy_traffic, "utilization variability total_service_rate"
    ),
    "packet_queue": _Entry(BusyQueue, solve_heavy_traffic, _PACKETS),
}


def solve_model(
    solver: Solver, model: Model, rewards: Sequence[Reward], start: StartValue, options: Options
) -> Solution:
    """Solve a model by one of the solvers above, and check what comes back."""
    with np.errstate(all="ignore"):
        solution = solver(model, rewards, start, options)
    moments = solution.moments
    if options.names_method and moments.states is None:
        message = (
            f"only a chain has a choice of method, and this model is solved by {moments.method}. "
            "Leave out `method`."
        )
        raise InvalidInput(message, "method")
    figures = (moments.mean, moments.covariance)
    if not all(np.isfinite(f).all() for f in figures) or np.isinf(moments.bias).any():
        message = (
            "the figures overflow: they are too large to compute with. Use larger units of time "
            "or size."
        )
        raise NumericalFailure(message, "model")
    warnings = moments.warnings
    for reward, variance in zip(rewards, np.diag(moments.covariance), strict=True):
        is_function = isinstance(reward, StateReward) and callable(reward.rate)
        if is_function and not variance and not isinstance(model, ExplicitChain):
            warnings += (
                "The measure's function was constant wherever it was tried. If it differs in a "
                "narrow or far range, write it as an expression, so that the range is found.",
            )
    return replace(solution, moments=replace(moments, warnings=warnings))
