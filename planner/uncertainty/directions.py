"""The ways in which one estimated input may be wrong.

Each input has coordinates in which the estimate from a single observation has the identity as its
covariance. So n observations leave each coordinate an independent error of 1 / sqrt(n).

- A rate or a time of fixed shape: the logarithm of its scale, over the coefficient of variation.
- A family with a mean and an sd: their logarithms, decorrelated as the sample's own would be.
- Observed values and routing shares: exponential tilts of the weights, along orthonormal functions.
  For values these span x, x^2, the rank and its square; for a routing, every category.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from planner.errors import InvalidInput
from planner.models.distributions.distribution import Distribution, with_two_moments
from planner.models.distributions.families import Observed
from planner.support.arrays import Floats
from planner.uncertainty.inputs import Input, scaled

_BY_MEAN_AND_SD = ("lognormal", "gamma", "weibull", "normal")
_FIXED_SHAPE = ("exponential", "erlang", "constant")


class Directions(NamedTuple):
    """`fields` gives what is set at a point. A unit along a coordinate changes the model by about
    the relative amount in `spans`. If it is not `whole`, an error in the shape is left out.
    """

    spans: Floats
    fields: Callable[[Floats], dict[str, Any]]
    is_whole: bool = True


def directions_of(each: Input, parameters: Mapping[str, float]) -> Directions:
    """For a distribution, `parameters` are those that its numbers may read."""
    path, value = each.path, each.value
    if each.kind == "routing":
        return _of_routing(path, value)
    if each.kind == "rate":
        if not (each.scv_path and each.scv):
            return _of_scale(path, value, each.scv)
        scv_path = each.scv_path
        return _of_moments(
            with_two_moments(1, each.scv),
            lambda mean, sd: {path: value / mean, scv_path: (sd / mean) ** 2},
        )
    if not value.names <= parameters.keys():
        raise InvalidInput(
            "its numbers vary from one customer to the next, so its error cannot be told from a "
            "count. Give the counts of the attributes that it reads."
        )
    law, families = value.distribution(parameters), [family for family, _ in value.calls]
    if isinstance(term := law.terms[0], Observed):
        return _of_values(path, term.values, term.probabilities)
    if law.tail_index <= 2:
        raise InvalidInput("it has no finite variance, so its mean has no standard error.")
    if len(families) == 1 and families[0] in _BY_MEAN_AND_SD and law.scv:
        return _of_moments(law, lambda mean, sd: {path: f"{families[0]}({mean!r}, {sd!r})"})
    is_whole = law.is_exponential or (len(families) == 1 and families[0] in _FIXED_SHAPE)
    return _of_scale(path, value, law.scv)._replace(is_whole=is_whole)


def _of_scale(path: str, value: Any, scv: float) -> Directions:
    deviation = math.sqrt(scv)
    return Directions(
        np.array([deviation or 1.0]), lambda x: {path: scaled(value, math.exp(deviation * x[0]))}
    )


def _of_moments(law: Distribution, fields: Callable[[float, float], dict[str, Any]]) -> Directions:
    mean, sd = law.mean, law.mean * math.sqrt(law.scv)
    m2, m3, m4 = (law.moment(k) / mean**k for k in (2, 3, 4))
    third, fourth = m3 - 3 * m2 + 2, m4 - 4 * m3 + 6 * m2 - 3
    cv, kurtosis = sd / mean, max(fourth / law.scv**2, 1)
    shared = third / cv**3 / 2
    own = math.sqrt(max((kurtosis - 1) / 4 - shared**2, 0))

    def at(x: Floats) -> dict[str, Any]:
        return fields(mean * math.exp(cv * x[0]), sd * math.exp(shared * x[0] + own * x[1]))

    return Directions(np.array([max(cv, abs(shared) / 3), own / 3 or 1.0]), at)


def _orthonormal(functions: Floats, weights: Floats) -> Floats:
    """A basis of the columns' span, with mean 0 and variance 1 under the weights."""
    root = np.sqrt(weights)[:, None]
    centred = root * (functions - weights @ functions)
    left, values, _ = np.linalg.svd(centred / np.linalg.norm(centred, axis=0), full_matrices=False)
    return np.asarray(left[:, values > 1e-6 * values[0]] / root)


def _tilted(weights: Floats, basis: Floats, x: Floats) -> Floats:
    tilted = weights * np.exp(basis @ x)
    return np.asarray(tilted / tilted.sum())


def _of_values(path: str, values: Floats, weights: Floats) -> Directions:
    ranks = np.cumsum(weights) - weights / 2
    basis = _orthonormal(np.column_stack([values, values**2, ranks, ranks**2]), weights)
    return Directions(
        np.maximum(np.abs(basis).max(axis=0) / 10, 1),
        lambda x: {path: {"values": values, "weights": _tilted(weights, basis, x)}},
    )


def _of_routing(path: str, shares: Mapping[str, float]) -> Directions:
    rest = 1 - sum(shares.values())
    weights = np.array([*shares.values(), *[rest] * (rest > 1e-9)])
    basis = _orthonormal(np.eye(len(weights)), weights)
    return Directions(
        np.abs(basis).max(axis=0) / 2,
        lambda x: {path: dict(zip(shares, _tilted(weights, basis, x).tolist(), strict=False))},
    )
