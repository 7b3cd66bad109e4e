"""Where runs are made, and what real simulators do."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import planner
from planner.support.progress import listening
from tests.experiments import simulators

CHOICE = {"over": {"beds": [1, 2, 3]}, "minimize": "2 * beds + wait", "absolute": 0.3}


def test_the_answer_does_not_depend_on_the_workers():
    from distributed import Client, LocalCluster

    random.seed(5)
    before = random.getstate()
    alone = planner.experiment(simulators.unseeded, workers=1, **CHOICE)
    assert (alone.best, alone.warnings, random.getstate()) == ({"beds": 3}, (), before)
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with (
        ThreadPoolExecutor(3) as threads,
        LocalCluster(host="127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        for workers in (2, threads, client.get_executor()):
            assert planner.experiment(simulators.unseeded, workers=workers, **CHOICE) == alone
    assert planner.experiment(simulators.unseeded, workers=1, seed=1, **CHOICE) != alone


def test_state_that_leaks_gets_a_fresh_process_for_each_run():
    found = planner.experiment(simulators.leaky, absolute=2, workers=1)
    seeds = found.to_frame(runs=True)["seed"]
    expected = np.mean([random.Random(seed).gauss(10, 1) for seed in seeds])
    assert found.records[0]["mean"] == pytest.approx(expected)
    assert "state leaks" in found.warnings[0]


def test_a_setting_that_other_processes_would_miss(monkeypatch):
    monkeypatch.setitem(simulators.SETTINGS, "mean", 50)
    found = planner.experiment(simulators.configured, absolute=2)
    assert found.records[0]["mean"] == pytest.approx(50, abs=2)
    assert "ran here" in found.warnings[0]


def test_runs_that_share_a_file_do_not_overlap(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = planner.experiment(simulators.through_a_file, absolute=0.5, workers=2)
    runs = found.to_frame(runs=True)
    assert list(runs["value"]) == [random.Random(seed).gauss(10, 1) for seed in runs["seed"]]
    assert "one at a time" in found.warnings[0]


def test_a_function_that_cannot_be_sent_runs_here():
    lock = threading.Lock()

    def run(seed, folder):
        assert not any(folder.iterdir())
        (folder / "scratch").touch()
        return random.Random(seed).random() + lock.locked()

    assert "on one core" in planner.experiment(run, absolute=0.2).warnings[0]
    with pytest.raises(planner.InvalidInput, match="cannot be sent"):
        planner.experiment(run, workers=2)


def test_results_that_a_seed_does_not_repeat():
    def run(seed):
        return {"wait": random.Random(seed).random(), "took": time.perf_counter()}

    found = planner.experiment(run, absolute=0.2, workers=1)
    assert found.measures == ("wait",)
    assert "another took" in found.warnings[0]
    unseeded = planner.experiment(lambda: np.random.default_rng().random(), absolute=0.2, workers=1)
    assert "not seeded" in unseeded.warnings[0]


def test_a_seed_that_is_ignored():
    with pytest.raises(planner.InvalidInput, match="every seed gives the same"):
        planner.experiment(lambda seed: random.Random(42).random(), workers=1)


def test_an_error_comes_with_its_traceback():
    def admit(beds):
        return 10 / beds

    with pytest.raises(planner.RunFailed, match=r"(?s)beds=0.*ZeroDivisionError.*in admit"):
        planner.experiment(lambda seed, beds: admit(beds), over={"beds": [0]}, workers=1)


@pytest.mark.parametrize(
    ("fault", "workers", "cause"),
    [
        ("hang", 1, r"(?s)0.3 seconds.*time.sleep"),
        ("hang", 2, "0.3 seconds"),
        ("crash", 2, "status 3"),
    ],
)
def test_a_run_that_hangs_or_crashes(fault, workers, cause):
    before = set(psutil.Process().children(recursive=True))
    with pytest.raises(planner.RunFailed, match=cause) as caught:
        planner.experiment(
            simulators.fragile, over={"fault": [fault]}, timeout=0.3, workers=workers
        )
    assert caught.value.design == {"fault": fault}
    assert set(psutil.Process().children(recursive=True)) <= before


def test_a_limit_on_the_time_stops_a_run_and_keeps_the_rest():
    over = {"fault": ["none", "hang"]}
    found = planner.experiment(simulators.fragile, over=over, max_seconds=0.5, workers=1)
    assert [record["replications"] for record in found.records] == [2, 0]
    assert "`max_seconds`" in found.warnings[0]


def test_the_cost_is_shown_after_the_first_runs():
    def run(seed):
        time.sleep(0.01)
        return random.Random(seed).gauss(10, 1)

    labels = []
    with listening(lambda label, share: labels.append(label)):
        planner.experiment(run, absolute=0.01, max_runs=60, workers=1)
    assert any(label and label.startswith("About") and "more runs" in label for label in labels)
