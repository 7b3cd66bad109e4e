"""The result of an experiment."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from planner.estimation.stopping import Sample
from planner.inputs.document import Document
from planner.inputs.fields import written
from planner.study.goals import Aims
from planner.support.csv_writer import to_csv
from planner.support.frames import frame_of
from planner.support.html import card, grid
from planner.support.results import Private, Result, cell, table
from planner.support.wording import measured

_MOST_ROWS_SHOWN = 300


class Detail(NamedTuple):
    """What is drawn and listed, but not sent: a label and any sample for each record, and a row
    for each run.
    """

    aims: Aims
    labels: Sequence[str]
    samples: Sequence[Sample | None]
    runs: Sequence[dict[str, Any]]
    description: str | None


@dataclass(frozen=True, kw_only=True)
class Experiment(Result):
    """What `experiment` found.

    Attributes
    ----------
    records : tuple of dict
        One for each design and measure: the design's fields and any name (`design`), `measure`,
        `mean`, `lower`, `upper`, `replications` and `status`. For a steady state, each run's
        `length` and the `warmup` within it. As they apply, `meets_target`, `objective`, and the
        `difference` from the best design or else the first, with its two ends.
    best : dict or None
        The chosen design's fields. None if there was no choice to make, or none qualifies.
    best_name : str or None
        Its name, if the designs have names.
    tied : tuple of dict
        The fields of the designs that cannot be told from it.
    meets_target : bool or None
        Whether the only design, or the best, meets all its targets. None if that is not settled.
    settled : bool
        False if a limit was reached, or a width is out of reach. The warnings say what is missing.
    runs, reused : int
        The calls of the simulator that the answer took, and how many of those the store supplied.
    further_runs, further_seconds : float
        If it is not settled, about how much more it would take.
    fields, measures : tuple of str
        What was varied, and what was estimated.
    confidence : float
        The level of each interval. The differences hold together, as do the verdicts.
    indifference : float or None
        The difference in a simulated objective that was taken not to matter.
    seed : int
        The same seed gives the same answer.
    methods : str
        A paragraph on how the answer was found, for a paper or a report.
    time_unit : str or None
        The unit of the simulator's times, if it was given.

    Examples
    --------
    >>> import planner
    >>> import random
    >>> def run(seed, beds):
    ...     return random.gauss(60 / beds, 0.2)
    >>> found = planner.experiment(
    ...     run, over={"beds": range(10, 31)}, target="<= 4.5", minimize="beds", workers=1
    ... )
    >>> found.best
    {'beds': 14}
    """

    records: tuple[dict[str, Any], ...]
    best: dict[str, Any] | None
    best_name: str | None
    tied: tuple[dict[str, Any], ...]
    meets_target: bool | None
    settled: bool
    runs: int
    reused: int
    further_runs: float
    further_seconds: float
    fields: tuple[str, ...]
    measures: tuple[str, ...]
    confidence: float
    indifference: float | None
    seed: int
    methods: str
    time_unit: str | None
    _detail: Private[Detail] = field(repr=False, compare=False)

    def to_frame(self, runs: bool = False) -> Any:
        """The records as a pandas data frame; or with `runs`, a row for each run."""
        return frame_of(self._detail.runs if runs else self.records)

    def to_csv(self, runs: bool = False) -> str:
        """The same as CSV."""
        return csv_of(self._detail.runs if runs else self.records)

    def _items(self) -> Iterator[tuple[str, Any]]:
        """A design's field may be any object, which JSON holds as its text."""
        return ((name, with_texts(value)) for name, value in super()._items())

    def _rows(self, most: int | None = _MOST_ROWS_SHOWN) -> tuple[list[str], list[list[str]]]:
        return _rows_of(self, most)

    def _figures(self) -> str:
        reused = f"\n\n{self.reused:,} of the runs came from the store." * bool(self.reused)
        return table(*self._rows()) + reused

    def _repr_html_(self) -> str:
        return card([self.summary], self.warnings, (), self.methods, grid(*self._rows()))


def _rows_of(found: Experiment, most: int | None) -> tuple[list[str], list[list[str]]]:
    """The table that is shown. Designs that were not run share its last row."""
    header = ["design", "measure", "mean", "lower", "upper", "replications", "status"]
    rows, idle, objective = [], dict[str, None](), found._detail.aims.objective
    is_derived = objective is not None and objective.expression.op != "name"
    for label, record in zip(found._detail.labels, found.records, strict=True):
        if record["status"] == "not run":
            idle[label] = None
            continue
        ends = [record[name] for name in header[2:5]]
        width = 0 if ends[1] is None else (ends[2] - ends[1]) / 2
        figures = ["-" if end is None else measured(end, width) for end in ends]
        rows.append(
            [label, record["measure"], *figures, cell(record["replications"]), record["status"]]
        )
        rows[-1] += [cell(record.get("objective"))] * is_derived
    header += ["objective"] * is_derived
    if most and len(rows) > most:
        more = f"{len(rows) - most:,} more rows"
        rows[most:] = [[more, *[""] * 5, "see the records"]]
    if idle:
        rows.append(
            [f"{len(idle):,} more" if len(idle) > 1 else next(iter(idle)), *"----0", "not run"]
        )
    first = int(not any(found._detail.labels))
    rows = [row + [""] * (len(header) - len(row)) for row in rows]
    return header[first:], [row[first:] for row in rows]


def csv_of(rows: Sequence[Mapping[str, Any]]) -> str:
    """Rows that need not all have the same names."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    return to_csv(names, ([with_texts(row.get(name)) for name in names] for row in rows))


def with_texts(value: Any) -> Any:
    """A design's field as JSON can hold it."""
    if isinstance(value, Document):
        value = written(value)
    if isinstance(value, Mapping):
        return {name: with_texts(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [with_texts(each) for each in value]
    return value if value is None or isinstance(value, str | int | float) else str(value)
