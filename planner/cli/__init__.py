"""The `planner` command."""

import io
import json
import sys

from planner.cli import commands, analyze, experiment, serve  # isort: skip  # In the order of the help.
from planner.cli.command import app
from planner.errors import InvalidInput, PlannerError

__all__ = ["analyze", "commands", "experiment", "main", "serve"]


def main() -> None:
    """Run the command. A refusal exits with status 2 and no traceback."""
    as_json = "--json" in sys.argv[1:]
    for stream in (sys.stdout, sys.stderr):
        # Windows gives redirected output a code page, which lacks most letters.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(
                encoding=None if stream.isatty() else "utf-8", errors="backslashreplace"
            )
    try:
        # Or else Windows would have a measure such as n*n matched against the names of files.
        sys.exit(app(standalone_mode=not as_json, windows_expand_args=False) or 0)
    except PlannerError as error:
        refusal = error
    except Exception as error:
        # Only with --json does Typer let a misused flag through. Its class depends on the version.
        if not hasattr(error, "format_message"):
            raise
        refusal = InvalidInput(error.format_message())
    if as_json:
        print(json.dumps({"detail": [problem._asdict() for problem in refusal.problems]}, indent=2))
    print(f"Error: {refusal}", file=sys.stderr)
    sys.exit(2)
