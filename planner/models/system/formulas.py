"""Numbers that are worked out during a run, from a customer's attributes and the state."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import NamedTuple

from planner.errors import InvalidInput
from planner.expressions import Expression, constant, evaluate
from planner.models.distributions.distribution import Distribution
from planner.models.distributions.families import Constant
from planner.models.distributions.written import WrittenDistribution
from planner.support.wording import shown

RUNNING = ("clock", "waiting_time", "sojourn_time")
"""What grows while a customer waits."""
OWN_TIMES = (*RUNNING, "arrival_time")
_MEAN_FIRST = ("constant", "exponential", "lognormal", "gamma", "weibull", "pareto")
_ZERO = Distribution((Constant(0),), "constant(0)")


class Formula(NamedTuple):
    """A sum of terms, each a family and its arguments.

    `typical` is its law for an average customer who has not waited. It gives a scale and a tail,
    and is never used for an answer.
    """

    text: str
    terms: tuple[tuple[str, tuple[Expression, ...]], ...]
    typical: Distribution = _ZERO

    @classmethod
    def of(cls, expression: Expression) -> "Formula":
        """With nothing random in it."""
        return cls(expression.text, (("constant", (expression,)),))

    @property
    def names(self) -> frozenset[str]:
        return frozenset(n for _, arguments in self.terms for each in arguments for n in each.names)

    @property
    def is_random(self) -> bool:
        return any(family != "constant" for family, _ in self.terms)

    def is_linear_in(self, names: Collection[str]) -> bool:
        """Whether the mean of each term is a number, or just one of these names."""
        return all(
            family in _MEAN_FIRST and (not first.names or first.name in names)
            for family, (first, *_) in self.terms
        )

    def size(self, values: Mapping[str, float]) -> float:
        """The sum of its arguments at these values, and at 1 for any other name."""
        point = dict.fromkeys(self.names, 1.0) | dict(values)
        return sum(abs(float(evaluate(a, point))) for _, arguments in self.terms for a in arguments)


class Setting(NamedTuple):
    """How an attribute gets its value: from its `law`, or by a `formula` if it has one."""

    name: str
    law: Distribution
    formula: Formula | None = None


class Scope:
    """The names that one class's expressions may read. `typical` has a value for each attribute."""

    def __init__(self, parameters: Mapping[str, float], counts: Collection[str]) -> None:
        self.parameters, self.counts = parameters, counts
        self.typical: dict[str, float] = {}

    @property
    def varying(self) -> list[str]:
        """The names whose values are not known beforehand."""
        return [*self.typical, *self.counts, *OWN_TIMES]

    def varies(self, names: Collection[str]) -> bool:
        """Whether one of these is not a parameter."""
        return not self.parameters.keys() >= set(names)

    def expression(self, expression: Expression) -> Expression:
        """With the parameters filled in. They go before any other meaning of their names."""
        expression.require_names([*self.parameters, *self.varying])
        values = {
            name: constant(self.parameters[name])
            for name in expression.names
            if name in self.parameters
        }
        return expression.substitute(values)

    def condition(self, expression: Expression) -> Expression:
        """The same, but a name with two meanings is refused."""
        for name in sorted(expression.names.intersection(self.parameters, self.varying)):
            raise InvalidInput(
                f"in {shown(expression.text)}, {name!r} could be the parameter or the number that "
                "changes during a run. Rename the parameter."
            )
        return self.expression(expression)

    def formula(self, written: WrittenDistribution) -> Formula:
        """Of a distribution whose numbers vary."""
        terms = tuple((family, tuple(map(self.expression, each))) for family, each in written.calls)
        for level in (0.0, 1.0):
            state = dict.fromkeys(self.counts, 1.0) | dict.fromkeys(OWN_TIMES, level)
            with suppress(InvalidInput):
                typical = written.distribution({**state, **self.typical, **self.parameters})
                if 0 < typical.mean < math.inf:
                    return Formula(written.text, terms, typical)
        return Formula(written.text, terms)

    def setting(self, name: str, value: WrittenDistribution | Expression) -> Setting:
        if isinstance(value, Expression):
            formula = Formula.of(self.expression(value))
            size = formula.size(dict.fromkeys(OWN_TIMES, 0.0) | self.typical)
            return Setting(name, Distribution((Constant(size if size < math.inf else 0),)), formula)
        if self.varies(value.names):
            formula = self.formula(value)
            return Setting(name, formula.typical, formula)
        return Setting(name, value.distribution(self.parameters))
