"""A selection in plain words."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from planner.selection.choice import Choice
from planner.selection.confirming import Run
from planner.study.designs import labels_of
from planner.study.horizon import horizon_in_words, is_empty
from planner.support.doors import option
from planner.support.time_units import length_of_time, unit_of
from planner.support.wording import measured, number, percent, span

_MEASURES_IN_WORDS, _REFUSALS_IN_WORDS = 4, 2


def _labels(choice: Choice, designs: Iterable[int]) -> str:
    return labels_of(choice.candidates.designs[design] for design in designs)


def summary_of(choice: Choice, runs: Sequence[Run]) -> str:
    """The choice, its nearest rival, and how to confirm it."""
    best, targets = choice.best, f"target{'s' * (len(choice.aims.targets) > 1)}"
    missing = [d for d in choice.designs if choice.looks[d].figures and not choice.meets(d)]
    rivals = [design for design in missing if choice.would_be_better(design)]
    nearest = max(rivals, key=choice.margin, default=None)
    if best is None:
        fact = f"is shown to meet the {targets}" if choice.aims.targets else "can be chosen"
        sentences = [f"No design {fact}."]
        if nearest is not None:
            sentences.append(
                f"The nearest is {_labels(choice, [nearest])}, {_figures(choice, nearest)}."
            )
        return " ".join([*sentences, *_of_the_rest(choice)])
    objective, value = choice.objective, choice.objective.sign * choice.scores[best].mean
    is_plain = objective.expression.text in (
        *choice.candidates.measures,
        *(choice.request.over or ()),
    )
    among = f" of those that meet the {targets}" * bool(choice.aims.targets)
    sentences = [
        f"The best design{' so far' * bool(choice.unraced)} is {_labels(choice, [best])}, "
        f"{_figures(choice, best)}.",
        f"It has {objective}{f' ({number(value)})' * (not is_plain)}{among}.",
    ]
    if nearest is not None:
        sentences.append(
            f"Of the designs that would be better, the nearest to qualifying is "
            f"{_labels(choice, [nearest])}, {_figures(choice, nearest)}."
        )
    if choice.tied and objective.measures:
        sentences.append(
            f"It is a near tie with {_labels(choice, choice.tied)}: a difference of less than "
            f"{number(choice.negligible, 3)} was taken not to matter."
        )
    elif choice.tied:
        sentences.append(
            f"It is tied with {_labels(choice, choice.tied)}, and has the most to spare."
        )
    sentences += _of_the_rest(choice)
    others = [d for d in choice.variances if d != best and choice.meets(d)] * bool(
        objective.measures
    )
    rival = min(others, key=lambda design: choice.scores[design].mean, default=nearest)
    named = {design: runs[design] for design in (best, rival) if design is not None}
    return " ".join([*sentences, _to_confirm(choice, named)])


def _figures(choice: Choice, design: int) -> str:
    figures = dict(zip(choice.candidates.measures, choice.looks[design].figures, strict=True))
    parts = []
    for name in list(dict.fromkeys([*choice.aims.measures, *figures]))[:_MEASURES_IN_WORDS]:
        mean, lower, upper, _ = figures[name]
        unit = unit_of(name, choice.request.time_unit)
        value = f"between {span(lower, upper)}" if lower < upper else measured(mean, 0)
        target = choice.aims.targets.get(name)
        parts.append(f"{name} is {value}{unit}{f' (the target is {target})' * bool(target)}")
    return f"where {' and '.join(parts)}"


def _of_the_rest(choice: Choice) -> Iterator[str]:
    looks = choice.looks
    if unstable := [design for design in choice.designs if looks[design].has_no_steady_state]:
        yield f"There is no steady state for {_labels(choice, unstable)}."
    if idle := sum(look.is_pending for look in looks):
        yield f"{idle:,} design{'s' * (idle > 1)} could not win, and needed no pilot."
    able = choice.able_to_win(choice.designs)
    short = [d for d in choice.designs if looks[d].is_cut_short and d not in able]
    if short := [d for d in short if choice.objective.measures or choice.would_be_better(d)]:
        yield (
            f"The pilots of {_labels(choice, short)} ended before they had settled. They were "
            "already worse than is allowed, and a longer run was assumed not to improve them."
        )
    if choice.events:
        yield f"The choice holds with {percent(choice.request.precision.confidence)} confidence."
    elif all(look.basis in ("exact", None) for look in looks):
        yield "The figures are exact."


def _to_confirm(choice: Choice, designs: Mapping[int, Run]) -> str:
    unit, parts = choice.request.time_unit, []
    for design, (length, warmup, count) in designs.items():
        assert length is not None
        text = length_of_time(length, unit) + " time units" * (unit is None)
        if count != 1:
            each = horizon_in_words(length, unit) if is_empty(length) else f"of {text}"
            text = f"{count:,} replications {each}"
        lead = f" after a warm-up of {length_of_time(warmup, unit)}" if warmup else ""
        parts.append(f"{_labels(choice, [design])} for {text}{lead}")
    rest = " The records give the run for each other design." * (len(choice.designs) > len(designs))
    return f"To confirm this in your own simulator, run {', and '.join(parts)}.{rest}"


def doubtful(choice: Choice) -> list[int]:
    """The designs that could not be judged, and might be better than the best."""
    undecided = (d for d in choice.able_to_win(choice.designs) if choice.meets(d) is None)
    return [d for d in undecided if d not in choice.beaten and choice.would_be_better(d)]


def warnings_of(choice: Choice) -> Iterator[str]:
    """Of the choice, and then of the best design's figures."""
    best, looks, doubted = choice.best, choice.looks, doubtful(choice)
    refused = [design for design in doubted if looks[design].refusal]
    for design in refused[:_REFUSALS_IN_WORDS]:
        yield f"The design {_labels(choice, [design])} could not be judged: {looks[design].refusal}"
    if rest := refused[_REFUSALS_IN_WORDS:]:
        yield f"Nor could {_labels(choice, rest)}. Their records say why."
    if choice.unraced:
        yield (
            f"The events ran out before the choice was settled for "
            f"{_labels(choice, choice.unraced)}. Raise {option('pilot_events')}."
        )
    if close := [d for d in doubted if looks[d].figures and d not in choice.unraced]:
        yield (
            f"For {_labels(choice, close)}, a target is too close to call, so it was not chosen. "
            f"It would be the better choice if it does meet it. A smaller {option('tolerance')} "
            "would tell, with much more simulation."
        )
    if best is None:
        yield from ["No design qualifies. Try others, or ease a target."] * (not doubted)
        return
    missed = (d for d in choice.designs if looks[d].figures and choice.meets(d) is False)
    if barely := [d for d in missed if choice.would_be_better(d) and choice.margin(d) > -1]:
        yield (
            f"The choice hangs on a near tie: {_labels(choice, barely)} would be better, and only "
            "just misses a target. A small change in the inputs may reverse that."
        )
    if choice.margin(best) < 1 and any(choice.aims.tolerances.values()):
        yield (
            "The choice hangs on a near tie: the best design only just meets a target. A small "
            "change in the inputs may reverse that."
        )
    if choice.objective.measures and (near := [d for d in choice.tied if d in choice.raced]):
        yield f"The choice hangs on a near tie: {_labels(choice, near)} may be slightly better."
    if any(look.basis == "approximation" for look in looks):
        yield "The choice rests on approximations, whose error is not known."
    if short := [d for d in choice.able_to_win(choice.designs) if looks[d].is_cut_short]:
        yield (
            f"The pilots of {_labels(choice, short)} ended before they had settled, or had met "
            "all that is rare, so their figures may be wrong."
        )


def methods_of(choice: Choice) -> str:
    """A paragraph for a paper."""
    bases = [look.basis for look in choice.looks]
    parts = [
        f"Of {len(bases):,} designs, runlength-planner solved {bases.count('exact'):,} exactly and "
        f"simulated {bases.count('simulated'):,}."
    ]
    if choice.events:
        parts.append(
            "Each of the latter was screened by a pilot of its own, which tested that it had "
            "settled and had met the model's rare events."
        )
    if choice.raced:
        parts.append(
            f"The {len(choice.raced):,} that were still in doubt were then run with common random "
            "numbers. Targets were tested with confidence sequences (the Gaussian-mixture t test "
            "of Wang and Ramdas)"
            + ", and designs were eliminated by Kim and Nelson's procedure KN++"
            * bool(choice.objective.measures)
            + "."
        )
    if choice.events:
        parts.append(
            f"That took {choice.events:.2g} events. By Bonferroni's inequality the decisions hold "
            f"together with {percent(choice.request.precision.confidence)} confidence, as far as "
            "the averages are normal."
        )
    parts.append(
        "The runs that confirm the choice are independent, and each is a one-sided test with a "
        f"power of {percent(choice.request.power)}."
    )
    return " ".join(parts)
