"""Programs as simulators, the command line, and the report."""

import csv
import io
import json
import shutil
import sys

import pytest
from typer.testing import CliRunner

import planner
from planner.cli import app

AWK = r"""BEGIN {
    srand(seed)
    printf "{\"wait\": %f, \"size\": %d}\n", 20 / beds + rand(), length(name)
}"""
WRITER = """
import os, random, sys
assert sorted(os.listdir()) == ["mean.txt"], os.listdir()
rng, mean = random.Random(int(sys.argv[1])), float(open("mean.txt").read())
rows = "".join(f"{k},{rng.gauss(mean, 1)}\\n" for k in range(50))
open(sys.argv[2], "w").write("id,wait\\n" + rows)
print("Wrote the results.")
"""
MODEL = """
import random
def run(seed, beds, policy="fifo"):
    print("chatter")
    return {"lost": random.gauss(1 / beds, 0.002), "cost": beds + random.random()}
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])


def command(*words):
    return CliRunner().invoke(app, ["experiment", *words], catch_exceptions=False)


@pytest.mark.skipif(not shutil.which("awk"), reason="It needs a program in another language.")
def test_a_value_stays_one_argument(tmp_path):
    (tmp_path / "sim.awk").write_text(AWK)
    name = "a b; touch oops $(id) {seed}"
    found = planner.experiment(
        command="awk -v seed={seed} -v beds={beds} -v name={name} -f sim.awk",
        over={"beds": [2, 4, 5], "name": [name]},
        target={"wait": "<= 7"},
        minimize="beds",
        workers=2,
    )
    assert found.best["beds"] == 4
    assert found.records[1]["mean"] == len(name)
    assert [path.name for path in tmp_path.iterdir()] == ["sim.awk"]


@pytest.mark.parametrize(("word", "output"), [("out.csv", "out.csv"), ("{output}", None)])
def test_a_program_that_reads_and_writes_files(tmp_path, word, output):
    (tmp_path / "sim.py").write_text(WRITER)
    (tmp_path / "mean.txt").write_text("7")
    (tmp_path / "out.csv").write_text("id,wait\n1,100\n")
    words = [sys.executable, "-S", "sim.py", "{seed}", word]
    found = planner.experiment(command=words, output=output, inputs="mean.txt", workers=1)
    assert found.records[0]["mean"] == pytest.approx(7, abs=4.5 / 500**0.5)
    assert (tmp_path / "out.csv").read_text() == "id,wait\n1,100\n"


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("raise SystemExit('no beds')", r"(?s)seed=\d+ ended with status 1.*no beds"),
        ("import time; time.sleep(600)", "did not end within 1 seconds"),
        ("pass", "it is empty"),
    ],
)
def test_a_program_that_fails(code, cause):
    with pytest.raises(planner.RunFailed, match=cause):
        planner.experiment(command=[sys.executable, "-S", "-c", code], timeout=1, workers=1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("no-such-program {beds}", "no program"),
        ("{python} sim.py {beds} > out.txt", "no shell"),
        ("{python} sim.py {bed}", "has no {beds}"),
        ("{python} sim.py {beds} {nurses}", "no value for {nurses}"),
    ],
)
def test_a_command_that_cannot_be_right(line, cause):
    with pytest.raises(planner.InvalidInput, match=cause):
        planner.experiment(command=line.replace("{python}", sys.executable), over={"beds": [1]})


def test_the_command_line(tmp_path):
    (tmp_path / "ward.py").write_text(MODEL)
    (tmp_path / "goals.toml").write_text('minimize = "beds"\ntarget = {lost = "<= 0.069"}\n')
    flags = "--over beds=12:18 --relative cost=0.01 --store a.runs --report a.html --plot a.png"
    printed = command("goals.toml", "--run", "ward.py:run", *flags.split(), "--workers=1", "--json")
    answer = json.loads(printed.stdout)
    assert answer["best"] == {"beds": 15}
    assert "Kim" not in answer["methods"]
    assert answer["methods"][:40] in (tmp_path / "a.html").read_text()
    assert (tmp_path / "a.png").read_bytes()[1:4] == b"PNG"
    runs = list(csv.DictReader(io.StringIO(command("--store=a.runs", "--runs-csv=-").stdout)))
    assert len(runs) == answer["runs"] - 1
    designs = ["--designs", "now:beds=12", "--designs", "new:beds=15,policy=lifo"]
    table = command("--run", "ward.py:run", *designs, "--minimize", "lost", "--csv", "-").stdout
    assert [row["status"] for row in csv.DictReader(io.StringIO(table))][::2] == ["behind", "best"]


def test_a_file_alone_runs_no_code(tmp_path):
    (tmp_path / "goals.json").write_text(json.dumps({"command": "touch oops"}))
    with pytest.raises(planner.InvalidInput, match="never runs code"):
        command("goals.json")
    assert not (tmp_path / "oops").exists()


def test_users_text_stays_text():
    name = "=<script>alert(1)</script>$\\bad$"
    found = planner.experiment(
        lambda seed: {name: seed % 100}, designs={name: {}, "b": {}}, relative=0.5, workers=1
    )
    for page in (planner.report(found), found._repr_html_()):
        assert "<script" not in page
        assert "&lt;script&gt;" in page
    assert found.to_csv().splitlines()[1].startswith("'=<script>")
