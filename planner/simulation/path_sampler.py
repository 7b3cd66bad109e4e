"""What the simulators share: each moves one system forward, and hands back its path in chunks."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from planner.errors import TooLarge
from planner.inputs.states import StateSpace
from planner.models.system.usage import Occupancy
from planner.support.arrays import Floats, Ints

CHUNK = 1 << 15
"""Steps in a chunk: a heuristic, between Python's cost for each chunk and the processor's cache.

Random numbers are drawn in blocks of this size, so changing it changes every seeded result.
"""
NO_EVENT = -1
SPARE_DRAWS = 4
"""`Streams.refill` leaves at least so many in each row: no kernel uses more in one step."""
MAX_CUSTOMERS = 50_000_000
SERVED, ABANDONED, BALKED, LOST = np.arange(4)
"""How a visit ended. One who BALKED had been admitted, and was lost at a later step."""

Codes = NDArray[np.int32]
Positions = NDArray[np.uint32]
"""Unsigned, which spares a kernel the check for counting from the end."""
Draw = Callable[[int], Floats]
"""Returns so many random numbers."""


class Visits(NamedTuple):
    """What customers experienced at a `place`, which may be the whole system. A row is a visit that
    ended with the event of a `step` of the chunk. `group` is the customer's class.
    """

    step: Ints
    place: Ints
    group: Ints
    outcome: Ints
    wait: Floats
    sojourn: Floats
    clock: float
    """The time at the chunk's end, whose rounding the times share."""

    def first(self, count: int, clock: float) -> "Visits":
        """Views of so many rows."""
        return Visits._make([*(column[:count] for column in self[:-1]), clock])


def new_visits(size: int) -> Visits:
    """Room for so many visits by customers of one class."""
    return Visits._make([*np.zeros((4, size), dtype=np.int64), *np.empty((2, size)), 0.0])


class Chunk(NamedTuple):
    """A stretch of path. Its arrays are reused by the next chunk.

    The system stays for `durations[k]` in state `index[k]` of `space`, and then has event
    `events[k]`. With no `space` the state is a count; with no `index`, the k-th of the space.
    """

    durations: Floats
    index: Any
    space: StateSpace | None
    events: NDArray[np.integer[Any]]
    visits: Visits | None = None
    own: Mapping[str, Floats] | None = None
    """For each of the `visits`, its customer's arrival time and attributes, if they were wanted."""


class PathSampler(Protocol):
    """One simulated system. `left` is the time that it still has to advance.

    A sampler may be pickled between chunks, and the copy goes on along the same path.
    """

    left: float

    @property
    def event_names(self) -> Sequence[str]:
        """The event that each code in a chunk stands for."""

    def reset(self) -> None:
        """Go back to the start, for a new replication."""

    def advance(self) -> Chunk:
        """Move on until `left` is used up or a chunk is full."""


def occupancy_of(sampler: PathSampler) -> Occupancy | None:
    """How busy a system's resources have been since the start. Other models keep no such count."""
    found: Occupancy | None = getattr(sampler, "occupancy", lambda: None)()
    return found


class Streams:
    """Rows of random numbers, drawn ahead by NumPy and used up by a kernel."""

    def __init__(self, *draws: Draw) -> None:
        self.draws = draws
        self.values = np.empty((len(draws), CHUNK))
        self.used = np.full(len(draws), CHUNK)

    def refill(self) -> tuple[Floats, Ints]:
        """The numbers and how many of each row are used, with a few to spare in every row."""
        for row, used in enumerate(self.used.tolist()):
            if used > CHUNK - SPARE_DRAWS:
                self.values[row], self.used[row] = self.draws[row](CHUNK), 0
        return self.values, self.used


def require_room(customers: int, most: int = MAX_CUSTOMERS) -> None:
    """Refuse to hold more customers than fit in memory."""
    if customers > most:
        raise TooLarge(
            f"the simulator holds at most {most:,} customers at once. If they pile up, the system "
            "is overloaded.",
            "model",
        )


def draw_state(start: int | Floats, rng: np.random.Generator) -> int:
    """A starting state, from one state or from cumulative probabilities."""
    if isinstance(start, np.ndarray):
        return int(np.searchsorted(start, rng.random() * start[-1], side="right"))
    return int(start)
