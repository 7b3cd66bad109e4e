"""What a simulator may return or print."""

import dataclasses
import random
from array import array
from collections import deque, namedtuple
from contextlib import suppress

import ciw
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import planner
from planner.experiments.simulators.logs import Reading
from planner.experiments.simulators.printed import result_of
from planner.experiments.simulators.results import aggregates_of
from planner.files.source import Source

Pair = namedtuple("Pair", "wait lost")
Day = dataclasses.make_dataclass("Day", ["wait", "lost"])
LOG = {"id": [1, 2, 3], "arrived": [0.5, 1.0, 4.0], "wait": [1.0, 2.0, 6.0], "lost": [0, 1, 0]}
MEANS = {"wait": 3, "lost": 1 / 3}


def means(result, **reading):
    aggregates, _ = aggregates_of(result, Reading(**reading), False, True)
    return {name: sum(each.totals) / sum(each.counts) for name, each in aggregates.items()}


@pytest.mark.parametrize(
    "result",
    [
        MEANS | {"policy": "fifo", "seed": 7, "timestamp": 1.7e9},
        Pair(**MEANS),
        Day(**MEANS),
        pd.Series(MEANS),
        pd.DataFrame([MEANS]),
        {"wait": np.array([1, 2, 6]), "lost": [False, True, False, False, False, True]},
        {"wait": array("d", [1, 2, 6]), "lost": deque([0, 1, 0])},
        LOG,
        pd.DataFrame(LOG).assign(who="x"),
        pl.DataFrame(LOG),
        pd.DataFrame(LOG).to_dict("records"),
        pd.DataFrame({"metric": ["wait", "lost"], "value": [3, 1 / 3]}),
        {"wait": dict.fromkeys(range(50), 3), "lost": 1 / 3},
        [Pair(1, 0), Pair(2, 1), Pair(6, 0)],
    ],
)
def test_the_forms_of_a_result(result):
    assert means(result) == pytest.approx(MEANS)


@pytest.mark.parametrize(
    "text",
    [
        '{"wait": 3, "lost": 0.333333333}',
        'Loading the model\n{"step": 1}\n{\n "wait": 3,\n "lost": 0.333333333\n}\nDone',
        '{"wait": 1, "lost": 0}\n{"wait": 2, "lost": 1}\n{"wait": 6, "lost": 0}',
        '[{"wait": 3, "lost": 0.333333333}]',
        "wait,lost\n3,0.333333333",
        '"","wait","lost"\n"1",1,FALSE\n"2",2,TRUE\n"3",6,FALSE',
        "wait;lost\r\n1,0;0\r\n2,5;1\r\n5,5;0",
        "measure,value\nwait,3\nlost,0.333333333",
        "wait: 3\nlost = 0.333333333",
        "Simulating clinic\nStarted at 12:30:05 with 2 desks\nwait: 3 minutes\nlost: 33.3333333%",
        "wait=3 lost=0.333333333",
        "{ wait: 3, lost: 0.333333333 }",
        "{\n  wait: 3,\n  'lost': 0.333333333\n}",
        "wait=1, lost=0\nwait=2, lost=1\nwait=6, lost=0",
    ],
)
def test_the_forms_that_a_program_prints(text):
    assert means(result_of(Source.piped(text.encode()))) == pytest.approx(MEANS)


@pytest.mark.parametrize("text", ["3", "[1] 3", "The run has ended\n3.0", "1\n2\n6", "[1, 2, 6]"])
def test_plain_numbers(text):
    assert means(result_of(Source.piped(text.encode()))) == pytest.approx({"value": 3})


def test_printed_names_may_end_in_digits():
    printed = Source.piped(b"Began at 12:30\np95: 3\nqueue 1: 4")
    assert means(result_of(printed)) == {"p95": 3, "queue 1": 4}


@given(st.text('{}[]",:;= \n1.e-waitNn', max_size=40))
def test_any_output_is_read_or_refused(text):
    with suppress(planner.PlannerError):
        aggregates, _ = aggregates_of(
            result_of(Source.piped(text.encode())), Reading(), False, True
        )
        assert all(np.isfinite(aggregate.totals).all() for aggregate in aggregates.values())


def test_expressions_and_chosen_rows():
    measures = {"late": "wait > 1.5 and not lost", "wait": "wait"}
    assert means(LOG, measures=measures) == pytest.approx({"late": 1 / 3, "wait": 3})
    assert means(LOG, where=("lost=0",)) == {"wait": 3.5}
    assert means({"a": {"b": 2}, "c": {"times": [0, 1, 4], "values": [6, 2, 9]}}) == {
        "a.b": 2,
        "c": 3,
    }


def test_rows_with_no_value_are_counted_aloud():
    def run(seed):
        return [{"wait": random.Random(seed).random(), "lost": 0}, {"lost": 1}]

    found = planner.experiment(run, absolute=0.5, workers=1)
    assert found.records[1]["mean"] == 0.5
    assert "10 rows had no value of 'wait'" in found.warnings[0]


def test_what_is_pooled_or_left_out_is_said():
    log = pd.DataFrame({"stage": ["triage", "doctor", "triage"], "wait": [1, 2, 6]})
    (note,) = aggregates_of(log, Reading(), False, True)[1]
    assert "each 'stage' (triage, doctor) were averaged together" in note
    assert not aggregates_of(log, Reading(where=("stage=triage",)), False, True)[1]
    (note,) = aggregates_of({"wait": 1, "log": log}, Reading(), False, True)[1]
    assert "'log' is no number" in note


def test_ciws_nodes_and_losses():
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Deterministic(1), None],
        service_distributions=[ciw.dists.Deterministic(1.5), ciw.dists.Deterministic(0.1)],
        number_of_servers=[1, 1],
        queue_capacities=[0, 5],
        routing=[[0.0, 1.0], [0.0, 0.0]],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(100.7)
    records = simulation.get_all_records()
    assert means(records, where=("node=1",), wanted=("lost",)) == {"lost": pytest.approx(0.5)}
    with pytest.raises(planner.InvalidInput, match=r"several nodes .*where='node=1'"):
        means(records)


def test_ciws_records():
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.5)],
        service_distributions=[ciw.dists.Exponential(1)],
        number_of_servers=[1],
    )

    def run(seed, length):
        ciw.seed(seed)
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(length)
        return simulation.get_all_records()

    (record,) = planner.experiment(run, relative=0.3, workers=1).records
    assert record["measure"] == "waiting_time"
    # The waits' asymptotic variance is 29 a customer.
    assert record["mean"] == pytest.approx(1, abs=4.5 * (29 / 8000) ** 0.5)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"wait": float("nan")}, "'wait' is nan"),
        ({"wait": None}, "'wait' is nan"),
        ({"wait": [1, float("inf")]}, "finite"),
        ({"stay": 1}, "returned stay, where the first run returned wait"),
        (None, "has no measure"),
        ((1, 2), "a tuple"),
    ],
)
def test_a_result_that_cannot_be_used_is_reported_with_its_run(bad, cause):
    seeds = []

    def run(seed, beds):
        seeds.append(seed)
        return bad if beds == 2 else {"wait": random.Random(seed).random()}

    with pytest.raises(planner.RunFailed, match=cause) as caught:
        planner.experiment(run, over={"beds": [1, 2]}, workers=1)
    assert (caught.value.design, caught.value.seed) == ({"beds": 2}, seeds[-1])
    assert f"beds=2, seed={seeds[-1]}" in str(caught.value)
