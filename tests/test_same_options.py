"""Python and the command offer the fields of each operation's request, which is the REST body."""

import json

import pytest
import typer
from typer.testing import CliRunner

import planner
from planner.cli import app
from planner.operations import OPERATIONS
from planner.study.precision import Precision
from tests.oracle import close
from tests.public import keywords

WIDTHS = set(Precision.model_fields)
REPORTING = {"events_per_second", "regeneration_state"}
GOALS = {"target", "power", "tolerance"}
PLANNING = WIDTHS | GOALS | REPORTING | {"budget", "bias_fraction"}
PILOT = {"seed", "pilot_events"}

# These describe a document, not the work.
ANNOTATIONS = {"version", "description", "notes", "kept"}
# A request accepts a whole study file, with fields that are not about its operation.
UNUSED = {
    "solve": PLANNING | {"replications"},
    "transient": PLANNING | PILOT | {"replications", "measures", "horizon"},
    "sweep": REPORTING,  # Its records have no wall-clock time and no cycles.
    "simulate": PLANNING | {"method", "basis", "pilot_events"},
    "formula": WIDTHS | {"time_unit", "horizon"},
    "drift": PLANNING
    | PILOT
    | {"replications", "measure", "measures", "method", "basis", "horizon", "time_unit"},
}
OF_INPUTS = {"plan": set(), "solve": {"observations"}}
# The command reads these from its file.
FROM_THE_FILE = {"values", "times", "groups"}
# Where the work runs, and how local files are read and written, is not a client's to say.
LOCAL = {
    "workers",
    "scheduler",
    "csv",
    "plot",
    "report",
    "as_json",
    "details",
    "strict",
    "kind",
    "encoding",
    "decimal",
    "sheet",
}
LOCAL |= {"file"}


def in_the_request(name):
    fields = set(OPERATIONS[name].request.model_fields)
    return fields - {"precision"} | WIDTHS if "precision" in fields else fields


def in_python(name):
    # What `load_output` returns has any groups, and is given as `values`.
    return keywords(getattr(planner, name)) | ({"groups"} if name == "analyze" else set())


def in_the_command(name):
    names = {parameter.name for parameter in typer.main.get_command(app).commands[name].params}
    names -= {"settings"}  # KEY=VALUE words are fields of the model.
    if name == "analyze":
        return names - {"column"} | {"columns", "measure"} | FROM_THE_FILE
    # `--measure` may repeat, so it is both `measure` and `measures`.
    several = {"measures"} & in_the_request(name)
    return names - {"subject", "measures"} | {"model", "measure"} | several


@pytest.mark.parametrize("offered", [in_python, in_the_command])
@pytest.mark.parametrize("name", OPERATIONS)
def test_the_options_are_those_of_the_request(name, offered):
    unused = UNUSED.get(name, set()) | OF_INPUTS.get(name, {"sensitivities", "observations"})
    assert in_the_request(name) - ANNOTATIONS - unused - offered(name) == set()
    assert offered(name) - LOCAL - in_the_request(name) == set()


QUEUE = planner.Queue(arrival_rate=0.5, service_rate=1)
WORDS = "queue arrival_rate=0.5 service_rate=1"


def answer(line):
    result = CliRunner().invoke(app, f"{line} --json", catch_exceptions=False)
    return json.loads(result.stdout)


def test_max_events_stops_a_simulation():
    with pytest.raises(planner.TooLarge):
        planner.simulate(QUEUE, length=1e6, max_events=1000)
    with pytest.raises(planner.TooLarge):
        answer(f"simulate {WORDS} --length 1e6 --max-events 1000")


def test_the_command_gives_a_path_only_if_asked():
    assert answer(f"simulate {WORDS} --length 100 --seed 1")["values"] is None
    assert len(answer(f"simulate {WORDS} --length 100 --seed 1 --path")["values"]) > 10


def test_transient_passes_on_method_and_basis():
    with pytest.raises(planner.InvalidInput, match="only an exact answer has a method"):
        planner.transient(QUEUE, times=1, method="lu", basis="approximation")
    with pytest.raises(planner.InvalidInput, match="only an exact answer has a method"):
        answer(f"transient {WORDS} --times 1 --method lu --basis approximation")


def test_compare_takes_a_speed_and_a_method():
    line = f"compare {WORDS} capacity=5 --versus servers=2 --events-per-second 100 --method lu"
    first = answer(line)["first"]
    assert first["wall_clock_seconds"] == close(first["expected_events"] / 100)
    assert "LU" in first["asymptotics"]["method"]


def test_drift_explores_from_the_start():
    desk = planner.Network(stations=[{"name": "n", "arrival_rate": 0.5, "service_rate": 1}])
    assert planner.drift(desk, "1.2 ^ n", up_to=10, start={"n": 30}).ranges_checked["n"][1] == 40


def test_analyze_takes_a_full_width_and_batch_means(tmp_path):
    values = [float(7 * k * k % 11) for k in range(60)]
    half, full = (
        planner.analyze(values, relative=0.01),
        planner.analyze(values, relative_width=0.02),
    )
    assert full.further_length == half.further_length > 0
    median = {"name": "quantile", "probability": 0.5}
    with pytest.raises(planner.InvalidInput, match="batch means"):
        planner.analyze(values, batched=True, method=median)
    (file := tmp_path / "means.csv").write_text("\n".join(["mean", *map(str, values)]))
    with pytest.raises(planner.InvalidInput, match="batch means"):
        answer(f"analyze '{file}' --batched --method '{json.dumps(median)}'")
