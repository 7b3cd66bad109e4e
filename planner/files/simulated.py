"""Results of `simulate`, as the fields of an analysis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from planner.errors import InvalidInput


def simulated_output(run: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that analyse a result of `simulate`: its path, or else its batch means."""
    unit = {"time_unit": run["time_unit"]} if run.get("time_unit") else {}
    if run.get("values") is not None:
        timed = run.get("times") is not None
        return (
            unit
            | {"values": run["values"]}
            | ({"times": run["times"], "end_time": run["end_time"]} if timed else {})
        )
    rows = np.asarray(run["batch_means"], dtype=float)
    times = np.linspace(0, run["length"], rows.shape[-1], endpoint=False)
    paths = [{"values": row, "times": times, "end_time": run["length"]} for row in rows]
    return (paths[0] if len(paths) == 1 else {"values": paths}) | {"batched": True} | unit


def simulated_replications(runs: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The same for several results, each of which is one replication."""
    each = [simulated_output(run) for run in runs]
    shared: dict[str, Any] = {}
    for name, words in (("time_unit", "the same time unit"), ("batched", "a path, or none")):
        given = {run.pop(name, None) for run in each}
        if len(given) > 1:
            raise InvalidInput(f"the replications must all have {words}.", "values")
        shared |= {name: value} if (value := given.pop()) else {}
    return shared | {"values": each}
