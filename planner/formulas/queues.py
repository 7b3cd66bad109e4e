"""A queue's fields, and the method that gives its formulas."""

from collections.abc import Mapping, Sequence
from typing import Any

from planner.errors import within
from planner.expressions.symbolic import NoClosedForm
from planner.formulas.averages import Solution, Solver
from planner.formulas.birth_death import InfiniteBirthDeath
from planner.formulas.conditions import negative
from planner.formulas.context import DerivationContext, refuse_schedule
from planner.formulas.limits import require_small
from planner.formulas.mg1 import MG1
from planner.formulas.mg_infinity import MGInfinity
from planner.formulas.process import Transition, WrittenStart
from planner.formulas.rational_functions import RationalFunction
from planner.formulas.service_level import solve_service_level
from planner.formulas.state_elimination import FiniteChain
from planner.formulas.time_average import solver_of
from planner.formulas.times import FittedTime, Time, read_time
from planner.inputs.states import Counts
from planner.models.base import Model
from planner.models.queue import Queue
from planner.study.rewards import Reward, of_customers

_RATE_OF = {"interarrival": "arrival_rate", "service": "service_rate", "patience": "abandon_rate"}


def read_queue(
    context: DerivationContext, fields: Mapping[str, Any], start: WrittenStart
) -> tuple[Model, Solver]:
    """A finite Markov queue, or Poisson arrivals to one server or to infinitely many."""
    model = _with_placeholders(fields)
    arrive = _markov_rate(context, fields, "interarrival")
    service = _service(context, fields)
    abandon = _markov_rate(context, fields, "patience")
    top, infinite = model.max_customers, model.servers == "inf"
    plain = top is None and (infinite or (model.servers == 1 and not abandon))
    if (serve := service.rate) is None:
        if not plain:
            field = "service" if model.service else "service_scv"
            raise NoClosedForm(
                "a service time that is not exponential needs one server or infinitely many, and "
                "no capacity, population or abandonment",
                *("model", field),
            )
        method = MGInfinity if infinite else MG1
        return model, method(context, arrive, service, context.count_start(start)).solve
    if top is not None:
        require_small(top + 1)
        transitions = _transitions(model, top, arrive, serve, abandon)
        return model, solver_of(FiniteChain(context, Counts(top + 1), transitions, start))
    if not plain:
        raise NoClosedForm(
            "a queue with several servers or with abandonment needs a capacity", "model"
        )
    process = InfiniteBirthDeath(context, ("arrival", "service"))
    process.define(arrive, serve * process.x if infinite else serve, start)

    def solve(rewards: Sequence[Reward]) -> Solution:
        if not infinite and of_customers(rewards):
            return solve_service_level(context, (arrive, serve), process.start, rewards)
        return solver_of(process)(rewards)

    return model, solve


def _with_placeholders(fields: Mapping[str, Any]) -> Queue:
    """The queue with numbers in place of names, which checks all but its rates and times."""
    checked = dict(fields)
    with within("model"):
        for name in ("servers", "capacity", "population", "arrival_scv"):
            if isinstance(fields.get(name), str) and fields[name] != "inf":
                raise NoClosedForm("only the rates and times of a queue may hold names", name)
        for time, rate in _RATE_OF.items():
            refuse_schedule(fields.get(rate), rate)
            if fields.get(time) is not None:
                checked[time] = "exponential(1)"
            if fields.get(rate) is not None:
                unset = rate == "abandon_rate" and isinstance(fields[rate], int | float)
                checked[rate] = 0 if unset and not fields[rate] else 1
        if isinstance(fields.get("service_scv"), str):
            checked["service_scv"] = 2
        model = Queue.parse(checked)
        if model.arrival_scv != 1:
            raise NoClosedForm("arrivals must be Poisson, with an SCV of 1", "arrival_scv")
    return model


def _rate(context: DerivationContext, fields: Mapping[str, Any], name: str) -> RationalFunction:
    rate = context.read(fields.get(name, 0), "model", name)
    if rate or name != "abandon_rate":
        context.conditions.require(rate, negative("the rate", "model", name))
    return rate


def _markov_rate(
    context: DerivationContext, fields: Mapping[str, Any], time: str
) -> RationalFunction:
    """A rate, given as such or by an exponential time."""
    if fields.get(time) is None:
        return _rate(context, fields, _RATE_OF[time])
    if (rate := read_time(context, fields[time], time).rate) is None:
        raise NoClosedForm("this time must be exponential", "model", time)
    return rate


def _service(context: DerivationContext, fields: Mapping[str, Any]) -> Time:
    if fields.get("service") is not None:
        return read_time(context, fields["service"], "service")
    scv = context.read(fields.get("service_scv", 1), "model", "service_scv")
    return FittedTime(context, _rate(context, fields, "service_rate"), scv)


def _transitions(
    model: Queue,
    top: int,
    arrive: RationalFunction,
    serve: RationalFunction,
    abandon: RationalFunction,
) -> list[list[Transition]]:
    number, transitions = arrive.algebra.number, []
    for n in range(top + 1):
        busy = int(min(n, model.server_count))
        offered = arrive * number(1 if model.population is None else model.population - n)
        transitions.append(
            [
                Transition(min(n + 1, top), offered, "arrival" if n < top else "blocked"),
                Transition(n - 1, serve * number(busy), "service"),
                Transition(n - 1, abandon * number(n - busy), "abandonment"),
            ]
        )
    return transitions
