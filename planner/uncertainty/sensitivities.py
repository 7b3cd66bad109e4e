"""The elasticity of each measure's mean to each input: d log(mean) / d log(input)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from planner.asymptotics.effort import Effort
from planner.asymptotics.figures import Asymptotics, Solved
from planner.errors import InvalidInput, TooLarge, within
from planner.support.arrays import Floats
from planner.support.wording import listing, number
from planner.uncertainty.inputs import MAX_INPUTS, Input, inputs_of, scaled, with_share
from planner.uncertainty.slopes import slopes_of

_MOST_NAMED, _DOUBTFUL = 3, 0.15


def with_sensitivities(solved: Solved, effort: Effort) -> Solved:
    """Each measure's figures get theirs, the largest first."""
    with within("sensitivities"):
        inputs = inputs_of(solved.study.model)
        # Each coordinate is an input, or one target of a routing.
        axes = [(each, t) for each in inputs for t in _targets(each)]
        if len(axes) > MAX_INPUTS:
            raise TooLarge(f"the model has {len(axes):,} inputs, and the limit is {MAX_INPUTS}.")
        if not axes or not all(figures.mean for figures in solved.each):
            raise InvalidInput("an elasticity needs a mean other than 0, and a rate or a time.")

    def changes(point: Floats) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for (each, target), x in zip(axes, point.tolist(), strict=True):
            if x and target:
                fields[each.path] = with_share(
                    fields.get(each.path, each.value), target, math.exp(x)
                )
            elif x:
                fields[each.path] = scaled(each.value, math.exp(x))
        return fields

    slopes = slopes_of(solved, changes, len(axes), effort)
    paths = [f"{each.path}.{target}" if target else each.path for each, target in axes]
    # A share p moves by the factor 1 - p less than its odds do.
    rates = np.array([1 - each.value[target] if target else 1 for each, target in axes])
    found = []
    for k, figures in enumerate(solved.each):
        values = slopes.values[:, k] / rates / figures.mean
        errors = None if slopes.errors is None else slopes.errors[:, k] / rates / abs(figures.mean)
        found.append(_with_elasticities(figures, paths, values, errors))
    return replace(solved, each=tuple(found))


def _targets(each: Input) -> list[str]:
    return list(each.value) if each.kind == "routing" else [""]


def _with_elasticities(
    figures: Asymptotics, paths: list[str], values: Floats, errors: Floats | None
) -> Asymptotics:
    order = np.argsort(-np.abs(values), kind="stable").tolist()
    warnings = list(figures.warnings)
    if errors is not None and not errors[order[0]] < _DOUBTFUL * abs(values[order[0]]):
        warnings.append(
            f"The sensitivities of {figures.measure} are rough: even the largest has a standard "
            f"error of {number(float(errors[order[0]]), 2)}."
        )
    return replace(
        figures,
        sensitivities={paths[k]: float(values[k]) for k in order},
        sensitivity_errors=None if errors is None else {paths[k]: float(errors[k]) for k in order},
        warnings=tuple(warnings),
    )


def sensitivity_sentence(figures: Asymptotics) -> str:
    """Of the largest that stand out from their sampling error, with a space before it."""
    errors = figures.sensitivity_errors or {}
    each = [
        f"{value:+.2g}% for {path}"
        for path, value in (figures.sensitivities or {}).items()
        if abs(value) > max(2 * errors.get(path, 0), 1e-6)
    ]
    if not each:
        return ""
    return f" A rise of 1% in one input changes {figures.measure} by {listing(each[:_MOST_NAMED])}."
