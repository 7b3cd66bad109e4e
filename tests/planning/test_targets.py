"""Plans for targets, and for a width of each measure."""

import json
import re
from statistics import NormalDist

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import planner
from tests.staffing import service_level

MM1 = planner.Queue(arrival_rate=0.9, service_rate=1)
VARIANCE = 2 * 0.9 * 1.9 / 0.1**4
Z = NormalDist().inv_cdf


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(1, 8.5) | st.floats(9.5, 20), st.floats(0.5, 0.99), st.sampled_from(["<=", ">"]))
def test_the_length_for_a_target_is_that_of_a_one_sided_test(bound, power, sign):
    plan = planner.plan(MM1, target=f"{sign} {bound!r}", power=power)
    assert plan.run_length == pytest.approx(VARIANCE * ((Z(0.95) + Z(power)) / (9 - bound)) ** 2)
    assert plan.meets_target is ((bound > 9) == (sign == "<="))


def test_the_longer_of_a_width_and_a_target_rules():
    for_target = VARIANCE * (Z(0.95) + Z(0.9)) ** 2
    assert planner.plan(MM1, target="<= 10", relative=0.2).run_length == pytest.approx(for_target)
    narrow = planner.plan(MM1, target="<= 10", absolute=0.1)
    assert narrow.run_length == pytest.approx(VARIANCE * (Z(0.975) / 0.1) ** 2)
    assert narrow.meets_target


def test_a_mean_on_its_bound_is_said_to_be_so():
    plan = planner.plan(MM1, target="<= 9.000001")
    assert plan.run_length == pytest.approx(VARIANCE * ((Z(0.95) + Z(0.9)) / 0.18) ** 2, rel=1e-4)
    assert "too close" in plan.warnings[0]
    assert not planner.plan(MM1, target="<= 9.1", tolerance=0.05).warnings


def test_every_measure_shows_its_mean_and_its_need():
    measures = {"present": "n", "busy": "n >= 1", "spare": "n >= 2"}
    plan = planner.plan(
        MM1, measures=measures, relative={"present": 0.1}, target={"busy": ">= 0.95"}
    )
    present, busy, spare = plan.records
    assert present["run_length"] == pytest.approx(VARIANCE * (Z(0.975) / 0.9) ** 2)
    # The busy time of M/M/1 has the asymptotic variance of the work that arrives.
    assert busy["run_length"] == pytest.approx(1.8 * ((Z(0.95) + Z(0.9)) / 0.05) ** 2)
    assert (spare["mean"], spare["run_length"]) == (pytest.approx(0.81), None)
    assert (plan.limiting_measure, plan.meets_target) == ("present", False)
    assert "spare is about 0.81" in plan.summary


@pytest.mark.parametrize("bound", [0.6, 0.8, 1.2])
def test_replications_give_the_t_test_its_power(bound):
    # Over a long horizon the count of Poisson arrivals per unit time has variance 1 / horizon.
    queue = planner.Queue(arrival_rate=1, service_rate=2)
    plan = planner.plan(queue, {"events": {"arrival": 1}}, horizon=4, target=f">= {bound}")

    def power(count):
        effect = abs(1 - bound) * (4 * count) ** 0.5
        return stats.nct.sf(stats.t.ppf(0.95, count - 1), count - 1, effect)

    assert power(plan.replications) > 0.895
    assert power(plan.replications - 2) < 0.9


def test_a_pilot_goes_on_until_it_knows_the_gap():
    centre, level = planner.Queue(arrival_rate=2, service_rate=1, servers=3), "waiting_time <= 0.5"
    target = f">= {service_level(2, 1, 3, 0.5) - 0.03}"
    exact = planner.plan(centre, level, target=target)
    piloted = planner.plan(centre, level, target=target, basis="simulated")
    assert piloted.meets_target
    assert piloted.run_length == pytest.approx(exact.run_length, rel=0.7)


def test_a_pilot_does_not_judge_what_it_cannot_tell():
    plan = planner.plan(MM1.replace(arrival_rate=0.5), target="<= 1", basis="simulated")
    low, high = plan.asymptotics.sampling_error.mean_range
    assert plan.meets_target is None or not low < 1 < high
    assert "too close" in plan.warnings[0]


def test_a_target_names_its_measure_and_takes_a_unit():
    plan = planner.plan(MM1, target="waiting_time <= 0.25 hours", time_unit="minutes")
    assert (plan.limiting_measure, plan.records[0]["target"]) == ("waiting_time", "<= 15.0")


@pytest.mark.parametrize("target", [0.8, "0.8", {"wait": "<= 2"}, "== 3"])
def test_a_bad_target_is_told_how_to_be_written(target):
    with pytest.raises(planner.InvalidInput, match=r'target.*"<= \d+"'):
        planner.plan(MM1, target=target)


def test_a_study_keeps_its_goals_in_its_file(tmp_path):
    goals = {"target": {"n": "<= 10"}, "power": 0.8, "precision": {"absolute": {"n": 2}}}
    study = planner.Study(model=MM1, measures=["n"], **goals)
    planner.save(study, tmp_path / "study.json")
    assert json.loads((tmp_path / "study.json").read_text())["target"] == {"n": "<= 10.0"}
    assert (
        planner.plan(planner.load(tmp_path / "study.json")).records == planner.plan(study).records
    )


def test_a_sweep_takes_schedules_and_names_each_measure():
    rates = [0.5, {"values": [0.5, 0.5], "period": 10}, 0.75]
    found = planner.sweep(
        MM1, {"arrival_rate": rates}, measures=["n", "n >= 1"], target={"n": "<= 2"}
    )
    assert [row["n"] for row in found.records] == pytest.approx([1, 1, 3], rel=1e-4)
    assert [row["n >= 1"] for row in found.records] == pytest.approx([0.5, 0.5, 0.75], rel=1e-4)
    assert [row["meets_target"] for row in found.records] == [True, True, False]
    assert '""period"": 10' in found.to_csv()


def test_a_share_has_no_bound_of_80():
    with pytest.raises(planner.InvalidInput, match='">= 80%"'):
        planner.plan(MM1, "waiting_time <= 10", target=">= 80")


def test_a_day_that_ends_with_many_unserved_warns_of_them():
    # Two arrive for each that can be served.
    queue = planner.Queue(arrival_rate=2, service="constant(1)")
    plan = planner.plan(queue, "waiting_time <= 20", horizon=200, target=">= 0.1")
    assert re.search("About (49|5[012])% of the customers are still there", " ".join(plan.warnings))
