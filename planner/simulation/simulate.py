"""A simulation of a study, and its result."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, TextIO

import numpy as np
from pydantic import Field, model_validator

from planner.errors import InvalidInput, within
from planner.inputs.fields import NonNegative, Positive, checked_by, is_number
from planner.inputs.starts import is_stationary
from planner.inputs.timed_fields import with_durations
from planner.inputs.typed_numbers import typed_number
from planner.inputs.unread import warn_of_unread
from planner.models.distributions.distribution import FAMILIES
from planner.models.facts import facts_of
from planner.models.system.usage import usage_sentence
from planner.simulation.course import course_of, stretches_in
from planner.simulation.recording import Recorder
from planner.simulation.runs import Block, Outcome, replicate
from planner.simulation.seeds import Seeded
from planner.study.counting import counting_sentences, leaver_sentences
from planner.study.horizon import Horizon, is_empty
from planner.study.rewards import of_customers
from planner.study.study import ADVICE_FIELDS, SUBJECT_FIELDS, Study
from planner.support.limits import limits
from planner.support.parallel import Workers
from planner.support.results import Array, Result, table
from planner.support.suggestions import suggestion
from planner.support.time_units import run_of, unit_of
from planner.support.wording import number, shown

if TYPE_CHECKING:
    from planner.simulation.dispatch import Simulator
    from planner.simulation.meter import Meter

_SATURATED = 0.995
_READS = (
    *(*SUBJECT_FIELDS, *ADVICE_FIELDS, "measure", "measures", "horizon", "replications"),
    *("distributions", "length", "warmup", "path", "every", "max_events"),
)
# Heuristics.
_BATCHES, _SHARED_BATCHES = 256, 64
"""The batch means kept of a single run, and of several replications between them."""
_MANY_PERIODS = 1000
_MAX_STEP_VARIANCE_ERROR = 0.05


def _family(value: Any) -> Any:
    if hasattr(value, "rvs") or (isinstance(value, str) and value in FAMILIES):
        return value
    raise InvalidInput(f"got {shown(value)}. {suggestion(value, FAMILIES)}")


class RandomRequest(Seeded, Study):
    """What every request that simulates has."""

    distributions: dict[
        Literal["arrival", "service"],
        Annotated[Any, *checked_by(_family, {"enum": list(FAMILIES)})],
    ] = Field({}, description="For a queue, the families of its times; the SCVs set their shapes.")


class SimulationRequest(RandomRequest):
    """A study, and how long to run it."""

    length: Horizon = Field(
        description="The time to observe in each replication. A study's `horizon` stands in for it."
    )
    warmup: NonNegative = Field(0.0, description="The time to throw away before that.")
    path: bool = Field(False, description="Whether to return the path, and not only averages.")
    every: Positive | None = Field(
        None, description="For the measure's course, the length of each stretch, such as an hour."
    )
    max_events: Positive | None = Field(None, description="Refuse to simulate more events.")

    examples: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        kind: {**study, "length": 10_000, "seed": 1}
        for kind, study in Study.examples.items()
        if kind != "known"
    }

    @model_validator(mode="before")
    @classmethod
    def _horizon_as_length(cls, fields: Any) -> Any:
        if not isinstance(fields, dict) or fields.get("length") is not None:
            return fields
        if (horizon := with_durations(fields).get("horizon")) is None:
            return fields
        if is_empty(horizon):
            return fields | {"length": horizon}
        if isinstance(horizon, str):
            with within("horizon"):
                horizon = typed_number(horizon)
        # A bad horizon is refused under its own name alone.
        return fields | {"length": horizon if is_number(horizon) and 0 < horizon < math.inf else 1}


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation(Result):
    """The averages of a simulation, and its path if that was asked for.

    Attributes
    ----------
    measure : str
        The name of the measure; of the first, if there are several.
    mean : float or None
        Its average over all replications. None for a ratio whose denominator counted nothing.
    means : mapping or None
        Each measure's average, if `measures` was given.
    replication_means : array
        The average of each replication.
    batch_means : array
        The averages over equal stretches, with a row a replication. For a ratio they are
        linearised, so that they average to `mean`.
    length, warmup : float
        The time observed in each replication, and the time thrown away before that.
    replications, events : int
        How many runs there were, and how many events were observed in all.
    seed : int
        Give it again to repeat the simulation.
    method : str
        How the system was simulated.
    step, step_error : float or None
        For a diffusion, the time step and an estimated bound on the bias that it gives `mean`.
    times, values : array or None
        The path, if asked for. Each value holds from its time until the next, or until
        `end_time`. With no `times` there is one value a customer or a step.
    end_time : float
        When each replication ended: `warmup` + `length`; or their mean, if they ran until empty.
    utilizations, bottleneck
        For a system: the share of each resource's servers that had a customer, and the resource
        whose servers spent the most time working or broken.
    time_unit : str or None
        The study's unit.
    served_in_time : float or None
        Beside a service level that counts customers who give up, or leaves out those who are
        turned away: the share of all arrivals who were served within its limit.
    course : tuple of dict, or None
        With `every`: for each stretch from `start` to `end`, the measure's `mean`, and its 95%
        interval from `lower` to `upper`. Replications and a schedule's periods are pooled.

    Examples
    --------
    >>> import planner
    >>> queue = {"kind": "queue", "arrival_rate": 0.5, "service_rate": 1}
    >>> run = planner.simulate(queue, length=100_000, seed=1)
    >>> abs(run.mean - 1) < 0.1, run.batch_means.shape
    (True, (1, 256))
    """

    measure: str
    mean: float | None
    means: Mapping[str, float | None] | None
    replication_means: Array
    batch_means: Array
    length: float
    warmup: float
    replications: int
    events: int
    seed: int
    method: str
    step: float | None
    step_error: float | None
    times: Array | None
    values: Array | None
    end_time: float
    utilizations: Mapping[str, float] | None = None
    bottleneck: str | None = None
    time_unit: str | None = None
    served_in_time: float | None = None
    course: tuple[dict[str, float | None], ...] | None = None

    _MAIN = ("mean", "means", "length", "warmup", "replications", "seed")

    def __str__(self) -> str:
        if not self.course:
            return super().__str__()
        rows = [list(each.values()) for each in self.course]
        return f"{super().__str__()}\n\n{table(list(self.course[0]), rows)}"


@np.errstate(all="ignore")
def simulate_study(
    request: SimulationRequest, workers: Workers = None, csv: TextIO | None = None
) -> Simulation:
    """Simulate, keeping running sums; and the path, in memory or in `csv`, if asked."""
    from planner.simulation.dispatch import SimulatorOptions, simulator_of

    length, warmup, count = request.length, request.warmup, request.replications
    is_stepwise, keeps_path = request.model.unit == "steps", request.path or csv is not None
    if is_stepwise and (length % 1 or warmup % 1):
        raise InvalidInput("a DTMC moves in steps, so give whole numbers.", "length")
    if is_empty(length) and (warmup or request.every or not is_empty(request.horizon)):
        message = (
            'runs that go on until the system is "empty" differ in length, so they take no '
            "`warmup` or `every`. For those, give the `horizon` as a length that covers the day."
        )
        raise InvalidInput(message, "horizon")
    if keeps_path and count > 1:
        raise InvalidInput("a path is kept for one replication. Run them apart.", "replications")
    warnings, lead = list(_doubts_of_request(request)), 0.0
    if is_stationary(request.start):
        period = request.model.period or length
        request, lead = (
            request.model_copy(update={"start": None}),
            period * math.ceil(length / period),
        )
    seed = request.chosen_seed()
    pilot, main = np.random.SeedSequence(seed).spawn(2)
    options = SimulatorOptions(length, length * count, pilot, distributions=request.distributions)
    if _is_terminating(request):
        options = replace(options, horizon=length, observe=keeps_path)
    simulator, recorder = simulator_of(request, options), None
    meter = simulator.meter()
    if keeps_path:
        recorder = Recorder(
            meter, warmup, int(limits().path_points) * request.path, csv, is_stepwise
        )
    batches, max_events = _batches(request), min(request.max_events or math.inf, limits().events)
    design = Block(
        simulator, lead + warmup, length / batches, batches, count, None, max_events, recorder
    )
    outcome = replicate(design, main, 1 if recorder else workers, "Simulating")
    times, values = (
        recorder.finish(recorder.clock if is_empty(length) else warmup + length)
        if recorder
        else (None, None)
    )
    result = _result(request, simulator, meter, outcome, seed)
    return replace(
        result,
        times=times,
        values=values,
        warnings=(
            *request.notes,
            *request.model.input_warnings(),
            *meter.targets.warnings,
            *simulator.warnings,
            *warnings,
            *_doubts_of_result(request, simulator, meter, result),
            *warn_of_unread(request, _READS, "A simulation runs for the length that it is given"),
        ),
    )


def _is_terminating(request: SimulationRequest) -> bool:
    return (
        request.horizon == request.length
        and not request.warmup
        and is_empty(request.horizon) == is_empty(request.length)
    )


def _batches(request: SimulationRequest) -> int:
    """Of each replication. The stretches of a terminating run are not alike, so it is one batch."""
    if request.every:
        return stretches_in(request.length, request.every, request.model.period)
    most = _BATCHES
    if request.replications > 1:
        most = 1 if _is_terminating(request) else max(1, _SHARED_BATCHES // request.replications)
    is_stepwise = request.model.unit == "steps"
    return max(
        count for count in range(1, most + 1) if not (is_stepwise and request.length % count)
    )


def _result(
    request: SimulationRequest, simulator: "Simulator", meter: "Meter", outcome: Outcome, seed: int
) -> Simulation:
    """With no path and no warnings."""
    totals, length = outcome.totals, request.length
    total_length, estimands = length * request.replications, meter.targets.estimands
    usage = None if outcome.occupancy is None else outcome.occupancy.usage()
    pooled, names = totals.sum(axis=(0, 1)), [estimand.name for estimand in estimands]
    means = [float(meter.estimates(pooled, total_length, k)) for k in range(len(names))]
    known = [mean if math.isfinite(mean) else None for mean in means]
    stepping, events = simulator.stepping, int(pooled[-1])
    counting = counting_sentences(request, meter.targets) if _is_terminating(request) else ""
    averages = meter.averages(pooled, total_length)
    shares = [estimand.share_in_time(averages) for estimand in estimands]
    extent = run_of(total_length, request.model.unit, request.time_unit)
    if is_empty(length):
        runs = f"{request.replications:,} replications" if request.replications > 1 else "one run"
        extent = f"{runs} until everyone had left,"
    course = None
    if request.every:
        period = None if _is_terminating(request) else request.model.period
        course = course_of(meter, totals, request.every, request.warmup, period)
    return Simulation(
        course=course,
        summary=f"Over {extent} and "
        f"{events:,} events, {names[0]} {'was' if 0 in meter.grids else 'averaged'} "
        f"{number(means[0])}{unit_of(names[0], request.time_unit)}.{counting}"
        f"{usage_sentence(*usage or (None, None))} Method: {simulator.method}."
        f"{leaver_sentences(estimands, shares)}",
        measure=names[0],
        mean=known[0],
        means=dict(zip(names, known, strict=True)) if request.measures else None,
        replication_means=meter.estimates(totals.sum(axis=1), length, 0),
        batch_means=meter.linearised(totals, length / totals.shape[1], 0),
        length=length,
        warmup=request.warmup,
        replications=request.replications,
        events=events,
        seed=seed,
        method=simulator.method,
        step=stepping.step if stepping else None,
        step_error=stepping.errors[0] if stepping else None,
        times=None,
        values=None,
        end_time=outcome.occupancy.time / request.replications
        if is_empty(length) and outcome.occupancy
        else request.warmup + length,
        utilizations=usage and usage.utilizations,
        bottleneck=usage and usage.bottleneck,
        time_unit=request.time_unit,
        served_in_time=shares[0],
    )


def _doubts_of_request(request: SimulationRequest) -> Iterator[str]:
    if is_stationary(request.start):
        yield (
            "The simulator does not know the steady state, so it first ran unobserved for the "
            "run's own length. That is a stationary start only if the run is long."
        )
    length, period = request.length, request.model.period or request.length
    is_whole = abs(length / period - round(length / period)) < 1e-9
    if length < _MANY_PERIODS * period and not (is_whole or request.horizon == length):
        yield (
            f"The length is not a whole number of the schedule's periods of {number(period)}, so "
            "some times of the period count more than others."
        )
    if request.horizon and not _is_terminating(request):
        yield (
            f"The study's horizon of {number(request.horizon)} was not used. To run its "
            "replications, leave out `length` and `warmup`."
        )


def _doubts_of_result(
    request: SimulationRequest, simulator: "Simulator", meter: "Meter", result: Simulation
) -> Iterator[str]:
    is_observed = _is_terminating(request) and meter.watches_customers
    if is_observed and not of_customers(request.targets().rewards):
        yield (
            "A path holds only the customers who left before the end, so this mean is not the one "
            "that the plan is for. Leave out the path to estimate that."
        )
    if None in (result.mean, *(result.means or {}).values()):
        yield "A measure is undefined: its denominator counted nothing. Run longer."
    if facts_of(request.model).has_guessed_flows() and not _is_terminating(request):
        for name in (n for n, share in (result.utilizations or {}).items() if share > _SATURATED):
            yield f"{name!r} was in use all the time, so the system may be overloaded."
    if (stepping := simulator.stepping) is None:
        return
    batch_means = result.batch_means
    if batch_means.size > 4 and stepping.errors[0] > batch_means.std() / math.sqrt(
        batch_means.size
    ):
        yield (
            f"The step may bias the mean by {number(stepping.errors[0], 2)}, which is more than "
            "its standard error."
        )
    if stepping.variance_error > _MAX_STEP_VARIANCE_ERROR:
        yield (
            f"The steps add about {stepping.variance_error:.0%} to the variance of the average: "
            "the measure changes faster than they can follow."
        )
