"""What an experiment's answer lacks, or should not be trusted for."""

from collections.abc import Iterator

from planner.experiments.findings import Findings
from planner.experiments.needs import FIRST_STAGE, MOST_REPLICATIONS, is_all_or_nothing
from planner.experiments.steady_state import SteadySamples
from planner.experiments.summary import labels
from planner.support.doors import option
from planner.support.wording import duration, roughly, shown

_MAX_SKEW_OF_MEAN = 0.5
"""A heuristic. It is reached when about four replications or fewer make up the mean."""
_MOST_DROPS_IN_WORDS = 3


def doubts_of(found: Findings) -> Iterator[str]:
    """Of the designs, the choice and each measure."""
    yield from _of_drops(found)
    if found.aims.objective and found.too_close:
        yield (
            f"For {labels(found, found.too_close)}, a target is too close to call, so it was not "
            f"chosen. It would be the better choice if it does meet it. A smaller "
            f"{option('tolerance')} would tell, with many more runs."
        )
    elif found.aims.objective and found.best is None and not found.running:
        yield "No design qualifies. Try others, or ease a target."
    for measure in found.samples.runs.measures:
        yield from _of_measure(found, measure)
    yield from _of_equals(found)
    samples = found.samples
    is_unconfirmed = isinstance(samples, SteadySamples) and not samples.long_length
    if is_unconfirmed and not found.open and len(samples.dropped) < len(found.designs):
        yield (
            "No longer run has confirmed the answer, so it may miss something that seldom happens. "
            f"Try a greater {option('min_length')}."
        )
    first = next((each[0] for each in found.samples.outcomes if each), None)
    yield from (f"In the first run: {note}" for note in (first.notes if first else ()))


def of_limit(found: Findings, limit: str, runs: float, seconds: float) -> str:
    """What is missing when a limit is reached."""
    name = f"{MOST_REPLICATIONS:,} replications" if limit == "replications" else option(limit)
    which = f", with {labels(found, found.open)} unsettled" * (len(found.designs) > 1)
    text = f"It stopped at the limit of {name}{which}."
    if any(found.samples.count(design) < FIRST_STAGE for design in found.open):
        return f"{text} So few runs cannot say how many more it takes, and any interval is rough."
    return f"{text} The rest takes about {roughly(runs)} more runs, or {duration(seconds)}."


def _of_equals(found: Findings) -> Iterator[str]:
    samples = found.samples
    run = [design for design in found.decision.designs if samples.count(design) >= FIRST_STAGE]
    firsts = [[o.aggregates for o in samples.outcomes[design][:FIRST_STAGE]] for design in run]
    if len(run) > 1 and all(each == firsts[0] for each in firsts) and _has_varied(found, run[0]):
        yield (
            "Every design gave the very same results in its first runs. Check that the simulator "
            "uses what is varied."
        )


def _of_drops(found: Findings) -> Iterator[str]:
    dropped = sorted(found.samples.dropped.items())
    for design, reason in dropped[:_MOST_DROPS_IN_WORDS]:
        yield f"The design {found.designs[design].label} {reason}.".replace("  ", " ", 1)
    if rest := [design for design, _ in dropped[_MOST_DROPS_IN_WORDS:]]:
        yield f"For such reasons, there is no estimate for {labels(found, rest)} either."


def _of_measure(found: Findings, measure: str) -> Iterator[str]:
    samples, name, decision = found.samples, shown(measure), found.decision
    shown_designs = [found.best] if found.best is not None else decision.designs
    each = {d: sample for d in shown_designs if (sample := found.sample(d, measure))}

    def where(designs: list[int]) -> str:
        return f" for {labels(found, designs)}" * (len(found.designs) > 1)

    if unseen := [d for d, sample in each.items() if is_all_or_nothing(sample)]:
        yield (
            f"{name} never varied{where(unseen)}. If it counts something rare, that has not "
            "happened yet, and the interval is only the bound on such a chance."
        )
    constant = [d for d in each if d not in unseen and not _has_varied(found, d)]
    if constant:
        yield f"{name} was the same in every run{where(constant)}. Check that the seed is used."
    if skewed := [d for d, sample in each.items() if abs(sample.skewness) > _MAX_SKEW_OF_MEAN]:
        yield f"A few runs drive the mean of {name}{where(skewed)}, so its interval is rough."
    if far := [d for d, own in decision.out_of_reach if own == measure]:
        yield (
            f"The width for {name}{where(far)} would take over {MOST_REPLICATIONS:,} replications, "
            f"so it was given up. If its mean is near 0, give {option('absolute')}."
        )
    run = [d for d in shown_designs if samples.count(d) > 1 and d not in samples.dropped]
    if empty := [design for design in run if design not in each]:
        yield f"No run had any value of {name}{where(empty)}."
    if gaps := sum(
        t.gaps for d in run for o in samples.outcomes[d] if (t := o.aggregates.get(measure))
    ):
        yield (
            f"{gaps:,} rows had no value of {name}, and do not count towards it. If they are "
            "customers who had not finished, long times are the likeliest to be missing."
        )
    if isinstance(samples, SteadySamples):
        is_tested = measure in found.aims.measures
        passed = (
            samples.is_confirmed(d) if is_tested else samples.has_settled(d, measure) for d in each
        )
        if early := [design for design, has in zip(each, passed, strict=True) if not has]:
            yield f"The runs may be too short for {name}{where(early)}, so it may be biased."


def _has_varied(found: Findings, design: int) -> bool:
    samples = (found.sample(design, measure) for measure in found.samples.runs.measures)
    return any(sample and sample.standard_error for sample in samples)
