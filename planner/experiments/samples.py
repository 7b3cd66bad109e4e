"""Each design's replications so far, as a sample of each measure."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from planner.errors import InvalidInput
from planner.estimation.stopping import Sample
from planner.experiments.running.calls import Outcome
from planner.experiments.running.habits import IGNORES_SEED
from planner.experiments.running.runs import Runs
from planner.expressions import differentiate
from planner.study.designs import Design
from planner.study.goals import Objective
from planner.support.wording import shown


class DesignSamples(ABC):
    """What a decision asks of its runs. Replication r has the same seed in every design.

    `dropped` gives the reason for each design that has no sample to be had.
    """

    def __init__(self, designs: Sequence[Design]) -> None:
        self.designs = designs
        self.dropped: dict[int, str] = {}

    @abstractmethod
    def count(self, design: int) -> int:
        """Its replications."""

    @abstractmethod
    def extend(self, counts: Mapping[int, int]) -> None:
        """Bring each design up to so many replications, or raise `Exhausted`."""

    @abstractmethod
    def of(self, design: int, measure: str, count: int | None = None) -> Sample | None:
        """Of the first so many replications, or of all. None without two, or without any value."""

    @abstractmethod
    def rows(self, design: int, measure: str) -> int:
        """How many values the measure has had."""

    @abstractmethod
    def fields_of(self, design: int, objective: Objective) -> dict[str, float]:
        """Those that the objective reads."""

    def require_seed_used(self, designs: Sequence[int]) -> None:  # noqa: B027
        """Refuse a simulator whose first runs of these designs show that it ignores its seed."""

    def of_objective(
        self, design: int, objective: Objective, count: int | None = None
    ) -> Sample | None:
        """By the delta method, and with its sign, so that less is better."""
        parts = {name: self.of(design, name, count) for name in objective.measures}
        if (
            not (known := {name: part for name, part in parts.items() if part})
            or None in parts.values()
        ):
            return None
        point = {name: part.mean for name, part in known.items()}
        jet = differentiate(objective.expression, point | self.fields_of(design, objective))
        slopes = np.nan_to_num(jet.gradient[: len(point)], posinf=0, neginf=0)
        if not np.isfinite(jet.value):
            raise InvalidInput(
                f"{shown(objective.expression.text)} is undefined for "
                f"{self.designs[design].label or 'the design'}."
            )
        deviations = np.array([part.values - part.mean for part in known.values()])
        return Sample(objective.sign * (jet.value + slopes @ deviations))


class Samples(DesignSamples):
    """Of a terminating study. A design's replications count from the first, with no gaps, so that
    the answer does not depend on the order in which runs end.
    """

    def __init__(self, runs: Runs) -> None:
        super().__init__(runs.designs)
        self.runs = runs
        self.length: int | None = None
        self.warmup_bins = 0
        self.clear()

    def clear(self) -> None:
        """Begin again. The runs that were made are still there to be used."""
        self.outcomes: list[list[Outcome]] = [[] for _ in self.runs.designs]
        self._sums: dict[tuple[int, str], tuple[list[float], list[float]]] = {}
        self._latest: dict[tuple[int, str], Sample] = {}

    def count(self, design: int) -> int:
        return len(self.outcomes[design])

    def extend(self, counts: Mapping[int, int]) -> None:
        """Bring each design up to so many replications. At a limit, they are left level."""
        ranges = {design: range(self.count(design), count) for design, count in counts.items()}
        keys = sorted((r, design) for design, span in ranges.items() for r in span)
        try:
            self.runs.make([(design, r, self.length) for r, design in keys])
        finally:
            self.gather(counts)

    def gather(self, counts: Mapping[int, int]) -> None:
        """Take in those of so many replications that have been made."""
        for design, count in counts.items():
            outcomes = self.outcomes[design]
            while len(outcomes) < count and (
                outcome := self.runs.made.get((design, len(outcomes), self.length))
            ):
                outcomes.append(outcome)

    def of(self, design: int, measure: str, count: int | None = None) -> Sample | None:
        key, count = (design, measure), count or self.count(design)
        if (latest := self._latest.get(key)) and latest.count == count:
            return latest
        totals, counts = self._sums.setdefault(key, ([], []))
        for outcome in self.outcomes[design][len(totals) : count]:
            aggregate = outcome.aggregates.get(measure)
            totals.append(sum(aggregate.totals[self.warmup_bins :]) if aggregate else 0.0)
            counts.append(sum(aggregate.counts[self.warmup_bins :]) if aggregate else 0.0)
        if count < 2 or not any(counts[:count]):
            return None
        self._latest[key] = Sample.pooled(np.array(totals[:count]), np.array(counts[:count]))
        return self._latest[key]

    def rows(self, design: int, measure: str) -> int:
        return sum(t.rows for o in self.outcomes[design] if (t := o.aggregates.get(measure)))

    def fields_of(self, design: int, objective: Objective) -> dict[str, float]:
        fields = self.runs.dispatch.simulator.defaults() | self.runs.designs[design].fields
        names = sorted(objective.expression.names.difference(objective.measures))
        for name in (name for name in names if not isinstance(fields.get(name), int | float)):
            raise InvalidInput(
                f"the objective needs a number for {name!r}, and "
                f"{self.runs.designs[design].label} has {shown(fields.get(name))}."
            )
        return {name: float(fields[name]) for name in names}

    def require_seed_used(self, designs: Sequence[int]) -> None:
        """Counts and round figures may well repeat, but a figure of many digits does not."""
        each = [
            found for d in designs for name in self.runs.measures if (found := self.of(d, name))
        ]
        is_constant = not any(sample.standard_error for sample in each)
        if is_constant and any(float(f"{sample.mean:.4g}") != sample.mean for sample in each):
            raise InvalidInput(IGNORES_SEED, "run")
