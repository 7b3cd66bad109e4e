"""GI/G/1, by Lindley's recursion on a grid.

A customer who waits W stays T = W + S, and the next waits max(T - A, 0). The times S and A are
rounded to the grid so that their means are kept, and `markov/random_walk.py` gives the stationary
law of W and solves its Poisson equation. With m the mean per unit time, a step earns

    Z = f(T) + f'(T - A) - m A,

where f is the amount for a stay, and f' that for the next customer's wait. If H is the solution of
Poisson's equation for Z, the asymptotic covariance of two rewards is, per unit time,

    lambda (E[Z1 Z2] + E[Z1 H2(next W)] + E[Z2 H1(next W)]).

The amounts are averaged around each point of the grid with the weights of that rounding, which
keeps the error of second order at a threshold. Times that all lie on one grid need neither. The
derivation is ours.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import assert_never

import numpy as np

from planner.expressions import Expression, parse
from planner.inputs.states import Counts
from planner.markov.chain import Chain, Event, Payoff
from planner.markov.moments import Moments
from planner.markov.random_walk import ReflectedWalk, convolved, has_light_tail
from planner.models.distributions.distribution import Distribution
from planner.models.queue import Queue
from planner.solvers.queues.waits.credits import (
    Credit,
    Percentile,
    StandIn,
    added,
    at,
    multiple,
    switches,
    unsolved,
)
from planner.study.rewards import (
    CountQuantile,
    CustomerQuantile,
    CustomerReward,
    CustomerSum,
    Reward,
    StateQuantile,
    StateReward,
    of_customers,
)
from planner.support.arrays import Floats

_FEWEST_CELLS, _CHEAP_CELLS, _MOST_CELLS = 1024, 8192, 262_144
_CELLS_PER_SD = 6
"""Of the first grid, in a standard deviation of S - A."""
_DECAYS = 36
"""The grid spans so many of the lengths over which the wait's tail falls by e."""
_MANY_ATOMS = 1000
"""So many distinct values pass for a continuous distribution."""
_STAND_IN_CELLS, _STAND_IN_TAIL = 200, 1e-8
_GAUSS = 0.5 + np.array([-1, 1]) / math.sqrt(12)


def lindley_grids(model: Queue, rewards: Sequence[Reward], first: int) -> Iterator["Lindley"]:
    """One grid that is exact, or ever finer ones over the same range."""
    gaps, service = model.arrivals, model.services
    assert isinstance(gaps, Distribution)
    totals = of_customers(rewards)
    degree = max(map(_degree, rewards))
    reach, missing = service.reach(2 * (degree + 1))
    drift, variance = (
        gaps.mean - service.mean,
        gaps.mean**2 * gaps.scv + service.mean**2 * service.scv,
    )
    top = max(_DECAYS * variance / (2 * drift), 2 * reach)
    marks = switches([total.value for total in totals], 4 * top)
    start = first * service.mean + 10 * math.sqrt(first * service.scv) * service.mean
    top += 2 * max(marks.max(initial=0), start)
    while (
        not has_light_tail(_increments(model, top / 8192, 8192), 8192)
        and variance > (top / 4096) ** 2
    ):
        top *= 1.5
    if (step := _common_step(gaps, service)) and top / step <= _MOST_CELLS:
        yield Lindley(model, step, max(math.ceil(top / step), 64), missing, is_exact=True)
        return
    _require_smooth(totals, gaps, service)
    wanted = np.clip(_CELLS_PER_SD * top / math.sqrt(variance), _FEWEST_CELLS, _MOST_CELLS / 4)
    cells = 2 ** math.ceil(math.log2(wanted))
    step = top / cells
    # A constant that lies on the grid is not rounded.
    if fixed := next((time.mean for time in (service, gaps) if not time.scv), None):
        step = fixed / max(math.floor(fixed / step), 1) if fixed > step else step
    while cells <= _MOST_CELLS:
        yield Lindley(model, step, cells, missing, is_exact=False)
        step, cells = step / 2, 2 * cells


def _degree(reward: Reward) -> int:
    """Roughly, the power of the wait as which a reward grows."""
    match reward:
        case StateReward(rate):
            return int(isinstance(rate, Expression) and rate.op != "min" and bool(rate.names))
        case CustomerSum(value):
            admitted = value.substitute({"lost": parse("0")})
            near, far = np.abs(at([admitted], np.array([1e6, 1e9]))[0]) + 1
            return math.ceil(math.log(far / near, 1e3) - 0.01)
        case CustomerQuantile() | CountQuantile() | StateQuantile():
            return 0
        case _:
            assert_never(reward)


def _common_step(*times: Distribution) -> float | None:
    """The longest step of which every value is a multiple, if the times are discrete."""
    if not all(time.is_discrete for time in times):
        return None
    values = np.unique(np.concatenate([time.atoms for time in times]))
    for scale in (
        1,
        1000,
        3600,
        1_000_000,
        values[-1] and Fraction(values[-1]).limit_denominator(1000).denominator,
    ):
        whole = np.round(values * scale)
        if whole[-1] < 2**53 and np.allclose(whole, values * scale, 1e-12, 0):
            return float(np.gcd.reduce(whole.astype(np.int64))) / scale
    return None


def _require_smooth(
    totals: Sequence[CustomerReward], gaps: Distribution, service: Distribution
) -> None:
    """An atom of the wait or the stay that a grid smears out may sit just at a threshold."""
    lumpy = [0 < len(time.atoms) < _MANY_ATOMS for time in (service, gaps)]
    for total in (each for each in totals if each.value.args or isinstance(each, CustomerQuantile)):
        if all(lumpy) or (lumpy[0] and service.scv and "sojourn_time" in total.value.names):
            raise unsolved("a threshold on times that take few values")


def _increments(model: Queue, step: float, cells: int) -> Floats:
    """The law of S - A, from -(cells - 1) steps on."""
    gaps = model.arrivals
    assert isinstance(gaps, Distribution)
    return convolved(
        model.services.on_lattice(step, cells // 2), gaps.on_lattice(step, cells)[::-1]
    )


class _Averager:
    """Averages around the points of a grid, with triangular weights, by Gauss's rule on its cells.

    The first point is at -1 step. Times below 0 count as 0.
    """

    def __init__(self, step: float, points: int, marks: Floats, is_exact: bool) -> None:
        self.points = points
        if is_exact:
            self.times = np.array([float(f"{step:.12g}")]) * np.maximum(
                np.arange(-1, points - 1), 0
            )
            self.times = np.round(self.times, 11 - math.ceil(math.log10(step * points)))
            self.below, self.upper, self.lower = (
                np.arange(points),
                np.zeros(points),
                np.ones(points),
            )
            return
        edges = np.union1d(np.arange(-2, points), marks[marks < (points - 1) * step] / step)
        places = (edges[:-1, None] + np.diff(edges)[:, None] * _GAUSS).ravel()
        weights, below = np.repeat(np.diff(edges) / 2, 2), np.floor(places)
        self.times, self.below = np.maximum(places, 0) * step, below.astype(np.int64) + 1
        self.upper, self.lower = weights * (places - below), weights * (below + 1 - places)

    def averages(self, values: Floats) -> Floats:
        """Of each row of values at `times`."""
        size = self.points + 2
        rows = [
            np.bincount(self.below + 1, row * self.lower, size)
            + np.bincount(self.below + 2, row * self.upper, size)
            for row in values
        ]
        return np.array(rows)[:, 1:-1]

    def weights(self, law: Floats) -> Floats:
        """At `times`, for a law on the first points."""
        padded = np.pad(law, (1, self.points + 2 - len(law)))
        return np.asarray(padded[self.below + 1] * self.lower + padded[self.below + 2] * self.upper)


class Lindley:
    """The laws of the wait and the stay on one grid. `unclipped` is that of T - A, from -1 step,
    where the first point stands for all that lie below 0.
    """

    def __init__(
        self, model: Queue, step: float, cells: int, missing: float, *, is_exact: bool
    ) -> None:
        gaps = model.arrivals
        assert isinstance(gaps, Distribution)
        self.model, self.step, self.cells, self.missing, self.gaps = (
            model,
            step,
            cells,
            missing,
            gaps,
        )
        self.is_exact, self.is_cheap = is_exact, cells <= _CHEAP_CELLS
        self.service, self.gap = (
            model.services.on_lattice(step, cells // 2),
            gaps.on_lattice(step, cells),
        )
        self.times = step * np.arange(cells)
        # E[A; A is at a point], the last of which stands for all beyond it.
        self.gap_times = self.gap * self.times
        self.gap_times[-1] += gaps.mean - self.gap_times.sum()
        increments = convolved(self.service, self.gap[::-1])
        if not has_light_tail(increments, cells):
            raise unsolved("waits so long")
        self.walk = ReflectedWalk(increments, cells)
        self.stays = convolved(self.walk.pi, self.service)[:cells]
        self.unclipped = self._less_gap(self.stays, self.gap)

    def _less_gap(self, law: Floats, gap: Floats) -> Floats:
        """The law of T - A, from that of T."""
        spread = convolved(law, gap[::-1])
        return np.append(spread[: self.cells - 1].sum(), spread[self.cells - 1 :])

    def _before_gap(self, values: Floats) -> Floats:
        """E values(t - A) for each t, from values that begin at -1 step."""
        rising = convolved(values[1:] - values[0], self.gap)
        return np.asarray(values[0] + rising[: len(values) - 1])

    def _before_service(self, values: Floats) -> Floats:
        """E values(w + S), for as many w as the values reach."""
        return convolved(values, self.service[::-1])[len(self.service) - 1 : len(values)]

    def percentile(self, total: CustomerQuantile) -> Percentile:
        service, chance = self.model.services, total.probability
        of_wait = total.value.name == "waiting_time" or not service.scv
        shift = service.mean * (total.value.name != "waiting_time" and of_wait)
        law = self.unclipped if of_wait else np.append(0, self.stays)
        idle = law[0] + law[1] * (1 if self.is_exact else 0.5)
        if of_wait and chance <= idle:
            return Percentile(shift, 0.0, 0.0, float(idle))
        if self.is_exact:
            raise unsolved("a percentile of times that take few values")
        ends = np.append(0, self.times + self.step / 2)
        value = float(np.interp(chance, np.append(idle * of_wait, np.cumsum(law)[1:]), ends))
        density = float(np.interp(value, self.times, law[1:])) / self.step
        return Percentile(value + shift, density, 1 / self.gaps.mean)

    def _expressions(self, credits: Sequence[Credit]) -> tuple[list[Expression], list[Expression]]:
        """The amounts for a wait, but for those on arrival; and for a stay."""
        service = self.model.services
        if not service.scv:
            waits = [
                added(
                    c.of_wait,
                    multiple(c.waiting, "waiting_time"),
                    multiple(c.busy, repr(service.mean)),
                )
                for c in credits
            ]
            return waits, [credit.of_stay for credit in credits]
        waits = [added(c.of_wait, multiple(c.waiting - c.busy, "waiting_time")) for c in credits]
        return waits, [added(c.of_stay, multiple(c.busy, "sojourn_time")) for c in credits]

    def figures(self, credits: Sequence[Credit], first: int | None) -> Moments:
        cells, gaps, rate = self.cells, self.gaps, 1 / self.gaps.mean
        own, of_stay = self._expressions(credits)
        of_wait = [added(each, c.on_arrival) for each, c in zip(own, credits, strict=True)]
        points = 2 * cells + len(self.service) + 1
        around = _Averager(
            self.step, points, switches([*of_wait, *of_stay], points * self.step), self.is_exact
        )
        wait_values, stay_values = at(of_wait, around.times), at(of_stay, around.times)
        waits, stays = around.averages(wait_values), around.averages(stay_values)[:, 1:]
        after = np.array([self._before_gap(row) for row in waits])
        each = (stays + after)[:, :cells] @ self.stays
        mean = rate * each
        h = np.array(
            [
                self.walk.poisson(self._before_service(row - m))
                for row, m in zip(stays + after, each, strict=True)
            ]
        )
        h = np.hstack([h[:, :1], h])
        h_after = np.array([self._before_gap(row) for row in h])
        waits, stays, after = waits[:, : cells + 1], stays[:, :cells], after[:, :cells]
        timed = self._less_gap(self.stays, self.gap_times)
        squared_gap = gaps.moment(2)
        mixed = (stays * self.stays) @ (after + h_after).T + (waits * self.unclipped) @ h.T
        mixed -= np.outer(mean, gaps.mean * stays @ self.stays + (waits + h) @ timed)
        squares = squared_gap * np.outer(mean, mean)
        for values, law in ((wait_values, self.unclipped), (stay_values, np.append(0, self.stays))):
            squares += (values * around.weights(law)) @ values.T
        bias = np.zeros(len(credits))
        if first is not None:
            steady = rate * ((waits + h) @ timed - mean * squared_gap / 2)
            waited, stayed, last = self._at_start(first)
            earned = (
                stays @ stayed + around.averages(at(own, around.times))[:, : cells + 1] @ waited
            )
            bias = (
                earned + (after + h_after) @ last - each - steady - self._unearned(credits, around)
            )
        return Moments(
            mean=mean + [credit.rate for credit in credits],
            variance=np.full(squares.shape, np.nan),
            covariance=rate * (squares + mixed + mixed.T),
            bias=bias,
            error=self.missing / (1 - self.model.load) ** 0.5,
            method=f"Lindley's recursion on a grid of {cells:,} points",
            event_rate=2 * rate,
        )

    def _at_start(self, first: int) -> tuple[Floats, Floats, Floats]:
        """The first customers' waits (from -1 step) and stays, added up, and the last stay."""
        size = 2 * self.cells
        spectrum, power, total = (
            np.fft.rfft(self.service, size),
            np.ones(self.cells + 1, complex),
            0j,
        )
        for bit in f"{first:b}":  # With n customers, total = S + S^2 + ... + S^n and power = S^n.
            total, power = total * (1 + power), power * power
            if bit == "1":
                power = power * spectrum
                total = total + power
        stayed, last = (np.fft.irfft(each, size)[: self.cells] for each in (total, power))
        return np.append(first > 0, (stayed - last) * (first > 0)), stayed, last

    def _unearned(self, credits: Sequence[Credit], around: _Averager) -> Floats:
        service = self.model.services
        waits = around.weights(self.unclipped)
        stays = around.weights(np.append(0, self.stays))
        wait, squared = waits @ around.times, waits @ around.times**2
        late = at([c.of_wait for c in credits], around.times) @ (
            waits * (around.times + service.mean)
        )
        late += at([c.of_stay for c in credits], around.times) @ (stays * around.times)
        late += [
            c.waiting * squared / 2 + c.busy * (wait * service.mean + service.moment(2) / 2)
            for c in credits
        ]
        return np.asarray(late / self.gaps.mean)

    def stand_in(self, credits: Sequence[Credit], first: int) -> StandIn:
        """The waits on a coarse grid, with exponential gaps between customers. What the rounding
        adds to the variance of a step is taken off the moves to the neighbours.
        """
        service, rate, size = self.model.services, 1 / self.gaps.mean, _STAND_IN_CELLS
        clearing = first * service.mean
        tail = self.times[
            np.searchsorted(np.cumsum(self.stays), 1 - _STAND_IN_TAIL * self.stays[1:].sum()).clip(
                1, self.cells - 1
            )
        ]
        step = (tail + 1.2 * clearing) / size
        moves = _increments(self.model, step, 2 * size)
        jumps = np.arange(len(moves)) - (2 * size - 1)
        variance = (self.gaps.mean**2 * self.gaps.scv + service.mean**2 * service.scv) / step**2
        excess = max(moves @ jumps**2 - (moves @ jumps) ** 2 - variance, 0)
        near = np.abs(jumps) == 1
        moves[near] = np.maximum(moves[near] - min(excess / 2, 0.9 * moves[near].min()), 1e-9)
        states = np.arange(size)
        targets = np.clip(states[:, None] + jumps, 0, size - 1)
        matrix = np.array([np.bincount(row, moves * (moves > 1e-12), size) for row in targets])
        source, target = np.nonzero(matrix)
        chain = Chain(Counts(size), (Event("", source, target, rate * matrix[source, target]),))
        own, of_stay = self._expressions(credits)
        of_wait = [added(each, c.on_arrival) for each, c in zip(own, credits, strict=True)]
        spread = np.linspace(-0.45, 0.45, 10)
        times = np.maximum(step * (states[:, None] + spread * (states[:, None] > 0)), 0)
        services = np.interp(spread + 0.5, np.cumsum(self.service), self.times[: len(self.service)])
        amounts = (at(of_wait, times) + at(of_stay, times + services)).mean(axis=2)
        payoffs = [
            Payoff(np.full(size, credit.rate), tuple(row[event.source] for event in chain.events))
            for credit, row in zip(credits, amounts, strict=True)
        ]
        state = round(max(clearing - self.gaps.mean, 0) / step)
        return StandIn(chain, payoffs, state, float(self.stays @ self.times), clearing)
