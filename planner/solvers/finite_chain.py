"""CTMCs and DTMCs whose transitions are listed."""

from collections.abc import Sequence

import numpy as np

from planner.errors import InvalidInput, NoSteadyState, TooLarge
from planner.inputs.starts import StartValue, is_stationary
from planner.markov.chain import Chain, Event
from planner.models.explicit import ExplicitChain, Graph
from planner.solvers.options import Options
from planner.solvers.payoffs import solve_rewards
from planner.solvers.solution import Solution
from planner.study.rewards import StateReward
from planner.support.arrays import Bools, Floats, Ints
from planner.support.wording import shown

MAX_FUNDAMENTAL = 2000
"""A heuristic limit on the states: the matrix then takes 32 MB and as many solves as states."""


def solve_finite_chain(
    model: ExplicitChain, rewards: Sequence[StateReward], start: StartValue, options: Options
) -> Solution:
    """Solve a CTMC or DTMC."""
    return Solution.of(solve_rewards(chain_of(model), rewards, _start(model.graph, start), options))


def fundamental_matrix(model: ExplicitChain) -> Floats:
    """The extra time that a small chain spends in each state because of where it started.

    Parameters
    ----------
    model : CTMC or DTMC
        A chain of at most 2,000 states, with one closed class: wherever it starts, it settles into
        the same steady state.

    Returns
    -------
    numpy.ndarray
        The square matrix Z. Z[i, j] is the expected time (or number of steps) in state j from a
        start in state i, less that from a start in steady state. Each row sums to 0.

    Notes
    -----
    Z = (Pi - Q)^-1 - Pi, (15) of Whitt (1989), where Q is the generator (P - I for a DTMC) and
    every row of Pi is the stationary law. It is also called the deviation matrix. The asymptotic
    bias of a measure f from a start alpha is alpha Z f. Column j solves Poisson's equation for
    the indicator of state j.

    Examples
    --------
    >>> import planner
    >>> machine = planner.CTMC(transitions=[["up", "down", 1], ["down", "up", 3]])
    >>> planner.fundamental_matrix(machine).round(4).tolist()
    [[0.0625, -0.0625], [-0.1875, 0.1875]]
    """
    if not isinstance(model, ExplicitChain):
        raise InvalidInput(f"got {shown(model)}, but it should be a CTMC or a DTMC.", "model")
    size = model.graph.size
    if size > MAX_FUNDAMENTAL:
        raise TooLarge(
            f"the fundamental matrix of {size:,} states would be dense; the limit is "
            f"{MAX_FUNDAMENTAL:,} states. `solve` gives variance and bias without it.",
            "model",
        )
    # Only the solver is wanted, so the measure is arbitrary.
    probe = StateReward(np.cos(np.arange(size, dtype=float)))
    try:
        solver = solve_rewards(chain_of(model), [probe], np.full(size, 1 / size), Options()).solver
    except NoSteadyState:
        message = (
            "the chain has several closed classes (groups of states that it never leaves), so it "
            "has no fundamental matrix."
        )
        raise NoSteadyState(message, "model") from None
    return np.column_stack([solver.poisson(unit).values for unit in np.eye(size)])


def chain_of(model: ExplicitChain) -> Chain:
    """The model's transitions, by the names of their events."""
    graph = model.graph
    groups: list[tuple[str, slice | Ints | Bools]] = [("", slice(None))]
    if graph.events:
        unnamed = np.ones(len(graph.source), dtype=bool)
        unnamed[np.concatenate(list(graph.events.values()))] = False
        groups = [("", unnamed), *graph.events.items()]
    events = tuple(
        Event(name, graph.source[where], graph.target[where], graph.weight[where])
        for name, where in groups
    )
    return Chain(graph, events, discrete=model.unit == "steps")


def _start(graph: Graph, start: StartValue) -> Floats | None:
    if is_stationary(start) and start not in (graph.labels or ()):
        return None
    return graph.start_weights(start)
