"""Run a user's simulator until its output is precise enough."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from planner.errors import InvalidInput, within
from planner.estimation.analysis import AnalysisRequest, Estimate, estimate
from planner.inputs.fields import is_whole, to_numbers
from planner.support.progress import progress

# Heuristics, which trade the number of looks at the output against running too long.
_FIRST, _FIRST_REPLICATIONS = 2000, 10
_MIN_GROWTH, _MAX_GROWTH = 0.25, 3
_OVERSHOOT = 1.05
# A simulator is taken to have restarted if so many values repeat, and enough of them differ.
_COMPARED, _MIN_DISTINCT = 20, 4


def run_until(
    more: Callable[[int], Any], fields: Mapping[str, Any], max_observations: int
) -> Estimate:
    """Ask `more(n)` for the next n observations, again and again.

    Stopping at the first narrow interval would favour quiet stretches, so the run also has to be
    free of warnings, and grows by at least a quarter between looks.
    """
    if not (is_whole(max_observations) and max_observations >= 2):
        raise InvalidInput(
            f"got {max_observations!r}, but give a whole number from 2.", "max_observations"
        )
    is_replicated = AnalysisRequest.parse({**fields, "values": [0]}).method.name == "replications"
    first = _FIRST_REPLICATIONS if is_replicated else _FIRST
    values, wanted = np.empty(0), min(first, int(max_observations))
    with progress("Running your simulator") as report:
        while True:
            with within("simulator"):
                fresh = to_numbers(more(wanted))
            head = fresh[:_COMPARED]
            if len(set(head)) >= _MIN_DISTINCT and np.array_equal(head, values[: len(head)]):
                message = "it returned the same values again. It must go on with one run."
                raise InvalidInput(message, "simulator")
            values = np.append(values, fresh)
            found = estimate(AnalysisRequest.parse({**fields, "values": values}))
            if found.further_length == 0 and not found.warnings:
                return found
            if len(values) >= max_observations or not len(fresh):
                warning = f"It stopped at {len(values):,} observations, short of a sure precision."
                return replace(found, warnings=(*found.warnings, warning))
            report(len(values) / (len(values) + (found.further_length or len(values))))
            guess = len(values) if found.warnings else _OVERSHOOT * (found.further_length or 0)
            wanted = int(
                min(
                    np.clip(guess, _MIN_GROWTH * len(values), _MAX_GROWTH * len(values)),
                    max_observations - len(values),
                )
            )
