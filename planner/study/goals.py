"""What is wanted of simulation: widths, targets, and the best of several designs."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from planner.errors import InvalidInput, within
from planner.expressions import Expression, parse
from planner.inputs.document import Document
from planner.inputs.fields import Fraction, Positive, checked_by
from planner.inputs.typed_numbers import typed_number
from planner.study.precision import MeasurePrecision, Precision
from planner.support.suggestions import suggestion
from planner.support.wording import listing, number, shown

_TARGET = re.compile(r"(?:(.*[^<>=:\s])[\s=:]*?)?\s*([<>]=?)\s*([^<>=]+)", re.DOTALL)
_LONGEST_TARGET = 400
DEFAULT_TOLERANCE = 0.02
"""Of the bound; or for a share, of its distance from 0 or 1, whichever is less."""
_SHARE_OF_GAP, _SHARE_OF_TOLERANCE = 0.07, 0.25
"""A pilot's error, as a share of each. The first puts the run length within 30% at 95%."""


@dataclass(frozen=True)
class Target:
    """A bound on a mean. Whether the bound itself meets it makes no difference to a test."""

    sign: str
    bound: float

    @property
    def direction(self) -> int:
        """1 if a large mean meets it, and -1 if a small one does."""
        return 1 if self.sign[0] == ">" else -1

    @property
    def as_written(self) -> str:
        """As it would stand in a document."""
        return f"{self.sign} {self.bound!r}"

    @property
    def opposite(self) -> str:
        """In words, where a mean lies that misses it."""
        return f"{'below' if self.direction > 0 else 'above'} {number(self.bound, 6)}"

    def __str__(self) -> str:
        return f"{'at least' if self.direction > 0 else 'at most'} {number(self.bound, 6)}"


def _named_target(value: Any) -> tuple[str, Target]:
    """Of "<= 5", whose name is "", or of "wait <= 5"."""
    if isinstance(value, Target):
        return "", value
    text = value.replace("≤", "<=").replace("≥", ">=") if isinstance(value, str) else ""
    found = _TARGET.fullmatch(text.strip()) if len(text) < _LONGEST_TARGET else None
    if found is None or (bound := typed_number(found[3].strip("() "))) is None:
        raise InvalidInput(
            f'got {shown(value)}, but a target has a direction and a number, as in ">= 0.8" or '
            '"<= 15". For several measures, write {"wait": "<= 15", "lost": "<= 0.05"}.'
        )
    if abs(bound) > 1e300:
        raise InvalidInput(f"got {shown(value)}, whose bound is too large.")
    return (found[1] or "").strip(), Target(found[2], bound)


def _targets(value: Any) -> dict[str, Target]:
    if isinstance(value, Mapping):
        named = []
        for key, each in value.items():
            with within(str(key)):
                name, target = _named_target(each)
                if name not in ("", key):
                    raise InvalidInput(f'got {shown(each)}, but give only the bound, as in "<= 5".')
            named.append((str(key), target))
    else:
        named = list(map(_named_target, value if isinstance(value, list | tuple) else [value]))
    if len(dict(named)) < len(named):
        raise InvalidInput("a measure has two targets. Give each measure one.")
    return dict(named)


def _objective(value: Any) -> str | bool:
    if isinstance(value, bool) or (isinstance(value, str) and value.strip()):
        return value
    raise InvalidInput(
        f'got {shown(value)}, but give a name, an expression such as "20 * servers + 45 * wait", '
        "or true for the only measure."
    )


_Objective = Annotated[Any, *checked_by(_objective, {"type": ["string", "boolean"]})]
_TEXT = {"type": "string"}


@dataclass(frozen=True)
class Objective:
    """What the best design makes least, once it is multiplied by `sign`."""

    expression: Expression
    sign: int
    measures: tuple[str, ...]
    """Those that it reads. With none, it is known without simulating."""

    def __str__(self) -> str:
        return f"the {'least' if self.sign > 0 else 'greatest'} {self.expression.text}"


@dataclass(frozen=True)
class Aims:
    """Goals, once the measures are known. Each dict is by measure."""

    widths: Mapping[str, MeasurePrecision]
    targets: Mapping[str, Target]
    tolerances: Mapping[str, float]
    objective: Objective | None

    @property
    def measures(self) -> list[str]:
        """Those on which something depends."""
        chosen = self.objective.measures if self.objective else ()
        return list(dict.fromkeys([*self.targets, *chosen, *self.widths]))

    def is_relative(self, measure: str) -> bool:
        """Whether its width is a share of its mean."""
        return measure in self.widths and self.widths[measure].absolute is None

    def error_allowed(self, measure: str, mean: float) -> float:
        """The standard error to which a pilot must find a mean, to plan for its target."""
        if (target := self.targets.get(measure)) is None:
            return math.inf
        gap, tolerance = abs(mean - target.bound), self.tolerances[measure]
        return max(_SHARE_OF_GAP * gap, _SHARE_OF_TOLERANCE * tolerance) or math.inf


class Requirements(Document):
    """The fields in which a user says what is wanted of each measure."""

    precision: Annotated[
        Precision, BeforeValidator(lambda p: p.given() if isinstance(p, MeasurePrecision) else p)
    ] = Field(default_factory=Precision, description="The widths wanted, and the confidence level.")
    target: (
        Annotated[
            dict[str, Any],
            *checked_by(
                _targets,
                _TEXT,
                {"type": "array", "items": _TEXT},
                {"type": "object", "additionalProperties": _TEXT},
            ),
        ]
        | None
    ) = Field(None, description='A bound on the mean, such as ">= 0.8"; or one for each measure.')
    power: Fraction = Field(
        0.9, description="The chance that the simulation which is advised settles a target."
    )
    tolerance: Positive | dict[str, Positive] | None = Field(
        None,
        description="How near its bound a mean must be known to lie to be too close to call. By "
        "default it is 2% of the bound.",
    )

    @model_validator(mode="after")
    def _tolerance_has_a_target(self) -> Self:
        if self.tolerance and not self.target:
            raise InvalidInput("this belongs to a target. Give `target` too.", "tolerance")
        return self

    def names(self) -> list[str]:
        """The measures that are named."""
        return list(filter(None, dict.fromkeys([*(self.target or ()), *self.precision.names])))

    def aims(self, measures: Sequence[str], fields: Collection[str] = ()) -> Aims:
        """Read the goals against the measures, and the `fields` in which designs differ."""
        objective = self._read_objective(measures, fields)
        with within("target"):
            targets = {_measure(n, measures): t for n, t in (self.target or {}).items()}
        with within("precision"):
            for name in self.precision.names:
                _measure(name, measures)
        widths = {name: width for name in measures if (width := self.precision.of(name)).widths}
        if not (widths or targets or objective):
            widths = {name: self.precision.of(name) for name in measures}
        given = self.tolerance or {}
        given = given if isinstance(given, Mapping) else dict.fromkeys(targets, given)
        for name in given.keys() - targets.keys():
            raise InvalidInput(f"{name!r} has no target.", "tolerance", name)
        tolerances = {name: _default_tolerance(target) for name, target in targets.items()}
        return Aims(widths, targets, tolerances | dict(given), objective)

    def _read_objective(self, measures: Sequence[str], fields: Collection[str]) -> Objective | None:
        return None


class Goals(Requirements):
    """The same, and how to choose among designs."""

    minimize: _Objective = Field(
        False,
        description="What the best design makes least: an expression in the measures and the "
        "varied fields, or true for the only measure.",
    )
    maximize: _Objective = Field(False, description="The same, for what it makes greatest.")
    indifference: Positive | None = Field(
        None, description="A difference in that objective which does not matter."
    )

    @model_validator(mode="after")
    def _one_objective(self) -> Self:
        if self.minimize and self.maximize:
            raise InvalidInput("give `minimize` or `maximize`, not both.", "maximize")
        if self.indifference and not (self.minimize or self.maximize):
            message = "this belongs to a choice among designs. Give `minimize` or `maximize` too."
            raise InvalidInput(message, "indifference")
        return self

    def names(self) -> list[str]:
        """The measures and fields that are named."""
        named = [*(self.target or ()), *self._names_in_objective(), *self.precision.names]
        return list(filter(None, dict.fromkeys(named)))

    def _names_in_objective(self) -> list[str]:
        if not isinstance(text := self.minimize or self.maximize, str):
            return []
        try:
            return sorted(parse(text).names)
        except InvalidInput:
            return [text]  # It may be one name, with spaces in it.

    def known_objective(self, fields: Collection[str]) -> Objective | None:
        """The objective, if it is in these fields alone."""
        names = self._names_in_objective()
        return self._read_objective((), fields) if names and set(names) <= set(fields) else None

    def _read_objective(self, measures: Sequence[str], fields: Collection[str]) -> Objective | None:
        if not (text := self.minimize or self.maximize):
            return None
        with within("minimize" if self.minimize else "maximize"):
            text = _measure("", measures) if text is True else text
            is_name = text in measures or text in fields
            expression = Expression("name", name=text, text=text) if is_name else parse(text)
            expression.require_names([*measures, *fields])
            if not expression.names:
                raise InvalidInput("it is the same for every design. Name a measure or a field.")
        read = tuple(name for name in measures if name in expression.names and name not in fields)
        return Objective(expression, 1 if self.minimize else -1, read)


def all_met(verdicts: list[bool | None]) -> bool | None:
    """False if any target is missed, and True only if all are met."""
    return False if False in verdicts else True if verdicts and None not in verdicts else None


def _measure(name: str, measures: Sequence[str]) -> str:
    """The measure of this name, or with no name the only one."""
    if name in measures:
        return name
    if name:
        raise InvalidInput(
            f"there is no measure {shown(name)}. {suggestion(name, measures)} Write a target as "
            f'{{"{measures[0]}": "<= 5"}}, or as "<= 5" for the only measure.'
        )
    if len(measures) > 1:
        raise InvalidInput(
            f"there are several measures ({listing(measures)}), so say which is meant. A target is "
            f'written as {{"{measures[0]}": "<= 5"}}, and an objective as "{measures[0]}".'
        )
    return measures[0]


def _default_tolerance(target: Target) -> float:
    bound = abs(target.bound)
    return DEFAULT_TOLERANCE * (min(bound, 1 - bound) if 0 < target.bound < 1 else bound)
