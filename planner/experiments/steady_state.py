"""The length and the warm-up of a steady-state experiment, which all its designs share.

Pilots of a few runs double the length until a run is long beside the memory of every measure that
matters. The last pilot's runs are kept, and precision then comes from more replications. Both tests
are repeated as those come in, and if one fails the experiment begins again. So it does if, at
the end, one far longer run gives another answer, as it may where something happens only seldom.
"""

import math
from collections.abc import Mapping, Sequence

from planner.errors import InvalidInput
from planner.experiments.running.calls import Outcome
from planner.experiments.running.habits import differences
from planner.experiments.running.runs import Runs
from planner.experiments.samples import Samples
from planner.experiments.settling import Course
from planner.experiments.simulators.results import BINS
from planner.study.goals import Aims
from planner.support.doors import option
from planner.support.wording import number, shown

# Heuristics.
_FIRST_LENGTH, _LEAST_ROWS, _LONGEST_TRIAL = 128, 1000, 2**40
_PILOT_RUNS, _LEAST_WARMUP = 4, BINS // 8
_MEMORY_OF_PILOT, _MOST_MEMORY, _FAR_TOO_SHORT = 2.6, 3.6, 5.5
"""A pilot is judged more strictly, since it costs less to lengthen the runs then than later."""
_RECHECK = 1.5
_LONGER, _ROWS_OF_LONG_RUN, _MOST_ERRORS = 3, 20_000, 4.0
"""The long run is so many times the others, and has so many values at least. It disagrees if it is
so many standard errors away."""
_ROWS_TO_SHOW_OVERLOAD = 20_000
_MOST_ROWS, _MOST_GROWTH, _GROWTH_ALWAYS_ALLOWED = 1_000_000, 2**14, 8


class Restart(Exception):
    """The length or the warm-up has changed, and with it every estimate."""


def first_length(runs: Runs, design: int) -> int:
    """The least length that gives enough values to judge. Nothing says what its unit is."""
    length, before, stalls = math.ceil(runs.request.min_length or _FIRST_LENGTH), None, 0
    while (rows := _rows(outcome := runs.trial((design, 0, length)))) < _LEAST_ROWS:
        if before and rows and rows == _rows(before):
            if (stalls := stalls + 1) > 1 and not differences(outcome, before):
                message = "it returns the same whatever the `length`. Make it run for that long."
                raise InvalidInput(message, "run")
            if stalls > 1:
                break  # It gives a fixed number of averages.
        if length > _LONGEST_TRIAL:
            raise InvalidInput(f"a `length` of {length:,} gave only {rows:,} values.", "run")
        length *= 2 ** min(math.ceil(math.log2(_LEAST_ROWS / max(rows, 1))), 4)
        before = outcome
    return length


def _rows(outcome: Outcome) -> int:
    return max((aggregate.rows for aggregate in outcome.aggregates.values()), default=0)


class SteadySamples(Samples):
    """A design is `dropped` if it cannot settle, or is sure to lose long before it does."""

    length: int

    def __init__(self, runs: Runs, aims: Aims, length: int) -> None:
        super().__init__(runs)
        self.aims, self.length, self.warmup_bins = aims, length, _LEAST_WARMUP
        self.missed: dict[int, str] = {}
        """For a design that was dropped for a target, that target's measure."""
        self._lengths, self._first = [length], 0

    def clear(self) -> None:
        super().clear()
        self._checked: dict[int, int] = {}
        self.long_length: int | None = None
        """Of the long run, once that has agreed."""

    @property
    def warmup(self) -> float:
        """In the unit of the length."""
        return self.length * self.warmup_bins / BINS

    def extend(self, counts: Mapping[int, int]) -> None:
        if new := [design for design in counts if design not in self._checked]:
            super().extend(dict.fromkeys(new, _PILOT_RUNS))
            self._check(new, _MEMORY_OF_PILOT)
        super().extend({d: count for d, count in counts.items() if d not in self.dropped})
        due = [d for d in counts if self.count(d) >= _RECHECK * self._checked[d]]
        self._check([design for design in due if design not in self.dropped], _MOST_MEMORY)

    def course(self, design: int, measure: str) -> Course:
        """Of the runs at this length."""
        return Course.of(self.outcomes[design], measure)

    def has_settled(self, design: int, measure: str) -> bool:
        """Whether the runs so far pass both tests for the measure."""
        course = self.course(design, measure)
        return course.memory() <= _MOST_MEMORY and not course.shows_start(self.warmup_bins)

    def is_confirmed(self, design: int) -> bool:
        """Whether its pilot has passed."""
        return design in self._checked

    def confirm(self, design: int) -> None:
        """Make the long run. It has a seed of its own, and the same warm-up or a longer one."""
        rows = max(_rows(self.outcomes[design][0]), _LEAST_ROWS)
        factor = max(_LONGER, math.ceil(_ROWS_OF_LONG_RUN / rows))
        key = (design, self.count(design), factor * self.length)
        self.runs.make([key])
        first = math.ceil(self.warmup_bins / factor)
        for measure in self.aims.measures:
            sample, (totals, counts) = (
                self.of(design, measure),
                Course.of([self.runs.made[key]], measure),
            )
            if sample is None or not counts[0, first:].any():
                continue
            gap = abs(totals[0, first:].sum() / counts[0, first:].sum() - sample.mean)
            error = sample.standard_error * math.sqrt(1 + sample.count / factor)
            is_far = gap > max(_MOST_ERRORS * error, 1e-3 * abs(sample.mean))
            if is_far and rows * factor <= _MOST_ROWS * _GROWTH_ALWAYS_ALLOWED:
                self.length, self.warmup_bins = key[2], _LEAST_WARMUP
                self._lengths.append(self.length)
                self._first = len(self._lengths) - 1
                self.clear()
                raise Restart
            if is_far:
                return
        self.long_length = key[2]

    def fall_back(self) -> None:
        """At a limit, take the longest length that has any runs to show."""
        for length in reversed(self._lengths):
            if any(self.count(design) > 1 for design in range(len(self.outcomes))):
                return
            self.length, self.warmup_bins = length, BINS // 2
            self.clear()
            self.gather(dict.fromkeys(range(len(self.outcomes)), self.runs.count))

    def _check(self, designs: Sequence[int], most_memory: float) -> None:
        growths, needs_warmup = {}, False
        for design in designs:
            self._checked[design] = self.count(design)
            for measure in self.aims.measures:
                course = self.course(design, measure)
                if (memory := course.memory()) > most_memory:
                    growths[design, measure] = 4 if memory > _FAR_TOO_SHORT else 2
                elif course.shows_start(self.warmup_bins):
                    needs_warmup = True
                    if 2 * self.warmup_bins == BINS:
                        growths[design, measure] = 4
        unsettled, dropped = {design for design, _ in growths}, len(self.dropped)
        for design, measure in growths:
            if design not in self.dropped and (
                reason := self._hopeless(design, measure, unsettled)
            ):
                self.dropped[design] = reason
        if len(self.dropped) > dropped and self._lengths[self._first + 1 :]:
            # The others may do with shorter runs than the design that has gone.
            del self._lengths[self._first + 1 :]
            self.length, self.warmup_bins = self._lengths[-1], _LEAST_WARMUP
        elif factors := [f for (design, _), f in growths.items() if design not in self.dropped]:
            self.length, self.warmup_bins = self.length * max(factors), _LEAST_WARMUP
            self._lengths.append(self.length)
        elif needs_warmup and 2 * self.warmup_bins < BINS:
            self.warmup_bins *= 2
        else:
            return
        self.clear()
        raise Restart

    def _hopeless(self, design: int, measure: str, unsettled: set[int]) -> str | None:
        """Why it is not worth longer runs, in words that follow the design's name."""
        at, rows = f"at a length of {self.length:,}", _rows(self.outcomes[design][0])
        for name, target in self.aims.targets.items():
            if self.course(design, name).is_leaving(target.bound, -target.direction):
                self.missed[design] = name
                return f"misses its target: {at}, {shown(name)} was well beyond it and moving away"
        if self._is_outdone(design, unsettled):
            return f"cannot win: {at}, it was far behind another design and falling further back"
        advice = f"If it only takes longer to fill, give a greater {option('min_length')}"
        if rows >= _ROWS_TO_SHOW_OVERLOAD and self.course(design, measure).grows_steadily():
            return (
                f"has no steady state: {at}, {shown(measure)} still grew in proportion to time, as "
                f"in an overloaded system. {advice}. If that is a clock or a running total, leave "
                f"it out of {option('measures')}"
            )
        growth = self.length / self._lengths[0]
        if growth >= _MOST_GROWTH or (rows >= _MOST_ROWS and growth >= _GROWTH_ALWAYS_ALLOWED):
            return (
                f"may have no steady state: {shown(measure)} had not settled {at}, with "
                f"{number(rows)} values a run. {advice}"
            )
        return None

    def _is_outdone(self, design: int, unsettled: set[int]) -> bool:
        """For an objective that is one measure, with no targets that could rule the leader out."""
        objective = self.aims.objective
        if not objective or self.aims.targets or objective.expression.op != "name":
            return False
        for measure in objective.measures:
            settled = self._checked.keys() - unsettled - self.dropped.keys()
            samples = filter(None, (self.of(other, measure) for other in settled))
            worst = [objective.sign * s.interval(0.99)[objective.sign > 0] for s in samples]
            bound = objective.sign * min(worst, default=math.inf)
            return bool(worst) and self.course(design, measure).is_leaving(bound, objective.sign)
        return False
