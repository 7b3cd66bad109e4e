"""A measure's course by the hour or the day, from the totals of equal stretches."""

from typing import TYPE_CHECKING

import numpy as np

from planner.errors import InvalidInput
from planner.estimation.interval import t_quantile
from planner.support.arrays import Floats
from planner.support.wording import number

if TYPE_CHECKING:
    from planner.simulation.meter import Meter

MAX_STRETCHES = 200_000


def stretches_in(length: float, every: float, period: float | None) -> int:
    """Refuses stretches that do not fit a run, or a schedule's period, a whole number of times."""
    for whole, name in (
        (length, "run"),
        (period if period and every < period < length else length, "period"),
    ):
        if abs(whole / every - round(whole / every)) > 1e-9 * whole / every or every > whole:
            raise InvalidInput(
                f"it should go into the {name} of {number(whole)} a whole number of times.", "every"
            )
    if length / every > MAX_STRETCHES:
        raise InvalidInput(f"a run may have at most {MAX_STRETCHES:,} stretches.", "every")
    return round(length / every)


def course_of(
    meter: "Meter", totals: Floats, every: float, warmup: float, period: float | None
) -> tuple[dict[str, float | None], ...]:
    """Of the first measure. `totals` are by replication and stretch.

    With a `period`, the stretches at one time of it are pooled, and taken to be independent.
    """
    slots = totals.shape[1]
    if period and every < period:
        slots, warmup = min(round(period / every), slots), warmup % period
    found = []
    for slot in range(slots):
        own = totals[:, slot::slots].reshape(-1, 1, totals.shape[-1])
        mean, reach = float(meter.estimates(own.sum(axis=(0, 1)), every * len(own), 0)), np.nan
        if len(own) > 1 and np.isfinite(mean):
            error = meter.linearised(own, every, 0).std(ddof=1) / np.sqrt(len(own))
            reach = t_quantile(0.95, len(own) - 1) * float(error)
        start = warmup + slot * every
        start = start % period if period and every < period else start
        figures = {"mean": mean, "lower": mean - reach, "upper": mean + reach}
        known = {name: value if np.isfinite(value) else None for name, value in figures.items()}
        found.append({"start": start, "end": start + every, **known})
    return tuple(sorted(found, key=lambda each: each["start"] or 0))
