"""The random inputs that a pilot must have drawn often enough, whatever its output shows.

A draw x that keeps a server holds up a queue of about x for a time of about x. So an input weighs
on the mean as its rate times its second moment, and on the variance as its rate times a higher one.
Inputs are weighed against the others at the same resource. The limits are heuristics.
"""

import math
from collections.abc import Iterator, Sequence

from planner.asymptotics.heavy_tails import MomentNeed, moment_needs
from planner.models.base import Model
from planner.models.facts.base import SlowEvent
from planner.study.rewards import Reward
from planner.support.arrays import Floats
from planner.support.wording import number

SLOW_EVENTS = 40
"""How often a pilot should have had time for each."""
_SHARE_OF_MEAN, _SHARE_OF_VARIANCE, _SHARE_FOR_TAIL = 0.01, 0.25, 0.05
"""Of the heaviest input: for an input to be looked for, and for its longest draws too."""
_BACKWATER = 1e-3
"""A resource with less than this share of the busiest one's visits is weighed against them all."""


def rarest_input(
    model: Model,
    rewards: Sequence[Reward],
    horizon: float | None = None,
    visits: Floats | None = None,
) -> SlowEvent | None:
    """Of the draws that matter, the long draws behind a variance, and the times to set in."""
    needs = moment_needs(model, rewards, horizon, visits)
    needs = [n for n in needs if n.order and n.input.work and 0 < n.input.rate < math.inf]
    events = [*_draws(needs, horizon), *(() if horizon else _onsets(needs))]
    return min(events, key=lambda event: event.rate, default=None)


def _draws(needs: Sequence[MomentNeed], horizon: float | None) -> Iterator[SlowEvent]:
    """Within a horizon, no draw holds a queue up for longer than that."""

    def weight(need: MomentNeed, order: int) -> float:
        moment = need.input.work**order * need.input.law.moment(order)
        return float(need.input.rate * min(moment, (horizon or math.inf) ** order, 1e300))

    weights = [(weight(need, 2), weight(need, 4)) for need in needs]
    busiest = max((need.input.rate for need in needs), default=0)
    rarities: dict[object, float] = {}
    for need, own in zip(needs, weights, strict=True):
        peers = [k for k, other in enumerate(needs) if other.resources & need.resources]
        if max((needs[k].input.rate for k in peers), default=0) < _BACKWATER * busiest:
            peers = list(range(len(needs)))
        of_mean, of_variance = (own[j] / (max(weights[k][j] for k in peers) or 1) for j in (0, 1))
        if of_mean < _SHARE_OF_MEAN and (of_variance < _SHARE_OF_VARIANCE or need.order <= 2):
            continue
        law, order, rarity = need.input.law, 2 if horizon else min(max(need.order, 2), 8), 1.0
        if of_mean >= _SHARE_FOR_TAIL or law.is_discrete:
            rarity = rarities.get((law, order)) or rarities.setdefault(
                (law, order), law.rarity(order)
            )
        is_amount = need.input.purpose in ("batch", "size", "factor", "attribute")
        size = "very large " if is_amount else "very long "
        what = f"a {size * (rarity < 0.01)}draw from {law.text} for {need.input.label}"
        yield SlowEvent(what, need.input.rate * rarity)


def _onsets(needs: Sequence[MomentNeed]) -> Iterator[SlowEvent]:
    """Every run begins alike, so it takes long runs to get past an onset, and not merely many."""
    for each in (need.input for need in needs if need.input.onset):
        what = f"a stretch of {number(each.onset, 2)}, which it takes for {each.label} to set in,"
        yield SlowEvent(what, 1 / each.onset, is_onset=True)
