"""The output of a terminating study: its replications, each from the start to the horizon."""

from dataclasses import replace

import numpy as np

from planner.analysis.measures import Prepared
from planner.analysis.names import is_named_as_average
from planner.analysis.request import OutputRequest
from planner.estimation.diagnosis import are_correlated
from planner.estimation.request import Method, Output
from planner.support.doors import option
from planner.support.time_units import in_unit

# Heuristics, as shares of the horizon.
_LATE_FIRST_EVENT = 0.05
"""A path that outlasts the horizon is taken to have begun at time 0 if it begins before this."""
_SLIGHT_LEAD, _SLIGHT_TAIL = 0.01, 0.05


def with_replications_seen(request: OutputRequest, output: Output) -> tuple[OutputRequest, Output]:
    """Take a plain list as one value a replication, if it cannot be the customers of a run.

    That is so if its values are uncorrelated, and either the study is a terminating one, or they
    are named as averages and are to be tested against a model.
    """
    is_list = not (output.separate or output.is_path or output.is_row_a_run or request.batched)
    are_means = request.model is not None and is_named_as_average(output.names[0])
    if not (is_list and request.method.name == "auto" and (request.horizon or are_means)):
        return request, output
    values = output.runs[0].values[0]
    # Customers who do not wait share the value 0, as do the ones and zeros of a condition.
    are_customers = not are_means and np.count_nonzero(values == 0) > len(values) / 10
    if request.warmup or len(values) < 2 or are_customers or are_correlated(values):
        return request, output
    note = (
        "Each value was read as the figure of one independent replication. Give "
        f"{option('method', 'replications')} to confirm that."
    )
    changes = {"method": Method(name="replications"), "notes": (*request.notes, note)}
    return request.model_copy(update=changes), output._replace(is_row_a_run=True)


def over_horizon(found: Prepared) -> Prepared:
    """Make each path last exactly as long as the horizon, and say how the runs are combined."""
    horizon, output = found.request.horizon, found.output
    if horizon is None:
        return found
    if not output.is_path:
        pooled = "The values of all the replications are pooled, with no warm-up."
        is_pooled = output.separate and not found.request.warmup
        return replace(found, sentences=found.sentences + (pooled,) * is_pooled)
    first, last = np.array([run.edges[[0, -1]] for run in output.runs if run.edges is not None]).T
    is_from_zero = (first >= 0) & ((last <= horizon) | (first < _LATE_FIRST_EVENT * horizon))
    ends = np.where(is_from_zero, 0, first) + horizon
    runs = tuple(run.until(end) for run, end in zip(output.runs, ends, strict=True))
    length, warnings = in_unit(horizon, found.request.time_unit), []
    if np.mean(last - ends) > _SLIGHT_LEAD * horizon:
        warnings.append(f"The output goes on beyond the horizon of {length}. That part was cut.")
    if np.mean(ends - last) > _SLIGHT_TAIL * horizon:
        warnings.append(
            f"The output ends well before the horizon of {length}, and its last value was taken to "
            "hold until then."
        )
    if np.mean(first * is_from_zero) > _SLIGHT_LEAD * horizon:
        warnings.append(
            "The output begins well after time 0, and the time before its first row does not "
            "count. Add a row with the starting value at time 0."
        )
    return replace(found, output=output._replace(runs=runs), warnings=(*found.warnings, *warnings))
