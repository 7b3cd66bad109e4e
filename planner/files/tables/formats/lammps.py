"""LAMMPS's logs, which are known only so that a refusal can say what to give instead."""

import re

from planner.errors import InvalidInput

_SIGN = re.compile(rb"(?m)^(LAMMPS \(|Per MPI rank memory allocation|Memory usage per processor)")


def refuse_log(name: str, head: bytes) -> None:
    """For a file that could not be read as one table, and that begins with `head`."""
    if _SIGN.search(head):
        raise InvalidInput(
            f"{name} is a LAMMPS log, in which each stage has a table of its own among other text. "
            'Give the lines of one stage, from its header down to just above "Loop time".'
        ) from None
