"""Which method goes to which function, on output whose warm-up has been removed."""

import math
from dataclasses import dataclass, replace

import numpy as np

from planner.errors import InvalidInput
from planner.estimation import batches, regenerative, spectral
from planner.estimation.automatic import automatic
from planner.estimation.interval import Interval
from planner.estimation.replications import independent
from planner.estimation.request import Method
from planner.estimation.series import Series
from planner.expressions import Expression, Jet, differentiate, evaluate
from planner.support.arrays import Floats
from planner.support.suggestions import suggestion

_BLOCKING_LAGS = 10
"""By default, random blocking counts covariances so many blocks apart. A heuristic."""


@dataclass(frozen=True)
class Target:
    """A function of the columns' means, with the units in which it is worked out.

    Methods see it less `centre` and over `scale`, so that no square overflows or underflows.
    """

    names: tuple[str, ...]
    function: Expression
    centre: float = 0.0
    scale: float = 1.0

    def __call__(self, means: Floats) -> Floats:
        return (
            evaluate(self.function, dict(zip(self.names, means, strict=True))) - self.centre
        ) / self.scale

    def jet(self, means: Floats) -> Jet:
        """Its expansion at these means."""
        jet = differentiate(self.function, dict(zip(self.names, means.tolist(), strict=True)))
        if not (np.isfinite(jet.value) and np.isfinite(jet.gradient).all()):
            raise InvalidInput("it is undefined or not smooth at the columns' means.", "function")
        return Jet(
            (jet.value - self.centre) / self.scale,
            jet.gradient / self.scale,
            jet.hessian / self.scale,
        )

    def linear(self, series: Series) -> Series:
        """The delta method: the column g(m) + grad g(m) . (x - m), where m holds the means."""
        if self.function.op == "name":
            column = series.values[self.names.index(self.function.name)]
            if not self.centre and self.scale == 1:
                return series.with_values(column)
            shifted = column - self.centre
            return series.with_values(np.divide(shifted, self.scale, out=shifted))
        jet = self.jet(means := series.means())
        return series.with_values(jet.value + jet.gradient @ (series.values - means[:, None]))

    def restored(self, series: Series) -> Series:
        """The same column in the output's own units."""
        return replace(self, centre=0.0, scale=1.0).linear(series)

    def normalised(self, series: Series) -> "Target":
        """The same, in units in which this output is near 0 and varies by about 1."""
        values = self.linear(series).values
        centre = float(values[0, -1])
        size = float(max(values.max() - centre, centre - values.min())) or abs(centre) or 1.0
        return replace(self, centre=centre, scale=2.0 ** (math.frexp(size)[1] - 1))


@dataclass(frozen=True)
class RunAnalysis:
    """One run, the same as the target's single `column`, and what to do with it."""

    series: Series
    column: Series
    target: Target
    method: Method
    confidence: float

    def interval(self) -> Interval:
        """Carry out the method."""
        method, confidence = self.method, self.confidence
        match method.name:
            case "batch_means":
                return batches.batch_means(self.column, method.batches, confidence)
            case "overlapping_batch_means":
                return batches.overlapping(self.column, method.batches, confidence)
            case "jackknife":
                return batches.jackknife(self.series, self.target, method.batches, confidence)
            case "spectral":
                return spectral.log_periodogram(self.column, confidence)
            case "autoregressive":
                return self._autoregressive()
            case "regenerative" | "random_blocking":
                return self._cycles()
        return automatic(self.column, confidence)

    def _autoregressive(self) -> Interval:
        jet, sizes = self.target.jet(self.series.means()), _sizes(self.series.values)
        scaled = replace(self.series, values=self.series.values / sizes[:, None])
        return spectral.autoregressive(
            scaled, jet.value, jet.gradient * sizes, self.method.max_order, self.confidence
        )

    def _cycles(self) -> Interval:
        """The regenerative method or random blocking, which differ only in their default lags."""
        method, series, names = self.method, self.series, self.target.names
        lags = (
            _BLOCKING_LAGS * (method.name == "random_blocking")
            if method.lags is None
            else method.lags
        )
        name = f"{method.name.replace('_', ' ')} ({method.interval} interval)"
        if method.takes_pairs:
            if len(names) != 2 or series.edges is not None:
                raise InvalidInput(
                    "say where a cycle begins, with `state` or `within`; or give two columns, of "
                    "each cycle's total and length.",
                    *("method", "state"),
                )
            totals, lengths = series.values[:, : method.cycles]
            totals = (totals - self.target.centre * lengths) / self.target.scale
            return regenerative.ratio_interval(
                totals, lengths, method.interval, lags, self.confidence, name
            )
        if (column := method.column or names[0]) not in names:
            raise InvalidInput(f"got {column!r}. {suggestion(column, names)}", "method", "column")
        marker = series.values[names.index(column)]
        low, high = method.within or (method.state, method.state)
        marked = (low <= marker) & (marker <= high)
        whole = regenerative.split(series, marked, method.cycles)
        # A function is expanded at the means of the whole cycles, not of all the output.
        means = whole.totals.sum(axis=1) / whole.lengths.sum()
        jet = self.target.jet(means)
        totals = jet.value * whole.lengths + jet.gradient @ (
            whole.totals - np.outer(means, whole.lengths)
        )
        found = regenerative.ratio_interval(
            totals, whole.lengths, method.interval, lags, self.confidence, name
        )
        if method.within and method.name == "regenerative":
            found = found._replace(method=f"approximately {name}")
        return found._replace(skipped=whole.skipped)


def _sizes(rows: Floats) -> Floats:
    sizes = np.abs(rows).max(axis=1)
    return np.where(sizes > 0, sizes, 1.0)


def across_replications(
    rows: Floats, target: Target, length: float, method: Method, confidence: float
) -> Interval:
    """The interval from independent replications, whose means are the columns of `rows`."""
    value, gradient, hessian = target.jet(rows.mean(axis=1))
    sizes = _sizes(rows)
    curvature = np.nan_to_num(hessian * sizes * sizes[:, None], posinf=0, neginf=0)
    jet = Jet(value, gradient * sizes, curvature)
    found = independent(rows / sizes[:, None], jet, length, method.bias_correction, confidence)
    return found if math.isfinite(found.mean) else found._replace(mean=float(value))
