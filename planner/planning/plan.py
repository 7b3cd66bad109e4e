"""The plan: run length, warm-up and replications for a precision, or the precision for a budget.

By the central limit theorem, the average over a total length t has half-width z sigma / sqrt(t),
where sigma^2 is the asymptotic variance and z the normal quantile. So a half-width w takes

    t = (z sigma / w)^2

shared equally among the replications (Whitt, 1989, section 2). With several measures the longest t
is taken. A budget fixes t plus the warm-ups, which depend on w; that is solved by fixed-point
iteration. `unit_widths` holds z sigma, the half-width at t = 1.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.asymptotics.figures import Solved
from planner.errors import InvalidInput, NumericalFailure
from planner.estimation.interval import t_quantile
from planner.models.known import Known
from planner.planning.curves import curves_of
from planner.planning.demands import Demand, demands_of
from planner.planning.from_output import plan_from_output
from planner.planning.needs import aim_of, with_needs
from planner.planning.normality import short_run_reasons, skewness
from planner.planning.result import Plan, Regeneration, SingleRun, summary_of
from planner.planning.terminating import plan_replications
from planner.planning.warmup import InitialTransient
from planner.support.wording import number

# Heuristics. The first is the usual rule of thumb for batch means.
_BATCH_CORRELATION = 0.05
_BATCH_RELAXATIONS = 3
_MOST_WARMUP = 0.75
"""The share of a budget that warm-ups may take."""
_MOST_ITERATIONS = 30
_RATIO_BIAS = 0.2
"""The bias of averaged ratios, over the half-width, that earns a warning."""


class _Timing(NamedTuple):
    """The observed length of a replication, its warm-up, and each measure's half-width."""

    length: float
    warmup: float | None
    half_widths: list[float]


def plan_solved(solved: Solved, demands: Sequence[Demand] | None = None) -> Plan:
    """Plan a study that has been solved, for these `demands` or else for its own."""
    study, model = solved.study, solved.study.model
    is_fixed = study.budget is not None or bool(study.horizon and study.replications > 1)
    with np.errstate(all="ignore"):
        wanted = demands or demands_of(solved, is_fixed=is_fixed)
        if study.horizon is not None:
            plan = plan_replications(solved, wanted)
        elif isinstance(model, Known) and model.pilot is not None:
            plan = plan_from_output(solved, wanted[0], lambda each: _Planner(each, wanted).plan())
        else:
            plan = _Planner(solved, wanted).plan()
        plan = with_needs(plan, solved, wanted)
    return replace(plan, summary=plan.summary + solved.who_counts)


class _Planner:
    def __init__(self, solved: Solved, demands: Sequence[Demand]) -> None:
        self.solved, self.study, self.demands = solved, solved.study, demands
        self.initials = [InitialTransient(solved, index) for index in range(len(solved.each))]
        self.z = self.study.precision.z
        self.unit_widths = [self.z * math.sqrt(f.asymptotic_variance) for f in solved.each]
        self.wanted = [demand.half_width for demand in demands]
        needs = [s / w if s else 0.0 for s, w in zip(self.unit_widths, self.wanted, strict=True)]
        self.limiting = max(range(len(needs)), key=lambda k: (needs[k], self.wanted[k] < math.inf))
        self.needed = max(needs) * max(needs)
        if self.study.budget is None and not math.isfinite(self.needed):
            raise NumericalFailure("the run length overflows. Ask for less precision.", "precision")
        # A measure of which nothing is asked has the half-width that the others buy it.
        self.wanted = [
            w if w < math.inf else s / (max(needs) or 1) or 1.0
            for s, w in zip(self.unit_widths, self.wanted, strict=True)
        ]
        self.main = self.initials[self.limiting]
        self.warnings: list[str] = []

    def _range(self, length: float) -> tuple[float, float] | None:
        """Where the run length that gives the half-widths lies, by the pilot's sampling error."""
        if (sampling := self.solved.evidence.sampling) is None:
            return None
        study, ends = self.study, []
        for index, (unit_width, demand) in enumerate(
            zip(self.unit_widths, self.demands, strict=True)
        ):
            if index == self.limiting or (unit_width and study.budget is None):
                need = (unit_width / demand.half_width) ** 2
                share = 1.0 if index == self.limiting else need / (self.needed or 1)
                factors = sampling[index].factors(
                    relative=demand.is_relative and study.budget is None,
                    other_error=2 * demand.error * (study.budget is None),
                )
                ends.append([share * length * factor for factor in factors])
        low, high = np.max(ends, axis=0).tolist()
        return low, high

    def _warmup(self, length: float, half_widths: list[float]) -> float | None:
        fraction = self.study.bias_fraction
        each = [
            s.warmup(length, fraction * w) for s, w in zip(self.initials, half_widths, strict=True)
        ]
        return max((warmup for warmup in each if warmup is not None), default=None)

    def _for_precision(self, replications: int) -> _Timing:
        length = self.main.whole(self.needed / replications or self.main.decay_time or 1.0)
        # Rounding a few steps up to a whole number can buy much more than was asked for.
        spare = length * replications / self.needed if self.needed else 1
        widths = self.wanted if spare < 1.01 else [w / math.sqrt(spare) for w in self.wanted]
        return _Timing(length, self._warmup(length, widths), widths)

    def _for_budget(self, budget: float, replications: int) -> _Timing:
        """Share each replication's time out. A longer warm-up leaves less to observe."""
        share, warmup = budget / replications, 0.0
        if (period := self.study.model.period) and share < period:
            message = f"got {budget:g}, but each replication needs a whole period of {period:g}."
            raise InvalidInput(message, "budget")
        if self.study.model.unit == "steps" and share < 1:
            message = f"got {budget:g}, but {replications} replication(s) need a step each."
            raise InvalidInput(message, "budget")
        for _ in range(_MOST_ITERATIONS):
            length = self.main.whole(share - warmup, math.floor)
            widths = [
                unit_width / math.sqrt(length * replications) for unit_width in self.unit_widths
            ]
            allowed = [w or fallback for w, fallback in zip(widths, self.wanted, strict=True)]
            needed = self._warmup(length, allowed)
            if needed is None or needed <= warmup + 1e-6 * share:
                return _Timing(length, None if needed is None else warmup, widths)
            if warmup == (most := float(math.floor(_MOST_WARMUP * share)) or _MOST_WARMUP * share):
                piloted = self.main.figures.basis == "simulated"
                nearer = "nearer the steady state" if piloted else "at best_start"
                self.warnings.append(
                    f"The budget is too small: each run needs a warm-up of about {number(needed)}, "
                    f"so the estimate will be biased. Replicate less, or start {nearer}."
                )
                break
            warmup = min(needed, most)
        return _Timing(length, warmup, widths)

    def _timing(self, replications: int) -> _Timing:
        if self.study.budget is None:
            return self._for_precision(replications)
        return self._for_budget(self.study.budget, replications)

    def plan(self) -> Plan:
        study, main, count = self.study, self.main, self.study.replications
        length, warmup, half_widths = self._timing(count)
        figures, cumulants = self.solved.asymptotics(self.limiting), main.cumulants
        half_width, total = half_widths[self.limiting], count * (length + (warmup or 0))
        events = figures.event_rate and figures.event_rate * total
        single = t_half_width = batch = regeneration = None
        if count > 1:
            t = t_quantile(study.precision.confidence, count - 1)
            t_half_width = half_width * t / self.z
            alone = self.main.whole(length * count)
            lead = self._warmup(
                alone, [w or f for w, f in zip(half_widths, self.wanted, strict=True)]
            )
            single = SingleRun(run_length=alone, warmup=lead, total_length=alone + (lead or 0))
        if cumulants is not None:
            # Neighbouring batch means have correlation lag / (batch - 2 lag).
            lagged = abs(cumulants.covariance_lag) * (1 / _BATCH_CORRELATION + 2)
            if figures.asymptotic_variance:
                batch = self.main.whole(max(lagged, _BATCH_RELAXATIONS * cumulants.relaxation_time))
            if cycle := cumulants.cycle:
                cycles = count * length / cycle.length
                regeneration = Regeneration(
                    state=cycle.state, cycle_length=cycle.length, cycles=cycles
                )
        safer = self._check(length, warmup or 0, half_widths)
        if (
            figures.basis == "approximation"
            and not figures.warnings
            and study.model.kind != "heavy_traffic"
        ):
            self.warnings.append(
                "The mean is approximate, so the half-width is around the true mean and not this "
                "one, and may itself be off. `validate` measures by how much."
            )
        if study.regeneration_state is not None and regeneration is None and not figures.exact:
            self.warnings.append("Only an exact answer counts the cycles of `regeneration_state`.")
        speed = study.events_per_second
        if speed and events is None:
            self.warnings.append("This model has no events, so there is no wall-clock time.")
        plan = Plan(
            summary="",
            mean=figures.mean,
            run_length=length,
            run_length_range=self._range(length),
            warmup=warmup,
            replications=count,
            total_length=total,
            half_width=half_width,
            confidence=study.precision.confidence,
            customers=figures.customer_rate and figures.customer_rate * length,
            wall_clock_seconds=events / speed if events and speed else None,
            t_half_width=t_half_width,
            single_run=single,
            asymptotics=figures,
            warnings=tuple(dict.fromkeys([*figures.warnings, *self.warnings])),
            unit=figures.unit,
            bias=self._bias(length, warmup),
            expected_events=events,
            safer_run_length=safer,
            best_start=cumulants and cumulants.best_start,
            relaxation_time=cumulants.relaxation_time if cumulants else None,
            batch_size=batch,
            skewness=skewness(main, length * count),
            regeneration=regeneration,
            limiting_measure=figures.measure,
            time_unit=study.time_unit,
            understood=figures.understood,
            _study=study,
        )
        # A chain is solved again for a plot, rather than kept. Nothing else is.
        curves = (
            curves_of(plan, main)
            if self.solved.solution.reduced_dynamics and not self.solved.solution.course
            else None
        )
        simulated = self.solved.evidence.bias_half_widths is not None
        summary = summary_of(plan, aim_of(plan, self.demands[self.limiting]), simulated)
        return replace(plan, summary=summary, _curves=curves)

    def _bias(self, length: float, warmup: float | None) -> float | None:
        if warmup is None:
            return None
        first, last = self.main.to_come(np.array([warmup, warmup + length]))
        return float(first - last + self.main.curvature_bias / self.study.replications) / length

    def _check(self, length: float, warmup: float, half_widths: list[float]) -> float | None:
        """Add the warnings that this plan earns, and return a length that would earn none."""
        count, safer = self.study.replications, []
        for initial, half_width, demand in zip(
            self.initials, half_widths, self.demands, strict=True
        ):
            name = initial.figures.measure
            if demand.half_width == math.inf:
                continue
            self.warnings += initial.warnings()
            if not initial.figures.asymptotic_variance:
                self.warnings.append(
                    f"In the long run {name} has no sampling error (it is constant, periodic or "
                    "absorbed), so the run length is only nominal. Check the model and the measure."
                )
                continue
            if found := short_run_reasons(initial, length, warmup, count):
                safer.append(self.main.whole(max(short.length for short in found)))
                self.warnings.append(
                    f"The interval for {name} may not cover as often as planned: "
                    f"{'; '.join(short.reason for short in found)}. A run length of "
                    f"{number(safer[-1])}{' in each replication' if count > 1 else ''} is safer."
                )
            if count > 1 and abs(initial.curvature_bias) > _RATIO_BIAS * half_width * length:
                self.warnings.append(
                    f"Averaging each replication's own figure for {name} adds a bias of "
                    f"{number(initial.curvature_bias / length, 2)}. Pool the replications' totals "
                    "first, and take the ratio once."
                )
            if self.study.budget and demand.is_asked and half_width > 1.001 * demand.half_width:
                aim = f"buy the half-width of {number(demand.half_width)}"
                aim = (
                    f"settle the target for {name} with the power wanted" if demand.deviate else aim
                )
                self.warnings.append(f"The budget does not {aim}.")
        return max(safer, default=None)
