"""Draws that rise with a common random number, whatever the distribution: the inversion method.

The k-th draw is the quantile at Phi(z), for the stream's k-th standard normal z. So a change of the
mean scales the draws, and any other change keeps their ranks. A continuous quantile function is
tabulated by bisection and interpolated, with a relative error of about 1e-6.
"""

from functools import lru_cache

import numpy as np

from planner.models.distributions.distribution import Distribution
from planner.models.distributions.families import Constant, Family, Frozen
from planner.support.arrays import Floats

_REACH, _CELLS = 7.0, 4096
"""The table spans so many standard deviations each way. Beyond that lies a chance of 1e-12."""
_LOG_RANGE, _BISECTIONS = (-120.0, 40.0), 40
"""Where the logarithm of a quantile over the mean is sought."""


def by_inversion(law: Distribution, rng: np.random.Generator, size: int) -> Floats:
    """So many independent draws. They are the same whether they are asked for at once or not."""
    random = [term for term in law.terms if not isinstance(term, Constant)]
    draws = np.full(
        size, sum(term.value for term in law.terms if isinstance(term, Constant)), float
    )
    for term, normals in zip(random, rng.standard_normal((size, len(random))).T, strict=True):
        draws += _at_normal(term, normals)
    return draws


def _at_normal(term: Family, normals: Floats) -> Floats:
    from scipy.special import ndtr

    normals = np.clip(normals, -_REACH, _REACH)
    if isinstance(term, Frozen) and len(term.atoms):
        return np.asarray(term.scale * term.law.ppf(ndtr(normals)))
    if term.is_discrete:
        return term.atoms[np.searchsorted(_steps(term), ndtr(normals))]
    places, table = (normals + _REACH) * (_CELLS / (2 * _REACH)), _quantiles(term)
    cells = np.minimum(places.astype(np.int64), _CELLS - 1)
    return np.asarray(table[cells] + (places - cells) * (table[cells + 1] - table[cells]))


@lru_cache(maxsize=256)
def _steps(term: Family) -> Floats:
    return term.cdf(term.atoms[:-1])


@lru_cache(maxsize=256)
def _quantiles(term: Family) -> Floats:
    from scipy.special import ndtr

    chances, mean = ndtr(np.linspace(-_REACH, _REACH, _CELLS + 1)), term.moment(1)
    low, high = (np.full(len(chances), end) for end in _LOG_RANGE)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_below = term.cdf(mean * np.exp(middle)) < chances
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return np.where(low > _LOG_RANGE[0], mean * np.exp(high), 0.0)
