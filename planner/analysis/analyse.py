"""From a request to its analysis: an answer to each question, for each group."""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from planner.analysis.groups import compared, with_one_warmup
from planner.analysis.horizon import over_horizon, with_replications_seen
from planner.analysis.measures import Prepared, prepare
from planner.analysis.questions import Question, questions_of
from planner.analysis.request import OutputRequest
from planner.analysis.result import Analysis, merged_warnings
from planner.analysis.verdicts import tested
from planner.errors import InvalidInput, within
from planner.estimation.analysis import estimate
from planner.estimation.request import Group, Output
from planner.support.wording import shown


@np.errstate(all="ignore")
def analyse_output(request: OutputRequest) -> Analysis:
    """Estimate, and compare with theory if there is a model."""
    if request.groups is not None:
        answers = _of_groups(request, request.groups)
    else:
        request, output = with_replications_seen(request, request.output())
        answers = {}
        for question in questions_of(request, output.names):
            prepared = _prepared(request, output, question)
            answers[question.name] = tested(_estimated(prepared), prepared, question)
    first = next(iter(answers.values()))
    if len(answers) == 1:
        return first
    return replace(
        first,
        summary=" ".join(f"For {shown(name)}: {each.summary}" for name, each in answers.items()),
        warnings=merged_warnings({shown(name): each for name, each in answers.items()}, True),
        measures=answers,
    )


def _prepared(request: OutputRequest, output: Output, question: Question) -> Prepared:
    return over_horizon(prepare(request, output, question))


def _estimated(prepared: Prepared) -> Analysis:
    found = estimate(prepared.request, prepared.output)
    return replace(
        Analysis(**{field.name: getattr(found, field.name) for field in fields(found)}),
        summary=" ".join([found.summary, *prepared.sentences]),
        warnings=(*found.warnings, *prepared.warnings),
        column=prepared.label or found.column,
        warmup=found.warmup + prepared.skipped,
    )


def _of_groups(request: OutputRequest, groups: Mapping[str, Group]) -> dict[str, Analysis]:
    prepared: dict[str, list[Prepared]] = {}
    questions: list[Question] = []
    for name, group in groups.items():
        with within("groups", name):
            own = request.of_group(group)
            asked = questions_of(own, (output := own.output()).names)
            if questions and len(asked + questions) > 2 and asked != questions:
                raise InvalidInput("give every group the same columns.", "values")
            questions = questions or asked
            prepared[name] = [_prepared(own, output, question) for question in asked]
    answers = {}
    for index, question in enumerate(questions):
        parts = with_one_warmup({name: each[index] for name, each in prepared.items()})
        estimates = {}
        for name, part in parts.items():
            with within("groups", name):
                estimates[name] = _estimated(part)
        answers[question.name] = compared(request, estimates, next(iter(parts.values())).sentences)
    return answers
