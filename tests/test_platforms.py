"""Other people's machines, by imitation: Windows, read-only containers, and upgrades."""

import mimetypes
import os
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from fastapi.testclient import TestClient
from scipy import special, stats

import planner
from api.routes import create_app
from api.settings import Settings
from planner import cli
from planner.expressions import evaluate, parse
from planner.expressions.rounding import rounding_error
from planner.support import control_groups, memory, parallel

KERNEL = """from planner.support.compiled import kernel
from planner.support.step import step
@kernel
def stepped(x):
    return step(x)
"""
HELPER = "from planner.support.compiled import inlined\n@inlined\ndef step(x):\n    return x + {}\n"
CALL = "from planner.support.stepping import stepped as f; print(f(1), len(f.stats.cache_hits))"


@pytest.fixture
def install(tmp_path):
    """A package of the compiler's support alone, with a kernel whose helper is in another file."""
    support = tmp_path / "planner" / "support"
    support.mkdir(parents=True)
    for name in ("compiled.py", "kernel_cache.py", "linking.py"):
        shutil.copy(Path(planner.__file__).parent / "support" / name, support)
    (support.parent / "__init__.py").touch()
    (support / "stepping.py").write_text(KERNEL)
    (support / "step.py").write_text(HELPER.format(1))
    return support


def call(install, home):
    names = {"HOME": str(home), "XDG_CACHE_HOME": str(home), "PYTHONDONTWRITEBYTECODE": "1"}
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | names
    command = [sys.executable, "-c", CALL]
    done = subprocess.run(
        command, cwd=install.parents[1], env=environment, capture_output=True, check=True
    )
    return list(map(int, done.stdout.split()))


def test_a_change_to_a_helper_is_compiled_afresh_and_outside_the_package(install, tmp_path):
    assert [call(install, tmp_path / "home") for _ in range(2)] == [[2, 0], [2, 1]]
    (install / "step.py").write_text(HELPER.format(5))
    assert call(install, tmp_path / "home") == [6, 0]
    assert not list(install.rglob("*.nbi"))


def test_nowhere_to_write(install):
    # Even root cannot make a folder where a file is.
    (blocked := install / "__pycache__").touch()
    assert call(install, blocked) == [2, 0]


@pytest.mark.parametrize("text", ["(n + 1e16) - 1e16", "(n / 3 + 1e9) * 7 - 7e9", "n * n / 4 - 2"])
def test_lost_digits_are_bounded_without_a_long_double(text):
    counts, expression = np.arange(1, 40), parse(text)
    exact = [
        eval(text.replace("1e16", "10**16").replace("e9", "*10**9"), {"n": Fraction(int(n))})
        for n in counts
    ]
    computed = evaluate(expression, {"n": counts}).tolist()
    errors = np.array([float(abs(Fraction(x) - y)) for x, y in zip(computed, exact, strict=True)])
    bound = rounding_error(expression, {"n": counts})
    assert (errors <= bound * (1 + 1e-6)).all()
    assert bound.max() <= 4 * errors.max()


def test_the_page_survives_a_registry_that_calls_scripts_text():
    mimetypes.add_type("text/plain", ".js")
    reply = TestClient(create_app(Settings())).get("/page/main.js")
    assert reply.headers["content-type"].startswith("text/javascript")


def test_words_are_not_expanded_as_wildcards(monkeypatch):
    seen = {}
    monkeypatch.setattr(cli, "app", lambda **options: seen.update(options))
    with pytest.raises(SystemExit):
        cli.main()
    assert seen["windows_expand_args"] is False


def test_redirected_output_in_a_code_page():
    name = "\N{GREEK SMALL LETTER RHO}"
    words = ["formula", "queue", f"arrival_rate={name}", "service_rate=1"]
    command = [sys.executable, "-c", "from planner.cli import main; main()", *words]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert (
        name
        in subprocess.run(command, env=environment, capture_output=True, check=True).stdout.decode()
    )


def test_memory_is_asked_of_the_machine(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=3e8))
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    assert memory.available_memory.__wrapped__() == 3e8


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": "5000", "cpu.max": "150000 100000"}),
        (
            "0::/job/step",
            {"job/memory.max": "5000", "job/step/memory.max": "max"}
            | {"job/cpu.max": "max 100000", "job/step/cpu.max": "150000 100000"},
        ),
        (
            "4:memory:/docker/a\n2:cpu,cpuacct:/docker/a\n0::/",
            {"memory/memory.limit_in_bytes": "5000"}
            | {"cpu/cpu.cfs_quota_us": "150000", "cpu/cpu.cfs_period_us": "100000"},
        ),
    ],
)
def test_a_containers_limits_are_heard(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(control_groups, "_ROOT", tmp_path)
    monkeypatch.setattr(control_groups, "_MEMBERSHIP", tmp_path / "membership")
    assert memory.available_memory.__wrapped__() == 5000
    for allowed, expected in ((64, 2), (1, 1)):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _, n=allowed: range(n), raising=False)
        assert parallel.cores.__wrapped__() == expected


def test_a_shifted_discrete_law_keeps_its_fraction():
    law = stats.poisson(1, loc=0.5)
    pool = planner.Queue(arrival_rate=1, service=law, servers="inf")
    # 20,000 stays with a standard deviation of 1 have a standard error of 0.007.
    assert planner.simulate(pool, "sojourn_time", length=2e4, seed=1).mean == pytest.approx(
        1.5, abs=0.03
    )
    path = planner.Recursion(step=lambda x, u: u, start=0.5, noise=law).run(100, seed=1)
    assert set(np.asarray(path.values["x"]) % 1) == {0.5}


def test_a_discrete_power_tail_is_judged_without_summing_it():
    with pytest.raises(planner.NoSteadyState, match="moment"):
        planner.solve(planner.Queue(arrival_rate=0.1, service=stats.zipf(2.5)), "waiting_time")
    # Pollaczek and Khinchine, with E S^k = zeta(7 - k) / zeta(7).
    first, second = special.zeta([6, 5]) / special.zeta(7)
    found = planner.solve(planner.Queue(arrival_rate=0.5, service=stats.zipf(7)), "waiting_time")
    assert found.mean == pytest.approx(0.5 * second / (2 * (1 - 0.5 * first)))
