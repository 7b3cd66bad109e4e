"""M/M/c with any patience, by Poisson's equation for the offered wait. The derivation is ours.

While a server is free the state is the count n < c. Otherwise it is the offered wait v, which an
arrival of endless patience would have. That falls at rate 1. An arrival stays with the chance
K(v) that its patience is at least v, and then adds an exponential X of rate r = c mu. So the
stationary density is

    pi(v) = pi[c - 1] lambda exp(lambda integral of K from 0 to v - r v).

Let g be the centred rate at which a reward is credited, and d(v) = E h(v + X) - h(v). Poisson's
equation is h' = lambda K d + g, and since X is exponential, d' = r d - h'. Together they give

    d(v) = (integral of pi g from v on) / pi(v),

and likewise lambda pi[n] (h[n + 1] - h[n]) is the sum of pi g above n. With f a customer's own
amount, and h after its arrival, the asymptotic covariance of two rewards is

    lambda E[f1 f2] + E[rate1 h2] + lambda E[f1 h2] + the last two with 1 and 2 exchanged.

The grid has an edge at every jump of K and of f, so the midpoint rule is of second order. The sums
are kept in logarithms, since an overloaded queue is all but never empty.
"""

import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist

import numpy as np

from planner.expressions import Expression, parse
from planner.inputs.states import Counts
from planner.markov.chain import Chain, Event, Payoff
from planner.markov.moments import Moments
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
from planner.study.rewards import CustomerQuantile, Reward, of_customers
from planner.support.arrays import TINY, Floats

_CELLS = (1024, 2048, 4096, 8192, 16384, 32768, 65536, 131072)
_CHEAP_CELLS = 8000
_TAIL = 50
"""The grid ends where the density has fallen by e to this, from its peak and from the start."""
_MOST_SERVERS, _MOST_WAITING, _MOST_START_WORK, _MOST_ATOMS = 1e6, 2000, 4e7, 20_000
_MOST_LEVELS = 20_000
_NORMAL_POINTS = np.array([NormalDist().inv_cdf((k + 0.5) / 100) for k in range(100)])


def offered_wait_grids(
    model: Queue, rewards: Sequence[Reward], first: int
) -> Iterator["OfferedWait"]:
    """Ever finer grids, each with the edges of the last."""
    waiting = max(first - model.server_count, 0)
    if model.server_count > _MOST_SERVERS or waiting > _MOST_WAITING:
        raise unsolved("so many servers, or so full a start")
    values = [reward.value for reward in of_customers(rewards)]
    if any("sojourn_time" in value.names for value in values):
        raise unsolved("each customer's own stay")
    top = _top(
        model, (waiting + 10 * math.sqrt(waiting)) / (model.server_count * model.mean_service_rate)
    )
    atoms = model.patiences.atoms if model.patiences else np.empty(0)
    if len(atoms) > _MOST_ATOMS:
        atoms = np.empty(0)
    marks = np.concatenate([switches(values, top), atoms[atoms < top]])
    # A threshold may lie far out, and then the grid has to reach well beyond it.
    top = _top(model, max(marks.max(initial=0), top / 2)) if len(marks) else top
    edges = np.union1d(top * np.linspace(0, 1, _CELLS[0] + 1) ** 1.5, marks)
    for cells in _CELLS:
        if cells > _CELLS[1] and waiting * len(edges) > _MOST_START_WORK:
            return
        yield OfferedWait(model, edges, atoms)
        edges = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)


def _top(model: Queue, least: float) -> float:
    """A wait beyond `least` that is as good as never offered."""
    rate, patience = model.server_count * model.mean_service_rate, model.patiences
    top = least + _TAIL / rate
    for _ in range(100):
        waits = np.linspace(0, top, 2001)
        staying = 1 - patience.cdf(waits) if patience else np.ones(len(waits))
        logs = np.cumsum(model.mean_arrival_rate * staying - rate) * waits[1]
        if logs[-1] < logs[waits >= least].max() - _TAIL:
            return top
        top *= 1.5
    raise unsolved("waits so long")


class OfferedWait:
    """The states are the counts below c, and then the cells between `edges`."""

    is_exact = False

    def __init__(self, model: Queue, edges: Floats, atoms: Floats) -> None:
        self.model, self.edges, self.atoms = model, edges, atoms
        self.is_cheap = len(edges) < _CHEAP_CELLS
        self.servers, self.arrival_rate = int(model.server_count), model.mean_arrival_rate
        self.rate = self.servers * model.mean_service_rate
        self.widths, self.middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
        after = model.patiences.cdf(edges) if model.patiences else np.zeros(len(edges))
        before, jumps = after.copy(), np.isin(edges, atoms)
        if model.patiences and jumps.any():
            after[jumps] = model.patiences.cdf(edges[jumps] * (1 + 1e-12))
            before[jumps] = model.patiences.cdf(edges[jumps] * (1 - 1e-12))
        before[0] = 0
        # The chance that a patience is an edge's own value, and that it lies within a cell.
        self.on_edge, self.in_cell = (after - before)[:-1], np.maximum(before[1:] - after[:-1], 0)
        self.staying = np.clip(1 - after[:-1] - self.in_cell / 2, 0, 1)
        slopes = (self.arrival_rate * self.staying - self.rate) * self.widths
        offered = self.arrival_rate / model.mean_service_rate
        counts = np.append(0, np.cumsum(np.log(offered / np.arange(1, self.servers))))
        densities = counts[-1] + math.log(self.arrival_rate) + np.append(0, np.cumsum(slopes))
        size = np.maximum(np.abs(slopes), 1e-300)
        cells = (
            densities[:-1] + np.maximum(slopes, 0) + np.log(self.widths * -np.expm1(-size) / size)
        )
        self.log_masses = np.concatenate([counts, cells])
        total = np.logaddexp.reduce(self.log_masses)
        self.log_masses -= total
        # The rate at which the state rises past the top of each count and cell, per unit of h.
        self.log_flows = np.append(counts + math.log(self.arrival_rate), densities[1:]) - total
        self.pi = np.exp(self.log_masses)

    def _amounts(
        self, expressions: Sequence[Expression], abandoned: float
    ) -> tuple[Floats, Floats]:
        """In the middle of each cell, and at its lower edge."""
        return at(expressions, self.middles, abandoned), at(expressions, self.edges[:-1], abandoned)

    def _if_abandoned(self, in_cells: Floats, on_edges: Floats) -> Floats:
        """The expected amount of those who give up, by the wait that was offered to them."""
        return (
            np.cumsum(in_cells * self.in_cell + on_edges * self.on_edge, axis=-1)
            - in_cells * self.in_cell / 2
        )

    def _by_state(self, expressions: Sequence[Expression]) -> tuple[Floats, Floats]:
        """An arrival's expected amount in each state: if it stays, and if it gives up."""
        free = np.repeat(at(expressions, np.zeros(1)), self.servers, axis=1)
        stays = np.hstack([free, self.staying * at(expressions, self.middles)])
        if not self.model.abandons:
            return stays, np.zeros_like(stays)
        return stays, np.hstack([0 * free, self._if_abandoned(*self._amounts(expressions, 1.0))])

    def _means(self, expressions: Sequence[Expression]) -> Floats:
        """Per unit time."""
        return np.asarray(self.arrival_rate * sum(self._by_state(expressions)) @ self.pi)

    def percentile(self, total: CustomerQuantile) -> Percentile:
        free, cells = self.pi[: self.servers].sum(), self.pi[self.servers :]
        beyond = np.cumsum(cells[::-1])[::-1]
        counted = total.who.among != "served"
        within = cells * self.staying + counted * self.in_cell * (beyond - cells / 2)
        on_edges = counted * self.on_edge * beyond + free * (self.edges[:-1] == 0)
        share = within.sum() + on_edges.sum()
        ends = np.cumsum(np.column_stack([on_edges, within]).ravel()) / share
        cell, inside = divmod(int(np.searchsorted(ends, total.probability)), 2)
        if not inside:
            return Percentile(float(self.edges[cell]), 0.0, 0.0, float(on_edges[cell] / share))
        value = (
            self.edges[cell + 1]
            - self.widths[cell] * (ends[2 * cell + 1] - total.probability) * share / within[cell]
        )
        density = np.interp(value, self.middles, within / self.widths) / share
        return Percentile(float(value), float(density), float(self.arrival_rate * share))

    def figures(self, credits: Sequence[Credit], first: int | None) -> Moments:
        own = [added(c.of_wait, multiple(c.waiting, "waiting_time")) for c in credits]
        amounts = [added(each, c.on_arrival) for each, c in zip(own, credits, strict=True)]
        marks = switches(amounts, float(self.edges[-1]))
        if not np.isclose(
            self.edges[np.searchsorted(self.edges, marks * (1 - 1e-9))], marks, 1e-8, 0
        ).all():
            return OfferedWait(self.model, np.union1d(self.edges, marks), self.atoms).figures(
                credits, first
            )
        stays, leaves = self._by_state(amounts)
        busy = np.minimum(np.arange(len(self.pi)), self.servers)
        rates = np.array([credit.rate + credit.busy * busy for credit in credits])
        earning = rates + self.arrival_rate * (stays + leaves)
        mean = earning @ self.pi
        centred = (earning - mean[:, None]) * (np.ptp(earning, axis=1) > 1e-13 * np.abs(mean))[
            :, None
        ]
        h, rise = self._poisson(centred)
        onward = (self.pi * centred) @ h.T + self.arrival_rate * (self.pi * stays) @ rise.T
        products = [Expression("*", (a, b)) for a in amounts for b in amounts]
        covariance = self._means(products).reshape(onward.shape) + onward + onward.T
        bias = np.zeros(len(credits))
        if first is not None:
            bias = self._from_start(own, h, rise, first) - h @ self.pi - self._unearned(credits)
        patience = self.model.patiences
        return Moments(
            mean=mean,
            variance=np.full(onward.shape, np.nan),
            covariance=covariance,
            bias=bias,
            error=0.0,
            method="the offered wait of "
            f"M/M/c{f', with {patience.text} patience' if patience else ''}",
            event_rate=2 * self.arrival_rate,
        )

    def _poisson(self, centred: Floats) -> tuple[Floats, Floats]:
        """h in each state, and how far it is expected to rise when an arrival stays."""
        sums = np.zeros_like(centred)
        left = np.cumsum(self.pi) < 0.5
        for sign in (1, -1):
            logs = self.log_masses + np.log(np.maximum(sign * centred, 0))
            below = np.logaddexp.accumulate(logs, axis=1)
            above = np.logaddexp.accumulate(logs[:, ::-1], axis=1)[:, ::-1]
            above = np.pad(above[:, 1:], ((0, 0), (0, 1)), constant_values=-np.inf)
            sums += (
                sign * np.where(left, -1, 1) * np.exp(np.where(left, below, above) - self.log_flows)
            )
        steps, d = sums[:, : self.servers], sums[:, self.servers - 1 :]
        d = (d[:, 1:] + d[:, :-1]) / 2
        gains = (self.arrival_rate * self.staying * d + centred[:, self.servers :]) * self.widths
        counts = np.cumsum(steps, axis=1) - steps
        cells = counts[:, -1:] + np.cumsum(gains, axis=1) - gains / 2
        h = np.hstack([counts, cells])
        return h - (h @ self.pi)[:, None], np.hstack([steps, d])

    def _from_start(self, own: Sequence[Expression], h: Floats, rise: Floats, first: int) -> Floats:
        """What the first customers earn, and h once they have come, one after another."""
        from scipy.linalg import solve_banded

        servers = self.servers
        stays, leaves = self._by_state(own)
        served = min(first, servers) * stays[:, 0]
        if first <= servers:
            return np.asarray(
                served + (h[:, first] if first < servers else (h + rise)[:, servers - 1])
            )
        whole, half = np.exp(-self.rate * self.widths), np.exp(-self.rate * self.widths / 2)
        matrix = np.array([np.append(0, -whole[:-1]), np.ones(len(whole))])
        value, jumped = h[:, servers:], (h + rise)[:, servers:]
        for _ in range(first - servers):
            value = (
                (stays + leaves)[:, servers:] + self.staying * jumped + (1 - self.staying) * value
            )
            at_edges = solve_banded((0, 1), matrix, ((1 - whole) * value).T, check_finite=False).T
            jumped = (1 - half) * value + half * np.pad(at_edges[:, 1:], ((0, 0), (0, 1)))
        return np.asarray(served + at_edges[:, 0])

    def _unearned(self, credits: Sequence[Credit]) -> Floats:
        stay = parse(f"waiting_time + (not abandoned) * {self.model.services.mean!r}")
        late = [
            added(Expression("*", (c.of_wait, stay)), multiple(c.waiting / 2, "waiting_time^2"))
            for c in credits
        ]
        return self._means(late)

    def stand_in(self, credits: Sequence[Credit], first: int) -> StandIn:
        """The count of those who will be served. With j of them waiting, the wait offered is taken
        to be a sum of j + 1 services' gaps, as it is if nobody abandons.
        """
        servers, rate = self.servers, self.rate
        levels = np.arange(1, min(self.edges[-1] * rate, max(_MOST_LEVELS, first)) + 2)[:, None]
        # The Wilson-Hilferty approximation of an Erlang distribution's quantiles.
        waits = (
            levels
            / rate
            * np.maximum(1 - 1 / (9 * levels) + _NORMAL_POINTS / (3 * np.sqrt(levels)), 0.05) ** 3
        )

        def by_level(values: Floats) -> Floats:
            return np.append(
                values[:servers], np.interp(waits, self.middles, values[servers:]).mean(axis=1)
            )

        staying = np.maximum(by_level(np.append(np.ones(servers), self.staying)), 1e-6)
        size = len(staying)
        busy = np.minimum(np.arange(size), servers)
        events = (
            Event("stays", slice(0, size - 1), slice(1, size), self.arrival_rate * staying[:-1]),
            Event("", slice(1, size), slice(0, size - 1), busy[1:] * rate / servers),
            Event(
                "leaves", slice(0, size), slice(0, size), self.arrival_rate * (1 - staying) + TINY
            ),
        )
        chain = Chain(Counts(size), events)
        amounts = [
            added(c.of_wait, c.on_arrival, multiple(c.waiting, "waiting_time")) for c in credits
        ]
        payoffs = []
        for credit, stayed, left in zip(credits, *self._by_state(amounts), strict=True):
            by_event = {
                "stays": by_level(stayed) / staying,
                "leaves": by_level(left) / (1 - staying + 1e-12),
            }
            each = (by_event[e.name][e.source] if e.name else None for e in chain.events)
            payoffs.append(Payoff(credit.rate + credit.busy * busy.astype(float), tuple(each)))
        state = float(min(first, servers))
        for _ in range(first - int(state)):
            state += staying[min(int(state), size - 1)]
        stay = (
            self._means([parse("waiting_time")])[0] / self.arrival_rate + self.model.services.mean
        )
        return StandIn(
            chain, payoffs, min(round(state), size - 1), stay, max(state - servers, 0) / rate
        )
