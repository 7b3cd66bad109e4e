"""The drawings of an experiment and a selection: each measure's intervals, design by design."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from planner.estimation.stopping import Sample
from planner.experiments.result import Experiment
from planner.plots.canvas import BLUE, GREY, ORANGE, new_panels, plain_text, tick_text
from planner.selection.result import Selection
from planner.support.wording import percent

_MOST_MEASURES, _MOST_DESIGNS, _MOST_CURVES, _LOOKS = 4, 40, 30, 30
_Row = tuple[str, dict[str, Any], Sample]
_Labelled = tuple[str, dict[str, Any]]


def draw_experiment(result: Experiment, narrow: bool) -> Figure:
    """A row of two panels for each measure, beginning with those that the goals name."""
    detail = result._detail
    names = list(dict.fromkeys([*detail.aims.measures, *result.measures]))[:_MOST_MEASURES]
    figure, panels = new_panels(2 * len(names), narrow, columns=2)
    for name, left, right in zip(names, panels[::2], panels[1::2], strict=True):
        rows = [
            (label, record, sample)
            for label, record, sample in zip(
                detail.labels, result.records, detail.samples, strict=True
            )
            if record["measure"] == name and sample
        ]
        by_runs = sorted(rows, key=lambda row: -row[2].count) if len(rows) > _MOST_DESIGNS else rows
        _intervals(left, result, name, [row[:2] for row in by_runs], narrow)
        _narrowing(right, result, name, rows)
        for axes in (left, right):
            if axes.get_legend_handles_labels()[0]:
                axes.legend(frameon=False)
    return figure


def draw_selection(result: Selection, narrow: bool) -> Figure:
    """A panel for each measure, and one for an objective that is none of them."""
    aims, pairs = result._detail.aims, list(zip(result._detail.labels, result.records, strict=True))
    names = list(dict.fromkeys([*aims.measures, *result.measures]))[:_MOST_MEASURES]
    known = [(label, record) for label, record in pairs if record["mean"] is not None]
    if len(known) > _MOST_DESIGNS * len(result.measures):
        sign = aims.objective.sign if aims.objective else 1
        known.sort(
            key=lambda row: (row[1]["status"] == "misses target", sign * row[1]["objective"])
        )
    each = {name: [row for row in known if row[1]["measure"] == name] for name in names}
    if (objective := aims.objective) and objective.measures and objective.expression.op != "name":
        each[objective.expression.text] = [
            (label, record | {"mean": record["objective"], "lower": None})
            for label, record in each[names[0]]
        ]
    figure, panels = new_panels(len(each), narrow, columns={1: 1, 3: 3, 5: 1}.get(len(each), 2))
    for axes, (name, rows) in zip(panels, each.items(), strict=False):
        _intervals(axes, result, name, rows, narrow)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False)
    return figure


def _colour(record: dict[str, Any]) -> str:
    return (
        ORANGE
        if record["status"] == "best"
        else GREY
        if record["status"] == "misses target"
        else BLUE
    )


def _intervals(
    axes: Axes, result: Experiment | Selection, name: str, rows: list[_Labelled], narrow: bool
) -> None:
    """Against the varied field if that is one number; otherwise a line for each of the first."""
    places = [record.get(result.fields[0]) for _, record in rows] if len(result.fields) == 1 else []
    is_numeric = len(places) > 1 and all(type(place) in (int, float) for place in places)
    is_numeric = is_numeric and len(set(places)) == len(places)
    title = plain_text(name)
    if any(record["lower"] is not None for _, record in rows):
        title += f", at {percent(result.confidence)} confidence"
    if not is_numeric and len(rows) > _MOST_DESIGNS:
        title += (
            f" (the {_MOST_DESIGNS} {'most run' if isinstance(result, Experiment) else 'best'})"
        )
        rows = rows[:_MOST_DESIGNS]
    labelled = set[str]()
    for k, (_, record) in enumerate(rows):
        at, ends, mean = (
            places[k] if is_numeric else k,
            (record["lower"], record["upper"]),
            record["mean"],
        )
        colour, label = _colour(record), record["status"]
        if colour == BLUE or label in labelled:
            label = None
        labelled.add(record["status"])
        line, point = (
            (([at, at], ends), (at, mean)) if is_numeric else ((ends, [at, at]), (mean, at))
        )
        if record["lower"] is not None:
            axes.plot(*line, color=colour, linewidth=5, alpha=0.35, solid_capstyle="butt")
        axes.plot(*point, "o", color=colour, markersize=4, label=label)
    if target := result._detail.aims.targets.get(name):
        draw = axes.axhline if is_numeric else axes.axvline
        draw(target.bound, color="black", linestyle="--", linewidth=1, label=f"target: {target}")
    if is_numeric:
        axes.set(title=title, xlabel=plain_text(result.fields[0]), ylabel=plain_text(name))
        axes.xaxis.set_major_locator(MaxNLocator(integer=all(type(p) is int for p in places)))
    else:
        field = f"{result.fields[0]}=" if len(result.fields) == 1 else ""
        labels = [tick_text(label.removeprefix(field), narrow) for label, _ in rows]
        axes.set_yticks(range(len(rows)), labels)
        axes.set(title=title, xlabel=plain_text(name), ylim=(max(len(rows), 1) - 0.5, -0.5))


def _narrowing(axes: Axes, result: Experiment, name: str, rows: list[_Row]) -> None:
    varying = sorted((row for row in rows if row[2].standard_error), key=lambda row: -row[2].count)
    for _, record, sample in varying[:_MOST_CURVES]:
        counts = np.unique(
            np.geomspace(min(5, sample.count), sample.count, _LOOKS).round().astype(int)
        )
        parts = [Sample(sample.values[:count]) for count in counts]
        widths = [np.abs(np.subtract(p.interval(result.confidence), p.mean)).max() for p in parts]
        axes.plot(counts, np.where(widths, widths, np.nan), color=_colour(record), linewidth=1)
    if varying:
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:,g}")
            axis.set_minor_formatter(_Plain(labelOnlyBase=False, minor_thresholds=(1.5, 0.5)))
    if varying and (precision := result._detail.aims.widths.get(name)) and varying[0][2].mean:
        wanted = precision.half_width(varying[0][2].mean, name)
        whose = " (for the design most run)" * (len(rows) > 1 and precision.absolute is None)
        axes.axhline(wanted, color="black", linestyle="--", linewidth=1, label=f"wanted{whose}")
    axes.set(title="Precision against runs", xlabel="replications", ylabel="half-width")


class _Plain(LogFormatter):
    """Labels the ticks that `LogFormatter` would, but as 0.02 and not 2e-02."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:,g}" if super().__call__(x, pos) else ""
