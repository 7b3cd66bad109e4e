"""The long-run figures of a study's measures, by the delta method where they are not averages.

A measure is a smooth function of the rewards' time averages, with gradient g and Hessian H at their
means. If they have asymptotic covariance C and asymptotic biases b, the measure has

    asymptotic variance g' C g,    asymptotic bias g' b + trace(H C) / 2

(Henderson, 2000, section 3). Errors in C grow by |g|' |C| |g| / g' C g, where its terms cancel.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from planner.asymptotics.pilot.sampling import Sampling
from planner.asymptotics.understood import understood
from planner.errors import InvalidInput
from planner.expressions import Jet, differentiate
from planner.inputs.fields import is_number
from planner.markov import cost_model
from planner.markov.moments import Moments
from planner.models.facts import facts_of
from planner.models.known import Known, OwnPilot
from planner.models.system.usage import usage_sentence
from planner.solvers.solution import Solution
from planner.study.counting import leaver_sentences
from planner.study.estimands import Estimand, Targets
from planner.study.horizon import horizon_in_words
from planner.study.rewards import AnyQuantile
from planner.study.study import Study
from planner.support.arrays import EPSILON, TINY
from planner.support.results import Record, Result
from planner.support.time_units import unit_of
from planner.support.wording import computed, listing, measured, number, span

Basis = Literal["exact", "approximation", "simulated"]
Range = tuple[float, float]
_DOUBTFUL_ERROR = 1e-6
"""`solve` warns of more rounding than this, or of more truncation than `cost_model.FINE`."""
_SAMPLED = (
    *("variance", "asymptotic_variance", "asymptotic_bias", "event_rate", "customer_rate"),
    *("correlation_factor", "variability_factor", "run_length_ratio"),
)


@dataclass(frozen=True, kw_only=True)
class SamplingError(Record):
    """The sampling error of a pilot's figures, and what the pilot took.

    Attributes
    ----------
    mean_range, asymptotic_variance_range : tuple of float
        Intervals at 95% confidence.
    events, seed : int
        The events that were simulated, and the seed that gives the same pilot again. Both are 0
        for a pilot of your own.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.5, service_rate=1)
    >>> low, high = planner.solve(queue, basis="simulated").sampling_error.mean_range
    >>> 0.98 < low < high < 1.02
    True
    """

    mean_range: Range
    asymptotic_variance_range: Range
    events: int
    seed: int


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What simulation gave for each measure, where it had a part in the answer."""

    asymptotic_variances: Sequence[float] | None = None
    sampling: Sequence[Sampling] | None = None
    bias_half_widths: Sequence[float] | None = None
    events: int = 0
    seed: int = 0
    sightings: Sequence[int] | None = None
    """The stretches or replications in which each measure was not as usual."""
    is_cut_short: bool = False
    """Whether a screening pilot ended before it had settled, or had met the rare inputs."""


@dataclass(frozen=True, kw_only=True)
class Asymptotics(Result):
    """How the average over a long run behaves, as `solve` returns it.

    Over a length t the average has variance `asymptotic_variance / t` and bias
    `asymptotic_bias / t`. What is undefined is None.

    Attributes
    ----------
    measure : str
        The measure's name. With several measures, these are the figures of the first.
    mean, variance : float
        Of the measure in steady state. Only a plain time average has a variance.
    asymptotic_variance, asymptotic_bias : float
        Per unit of simulated time. The bias is signed, and depends on the start.
    correlation_factor, variability_factor, run_length_ratio : float or None
        `asymptotic_variance / variance`, `variance / mean**2`, and their product, to which the
        run length is proportional.
    unit : str
        "time", or "steps" for a DTMC.
    event_rate, customer_rate : float or None
        Events per unit time; and customers, for an average over customers.
    states : int or None
        How many states were solved, if a chain was.
    basis, method, exact
        How it was answered: "exact", "simulated" or "approximation"; the algorithm; and whether
        the basis is the first of these.
    error_estimate : float
        The largest relative numerical error.
    sampling_error : SamplingError or None
        For a pilot, its intervals.
    asymptotic_bias_range : tuple of float, or None
        Where the bias lies, if it is known less well than `error_estimate` says.
    measures, covariance
        With several measures: the figures of each, and their asymptotic covariance matrix.
    utilizations, bottleneck
        For a system: the share of each resource's servers that have a customer, and the resource
        whose servers spend the most time working or broken.
    horizon : float or None
        For a terminating study. The average over one replication then has the mean `mean` and the
        variance `asymptotic_variance / horizon`.
    time_unit, understood : str or None
        The study's unit, and its mean times and loads in words, as they were understood.
    served_in_time : float or None
        Beside a service level that counts customers who give up, or leaves out those who are
        turned away: the share of all arrivals who are served within its limit.
    sensitivities, sensitivity_errors : mapping or None
        If asked for, the elasticity of the mean to each input by its path, the largest first; and
        their standard errors, if they were simulated.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.5, service_rate=1)
    >>> figures = planner.solve(queue)
    >>> figures.mean, figures.asymptotic_variance, figures.basis
    (1.0, 24.0, 'exact')
    """

    measure: str
    mean: float
    variance: float | None
    asymptotic_variance: float
    asymptotic_bias: float | None
    correlation_factor: float | None
    variability_factor: float | None
    run_length_ratio: float | None
    unit: str
    event_rate: float | None
    customer_rate: float | None
    states: int | None
    method: str
    exact: bool
    error_estimate: float
    basis: Basis = "exact"
    sampling_error: SamplingError | None = None
    asymptotic_bias_range: Range | None = None
    measures: "Mapping[str, Asymptotics] | None" = None
    covariance: tuple[tuple[float, ...], ...] | None = None
    utilizations: Mapping[str, float] | None = None
    bottleneck: str | None = None
    horizon: float | None = None
    time_unit: str | None = None
    understood: str | None = None
    served_in_time: float | None = None
    sensitivities: Mapping[str, float] | None = None
    sensitivity_errors: Mapping[str, float] | None = None

    _MAIN = ("mean", "asymptotic_variance", "asymptotic_bias", "basis")

    def main_figures(self) -> list[tuple[str, str]]:
        """The label and the text of each figure that a user acts on."""
        others = (self.measures or {}).items()
        means = [(f"mean of {name}", each._cell("mean")) for name, each in others]
        return [*means, *super().main_figures()[bool(means) :]]

    def _cell(self, name: str) -> str:
        """A pilot's figures get only the digits that it knows, and rounding is no error of its."""
        value = getattr(self, name)
        if self.sampling_error is None or not isinstance(value, float):
            return super()._cell(name)
        if name == "error_estimate" and value < _DOUBTFUL_ERROR:
            return "see the sampling error"
        low, high = self.sampling_error.mean_range
        if name == "mean":
            return measured(value, (high - low) / 2, 3)
        return number(float(f"{value:.3g}"), 3) if name in _SAMPLED else super()._cell(name)

    def scaled(self, *, space: float = 1.0, time: float = 1.0) -> "Asymptotics":
        """The figures of the process `space * Y(time * t)`: Whitt's time-scaling rule."""
        for name, factor in (("space", space), ("time", time)):
            if not (is_number(factor) and factor > 0):
                raise InvalidInput(f"got {factor!r}, but it should be a positive number.", name)

        def times(value: float | None, factor: float) -> float | None:
            return None if value is None else value * factor

        def stretched(ends: Range, factor: float) -> Range:
            return ends[0] * factor, ends[1] * factor

        sampling, bias_range = self.sampling_error, self.asymptotic_bias_range
        scaled = replace(
            self,
            sampling_error=sampling
            and replace(
                sampling,
                mean_range=stretched(sampling.mean_range, space),
                asymptotic_variance_range=stretched(
                    sampling.asymptotic_variance_range, space**2 / time
                ),
            ),
            asymptotic_bias_range=bias_range and stretched(bias_range, space / time),
            mean=self.mean * space,
            variance=times(self.variance, space**2),
            asymptotic_variance=self.asymptotic_variance * space**2 / time,
            asymptotic_bias=times(self.asymptotic_bias, space / time),
            time_unit=self.time_unit if time == 1 else None,
            understood=None,
            horizon=times(self.horizon, 1 / time),
            event_rate=times(self.event_rate, time),
            customer_rate=times(self.customer_rate, time),
            unit=self.unit if time == 1 else "time",
            measures=self.measures
            and {name: m.scaled(space=space, time=time) for name, m in self.measures.items()},
            covariance=self.covariance
            and tuple(tuple(c * space**2 / time for c in row) for row in self.covariance),
        )
        return _completed(scaled)


@dataclass(frozen=True)
class Solved:
    """A study with its solution, and each measure's derivatives at the steady-state means."""

    study: Study
    targets: Targets
    solution: Solution
    jets: tuple[Jet, ...]
    each: tuple[Asymptotics, ...]
    evidence: Evidence
    leavers: str = ""
    """A sentence on how many leave unserved, if that was looked into."""

    @property
    def who_counts(self) -> str:
        """Sentences on those who leave unserved, to follow a summary. Empty if nobody does."""
        shares = (figures.served_in_time for figures in self.each)
        return self.leavers + leaver_sentences(self.targets.estimands, shares)

    def is_linear(self, index: int) -> bool:
        """Whether a measure is a plain time average."""
        reward = self.targets.estimands[index].reward
        return reward is not None and not isinstance(self.targets.rewards[reward], AnyQuantile)

    def mean_error(self, index: int) -> float:
        """The relative numerical error of a measure's mean, which a projection leaves exact."""
        moments = self.solution.moments
        projected = moments.exact and self.solution.reduced_dynamics is not None
        return 1e-12 if projected else self.each[index].error_estimate

    def asymptotics(self, leading: int = 0) -> Asymptotics:
        """The figures of one measure, with all of them attached if the study has several."""
        if self.study.measures is None:
            return self.each[leading]
        gradients = np.array([jet.gradient for jet in self.jets])
        covariance = gradients @ self.solution.moments.covariance @ gradients.T
        np.fill_diagonal(covariance, [figures.asymptotic_variance for figures in self.each])
        return replace(
            self.each[leading],
            measures={figures.measure: figures for figures in self.each},
            covariance=tuple(map(tuple, covariance.tolist())),
            warnings=tuple(dict.fromkeys(w for figures in self.each for w in figures.warnings)),
        )

    def reported(self) -> Asymptotics:
        """The figures for their own sake, which warn of errors that a plan can ignore."""
        truncation = self.solution.moments.truncation_error
        figures = replace(self, each=tuple(_strict(f, truncation) for f in self.each)).asymptotics()
        return replace(figures, summary=figures.summary + self.who_counts)


def solved_from(study: Study, targets: Targets, solution: Solution, evidence: Evidence) -> Solved:
    """From the rewards' figures to the measures'."""
    jets = tuple(_jet(estimand, solution.moments) for estimand in targets.estimands)
    sampled = evidence.asymptotic_variances or [0.0] * len(jets)
    each = (
        _figures(estimand, jet, solution.moments, study.model.unit, variance)
        for estimand, jet, variance in zip(targets.estimands, jets, sampled, strict=True)
    )
    unit, words = study.time_unit, understood(study)
    each = (replace(f, horizon=study.horizon, time_unit=unit, understood=words) for f in each)
    if isinstance(study.model, Known) and study.model.pilot is not None:
        each = (_of_own_pilot(f, study.model.pilot) for f in each)
    if usage := solution.usage or (None if study.horizon else facts_of(study.model).known_usage()):
        each = (replace(f, **usage._asdict()) for f in each)
    completed = (_completed(_with_evidence(f, evidence, k)) for k, f in enumerate(each))
    return Solved(study, targets, solution, jets, tuple(completed), evidence)


def _jet(estimand: Estimand, moments: Moments) -> Jet:
    point = {str(k): float(mean) for k, mean in enumerate(moments.mean)}
    jet = differentiate(estimand.formula, point)
    smooth = all(np.isfinite(part).all() for part in jet) and jet.gradient.any()
    if estimand.reward is None and estimand.customers is None:
        # A kink or a pole may lie at the true means, a rounding error away from these.
        for name, side in itertools.product(estimand.formula.names, (-10, 10)):
            moved = point | {name: point[name] * (1 + side * max(moments.error, EPSILON))}
            near = differentiate(estimand.formula, moved)
            smooth = (
                smooth
                and np.abs(near.gradient - jet.gradient).max() < 0.1 * np.abs(jet.gradient).max()
            )
    if estimand.customers is not None and not moments.mean[estimand.customers]:
        raise InvalidInput(
            f"no customer counts towards {estimand.name}, and its denominator must not average 0. "
            "Check the arrivals, and any `horizon`.",
            "measure",
        )
    if not smooth:
        means = listing(number(moments.mean[int(k)]) for k in sorted(estimand.formula.names))
        raise InvalidInput(
            f"{estimand.name} is undefined, flat or not smooth at the long-run means of its parts "
            f"({means}), so its estimate is not normal. A denominator must not average 0, and a "
            "condition on the state is a plain expression, not a `function`.",
            "measure",
        )
    return jet


def _figures(
    estimand: Estimand, jet: Jet, moments: Moments, unit: str, sampled_variance: float
) -> Asymptotics:
    """A `sampled_variance` other than 0 is a pilot's own, and takes the place of g' C g."""
    gradient, covariance, warnings = jet.gradient, moments.covariance, moments.warnings
    asymptotic_variance = float(gradient @ covariance @ gradient)
    gross = float(np.abs(gradient) @ np.abs(covariance) @ np.abs(gradient))
    error, variance = moments.error, math.nan
    if estimand.reward is not None:
        variance = float(moments.variance[estimand.reward, estimand.reward])
    elif sampled_variance:
        asymptotic_variance = sampled_variance
    elif gross and asymptotic_variance <= 16 * EPSILON * gross:
        asymptotic_variance = 0.0
        warnings += (
            f"The fluctuations of the parts of {estimand.name} cancel to first order, so its "
            "asymptotic variance is 0 and says nothing of a run of finite length.",
        )
    else:
        error *= max(1, 4 * gross / (asymptotic_variance + TINY))
    error += moments.truncation_error
    if error > cost_model.ENOUGH:
        warnings += (_numerical_warning(error),)
    used = gradient != 0
    bias = float(gradient[used] @ moments.bias[used] + np.sum(jet.hessian * covariance) / 2)
    customers = estimand.customers
    bias_error = moments.bias_error * abs(bias)
    return Asymptotics(
        summary="",
        measure=estimand.name,
        mean=float(jet.value),
        variance=None if math.isnan(variance) else variance,
        asymptotic_variance=asymptotic_variance,
        asymptotic_bias=None if math.isnan(bias) else bias,
        correlation_factor=None,
        variability_factor=None,
        run_length_ratio=None,
        unit=unit,
        event_rate=moments.event_rate,
        customer_rate=None if customers is None else float(moments.mean[customers]),
        states=moments.states,
        method=moments.method,
        exact=moments.exact,
        error_estimate=float(error),
        basis="exact" if moments.exact else "approximation",
        asymptotic_bias_range=(bias - bias_error, bias + bias_error) if bias_error > 0 else None,
        served_in_time=estimand.share_in_time({str(k): m for k, m in enumerate(moments.mean)}),
        warnings=warnings,
    )


def _with_evidence(figures: Asymptotics, evidence: Evidence, index: int) -> Asymptotics:
    if evidence.bias_half_widths is not None and (bias := figures.asymptotic_bias) is not None:
        reach = evidence.bias_half_widths[index]
        figures = replace(figures, asymptotic_bias_range=(bias - reach, bias + reach))
    if evidence.sampling is None or evidence.asymptotic_variances is None:
        return figures
    sampling, variance = evidence.sampling[index], evidence.asymptotic_variances[index]
    low, high = sampling.factors(relative=False)
    error = SamplingError(
        mean_range=sampling.mean_range(),
        asymptotic_variance_range=(low * variance, high * variance),
        events=evidence.events,
        seed=evidence.seed,
    )
    return replace(figures, basis="simulated", asymptotic_variance=variance, sampling_error=error)


def _of_own_pilot(figures: Asymptotics, pilot: OwnPilot) -> Asymptotics:
    error = SamplingError(
        mean_range=pilot.mean_range,
        asymptotic_variance_range=pilot.asymptotic_variance_range,
        events=0,
        seed=0,
    )
    return replace(
        figures,
        measure=pilot.measure,
        unit=pilot.unit,
        method="an analysis of your own output",
        basis="simulated",
        exact=False,
        sampling_error=error,
    )


def _numerical_warning(error: float) -> str:
    return f"Numerical error may be as large as a fraction {error:.1g} of the figures."


def _strict(figures: Asymptotics, truncation: float) -> Asymptotics:
    error, warnings = figures.error_estimate, figures.warnings
    if figures.basis != "simulated":
        doubtful = error > cost_model.FINE or error - truncation > _DOUBTFUL_ERROR
        warnings += (_numerical_warning(error),) * (doubtful and error <= cost_model.ENOUGH)
        if ends := figures.asymptotic_bias_range:
            warnings += (
                f"The asymptotic bias of {figures.measure} is known less well than the other "
                f"figures: it lies between about {span(*ends)}.",
            )
    return replace(figures, warnings=warnings)


def _completed(figures: Asymptotics) -> Asymptotics:
    """Fill in what follows from the mean, the variances and the bias."""

    def over(top: float | None, bottom: float | None) -> float | None:
        return top / bottom if top is not None and bottom and top / abs(bottom) < math.inf else None

    mean, asymptotic_variance, bias = (
        figures.mean,
        figures.asymptotic_variance,
        figures.asymptotic_bias,
    )
    value = computed(mean, figures.error_estimate) + unit_of(figures.measure, figures.time_unit)
    percentile = " percentile of " in figures.measure
    summary = (
        f"In the long run {figures.measure} {'is' if percentile else 'averages'} "
        f"{'' if figures.exact else 'roughly '}"
        f"{value}. The average over a long run of length t has "
        f"variance {number(asymptotic_variance)} / t"
        f"{'' if bias is None else f' and bias {number(bias)} / t'}."
    )
    if horizon := figures.horizon:
        how_long = horizon_in_words(horizon, figures.time_unit).replace("of ", "of length ")
        summary = (
            f"Over a replication {how_long}, "
            f"{figures.measure} is {'' if figures.exact else 'roughly '}{value}. "
            "From one replication to the next "
            f"it has a standard deviation of {number(math.sqrt(asymptotic_variance / horizon))}."
        )
        summary += " These figures come from a pilot simulation." * bool(figures.sampling_error)
    elif sampling := figures.sampling_error:
        summary += (
            " These figures come from a pilot simulation, which puts the mean between "
            f"{span(*sampling.mean_range)} and the variance between "
            f"{span(*sampling.asymptotic_variance_range)}."
        )
    elif not figures.exact:
        summary += " These figures are an approximation."
    return replace(
        figures,
        summary=summary + usage_sentence(figures.utilizations, figures.bottleneck),
        correlation_factor=over(asymptotic_variance, figures.variance),
        variability_factor=over(over(figures.variance, mean), mean),
        run_length_ratio=over(over(asymptotic_variance, mean), mean),
    )
