"""The places in which runs are made: here, in processes of our own, or on a user's executor."""

import queue
import time
import uuid
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, ThreadPoolExecutor, wait
from functools import lru_cache
from typing import Protocol

from planner.experiments.running.calls import Call, Failure, Outcome, Simulator, perform
from planner.experiments.running.parcels import Parcel, Unsendable
from planner.experiments.running.worker import Worker
from planner.experiments.simulators.logs import Reading

Ended = tuple[Call, Outcome | Failure]
Batches = Sequence[Sequence[Call]]
Endings = Generator[Ended | None, None, None]
_PULSE = 0.2
"""Seconds between the signs of life, which are None, while no run ends."""


class Runner(Protocol):
    """The calls of one batch are made in order, in one process. `width` batches run at once."""

    width: int
    batch_seconds: float
    """A batch should last about this long, to be worth sending."""

    def run(self, batches: Batches) -> Endings:
        """Each run as it ends. After the caller stops early, only `close` may follow."""

    def close(self) -> None:
        """Stop all runs, and free what they held."""


class InProcess:
    """In the caller's own thread."""

    width, batch_seconds = 1, 0.0

    def __init__(self, simulator: Simulator, reading: Reading, deadline: float | None) -> None:
        self._simulator, self._reading, self._deadline = simulator, reading, deadline

    def run(self, batches: Batches) -> Endings:
        for call in (call for batch in batches for call in batch):
            limited = call
            if self._deadline is not None:
                left = max(self._deadline - time.monotonic(), 1e-3)
                limited = call._replace(timeout=min(call.timeout or left, left))
            yield call, perform(self._simulator, self._reading, limited)

    def close(self) -> None:
        pass


class Processes:
    """In workers of our own, each of which a thread attends."""

    batch_seconds = 0.02

    def __init__(self, parcel: Parcel, width: int, is_fresh: bool) -> None:
        self.width = width
        self._workers = [Worker(parcel, is_fresh) for _ in range(width)]
        self._idle = self._workers[:]
        self._threads = ThreadPoolExecutor(width)

    def run(self, batches: Batches) -> Endings:
        ended: queue.SimpleQueue[Ended | Exception] = queue.SimpleQueue()

        def attend(batch: Sequence[Call]) -> None:
            worker = self._idle.pop()  # The one that was used last has started already.
            try:
                for call in batch:
                    ended.put((call, worker.run(call)))
            except Exception as error:
                ended.put(error)
            finally:
                self._idle.append(worker)

        for batch in batches:
            self._threads.submit(attend, batch)
        left = sum(map(len, batches))
        while left:
            try:
                found = ended.get(timeout=_PULSE)
            except queue.Empty:
                yield None
                continue
            if isinstance(found, Exception):
                raise found
            left -= 1
            yield found

    def close(self) -> None:
        for worker in self._workers:
            worker.interrupt()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.close()


class OnExecutor:
    """An executor cannot stop a task or renew a process. Where that is needed, `is_apart` has each
    batch start a worker of our own there.
    """

    def __init__(
        self, executor: Executor, load: Parcel | InProcess, is_apart: bool, is_fresh: bool
    ) -> None:
        self._executor, self._load, self._options = executor, load, (is_apart, is_fresh)
        self._token = uuid.uuid4().hex
        self.width = getattr(executor, "_max_workers", None) or 16
        self.batch_seconds = 5.0 if is_apart else 0.1

    def run(self, batches: Batches) -> Endings:
        # Dask takes tasks with the same arguments for one task, so each gets a name of its own.
        pending = {
            self._executor.submit(
                _run_batch, self._load, self._token, list(batch), *self._options, uuid.uuid4().hex
            ): batch
            for batch in batches
        }
        try:
            while pending:
                done, _ = wait(pending, _PULSE, FIRST_COMPLETED)
                yield None
                for future in done:
                    batch = pending.pop(future)
                    try:
                        outcomes = future.result()
                    except Unsendable:
                        raise
                    except Exception as error:
                        others = ", or one that was sent with it," * (len(batch) + len(pending) > 1)
                        outcomes = [Failure(f"{others} broke the executor: {error!r}".strip(", "))]
                    yield from zip(batch, outcomes, strict=False)
        finally:
            for future in pending:
                future.cancel()

    def close(self) -> None:
        pass


@lru_cache(maxsize=2)
def _opened(forms: tuple[bytes, ...], token: str) -> Simulator:
    """Each experiment, with its own `token`, gets the simulator as it was packed."""
    return Parcel(forms, Reading()).opened()


def _run_batch(
    load: Parcel | InProcess, token: str, batch: list[Call], is_apart: bool, is_fresh: bool, _: str
) -> list[Outcome | Failure]:
    runner: Runner
    if isinstance(load, InProcess):
        runner = load
    elif is_apart:
        runner = Processes(load, 1, is_fresh)
    else:
        runner = InProcess(_opened(load.forms, token), load.reading, None)
    try:
        return [ended[1] for ended in runner.run([batch]) if ended]
    finally:
        runner.close()
