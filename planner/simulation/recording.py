"""Keeping the path of a run: in memory, or as CSV."""

from typing import TYPE_CHECKING, TextIO

import numpy as np

from planner.errors import InvalidInput, TooLarge
from planner.study.estimands import Targets
from planner.study.rewards import CustomerSum, StateReward, is_plain_average
from planner.support.arrays import Floats
from planner.support.csv_writer import to_csv

if TYPE_CHECKING:
    from planner.simulation.meter import Meter
    from planner.simulation.path_sampler import Chunk


class Recorder:
    """Takes each value with the time from which it holds, or each customer's observation."""

    def __init__(
        self, meter: "Meter", begin: float, max_points: int, file: TextIO | None, stepwise: bool
    ) -> None:
        targets: Targets = meter.targets
        estimand, self.max_points, self.file, self.clock = (
            targets.estimands[0],
            max_points,
            file,
            begin,
        )
        first, *others = targets.rewards
        is_mean = estimand.customers == 1 and len(estimand.formula.names) == 2
        self.observed = isinstance(first, CustomerSum) and others[:1] == [first.count] and is_mean
        plain = estimand.reward is not None and is_plain_average(first)
        self.rate = first.rate if isinstance(first, StateReward) else None
        if len(targets.estimands) > 1 or not (self.observed or plain):
            raise InvalidInput(
                "a path is kept for one measure that is a function of the state, or a value for "
                "each customer. For others, use batch_means.",
                "measure",
            )
        self.timed = plain and not stepwise
        self.parts: list[Floats] = []
        self.count = 0
        if file is not None:
            file.write(to_csv(["time", "value"] if self.timed else ["value"], []))

    def __call__(self, chunk: "Chunk", meter: "Meter") -> None:
        if self.observed:
            rows = next(meter.observations(chunk))[2][:, None]
        else:
            assert self.rate is not None
            ends = self.clock + np.append(0, np.cumsum(chunk.durations))
            self.clock = float(ends[-1])
            rows = np.column_stack([ends[:-1], meter.along(self.rate, chunk)])
            rows = rows if self.timed else rows[:, 1:]
        if self.file is not None:
            self.file.writelines(",".join(map(repr, row)) + "\n" for row in rows.tolist())
        if self.max_points:
            self.parts.append(rows)
            self.count += len(rows)
            if self.count > self.max_points:
                message = (
                    f"the path has over {self.max_points:,} points. Shorten it, or write it as CSV."
                )
                raise TooLarge(message, "path")

    def finish(self, end: float) -> tuple[Floats | None, Floats | None]:
        """The times and values. In a file, a last row marks the end of the run."""
        if self.file is not None and self.timed:
            self.file.write(f"{max(end, self.clock)!r},0.0\n")
        if not self.max_points:
            return None, None
        rows = np.concatenate(self.parts)
        rows.flags.writeable = False
        return np.minimum(rows[:, 0], end) if self.timed else None, rows[:, -1]
