"""Runs that a condition drops, and runs or systems that could be taken for one."""

import numpy as np
import pandas as pd
import pytest

import planner
from tests.files.test_formats import PREAMBLE, notes, read, runs

LAST_STEPS = {1: 3, 2: 1, 3: 3, 4: 2, 5: 3}
STEPS = [(run, step) for run, last in LAST_STEPS.items() for step in range(last + 1)]
ROWS = "".join(f"{run},{step},{10 * run + step}\n" for run, step in STEPS)
HEADED = "".join("step,n\n" * (step == 0) + f"{step},{10 * run + step}\n" for run, step in STEPS)


@pytest.mark.parametrize(
    ("text", "reading"),
    [
        (PREAMBLE + "[run number],[step],n\n" + ROWS, {"where": "[step]=3"}),
        ("k,step,n\n" + ROWS, {"where": "step>=3", "replication_column": "k"}),
        ("seed,age,n\n" + ROWS, {"where": "age=3"}),
        (HEADED, {"where": "step=3"}),
        ("run,end,n\n1,ok,13\n2,died,0\n3,ok,33\n4,died,0\n5,ok,53\n", {"where": "end=ok"}),
        ("run,n\n1,13\n2,\n3,33\n4,\n5,53\n", {"where": "n!="}),
    ],
)
def test_a_condition_that_drops_runs_says_so(text, reading):
    document = read(text, "n", **reading)
    assert runs(document) == [[13, 33, 53]]
    assert "Left out 2 of the 5 runs" in notes(document)
    assert "may bias" in notes(document)


def test_runs_are_counted_within_each_group():
    rows = "".join(f"a,{row}\n" for row in ROWS.split()) + "b,2,3,7\nb,4,3,9\n"
    document = read("g,k,step,n\n" + rows, "n", by="g", replication_column="k", where="step=3")
    assert "Left out 2 of the 7 runs" in notes(document)


@pytest.mark.parametrize(
    ("text", "where"),
    [
        ("run,step,n\n" + ROWS, "step=1"),
        ("run,step,n\n" + ROWS, "run<3"),
        ("run,desks,n\n1,2,5\n2,2,6\n3,2,4\n4,3,1\n5,3,2\n", "desks=3"),
        ("run,desks,n\n1,2,5\n2,3,6\n3,2,4\n4,3,1\n", "desks=3"),
        ("run,desks,n\n1,2,5\n2,2,6\n3,2,4\n1,3,1\n2,3,2\n", "desks=3"),
        (PREAMBLE + "[run number],size,[step],n\n1,1,0,4\n2,2,0,5\n3,2,0,6\n", "size=2"),
    ],
)
def test_choosing_a_design_or_a_run_is_no_bias(text, where):
    assert "bias" not in notes(read(text, "n", where=where))


@pytest.fixture(scope="module")
def trials():
    """Of a network with feedback, so that customers come back and some are left inside."""
    ciw = pytest.importorskip("ciw")
    frames = []
    for seed in range(4):
        ciw.seed(seed)
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(0.5), None],
            service_distributions=[ciw.dists.Exponential(0.5), ciw.dists.Exponential(0.6)],
            number_of_servers=[3, 1],
            routing=[[0.2, 0.5], [0.4, 0.0]],
        )
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(300)
        frames.append(pd.DataFrame(simulation.get_all_records()))
    return frames


def at_node(frame):
    return frame[frame.node == 2].sort_values("arrival_date").waiting_time.tolist()


@pytest.mark.parametrize(
    "stack",
    [
        lambda frames: pd.concat(frames, ignore_index=True),
        lambda frames: pd.concat([frame[frame.node == 2] for frame in frames]),
        lambda frames: pd.concat([frame.sort_values("arrival_date") for frame in frames]),
        lambda frames: pd.concat([frame.assign(trial=k) for k, frame in enumerate(frames)]),
    ],
)
def test_stacked_ciw_trials_are_replications(trials, stack):
    document = read(stack(trials).to_csv(), "waiting_time", where="node=2")
    assert runs(document) == [at_node(frame) for frame in trials]
    found = planner.analyze(stack(trials), columns="waiting_time", where="node=2", warmup=0)
    assert found.replications == 4


@pytest.mark.parametrize("by", [[], ["node"], ["exit_date"], ["waiting_time"]])
def test_customers_who_come_back_are_not_a_new_trial(trials, by):
    document = read(trials[0].sort_values(by).to_csv(), "waiting_time", where="node=2")
    assert runs(document) == [at_node(trials[0])]


def test_ciw_trials_that_are_mixed_or_may_be_scenarios_are_refused(trials):
    mixed = pd.concat(trials).sort_values("arrival_date")
    with pytest.raises(planner.InvalidInput, match="leave more than once"):
        planner.analyze(mixed, columns="waiting_time", where="node=2")
    labelled = pd.concat([frame.assign(desks=k // 2) for k, frame in enumerate(trials)])
    with pytest.raises(planner.InvalidInput, match="by='desks'"):
        planner.analyze(labelled, columns="waiting_time", where="node=2")
    groups = read(labelled.to_csv(), "waiting_time", where="node=2", by="desks")["groups"]
    assert runs(groups["desks=1"]) == [at_node(frame) for frame in trials[2:]]


@pytest.mark.parametrize("name", ["type", "name", "unit", "module", "run", "Run", "time", "delay"])
@pytest.mark.parametrize("result", ["scalar M delay {}", "vector 0 M delay TV\n0 1 {}"])
def test_an_iteration_variable_of_any_name_tells_systems_apart(name, result):
    text = "version 3\n" + "".join(
        f"run r{level}{k}\nattr repetition {k}\nitervar {name} {level}\n"
        f"{result.format(10 * level + k)}\n"
        for level in (1, 2)
        for k in (0, 1)
    )
    name = "$delay" if name == "delay" else name
    with pytest.raises(planner.InvalidInput, match="1, 2, each a different system"):
        read(text, "delay")
    assert np.ravel(runs(read(text, "delay", where=f"{name}=2"))).tolist() == [20, 21]
    assert list(read(text, "delay", by=name)["groups"]) == [f"{name}=1", f"{name}=2"]
