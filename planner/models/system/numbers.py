"""The numbers in a system's parts, once its parameters are known."""

from collections.abc import Iterable, Mapping
from typing import Any

from planner.errors import InvalidInput, within
from planner.inputs.fields import number_of
from planner.inputs.rounding import NOISE
from planner.models.distributions.distribution import Distribution
from planner.support.suggestions import suggestion

MAX_SERVERS = 1_000_000_000


class NumberReader:
    """Each method reads one field of a part. `warnings` gathers what is doubtful."""

    def __init__(self, parameters: Mapping[str, float], resources: Iterable[str]) -> None:
        self.parameters = parameters
        self.places = {name: place for place, name in enumerate(resources)}
        self.warnings: list[str] = []

    def number(self, part: Any, field: str, default: float = 0.0) -> float:
        with within(field):
            value = getattr(part, field)
            return default if value is None else number_of(value, self.parameters)

    def whole(self, part: Any, field: str, least: int, most: int) -> int | None:
        if getattr(part, field) is None:
            return None
        with within(field):
            return checked_whole(number_of(getattr(part, field), self.parameters), least, most)

    def random(self, part: Any, field: str, *, positive: bool = False) -> Distribution | None:
        if (written := getattr(part, field)) is None:
            return None
        with within(field):
            found: Distribution = written.distribution(self.parameters)
            if positive and not found.mean:
                raise InvalidInput(f"got {found.text}, but its mean should be above 0.")
        self.warnings += found.warnings()
        return found

    def resource(self, name: str, field: str) -> int:
        if name not in self.places:
            advice = suggestion(name, self.places)
            raise InvalidInput(f"no resource is called {name!r}. {advice}", field)
        return self.places[name]


def checked_whole(value: float, least: int, most: int) -> int:
    if not (least <= value <= most and abs(value - round(value)) <= NOISE * max(value, 1)):
        message = f"got {value:g}, but it should be a whole number from {least} to {most:,}."
        raise InvalidInput(message)
    return round(value)
