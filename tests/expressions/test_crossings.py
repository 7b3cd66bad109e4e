import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from planner.expressions import evaluate, parse
from planner.expressions.crossings import time_to_change

NUMBERS = st.sampled_from(["0.7", "2", "3.1", "x"])
LINEAR = st.recursive(
    st.just("t") | NUMBERS,
    lambda inner: (
        st.builds(
            str.format,
            st.sampled_from(["({} + {})", "({} - {})", "min({}, {})", "max({}, {})"]),
            inner,
            inner,
        )
        | st.builds(
            str.format, st.sampled_from(["({} * {})", "({} / {})", "({} % {})"]), inner, NUMBERS
        )
        | st.builds(
            str.format, st.sampled_from(["abs({})", "floor({})", "ceil({})", "(-{})"]), inner
        )
    ),
    max_leaves=5,
)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(LINEAR, LINEAR, st.integers(0, 200))
def test_a_condition_stays_as_it_is_until_its_time_to_change(left, right, tenths):
    condition, now = parse(f"{left} < {right} + 0.0137"), tenths / 10 + 0.00123
    change = time_to_change(condition, ["t"])
    rest = 50 if change is None else min(float(evaluate(change, {"t": now, "x": 1.3})), 50)
    assert rest >= 0
    times = now + rest * np.linspace(0.001, 0.999, 200)
    assert np.ptp(evaluate(condition, {"t": times, "x": 1.3})) == 0
