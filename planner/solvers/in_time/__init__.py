"""Markov models that are followed through time: over a horizon, or round a schedule's period."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planner.errors import OutOfReach
from planner.inputs.starts import StartValue, is_stationary
from planner.models.base import Model, count_start
from planner.models.birth_death import BirthDeath
from planner.models.distributions.clock import MAX_SLICES
from planner.models.distributions.schedule import Schedule
from planner.models.explicit import ExplicitChain
from planner.models.network import Network
from planner.models.network_traffic import require_stable
from planner.models.queue import Queue
from planner.models.rules import Rules
from planner.solvers.finite_chain import chain_of
from planner.solvers.in_time.figures import figures_in_time
from planner.solvers.in_time.slices import rates_of, solve_rules_in_time, work_allowed
from planner.solvers.options import Options
from planner.solvers.queues.phase_type import measure_of_count, queue_rules
from planner.solvers.solution import Solution
from planner.study.rewards import StateReward


def solve_in_time(
    model: Model, rewards: Sequence[StateReward], start: StartValue, options: Options
) -> Solution:
    """Over `options.horizon` if there is one, and else in the periodic steady state."""
    if options.names_method:
        raise OutOfReach("a model that is followed through time has no choice of method.", "method")
    if isinstance(model, ExplicitChain):
        rates = rates_of(chain_of(model), rewards, work_allowed(options))
        return figures_in_time([(np.inf, rates)], model.graph.start_weights(start), options.horizon)
    if isinstance(start, np.ndarray):
        raise OutOfReach("this model is followed through time from one state only.", "start")
    stationary = is_stationary(start)
    _require_few_slices(model)
    if isinstance(model, Rules | Network):
        if isinstance(model, Network) and options.horizon is None:
            require_stable(model)
        rules = model.as_rules() if isinstance(model, Network) else model
        first = model.first_state(start)
        return solve_rules_in_time(
            rules, rewards, first, stationary, options, known_stable=isinstance(model, Network)
        )
    assert isinstance(model, Queue | BirthDeath)
    top = model.max_customers if isinstance(model, Queue) else model.top
    rules = _of_queue(model, options) if isinstance(model, Queue) else model.as_rules()
    first = rules.first_state({"n": 0 if stationary else count_start(start, top)})
    on_rules = [replace(reward, rate=measure_of_count(reward.rate, top)) for reward in rewards]
    return solve_rules_in_time(
        rules,
        on_rules,
        first,
        stationary,
        options,
        model.event_names(),
        known_stable=isinstance(model, Queue),
    )


def _require_few_slices(model: Model) -> None:
    """Before a queue or a network is restated as rules, which may have fewer than a schedule."""
    parts = model.stations if isinstance(model, Network) else [model]
    for rate in (getattr(part, "arrival_rate", None) for part in parts):
        if isinstance(rate, Schedule) and len(rate.values) > MAX_SLICES:
            raise OutOfReach(f"a schedule has more than {MAX_SLICES:,} slices.", "model")


def _of_queue(model: Queue, options: Options) -> Rules:
    if options.horizon is None:
        model.require_stable()
    if not model.is_phase_type:
        raise OutOfReach("no solver follows a queue with these times through time.", "model")
    if model.period is None:
        return queue_rules(model.by_rates())
    rules = queue_rules(model.by_rates().replace(arrival_rate=1))
    events = [
        rule.replace(rate=model.arrival_rate) if rule.name in ("arrival", "blocked") else rule
        for rule in rules.events
    ]
    return rules.replace(events=events)
