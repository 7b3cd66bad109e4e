"""A test for a second mode, such as a retry storm, which runs from an empty start never find.

The system gets three times its arrivals for a while, and is then left alone. If congestion feeds on
itself it does not come back to where the pilot was. The test and its limits are ours.
"""

import math

import numpy as np

from planner.asymptotics.pilot.estimates import Estimates
from planner.asymptotics.pilot.runs import Runs, started
from planner.errors import NoSteadyState, TooLarge
from planner.simulation.intervals import observe
from planner.support.arrays import Floats
from planner.support.wording import number

_FACTOR = 3.0
_RELAXATIONS, _LEAST_EVENTS = 10, 3000
"""The surge lasts for so many relaxation times, and for at least so many ordinary events."""
_INTERVALS, _MOST_EVENTS = 16, 4e6
_SURE_Z, _LEAST_CHANGE = 6.0, 0.1


def after_a_surge(
    runs: Runs, estimates: Estimates, rates: Floats, seed: np.random.SeedSequence
) -> list[str]:
    """A warning, unless it recovers. `rates` are those of the meter's columns."""
    from planner.simulation.system.sampler import SystemSampler

    sampler, meter = started(runs.simulator, seed), runs.simulator.meter()
    assert isinstance(sampler, SystemSampler)
    surge = max(_RELAXATIONS * estimates.relaxation_time, _LEAST_EVENTS / estimates.event_rate)
    span = max(surge / _INTERVALS, estimates.span if runs.period else 0)
    counts, events, doubt = estimates.kept.states[..., 0], 0.0, ""
    try:
        sampler.speed_up(_FACTOR)
        path = observe(sampler, meter, span, _INTERVALS, _MOST_EVENTS, lambda _: None)
        before = path.states[-1, 0]
        sampler.speed_up(1.0)
        while events < _MOST_EVENTS:
            span *= 2
            path = observe(sampler, meter, span, _INTERVALS, 4 * _MOST_EVENTS, lambda _: None)
            events, level = events + float(path.events.sum()), float(path.states[:, 0].min())
            excess = (
                meter.as_time_averages(path.totals, span, rates).mean(axis=0) / span
                - estimates.mean
            )
            has_stayed = bool(level > counts.max())
            doubt = f"about {number(level, 2)} customers or more stayed" * has_stayed
            for measure in estimates.measures:
                change = float(excess @ measure.gradient)
                noise = _SURE_Z * math.sqrt(measure.asymptotic_variance / (span * _INTERVALS))
                if abs(change) > max(noise, _LEAST_CHANGE * abs(measure.mean)):
                    doubt = (
                        doubt or f"{measure.name} stayed near {number(measure.mean + change, 2)}"
                    )
            is_draining = path.states[-1, 0] < 0.8 * before > counts.max()
            before = path.states[-1, 0]
            if not doubt or (events > _MOST_EVENTS / 2 and is_draining):
                return []
    except (TooLarge, NoSteadyState):
        doubt = "customers piled up without end"
    return [
        f"The system has a second mode, such as a retry storm. After a surge of arrivals it did "
        f"not recover: {doubt}. The figures hold only until something tips it into it, which "
        "the pilot did not see. Limit the retries, or add servers."
    ]
