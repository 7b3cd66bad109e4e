"""What all the drawings share."""

import io
import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator
from matplotlib.transforms import ScaledTranslation

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#666666"
_MAX_LABEL_LENGTH = 60
NARROW_INCHES = 4.0
"""Shown 350 pixels wide, as on a phone, text of 10 points is then 12 pixels high."""
_NARROW_LINE, _NARROW_TICK_LINE = 32, 14


class Drawing(Figure):
    """A figure that a notebook can show without pyplot or a magic."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=96)
        return image.getvalue()


def new_panels(count: int, narrow: bool, columns: int | None = None) -> tuple[Figure, list[Axes]]:
    """A figure with so many panels: in rows of `columns` or all, or if narrow one above another."""
    columns = 1 if narrow else columns or count
    grid = (count // columns, columns)
    size = (NARROW_INCHES, 3.1 * count) if narrow else (5.6 * columns, 4 * grid[0])
    figure = Drawing(figsize=size, dpi=120, layout="constrained")
    panels = list(figure.subplots(*grid, squeeze=False).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    return figure, panels


def fit_narrow(figure: Figure) -> None:
    """Break long texts into lines, and put each legend under its panel, clear of the curves."""
    for text in figure.texts:
        text.set_text(textwrap.fill(text.get_text(), _NARROW_LINE))
    for axes in figure.axes:
        for text in (axes.title, axes.xaxis.label, axes.yaxis.label):
            if "\n" not in text.get_text():
                text.set_text(textwrap.fill(text.get_text(), _NARROW_LINE))
        if axes.get_xscale() == "linear" and isinstance(
            axes.xaxis.get_major_locator(), AutoLocator
        ):
            axes.locator_params(axis="x", nbins=4)
        if axes.get_legend():
            handles, labels = axes.get_legend_handles_labels()
            labels = [textwrap.fill(label, _NARROW_LINE) for label in labels]
            below = ScaledTranslation(
                0, -0.45 - 0.17 * axes.get_xlabel().count("\n"), figure.dpi_scale_trans
            )
            axes.legend(
                handles,
                labels,
                frameon=False,
                loc="upper left",
                bbox_to_anchor=(0, 0),
                bbox_transform=axes.transAxes + below,
                borderaxespad=0,
            )
            figure.set_figheight(figure.get_figheight() + 0.2 * len(labels))


def tick_text(words: object, narrow: bool) -> str:
    """A user's words as the label of a tick."""
    return textwrap.fill(plain_text(words), _NARROW_TICK_LINE) if narrow else plain_text(words)


def unit_of(result: object, unit: str = "time") -> str:
    """What an axis of time counts: the study's own unit if it names one, or else `unit`."""
    named = getattr(result, "time_unit", None)
    return plain_text(named) if named and unit == "time" else unit


def time_label(result: object, unit: str = "time") -> str:
    """The label of an axis that shows the passing of time, or of steps."""
    named = unit_of(result, unit)
    return unit if named == unit else f"time ({named})"


def plain_text(words: object) -> str:
    """A user's words, which matplotlib must not read as mathematics."""
    return str(words)[:_MAX_LABEL_LENGTH].replace("$", r"\$")
