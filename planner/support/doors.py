"""An option as the user would write it: a flag of the command, or else a keyword."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_IS_COMMAND_LINE = ContextVar("is_command_line", default=False)
_FLAGS = {"columns": "column"}
"""The flags that are not named as their keywords are."""


@contextmanager
def command_line(is_so: bool = True) -> Iterator[None]:
    """Word options as flags within the block. A thread that it starts does not inherit this."""
    token = _IS_COMMAND_LINE.set(is_so)
    try:
        yield
    finally:
        _IS_COMMAND_LINE.reset(token)


def is_command_line() -> bool:
    """Whether options are being worded as flags."""
    return _IS_COMMAND_LINE.get()


def option(name: str, value: str | None = None) -> str:
    """The option whose keyword in Python is `name`, with any value, for a message."""
    if not _IS_COMMAND_LINE.get():
        return f"`{name}`" if value is None else f"`{name}={value!r}`"
    flag = "--" + _FLAGS.get(name, name).replace("_", "-")
    return flag if value is None else f"{flag} {shlex.quote(value)}"
