"""What a test of output against its model finds."""

from typing import NamedTuple

from planner.estimation.checks import Check, Verdict, Z

MAX_SKEW_FOR_MEAN = 1.5
"""A heuristic: beyond it, the expansion of a mean's distribution is not trusted."""
BIAS_MARGIN = 1.5
"""A heuristic margin on the first-order effect of a bias."""
ROUNDING = 1e-9


class Outcome(NamedTuple):
    """`obstacle` says why the output cannot be said to agree, though no check may fail.

    `other_cause` is a sentence, after a space, on what else than a bug would make one fail.
    """

    mean: Check
    variance: Check | None = None
    obstacle: str | None = None
    other_cause: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def verdict(self) -> Verdict:
        """A failed check settles it, whatever else is in doubt."""
        if any(found and found.agrees is False for found in (self.mean, self.variance)):
            return "disagrees"
        return "inconclusive" if self.obstacle else "agrees"


def standard_errors(skewness: float) -> float:
    """How many a mean of known variance may be off by, from its Cornish-Fisher expansion."""
    return Z + abs(skewness) * (Z * Z - 1) / 6


def around(centre: float, half_width: float) -> tuple[float, float]:
    """The interval's ends."""
    return centre - half_width, centre + half_width
