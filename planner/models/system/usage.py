"""How busy a system's resources are, and which of them holds it back."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from planner.models.system.layout import Layout
from planner.support.arrays import Floats
from planner.support.wording import listing

_MOST_NAMED = 8


class Usage(NamedTuple):
    """Each resource's utilization, and the bottleneck if any resource is limited."""

    utilizations: Mapping[str, float]
    bottleneck: str | None


class Occupancy(NamedTuple):
    """Over a simulated `time`, each resource's server time: with a customer, of that blocked or
    with room in its batch, and broken. `areas` has a row for each of the three. `visits`
    counts those who came to each step.
    """

    layout: Layout
    areas: Floats
    time: float
    visits: Floats

    def visit_rates(self) -> Floats:
        """A step that nobody came to counts as if one had."""
        return np.maximum(self.visits, 1) / self.time

    def plus(self, other: "Occupancy | None", sign: float = 1.0) -> "Occupancy":
        """With another stretch added, or taken away."""
        if other is None:
            return self
        areas, visits = self.areas + sign * other.areas, self.visits + sign * other.visits
        return Occupancy(self.layout, areas, self.time + sign * other.time, visits)

    def usage(self) -> Usage:
        return usage_of(self.layout, *np.maximum(self.areas, 0) / self.time)


def usage_of(
    layout: Layout, busy: Floats, blocked: Floats | float = 0.0, down: Floats | float = 0.0
) -> Usage:
    """From the mean numbers of servers that have a customer, are blocked, and are broken.

    A server that is blocked is in use, but the cause lies further on. So the bottleneck is the
    resource whose servers spend the most time working or broken.
    """
    names = [pool.name for pool in layout.resources]
    servers = np.array([pool.mean_servers for pool in layout.resources])
    strain = (busy - blocked + down) / servers
    limited = bool((servers < math.inf).any())
    utilizations = dict(zip(names, (busy / servers).tolist(), strict=True))
    return Usage(utilizations, names[int(np.argmax(strain))] if limited else None)


def usage_sentence(utilizations: Mapping[str, float] | None, bottleneck: str | None) -> str:
    """The usage in words, with a space before it; empty if there is none."""
    if not utilizations or bottleneck is None:
        return ""

    def share(name: str) -> str:
        return f"{utilizations[name]:.{1 if utilizations[name] > 0.985 else 0}%}"

    others = sorted(utilizations.keys() - {bottleneck}, key=lambda n: (-utilizations[n], n))
    rest = listing((f"{name} {share(name)}" for name in others if utilizations[name]), _MOST_NAMED)
    sentence = f" The bottleneck is {bottleneck}, in use {share(bottleneck)} of the time."
    return f"{sentence} The others: {rest}." if rest else sentence
