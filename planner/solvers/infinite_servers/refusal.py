"""The refusal of a measure that has no exact answer although nobody waits."""

from planner.errors import OutOfReach


def no_closed_form(cause: str) -> OutOfReach:
    """A pilot may still answer."""
    return OutOfReach(f"{cause}.", "measure")
