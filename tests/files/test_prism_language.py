"""The PRISM language by PRISM's rules, where Storm's own differ. Python gives the values."""

import math
import random
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import planner
from planner.cli import app
from planner.files.model_checkers.prism.program import parse_program
from planner.files.model_checkers.prism.restating import restate
from tests.files.test_checkers_languages import EXAMPLES, TANDEM, read, stormpy
from tests.oracle import close

RING = "module m x : [-6..6]; [] true -> 1 : (x' = x < 6 ? x + 1 : -6); endmodule"
QUEUE = """module m q : [0..{top}];
[] q < {top} -> 1 : (q' = q + 1); [] q > 0 -> 1 : (q' = q - 1); endmodule"""
XS = range(-6, 7)
OPERATIONS = {
    "({} + {})": lambda a, b: a + b,
    "({} - {})": lambda a, b: a - b,
    "({} * {})": lambda a, b: a * b,
    "({} / (max({}, 0) + 0.5))": lambda a, b: a / (max(b, 0) + 0.5),
    "({} / 4 - {} * 3 / 2 * 3)": lambda a, b: a / 4 - b * 3 / 2 * 3,
    "mod(floor({}), 3) * ceil({})": lambda a, b: math.floor(a) % 3 * math.ceil(b),
    "pow(-{}, 2) + pow(K, mod(floor({}), 3))": lambda a, b: a**2 + (-3) ** (math.floor(b) % 3),
    "min(round({}), -{})": lambda a, b: min(math.floor(a + 0.5), -b),
    "({} <= {} <=> !x = 2 | x < -4 & x != -5 ? 1 : x > 3 ? 2 : 0.25)": None,
}


def random_expression(rng, depth):
    """Its text, and its value for each x."""
    if not depth:
        leaf = rng.choice(["x", "x", "x", "K", "H"])
        return leaf, [{"x": x, "K": -3, "H": 1.5}[leaf] for x in XS]
    pattern, work = rng.choice(list(OPERATIONS.items()))
    (a, left), (b, right) = (random_expression(rng, rng.randrange(depth)) for _ in range(2))

    def cases(p, q, x):
        return 1 if (p <= q) == (x != 2 or (x < -4 and x != -5)) else 2 if x > 3 else 0.25

    rows = zip(left, right, XS, strict=True)
    return f"({pattern.format(a, b)})", [work(p, q) if work else cases(p, q, x) for p, q, x in rows]


def by_x(model, values):
    return np.asarray(values)[np.argsort(model["variables"]["x"])]


def test_random_expressions_have_pythons_values():
    rng = random.Random(1)
    cases = [random_expression(rng, 3) for _ in range(150)]
    rewards = (f'rewards "r{k}" true : {text}; endrewards' for k, (text, _) in enumerate(cases))
    text = f"ctmc const K = -3; const double H = -K / 2; {RING} {' '.join(rewards)}"
    model = read("m.sm", text)["model"]
    for k, (text, expected) in enumerate(cases):
        assert by_x(model, model["rewards"][f"r{k}"]["per_state"]) == close(expected, abs=1e-12), (
            text
        )


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("x / 4 < 0.5 & x / 2.5 > -1", lambda x: -2.5 < x < 2),
        ("mod(x, 3) = 0 & ceil(x / 4) != 1", lambda x: x in (-6, -3, 0, 6)),
    ],
)
def test_initial_states_use_real_division(condition, holds):
    model = read("m.sm", f"ctmc {RING} init {condition} endinit")["model"]
    assert by_x(model, model["variables"]["init"]).tolist() == list(map(holds, XS))


def test_the_remainder_of_a_negative_number_in_both_languages(tmp_path):
    (path := tmp_path / "m.sm").write_text(f'ctmc {RING} rewards "r" true : mod(x, 3); endrewards')
    jani = str(stormpy.parse_prism_program(path, prism_compatibility=True).to_jani())
    for model in (read("m.sm", path.read_text())["model"], read("m.jani", jani)["model"]):
        assert by_x(model, model["rewards"]["r"]["per_state"]).tolist() == [x % 3 for x in XS]


@pytest.mark.parametrize(
    "reward",
    ["(0 / x) * 2", "K * x / x", "(1 / x) * (K + K)", "(-1 / x) * 2", "min(3, x / x)"],
)
def test_a_reward_that_is_undefined_in_one_state_is_refused(reward):
    with pytest.raises(planner.InvalidInput, match="'r' is not always a finite number"):
        read("m.sm", f'ctmc const K = 0; {RING} rewards "r" true : {reward}; endrewards')


def test_a_zero_and_a_quotient_may_stand_in_every_place():
    text = """ctmc const double K = 0; formula f = (x + 1) / 2 * 3; module m x : [0..1];
    [a] f * 2 > K * x -> min(2, f) + K / f : (x' = floor(K * f) + 1 - x); endmodule
    init min(9, f) * 2 < 4 & K * x = 0 endinit rewards "r" K / f = 0 : x; endrewards"""
    assert planner.solve(read("m.sm", text), "r").mean == close(1.5 / (1.5 + 2))


def test_a_division_by_zero_that_has_a_value_keeps_it():
    reward = "(x != 0 ? 0 / x : 5) + min(3, 6 / (x * x)) + (0 / x = 0 ? 10 : 20)"
    model = read("m.sm", f'ctmc {RING} rewards "r" true : {reward}; endrewards')["model"]
    expected = [min(3, 6 / x**2) + 10 if x else 5 + 3 + 20 for x in XS]
    assert by_x(model, model["rewards"]["r"]["per_state"]) == close(expected)


@pytest.mark.parametrize("reward", ["(K / x) * 2", "(1 / x) * (K + K)", "((K - 1) / x) * 2"])
def test_a_reward_that_is_undefined_in_one_state_is_refused_in_jani(reward, tmp_path):
    (path := tmp_path / "m.sm").write_text(
        f'ctmc const double K; {RING} rewards "r" true : {reward}; endrewards'
    )
    jani = str(stormpy.parse_prism_program(path, prism_compatibility=True).to_jani())
    with pytest.raises(planner.InvalidInput, match="'r' is not always a finite number"):
        read("m.jani", jani, K=0)


def test_the_power_of_a_negative_constant_in_jani(tmp_path):
    (path := tmp_path / "m.sm").write_text(
        f'ctmc const K = -2; {RING} rewards "r" true : pow(K, x + 6); endrewards'
    )
    jani = str(stormpy.parse_prism_program(path, prism_compatibility=True).to_jani())
    model = read("m.jani", jani)["model"]
    assert by_x(model, model["rewards"]["r"]["per_state"]) == close([(-2) ** (x + 6) for x in XS])


def test_products_and_quotients_are_not_regrouped(tmp_path):
    cases = {
        "floor(x * 7 / 10)": lambda x: x * 7 // 10,
        "floor(29 * x / 100)": lambda x: x * 29 // 100,
        "ceil(x * 7 / 100)": lambda x: -(-x * 7 // 100),
        "floor(x / 10 * 7)": lambda x: math.floor(x / 10 * 7),
        "floor(x * 35 / 100 + 0.5)": lambda x: (x * 35 + 50) // 100,
        "floor(49 * (x / 49))": lambda x: math.floor(49 * (x / 49)),
        "(x * 7 / 100 <= 7 ? 1 : 0)": lambda x: int(x <= 100),
    }
    rewards = (f'rewards "r{k}" true : {text}; endrewards' for k, text in enumerate(cases))
    text = f"ctmc {QUEUE.format(top=400).replace('q', 'x')} {' '.join(rewards)}"
    (path := tmp_path / "m.sm").write_text(text)
    jani = str(stormpy.parse_prism_program(path, prism_compatibility=True).to_jani())
    for model in (read("m.sm", text)["model"], read("m.jani", jani)["model"]):
        for k, work in enumerate(cases.values()):
            found = by_x(model, model["rewards"][f"r{k}"]["per_state"])
            assert found.tolist() == list(map(work, range(401))), k


def test_the_sign_of_a_negative_number_in_jani(tmp_path):
    (path := tmp_path / "m.sm").write_text(f'ctmc {RING} rewards "r" true : 77; endrewards')
    jani = str(stormpy.parse_prism_program(path, prism_compatibility=True).to_jani())
    signed = re.sub(r'"value": 77(\.0)?', '"value": {"op": "sgn", "exp": "x"}', jani)
    model = read("m.jani", signed)["model"]
    assert by_x(model, model["rewards"]["r"]["per_state"]).tolist() == np.sign(XS).tolist()


def test_a_start_by_the_values_of_variables():
    # Between two states at rate 1 each way, the bias of q is (q - 1/2) / 2.
    document = read("m.sm", f'ctmc {QUEUE.format(top=1)} label "any" = true;')
    assert planner.solve(document, "q", start={"q": 1}).asymptotic_bias == close(0.25)
    for start, count in (({"q": 2}, 0), ({"any": 1}, 2)):
        with pytest.raises(planner.InvalidInput, match=f"{count} states have these values"):
            planner.solve(document, "q", start=start)


def test_a_constant_has_one_value_in_both_languages(tmp_path):
    (path := tmp_path / "m.sm").write_text(
        f"""ctmc const double T; const int L = floor(T / 0.1); {QUEUE.format(top="L")}
        rewards "free" true : L - q; endrewards"""
    )
    jani = str(stormpy.parse_prism_program(path, prism_compatibility=True).to_jani())
    for name, text in (("m.sm", path.read_text()), ("m.jani", jani)):
        found = planner.solve(read(name, text, T=0.3), "free")
        assert (found.states, found.mean) == (3, close(1))
        assert "If you meant 3, use round" in found.warnings[0]


def test_what_storms_parser_lacks():
    text = """
        module second = first [q = p, up = down] endmodule
        const int top = ceil(log(size, 2)) + ceil(pow(10, 0.5)) - func(floor, 4.5);
        const size; rate up = 1e-5 * 1.0E5; prob down = N = 0 ? 1 / 3 : 1 / N; const N = 0;
        formula most = top + mod(-5, 5); const ma = 1;
        module first
          q : [0..most] init mod(top, 2);
          [] !q = most -> up : (q' = q + ma);
          <> q > 0 <=> true -> (q' = q - 1);
          [] N > 0 -> 1 / N : true;
        endmodule
        label "deadlock" = "high" & q = top; label "high" = q > 1; const double unused;
        stochastic"""
    document = read("m.sm", text, size=7.0)
    weights = 3.0 ** -np.arange(4)
    assert planner.solve(document, "p").mean == close(weights @ np.arange(4) / weights.sum())
    assert planner.solve(document, "deadlock_label").mean == close(1 / 4)


@pytest.mark.parametrize(
    ("part", "mean", "note"),
    [
        ('rewards "r" true : -q ^ 2; endrewards', 5 / 3, r"(-a) ^ b"),
        ('rewards "r" true : 2 ^ q ^ 2; endrewards', 21 / 3, r"(a ^ b) ^ c"),
        ('label "r" = q > 0 => q > 1 => q > 2;', 1 / 3, r"(a => b) => c"),
        ("module n r : [0..1]; [] true -> 1 : (r' = 3 / 2); endmodule", 1, "rounded down"),
    ],
)
def test_what_may_be_meant_otherwise_has_a_warning(part, mean, note):
    found = planner.solve(read("m.sm", f"ctmc {QUEUE.format(top=2)} {part}"), "r")
    assert (found.mean, note in found.warnings[0]) == (close(mean), True)


def test_states_are_numbered_as_storm_numbers_them(tmp_path):
    (path := tmp_path / "m.sm").write_text(
        """ctmc formula slow = 1; formula fast = 3;
        module a x : [0..1]; [one] true -> slow : (x' = 1 - x); endmodule
        module b = a [x = y, one = two, slow = fast] endmodule
        module c z : [0..1]; [three] true -> 2 : (z' = 1 - z); endmodule
        module d [three] true -> true; [two] true -> true; endmodule"""
    )
    options = stormpy.BuilderOptions()
    options.set_build_state_valuations()
    program = stormpy.parse_prism_program(path, prism_compatibility=True)
    values, study = (
        stormpy.build_model(program, options=options).state_valuations,
        planner.load(path),
    )
    for variable in values.get_all_variables():
        assert study.model.variables[variable.name].tolist() == values.get_values_states(variable)
    assert planner.solve(study, {"events": {"two": 1}}).mean == close(3)


def test_a_jani_command_whose_sum_misses_1_by_rounding(tmp_path):
    (path := tmp_path / "m.pm").write_text(
        """dtmc module m x : [0..2];
        [] true -> 0.7 : (x' = 0) + 0.2 : (x' = 1) + 0.1 : (x' = 2); endmodule"""
    )
    jani = str(stormpy.parse_prism_program(path).to_jani())
    assert planner.solve(read("m.jani", jani), "x").mean == close(0.4)


def test_constants_may_have_commas_between_them(tmp_path):
    (path := tmp_path / "m.sm").write_text(f"ctmc const a; const b; {QUEUE.format(top='a + b')}")
    shown = CliRunner().invoke(app, ["solve", str(path), "a=1,b=3", "--measure", "q"])
    assert "q averages 2" in shown.output


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        ("const double lambda = 1; module n [] true -> lamda : true; endmodule", "mean 'lambda'"),
        ("const int L = 9 / 2; module n r : [0..L]; endmodule", "'L' is 4.5"),
        ("module n r : [0..4] init 7; endmodule", "7 is outside"),
        ("rewards [og] true : 1; endrewards", "no command has the action 'og'"),
        ("init q = 7 endinit", "no initial state"),
        (f'label "a" = q{" % 3" * 60} = 0;', "limit"),
        ("module n r : [0..q]; endmodule", "depends on a variable"),
        ('formula f = g; formula g = f + 1; label "a" = f > 0;', "in terms of itself"),
        ('label "a" = q + 1;', "number stands where a condition"),
        ("module n = m [z = y] endmodule", "must rename it"),
        ("module n [] true -> 10 ^ 400 : true; endmodule", "too large"),
        (f'label "a" = {"(" * 2000}true{")" * 2000};', "too deeply"),
        (
            "formula f0 = q;"
            + "".join(f"formula f{k + 1} = f{k} * f{k};" for k in range(40))
            + 'label "a" = f40 > 0;',
            "limit",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_cause(part, cause):
    with pytest.raises(planner.PlannerError, match=cause):
        read("m.sm", f"ctmc {QUEUE.format(top=2)} {part}")


def test_nested_remainders_in_jani_have_a_limit():
    nested = '{"op": "%", "right": 3, "left": ' * 60 + '"x"' + "}" * 60
    with pytest.raises(planner.TooLarge, match="limit"):
        read("m.jani", f'{{"type": "ctmc", "automata": [{nested}]}}')


def test_a_state_whose_probabilities_miss_1_is_named():
    text = (
        "dtmc module m x : [0..1]; [go] true -> 0.5 : (x' = 1) + (1 + x) / 2 : (x' = 0); endmodule"
    )
    with pytest.raises(planner.InvalidInput, match=r"\(x=1\).*\[go\] sum to 1.5"):
        read("m.pm", text)


WORDS = [
    *"()[];:?'=<>!&|+-*/^%,\"",
    *("", "..", "->", "=>", "<=>", "0", "1e999", "9" * 30, "0.5", "x", "busy", "true", "é"),
    *("const", "formula", "module", "endmodule", "init", "global", "mod(", "log(", "func("),
]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    text=st.sampled_from([TANDEM.format(kind="dtmc", rate=1), (EXAMPLES / "pumps.sm").read_text()]),
    edits=st.lists(
        st.tuples(st.integers(0, 999), st.integers(0, 2), st.sampled_from(WORDS)), max_size=3
    ),
)
def test_damaged_models_are_restated_or_refused(text, edits):
    words = text.replace("failure;", "failure = 1;").split(" ")
    for place, removed, added in edits:
        at = place * len(words) // 1000
        words[at : at + removed] = [added]
    with suppress(planner.PlannerError):
        assert restate(parse_program(" ".join(words), "m.sm"), {}).mdp.startswith("mdp")
