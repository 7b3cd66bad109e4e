"""Screening, and then a race among the designs that are still in doubt.

Half of the error goes to each stage, and within a stage Bonferroni's inequality shares it among the
designs. Nothing is assumed of how a measure changes from one design to the next.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from planner.asymptotics.effort import PLAN_SECONDS, Effort
from planner.errors import InvalidInput, PlannerError
from planner.estimation.stopping import Sample
from planner.experiments.decision import Decision
from planner.experiments.needs import FIRST_STAGE, Verdict
from planner.experiments.race import DEFAULT_INDIFFERENCE
from planner.experiments.running.dispatch import Exhausted
from planner.expressions import differentiate
from planner.selection.request import Candidates, SelectionRequest
from planner.selection.screening import Figure, Look, look_at
from planner.study.goals import Goals, all_met
from planner.support.arrays import TINY, Floats
from planner.support.parallel import Workers, cores, run_all
from planner.support.wording import shown

# Heuristics.
_SCREENS = (3e6, 4e7)
"""The events of a design's first pilot, and of a second if that was cut short and it may win."""
_ALWAYS_PILOTED, _BATCH = 32, 8
"""So many designs are piloted even if they cannot win, to show how the measures change."""
_PACED, _FEW = 4, 16
"""The exact designs nearest the choice have their warm-ups worked out, or all if they are few."""
_LEAST_SECONDS = 0.5
_CAUTION = 1.2
"""Widens a screening interval, which rests on few blocks and was not stopped at a fixed length."""
_ROUNDING = 1e-9


class Choice:
    """`looks`, `verdicts` and `scores` are by design. A score is the objective, and less is better.

    `unraced` are the designs that were still in doubt when the events ran out.
    """

    def __init__(self, request: SelectionRequest, candidates: Candidates, workers: Workers) -> None:
        assert candidates.aims.objective is not None
        self.request, self.candidates, self.workers = request, candidates, workers
        self.aims, self.objective = candidates.aims, candidates.aims.objective
        self.designs = range(len(candidates.designs))
        self.looks = [Look()] * len(self.designs)
        self.verdicts: dict[tuple[int, str], Verdict] = {}
        self.scores: dict[int, Figure] = {}
        self.variances: dict[int, float] = {}
        """The asymptotic variance of each score."""
        self.indifference, self.events = request.indifference, 0.0
        self.raced: list[int] = []
        self.unraced: list[int] = []
        self.beaten: set[int] = set()
        self.alpha, self.z = (1 - request.precision.confidence) / 2, 0.0

    def settle(self) -> None:
        """Look at each design, and simulate further only while the choice is in doubt."""
        seconds = max(2 * PLAN_SECONDS / len(self.designs), _LEAST_SECONDS)
        effort = Effort(events=0, workers=1, seconds=min(seconds, PLAN_SECONDS), is_screening=True)
        self._look(self.designs, effort, self.workers or 1, "Solving")
        pending = sorted(
            (d for d in self.designs if self.looks[d].is_pending), key=self._least_score
        )
        tests = len(pending) * (len(self.aims.targets) + 2 * bool(self.objective.measures))
        self.z = -_CAUTION * NormalDist().inv_cdf(self.alpha / max(tests, 1))
        first, second = (min(events, self.request.pilot_events) for events in _SCREENS)
        effort, pending, rest = (
            replace(effort, seconds=0),
            pending[:_ALWAYS_PILOTED],
            pending[_ALWAYS_PILOTED:],
        )
        while pending:
            self._look(pending, replace(effort, events=first), self.workers, "Piloting")
            rest = self.able_to_win(rest)
            size = len(rest) if self.objective.measures else _BATCH * cores()
            pending, rest = rest[:size], rest[size:]
        longer = self.able_to_win(d for d in self.designs if self.looks[d].wants_more)
        for design in sorted(longer, key=self._least_score)[
            : int(self.request.pilot_events // second)
        ]:
            if second > first and self.able_to_win([design]):
                more = replace(effort, events=second, workers=self.workers)
                self._look([design], more, 1, "Piloting")
        for design in self.able_to_win(longer):
            self._judge(design, trusts=True)
        self._race()
        unpaced = [d for d in self.scores if self.looks[d].figures and not self.looks[d].pace]
        nearest = sorted(unpaced, key=self._distance)[: _PACED if len(unpaced) > _FEW else _FEW]
        self._look(nearest, replace(effort, events=first, seconds=PLAN_SECONDS), 1, "Planning")

    def _distance(self, design: int) -> tuple[bool, float]:
        """How little the choice depends on it."""
        if not self.meets(design):
            return not self.would_be_better(design), -self.margin(design)
        return not self.objective.measures, self.scores[design].mean

    def _look(self, designs: Sequence[int], effort: Effort, workers: Workers, label: str) -> None:
        tasks = [(self.candidates.study, self.candidates.changes(d), effort) for d in designs]
        for design, look in zip(designs, run_all(look_at, tasks, workers, label), strict=True):
            self.looks[design] = look
            self.events += look.events
            self._score(design, look.figures, look.covariance)
            self._judge(design, trusts=not look.is_cut_short)

    def _score(self, design: int, figures: Sequence[Figure], covariance: Floats | None) -> None:
        """By the delta method. The measures' errors are added, as if they all went one way."""
        objective, names = self.objective, self.candidates.measures
        if objective.measures and not figures:
            return
        try:
            values = self.candidates.values_of(design)
        except PlannerError:
            if self.looks[design].refusal:
                return
            raise
        places = [names.index(name) for name in objective.measures]
        jet = differentiate(
            objective.expression, {names[k]: figures[k].mean for k in places} | values
        )
        if not math.isfinite(value := objective.sign * float(jet.value)):
            label = self.candidates.designs[design].label
            raise InvalidInput(f"{shown(objective.expression.text)} is undefined for {label}.")
        slopes = objective.sign * np.nan_to_num(jet.gradient[: len(places)], posinf=0, neginf=0)
        pairs = [(float(slope), figures[k]) for slope, k in zip(slopes, places, strict=True)]
        below, above = (sum(abs(s) * f.reach(side * s, 1.96) for s, f in pairs) for side in (-1, 1))
        bias = sum(slope * figure.bias for slope, figure in pairs)
        self.scores[design] = Figure(value, value - below, value + above, bias)
        if covariance is not None:
            self.variances[design] = float(slopes @ covariance[np.ix_(places, places)] @ slopes)

    def _judge(self, design: int, *, trusts: bool) -> None:
        """A pilot that was cut short may still show a miss, if its start only flattered it."""
        look = self.looks[design]
        for name, target in self.aims.targets.items():
            self.verdicts.pop((design, name), None)
            if not look.figures:
                continue
            figure, side = look.figures[self.candidates.measures.index(name)], target.direction
            margin = (figure.mean - target.bound) * side
            if look.basis != "simulated" and abs(margin) <= _ROUNDING * abs(target.bound):
                self.verdicts[design, name] = "met" if "=" in target.sign else "missed"
            elif margin > figure.reach(-side, self.z) and trusts:
                self.verdicts[design, name] = "met"
            elif -margin > figure.reach(side, self.z) and (trusts or figure.bias * side >= 0):
                self.verdicts[design, name] = "missed"

    def meets(self, design: int) -> bool | None:
        """Whether it meets every target. One with no steady state meets none."""
        look, meaning = self.looks[design], {"met": True, "missed": False}
        if not look.figures:
            return False if look.has_no_steady_state else None
        verdicts = [meaning.get(self.verdicts.get((design, n), "")) for n in self.aims.targets]
        return all_met(verdicts or [True])

    def _least_score(self, design: int) -> float:
        """The best that its score may be."""
        score, look = self.scores.get(design), self.looks[design]
        if score is None or (look.is_cut_short and score.bias > 0):
            return -math.inf
        return score.mean - score.reach(-1, self.z)

    def able_to_win(self, designs: Iterable[int]) -> list[int]:
        """Those that may meet the targets, and are not shown to be worse than one that does."""
        sure = [d for d in self.scores if self.meets(d) and not self.looks[d].is_cut_short]
        bar = min(
            (self.scores[d].mean + self.scores[d].reach(1, self.z) for d in sure), default=math.inf
        )
        bar += _ROUNDING * abs(bar)
        return [d for d in designs if self.meets(d) is not False and self._least_score(d) <= bar]

    def _race(self) -> None:
        from planner.selection.racing import PairedSamples

        able = [design for design in self.able_to_win(self.designs) if self.looks[design].figures]
        piloted = [design for design in able if self.looks[design].basis == "simulated"]
        if not self.objective.measures:
            chosen = piloted = [design for design in piloted if self.meets(design) is None]
        else:
            exact = sorted(set(able) - set(piloted), key=self._least_score)
            chosen = piloted + exact[:1]
        if not piloted or (len(chosen) == 1 and self.meets(chosen[0])):
            return
        samples = PairedSamples(self.candidates, chosen, self.looks, Effort(workers=self.workers))
        goals = {"precision": {"confidence": 1 - self.alpha}, "power": self.request.power}
        goals |= {"minimize": True, "indifference": self.indifference}
        decision = Decision(Goals.parse(goals), replace(self.aims, widths={}), samples, FIRST_STAGE)
        for place, design in enumerate(chosen):
            for name in self.aims.targets:
                if verdict := self.verdicts.get((design, name)):
                    decision.verdicts[place, name] = verdict
        try:
            decision.settle(lambda _: None)
        except Exhausted:
            self.unraced = [chosen[place] for place in decision.contenders()]
        self.events += samples.runs.events
        self.verdicts |= {
            (chosen[place], name): v for (place, name), v in decision.verdicts.items()
        }
        for place, design in enumerate(chosen):
            if samples.count(place) > 1 and place in samples.places:
                self.raced.append(design)
                self._take_figures(
                    design, [samples.of(place, name) for name in self.candidates.measures]
                )
        if race := decision.race:
            self.indifference = race.indifference
            running = decision.contenders()
            self.beaten = {design for place, design in enumerate(chosen) if place not in running}

    def _take_figures(self, design: int, samples: Sequence[Sample | None]) -> None:
        """A race's figures take the place of the first look's, where they are more precise."""
        look, figures = self.looks[design], []
        for figure, sample in zip(look.figures, samples, strict=True):
            raced = figure
            if sample and sample.standard_error:
                raced = Figure(sample.mean, *sample.interval(0.95), figure.bias)
            is_judged = (
                self.objective.measures or raced.upper - raced.lower < figure.upper - figure.lower
            )
            figures.append(raced if is_judged else figure)
        self.looks[design] = look._replace(figures=tuple(figures))
        self._score(design, figures, look.covariance)

    def margin(self, design: int) -> float:
        """By how many tolerances it meets its nearest target. It is negative for a miss."""
        figures = dict(zip(self.candidates.measures, self.looks[design].figures, strict=True))
        margins = (
            (figures[name].mean - target.bound)
            * target.direction
            / (self.aims.tolerances[name] or TINY)
            for name, target in self.aims.targets.items()
        )
        return min(margins, default=math.inf)

    @cached_property
    def best(self) -> int | None:
        """Of equals, the one that meets its targets most easily. Call it after `settle`."""
        met = [d for d in self.scores if self.looks[d].figures and self.meets(d)]
        if not (met := [d for d in self.able_to_win(met) if d not in self.beaten] or met):
            return None
        least = min(self.scores[design].mean for design in met)
        equals = [d for d in met if self.scores[d].mean <= least + _ROUNDING * abs(least)]
        return max(equals, key=self.margin)

    @cached_property
    def negligible(self) -> float:
        """A difference in the objective that is a near tie."""
        if self.best is None:
            return 0.0
        share = DEFAULT_INDIFFERENCE if self.objective.measures else _ROUNDING
        return self.indifference or share * abs(self.scores[self.best].mean)

    @cached_property
    def tied(self) -> list[int]:
        """The other designs that meet the targets, and are about as good."""
        if (best := self.best) is None:
            return []
        bar = self.scores[best].mean + self.negligible
        rivals = (d for d in self.scores if d != best and self.looks[d].figures and self.meets(d))
        is_open = bool(self.objective.measures)
        near = [d for d in rivals if self.scores[d].mean <= bar or (is_open and d in self.unraced)]
        return sorted(near, key=lambda design: self.scores[design].mean)

    def would_be_better(self, design: int) -> bool:
        """Whether it would have been chosen, had it been shown to meet the targets."""
        if self.best is None or design not in self.scores:
            return True
        best = self.scores[self.best].mean
        return self.scores[design].mean < best - _ROUNDING * abs(best)
