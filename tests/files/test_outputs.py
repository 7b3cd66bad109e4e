"""Simulation output from files."""

import csv
import re
from datetime import datetime

import numpy as np
import pytest

import planner
from planner.files.outputs import load_output, read_output
from planner.files.source import OutputReading
from tests.files.samples import JAAMSIM, saved, source, workbook

WAITS = [1.5, 1234.25, 3]
WAIT = {"columns": ["wait"]}


def read(content, name="o.csv", **reading):
    return read_output([source(name, content)], OutputReading.parse(reading))


def only(document):
    (column,) = document["values"].values()
    return column.tolist()


@pytest.mark.parametrize(
    ("text", "reading", "note"),
    [
        ("1.5\n1234.25\n3\n", {}, None),
        ("1,5\n1234,25\n3\n", {"decimal": ","}, None),
        ("wait\n1,5\n1234,25\n3\n", {}, "`decimal"),
        ("id; Wait \n1;1,5\n2;1.234,25\n3;3\n", WAIT, None),
        ('id,wait,\n1,1.5,\n2,"1,234.25",\n3,3,\n,,\n', WAIT, None),
        ("sep=;\nid;wait\n1;1,5\n2;1\u00a0234,25\n3;3\n", WAIT, None),
        (",wait\n0,1.5\n1,1234.25\n2,3\n", {}, None),
        (",0\n0,1.5\n1,1234.25\n2,3\n", {}, None),
        ("# id wait\n1 1.5\n2 1234.25\n3 3\n", WAIT, None),
        ("Run 5\nseed,42\n\nid,wait\n1,1.5\n2,1234.25\n3,3\n", WAIT, "lines 1, 2"),
        ("Run 5\nwait\n1.5\n1234.25\n3\n", {}, "line 1"),
        ("wait\n1.5\n\n1234.25\n3\n", {}, "blank.*line 3"),
        ("id,wait\n1,1.5\n2,1234.25\n3,3\nTotal,1238.75\n", WAIT, "line 5.*footer"),
        ("time,wait\n1,1.5\n2,1234.25\n3,3\n", WAIT, "`time_column"),
        ("time,wait\n1,1.5\n2,1234.25\n3,3\n", WAIT | {"time_column": "none"}, None),
        ("k,wait\n1.0,1.5\n2,x\n1,1234.25\n1,3\n", {"where": ["k=1"]}, None),
        ("k,wait\n1,9\n2,1.5\n3,1234.25\n4,3\n5,\n", WAIT | {"where": ["k>1", "wait!="]}, None),
    ],
)
def test_tables_as_people_save_them(text, reading, note):
    document = read(text, **reading)
    assert only(document) == WAITS
    if note:
        assert re.search(note, " ".join(document["notes"]))
    else:
        assert "notes" not in document


@pytest.mark.parametrize(
    ("text", "reading", "cause"),
    [
        ("a,b\n1,2\n", {}, "o.csv with `columns`: a, b"),
        ("time,wait\n1,2\n", {}, "`time_column"),
        ("1,5\n2,5\n", {}, "`decimal"),
        ("id;wait\n1;1.234\n2;17\n", WAIT, "line 2.*'1.234'.*`decimal"),
        ("id;wait\n1;1.5\n2;1,5\n", WAIT, "line 3.*'1,5'.*`decimal"),
        ("id,wait\n1,2\n2,\n3,4\n", WAIT, "line 3.*empty"),
        ("id,wait\n1,oops\n2,3\n3,4\n", WAIT, "line 2.*oops"),
        ("wait\n1\nNaN\n2\n", {}, "line 3.*NaN"),
        ("wait\n1\n2\n#DIV/0!\n", {}, "line 4"),
        ("wait\n1\n1_0\n", {}, "line 3"),
        ("id,wait\n1,2\n2,3,5\n3,4\n", WAIT, "line 3, has 3.* 2 column"),
        ("wait,id\n1,2\n2,3\n3", WAIT, "line 4, has 1.* 2 column"),
        ('wait,who\n1,"a\n2,b\n3,c\n', WAIT, "line 2.*quot"),
        ("wait,wait\n1,2\n", WAIT, "2 columns named"),
        ("wait\n", {}, "no rows"),
        ("k,wait\n1,2\n", {"where": ["k=2"]}, "no row"),
        ("t,n\n2,1\n1,1\n", {"time_column": "t"}, "line 3.*goes back"),
        ("t,n\n01/02/2024,1\n02/02/2024,1\n", {"time_column": "t"}, "line 2.*day or the month"),
    ],
)
def test_refusals(text, reading, cause):
    with pytest.raises(planner.InvalidInput, match=cause):
        read(text, **reading)


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-02-12T23:00:00Z", "2024-02-13T02:00:00+01:00"),
        ("12/02/2024 23:00", "13/02/2024 01:00"),
        ("2/12/2024 11:00 PM", "2/13/2024 1:00 AM"),
        ("01.02.2024 23:00:00", "02.02.2024 01:00:00"),
        ("1 Feb 2024 23:00", "02-FEB-24 01:00"),
        ("0:00:00", "2:00:00"),
    ],
)
def test_timestamps(stamps):
    document = read("t,n\n" + "".join(f"{stamp},1\n" for stamp in stamps), time_column="t")
    assert document["times"].tolist() == [0, 7200]


def test_a_workbook_keeps_its_numbers_and_dates():
    rows = [["t", "n"], [datetime(2024, 2, 1), 1.234], [datetime(2024, 2, 2), "2,5"]]
    document = read(workbook(A=[[1]], B=rows), "o.xlsx", sheet="b", time_column="t")
    assert (only(document), document["times"].tolist()) == ([1.234, 2.5], [0, 86400])


def test_a_clock_under_any_name_is_noticed():
    text = "Zeit,n\n" + "".join(f"{k * k}.5,{k % 2}\n" for k in range(9))
    assert "`time_column" in read(text, columns=["n"])["notes"][0]
    assert "days" in read("t,n\n45323.5,1\n45324,2\n", time_column="t")["notes"][0]


def test_replications():
    text = "run,wait\na,1\nb,2\na,3\nb,4\n"
    assert list(map(only, read(text, replication_column="run")["values"])) == [[1, 3], [2, 4]]
    assert "`replication_column" in read(text, **WAIT)["notes"][0]
    means = read(
        "run,wait\n" + "".join(f"{k},{k % 2}\n" for k in range(30)), replication_column="run"
    )
    assert planner.analyze(means).mean == 0.5


def test_numpy_files():
    assert read(saved(np.save, WAITS), "o.npy")["values"].tolist() == WAITS
    assert only(read(saved(np.save, np.c_[WAITS, [0] * 3]), "o.npy", columns=["1"])) == WAITS
    path = read(saved(np.savez, t=[0, 1, 2], n=WAITS), "o.npz", time_column="t")
    assert (only(path), path["times"].tolist()) == (WAITS, [0, 1, 2])


@pytest.mark.parametrize("measure", ["n", "waiting_time"])
def test_what_simulate_writes_reads_back(tmp_path, measure):
    queue, file = planner.Queue(arrival_rate=0.5, service_rate=1), tmp_path / "run.csv"
    run = planner.simulate(queue, measure=measure, length=500, seed=1, path=True, csv=file)
    output = load_output(file)
    assert "notes" not in output
    expected = planner.analyze(run, warmup=0).mean
    assert planner.analyze(output, warmup=0).mean == pytest.approx(expected)


def test_jaamsim():
    reading = {"columns": ["[Queue1].QueueLength"], "time_column": "time"}
    with pytest.raises(planner.InvalidInput, match="where='scenario=1'"):
        read(JAAMSIM, "o.log", **reading)
    runs = read(JAAMSIM, "o.log", where=["scenario=2"], **reading)["values"]
    assert list(map(only, runs)) == [[21, 22, 23], [22, 23, 24]]
    assert runs[1]["times"].tolist() == [0.5, 1.5, 2.5]


def test_ciw(tmp_path):
    ciw = pytest.importorskip("ciw")
    ciw.seed(1)
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(2), None],
            service_distributions=[ciw.dists.Exponential(1)] * 2,
            routing=[[0.0, 0.5], [0.0, 0.0]],
            number_of_servers=[2, 2],
            queue_capacities=[2, 99],
        )
    )
    simulation.simulate_until_max_time(100)
    records = simulation.get_all_records()
    with open(tmp_path / "ciw.csv", "w", newline="") as file:
        csv.writer(file).writerows([records[0]._fields, *records])
    with pytest.raises(planner.InvalidInput, match="`where='node=1'`"):
        load_output(file.name, columns="waiting_time")
    output = load_output(file.name, columns="waiting_time", where="node=1")
    served = [r for r in records if r.node == 1 and r.record_type == "service"]
    assert only(output) == [r.waiting_time for r in sorted(served, key=lambda r: r.arrival_date)]
    assert "rejection" in output["notes"][0]
    assert "Sorted" in output["notes"][1]


@pytest.mark.parametrize(
    ("text", "reading", "values", "note"),
    [
        ("0,1\n1.5,2.5\n3.5,4.5\n", {"columns": ["1"]}, [2.5, 4.5], "named from 0"),
        ("0\n1.5\n2.5\n", {}, [0, 1.5, 2.5], "Remove it if a header"),
        ("id,wait\n1,1\n2,2\nSubtotal,3\n3,4\n4,5\n", WAIT, [1, 2, 4, 5], "line 4.*summary"),
        ("id,wait\nTotal,7\n1,1\n2,2\n3,4\nMean wait,2\n", WAIT, [1, 2, 4], "lines 2, 6"),
        ("id,wait\n1,1\n2,2\n3,4\nObservations,3\n", WAIT, [1, 2, 4, 3], "'Observations'"),
        ("who,wait\na,1\na,2\na Total,3\nb,5\n", WAIT, [1, 2, 3, 5], "line 4.*'a Total'"),
        ("2,146\n0,617\n10,75\n", {"columns": ["1"]}, [2, 0, 10], "decimal commas"),
    ],
)
def test_rows_that_may_not_be_data(text, reading, values, note):
    document = read(text, **reading)
    assert only(document) == values
    assert re.search(note, " ".join(document["notes"]))
