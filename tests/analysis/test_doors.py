"""One table gives one answer from the command, Python, a request and an upload."""

import base64
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import planner
from api.uploads import Upload, read_upload
from planner.cli import app
from planner.operations import perform

RNG = np.random.default_rng(3)
RUNS = pd.DataFrame({"run": range(60), "a": RNG.exponential(2, 60), "b": RNG.exponential(1, 60)})
FIGURES = ("mean", "lower", "upper", "replications", "method")


def command(*words):
    return json.loads(CliRunner().invoke(app, [*map(str, words), "--json"]).stdout)


def every_door(table, folder, columns=(), **options):
    table.to_csv(file := folder / "runs.csv", index=False)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    yield command("analyze", file, *flags, *(f"--column={name}" for name in columns))
    named = options | ({"columns": list(columns)} if columns else {})
    for values in (table, table.to_dict("list"), table.to_dict("records")):
        yield planner.analyze(values, **named).to_dict()
    for values in (table.to_dict("list"), table.to_dict("records")):
        yield perform("analyze", json.loads(json.dumps({"values": values} | named))).to_dict()
    reading = {k: options.pop(k) for k in ("by", "replication_column") if k in options}
    reading["columns"] = list(columns or "ab")
    yield planner.analyze(planner.load_output(file, **reading), **options).to_dict()
    sent = [{"name": "runs.csv", "base64": base64.b64encode(file.read_bytes()).decode()}]
    read = read_upload(Upload.parse({"files": sent, "holds": "output"} | reading))
    yield perform("analyze", json.loads(json.dumps(read)) | options).to_dict()


def test_a_function_of_columns(tmp_path):
    (a, b), ((_, ab), (_, bb)) = RUNS[["a", "b"]].mean(), np.cov(RUNS.a, RUNS.b)
    unbiased = a / b - (a * bb / b**3 - ab / b**2) / 60
    first, *others = every_door(RUNS, tmp_path, function="a/b")
    assert (first["mean"], first["replications"]) == (pytest.approx(unbiased), 60)
    for other in others:
        assert [other[name] for name in FIGURES] == pytest.approx([first[n] for n in FIGURES])


def test_each_column_gets_an_answer(tmp_path):
    for answer in every_door(RUNS, tmp_path, "ab", replication_column="run"):
        assert list(answer["measures"]) == ["a", "b"]
        for name, found in answer["measures"].items():
            expected = stats.t.interval(0.95, 59, RUNS[name].mean(), stats.sem(RUNS[name]))
            assert (found["lower"], found["upper"]) == pytest.approx(expected)
            assert f"'{name}'" in answer["summary"]
        assert answer["mean"] == answer["measures"]["a"]["mean"]


def test_each_column_gets_its_differences(tmp_path):
    table = RUNS.assign(run=RUNS.run % 30, plan=np.repeat(["old", "new"], 30))
    for answer in every_door(table, tmp_path, "ab", replication_column="run", by="plan"):
        for name, found in answer["measures"].items():
            (gap,) = found["differences"]
            assert gap["mean"] == pytest.approx(RUNS[name][30:].mean() - RUNS[name][:30].mean())


def test_a_plan_says_which_column_it_is_for():
    found = planner.analyze(RUNS, columns=["a", "b"], replication_column="run")
    assert "Only 'a' is planned for" in planner.plan(found).warnings[0]
    assert planner.plan(found.measures["b"]).mean == pytest.approx(RUNS.b.mean())


@pytest.fixture
def files(tmp_path):
    names = [tmp_path / f"day_{k}.csv" for k in range(3)]
    for name, part in zip(names, np.split(RUNS.a.to_numpy(), 3), strict=True):
        pd.DataFrame({"wait": part}).to_csv(name, index=False)
    return names


def test_several_files_are_replications(files):
    means = RUNS.a.to_numpy().reshape(3, -1).mean(axis=1)
    expected = stats.t.interval(0.95, 2, means.mean(), stats.sem(means))
    printed = command("analyze", *files, "--warmup=0")
    assert (printed["lower"], printed["upper"]) == pytest.approx(expected)
    assert "3 files were read as replications" in printed["warnings"][0]
    groups = planner.analyze(planner.load_output(files, by="file"), warmup=0).groups
    assert [group.mean for group in groups.values()] == pytest.approx(means)


def test_files_that_do_not_belong_together(files):
    with pytest.raises(planner.InvalidInput, match="given twice"):
        planner.load_output(files * 2)
    files[1].write_text("wait\n1\n2\noops\n4\n")
    with pytest.raises(planner.InvalidInput, match=r"day_1.csv, line 4"):
        planner.load_output(files)
    files[1].write_text("stay\n1\n2\n")
    with pytest.raises(planner.InvalidInput, match="written alike"):
        planner.load_output(files)
