"""Paired runs of the designs that screening left in doubt, under an experiment's own rules."""

from collections.abc import Mapping, Sequence

import numpy as np

from planner.asymptotics.effort import Effort
from planner.asymptotics.pilot.paired import PairedRuns, shape_for
from planner.estimation.stopping import Sample
from planner.experiments.running.dispatch import Exhausted
from planner.experiments.samples import DesignSamples
from planner.selection.request import Candidates
from planner.selection.screening import EVENTS_IN_A_TRIAL, Look
from planner.study.goals import Objective

_ROWS_A_TRIAL = 100
"""As an experiment counts them."""


class PairedSamples(DesignSamples):
    """Of the `chosen` designs, by their places in that list. One that is exact needs no runs."""

    def __init__(
        self, candidates: Candidates, chosen: Sequence[int], looks: Sequence[Look], effort: Effort
    ) -> None:
        super().__init__([candidates.designs[design] for design in chosen])
        self.candidates, self.looks = candidates, [looks[design] for design in chosen]
        self.values = list(map(candidates.values_of, chosen))
        piloted = [k for k, look in enumerate(self.looks) if look.basis == "simulated"]
        self.places, self.counts = {k: place for place, k in enumerate(piloted)}, [0] * len(chosen)
        studies = [candidates.study_of(chosen[k]) for k in piloted]
        self.paces = [pace for k in piloted if (pace := self.looks[k].pace)]
        self.runs = PairedRuns(studies, shape_for(self.paces), effort)
        self.budget = min(candidates.study.pilot_events, effort.limits.events)
        self._latest: dict[tuple[int, str], Sample | None] = {}

    def run_events(self, design: int) -> float:
        """About the events of one of its runs."""
        if (place := self.places.get(design)) is None:
            return 0.0
        return self.paces[place].event_rate * (self.runs.time(place) + self.runs.shape.warmup)

    def count(self, design: int) -> int:
        return self.counts[design]

    def extend(self, counts: Mapping[int, int]) -> None:
        more = {d: count - self.counts[d] for d, count in counts.items() if count > self.counts[d]}
        if self.runs.events + sum(n * self.run_events(d) for d, n in more.items()) > self.budget:
            raise Exhausted("pilot_events")
        self.runs.extend({self.places[d]: counts[d] for d in more if d in self.places})
        for design in more:
            self.counts[design] = counts[design]

    def of(self, design: int, measure: str, count: int | None = None) -> Sample | None:
        count, index = count or self.counts[design], self.candidates.measures.index(measure)
        if count < 2:
            return None
        if design not in self.places:
            return Sample(np.full(count, self.looks[design].figures[index].mean))
        if not ((latest := self._latest.get((design, measure))) and latest.count == count):
            values = self.runs.values(self.places[design], index, count)
            self._latest[design, measure] = Sample(values) if np.isfinite(values).all() else None
        return self._latest[design, measure]

    def rows(self, design: int, measure: str) -> int:
        events = self.counts[design] * self.run_events(design)
        return int(_ROWS_A_TRIAL * events / EVENTS_IN_A_TRIAL)

    def fields_of(self, design: int, objective: Objective) -> dict[str, float]:
        return self.values[design]
