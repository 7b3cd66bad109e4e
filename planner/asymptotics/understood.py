"""What a model's numbers were taken to mean, in words, so that a mistaken input shows."""

import math
from collections.abc import Iterator

from planner.models import network_traffic
from planner.models.distributions.distribution import Distribution
from planner.models.distributions.schedule import Timetable
from planner.models.network import Network
from planner.models.queue import Queue
from planner.models.system.arrivals import ArrivalList, Modulation
from planner.models.system.layout import EXIT, Arrivals, ResourceSpec
from planner.models.system.model import System
from planner.study.study import Study
from planner.support.time_units import in_unit
from planner.support.wording import listing, number, percent

_MOST_NAMED = 8
_DISCIPLINES = {
    "fifo": "",
    "lifo": ". It serves the latest first",
    "random": ". It serves in random order",
    "sharing": ". Its customers share the servers",
}


def understood(study: Study) -> str | None:
    """Mean times and loads; None for a model that has no customers and servers."""
    model, unit = study.model, study.time_unit
    if isinstance(model, Queue):
        return _queue(model, unit, study.horizon is not None)
    if isinstance(model, Network):
        return _network(model, unit)
    return _system(model, unit) if isinstance(model, System) else None


def _time(value: float, unit: str | None) -> str:
    return in_unit(value, unit or "time units", 3)


def _arrivals(arrivals: Arrivals, unit: str | None) -> str:
    if isinstance(arrivals, ArrivalList):
        ends = (_time(float(time), unit) for time in arrivals.times[[0, -1]])
        return f"at each of {len(arrivals.times):,} listed times, from {' to '.join(ends)}"
    if isinstance(arrivals, Modulation):
        pairs = zip(arrivals.rates, arrivals.durations, strict=True)
        each = (
            f"{number(rate, 3)} per {(unit or 'time units')[:-1]} for {_time(law.mean, unit)}"
            for rate, law in pairs
        )
        return f"at rates that take turns: on average {listing(each, _MOST_NAMED)}"
    if isinstance(arrivals, Timetable):
        return f"every {_time(1 / (arrivals.mean or math.nan), unit)} on average, by a schedule"
    return f"every {_time(arrivals.mean, unit)} on average"


def _with_spread(time: Distribution, unit: str | None) -> str:
    if not (sd := time.mean * math.sqrt(time.scv)):
        return f"exactly {_time(time.mean, unit)}"
    spread = f"a standard deviation of {number(sd, 3)}" if sd < math.inf else "no finite variance"
    return f"{_time(time.mean, unit)} on average, with {spread}"


def _queue(model: Queue, unit: str | None, is_terminating: bool) -> str:
    who = (
        f"Each of the {model.population or 0:,} sources, when idle, sends a customer"
        if model.population
        else "A customer arrives"
    )
    sentences = [
        f"{who} {_arrivals(model.arrivals, unit)}.",
        f"A service takes {_with_spread(model.services, unit)}.",
    ]
    if (patience := model.patiences) is not None:
        sentences.append(f"A customer gives up after waiting {_with_spread(patience, unit)}.")
    if model.capacity:
        sentences.append(f"There is room for {model.capacity:,} in all.")
    if model.servers != "inf" and not model.population:
        one = model.servers == 1
        servers = "the server" if one else f"the {model.servers:,} servers"
        if model.capacity or model.abandons or is_terminating:
            sentences.append(
                f"The work that arrives is {percent(model.load)} of what {servers} can do."
            )
        else:
            sentences.append(
                f"So {servers} {'is' if one else 'are'} busy {percent(model.load)} of the time."
            )
    return " ".join(sentences)


def _network(model: Network, unit: str | None) -> str:
    entries = [s for s in model.stations if s.mean_arrival_rate]
    arrivals = (f"at {s.name} every {_time(1 / s.mean_arrival_rate, unit)}" for s in entries)
    services = (f"{_time(1 / s.service_rate, unit)} at {s.name}" for s in model.stations)
    if model.population:
        first = f"There are {model.population:,} customers, who never leave."
    else:
        first = f"On average, a customer arrives {listing(arrivals, _MOST_NAMED)}."
    text = f"{first} The mean service takes {listing(services, _MOST_NAMED)}."
    if (
        any(s.capacity for s in model.stations)
        and not model.population
        and (loads := network_traffic.loads(model))
    ):
        shares = (f"{percent(load)} at {name}" for name, load in loads.items())
        text += f" If nobody were turned away, the load would be {listing(shares, _MOST_NAMED)}."
    return text


def _system(model: System, unit: str | None) -> str:
    layout, sentences = model.layout, []
    for index, group in enumerate(layout.classes[:_MOST_NAMED]):
        if group.arrivals is None:
            first = f"The class {group.name} has {group.population:,} customers, who never leave."
        else:
            who = f"A group of {number(group.batch.mean, 3)}" if group.batch else "A customer"
            first = f"{who} of the class {group.name} arrives {_arrivals(group.arrivals, unit)}."
        if group.factor:
            first += f" Each period's rates are multiplied by {group.factor.text}."
        if group.until < math.inf:
            first += f" Nobody comes after {_time(group.until, unit)}."
        if drawn := [
            f"{each.name} = {(each.formula or each.law).text}" for each in group.attributes
        ]:
            first += f" It begins with {listing(drawn, _MOST_NAMED)}."
        times = [
            f"{_time(mean, unit)} for {step.name or 'a delay'}"
            for step in layout.steps
            if step.group == index and not step.time_formula and (mean := layout.mean_time(step))
        ]
        means = f" Its steps take on average {listing(times, _MOST_NAMED)}." * bool(times)
        sentences.append(first + means)
    if (rest := len(layout.classes) - _MOST_NAMED) > 0:
        sentences.append(f"There are {rest:,} more classes.")
    sentences += (_resource(pool, unit) for pool in layout.resources[:_MOST_NAMED])
    return " ".join([*sentences, *_of_steps(model, unit), *_of_dynamic_steps(model)])


def _resource(pool: ResourceSpec, unit: str | None) -> str:
    servers = "unlimited servers" if pool.most_servers == math.inf else "1 server"
    if isinstance(pool.servers, Timetable):
        servers = f"{min(pool.servers.values):g} to {pool.most_servers:g} servers, by a schedule"
    elif 1 < pool.servers < math.inf:
        servers = f"{pool.servers:,.0f} servers"
    text = f"The resource {pool.name} has {servers}"
    text += f" in each of {pool.copies:,} copies" * (pool.copies > 1)
    if pool.capacity < math.inf:
        text += f", and room for {pool.capacity:,.0f} in all"
    text += _DISCIPLINES[pool.discipline]
    if pool.batch_max > 1:
        sizes = " to ".join(f"{size:,}" for size in sorted({pool.batch_min, pool.batch_max}))
        text += f". It serves batches of {sizes}"
    if breakdowns := pool.breakdowns:
        text += (
            f". On average each server fails after {_time(breakdowns.up.mean, unit)}"
            f"{' of work' * breakdowns.busy_only}, and a repair takes "
            f"{_time(breakdowns.down.mean, unit)}"
        )
    return f"{text}."


def _of_steps(model: System, unit: str | None) -> Iterator[str]:
    """Priorities, held resources, patience, balking, and steps that are not taken just once."""
    layout = model.layout
    steps, pools = layout.steps, layout.resources
    for index, pool in enumerate(pools[:_MOST_NAMED]):
        here = [steps[k] for k in layout.steps_at(index)]
        if len(priorities := {step.priority for step in here}) > 1:
            first = listing((s.label for s in here if s.priority == min(priorities)), 3)
            yield f"At {pool.name}, {first} goes first{', and interrupts' * pool.preemptive}."
    if held := [f"{pools[r].name} after {s.label}" for s in steps for r in sorted(s.holds)]:
        yield f"A customer keeps {listing(held, _MOST_NAMED)}."
    patient = [
        f"{_time(s.patience.mean, unit)} at {s.label}"
        for s in steps
        if s.patience and not s.patience_formula and len(s.loc) == 4
    ]
    if patient:
        yield f"A customer gives up after waiting on average {listing(patient, _MOST_NAMED)}."
    if balks := [f"{s.balk_at:,.0f} or more at {s.label}" for s in steps if s.balk_at < math.inf]:
        yield f"A customer is turned away rather than wait behind {listing(balks, _MOST_NAMED)}."
    if model.traffic.is_guessed:
        return
    rates = (layout.classes[step.group].arrival_rate or math.inf for step in steps)
    visits = [
        pair
        for pair in zip(steps, model.traffic.flows / list(rates), strict=True)
        if len(pair[0].loc) == 4
    ]
    if some := [f"{percent(count)} take {s.label}" for s, count in visits if 0 < count < 1 - 1e-9]:
        yield f"Of their class, {listing(some, _MOST_NAMED)}."
    if again := [f"{s.label} {number(count, 3)} times" for s, count in visits if count > 1 + 1e-9]:
        yield f"If nobody leaves early, a customer takes {listing(again, _MOST_NAMED)} on average."


def _of_dynamic_steps(model: System) -> Iterator[str]:
    """What depends on the customer or the state."""
    steps, sentences = model.layout.steps, []

    def name(target: int) -> str:
        if target == EXIT:
            return "the exit"
        step = steps[target]
        if step.name or step.wait_until:
            return repr(step.name) if step.name else name(step.route.targets[0])
        return " or ".join(map(name, step.route.targets)) if len(step.loc) > 4 else step.label

    for step in steps:
        targets, formulas = list(map(name, step.route.targets)), step.formulas
        words = [f"{each.name} becomes {(each.formula or each.law).text}" for each in step.settings]
        words += [f"customers wait until {step.wait_until and step.wait_until.text}"] * bool(
            step.wait_until
        )
        words += [
            f"the {f} is {formulas[f].text}"
            for f in ("time", "patience", "priority")
            if f in formulas
        ]
        if step.otherwise is not None and len(step.loc) == 4:
            words.append(f"those who are turned away or give up go to {name(step.otherwise)}")
        if step.route.rule == "first":
            words.append(f"customers wait for the first of {listing(targets)}")
        if condition := step.route.condition:
            words.append(f"the next is {targets[0]} if {condition.text}, and else {targets[1]}")
        sentences += [f"At {step.label}, {'; '.join(words)}."] * bool(words)
    yield from sentences[:_MOST_NAMED]
    if model.traffic.is_guessed:
        yield "The loads depend on what happens, so they are not known before it is simulated."
