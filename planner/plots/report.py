"""A self-contained HTML report. Every text is escaped, and the page has no script."""

import base64
import os
from html import escape
from pathlib import Path

from planner.errors import InvalidInput
from planner.experiments.result import Experiment
from planner.selection.result import Selection
from planner.support.html import card, grid

_HEAD = """<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { max-width: 56rem; margin: 2rem auto; padding: 0 1rem; color: #1c272c; background: #fff;
       font: 11pt/1.45 system-ui, sans-serif; overflow-wrap: break-word; }
h1 { font-size: 18pt; } h2 { margin-top: 1.4em; font-size: 13pt; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
tr { border-bottom: 1px solid #dde2e2; } img { max-width: 100%; }
</style>"""


def report(result: Experiment | Selection, path: str | os.PathLike[str] | None = None) -> str:
    """One HTML page with the answer, plots, table and methods of an experiment or a selection.

    Parameters
    ----------
    result : Experiment or Selection
        What `experiment` or `select` returned.
    path : str or path, optional
        A file to save the page in. It needs no other file.

    Returns
    -------
    str
        The page.

    Examples
    --------
    >>> import planner
    >>> import random
    >>> found = planner.experiment(random.random, relative=0.2, workers=1)
    >>> "Chow and Robbins" in planner.report(found, "report.html")
    True
    """
    if not isinstance(result, Experiment | Selection):
        message = "Give an experiment or a selection."
        raise InvalidInput(f"there is no report of a {type(result).__name__}. {message}")
    from planner.plots.figures import svg_of

    drawing = base64.b64encode(svg_of(result, narrow=False).encode()).decode()
    description = result._detail.description
    title = "Simulation experiment" if isinstance(result, Experiment) else "Choice of a design"
    body = [
        f"<h1>{title}</h1>",
        f"<p>{escape(description)}</p>" if description else "",
        card([result.summary], result.warnings, ()),
        f'<img alt="Each measure by design, with its intervals" '
        f'src="data:image/svg+xml;base64,{drawing}">',
        f"<h2>Results</h2>{grid(*result._rows(most=None))}",
        f"<h2>Methods</h2><p>{escape(result.methods)}</p>",
    ]
    page = (
        f'<!doctype html>\n<html lang="en">\n<head>{_HEAD}<title>{title}</title></head>\n<body>\n'
    )
    page += "\n".join([*body, "</body>\n</html>\n"])
    if path is not None:
        try:
            Path(path).write_text(page, "utf-8", errors="replace")
        except OSError as error:
            raise InvalidInput(f"cannot write the report to {path}: {error.strerror}.") from None
    return page
