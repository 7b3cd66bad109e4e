"""What to run next, until every width, target and choice is settled.

Runs are made in rounds, whose sizes depend only on the results so far. So the answer does not
depend on the workers, and an experiment that is begun again takes the same path through its store.
"""

import math
from collections.abc import Callable

from planner.errors import InvalidInput
from planner.experiments import needs
from planner.experiments.needs import MOST_REPLICATIONS, Need, Verdict
from planner.experiments.race import Race
from planner.experiments.running.dispatch import Exhausted
from planner.experiments.samples import DesignSamples
from planner.expressions import evaluate
from planner.study.goals import Aims, Goals, Objective
from planner.support.wording import shown

# Heuristics, which trade the number of rounds against running too long.
_GROWTH, _LEAST_GROWTH, _SHARE_OF_NEED = 0.125, 0.02, 0.8
_GROWTH_OF_RACE = 0.03
_RUNS_WITHOUT_VALUES = 100


def cost_of(samples: DesignSamples, objective: Objective, design: int) -> float:
    """An objective that needs no simulation, with its sign."""
    value = float(evaluate(objective.expression, samples.fields_of(design, objective)))
    if not math.isfinite(value):
        label = samples.designs[design].label
        raise InvalidInput(f"{shown(objective.expression.text)} is undefined for {label}.")
    return objective.sign * value


class Decision:
    """`verdicts` are final. The error is shared among all the targets of all the designs, and
    half of it goes to any race, so that the statements hold together.
    """

    def __init__(
        self, request: Goals, aims: Aims, samples: DesignSamples, first_stage: int
    ) -> None:
        self.request, self.aims, self.samples = request, aims, samples
        self.designs = range(len(samples.designs))
        self.verdicts: dict[tuple[int, str], Verdict] = {}
        self.out_of_reach: dict[tuple[int, str], float] = {}
        objective, alpha = aims.objective, 1 - request.precision.confidence
        is_simulated = bool(objective and objective.measures)
        alpha /= 1 + bool(is_simulated and aims.targets and len(self.designs) > 1)
        self.alpha = alpha / max(len(self.designs) * len(aims.targets), 1)
        self.first_stage, self.race = first_stage, None
        if is_simulated:
            self.race = Race(len(self.designs), alpha, request.indifference, self.first_stage)
        self.costs, self._is_alone = None, len(self.designs) == 1
        if objective and not is_simulated:
            self.costs = [cost_of(samples, objective, design) for design in self.designs]

    def settle(self, report: Callable[[float], None]) -> None:
        """`report` is told the runs that are probably still needed, before each round."""
        while counts := self._next_counts():
            if max(counts.values()) > MOST_REPLICATIONS:
                raise Exhausted("replications")
            report(sum(self.further_runs().values()))
            self.samples.extend(counts)
            if all(self.samples.count(design) == self.first_stage for design in counts):
                self.samples.require_seed_used(list(counts))
            self.observe()

    def meets_targets(self, design: int) -> bool | None:
        """None unless all are shown to be met, or one to be missed."""
        verdicts = {self.verdicts.get((design, name)) for name in self.aims.targets}
        return False if "missed" in verdicts else True if verdicts <= {"met"} else None

    def is_eligible(self, design: int) -> bool:
        """Whether it can still be the answer. One that is too close to call cannot."""
        verdicts = (self.verdicts.get((design, name), "met") for name in self.aims.targets)
        is_ruled_out = self.aims.objective is not None and any(v != "met" for v in verdicts)
        return not (is_ruled_out or design in self.samples.dropped)

    def contenders(self) -> list[int]:
        """The designs on which runs are worth spending now.

        If the objective is known, those are the cheapest that may meet the targets. Nothing is
        assumed of how a measure changes from one design to the next.
        """
        eligible = set(filter(self.is_eligible, self.designs))
        if self.race is not None:
            return self.race.running(eligible)
        if self.costs is None or not eligible:
            return sorted(eligible)
        least = min(self.costs[design] for design in eligible)
        cheapest = sorted(design for design in eligible if self.costs[design] == least)
        return [design for design in cheapest if self.meets_targets(design)][:1] or cheapest

    def observe(self) -> None:
        """Draw what conclusions the runs so far allow."""
        for design in self.contenders():
            for name, need in self._target_needs(design).items():
                if need.verdict:
                    self.verdicts[design, name] = need.verdict
            for name, need in self._width_needs(design).items():
                if need.is_out_of_reach:
                    self.out_of_reach[design, name] = need.total
            self._drop_if_empty(design)
        if self.race and self.aims.objective:
            self._compare(self.race, self.aims.objective)
        self._is_alone = len(self.contenders()) == 1

    def _compare(self, race: Race, objective: Objective) -> None:
        running = self.contenders()
        if len(running) > 1 and all(self.samples.count(d) >= race.level for d in running):
            each = {d: self.samples.of_objective(d, objective, race.level) for d in running}
            if len(known := {design: sample for design, sample in each.items() if sample}) > 1:
                race.compare(list(known), list(known.values()))
            race.level += math.ceil(_GROWTH_OF_RACE * race.level)

    def further_runs(self) -> dict[int, float]:
        """For each contender that needs any, as far as its runs so far can tell."""
        running, found = self.contenders(), {}
        for design in running:
            open_needs = (*self._target_needs(design).values(), *self._width_needs(design).values())
            total = max([self.first_stage, *(need.total for need in open_needs)])
            if self.race and len(running) > 1:
                total = max(self.race.expected.get(design, 0), self.race.level)
            if (more := min(total, 2 * MOST_REPLICATIONS) - self.samples.count(design)) > 0:
                found[design] = more
        return found

    def _next_counts(self) -> dict[int, int]:
        running, counts = self.contenders(), {}
        if self.race and len(running) > 1:
            return dict.fromkeys(running, self.race.level)
        for design in running:
            count = self.samples.count(design)
            wanted = [
                _towards(count, n.total) for n in self._width_needs(design).values() if n.total
            ]
            wanted += [_stepped(count)] * bool(self._target_needs(design))
            if wanted or count < self.first_stage:
                counts[design] = max(wanted) if count >= self.first_stage else self.first_stage
        return counts

    def _target_needs(self, design: int) -> dict[str, Need]:
        """Of the targets that have no verdict yet."""
        found, count = {}, self.samples.count(design)
        for name, target in self.aims.targets.items():
            if (design, name) not in self.verdicts and count >= self.first_stage:
                found[name] = Need(_RUNS_WITHOUT_VALUES)
                if sample := self.samples.of(design, name):
                    rows = 0 if sample.standard_error else self.samples.rows(design, name)
                    tolerance, power = self.aims.tolerances[name], self.request.power
                    found[name] = needs.for_target(
                        sample, rows, target, tolerance, self.alpha, power
                    )
        return found

    def _width_needs(self, design: int) -> dict[str, Need]:
        """In a choice, only the design that is chosen needs its widths."""
        if self.samples.count(design) < self.first_stage or not self.aims.widths:
            return {}
        if self.aims.objective and not (self.meets_targets(design) and self._is_alone):
            return {}
        found = {}
        for name, precision in self.aims.widths.items():
            if (design, name) not in self.out_of_reach and (
                sample := self.samples.of(design, name)
            ):
                rows = 0 if sample.standard_error else self.samples.rows(design, name)
                is_asked = len(self.aims.widths) == 1 or name in self.request.precision.names
                found[name] = needs.for_width(sample, rows, precision, is_asked)
        return found

    def _drop_if_empty(self, design: int) -> None:
        objective = self.aims.objective
        if self.samples.count(design) >= _RUNS_WITHOUT_VALUES:
            for name in (*self.aims.targets, *(objective.measures if objective else ())):
                if self.samples.of(design, name) is None:
                    self.samples.dropped[design] = f"has no values of {shown(name)} to judge it by"


def _stepped(count: int) -> int:
    return count + max(2, math.ceil(_GROWTH * count))


def _towards(count: int, need: float) -> int:
    """Most of the way to what is needed, which is itself uncertain."""
    least = count + math.ceil(_LEAST_GROWTH * count)
    return max(least, math.ceil(min(2 * count, count + _SHARE_OF_NEED * (need - count))))
