"""What every model kind says about itself."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Literal, NamedTuple, cast

from planner.errors import InvalidInput
from planner.expressions import Expression
from planner.inputs.document import Document
from planner.inputs.fields import is_whole
from planner.inputs.starts import StartValue
from planner.models.docstrings import docstring_with_fields, signature_of_fields
from planner.support.wording import shown

CUSTOMER_NAMES = ("waiting_time", "sojourn_time", "abandoned", "lost")
"""What an expression can read of one customer."""
LAST_EXIT = "last_exit"
WHOLE, RUN = -1, -3
"""The place that is the whole system. Steps and resources are places too. A replication that runs
until it is empty counts as one visit to the place RUN, which ends with the last exit."""


def step_place(index: int) -> int:
    return 2 * index


def resource_place(index: int) -> int:
    return 2 * index + 1


class Leaving(NamedTuple):
    """The ways in which a visit may end with the customer unserved."""

    lost: bool = False
    """It is turned away, and so is not among the admitted."""
    abandoned: bool = False
    balked_later: bool = False
    """It is admitted, and balks at a later step."""


class Model(Document):
    """A system to be simulated.

    A subclass's docstring leaves out its fields: they are listed from their descriptions.
    """

    kind: str

    example: ClassVar[Mapping[str, Any]]
    """A small study of this kind, for OpenAPI and the list of models."""
    default_measure: ClassVar[str | None] = None
    unit: ClassVar[Literal["time", "steps"]] = "time"

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        super().__pydantic_init_subclass__(**kwargs)
        cls.__doc__ = docstring_with_fields(cls)
        cls.__signature__ = signature_of_fields(cls)

    @classmethod
    def __pydantic_on_complete__(cls) -> None:
        # On a model's first use pydantic builds its validator, and sets a signature of its own.
        cls.__signature__ = signature_of_fields(cls)

    def state_names(self) -> tuple[str, ...]:
        """The names by which an expression reads the state."""
        return ()

    def definitions(self) -> Mapping[str, Expression]:
        """Further names for expressions to use, each defined by an expression of the state."""
        return {}

    def named_measures(self) -> Mapping[str, Any]:
        """Measures that count events, each written as a user would write it."""
        return {}

    def event_names(self) -> tuple[str, ...]:
        """The events that a measure can count."""
        return ()

    def class_names(self) -> tuple[str, ...] | None:
        """The classes that a measure can single out; None if the model has no customers."""
        return None

    def own_names(self, groups: frozenset[int] | None) -> tuple[str, ...]:
        """What a measure can read of every customer of these classes, besides `CUSTOMER_NAMES`."""
        return ()

    def places(self) -> Mapping[str, tuple[int, ...]]:
        """The places whose visits a measure can single out, by name."""
        return {}

    def is_visited(self, places: frozenset[int], groups: frozenset[int] | None) -> bool:
        """Whether a customer of these classes (None for any) can come to one of these places."""
        return True

    def customer_measures(self) -> Mapping[str, Any]:
        """The named measures that are averages over customers, each in the long form."""
        return {}

    @property
    def can_lose(self) -> bool:
        """Whether an arrival may be turned away."""
        return False

    def ways_out(self, places: frozenset[int], groups: frozenset[int] | None) -> Leaving:
        """How a visit to these places, by one of these classes (None for any), may be cut short."""
        return Leaving()

    @property
    def period(self) -> float | None:
        """The time after which its schedules repeat, if it has any."""
        return None

    def input_warnings(self) -> tuple[str, ...]:
        """What was mended in the input, or is doubtful in it."""
        return ()

    def _repr_html_(self) -> str:
        from planner.models.display import field_rows
        from planner.support.html import card

        return card([type(self).__name__], self.input_warnings(), list(field_rows(self)))


def per_event(total: str | Mapping[str, Any], events: Iterable[str]) -> dict[str, Any]:
    """The measure that divides `total` by the number of these events."""
    return {"numerator": total, "denominator": {"events": dict.fromkeys(events, 1)}}


def measures_per_customer(places: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """The usual ones, and the times at each place. `places` maps their keys to their names."""
    times = ("waiting_time", "sojourn_time")
    return {
        **{name: {"per_customer": name} for name in times},
        "delay_probability": {"per_customer": "waiting_time > 0"},
        "blocking_probability": {"per_customer": "lost", "among": "arrived"},
        "abandonment_probability": {"per_customer": "abandoned", "among": "arrived"},
        **{
            f"{key}_{name}": {"per_customer": name, "at": place}
            for key, place in places.items()
            for name in times
        },
    }


def count_start(start: StartValue, max_count: int | None) -> int:
    """The starting count of a model whose state is a count from 0 to `max_count`."""
    if start is None:
        return 0
    if is_whole(start):
        count = int(cast(float, start))
        if count >= 0 and (max_count is None or count <= max_count):
            return count
    span = "from 0" if max_count is None else f"from 0 to {max_count:,}"
    raise InvalidInput(
        f"got {shown(start)}, but it should be a whole number {span}, a list of probabilities "
        'or "stationary".',
        "start",
    )
