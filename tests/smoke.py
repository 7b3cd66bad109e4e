"""One call through each dependency, with none of the tools of the tests: python tests/smoke.py

CI runs it at the lowest declared versions, and on the newest Python that it finds.
"""

import gzip
import json
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import numpy as np
import openpyxl

import api
import planner

COMMAND = Path(sys.executable).with_name("planner")
QUEUE = {"kind": "queue", "arrival_rate": 0.5, "service_rate": 1}


def printed(*words):
    return subprocess.run([COMMAND, *words], capture_output=True, text=True, check=True).stdout


def command(folder):
    assert "analyze" in printed("--help")
    assert "--relative" in printed("plan", "-h")
    (folder / "s.yaml").write_text(f"model: {json.dumps(QUEUE)}")
    assert "36,878" in printed("plan", folder / "s.yaml", "--plot", folder / "plan.png")
    refused = subprocess.run([COMMAND, "plan", "--no", "--json"], capture_output=True, check=False)
    assert (refused.returncode, len(json.loads(refused.stdout)["detail"])) == (2, 1)


def library(folder):
    assert abs(planner.simulate(QUEUE, length=1e5, seed=1).mean - 1) < 4 * (24 / 1e5) ** 0.5
    assert str(planner.formula(QUEUE | {"arrival_rate": "rho"}).mean) == "rho/(1 - rho)"
    day = QUEUE | {"arrival_rate": {"period": 24, "values": [1, 3]}, "servers": "inf"}
    assert abs(planner.solve(day).mean - 2) < 1e-5
    values = np.random.default_rng(1).random(200_000).round(6)
    rows = "".join(f"{k},café,{value}\n" for k, value in enumerate(values))
    (folder / "o.csv.gz").write_bytes(gzip.compress(f"id,who,x\n{rows}".encode("cp1252"), 1))
    output = planner.load_output(folder / "o.csv.gz", columns="x")
    assert abs(planner.analyze(output, warmup=0).mean - values.mean()) < 1e-12
    book = openpyxl.Workbook()
    for row in (["from", "to", "rate"], ["a", "b", 1], ["b", "a", 3]):
        book.active.append(row)
    book.save(folder / "m.xlsx")
    assert abs(planner.solve(planner.load(folder / "m.xlsx"), "b").mean - 0.25) < 1e-12
    # The kernel of systems is linked in a way that depends on numba's version.
    booked = {"arrivals": [0, 0], "steps": [{"use": "a", "time": "constant(3)"}]}
    clinic = planner.System(resources={"a": {}}, classes={"c": booked})
    assert abs(planner.simulate(clinic, "last_exit", horizon="empty").mean - 6) < 1e-9


def service():
    schema = api.app.openapi()
    named = set(re.findall(r'"\$ref": "([^"]+)"', json.dumps(schema)))
    assert named <= {f"#/components/schemas/{name}" for name in schema["components"]["schemas"]}
    with subprocess.Popen([COMMAND, "serve", "--port", "0"], stderr=subprocess.PIPE) as server:
        try:
            found = (re.search(rb"http://127\.0\.0\.1:\d+", line) for line in server.stderr)
            address = next(filter(None, found))[0].decode()
            body, opener = (
                {"model": QUEUE},
                urllib.request.build_opener(urllib.request.ProxyHandler({})),
            )
            with opener.open(f"{address}/v1/plan", json.dumps(body).encode(), 60) as reply:
                assert round(json.load(reply)["run_length"]) == 36878
        finally:
            server.terminate()


if __name__ == "__main__":
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as scratch:
        command(Path(scratch))
        library(Path(scratch))
    service()
    print(f"Passed on Python {sys.version.split()[0]}, in {time.monotonic() - began:.0f} s.")
