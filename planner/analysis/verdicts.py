"""Output against its model: which test applies, and the verdict in words."""

from dataclasses import replace

from planner.analysis import replications, steady_state
from planner.analysis.measures import Prepared, is_of_customers
from planner.analysis.outcome import Outcome
from planner.analysis.questions import Question
from planner.analysis.result import Agreement, Analysis
from planner.asymptotics.figures import Asymptotics
from planner.asymptotics.solve import solve_study
from planner.planning.warmup import InitialTransient
from planner.study.measures import Quantile
from planner.study.study import Study
from planner.support.doors import option
from planner.support.wording import listing, measured


def tested(found: Analysis, prepared: Prepared, question: Question) -> Analysis:
    """The analysis with its `theory`, if there is a model."""
    request, measure = prepared.request, question.measure
    if request.model is None:
        return found
    if measure is None:
        untested = "It was not tested against the model, which has no measure of that name."
        return replace(found, summary=f"{found.summary} {untested}")
    if request.method.name == "quantile" and not isinstance(measure, Quantile):
        of = {} if request.model.class_names() is None else {"of": measure}
        measure = Quantile.parse({"quantile": request.method.probability, **of})
    fields = {name: getattr(request, name) for name in ("model", "start", "horizon", "time_unit")}
    initial = InitialTransient(solve_study(Study.parse(fields | {"measure": measure})), 0)
    theory = initial.figures
    if request.horizon:
        of_customers = is_of_customers(request, question)
        outcome = replications.against_horizon(found, initial, prepared.output, of_customers)
    elif prepared.output.is_row_a_run:
        outcome = replications.against_steady_state(found, initial)
    else:
        outcome = steady_state.against_model(found, initial)
    warnings = [*found.warnings, *outcome.warnings]
    if question.doubt and outcome.verdict != "agrees":
        warnings.append(f"The output was tested as {theory.measure}. {question.doubt}")
        outcome = outcome._replace(other_cause=" Or the output may record another measure.")
    if request.kept and outcome.verdict == "disagrees":
        warnings.append(
            f"Only the rows with {listing(request.kept)} were kept. Check that the model's "
            f"{theory.measure} counts just those, or else give {option('measure')}."
        )
    if theory.sampling_error:
        warnings.append("The model's figures come from a pilot, and the test allows for its error.")
    who_counts = initial.solved.who_counts and f" In the model:{initial.solved.who_counts}"
    return replace(
        found,
        summary=f"{found.summary} {_sentence(outcome, theory, found)}{who_counts}",
        warnings=(*warnings, *theory.warnings),
        theory=Agreement(
            verdict=outcome.verdict,
            mean=outcome.mean,
            asymptotic_variance=outcome.variance,
            measure=theory.measure,
        ),
    )


def _sentence(outcome: Outcome, theory: Asymptotics, found: Analysis) -> str:
    measure = theory.measure + " over its horizon" * bool(theory.horizon)
    figure = f"the model's {measured(theory.mean, found.half_width)} for {measure}"
    if outcome.verdict == "inconclusive":
        return f"The test against {figure} is inconclusive: {outcome.obstacle}."
    if outcome.verdict == "agrees":
        return f"That agrees with {figure}."
    variance = "variance between replications" if theory.horizon else "asymptotic variance"
    wrong = [
        f"{name} ({measured(estimate, gap)} against the model's {measured(c.theory, gap)})"
        for name, c in {found.statistic: outcome.mean, variance: outcome.variance}.items()
        if c and c.agrees is False
        for estimate in [c.estimate or 0.0]
        for gap in [abs(estimate - c.theory)]
    ]
    cause = "the simulator may have a bug, or differ from the model"
    if theory.basis == "approximation":
        cause = "the model's figures are only approximate"
    return (
        f"For {measure}, the output disagrees with the model on the {' and the '.join(wrong)}: "
        f"{cause}.{outcome.other_cause}"
    )
