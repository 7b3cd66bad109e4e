"""Runs that are kept, reused, and never mixed with another simulator's."""

import random
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import planner

CHOICE = {"over": {"beds": [4, 5, 6]}, "minimize": "beds + wait", "indifference": 0.05}
KILLED = """
import os, random, signal, sys, planner
calls = []
def run(seed, beds):
    calls.append(seed)
    if len(calls) == 26:
        os.kill(os.getpid(), signal.SIGKILL)
    return {"wait": random.Random(seed + beds).gauss(25 / beds, 0.3)}
planner.experiment(run, over={"beds": [4, 5, 6]}, store=sys.argv[1], workers=1)
"""


class Ward:
    """Counts its calls, and is interrupted at one of them."""

    def __init__(self, stop=None, scale=25):
        self.calls, self.stop, self.scale = 0, stop, scale

    def __call__(self, seed, beds):
        self.calls += 1
        if self.calls == self.stop:
            raise KeyboardInterrupt
        return {"wait": random.Random(seed + beds).gauss(self.scale / beds, 0.3)}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "ward.runs"


def experiment(run, store, **options):
    return planner.experiment(run, store=store, workers=1, **options)


def test_the_same_call_goes_on_after_an_interruption(store):
    whole = experiment(Ward(), None, **CHOICE)
    with pytest.raises(KeyboardInterrupt):
        experiment(Ward(stop=30), store, **CHOICE)
    resumed = experiment(ward := Ward(), store, **CHOICE)
    assert (resumed.records, resumed.summary, resumed.warnings) == (
        whole.records,
        whole.summary,
        (),
    )
    assert ward.calls == resumed.runs - resumed.reused <= whole.runs - 24


@pytest.mark.skipif(sys.platform == "win32", reason="It has no SIGKILL.")
def test_a_killed_process_loses_only_the_run_at_hand(store):
    assert subprocess.run([sys.executable, "-c", KILLED, store]).returncode < 0
    assert len(planner.load_runs(store)) == 24  # One of the 25 was a repeat.
    resumed = experiment(Ward(), store, **CHOICE)
    assert resumed.records == experiment(Ward(), None, **CHOICE).records
    assert "code has changed" in resumed.warnings[0]


def test_a_narrower_width_and_a_further_design_reuse_the_runs(store):
    first = experiment(Ward(), store, over={"beds": [4]}, absolute=0.05)
    second = experiment(Ward(), store, over={"beds": [4, 5]}, absolute=0.03)
    assert second.reused == first.records[0]["replications"] - 2
    assert len(planner.load_runs(store)) == second.runs - 1


def test_a_changed_simulator_is_refused_and_leaves_the_store_as_it_was(store):
    experiment(Ward(), store, **CHOICE)
    before = planner.load_runs(store)
    with pytest.raises(planner.InvalidInput, match="simulator has changed"):
        experiment(Ward(scale=26), store, **CHOICE)
    assert planner.load_runs(store) == before

    def only_one_design(seed, beds):
        return Ward(scale=26 if beds == 6 else 25)(seed, beds)

    with pytest.raises(planner.InvalidInput, match="beds=6"):
        experiment(only_one_design, store, **CHOICE)


def test_a_change_that_whole_numbers_seldom_show(store):
    def losses(chance):
        return lambda seed: float(random.Random(seed).random() < chance)

    experiment(losses(0.05), store, absolute=0.02)
    with pytest.raises(planner.InvalidInput, match="simulator has changed"):
        experiment(losses(0.09), store, absolute=0.02)


def test_a_store_that_is_in_use(store):
    def run(seed):
        with pytest.raises(planner.InvalidInput, match="in use by another"):
            experiment(Ward(), store, **CHOICE)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        experiment(run, store)
    assert experiment(Ward(), store, **CHOICE).settled


def test_other_files_are_left_alone(store):
    store.write_text("beds,wait\n" * 50)
    with pytest.raises(planner.InvalidInput, match="not a database"):
        experiment(Ward(), store, **CHOICE)
    store.unlink()
    experiment(Ward(), store, **CHOICE)
    for pragma, cause in (("user_version = 2", "format version 2"), ("application_id = 1", "else")):
        with closing(sqlite3.connect(store)) as database:
            database.execute(f"PRAGMA {pragma}")
        with pytest.raises(planner.InvalidInput, match=cause):
            planner.load_runs(store)


def test_a_store_of_version_1_opens_whole(store):
    """Its runs are those of `thirds`, and its seeds are the ones that an experiment must use."""
    shutil.copy(Path(__file__).with_name("version_1.runs"), store)
    runs = planner.load_runs(store)
    assert [run["wait"] for run in runs] == [
        thirds(run["seed"], run["beds"])["wait"] for run in runs
    ]
    found = experiment(thirds, store, over={"beds": [4, 5]}, absolute=1e-2, max_runs=101)
    assert len(runs) == 100
    assert found.reused >= 75


def thirds(seed, beds):
    return {"wait": beds + seed % 7 / 3}
