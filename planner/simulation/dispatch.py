"""Which model goes to which simulator."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from planner.errors import InvalidInput, NoSteadyState
from planner.expressions import Expression
from planner.inputs.unread import refuse_unread
from planner.models.base import count_start
from planner.models.birth_death import BirthDeath
from planner.models.diffusion import Diffusion
from planner.models.distributions.schedule import Timetable
from planner.models.heavy_traffic import HeavyTraffic
from planner.models.network import Network
from planner.models.queue import Queue
from planner.models.rbm import RBM
from planner.models.system.building import SYSTEM_FIELDS
from planner.models.system.model import System
from planner.simulation.chains import BirthDeathSampler, ChainSampler
from planner.simulation.diffusion import DiffusionSampler
from planner.simulation.meter import Meter
from planner.simulation.network import NetworkSampler
from planner.simulation.network_counts import NetworkCountsSampler
from planner.simulation.packets import PacketSampler
from planner.simulation.path_sampler import PathSampler
from planner.simulation.percentiles import grids_for
from planner.simulation.queue import QueueSampler
from planner.simulation.rules import RulesSampler
from planner.simulation.single_server import SingleServerSampler
from planner.simulation.stepping import Stepping, controlled, default_start, fine_enough, first_step
from planner.study.estimands import Targets
from planner.study.horizon import UntilEmpty
from planner.study.rewards import (
    CountQuantile,
    CustomerQuantile,
    StateQuantile,
    of_customers,
    of_states,
    reads_own,
)
from planner.study.study import Study
from planner.support.arrays import Floats

if TYPE_CHECKING:
    from planner.simulation.system.streams import Pairing

# All of these are heuristics, which trade steps and memory for accuracy.
_LEVELS, _LEVEL_CHUNKS, _LEVEL_REPLICATIONS = 1000, 30, 200
"""The levels between which a quantile is interpolated, and the chunks or runs that place them."""
_GRID_LEVELS, _PILOT_GRID_LEVELS = 600, 150
"""For a percentile of customers. A pilot keeps a count for each level in thousands of intervals."""
_MANY_REPLICATIONS = 1000
_BY_CUSTOMER = "customer by customer"
_FEWEST_STEPS = 200
_RBM_STEP = 0.02
"""In units of variance / drift^2, the motion's own time scale."""
_BARRIER_STEPS = 150
"""The barriers are the square root of this many standard deviations of a step apart."""


@dataclass(frozen=True)
class SimulatorOptions:
    """What a simulator needs to know beyond the study.

    A diffusion's step is chosen for `length` and made small beside the noise of a run of `total`,
    by a pilot of `effort` times that. Waits are read off customers if `observe` is set.
    """

    length: float
    total: float
    seed: np.random.SeedSequence
    effort: float = 1.0
    observe: bool = True
    distributions: Mapping[Any, object] = field(default_factory=dict)
    horizon: float | None = None
    """Of a terminating study, which is simulated no further and need not be stable."""
    pairing: "Pairing | None" = None
    """For common random numbers. Only a queue and a system take it into account."""

    @classmethod
    def terminating(cls, horizon: float, seed: np.random.SeedSequence) -> "SimulatorOptions":
        """A mean wait is a ratio of time averages, as the exact solvers have it."""
        return cls(horizon, _MANY_REPLICATIONS * horizon, seed, observe=False, horizon=horizon)


@dataclass(frozen=True)
class Simulator:
    """Makes path samplers and meters. It can be pickled, to be run in another process."""

    sampler: Callable[[np.random.Generator], PathSampler]
    meter: Callable[[], Meter]
    method: str
    stepping: Stepping | None = None
    warnings: tuple[str, ...] = ()


def _meter(study: Study, options: SimulatorOptions, top: int | None = None) -> "partial[Meter]":
    return partial(Meter, study.targets(observe=options.observe), top)


def _with_grids(
    meter: "partial[Meter]",
    sampler: Callable[[np.random.Generator], PathSampler],
    options: SimulatorOptions,
) -> "partial[Meter]":
    """Give the meter levels for each percentile of customers or of a count."""
    if not any(
        isinstance(each, CustomerQuantile | CountQuantile) for each in meter().targets.rewards
    ):
        return meter
    size, rng = (
        _GRID_LEVELS if options.observe else _PILOT_GRID_LEVELS,
        np.random.default_rng(options.seed),
    )
    return partial(meter, grids=grids_for(meter(), sampler(rng), size, options.horizon))


def _jumps(
    sampler: Callable[..., PathSampler], study: Study, options: SimulatorOptions
) -> Simulator:
    meter = _meter(study, options, top=getattr(study.model, "top", None))
    if isinstance(study.model, BirthDeath) and study.model.period:
        plain = all(
            isinstance(reward.rate, Expression) for reward in of_states(meter().targets.rewards)
        )
        if not plain or isinstance(study.start, np.ndarray):
            message = (
                "with a schedule, write the measure as an expression in n, and start at a number."
            )
            raise InvalidInput(message, "measure" if not plain else "start")
        first = count_start(study.start, study.model.top)
        own: Callable[..., PathSampler] = partial(RulesSampler, study.model.as_rules(), first)
    else:
        own = partial(sampler, study.model, study.start)
    return Simulator(own, _with_grids(meter, own, options), "event by event")


def _queue(study: Study, options: SimulatorOptions) -> Simulator:
    model = study.model
    assert isinstance(model, Queue)
    for name, time in (("arrival", "interarrival"), ("service", "service")):
        if name in options.distributions and getattr(model, time) is not None:
            message = f"the model's `{time}` already gives this distribution."
            raise InvalidInput(message, "distributions", name)
    meter = _meter(study, options, model.max_customers)
    warnings: tuple[str, ...] = ()
    unlimited = model.max_customers is None and not model.abandons
    if unlimited and model.load >= 1 and not options.horizon:
        warnings = ("The queue is overloaded, so its averages grow with the run's length.",)
    sampler: Callable[[np.random.Generator], PathSampler]
    watch, patience = meter().watches_customers, model.patiences
    is_general = isinstance(model.arrivals, Timetable) or (patience and not patience.is_exponential)
    reports_own = reads_own(meter().targets.rewards)
    if is_general or reports_own or options.pairing:
        from planner.simulation.system.sampler import QueueAsSystemSampler

        if options.distributions:
            message = "with this patience or schedule, give `service` in the model instead."
            raise InvalidInput(message, "distributions")
        sampler = partial(
            QueueAsSystemSampler,
            model,
            study.start,
            watch=watch,
            pairing=options.pairing,
            reports_own=reports_own,
        )
    else:
        own = SingleServerSampler if unlimited and model.servers == 1 else QueueSampler
        sampler = partial(own, model, study.start, families=options.distributions, watch=watch)
    return Simulator(sampler, _with_grids(meter, sampler, options), _BY_CUSTOMER, warnings=warnings)


def _network(study: Study, options: SimulatorOptions) -> Simulator:
    assert isinstance(study.model, Network)
    meter = _meter(study, options)
    own: Any = (
        NetworkSampler if meter().watches_customers or study.model.period else NetworkCountsSampler
    )
    sampler = partial(own, study.model, study.start)
    method = _BY_CUSTOMER if own is NetworkSampler else "event by event"
    return Simulator(sampler, _with_grids(meter, sampler, options), method)


def _system(study: Study, options: SimulatorOptions) -> Simulator:
    from planner.simulation.system.sampler import SystemSampler
    from planner.simulation.system.tables import Tables

    model, meter = study.model, _meter(study, options)
    assert isinstance(model, System)
    layout, rewards = model.layout, meter().targets.rewards
    variables = dict.fromkeys(model.crowd_names()[: 1 if options.observe else None])
    for reward in of_states(rewards):
        if not (isinstance(reward.rate, Expression) or callable(reward.rate)):
            message = "a system does not number its states. Write an expression."
            raise InvalidInput(message, "measure")
        for part in (reward.rate, *reward.events.values()):
            read = sorted(part.names) if isinstance(part, Expression) else model.state_names()
            variables |= dict.fromkeys(read)
    for count in (reward.count for reward in rewards if isinstance(reward, CountQuantile)):
        variables |= dict.fromkeys(sorted(count.names))
    places = {place for reward in of_customers(rewards) for place in reward.who.places}
    first = {group.first: group.population for group in layout.classes if group.population}
    first |= model.first_customers(study.start)
    tables = Tables(
        model.traffic,
        list(variables),
        places,
        first,
        options.pairing,
        ends_empty=bool(options.horizon) and isinstance(study.horizon, UntilEmpty),
        reports_own=reads_own(rewards),
    )
    sampler = partial(
        SystemSampler, tables, list(variables), may_deadlock=bool(model.deadlock_cycle())
    )
    warnings: tuple[str, ...] = ()
    try:
        if not options.horizon:
            model.traffic.require_no_overload()
    except InvalidInput:
        pass  # Arrivals that end are no obstacle to a run of a given length.
    except NoSteadyState as overload:
        cause = overload.problems[0].msg
        warnings = (f"The averages grow with the run's length: {cause}",)
    return Simulator(sampler, _with_grids(meter, sampler, options), _BY_CUSTOMER, warnings=warnings)


def _with_levels(
    meter: "partial[Meter]",
    sampler: Callable[[np.random.Generator], PathSampler],
    options: SimulatorOptions,
) -> "partial[Meter]":
    """If a quantile is wanted, give the meter levels across twice the range of a pilot run."""
    targets: Targets = meter().targets
    if not any(isinstance(reward, StateQuantile) for reward in targets.rewards):
        return meter
    pilot = sampler(np.random.default_rng(options.seed))
    parts: list[Floats] = []
    pilot.left = 0
    while len(parts) < (_LEVEL_REPLICATIONS if options.horizon else _LEVEL_CHUNKS):
        if pilot.left <= 0:
            pilot.reset()
            pilot.left = options.horizon or np.inf
        space = pilot.advance().space
        assert space is not None
        parts.append(space.variables()["x"].copy())
    x = np.concatenate(parts)
    middle, scale = np.median(x), np.ptp(np.quantile(x, [0.2, 0.8])) or x.std() or 1.0
    reach = np.arcsinh(3 * np.array([x.min() - middle - scale, x.max() - middle + scale]) / scale)
    return partial(meter, levels=middle + scale * np.sinh(np.linspace(reach[0], reach[1], _LEVELS)))


def _packets(study: Study, options: SimulatorOptions) -> Simulator:
    sampler = partial(PacketSampler, study.model, study.start)  # type: ignore[arg-type]
    return Simulator(
        sampler, _with_levels(_meter(study, options), sampler, options), "packet by packet"
    )


def _rbm(study: Study, options: SimulatorOptions) -> Simulator:
    model, method = study.model, "exact transitions of RBM"
    if isinstance(model, HeavyTraffic):
        model, method = model.as_rbm(), f"{method}: the approximation, not a queue"
    assert isinstance(model, RBM)
    # Short beside the time scale, and too short to reach both barriers.
    scales = [options.length / _FEWEST_STEPS, _RBM_STEP * model.variance / np.square(model.drift)]
    step = float(min(*scales, np.square(model.upper or np.inf) / model.variance / _BARRIER_STEPS))
    diffusion = model.as_diffusion()
    start = float(diffusion.checked_start(study.start) or 0)
    sampler = partial(DiffusionSampler, diffusion, start, step=step)
    meter = _with_levels(_meter(study, options), sampler, options)
    found = fine_enough(diffusion, start, step, meter(), options.seed, options.horizon)
    return Simulator(partial(sampler, step=found.step), meter, method, found)


def _diffusion(study: Study, options: SimulatorOptions) -> Simulator:
    model = study.model
    assert isinstance(model, Diffusion)
    start = model.checked_start(study.start)
    if start is None:
        start = default_start(model)
    step = first_step(
        model, float(start), options.length / _FEWEST_STEPS, options.seed, options.horizon
    )
    sampler = partial(DiffusionSampler, model, float(start), step=step)
    meter = _with_levels(_meter(study, options), sampler, options)
    found = controlled(
        model,
        float(start),
        step,
        meter(),
        options.total,
        options.effort,
        options.seed,
        options.horizon,
    )
    method = f"steps of weak order 2 from x = {start:g}"
    return Simulator(partial(sampler, step=found.step), meter, method, found)


class _Entry(NamedTuple):
    """What builds a kind's simulator, and the fields of the model that this reads.

    The solvers keep lists of their own, since either side may learn a new field first.
    """

    build: Callable[[Study, SimulatorOptions], Simulator]
    reads: str


_CHAIN = "transitions states variables unusable rewards rewards.per_state rewards.per_transition"
SIMULATORS = {
    "queue": _Entry(
        _queue,
        "arrival_rate arrival_scv service_rate service_scv servers capacity abandon_rate "
        "population interarrival service patience",
    ),
    "system": _Entry(_system, SYSTEM_FIELDS),
    "birth_death": _Entry(partial(_jumps, BirthDeathSampler), "birth death max_state"),
    "ctmc": _Entry(partial(_jumps, ChainSampler), f"generator {_CHAIN}"),
    "dtmc": _Entry(partial(_jumps, ChainSampler), f"matrix {_CHAIN}"),
    "rules": _Entry(
        partial(_jumps, RulesSampler),
        "parameters variables variables.min variables.max variables.start "
        "events events.name events.when events.rate events.update",
    ),
    "network": _Entry(
        _network,
        "routing population stations stations.name stations.service_rate stations.servers "
        "stations.arrival_rate stations.capacity",
    ),
    "diffusion": _Entry(_diffusion, "drift variance lower upper"),
    "rbm": _Entry(_rbm, "drift variance upper"),
    "heavy_traffic": _Entry(_rbm, "utilization variability total_service_rate"),
    "packet_queue": _Entry(
        _packets,
        "classes classes.service_mean classes.service_scv classes.batch_mean classes.batch_scv "
        "classes.spacing_mean classes.spacing_scv classes.idle_mean classes.idle_scv",
    ),
}


def simulator_of(study: Study, options: SimulatorOptions) -> Simulator:
    """The simulator of a study whose start is not "stationary"."""
    if study.model.kind not in SIMULATORS:
        raise InvalidInput("known figures describe no system, so there is none to run.", "model")
    if options.distributions and study.model.kind != "queue":
        raise InvalidInput("only a queue takes distributions.", "distributions")
    entry = SIMULATORS[study.model.kind]
    refuse_unread(study.model, entry.reads.split(), "the simulator")
    with np.errstate(all="ignore"):
        return entry.build(study, options)
