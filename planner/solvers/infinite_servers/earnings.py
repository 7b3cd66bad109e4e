"""A study's rewards, as what one customer earns at each node of its route."""

from collections.abc import Iterable, Sequence

import numpy as np

from planner.expressions import Expression, constant, evaluate, parse
from planner.models.base import CUSTOMER_NAMES, WHOLE
from planner.solvers.infinite_servers.laws import SOJOURN
from planner.solvers.infinite_servers.refusal import no_closed_form
from planner.solvers.infinite_servers.routes import Routes
from planner.study.rewards import (
    CountQuantile,
    CustomerQuantile,
    CustomerReward,
    CustomerSum,
    Reward,
    StateQuantile,
    StateReward,
)
from planner.support.arrays import EPSILON, TINY

_BESIDE, _LEVEL = 1e-9, 1e-4
"""A percentile needs a density that moves by less than the second fraction within the first."""


class Earnings:
    """The arrays have a row for each reward and a column for each node. A visit of length S earns

    - `rates` per unit time, while it lasts;
    - `amounts` + `slopes` S + g(S) when it ends, where g is in `functions[node][reward]`;
    - `stays` S when the customer leaves the system.

    `constants` are earned per unit time whoever is there. `of_counts[nodes][reward]` is a nonlinear
    function of n, the number at those nodes.
    """

    def __init__(self, routes: Routes, rewards: Sequence[Reward]) -> None:
        self.routes = routes
        self.rates, self.amounts, self.slopes, self.stays = np.zeros((4, len(rewards), routes.size))
        self.constants = np.zeros(len(rewards))
        self.functions: dict[int, dict[int, Expression]] = {}
        self.of_counts: dict[tuple[int, ...], dict[int, Expression]] = {}
        self._counts = _counted_nodes(routes)
        for index, reward in enumerate(rewards):
            if isinstance(reward, StateQuantile | CountQuantile):
                raise no_closed_form("it is a quantile of the state")
            if isinstance(reward, CustomerReward):
                self._add_customers(index, reward)
            else:
                self._add_rate(index, reward)
                self._add_events(index, reward)

    def _without_empty_counts(self, expression: Expression) -> Expression:
        return _with_zeros(expression, (n for n in expression.names if not self._counts.get(n)))

    def _add_rate(self, index: int, reward: StateReward) -> None:
        if not isinstance(reward.rate, Expression):
            raise no_closed_form("it is not an expression")
        rate = self._without_empty_counts(reward.rate)
        if (terms := _linear_terms(rate)) is not None:
            self.constants[index] = terms.pop("", 0)
            for name, factor in terms.items():
                self.rates[index, list(self._counts[name])] += factor
            return
        nodes, *others = {self._counts[name] for name in rate.names}
        if others:
            raise no_closed_form("it is a nonlinear function of several counts")
        of_n = rate.substitute(dict.fromkeys(rate.names, parse("n")))
        self.of_counts.setdefault(nodes, {})[index] = of_n

    def _add_events(self, index: int, reward: StateReward) -> None:
        for name, nodes in (("arrival", self.routes.sources), ("exit", self.routes.exits)):
            amount = self._without_empty_counts(reward.events.get(name, constant(0)))
            if amount.names:
                raise no_closed_form("an event's amount depends on the state")
            self.amounts[index, nodes] = evaluate(amount, {})

    def _add_customers(self, index: int, total: CustomerReward) -> None:
        routes, who = self.routes, total.who
        value = _with_zeros(total.value, set(CUSTOMER_NAMES) - {SOJOURN})
        groups = range(len(routes.sources)) if who.groups is None else sorted(who.groups)
        whole = WHOLE in who.places
        nodes = routes.layout.visited_steps(who.places, who.groups)
        if isinstance(total, CustomerSum) and (terms := _linear_terms(value)) is not None:
            self.amounts[index, routes.exits[list(groups)] if whole else nodes] = terms.get("", 0)
            (self.stays if whole else self.slopes)[index, nodes] = terms.get(SOJOURN, 0)
            return
        if whole:
            nodes = [node for node in nodes if routes.means[node]]
            everyone = routes.outside[routes.sources[list(groups)]].sum()
            skipped = abs(routes.flows[nodes].sum() - everyone) > 64 * EPSILON * everyone
            skipped |= routes.present[routes.means == 0].any()
            if skipped or routes.means[routes.upstream(nodes)].any():
                raise no_closed_form("it needs the distribution of a stay of several steps")
        if isinstance(total, CustomerQuantile):
            if value != parse(SOJOURN):
                raise no_closed_form("it is a percentile of something other than a sojourn")
            self.constants[index], value = _percentile(routes, nodes, total.probability)
        for node in nodes:
            self.functions.setdefault(node, {})[index] = value


def _percentile(routes: Routes, nodes: list[int], chance: float) -> tuple[float, Expression]:
    """The p-th quantile q of the times at these nodes, and the value that stands in for it.

    With density f and r visits per unit time, the estimate over a time t is to first order q plus
    the total of (p - [S <= q]) / (r f(q)) over t: Bahadur's representation.
    """
    from scipy.optimize import brentq

    laws, flows = [routes.law(node) for node in nodes], routes.flows[nodes]
    above = (1 - chance) * flows.sum()

    def surplus(x: float) -> float:
        return float(flows @ [law.survival(np.array(x)) for law in laws] - above)

    if surplus(0) > 0:
        top = 2 * float(flows @ routes.means[nodes]) / above  # By Markov's inequality.
        quantile = float(brentq(surplus, 0, top, xtol=TINY, maxiter=2000, disp=False))
        near = quantile * np.array([1 - _BESIDE, 1, 1 + _BESIDE])
        densities = flows @ np.array([law.density(near) for law in laws])
        rise = (surplus(near[0]) - surplus(near[2])) / (near[2] - near[0])
        if np.ptp([*densities, rise]) < _LEVEL * densities[1]:
            text = f"({chance!r} - ({SOJOURN} <= {quantile!r})) / {float(densities[1])!r}"
            return quantile, parse(text)
    raise no_closed_form("the sojourn has no smooth density at this percentile")


def _counted_nodes(routes: Routes) -> dict[str, tuple[int, ...]]:
    """The nodes behind each count. Those of waiting customers and broken servers have none."""
    layout, timed = routes.layout, np.flatnonzero(routes.means).tolist()
    counts = {"number_in_system": tuple(timed)}
    for index, group in enumerate(layout.classes):
        counts[f"{group.key}_in_system"] = tuple(k for k in timed if routes.classes[k] == index)
    for index, pool in enumerate(layout.resources):
        nodes = tuple(k for k in timed if index in layout.steps[k].uses)
        counts[pool.key] = counts[f"{pool.key}_busy"] = nodes
    return counts


def _with_zeros(expression: Expression, names: Iterable[str]) -> Expression:
    return expression.substitute(dict.fromkeys(names, constant(0)))


def _linear_terms(node: Expression) -> dict[str, float] | None:
    """The factor of each name, and under "" the constant; None if it is not written as linear."""
    if not node.names:
        return {"": float(evaluate(node, {}))}
    if node.op == "name":
        return {node.name: 1.0}
    if node.op not in ("neg", "+", "-", "*", "/"):
        return None
    parts = [terms for arg in node.args if (terms := _linear_terms(arg)) is not None]
    if len(parts) < len(node.args):
        return None
    left, right = parts[0], parts[-1]
    if node.op == "neg":
        return {name: -factor for name, factor in left.items()}
    if node.op in ("+", "-"):
        sign = 1 if node.op == "+" else -1
        return {name: left.get(name, 0) + sign * right.get(name, 0) for name in left | right}
    if node.op == "*" and left.keys() == {""}:
        left, right = right, left
    if right.keys() != {""} or (node.op == "/" and not right[""]):
        return None
    return {k: v * right[""] if node.op == "*" else v / right[""] for k, v in left.items()}
