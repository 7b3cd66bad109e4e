"""The public functions. Each turns its arguments into a request, and carries that out."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any, Protocol, SupportsFloat, TypedDict, Unpack, cast

from planner.analysis.analyse import analyse_output
from planner.analysis.request import request_of, with_model
from planner.analysis.result import Analysis
from planner.asymptotics.figures import Asymptotics
from planner.asymptotics.transient import Transient, TransientRequest, solve_transient
from planner.estimation import sequential
from planner.estimation.analysis import Estimate
from planner.experiments.entry import Targets, Width
from planner.files.objects import is_document
from planner.formulas import FormulaRequest, Formulas, derive
from planner.inputs.fields import is_number
from planner.models.base import Model
from planner.planning.comparison import Comparison, ComparisonRequest, compare_designs
from planner.planning.result import Plan
from planner.planning.sweep import Sweep, SweepRequest, sweep_study
from planner.selection.request import SelectionRequest
from planner.selection.result import Selection
from planner.selection.select import select_design
from planner.simulation.simulate import Simulation, SimulationRequest, simulate_study
from planner.study.measures import MeasureValue
from planner.study.study import Study, assemble
from planner.support.csv_writer import opened
from planner.support.parallel import Workers
from planner.uncertainty.answers import plan_study, solve_for_figures
from planner.validation.foster_lyapunov import DriftCheck, DriftRequest, check_drift
from planner.validation.verdict import Validation, ValidationRequest, validate_study


class SupportsArray(Protocol):
    """A NumPy array or scalar, a pandas column, or the like."""

    def __array__(self) -> object: ...


class SupportsRvs(Protocol):
    """A frozen scipy.stats distribution, or the like."""

    @property
    def rvs(self) -> Callable[..., object]: ...


class CiwNetwork(Protocol):
    """What `ciw.create_network` returns."""

    @property
    def service_centres(self) -> object: ...


class CiwSimulation(Protocol):
    """A `ciw.Simulation`."""

    @property
    def NodeTypes(self) -> object: ...


# What a caller may write. The requests check these, and hold `MeasureValue` and `StartValue`.
Subject = Model | Study | Estimate | CiwNetwork | CiwSimulation | dict[str, Any]
Names = str | Sequence[str]
Duration = float | str | timedelta
NumbersLike = Sequence[float] | SupportsArray
StartLike = str | float | Mapping[str, Any] | Sequence[float | str] | SupportsArray
MeasureLike = (
    str
    | float
    | Mapping[str, Any]
    | Sequence[float | str]
    | SupportsArray
    | Callable[[Any], SupportsFloat]
    | MeasureValue
)
MeasuresLike = Sequence[MeasureLike] | Mapping[str, MeasureLike]
_RunLike = NumbersLike | Mapping[str, Any] | Simulation
OutputLike = _RunLike | Sequence[_RunLike] | Sequence[timedelta] | Sequence[tuple[Any, ...]]


def solve(
    model: Subject,
    measure: MeasureLike | None = None,
    start: StartLike | None = None,
    *,
    measures: MeasuresLike | None = None,
    horizon: Duration | None = None,
    time_unit: str | None = None,
    method: str | None = None,
    basis: str | None = None,
    seed: int | None = None,
    pilot_events: float | None = None,
    sensitivities: bool | None = None,
    workers: Workers = None,
) -> Asymptotics:
    """The mean, asymptotic variance and asymptotic bias of a long run's average.

    Over a long run of length t, the average has variance `asymptotic_variance / t` and bias
    `asymptotic_bias / t`. `plan` turns these figures into a run length.

    Parameters
    ----------
    model : model or Study or dict
        The system, or a whole study. Arguments that are given replace the study's fields.
    measure, start
        What is estimated, and where the run starts, as for `plan`.
    measures : list or dict, optional
        Several measures in place of `measure`. The result then has their covariances too.
    horizon : float, optional
        For a terminating study: the figures are then those of one replication of this length.
    time_unit : str, optional
        The unit of all the times and rates, as for `plan`.
    method, basis, seed, pilot_events
        How the answer is found, as for `plan`.
    sensitivities : bool, optional
        Whether to give the elasticity of the mean to each rate, time and routing share.
    workers : int or concurrent.futures.Executor, optional
        How many threads to use, or an executor. It does not affect the answer.

    Returns
    -------
    Asymptotics
        The figures, with their method and an estimate of their error.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.5, service_rate=1)
    >>> figures = planner.solve(queue)
    >>> [round(x, 6) for x in (figures.mean, figures.asymptotic_variance, figures.asymptotic_bias)]
    [1.0, 24.0, -4.0]
    """
    study = assemble(
        Study,
        model,
        measure=measure,
        start=start,
        measures=measures,
        horizon=horizon,
        time_unit=time_unit,
        method=method,
        basis=basis,
        seed=seed,
        pilot_events=pilot_events,
        sensitivities=sensitivities,
    )
    return solve_for_figures(study, workers)


class UnseededOptions(TypedDict, total=False):
    """The keyword arguments of every function that plans: the study's fields of the same names."""

    measures: MeasuresLike | None
    relative: Width | None
    absolute: Width | None
    relative_width: Width | None
    target: Targets | None
    power: float | None
    tolerance: Width | None
    confidence: float | None
    horizon: Duration | None
    time_unit: str | None
    replications: int | None
    budget: Duration | None
    bias_fraction: float | None
    events_per_second: float | None
    regeneration_state: StartLike | None
    method: str | None
    basis: str | None
    pilot_events: float | None


class PlanOptions(UnseededOptions, total=False):
    """And the seed, for the functions that do not name it themselves."""

    seed: int | None


def plan(
    model: Subject,
    measure: MeasureLike | None = None,
    start: StartLike | None = None,
    *,
    sensitivities: bool | None = None,
    observations: Mapping[str, int] | None = None,
    workers: Workers = None,
    **options: Unpack[PlanOptions],
) -> Plan:
    """How long to simulate, and how much to throw away.

    The plan is exact if that is within reach, and otherwise comes from a pilot simulation. Give at
    most one of `relative`, `absolute` and `relative_width`, or else a `budget`.

    Parameters
    ----------
    model : model or Study or dict
        The system, such as a `Queue`; a whole study; or what `analyze` made of your own pilot's
        output. Arguments that are given replace the study's fields.
    measure : str or list or dict or callable, optional
        What the simulation will estimate. The default is the model's own. One of:

        - a name that the model defines: `"waiting_time"`
        - an expression of the state, to be averaged over time: `"n >= 20"`
        - a value for every state, `[0, 1, 5]`, or for some, `{"values": {"down": 1}}`
        - amounts per unit time and per event: `{"rate": "0.5 * n", "events": {"blocked": 10}}`
        - a ratio of two measures: `{"numerator": "n", "denominator": "throughput"}`
        - a function of averages: `{"function": "sqrt(m2 - n^2)", "of": {"m2": "n^2"}}`
        - a quantile, for a diffusion or an RBM: `{"quantile": 0.95}`
        - a Python function of one state: `lambda n: n >= 20`
    start : number or str or dict or list, optional
        Where each run starts: a state (a number, a name, or variables by name), a list of the
        states' probabilities, or "stationary". The default is the model's own, such as empty.
    relative : float, default 0.05
        The half-width of the confidence interval, as a fraction of the mean.
    absolute : float, optional
        The half-width in the measure's units. It is needed if the mean is 0.
    relative_width : float, optional
        The full width, as a fraction of the mean.
    confidence : float, default 0.95
        The confidence level.
    target : str or dict, optional
        A bound on the mean, such as ">= 0.8" or "<= 15 minutes". The plan is then long enough to
        show, by a one-sided test, on which side of it the mean lies. If a width is asked for too,
        the longer run rules.
    power : float, default 0.9
        The chance that the planned run settles the target.
    tolerance : float, optional
        A mean this near its bound is too close to call. The default is 2% of the bound.
    horizon : float, optional
        For a terminating study, such as one day: the length of each replication from `start`, or
        "empty" to run a system until everyone has left. The plan then gives their number. With
        `replications` or a `budget`, it gives the half-width.
    time_unit : str, optional
        The unit of all the times and rates, such as "minutes". The answer then names it, and a
        length of time may be a `timedelta` or a text such as "30 days".
    sensitivities : bool, optional
        Whether to give the elasticity of the mean to each rate, time and routing share.
    observations : dict, optional
        How many data each input came from, by its path. The plan then has `input_uncertainty`.
    budget : float, optional
        The total simulated time, warm-ups included. The plan gives the half-width that it buys.
    measures : list or dict, optional
        Several measures in place of `measure`. The one that needs the longest run sets the plan.
        A width, a target or a tolerance may then be a dict by measure name.
    replications : int, default 1
        The number of independent runs, each with its own warm-up.
    bias_fraction : float, default 0.05
        The bias that the warm-up may leave, as a fraction of the half-width.
    events_per_second : float, optional
        Your simulator's speed, for an estimate of the wall-clock time.
    regeneration_state : number or str or dict, optional
        The state whose cycles to count. The default is the likeliest.
    basis : str, default "auto"
        How to answer: "exact", "approximation", "simulated" (by a pilot) or "auto".
    seed : int, default 0
        The pilot's seed. The same seed gives the same answer.
    pilot_events : float, default 3e8
        The most events that a pilot may simulate.
    method : str, default "auto"
        The numerical method for a chain, if it should not be chosen for you: "birth_death",
        "reduction", "precise", "lu", "dissection", "iterative" or "multilevel". The page on
        solving chains says what each is.
    workers : int or concurrent.futures.Executor, optional
        How many threads run a pilot, or an executor. It does not affect the answer.

    Returns
    -------
    Plan
        The `run_length` and `warmup`, with the figures behind them. Read its `warnings`.

    Raises
    ------
    InvalidInput
        If an argument is not allowed.
    NoSteadyState
        If the system is overloaded, or a figure is infinite.
    TooLarge
        If the work is beyond the limits.
    NumericalFailure
        If no method gives an answer that can be trusted.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.9, service_rate=1)
    >>> print(planner.plan(queue, relative=0.05).summary)
    Simulate 648,780 time units to estimate number_in_system (about 9) to within 0.45 with 95%
    confidence. No warm-up is needed.

    What a million time units buy:

    >>> round(planner.plan(queue, budget=1e6).half_width, 2)
    0.36
    """
    inputs = {"sensitivities": sensitivities, "observations": observations}
    study = assemble(Study, model, measure=measure, start=start, **inputs, **options)
    return plan_study(study, workers)


def transient(
    model: Subject,
    measure: MeasureLike | None = None,
    start: StartLike | None = None,
    *,
    times: Duration | Sequence[Duration] | SupportsArray,
    time_unit: str | None = None,
    method: str | None = None,
    basis: str | None = None,
) -> Transient:
    """The expected value at given times, and the bias and variance of the average so far.

    Parameters
    ----------
    model : model or Study or dict
        The system, or a whole study. Arguments that are given replace the study's fields.
    measure, start
        What is estimated, and where the run starts, as for `plan`.
    times : float or list of float
        When to look, counted from the start. For a DTMC these are whole steps.
    time_unit : str, optional
        The unit of all the times and rates, as for `plan`.
    method, basis : str, optional
        How the model is solved, as for `plan`. A pilot cannot give these figures.

    Returns
    -------
    Transient
        The figures at each time.

    Examples
    --------
    >>> import planner
    >>> machine = planner.CTMC(transitions=[["up", "down", 1], ["down", "up", 3]])
    >>> result = planner.transient(machine, "down", start="up", times=[0.25, 10])
    >>> [round(value, 3) for value in result.expected_value]
    [0.158, 0.25]
    """
    request = assemble(
        TransientRequest,
        model,
        measure=measure,
        start=start,
        times=[times] if is_number(times) or isinstance(times, str | timedelta) else times,
        time_unit=time_unit,
        method=method,
        basis=basis,
    )
    return solve_transient(request)


def sweep(
    model: Subject,
    over: Mapping[str, Sequence[Any] | SupportsArray],
    measure: MeasureLike | None = None,
    start: StartLike | None = None,
    *,
    workers: Workers = None,
    **options: Unpack[PlanOptions],
) -> Sweep:
    """A plan at each value of one or two of the model's fields.

    Parameters
    ----------
    model : model or Study or dict
        The system, or a whole study. Arguments that are given replace the study's fields.
    over : dict
        The values of each field, as in `{"servers": range(38, 45)}`. A key may also be a parameter
        of `Rules`, or a path such as "stations.cpu.servers", or "horizon". Two keys give every
        pair. A value may be a schedule.
    measure, start
        What is estimated, and where the run starts, as for `plan`.
    workers : int or concurrent.futures.Executor, optional
        How many threads to use, or an executor. It does not affect the answer.
    **options
        The keywords of `plan`: `relative`, `absolute`, `relative_width`, `confidence`, `budget`,
        `target`, `power`, `tolerance`, `horizon`, `time_unit`, `measures`, `replications`,
        `bias_fraction`, `events_per_second`, `regeneration_state`,
        `basis`, `seed`, `pilot_events` and `method`.

    Returns
    -------
    Sweep
        A record for each point. A point that is refused gives its reason, and the rest go on.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.5, service_rate=1)
    >>> result = planner.sweep(queue, {"arrival_rate": [0.5, 0.9]})
    >>> [round(record["run_length"]) for record in result.records]
    [36878, 648780]
    """
    request = assemble(SweepRequest, model, over=over, measure=measure, start=start, **options)
    return sweep_study(request, workers)


def compare(
    model: Subject,
    versus: Subject,
    measure: MeasureLike | None = None,
    start: StartLike | None = None,
    *,
    common_random_numbers: bool | None = None,
    workers: Workers = None,
    **options: Unpack[PlanOptions],
) -> Comparison:
    """The runs that estimate the difference between two designs in the least time.

    Parameters
    ----------
    model : model or Study or dict
        The first design. Arguments that are given replace the study's fields.
    versus : model or Study or dict
        The second design, or a dict of the model's fields that differ.
    measure, start
        What is estimated, and where the run starts, as for `plan`.
    common_random_numbers : bool, default False
        Whether both designs run equally long on the same random numbers, which often takes far
        less. The answer says how your simulator must assign its streams.
    workers : int or concurrent.futures.Executor, optional
        How many threads to use, or an executor. It does not affect the answer.
    **options
        The keywords of `plan`: `relative`, `absolute`, `relative_width`, `confidence`, `budget`,
        `target`, `power`, `tolerance`, `horizon`, `time_unit`, `measures`, `replications`,
        `bias_fraction`, `events_per_second`, `regeneration_state`,
        `basis`, `seed`, `pilot_events` and `method`. The precision is that of
        the difference.

    Returns
    -------
    Comparison
        A plan for each design, and the `difference`: the second mean less the first.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.5, service_rate=1)
    >>> result = planner.compare(queue, {"service_rate": 1.5}, relative=0.1)
    >>> round(result.difference, 6), result.first.run_length > result.second.run_length
    (-0.5, True)
    """
    given = {"versus": versus, "common_random_numbers": common_random_numbers}
    request = assemble(ComparisonRequest, model, measure=measure, start=start, **given, **options)
    return compare_designs(request, workers)


def select(
    model: Subject,
    measure: MeasureLike | None = None,
    start: StartLike | None = None,
    *,
    over: Mapping[str, Iterable[Any] | SupportsArray] | None = None,
    designs: Mapping[str, Subject] | Sequence[Subject] | None = None,
    minimize: str | bool | None = None,
    maximize: str | bool | None = None,
    indifference: Duration | None = None,
    workers: Workers = None,
    **options: Unpack[PlanOptions],
) -> Selection:
    """The best design that meets the targets, and the runs that would confirm it.

    Exact figures are used where there are any. The other designs are simulated, with common random
    numbers, for only as long as the choice is in doubt.

    Parameters
    ----------
    model : model or Study or dict
        The system, or a whole study. Arguments that are given replace the study's fields.
    measure, start
        What is estimated, and where the run starts, as for `plan`.
    over : dict, optional
        The values of each field, parameter or path, as for `sweep`. Each combination is a design.
    designs : dict or list, optional
        Designs by name: each is the fields that it changes, or a whole model. It may also have a
        number that only the objective reads, such as a `cost`.
    minimize, maximize : str or bool
        The objective: an expression in the measures and the fields, such as
        "20 * servers + 45 * waiting"; or True, for the only measure. A schedule counts as its
        average over time.
    indifference : float, optional
        A difference in the objective that does not matter. The default is 1% of it.
    workers : int or concurrent.futures.Executor, optional
        How many threads to use, or an executor. It does not affect the answer.
    **options
        The keywords of `plan`: `target`, `power`, `tolerance`, `confidence`, `measures`, `horizon`,
        `time_unit`, `basis`, `seed`, `pilot_events` and `method`. The best design's plan also takes
        `relative`, `absolute`, `relative_width`, `bias_fraction`, `events_per_second` and
        `regeneration_state`. It sets the `budget` and the `replications` itself.

    Returns
    -------
    Selection
        The `best` design, and a record of each. An overloaded design just does not qualify.

    Examples
    --------
    >>> import planner
    >>> centre = planner.Queue(arrival_rate=5, service_rate=0.25, servers=21)
    >>> agents = {"servers": range(18, 31)}
    >>> level = "waiting_time <= 1/3"
    >>> planner.select(centre, level, over=agents, target=">= 0.8", minimize="servers").best
    {'servers': 25}
    """
    choice = {"minimize": minimize, "maximize": maximize, "indifference": indifference}
    given = {"measure": measure, "start": start, "over": over, "designs": designs}
    return select_design(assemble(SelectionRequest, model, **given, **choice, **options), workers)


def simulate(
    model: Subject,
    measure: MeasureLike | None = None,
    start: StartLike | None = None,
    *,
    length: Duration | None = None,
    horizon: Duration | None = None,
    time_unit: str | None = None,
    warmup: Duration | None = None,
    replications: int | None = None,
    seed: int | None = None,
    measures: MeasuresLike | None = None,
    distributions: Mapping[str, str | SupportsRvs] | None = None,
    every: Duration | None = None,
    path: bool = False,
    csv: str | os.PathLike[str] | None = None,
    max_events: float | None = None,
    workers: Workers = None,
) -> Simulation:
    """Run the built-in simulator. Its first use compiles it, which takes some seconds.

    Parameters
    ----------
    model : model or Study or dict
        The system, or a whole study. Arguments that are given replace the study's fields.
    measure, start
        What is estimated, and where the run starts, as for `plan`.
    length : float
        The time to observe in each replication. It is needed unless there is a `horizon`.
    horizon : float, optional
        For a terminating study, in place of `length`. Customers are then counted as in its plan.
    time_unit : str, optional
        The unit of all the times and rates, as for `plan`.
    warmup : float, default 0
        The time to throw away before that.
    replications : int, default 1
        The number of independent runs.
    seed : int, optional
        The same seed gives the same run. Without one, a seed is drawn and reported.
    measures : list or dict, optional
        Several measures in place of `measure`.
    distributions : dict, optional
        For a queue, the family of its "arrival" or "service" times: a name such as "gamma",
        "lognormal" or "weibull", or a frozen scipy.stats distribution.
    every : float, optional
        The length of a stretch, such as an hour. The result then has the measure's `course`.
    path : bool, default False
        Whether to return the path of one replication, and not only its averages.
    csv : str or path, optional
        A file to write the path to.
    max_events : float, optional
        Refuse to simulate more events than this.
    workers : int or concurrent.futures.Executor, optional
        How many threads to use, or an executor. It does not affect the answer.

    Returns
    -------
    Simulation
        The averages, and any path. `analyze` turns it into a confidence interval.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.5, service_rate=1)
    >>> round(planner.simulate(queue, "waiting_time", length=1e6, seed=1).mean, 1)
    1.0
    """
    request = assemble(
        SimulationRequest,
        model,
        measure=measure,
        start=start,
        length=length,
        horizon=horizon,
        time_unit=time_unit,
        warmup=warmup,
        replications=replications,
        seed=seed,
        measures=measures,
        distributions=distributions,
        every=every,
        path=path,
        max_events=max_events,
    )
    with opened(csv) as file:
        return simulate_study(request, workers, file)


def validate(
    model: Subject,
    measure: MeasureLike | None = None,
    start: StartLike | None = None,
    *,
    seed: int | None = None,
    claimed: Mapping[str, float] | None = None,
    runs: int | None = None,
    max_events: float | None = None,
    distributions: Mapping[str, str | SupportsRvs] | None = None,
    workers: Workers = None,
    **options: Unpack[UnseededOptions],
) -> Validation:
    """Plan a study, simulate it many times, and say whether the theory agrees.

    Parameters
    ----------
    model : model or Study or dict
        The system, or a whole study. Arguments that are given replace the study's fields.
    measure, start
        What is estimated, and where the run starts, as for `plan`.
    seed : int, optional
        The same seed gives the same answer. Without one, a seed is drawn and reported.
    claimed : dict, optional
        Your own "mean" or "asymptotic_variance", to be tested in place of the theory's.
    runs : int, default 2000
        How often to run the plan, if the events allow.
    max_events : float, default 1e9
        The work allowed, in simulated events.
    distributions : dict, optional
        For a queue, the family of its "arrival" or "service" times: a name such as "gamma",
        "lognormal" or "weibull", or a frozen scipy.stats distribution.
    workers : int or concurrent.futures.Executor, optional
        How many threads to use, or an executor. It does not affect the answer.
    **options
        The keywords of `plan`: `relative`, `absolute`, `relative_width`, `confidence`, `budget`,
        `target`, `power`, `tolerance`, `horizon`, `time_unit`, `measures`, `replications`,
        `bias_fraction`, `events_per_second`, `regeneration_state`,
        `basis`, `pilot_events` and `method`.

    Returns
    -------
    Validation
        A `verdict` of "agrees", "disagrees" or "inconclusive", with each figure's check.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.5, service_rate=1)
    >>> planner.validate(queue, claimed={"mean": 1.2}, max_events=3e6, seed=1).verdict
    'disagrees'
    """
    request = assemble(
        ValidationRequest,
        model,
        measure=measure,
        start=start,
        seed=seed,
        claimed=claimed,
        runs=runs,
        max_events=max_events,
        distributions=distributions,
        **options,
    )
    return validate_study(request, workers)


def analyze(
    values: OutputLike,
    times: NumbersLike | None = None,
    end_time: float | None = None,
    *,
    method: str | Mapping[str, Any] | None = None,
    warmup: Duration | None = None,
    function: str | None = None,
    batched: bool | None = None,
    model: Subject | None = None,
    measure: MeasureLike | None = None,
    start: StartLike | None = None,
    relative: Width | None = None,
    absolute: Width | None = None,
    relative_width: Width | None = None,
    confidence: float | None = None,
    time_unit: str | None = None,
    columns: Names | None = None,
    time_column: str | None = None,
    replication_column: str | None = None,
    where: Names | None = None,
    by: Names | None = None,
    pool: Names | None = None,
    measures: MeasuresLike | None = None,
    horizon: Duration | None = None,
    target: Targets | None = None,
    power: float | None = None,
    tolerance: Width | None = None,
    minimize: str | bool | None = None,
    maximize: str | bool | None = None,
    indifference: float | str | None = None,
) -> Analysis:
    """A confidence interval from simulation output, and a test against its model if given.

    Parameters
    ----------
    values : list or array or dict or Simulation
        Observations in order, or with `times` a path; a list of replications; or what `simulate`
        or `load_output` returned. A pandas or polars frame, a dict of columns, or a list of
        records such as Ciw's, is read as a file is.
    times : list or array, optional
        For a path, when each value took effect.
    end_time : float, optional
        When the path ends. The default is its last time.
    method : str or dict, default "auto"
        How to form the interval: "batch_means", "overlapping_batch_means", "jackknife",
        "spectral", "autoregressive", "regenerative", "random_blocking", "replications" or
        "quantile". A dict gives options too, as in `{"name": "batch_means", "batches": 10}`.
    warmup : float or str, optional
        The observations or time to throw away, or the rule "auto" or "mser5". The default is
        "auto", and none for the methods that use cycles.
    function : str, optional
        What to estimate from the columns' means, such as "a / b".
    batched : bool, default False
        Whether the values are already the means of consecutive batches.
    model : model or Study or dict, optional
        The system that was simulated, to test the output against.
    measure, start
        What the output records, and where the run started, as for `plan`. The default measure is
        the one that the column is named after. A service level or a percentile needs no model.
    measures : list or dict, optional
        Several measures in place of `measure`, each from the columns that it names.
    horizon : float, optional
        For a terminating study, the length of each replication. There is then no warm-up, and the
        customers of all replications are pooled.
    relative, absolute, relative_width : float or dict, optional
        The width wanted, as for `plan`, or one for each column. The result says how much longer to
        run for it.
    target, power, tolerance : optional
        A bound on the mean, such as "<= 15", or one for each column; as for `experiment`.
    minimize, maximize, indifference : optional
        With `by`, what makes a group best, as for `experiment`.
    confidence : float, default 0.95
        The confidence level.
    time_unit : str, optional
        The unit of the times. Timestamps and timedeltas are turned into it, or else into seconds.
    columns, time_column, replication_column, where, by, pool : str or list of str, optional
        Which parts of a frame are the output, as for `load_output`. Each of several `columns`
        gets its own answer, under `measures`.

    Returns
    -------
    Analysis
        The `mean`, with its interval from `lower` to `upper`. With a model, `theory` has the test.
        With `by`, it has `groups` and their `differences`. Give it to `plan` to size a full study.

    Examples
    --------
    >>> import planner
    >>> import numpy as np
    >>> values = np.random.default_rng(1).exponential(size=10_000)
    >>> found = planner.analyze(values)
    >>> found.lower < 1 < found.upper
    True
    """
    of_model = with_model(
        model, measure=measure, measures=measures, start=start, horizon=horizon, time_unit=time_unit
    )
    # A table may have a column named "values", which must then be named in `columns`.
    is_read = is_document(values) and "values" not in (
        [columns] if isinstance(columns, str) else columns or ()
    )
    document = cast("dict[str, Any]", values) if is_read else {"values": values}
    request = request_of(
        document,
        of_model,
        times=times,
        end_time=end_time,
        columns=columns,
        time_column=time_column,
        replication_column=replication_column,
        where=where,
        by=by,
        pool=pool,
        target=target,
        power=power,
        tolerance=tolerance,
        minimize=minimize,
        maximize=maximize,
        indifference=indifference,
        method=method,
        warmup=warmup,
        function=function,
        batched=batched,
        relative=relative,
        absolute=absolute,
        relative_width=relative_width,
        confidence=confidence,
    )
    return analyse_output(request)


def run_until(
    simulator: Callable[[int], NumbersLike],
    *,
    relative: float | None = None,
    absolute: float | None = None,
    relative_width: float | None = None,
    confidence: float = 0.95,
    method: str | Mapping[str, Any] = "auto",
    max_observations: int = 100_000_000,
) -> Estimate:
    """Run your own simulator until the confidence interval is as narrow as asked.

    Parameters
    ----------
    simulator : callable
        `simulator(n)` returns the next n observations of one and the same run.
    relative, absolute, relative_width : float, optional
        The width wanted, as for `plan`. The default is 5% either way.
    confidence : float, default 0.95
        The confidence level.
    method : str or dict, default "auto"
        How to form the interval, as for `analyze`.
    max_observations : int, default 100_000_000
        Stop here, with a warning, even if the interval is still too wide.

    Returns
    -------
    Estimate
        The mean and its interval, from all the observations.

    Examples
    --------
    >>> import planner
    >>> import numpy as np
    >>> rng = np.random.default_rng(1)
    >>> planner.run_until(lambda n: rng.exponential(size=n), absolute=0.02).half_width <= 0.02
    True
    """
    precision = {
        "relative": relative,
        "absolute": absolute,
        "relative_width": relative_width,
        "confidence": confidence,
    }
    fields = {"method": method, "precision": precision}
    return sequential.run_until(simulator, fields, max_observations)


def formula(
    model: Subject, measure: MeasureLike | None = None, start: StartLike | None = None
) -> Formulas:
    """Closed forms of the long-run figures, for a model whose rates are names.

    Parameters
    ----------
    model : dict or model or Study
        The system. To use names or expressions as rates, give a dict with a "kind" and its fields.
        A queue's `service` may hold names, as in "gamma(m, s)", or be "general" for formulas in its
        moments m1 to m4. The `parameters` and rates of small `rules` may hold names.
    measure, start
        As for `plan`. They may hold names too, as in "waiting_time <= t" for M/M/1, but the measure
        cannot be a Python function.

    Returns
    -------
    Formulas
        Each figure as text, LaTeX and a SymPy expression, and the conditions under which it holds.

    Examples
    --------
    >>> import planner
    >>> result = planner.formula({"kind": "queue", "arrival_rate": "rho", "service_rate": 1})
    >>> print(result.asymptotic_variance)
    2*rho*(1 + rho)/(1 - rho)^4
    >>> queue = {"kind": "queue", "arrival_rate": "lambda", "service": "general"}
    >>> print(planner.formula(queue, "waiting_time").mean)
    lambda*m2/(2*(1 - lambda*m1))
    """
    return derive(assemble(FormulaRequest, model, measure=measure, start=start))


def drift(
    model: Subject, lyapunov: str, *, up_to: int | None = None, start: StartLike | None = None
) -> DriftCheck:
    """Check that a system is stable, by a function of its state that falls in all far states.

    The check covers the states near the start, and proves nothing about those beyond.

    Parameters
    ----------
    model : Rules or Network or Study or dict
        A system with at least one unbounded variable.
    lyapunov : str
        The Lyapunov function: an expression of the state, at least 1 everywhere, that grows with
        the congestion.
    up_to : int, optional
        How far past its start to follow each unbounded variable. The default is at most 200.
    start : number or dict, optional
        The state from which to explore, as for `plan`.

    Returns
    -------
    DriftCheck
        Whether the condition `holds`, with its constants or a state in which it fails.

    Examples
    --------
    >>> import planner
    >>> desk = planner.Network(stations=[{"name": "n", "arrival_rate": 0.5, "service_rate": 1}])
    >>> planner.drift(desk, "1.2 ^ n").holds
    True
    """
    return check_drift(assemble(DriftRequest, model, lyapunov=lyapunov, up_to=up_to, start=start))
