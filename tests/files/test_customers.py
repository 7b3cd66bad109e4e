"""Customers who never queue or never finish, and waits that cannot be."""

import numpy as np
import pandas as pd
import pytest

import planner
from tests.files.logs import waits
from tests.files.test_formats import notes, read, runs

# Each customer's arrival, start and departure.
STAYS = [(0, 0, 4), (1, 4, 5), (6, 6, 9), (7, 9, 10), (12, 12, 13), (14, 14, 15)]


def log(without=(), who=lambda k: k, more=""):
    rows = [
        (time, who(k), event)
        for k, (arrival, start, end) in enumerate(STAYS)
        for time, event in zip(
            (arrival, arrival, start, end), ("arrive", "queue", "start", "depart"), strict=True
        )
        if event not in without and (event != "queue" or start > arrival)
    ]
    rows.sort(key=lambda row: row[0])
    return "time,customer,event\n" + more + "".join("{},{},{}\n".format(*row) for row in rows)


@pytest.mark.parametrize(
    "text",
    [log(), log(without=["arrive"]), log(who=lambda k: k % 3), log(more="0,99,start\n")],
    ids=["plain", "no arrivals", "coming back", "queued before the log began"],
)
def test_those_who_never_queue_wait_for_0(text):
    document = read(text, "waiting_time")
    assert runs(document) == [[0, 3, 0, 2, 0, 0]]
    assert "the 4 who were served without it" in notes(document)


def test_their_stay_begins_with_their_service():
    assert runs(read(log(without=["arrive"]), "sojourn_time")) == [[4, 4, 3, 3, 1, 1]]


def test_an_answer_for_those_who_queue_says_so():
    dequeued = log(without=["start"], more="4,1,leave_queue\n9,3,leave_queue\n")
    for document in (read(log(), "queue..start"), read(dequeued, "waiting_time")):
        assert runs(document) == [[3, 2]]
        assert "only for those who queue" in notes(document)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("name,start_time,end_time,activity_time\na,1,4,1\nb,2,-1,0\nc,3,9,2\n", "waiting_time"),
        *((f"a,b\n1,3\n2,{mark}\n3,7\n", "a..b") for mark in ("-1", "-999", "0", "", "NA")),
        ("a,b\n1,3\n-1,-1\n3,7\n", "a..b"),
        ("a,b\n2024-01-01 10:00:00,\n" + "".join(
            f"2024-01-01 10:00:00,2024-01-01 10:00:0{k}\n" for k in (2, 4)), "a..b"),
        ("waitTime\n2\n-1\n4\n", ()),
    ],
)  # fmt: skip
def test_unfinished_rows_are_left_out(text, column):
    document = read(text, column)
    assert runs(document) == [[2, 4]]
    assert "Left out 1 " in notes(document)


def test_a_mark_is_not_rounding_however_long_the_waits():
    assert runs(read("wait\n0\n900\n-1\n0\n700\n")) == [[0, 900, 0, 700]]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("name,start_time,end_time,activity_time\na,1,4,1\nb,2,3,4\n", "waiting_time"),
        ("a,b\n1,3\n5,2\n", "a..b"),
        ("Time in queue (min)\n2\n-3\n", "Time in queue (min)"),
    ],
)
def test_a_negative_duration_brings_a_warning(text, column):
    assert "1 value(s)" in notes(read(text, column))
    assert "negative, which a duration cannot be, such as -3 at line 3" in notes(read(text, column))
    document = read(text, column, where=f"{column}>=0")
    assert runs(document) == [[2]]
    assert "negative" not in notes(document)


@pytest.mark.parametrize("name", ["profit", "wait_difference", "log_wait", "Energy..kJ.mol."])
def test_other_values_may_be_negative(name):
    document = read(f"{name}\n2\n-1\n0\n1e-12\n")
    assert (runs(document), notes(document)) == ([[2, -1, 0, 1e-12]], "")


@pytest.mark.parametrize("decimals", [3, 6, 9, 15])
@pytest.mark.parametrize("is_derived", [True, False])
def test_rounding_is_not_waiting(decimals, is_derived):
    rng = np.random.default_rng(1)
    start, service = np.cumsum(rng.exponential(size=500)), rng.exponential(size=500)
    wait = (0.01 + rng.exponential(size=500)) * (rng.random(500) < 0.6)
    times = {"start_time": start, "end_time": start + wait + service, "activity_time": service}
    frame = pd.DataFrame(times).round(decimals).assign(name=np.arange(500))
    if not is_derived:
        frame = frame.eval("end_time - start_time - activity_time").to_frame("waiting_time")
    found = planner.analyze(frame, columns="waiting_time", where="waiting_time>0", warmup=0)
    assert found.length == np.count_nonzero(wait)
    assert found.mean == pytest.approx(wait[wait > 0].mean(), abs=2e-3)


@pytest.mark.parametrize("decimals", [0, 1, 3, 17])
def test_short_waits_are_not_rounding(decimals):
    wait = waits(np.random.default_rng(1), 5000).round(decimals)
    document = read(pd.DataFrame({"wait": wait}).to_csv(index=False))
    assert (runs(document), notes(document)) == ([wait.tolist()], "")


def test_a_row_with_no_value_meets_no_inequality():
    document = read("id,x\n1,5\n2,\n3,1\n4,nan\n", "x", where="x<3")
    assert runs(document) == [[1]]
    assert "2 row(s) with no value in 'x'" in notes(document)
