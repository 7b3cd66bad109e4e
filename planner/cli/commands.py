"""The subcommands that work on a study. Each turns its own flags into fields of a request."""

from typing import Annotated, Any

from typer import Option

from planner.cli import arguments as arg
from planner.cli.command import study_command

Request = dict[str, Any]


@study_command(
    arg.PRECISION,
    arg.PLANNING,
    arg.REPORTING,
    arg.BASIS,
    arg.PILOT,
    arg.SENSITIVITIES,
    arg.PARALLEL,
    arg.PLOT,
)
def plan(
    observations: Annotated[
        list[str] | None, Option(help="PATH=COUNT: the data behind an input. May repeat.")
    ] = None,
) -> Request:
    """Say how long to simulate, and how much to throw away.

    For example: planner plan queue arrival_rate=0.9 service_rate=1
    """
    return {"observations": arg.pairs(observations) or None}


@study_command(arg.HORIZON, arg.BASIS, arg.PILOT, arg.SENSITIVITIES, arg.PARALLEL, arg.PLOT)
def solve() -> Request:
    """Give the long-run mean, asymptotic variance and asymptotic bias."""
    return {}


@study_command(arg.TIME_UNIT, arg.BASIS, arg.PLOT)
def transient(times: Annotated[str, Option(help="As 10,200,2000 or FIRST:LAST:STEP.")]) -> Request:
    """Give the expected value at given times, and the bias and variance of the average so far."""
    return {"times": arg.values_of(times)}


@study_command(arg.PRECISION, arg.PLANNING, arg.BASIS, arg.PILOT, arg.CSV, arg.PARALLEL, arg.PLOT)
def sweep(
    over: Annotated[list[str], Option(help="FIELD=1,2,5 or FIELD=FIRST:LAST:STEP; up to two.")],
) -> Request:
    """Plan at each of several values of one or two of the model's fields."""
    return {"over": {key: arg.values_of(text) for key, text in arg.pairs(over).items()}}


@study_command(arg.PRECISION, arg.PLANNING, arg.REPORTING, arg.BASIS, arg.PILOT, arg.PARALLEL)
def compare(
    versus: Annotated[list[str], Option(help="A study file, or KEY=VALUE; may repeat.")],
    common_random_numbers: Annotated[
        bool | None, Option("--common-random-numbers", help="Pair the two designs' runs.")
    ] = None,
) -> Request:
    """Plan the runs that estimate the difference between two designs to the precision given."""
    other: Any = list(versus)
    if "=" in versus[0]:
        other = {key: arg.value_of(text) for key, text in arg.pairs(versus).items()}
    return {"versus": other, "common_random_numbers": common_random_numbers}


@study_command(
    arg.DESIGNS,
    arg.GOALS,
    arg.PLANNING,
    arg.REPORTING,
    arg.BASIS,
    arg.PILOT,
    arg.CSV,
    arg.PARALLEL,
    arg.PLOT,
    arg.REPORT,
)
def select() -> Request:
    """Find the best design that meets the targets, and the runs that would confirm it.

    For example: planner select queue arrival_rate=10 service_rate=1 --measure waiting_time --over
    servers=11:20 --target "<= 0.1" --minimize servers
    """
    return {}


@study_command(arg.HORIZON, arg.SEED, arg.DISTRIBUTIONS, arg.CSV, arg.PARALLEL)
def simulate(
    length: Annotated[
        str | None, Option(metavar="NUMBER", help="The time to observe in each replication.")
    ] = None,
    warmup: Annotated[
        str | None, Option(metavar="NUMBER", help="The time to throw away first.")
    ] = None,
    replications: arg.Replications = None,
    every: Annotated[
        str | None, Option(metavar="NUMBER", help="Give the course, in stretches of this length.")
    ] = None,
    path: Annotated[bool | None, Option("--path", help="Give the path too; use --json.")] = None,
    max_events: Annotated[
        str | None, Option(metavar="NUMBER", help="Refuse to simulate more events.")
    ] = None,
) -> Request:
    """Run the built-in simulator."""
    return {
        "length": length,
        "warmup": warmup,
        "replications": replications,
        "every": every,
        "path": path,
        "max_events": max_events,
    }


@study_command(
    arg.PRECISION,
    arg.PLANNING,
    arg.REPORTING,
    arg.BASIS,
    arg.PILOT,
    arg.DISTRIBUTIONS,
    arg.PARALLEL,
    arg.PLOT,
    arg.STRICT,
)
def validate(
    claimed: Annotated[
        list[str] | None, Option(help="Your own mean=... or asymptotic_variance=...")
    ] = None,
    runs: Annotated[
        str | None, Option(metavar="NUMBER", help="How often to run the plan (2000).")
    ] = None,
    max_events: Annotated[
        str | None, Option(metavar="NUMBER", help="The work allowed (1e9).")
    ] = None,
) -> Request:
    """Plan, then simulate the plan many times and compare."""
    return {"claimed": arg.pairs(claimed) or None, "runs": runs, "max_events": max_events}


@study_command()
def formula() -> Request:
    """Give the long-run figures as formulas.

    For example: planner formula queue arrival_rate=rho service_rate=1
    """
    return {}


@study_command()
def drift(
    lyapunov: Annotated[str, Option(help="A function of the state, at least 1.")],
    up_to: Annotated[
        str | None, Option(metavar="NUMBER", help="How far to follow each variable.")
    ] = None,
) -> Request:
    """Check a Lyapunov function's drift, for rules or a network."""
    return {"lyapunov": lyapunov, "up_to": up_to}
