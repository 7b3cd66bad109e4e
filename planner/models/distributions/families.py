"""The families of distributions. Each gives its moments, random draws and distribution function.

Parameters are those of the time itself: never of its logarithm, and never rates. SciPy is slow to
import, so it is loaded only where a special function or a root is needed.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from planner.models.distributions.phase_type import TwoMomentFit
from planner.support.arrays import TINY, Floats

_GAUSS = 0.5 + np.array([-1, 1]) / math.sqrt(12)
_TAIL_PROBES = (1e-6, 1e-10, 1e-14)
_TAIL_MULTIPLES = (1e4, 1e6, 1e8)
"""A power tail has one slope between these probabilities, on logarithmic axes."""


class Family(ABC):
    """A random number that is never negative."""

    @abstractmethod
    def moment(self, order: int) -> float:
        """E X^order for an order from 1, which may be infinite."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """So many independent draws."""

    @abstractmethod
    def cdf(self, x: Floats) -> Floats:
        """P(X <= x), for x from 0."""

    @property
    def tail_index(self) -> float:
        """The order from which the moments are infinite."""
        return math.inf

    @property
    def scv(self) -> float:
        """The variance over the squared mean."""
        return max(self.moment(2) / self.moment(1) ** 2 - 1, 0) if self.moment(1) else 0.0

    def in_scipy(self, stats: Any) -> Any:
        """The same family from the module `scipy.stats`, for its density and its far tail."""
        raise NotImplementedError

    def beyond(self, chances: Floats) -> Floats | None:
        """The value that is exceeded with each chance; None if the family has no long tail."""
        return None

    @property
    def atoms(self) -> Floats:
        """The values that have a chance of their own."""
        return np.empty(0)

    @property
    def is_discrete(self) -> bool:
        """Whether it takes no value but its atoms."""
        return False

    def on_lattice(self, step: float, size: int) -> Floats:
        """The chances of 0, step, 2 step, ..., when a value is rounded up or down at random so as
        to keep its mean. The last point takes all that lies beyond it.

        Each is the fall in the survival function's average from one cell to the next.
        """
        points = (np.arange(size - 1)[:, None] + _GAUSS) * step
        survival = 1 - self.cdf(points.ravel()).reshape(-1, 2).mean(axis=1)
        chances = -np.diff(survival, prepend=1, append=0)
        if chances[-1] < 1e-14:  # Make up for what the quadrature has lost of the mean.
            shift = self.moment(1) / step - chances @ np.arange(size)
            chances = (1 - shift) * chances + shift * np.append(0, chances[:-1])
        return np.asarray(chances)


def _atoms_on_lattice(values: Floats, chances: Floats, step: float, size: int) -> Floats:
    places = np.minimum(values / step, size - 1)
    places = np.where(np.abs(places - np.round(places)) < 1e-9, np.round(places), places)
    below = np.minimum(places.astype(np.int64), size - 2)
    lower = np.bincount(below, chances * (below + 1 - places), size)
    return np.asarray(lower + np.bincount(below + 1, chances * (places - below), size), dtype=float)


@dataclass(frozen=True)
class Constant(Family):
    value: float

    def moment(self, order: int) -> float:
        return self.value**order

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.full(size, self.value)

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(x >= self.value, dtype=float)

    @property
    def atoms(self) -> Floats:
        return np.array([self.value])

    @property
    def is_discrete(self) -> bool:
        return True

    def on_lattice(self, step: float, size: int) -> Floats:
        return _atoms_on_lattice(self.atoms, np.ones(1), step, size)


@dataclass(frozen=True)
class Uniform(Family):
    low: float
    high: float

    def moment(self, order: int) -> float:
        return sum(self.low**k * self.high ** (order - k) for k in range(order + 1)) / (order + 1)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.uniform(self.low, self.high, size)

    def in_scipy(self, stats: Any) -> Any:
        return stats.uniform(self.low, self.high - self.low)

    def cdf(self, x: Floats) -> Floats:
        return np.clip((x - self.low) / (self.high - self.low), 0, 1)


@dataclass(frozen=True)
class Triangular(Family):
    low: float
    mode: float
    high: float

    def moment(self, order: int) -> float:
        """The mean of all the products of `order` corners, in which nothing cancels."""
        products = [
            self.low**i * self.mode**j * self.high ** (order - i - j)
            for i in range(order + 1)
            for j in range(order + 1 - i)
        ]
        return sum(products) / len(products)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.triangular(self.low, self.mode, self.high, size)

    def in_scipy(self, stats: Any) -> Any:
        return stats.triang(
            (self.mode - self.low) / (self.high - self.low), self.low, self.high - self.low
        )

    def cdf(self, x: Floats) -> Floats:
        low, mode, high, x = self.low, self.mode, self.high, np.clip(x, self.low, self.high)
        rising = (x - low) ** 2 / ((high - low) * (mode - low) or 1)
        falling = 1 - (high - x) ** 2 / ((high - low) * (high - mode) or 1)
        return np.where(x < mode, rising, falling)


@dataclass(frozen=True)
class Normal(Family):
    """max(0, Y) for a normal Y with this mean and standard deviation."""

    mean: float
    sd: float

    def moment(self, order: int) -> float:
        """M(k) = E[Y^k; Y > 0] has M(k) = mean M(k - 1) + (k - 1) sd^2 M(k - 2), by parts."""
        z, normal = self.mean / self.sd, NormalDist()
        before, last = normal.cdf(z), self.mean * normal.cdf(z) + self.sd * normal.pdf(z)
        for k in range(2, order + 1):
            before, last = last, self.mean * last + (k - 1) * self.sd**2 * before
        return last

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.maximum(rng.normal(self.mean, self.sd, size), 0)

    def in_scipy(self, stats: Any) -> Any:
        return stats.norm(self.mean, self.sd)

    def cdf(self, x: Floats) -> Floats:
        from scipy.special import ndtr

        return np.asarray(ndtr((x - self.mean) / self.sd))


@dataclass(frozen=True)
class TruncatedNormal(Family):
    """Y given Y > 0, for a normal Y with this mean and standard deviation."""

    mean: float
    sd: float

    @property
    def _kept(self) -> float:
        """P(Y > 0)."""
        return NormalDist().cdf(self.mean / self.sd)

    def moment(self, order: int) -> float:
        return Normal(self.mean, self.sd).moment(order) / self._kept

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        draws = rng.normal(self.mean, self.sd, size)
        while len(again := np.flatnonzero(draws <= 0)):
            draws[again] = rng.normal(self.mean, self.sd, len(again))
        return draws

    def in_scipy(self, stats: Any) -> Any:
        return stats.truncnorm(-self.mean / self.sd, math.inf, self.mean, self.sd)

    def cdf(self, x: Floats) -> Floats:
        from scipy.special import ndtr

        return np.asarray(np.maximum(1 - ndtr((self.mean - x) / self.sd) / self._kept, 0))


@dataclass(frozen=True)
class Gamma(Family):
    """With a whole shape it is Erlang's distribution, and with shape 1 the exponential."""

    mean: float
    shape: float

    def moment(self, order: int) -> float:
        return math.prod(self.mean * (1 + k / self.shape) for k in range(order))

    @property
    def scv(self) -> float:
        return 1 / self.shape

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        if self.shape == 1:
            return rng.exponential(self.mean, size)
        if self.shape in (2, 3):  # Twice as fast.
            phases = rng.exponential(self.mean / self.shape, (int(self.shape), size))
            return np.asarray(phases.sum(axis=0))
        return rng.gamma(self.shape, self.mean / self.shape, size)

    def in_scipy(self, stats: Any) -> Any:
        return stats.gamma(self.shape, scale=self.mean / self.shape)

    def beyond(self, chances: Floats) -> Floats | None:
        if self.shape >= 1:
            return None
        from scipy.special import gammainccinv

        return np.asarray(gammainccinv(self.shape, chances) * self.mean / self.shape)

    def cdf(self, x: Floats) -> Floats:
        if self.shape == 1:
            return -np.expm1(-x / self.mean)
        from scipy.special import gammainc

        return np.asarray(gammainc(self.shape, x * self.shape / self.mean))


@dataclass(frozen=True)
class Lognormal(Family):
    mean: float
    sd: float

    @property
    def _log_variance(self) -> float:
        return math.log1p((self.sd / self.mean) ** 2)

    def moment(self, order: int) -> float:
        return self.mean**order * math.exp(order * (order - 1) / 2 * self._log_variance)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self._of_normal(rng.standard_normal(size))

    def in_scipy(self, stats: Any) -> Any:
        return stats.lognorm(math.sqrt(self._log_variance), scale=self._of_normal(np.zeros(1))[0])

    def beyond(self, chances: Floats) -> Floats:
        return self._of_normal(-np.array([NormalDist().inv_cdf(chance) for chance in chances]))

    def _of_normal(self, z: Floats) -> Floats:
        return self.mean * np.exp(math.sqrt(self._log_variance) * z - self._log_variance / 2)

    def cdf(self, x: Floats) -> Floats:
        from scipy.special import ndtr

        logs = np.log(np.maximum(x / self.mean, TINY)) + self._log_variance / 2
        return np.asarray(ndtr(logs / math.sqrt(self._log_variance)))


@dataclass(frozen=True)
class Weibull(Family):
    """A multiple of E^a, for a unit exponential E; 1 + SCV = Gamma(1 + 2 a) / Gamma(1 + a)^2."""

    mean: float
    sd: float

    @cached_property
    def _power(self) -> float:
        from scipy.optimize import brentq

        wanted = math.log1p((self.sd / self.mean) ** 2)
        return float(
            brentq(lambda a: math.lgamma(1 + 2 * a) - 2 * math.lgamma(1 + a) - wanted, 0, 600)
        )

    @property
    def _scale(self) -> float:
        return self.mean / math.gamma(1 + self._power)

    def moment(self, order: int) -> float:
        return self._scale**order * math.gamma(1 + order * self._power)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self._scale * rng.standard_exponential(size) ** self._power

    def in_scipy(self, stats: Any) -> Any:
        return stats.weibull_min(1 / self._power, scale=self._scale)

    def beyond(self, chances: Floats) -> Floats:
        return np.asarray(self._scale * (-np.log(chances)) ** self._power)

    def cdf(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(-np.expm1(-((x / self._scale) ** (1 / self._power))))


@dataclass(frozen=True)
class Pareto(Family):
    """P(X > x) = (least / x)^shape, from least = mean (shape - 1) / shape."""

    mean: float
    shape: float

    @property
    def _least(self) -> float:
        return self.mean * (self.shape - 1) / self.shape

    @property
    def tail_index(self) -> float:
        return self.shape

    def moment(self, order: int) -> float:
        if order >= self.shape:
            return math.inf
        return self._least**order * self.shape / (self.shape - order)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self._least * np.exp(rng.standard_exponential(size) / self.shape)

    def in_scipy(self, stats: Any) -> Any:
        return stats.pareto(self.shape, scale=self._least)

    def beyond(self, chances: Floats) -> Floats:
        return self._least * chances ** (-1 / self.shape)

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(1 - (self._least / np.maximum(x, self._least)) ** self.shape)


@dataclass(frozen=True)
class ErlangMixture(Family):
    """The phase-type time that a mean and a positive SCV stand for."""

    mean: float
    fit: TwoMomentFit

    def moment(self, order: int) -> float:
        return self.mean**order * self.fit.moment(order)

    @property
    def scv(self) -> float:
        return self.fit.scv

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        probabilities, shapes, rates = np.array(self.fit.branches()).T
        branch = (rng.random(size) >= probabilities[0]).astype(np.int64)
        return np.asarray(self.mean * rng.standard_gamma(shapes[branch]) / rates[branch])

    def cdf(self, x: Floats) -> Floats:
        branches = self.fit.branches()
        parts = [p * Gamma(self.mean * shape / rate, shape).cdf(x) for p, shape, rate in branches]
        return np.asarray(np.sum(parts, axis=0))

    def beyond(self, chances: Floats) -> Floats | None:
        rare, _, rate = self.fit.branches()[-1]
        return np.maximum(np.log(rare / chances), 1) * self.mean / rate if self.scv > 1 else None


@dataclass(frozen=True, eq=False)
class Observed(Family):
    """Distinct values in rising order, each with a positive probability."""

    values: Floats
    probabilities: Floats

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Observed) and self._bytes == other._bytes

    def __hash__(self) -> int:
        return hash(self._bytes)

    @cached_property
    def _bytes(self) -> bytes:
        return self.values.tobytes() + self.probabilities.tobytes()

    @cached_property
    def _cumulative(self) -> Floats:
        return np.concatenate([[0], np.cumsum(self.probabilities[:-1]), [1]])

    def moment(self, order: int) -> float:
        return float(self.probabilities @ self.values**order)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.values[np.searchsorted(self._cumulative[1:-1], rng.random(size), "right")]

    def cdf(self, x: Floats) -> Floats:
        return self._cumulative[np.searchsorted(self.values, x, "right")]

    def beyond(self, chances: Floats) -> Floats:
        return self.values[np.searchsorted(self._cumulative[1:-1], 1 - chances)]

    @property
    def atoms(self) -> Floats:
        return self.values

    @property
    def is_discrete(self) -> bool:
        return True

    def on_lattice(self, step: float, size: int) -> Floats:
        return _atoms_on_lattice(self.values, self.probabilities, step, size)


def scipy_draws(law: Any, rng: np.random.Generator, size: int) -> Any:
    """SciPy's own draws from a discrete law are cut to whole numbers, even after a shift by 0.5."""
    is_listed = hasattr(getattr(law, "dist", law), "xk")
    if hasattr(law, "pmf") and hasattr(law, "ppf") and not is_listed and np.any(law.median() % 1):
        return law.ppf(np.maximum(rng.random(size), 1e-17))
    return law.rvs(size=size, random_state=rng)


@dataclass(frozen=True)
class Frozen(Family):
    """A frozen `scipy.stats` distribution, times `scale`."""

    law: Any
    scale: float = 1.0
    _moments: dict[int, float] = field(default_factory=dict, compare=False, init=False)

    @cached_property
    def tail_index(self) -> float:
        """Read off the far tail: SciPy's moments may be finite where the true ones are not."""
        with np.errstate(all="ignore"):
            if hasattr(self.law, "pmf"):
                # For a far quantile, SciPy may add up the probabilities of all the values below it.
                x = self.law.median() + math.ceil(self.law.mean()) * np.array(_TAIL_MULTIPLES)
                near, far = -np.diff(self.law.logpmf(x)) / np.diff(np.log(x)) - 1
            else:
                x = self.law.isf(_TAIL_PROBES)
                near, far = -np.diff(np.log(_TAIL_PROBES)) / np.diff(np.log(x))
        return round(float(far), 3) if 0 < far < 1.05 * near < math.inf else math.inf

    def moment(self, order: int) -> float:
        if order not in self._moments:
            moment = float(self.law.moment(order)) if order < self.tail_index else math.inf
            self._moments[order] = self.scale**order * moment if moment >= 0 else math.inf
        return self._moments[order]

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray(self.scale * scipy_draws(self.law, rng, size))

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(self.law.cdf(x / self.scale))

    def beyond(self, chances: Floats) -> Floats:
        return np.asarray(self.scale * self.law.isf(chances))

    @property
    def atoms(self) -> Floats:
        if not hasattr(self.law, "pmf"):
            return np.empty(0)
        return np.asarray(self.scale * np.unique(self.law.ppf(np.linspace(1e-9, 1 - 1e-9, 20_001))))
