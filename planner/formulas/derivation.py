"""From a request to its formulas."""

from collections.abc import Callable, Mapping, Sequence, Set
from fractions import Fraction
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import sympy

from planner.errors import InvalidInput, TooLarge, within
from planner.expressions import Expression
from planner.expressions.symbolic import NoClosedForm, to_sympy
from planner.formulas.averages import Average, Solver
from planner.formulas.birth_death import read_birth_death
from planner.formulas.conditions import FeasibleRegion
from planner.formulas.context import DerivationContext
from planner.formulas.diffusions import read_diffusion
from planner.formulas.explicit_chains import read_chain
from planner.formulas.measures import read_measure
from planner.formulas.printing import closed_form
from planner.formulas.process import Process, WrittenStart
from planner.formulas.queues import read_queue
from planner.formulas.rational_functions import FractionField, RationalFunction, TooLong
from planner.formulas.request import FormulaRequest
from planner.formulas.result import ClosedForm, Formulas
from planner.formulas.rules import read_rules
from planner.formulas.time_average import solver_of
from planner.inputs.unread import warn_of_unread
from planner.models.base import Model
from planner.models.kinds import KINDS
from planner.study.study import SUBJECT_FIELDS
from planner.support.suggestions import suggestion
from planner.support.wording import listing, shown

_Read = Callable[[DerivationContext, Mapping[str, Any], WrittenStart], tuple[Model, Solver]]


def _by_process(
    read: Callable[[DerivationContext, Mapping[str, Any], WrittenStart], tuple[Model, Process]],
) -> _Read:
    def with_solver(
        context: DerivationContext, fields: Mapping[str, Any], start: WrittenStart
    ) -> tuple[Model, Solver]:
        model, process = read(context, fields, start)
        return model, solver_of(process, discrete=KINDS[fields["kind"]].unit == "steps")

    return with_solver


class _Reader(NamedTuple):
    """How one kind of model is read."""

    read: _Read
    state: str
    """The name of the state in expressions, unless the model names it."""
    fields: Set[str]
    """Those that `read` takes into account, or refuses for a reason of its own. They are written
    out, so that a field added to the model's class is refused until `read` handles it."""


_QUEUE_FIELDS = {
    "arrival_rate",
    "service_rate",
    "servers",
    "capacity",
    "abandon_rate",
    "population",
    "arrival_scv",
    "service_scv",
    "interarrival",
    "service",
    "patience",
}
_CHAIN_FIELDS = {"transitions", "states", "variables", "rewards"}
READERS = {
    "queue": _Reader(read_queue, "n", _QUEUE_FIELDS),
    "birth_death": _Reader(_by_process(read_birth_death), "n", {"birth", "death", "max_state"}),
    "ctmc": _Reader(_by_process(read_chain), "n", {"generator", *_CHAIN_FIELDS}),
    "dtmc": _Reader(_by_process(read_chain), "n", {"matrix", *_CHAIN_FIELDS}),
    "diffusion": _Reader(_by_process(read_diffusion), "x", {"drift", "variance", "lower", "upper"}),
    "rbm": _Reader(_by_process(read_diffusion), "x", {"drift", "variance", "upper"}),
    "rules": _Reader(_by_process(read_rules), "", {"parameters", "variables", "events"}),
}


def derive_formulas(request: FormulaRequest) -> Formulas:
    """Read the model, solve Poisson's equation for each reward, and combine the results."""
    kind = _kind(request.model.get("kind"))
    _refuse_unread(kind, request.model)
    context = DerivationContext(READERS[kind].state)
    try:
        return _derive(context, kind, request)
    except TooLong:
        if not context.advice:
            raise
        cause = "the formulas would be too long to derive or to read."
        raise TooLarge(f"{cause} {context.advice}", "model") from None


def _derive(context: DerivationContext, kind: str, request: FormulaRequest) -> Formulas:
    model, solve = READERS[kind].read(context, request.model, request.start)
    if isinstance(request.start, str) and request.start in context.names:
        context.warn_if_misspelt(request.start, ["stationary"])
    # A model that no values suit is refused before any work is done on it.
    context.conditions.region(sorted(context.names))
    targets = read_measure(context, model, request.measure)
    estimand = targets.estimands[0]
    averages, method = solve(targets.rewards)
    biases = [average.bias() for average in averages]
    with within("measure"):
        mean, asymptotic_variance, bias = _combine(
            context.algebra, estimand.formula, averages, biases
        )
    variance = None if estimand.reward is None else averages[estimand.reward].variance()
    if estimand.reward is None and not asymptotic_variance:
        context.warnings.append(
            f"The fluctuations of the parts of {estimand.name} cancel to first order, so its "
            "asymptotic variance is 0 and says nothing of a run of finite length."
        )
    region = context.conditions.region(sorted(context.names))
    read = (*SUBJECT_FIELDS, "measure", "precision")
    unused = warn_of_unread(request, read, "A formula is for a long run")
    return Formulas(
        summary=_summary(context, estimand.name),
        warnings=(*request.notes, *context.warnings, *unused),
        measure=estimand.name,
        mean=_closed_form(mean, region),
        variance=None if variance is None else _closed_form(variance, region),
        asymptotic_variance=_closed_form(asymptotic_variance, region),
        asymptotic_bias=_closed_form(bias, region),
        run_length_ratio=_closed_form(asymptotic_variance / mean / mean, region) if mean else None,
        symbols=tuple(sorted(context.names)),
        conditions=region.conditions,
        unit=KINDS[kind].unit,
        method=method,
    )


def _summary(context: DerivationContext, measure: str) -> str:
    t = next((name for name in ("t", "T") if name not in context.names), "L")
    meaning = (
        f"Formulas for {measure}. The average over a long run of length {t} has "
        f"variance (asymptotic variance) / {t} and bias (asymptotic bias) / {t}."
    )
    return " ".join([meaning, *context.notes])


def _kind(kind: object) -> str:
    if not isinstance(kind, str) or kind not in KINDS:
        cause = "this field is missing" if kind is None else f"unknown kind {shown(kind)}"
        raise InvalidInput(f"{cause}. {suggestion(kind or '', READERS)}", "model", "kind")
    if kind not in READERS:
        raise NoClosedForm(f"formulas cover only {listing(READERS)}", "model", "kind")
    return kind


def _refuse_unread(kind: str, fields: Mapping[str, Any]) -> None:
    """Refuse a field of the model's class that its reader would ignore.

    The fields hold names, so there is no checked model to inspect. A field that the class lacks
    is left to the reader, whose message suggests a spelling.
    """
    for name in KINDS[kind].model_fields:
        if name in fields and name != "kind" and name not in READERS[kind].fields:
            raise NoClosedForm("formulas do not take this field into account", "model", name)


def _combine(
    algebra: FractionField,
    formula: Expression,
    averages: Sequence[Average],
    biases: Sequence[RationalFunction],
) -> tuple[RationalFunction, RationalFunction, RationalFunction]:
    """The mean, asymptotic variance and asymptotic bias of g(averages), by the delta method.

    With C the averages' asymptotic covariance matrix and b their biases, these are g(means),
    g' C g' and g' b + trace(g'' C) / 2.
    """
    parts = {sympy.Dummy(): average for average in averages}
    function = to_sympy(formula, {str(k): symbol for k, symbol in enumerate(parts)})
    means = {symbol: average.mean for symbol, average in parts.items()}
    algebra.spend(200 * len(parts) ** 2 * sum(1 for _ in formula.walk()) ** 2)
    mean = algebra.lift(function, means)
    gradient = {symbol: algebra.lift(function.diff(symbol), means) for symbol in parts}
    asymptotic_variance = algebra.zero
    bias = sum(
        (gradient[symbol] * each for symbol, each in zip(parts, biases, strict=True)),
        asymptotic_variance,
    )
    for a, b in combinations_with_replacement(parts, 2):
        covariance = parts[a].covariance(parts[b]) * algebra.number(1 + (a != b))
        asymptotic_variance += gradient[a] * gradient[b] * covariance
        hessian = algebra.lift(function.diff(a).diff(b), means)
        bias += hessian * covariance * algebra.number(Fraction(1, 2))
    return mean, asymptotic_variance, bias


def _closed_form(value: RationalFunction, region: FeasibleRegion) -> ClosedForm:
    scale, factors = sympy.Rational(value.scale), []
    for factor, power in value.factored():
        sign = -1 if region.is_mostly_negative(factor) else 1
        scale *= sign ** abs(power)
        factors.append((sign * factor) ** power)
    return closed_form(scale, factors)
