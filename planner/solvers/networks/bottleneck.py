"""The heavy-traffic approximation of a network.

Near saturation a station behaves like a queue on its own, in which a customer's repeat visits
merge into one long service. Each station in the measure is solved that way, and they are added up
as if independent. In an open network the means are exact (Jackson's theorem). In a closed one the
bottleneck never empties, and feeds the others as an outside source would.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from planner.errors import OutOfReach
from planner.expressions import Expression, constant, evaluate, parse
from planner.inputs.starts import StartValue, is_stationary
from planner.markov.moments import Moments
from planner.models.heavy_traffic import light_traffic_warnings
from planner.models.network import Network
from planner.models.network_traffic import (
    require_stable,
    service_capacities,
    solve_traffic_equations,
)
from planner.models.queue import Queue
from planner.solvers.options import Options
from planner.solvers.queues.mmc import solve_mmc
from planner.solvers.solution import Solution
from planner.study.rewards import StateReward
from planner.support.arrays import Floats


def approximate_network(
    model: Network, rewards: Sequence[StateReward], start: StartValue, options: Options
) -> Solution:
    """Approximate a network without capacities."""
    require_stable(model)
    if model.period:
        raise _beyond_reach("it follows a schedule")
    if any(station.capacity for station in model.stations):
        raise _beyond_reach("some station has a capacity")
    if model.population and len(model.stations) < 2:
        raise _beyond_reach("it has only one station")
    first = None if is_stationary(start) else model.first_state(start)
    keys, flows = model.state_names(), solve_traffic_equations(model)
    loads, options = flows / service_capacities(model), replace(options, estimands=())
    busiest = int(np.argmax(loads))
    routes, held = model.routing_matrix.copy(), {}
    if model.population:
        if not np.sort(loads)[-2] < 0.999 * loads[busiest]:
            raise _beyond_reach("it has no single bottleneck")
        flows, routes[busiest] = flows / loads[busiest], 0
        others = [key for key in keys if key != keys[busiest]]
        held = {keys[busiest]: parse(" - ".join([str(model.population), *others]))}
    stays = np.diag(np.linalg.inv(np.eye(len(keys)) - routes * (flows > 0)[:, None]))
    terms = [list(_terms(reward.rate, held)) for reward in rewards]
    parts, count_mean, count_variance = {}, 0.0, 0.0
    for index, (station, key) in enumerate(zip(model.stations, keys, strict=True)):
        if key not in held and flows[index]:
            alone = Queue(
                arrival_rate=flows[index] / stays[index],
                service_rate=station.service_rate / stays[index],
                servers=station.servers,
            )
            own = [StateReward(_sum(each, key)) for each in terms]
            start = "stationary" if first is None else first[key]
            parts[key] = solve_mmc(alone, own, start, options)
            count = solve_mmc(alone, [StateReward(parse("n"))], start, options).moments
            count_mean, count_variance = (
                count_mean + count.mean[0],
                count_variance + count.variance[0, 0],
            )
    if model.population and count_mean + 2 * np.sqrt(count_variance) > model.population:
        raise _beyond_reach("its population is too small to keep the bottleneck busy")
    idle = {key: 0 for key in keys if key not in parts}
    fixed = [
        sum(float(evaluate(t, idle)) for t in each if t.names <= idle.keys()) for each in terms
    ]
    rates, amounts = _event_amounts(model, rewards, flows)
    variance = np.sum([part.moments.variance for part in parts.values()], axis=0)
    variance[amounts.any(axis=1), :] = variance[:, amounts.any(axis=1)] = np.nan
    covariance = np.sum([part.moments.covariance for part in parts.values()], axis=0)
    name = model.stations[busiest].name
    moments = Moments(
        mean=np.sum([part.moments.mean for part in parts.values()], axis=0)
        + fixed
        + amounts @ rates,
        variance=variance,
        covariance=covariance + (amounts * rates) @ amounts.T,
        bias=np.sum([part.moments.bias for part in parts.values()], axis=0),
        error=max(part.moments.error for part in parts.values()),
        method=f"heavy-traffic approximation around the bottleneck '{name}'",
        exact=False,
        event_rate=float(rates.sum()),
        warnings=(
            (
                f"This is an approximation: the bottleneck '{name}' and the other stations are "
                "each treated as a queue on its own, and events are taken to come at random "
                "(Poisson). Where several stations are busy the true run length can be a few times "
                "longer."
            ),
            *(() if model.population else light_traffic_warnings(loads[busiest])),
        ),
    )
    return Solution(moments)


def _beyond_reach(cause: str) -> OutOfReach:
    return OutOfReach(f"the network cannot be approximated, because {cause}.", "model")


def _terms(rate: object, held: Mapping[str, Expression]) -> Iterator[Expression]:
    """Split a measure into terms that each depend on at most one station."""
    if not isinstance(rate, Expression):
        raise _beyond_reach("the measure is not an expression")
    rate = rate.substitute(held)
    if len(rate.names) <= 1:
        yield rate
    elif rate.op in ("+", "-"):
        yield from _terms(rate.args[0], {})
        for term in _terms(rate.args[1], {}):
            yield term if rate.op == "+" else Expression("neg", (term,))
    elif rate.op == "neg" or (rate.op in ("*", "/") and not rate.args[1].names):
        yield from (replace(rate, args=(t, *rate.args[1:])) for t in _terms(rate.args[0], {}))
    elif rate.op == "*" and not rate.args[0].names:
        yield from _terms(replace(rate, args=rate.args[::-1]), {})
    else:
        raise _beyond_reach("the measure is not a sum of terms that each concern one station")


def _sum(terms: Sequence[Expression], key: str) -> Expression:
    """The terms of one station, as a function of its count n."""
    total = constant(0)
    for term in (term for term in terms if key in term.names):
        total = Expression("+", (total, term.substitute({key: parse("n")})))
    return total


def _event_amounts(
    model: Network, rewards: Sequence[StateReward], flows: Floats
) -> tuple[Floats, Floats]:
    """The rate of each event, and what each reward earns by it."""
    if any(amount.names for reward in rewards for amount in reward.events.values()):
        raise _beyond_reach("the amount of an event depends on the state")
    rates, amounts = [], []
    for name, i, j in model.routes():
        if i is None:
            rates.append(model.stations[j or 0].mean_arrival_rate)
        else:
            rates.append(flows[i] * (model.leaving[i] if j is None else model.routing_matrix[i, j]))
        amounts.append([float(evaluate(r.events.get(name, constant(0)), {})) for r in rewards])
    return np.array(rates), np.array(amounts).T
