"""Lengthen a pilot until its run length is known, its events run out, or it proves unstable.

The stopping rule is ours, in the manner of a two-stage procedure: an interval's width falls as one
over the square root of the length, which sizes the next round. The constants are heuristics, tried
on `tests/benchmarks/pilots.py`.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from planner.asymptotics.effort import Effort
from planner.asymptotics.pilot.constancy import is_constant
from planner.asymptotics.pilot.estimates import Estimates, MeasureEstimate
from planner.asymptotics.pilot.rare_events import SLOW_EVENTS, rarest_input
from planner.asymptotics.pilot.runs import FIRST_EVENTS, MOST_GROWTH, RUNS, Runs
from planner.errors import NoSteadyState, TooLarge
from planner.models.base import Model
from planner.models.facts import facts_of
from planner.simulation.intervals import OutOfEvents
from planner.simulation.percentiles import gap_warnings
from planner.study.customers import at_an_atom
from planner.study.estimands import Targets
from planner.study.goals import Aims
from planner.study.rewards import CustomerQuantile
from planner.support.wording import number

LEAST_EVENTS = 1.5e6
"""Every pilot takes this many, if its budget allows, since they cost a fraction of a second."""
_SCREEN_EVENTS = 500_000
_RANGE = 1.25
"""The run length is known once its interval is within this factor, on average over its sides."""
_RELAXATIONS = 2
"""The least width of a window, in relaxation times predicted from the loads."""
_EVENTS_PER_RELAXATION = 1000
"""A pilot of a busy queue takes about this many relaxation times."""
_ENOUGH_SIGHTINGS, _FEWEST_SIGHTINGS = 100, 10
"""Times that something must be seen: to be estimated, and to give any figure at all."""
_FILLINGS = 4
"""Growth is no sign of overload until a run is so many times as long as it takes to fill."""
_FOR_A_VARIANCE, _FOR_WAVES = 5, 50
"""A variance takes at least the first of these times the rare events that a mean does, and may take
the second if they come in waves."""
_GIVING_UP = 12
"""What has not been seen in this part of the budget will not be seen often enough in all of it."""
_LEAST_GROWTH, _MARGIN, _LENIENCE = 1.25, 1.25, 1.2
_MOST_STATES = 2000
_COSTLY = 1e7
"""From this many events on, rounds are smaller and have no margin."""
_STEADY_RISE, _LINEAR, _DIFFUSIVE = 6, 1.8, 1.25
"""A variable keeps growing if its rise is this many times the spread between runs, and if its last
quarter is this many times its second: 7/3 for steady growth, and 1.5 for a random walk."""


def predicted_events(model: Model) -> float:
    """About how many events a pilot takes at the least, from the loads alone."""
    predicted = facts_of(model).from_loads()
    return max(
        _EVENTS_PER_RELAXATION * predicted.relaxation_time * predicted.event_rate, LEAST_EVENTS
    )


class SequentialPilot:
    """After `run`, `estimates` holds the figures and `warnings` what is wrong with them."""

    def __init__(
        self,
        model: Model,
        targets: Targets,
        runs: Runs,
        aims: Aims,
        budget: float,
        effort: Effort,
    ) -> None:
        self.targets, self.runs, self.budget = targets, runs, budget
        self.facts = facts = facts_of(model)
        self.aims, self.mean_error = aims, effort.mean_error or math.inf
        self.names, self.unproven = facts.variable_names(), facts.may_grow()
        self.least_window = _RELAXATIONS * facts.from_loads().relaxation_time
        self.constant = np.array([is_constant(model, r) for r in targets.rewards])
        self.warnings = facts.hazards()
        self.meter, self.rates = runs.simulator.meter(), np.empty(0)
        self.atoms: set[int] = set()
        self.rarest_input = rarest_input(model, targets.rewards)
        self.steadiness = 0 if facts.may_swing() else _STEADY_RISE
        self.time_to_fill = facts.filling_time()
        self.is_screening, self.is_cut_short = effort.is_screening, False
        self.most_events = effort.limits.events

    @property
    def advice(self) -> str:
        """What to do about too short a pilot. It has no full stop."""
        if 2 * self.budget >= self.most_events:
            return f"This server allows {self.most_events:.3g} events; run it elsewhere"
        return "Raise `pilot_events`"

    @property
    def _remedy(self) -> str:
        """A sentence. If the pilot gave up early, a somewhat larger budget would not help."""
        if 2 * self.runs.events > self.budget:
            return f"{self.advice}."
        return f"The pilot stopped early, since even {self.budget:.1g} events would be too few."

    def run(self) -> Estimates:
        """Simulate in rounds, each as long as the estimates so far say is needed."""
        runs, factor, rising, sized_in_advance = self.runs, 1.0, False, False
        if self.budget < runs.first_events:
            raise TooLarge(
                f"a pilot takes at least {runs.first_events:,.0f} events. {self.advice}.",
                "pilot_events",
            )
        while True:
            try:
                runs.lengthen(factor, 2 * self.budget / RUNS + FIRST_EVENTS)
            except OutOfEvents:
                raise TooLarge(
                    "in the pilot, events came ever faster, so the system may have no steady "
                    f"state. If it has one: {self.advice}.",
                    "model",
                ) from None
            self._require_moving()
            was_rising, rising = rising, bool(growing := self._growing(_LINEAR, self.steadiness))
            if growing and was_rising and runs.events > LEAST_EVENTS and self._has_filled:
                advice = self.facts.advice_on_growth()
                raise NoSteadyState(f"there is no steady state: {growing}{advice}", "model")
            if rising and self.meter.grids and self.budget > 1.1 * runs.events:
                factor = min(MOST_GROWTH, self.budget / runs.events)
                continue  # A percentile has no place to be yet.
            estimates = self._estimates()
            needed = max(self._shortfalls(estimates))
            affordable = self.budget / max(runs.events, 1)
            # Stopping at the first look that is good enough would favour calm stretches, whose
            # variance is low. So the last round is sized beforehand, and then judged leniently.
            if self.is_screening and (needed <= _LENIENCE or affordable < 1.1):
                slow = self._slow_event(estimates)
                self.is_cut_short = needed > _LENIENCE or bool(slow) or self.is_too_slow(estimates)
                return estimates
            if (sized_in_advance and needed <= _LENIENCE) or affordable < 1.1:
                self._judge(estimates)
                return estimates
            margin, most = (_MARGIN, MOST_GROWTH) if runs.events < _COSTLY else (1.0, 2.0)
            factor = min(max(margin * needed, _LEAST_GROWTH), affordable)
            sized_in_advance, factor = factor <= most or runs.events > _COSTLY, min(factor, most)

    @property
    def _has_filled(self) -> bool:
        return self.runs.span * self.runs.intervals > _FILLINGS * self.time_to_fill

    def _estimates(self) -> Estimates:
        kept, span = self.runs.kept(), self.runs.span
        self.rates = kept.totals.mean(axis=(0, 1)) / span
        self._require_no_atom()
        if self.facts.has_guessed_flows() and (seen := self.runs.occupancy()):
            model, visits = self.facts.model, seen.visit_rates()
            self.rarest_input = rarest_input(model, self.targets.rewards, None, visits)
        plain = kept._replace(
            totals=self.meter.as_time_averages(kept.totals, span, self.rates),
            states=kept.states[..., : len(self.names)],
        )
        return Estimates(plain, span, self.targets.estimands, self.least_window)

    def _require_no_atom(self) -> None:
        """Refuse a percentile that stays at a value which many customers share."""
        lines = self.meter.linearisations(self.rates)
        before, self.atoms = self.atoms, {k for k, line in lines.items() if line.atom}
        for k in (
            sorted(before & self.atoms)
            if self.runs.events > LEAST_EVENTS and not self.is_screening
            else ()
        ):
            total, line = self.targets.rewards[k], lines[k]
            assert isinstance(total, CustomerQuantile)
            raise at_an_atom(total, line.value, line.atom)

    def _varying(self, estimates: Estimates) -> Sequence[MeasureEstimate]:
        return [
            m
            for m in estimates.measures
            if (not self.constant[m.gradient != 0].all() or not m.gradient.any())
            and (m.window.variance or m.seen < _ENOUGH_SIGHTINGS)
        ]

    def _shortfalls(self, estimates: Estimates) -> Iterator[float]:
        """For each thing that must be known, how many times as long the runs should be."""
        events = max(self.runs.events, 1)
        yield min(_SCREEN_EVENTS if self.is_screening else LEAST_EVENTS, self.budget / 4) / events
        is_too_slow = self.is_too_slow(estimates)
        if self._unsettled_variable(estimates) and not is_too_slow:
            yield math.inf
        if (slow := self._slow_event(estimates)) and slow[1] * events <= self.budget:
            yield _LENIENCE * slow[1]
        for measure in self._varying(estimates):
            if self.is_screening:
                yield 1 if measure.window.found or measure.seen < _ENOUGH_SIGHTINGS else MOST_GROWTH
                continue
            if is_too_slow and measure.seen >= _ENOUGH_SIGHTINGS:
                continue
            if not measure.seen and events > self.budget / _GIVING_UP:
                continue
            if measure.seen < _ENOUGH_SIGHTINGS or not measure.window.found:
                yield max(
                    2 * _ENOUGH_SIGHTINGS / max(measure.seen, 1), 2 if measure.window.found else 4
                )
                continue
            yield self._lack(measure)
            allowed = min(self.mean_error, self.aims.error_allowed(measure.name, measure.mean))
            yield (measure.sampling.mean_error / allowed) ** 2

    def is_too_slow(self, estimates: Estimates) -> bool:
        """Whether the rarest input has come often enough to give a mean, but cannot within the
        budget give a variance. For an onset, that is plain before the budget is spent.
        """
        event = self.rarest_input
        if event is None or all(measure.window.found for measure in estimates.measures):
            return False
        seen, affordable = event.rate * estimates.length, self.budget / max(self.runs.events, 1)
        wanted = _FOR_WAVES if affordable < 1.1 else _FOR_A_VARIANCE * event.is_onset
        is_between = seen >= SLOW_EVENTS and seen * affordable < wanted * SLOW_EVENTS
        return is_between and not self._growing(_LINEAR, 0)

    def _lack(self, measure: MeasureEstimate) -> float:
        def lack(relative: bool) -> float:
            low, high = measure.sampling.factors(relative=relative)
            return (math.log(high / low) / 2 / math.log(_RANGE)) ** 2

        if not self.aims.is_relative(measure.name):
            return lack(False)
        # A mean that stays within its error of 0 may well be 0, and then no run would do.
        low, high = measure.sampling.mean_range()
        hopeless = low < 0 < high and lack(False) < 0.1
        return 0.0 if hopeless else lack(True)

    def _unsettled_variable(self, estimates: Estimates) -> str | None:
        return next((self.names[k] for k, w in estimates.variables.items() if not w.found), None)

    def _slow_event(self, estimates: Estimates) -> tuple[str, float] | None:
        """An event that is too slow for the runs so far, and by what factor."""
        states = estimates.kept.states.reshape(-1, estimates.kept.states.shape[-1])
        allowed = self.facts.slow_events(states[:: 1 + len(states) // _MOST_STATES])
        events = [*(each for each in allowed if 0 < each.rate < math.inf), self.rarest_input]
        event = min(filter(None, events), key=lambda each: each.rate, default=None)
        if event is None or event.rate * estimates.length >= SLOW_EVENTS:
            return None
        return event.description, SLOW_EVENTS / (event.rate * estimates.length)

    def _require_moving(self) -> None:
        if (run := self.runs.stopped()) is None:
            return
        assert self.runs.path is not None
        last = self.runs.path.states[run, -1].astype(int).tolist()
        raise self.facts.standstill(dict(zip(self.names, last, strict=False)))

    def _growing(self, ratio: float, steadiness: float) -> str | None:
        """The facts about the variable that has grown most, if any has in all the runs."""
        assert self.runs.path is not None
        found = []
        for name in self.unproven:
            path = self.runs.path.states[..., self.names.index(name)]
            _, early, _, late = (
                part.mean(axis=1) for part in np.array_split(np.abs(path - path[:, :1]), 4, axis=1)
            )
            rise = late - early
            if late.mean() > ratio * early.mean() and rise.mean() > steadiness * rise.std():
                found.append((float(np.abs(path[:, -1]).mean()), name))
        if not found:
            return None
        level, name = max(found, key=lambda each: (each[1] != "number_in_system", each[0]))
        time = number(self.runs.span * self.runs.intervals)
        return f"in a pilot '{name}' keeps growing, to about {number(level, 2)} by time {time}"

    def _judge(self, estimates: Estimates) -> None:
        """Refuse what the runs cannot support, and warn of what they support poorly."""
        pilot, varying = f"a pilot of {self.runs.events:.2g} events", self._varying(estimates)
        if is_too_slow := self.is_too_slow(estimates):
            assert self.rarest_input is not None
            self.warnings.append(
                f"In {pilot}, {self.rarest_input.description} is expected only "
                f"{number(self.rarest_input.rate * estimates.length, 2)} times. That gives the "
                f"mean, but only a rough run length and warm-up. {self._remedy}"
            )
        elif name := self._unsettled_variable(estimates):
            if not self._has_filled:
                raise TooLarge(
                    f"the system takes a time of about {number(self.time_to_fill, 2)} to fill, and "
                    f"{pilot} was too short to get well past that. {self._remedy}",
                    "model",
                )
            cause = self._growing(_DIFFUSIVE, 0) or f"'{name}' had not settled in {pilot}"
            raise TooLarge(
                f"{cause}. Either there is no single steady state, or the system forgets its past "
                f"so slowly that a run must be well over {number(estimates.length / RUNS, 2)} "
                f"long. {self._remedy}",
                "model",
            )
        for measure in varying:
            if not measure.seen and measure.gradient.any() and any(m.seen for m in varying):
                self.warnings.append(
                    f"In {pilot}, {measure.name} was {number(measure.mean)} throughout, so the "
                    "plan "
                    "is for the other measures. If it can change, that is too rare to plan for."
                )
                continue
            if measure.seen < _FEWEST_SIGHTINGS:
                how = (
                    f"changed in only {measure.seen} stretch(es) of"
                    if measure.seen
                    else f"never changed from {number(measure.mean)} in"
                    if measure.gradient.any()
                    else "never changed in"
                )
                raise TooLarge(
                    f"{measure.name} {how} {pilot}. Either it is constant, or what moves it is so "
                    f"rare that a run must be far longer than {number(estimates.length, 2)}. "
                    f"Choose a commoner event if you can. {self._remedy}",
                    "measure",
                )
            if is_too_slow:
                continue
            if not measure.window.found:
                raise TooLarge(
                    f"the variance of {measure.name} was still changing with the batch size after "
                    f"{pilot}, in runs of length {number(estimates.length / RUNS, 2)}. "
                    f"{self._remedy}",
                    "measure",
                )
            if measure.seen < _ENOUGH_SIGHTINGS:
                self.warnings.append(
                    f"What moves {measure.name} was seen only about {measure.seen} times in "
                    f"{pilot}, so take the run length as a lower bound. {self._remedy}"
                )
            elif self._lack(measure) > _LENIENCE:
                self.warnings.append(
                    f"The pilot ran out of events before the run length for {measure.name} was "
                    "known to 25%. Plan for the top of its range, or pilot for longer. "
                    f"{self._remedy}"
                )
        self.warnings += gap_warnings(self.meter.linearisations(self.rates))
        if varying and (slow := self._slow_event(estimates)):
            self.warnings.append(
                f"In {pilot}, {slow[0]} is expected only {number(SLOW_EVENTS / slow[1], 2)} "
                "times. If its effect is large or lasting, the mean is wrong and the run length "
                "is only a "
                f"lower bound. {self.advice} to about {2 * slow[1] * self.runs.events:.1g}."
            )
