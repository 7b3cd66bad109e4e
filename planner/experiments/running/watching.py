"""Which files a run writes and then reads. Runs that share such a file cannot overlap."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

_CLOCK_TICK = 0.02
"""A file's time comes from a clock that may lag by so many seconds."""
_read: ContextVar[set[str] | None] = ContextVar("read", default=None)


@contextmanager
def files_passed_through() -> Iterator[set[str]]:
    """Yield a set that, after the block, holds the files that were changed and read within it."""
    _listen()
    found, read, started = set[str](), set[str](), time.time() - _CLOCK_TICK
    token = _read.set(read)
    try:
        yield found
    finally:
        _read.reset(token)
    for path in read:
        with suppress(OSError):
            about = os.stat(path)
            if about.st_size and about.st_mtime >= started:
                found.add(path)


@cache
def _listen() -> None:
    """An audit hook cannot be removed, so one serves for good."""

    def heard(event: str, arguments: tuple[Any, ...]) -> None:
        is_watched = event == "open" and (read := _read.get()) is not None
        if (
            is_watched
            and isinstance(arguments[0], str | os.PathLike)
            and not arguments[2] & os.O_WRONLY
        ):
            assert read is not None
            read.add(os.path.abspath(arguments[0]))

    sys.addaudithook(heard)
