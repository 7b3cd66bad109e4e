"""An answer for each group, against SciPy's tests of differences."""

import json

import numpy as np
import pytest
from scipy import optimize, stats
from typer.testing import CliRunner

import planner
from planner.cli import app
from planner.operations import perform

RNG = np.random.default_rng(1)
SHARED = RNG.normal(0, 3, 12)
TWO, THREE = 9 + SHARED + RNG.normal(size=12), 7 + SHARED + RNG.normal(size=12)


def rows(second_runs, second=THREE):
    return {
        "desks": [2] * 12 + [3] * 12,
        "run": [*range(12), *second_runs],
        "wait": [*TWO, *second],
    }


def by_desks(columns, **options):
    return planner.analyze(columns, columns="wait", replication_column="run", by="desks", **options)


def test_shared_replications_are_paired_by_name():
    found = by_desks(rows(range(11, -1, -1), THREE[::-1]))
    (gap,) = found.differences
    assert (gap.lower, gap.upper) == pytest.approx(
        stats.ttest_rel(THREE, TWO).confidence_interval()
    )
    assert (gap.group, gap.baseline, gap.pairs) == ("desks=3", "desks=2", 12)
    assert [g.mean for g in found.groups.values()] == pytest.approx([TWO.mean(), THREE.mean()])
    assert "12 paired replications" in found.summary


def test_other_replications_get_welchs_interval():
    (gap,) = by_desks(rows(range(12, 24)), confidence=0.9).differences
    expected = stats.ttest_ind(THREE, TWO, equal_var=False).confidence_interval(0.9)
    assert ((gap.lower, gap.upper), gap.pairs) == (pytest.approx(expected), None)


def test_whole_runs_and_service_levels():
    waits = RNG.exponential([[[1]], [[2]]], (2, 5, 200))
    desks, run, _ = np.indices(waits.shape).reshape(3, -1)
    columns = {"desks": desks, "run": run, "wait": waits.ravel()}
    (gap,) = by_desks(columns, measure="waiting_time <= 1", warmup=20).differences
    first, second = (waits[:, :, 20:] <= 1).mean(axis=2)
    expected = stats.ttest_rel(second, first).confidence_interval()
    assert (gap.lower, gap.upper) == pytest.approx(expected)


def test_groups_of_one_run_have_no_differences():
    columns = {"a": [1, 2] * 200, "b": ["x"] * 200 + ["y"] * 200, "wait": RNG.random(400)}
    found = planner.analyze(columns, by=["a", "b"], warmup=0)
    assert found.groups["a=2, b=y"].mean == pytest.approx(columns["wait"][201::2].mean())
    assert found.differences is None


def test_the_command_and_the_request_agree(tmp_path):
    columns, file = rows(range(12)), tmp_path / "runs.csv"
    np.savetxt(file, np.transpose([*columns.values()]), "%.17g", ",", header="desks,run,wait")
    words = f"analyze {file} --column wait --replication-column run --by desks"
    printed = json.loads(CliRunner().invoke(app, f"{words} --json").stdout)
    names = [str(k) for k in range(12)]
    groups = {
        name: {"values": {"wait": list(values)}, "replication_names": names}
        for name, values in (("desks=2", TWO), ("desks=3", THREE))
    }
    assert printed == perform("analyze", {"groups": groups, "method": "replications"}).to_dict()
    assert "less desks=2" in CliRunner().invoke(app, words).stdout


def test_refusals():
    with pytest.raises(planner.InvalidInput, match="limit is 1,000"):
        planner.analyze({"a": range(2000), "wait": np.ones(2000)}, by="a")
    with pytest.raises(planner.InvalidInput, match="describes one system"):
        by_desks(rows(range(12)), model=planner.Queue(arrival_rate=0.5, service_rate=1))
    with pytest.raises(planner.InvalidInput, match="Plan from one of its `groups`"):
        planner.plan(by_desks(rows(range(12))))


@pytest.mark.parametrize("common_noise", [0, 1, 3])
def test_replications_that_are_only_partly_shared_keep_their_coverage(common_noise):
    def covers(rng):
        shared = rng.normal(0, common_noise, 14)
        wait = np.append(shared[:12], shared[2:] + 1) + rng.normal(size=24)
        (gap,) = by_desks(rows(range(2, 14)) | {"wait": wait}).differences
        assert (gap.pairs, gap.unpaired + gap.left_out) == (10, 4)
        return gap.lower < 1 < gap.upper

    share = np.mean([covers(np.random.default_rng(seed)) for seed in range(300)])
    assert share == pytest.approx(0.95, abs=4 * (0.95 * 0.05 / 300) ** 0.5)


def test_runs_with_no_partner_do_not_spoil_close_pairs():
    second = TWO - 0.4 + RNG.normal(0, 0.05, 12)
    columns = {name: cells[2:] for name, cells in rows(range(12), second).items()}
    found = by_desks(columns)
    (gap,) = found.differences
    expected = stats.ttest_rel(second[2:], TWO[2:]).confidence_interval()
    assert (gap.lower, gap.upper) == pytest.approx(expected)
    assert "10 paired replications (leaving out 2 with no partner)" in found.summary


def test_several_differences_hold_together():
    waits = RNG.normal(size=(4, 10))
    desks, run = np.indices(waits.shape).reshape(2, -1)
    found = by_desks({"desks": desks, "run": run, "wait": waits.ravel()})
    for gap, other in zip(found.differences, waits[1:], strict=True):
        expected = stats.ttest_rel(other, waits[0]).confidence_interval(1 - 0.05 / 3)
        assert (gap.lower, gap.upper) == pytest.approx(expected)
    assert "hold together" in found.summary


def scenarios(waits):
    desks, run, _ = np.indices(waits.shape).reshape(3, -1)
    return {"desks": desks, "run": run, "wait": waits.ravel()}


def test_every_group_gets_the_longest_warmup():
    transients = np.array([30, 0.5])[:, None, None] * np.exp(-np.arange(1000) / 40)
    waits = 10 + transients + RNG.normal(size=(2, 6, 1000))
    found = by_desks(scenarios(waits))
    (cut,) = {int(group.warmup) for group in found.groups.values()}
    assert cut >= planner.analyze(waits[0]).warmup > 100
    first, second = waits[:, :, cut:].mean(axis=(1, 2))
    assert found.differences[0].mean == pytest.approx(second - first)
    assert "same warm-up" in found.summary


def test_a_far_shorter_group_loses_the_same_share():
    common = 10 + 30 * np.exp(-np.arange(5000) / 100) + RNG.normal(size=5000)
    groups = {"common": {"values": common}, "rare": {"values": RNG.normal(size=100)}}
    cuts = [group.warmup for group in planner.analyze({"groups": groups}).groups.values()]
    assert cuts[0] > 100
    assert cuts[1] == cuts[0] // 50


def test_percentiles_of_groups_and_their_difference():
    slowest = {"quantile": 0.9, "of": "waiting_time"}

    def covers(rng):
        days = rng.lognormal(0, 0.2, (1, 8, 1))
        waits = rng.exponential([[[1]], [[2]]] * days, (2, 8, 150))
        found = by_desks(scenarios(waits), measure=slowest, warmup=0)
        pooled = np.quantile(waits, 0.9, axis=(1, 2), method="inverted_cdf")
        assert [group.mean for group in found.groups.values()] == pytest.approx(pooled)
        assert found.summary.startswith("The quantile")
        gap = found.differences[0]
        return found.lower < level < found.upper, gap.lower < level < gap.upper

    factors = stats.lognorm(0.2)
    level = optimize.brentq(lambda x: factors.expect(lambda f: np.exp(-x / f)) - 0.1, 1, 5)
    shares = np.mean([covers(np.random.default_rng(seed)) for seed in range(200)], axis=0)
    assert shares == pytest.approx(0.95, abs=4 * (0.95 * 0.05 / 200) ** 0.5)


def test_groups_that_never_differ_give_no_interval():
    found = by_desks(rows(range(12)) | {"wait": np.zeros(24)})
    assert "between" not in found.summary
    assert "has no interval" in found.warnings[-1]
