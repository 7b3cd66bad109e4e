"""A distribution as a user writes it: text such as "lognormal(30, 15) + constant(5)", observed
values, or a frozen `scipy.stats` distribution. The numbers in a text may be expressions.
"""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, NamedTuple, cast

import numpy as np

from planner.errors import InvalidInput, within
from planner.expressions import Expression, constant, parse
from planner.inputs.fields import (
    NUMBERS_SCHEMA,
    checked_by,
    is_number,
    is_sequence,
    number_of,
    refuse_durations,
    to_numbers,
)
from planner.models.distributions import families
from planner.models.distributions.distribution import Distribution, with_two_moments
from planner.models.distributions.families import Constant, Family
from planner.models.distributions.labelled import paired_observations
from planner.support.limits import limits
from planner.support.suggestions import suggestion
from planner.support.wording import shown

MAX_TERMS, MAX_VALUES = 20, 1_000_000
LARGEST, MAX_SD_OVER_MEAN = 1e30, 1000
"""With these limits the fourth moment fits a floating-point number."""
_CALL = re.compile(r"\s*(\w+)\s*\((.*)\)\s*", re.DOTALL)
_NAMED = re.compile(r"\s*(\w+)\s*=(?!=)(.*)", re.DOTALL)


def _require(holds: bool, rule: str) -> None:
    if not holds:
        raise InvalidInput(rule)


def _positive(mean: float) -> float:
    _require(mean >= 1 / LARGEST, "the mean should be above 0.")
    return mean


def _by_mean_and_sd(family: str) -> Callable[[float, float], Family]:
    def member(mean: float, sd: float) -> Family:
        rule = f"sd should be at most {MAX_SD_OVER_MEAN:,} times the mean."
        _require(sd <= MAX_SD_OVER_MEAN * _positive(mean), rule)
        return with_two_moments(mean, (sd / mean) ** 2, family).terms[0]

    return member


def _exponential(mean: float) -> Family:
    return families.Gamma(_positive(mean), 1)


def _uniform(low: float, high: float) -> Family:
    _require(low <= high, "low should be at most high.")
    return families.Uniform(low, high) if low < high else Constant(low)


def _triangular(low: float, mode: float, high: float) -> Family:
    _require(low <= mode <= high, "the order is low, mode, high, with the mode in the middle.")
    return families.Triangular(low, mode, high) if low < high else Constant(low)


def _normal(mean: float, sd: float) -> Family:
    return families.Normal(mean, sd) if sd >= 1 / LARGEST else Constant(mean)


def _truncated_normal(mean: float, sd: float) -> Family:
    return families.TruncatedNormal(mean, sd) if sd >= 1 / LARGEST else Constant(mean)


def _erlang(k: float, mean: float) -> Family:
    _require(k >= 1 and k % 1 == 0, "k, which comes first, should be a whole number from 1.")
    return families.Gamma(_positive(mean), k)


def _pareto(mean: float, shape: float) -> Family:
    _require(shape > 1, "the shape should be above 1, or the mean is infinite.")
    return families.Pareto(_positive(mean), shape)


_FORMS: dict[str, Callable[..., Family]] = {
    "constant": Constant,
    "exponential": _exponential,
    "uniform": _uniform,
    "triangular": _triangular,
    "normal": _normal,
    **{name: _by_mean_and_sd(name) for name in ("lognormal", "gamma", "weibull")},
    "erlang": _erlang,
    "pareto": _pareto,
    "truncated_normal": _truncated_normal,
}
_ARGUMENTS = {name: tuple(inspect.signature(form).parameters) for name, form in _FORMS.items()}
FORM_NAMES = tuple(_FORMS)
_IN_TIME = ("value", "values", "mean", "sd", "low", "mode", "high", "scale")
"""The numbers of a form or a family that change with the unit of time."""


class _Call(NamedTuple):
    text: str
    family: str
    arguments: Mapping[str, Expression]

    def member(self, parameters: Mapping[str, float]) -> Family:
        values = {name: number_of(each, parameters) for name, each in self.arguments.items()}
        try:
            for name, value in values.items():
                _require(0 <= value <= LARGEST, f"{name} should be from 0 to {LARGEST:g}.")
            return _FORMS[self.family](**values)
        except InvalidInput as error:
            raise InvalidInput(f"got {shown(self.text)}, but {error}") from None


@dataclass(frozen=True, repr=False)
class WrittenDistribution:
    """Its form has been checked. Its numbers are checked once the parameters are known."""

    text: str
    terms: tuple[_Call | Family, ...]
    as_written: Any = field(compare=False)

    @classmethod
    def of(cls, distribution: Distribution) -> "WrittenDistribution":
        """For a model that is built from another."""
        return cls(distribution.text, distribution.terms, distribution.text)

    def __repr__(self) -> str:
        return repr(self.text) if isinstance(self.as_written, str) else f"<{self.text}>"

    def __hash__(self) -> int:
        return hash(self.text)

    @property
    def calls(self) -> list[tuple[str, tuple[Expression, ...]]]:
        """If it is a text, each term's family and its arguments in order."""
        calls = (term for term in self.terms if isinstance(term, _Call))
        return [(c.family, tuple(c.arguments[n] for n in _ARGUMENTS[c.family])) for c in calls]

    @property
    def names(self) -> frozenset[str]:
        """Those that its numbers read."""
        return frozenset(n for _, arguments in self.calls for each in arguments for n in each.names)

    def scaled(self, factor: float) -> "WrittenDistribution":
        """That of `factor` times a draw. It is for use within a run, and is not saved."""

        def of(term: _Call | Family) -> _Call | Family:
            if isinstance(term, _Call):
                times = {n: each for n, each in term.arguments.items() if n in _IN_TIME}
                changed = {n: Expression("*", (a, constant(factor))) for n, a in times.items()}
                return term._replace(arguments={**term.arguments, **changed})
            own: Any = term
            numbers = {n: v * factor for n, v in vars(own).items() if n in _IN_TIME}
            return cast(Family, replace(own, **numbers))

        return replace(self, terms=tuple(map(of, self.terms)))

    def distribution(self, parameters: Mapping[str, float]) -> Distribution:
        """With the parameters' values filled in."""
        terms = (t.member(parameters) if isinstance(t, _Call) else t for t in self.terms)
        found = Distribution(tuple(terms), self.text)
        if any(0 < term.moment(1) < 1 / LARGEST for term in found.terms):
            raise InvalidInput(f"got {self.text}, but a mean should be 0, or at least 1e-30.")
        return found


def to_written(value: Any) -> WrittenDistribution:
    """Check the form of a distribution."""
    if isinstance(value, WrittenDistribution):
        return value
    if is_number(value):
        raise _bare_number(f"{value:g}")
    if isinstance(value, str):
        return WrittenDistribution(value.strip(), _calls(value), value)
    if isinstance(value, Mapping):
        data = paired_observations(value)
        return WrittenDistribution("the observed values", (_observed(data),), data)
    refuse_durations(value)
    if hasattr(value, "rvs"):
        text = f"scipy.stats.{getattr(getattr(value, 'dist', value), 'name', 'distribution')}"
        return WrittenDistribution(text, (from_scipy(value),), text)
    advice = ' Put observed data under "values".' if is_sequence(value) else ""
    raise InvalidInput(
        f'got {shown(value)}, but it should be a distribution, such as "lognormal(30, 15)" or '
        f'{{"values": [4, 7, 12]}}.{advice}'
    )


def is_written_distribution(text: str) -> bool:
    """Whether it begins as one does, and not as an expression."""
    return bool((call := re.match(r"\s*(\w+)\s*\(", text)) and call[1].lower() in _FORMS)


def _bare_number(text: str) -> InvalidInput:
    return InvalidInput(
        f'got {text}, which does not say how much it varies. Write "constant({text})" if it is '
        f'always that, or "exponential({text})" if it is random with that mean.'
    )


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """The pieces between those separators that no bracket encloses."""
    pieces, depth, begin = [], 0, 0
    for position, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character == separator and not depth:
            pieces.append(text[begin:position])
            begin = position + 1
    return [*pieces, text[begin:]]


def _calls(text: str) -> tuple[_Call, ...]:
    if len(text) > (most := limits().expression_length):
        raise InvalidInput(f"got {len(text):,} characters, and the limit is {most:,.0f}.")
    pieces = split_outside_brackets(text, "+")
    _require(len(pieces) <= MAX_TERMS, f"got {len(pieces)} terms, and the limit is {MAX_TERMS}.")
    return tuple(_call(piece.strip()) for piece in pieces)


def _call(text: str) -> _Call:
    if re.fullmatch(r"[0-9.]+", text):
        raise _bare_number(text)
    if not (match := _CALL.fullmatch(text)):
        raise InvalidInput(
            f"cannot read {shown(text)}. Write a distribution with its numbers in brackets, such "
            'as "exponential(20)" or "lognormal(30, 15) + constant(5)".'
        )
    family = match[1].lower()
    if family not in _FORMS:
        raise InvalidInput(f"unknown distribution {shown(match[1])}. {suggestion(family, _FORMS)}")
    names, arguments = _ARGUMENTS[family], {}
    pieces = split_outside_brackets(match[2], ",")
    for position, piece in enumerate(pieces[: len(names)] if match[2].strip() else ()):
        named = _NAMED.fullmatch(piece)
        arguments[named[1] if named else names[position]] = parse(named[2] if named else piece)
    if len(pieces) != len(names) or arguments.keys() != set(names):
        raise InvalidInput(
            f"got {shown(text)}, but write {family}({', '.join(names)}). The numbers describe the "
            "time itself: they are not rates, nor those of its logarithm."
        )
    return _Call(text, family, arguments)


def _observed(data: Mapping[str, Any]) -> Family:
    for name in data.keys() - {"values", "weights"}:
        raise InvalidInput(f"unknown field. {suggestion(name, ('values', 'weights'))}", str(name))
    with within("values"):
        values = to_numbers(data.get("values", ()))
        _require(0 < len(values) <= MAX_VALUES, f"give from 1 to {MAX_VALUES:,} values.")
        rule = f"each value should be from 0 to {LARGEST:g}."
        _require(values.min() >= 0 and values.max() <= LARGEST, rule)
    with within("weights"):
        given = data.get("weights")
        weights = np.ones(len(values)) if given is None else to_numbers(given)
        _require(
            len(weights) == len(values), f"give a weight for each of the {len(values)} values."
        )
        _require(
            weights.min() >= 0 < weights.max(),
            "no weight may be negative, and at least one must be above 0.",
        )
    distinct, places = np.unique(values[weights > 0], return_inverse=True)
    totals = np.bincount(places, weights[weights > 0] / weights.max())
    if len(distinct) == 1:
        return Constant(float(distinct[0]))
    return families.Observed(distinct, totals / totals.sum())


def from_scipy(law: Any, *, signed: bool = True) -> Family:
    """The family of a frozen distribution. If `signed`, it may be a normal, whose negative draws
    count as 0.
    """
    try:
        name, least = getattr(getattr(law, "dist", None), "name", ""), float(law.support()[0])
        mean = float(law.mean())
    except (TypeError, ValueError, AttributeError):
        message = "give one frozen distribution with its parameters, as in stats.gamma(2, scale=3)."
        raise InvalidInput(message) from None
    rule = "a time needs a distribution with a finite mean, and no negative values."
    _require((least >= 0 or (signed and name == "norm")) and 0 < mean <= LARGEST, rule)
    if name == "norm":
        return _normal(mean, float(law.std()))
    if name == "expon" and not least:
        return _exponential(mean)
    term = families.Frozen(law)
    _require(term.moment(1) < math.inf, rule)
    return term


_OBSERVED_SCHEMA = {
    "type": "object",
    "properties": {"values": NUMBERS_SCHEMA, "weights": NUMBERS_SCHEMA},
    "required": ["values"],
}
GroupSize = Annotated[
    WrittenDistribution,
    *checked_by(
        lambda value: to_written(f"constant({value})" if is_number(value) else value),
        {"type": ["string", "integer"]},
        _OBSERVED_SCHEMA,
    ),
]
"""A distribution; or a bare number, which can only mean a constant."""
Random = Annotated[
    WrittenDistribution, *checked_by(to_written, {"type": "string"}, _OBSERVED_SCHEMA)
]
"""The type of a field that holds a distribution."""
