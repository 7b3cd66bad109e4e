"""Runs that would never end or never move on, which no graph of resources shows."""

from planner.errors import InvalidInput, NoSteadyState
from planner.models.system.layout import Layout
from planner.simulation.system.world import IN_SYSTEM, NONE, World
from planner.support.wording import number

# Heuristic numbers of events.
_AT_ONE_INSTANT, _WITHOUT_AN_EXIT, _AT_A_GATE = 2e7, 2e6, 1e5
_WAKINGS = 1000
"""A condition that may change by the clock must have been tested so often, to count as stuck."""


class Progress:
    """Of one replication."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.events = layout, 0
        self.seen: dict[object, tuple[float, int]] = {}

    def _unchanged_for(self, key: object, value: float) -> int:
        """The events since this last had another value."""
        if key not in self.seen or self.seen[key][0] != value:
            self.seen[key] = value, self.events
        return self.events - self.seen[key][1]

    def check(self, w: World, events: int) -> None:
        """After so many more events."""
        core, self.events = w.core[0], self.events + events
        clock, present = float(core["clock"]), w.counters["value"][IN_SYSTEM]
        if self._unchanged_for("clock", clock) > _AT_ONE_INSTANT:
            raise InvalidInput(
                f"at time {number(clock)} the clock stands still: customers go round steps whose "
                "times all come to 0. Give one of them a least time.",
                "model",
            )
        has_stopped = core["ends_empty"] and present and core["end"] == clock
        if core["ends_empty"] and present and not core["open_sources"]:
            has_stopped |= self._unchanged_for("exit", core["last_exit"]) > _WITHOUT_AN_EXIT
        is_idle = core["gated"] and not (core["timers"] or core["pending"])
        for position, gate in enumerate(w.gates if core["gated"] else ()):
            line = w.lines[gate["line"]]
            if line["head"] == NONE or (step := self.layout.steps[line["step"]]).patience:
                continue
            since = float(w.customers["since"][line["head"]])
            is_long = self._unchanged_for(position, since) > _AT_A_GATE and since < clock / 2
            wakes = w.timers["place"][gate["timer"]] != NONE and gate["wakings"] < _WAKINGS
            if has_stopped or is_idle or (is_long and not wakes):
                assert step.wait_until is not None
                raise NoSteadyState(
                    f"the system deadlocks: since time {number(since)}, the first customer at "
                    f"{step.label} has waited for {step.wait_until.text!r}, which has never held. "
                    "Check the condition, or give the step a `patience`.",
                    *("model", *step.loc[:4], "wait_until"),
                )
        if has_stopped:
            raise NoSteadyState(
                f"the system deadlocks, and never becomes empty: by time {number(clock)} the "
                f"arrivals had ended, and {present:,} customers could not leave. They may wait for "
                "each other, for a batch that cannot fill, or go round for ever.",
                "model",
            )
