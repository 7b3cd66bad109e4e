"""A Markov chain approximation of a diffusion, for transient analysis.

Drift and variance are held constant across each cell of a grid. The birth-death chain on the nodes
has the same probabilities of reaching each neighbour first, and the same mean times to do so, as
that diffusion. For a cell of width d across which phi rises by z, with B(z) = z / (e^z - 1):

                                         from its left node       from its right node
    1 / (scale measure of the cell)      B(-z) / d                B(z) / d
    the node's share of speed measure    2 d S(z) / variance      2 d S(-z) / variance

where S(z) = (B(-z) - 1) / z, and each column is relative to the scale density at that node. The
rate across a cell is the first row, over the sum of the second for the node's two cells. The first
row is Scharfetter-Gummel exponential fitting. The error is of second order in d, and the rates are
positive however strong the drift is.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from planner.expressions import Expression, landmarks
from planner.inputs.starts import StartValue
from planner.inputs.states import Counts
from planner.markov.chain import Chain, Event
from planner.markov.dynamics import Cycle, Dynamics
from planner.solvers.diffusion.problem import Function, Problem, values_of
from planner.solvers.diffusion.stationary_law import StationaryLaw
from planner.solvers.options import Options
from planner.solvers.payoffs import solve_rewards
from planner.study.rewards import StateReward
from planner.support.arrays import Floats

_PROBABILITIES = np.array([NormalDist().cdf(z) for z in np.arange(-6.5, 6.6, 0.5)])
"""Of the quantiles called `bulk`: entry 13 + 2 z is z standard deviations out, were it normal."""
_MAX_COARSE_CELLS = 600
_MAX_NODES = 40_000
_DEPTH = 30.0
"""The grid ends where phi has fallen by this much beyond the outermost point that it must hold."""
_MAX_END_STEPS, _END_GROWTH, _MAX_END_FALL = 60, 1.5, 6
"""Steps toward an end grow by this factor, but phi changes by no more than this in each."""
_MAX_CELL_RISE = 1.5
"""Coarse cells are split until phi changes by no more than this across each, if cells allow."""
_STRETCH = 0.4
"""Around a jump or the start, each cell is up to exp(0.4) times as wide as the one before."""
_MEASURE_LOG_DENSITY, _MODEL_LOG_DENSITY = -650, -60
"""Jumps become nodes down to these log densities. A measure may be that of a rare event."""
_CROWDED = 0.1
"""An optional node is dropped if one of its cells is this small beside the other."""


@dataclass(frozen=True, eq=False, kw_only=True)
class GridDynamics(Dynamics):
    """A chain whose states stand for the points `nodes`."""

    nodes: Floats

    def best_start(self, bias: Floats) -> float:
        crossings = np.flatnonzero(np.sign(bias[:-1]) != np.sign(bias[1:]))
        if len(bias) != len(self.nodes) or not len(crossings):
            node = super().best_start(bias)
            assert isinstance(node, int)
            return float(self.nodes[node])
        k = crossings[np.argmax(self.equilibrium.solver.pi[crossings])]
        share = bias[k] / (bias[k] - bias[k + 1])
        return float(self.nodes[k] + share * (self.nodes[k + 1] - self.nodes[k]))

    def cycle(self, state: StartValue) -> Cycle | None:
        """A diffusion returns to a point at once and infinitely often."""
        return None


@dataclass(frozen=True)
class Discretization:
    """A solved diffusion's measures and start (None if stationary), ready to be discretised."""

    problem: Problem
    law: StationaryLaw
    measures: Sequence[Function]
    start: float | None

    def refinements(self, earliest: float) -> Iterator[Dynamics]:
        """Chains with every cell halved each time, fine enough for times from `earliest` on."""
        nodes = self._coarse(earliest)
        while len(nodes) < _MAX_NODES:
            nodes = np.sort(np.append(nodes, (nodes[:-1] + nodes[1:]) / 2))
            with np.errstate(all="ignore"):
                dynamics = self._chain(nodes)
            yield dynamics

    def _slope(self, x: Floats) -> Floats:
        problem = self.problem
        return 2 * values_of(problem.drift, x) / values_of(problem.variance, x)

    def _coarse(self, earliest: float) -> Floats:
        """The coarsest grid.

        The ends, the jumps and the start must be nodes. Between them go quantiles of the law, an
        even grid, and points that cluster at the jumps and the start. At the start, the first cell
        is about half as wide as the distance that the process moves by the time `earliest`.
        """
        with np.errstate(all="ignore"):
            bulk = self.law.quantile(_PROBABILITIES)
            std = float(bulk[17] - bulk[9]) / 4
            fixed = np.append(self._marks(bulk), [] if self.start is None else [self.start])
            span = np.append(fixed, bulk[[0, -1]])
            low, high = self._end(span.min(), -std), self._end(span.max(), std)
            clear = np.minimum(bulk - self.problem.lower, self.problem.upper - bulk) > 0.1 * std
            even = np.linspace(bulk[4], bulk[-5], 17)[1:-1]
            optional: list[Floats | list[float]] = [
                bulk[clear],
                even,
                low[:-1],
                high[:-1],
                *self._graded_to_ends(std),
            ]
            fixed = np.union1d(fixed, [low[-1], high[-1]])
            for centre in (
                fixed[1:-1] if self.start is None else np.append(fixed[1:-1], self.start)[-8:]
            ):
                reach = std / 2
                if centre == self.start:
                    nearby = np.array([centre, np.clip(bulk[13], centre - std, centre + std)])
                    local = values_of(self.problem.variance, nearby)
                    moved = np.sqrt(local[0] * earliest) + local[1] / std * earliest
                    reach = float(np.clip(moved / 2, 1e-7 * std, reach))
                offsets = reach * np.sinh(_STRETCH * np.arange(1, 90)) / _STRETCH
                optional += [centre - offsets, centre + offsets]
            nodes = _thinned(fixed, np.concatenate(optional), 1e-9 * std)
            steep = np.abs(self._slope((nodes[:-1] + nodes[1:]) / 2)) * np.diff(nodes)
            parts = (
                np.ceil(steep * min(1, _MAX_COARSE_CELLS / steep.sum()) / _MAX_CELL_RISE)
                .clip(1)
                .astype(int)
            )
        pieces = map(np.linspace, nodes[:-1], nodes[1:], parts + 1)
        return np.concatenate([nodes[:1], *(piece[1:] for piece in pieces)])

    def _graded_to_ends(self, std: float) -> Iterator[Floats]:
        """Points that halve their distance to an end at which the variance vanishes."""
        for bound, inward in ((self.problem.lower, 1), (self.problem.upper, -1)):
            if np.isfinite(bound) and not np.isfinite(self._slope(np.array([bound]))[0]):
                points = bound + inward * std * 0.5 ** np.arange(1, 24)
                yield points[np.abs(self.law.cdf(points) - (inward < 0)) > 1e-7]

    def _marks(self, bulk: Floats) -> Floats:
        """Jumps and kinks: of the measures wherever there is mass, of the model within the bulk."""
        problem, edges = self.problem, self.law.edges
        written = [f for f in self.measures if isinstance(f, Expression)]
        own = landmarks([f for f in written if _switches(f)], "x", edges)
        own = np.append(own, [x for x in problem.marks if bulk[3] < x < bulk[-4]])
        model = landmarks(filter(_switches, (problem.drift, problem.variance)), "x", edges)
        marks = np.append(
            own[self.law.log_density(own) > _MEASURE_LOG_DENSITY],
            model[self.law.log_density(model) > _MODEL_LOG_DENSITY],
        )
        marks = np.unique(marks[(problem.lower < marks) & (marks < problem.upper)])
        return np.asarray(marks[np.diff(marks, prepend=-np.inf) > 1e-8 * (bulk[15] - bulk[11])])

    def _end(self, x: float, step: float) -> list[float]:
        """Points outward from `x`, up to a bound or to where the process is not seen again."""
        bound = self.problem.upper if step > 0 else self.problem.lower
        points, fall = [x], 0.0
        while fall < _DEPTH and len(points) < _MAX_END_STEPS and points[-1] != bound:
            here = points[-1]
            slope = float(self._slope(np.array([here]))[0])
            stride = (
                step
                if not abs(slope * step) > _MAX_END_FALL
                else np.sign(step) * _MAX_END_FALL / abs(slope)
            )
            if abs(bound - here) <= abs(step) and (abs(bound - here) <= abs(stride) or fall == 0):
                return [*points, bound]
            fall -= float(self._slope(np.array([here + stride / 2]))[0]) * stride
            points.append(here + stride)
            step *= _END_GROWTH
        return points

    def _chain(self, nodes: Floats) -> GridDynamics:
        width, middle = np.diff(nodes), (nodes[:-1] + nodes[1:]) / 2
        variance, rise = values_of(self.problem.variance, middle), self._slope(middle) * width
        # Each cell's speed measure, shared between its left node and its right node.
        left, right = (2 * width / variance * _speed_share(sign * rise) for sign in (1, -1))
        up, down = _bernoulli(-rise) / width, _bernoulli(rise) / width
        self._correct_ends(nodes, left, right)
        time = np.append(left, 0) + np.append(0, right)
        count = len(nodes)
        events = (
            Event("up", slice(0, count - 1), slice(1, count), up / time[:-1]),
            Event("down", slice(1, count), slice(0, count - 1), down / time[1:]),
        )
        # A node's reward averages over its hat function, by one point in each half.
        rewards = []
        for measure in self.measures:
            inner, outer = (values_of(measure, middle + side * width / 6) for side in (-1, 1))
            rewards.append(
                StateReward((np.append(left * inner, 0) + np.append(0, right * outer)) / time)
            )
        start = None if self.start is None else 1.0 * (nodes == self.start)
        solved = solve_rewards(Chain(Counts(count), events), rewards, start, Options())
        if self.start is None:
            return GridDynamics(solved, nodes=nodes)
        first = np.array([values_of(f, np.array([self.start]))[0] for f in self.measures])
        return GridDynamics(solved, first_values=first, nodes=nodes)

    def _correct_ends(self, nodes: Floats, left: Floats, right: Floats) -> None:
        """Where the density is unbounded at an end, give the end cell its true probability."""
        for end, inner, times, bound in (
            (0, 1, left, self.problem.lower),
            (-1, -2, right, self.problem.upper),
        ):
            pair = np.array([(nodes[end] + nodes[inner]) / 2, nodes[inner]])
            near, far = self.law.log_density(pair)
            mass = abs(float(self.law.cdf(nodes[inner])) + end)
            if nodes[end] == bound and near > far + 0.3 and mass > 1e-9:
                width = abs(nodes[end] - nodes[inner])
                rise = float(self._slope(pair[:1])[0]) * (nodes[inner] - nodes[end])
                total = 2 * mass / np.exp(far) / float(values_of(self.problem.variance, pair)[1])
                other = (
                    2
                    * width
                    / values_of(self.problem.variance, pair)[0]
                    * _speed_share(np.array(-rise))
                )
                times[end] = max(total - other, times[end] * np.exp(-rise)) * np.exp(rise)


def _switches(expression: Expression) -> bool:
    smooth = ("number", "name", "+", "-", "*", "/", "**", "neg", "exp", "log", "sin", "cos", "tanh")
    return any(node.op not in smooth for node in expression.walk())


def _thinned(fixed: Floats, optional: Floats, least: float) -> Floats:
    """The fixed points, and the optional ones between them less any that crowds a neighbour."""
    nodes = np.union1d(fixed, optional[(fixed[0] < optional) & (optional < fixed[-1])])
    for parity in range(4):
        gaps = np.diff(nodes)
        narrow, wide = np.minimum(gaps[:-1], gaps[1:]), np.maximum(gaps[:-1], gaps[1:])
        crowded = np.r_[False, narrow < np.maximum(_CROWDED * wide, least), False]
        crowded &= ~np.isin(nodes, fixed) & (np.arange(len(nodes)) % 2 == parity % 2)
        nodes = nodes[~crowded]
    return np.asarray(nodes)


def _bernoulli(z: Floats) -> Floats:
    return np.where(np.abs(z) < 1e-10, 1.0, np.maximum(z / np.expm1(z), 0))


def _speed_share(z: Floats) -> Floats:
    """S(z): the integral over s in [0, 1] of e^(z s) P(0 is reached before 1 from s)."""
    return np.where(np.abs(z) < 1e-4, 0.5 + z / 12, (_bernoulli(-z) - 1) / z)
