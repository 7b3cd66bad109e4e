"""The result of a selection."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from planner.experiments.result import csv_of, with_texts
from planner.planning.result import Plan
from planner.study.goals import Aims
from planner.support.frames import frame_of
from planner.support.html import card, grid
from planner.support.results import Private, Result, cell, table
from planner.support.wording import measured, number

_MOST_ROWS_SHOWN = 60


class Detail(NamedTuple):
    """What is drawn and listed, but not sent. Each record has a label."""

    aims: Aims
    labels: Sequence[str]
    description: str | None


@dataclass(frozen=True, kw_only=True)
class Selection(Result):
    """The best design of a model, as `select` returns it.

    Attributes
    ----------
    best : dict or None
        The chosen design's fields. If none qualifies it is None, and a warning says why.
    best_name : str or None
        Its name, if the designs have names.
    tied : tuple of dict
        The fields of the other designs that qualify and are about as good.
    meets_target : bool or None
        Whether the best meets all the targets. None if there is no target, or no best.
    settled : bool
        False if a design that might be better could not be judged. The warnings name it.
    records : tuple of dict
        One for each design and measure: the design's fields and any name (`design`), `measure`,
        `mean`, a pilot's `lower` and `upper`, `basis`, `status`, `meets_target` and `objective`.
        Its `run_length`, `warmup` and `replications` would confirm that status in your own
        simulator; an exact design far from the choice has no `warmup`. It may have `warnings`,
        or the reason why it was `refused`.
    plan : Plan or None
        The best design's plan in full.
    fields, measures : tuple of str
        What was varied, and what was found.
    confidence : float
        The level at which the verdicts and the choice hold together, and of each interval.
    indifference : float or None
        The difference in the objective that was taken not to matter.
    events : int
        The events that were simulated to make the choice. It is 0 if all the figures are exact.
    methods : str
        A paragraph on how the answer was found, for a paper or a report.
    time_unit : str or None
        The study's unit.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=10, service_rate=1, servers=12)
    >>> over = {"servers": range(9, 16)}
    >>> found = planner.select(queue, over=over, target="waiting_time <= 0.1", minimize="servers")
    >>> found.best, [record["status"] for record in found.records][1:5]
    ({'servers': 13}, ['no steady state', 'misses target', 'misses target', 'best'])
    """

    best: dict[str, Any] | None
    best_name: str | None
    tied: tuple[dict[str, Any], ...]
    meets_target: bool | None
    settled: bool
    records: tuple[dict[str, Any], ...]
    plan: Plan | None
    fields: tuple[str, ...]
    measures: tuple[str, ...]
    confidence: float
    indifference: float | None
    events: int
    methods: str
    time_unit: str | None
    _detail: Private[Detail] = field(repr=False, compare=False)

    def to_frame(self) -> Any:
        """The records as a pandas data frame."""
        return frame_of(self.records)

    def to_csv(self) -> str:
        """The records as CSV."""
        return csv_of(self.records)

    def _items(self) -> Iterator[tuple[str, Any]]:
        return ((k, v if k == "plan" else with_texts(v)) for k, v in super()._items())

    def _rows(self, most: int | None = _MOST_ROWS_SHOWN) -> tuple[list[str], list[list[str]]]:
        """The table that is shown. Of very many designs, it has those around the best."""
        objective, records = self._detail.aims.objective, self.records
        is_derived = objective is not None and objective.expression.text not in (
            *self.fields,
            *self.measures,
        )
        need = (
            "replications" if any((r["replications"] or 0) > 1 for r in records) else "run_length"
        )
        header = ["design", "measure", "mean", "lower", "upper", "objective", "status", need]
        shown = [len(self.measures) > 1, True, *[bool(self.events)] * 2, is_derived]
        kept = [k for k, is_shown in enumerate([True, *shown, True, True]) if is_shown]
        middle = next((k for k, each in enumerate(records) if each["status"] == "best"), 0)
        first = max(min(middle - most // 2, len(records) - most), 0) if most else 0
        rows = []
        for label, record in list(zip(self._detail.labels, records, strict=True))[first:][:most]:
            width = 0 if record["lower"] is None else (record["upper"] - record["lower"]) / 2
            ends = ["-" if record[n] is None else measured(record[n], width) for n in header[2:5]]
            length = "-" if record[need] is None else number(record[need], 3)
            row = [
                label,
                record["measure"],
                *ends,
                cell(record["objective"]),
                record["status"],
                length,
            ]
            rows.append([row[k] for k in kept])
        if rest := len(records) - len(rows):
            rows.append([f"{rest:,} more rows", *[""] * (len(kept) - 3), "see the records", ""])
        header[-1] = f"{need.replace('_', ' ')} to confirm"
        return [header[k] for k in kept], rows

    def _figures(self) -> str:
        return table(*self._rows())

    def _repr_html_(self) -> str:
        return card([self.summary], self.warnings, (), self.methods, grid(*self._rows()))
