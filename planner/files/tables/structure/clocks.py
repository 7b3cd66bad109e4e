"""A clock that was not named, without which every row counts equally."""

import re

import numpy as np

from planner.files.tables.cells import name_key
from planner.files.tables.structure.survey import Other, Survey
from planner.files.tables.table import Table
from planner.support.arrays import Floats
from planner.support.doors import option
from planner.support.wording import shown

NO_TIMES = "none"
_TIME = re.compile(r"(t|(sim|simulation|event)?time|timestamp|datetime|date|clock|now)([(\[].*)?")
# Heuristics.
_LEAST_TICKS, _ROWS_PER_TICK = 6, 10
_COUNTER_SHARE, _WIDE_STEP = 0.8, 5
_LONG_RUN = 50


def is_named_as_clock(table: Table, column: int) -> bool:
    """Whether its name, or the way in which its cells are written, says that it holds times."""
    key = name_key(table.names[column])
    named = _TIME.fullmatch(key) or key.startswith("this.simtime/")
    return bool(named) or table.form(column) == "timestamp"


def is_clock(other: Other, values: Floats) -> bool:
    """Whether it rises by uneven steps, apart from where it starts again.

    A rising whole number may be an identifier with gaps. It is taken for a clock if its steps are
    wide, or if the values are whole numbers too, as a queue's length is.
    """
    if (
        other.numbers is None
        or other.falls is None
        or _LEAST_TICKS * len(other.falls) > len(values)
    ):
        return False
    ticks = other.numbers[:100_000].astype(float)
    steps = np.diff(ticks)
    steps = steps[steps >= 0]
    if np.count_nonzero(steps) < max(_LEAST_TICKS, len(ticks) / _ROWS_PER_TICK):
        return False
    rises = steps[steps > 0]
    if np.isclose(rises, np.median(rises), rtol=1e-3).mean() > _COUNTER_SHARE and (
        len(rises) == len(steps) or np.ptp(np.diff(other.starts[:1000])) == 0
    ):
        return False
    is_whole = not (ticks % 1).any()
    return not is_whole or steps.mean() >= _WIDE_STEP or not (values[:1000] % 1).any()


def note_unused_clock(survey: Survey, named: set[int], are_waits: bool) -> None:
    """Warn of the first column, outside those `named`, that looks like a clock.

    Beside waits a column of times is usual, so there only its name counts.
    """
    table = survey.table
    by_name = [k for k in range(len(table.names)) if k not in named and is_named_as_clock(table, k)]
    by_data = (
        other.index
        for other in survey.others
        if not are_waits and is_clock(other, survey.values) and other.falls is not None
        if _LONG_RUN * len(survey.inside_runs(other.falls)) <= len(survey.values)
    )
    if (column := by_name[0] if by_name else next(by_data, None)) is not None:
        table.notes.append(
            f"The column {shown(table.names[column])} was not used, so every row counts equally. "
            "That suits waits, but not a level such as a queue's length: for that, name it with "
            f"{option('time_column')}. To confirm plain observations, give "
            f"{option('time_column', NO_TIMES)}."
        )
