import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import planner
from planner import analyze
from tests.oracle import close
from tests.processes import ar1, mm1_waits

WAITS = mm1_waits(np.random.default_rng(0), 4000, 0.5)
Z = 1.959963984540054
METHODS = [
    "auto",
    "batch_means",
    "overlapping_batch_means",
    "jackknife",
    "spectral",
    "autoregressive",
    {"name": "regenerative", "state": 0},
    {"name": "regenerative", "state": 0, "interval": "jackknife"},
    {"name": "random_blocking", "within": [0, 0.3]},
]


def ends(result):
    return result.lower, result.upper


def cycles_of(values):
    starts = np.flatnonzero(values == 0)
    return np.array([values[a:b].sum() for a, b in pairwise(starts)]), np.diff(starts)


def test_batch_means_is_students_interval():
    means = WAITS.reshape(10, -1).mean(axis=1)
    result = analyze(WAITS, warmup=0, method={"name": "batch_means", "batches": 10})
    assert ends(result) == close(stats.t.interval(0.95, 9, means.mean(), stats.sem(means)))
    assert result.asymptotic_variance == close(400 * means.var(ddof=1))


def test_classical_and_fieller_intervals_as_printed():
    y, a = cycles_of(WAITS)
    n, (s11, s12), (_, s22), r = len(y), *np.cov(y, a), y.sum() / a.sum()
    half = Z * math.sqrt((s11 - 2 * r * s12 + r * r * s22) / n) / a.mean()
    assert ends(analyze(WAITS, method=METHODS[6])) == close((r - half, r + half))
    assert ends(analyze({"y": y, "a": a}, method="regenerative")) == close((r - half, r + half))
    k = Z * Z / n
    roots = np.roots(
        [a.mean() ** 2 - k * s22, -2 * (y.mean() * a.mean() - k * s12), y.mean() ** 2 - k * s11]
    )
    assert ends(analyze(WAITS, method=METHODS[6] | {"interval": "fieller"})) == close(sorted(roots))
    assert analyze(WAITS, method=METHODS[6] | {"cycles": 50}).mean == close(
        y[:50].sum() / a[:50].sum()
    )


def test_a_paths_cycles_begin_at_entries():
    result = analyze([1, 0, 0, 2, 0, 4, 0, 9], [0, 1, 2, 3, 5, 6, 7, 8], 20, method=METHODS[6])
    assert (result.mean, result.cycles, result.warmup) == (close(8 / 6), 2, 1)


def test_a_value_holds_across_ties_and_across_the_cut():
    path = {"values": [0, 5, 2, 1], "times": [0, 1, 1, 4], "end_time": 10}
    assert analyze(**path, warmup=0).mean == close(1.2)
    assert analyze(**path, warmup=2).mean == close(10 / 8)


@given(st.lists(st.floats(-9, 9), min_size=7, max_size=40).filter(np.ptp), st.integers(2, 7))
def test_observations_are_a_path_with_unit_steps(values, batches):
    options = {"warmup": 0, "method": {"name": "batch_means", "batches": batches}}
    finer = np.repeat(values, batches).reshape(batches, -1).mean(axis=1)
    for result in (
        analyze(values, **options),
        analyze(values, range(len(values)), len(values), **options),
    ):
        assert result.mean == close(np.mean(values), rel=1e-9, abs=1e-12)
        assert result.half_width == close(
            stats.t.ppf(0.975, batches - 1) * stats.sem(finer), rel=1e-9, abs=1e-10
        )


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_coverage_and_variance_on_a_queue(method):
    # At load 0.5 the mean wait is 1 and its asymptotic variance is 29 per customer.
    rng = np.random.default_rng(1)
    results = [analyze(mm1_waits(rng, 20_000, 0.5), method=method) for _ in range(200)]
    assert np.mean([r.lower < 1 < r.upper for r in results]) == close(0.95, rel=0, abs=4 * 0.0154)
    assert np.mean([r.variance_lower < 29 < r.variance_upper for r in results]) > 0.85
    spreads = [r.asymptotic_variance for r in results]
    assert np.mean(spreads) == close(29, rel=0.05, abs=4 * stats.sem(spreads))


@pytest.mark.parametrize(
    ("make", "mean"),
    [
        (lambda rng: mm1_waits(rng, 20_000), 9),
        (lambda rng: ar1(rng, 4000, 0.9), 0),
        (lambda rng: ar1(rng, 4000, -0.9), 0),
        (lambda rng: mm1_waits(rng, 20_000, 0.8) > 15, 0.8 * math.exp(-3)),
        (lambda rng: ar1(rng, 10_000, 0.99, first=200), 0),
        (lambda rng: ar1(rng, 10_000, 0.5) + 3 * np.exp(-np.arange(10_000) / 500), 0),
    ],
)
def test_the_default_holds_on_hard_output(make, mean):
    rng = np.random.default_rng(2)
    results = [analyze(make(rng)) for _ in range(400)]
    assert np.mean([r.lower < mean < r.upper for r in results]) == close(
        0.945, rel=0, abs=4 * 0.011
    )


@pytest.mark.parametrize("scale", [1e-250, 1e250])
@pytest.mark.parametrize("method", METHODS[:8], ids=str)
def test_scale_changes_nothing(method, scale):
    plain, scaled = analyze(WAITS, method=method), analyze(WAITS * scale, method=method)
    assert np.divide(ends(scaled), scale) == close(ends(plain))
    assert (scaled.warmup, scaled.warnings) == (plain.warmup, plain.warnings)


def test_the_jackknife_and_the_delta_method_remove_the_bias_of_a_square():
    x = np.random.default_rng(3).normal(2, 1, 20)
    unbiased = x.mean() ** 2 - x.var(ddof=1) / 20
    for method in ("jackknife", "replications"):
        assert analyze({"x": x}, function="x^2", method=method, warmup=0).mean == close(unbiased)


def test_replications_of_series():
    runs = WAITS.reshape(8, -1)
    means = runs[:, 100:].mean(axis=1)
    assert ends(analyze(runs, warmup=100)) == close(
        stats.t.interval(0.95, 7, means.mean(), stats.sem(means))
    )


def test_one_dependent_cycles():
    noise = np.random.default_rng(4).normal(size=40_001)
    pairs = {"total": noise[1:] + noise[:-1], "length": np.ones(40_000)}
    result = analyze(pairs, method={"name": "regenerative", "lags": 1})
    assert result.asymptotic_variance == close(4, rel=4 * math.sqrt(6 / 40_000))


def test_quantile():
    rng, level = np.random.default_rng(5), 2 * math.log(5)
    results = [
        analyze(mm1_waits(rng, 20_000, 0.5), method={"name": "quantile", "probability": 0.9})
        for _ in range(200)
    ]
    assert np.mean([r.lower < level < r.upper for r in results]) == close(
        0.95, rel=0, abs=4 * 0.0154
    )


def test_mser5_by_trying_every_cut():
    values = ar1(np.random.default_rng(6), 1000, 0.95, first=40)
    fives = values.reshape(-1, 5).mean(axis=1)
    assert analyze(values, warmup="mser5").warmup == 5 * min(
        range(101), key=lambda d: fives[d:].var() / (200 - d)
    )


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([3.0] * 200, "does not vary"),
        (WAITS[:20], "too few"),
        (np.arange(4000) / 500 + WAITS, "keeps rising"),
        (ar1(np.random.default_rng(7), 1000, 0.995), "too short for its memory|keeps"),
    ],
)
def test_warnings(values, words):
    assert any(word in analyze(values).warnings[0] for word in words.split("|"))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"values": []}, "no values"),
        ({"values": [1, math.nan]}, "values.1: .*finite"),
        ({"values": [1, 2, 3], "times": [0, 2, 1]}, "increasing order"),
        ({"values": WAITS, "method": "batchmeans"}, "Did you mean 'batch_means'"),
        ({"values": WAITS, "method": {"name": "spectral", "batches": 5}}, "does not take it"),
        ({"values": WAITS, "method": {"name": "regenerative", "state": -1}}, "0 whole cycle"),
        ({"values": WAITS, "warmup": 4000}, "only 4,000 long"),
    ],
)
def test_refusals(fields, cause):
    with pytest.raises(planner.InvalidInput, match=cause):
        analyze(**fields)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (WAITS, {"method": "replications"}, "values are correlated"),
        (WAITS, {"method": {"name": "regenerative", "within": [0, 99]}}, "cycles are correlated"),
        (WAITS, {"method": {"name": "quantile", "probability": 0.9999}}, "beyond this quantile"),
        ({"a": WAITS, "b": WAITS[::-1] - WAITS.mean() + 0.05}, {"function": "a / b"}, "linear"),
        (WAITS.reshape(-1, 2), {}, "Each row"),
    ],
)
def test_a_method_that_does_not_suit_the_output_warns(values, options, words):
    assert words in " ".join(analyze(values, **options).warnings)


def test_running_until_precise():
    rng = np.random.default_rng(8)
    result = planner.run_until(lambda n: rng.normal(5, 1, n), absolute=0.01)
    assert result.half_width <= 0.01
    assert result.length == close(Z**2 / 1e-4, rel=1.0)
    assert "stopped" in planner.run_until(lambda n: np.ones(n), max_observations=5000).warnings[-1]
