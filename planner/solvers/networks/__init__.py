"""Networks, exactly: as a chain if that is cheap, and else in product form if they have it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from planner.errors import InvalidInput, NumericalFailure, OutOfReach, TooLarge
from planner.inputs.starts import StartValue, is_stationary
from planner.markov import cost_model
from planner.models.network import Network
from planner.models.network_traffic import deadlock, require_stable
from planner.solvers.networks.size import chain_size
from planner.solvers.options import Options
from planner.solvers.routes import Route, solve_by_first, unsupported_field
from planner.solvers.rules.truncation import Truncation, allowance
from planner.solvers.solution import Solution
from planner.study.rewards import StateReward

_PRODUCT_FORM = (
    *("routing", "population", "stations", "stations.name", "stations.service_rate"),
    *("stations.servers", "stations.arrival_rate"),
)
_CHAIN = (*_PRODUCT_FORM, "stations.capacity")
_SETTLING = 4.0
"""For each unbounded station, the work of settling a truncation over that of a first answer."""


class _Problem:
    """A network, with what is predicted of its chain."""

    def __init__(
        self, model: Network, rewards: Sequence[StateReward], start: StartValue, options: Options
    ) -> None:
        self.model, self.rewards, self.options = model, rewards, options
        self.first, self.is_stationary = model.first_state(start), is_stationary(start)
        self.known_stable = not require_stable(model)
        self.states, transitions = chain_size(model)
        self.truncated = 0 if model.population else sum(s.capacity is None for s in model.stations)
        self.seconds = cost_model.chain_seconds(transitions)
        most_states, most_seconds = allowance(options, self.truncated)
        self.is_within_reach = self.seconds <= most_seconds and self.states <= most_states
        self.is_cheap = self.seconds * _SETTLING**self.truncated <= cost_model.CHEAP_CHAIN
        self.has_fallback = False
        """Whether a limit that forbids the chain leaves the product form to be tried."""

    def as_chain(self) -> Solution:
        model, size = self.model, f"the network has about {self.states:.2g} states"
        is_within_reach, self.is_within_reach = self.is_within_reach, False
        if not is_within_reach:
            raise OutOfReach(f"{size}.", "model")
        # A bound on the total cuts off the corners of the box, where nearly all its states lie.
        with_total = self.truncated > 2 and self.known_stable
        first = self.first | ({"number_in_system": sum(self.first.values())} if with_total else {})
        try:
            if self.states > (most := self.options.limits.states) and not self.truncated:
                raise TooLarge(f"{size}; the limit is {most:,.0f}.", "model")
            rules = model.as_rules(with_total=with_total)
            truncation = Truncation(rules, self.rewards, first, self.is_stationary, self.options)
            solution = truncation.solve(known_stable=self.known_stable)
        except TooLarge as refusal:
            if self.has_fallback:
                raise OutOfReach(refusal.problems[0].msg, "model") from None
            raise
        if not solution.moments.event_rate:
            raise deadlock()
        return solution

    def as_product_form(self) -> Solution:
        options, tolerance = self.options, cost_model.ENOUGH
        if options.needs_chain or options.names_method:
            raise OutOfReach("it gives no chain of states.", "model")
        if self.is_within_reach:
            # With a chain to fall back on, a degree is worth only a share of its cost.
            share = self.seconds * _SETTLING ** (self.truncated / 2) / 2
            options = replace(options, seconds=min(share, options.seconds))
            tolerance = cost_model.FINE
        first = None if self.is_stationary else self.first
        solution = project(self.model, self.rewards, first, options, tolerance)
        if max(solution.moments.truncation_error, solution.moments.bias_error) > tolerance:
            with suppress(TooLarge, NumericalFailure):
                return self.as_chain()
        return solution


ROUTES = (
    Route("a chain", _Problem.as_chain, _CHAIN),
    Route("a product form", _Problem.as_product_form, _PRODUCT_FORM),
)
"""The second goes first, unless the chain is cheap."""


def solve_network(
    model: Network, rewards: Sequence[StateReward], start: StartValue, options: Options
) -> Solution:
    """Solve a network, or refuse with `OutOfReach` before much work is spent."""
    if any(isinstance(reward.rate, np.ndarray) for reward in rewards):
        message = "got a list, but a network does not number its states. Write an expression."
        raise InvalidInput(message, "measure")
    problem, unsupported = (
        _Problem(model, rewards, start, options),
        partial(unsupported_field, model),
    )
    only_chain = options.needs_chain or options.names_method or unsupported(_PRODUCT_FORM)
    problem.has_fallback = problem.is_cheap and not only_chain
    return solve_by_first(ROUTES if problem.is_cheap else ROUTES[::-1], problem, unsupported)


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
