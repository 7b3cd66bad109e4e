"""The subcommand that runs a user's own simulator."""

import sys
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from planner.cli import arguments as arg
from planner.cli.command import Printing, with_options
from planner.errors import InvalidInput
from planner.experiments.entry import carry_out
from planner.experiments.request import ExperimentRequest
from planner.experiments.result import csv_of
from planner.experiments.running.store import load_runs
from planner.files.source import Reading, Source
from planner.files.studies import SUFFIXES, read_study
from planner.plots.report import report as write_report
from planner.study.study import assemble
from planner.support.csv_writer import opened
from planner.support.parallel import dask_executor

_INTERRUPTED = 130


def experiment(
    file: Annotated[
        Path | None, Argument(help="The designs and goals, as JSON, TOML or YAML.")
    ] = None,
    run: Annotated[str | None, Option(help="A Python function, as model.py:run.")] = None,
    command: Annotated[
        str | None, Option(help='A program, as "Rscript sim.R --beds {beds} --seed {seed}".')
    ] = None,
    output: Annotated[str | None, Option(help="The file that the program writes.")] = None,
    inputs: Annotated[
        list[Path] | None, Option("--inputs", help="A file or folder that it reads. May repeat.")
    ] = None,
    measures: Annotated[
        list[str] | None, Option("--measure", help="A result, or NAME:EXPRESSION. May repeat.")
    ] = None,
    time_column: Annotated[str | None, Option(help="For a log of levels, its times.")] = None,
    where: Annotated[list[str] | None, Option(help="Keep rows with COLUMN=VALUE.")] = None,
    min_length: Annotated[
        str | None, Option(metavar="NUMBER", help="The least length of a steady-state run.")
    ] = None,
    min_replications: Annotated[
        int | None, Option(help="The fewest replications on which a design is judged.")
    ] = None,
    max_runs: Annotated[str | None, Option(metavar="NUMBER", help="Stop after so many.")] = None,
    max_seconds: Annotated[str | None, Option(metavar="NUMBER", help="Stop after so long.")] = None,
    timeout: Annotated[str | None, Option(metavar="SECONDS", help="The limit on a run.")] = None,
    store: Annotated[Path | None, Option(metavar="FILE", help="Keep each run, to go on.")] = None,
    workers: Annotated[int | None, Option(help="How many processes to use.")] = None,
    report: Annotated[Path | None, Option(metavar="FILE", help="Save an HTML report.")] = None,
    runs_csv: Annotated[
        Path | None, Option(metavar="FILE", help="Save each run; with --store alone, all of its.")
    ] = None,
    **flags: Any,
) -> None:
    """Run your own simulator until a width, a target or the best design is settled.

    For example: planner experiment --run model.py:run --over beds=20:30 --target "lost <= 0.05"
    --minimize beds
    """
    printing, scheduler = Printing.taken_from(flags), flags.pop("scheduler")
    if store and runs_csv and not (run or command or file):
        return _save(csv_of(load_runs(store)), runs_csv)
    for path in (printing.plot, printing.csv, report, runs_csv):
        if path and not path.absolute().parent.is_dir():
            raise InvalidInput(f"there is no folder {path.parent} to write {path.name} in.")
    request = assemble(
        ExperimentRequest,
        {} if file is None else _read(file),
        measures=dict(map(_measure, measures or ())) or None,
        time_column=time_column,
        where=where or None,
        min_length=min_length,
        min_replications=min_replications,
        max_runs=max_runs,
        max_seconds=max_seconds,
        timeout=timeout,
        **arg.design_fields(arg.goal_fields(flags)),
    )
    with ExitStack() as stack:
        # What a simulator prints must not be taken for the answer.
        stack.enter_context(redirect_stdout(sys.stderr))
        place = stack.enter_context(dask_executor(scheduler)) if scheduler else workers
        try:
            found = carry_out(request, run, command, output, inputs, store, place)
        except KeyboardInterrupt:
            kept = "Run the same command to go on." if store else "Give --store to keep the runs."
            print(f"Stopped. {kept}")
            raise typer.Exit(_INTERRUPTED) from None
    if report:
        write_report(found, report)
    for path, is_runs in ((printing.csv, False), (runs_csv, True)):
        if path:
            _save(found.to_csv(runs=is_runs), path)
    printing._replace(csv=runs_csv if str(runs_csv) == arg.STANDARD else printing.csv).show(found)
    return None


def _read(file: Path) -> dict[str, Any]:
    if (source := Source.at(file)).suffix not in SUFFIXES:
        message = f"{file} is not JSON, TOML or YAML."
        raise InvalidInput(f"{message} Give a simulator as --run {file.name}:FUNCTION.")
    document = read_study(source, Reading())
    if "model" in document or "kind" in document:
        raise InvalidInput(f"{file} describes a model, which needs no experiment. Use `plan`.")
    return document


def _measure(word: str) -> tuple[str, str]:
    """A name and what it stands for, from "wait" or "in time:wait <= 10"."""
    name, _, text = word.partition(":")
    return name.strip(), text.strip() or name.strip()


def _save(text: str, path: Path) -> None:
    with opened(None if str(path) == arg.STANDARD else path) as file:
        (file or sys.stdout).write(text)


with_options(
    experiment,
    experiment,
    arg.DESIGNS,
    arg.GOALS,
    arg.TIME_UNIT,
    arg.SEED,
    {"scheduler": arg.PARALLEL["scheduler"]},
    arg.CSV,
    arg.PLOT,
    arg.PRINTING,
)
