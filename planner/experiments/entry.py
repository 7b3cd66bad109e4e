"""`planner.experiment`."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from datetime import timedelta
from typing import Any

from planner.errors import InvalidInput
from planner.experiments.request import ExperimentRequest
from planner.experiments.result import Experiment
from planner.study.study import assemble
from planner.support.doors import option

_Path = str | os.PathLike[str]
Width = float | str | Mapping[str, float | str]
Targets = str | Sequence[str] | Mapping[str, str]


def experiment(
    run: Callable[..., Any] | str | None = None,
    *,
    over: Mapping[str, Iterable[Any]] | None = None,
    designs: Mapping[str, Mapping[str, Any]] | Sequence[Mapping[str, Any]] | None = None,
    relative: Width | None = None,
    absolute: Width | None = None,
    relative_width: Width | None = None,
    confidence: float | None = None,
    target: Targets | None = None,
    power: float | None = None,
    tolerance: Width | None = None,
    minimize: str | bool | None = None,
    maximize: str | bool | None = None,
    indifference: float | str | None = None,
    measures: str | Sequence[str] | Mapping[str, str] | None = None,
    time_column: str | None = None,
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    time_unit: str | None = None,
    min_length: float | str | timedelta | None = None,
    min_replications: int | None = None,
    seed: int | None = None,
    max_runs: int | None = None,
    max_seconds: float | str | timedelta | None = None,
    timeout: float | str | timedelta | None = None,
    store: _Path | None = None,
    workers: int | Executor | None = None,
    command: str | Sequence[str] | None = None,
    output: str | None = None,
    inputs: _Path | Sequence[_Path] = (),
) -> Experiment:
    """Run your own simulator until a width, a target or the best design is settled.

    It chooses the replications, and for a steady state their length and warm-up too. With no
    width, target or objective, it estimates every measure to within 5%.

    Parameters
    ----------
    run : callable or str
        One replication, or "model.py:function". It gets `seed` and the design's fields as
        keywords, and returns a number, a dict, a frame or records. If it has a parameter `length`,
        the study is of a steady state, and it returns a series or a log. A parameter `folder` gets
        a scratch folder.
    over : dict, optional
        The values of each field, as in `{"beds": range(20, 31)}`. Several fields make a grid.
    designs : dict or list, optional
        The fields of each design, by its name.
    relative, absolute, relative_width : float or dict, optional
        The width wanted, as for `plan`: one for all the measures, or a dict by measure. In a
        choice, it is for the design that is chosen.
    confidence : float, default 0.95
        The confidence level.
    target : str or dict, optional
        A bound on a mean, such as ">= 0.8"; or a dict of them by measure.
    power : float, default 0.9
        The chance that the further runs which are forecast settle a target.
    tolerance : float or dict, optional
        A mean that is known to be this near its bound is too close to call. The default is 2% of
        the bound, or for a share above a half, of what it lacks of 1.
    minimize, maximize : str or bool, optional
        What makes a design best, among those that meet the targets: an expression in the measures
        and the fields, such as "20 * servers + 45 * wait"; or True, for the only measure.
    indifference : float, optional
        A difference in that objective which does not matter. The default is 1% of it.
    measures : str or list or dict, optional
        The results to keep, or expressions in them, as in `{"in time": "wait <= 10"}`.
    time_column, where : str, optional
        For a log: the times of a level, and which rows count, as for `load_output`.
    time_unit : str, optional
        The unit of the simulator's times. A target may then be "<= 15 minutes".
    min_length : float, optional
        For a steady state, the least `length`. Give ten cycles, or ten times between breakdowns.
    min_replications : int, default 10
        The fewest on which a design is judged. Raise it if something large happens in few runs.
    seed : int, default 0
        The same seed gives the same answer, whatever the workers.
    max_runs, max_seconds : optional
        Stop here, with the answer so far and what is missing.
    timeout : float, optional
        The seconds that one run may take.
    store : str or path, optional
        A file that keeps each run as it ends. The same call then goes on from where it stopped.
    workers : int or concurrent.futures.Executor, optional
        How many processes to use, or an executor. The default is one for each core. With 1, the
        function runs in this process.
    command : str or list of str, optional
        A program in place of `run`, as in "Rscript sim.R --beds {beds} --seed {seed}".
    output, inputs : optional
        For a command: the file that it writes its result to, and the files or folders that it
        reads. Each run has an empty folder of its own, into which those are copied.

    Returns
    -------
    Experiment
        The `records`, and any `best` design. Read its `warnings`.

    Raises
    ------
    RunFailed
        If a run raises an error, passes its `timeout`, or returns NaN or other names.

    Examples
    --------
    >>> import planner
    >>> import random
    >>> def run(seed):
    ...     return {"wait": random.Random(seed).expovariate(1 / 4)}
    >>> found = planner.experiment(run, target={"wait": "<= 6"}, workers=1)
    >>> found.meets_target
    True
    """
    fields = {name: value for name, value in locals().items() if name not in _NOT_OF_A_REQUEST}
    request = assemble(ExperimentRequest, {}, **fields)
    return carry_out(request, run, command, output, inputs, store, workers)


_NOT_OF_A_REQUEST = ("run", "command", "output", "inputs", "store", "workers")


def carry_out(
    request: ExperimentRequest,
    run: Any,
    command: Any,
    output: str | None,
    inputs: Any,
    store: _Path | None,
    workers: Any,
) -> Experiment:
    """With the simulator that is given, as a function or as a command."""
    from planner.experiments.conduct import conduct
    from planner.experiments.simulators.command import Command
    from planner.experiments.simulators.function import Function

    if (run is None) == (command is None):
        raise InvalidInput(f"give the simulator as {option('run')} or as {option('command')}.")
    if command is not None:
        copied = [inputs] if isinstance(inputs, str | os.PathLike) else inputs or ()
        return conduct(request, Command.of(command, output, copied), store, workers)
    if output or inputs:
        raise InvalidInput("this belongs to a command.", "output" if output else "inputs")
    return conduct(request, Function.of(run), store, workers)
