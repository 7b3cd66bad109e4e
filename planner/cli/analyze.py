"""The subcommand that works on a user's own output."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from planner.analysis.analyse import analyse_output
from planner.analysis.request import purpose_of, request_of, with_model
from planner.cli import arguments as arg
from planner.cli.command import Printing, reading_of, with_options
from planner.errors import InvalidInput
from planner.files.outputs import read_output
from planner.files.source import OutputReading, Reading, Source


def analyze(
    file: Annotated[
        Path, Argument(help="A table of output, or a request as JSON; - for standard input.")
    ],
    settings: Annotated[
        list[str] | None,
        Argument(metavar="[FILE|KEY=VALUE]...", help="Further tables, and fields of the model."),
    ] = None,
    column: Annotated[list[str] | None, Option(help="A column to read. May repeat.")] = None,
    time_column: Annotated[str | None, Option(help="A path's times, or none.")] = None,
    replication_column: Annotated[str | None, Option(help="The column that names runs.")] = None,
    where: Annotated[list[str] | None, Option(help="Keep rows with COLUMN=VALUE.")] = None,
    by: Annotated[list[str] | None, Option(help="Answer for each value of this column.")] = None,
    pool: Annotated[list[str] | None, Option(help="A column whose values belong together.")] = None,
    end_time: Annotated[str | None, Option(metavar="NUMBER", help="When the path ends.")] = None,
    function: Annotated[str | None, Option(help="A function of the columns' means.")] = None,
    method: Annotated[str | None, Option(help="A name, or JSON with options.")] = None,
    warmup: Annotated[str | None, Option(help="A number, auto or mser5.")] = None,
    batched: Annotated[bool | None, Option("--batched", help="The values are batch means.")] = None,
    model: Annotated[str | None, Option(help="A study or a kind, to test against.")] = None,
    measures: Annotated[
        list[str] | None, Option("--measure", help="What the output records. May repeat.")
    ] = None,
    start: arg.Start = None,
    **flags: Any,
) -> None:
    """Give an interval from your own simulation's output, and test it against a model."""
    printing, reading = Printing.taken_from(flags), reading_of(flags)
    further = [
        word for word in settings or () if os.path.isfile(word) or not (model or "=" in word)
    ]
    files, settings = [file, *map(Path, further)], [w for w in settings or () if w not in further]
    if model is None and (settings or start):
        raise InvalidInput("KEY=VALUE and --start describe a model. Give --model too.")
    of_model = with_model(
        model and arg.document_of(model, settings, Reading(kind=reading.get("kind"))),
        **arg.measure_fields(measures),
        start=arg.value_of(start),
        horizon=flags.pop("horizon"),
        time_unit=flags.pop("time_unit"),
    )
    options = {"method": arg.value_of(method), "warmup": arg.value_of(warmup), "function": function}
    reading |= {"columns": column or (), "where": where or (), "by": by or (), "pool": pool or ()}
    reading |= {"time_column": time_column, "replication_column": replication_column}
    output = read_output(
        list(map(_source, files)),
        OutputReading.parse(reading | {"time_unit": of_model.get("time_unit")}),
        purpose_of(of_model | options | arg.goal_fields(flags)),
    )
    request = request_of(
        output,
        of_model,
        end_time=end_time,
        batched=batched,
        **options,
        **arg.goal_fields(flags),
    )
    printing.show(analyse_output(request))


def _source(file: Path) -> Source:
    return Source.piped(sys.stdin.buffer.read()) if str(file) == arg.STANDARD else Source.at(file)


with_options(
    analyze, analyze, arg.GOALS, arg.HORIZON, arg.READING, arg.PLOT, arg.STRICT, arg.PRINTING
)
