"""The questions that a model can be asked, each with the answer that assumes least."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from planner.errors import InvalidInput, NoSteadyState
from planner.models.base import CUSTOMER_NAMES, Model
from planner.models.system.traffic import Traffic
from planner.models.system.usage import Usage
from planner.support.arrays import Floats

_Model = TypeVar("_Model", bound=Model)
Places = frozenset[int]
Groups = frozenset[int] | None


class SlowEvent(NamedTuple):
    """Something that changes the state, and how often it does so per unit time."""

    description: str
    rate: float
    is_onset: bool = False


class LoadPrediction(NamedTuple):
    """A floor for the relaxation time, and the events per unit time; 0 where unknown.

    A busy M/M/c station forgets its past at the rate (sqrt(c mu) - sqrt(flow))^2. Repeat visits and
    variable times slow that in proportion.
    """

    relaxation_time: float = 0.0
    event_rate: float = 0.0


@dataclass(frozen=True)
class Facts(Generic[_Model]):
    """Of a model of any kind."""

    model: _Model

    def advice_on_growth(self) -> str:
        """What follows the facts about a count that keeps growing."""
        return ", so it is overloaded. Check its rates and whatever blocks it, or give it a limit."

    def variable_names(self) -> tuple[str, ...]:
        """What a simulator's states are made of, or begin with."""
        return self.model.state_names()

    def require_no_overload(self) -> None:
        """Refuse a model whose traffic equations show that it has no steady state."""

    def may_grow(self) -> list[str]:
        """The variables that are not known to be stable. Refuses those known not to be."""
        return list(self.variable_names())

    def may_swing(self) -> bool:
        """Whether its queues may grow in ever larger swings, and so not steadily."""
        return False

    def has_guessed_flows(self) -> bool:
        """Whether only a run can show how often each step is taken."""
        return False

    def sends_out(self) -> str | None:
        """A step from which customers may leave unserved, and yet be neither lost nor abandoned."""
        return None

    def has_feedback(self) -> bool:
        """Whether congestion may bring more work, and so keep itself up."""
        return False

    def end_of_arrivals(self) -> float:
        """The time after which nobody comes, if a run is to go on until it is empty."""
        raise InvalidInput('only a system can run until it is "empty". Give a length.')

    def hazards(self) -> list[str]:
        """Warnings of what may happen, though a pilot that gives an answer has not seen it."""
        return []

    def standstill(self, state: Mapping[str, int]) -> NoSteadyState:
        """The refusal of a run that has come to this state, in which nothing can happen."""
        return NoSteadyState(
            f"the system comes to a stop at {state}, where no event can happen, so there is no "
            "steady state to plan for. Add a way out of that state.",
            "model",
        )

    def from_loads(self) -> LoadPrediction:
        return LoadPrediction()

    def filling_time(self) -> float:
        """Until then its counts rise, though it may well be stable."""
        return 0.0

    def slow_events(self, states: Floats) -> Iterable[SlowEvent]:
        """The changes that the visited `states` often allow, with their rates."""
        return ()

    def traffic(self) -> Traffic | None:
        """Its flows as a system, if it draws times from distributions that the user chose."""
        return None

    def known_usage(self) -> Usage | None:
        """Its resources' utilizations, if they follow from the loads."""
        return None

    def population(self) -> int:
        """The customers of whom each run of the simulator must keep a record from its start."""
        return 0

    def stay(self, places: Places, groups: Groups) -> float:
        """About how long it takes before such a visit ends, with no waiting."""
        return 0.0

    def impossible_events(self) -> set[str]:
        """The events that a measure can count, but that never happen."""
        return set()

    def possible_values(self, places: Places, groups: Groups) -> set[str]:
        """Those of a customer's values that can be other than 0 in such a visit."""
        return {*CUSTOMER_NAMES} - {"abandoned"} - ({"lost"} if not self.model.can_lose else set())
