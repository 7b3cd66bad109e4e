"""The kernel's random numbers: a row for each input, drawn ahead from a stream of its own.

For common random numbers, three more things hold. Each replication begins its streams anew. Draws
are made by inversion. And a customer takes its numbers for every step when it arrives, so that they
do not depend on the order of service or on who was turned away.
"""

import hashlib
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from planner.errors import Location
from planner.models.distributions.distribution import Distribution
from planner.models.distributions.inversion import by_inversion
from planner.models.system.inputs import UNIFORM, RandomInput, random_inputs
from planner.models.system.layout import Layout, StepSpec
from planner.models.system.traffic import Traffic
from planner.simulation.path_sampler import CHUNK
from planner.simulation.system import world
from planner.support.arrays import Floats

_ALL_DRAWS, _BLOCK = 1 << 19, 4096
"""The random numbers that are drawn ahead over all rows, and at one go."""
_OF_STEPS = ("time", "time_per_size", "patience", "next")
_MOST_VISITS, _UNPAIRED, _MOST_SLOTS = 12, 0.01, 256
"""A customer takes numbers for up to so many visits to a step, which leaves this share of the
visits to draw in order of service; and about so many numbers in all."""
_MOST_MACHINES = 100
"""Up to so many servers of a resource have their own streams of failures and repairs."""


class Pairing(NamedTuple):
    """The design whose streams the others follow, and how long a replication is."""

    baseline: Layout
    length: float


class Stream(NamedTuple):
    """A row's law, and the name that seeds it. A customer of `group` takes `visits` on arrival."""

    law: Distribution
    name: Location
    group: int = -1
    visits: int = 0


def streams_of(traffic: Traffic, pairing: Pairing | None) -> dict[Location, Stream]:
    """By the input's path. The first breaks ties.

    A path that ends in "ahead" is for what customers take on arrival, and one that ends in a number
    is for one server.
    """
    layout, inputs = traffic.layout, random_inputs(traffic)
    inputs = [each._replace(law=UNIFORM) if each.is_formula else each for each in inputs]
    found = {(): Stream(UNIFORM, ())} | {each.loc: Stream(each.law, each.loc) for each in inputs}
    if pairing is None:
        return found
    of_steps = [each for each in inputs if each.purpose in _OF_STEPS or each.loc[-2:-1] == ("set",)]
    for each, visits in zip(of_steps, _visits_to_pair(traffic, of_steps), strict=True):
        step = layout.steps[each.steps[0]]
        name = (*_counterpart(step, layout, pairing.baseline), *each.loc[len(step.loc) :])
        found[each.loc] = Stream(each.law, name)
        found[*each.loc, "ahead"] = Stream(each.law, (*name, "ahead"), step.group, visits)
    for each in (each for each in inputs if each.resource is not None):
        pool = layout.resources[each.resource or 0]
        for machine in range(min(int(pool.most_servers) * pool.copies, _MOST_MACHINES)):
            found[*each.loc, machine] = Stream(each.law, (*each.loc, machine))
    return found


def _visits_to_pair(traffic: Traffic, inputs: list[RandomInput]) -> list[int]:
    """A step to which one returns with chance r has the share r^k of its visits after the k-th."""
    size = len(traffic.routing)
    stays = np.diag(np.linalg.inv(np.eye(size) - (1 - 1e-9) * traffic.routing))
    returns = np.clip(1 - 1 / stays, 1e-9, 1 - 1e-9)
    most = int(
        np.clip(_MOST_SLOTS * len(traffic.layout.classes) // max(len(inputs), 1), 1, _MOST_VISITS)
    )
    return [min(math.ceil(math.log(_UNPAIRED, returns[each.steps[0]])), most) for each in inputs]


def _counterpart(step: StepSpec, layout: Layout, baseline: Layout) -> Location:
    """The path of the baseline's step of the same name, or else of one that it has replaced."""

    def by_name(of: Layout) -> dict[tuple[str, int], Location]:
        found: dict[tuple[str, int], Location] = {}
        for each in (each for each in of.steps if each.loc[:-1] == step.loc[:-1]):
            found[each.name, sum(name == each.name for name, _ in found)] = each.loc
        return found

    own, theirs = by_name(layout), by_name(baseline)
    key = next(key for key, loc in own.items() if loc == step.loc)
    is_taken = any(loc == step.loc and other in own for other, loc in theirs.items())
    return theirs.get(key, (*step.loc, "new") if is_taken else step.loc)


class Draws:
    """`table` says where each row stands in `values`."""

    def __init__(
        self,
        streams: Mapping[Location, Stream],
        rng: np.random.Generator,
        margin: int,
        paired_draws: float | None,
    ) -> None:
        """With common random numbers, `paired_draws` is about the most that a row is asked for."""
        self.streams, self.is_paired = list(streams.values()), paired_draws is not None
        most = min(_ALL_DRAWS // len(streams), CHUNK, paired_draws or CHUNK)
        self.length = max(int(most), 4 * margin)
        self.block = 1 if self.is_paired else min(_BLOCK, self.length // 4)
        self.seed, self.replication = int(rng.integers(2**63)), 0
        self.table = np.zeros(len(streams), world.STREAM)
        self.table["end"] = self.length * np.arange(1, len(streams) + 1)
        self.values = np.empty(self.table["end"][-1])
        self.keys = [_key(stream.name) for stream in self.streams]

    def restart(self) -> None:
        """For the next replication."""
        if self.is_paired or not self.replication:
            self.table["next"] = self.table["end"]
            seeds = ([self.seed, key, self.replication] for key in self.keys)
            self.generators = list(map(np.random.default_rng, seeds))
        self.replication += 1

    def top_up(self) -> None:
        """Fill each row that is half used."""
        left = self.table["end"] - self.table["next"]
        for row in np.flatnonzero(left < self.length // 2).tolist():
            end, kept = int(self.table["end"][row]), int(left[row])
            fresh = end - (self.length - kept) // self.block * self.block
            self.values[fresh - kept : fresh] = self.values[end - kept : end]
            self.values[fresh:end] = self._drawn(row, end - fresh)
            self.table["next"][row] = fresh - kept

    def _drawn(self, row: int, count: int) -> Floats:
        """With blocks of one size, a sampler gives the same numbers whenever they are used."""
        law, rng = self.streams[row].law, self.generators[row]
        if not self.is_paired:
            return np.concatenate([law.sample(rng, self.block) for _ in range(count // self.block)])
        return rng.random(count) if law is UNIFORM else by_inversion(law, rng, count)


def _key(name: Location) -> int:
    """A stream depends on its input's path, and not on its distribution."""
    digest = hashlib.blake2b(repr(name).encode(errors="replace"), digest_size=8).digest()
    return int.from_bytes(digest, "little")
