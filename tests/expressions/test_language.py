import contextlib
import math

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from planner import InvalidInput
from planner.expressions import differentiate, evaluate, landmarks, parse
from tests.oracle import close


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * n ^ 2", 19),
        ("-n ** 2", -9),
        ("2 ^ 3 ^ 2", 512),
        ("2 ^ -1 * 4", 2),
        ("10 - n - 2", 5),
        ("12 / n / 2", 2),
        ("-7 % n", 2),
        ("1 < n <= 3", 1),
        ("1 < n < 3", 0),
        ("not n == 2 and true", 1),
        ("false or n", 1),
        ("1 if n < 2 else 2 if n < 4 else 3", 2),
        ("min(n, 7, 2) + max(n, 1e1)", 12),
        ("floor(n / 2) + ceil(.5) + abs(-n)", 5),
        ("exp(log(n)) + sqrt(4) + sin(0) + cos(0) + tanh(0)", 6),
        ("n < 0 and log(-n) > 0", 0),
    ],
)
def test_value(text, value):
    assert evaluate(parse(text), {"n": 3}) == close(value, rel=1e-14, abs=1e-14)


def test_an_undefined_value_is_not_read_as_false():
    assert math.isnan(evaluate(parse("1 if log(n) > 0 else 0"), {"n": -1}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("n.real", "not allowed"),
        ("__import__('os')", "not a function"),
        ("n[0]", "not allowed"),
        ("n = 3", "=="),
        ("2n", r"product with \*"),
        ("ln(n)", "log"),
        ("min(n)", "two or more"),
        ("(n", "ends too soon"),
        ("", "ends too soon"),
        ("1e999", "too large"),
        ("(" * 500 + "n" + ")" * 500, "limit"),
        ("n" + "+n" * 1000, "limit"),
        ("n" * 5000, "limit"),
    ],
    ids=lambda text: text[:16],
)
def test_refusal_names_the_cause(text, cause):
    with pytest.raises(InvalidInput, match=cause):
        parse(text)


@given(st.lists(st.sampled_from([*"n2+-*/^()<,", "if", "else", "not", "min", "exp"]), max_size=12))
def test_any_text_is_refused_or_has_a_value_at_every_point(words):
    with contextlib.suppress(InvalidInput):
        # Without its brackets, a function's name is read as a variable's.
        values = dict.fromkeys(["n", "min", "exp"], np.arange(3))
        assert evaluate(parse(" ".join(words)), values).shape == (3,)


def test_landmarks_find_a_window_that_the_grid_steps_over():
    found = landmarks([parse("abs(n - 5000) < 9")], "n", np.geomspace(1, 1e9, 30))
    assert found == close([4991, 5000, 5009], rel=1e-14, abs=0)


def test_derivatives_agree_with_sympy():
    a, b = sympy.symbols("a b")
    reference = a**b / sympy.sqrt(a + b) - sympy.log(a) * sympy.tanh(b) + sympy.cos(a * b) ** 2
    text = "a^b / sqrt(a + b) - log(a) * tanh(b) + max(cos(a * b)^2, -1)"
    jet = differentiate(parse(text), {"a": 1.5, "b": 0.7})
    at = {a: 1.5, b: 0.7}
    assert jet.gradient == close(
        [float(reference.diff(x).subs(at)) for x in at], rel=1e-12, abs=1e-14
    )
    hessian = np.array(sympy.hessian(reference, [a, b]).subs(at), dtype=float)
    assert jet.hessian == close(hessian, rel=1e-12, abs=1e-14)
