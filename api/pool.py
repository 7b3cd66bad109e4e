"""Worker processes that can be killed, behind a queue of bounded length.

Requests take the `workers` main places in order of arrival. There is one spare place, so that a
quick request need not wait for long ones. Nobody knows beforehand whether a plan is quick, so the
newest that waits is tried there, and keeps its turn for a main place meanwhile. If it proves long
while another wants the spare place, it is stopped, and starts again when its turn comes.
"""

import asyncio
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

from api import work
from api.process import Worker, WorkerLost
from api.settings import Settings
from planner.errors import Problem, TooLarge

_log = logging.getLogger("uvicorn.error")
_LONG_ROUTES = frozenset(["select", "simulate", "sweep", "validate"])
# In seconds: how long the spare place is one's own, and how often those who wait look at it.
_QUICK, _LOOK_AGAIN = 3.0, 0.25


@dataclass(eq=False)
class Job:
    """A request's way through the queue. `began` is None unless a worker is on it."""

    place: Literal["main", "spare"] | None = None
    may_be_quick: bool = False
    worker: Worker | None = None
    began: float | None = None
    stage: work.Stage = field(default_factory=work.Stage)
    placed: asyncio.Event = field(default_factory=asyncio.Event)

    def hear(self, label: str | None, share: float | None) -> None:
        """Note the worker's progress."""
        self.stage = work.Stage(label, share)


class Workers:
    """Runs requests in other processes, so that no request can stall or crash the server."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self._places = settings, int(settings.workers)
        self._jobs: list[Job] = []
        self._idle: list[Worker] = []
        self._is_open = False
        # A thread for each place, and as many for those whose worker has just been killed.
        self._threads = ThreadPoolExecutor(2 * (self._places + 1))

    @property
    def full(self) -> bool:
        """Whether every worker is busy and the queue has no room."""
        return len(self._jobs) >= self._places + self.settings.waiting

    def start(self) -> None:
        """Have a live process for each place. The last of the idle ones is the warmest."""
        self._is_open = True
        self._idle = [worker for worker in self._idle if worker.is_alive]
        busy = sum(job.worker is not None for job in self._jobs)
        while busy + len(self._idle) <= self._places:
            self._idle.insert(0, Worker(self.settings))

    def stop(self) -> None:
        """End the workers, even in the middle of a request."""
        everyone = [*self._idle, *(job.worker for job in self._jobs if job.worker)]
        self._is_open, self._idle = False, []
        for worker in everyone:
            worker.kill()
        for worker in everyone:
            worker.join()

    def submit(self, job: Job, task: work.Task) -> asyncio.Task[work.Reply]:
        """Queue a request. Cancelling the result frees its worker, or its place in the queue."""

        def leave(_: object) -> None:
            self._jobs.remove(job)
            self._assign()

        job.may_be_quick = task.name not in _LONG_ROUTES
        self._jobs.append(job)
        self._assign()
        running = asyncio.create_task(self._run(job, task))
        running.add_done_callback(leave)
        return running

    def _assign(self) -> None:
        # Those with main places are always the oldest, so this only ever moves a job up.
        for job in self._jobs[: self._places]:
            job.place = "main"
            job.placed.set()
        waiting = [job for job in self._jobs if job.place is None and job.may_be_quick]
        if not waiting:
            return
        if holder := next((job for job in self._jobs if job.place == "spare"), None):
            if holder.began is None or time.monotonic() - holder.began < _QUICK:
                return
            holder.place, holder.may_be_quick = None, False
            holder.placed.clear()
            self._discard_worker(holder)
        waiting[-1].place = "spare"
        waiting[-1].placed.set()

    def _discard_worker(self, job: Job) -> None:
        if job.worker:
            job.worker.kill()
            job.worker = job.began = None
            if self._is_open:
                self.start()

    async def _run(self, job: Job, task: work.Task) -> work.Reply:
        """A request's reply, or the reason why it has none."""
        may_retry = True
        while True:
            while job.place is None:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_AGAIN):
                        await job.placed.wait()
                self._assign()
            try:
                return await self._attempt(job, task)
            except TimeoutError:
                message = (
                    f"this took more than the {self.settings.seconds:g} seconds allowed, and was "
                    "stopped. Ask for less, or run it from Python or the command line."
                )
                return work.refusal(422, [Problem(("body",), message, TooLarge.code)])
            except WorkerLost:
                if job.worker is None:
                    continue  # It had to give up the spare place.
                if job.began is None and may_retry and self._is_open:
                    may_retry = False  # The worker died while idle; this request is not to blame.
                    continue
                _log.warning("A worker died during a request to /v1/%s.", task.name)
                message = (
                    "the worker was killed, perhaps for lack of memory. Try again, or ask for less."
                )
                return work.refusal(503, [Problem((), message, "worker_lost")])
            finally:
                self._discard_worker(job)

    async def _attempt(self, job: Job, task: work.Task) -> work.Reply:
        """The time limit runs from when the worker begins, which a new one does once loaded."""
        self.start()
        loop, worker = asyncio.get_running_loop(), self._idle.pop()
        job.worker, job.stage = worker, work.Stage()
        await loop.run_in_executor(self._threads, worker.hand_over, task)
        job.began = time.monotonic()
        async with asyncio.timeout(self.settings.seconds):
            reply = await loop.run_in_executor(self._threads, worker.reply, job.hear)
        if job.worker:
            self._idle.append(worker)
            job.worker = job.began = None
        return reply
