"""Who counts towards a measure, and how a terminating study pools its replications, in words."""

from collections.abc import Iterable, Mapping, Sequence

from planner.models.base import WHOLE
from planner.study.estimands import Estimand, Targets
from planner.study.horizon import is_empty
from planner.study.rewards import (
    AnyQuantile,
    CustomerSum,
    StateReward,
    of_customers,
    of_states,
)
from planner.study.study import Study
from planner.support.wording import listing, percent

_POOLED = "Pool the customers of all the replications, rather than averaging each one's own figure."


def counting_sentences(study: Study, targets: Targets) -> str:
    """What is pooled, and who counts at the end. It begins with a space, unless it is empty."""
    return _by_measure(targets.estimands, (_rule(study, targets, e) for e in targets.estimands))


def leaver_sentences(estimands: Sequence[Estimand], shares: Iterable[float | None]) -> str:
    """Who counts of those who leave unserved, and each measure's share served in time. It begins
    with a space, unless it is empty.
    """
    pairs = zip(estimands, shares, strict=True)
    return _by_measure(estimands, (_of_leavers(each, {"": share}) for each, share in pairs))


def compared_leaver_sentences(
    estimands: Iterable[Estimand], shares: Mapping[str, float | None]
) -> str:
    """The same for one measure in several designs. Each share follows the words for its design."""
    fullest = max(estimands, key=lambda estimand: len(_of_leavers(estimand, {})))
    return _by_measure([fullest], [_of_leavers(fullest, shares)])


def _of_leavers(estimand: Estimand, shares: Mapping[str, float | None]) -> str:
    if estimand.in_time is None:
        return estimand.who_counts
    figures = " and ".join(
        f"about {percent(round(share, 4))}{where}"
        for where, share in shares.items()
        if share is not None
    )
    share = f"share of {estimand.in_time.who_counts} who are served in time"
    sentence = f"For the {share}, use the measure"
    if figures:
        sentence = f"The {share} is {figures}; for that, use the measure"
    return f"{estimand.who_counts} {sentence} {estimand.in_time.name}.".lstrip()


def _by_measure(estimands: Sequence[Estimand], rules: Iterable[str]) -> str:
    names: dict[str, list[str]] = {}
    for estimand, rule in zip(estimands, rules, strict=True):
        if rule:
            names.setdefault(rule, []).append(estimand.name)
    if len(estimands) == 1:
        return "".join(f" {rule}" for rule in names)
    return "".join(
        f" For {listing(each)}, {rule[0].lower()}{rule[1:]}" for rule, each in names.items()
    )


def _rule(study: Study, targets: Targets, estimand: Estimand) -> str:
    if is_empty(study.horizon):
        if estimand.customers is not None:
            return _POOLED
        is_timed = any(
            isinstance(targets.rewards[int(k)], StateReward) for k in estimand.formula.names
        )
        return "Pool the time of all the replications, each up to its last exit." * is_timed
    used = [targets.rewards[int(name)] for name in sorted(estimand.formula.names)]
    if totals := of_customers(used):
        end = "Customers count when they leave, so those still there at the end do not count."
        if any(total.who.places != {WHOLE} for total in totals):
            end = "A visit counts when it is over, so one still under way at the end does not."
        additive = estimand.reward is not None and isinstance(used[0], CustomerSum)
        return end if additive else f"{_POOLED} {end}"
    if estimand.reward is not None:
        return "Take the quantile of all the replications' time together." * isinstance(
            used[0], AnyQuantile
        )
    timed = any(not isinstance(r, StateReward) or r.has_rate for r in used)
    counts_customers = study.model.class_names() is not None and any(
        r.events for r in of_states(used)
    )
    rule = "Pool the replications' totals first, and then form the measure once."
    if not counts_customers:
        return rule
    if estimand.customers is not None:
        (count,) = of_states([targets.rewards[estimand.customers]])
        events = " and ".join(f"`{name}`" for name in count.events)
        rule = f"{_POOLED} Divide by the number of {events} events."
    if not timed:
        return f"{rule} What happens to a customer after the end does not count."
    rule += " Those still there at the end add their time so far."
    if study.start is not None:
        rule += " Any who are there at the start add their time, but are not arrivals."
    return rule
