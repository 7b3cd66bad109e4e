"""The designs among which a user chooses, and the study that each stands for."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from planner.errors import InvalidInput, TooLarge, within
from planner.study.paths import with_field
from planner.study.study import Study
from planner.support.results import cell
from planner.support.suggestions import suggestion
from planner.support.wording import listing, shown

_DESIGNS_IN_WORDS = 4


class Design(NamedTuple):
    """The fields that a design sets, and its name if it has one."""

    fields: dict[str, Any]
    name: str | None = None
    label: str = ""


def in_words(fields: Mapping[str, Any]) -> str:
    """As in "beds=24, policy='fifo'"."""
    return ", ".join(f"{name}={value_in_words(value)}" for name, value in fields.items())


def value_in_words(value: Any) -> str:
    """A schedule goes by its values, as in "[5, 9, 7] every 480"."""
    if isinstance(value, Mapping) and value.keys() == {"values", "period"}:
        return f"{cell(value['values'])} every {cell(value['period'])}"
    return shown(value)


def designs_of(over: Mapping[str, Any] | None, named: Any, most: int) -> list[Design]:
    """Each named design at each point of the grid."""
    grid = {}
    for field, values in (over or {}).items():
        with within("over", field):
            grid[field] = _values(values, most)
    with within("designs"):
        sets = _named(named)
    if (count := len(sets) * math.prod(map(len, grid.values()))) > most:
        raise TooLarge(f"got {count:,} designs, and the limit is {most:,}.", "over")
    found = []
    for name, fields in sets:
        for field in fields.keys() & grid.keys():
            raise InvalidInput(f"{field!r} is set by a design too. Give it once.", "over", field)
        for values in itertools.product(*grid.values()):
            point = dict(zip(grid, values, strict=True))
            label = ", ".join(filter(None, [name or in_words(fields), in_words(point)]))
            found.append(Design(fields | point, name, label))
    return found


def _values(given: Any, most: int) -> list[Any]:
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise InvalidInput(f"got {shown(given)}, but give a list of values, such as [20, 25, 30].")
    if isinstance(given, set | frozenset):
        given = sorted(given, key=repr)
    values = list(map(_plain, itertools.islice(given, most + 1)))
    if not 0 < len(values) <= most:
        raise (TooLarge if values else InvalidInput)(f"give from 1 to {most:,} values.")
    simple = [value for value in values if isinstance(value, str | int | float)]
    if len(set(simple)) < len(simple):
        raise InvalidInput(
            f"{Counter(simple).most_common(1)[0][0]!r} is given twice. Give it once."
        )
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


def labels_of(designs: Iterable[Design]) -> str:
    """A few designs by name."""
    names = [design.label or "the design" for design in designs]
    return listing(
        (f"({n})" if "," in n and len(names) > 1 else n for n in names), _DESIGNS_IN_WORDS
    )


def is_of_study(study: Study, key: str) -> bool:
    """Whether it is the study's own field. A model's parameter of that name comes first."""
    return key in ("model", "horizon", "start") and key not in (
        getattr(study.model, "parameters", None) or ()
    )


def require_field(study: Study, key: str, value: Any) -> None:
    """Refuse a field that the model cannot have, whatever its value."""
    if not is_of_study(study, key):
        fields = type(study.model).model_fields
        for name in with_field(study.model, key, value).keys() - fields.keys():
            message = "only the model's fields can be varied, or `horizon` or `start`."
            raise InvalidInput(f"{message} {suggestion(name, fields)}", name)


def with_design(study: Study, fields: Mapping[str, Any]) -> Study:
    """The study with these fields set. A whole `model` is put in before the changes to it."""
    changes = {key: value for key, value in fields.items() if is_of_study(study, key)}
    if "horizon" in changes and changes["horizon"] is None:
        raise InvalidInput("give a length for every design.", "horizon")
    model = changes.get("model", study.model)
    for key in (key for key in fields if key not in changes):
        model = with_field(model, key, fields[key])
    return study.replace(**changes | {"model": model})
