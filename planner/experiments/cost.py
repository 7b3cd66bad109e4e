"""The runs and the time that an experiment still needs, shown as it goes."""

import sys

from planner.experiments.needs import FIRST_STAGE
from planner.experiments.samples import Samples
from planner.support.progress import Report, is_shown
from planner.support.wording import duration, roughly

_WORTH_A_NOTICE = 20
"""Seconds. Where no bar is drawn, the cost of longer work is printed once."""


class Cost:
    """`samples` is set once the first runs have been made."""

    def __init__(self, report: Report) -> None:
        self._report, self._is_told = report, is_shown()
        self.samples: Samples | None = None
        self._goal = self._pace = 0.0

    def seconds(self, runs: float) -> float:
        """For so many more, at the pace of the latest."""
        assert self.samples is not None
        latest = [o.seconds for each in self.samples.outcomes for o in each[-FIRST_STAGE:]]
        return runs * sum(latest) / max(len(latest), 1) / self.samples.runs.dispatch.width

    def expect(self, runs: float) -> None:
        """Before each round. Until the first has ended, nothing is known."""
        assert self.samples is not None
        self._goal, self._pace = self.samples.runs.count + runs, self.seconds(1)
        if not self._is_told and self._pace * runs > _WORTH_A_NOTICE and sys.stderr:
            self._is_told = True
            print(f"planner: {self._in_words(runs)}.", file=sys.stderr)

    def _in_words(self, runs: float) -> str:
        return f"About {roughly(runs)} more runs, or {duration(self._pace * runs)}"

    def pulse(self) -> None:
        """After each run, and now and then in between."""
        if self.samples is None or not (self._goal and self._pace):
            self._report(0.0)
        else:
            done = self.samples.runs.count
            self._report(done / self._goal, self._in_words(max(self._goal - done, 1)))
