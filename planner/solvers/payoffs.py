"""A study's rewards as numbers on a chain, and the chain solved for them."""

from collections.abc import Iterator, Sequence

import numpy as np

from planner.expressions import Expression, evaluate
from planner.expressions.rounding import rounding_error
from planner.inputs.states import require_finite
from planner.markov.auto import ChainOptions, Coarser, solve_chain
from planner.markov.chain import Chain, Payoff
from planner.markov.equilibrium import Equilibrium
from planner.study.rewards import StateReward
from planner.study.state_functions import state_values
from planner.support.arrays import Floats
from planner.support.wording import shown

_MOST_CHECKED = 200_000
"""Up to this many states, a rate is evaluated again in extended precision to find lost digits."""


def solve_rewards(
    chain: Chain,
    rewards: Sequence[StateReward],
    start: Floats | None,
    options: ChainOptions,
    coarser: Coarser | None = None,
) -> Equilibrium:
    """Solve a chain. The rewards need make sense only in the states that the start can reach."""
    return solve_chain(
        chain, lambda reached: [payoff_of(reached, r) for r in rewards], start, options, coarser
    )


def payoff_of(chain: Chain, reward: StateReward) -> Payoff:
    """Evaluate a reward, refusing it where it is not finite."""
    rate = chain.on_kept(state_values(reward.rate, chain.space))
    text = shown(reward.rate.text) if isinstance(reward.rate, Expression) else "the measure"
    require_finite(rate, chain.label, text, "measure")
    lost = None
    if isinstance(reward.rate, Expression) and reward.rate.args and chain.size <= _MOST_CHECKED:
        lost = chain.on_kept(rounding_error(reward.rate, chain.space.variables()))
    return Payoff(rate, tuple(_amounts(chain, reward)), lost)


def _amounts(chain: Chain, reward: StateReward) -> Iterator[Floats | None]:
    variables = chain.space.variables() if reward.events else {}
    tables = {name: chain.on_kept(evaluate(a, variables)) for name, a in reward.events.items()}
    for event in chain.events:
        if event.name not in tables:
            yield None
            continue
        values, sources = tables[event.name][event.source], chain.indices(event.source)
        yield require_finite(
            np.where(event.rate > 0, values, 0.0),
            lambda k, sources=sources: chain.label(sources[k]),  # type: ignore[misc]
            f"the amount {shown(reward.events[event.name].text)} of event '{event.name}'",
            "measure",
        )
