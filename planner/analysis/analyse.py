"""From a request to its analysis: an answer to each question, for each group."""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from planner.analysis.goals import fields_of, judged, targets_in_words, with_best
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
from planner.study.goals import Aims, all_met
from planner.support.wording import shown


@np.errstate(all="ignore")
def analyse_output(request: OutputRequest) -> Analysis:
    """Estimate, and compare with theory if there is a model."""
    if request.groups is not None:
        aims, answers = _of_groups(request, request.groups)
    else:
        request, output = with_replications_seen(request, request.output())
        questions = questions_of(request, output.names)
        aims, answers = request.aims([question.name for question in questions]), {}
        for question in questions:
            prepared = _prepared(request, output, question)
            found = _estimated(prepared, question.name, aims, len(aims.targets))
            answers[question.name] = tested(found, prepared, question)
    whole = next(iter(answers.values()))
    if len(answers) > 1:
        whole = replace(
            whole,
            summary=" ".join(f"For {shown(n)}: {each.summary}" for n, each in answers.items()),
            warnings=merged_warnings({shown(name): each for name, each in answers.items()}, True),
            measures=answers,
            meets_target=all_met([answers[name].meets_target for name in aims.targets]),
        )
    return with_best(whole, request, answers, aims)


def _prepared(request: OutputRequest, output: Output, question: Question) -> Prepared:
    own = request.model_copy(update={"precision": request.precision.of(question.name)})
    return over_horizon(prepare(own, output, question))


def _estimated(prepared: Prepared, name: str, aims: Aims, tests: int) -> Analysis:
    found = estimate(prepared.request, prepared.output, advises=name in aims.widths)
    analysis = replace(
        Analysis(**{field.name: getattr(found, field.name) for field in fields(found)}),
        summary=" ".join([found.summary, *prepared.sentences]),
        warnings=(*found.warnings, *prepared.warnings),
        column=prepared.label or found.column,
        warmup=found.warmup + prepared.skipped,
    )
    return judged(analysis, prepared, name, aims, tests)


def _of_groups(
    request: OutputRequest, groups: Mapping[str, Group]
) -> tuple[Aims, dict[str, Analysis]]:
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
    varied = {field for design in fields_of(request).values() for field in design}
    aims, answers = request.aims([question.name for question in questions], varied), {}
    for index, question in enumerate(questions):
        parts = with_one_warmup({name: each[index] for name, each in prepared.items()})
        estimates = {}
        for name, part in parts.items():
            with within("groups", name):
                estimates[name] = _estimated(
                    part, question.name, aims, len(aims.targets) * len(parts)
                )
        sentences = next(iter(parts.values())).sentences
        if target := aims.targets.get(question.name):
            sentences += (targets_in_words(estimates, target),)
        answers[question.name] = replace(compared(request, estimates, sentences), meets_target=None)
    return aims, answers
