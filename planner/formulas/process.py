"""What a process must offer for its long-run figures to be derived."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from planner.formulas.rational_functions import RationalFunction
from planner.study.state_functions import StateFunction

Site = Any
"""A state, or one expression that stands for many states."""
WrittenStart = Any
"""A start as the user wrote it. It may hold names, so it is no checked `StartValue`."""
PoissonSolution = Callable[[Site], RationalFunction]


class Transition(NamedTuple):
    """A transition, with its rate or probability."""

    target: Site
    rate: RationalFunction
    event: str | None


class Process(Protocol):
    """A Markov process. A function of its state is a list with a value for each site."""

    @property
    def method(self) -> str:
        """How it is solved."""

    @property
    def sites(self) -> Sequence[Site]:
        """Together they cover the states."""

    @property
    def start(self) -> Sequence[tuple[Site, RationalFunction]] | None:
        """States with their probabilities; None for a stationary start."""

    def transitions(self, site: Site) -> Sequence[Transition]:
        """The transitions out of a site."""

    def value(self, function: StateFunction, site: Site) -> RationalFunction:
        """A part of a measure at a site."""

    def mean(self, values: Sequence[RationalFunction]) -> RationalFunction:
        """The steady-state mean."""

    def solve_poisson(self, centred: Sequence[RationalFunction]) -> PoissonSolution:
        """A solution h of Poisson's equation, Q h = -centred."""
