"""From the errors of estimated inputs to that of the model's mean.

Let the inputs' errors be independent standard normals z, and g the gradient of the mean in them.
By the delta method the standard error is |g|, and an input's share is its part of |g|^2. The mean
is far from linear near saturation, so the interval's ends are the model's own means at the points
z = +-q g / |g|, where q is the normal quantile. They are exact whenever the mean is a monotone
function of one linear combination of z, as it nearly is of a bottleneck's load.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from planner.asymptotics.effort import Effort
from planner.asymptotics.figures import Solved
from planner.asymptotics.solve import solve_study
from planner.errors import InvalidInput, NoSteadyState, PlannerError, within
from planner.models.system.model import System
from planner.planning.result import InputUncertainty, Plan
from planner.study.study import Study
from planner.support.arrays import Floats
from planner.support.suggestions import suggestion
from planner.support.time_units import run_of
from planner.support.wording import listing, number, percent
from planner.uncertainty.directions import directions_of
from planner.uncertainty.inputs import inputs_of
from planner.uncertainty.slopes import moved, slopes_of

_ADDED_VARIANCE = 1.1**2 - 1
"""Simulation that adds this share to the variance adds 10% to the error."""
# Heuristics.
_NEARLY_LINEAR, _FEWEST, _DOUBTFUL = 0.15, 30, 0.2
_PILOT_SHARE = 0.1


class Data:
    """A study's `observations`, read against its model."""

    def __init__(self, study: Study) -> None:
        assert study.observations
        self.counts: Mapping[str, int] = study.observations
        with within("observations"):
            self.inputs = {each.path: each for each in inputs_of(study.model)}
            parameters = study.model.parameter_values if isinstance(study.model, System) else {}
            self.directions = {}
            for path in self.counts:
                if path not in self.inputs:
                    advice = suggestion(path, self.inputs)
                    raise InvalidInput(f"the model has no input {path!r}. {advice}")
                with within(path):
                    self.directions[path] = directions_of(self.inputs[path], parameters)
        each = self.directions.items()
        self.owners = np.array([path for path, own in each for _ in own.spans])
        self.spans = np.concatenate([own.spans for _, own in each])
        self.errors = self.spans / np.sqrt([self.counts[path] for path in self.owners.tolist()])
        """The standard error of each coordinate of `changes`."""

    def changes(self, point: Floats) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for path, own in self.directions.items():
            if (x := (point / self.spans)[self.owners == path]).any():
                fields |= own.fields(x)
        return fields

    def doubts(self) -> list[str]:
        found = []
        if few := [path for path, count in self.counts.items() if count < _FEWEST]:
            found.append(
                f"There are fewer than {_FEWEST} observations of {listing(few)}, so the input "
                "uncertainty is itself rough."
            )
        if partly := [path for path, own in self.directions.items() if not own.is_whole]:
            found.append(
                f"For {listing(partly)}, the input uncertainty allows for an error in the scale "
                "but not in the shape. To allow for both, give the observed values."
            )
        return found


def with_input_uncertainty(plan: Plan, solved: Solved, data: Data, effort: Effort) -> Plan:
    """Of the plan's limiting measure."""
    index = [figures.measure for figures in solved.each].index(plan.limiting_measure)
    figures, warnings = solved.each[index], data.doubts()
    slopes = slopes_of(solved, data.changes, len(data.errors), effort)
    gradient = slopes.values[:, index] * data.errors
    if not (error := float(np.linalg.norm(gradient))):
        warning = f"No input under `observations` has an effect on {figures.measure}."
        return replace(plan, warnings=(*plan.warnings, warning))
    noise = 0 if slopes.errors is None else np.linalg.norm(slopes.errors[:, index] * data.errors)
    if noise > 2 * _DOUBTFUL * error:
        warnings.append(
            "The inputs' effects were hard to tell from simulation noise, so the input uncertainty "
            "may be overstated, and its shares are rough."
        )
    reach = solved.study.precision.z * error
    shift = solved.study.precision.z * gradient / error * data.errors
    ends = []
    for side in (-1, 1):
        end, doubt = _end(solved, index, data.changes(side * shift), side * reach, effort)
        ends.append(end)
        warnings += [doubt] * bool(doubt)
    squares = {path: float(np.sum(gradient[data.owners == path] ** 2)) for path in data.counts}
    found = InputUncertainty(
        standard_error=error,
        lower=ends[0],
        upper=ends[1],
        shares={p: squares[p] / error**2 for p in sorted(squares, key=lambda p: -squares[p])},
        worthwhile_length=figures.asymptotic_variance / (_ADDED_VARIANCE * error**2),
    )
    return replace(
        plan,
        input_uncertainty=found,
        summary=plan.summary + _sentences(plan, found, data),
        warnings=(*plan.warnings, *dict.fromkeys(warnings)),
    )


def _end(
    solved: Solved, index: int, fields: dict[str, Any], linear: float, effort: Effort
) -> tuple[float | None, str]:
    """One end of the interval, with any warning. `linear` is its distance by the delta method."""
    figures, study = solved.each[index], solved.study
    mean, is_piloted = figures.mean, solved.evidence.sampling is not None
    straight = mean * math.exp(min(linear / mean, 50)) if mean > 0 else mean + linear
    if solved.targets.estimands[index].is_share and 0 < mean < 1:
        straight = 1 / (1 + (1 - mean) / mean * math.exp(min(-linear / mean / (1 - mean), 50)))
    if is_piloted and abs(linear) < _NEARLY_LINEAR * abs(mean):
        return straight, ""
    effort = replace(effort, events=_PILOT_SHARE * study.pilot_events)
    try:
        found = solve_study(moved(study, fields), effort).each[index]
    except NoSteadyState:
        return None, (
            "Your data allow a system that is overloaded, so they set no bound on "
            f"{figures.measure}. Collect more data before relying on a steady state."
        )
    except PlannerError:
        found = None
    if found is None or (found.mean - mean) * linear <= 0:
        return straight, (
            "An end of the input interval could not be solved, and was extrapolated. The true "
            "one may lie much further out."
        )
    is_doubtful = found.sampling_error and len(found.warnings) > len(figures.warnings)
    doubt = "An end of the input interval is so near to saturation that its pilot is rough."
    return found.mean, doubt * bool(is_doubtful)


def _sentences(plan: Plan, found: InputUncertainty, data: Data) -> str:
    lower, upper, name = found.lower, found.upper, plan.limiting_measure
    if lower is not None and upper is not None:
        where = f"between {number(lower, 3)} and {number(upper, 3)}"
    elif (end := upper if lower is None else lower) is not None:
        where = f"{'below' if lower is None else 'above'} {number(end, 3)}"
    else:
        where = "anywhere"
    length, horizon = found.worthwhile_length, plan.study.horizon
    run = run_of(float(f"{length:.2g}"), plan.unit, plan.time_unit)
    if horizon:
        run = f"{max(math.ceil(length / horizon), 2):,} replications"
    path, share = next(iter(found.shares.items()))
    # Four times the data halve that input's part of the error.
    advice = f"{3 * data.counts[path]:,} more observations would halve that part"
    return (
        f" Your data say only that the real system's {name} lies {where}. Simulating more than "
        f"{run} adds little. Of that uncertainty, {percent(round(share, 2))} comes from "
        f"{data.inputs[path].label}; {advice}."
    )
