"""Networks, exactly: as a chain if that is cheap, and else in product form if they have it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from planner.errors import InvalidInput, NoSteadyState, NumericalFailure, OutOfReach, TooLarge
from planner.inputs.starts import StartValue, is_stationary
from planner.inputs.unread import unread_fields
from planner.markov import cost_model
from planner.models.network import Network
from planner.solvers.networks.size import chain_size
from planner.solvers.networks.traffic import require_stable
from planner.solvers.options import Options
from planner.solvers.rules.truncation import Truncation, allowance
from planner.solvers.solution import Solution
from planner.study.rewards import StateReward

_PRODUCT_FORM = (
    *("routing", "population", "stations", "stations.name", "stations.service_rate"),
    *("stations.servers", "stations.arrival_rate"),
)
"""A network with any other field, such as a capacity, has no product form."""
_SETTLING = 4.0
"""For each unbounded station, the work of settling a truncation over that of a first answer."""


def solve_network(
    model: Network, rewards: Sequence[StateReward], start: StartValue, options: Options
) -> Solution:
    """Solve a network, or refuse with `OutOfReach` before much work is spent."""
    if any(isinstance(reward.rate, np.ndarray) for reward in rewards):
        message = "got a list, but a network does not number its states. Write an expression."
        raise InvalidInput(message, "measure")
    first, stationary = model.first_state(start), is_stationary(start)
    known_stable = not require_stable(model)
    states, transitions = chain_size(model)
    truncated = 0 if model.population else sum(s.capacity is None for s in model.stations)
    seconds = cost_model.chain_seconds(transitions)
    most_states, most_seconds = allowance(options, truncated)
    within_reach = seconds <= most_seconds and states <= most_states
    cheap = seconds * _SETTLING**truncated <= cost_model.CHEAP_CHAIN

    def as_chain() -> Solution:
        if not within_reach:
            raise OutOfReach(f"the network has about {states:.2g} states.", "model")
        if states > (most := options.limits.states) and not truncated:
            message = f"the network has about {states:.2g} states; the limit is {most:,.0f}."
            raise TooLarge(message, "model")
        return _solve_chain(model, rewards, first, stationary, known_stable, options)

    if options.needs_chain or options.names_method or any(unread_fields(model, _PRODUCT_FORM)):
        return as_chain()
    if cheap:
        with suppress(TooLarge):
            return as_chain()
        within_reach = False
    tolerance = cost_model.FINE if within_reach else cost_model.ENOUGH
    # With a chain to fall back on, a degree is worth only a share of its cost.
    share = seconds * _SETTLING ** (truncated / 2) / 2
    trial = replace(options, seconds=min(share, options.seconds)) if within_reach else options
    try:
        projected = project(model, rewards, None if stationary else first, trial, tolerance)
    except OutOfReach as refusal:
        if within_reach:
            return as_chain()
        message = f"the network has about {states:.2g} states, and {refusal.problems[0].msg}"
        raise OutOfReach(message, "model") from None
    if (
        within_reach
        and max(projected.moments.truncation_error, projected.moments.bias_error) > tolerance
    ):
        with suppress(TooLarge, NumericalFailure):
            return as_chain()
    return projected


def project(
    model: Network,
    rewards: Sequence[StateReward],
    first: dict[str, int] | None,
    options: Options,
    tolerance: float,
) -> Solution:
    """By Galerkin's method, from the state `first` or in steady state."""
    from planner.solvers.networks.product_form.refinement import solve_product_form

    if len(model.stations) == 1 and model.population:
        raise OutOfReach("nobody ever leaves its only station.", "model")
    return solve_product_form(model, rewards, first, options, tolerance)


def _solve_chain(
    model: Network,
    rewards: Sequence[StateReward],
    first: dict[str, int],
    stationary: bool,
    known_stable: bool,
    options: Options,
) -> Solution:
    # A bound on the total cuts off the corners of the box, where nearly all its states lie.
    unbounded = sum(station.capacity is None for station in model.stations)
    with_total = not model.population and unbounded > 2 and known_stable
    origin = first | ({"number_in_system": sum(first.values())} if with_total else {})
    truncation = Truncation(
        model.as_rules(with_total=with_total), rewards, origin, stationary, options
    )
    solution = truncation.solve(known_stable=known_stable)
    if not solution.moments.event_rate:
        raise deadlock()
    return solution


def deadlock() -> NoSteadyState:
    """The refusal of a network in which nothing moves any more."""
    return NoSteadyState(
        "the network deadlocks: full stations end up waiting for each other. Add capacity, or "
        "lower the population.",
        "model",
    )
