"""An experiment's answer in plain words."""

from collections.abc import Iterable

from planner.experiments.findings import Findings
from planner.experiments.steady_state import SteadySamples
from planner.study.designs import labels_of
from planner.support.doors import option
from planner.support.time_units import unit_of
from planner.support.wording import measured, number, percent

_MEASURES_IN_WORDS = 4
_FEW = 100
"""Replications. By the rule of three, n of them may well miss what has a chance of 3 / n."""


def labels(found: Findings, designs: Iterable[int]) -> str:
    """A few designs by name."""
    return labels_of(found.designs[design] for design in designs)


def summary_of(found: Findings, is_settled: bool) -> str:
    """The answer, how sure it is, and what it took."""
    if found.aims.objective:
        sentences = _of_choice(found, is_settled)
    elif len(found.designs) > 1:
        sentences = _of_designs(found)
    else:
        sentences = _estimates(found, 0)
    samples = found.samples
    work = f"That took {samples.runs.count:,} runs."
    if isinstance(samples, SteadySamples):
        work += (
            f" Those that count have a length of {samples.length:,}, of which the first "
            f"{number(samples.warmup)} are left out as warm-up."
        )
        if samples.long_length:
            work += (
                f" A run of {samples.long_length:,} agreed. If the system has long cycles or rare "
                f"breakdowns, give ten of them as {option('min_length')}."
            )
    elif is_settled and 0 < (most := max(map(samples.count, found.decision.designs))) < _FEW:
        work += (
            f" So few can miss what happens in less than one run in {most // 3}. If that may be "
            f"large, give {option('min_replications')}."
        )
    return " ".join([*["This is not settled yet."] * (not is_settled), *sentences, work])


def _estimates(found: Findings, design: int) -> list[str]:
    sentences, names = [], list(dict.fromkeys([*found.aims.measures, *found.samples.runs.measures]))
    for name in names[:_MEASURES_IN_WORDS]:
        if (ends := found.interval(design, name)) and (sample := found.sample(design, name)):
            mean, lower, upper = (measured(end, (ends[2] - ends[1]) / 2) for end in ends)
            mean += unit_of(name, found.request.time_unit)
            sentences.append(
                f"The mean of {name} is {mean}, between {lower} and {upper}."
                if sample.standard_error
                else f"In every run, {name} was {mean}."
            )
        if target := found.aims.targets.get(name):
            verdict = found.decision.verdicts.get((design, name))
            words = {
                "met": "It meets the target of {}.",
                "missed": "It misses the target of {}.",
                "too close": "It is too close to call against the target of {}.",
            }
            sentences.append(
                words.get(verdict or "", "Its target of {} is undecided.").format(target)
            )
    if (count := found.samples.count(design)) > 1 and design not in found.samples.dropped:
        sentences.append(
            f"That is with {percent(found.confidence)} confidence, from {count:,} replications."
        )
    return sentences


def _of_designs(found: Findings) -> list[str]:
    sentences, designs = [], found.decision.designs
    for name, target in found.aims.targets.items():
        parts = []
        for verdict, words in (
            ("met", "met by"),
            ("missed", "missed by"),
            ("too close", "too close to call for"),
            (None, "undecided for"),
        ):
            if own := [d for d in designs if found.decision.verdicts.get((d, name)) == verdict]:
                parts.append(f"{words} {labels(found, own)}")
        sentences.append(f"The target for {name}, {target}, is {'; '.join(parts)}.")
    if sentences:
        sentences.append(
            f"These verdicts hold together with {percent(found.confidence)} confidence."
        )
    for name in list(found.aims.widths)[:_MEASURES_IN_WORDS]:
        known = {d: ends for d in designs if (ends := found.interval(d, name))}
        ordered = sorted(known, key=lambda d: known[d][0])
        figures = [
            f"{measured(known[d][0], known[d][2] - known[d][0])} for {found.designs[d].label}"
            for d in dict.fromkeys(ordered[:1] + ordered[-1:])
        ]
        if figures:
            verb = "runs from" if len(figures) > 1 else "is"
            sentences.append(f"The mean of {name} {verb} {' to '.join(figures)}.")
        if len(designs) == 2 and (gap := found.difference(1, 0, name)) and gap[1] < gap[2]:
            mean, lower, upper = (measured(end, gap[2] - gap[0]) for end in gap)
            doubt = ", so it may be 0" * (gap[1] <= 0 <= gap[2])
            sentences.append(
                f"The change from {found.designs[0].label} to {found.designs[1].label} is {mean}, "
                f"between {lower} and {upper}{doubt}."
            )
    if found.aims.widths:
        sentences.append(f"Each interval has {percent(found.confidence)} confidence.")
    return sentences


def _of_choice(found: Findings, is_settled: bool) -> list[str]:
    best, race, objective = found.best, found.decision.race, found.aims.objective
    assert objective is not None
    plural = "s" * (len(found.aims.targets) > 1)
    if best is None:
        fact = f"is shown to meet the target{plural}" if found.aims.targets else "can be chosen"
        return [f"No design {fact}."]
    among = f" of those that meet the target{plural}" * bool(found.aims.targets)
    value = objective.sign * (found.objective(best) or 0)
    is_plain = objective.expression.op == "name"
    sentences = [
        f"The best design{' so far' * (len(found.running) > 1)} is {labels(found, [best])}: it has "
        f"{objective}{f' ({number(value)})' * (not is_plain)}{among}.",
        *_estimates(found, best),
    ]
    if found.tied and race:
        sentences.append(f"It cannot be told from {labels(found, found.tied)}.")
    elif found.tied:
        sentences.append(f"It is tied with {labels(found, found.tied)}, which may qualify too.")
    if race and race.indifference and found.tied and is_settled:
        sentences.append(
            f"A design that is better than all the others by {number(race.indifference, 3)} would "
            "have been found, and less than that was taken not to matter."
        )
    idle = sum(
        not found.samples.count(d) and d not in found.samples.dropped
        for d in found.decision.designs
    )
    if idle and is_settled:
        sentences.append(f"{idle:,} design{'s' * (idle > 1)} could not win, and needed no runs.")
    return sentences


def methods_of(found: Findings) -> str:
    """A paragraph that names each procedure that was used."""
    samples, aims, decision = found.samples, found.aims, found.decision
    counts = [count for design in decision.designs if (count := samples.count(design))] or [0]
    span = f"{min(counts):,}" + f" to {max(counts):,}" * (min(counts) < max(counts))
    confidence = percent(found.confidence)
    parts = [
        f"The simulation was run {samples.runs.count:,} times under the control of "
        f"runlength-planner (seed {found.request.seed}), with {span} independent replications"
        + (
            f" of each of {len(counts):,} designs, which shared their seeds."
            if len(counts) > 1
            else "."
        )
    ]
    if isinstance(samples, SteadySamples):
        parts.append(
            f"Each had a length of {samples.length:,}, which pilot runs showed to be long beside "
            f"the output's autocorrelation. The first {number(samples.warmup)} were discarded as a "
            "warm-up, whose later half could not be told from the rest."
            + f" A further run of {samples.long_length or 0:,} agreed."
            * bool(samples.long_length)
        )
    parts.append(
        f"Intervals are Student's, at {confidence} confidence and lengthened on the side of any "
        "skew; values of single customers were pooled over the replications."
    )
    if aims.widths:
        parts.append(
            "Replications were added until the intervals had the widths asked for (the sequential "
            "rule of Chow and Robbins)."
        )
    if aims.targets:
        parts.append(
            "Targets were tested with one-sided confidence sequences (the Gaussian-mixture t test "
            "of Wang and Ramdas), which remain valid under optional stopping."
        )
    if decision.costs is not None:
        parts.append("Designs were tried in order of the objective, until one met every target.")
    if decision.race and decision.race.indifference:
        parts.append(
            "Designs were eliminated by Kim and Nelson's fully sequential procedure with updated "
            "variances (KN++), with an indifference zone of "
            f"{number(decision.race.indifference, 3)}, or sooner by a confidence sequence for a "
            "paired difference."
        )
    if aims.targets or decision.race:
        parts.append(
            f"By Bonferroni's inequality these decisions hold together with {confidence} "
            "confidence, as far as the replications' results are normal."
        )
    return " ".join(parts)
