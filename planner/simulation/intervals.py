"""A path cut into equal intervals of time: each reward's total in each, and the state at its end.

The cuts are made within chunks, so that short intervals cost little more than long ones.
"""

from typing import NamedTuple

import numpy as np

from planner.errors import TooLarge
from planner.inputs.states import Points, StateTable
from planner.simulation.changes import ChangeLog
from planner.simulation.meter import Meter
from planner.simulation.path_sampler import NO_EVENT, Chunk, PathSampler
from planner.study.rewards import StateReward
from planner.support.arrays import Floats, Ints
from planner.support.parallel import ProgressCallback

_FOREVER = 1e100


class Intervals(NamedTuple):
    """A row an interval. `totals` has the meter's columns for rewards and percentiles, and
    `squares` integrates the square of each reward's rate.
    """

    totals: Floats
    squares: Floats
    events: Floats
    states: Floats


class OutOfEvents(TooLarge):
    """A stretch of path took far more events than were expected."""


@np.errstate(all="ignore")
def observe(
    sampler: PathSampler,
    meter: Meter,
    span: float,
    count: int,
    most_events: float,
    callback: ProgressCallback,
) -> Intervals:
    """Advance the sampler by `count` intervals of length `span`."""
    rewards = meter.targets.rewards
    earners = [
        (k, reward, _fixed_amounts(reward, sampler))
        for k, reward in enumerate(rewards)
        if isinstance(reward, StateReward)
    ]
    width = meter.first_level
    sums, states = np.zeros((count + 1, width + len(rewards) + 1)), []
    sampler.left, clock, done, steps = span * count, 0.0, 0, 0
    while sampler.left > 0:
        chunk = sampler.advance()
        if not (size := len(chunk.durations)):
            continue
        ends = clock + np.cumsum(chunk.durations)
        reached = min(int(ends[-1] / span), count - 1) if sampler.left > 0 else count
        edges = span * np.arange(done + 1, reached + 1)
        # The steps before `at` are over by each edge, and the step `at` has lasted for `part`.
        at = np.searchsorted(ends, edges, "right")
        at[reached - done - 1 :] = at[reached - done - 1 :] if reached < count else size
        within = np.minimum(at, size - 1)
        part = np.where(at < size, edges - np.where(at > 0, ends[at - 1], clock), 0)
        rows = slice(done, reached + 1)
        for k, reward, lookup in earners:
            rate, amounts = _earnings(reward, lookup, chunk, sampler, meter)
            if rate is not None:
                earned, begun = rate * chunk.durations, rate[within] * part
                sums[rows, k] += _split(earned, at, begun)
                sums[rows, width + k] += _split(earned * rate, at, begun * rate[within])
            if amounts is not None:
                sums[rows, k] += _split(amounts, at, 0.0)
        _add_customers(meter, chunk, at, sums[rows])
        sums[rows, -1] += _split(chunk.events != NO_EVENT, at, 0.0)
        if len(edges):
            states.append(_states(chunk, within))
        clock, done, steps = float(ends[-1]), reached, steps + size
        if steps > most_events:
            raise OutOfEvents("events come ever faster.", "model")
        callback(done / count)
    totals, squares, events = np.split(sums[:-1], [width, width + len(rewards)], axis=1)
    return Intervals(totals, squares, events[:, 0], np.concatenate(states))


def _add_customers(meter: Meter, chunk: Chunk, at: Ints, sums: Floats) -> None:
    """A visit counts in the interval in which it ends."""
    for k, steps, values, weights in meter.observations(chunk):
        intervals, grid = np.searchsorted(at, steps, "right"), meter.grids.get(k)
        sums[:, k] += np.bincount(intervals, weights if grid else values, len(sums))
        if grid:
            sums[:, meter.columns[k]] += grid.below(values, weights, intervals, len(sums))


def event_rate_ahead(sampler: PathSampler) -> float:
    """The steps per unit time over the sampler's next thousand or more; 0 if it comes to a stop."""
    sampler.left, time, steps, events = _FOREVER, 0.0, 0, 0
    while steps < 1000 and time < _FOREVER / 2:
        chunk = sampler.advance()
        time, steps = time + float(chunk.durations.sum()), steps + len(chunk.durations)
        events += int(np.count_nonzero(chunk.events != NO_EVENT))
    return steps / time if events and time < _FOREVER / 2 else 0.0


def _split(increments: Floats | np.ndarray, at: Ints, begun: Floats | float) -> Floats:
    """The sums between edges, and before the first and after the last."""
    cuts = np.append(0, at)
    padded = np.append(increments, 0) if cuts[-1] == len(increments) else increments
    sums = np.add.reduceat(padded, cuts, dtype=float)
    sums[:-1][cuts[:-1] == cuts[1:]] = 0
    sums[:-1] += begun
    sums[1:] -= begun
    return np.asarray(sums)


def _fixed_amounts(reward: StateReward, sampler: PathSampler) -> Floats:
    """By event code, the amounts that do not depend on the state. The last is for no event."""
    amounts = (reward.events.get(name) for name in sampler.event_names)
    return np.array([*(a.value if a and a.op == "number" else 0.0 for a in amounts), 0.0])


def _earnings(
    reward: StateReward, lookup: Floats, chunk: Chunk, sampler: PathSampler, meter: Meter
) -> tuple[Floats | None, Floats | None]:
    """The rate during each step, and the amount at its end; None for what is always 0."""
    rate = meter.along(reward.rate, chunk) if reward.has_rate else None
    amounts = lookup.take(chunk.events) if reward.events else None
    for code, name in enumerate(sampler.event_names):
        if amounts is not None and (amount := reward.events.get(name)) and amount.op != "number":
            amounts = np.where(chunk.events == code, meter.along(amount, chunk), amounts)
    if not all(part is None or np.isfinite(part.sum()) for part in (rate, amounts)):
        meter.add(chunk, sampler, np.zeros(meter.width))  # Refuses, unless no time is spent there.
        rate = None if rate is None else np.where(chunk.durations > 0, rate, 0)
    return rate, amounts


def _states(chunk: Chunk, steps: Ints) -> Floats:
    """The variables at these steps. A listed chain's only variable is the state's position."""
    rows = steps if chunk.index is None else chunk.index[steps]
    if isinstance(chunk.space, ChangeLog):
        return chunk.space.at(rows)
    if isinstance(chunk.space, StateTable | Points):
        return np.column_stack([c[rows] for c in chunk.space.variables().values()]).astype(float)
    return np.asarray(rows[:, None], dtype=float)
