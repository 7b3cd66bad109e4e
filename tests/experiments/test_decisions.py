"""Widths, targets and choices, on simulators whose means are known."""

import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import planner
from planner.estimation.stopping import sequence_quantile
from planner.study.goals import Goals


def experiment(run, **options):
    return planner.experiment(run, workers=1, **options)


def normal(seed, mu=10.0, sd=1.0):
    """The same seed gives the same noise in every design."""
    return random.Random(seed).gauss(mu, sd)


def independent(seed, mu):
    return random.Random(f"{seed},{mu}").gauss(mu, 1)


def test_a_rare_large_loss_is_found_with_enough_replications():
    def run(seed, backup):
        return normal(seed, 100) + (10 if backup else 1000 * (random.Random(-seed).random() < 0.05))

    options = {"over": {"backup": [False, True]}, "minimize": True}
    assert experiment(run, min_replications=500, **options).best == {"backup": True}
    assert (
        "can miss what happens in less than one run in 3"
        in experiment(normal, target="> 0").summary
    )


def test_a_design_that_another_beats_is_not_tied_with_the_best():
    """Design 2 is design 1 plus a constant. So it is beaten at once, on too few runs to be told
    from design 0.
    """

    def run(seed, k):
        return 100 + k + (normal(seed, 0, 20) if k else 0.01 * independent(seed, k))

    found = experiment(run, over={"k": [0, 1, 2]}, minimize=True, indifference=1)
    assert {"k": 2} not in found.tied


def test_a_skewed_mean_just_beyond_its_bound_seldom_passes():
    def run(seed):
        return random.Random(seed).lognormvariate(0, 1)

    options = {"target": f"<= {math.e**0.5 - 1e-9}", "max_runs": 150}
    assert at_least(0.95, [not experiment(run, seed=k, **options).meets_target for k in range(200)])


def test_designs_that_make_no_difference_are_reported():
    found = experiment(lambda seed, **_: normal(seed), over={"typo": [1, 2]}, relative=0.1)
    assert "Every design gave the very same results" in found.warnings[0]


def at_least(share, hits):
    return np.mean(hits) >= share - 4 * math.sqrt(share * (1 - share) / len(hits))


def test_each_measure_gets_its_own_width():
    def run(seed):
        return {
            "a": normal(seed, 10, 3),
            "b": normal(seed + 1, 0.1, 0.05),
            "c": normal(seed + 2, 0),
        }

    found = experiment(run, relative={"a": 0.05}, absolute={"b": 0.004})
    a, b, _ = found.records
    assert max(a["upper"] - a["mean"], a["mean"] - a["lower"]) <= 0.05 * a["mean"]
    assert max(b["upper"] - b["mean"], b["mean"] - b["lower"]) <= 0.004
    assert b["replications"] == pytest.approx((1.96 * 0.05 / 0.004) ** 2, rel=0.35)
    assert (found.settled, found.warnings) == (True, ())
    assert b["mean"] == pytest.approx(found.to_frame(runs=True)["b"].mean())


def test_skewed_replications_are_covered():
    draw = lambda seed: random.Random(seed).expovariate(1)  # noqa: E731
    records = [experiment(draw, relative=0.25, seed=k).records[0] for k in range(200)]
    assert at_least(0.95, [r["lower"] < 1 < r["upper"] for r in records])


def test_customers_are_pooled():
    def day(seed):
        return [1.0] * 9 if random.Random(seed).random() < 0.5 else [5.0] * (seed % 3)

    (record,) = experiment(day, relative=0.04).records
    assert record["mean"] == pytest.approx(1.4, abs=4.5 * 0.04 * 1.4 / 1.96)


@pytest.mark.parametrize("count", [12, 40, 150])
def test_the_sequence_is_where_the_mixture_of_likelihood_ratios_reaches_its_level(count):
    t = sequence_quantile(count, 0.05)

    def ratio(effect):
        density = stats.nct.pdf(t, count - 1, effect * count**0.5) / stats.t.pdf(t, count - 1)
        return density * stats.norm.pdf(effect, scale=0.5**0.5)

    reach = 12 / count**0.5
    assert integrate.quad(ratio, -reach / 2, reach)[0] == pytest.approx(10.5, rel=1e-3)


@pytest.mark.parametrize(("target", "meets"), [("<= 14", True), (">= 14", False), ("< 9.5", False)])
def test_a_target_is_settled_as_soon_as_it_is_clear(target, meets):
    found = experiment(normal, target=target)
    assert (found.meets_target, found.records[0]["meets_target"]) == (meets, meets)
    assert found.runs < (20 if "14" in target else 300)


def test_a_mean_on_its_bound_is_too_close_to_call():
    results = [experiment(normal, target="<= 10", tolerance=0.3, seed=k) for k in range(100)]
    assert at_least(0.9, [found.meets_target is None for found in results])
    assert "too close to call" in next(f for f in results if f.meets_target is None).summary


def test_a_loss_that_has_not_happened_yet_does_not_meet_its_target():
    lost = lambda seed: float(random.Random(seed).random() < 0.12)  # noqa: E731
    verdicts = [experiment(lost, target="<= 0.05", seed=k).meets_target for k in range(40)]
    assert at_least(0.95, [verdict is False for verdict in verdicts])
    never = experiment(lambda seed: 0, target="<= 0.05")
    assert never.meets_target
    assert 0.95 ** never.records[0]["replications"] <= 0.05
    assert "never varied" in never.warnings[0]


def test_the_fewest_that_meet_a_target_needs_no_runs_of_more():
    calls = []

    def run(seed, beds):
        calls.append(beds)
        return {"lost": normal(seed, 1 / beds, 0.002)}

    found = experiment(run, over={"beds": range(30, 9, -1)}, target="<= 0.069", minimize="beds")
    assert (found.best, max(calls), found.runs) == ({"beds": 15}, 15, len(calls))
    assert {r["beds"]: r["status"] for r in found.records}.items() >= {
        (14, "misses target"),
        (15, "best"),
        (16, "not run"),
    }


def test_no_design_qualifies():
    found = experiment(normal, over={"mu": [5, 6]}, target="<= 1", maximize="mu")
    assert found.best is None
    assert "No design qualifies" in found.warnings[0]


def test_a_cheaper_design_that_is_too_close_is_named():
    run = lambda seed, mu: mu + (-1) ** next(turns)  # noqa: E731
    turns = iter(range(10**6))
    found = experiment(run, over={"mu": [10, 8]}, target="<= 10", maximize="mu", tolerance=0.5)
    assert found.best == {"mu": 8}
    assert any("mu=10, a target is too close" in warning for warning in found.warnings)


def test_the_best_is_chosen_in_the_least_favourable_case():
    over = {"mu": [0.5, 0.5001, 0, 0.5002, 0.5003]}
    results = [
        experiment(independent, over=over, minimize=True, indifference=0.5, seed=k)
        for k in range(100)
    ]
    assert at_least(0.95, [found.best == {"mu": 0} for found in results])


def test_designs_are_dropped_as_they_fall_behind():
    found = experiment(independent, over={"mu": [20, 20.4, 30]}, minimize=True, indifference=0.1)
    counts = [record["replications"] for record in found.records]
    assert counts[0] == counts[1] > 2 * counts[2]


def test_common_random_numbers_settle_a_choice_at_once():
    found = experiment(normal, over={"mu": [10.01, 10, 10.02]}, minimize=True, indifference=0.001)
    assert (found.best, found.tied, found.runs) == ({"mu": 10}, (), 31)
    assert found.records[2]["difference"] == pytest.approx(0.02)


def test_equal_designs_cannot_be_told_apart():
    over = {"mu": [5, 5.000001, 9]}
    results = [
        experiment(independent, over=over, minimize=True, indifference=0.4, seed=k)
        for k in range(60)
    ]
    assert at_least(0.95, [len(found.tied) == 1 for found in results])


def test_a_design_comes_back_if_the_one_that_beat_it_misses_a_target():
    def run(seed, cost, wait):
        return {"spent": normal(seed, cost), "delay": independent(seed, wait)}

    designs = {"cheap": (1, 10.4), "middle": (5, 5), "dear": (9, 1)}
    designs = {name: {"cost": cost, "wait": wait} for name, (cost, wait) in designs.items()}
    found = experiment(
        run, designs=designs, minimize="2 * spent + cost", target="delay <= 10", tolerance=0.01
    )
    assert (found.best_name, found.best) == ("middle", {"cost": 5, "wait": 5})
    assert found.records[0]["replications"] > found.records[2]["replications"]


def test_differences_from_the_first_design_hold_together():
    found = experiment(independent, over={"mu": [10, 11, 12]}, absolute=5)
    runs = found.to_frame(runs=True).pivot(index="replication", columns="mu", values="value")
    expected = stats.ttest_rel(runs[12], runs[10]).confidence_interval(1 - 0.05 / 2)
    record = found.records[2]
    assert (record["difference_lower"], record["difference_upper"]) == pytest.approx(expected)


def test_a_limit_gives_the_answer_so_far():
    found = experiment(normal, over={"mu": [10, 20]}, absolute=0.02, max_runs=201)
    assert (found.runs, found.settled) == (201, False)
    assert [record["replications"] for record in found.records] == [100, 100]
    assert found.further_runs == pytest.approx(2 * (1.96 / 0.02) ** 2, rel=0.7)
    assert "`max_runs`" in found.warnings[0]


def test_a_relative_width_of_a_mean_of_zero_is_given_up():
    found = experiment(lambda seed: normal(seed, 0), relative=0.005)
    assert not found.settled
    assert "`absolute`" in found.warnings[0]


def test_times_may_have_units():
    found = experiment(normal, time_unit="minutes", target="<= 0.25 hours", absolute="30 seconds")
    (record,) = found.records
    assert "at most 15" in found.summary
    assert record["upper"] - record["mean"] <= 0.5


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"target": "0.8"}, "has a direction"),
        ({"target": {"wiat": "<= 1"}}, "no measure 'wiat'"),
        ({"minimize": "value + beds"}, "unknown name 'beds'"),
        ({"minimize": True, "maximize": True}, "not both"),
        ({"indifference": 1}, "belongs to a choice"),
        ({"relative": 0.1, "absolute": 1}, "only one"),
        ({"over": {"mew": [1]}}, "Allowed: mu, sd"),
        ({"over": {"mu": 3}}, "a list of values"),
        ({"over": {"mu": [1, 1]}}, "given twice"),
        ({"over": {"mu": range(100), "sd": range(100)}}, "limit is 1,000"),
        ({"over": {"mu": range(10**12)}}, "1 to 1,000"),
        ({"over": {"mean": [1]}}, "cannot be called 'mean'"),
        ({"min_length": 5}, "takes no `length`"),
        ({"measures": [{"quantile": 0.9}]}, "For a percentile"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(planner.PlannerError, match=cause):
        experiment(normal, **options)


@given(st.text("<>=≤ :%/.,-e019wait()", max_size=14))
def test_any_text_is_a_target_or_is_refused(text):
    try:
        targets = Goals.parse({"target": text}).target
    except planner.InvalidInput:
        return
    assert Goals.parse({"target": {n: t.as_written for n, t in targets.items()}}).target == targets
