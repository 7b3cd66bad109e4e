"""Groups of output, such as scenarios: treated alike, and set against the first."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from planner.analysis.differences import Difference, Replicated, differences_from_first
from planner.analysis.measures import Prepared
from planner.analysis.request import OutputRequest
from planner.analysis.result import Analysis, limits_of, merged_warnings
from planner.errors import InvalidInput, within
from planner.estimation.analysis import warmup_of
from planner.estimation.result import unit_in_words, warmup_in_words
from planner.support.wording import listing, number, percent, shown

_GROUPS_IN_WORDS = 4
_ALIKE_IN_LENGTH = 0.8
"""A heuristic: a group with at least this share of another's values takes the same warm-up."""


def with_one_warmup(groups: Mapping[str, Prepared]) -> dict[str, Prepared]:
    """Where a rule chooses the warm-up, every group gets the longest that any needs.

    Otherwise each would keep a different part of its transient, and that would pass for a
    difference. A far shorter group, such as a rare class, loses the same share of its output.
    """
    chosen, lengths = {}, {}
    for name, group in groups.items():
        is_given = group.request.warmup is not None and not isinstance(group.request.warmup, str)
        if not (is_given or group.output.is_row_a_run):
            with within("groups", name):
                chosen[name] = warmup_of(group.request, group.output)
            lengths[name] = min(run.length for run in group.output.runs)

    def longest(name: str) -> float:
        shares = np.array([lengths[name] / lengths[other] for other in chosen])
        cut = max(np.where(shares < _ALIKE_IN_LENGTH, shares, 1) * [*chosen.values()])
        return float(cut if groups[name].output.is_path else np.floor(cut))

    return {
        name: group.changed(warmup=longest(name)) if name in chosen else group
        for name, group in groups.items()
    }


def compared(
    request: OutputRequest, each: Mapping[str, Analysis], sentences: Sequence[str]
) -> Analysis:
    """The groups' answers as one. `sentences` say what was done to the output of each."""
    assert request.groups is not None
    replicated = []
    for name, found in each.items():
        means, names = found._trace and found._trace.means, request.groups[name].replication_names
        if means is None:
            continue
        if names is not None and not len(means) == len(names) == len(set(names)):
            message = "give a different name for each replication, and leave none of them out."
            raise InvalidInput(message, "groups", name, "replication_names")
        # A function's mean has a correction for bias, which the differences should share.
        replicated.append(Replicated(name, means + (found.mean - means.mean()), names))
    first = next(iter(each.values()))
    differences = differences_from_first(replicated, first.confidence)
    alone = [name for name in each if name not in {group.name for group in replicated}]
    words = [_figures_in_words(each), *sentences, _warmups_in_words(each)]
    words += map(_difference_in_words, differences[: _GROUPS_IN_WORDS - 1])
    if alone and len(each) > 1:
        which = f", which {listing(alone, 4)} lacks" if differences else ""
        words.append(f"Differences between the groups need replications{which}.")
    confidence = f"{percent(first.confidence)} confidence"
    words.append(
        f"The {len(differences):,} differences' intervals hold together with {confidence}."
        if len(differences) > 1
        else f"Each interval has {confidence}."
    )
    same = [found.group for found in differences if not found.half_width]
    doubt = (
        f"For {listing(same, 4)}: The difference does not vary between the replications, so it has "
        "no interval, and further runs may show another."
    )
    return replace(
        first,
        summary=" ".join(filter(None, words)),
        warnings=(*request.notes, *merged_warnings(each), *[doubt] * bool(same)),
        groups=each,
        differences=differences or None,
    )


def _figures_in_words(each: Mapping[str, Analysis]) -> str:
    first = next(iter(each.values()))
    of = f" of {shown(first.column)}" if first.column else ""
    figures = [f"{limits_of(found)[0]} for {name}" for name, found in each.items()]
    if len(figures) > _GROUPS_IN_WORDS:
        figures[_GROUPS_IN_WORDS:] = [f"so on, for {len(each):,} groups"]
    return f"The {first.statistic}{of} is {'; and '.join(figures)}."


def _warmups_in_words(each: Mapping[str, Analysis]) -> str:
    cuts, first = sorted({found.warmup for found in each.values()}), next(iter(each.values()))
    if len(cuts) > 1:
        ends = f"{number(cuts[0])} to {number(cuts[-1])} {unit_in_words(first)}"
        return f"The groups' warm-ups differ, from {ends}."
    return f"All the groups have the same warm-up.{warmup_in_words(first, cuts[0])}" * bool(cuts[0])


def _difference_in_words(found: Difference) -> str:
    mean, lower, upper = limits_of(found)
    text = f"The difference from {found.baseline} to {found.group} is {mean}"
    if found.pairs and found.unpaired:
        text += f", from {found.pairs:,} paired replications and {found.unpaired:,} with no partner"
    elif found.pairs:
        text += f", from {found.pairs:,} paired replications"
        text += f" (leaving out {found.left_out:,} with no partner)" * bool(found.left_out)
    if not found.half_width:
        return f"{text}."
    doubt = ", so it may be 0" * (found.lower <= 0 <= found.upper)
    return f"{text}. It is between {lower} and {upper}{doubt}."
