"""Where the runs are made, given the user's `workers` and what the simulator turns out to do."""

import math
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import Any, cast

from planner.errors import InvalidInput, RunFailed
from planner.experiments.running.calls import (
    Call,
    Failure,
    Outcome,
    Simulator,
    can_interrupt,
    perform,
)
from planner.experiments.running.parcels import Parcel, Unsendable
from planner.experiments.running.runners import Batches, InProcess, OnExecutor, Processes, Runner
from planner.experiments.running.worker import CAN_FORK, forked
from planner.experiments.simulators.function import Function
from planner.experiments.simulators.logs import Reading
from planner.study.designs import in_words
from planner.support.parallel import cores

MAX_WORKERS = 1024


class Exhausted(Exception):
    """No more runs may be made. The argument names the limit that was reached."""


class Dispatch:
    """`calls` counts the runs that ended, and `warnings` says where they could not be made."""

    def __init__(
        self,
        simulator: Simulator,
        reading: Reading,
        workers: Any,
        timeout: float | None,
        max_seconds: float | None,
    ) -> None:
        self.simulator, self.reading, self.timeout = simulator, reading, timeout
        self.deadline = max_seconds and time.monotonic() + max_seconds
        self.workers = _checked(workers)
        self.calls, self.seconds, self.warnings = 0, 0.0, list[str]()
        self.takes_turns, self.is_serial, self.is_fresh = True, False, False
        self.parcel: Parcel | None = None
        self._obstacle = ""
        try:
            self.parcel = Parcel.of(simulator, reading)
        except Unsendable as obstacle:
            self._obstacle = str(obstacle)
        self._here = InProcess(simulator, reading, self.deadline)
        self.runner = self._chosen()

    def _chosen(self) -> Runner:
        workers, is_apart = self.workers, self.is_fresh or bool(self.timeout)
        if isinstance(workers, ThreadPoolExecutor) and not (is_apart and self.parcel):
            return OnExecutor(workers, self._here, False, False)
        if workers == 1 and not (self.is_fresh or (self.timeout and not can_interrupt())):
            return self._here
        if self.parcel is None:
            return self._instead_here(self._obstacle)
        if isinstance(workers, Executor):
            return OnExecutor(workers, self.parcel, is_apart, self.is_fresh)
        return Processes(self.parcel, workers or cores(), self.is_fresh)

    def _instead_here(self, obstacle: str) -> Runner:
        cause = f"simulator cannot be sent to another process ({obstacle})"
        if self.workers not in (None, 1):
            raise InvalidInput(f"the {cause}. Give 1, to run it in this one.", "workers")
        unlimited = ", with no `timeout`" * bool(self.timeout and not can_interrupt())
        self.warnings.append(f"The {cause}, so it ran on one core{unlimited}.")
        self.parcel = None
        return self._here

    @property
    def is_elsewhere(self) -> bool:
        """Whether a function runs in processes that may not see all that this one has set."""
        is_near = self.runner is self._here or isinstance(self.workers, ThreadPoolExecutor)
        return isinstance(self.simulator, Function) and not (is_near or self.simulator.origin)

    @property
    def width(self) -> int:
        """How many runs are made at once."""
        return 1 if self.is_serial else self.runner.width

    def use_fresh_processes(self) -> None:
        """From now on, each run is the first of its process."""
        self.runner.close()
        self.is_fresh = True
        self.runner = self._chosen()

    def stay_here(self) -> None:
        """From now on, run in the caller's process."""
        self.runner.close()
        self.runner = self._here

    def run(self, calls: Sequence[Call]) -> Iterator[tuple[Call, Outcome] | None]:
        """Each run as it ends, and None now and then while none does. A failure is raised."""
        mean_seconds = self.seconds / self.calls if self.calls else math.inf
        size = min(self.runner.batch_seconds / (mean_seconds + 1e-6), len(calls) / self.width / 2)
        size = max(int(size), 1)
        batches = [calls[k : k + size] for k in range(0, len(calls), size)]
        for part in [[batch] for batch in batches] if self.is_serial else [batches]:
            yield from self._ended(self.runner, part)

    def in_order(self, calls: Sequence[Call]) -> list[Outcome]:
        """The outcomes of runs that are made one after another in the same process."""
        try:
            return [ended[1] for ended in self._ended(self.runner, [calls]) if ended]
        except Unsendable as obstacle:
            self.runner.close()
            self.runner = self._instead_here(str(obstacle))
            return self.in_order(calls)

    def freshly(self, calls: Sequence[Call]) -> list[Outcome] | None:
        """The same, each in a process of its own; None if the simulator cannot be sent."""
        if self.parcel is None:
            return None
        with closing(Processes(self.parcel, 1, is_fresh=True)) as runner:
            try:
                return [ended[1] for ended in self._ended(runner, [calls]) if ended]
            except Unsendable:
                return None

    def here(self, call: Call) -> Outcome:
        """A run that sees all that the caller's process has set. A copy spares that process."""
        if CAN_FORK:
            # A copy of a process with threads may hang, so it is not waited for long.
            work = partial(perform, self.simulator, self.reading, call._replace(takes_turns=False))
            if isinstance(found := forked(work, 5 + 3 * self.seconds), Outcome):
                self.calls, self.seconds = self.calls + 1, self.seconds + found.seconds
                return found
        return next(ended[1] for ended in self._ended(self._here, [[call]]) if ended)

    def _ended(self, runner: Runner, batches: Batches) -> Iterator[tuple[Call, Outcome] | None]:
        with closing(runner.run(batches)) as endings:
            for ended in endings:
                is_over = self.deadline is not None and time.monotonic() >= self.deadline
                call, outcome = ended or (None, None)
                if isinstance(outcome, Failure) and not (is_over and outcome.is_late):
                    assert call is not None
                    raise failure(call, outcome.what)
                if call is not None and isinstance(outcome, Outcome):
                    self.calls, self.seconds = self.calls + 1, self.seconds + outcome.seconds
                    yield call, outcome
                else:
                    yield None
                if is_over:
                    raise Exhausted("max_seconds")

    def close(self) -> None:
        """Stop any runs that are under way."""
        self.runner.close()


def failure(call: Call, what: str) -> RunFailed:
    """The refusal for a run. Leaving such runs out would bias the answer."""
    design = call.fields | ({} if call.length is None else {"length": call.length})
    error = RunFailed(f"the run with {in_words(design | {'seed': call.seed})} {what}")
    error.design, error.seed = design, call.seed
    return error


def _checked(workers: Any) -> int | Executor | None:
    if hasattr(workers, "get_executor"):
        workers = workers.get_executor(pure=False)  # A Dask client.
    is_count = isinstance(workers, int) and not isinstance(workers, bool)
    if (
        workers is None
        or isinstance(workers, Executor)
        or (is_count and 0 < workers <= MAX_WORKERS)
    ):
        return cast("int | Executor | None", workers)
    message = f"got {workers!r}, but give a count from 1 to {MAX_WORKERS:,}, or an executor."
    raise InvalidInput(message, "workers")
