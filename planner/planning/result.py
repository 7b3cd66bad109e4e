"""A plan, and its sentence."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from planner.asymptotics.figures import Asymptotics
from planner.models.system.usage import usage_sentence
from planner.study.study import Study
from planner.support.arrays import Floats
from planner.support.results import Private, Record, Result, table
from planner.support.time_units import in_unit, length_of_time, run_of
from planner.support.wording import duration, number, span


class Curves(NamedTuple):
    """Half-width and bias by run length; and, if it is known, the expected value by time.

    `course` is the expected value over a schedule's period, or over a horizon, with its times.
    """

    lengths: Floats
    half_width: Floats
    bias: Floats
    times: Floats | None = None
    expected: Floats | None = None
    course: tuple[Floats, Floats] | None = None


@dataclass(frozen=True, kw_only=True)
class SingleRun(Record):
    """One long run of the same precision as a plan's replications.

    Attributes
    ----------
    run_length, warmup, total_length : float
        As in a `Plan`.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.5, service_rate=1)
    >>> round(planner.plan(queue, replications=10).single_run.run_length)
    36878
    """

    run_length: float
    warmup: float | None
    total_length: float


@dataclass(frozen=True, kw_only=True)
class Regeneration(Record):
    """The cycles between entries into one state.

    Attributes
    ----------
    state
        The study's `regeneration_state`, or else the likeliest state.
    cycle_length, cycles : float
        The mean length of a cycle, and how many the plan observes.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.5, service_rate=1)
    >>> cycles = planner.plan(queue).regeneration
    >>> cycles.state, cycles.cycle_length
    (0, 4.0)
    """

    state: Any
    cycle_length: float
    cycles: float


@dataclass(frozen=True, kw_only=True)
class InputUncertainty(Record):
    """How well the data behind a model fix the real system's mean.

    Attributes
    ----------
    standard_error : float
        Of the model's mean, as an estimate of the real system's.
    lower, upper : float or None
        An interval at the plan's confidence. An end is None if the data allow an overload.
    shares : mapping
        Each input's share of the variance, the largest first.
    worthwhile_length : float
        The total length of simulation that adds only 10% to that error.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.5, service_rate=1)
    >>> found = planner.plan(queue, observations={"service_rate": 400}).input_uncertainty
    >>> round(found.standard_error, 3)
    0.1
    """

    standard_error: float
    lower: float | None
    upper: float | None
    shares: Mapping[str, float]
    worthwhile_length: float


@dataclass(frozen=True, kw_only=True)
class Plan(Result):
    """Run each replication for `warmup + run_length`, and average over the last `run_length`.

    Attributes
    ----------
    mean : float
        The value to be estimated.
    run_length, warmup : float
        How long to observe each replication, and how long to run it first. The warm-up is None
        for `known` figures without a bias.
    run_length_range : tuple of float, or None
        For a plan from a pilot, a 95% interval for the run length.
    replications, total_length, unit
        How many runs, their total length with warm-ups, and "time" or "steps". A plan from
        your own output may count "observations" or "replications".
    replications_range : tuple of int, or None
        For a terminating study that was piloted, a 95% interval for the replications.
    half_width, confidence, bias : float
        The interval that all the runs together give, and the bias that remains.
    expected_events, customers, wall_clock_seconds : float or None
        The total work, the run length in customers, and the time at `events_per_second`.
    safer_run_length, skewness : float or None
        A length at which the interval is sure to hold, if this one is doubtful; and the
        skewness of the estimate.
    best_start
        The fixed start with the least bias.
    relaxation_time, batch_size : float or None
        How long the system remembers its past, and a batch length at which neighbouring batch
        means are nearly independent.
    t_half_width, single_run
        With replications: the half-width by Student's t, and one long run that does as well.
    regeneration : Regeneration or None
        The cycles between entries into one state.
    limiting_measure, asymptotics
        The measure that needs the longest run, and its figures.
    time_unit, understood : str or None
        The study's unit, and its mean times and loads in words, as they were understood.
    meets_target : bool or None
        Whether every target is met. None if there is none, or if a pilot does not settle it.
    records : tuple of dict
        One for each `measure`: its `mean`, the `half_width` that the plan gives it, the
        `run_length` or `replications` that it alone needs, its `target`, and `meets_target`.
    input_uncertainty : InputUncertainty or None
        With `observations`, how well they fix the limiting measure.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.5, service_rate=1)
    >>> plan = planner.plan(queue, relative=0.05)
    >>> round(plan.run_length), plan.warmup
    (36878, 0.0)
    """

    mean: float
    run_length: float
    run_length_range: tuple[float, float] | None = None
    warmup: float | None
    replications: int
    replications_range: tuple[int, int] | None = None
    total_length: float
    unit: str
    half_width: float
    confidence: float
    bias: float | None
    expected_events: float | None
    customers: float | None
    wall_clock_seconds: float | None
    safer_run_length: float | None
    best_start: Any
    relaxation_time: float | None
    batch_size: float | None
    skewness: float | None
    t_half_width: float | None
    single_run: SingleRun | None
    regeneration: Regeneration | None
    limiting_measure: str
    asymptotics: Asymptotics
    time_unit: str | None = None
    understood: str | None = None
    meets_target: bool | None = None
    records: tuple[dict[str, Any], ...] = ()
    input_uncertainty: InputUncertainty | None = None
    _study: Private[Study] = field(repr=False, compare=False)
    _curves: Private[Curves | None] = field(default=None, repr=False, compare=False)

    _MAIN = (
        *("run_length", "run_length_range", "safer_run_length", "warmup"),
        *("replications", "replications_range", "mean", "half_width", "meets_target"),
    )

    def _figures(self) -> str:
        """The records, which differ from the rest only with several measures, make a table."""
        figures = Result._figures(replace(self, records=None))  # type: ignore[arg-type]
        if len(self.records) < 2:
            return figures
        header = [name.replace("_", " ") for name in self.records[0]]
        return f"{figures}\n\n{table(header, [list(each.values()) for each in self.records])}"

    def _cell(self, name: str) -> str:
        is_piloted = name == "mean" and self.asymptotics.sampling_error
        return self.asymptotics._cell(name) if is_piloted else super()._cell(name)

    @property
    def study(self) -> Study:
        """The study that was planned."""
        return self._study


def run_in_words(plan: Plan, each: str = "") -> str:
    """The length of one run, and its customers."""
    length = run_of(plan.run_length, plan.unit, plan.time_unit)
    if not plan.customers:
        return length
    people = f"{number(plan.customers)} customers{each}"
    return f"{length}, or {people}," if length.endswith(")") else f"{length} ({people})"


def summary_of(plan: Plan, aim: str, simulated_warmup: bool) -> str:
    """The plan in plain words."""
    figures, single, count = plan.asymptotics, plan.single_run, plan.replications
    unit = plan.time_unit if plan.unit == "time" else None
    each = f"{count:,} replications of " if count > 1 else ""
    sentences = [f"Simulate {each}{run_in_words(plan)} to {aim}."]
    if plan.warmup:
        lead = length_of_time(plan.warmup, unit)
        first = "Before each" if each else "Before that"
        sentences.append(f"{first}, run a warm-up of {lead} and throw it away.")
    elif plan.warmup is not None:
        sentences.append("No warm-up is needed.")
    if period := plan.study.model.period:
        sentences.append(
            f"Keep to whole periods of the schedule, each {in_unit(period, unit)} long."
        )
    if single:
        totals = in_unit(plan.total_length, unit), number(single.total_length)
        sentences.append(f"That is {totals[0]} in all, against {totals[1]} for one long run.")
    if (wider := plan.t_half_width) and wider > 1.02 * plan.half_width:
        sentences.append(f"A t interval from so few replications is wider: about {number(wider)}.")
    if plan.wall_clock_seconds:
        sentences.append(f"It should take {duration(plan.wall_clock_seconds)}.")
    if ends := plan.run_length_range:
        what = f"the run length between {span(*ends)}{f' {unit}' * bool(unit)}"
        if plan.study.budget:
            widths = (plan.half_width * math.sqrt(end / plan.run_length) for end in ends)
            what = f"the half-width between {span(*widths)}"
        sentences.append(f"This plan comes from a pilot simulation, which puts {what}.")
        if plan.warmup and plan.study.model.kind == "known":
            sentences.append("The warm-up is a cautious estimate from the pilot's memory.")
    elif not figures.exact:
        sentences.append("The figures are an approximation.")
    elif simulated_warmup and plan.warmup:
        sentences.append("The warm-up comes from short simulated runs; the rest is exact.")
    return " ".join(sentences) + usage_sentence(figures.utilizations, figures.bottleneck)
