"""One drawing for each kind of result."""

import io
import re
from functools import singledispatch
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from planner.asymptotics.figures import Asymptotics
from planner.asymptotics.transient import Transient
from planner.errors import InvalidInput
from planner.estimation.analysis import Estimate
from planner.experiments.result import Experiment
from planner.planning.curves import plan_curves
from planner.planning.result import Plan
from planner.planning.sweep import Sweep
from planner.plots.analysis import draw_analysis
from planner.plots.canvas import (
    BLUE,
    GREY,
    NARROW_INCHES,
    ORANGE,
    Drawing,
    fit_narrow,
    new_panels,
    plain_text,
    time_label,
    unit_of,
)
from planner.plots.experiment import draw_experiment, draw_selection
from planner.selection.result import Selection
from planner.study.designs import value_in_words
from planner.support.wording import number, percent
from planner.validation.verdict import Validation, source_of

# Matters of legibility, chosen by eye.
_MARKERS_BELOW = 20
_LOG_AXIS_RATIO = 50
_MAX_LEGEND_LINES, _MOST_BARS = 10, 15


@singledispatch
def draw(result: object, narrow: bool) -> Figure:
    """The figure of a result."""
    raise InvalidInput(f"there is no plot of a {type(result).__name__}. Plot a plan or a sweep.")


def svg_of(result: object, narrow: bool) -> str:
    """The figure as SVG. A narrow one has its panels stacked, for a phone."""
    figure, text = draw(result, narrow), io.StringIO()
    if narrow:
        fit_narrow(figure)
    figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    return text.getvalue()


draw.register(Estimate, draw_analysis)
draw.register(Experiment, draw_experiment)
draw.register(Selection, draw_selection)


@draw.register
def _plan(plan: Plan, narrow: bool) -> Figure:
    curves, name = plan_curves(plan), plain_text(plan.limiting_measure)
    figure, panels = new_panels(1 if curves.times is None and curves.course is None else 2, narrow)
    left = panels[0]
    if curves.half_width.any():
        label = f"half-width at {percent(plan.confidence)}"
        left.plot(curves.lengths, curves.half_width, color=BLUE, label=label)
    if curves.bias.any():
        left.plot(curves.lengths, np.abs(curves.bias), color=ORANGE, label="bias without warm-up")
    horizon = plan.study.horizon
    counts = plan.replications_range is not None or horizon or plan.unit == "replications"
    planned = plan.replications if counts else plan.run_length
    left.plot(planned, plan.half_width or 1, "ko", label=f"plan: {number(planned)}")
    if ends := plan.run_length_range or plan.replications_range:
        left.plot(ends, [plan.half_width or 1] * 2, "k|-", label="the pilot's range")
    each = " of each replication" if plan.replications > 1 else ""
    left.set(xscale="log", yscale="log", xlabel=f"run length{each} ({unit_of(plan, plan.unit)})")
    left.set(ylabel=f"error in {name}", title="Error against run length")
    if counts:
        named = unit_of(plan, plan.unit)
        length = number(plan.run_length) + f" {named}" * (named != plan.unit)
        of = f" of {length}" * (plan.unit != "replications")
        left.set(xlabel=f"replications{of}", title="Error against replications")
    left.legend(frameon=False)
    if curves.course is not None:
        right, over = panels[1], "a replication" if horizon else "the cycle"
        share = f"contribution to {name}" if plan.customers else name
        right.plot(*curves.course, color=BLUE, label="expected value")
        right.axhline(plan.mean, color=GREY, linestyle="--", label=f"average over {over}")
        right.set(
            xlabel=time_label(plan, plan.unit),
            ylabel=share,
            title=f"The mean over {over}",
            xlim=(0, curves.course[0][-1]),
        )
        right.legend(frameon=False)
    if curves.times is not None and curves.expected is not None:
        right = panels[1]
        right.plot(curves.times, curves.expected, color=BLUE, label="expected value")
        right.axhline(plan.asymptotics.mean, color=GREY, linestyle="--", label="steady state")
        if plan.warmup:
            label = f"warm-up: {number(plan.warmup)}"
            right.axvspan(0, plan.warmup, color=ORANGE, alpha=0.15, linewidth=0, label=label)
        title = "Approach to steady state" + ("" if plan.warmup else " (no warm-up needed)")
        right.set(
            xlabel=time_label(plan, plan.unit), ylabel=name, title=title, xlim=(0, curves.times[-1])
        )
        right.legend(frameon=False)
    return figure


@draw.register
def _sensitivities(figures: Asymptotics, narrow: bool) -> Figure:
    if not figures.sensitivities:
        raise InvalidInput("these figures have no plot. Ask for `sensitivities`, or plot a plan.")
    figure, (axes,) = new_panels(1, narrow)
    paths, errors = list(figures.sensitivities)[:_MOST_BARS], figures.sensitivity_errors
    values = [figures.sensitivities[path] for path in paths]
    axes.barh(
        range(len(paths)),
        values,
        xerr=[2 * errors[path] for path in paths] if errors else None,
        color=[ORANGE if value > 0 else BLUE for value in values],
        tick_label=[plain_text(re.sub(r"^classes\.|steps\.", "", path)) for path in paths],
    )
    axes.invert_yaxis()
    axes.set(xlabel="% change for a rise of 1%", title=plain_text(figures.measure))
    return figure


@draw.register
def _transient(result: Transient, narrow: bool) -> Figure:
    figure, (axes,) = new_panels(1, narrow)
    columns = (result.times, result.expected_value, result.average_bias, result.average_variance)
    rows = np.array(columns, dtype=float)
    times, value, bias, variance = rows[:, np.argsort(result.times)]
    average, std = result.mean + bias, np.sqrt(variance)
    marker = "o" if len(times) < _MARKERS_BELOW else None
    axes.plot(times, value, color=BLUE, marker=marker, label="expected value")
    axes.plot(times, average, color=ORANGE, marker=marker, label="average so far, ± one s.d.")
    axes.fill_between(times, average - std, average + std, color=ORANGE, alpha=0.15, lw=0)
    axes.axhline(result.mean, color=GREY, linestyle="--", label="steady state")
    axes.set(
        xlabel=time_label(result),
        ylabel=plain_text(result.measure),
        title="Approach to steady state",
    )
    axes.set_xscale("log" if times[-1] > _LOG_AXIS_RATIO * times[0] > 0 else "linear")
    axes.legend(frameon=False)
    return figure


def _category(value: Any) -> str:
    return plain_text(value_in_words(value) if isinstance(value, dict) else value)


@draw.register
def _sweep(sweep: Sweep, narrow: bool) -> Figure:
    figure, (axes,) = new_panels(1, narrow)
    across, *other = sweep.fields
    numeric = all(isinstance(row[across], int | float) for row in sweep.records)
    lines: dict[Any, list[dict[str, Any]]] = {}
    for row in sweep.records:
        lines.setdefault(str(row[other[0]]) if other else None, []).append(row)
    refused, planned = [], "replications" if "replications" in sweep.records[0] else "run_length"
    words = planned.replace("_", " ")
    for value, rows in lines.items():
        x = [row[across] if numeric else _category(row[across]) for row in rows]
        lengths = np.array([row[planned] for row in rows], dtype=float)
        label = plain_text(f"{other[0]} = {value}") if other else None
        (line,) = axes.plot(x, lengths, marker="o", markersize=4, label=label)
        if missing := [at for at, row in zip(x, rows, strict=True) if row["refused"]]:
            style: dict[str, Any] = {
                "transform": axes.get_xaxis_transform(),
                "color": line.get_color(),
            }
            refused += axes.plot(missing, [0.97] * len(missing), "x", **style)
    if refused:
        axes.plot([], [], "x", color=GREY, label="refused")
    unit = f" ({unit_of(sweep)})" * (unit_of(sweep) != "time")
    axes.set(
        xlabel=plain_text(across) + unit * (across == "horizon"),
        ylabel=words + unit * (planned == "run_length"),
        title=f"{words.capitalize()} across the sweep",
    )
    if not numeric:
        axes.tick_params(axis="x", labelrotation=20)
    if any(row["run_length"] for row in sweep.records) and planned == "run_length":
        axes.set_yscale("log")
    if (other and len(lines) <= _MAX_LEGEND_LINES) or (refused and not other):
        axes.legend(frameon=False)
    return figure


@draw.register
def _validation(result: Validation, narrow: bool) -> Figure:
    checks = {name: c for name, c in result.checks().items() if c.estimate is not None}
    size = NARROW_INCHES if narrow else 7, 1.1 * len(checks) + 0.9
    figure = Drawing(figsize=size, dpi=120, layout="constrained")
    figure.suptitle(f"{plain_text(result.plan.limiting_measure)}: {result.verdict}")
    panels = figure.subplots(max(len(checks), 1), squeeze=False)[:, 0]
    for axes, (name, c) in zip(panels, checks.items(), strict=False):
        colour = ORANGE if c.agrees is False else BLUE
        if c.lower is not None and c.upper is not None:
            axes.plot([c.lower, c.upper], [0, 0], color=colour, linewidth=6, alpha=0.3)
        axes.plot(c.estimate, 0, "o", color=colour, label="simulated, with its interval")
        axes.axvline(c.theory, color="black", label=source_of(result.plan.asymptotics))
        axes.set_ylabel(name.replace("_", "\n"), rotation=0, ha="right", va="center")
        axes.set_yticks([])
        axes.spines[["top", "right", "left"]].set_visible(False)
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=1 if narrow else 2,
        frameon=False,
    )
    return figure
