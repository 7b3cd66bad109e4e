"""The customers who are turned away or give up, of whom every answer speaks if they are many.

A short wait may only mean that most never waited their turn.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from planner.asymptotics.basis import PilotNeeded
from planner.asymptotics.figures import Solved
from planner.errors import PlannerError
from planner.expressions import parse
from planner.models.base import WHOLE
from planner.study.measures import MeasureValue, PerCustomer
from planner.study.rewards import of_customers
from planner.study.study import Study
from planner.support.wording import listing, percent

_NOTABLE = 0.01
_SHARE_OF_PILOT, _FEWEST_REPLICATIONS = 1 / 16, 32
_MOST_CLASSES = 8
_WAYS = {
    "lost": ("blocking_probability", "are turned away"),
    "abandoned": ("abandonment_probability", "give up waiting"),
}


def leaver_shares(solved: Solved, solve_exactly: Callable[[Study], Solved]) -> str:
    """A sentence with a space before it. It is empty if they are few, or are what is measured."""
    if not (wanted := dict(_shares_to_find(solved))):
        return ""
    study = solved.study.without_goals(measure=None, measures=wanted, method="auto")
    try:
        if solved.evidence.sampling:
            shares = _simulated(study, solved)
        else:
            shares = [figures.mean for figures in solve_exactly(study).each]
    except (PilotNeeded, PlannerError):
        return f" Some {listing(wanted)}."
    parts = [
        f"{percent(float(f'{share:.2g}'))} {words}"
        for words, share in zip(wanted, shares, strict=True)
        if share > _NOTABLE
    ]
    return f" About {', and '.join(parts)}." if parts else ""


def _shares_to_find(solved: Solved) -> Iterator[tuple[str, MeasureValue]]:
    """Each with its words. Of several classes, each one that is measured has its own."""
    model, rewards = solved.study.model, solved.targets.rewards
    names, of_classes = model.class_names() or (), of_customers(rewards)
    groups: list[int | None] = [None]
    if len(names) > 1:
        chosen = [reward.who.groups for reward in of_classes]
        are_some = len(chosen) == len(rewards) and None not in chosen
        groups = [
            k for k in range(len(names)) if not are_some or any(k in (g or ()) for g in chosen)
        ]
    measured = {figures.measure for figures in solved.each}
    measured |= {reward.value.name for reward in of_classes}
    for group in groups[:_MOST_CLASSES]:
        ways = model.ways_out(frozenset([WHOLE]), None if group is None else frozenset([group]))
        happens = {"lost": ways.lost or ways.balked_later, "abandoned": ways.abandoned}
        for value, (name, words) in _WAYS.items():
            if not happens[value] or measured & {name, value}:
                continue
            if group is None:
                yield f"of the customers {words}", parse(name)
            else:
                form = {"per_customer": value, "among": "arrived", "class": names[group]}
                yield f"of the class {names[group]} {words}", PerCustomer.parse(form)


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
