"""Whether simulation bears the theory out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

from planner.asymptotics.effort import Effort
from planner.asymptotics.figures import Asymptotics
from planner.asymptotics.solve import solve_study
from planner.errors import InvalidInput, TooLarge
from planner.estimation.checks import Check, Verdict, allowing
from planner.inputs.document import Document
from planner.inputs.fields import Count, Number, Positive
from planner.planning.plan import plan_solved
from planner.planning.result import Plan
from planner.simulation.simulate import RandomRequest
from planner.study.study import Study, assemble
from planner.support.limits import limits
from planner.support.parallel import Workers
from planner.support.results import Result, table
from planner.support.wording import number, percent

if TYPE_CHECKING:
    from planner.validation.experiments import Experiments
    from planner.validation.replications import Replications

QUANTITIES = ("mean", "asymptotic_variance", "asymptotic_bias", "coverage")

# Heuristic shares of the budget. The runs of the plan get whatever is left.
_LONG_RUN_SHARE, _SHORT_RUN_SHARE = 0.8, 0.1
_ADVICE_MARGIN = 1.4
"""On the budget that is advised: 1 / _LONG_RUN_SHARE, and a heuristic 12% more."""


def source_of(figures: Asymptotics) -> str:
    """What to call the figures that are checked."""
    return "pilot" if figures.basis == "simulated" else "theory"


class Claimed(Document):
    """The user's own figures, to be tested in place of the theory's."""

    mean: Number | None = Field(None, description="The mean that you expect.")
    asymptotic_variance: Positive | None = Field(None, description="The variance that you expect.")


class ValidationRequest(RandomRequest):
    """A study to plan and then to simulate."""

    claimed: Claimed = Field(default_factory=Claimed, description="Your own figures, to test.")
    runs: Count = Field(2000, description="How often to run the plan, if the events allow.")
    max_events: Positive = Field(1e9, description="The work allowed, in simulated events.")

    examples: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "queue": {"model": {"kind": "queue", "arrival_rate": 0.5, "service_rate": 1}, "seed": 1}
    }


@dataclass(frozen=True, kw_only=True)
class Validation(Result):
    """Theory beside simulation, for the measure that sets the run length.

    Attributes
    ----------
    verdict : {"agrees", "disagrees", "inconclusive"}
        "disagrees" if a check fails, which happens to right figures about once in 1,000 times
        or less. Otherwise "agrees" if the asymptotic variance was measured to within 15%.
    mean, asymptotic_variance : Check
        Each figure beside its estimate from long runs.
    asymptotic_bias : Check or None
        The effect of the start, from short runs; None where it does not apply.
    coverage : Check
        The confidence asked for, beside the share of runs of the plan that met its half-width.
    runs : int
        How many times the plan was run.
    events : int
        The events simulated in all.
    events_needed : float or None
        If more work would settle an inconclusive verdict, the `max_events` to give.
    seed : int
        Give it again to repeat the validation.
    method : str
        How the system was simulated.
    plan : Plan
        The plan that was tested.

    Examples
    --------
    >>> import planner
    >>> queue = {"kind": "queue", "arrival_rate": 0.5, "service_rate": 1}
    >>> result = planner.validate(queue, seed=1, max_events=1e5)
    >>> result.verdict, result.events_needed > 1e5
    ('inconclusive', True)
    """

    verdict: Verdict
    mean: Check
    asymptotic_variance: Check
    asymptotic_bias: Check | None
    coverage: Check
    runs: int
    events: int
    events_needed: float | None
    seed: int
    method: str
    plan: Plan

    def checks(self) -> dict[str, Check]:
        """The quantities that apply, by name."""
        return {name: found for name in QUANTITIES if (found := getattr(self, name))}

    def _figures(self) -> str:
        rows = [
            [name.replace("_", " "), c.theory, c.estimate, c.lower, c.upper, c.agrees]
            for name, c in self.checks().items()
        ]
        return table(
            ["", source_of(self.plan.asymptotics), "simulated", "from", "to", "agrees"], rows
        )


@np.errstate(all="ignore")
def validate_study(request: ValidationRequest, workers: Workers = None) -> Validation:
    """Plan a study, simulate it, and compare."""
    from planner.validation.experiments import Experiments, pinned
    from planner.validation.pace import Pace
    from planner.validation.replications import Replications

    if len(request.measures or ()) > 1 and request.claimed.model_fields_set:
        raise InvalidInput("a claim is about one measure. Give `measure`.", "claimed")
    if "max_events" in request.model_fields_set and request.max_events > limits().events:
        raise TooLarge(f"the limit here is {limits().events:.3g} events.", "max_events")
    pace = Pace()
    solved = solve_study(assemble(Study, request), Effort(workers=workers))
    plan, claimed = plan_solved(solved), request.claimed
    # The seed that is reported must give the same plan again. A pilot's streams are its own.
    seed = solved.evidence.seed if solved.evidence.events else request.chosen_seed()
    figures = plan.asymptotics
    if not figures.asymptotic_variance:
        raise InvalidInput("it has no sampling error, so there is nothing to validate.", "measure")
    mean = figures.mean if claimed.mean is None else claimed.mean
    asymptotic_variance = claimed.asymptotic_variance or figures.asymptotic_variance
    experiments = (Replications if request.horizon else Experiments)(
        solved, plan, seed, request.distributions, workers
    )
    asked = min(request.max_events, limits().events)
    budget = pace.budget(
        asked, experiments.simulator, experiments.events_per_time, experiments.stretch, workers
    )
    claims = {name for name, value in claimed if value is not None}
    mean_check, variance = experiments.long_run(_LONG_RUN_SHARE * budget, mean, asymptotic_variance)
    bias = experiments.short_runs(_SHORT_RUN_SHARE * budget, mean_check)
    firm = pinned(variance)
    if sampling := figures.sampling_error:
        # A pilot's figures are themselves estimates, and the long runs know the mean far better.
        if "mean" not in claims:
            mean, mean_check = (
                mean_check.estimate or mean,
                allowing(mean_check, sampling.mean_range),
            )
        if "asymptotic_variance" not in claims:
            variance = allowing(variance, sampling.asymptotic_variance_range)
    if bias and figures.asymptotic_bias_range:
        bias = allowing(bias, figures.asymptotic_bias_range)
    left = (1 - _SHORT_RUN_SHARE) * budget - experiments.spent
    in_time = pace.rest(left, experiments.spent)
    coverage, runs = experiments.planned_runs(in_time, request.runs, mean)
    is_cut = (budget < asked or in_time < left) and (runs < request.runs or not firm)
    hurried = [pace.warning(budget, runs)] if is_cut else []
    found = dict(zip(QUANTITIES, (mean_check, variance, bias, coverage), strict=True))
    # Claims are not to blame for what an approximation gets wrong.
    judged = claims if claims and not figures.exact else QUANTITIES
    wrong = [name for name, c in found.items() if c and c.agrees is False and name in judged]
    verdict: Verdict = "disagrees" if wrong else "agrees" if firm else "inconclusive"
    summary, more = _verdict_in_words(figures, claims, wrong), None
    if verdict == "inconclusive":
        summary, more = _why_inconclusive(experiments, variance)
    if runs:
        share = percent(coverage.estimate or 0)
        summary += f" Of {runs:,} runs of the plan, {share} came within {number(plan.half_width)}."
    summary += _errors_in_words(figures, mean_check, variance)
    if len(solved.each) > 1:
        summary += " That measure sets the run length; the others were not checked."
    return Validation(
        summary=f"{summary} Method: {experiments.simulator.method}.{solved.who_counts}",
        warnings=(*plan.warnings, *experiments.simulator.warnings, *hurried),
        verdict=verdict,
        mean=mean_check,
        asymptotic_variance=variance,
        asymptotic_bias=bias,
        coverage=coverage,
        runs=runs,
        events=experiments.events,
        events_needed=more,
        seed=seed,
        method=experiments.simulator.method,
        plan=plan,
    )


def _verdict_in_words(figures: Asymptotics, claims: set[str], wrong: list[str]) -> str:
    is_yours = claims and (claims & set(wrong) or not wrong)
    source = f"{'your figures' if is_yours else f'the {source_of(figures)}'} for {figures.measure}"
    simulation = "Fresh simulation" if figures.sampling_error else "Simulation"
    if not wrong:
        return f"{simulation} agrees with {source}."
    names = " and the ".join(wrong).replace("_", " ")
    return f"{simulation} disagrees with {source} on the {names}."


def _why_inconclusive(
    experiments: "Experiments | Replications", variance: Check
) -> tuple[str, float | None]:
    """The reason, and the events that would settle it if any would."""
    from planner.validation.experiments import PINNED, TARGET_LOG_HALF_WIDTH

    if experiments.step_variance_error > PINNED / 2:
        reason = "the measure changes faster than the simulator's steps can follow"
        return f"Inconclusive: {reason}.", None
    upper, estimate = variance.upper, variance.estimate
    width = math.log(upper / estimate) if upper and estimate else 0
    # The half-width falls as the square root of the work.
    more = _ADVICE_MARGIN * max(
        experiments.events_needed, experiments.spent * (width / TARGET_LOG_HALF_WIDTH) ** 2
    )
    return f"Inconclusive: pinning the variance takes max_events of about {more:.1g}.", more


def _errors_in_words(figures: Asymptotics, mean: Check, variance: Check) -> str:
    """How far off a pilot or an approximation is. It is empty for an exact answer."""
    if figures.exact or not (mean.estimate and variance.estimate):
        return ""
    return (
        f" The {'pilot' if figures.sampling_error else 'approximation'} is off by "
        f"{figures.mean / mean.estimate - 1:+z.0%} in the mean, and by "
        f"{figures.asymptotic_variance / variance.estimate - 1:+z.0%} in the asymptotic variance."
    )
