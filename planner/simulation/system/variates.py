"""Draws from a family whose numbers are known only during the run.

Each takes one uniform number, and stretches it into as many as it needs by the SplitMix64
generator. So a customer's draw costs the streams the same, however many tries it takes.
"""

import math

import numpy as np

from planner.models.distributions.written import FORM_NAMES
from planner.simulation.system.world import Index, Row
from planner.support.compiled import part, subroutine

(
    CONSTANT,
    EXPONENTIAL,
    UNIFORM,
    TRIANGULAR,
    NORMAL,
    LOGNORMAL,
    GAMMA,
    WEIBULL,
    ERLANG,
    PARETO,
    TRUNCATED,
) = np.arange(len(FORM_NAMES))
_GOLDEN, _FIRST, _SECOND = np.array(
    [0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64
)
_SECANT_STEPS = 8


@part
def _uniform(core: Row) -> float:
    """Strictly between 0 and 1."""
    z = np.uint64(core.mixed) + _GOLDEN
    core.mixed = np.int64(z)
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return (float((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


@subroutine
def _normal(core: Row) -> float:
    """By Box and Muller's method."""
    return math.sqrt(-2 * math.log(_uniform(core))) * math.cos(2 * math.pi * _uniform(core))


@subroutine
def _gamma(core: Row, shape: float) -> float:
    """With a mean of 1, by Marsaglia and Tsang's method."""
    boost = _uniform(core) ** (1 / shape) if shape < 1 else 1.0
    d = shape + (shape < 1) - 1 / 3
    while True:
        z = _normal(core)
        v = (1 + z / math.sqrt(9 * d)) ** 3
        if v > 0 and math.log(_uniform(core)) < z * z / 2 + d - d * v + d * math.log(v):
            return float(boost * d * v / shape)


@subroutine
def _weibull(core: Row, ratio: float) -> float:
    """With a mean of 1 and this standard deviation. Its power is found by the secant method."""
    wanted = math.log(math.log1p(ratio * ratio))
    x, before, missed = math.log(ratio) if ratio < 1 else wanted, 0.0, 0.0
    for step in range(_SECANT_STEPS):
        power = math.exp(x)
        miss = math.log(math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power)) - wanted
        if abs(miss) < 1e-9 or miss == missed:
            break
        slope = (miss - missed) / (x - before) if step else 1.5
        x, before, missed = x - miss / slope, x, miss
    power = math.exp(x)
    return float((-math.log(_uniform(core))) ** power / math.gamma(1 + power))


@subroutine
def variate(core: Row, family: Index, a: float, b: float, c: float) -> float:
    """For the family's numbers in their written order. It is NaN if they are not allowed."""
    if not (0 <= a < math.inf and 0 <= b < math.inf and 0 <= c < math.inf):
        return math.nan
    if family == EXPONENTIAL:
        return -a * math.log(_uniform(core))
    if family == UNIFORM:
        return a + (b - a) * _uniform(core) if a <= b else math.nan
    if family == TRIANGULAR:
        u = _uniform(core) * (c - a)
        drawn = a + math.sqrt(u * (b - a)) if u < b - a else c - math.sqrt((c - a - u) * (c - b))
        return drawn if a <= b <= c else math.nan
    if family == NORMAL or family == TRUNCATED:  # noqa: SIM109
        drawn = a + b * _normal(core)
        while drawn < 0 and family == TRUNCATED:
            drawn = a + b * _normal(core)
        return max(drawn, 0.0)
    if family == ERLANG:
        return b * _gamma(core, a) if a >= 1 and a % 1 == 0 else math.nan
    if family == PARETO:
        return a * (b - 1) / b * _uniform(core) ** (-1 / b) if b > 1 else math.nan
    if a == 0 or b < 1e-5 * a:
        return a
    if family == LOGNORMAL:
        variance = math.log1p((b / a) ** 2)
        return a * math.exp(math.sqrt(variance) * _normal(core) - variance / 2)
    return a * (_gamma(core, (a / b) ** 2) if family == GAMMA else _weibull(core, b / a))
