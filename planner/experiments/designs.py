"""The designs of an experiment, and the seeds that they share."""

import hashlib
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from planner.errors import InvalidInput, TooLarge, within
from planner.support.wording import shown

MAX_DESIGNS = 1000
_SEEDS = 2**31 - 2**24
"""Seeds fit the integers of R and Java, with room to add a stream's number to one."""


class Design(NamedTuple):
    """The keywords with which the simulator is called, and the design's name if it has one."""

    fields: dict[str, Any]
    name: str | None = None
    label: str = ""


def seed_of(experiment_seed: int, replication: int) -> int:
    """A hash, since some generators give related streams for seeds that are evenly spaced."""
    digest = hashlib.blake2b(f"{experiment_seed},{replication}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") % _SEEDS + 1


def in_words(fields: Mapping[str, Any]) -> str:
    """As in "beds=24, policy='fifo'"."""
    return ", ".join(f"{name}={shown(value)}" for name, value in fields.items())


def designs_of(over: Mapping[str, Any] | None, named: Any) -> list[Design]:
    """Each named design at each point of the grid."""
    grid = {}
    for field, values in (over or {}).items():
        with within("over", field):
            grid[field] = _values(values)
    with within("designs"):
        sets = _named(named)
    if (count := len(sets) * math.prod(map(len, grid.values()))) > MAX_DESIGNS:
        raise TooLarge(f"got {count:,} designs, and the limit is {MAX_DESIGNS:,}.", "over")
    found = []
    for name, fields in sets:
        for field in fields.keys() & grid.keys():
            raise InvalidInput(f"{field!r} is set by a design too. Give it once.", "over", field)
        for values in itertools.product(*grid.values()):
            point = dict(zip(grid, values, strict=True))
            label = ", ".join(filter(None, [name or in_words(fields), in_words(point)]))
            found.append(Design(fields | point, name, label))
    return found


def _values(given: Any) -> list[Any]:
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise InvalidInput(f"got {shown(given)}, but give a list of values, such as [20, 25, 30].")
    if isinstance(given, set | frozenset):
        given = sorted(given, key=repr)
    values = list(map(_plain, itertools.islice(given, MAX_DESIGNS + 1)))
    if not 0 < len(values) <= MAX_DESIGNS:
        raise InvalidInput(f"give from 1 to {MAX_DESIGNS:,} values.")
    simple = [value for value in values if isinstance(value, str | int | float)]
    if len(set(simple)) < len(simple):
        raise InvalidInput(f"{max(simple, key=simple.count)!r} is given twice. Give it once.")
    return values


def _named(given: Any) -> list[tuple[str | None, dict[str, Any]]]:
    if given is None:
        return [(None, {})]
    sets: list[tuple[str | None, Any]] = []
    if isinstance(given, Mapping):
        sets = [(str(name), fields) for name, fields in given.items()]
    elif isinstance(given, list | tuple):
        sets = [(None, fields) for fields in given]
    are_fields = (isinstance(f, Mapping) and all(isinstance(k, str) for k in f) for _, f in sets)
    if not (sets and all(are_fields)):
        raise InvalidInput(
            f"got {shown(given)}, but give each design's fields under its name, as in "
            '{"now": {"beds": 20}, "larger": {"beds": 25}}.'
        )
    return [(name, {k: _plain(v) for k, v in fields.items()}) for name, fields in sets]


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
