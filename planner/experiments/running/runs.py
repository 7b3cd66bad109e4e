"""The runs of an experiment: made or reused, checked against each other, and counted."""

import hashlib
import math
from collections import Counter
from collections.abc import Callable, Sequence

from planner.errors import InvalidInput
from planner.experiments.request import ExperimentRequest
from planner.experiments.running import habits
from planner.experiments.running.calls import Call, Outcome
from planner.experiments.running.dispatch import Dispatch, Exhausted, failure
from planner.experiments.running.store import Store, Stored, design_key
from planner.study.designs import Design, in_words
from planner.support.doors import option
from planner.support.wording import listing

Key = tuple[int, int, int | None]
"""A design, a replication and any length."""
_REPEATS_AFTER_CHANGE = 10
"""The stored runs of each design that a simulator must repeat, once its code has changed."""
_SEEDS = 2**31 - 2**24
"""Seeds fit the integers of R and Java, with room to add a stream's number to one."""


def seed_of(experiment_seed: int, replication: int) -> int:
    """A hash, since some generators give related streams for seeds that are evenly spaced."""
    digest = hashlib.blake2b(f"{experiment_seed},{replication}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") % _SEEDS + 1


class Runs:
    """`count` is of the runs that the answer took, of which `reused` came from the store."""

    def __init__(
        self,
        request: ExperimentRequest,
        designs: Sequence[Design],
        dispatch: Dispatch,
        store: Store | None,
        pulse: Callable[[], None],
    ) -> None:
        self.request, self.designs, self.dispatch, self.store = request, designs, dispatch, store
        self.made: dict[Key, Outcome] = {}
        self.measures: list[str] = []
        self.reused, self.warnings, self._pulse = 0, list[str](), pulse
        self._unsteady = self._left_out = frozenset[str]()
        self._keys = [design_key(design.fields) for design in designs] if store else []
        self._repeated: Counter[tuple[int, int | None]] = Counter()
        self._telling: set[tuple[int, int | None]] = set()
        self._has_changed = False
        if len(set(self._keys)) < len({repr(sorted(d.fields.items())) for d in designs}) and store:
            message = "it cannot tell two designs apart. Give them as numbers or texts."
            raise InvalidInput(message, "store")

    @property
    def count(self) -> int:
        """The calls of the simulator, now or for the store."""
        return self.dispatch.calls + self.reused

    @property
    def _left(self) -> float:
        return (self.request.max_runs or math.inf) - self.count

    def call(self, key: Key) -> Call:
        """What is passed for a run."""
        design, replication, length = key
        seed, fields = seed_of(self.request.seed, replication), self.designs[design].fields
        timeout, takes_turns = self.request.timeout, self.dispatch.takes_turns
        return Call(design, replication, length, fields, seed, timeout, False, takes_turns)

    def trial(self, key: Key) -> Outcome:
        """A run that is not kept, since the simulator has not been tested yet."""
        if self._left < 1:
            raise Exhausted("max_runs")
        return self.dispatch.in_order([self.call(key)])[0]

    def begin(self, design: int, length: int | None) -> None:
        """Make the first two replications, which test the simulator and name its measures."""
        calls = [self.call((design, replication, length)) for replication in (0, 1)]
        if self._left < len(calls):
            raise Exhausted("max_runs")
        if self._left <= habits.MOST_RUNS:
            first, second = self.dispatch.in_order(calls)
            found = habits.Habits(first, second)
            self.warnings.append("So few runs leave none to test that a seed repeats its result.")
        else:
            wanted = (*self.dispatch.reading.wanted, *(self.request.measures or ()))
            found = habits.find_habits(self.dispatch, calls[0], calls[1], wanted)
        self._unsteady, self._left_out = found.unsteady, found.left_out
        named = found.first.aggregates or found.second.aggregates
        if not (measures := [name for name in named if name not in found.left_out]):
            raise failure(calls[0], "returned no values, and nor did the next.")
        self.measures = measures
        for call, outcome in zip(calls, found[:2], strict=True):
            self._keep(call, outcome, self._stored(call))

    def make(self, keys: Sequence[Key]) -> None:
        """Have these runs in `made`. At a limit, the earlier ones in the list are."""
        missing = [key for key in keys if key not in self.made]
        calls = [self.call(key) for key in missing[: int(min(self._left, len(missing)))]]
        stored = {call[:3]: found for call in calls if (found := self._stored(call))}
        # Stored runs are used only once the simulator has repeated one of the same design.
        while trials := self._untested(calls, stored):
            self._run(trials, stored)
        for key, found in stored.items():
            if key not in self.made:
                self.made[key], self.reused = found.outcome, self.reused + 1
        self._run([call for call in calls if call[:3] not in self.made], stored)
        if len(calls) < len(missing):
            raise Exhausted("max_runs")

    def _run(self, calls: list[Call], stored: dict[Key, Stored]) -> None:
        for ended in self.dispatch.run(calls):
            if ended:
                self._keep(*ended, stored.get(ended[0][:3]))
            self._pulse()

    def _keep(self, call: Call, outcome: Outcome, stored: Stored | None) -> None:
        names = outcome.aggregates.keys() - self._left_out
        if names and names != set(self.measures):
            raise failure(
                call,
                f"returned {listing(sorted(names))}, where the first run returned "
                f"{listing(sorted(self.measures))}. Return the same in every run, or name those "
                f"that you need in {option('measures')}.",
            )
        if stored is not None:
            self._require_same(call, outcome, stored)
        if self.store is not None:
            self.store.put(self._keys[call.design], call, outcome)
        self.made[call[:3]] = outcome

    def _stored(self, call: Call) -> Stored | None:
        """A run that lacks a measure was read for other goals, and is made again."""
        found = self.store and self.store.get(self._keys[call.design], call)
        names = found.outcome.aggregates.keys() if found else ()
        return found if found and (not names or names >= set(self.measures)) else None

    def _untested(self, calls: list[Call], stored: dict[Key, Stored]) -> list[Call]:
        """For each design, the next stored run to repeat.

        Whole numbers may agree by chance, so after a change they alone do not count as proof.
        """
        trials: dict[tuple[int, int | None], Call] = {}
        for call in calls:
            found, place = stored.get(call[:3]), (call.design, call.length)
            if found is None or call[:3] in self.made:
                continue
            assert self.store is not None
            is_proved = self._repeated[place] > 0
            if found.simulator != self.store.simulator:
                is_proved = (
                    self._repeated[place] >= _REPEATS_AFTER_CHANGE and place in self._telling
                )
                self._note_change()
            if not is_proved:
                trials.setdefault(place, call)
        return list(trials.values())

    def _require_same(self, call: Call, outcome: Outcome, stored: Stored) -> None:
        assert self.store is not None
        compared = set(self.measures) - self._unsteady
        differing = sorted(habits.differences(outcome, stored.outcome) & compared)
        is_other = stored.simulator != self.store.simulator
        if differing or (is_other and not self._unsteady.isdisjoint(self.measures)):
            run = in_words(call.fields | {"seed": call.seed})
            sign = (
                f"{run} now gives another {listing(differing)}" if differing else "its code differs"
            )
            raise InvalidInput(
                f"the simulator has changed since the runs in {self.store.path} were made: {sign}. "
                "Give another file, or delete that one.",
                "store",
            )
        self._repeated[place := (call.design, call.length)] += 1
        aggregates = (outcome.aggregates[name] for name in compared & outcome.aggregates.keys())
        if any(sum(aggregate.totals) % 1 for aggregate in aggregates):
            self._telling.add(place)

    def _note_change(self) -> None:
        if not self._has_changed and self.store is not None:
            self._has_changed = True
            self.warnings.append(
                f"The simulator's code has changed since some runs in {self.store.path} were made. "
                "It repeated those that were tried again, so they were used. If the change affects "
                "only a few runs, give another file."
            )
