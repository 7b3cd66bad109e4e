"""A selection from end to end."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

from planner.errors import PlannerError
from planner.planning.result import Plan
from planner.selection.choice import Choice
from planner.selection.confirming import Run, plan_for, run_for
from planner.selection.request import SelectionRequest, candidates_of
from planner.selection.result import Detail, Selection
from planner.selection.summary import doubtful, methods_of, summary_of, warnings_of
from planner.support.parallel import Workers


def select_design(request: SelectionRequest, workers: Workers = None) -> Selection:
    """Choose among the designs, and plan the runs that would confirm the choice."""
    candidates = candidates_of(request)
    choice = Choice(request, candidates, workers)
    choice.settle()
    refusals = [
        look.refusal for look in choice.looks if look.refusal and not look.has_no_steady_state
    ]
    if refusals and not any(look.figures for look in choice.looks):
        raise refusals[0]
    best, designs = choice.best, candidates.designs
    runs = [run_for(choice, design) for design in choice.designs]
    plan, leavers, warnings = None, "", list(warnings_of(choice))
    if best is not None:
        plan, leavers, doubts = _checked(choice, best)
        warnings += doubts
        if plan:
            length = max(plan.run_length, plan.safer_run_length or 0)
            runs[best] = Run(length, plan.warmup, plan.replications)
    return Selection(
        summary=summary_of(choice, runs) + leavers,
        warnings=tuple(dict.fromkeys(warnings)),
        best=None if best is None else dict(designs[best].fields),
        best_name=None if best is None else designs[best].name,
        tied=tuple(dict(designs[design].fields) for design in choice.tied),
        meets_target=True if best is not None and request.target else None,
        settled=not (doubtful(choice) or choice.unraced),
        records=tuple(each for d in choice.designs for each in _records(choice, d, runs[d])),
        plan=plan,
        fields=candidates.fields,
        measures=candidates.measures,
        confidence=request.precision.confidence,
        indifference=choice.negligible if choice.objective.measures else None,
        events=int(choice.events),
        methods=methods_of(choice),
        time_unit=request.time_unit,
        _detail=Detail(
            choice.aims,
            [design.label for design in designs for _ in candidates.measures],
            request.description,
        ),
    )


def _checked(choice: Choice, best: int) -> tuple[Plan | None, str, list[str]]:
    """Its plan, the sentences on those who leave unserved, and the warnings of its figures."""
    try:
        plan, leavers = plan_for(choice, best)
    except PlannerError as refusal:
        doubt = f"The best design has no full plan, so its run is only rough: {refusal}"
        return None, "", [doubt, *choice.looks[best].warnings]
    doubts = [f"Of the best design: {warning}" for warning in plan.asymptotics.warnings]
    if plan.meets_target is False:
        doubts.append(
            "A longer pilot of the best design found that it misses a target after all, so do not "
            "trust this choice. Something rare may drive the measure."
        )
    return plan, leavers, doubts


def _records(choice: Choice, design: int, run: Run) -> Iterator[dict[str, Any]]:
    own, look, score = (
        choice.candidates.designs[design],
        choice.looks[design],
        choice.scores.get(design),
    )
    z = -NormalDist().inv_cdf((1 - choice.request.precision.confidence) / 2)
    for index, name in enumerate(choice.candidates.measures):
        ends: list[float | None] = [None] * 3
        if look.figures:
            figure = look.figures[index]
            ends[0] = figure.mean
            if look.basis == "simulated":
                ends[1:] = (figure.mean + side * figure.reach(side, z) for side in (-1, 1))
        yield {
            **({} if own.name is None else {"design": own.name}),
            **own.fields,
            "measure": name,
            **dict(zip(("mean", "lower", "upper"), ends, strict=True)),
            "basis": look.basis,
            "status": _status(choice, design),
            "meets_target": _meets(choice, design, name),
            "objective": score and choice.objective.sign * score.mean,
            **run._asdict(),
            "warnings": " ".join(look.warnings) or None,
            "refused": look.refusal and str(look.refusal),
        }


def _meets(choice: Choice, design: int, measure: str) -> bool | None:
    if measure not in choice.aims.targets:
        return None
    if choice.looks[design].has_no_steady_state:
        return False
    return {"met": True, "missed": False}.get(choice.verdicts.get((design, measure), ""))


def _status(choice: Choice, design: int) -> str:
    look, meets = choice.looks[design], choice.meets(design)
    if not look.figures:
        return "no steady state" if meets is False else "refused" if look.refusal else "not run"
    if meets is None and choice.would_be_better(design):
        verdicts = (choice.verdicts.get((design, name)) for name in choice.aims.targets)
        return "too close to call" if "too close" in verdicts else "undecided"
    if meets is False:
        return "misses target"
    return (
        "best" if design == choice.best else "tied with best" if design in choice.tied else "behind"
    )
