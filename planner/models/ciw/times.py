"""Ciw's distributions, as mixtures of the times that a system can write.

Ciw's Exponential and Erlang take a rate, its Lognormal the mean and sd of the logarithm, and its
Normal draws again until the value is positive.
"""

import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from planner.errors import InvalidInput
from planner.inputs.fields import to_numbers
from planner.models.ciw.objects import kind_of
from planner.models.distributions.written import MAX_VALUES
from planner.support.arrays import Floats

MAX_BRANCHES = 50
_NEGLIGIBLE = 1e-17
"""A count's far tail is cut where its chance is lost to rounding."""
_USE_DRAWS = "If its draws are independent, give a large sample of them as ciw.dists.Empirical."


class Term(NamedTuple):
    """One of the written forms. An Erlang's `phases` come first, and do not scale."""

    form: str
    lengths: tuple[float, ...]
    phases: tuple[int, ...] = ()


class Values(NamedTuple):
    """A time that takes only these values."""

    values: Floats
    weights: Floats


class Branch(NamedTuple):
    """With this chance, the time is the sum of these terms."""

    chance: float
    terms: tuple[Term, ...]


Time = Values | list[Branch]


def written_branches(time: Time) -> list[tuple[float, Any]]:
    """Each part of a mixture, with its chance, as a system writes it."""
    if isinstance(time, Values) and len(time.values) > 1:
        return [(1.0, {"values": time.values.tolist(), "weights": time.weights.tolist()})]
    return [(chance, " + ".join(map(_text, terms))) for chance, terms in _branches(time)]


def written_time(time: Time) -> Any:
    """A time that may not be a mixture, as a system writes it."""
    if len(branches := written_branches(time)) > 1:
        raise InvalidInput(
            "a mixture (HyperExponential, HyperErlang, Coxian, PhaseType or MixtureDistribution) "
            f"converts only as a service or reneging time. {_USE_DRAWS}"
        )
    return branches[0][1]


def is_always(time: Time, value: float) -> bool:
    """Whether the time is this constant."""
    return isinstance(time, Values) and time.values.tolist() == [value]


def has_fixed_values(time: Time) -> bool:
    """Whether some length has a chance of its own, so that two such times can tie."""
    if isinstance(time, Values):
        return True
    return any(all(t.form == "constant" and t.lengths[0] for t in each.terms) for each in time)


def exponential_mean(time: Time) -> float | None:
    """The mean, if the time is exponential."""
    if isinstance(time, Values) or len(time) > 1 or len(time[0].terms) > 1:
        return None
    term = time[0].terms[0]
    return term.lengths[0] if term.form == "exponential" else None


def _text(term: Term) -> str:
    return f"{term.form}({', '.join(map(repr, (*term.phases, *term.lengths)))})"


def read_time(law: Any) -> Time:
    """One of Ciw's distributions."""
    kind = kind_of(law, _USE_DRAWS)
    if kind not in _READERS:
        raise InvalidInput(f"Ciw's {kind} does not convert in this place. {_USE_DRAWS}")
    try:
        return _READERS[kind](law)
    except ArithmeticError:
        raise InvalidInput(f"the parameters of {law!r} give no finite mean and sd.") from None


def _single(form: str, *lengths: float) -> Time:
    return [Branch(1.0, (Term(form, tuple(map(float, lengths))),))]


def _erlang(phases: int, rate: float) -> Term:
    if phases == 1:
        return Term("exponential", (float(1 / rate),))
    return Term("erlang", (float(phases / rate),), (int(phases),))


def _values(values: Any, weights: Any = None) -> Values:
    given = to_numbers(list(values))
    chances = np.ones(len(given)) if weights is None else to_numbers(list(weights))
    if not 0 < len(given) == len(chances):
        raise InvalidInput("give at least one value, and as many probabilities as values.")
    distinct, places = np.unique(given[chances > 0], return_inverse=True)
    return Values(distinct, np.bincount(places, chances[chances > 0]) / chances.sum())


def _counts(family: str, *parameters: float) -> Values:
    from scipy import stats

    law = getattr(stats, family)(*parameters)
    top = law.mean() + 50 * law.std() + 50
    if top > MAX_VALUES:
        raise InvalidInput(f"this distribution takes more than {MAX_VALUES:,} values.")
    chances = law.pmf(counts := np.arange(int(top)))
    return _values(counts, np.where(chances > _NEGLIGIBLE, chances, 0))


def _lognormal(law: Any) -> Time:
    mean = math.exp(law._mean + law._sd**2 / 2)
    return _single("lognormal", mean, mean * math.sqrt(math.expm1(law._sd**2)))


def _weibull(law: Any) -> Time:
    first, second = (math.lgamma(1 + k / law.shape) for k in (1, 2))
    mean = law.scale * math.exp(first)
    return _single("weibull", mean, mean * math.sqrt(math.expm1(second - 2 * first)))


def _sequential(law: Any) -> Time:
    if len(set(law.sequence)) > 1:
        raise InvalidInput(
            "Sequential repeats its values in a fixed order, and a system's times are independent. "
            "If the order does not matter, use ciw.dists.Empirical. For a fixed number of "
            "customers who circulate, write a `planner.System` with a `population`."
        )
    return _values(law.sequence)


def _phase_type(law: Any) -> Time:
    """A branch for each path to absorption, with an exponential time in each phase on it."""
    rates = np.array(law.absorbing_matrix, dtype=float)
    found: list[Branch] = []
    pending: list[tuple[float, tuple[int, ...]]] = [
        (float(p), (phase,)) for phase, p in enumerate(law.initial_state) if p > 0
    ]
    pending.reverse()
    while pending:
        chance, (*before, phase) = pending.pop()
        if phase == len(rates) - 1:
            stays = Counter(-rates[k, k] for k in before)
            terms = tuple(_erlang(count, rate) for rate, count in stays.items())
            found = _few([*found, Branch(chance, terms or (Term("constant", (0.0,)),))])
        elif phase in before or not rates[phase, phase]:
            cause = "a PhaseType converts only if no phase can be visited twice or last for ever."
            raise InvalidInput(f"{cause} {_USE_DRAWS}")
        else:
            for onward in np.flatnonzero(rates[phase] > 0).tolist():
                share = float(rates[phase, onward] / -rates[phase, phase])
                pending.append((chance * share, (*before, phase, onward)))
    return found


def _few(branches: Iterable[Branch]) -> list[Branch]:
    found = []
    for branch in branches:
        found.append(branch)
        if len(found) > MAX_BRANCHES:
            raise InvalidInput(f"this time mixes more than {MAX_BRANCHES} cases. {_USE_DRAWS}")
    return found


def _branches(time: Time) -> Iterator[Branch]:
    if not isinstance(time, Values):
        yield from time
        return
    for value, weight in zip(time.values.tolist(), time.weights.tolist(), strict=True):
        yield Branch(weight, (Term("constant", (value,)),))


def _mixture(law: Any) -> Time:
    total = sum(law.probs)
    parts = [(p / total, read_time(d)) for p, d in zip(law.probs, law.dists, strict=True) if p]
    discrete = [(p, time) for p, time in parts if isinstance(time, Values)]
    if len(discrete) == len(parts):
        values = np.concatenate([time.values for _, time in discrete])
        return _values(values, np.concatenate([p * time.weights for p, time in discrete]))
    return _few(Branch(float(p * b.chance), b.terms) for p, time in parts for b in _branches(time))


def _combined(law: Any) -> Time:
    left, right, combine = read_time(law.d1), read_time(law.d2), law.operator
    if combine not in (operator.add, operator.sub, operator.mul, operator.truediv):
        raise InvalidInput(f"this CombinedDistribution has an operator of your own. {_USE_DRAWS}")
    if isinstance(left, Values) and isinstance(right, Values):
        if len(left.values) * len(right.values) > MAX_VALUES:
            raise InvalidInput(f"this time takes more than {MAX_VALUES:,} values. {_USE_DRAWS}")
        with np.errstate(all="ignore"):
            values = combine(left.values[:, None], right.values).ravel()
        return _values(values, np.outer(left.weights, right.weights).ravel())
    if combine is operator.add:
        return _few(
            Branch(a.chance * b.chance, a.terms + b.terms)
            for a in _branches(left)
            for b in _branches(right)
        )
    if combine is operator.mul and isinstance(left, Values):
        left, right = right, left
    if combine is operator.sub or not isinstance(right, Values) or right.values.min() <= 0:
        raise InvalidInput(
            "a CombinedDistribution converts if it is a sum, or is multiplied or divided by "
            f"positive constants. {_USE_DRAWS}"
        )
    return _few(
        Branch(b.chance * weight, tuple(_scaled(term, combine(1, factor)) for term in b.terms))
        for b in _branches(left)
        for factor, weight in zip(right.values.tolist(), right.weights.tolist(), strict=True)
    )


def _scaled(term: Term, factor: float) -> Term:
    return term._replace(lengths=tuple(length * factor for length in term.lengths))


_READERS: dict[str, Callable[[Any], Time]] = {
    "Deterministic": lambda d: Values(np.array([float(d.value)]), np.ones(1)),
    "Exponential": lambda d: _single("exponential", 1 / d.rate),
    "Uniform": lambda d: _single("uniform", d.lower, d.upper),
    "Triangular": lambda d: _single("triangular", d.lower, d.mode, d.upper),
    "Gamma": lambda d: _single("gamma", d.shape * d.scale, d.shape**0.5 * d.scale),
    "Normal": lambda d: _single("truncated_normal", d._mean, d._sd),
    "Lognormal": _lognormal,
    "Weibull": _weibull,
    "Erlang": lambda d: [Branch(1.0, (_erlang(d.num_phases, d.rate),))],
    "Empirical": lambda d: _values(d.observations),
    "Pmf": lambda d: _values(d.values, d.probs),
    "Sequential": _sequential,
    "Poisson": lambda d: _counts("poisson", d.rate),
    "Geometric": lambda d: _counts("geom", d.prob),
    "Binomial": lambda d: _counts("binom", d.n, d.prob),
    **dict.fromkeys(("PhaseType", "Coxian", "HyperExponential", "HyperErlang"), _phase_type),
    "MixtureDistribution": _mixture,
    "CombinedDistribution": _combined,
}
