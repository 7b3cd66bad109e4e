"""PH/PH/c queues: times that are not exponential, solved exactly for their phase-type fits.

Each time is a Coxian distribution (`TwoMomentFit.stages`). Servers are alike, and so are sources,
so the state is n and the number of each in every stage after the first; the rest are in the first.
That is a quasi-birth-death process with level n. It is written as `Rules`. Where that is cheap, or
nothing else applies, it is truncated like any other such model. Otherwise, if its levels repeat for
ever, it is solved by `matrix_geometric`, whose work hardly depends on the load.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from planner.errors import InvalidInput, NumericalFailure, OutOfReach, TooLarge
from planner.expressions import Expression, constant, parse
from planner.inputs.starts import StartValue, is_stationary
from planner.inputs.states import Counts
from planner.markov import cost_model
from planner.markov.dynamics import Cycle, Dynamics
from planner.markov.qbd.figures import PiecewiseRewards, Work, predicted_work
from planner.models.base import count_start
from planner.models.distributions.phase_type import TwoMomentFit
from planner.models.queue import Queue
from planner.models.rules import Rules
from planner.solvers.options import Options
from planner.solvers.queues.matrix_geometric import solve_matrix_geometric
from planner.solvers.queues.polynomials import HIGHEST_LEVEL, piecewise_rewards
from planner.solvers.queues.stand_in import stand_in
from planner.solvers.rules.truncation import Truncation
from planner.solvers.solution import Solution
from planner.study.measures import StateValues
from planner.study.rewards import StateReward
from planner.study.state_functions import StateFunction, state_values
from planner.support.arrays import Floats
from planner.support.memory import available_memory

# Heuristic limits on the size of the chain, beyond which the GI/G/m approximation takes over.
_MAX_PHASES = 100
_MAX_OPERATIONS = 3e10
_MAX_STATES = 400_000
# Heuristic guesses at how far the truncation will reach. They affect only that decision.
_BUSY_STDS, _BUSY_MARGIN = 8, 15
_TAIL_LENGTHS = 15
"""In units of (sum of the SCVs) / (1 - load), twice the heavy-traffic mean: a tail of e^-30."""
_ABANDONMENT_MARGIN = 30
_HOPELESS_WIDTH = 10**12
# Heuristics for the choice between the two methods.
_TRANSITIONS_PER_STATE, _PER_OPERATION = 40, 1e-9
"""For each predicted state, counting every attempt at a truncation and how far the last overshoots;
and the seconds for a step of elimination."""
_MAX_SERVERS = 100_000
_MEMORY_SHARE = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class _PhaseTypeDynamics(Dynamics):
    """The user sees only the number in the system, and starts every clock afresh."""

    poisson_arrivals: bool
    """Whether arrivals are Poisson, so that the empty system is a regeneration state."""

    def _columns(self) -> dict[str, NDArray[Any]]:
        chain = self.equilibrium.chain
        kept = slice(None) if chain.kept is None else chain.kept
        return {name: column[kept] for name, column in chain.space.variables().items()}

    def best_start(self, bias: Floats) -> int:
        columns = self._columns()
        fresh = sum(columns.values()) == columns["n"]
        return int(columns["n"][np.argmin(np.where(fresh, np.abs(bias), np.inf))])

    def cycle(self, state: StartValue) -> Cycle | None:
        if self.poisson_arrivals and not state:
            return self.cycle_at(int(np.argmin(self._columns()["n"])), 0)
        if state is None:
            return None
        message = (
            "with times that are not exponential, the queue starts afresh (regenerates) only when "
            "it is empty, and only if arrivals come at random."
        )
        raise InvalidInput(message, "regeneration_state")


def solve_phase_type(
    model: Queue, rewards: Sequence[StateReward], start: StartValue, options: Options
) -> Solution:
    """Solve the queue as rules that count the customers in each stage. Clocks start afresh."""
    arrivals, services = _fits(model)
    if max(arrivals.phases, services.phases) > _MAX_PHASES:
        raise _too_many_states(model)
    if isinstance(start, np.ndarray):
        message = (
            'with arrival_scv or service_scv, start with one number of customers, or "stationary".'
        )
        raise InvalidInput(message, "start")
    count = None if is_stationary(start) else count_start(start, model.max_customers)
    rewards = [
        replace(reward, rate=measure_of_count(reward.rate, model.max_customers))
        for reward in rewards
    ]
    by_chain = partial(_solve_truncated, model, rewards, count, options)
    repeats = not (model.max_customers or model.abandon_rate or model.servers == "inf")
    if not repeats or options.names_method or options.needs_chain:
        return by_chain()
    if (pieces := piecewise_rewards(rewards)) is None or (count or 0) > HIGHEST_LEVEL:
        return by_chain()
    work, farthest = _matrix_geometric_work(model, pieces), max(pieces.firsts[-1], count or 0)
    if work.seconds > options.seconds or work.memory > available_memory() * _MEMORY_SHARE:
        return by_chain()
    chain_seconds = _chain_seconds(model, farthest)
    if chain_seconds <= max(cost_model.CHEAP, work.seconds):
        with suppress(OutOfReach, NumericalFailure):
            return by_chain()
    rules = _rules(model, arrivals, services)
    try:
        moments, empty = solve_matrix_geometric(model, rules, pieces, count, options)
    except NumericalFailure:
        if not _is_affordable(model):
            raise
        return by_chain()

    @cache
    def dynamics() -> Dynamics:
        if chain_seconds <= cost_model.CHEAP_CHAIN:
            with suppress(TooLarge, NumericalFailure):
                build = by_chain().dynamics
                assert build is not None
                return build()
        return stand_in(
            model, rewards, count, options, moments=moments, empty=empty, farthest=farthest
        )

    return Solution(replace(moments, method=f"{_times(model)}; {moments.method}"), dynamics)


def _fits(model: Queue) -> tuple[TwoMomentFit, TwoMomentFit]:
    return TwoMomentFit(model.arrival_scv), TwoMomentFit(model.service_scv)


def _times(model: Queue) -> str:
    arrivals, services = _fits(model)
    return f"{arrivals.name} arrivals and {services.name} service"


def _solve_truncated(
    model: Queue, rewards: Sequence[StateReward], start: int | None, options: Options
) -> Solution:
    """As a finite chain, from this many customers; None is a stationary start."""
    if options.seconds < math.inf and not _is_affordable(model):
        raise _too_many_states(model)
    rules = _rules(model, *_fits(model))
    first = rules.first_state({"n": start or 0})
    solution = Truncation(rules, rewards, first, start is None, options).solve(known_stable=True)
    assert solution.dynamics is not None
    solved = solution.dynamics().equilibrium
    # Passing from stage to stage is no event to a simulator.
    real = [e for e in solved.chain.events if e.name in model.event_names()]
    moments = replace(
        solution.moments,
        method=f"{_times(model)}; {solution.moments.method}",
        event_rate=sum(float(solved.solver.pi[e.source] @ e.rate) for e in real),
    )
    return Solution(
        moments, lambda: _PhaseTypeDynamics(solved, poisson_arrivals=model.arrival_scv == 1)
    )


def measure_of_count(function: StateFunction, top: int | None) -> StateFunction:
    """A measure of the number in the system, as a measure of the larger state."""
    if isinstance(function, Expression):
        return function
    if isinstance(function, StateValues):
        terms = [f"{value!r} * (n == {state})" for state, value in function.values.items()]
        return parse(" + ".join(terms)) if terms else constant(0)
    if isinstance(function, np.ndarray):
        if top is None:
            message = "got a list, but the queue has no largest state. Write an expression in n."
            raise InvalidInput(message, "measure")
        function = state_values(function, Counts(top + 1)).__getitem__
    return partial(lambda of_count, state: of_count(state["n"]), function)


def _chain_shape(model: Queue, farthest: int = 0) -> tuple[float, float]:
    """The truncated chain's predicted states and widest level, if it must pass level `farthest`."""
    arrivals, services = _fits(model)
    offered = model.mean_arrival_rate * (model.population or 1) / model.mean_service_rate
    busy_bound = offered + _BUSY_STDS * math.sqrt(offered * (1 + arrivals.scv)) + _BUSY_MARGIN
    busy = int(min(model.server_count, model.max_customers or math.inf, max(busy_bound, farthest)))
    tail = _TAIL_LENGTHS * (arrivals.scv + services.scv) / max(1 - model.load, 1e-9)
    waiting = 0 if model.servers == "inf" else min(tail, model.max_customers or math.inf)
    if model.abandon_rate:
        waiting = min(
            waiting, 2 * model.mean_arrival_rate / model.abandon_rate + _ABANDONMENT_MARGIN
        )
    width = _phase_configurations(busy, services) * _phase_configurations(
        model.population or 1, arrivals
    )
    width = min(width, _HOPELESS_WIDTH)
    return width * (waiting + max(farthest - busy, 0) + busy / services.phases + 1), width


def _is_affordable(model: Queue) -> bool:
    """Whether the chain is small enough for banded elimination, of states * width^2 steps."""
    states, width = _chain_shape(model)
    return states <= _MAX_STATES and states * width**2 <= _MAX_OPERATIONS


def _chain_seconds(model: Queue, farthest: int) -> float:
    """The nominal work of all the attempts at a truncation."""
    states, width = _chain_shape(model, farthest)
    return states * (cost_model.chain_seconds(_TRANSITIONS_PER_STATE) + _PER_OPERATION * width**2)


def _matrix_geometric_work(model: Queue, rewards: PiecewiseRewards) -> Work:
    (arrivals, services), servers = _fits(model), int(model.server_count)
    if servers > _MAX_SERVERS or _phase_configurations(servers, services) > _HOPELESS_WIDTH:
        return Work(math.inf, math.inf)
    sizes = [arrivals.phases * _phase_configurations(n, services) for n in range(servers + 1)]
    tail_scale = 1 + (arrivals.scv + services.scv) / (2 * (1 - model.load))
    return predicted_work(sizes, rewards, tail_scale)


def _too_many_states(model: Queue) -> OutOfReach:
    arrivals, services = _fits(model)
    field = "arrival_scv" if arrivals.phases > services.phases else "service_scv"
    return OutOfReach(f"{_times(model)} need too many states.", "model", field)


def _phase_configurations(customers: int, fit: TwoMomentFit) -> int:
    """The ways to share identical customers among the phases."""
    return math.comb(customers + int(fit.phases) - 1, int(fit.phases) - 1)


def queue_rules(model: Queue) -> Rules:
    """A queue of rates and SCVs as rules, if its times have few enough phases."""
    arrivals, services = TwoMomentFit(model.arrival_scv), TwoMomentFit(model.service_scv)
    if max(arrivals.phases, services.phases) > _MAX_PHASES:
        raise OutOfReach(
            "the queue's times need too many phases, the exponential stages from which an exact "
            "answer builds them.",
            "model",
        )
    return _rules(model, arrivals, services)


def _rules(model: Queue, arrivals: TwoMomentFit, services: TwoMomentFit) -> Rules:
    top = model.max_customers
    variables: dict[str, dict[str, int | None]] = {"n": {"max": top}}
    events = []

    def add_phases(
        prefix: str, fit: TwoMomentFit, scale: float, running: str, max_count: int | None
    ) -> Iterator[tuple[str, dict[str, str]]]:
        """Add the moves between stages; yield the rate and the update of each way to finish."""
        later = [f"{prefix}{stage}" for stage in range(1, int(fit.phases))]
        variables.update({name: {"max": max_count} for name in later})
        for stage, (onward, ending) in enumerate(fit.stages()):
            count = later[stage - 1] if stage else f"({' - '.join([running, *later])})"
            leave = {count: f"{count} - 1"} if stage else {}
            if onward:
                update = leave | {later[stage]: f"{later[stage]} + 1"}
                rate = f"{onward * scale!r} * {count}"
                events.append({"name": "stage", "rate": rate, "update": update})
            if ending:
                yield f"{ending * scale!r} * {count}", leave

    sources = f"{model.population} - n" if model.population else "1"
    full = f"n == {model.capacity}" if model.capacity else "false"
    for rate, leave in add_phases(
        "source", arrivals, model.mean_arrival_rate, sources, model.population or 1
    ):
        update = leave | {"n": "n + 1"}
        events.append({"name": "arrival", "when": f"not {full}", "rate": rate, "update": update})
        if model.capacity:
            events.append({"name": "blocked", "when": full, "rate": rate, "update": leave})
    busy, max_count = (
        ("n", top) if model.servers == "inf" else (f"min(n, {model.servers})", model.servers)
    )
    for rate, leave in add_phases("stage", services, model.mean_service_rate, busy, max_count):
        events.append({"name": "service", "rate": rate, "update": leave | {"n": "n - 1"}})
    if model.abandon_rate:
        rate = f"{model.abandon_rate!r} * (n - {busy})"
        events.append({"name": "abandonment", "rate": rate, "update": {"n": "n - 1"}})
    return Rules.parse({"variables": variables, "events": events})
