"""The stationary law of a network without capacities.

Station k, with flow g, service rate m and c servers, has the weights

    w_k(n) = product over j = 1..n of g / (m min(j, c))

In an open network the counts are independent with these laws (Jackson's theorem). In a closed one
they are the same, given that they add up to the population (Gordon and Newell's).
"""

from dataclasses import dataclass
from functools import reduce
from itertools import accumulate

import numpy as np

from planner.errors import OutOfReach
from planner.models.network import Network
from planner.models.network_traffic import service_capacities
from planner.support.arrays import Floats

_TAIL = 200.0
"""An open station's counts are followed until their probability has fallen by e to this power,
which leaves room for the squares of polynomials of degree 27."""
_MOST_COUNTS = 1_000_000
_MOST_POPULATION = 3000
_NEGLIGIBLE = 1e-24


@dataclass(frozen=True, eq=False)
class ProductForm:
    """By station: the law of its count, its rate of service at each count, and its flow.

    `weights` are the independent laws, which in an open network are the `marginals`.
    """

    marginals: list[Floats]
    weights: list[Floats]
    service_rates: list[Floats]
    flows: Floats
    population: int | None

    def mode(self) -> list[int]:
        """The likeliest state. The weights are log-concave, so customers can be placed greedily."""
        if self.population is None:
            return [int(np.argmax(marginal)) for marginal in self.marginals]
        gains = [
            flow / rates[1:] for flow, rates in zip(self.flows, self.service_rates, strict=True)
        ]
        placed = np.argsort(-np.concatenate(gains), kind="stable")[: self.population]
        return [int(n) for n in np.bincount(placed // self.population, minlength=len(gains))]

    def probability(self, state: list[int]) -> float:
        """The stationary probability of a state."""
        chance = float(np.prod([w[n] for w, n in zip(self.weights, state, strict=True)]))
        if self.population is None:
            return chance
        return chance / float(reduce(_convolve, self.weights)[-1])


def open_law(model: Network, flows: Floats, farthest: list[int]) -> ProductForm:
    """The law of an open network, on counts that go well beyond `farthest` at each station."""
    loads, rates = flows / service_capacities(model), []
    marginals: list[Floats] = []
    for station, flow, load, least in zip(model.stations, flows, loads, farthest, strict=True):
        offered = flow / station.service_rate
        poisson = np.sqrt(2 * _TAIL * offered) + _TAIL / 3
        last = max(offered, least) + poisson + (_TAIL / -np.log(load) if load else 0)
        if last + sum(map(len, marginals)) > _MOST_COUNTS:
            raise OutOfReach(f"the queue at station '{station.name}' is too long.", "model")
        rates.append(_service_rates(station.service_rate, float(station.servers), int(last)))
        marginals.append(_normalised(_log_weights(flow, rates[-1])))
    return ProductForm(marginals, marginals, rates, flows, None)


def closed_law(model: Network, visits: Floats) -> ProductForm:
    """The law of a closed network, by convolution (Buzen's algorithm).

    Scaling every flow alike changes nothing. They are scaled so that the independent counts add
    up to the population on average, which keeps the convolutions from underflowing.
    """
    from scipy.optimize import brentq

    population = model.population or 0
    if population > _MOST_POPULATION:
        raise OutOfReach(f"the population is over {_MOST_POPULATION:,}.", "model")
    counts = np.arange(population + 1)
    rates = [_service_rates(s.service_rate, float(s.servers), population) for s in model.stations]
    logs = [_log_weights(visit, rate) for visit, rate in zip(visits, rates, strict=True)]

    def surplus(tilt: float) -> float:
        return sum(float(_normalised(log + tilt * counts) @ counts) for log in logs) - population

    tilt = brentq(surplus, -700, 700, xtol=1e-3 / population)
    weights = [_normalised(log + tilt * counts) for log in logs]
    nobody = np.eye(1, population + 1)[0]
    before = list(accumulate(weights, _convolve, initial=nobody))
    after = list(accumulate(weights[::-1], _convolve, initial=nobody))[::-1]
    total = before[-1]
    marginals = [
        weight * _convolve(before[k], after[k + 1])[::-1] / total[-1]
        for k, weight in enumerate(weights)
    ]
    # Counts that the population rules out would only add rounding error to later sums.
    possible = [np.maximum(m, np.append(m[1:], 0)) > _NEGLIGIBLE for m in marginals]
    weights = [weight * kept for weight, kept in zip(weights, possible, strict=True)]
    flows = visits * np.exp(tilt) * total[-2] / total[-1]
    return ProductForm(marginals, [w / w.sum() for w in weights], rates, flows, population)


def _convolve(a: Floats, b: Floats) -> Floats:
    return np.convolve(a, b)[: len(a)]


def _service_rates(rate: float, servers: float, last: int) -> Floats:
    return np.asarray(rate * np.minimum(np.arange(last + 1.0), servers))


def _log_weights(flow: float, service_rates: Floats) -> Floats:
    return np.append(0, np.cumsum(np.log(flow / service_rates[1:])))


def _normalised(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())
