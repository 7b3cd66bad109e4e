"""Plans across the values of one or two fields of the model."""

import itertools
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

from pydantic import Field

from planner.asymptotics.basis import PilotNeeded
from planner.asymptotics.effort import Effort
from planner.asymptotics.solve import solve_study
from planner.errors import InvalidInput, PlannerError, TooLarge, within
from planner.inputs.durations import is_duration, require_unit_on_all
from planner.inputs.fields import checked_by, is_number, is_sequence, refuse_durations, written
from planner.inputs.labelled import is_frame
from planner.inputs.typed_numbers import as_typed
from planner.planning.plan import plan_solved
from planner.study.counting import compared_leaver_sentences
from planner.study.designs import is_of_study, require_field, with_design
from planner.study.study import Study, assemble
from planner.support.csv_writer import to_csv
from planner.support.frames import frame_of
from planner.support.limits import limits
from planner.support.parallel import ProgressCallback, Workers, run_all
from planner.support.results import Result, table
from planner.support.time_units import length_of_time
from planner.support.wording import shown

_PLANNED = ("run_length", "warmup", "total_length", "half_width", "expected_events")
_SOLVED = ("mean", "asymptotic_variance", "asymptotic_bias", "exact")
_LAST = ("warnings", "refused", "basis", "run_length_low", "run_length_high", "served_in_time")
_COUNTS = ("replications", "replications_low", "replications_high")
_PILOT_BUDGETS = 4
"""The points that need pilots share this many times the study's `pilot_events`."""


def _require_few(count: int, *loc: str) -> None:
    if count > (most := limits().sweep_points):
        raise TooLarge(f"got {count:,} points, and the limit is {most:,.0f}.", *loc)


def _values(value: Any) -> tuple[Any, ...]:
    _require_few(len(value) if is_sequence(value) else 0)
    refuse_durations(value)
    values = written(list(value)) if is_sequence(value) and not is_frame(value) else None
    if not values or not all(
        is_number(v) or isinstance(v, str | bool | dict | list | None) for v in values
    ):
        raise InvalidInput(
            f"got {shown(value)}, but give a list of 1 to {limits().sweep_points:,.0f} values."
        )
    if any(with_unit := list(map(is_duration, values))):
        require_unit_on_all(values, with_unit, values[with_unit.index(True)])
    return tuple(map(as_typed, values))


class SweepRequest(Study):
    """A study, and the values through which one or two of its model's fields should run."""

    over: dict[
        str,
        Annotated[
            tuple[Any, ...],
            *checked_by(_values, {"type": "array"}),
        ],
    ] = Field(min_length=1, max_length=2, description="A list of values for each field.")

    examples: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "queue": {**Study.examples["queue"], "over": {"arrival_rate": [0.5, 0.7, 0.9, 1.1]}}
    }


@dataclass(frozen=True, kw_only=True)
class Sweep(Result):
    """A plan at each value of one or two fields, as `sweep` returns them.

    Attributes
    ----------
    fields : tuple of str
        What was varied.
    records : tuple of dict
        A row for each point, as `pandas.DataFrame` takes them: the fields, the figures and the
        plan, its `basis` and `warnings`, or else why it was `refused`. Beside a service level,
        `served_in_time` is as in `Asymptotics`, if some point has it. With several measures, each
        one's mean stands under its name. With a target, there is `meets_target`.
    time_unit : str or None
        The study's unit.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=0.5, service_rate=1)
    >>> sweep = planner.sweep(queue, {"arrival_rate": [0.5, 0.9]})
    >>> [round(row["run_length"]) for row in sweep.records]
    [36878, 648780]
    """

    fields: tuple[str, ...]
    records: tuple[dict[str, Any], ...]
    time_unit: str | None = None

    def to_frame(self) -> Any:
        """The records as a pandas data frame. A figure that a point lacks is NaN."""
        frame = frame_of(self.records)
        words = ("exact", "warnings", "refused", "basis", "meets_target", *self.fields)
        empty = [name for name in frame if name not in words and frame[name].isna().all()]
        return frame.astype(dict.fromkeys(empty, float))

    def to_csv(self) -> str:
        """The records as CSV."""
        rows = (
            [json.dumps(v) if isinstance(v, dict | list) else v for v in row.values()]
            for row in self.records
        )
        return to_csv(list(self.records[0]), rows)

    def _figures(self) -> str:
        names = [*self.fields, "mean", "run_length", "warmup", "half_width"]
        if "replications" in self.records[0]:
            names[-2] = "replications"
        if "served_in_time" in self.records[0]:
            names.insert(len(self.fields) + 1, "served_in_time")
        own = {*self.fields, *_SOLVED, *_PLANNED, *_LAST, *_COUNTS}
        if further := [name for name in self.records[0] if name not in own]:
            at = names.index("mean")
            names[at : at + (further != ["meets_target"])] = further
        rows = [
            [
                *(row[name] for name in names),
                row["refused"] or _note(row),
            ]
            for row in self.records
        ]
        return table([*names, "note"], rows)


def _note(row: Mapping[str, Any]) -> str:
    basis = {"simulated": "pilot", "approximation": "approximation"}.get(row["basis"])
    return ", ".join(filter(None, (basis, row["warnings"] and "warning")))


def sweep_study(request: SweepRequest, workers: Workers = None) -> Sweep:
    """Plan every point. One that is refused gives its reason, and the rest go on."""
    count = math.prod(map(len, request.over.values()))
    _require_few(count, "over")
    study = assemble(Study, request)
    study = study.measuring(study.names())
    for key, values in request.over.items():
        with within("over"):
            require_field(study, key, values[0])
    points = [
        dict(zip(request.over, v, strict=True)) for v in itertools.product(*request.over.values())
    ]
    terminating = bool(study.horizon) or (
        "horizon" in request.over and is_of_study(study, "horizon")
    )
    records = _records(study, points, workers, terminating)
    estimands = [row.pop("_estimand") for row in records if row["refused"] is None]
    if not any(estimand.in_time for estimand in estimands):
        for row in records:
            del row["served_in_time"]
    fixed = study.budget or (terminating and study.replications > 1)
    varying = "half_width" if fixed else "replications" if terminating else "run_length"
    lengths = [row[varying] for row in records if row["refused"] is None]
    summary = f"Refused: {count - len(lengths):,} of {count:,} points."
    if lengths:
        name = "number of " * (varying == "replications") + varying.replace("_", " ")
        unit = study.time_unit if varying == "run_length" and study.model.unit == "time" else None
        least, most = (length_of_time(end(lengths), unit) for end in (min, max))
        span = (
            f"The {name} ranges from {least} to {most}"
            if least != most
            else f"The {name} is {least}"
        )
        summary = f"{span}. {summary}" if len(lengths) < count else f"{span} over {count:,} points."
    for basis, source in (
        ("simulated", "pilot simulations"),
        ("approximation", "an approximation"),
    ):
        if marked := sum(row["basis"] == basis for row in records):
            summary += f" The plans at {marked:,} of them come from {source}."
    if estimands:
        summary += compared_leaver_sentences(estimands, {})
    flagged = [row for row in records if row["warnings"]]
    warnings = [
        f"At {', '.join(f'{key}={row[key]}' for key in request.over)}: {row['warnings']}"
        for row in flagged[:3]
    ]
    if len(flagged) > 3:
        warnings.append(f"{len(flagged) - 3:,} more points have warnings; see their records.")
    return Sweep(
        summary=summary,
        warnings=tuple(warnings),
        fields=tuple(request.over),
        records=tuple(records),
        time_unit=study.time_unit,
    )


def _records(
    study: Study, points: list[dict[str, Any]], workers: Workers, terminating: bool
) -> list[dict[str, Any]]:
    """First the points that need no pilot, and then the others, which share out the events."""
    names = [*_SOLVED, *_PLANNED, *_LAST, *_COUNTS * terminating]
    names += ["meets_target"] * bool(study.target)
    taken = {*names, *points[0]}
    columns = {name: f"mean of {name}" if name in taken else name for name in study.measures or ()}
    records = [point | dict.fromkeys([*names, *columns.values()]) | point for point in points]
    studies = {}
    for index, point in enumerate(points):
        try:
            studies[index] = with_design(study, point)
        except PlannerError as error:
            records[index]["refused"] = str(error)
    # The points take the workers, or else each pilot takes the cores.
    effort = Effort(events=0, workers=None if workers is None else 1)
    for label in ("Sweeping", "Piloting"):
        tasks = [(each, effort) for each in studies.values()]
        answers = run_all(_figures, tasks, 1 if workers is None else workers, label)
        for index, answer in zip(list(studies), answers, strict=True):
            if answer is not None:
                means = {columns[name]: mean for name, mean in answer.pop("_means", {}).items()}
                records[index] |= answer | means | points[index]
                del studies[index]
        share = min(_PILOT_BUDGETS / max(len(studies), 1), 1) * study.pilot_events
        effort = replace(effort, events=share, seconds=0)
    return records


def _figures(task: tuple[Study, Effort], callback: ProgressCallback) -> dict[str, Any] | None:
    """One point's part of its record; None if it has to wait for a pilot."""
    callback(0)
    try:
        plan = plan_solved(solved := solve_study(*task))
    except PilotNeeded:
        return None
    except PlannerError as error:
        return {"refused": str(error)}
    low, high = plan.run_length_range or (None, None)
    counts = (plan.replications, *(plan.replications_range or (None, None)))
    return (
        {name: getattr(plan.asymptotics, name) for name in (*_SOLVED, "basis", "served_in_time")}
        | {name: getattr(plan, name) for name in _PLANNED}
        | (dict(zip(_COUNTS, counts, strict=True)) if task[0].horizon else {})
        | ({"meets_target": plan.meets_target} if task[0].target else {})
        | {
            "_means": {each.measure: each.mean for each in solved.each if task[0].measures},
            "warnings": " ".join(plan.warnings) or None,
            "run_length_low": low,
            "run_length_high": high,
            "_estimand": {e.name: e for e in solved.targets.estimands}[plan.limiting_measure],
        }
    )
