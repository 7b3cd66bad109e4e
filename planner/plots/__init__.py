"""Plots of results. matplotlib is imported only when one is drawn."""

import os
from typing import TYPE_CHECKING

from planner.errors import InvalidInput
from planner.support.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(result: Result, path: str | os.PathLike[str] | None = None) -> "Figure":
    """Draw a plan, a transient, a sweep, a validation, an analysis, an experiment or a selection.

    Parameters
    ----------
    result : Plan or Transient or Sweep or Validation or Analysis or Experiment or Selection
        What the function of the same name returned; or what `solve` returned with `sensitivities`.
    path : str or path, optional
        A file to save the drawing in. Its extension gives the format: PNG, SVG or PDF.

    Returns
    -------
    matplotlib.figure.Figure
        The drawing. No window is opened.

    Examples
    --------
    >>> import planner
    >>> figure = planner.plot(planner.plan(planner.Queue(arrival_rate=0.5, service_rate=1)))
    >>> [axes.get_title() for axes in figure.axes]
    ['Error against run length', 'Approach to steady state...']
    """
    from planner.plots.figures import draw

    figure = draw(result, False)
    if path is not None:
        try:
            figure.savefig(path)
        except (OSError, ValueError, RuntimeError) as error:
            raise InvalidInput(f"cannot write the plot to {path}: {error}") from None
    return figure
