"""Refusals. Each names the field at fault, the cause and what to do."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar, NamedTuple

Location = tuple[str | int, ...]


class Problem(NamedTuple):
    """One cause of a refusal, in the shape that the service returns."""

    loc: Location
    msg: str
    type: str

    def __str__(self) -> str:
        return f"{'.'.join(map(str, self.loc))}: {self.msg}" if self.loc else self.msg


class PlannerError(Exception):
    """The base of every refusal.

    Attributes
    ----------
    problems : tuple
        The causes. Each has `loc`, the path of the field at fault; `msg`, what is wrong and what
        to do; and `type`, the code that the REST service returns.

    Examples
    --------
    >>> import planner
    >>> try:
    ...     planner.Queue(arrival_rate=-1, service_rate=1)
    ... except planner.PlannerError as error:
    ...     print(error.problems[0].loc, error.problems[0].type)
    ('arrival_rate',) invalid_input
    """

    code: ClassVar[str] = "refused"

    def __init__(self, message: str, *loc: str | int) -> None:
        message = _printable(message)
        loc = tuple(_printable(part) if isinstance(part, str) else part for part in loc)
        super().__init__(message)
        self.problems: tuple[Problem, ...] = (Problem(loc, message, self.code),)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class InvalidInput(PlannerError, ValueError):
    """A field has a value that is not allowed.

    Examples
    --------
    >>> import planner
    >>> planner.Queue(arrival_rate=1, service_rate=2, server=3)
    Traceback (most recent call last):
    planner.errors.InvalidInput: server: unknown field. Did you mean 'servers'?...
    """

    code = "invalid_input"


class NoSteadyState(PlannerError):
    """The system has no single steady state, or a quantity asked for is infinite.

    Examples
    --------
    >>> import planner
    >>> planner.plan(planner.Queue(arrival_rate=2, service_rate=1))
    Traceback (most recent call last):
    planner.errors.NoSteadyState: model.arrival_rate: the queue is overloaded...
    """

    code = "no_steady_state"


class NumericalFailure(PlannerError):
    """No method reached an answer that could be trusted.

    Examples
    --------
    >>> import planner
    >>> planner.solve(planner.RBM(drift=-1e-200, variance=1))
    Traceback (most recent call last):
    planner.errors.NumericalFailure: ...
    """

    code = "numerical_failure"


class TooLarge(PlannerError):
    """The work would take more memory or time than is allowed.

    Examples
    --------
    >>> import planner
    >>> queue = planner.Queue(arrival_rate=1, service_rate=2)
    >>> planner.sweep(queue, {"servers": range(1, 100_001)})
    Traceback (most recent call last):
    planner.errors.TooLarge: ...
    """

    code = "too_large"


class InfiniteVariance(NoSteadyState):
    """The system may well be stable, but no run length gives an interval for the measure."""


class AtAnAtom(InvalidInput):
    """A percentile falls on a value that many customers share."""


class OutOfReach(TooLarge):
    """No solver reaches this model with the work allowed. A plain `TooLarge` is a limit's doing."""


class RunFailed(PlannerError):
    """A run of your own simulator raised an error, did not end, or returned what cannot be used.

    Attributes
    ----------
    design : dict
        The fields with which it was called, with any `length`.
    seed : int
        Its seed. With these, you can repeat the run.

    Examples
    --------
    >>> import planner
    >>> try:
    ...     planner.experiment(lambda seed, beds: 1 / beds, over={"beds": [0]}, workers=1)
    ... except planner.RunFailed as error:
    ...     print(error.design)
    {'beds': 0}
    """

    code = "run_failed"
    design: dict[str, object]
    seed: int


@contextmanager
def within(*loc: str | int) -> Iterator[None]:
    """Put `loc` in front of the location of any refusal raised in the block."""
    try:
        yield
    except PlannerError as error:
        error.problems = tuple(p._replace(loc=loc + p.loc) for p in error.problems)
        raise


def _printable(text: str) -> str:
    """A name from JSON may hold half of a surrogate pair, which cannot be written out."""
    return text.encode(errors="backslashreplace").decode()
