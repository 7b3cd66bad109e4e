"""What the derivation needs of a model: the long-run figures of each reward's time average."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from planner.formulas.rational_functions import RationalFunction
from planner.study.rewards import Reward


class Average(Protocol):
    """The time average of one reward."""

    @property
    def mean(self) -> RationalFunction:
        """Its limit."""

    def variance(self) -> RationalFunction | None:
        """The steady-state variance, which only a function of the state has."""

    def bias(self) -> RationalFunction:
        """The asymptotic bias."""

    def covariance(self, other: Any) -> RationalFunction:
        """The asymptotic covariance with an average of the same solution."""


class Solution(NamedTuple):
    """An average for each reward, and how they were found."""

    averages: Sequence[Average]
    method: str


Solver = Callable[[Sequence[Reward]], Solution]
