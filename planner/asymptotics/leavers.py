"""The customers who are turned away, give up or are left at the end. An answer says how many.

A short wait may only mean that most never waited their turn.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from planner.asymptotics.basis import PilotNeeded
from planner.asymptotics.figures import Solved
from planner.errors import PlannerError
from planner.expressions import parse
from planner.models.base import WHOLE
from planner.models.facts import facts_of
from planner.study.customers import TIMES
from planner.study.horizon import is_empty
from planner.study.measures import MeasureValue, PerCustomer, to_measure
from planner.study.rewards import of_customers
from planner.study.study import Study
from planner.support.wording import listing, percent

_NOTABLE, _MANY_UNFINISHED = 0.01, 0.15
_UNFINISHED = "of the customers are still there at the end"
_SHARE_OF_PILOT, _FEWEST_REPLICATIONS = 1 / 16, 32
_MOST_CLASSES = 8
_WAYS = {
    "lost": ("blocking_probability", "are turned away"),
    "abandoned": ("abandonment_probability", "give up waiting"),
}


def with_leavers(solved: Solved, solve_exactly: Callable[[Study], Solved]) -> Solved:
    """With a sentence on them, unless they are few or are what is measured."""
    if not (wanted := dict([*_shares_to_find(solved), *_unfinished(solved)])):
        return solved
    study = solved.study.without_goals(measure=None, measures=wanted, method="auto")
    try:
        if solved.evidence.sampling:
            shares = dict(zip(wanted, _simulated(study, solved), strict=True))
        else:
            shares = {figures.measure: figures.mean for figures in solve_exactly(study).each}
    except (PilotNeeded, PlannerError):
        return replace(solved, leavers=f" Some {listing(wanted)}.")
    parts = [
        f"{percent(float(f'{share:.2g}'))} {words}"
        for words, share in shares.items()
        if share > _NOTABLE
    ]
    if shares.get(_UNFINISHED, 0) > _MANY_UNFINISHED:
        warning = (
            f"About {parts.pop()}, and do not count. Their times are the longest, so the figure is "
            'too low for all who come. To count them, give a system horizon = "empty".'
        )
        each = (replace(figures, warnings=(*figures.warnings, warning)) for figures in solved.each)
        solved = replace(solved, each=tuple(each))
    return replace(solved, leavers=f" About {', and '.join(parts)}." * bool(parts))


def _unfinished(solved: Solved) -> Iterator[tuple[str, MeasureValue]]:
    """Over a horizon, a measure of customers' times leaves out those who are still there."""
    study, rewards = solved.study, of_customers(solved.targets.rewards)
    is_open = "arrival" in study.model.event_names() and not facts_of(study.model).population()
    if (
        study.horizon
        and not is_empty(study.horizon)
        and is_open
        and study.start is None
        and any(r.value.names & {*TIMES} for r in rewards)
    ):
        counts = {"left": {"per_time": 1}, "came": {"events": {"arrival": 1}}}
        yield _UNFINISHED, to_measure({"function": "1 - left / came", "of": counts})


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
