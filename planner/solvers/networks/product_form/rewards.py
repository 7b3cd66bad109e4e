"""A network's rewards as sums of products of station functions."""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from planner.errors import OutOfReach
from planner.expressions import Expression, evaluate, landmarks, parse
from planner.models.network import Network
from planner.solvers.networks.product_form.products import Numbering
from planner.solvers.networks.product_form.separable import MOST_FACTORS, Term, separate
from planner.study.rewards import StateReward
from planner.support.arrays import Floats, Ints

OUTSIDE = -1
_GRID = np.r_[0, np.geomspace(1, 1e9, 100)]
_RAREST_OPEN, _RAREST_CLOSED = 1e-200, 1e-9
"""Fourier's method, which closed networks need, gives probabilities only to about 1e-16."""
_MOST_PRODUCTS = 200_000


class Route(NamedTuple):
    """An event that moves a customer, and the chance that a service at `source` ends in it."""

    source: int
    target: int
    chance: float


class Expansion(NamedTuple):
    """Different products, the constant first, and a sparse row of coefficients a function."""

    products: Ints
    coefficients: sparse.csr_array


class SeparatedRewards:
    """The rewards' rates, and then their amounts on each route that some reward counts.

    An amount is read in the state before the event, which is n + e_source if n leaves out the
    customer who moves. It is kept as a function of that n.
    """

    def __init__(self, model: Network, rewards: Sequence[StateReward]) -> None:
        self.count, keys = len(rewards), model.state_names()
        self.index = {key: k for k, key in enumerate(keys)}
        self.functions: list[list[Term]] = []
        for reward in rewards:
            if not isinstance(reward.rate, Expression):
                raise OutOfReach("the measure is not written as an expression.", "measure")
            self.functions.append(separate(reward.rate))
        self.routes: list[Route] = []
        for name, i, j in model.routes():
            if not any(name in reward.events for reward in rewards):
                continue
            chance = (
                1.0 if i is None else model.leaving[i] if j is None else model.routing_matrix[i, j]
            )
            source, target = (OUTSIDE if k is None else k for k in (i, j))
            self.routes.append(Route(source, target, float(chance)))
            before = {} if i is None else {keys[i]: parse(f"{keys[i]} + 1")}
            for reward in rewards:
                amount = reward.events.get(name)
                self.functions.append([] if amount is None else separate(amount.substitute(before)))
        self.factors: list[list[Expression]] = [[] for _ in keys]
        for term in (term for terms in self.functions for term in terms):
            for key, factor in term.factors.items():
                if factor not in self.factors[self.index[key]]:
                    self.factors[self.index[key]].append(factor)

    def last_switches(self) -> list[int]:
        """At each station, the highest count at which some factor changes its behaviour."""
        return [
            int(landmarks([f for f in factors if f.args], key, _GRID).max(initial=0))
            for key, factors in zip(self.index, self.factors, strict=True)
        ]

    def factor_values(self, marginals: Sequence[Floats], unbounded: bool) -> list[list[Floats]]:
        """Each station's factors at each of its counts."""
        tables = []
        for key, factors, marginal in zip(self.index, self.factors, marginals, strict=True):
            counts = np.arange(len(marginal), dtype=float)
            tables.append([np.array(evaluate(factor, {key: counts})) for factor in factors])
            for values in tables[-1]:
                squares = marginal * values * values
                if not np.isfinite(squares).all() or (
                    unbounded and squares[-1] > 1e-20 * squares.max()
                ):
                    message = f"the measure is undefined, or grows very fast, at '{key}'."
                    raise OutOfReach(message, "measure")
                common = values[np.argmax(marginal)]
                rarest = _RAREST_OPEN if unbounded else _RAREST_CLOSED
                if np.ptp(values) and not marginal @ (values != common) > rarest:
                    raise OutOfReach(f"the measure is too rare at '{key}'.", "measure")
        return tables

    def expand(self, numbering: Numbering, coefficients: list[list[Floats]]) -> Expansion:
        """The functions as sums of products, from each factor's coefficients at its station."""

        @cache
        def parts(key: str, factor: Expression) -> list[tuple[int, float]]:
            k = self.index[key]
            own = coefficients[k][self.factors[k].index(factor)]
            local = np.flatnonzero(own)
            return list(zip(numbering.numbers(k, local).tolist(), own[local].tolist(), strict=True))

        def entries() -> Iterator[tuple[float, ...]]:
            yield 0, 0, *[0] * MOST_FACTORS
            for row, terms in enumerate(self.functions):
                for term in terms:
                    for chosen in product(*(parts(*item) for item in term.factors.items())):
                        numbers = [n for n, _ in chosen] + [0] * (MOST_FACTORS - len(chosen))
                        yield row, term.coefficient * math.prod(c for _, c in chosen), *numbers

        table = np.array(list(islice(entries(), _MOST_PRODUCTS)), dtype=float)
        if len(table) == _MOST_PRODUCTS:
            raise OutOfReach("the measure has too many terms.", "measure")
        products, where = numbering.distinct(table[:, 2:].astype(np.int64))
        shape = len(self.functions), len(products)
        rows = table[:, 0].astype(np.int64)
        return Expansion(products, sparse.csr_array((table[:, 1], (rows, where)), shape))
