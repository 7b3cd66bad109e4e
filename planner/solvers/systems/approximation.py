"""The two-moment approximation of an open system. The combination is ours.

Each resource becomes a station, with the mean and the SCV cs of all the work that comes to it. The
SCVs of the arrivals follow by parametric decomposition: a station of m servers at load r passes on

    cd = 1 + (1 - r^2) (ca - 1) + r^2 (cs - 1) / sqrt(m),

a stream that is thinned by p has p cd + 1 - p, and streams that merge have the average of theirs.

Whitt's scaling (`queues/gigm.py`) then says that a station's queue is c = (ca + cs) / 2 times as
long as with exponential times, and moves c times as slowly. So the network of exponential stations
is solved, with each queue multiplied by c for the mean, by c^(3/2) for the asymptotic variance and
by c^2 for the bias. Unlike stations taken one at a time, that keeps their correlations.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planner.errors import OutOfReach
from planner.expressions import Expression, constant, parse
from planner.inputs.starts import StartValue, is_stationary
from planner.models.distributions.distribution import Distribution
from planner.models.network import Network
from planner.models.system.features import BASIC, feature_set, unsupported
from planner.models.system.layout import Layout, StepSpec
from planner.models.system.model import System
from planner.solvers.networks import project
from planner.solvers.networks.bottleneck import approximate_network
from planner.solvers.options import Options
from planner.solvers.solution import Solution
from planner.solvers.systems.as_network import StationMap
from planner.solvers.systems.influence import is_feedforward
from planner.solvers.systems.problem import Cell, Problem, Tally, View, total
from planner.study.rewards import Reward, of_customers, of_states
from planner.support.arrays import Floats

SUPPORTS = BASIC | feature_set(
    resource="breakdowns",
    breakdowns="up down busy_only priority",
    customers="batch",
    step="time_per_size",
    route="rule=cycle",
    other="nonexponential",
)
_SECONDS, _TOLERANCE = 0.5, 0.1
_FEW, _MANY = 0.3, 2.0
"""Beyond these values of c, or below the load `_LIGHT`, the measured errors are largest."""
_LIGHT = 0.5


def approximate_system(
    model: System, rewards: Sequence[Reward], start: StartValue, options: Options
) -> Solution:
    """Refuses what two moments say little about."""
    traffic = model.traffic
    traffic.require_no_overload()
    _require_simple(model, rewards)
    stations = _Stations(Problem(traffic, tuple(rewards), None, options))
    try:
        views = [stations.view(power) for power in (0, 0.5, 1)]
        scaled = [view.translated(reward) for view in views for reward in rewards]
    except OutOfReach:
        raise _poor("the measure needs more than the mean counts") from None
    first = dict.fromkeys(stations.network.state_names(), 0)
    for step, count in model.first_customers(start).items():
        first[f"s{stations.station_map.cell_of.get(step, 0)}"] += count
    quick = replace(options, seconds=_SECONDS, estimands=())
    try:
        solved = project(
            stations.network, scaled, None if is_stationary(start) else first, quick, _TOLERANCE
        )
    except OutOfReach:
        solved = approximate_network(
            stations.network, scaled, start if is_stationary(start) else first, quick
        )
    moments, count = solved.moments, len(rewards)
    means, spreads, biases = (slice(k * count, (k + 1) * count) for k in range(3))
    moments = replace(
        moments,
        mean=moments.mean[means],
        variance=moments.variance[means, means],
        covariance=stations.slowing * moments.covariance[spreads, spreads],
        bias=stations.slowing * moments.bias[biases],
        method="two-moment approximation, on the network of the traffic equations",
        exact=False,
        event_rate=traffic.event_rate,
        truncation_error=0.0,
        bias_error=0.0,
        warnings=tuple(stations.warnings()),
    )
    return Solution(moments, usage=traffic.offered_usage())


def _poor(cause: str) -> OutOfReach:
    return OutOfReach(
        f"means and variances (two moments) approximate this system poorly, because {cause}.",
        "model",
    )


def _require_simple(model: System, rewards: Sequence[Reward]) -> None:
    layout = model.layout
    if missing := unsupported(model.traffic.features, SUPPORTS):
        raise _poor(f"it has {missing}")
    for index, pool in enumerate(layout.resources):
        if len({layout.steps[k].priority for k in layout.steps_at(index)}) > 1:
            raise _poor(f"{pool.name!r} serves by priority")
    for reward in of_states(rewards):
        if not (isinstance(reward.rate, Expression) and _is_linear(reward.rate)):
            raise _poor("the measure needs more than the mean counts")


def _is_linear(rate: Expression) -> bool:
    if rate.op in ("*", "/"):
        first, second = rate.args
        return (_is_linear(first) and not second.names) or (
            rate.op == "*" and not first.names and _is_linear(second)
        )
    return not rate.names or (
        rate.op in ("name", "+", "-", "neg") and all(map(_is_linear, rate.args))
    )


def _service(layout: Layout, step: StepSpec) -> tuple[float, float]:
    """The mean and second moment of a step's time, with the repairs that fall within it.

    Failures are taken as Poisson in the long run, with the variability of both their times.
    """
    mean, variance = layout.mean_time(step), layout.time_scv(step) * layout.mean_time(step) ** 2
    pool = layout.resources[step.uses[0]] if step.uses else None
    if pool and (breakdowns := pool.breakdowns):
        repairs = (
            mean
            / breakdowns.up.mean
            * breakdowns.down.mean**2
            * (breakdowns.up.scv + breakdowns.down.scv)
        )
        mean, variance = mean / pool.availability, variance / pool.availability**2 + repairs
    return mean, mean**2 + variance


class _Stations:
    """The exponential network, with each station's `scales` c and their average, `slowing`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, traffic, layout = problem, problem.traffic, problem.layout
        self.station_map = station_map = StationMap(layout)
        self.flows, self.members = (
            traffic.flows,
            np.zeros((len(layout.steps), len(station_map.members))),
        )
        self.members[list(station_map.cell_of), list(station_map.cell_of.values())] = 1
        self.times, squares = np.array([_service(layout, step) for step in layout.steps]).T
        self.visits = np.maximum(self.flows @ self.members, 1e-300)
        self.means = np.maximum((self.flows * self.times) @ self.members / self.visits, 1e-100)
        service_scvs = (self.flows * squares) @ self.members / self.visits / self.means**2 - 1
        # `landing[s, t]`: one who heads for step s next spends time at step t.
        decides = np.array([step.is_decision for step in layout.steps])
        self.landing = np.linalg.solve(
            np.eye(len(decides)) - traffic.routing * decides[:, None], np.diag(1.0 - decides)
        )
        self.entries = traffic.outside @ self.landing
        if not np.isclose(self.entries.sum(), traffic.outside.sum()):
            raise _poor("a customer may leave without taking a step")
        self.moves = (self.flows * ~decides)[:, None] * traffic.routing @ self.landing
        routing = self.members.T @ self.moves @ self.members / self.visits[:, None]
        outside = self.entries @ self.members
        listed = [
            station_map.station(k, 1 / mean, rate)
            for k, (mean, rate) in enumerate(zip(self.means, outside, strict=True))
        ]
        self.network = Network.parse(
            {"stations": listed, "routing": routing / np.maximum(routing.sum(axis=1), 1)[:, None]}
        )
        servers = np.array([float(station.servers) for station in self.network.stations])
        self.loads = self.visits * self.means / servers
        self.scales = (self._arrival_scvs(routing, servers, service_scvs) + service_scvs) / 2
        self.shared = np.array(
            [station_map.pool(k).discipline == "sharing" for k in range(len(servers))]
        )
        self.weights = (
            self.scales**3 * (self.loads / (1 - self.loads) ** 2) ** 2
            + 1e-12 * self.visits * self.means**2
        )
        self.slowing = float(self.weights @ self.scales / self.weights.sum()) or 1.0

    def _arrival_scvs(self, routing: Floats, servers: Floats, service_scvs: Floats) -> Floats:
        layout, fed = self.problem.layout, np.zeros(len(servers))
        for group in (group for group in layout.classes if group.arrivals):
            assert isinstance(group.arrivals, Distribution)
            scv = group.arrivals.scv
            scv = group.batch.mean * (scv + group.batch.scv) if group.batch else scv
            shares = self.landing[group.first] @ self.members
            fed += group.arrival_rate * shares * (shares * scv + 1 - shares)
        flows, squared = self.visits[:, None] * routing, self.loads**2
        passed = squared * (1 + (service_scvs - 1) / np.sqrt(servers))
        fed += (flows * (routing * passed[:, None] + 1 - routing)).sum(axis=0)
        matrix = np.diag(self.visits) - (flows * routing * (1 - squared)[:, None]).T
        return np.maximum(np.linalg.solve(matrix, fed), 0)

    def view(self, power: float) -> View:
        """Each queue counts c (c / slowing)^power times. A step has its share of its station."""
        names = self.network.definitions()
        cells, counts, cell_of = (
            [],
            {},
            {step: k for k, step in enumerate(self.station_map.cell_of)},
        )
        shares = self.flows / (self.members @ self.visits + 1e-300)
        for step, index in self.station_map.cell_of.items():
            station, pool, scale = (
                self.network.stations[index],
                self.station_map.pool(index),
                self.scales[index],
            )
            queue, busy = names[f"{station.key}_queue"], parse(station.busy)
            work = shares[step] * self.times[step] / self.means[index]
            # A shared server's mean count does not depend on the variability of the times.
            factor = (work if self.shared[index] else shares[step] * scale) * (
                scale / self.slowing
            ) ** power
            waiting = _scaled(factor, queue)
            present = total([waiting, _scaled(work, busy)])
            cells.append(
                Cell(frozenset([step]), present, constant(0) if self.shared[index] else waiting)
            )
            counts[f"{pool.key}_busy"] = _scaled(pool.availability, busy)
        if any(
            name.endswith("_down")
            for r in of_states(self.problem.rewards)
            for name in getattr(r.rate, "names", ())
        ):
            raise _poor("the measure counts broken servers")
        events: dict[str, list[Tally]] = {}
        leaving = np.maximum(self.flows - self.moves.sum(axis=1), 0)
        for name, source, target in self.network.routes():
            if target is None:
                weights, event_types = leaving * self.members[:, source], ["exit"]
            else:
                coming = self.entries if source is None else self.members[:, source] @ self.moves
                weights, event_types = (
                    coming * self.members[:, target],
                    ["entry", *["arrival"] * (source is None)],
                )
            events[name] = [
                Tally(event_type, cell_of[step], weights[step] / weights.sum())  # type: ignore[arg-type]
                for step in np.flatnonzero(weights).tolist()
                for event_type in event_types
            ]
        return View(self.problem.traffic, cells, counts, events)

    def warnings(self) -> list[str]:
        """Always that it is an approximation, and then why it may be a poor one."""
        main = int(np.argmax(self.weights))
        name, scale = repr(self.station_map.pool(main).name), self.scales[main]
        causes = [
            f"the times at {name} vary very {'little' if scale < 1 else 'much'}"
            * (not _FEW <= scale <= _MANY),
            "no resource is very busy" * bool(self.loads.max() < _LIGHT),
            "customers come back to a resource" * (not is_feedforward(self.problem.traffic)),
            "a resource is shared" * bool(self.shared.any()),
            "it is for some classes only"
            * any(r.who.groups for r in of_customers(self.problem.rewards)),
        ]
        found = [
            "This is an approximation from the loads, and from the mean and variance of each time. "
            "The true run length is usually within a factor of two of it."
        ]
        if causes := [cause for cause in causes if cause]:
            found.append(
                f"Here it may be further off, because {' and '.join(causes)}. A trial simulation "
                "(a pilot) is safer."
            )
        return found


def _scaled(factor: float, count: Expression) -> Expression:
    return Expression("*", (constant(factor), count)) if count != constant(0) else count
