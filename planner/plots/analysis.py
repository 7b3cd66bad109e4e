"""The drawing of an analysis: the output with its cut, Welch's plot, and the interval's history."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from planner.analysis.result import Analysis
from planner.errors import InvalidInput
from planner.estimation.analysis import Estimate
from planner.estimation.trace import Trace
from planner.plots.canvas import (
    BLUE,
    GREY,
    ORANGE,
    new_panels,
    plain_text,
    tick_text,
    time_label,
    unit_of,
)
from planner.support.arrays import Floats
from planner.support.wording import number, percent

_MAX_GROUPS = 40


def draw_analysis(result: Estimate, narrow: bool) -> Figure:
    """With groups, their intervals side by side."""
    if isinstance(result, Analysis) and result.groups:
        return _groups(result, narrow)
    if (trace := result._trace) is None:
        raise InvalidInput("this analysis has kept none of its output. Analyse it again.")
    history = trace.intervals(result.length, result.confidence)
    figure, panels = new_panels(1 + (trace.average is not None) + (history is not None), narrow)
    _series(panels[0], result, trace)
    if trace.average is not None:
        _welch(panels[1], result, trace)
    if history is not None:
        _history(panels[-1], result, history)
    for axes in panels:
        axes.set_ylabel(plain_text(trace.name))
        axes.legend(frameon=False)
    return figure


def _middles(trace: Trace, values: Floats) -> Floats:
    return (np.arange(len(values)) + 0.5) * trace.span / len(values)


def _mark(axes: Axes, result: Estimate) -> None:
    axes.axhline(result.mean, color=GREY, linestyle="--", label="estimate")
    if result.warmup:
        label = f"warm-up: {number(result.warmup)}"
        axes.axvspan(0, result.warmup, color=ORANGE, alpha=0.15, linewidth=0, label=label)


def _series(axes: Axes, result: Estimate, trace: Trace) -> None:
    if trace.means is not None and trace.average is None:
        axes.plot(np.arange(len(trace.means)) + 1, trace.means, ".", color=BLUE)
        axes.set(xlabel="replication", title="The replications")
    else:
        step = trace.span / len(trace.first)
        label = f"averages over {number(step, 2)}" if step > 1 or result.unit == "time" else None
        axes.plot(_middles(trace, trace.first), trace.first, color=BLUE, lw=0.8, label=label)
        title = "The output" if trace.average is None else "The first replication"
        axes.set(
            xlabel=time_label(result, result.unit),
            title=title + ("" if result.warmup else " (nothing was cut)"),
        )
    _mark(axes, result)


def _welch(axes: Axes, result: Estimate, trace: Trace) -> None:
    assert trace.average is not None
    at, label = _middles(trace, trace.average), f"mean of {result.replications:,} replications"
    axes.plot(at, trace.average, color=BLUE, alpha=0.3, lw=0.8, label=label)
    axes.plot(at, trace.welch(), color=BLUE, label="its moving average")
    axes.set(xlabel=time_label(result, result.unit), title="Welch's plot")
    _mark(axes, result)


def _history(axes: Axes, result: Estimate, history: Floats) -> None:
    amounts, means, lower, upper = history
    axes.plot(amounts, means, color=BLUE, label="mean so far")
    label = f"its {percent(result.confidence)} interval"
    axes.fill_between(amounts, lower, upper, color=BLUE, alpha=0.15, lw=0, label=label)
    if result.replications > 1:
        axes.set(xlabel="replications", title="Interval against replications")
    else:
        axes.set(
            xlabel=f"run length ({unit_of(result, result.unit)})",
            title="Interval against run length",
        )


def _groups(result: Analysis, narrow: bool) -> Figure:
    assert result.groups is not None
    sets = [("The groups", {name: (g.lower, g.mean, g.upper) for name, g in result.groups.items()})]
    if differences := result.differences:
        rows = {d.group: (d.lower, d.mean, d.upper) for d in differences}
        sets.append((f"Difference from {plain_text(differences[0].baseline)}", rows))
    figure, panels = new_panels(len(sets), narrow)
    for axes, (title, rows) in zip(panels, sets, strict=True):
        names = list(rows)[:_MAX_GROUPS]
        lower, means, upper = np.array([rows[name] for name in names]).T
        axes.hlines(range(len(names)), lower, upper, color=BLUE, linewidth=6, alpha=0.3)
        axes.plot(means, range(len(names)), "o", color=BLUE)
        axes.set_yticks(range(len(names)), [tick_text(name, narrow) for name in names])
        shown = f" (the first {len(names)})" * (len(names) < len(rows))
        label = f"{plain_text(result.column or 'value')}, at {percent(result.confidence)}"
        axes.set(xlabel=label, title=title + shown, ylim=(len(names) - 0.5, -0.5))
    if differences:
        panels[1].axvline(0, color=GREY, linestyle="--")
    return figure
