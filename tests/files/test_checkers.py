"""Explicit files and DRN. Expected values are closed forms.

A chain that leaves state 0 at rate a and state 1 at rate b spends a / (a + b) of its time in
state 1, with asymptotic variance 2ab / (a + b)^3. Amounts r earned at Poisson rates q have mean
sum(q r) and asymptotic variance sum(q r^2).
"""

import gzip
import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import planner
from planner.files.model_checkers import companions, read_checker
from planner.files.source import Reading, Source
from planner.inputs.fields import written
from planner.support.limits import Limits, limited

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
PRISM = {
    "m.tra": "2 2\n0 1 1/2 fail\n1 0 1.5 mend\n",
    "m.sta": "(x,ok)\n0:(3,true)\n1:(-1,false)\n",
    "m.lab": '0="init" 1="deadlock" 2="down"\n1: 0 2\n',
    "m1.srew": '# Reward structure "loss"\n# State rewards\n2 1\n1 4\n',
    "m2.trew": "2 1\n0 1 1\n",
}
STORM = {
    "m.tra": "ctmc\n0 1 0.5\n1 0 1.5\n",
    "m.lab": "#DECLARATION\ninit down\n#END\n1 init down\n",
    "m.loss.state.rew": "1 4\n",
    "m2.tra.rew": "0 1 1\n",
}
PEXP = {
    "m.pexp": "# Transitions (CTMC)\n2 2\n0 0.5:1\n1 1.5:0\n\n"
    f"# States\n{PRISM['m.sta']}\n# Labels\n{PRISM['m.lab']}\n{PRISM['m1.srew']}\n"
    f'# Reward structure "reward2"\n# Transition rewards\n{PRISM["m2.trew"]}'
}
DRN = {
    "m.drn": "// A comment\n@type: CTMC\n@parameters\n\n@reward_models\nloss reward2 \n"
    "@nr_states\n2\n@model\nstate 0 !1/2 [0, 0]\n//[\t& x=3]\n\taction 0 [0, 1]\n\t\t1 : 1/2\n"
    "state 1 !1.5 [4, 0] init down\n//[!ok\t& x=-1]\n\taction 0 [0, 0]\n\t\t0 : 1.5\n"
}


def read(files, saved=str.encode, **reading):
    sources = [Source(name, saved(text)) for name, text in files.items()]
    return read_checker(sources, Reading(**reading))


def figures(document, measure):
    found = planner.solve(document, measure)
    return pytest.approx((found.mean, found.asymptotic_variance))


@pytest.mark.parametrize("files", [PRISM, STORM, PEXP, DRN], ids=["prism", "storm", "pexp", "drn"])
@pytest.mark.parametrize(
    "saved", [str.encode, lambda text: text.replace("\n", " \r\n\r\n").encode("utf-16")]
)
def test_every_format_gives_the_two_state_chain(files, saved):
    document = json.loads(json.dumps(written(read(files, saved))))
    assert document["start"] == 1
    assert figures(document, "down") == (1 / 4, 3 / 16)
    assert figures(document, "loss + 1") == (2, 3)
    # Failures renew, with cycles of mean 8/3 and variance 40/9.
    assert figures(document, "reward2") == (3 / 8, (40 / 9) / (8 / 3) ** 3)
    assert bool(document.get("notes")) == (files in (PEXP, DRN))


@pytest.mark.parametrize("files", [PRISM, DRN])
def test_variables_are_usable_in_expressions(files):
    assert planner.solve(read(files), "x * ok").mean == pytest.approx(9 / 4)


@pytest.mark.parametrize("rewards", ["1 2\n0 0 5\n0 0 -1\n", "1 2\n0 0 -1 b\n0 0 5 a\n"])
def test_actions_on_the_same_loop_keep_their_rewards(rewards):
    document = read({"m.tra": "1 2\n0 0 2 a\n0 0 3 b\n", "m.trew": rewards})
    assert figures(document, "reward") == (7, 53)
    assert figures(document, {"events": {"b": 1}}) == (3, 3)


def test_rewards_of_a_dtmc_are_per_step():
    files = {"m.tra": "1 2\n0 0 1/4 a\n0 0 3/4 b\n", "m.trew": "1 1\n0 0 2 a\n"}
    document = read(files | {"m.srew": "1 1\n0 1\n"}, kind="dtmc")
    assert figures(document, "reward") == (1.5, 4 * 3 / 16)


def test_one_event_may_earn_different_amounts_out_of_one_state():
    rows = [[i, j, 1 + j, "go"] for i in range(2) for j in range(2)]
    model = planner.CTMC(transitions=rows, rewards={"r": {"per_transition": [3, 5, 3, 5]}})
    again = planner.CTMC.parse(json.loads(model.model_dump_json(exclude_none=True)))
    assert figures(again, "r") == (13, 59)
    assert figures(again, {"events": {"go": 1}}) == (3, 3)
    assert planner.transient(again, "r", times=[2]).average_variance[0] == pytest.approx(59 / 2)
    assert planner.validate(again, "r", seed=1).verdict == "agrees"


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"variables": {"x": [1]}}, "got 1 values, but it takes 2"),
        ({"variables": {"a b": [1, 2]}}, "cannot use this name"),
        ({"variables": {"up": [1, 2]}}, "already has this name"),
        ({"rewards": {"r": {}}}, "give `per_state`"),
        ({"rewards": {"r": {"per_transition": [1]}}}, "row of `transitions`"),
    ],
)
def test_fields_that_do_not_fit_the_chain(fields, cause):
    with pytest.raises(planner.InvalidInput, match=cause):
        planner.CTMC(transitions=[["up", "down", 1], ["down", "up", 1]], **fields)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"m.tra": "2 3\n0 1 2\n1 0 2\n"}, "should have 3 transitions, but has 2"),
        ({"m.tra": "2 3\n0 1 2\n1 0"}, "should have 3 transitions, but has 1"),
        ({"m.tra": "2 1\n0 1 2\n1 0 2\n"}, "should have 1 transitions, but has 2"),
        ({"m.tra": "2 2\n0 1 1\n1 0 1\n"}, "`kind"),
        ({"m.tra": "2 2 2\n0 0 1 1\n1 0 0 1\n"}, "MDP"),
        ({"m.tra": "mdp\n0 0 1 1\n"}, "MDP"),
        ({"m.tra": "2 2\n0 2 2\n1 0 2\n"}, "line 2.*no state 2"),
        ({"m.tra": "2 2\n0 1 0,5\n1 0 2\n"}, "`decimal"),
        ({"m.tra": "2 2\n0 1 -1\n1 0 2\n"}, "not negative"),
        ({"m.tra": "99999999999 1\n0 1 2\n"}, "the limit is"),
        ({"m.lab": PRISM["m.lab"]}, "Give the .tra"),
        (PRISM | {"m.sta": "(x)\n0:(1)\n"}, "should have 2 states, but has 1"),
        (PRISM | {"m1.srew": "2 2\n0 1\n"}, "should have 2 rewards, but has 1"),
        (PRISM | {"m1.srew": "3 0\n"}, "another export"),
        (PRISM | {"m2.trew": "2 1\n0 0 1\n"}, "no such transition"),
        ({"m.tra": "1 2\n0 0 2 a\n0 0 3 b\n", "m.trew": "1 1\n0 0 5\n"}, "which earns what"),
        ({"m.drn": DRN["m.drn"].partition("state 1")[0]}, "should have 2 states, but has 1"),
        ({"m.drn": DRN["m.drn"].replace("0 : 1.5", "0 : 1")}, "exit rate"),
    ],
)
def test_refusals_name_the_cause(files, cause):
    with pytest.raises(planner.PlannerError, match=cause):
        read(files)


def test_a_flag_cannot_contradict_the_file():
    with pytest.raises(planner.InvalidInput, match="says that it is a ctmc"):
        read(STORM, kind="dtmc")


def test_what_was_assumed_is_in_the_warnings():
    files = {
        "m.tra": "dtmc\n0 2 1\n1 2 1",
        "m.lab": "#DECLARATION\ninit a-b\n#END\n0 init\n1 init\n",
    }
    document = read(files)
    assert document["start"] == [0.5, 0.5, 0]
    warnings = " ".join(planner.solve(document, "n").warnings)
    for words in ("2 initial states", "1 deadlock", "called a_b", "without a line break"):
        assert words in warnings


def test_drn_parameters_are_constants():
    text = DRN["m.drn"].replace("@parameters\n", "@parameters\np").replace("1/2", "(p)/(4)")
    assert figures(read({"m.drn": text}, constants={"p": 2}), "down") == (1 / 4, 3 / 16)
    with pytest.raises(planner.InvalidInput, match="leaves p undefined"):
        read({"m.drn": text})


def test_companions_leave_another_models_files_alone(tmp_path):
    mine = ["m.LAB", "m.tra.rew", "m1.srew"]
    for name in [*mine, "m.tra", "m2.tra", "m2.lab", "m21.srew", "mx.srew", "m.sm"]:
        (tmp_path / name).touch()
    read, unread = companions(tmp_path / "m.tra")
    assert ([path.name for path in read], unread) == (mine, [tmp_path / "mx.srew"])
    assert tmp_path / "m.tra" in companions(tmp_path / "m.LAB")[0]


def test_the_example_can_be_simulated():
    study = planner.load(EXAMPLES / "pumps.tra")
    assert planner.validate(study, "cost", seed=1).verdict == "agrees"


PIECES = [*'01 \n#:"(),=/-.[]!@&$\0²', "", "9" * 30, "1e308", "nan", "state", "# States\n", "٣"]
EDITS = st.lists(
    st.tuples(st.integers(0, 4), st.integers(0, 260), st.integers(0, 6), st.sampled_from(PIECES)),
    min_size=1,
    max_size=3,
)


@settings(derandomize=True, max_examples=500, deadline=None, database=None)
@given(st.sampled_from([PRISM, STORM, PEXP, DRN]), EDITS)
def test_damaged_files_give_a_study_or_a_refusal(files, edits):
    files = dict(files)
    for which, place, length, piece in edits:
        text = files[name := list(files)[which % len(files)]]
        place %= len(text) + 1
        files[name] = text[:place] + piece + text[place + length :]
    try:
        with limited(Limits(states=10_000)):
            document = read(files)
            planner.Study.parse(document)
    except planner.PlannerError:
        return
    json.dumps(written(document), allow_nan=False)


def test_a_reward_file_with_a_near_name_is_mentioned(tmp_path):
    (tmp_path / "k.tra").write_text("2 2\n0 1 2\n1 0 3\n")
    (tmp_path / "k_c.trew").write_text("2 1\n0 1 2\n")
    warnings = planner.solve(planner.load(tmp_path / "k.tra", kind="ctmc"), "n").warnings
    assert "Not read: k_c.trew" in " ".join(warnings)


def test_compressed_files_find_each_other(tmp_path):
    for name, text in STORM.items():
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress(text.encode()))
    (tmp_path / "m.loss.state.rew").write_text("1 400\n")
    study = planner.load(tmp_path / "m.tra.gz")
    assert [planner.solve(study, name).mean for name in ("down", "loss")] == pytest.approx(
        [0.25, 1]
    )
