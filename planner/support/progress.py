"""Progress of long work: to a listener, or as a bar on a terminal or in a notebook."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Protocol

Listener = Callable[[str | None, float | None], None]
"""Is told the label of the stage at hand and the share of it that is done; None between stages."""
_Show = Callable[[str, float], None]


class Report(Protocol):
    """Is told how much of the work is done, and perhaps a new label for it."""

    def __call__(self, done: float, news: str | None = None, /) -> None: ...


# In seconds: a bar appears only once the work has proved long, and nothing is updated more often.
_PATIENCE, _INTERVAL = 1.0, 0.1
_busy: ContextVar[bool] = ContextVar("busy", default=False)
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Within the block, progress goes to `listener` and no bar is drawn."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def progress(label: str, total: float = 1.0) -> Iterator[Report]:
    """Yield a function that is told how much of `total` is done. Only the outermost stage shows."""
    listener = _listener.get()
    bar = _notebook_bar if _is_notebook() else _terminal_bar if _is_terminal() else None
    if _busy.get() or not (listener or bar):
        yield lambda done, news=None: None
        return
    due = time.monotonic() + (_INTERVAL if listener else _PATIENCE)
    show: _Show | None = None

    def report(done: float, news: str | None = None) -> None:
        nonlocal due, show
        if (now := time.monotonic()) < due:
            return
        due, share = now + _INTERVAL, min(float(done / total), 1.0) if done > 0 and total else 0.0
        if listener:
            listener(news or label, share)
        elif bar:
            show = show or stack.enter_context(bar(label))
            show(news or label, share)

    with ExitStack() as stack:
        stack.callback(_busy.reset, _busy.set(True))
        if listener:
            listener(label, 0.0)
            stack.callback(listener, None, None)
        yield report


def is_shown() -> bool:
    """Whether anyone would see progress."""
    return bool(_listener.get()) or _is_notebook() or _is_terminal()


def _is_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def _is_notebook() -> bool:
    """Whether this is a kernel's main thread. Another's output may land in any cell."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") and threading.current_thread() is threading.main_thread()


@contextmanager
def _terminal_bar(label: str) -> Iterator[_Show]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(label), total=1)
        yield lambda text, share: bar.update(task, description=escape(text), completed=share)


@contextmanager
def _notebook_bar(label: str) -> Iterator[_Show]:
    """One output that is updated in place, which needs no widgets, and emptied at the end."""
    from html import escape

    from IPython.display import DisplayHandle

    def content(label: str, share: float) -> dict[str, str]:
        bar = f'<progress value="{share:.3f}"></progress>'
        return {
            "text/plain": f"{label}: {share:.0%}",
            "text/html": f"<div>{escape(label)} {bar} {share:.0%}</div>",
        }

    output = DisplayHandle()
    output.display(content(label, 0), raw=True)
    try:
        yield lambda text, share: output.update(content(text, share), raw=True)
    finally:
        output.update({"text/plain": "", "text/html": ""}, raw=True)
