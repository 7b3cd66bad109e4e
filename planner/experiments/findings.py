"""Where a decision stands: the best design, its rivals, and the records."""

from functools import cached_property
from typing import Any

from planner.estimation.interval import t_quantile
from planner.estimation.stopping import Sample, sequence_quantile
from planner.experiments.decision import Decision
from planner.experiments.needs import interval_of
from planner.experiments.samples import Samples
from planner.experiments.steady_state import SteadySamples

RECORD_NAMES = (
    *("design", "measure", "mean", "lower", "upper", "replications", "status", "length", "warmup"),
    *("meets_target", "objective", "difference", "difference_lower", "difference_upper", "seed"),
)
"""A design's field cannot have one of these names."""
_LOOKS = 5
"""A heuristic: a race's looks are worth about so many independent ones. It is used where a
confidence sequence is wider, as one is after few replications."""


class Findings:
    """A decision that has ended, whether it is settled or met a limit."""

    def __init__(self, decision: Decision, samples: Samples) -> None:
        self.decision, self.samples, self.aims = decision, samples, decision.aims
        self.request = samples.runs.request
        self.designs = self.samples.runs.designs
        self.confidence = decision.request.precision.confidence
        self.running, self.open = decision.contenders(), decision.further_runs()
        if isinstance(self.samples, SteadySamples):
            decision.verdicts |= dict.fromkeys(self.samples.missed.items(), "missed")

    def sample(self, design: int, measure: str) -> Sample | None:
        """None for a design that was dropped, since its runs had not settled."""
        return None if design in self.samples.dropped else self.samples.of(design, measure)

    def interval(self, design: int, measure: str) -> tuple[float, float, float] | None:
        """The mean and its ends."""
        if (sample := self.sample(design, measure)) is None:
            return None
        rows = 0 if sample.standard_error else self.samples.rows(design, measure)
        return sample.mean, *interval_of(
            sample, rows, self.confidence, self.aims.widths.get(measure)
        )

    def objective(self, design: int) -> float | None:
        """With its sign, so that less is better."""
        if self.decision.costs is not None:
            return self.decision.costs[design]
        assert self.aims.objective is not None
        is_known = design not in self.samples.dropped
        sample = self.samples.of_objective(design, self.aims.objective) if is_known else None
        return sample.mean if sample else None

    @cached_property
    def best(self) -> int | None:
        """At a limit, the leader among those that are shown to meet the targets."""
        if self.aims.objective is None:
            return None
        known = {d: self.objective(d) for d in self.running if self.decision.meets_targets(d)}
        values = {design: value for design, value in known.items() if value is not None}
        return min(values, key=values.__getitem__, default=None)

    @cached_property
    def tied(self) -> list[int]:
        """The eligible designs that are not shown to be worse than the best, or than one that beat
        them.
        """
        if (best := self.best) is None:
            return []
        rivals = [d for d in self.decision.designs if d != best and self.decision.is_eligible(d)]
        if self.decision.costs is not None:
            return [design for design in rivals if self.objective(design) == self.objective(best)]
        assert self.decision.race is not None
        beaten_by = self.decision.race.beaten_by

        def is_worse(design: int, other: int) -> bool:
            return bool((gap := self.difference(design, other, None)) and gap[1] > 0)

        return [
            design
            for design in rivals
            if not any(is_worse(design, o) for o in {best, *beaten_by[design].intersection(rivals)})
        ]

    @cached_property
    def too_close(self) -> list[int]:
        """The designs that would be better than the best, if they did meet their targets."""
        verdicts, decision = self.decision.verdicts, self.decision
        close = {d for (d, _), verdict in verdicts.items() if verdict == "too close"}
        limit = None if self.best is None else self.objective(self.best)
        return [
            design
            for design in sorted(close)
            if decision.meets_targets(design) is None
            and (limit is None or (self.objective(design) or 0) < limit)
        ]

    def difference(
        self, design: int, baseline: int, measure: str | None
    ) -> tuple[float, float, float] | None:
        """In a measure, or else in the objective, on their common replications.

        The intervals hold together over the designs. A race stops each design when it is at its
        furthest behind, so after one they allow for the many looks too.
        """
        samples, objective = self.samples, self.aims.objective
        count = min(samples.count(design), samples.count(baseline))
        if count < 2 or not samples.dropped.keys().isdisjoint((design, baseline)):
            return None
        own, other = (
            samples.of(each, measure, count)
            if measure
            else objective and samples.of_objective(each, objective, count)
            for each in (design, baseline)
        )
        if not (own and other):
            return None
        gaps = Sample(own.values - other.values)
        alpha = (1 - self.confidence) / max(len(self.designs) - 1, 1)
        quantile = t_quantile(1 - alpha, count - 1)
        if self.decision.race:
            quantile = min(
                sequence_quantile(count, alpha / 2), t_quantile(1 - alpha / _LOOKS, count - 1)
            )
        half_width = quantile * gaps.standard_error if gaps.standard_error else 0.0
        return gaps.mean, gaps.mean - half_width, gaps.mean + half_width

    def status(self, design: int, measure: str) -> str:
        """What became of the design, in a few words."""
        verdicts = {self.decision.verdicts.get((design, name)) for name in self.aims.targets}
        if self.aims.objective is None:
            verdicts = {self.decision.verdicts.get((design, measure))}
        if "missed" in verdicts:
            return "misses target"
        if design in self.samples.dropped:
            return "dropped"
        if "too close" in verdicts:
            return "too close to call"
        if not self.samples.count(design):
            return "not run"
        if self.aims.objective is None:
            return (
                "meets target"
                if "met" in verdicts
                else "undecided"
                if measure in self.aims.targets
                else "estimated"
            )
        if design == self.best:
            return "best"
        return (
            "undecided"
            if design in self.running
            else "tied with best"
            if design in self.tied
            else "behind"
        )

    def record(self, design: int, measure: str) -> dict[str, Any]:
        """As `Experiment.records` has it."""
        own, samples = self.designs[design], self.samples
        found = ({} if own.name is None else {"design": own.name}) | own.fields
        ends = self.interval(design, measure) or (None,) * 3
        found |= {"measure": measure, **dict(zip(("mean", "lower", "upper"), ends, strict=True))}
        found["replications"] = 0 if design in samples.dropped else samples.count(design)
        if isinstance(samples, SteadySamples):
            found |= {"length": samples.length, "warmup": samples.warmup}
        found["status"] = self.status(design, measure)
        if self.aims.targets:
            verdict = self.decision.verdicts.get((design, measure))
            found["meets_target"] = {"met": True, "missed": False}.get(verdict or "")
        if objective := self.aims.objective:
            value = self.objective(design)
            found["objective"] = None if value is None else objective.sign * value
        if len(self.designs) > 1:
            baseline = self.best if objective else 0
            gap = (
                None
                if baseline in (None, design)
                else self.difference(design, baseline or 0, measure)
            )
            names = ("difference", "difference_lower", "difference_upper")
            found |= dict(zip(names, gap or (None,) * 3, strict=True))
        return found
