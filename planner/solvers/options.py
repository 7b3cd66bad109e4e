"""What a solver is told beyond the model, the rewards and the start."""

import math
from dataclasses import dataclass

from planner.markov.auto import ChainOptions
from planner.study.estimands import Estimand


@dataclass(frozen=True, kw_only=True)
class Options(ChainOptions):
    """How to solve, and with how much work."""

    seconds: float = math.inf
    """The work allowed, in the nominal seconds of `cost_model`. Beyond it lies `OutOfReach`."""
    estimands: tuple[Estimand, ...] = ()
    """The measures whose figures have to settle; by default, each reward's own."""
    horizon: float | None = None
    """The length of a terminating study, for the solvers that follow a model through time."""
    needs_chain: bool = False
    """Whether the caller will ask about single states, which takes a chain."""
    is_rough: bool = False
    """Whether a grid may stop being refined as soon as it is good enough for a plan."""
