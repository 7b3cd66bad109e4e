"""One run of a user's simulator, wherever it is made."""

import os
import random
import signal
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np

from planner.errors import PlannerError
from planner.experiments.running.watching import files_passed_through
from planner.experiments.simulators.command import Command, ProgramFailed
from planner.experiments.simulators.function import Function
from planner.experiments.simulators.logs import Reading
from planner.experiments.simulators.results import Aggregate, aggregates_of
from planner.support.wording import number

Simulator = Function | Command
_GLOBAL_SEED_OFFSET = 2**31
"""The global generators must not repeat the stream of one that the simulator seeds itself."""
_global_generators = threading.Lock()


class Call(NamedTuple):
    """`is_probe` asks for the simulator's habits too, and `takes_turns` for the global generators
    to be kept from other threads.
    """

    design: int
    replication: int
    length: int | None
    fields: dict[str, Any]
    seed: int
    timeout: float | None = None
    is_probe: bool = False
    takes_turns: bool = True


class Outcome(NamedTuple):
    """A run that ended well. A probe also says whether it drew from the global generators, and
    which files it wrote and then read.
    """

    aggregates: dict[str, Aggregate]
    seconds: float
    notes: tuple[str, ...] = ()
    uses_globals: bool = False
    files: frozenset[str] = frozenset()


class Failure(NamedTuple):
    """`what` goes on from "the run with seed 5". It `is_late` if it passed its time."""

    what: str
    is_late: bool = False


class _Late(BaseException):
    """Not an Exception, so that a simulator's own handlers let it through."""


def late(seconds: float, where: str = "") -> Failure:
    """A run that passed its time limit."""
    return Failure(f"did not end within {number(seconds, 3)} seconds.{where}", is_late=True)


def perform(simulator: Simulator, reading: Reading, call: Call) -> Outcome | Failure:
    """Seed the global generators, run, and reduce the result. Ctrl-C is passed on."""
    started = time.perf_counter()
    try:
        with ExitStack() as stack:
            if call.takes_turns and isinstance(simulator, Function):
                stack.enter_context(_global_generators)
            random.seed(call.seed + _GLOBAL_SEED_OFFSET)
            np.random.seed(call.seed + _GLOBAL_SEED_OFFSET)  # noqa: NPY002
            before = global_states() if call.is_probe else None
            files = stack.enter_context(files_passed_through()) if call.is_probe else set()
            if call.timeout and can_interrupt():
                stack.enter_context(_alarm(call.timeout))
            result = simulator(call.fields, call.seed, call.length)
            uses_globals = call.is_probe and repr(before) != repr(global_states())
    except _Late as error:
        return late(call.timeout or 0, f" It was here:\n{_trace(error, last=-1)}")
    except ProgramFailed as error:
        return Failure(str(error))
    except (Exception, SystemExit) as error:
        if isinstance(simulator, Command) and isinstance(error, PlannerError):
            return Failure(f"gave output that cannot be read: {error}")
        said = "".join(traceback.format_exception_only(error)).strip()
        return Failure(f"raised {said}\n{_trace(error)}")
    try:
        with np.errstate(all="ignore"):
            aggregates, notes = aggregates_of(
                result, reading, bool(call.length), not call.replication
            )
    except (ValueError, TypeError, OverflowError, PlannerError) as error:
        return Failure(f"returned a result that cannot be used: {error}")
    kept = tuple(dict.fromkeys(notes)) if not call.replication else ()
    return Outcome(aggregates, time.perf_counter() - started, kept, uses_globals, frozenset(files))


def global_states() -> tuple[Any, Any]:
    """Of Python's generator, and of NumPy's."""
    return random.getstate(), np.random.get_state()  # noqa: NPY002


@contextmanager
def global_generators_kept() -> Iterator[None]:
    """Leave the caller's global generators as they were."""
    pythons, numpys = global_states()
    try:
        yield
    finally:
        random.setstate(pythons)
        np.random.set_state(numpys)  # noqa: NPY002


def can_interrupt() -> bool:
    """Whether a run in this thread can be stopped at a time limit, with no other timer upset."""
    is_main = threading.current_thread() is threading.main_thread()
    return is_main and hasattr(signal, "setitimer") and not signal.getitimer(signal.ITIMER_REAL)[0]


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    def ring(*_: object) -> None:
        raise _Late

    before = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def _trace(error: BaseException, last: int | None = None) -> str:
    """The traceback without our own frames. SimPy raises a copy of an error, from the error."""
    while error.__cause__ is not None and type(error.__cause__) is type(error):
        error = error.__cause__
    ours = os.path.dirname(os.path.dirname(__file__))
    frames = traceback.extract_tb(error.__traceback__)[:last]
    lines = traceback.format_list([f for f in frames if not f.filename.startswith(ours)][-20:])
    return "".join(["Traceback (most recent call last):\n", *lines]).rstrip()
