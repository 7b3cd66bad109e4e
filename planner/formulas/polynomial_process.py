"""Processes whose generator maps polynomials to polynomials.

If the drift falls linearly, the generator keeps a polynomial's degree and the lower end needs no
condition. If the drift is constant, it lowers the degree by one, and the condition at the lower
end fixes the spare coefficient. Either way Poisson's equation is triangular.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import sympy

from planner.errors import NoSteadyState, TooLarge
from planner.expressions import Expression
from planner.expressions.symbolic import USE_SOLVE, NoClosedForm
from planner.formulas.context import DerivationContext
from planner.formulas.process import PoissonSolution, Transition
from planner.formulas.rational_functions import RationalFunction
from planner.study.state_functions import StateFunction

MAX_DEGREE = 8
"""Of a measure. A heuristic: higher degrees give formulas too long to read."""


class PolynomialProcess(ABC):
    """Its first site is the variable `x`. A subclass sets `drift`, `sites` and `start`."""

    method = "Poisson's equation, by matching the coefficients of a polynomial"
    drift: RationalFunction
    sites: Sequence[RationalFunction]
    start: Sequence[tuple[RationalFunction, RationalFunction]] | None

    def __init__(self, context: DerivationContext) -> None:
        self.context, self.zero, self.one = context, context.algebra.zero, context.algebra.one
        self.variable = sympy.Dummy(real=True)
        self.x = context.algebra.lift(self.variable)

    @abstractmethod
    def apply_generator(self, h: RationalFunction) -> RationalFunction:
        """The generator, applied to a polynomial away from the lower end."""

    @abstractmethod
    def read(self, function: Expression, site: RationalFunction) -> RationalFunction:
        """An expression of the state at a site."""

    @abstractmethod
    def boundary_coefficient(
        self, h: RationalFunction, mean: RationalFunction, values: Sequence[RationalFunction]
    ) -> RationalFunction:
        """The multiple of x to add to `h` so that it meets the condition at the lower end."""

    def transitions(self, site: RationalFunction) -> Sequence[Transition]:
        return ()

    def value(self, function: StateFunction, site: RationalFunction) -> RationalFunction:
        if not isinstance(function, Expression):
            raise NoClosedForm("with infinitely many states the measure must be an expression")
        value = self.read(function, site)
        if len(self.terms(value, "the measure")) > MAX_DEGREE + 1:
            raise TooLarge(f"formulas take measures up to degree {MAX_DEGREE}. {USE_SOLVE}")
        return value

    def mean(self, values: Sequence[RationalFunction]) -> RationalFunction:
        return self._solve(values)[0]

    def solve_poisson(self, centred: Sequence[RationalFunction]) -> PoissonSolution:
        h = self._solve(centred)[1]
        return lambda site: self.at(h, site)

    def terms(
        self, value: RationalFunction, what: str = "the measure", *loc: str
    ) -> list[RationalFunction]:
        """The coefficients of a polynomial in the state, from the constant up."""
        terms = value.coefficients(self.variable)
        if terms is None:
            raise NoClosedForm(f"{what} is not a polynomial in {self.context.state}", *loc)
        return terms

    def linear(
        self, value: RationalFunction, field: str
    ) -> tuple[RationalFunction, RationalFunction]:
        """The intercept and slope of a field of the model."""
        terms = self.terms(value, "it", "model", field)
        if len(terms) > 2:
            raise NoClosedForm(f"it is not linear in {self.context.state}", "model", field)
        return terms[0], [*terms, self.zero][1]

    def at(self, polynomial: RationalFunction, point: RationalFunction) -> RationalFunction:
        """A polynomial's value."""
        value = self.zero
        for term in reversed(self.terms(polynomial)):
            value = value * point + term
        return value

    def require_stable(self, cause: str) -> None:
        """Ask for the drift to be negative far out."""
        refusal = NoSteadyState(f"there is no steady state, whatever the values: {cause}", "model")
        self.context.conditions.require(-self.terms(self.drift)[-1], refusal)

    def _solve(
        self, values: Sequence[RationalFunction]
    ) -> tuple[RationalFunction, RationalFunction]:
        """The mean of f, and h with Q h = mean - f, by back substitution.

        Invariant: residual = f + Q h. Each step adds the monomial to h that cancels the residual's
        leading term. The constant that is left is the mean, since E[Q h] = 0 once h meets the
        condition at the lower end.
        """
        lowers_degree = len(self.terms(self.drift)) == 1
        h, residual = self.zero, values[0]
        while degree := len(terms := self.terms(residual)) - 1:
            power = self.x ** (degree + lowers_degree)
            image = self.apply_generator(power)
            coefficient = -terms[-1] / self.terms(image)[-1]
            h, residual = h + coefficient * power, residual + coefficient * image
        if lowers_degree:
            coefficient = self.boundary_coefficient(h, residual, values)
            return residual + coefficient * self.drift, h + coefficient * self.x
        return residual, h
