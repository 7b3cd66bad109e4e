"""What the subcommands share: their common arguments, and carrying out an operation."""

import inspect
import json
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from planner import plots
from planner.cli import arguments as arg
from planner.errors import InvalidInput
from planner.files.source import Reading
from planner.operations import OPERATIONS
from planner.planning.sweep import Sweep
from planner.plots.report import report as write_report
from planner.selection.result import Selection
from planner.study.study import assemble
from planner.support.csv_writer import opened
from planner.support.doors import command_line
from planner.support.parallel import dask_executor
from planner.support.results import Result

app = typer.Typer(
    help="How long to run a steady-state simulation.",
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
Fields = Callable[..., dict[str, Any]]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("runlength-planner"))
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """The flags that come before a subcommand."""
    # A server's messages go to those who send it requests.
    if context.invoked_subcommand != "serve":
        context.with_resource(command_line())


class Printing(NamedTuple):
    """The flags that say what becomes of a result."""

    as_json: bool
    details: bool
    strict: bool
    plot: Path | None
    csv: Path | None

    @classmethod
    def taken_from(cls, flags: dict[str, Any]) -> "Printing":
        """Take them out of `flags`."""
        found = cls(*(flags.pop(name, None) for name in cls._fields))
        if str(found.plot) == str(found.csv) == arg.STANDARD:
            raise InvalidInput("only one of --plot and --csv can go to the standard output.")
        return found

    def show(self, result: Result) -> None:
        """Print a result. If the standard output holds a file, it goes to the standard error."""
        stream = sys.stderr if arg.STANDARD in (str(self.plot), str(self.csv)) else sys.stdout
        text = result.details() if self.details else str(result)
        print(json.dumps(result.to_dict(), indent=2) if self.as_json else text, file=stream)
        if str(self.plot) == arg.STANDARD:
            plots.plot(result).savefig(sys.stdout, format="svg")
        elif self.plot is not None:
            plots.plot(result, self.plot)
        measures = getattr(result, "measures", None)
        parts = measures.values() if measures and isinstance(measures, Mapping) else [result]
        verdicts = [getattr(getattr(part, "theory", part), "verdict", None) for part in parts]
        if self.strict and "disagrees" in verdicts:
            raise typer.Exit(1)


def reading_of(flags: dict[str, Any]) -> dict[str, Any]:
    """Take the flags that say how to read a file out of `flags`."""
    given = {name: flags.pop(name, None) for name in arg.READING}
    return {name: value for name, value in given.items() if value is not None}


def with_options(
    function: Callable[..., Any], own: Callable[..., Any], *groups: Mapping[str, object]
) -> None:
    """Register `function` as a command that has the parameters of `own` and groups of options."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    parameters = [
        parameter.replace(kind=keyword)
        for parameter in inspect.signature(own).parameters.values()
        if parameter.kind != parameter.VAR_KEYWORD
    ]
    for name, annotation in (item for group in groups for item in group.items()):
        default = inspect.Parameter.empty if name == "subject" else None
        parameters.append(inspect.Parameter(name, keyword, default=default, annotation=annotation))
    function.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    function.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    summary = (own.__doc__ or "").partition("\n")[0]
    app.command(own.__name__, help=own.__doc__, short_help=summary)(function)


def study_command(*groups: Mapping[str, object]) -> Callable[[Fields], None]:
    """Make a command of an operation on a study. The function turns its own flags into fields."""

    def register(own: Fields) -> None:
        def command(**flags: Any) -> None:
            mine = {name: flags.pop(name) for name in inspect.signature(own).parameters}
            _perform(own.__name__, flags | own(**mine))

        with_options(command, own, arg.STUDY, *groups, arg.READING, arg.PRINTING)

    return register


def _perform(name: str, fields: dict[str, Any]) -> None:
    printing = Printing.taken_from(fields)
    report, reading = fields.pop("report", None), Reading.parse(reading_of(fields))
    fields = arg.goal_fields(fields) if "target" in fields else fields
    fields = arg.design_fields(fields) if "designs" in fields else fields
    document = arg.document_of(fields.pop("subject"), fields.pop("settings"), reading)
    measures = arg.measure_fields(fields.pop("measures"))
    for key in fields.keys() & {"start", "regeneration_state"}:
        fields[key] = arg.value_of(fields[key])
    if "distributions" in fields:
        fields["distributions"] = arg.pairs(fields["distributions"]) or None
    if isinstance(other := fields.get("versus"), list):
        fields["versus"] = arg.document_of(other[0], other[1:], reading) | measures
    operation = OPERATIONS[name]
    request = assemble(operation.request, document, **_without_workers(fields), **measures)
    with ExitStack() as stack:
        parallel: dict[str, Any] = {}
        if "scheduler" in fields:
            address = fields["scheduler"]
            parallel["workers"] = (
                stack.enter_context(dask_executor(address)) if address else fields["workers"]
            )
        piped = str(printing.csv) == arg.STANDARD
        file = sys.stdout if piped else stack.enter_context(opened(printing.csv))
        result = operation.run(request, **parallel, **({"csv": file} if name == "simulate" else {}))
        if file is not None and isinstance(result, Sweep | Selection):
            file.write(result.to_csv())
    if report and isinstance(result, Selection):
        write_report(result, report)
    printing.show(result)


def _without_workers(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if name not in arg.PARALLEL}
