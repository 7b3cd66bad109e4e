"""The customers who are turned away or give up, of whom every answer speaks if they are many.

A short wait may only mean that most never waited their turn.
"""

import math
from collections.abc import Callable

import numpy as np

from planner.asymptotics.basis import PilotNeeded
from planner.asymptotics.figures import Solved
from planner.errors import PlannerError
from planner.expressions import parse
from planner.models.base import WHOLE
from planner.study.study import Study
from planner.support.wording import percent

_NOTABLE = 0.01
_SHARE_OF_PILOT, _FEWEST_REPLICATIONS = 1 / 16, 32
_WORDS = {"blocking_probability": "are turned away", "abandonment_probability": "give up waiting"}


def leaver_shares(solved: Solved, solve_exactly: Callable[[Study], Solved]) -> str:
    """A sentence with a space before it. It is empty if they are few, or are what is measured."""
    study, known = solved.study, {figures.measure for figures in solved.each}
    ways = study.model.ways_out(frozenset([WHOLE]), None)
    happen = zip(_WORDS, (ways.lost or ways.balked_later, ways.abandoned), strict=True)
    names = [name for name, happens in happen if happens and name not in known]
    if not names:
        return ""
    changes = {"measure": None, "measures": {name: parse(name) for name in names}, "method": "auto"}
    study = study.model_copy(update=changes)
    try:
        if solved.evidence.sampling:
            shares = _simulated(study, solved)
        else:
            shares = [figures.mean for figures in solve_exactly(study).each]
    except (PilotNeeded, PlannerError):
        return f" Some customers {' or '.join(map(_WORDS.__getitem__, names))}."
    parts = [
        f"about {percent(float(f'{share:.2g}'))} {_WORDS[name]}"
        for name, share in zip(names, shares, strict=True)
        if share > _NOTABLE
    ]
    return f" Of those who arrive, {' and '.join(parts)}." if parts else ""


def _simulated(study: Study, solved: Solved) -> list[float]:
    """From one further run that is half as long as each of the pilot's, or from replications."""
    from planner.simulation.dispatch import SimulatorOptions, simulator_of
    from planner.simulation.runs import Block, run_block

    length = _SHARE_OF_PILOT * solved.evidence.events / (solved.each[0].event_rate or 1)
    seed, period = np.random.SeedSequence(solved.evidence.seed), study.model.period or length
    length, count = period * math.ceil(length / period), 1
    if study.horizon:
        length, count = study.horizon, max(int(length / study.horizon), _FEWEST_REPLICATIONS)
    else:
        study = study.model_copy(update={"start": None})
    options = SimulatorOptions(length, length, seed, observe=False, horizon=study.horizon)
    simulator, warmup = simulator_of(study, options), 0.0 if study.horizon else length / 4
    totals = run_block(Block(simulator, warmup, length, 1, count, seed), lambda _: None).totals
    meter, pooled = simulator.meter(), totals.mean(axis=(0, 1))
    return [float(meter.estimates(pooled, length, k)) for k in range(len(meter.targets.estimands))]
