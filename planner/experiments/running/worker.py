"""A process of our own that makes runs. One that hangs or crashes takes only itself down.

The standard pools cannot stop a single task, nor say which one killed its process, and they need a
guard in the user's script. This one is a new interpreter, which is sent pickles on a pipe.
"""

import os
import pickle
import queue
import select
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from planner.experiments.running.calls import Call, Failure, Outcome, late, perform
from planner.experiments.running.parcels import Parcel, Unsendable
from planner.support.doors import command_line, is_command_line
from planner.support.processes import kill_tree

CAN_FORK = sys.platform == "linux"
_GRACE = 2.0
"""Seconds in which a run that is late may still say where it is, before it is killed."""
_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from planner.experiments.running.worker import serve; serve()"
)


class Worker:
    """With `is_fresh`, each run is the first that its process makes."""

    def __init__(self, parcel: Parcel, is_fresh: bool) -> None:
        self._greeting, self._is_fresh = (parcel, is_fresh, is_command_line()), is_fresh
        self._process: subprocess.Popen[bytes] | None = None
        self._is_closed = False
        # Runs' scratch folders lie in this one, so that even a killed run leaves none behind.
        self._folder = tempfile.TemporaryDirectory(prefix="planner-", ignore_cleanup_errors=True)

    def run(self, call: Call) -> Outcome | Failure:
        """Make one run, starting the process if need be."""
        process = self._process = self._process or self._started()
        timer = threading.Timer((call.timeout or 0) + _GRACE, kill_tree, [process.pid])
        if call.timeout:
            timer.start()
        try:
            found: Outcome | Failure = _ask(process, call)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            is_late = call.timeout is not None and _has_rung(timer)
            found = late(call.timeout or 0) if is_late else _crash(process.wait())
        finally:
            timer.cancel()
        if isinstance(found, Failure) or (self._is_fresh and not CAN_FORK):
            self._stop()
        return found

    def _started(self) -> subprocess.Popen[bytes]:
        self._process = process = subprocess.Popen(
            [sys.executable, "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"TMPDIR": self._folder.name},
            start_new_session=True,  # Ctrl-C is for the caller to act on.
        )
        try:
            if self._is_closed:
                raise EOFError
            _send(process.stdin, sys.path)
            obstacle = _ask(process, self._greeting)
        except (EOFError, OSError, ValueError):
            obstacle = "a new process ended while it loaded it"
        if obstacle:
            self._stop()
            raise Unsendable(obstacle)
        return process

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            kill_tree(process.pid)
            with suppress(OSError, ValueError), process:
                pass  # Leaving the block closes its pipes, and waits for it.

    def interrupt(self) -> None:
        """From any thread: end the run at hand, and start no other."""
        self._is_closed = True
        if process := self._process:
            kill_tree(process.pid)

    def close(self) -> None:
        """Once no thread uses it."""
        self._stop()
        self._folder.cleanup()


def _has_rung(timer: threading.Timer) -> bool:
    timer.join(0.5)
    return not timer.is_alive()


def _send(pipe: Any, message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _ask(process: subprocess.Popen[bytes], message: object) -> Any:
    assert process.stdout is not None
    _send(process.stdin, message)
    return pickle.load(process.stdout)


def _crash(status: int) -> Failure:
    how = f"signal {-status}" if status < 0 else f"status {status}"
    return Failure(f"ended its process, with {how}. It may have crashed, or run out of memory.")


def forked(
    work: Callable[[], Outcome | Failure], seconds: float | None = None
) -> Outcome | Failure:
    """Do the work in a copy of this process, which is left as it was."""
    reader, writer = os.pipe()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if not child:
        try:
            os.close(reader)
            with open(writer, "wb") as pipe:
                _send(pipe, work())
        finally:
            os._exit(0)
    os.close(writer)
    try:
        with open(reader, "rb") as pipe, suppress(EOFError, pickle.UnpicklingError):
            found: Outcome | Failure = (
                pickle.load(pipe)
                if select.select([pipe], [], [], seconds)[0]
                else late(seconds or 0)
            )
            return found
    finally:
        with suppress(ProcessLookupError):
            os.kill(child, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return _crash(status)


def serve() -> None:
    """The worker's side. What the simulator prints is dropped, and it has nothing to read."""
    parcel, is_fresh, is_for_command = pickle.load(sys.stdin.buffer)
    requests, replies = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    for stream in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    calls: queue.SimpleQueue[Call] = queue.SimpleQueue()

    def listen() -> None:
        """The pipe closes when the caller dies, even in the middle of a run."""
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                calls.put(pickle.load(requests))
        kill_tree(os.getpid())

    threading.Thread(target=listen, daemon=True).start()
    try:
        simulator = parcel.opened()
    except Unsendable as obstacle:
        return _send(replies, str(obstacle))
    _send(replies, None)
    with command_line(is_for_command):
        while True:
            work = partial(perform, simulator, parcel.reading, calls.get())
            _send(replies, forked(work) if is_fresh and CAN_FORK else work())
