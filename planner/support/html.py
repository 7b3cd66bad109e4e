"""HTML for notebooks. Every text is escaped here, and the notebook's theme gives the colours."""

from collections.abc import Iterable, Sequence
from html import escape

_MOST_CHARACTERS, _OPEN_LINES = 200_000, 12
_CELL = "text-align:left;vertical-align:top;padding:0.15em 1em 0.15em 0.4em"
_WARNING = "border-left:4px solid #d55e00;padding-left:0.6em"


def card(
    sentences: Iterable[str],
    warnings: Iterable[str],
    rows: Sequence[tuple[str, str]],
    details: str = "",
    body: str = "",
) -> str:
    """Sentences, warnings and a table of labelled texts, with `details` folded away.

    Where there is no table, details that are short are open. `body` is HTML, such as a `grid`.
    """
    parts = [f"<p>{escape(sentence)}</p>" for sentence in sentences]
    parts += [f'<p style="{_WARNING}"><b>Warning:</b> {escape(text)}</p>' for text in warnings]
    if rows:
        cells = "".join(
            f'<tr><th scope="row" style="{_CELL}">{escape(label)}</th>'
            f'<td style="{_CELL};white-space:pre-wrap">{escape(text)}</td></tr>'
            for label, text in rows
        )
        parts.append(f'<table style="margin-left:0;table-layout:auto">{cells}</table>')
    parts.append(body)
    if details:
        if len(details) > _MOST_CHARACTERS:
            details = f"{details[:_MOST_CHARACTERS]}\n... The rest is too long to show."
        wrapping = "pre" if "\n" in details else "pre-wrap"
        is_open = not (rows or body) and details.count("\n") < _OPEN_LINES
        parts.append(
            f"<details{' open' * is_open}>"
            '<summary style="display:list-item;cursor:pointer">Details</summary>'
            f'<pre style="white-space:{wrapping};overflow-x:auto">{escape(details)}</pre></details>'
        )
    # The classes keep MathJax, old and new, from reading "$5 to $6" as mathematics.
    opening = '<div class="tex2jax_ignore mathjax_ignore" style="max-width:60em">'
    return f"{opening}{''.join(parts)}</div>"


def grid(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table with a header."""

    def row(tag: str, cells: Sequence[str]) -> str:
        inner = "".join(f'<{tag} style="{_CELL}">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{inner}</tr>"

    body = "".join(row("td", cells) for cells in rows)
    head = f"<thead>{row('th', header)}</thead>"
    return f'<table style="margin-left:0">{head}<tbody>{body}</tbody></table>'
