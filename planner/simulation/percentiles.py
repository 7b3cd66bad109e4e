"""Percentiles of customers' values, in bounded memory: from the counts at or below fixed levels.

The levels are placed by a first look at the system. They are close together near its estimate, and
spread out as a hyperbolic sine to far beyond it. A value that many customers share, such as a wait
of 0, gets a level just on each side, so that interpolation does not smear it out.

With F the share at or below a level and f its density, the estimate of the p-th quantile q is, to
first order, q - (F(q) - p) / f(q): Bahadur's representation. So it varies as a service level does.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from planner.errors import InvalidInput, TooLarge
from planner.simulation.path_sampler import PathSampler
from planner.study.rewards import CountQuantile, CustomerQuantile
from planner.support.arrays import Floats
from planner.support.wording import number

# All of these are heuristics.
if TYPE_CHECKING:
    from planner.simulation.meter import Meter

_REACH = 9
"""The levels run from -sinh to sinh of this, in units of the spread near the quantile."""
_BANDWIDTH = 0.15
"""A density is read across this fraction of the smaller tail, on each side."""
_PARTS, _GAP, _LEAST_GAP = 6, 0.6, 0.05
"""Of so many equally likely parts of that band, one that spans this share of it is a gap, unless
it is less than this share of the quantile."""
_FEWEST_CHUNKS, _MOST_CHUNKS, _ENOUGH_VALUES, _KEPT_VALUES = 8, 300, 2000, 4000
_MOST_REPLICATIONS, _MOST_WHOLE = 3000, 300
_MOST_ATOMS, _ATOM_WIDTH = 24, 1e-7


class Linearisation(NamedTuple):
    """The estimate moves by `weights @ below + per_visit * count`, over the count in all.

    `atom` is the share of customers whose value is the quantile itself, if that is large; the
    estimate then does not move at all. `gap` is a range beside it that holds hardly any values.
    """

    value: float
    weights: Floats
    per_visit: float
    atom: float = 0.0
    gap: tuple[float, float] | None = None


class Grid(NamedTuple):
    """Rising levels for one quantile. `atoms` marks each level that closes an atom's cell."""

    probability: float
    levels: Floats
    atoms: np.ndarray
    is_whole: bool = False
    """Whether the levels are all the whole numbers, as for a count. The quantile is then one of
    them, and its error that of the quantile with each value spread over the unit below it."""

    def below(
        self,
        values: Floats,
        weights: Floats | None = None,
        rows: np.ndarray | None = None,
        count: int = 1,
    ) -> Floats:
        """How many values are at or below each level; in each of `count` rows, if given."""
        cells, width = np.searchsorted(self.levels, values), len(self.levels) + 1
        cells = cells if rows is None else cells + width * rows
        counts = np.bincount(cells, weights, width * count).reshape(count, width)
        return np.cumsum(counts[:, :-1], axis=1, dtype=float)

    def quantiles(self, below: Floats, count: Floats) -> Floats:
        """From counts in the last axis; NaN where nobody was counted."""
        shares = below / np.expand_dims(count, -1)
        if (shares[..., -1] < self.probability).any() or (shares[..., 0] >= self.probability).any():
            raise InvalidInput(
                "the percentile moved far beyond where a first run put it, so the system has not "
                "settled. Check that it is stable, and that the start is not far out.",
                "measure",
            )
        upper = np.maximum(np.argmax(shares >= self.probability, axis=-1), 1)
        low, high = (np.take_along_axis(shares, upper[..., None] - k, -1)[..., 0] for k in (1, 0))
        part = np.where(self.atoms[upper], 0.5 + 0 * low, (self.probability - low) / (high - low))
        part = np.ceil(part) if self.is_whole else part
        return np.asarray(self.levels[upper - 1] * (1 - part) + self.levels[upper] * part)

    def linearisation(self, below: Floats, count: float) -> Linearisation:
        """Around the quantile of these counts."""
        chance, weights = self.probability, np.zeros(len(self.levels))
        if not count:
            return Linearisation(np.nan, weights, 0.0)
        value, shares = float(self.quantiles(below, np.array(count))), below / count
        upper, reach = int(np.argmax(shares >= chance)), _BANDWIDTH * min(chance, 1 - chance)
        large = np.flatnonzero(self.atoms & (np.diff(shares, prepend=0) > 2 * reach))
        if upper in large:
            return Linearisation(value, weights, 0.0, float(shares[upper] - shares[upper - 1]))
        # The band for the density stops short of a large atom.
        least = max([chance - reach, *shares[large[large < upper]]])
        most = min([chance + reach, *shares[large[large > upper] - 1]])
        edges = np.interp(np.linspace(least + 1e-12, most - 1e-12, _PARTS + 1), shares, self.levels)
        slope, widest = (edges[-1] - edges[0]) / (most - least), int(np.diff(edges).argmax())
        low, high = edges[widest : widest + 2].tolist()
        is_gap = not self.is_whole and high - low > max(
            _GAP * (edges[-1] - edges[0]), _LEAST_GAP * abs(value)
        )
        part = (chance - shares[upper - 1]) / (shares[upper] - shares[upper - 1])
        weights[upper - 1 : upper + 1] = -slope * (1 - part), -slope * part
        return Linearisation(value, weights, slope * chance, gap=(low, high) if is_gap else None)

    def density_influence(self, below: Floats, counts: Floats) -> Floats:
        """Each row's first-order effect on the density at the quantile, as a fraction of it."""
        chance, shares = self.probability, below.sum(axis=0) / counts.sum()
        reach = _BANDWIDTH * min(chance, 1 - chance)
        low, high = np.searchsorted(shares[:-1], [chance - reach, chance + reach])
        within = below[:, high] - below[:, max(low - 1, 0)]
        return np.asarray(within / within.mean() - counts / counts.mean())


def gap_warnings(lines: Mapping[int, Linearisation]) -> list[str]:
    """For each percentile that has no density to speak of."""
    return [
        f"Few customers have a value between {number(line.gap[0], 2)} and "
        f"{number(line.gap[1], 2)}, and the percentile lies at that gap. Its estimate jumps from "
        "one side to the other, so neither it nor the run length can be trusted. Ask for the share "
        "below a level instead."
        for line in lines.values()
        if line.gap
    ]


def grids_for(
    meter: "Meter", sampler: PathSampler, size: int, horizon: float | None
) -> dict[int, Grid]:
    """About `size` levels for each percentile, from a first run of the sampler."""
    rewards = enumerate(meter.targets.rewards)
    totals = {k: each for k, each in rewards if isinstance(each, CustomerQuantile | CountQuantile)}
    seen: dict[int, list[Floats]] = {index: [] for index in totals}
    sampler.left = 0
    for chunks in range(1, (_MOST_REPLICATIONS if horizon else _MOST_CHUNKS) + 1):
        if sampler.left <= 0:
            sampler.reset()
            sampler.left = horizon or 1e100
        for index, _, values, _ in meter.observations(sampler.advance()):
            if index in totals:
                seen[index].append(values[:: 1 + len(values) // _KEPT_VALUES].copy())
        enough = all(sum(map(len, parts)) >= _ENOUGH_VALUES for parts in seen.values())
        if (enough and chunks >= _FEWEST_CHUNKS) or (sampler.left <= 0 and not horizon):
            break
    grids = {}
    for index, total in totals.items():
        if not len(values := np.concatenate(seen[index])):
            raise TooLarge(
                "in a first run of millions of events, no customer came whose percentile is "
                "wanted. Check its `class`, `at` and `among`.",
                "measure",
            )
        grids[index] = _grid(values, total.probability, size)
        if isinstance(total, CountQuantile):
            grids[index] = _whole_grid(values, total) or grids[index]
    return grids


def _whole_grid(values: Floats, total: CountQuantile) -> Grid | None:
    """None if they are not whole numbers, or if the quantile may lie among too many."""
    middle, spread = float(np.quantile(values, total.probability)), float(np.ptp(values))
    if (values % 1).any() or spread > _MOST_WHOLE:
        return None
    levels = np.arange(
        max(middle - 2 * spread, min(values.min(), 0)) // 1 - 1, middle + 2 * spread + 20
    )
    return Grid(total.probability, levels, np.zeros(len(levels), bool), is_whole=True)


def _grid(values: Floats, chance: float, size: int) -> Grid:
    reach = min(chance, 1 - chance) / 2
    low, middle, high = np.quantile(values, [chance - reach, chance, chance + reach])
    scale = max((high - low) / 2, np.ptp(values) / 200, abs(middle) * 1e-4) or 1.0
    levels = middle + scale * np.sinh(np.linspace(-_REACH, _REACH, size))
    ordered = np.sort(values)
    widths = _ATOM_WIDTH * np.maximum(np.abs(ordered), scale)
    firsts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > 3 * widths)
    counts = np.diff(firsts, append=len(ordered))
    shared = counts > max(2, len(values) * reach / 50)
    firsts, lasts = firsts[shared], (firsts + counts - 1)[shared]
    nearest = np.sort(np.argsort(np.abs((firsts + lasts) / 2 - chance * len(values)))[:_MOST_ATOMS])
    centres, widths = ordered[(firsts + lasts)[nearest] // 2], widths[firsts[nearest]]
    clear = (np.abs(levels[:, None] - centres) > 2 * widths).all(axis=1)
    levels = np.unique(np.concatenate([levels[clear], centres - widths, centres + widths]))
    return Grid(chance, levels, np.isin(levels, centres + widths))
