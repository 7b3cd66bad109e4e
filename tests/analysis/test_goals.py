"""Targets and choices, from runs that were already made."""

import json
import math

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import planner
from planner import analyze
from planner.cli import app
from planner.operations import perform

RNG = np.random.default_rng(1)
NOISE = stats.zscore(RNG.normal(size=(2, 20)), axis=1, ddof=1)
BEDS = np.repeat([4, 5, 6, 7], 20)
RUNS = {
    "beds": BEDS,
    "run": np.tile(np.arange(20), 4),
    "wait": 60 / BEDS + np.concatenate([NOISE[0], NOISE[1], NOISE[1], NOISE[0]]),
    "lost": 1 / BEDS + 0.01 * np.tile(NOISE[1], 4),
}
BY = {"replication_column": "run", "by": "beds"}


@pytest.mark.parametrize("errors", [-1.8, -1.7, 1.7, 1.8])
def test_a_target_is_a_one_sided_test(errors):
    values = 10 + errors / math.sqrt(20) + NOISE[0]
    found = analyze(values, method="replications", target="<= 10")
    less, more = (stats.ttest_1samp(values, 10, alternative=a).pvalue for a in ("less", "greater"))
    assert found.meets_target is (True if less < 0.05 else False if more < 0.05 else None)


def test_what_an_unsettled_target_takes():
    found = analyze(9.7 + NOISE[0], method="replications", target="<= 10", power=0.8)
    needed = ((stats.norm.ppf(0.95) + stats.norm.ppf(0.8)) / 0.3) ** 2
    assert found.further_replications == math.ceil(needed - 20)
    on_it = analyze(9.999 + NOISE[0], method="replications", target="<= 10")
    assert (on_it.meets_target, on_it.further_replications) == (None, None)
    assert "so near it" in on_it.summary


def test_each_measure_has_its_own_width():
    options = {"where": "beds=4", "replication_column": "run"}
    found = analyze(RUNS, relative={"wait": 0.5}, absolute={"lost": 0.001}, **options).measures
    assert found["wait"].further_replications == 0
    assert found["lost"].further_replications + 20 == pytest.approx((1.96 * 10) ** 2, rel=0.02)


def test_the_fewest_that_meet_the_targets():
    found = analyze(RUNS, target={"wait": "<= 13", "lost": "<= 0.18"}, minimize="beds", **BY)
    assert (found.best, found.tied, found.meets_target) == ({"beds": 6}, (), True)
    assert [g.meets_target for g in found.measures["wait"].groups.values()] == [False, *[True] * 3]
    doubted = analyze(RUNS, target="wait <= 12.1", minimize="beds", **BY)
    assert doubted.best == {"beds": 6}
    assert "beds=5, a target is not settled" in doubted.warnings[0]


def test_the_least_cost_and_its_ties(tmp_path):
    found = analyze(RUNS, minimize="1.45 * beds + wait", **BY)
    assert (found.best, found.tied) == ({"beds": 6}, ({"beds": 7},))
    request = {"values": {k: v.tolist() for k, v in RUNS.items()}, "minimize": "1.45 * beds + wait"}
    assert perform("analyze", request | BY).best == found.best
    np.savetxt(
        file := tmp_path / "a.csv",
        np.transpose([*RUNS.values()]),
        "%.9g",
        ",",
        header=",".join(RUNS),
    )
    words = [
        "analyze",
        str(file),
        "--replication-column=run",
        "--by=beds",
        "--maximize=-wait",
        "--json",
    ]
    assert json.loads(CliRunner().invoke(app, words).stdout)["best"] == {"beds": 7}


def test_a_choice_among_single_long_runs():
    groups = {
        name: {"values": mean + stats.zscore(RNG.normal(size=2000))}
        for name, mean in zip("abc", (1, 1.001, 2), strict=True)
    }
    found = analyze({"groups": groups}, minimize=True, warmup=0)
    assert (found.best, found.tied) == ({"group": "a"}, ({"group": "b"},))


def test_a_choice_needs_designs():
    with pytest.raises(planner.InvalidInput, match="needs several designs"):
        analyze(NOISE[0], minimize=True)


def test_running_until_precise_begins_with_few_replications():
    asked = []

    def more(count):
        asked.append(count)
        return RNG.normal(10, 0.1, count)

    assert planner.run_until(more, method="replications").half_width <= 0.5
    assert asked[0] == 10
