"""Columns that split the rows into groups which should not be pooled.

A label is a column with few values. What it means shows in how its values are laid out:

- It is constant within each replication: a design, unless it is an irregular result of the run.
- The same replications come again under each value: scenarios that share replications.
- It comes in blocks: runs or scenarios, one under another, if a counter starts again in each block
  or the mean jumps between them.
- Its values take turns: several resources, agents or runs, if each has a series of its own or a
  mean of its own.

Names are only a further hint, for tables that are too short to show anything.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planner.errors import InvalidInput
from planner.files.tables.cells import name_key
from planner.files.tables.structure import statistics
from planner.files.tables.structure.clocks import is_clock
from planner.files.tables.structure.survey import Other, Survey
from planner.support.arrays import Floats, Ints
from planner.support.doors import option
from planner.support.wording import listing, number

_RUN = re.compile(
    r"(.*\.)?\[?(run|rep|repetition|replication|replicate|trial|seed)(id|no|number)?]?"
)
_STEP = re.compile(
    r"\[?(step|tick|draw|iter(ation)?|period|batch|hour|day|week|month|year|t|time)]?"
)
_OUTCOME = re.compile(r"(is|was)?(abandoned|reneged|balked|baulked|served|answered|hungup)")
# Heuristics.
TESTED_ROWS = 200_000
"""Labels that take turns are tested on so many rows from the top."""
_FEW, _MANY, _MOST = 10, 50, 20_000
_LEAST_RUNS, _LONG_RUN = 6, 50
_MOST_WARNINGS = 2


class Finding(NamedTuple):
    """`may_be_runs` says that the groups may be replications, and not different systems."""

    other: Other
    fact: str
    refuses: bool = False
    may_be_runs: bool = False
    in_blocks: bool = False


def is_named_as_runs(name: str) -> bool:
    """Whether it is a usual name for the column that numbers replications."""
    return bool(_RUN.fullmatch(name_key(name)))


def is_named_as_steps(name: str) -> bool:
    """Whether it is a usual name for a column that counts the steps of a run."""
    return bool(_STEP.fullmatch(name_key(name)))


def check_groups(survey: Survey) -> bool:
    """Refuse or warn of each such column. Returns whether the rows are in blocks, whose first
    must not be taken for a warm-up.
    """
    findings = sorted(_findings(survey), key=lambda f: (not f.refuses, f.in_blocks))
    notes: list[Finding] = []
    for finding in findings:
        if finding.refuses:
            raise InvalidInput(
                f"the column {finding.other} of {survey.table.name} {finding.fact}, so one average "
                f"of them all would mean nothing. {_advice(finding)}"
            )
        if not any(_same_groups(finding.other, earlier.other) for earlier in notes):
            notes.append(finding)
    survey.table.notes += [
        f"The column {found.other} {found.fact}, but all the rows were pooled. {_advice(found)}"
        for found in notes[:_MOST_WARNINGS]
    ]
    if not notes and len(survey.starts) == 1:
        _note_restarts(survey)
    return any(finding.in_blocks for finding in findings)


def _advice(finding: Finding) -> str:
    name = finding.other.name
    as_runs, pool = option("replication_column", name), option("pool", name)
    if finding.may_be_runs and is_named_as_runs(name):
        return f"Give {as_runs}, or {pool} if the rows are one run."
    runs = f" If they are replications, give {as_runs}." * finding.may_be_runs
    return (
        f"Give {option('by', name)} for an answer for each, "
        f"{option('where', finding.other.example())} for one, or {pool} if they belong "
        f"together.{runs}"
    )


def _same_groups(one: Other, other: Other) -> bool:
    return one.change_count == other.change_count and np.array_equal(one.starts, other.starts)


def _findings(survey: Survey) -> Iterator[Finding]:
    count, several = len(survey.values), len(survey.starts) > 1
    for other in survey.others:
        if not other.change_count or not other.name:
            continue
        top = np.sort(other.keys[:TESTED_ROWS])
        levels = 1 + int(np.count_nonzero(top[1:] != top[:-1]))
        hinted = not several and is_named_as_runs(other.name) and levels < count
        found = None
        if levels <= min(min(count, TESTED_ROWS) / 2, _MOST):
            if several and not len(survey.inside_runs(other.starts)):
                found = _across_runs(survey, other)
            else:
                found = _sharing_runs(survey, other) if several else None
                found = found or _in_blocks(survey, other) or _taking_turns(survey, other)
        if found:
            yield (
                found._replace(may_be_runs=True, refuses=False)
                if hinted and survey.times is None
                else found
            )
        elif hinted:
            yield Finding(other, "seems to name several runs", may_be_runs=True)


def _means(other: Other, labels: Ints, values: Floats, rows: Ints | None = None) -> str:
    """The least and the greatest of the groups' means. `rows` has a row for each value."""
    means = statistics.means_by(labels, values)

    def described(level: int) -> str:
        at = int(np.argmax(labels == level))
        name = other.cells.cell(at if rows is None else int(rows[at])).strip()
        return f"{number(means[level], 3)} for {name[:30]}"

    return f"({described(int(means.argmin()))}, and {described(int(means.argmax()))})"


def _labels(keys: Floats | Ints) -> Ints:
    return np.searchsorted(np.unique(keys), keys)


def _across_runs(survey: Survey, other: Other) -> Finding | None:
    """A label that each run keeps throughout."""
    sizes = np.diff(survey.starts, append=len(survey.values))
    labels = _labels(other.keys[survey.starts])
    means, counts = np.add.reduceat(survey.values, survey.starts) / sizes, np.bincount(labels)
    if 2 * len(counts) > len(labels):
        return None
    stretches = np.diff(np.flatnonzero(np.diff(labels, prepend=-1, append=-1)))
    blocked = len(stretches) == len(counts) and counts.min() > 1
    balanced = np.ptp(counts) == 0
    regular = blocked or (balanced and np.ptp(stretches) == 0)
    if (regular or balanced or other.is_text) and statistics.anova_chance(labels, means) < 1e-3:
        ends = _means(other, labels, means, survey.starts)
        fact = f"sorts the runs into designs whose means differ {ends}"
        return Finding(other, fact, refuses=bool(regular))
    if (
        blocked
        and 2 * counts.min() > counts.max()
        and (len(labels) >= _LEAST_RUNS or other.is_text)
    ):
        return Finding(other, f"sorts the runs into {len(counts):,} sets, as designs would")
    return None


def _sharing_runs(survey: Survey, other: Other) -> Finding | None:
    """A label under each of whose values the same runs come again."""
    count = len(survey.values)
    run = np.repeat(np.arange(len(survey.starts)), np.diff(survey.starts, append=count))
    pieces = np.union1d(other.starts, survey.starts)
    labels = _labels(other.keys[pieces])
    levels = int(labels.max()) + 1
    if levels < 2 or len(np.unique(run[pieces] * levels + labels)) < len(pieces):
        return None
    if len(pieces) < 0.75 * levels * len(survey.starts):
        return None
    fact = f"has {levels:,} values under which the same replications come again"
    if len(pieces) == count:
        # One row for each run and value: scenarios, unless the label counts the steps of a run.
        ordered = other.falls is not None and not len(survey.inside_runs(other.falls))
        if survey.times is not None or is_named_as_steps(other.name):
            return None
        if other.is_text or levels < 2 * _FEW:
            few = levels <= _FEW and not (ordered and is_clock(other, survey.values))
            return Finding(other, fact, refuses=other.is_text or few)
        if ordered and np.ptp(np.diff(survey.starts, append=count)):
            return None  # It numbers the customers of runs that differ in length.
        later = labels >= levels // 2
        differ = statistics.anova_chance(labels[later], survey.values[later]) < 1e-9
        return Finding(other, fact) if differ else None
    # Each scenario's runs were written out in turn, or a counter starts again with each scenario.
    inner = survey.inside_runs(other.starts)
    if survey.order is not None:
        apart = np.diff(survey.order) != 1
        if apart[inner - 1].all() and np.count_nonzero(apart) < len(pieces):
            return Finding(other, fact, refuses=True)
    return None


def _restarting(survey: Survey, other: Other) -> str | None:
    """The name of a counter that starts again just where the label changes."""
    borders = survey.inside_runs(other.starts)
    for counter in survey.others:
        if counter is not other and (falls := counter.falls) is not None:
            falls = survey.inside_runs(falls)
            if len(falls) >= 0.9 * len(borders) > 0 and np.isin(falls, other.starts).all():
                # With more blocks than rows in each, the label is the counter and not the group.
                short = len(other.starts) ** 2 > len(survey.values) and not other.is_text
                if short and _taking_turns(survey, counter):
                    return None
                return str(counter) if counter.name else "the index"
    return None


def _in_blocks(survey: Survey, other: Other) -> Finding | None:
    values, several = survey.values, len(survey.starts) > 1
    if 2 * other.change_count >= len(values):
        return None
    starts = other.starts
    levels = np.unique(other.keys[starts])
    counter = _restarting(survey, other)
    if counter is None and (len(levels) < len(starts) or several):
        return None
    goes_on = survey.times is not None or any(is_clock(each, values) for each in survey.others)
    even = np.diff(starts, append=len(values)).min() * 2 * len(starts) > len(values)
    if counter is None and goes_on and len(starts) > (_MANY if even else _FEW):
        return None  # It counts something within one run, such as the customers so far.
    differ = statistics.block_means_differ(starts, values)
    fact, share = f"splits the rows into {len(starts):,} blocks", 0.0
    if differ:
        labels = np.repeat(_labels(other.keys[starts]), np.diff(starts, append=len(values)))
        fact += f" whose means differ {_means(other, labels, values)}"
        share = statistics.explained_share(labels, values)
    if counter is not None:
        refuses = several or share > 0.5
        return Finding(
            other, f"{fact}, and {counter} starts again in each", refuses, not several, True
        )
    counts_up = other.numbers is not None and bool((np.diff(levels) == 1).all())
    if differ or (len(levels) <= _FEW and even and not (counts_up or goes_on)):
        return Finding(
            other, fact, may_be_runs=survey.times is None, in_blocks=survey.times is None
        )
    return None


def _taking_turns(survey: Survey, other: Other) -> Finding | None:
    values, labels = survey.values[:TESTED_ROWS], _labels(other.keys[:TESTED_ROWS])
    levels = int(labels.max()) + 1
    if not 1 < levels <= len(values) / 2 or np.count_nonzero(np.diff(labels)) < 2 * levels - 1:
        return None
    is_outcome = bool(_OUTCOME.fullmatch(name_key(other.name)))
    if levels == 2 and (is_outcome or _flags_the_value(other, labels, values)):
        return None
    runs = len(survey.starts) == 1 and bool(not other.is_text or np.ptp(np.bincount(labels)) <= 1)
    fact = f"shows that the rows are {levels:,} separate series, which take turns"
    if survey.times is not None:
        if _share_their_times(survey.times[:TESTED_ROWS], labels, other):
            return Finding(other, fact, True, runs)
        if statistics.are_events(labels, values) or _is_a_level(other, labels, values):
            return None
    if statistics.are_separate_series(labels, values):
        if statistics.mixed_means_differ(labels, values):
            fact += f" and whose means differ {_means(other, labels, values)}"
        return Finding(other, fact, survey.times is not None, runs)
    if survey.times is not None and statistics.lag_correlation(values) > 0.5:
        return None
    if _is_a_name(other, labels, values) and statistics.mixed_means_differ(labels, values):
        return Finding(other, f"marks rows whose means differ {_means(other, labels, values)}")
    return None


def names_paths(survey: Survey, other: Other) -> bool | None:
    """For a path, whether each label has one of its own; None if the labels never come again."""
    assert survey.times is not None
    if len(survey.inside_runs(np.flatnonzero(np.diff(survey.times) < 0) + 1)):
        return True
    if len(survey.inside_runs(other.starts)) < len(np.unique(other.keys)) * len(survey.starts):
        return None
    found = _taking_turns(survey, other)
    return found is not None and found.refuses


def _share_their_times(times: Floats, labels: Ints, other: Other) -> bool:
    """Whether at most times there is one row for each of several labels, as in a log of agents."""
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf) != 0)
    levels, moment = int(labels.max()) + 1, np.cumsum(np.diff(times, prepend=-np.inf) != 0)
    if len(starts) > 0.55 * len(times) or not (other.is_text or np.ptp(np.bincount(labels)) <= 1):
        return False
    return len(np.unique(moment * levels + labels)) == len(times) >= 0.9 * levels * len(starts)


def _flags_the_value(other: Other, labels: Ints, values: Floats) -> bool:
    """Whether it is 0 or 1 according to whether the value passes some limit."""
    low, high = sorted((values[labels == k] for k in (0, 1)), key=np.min)
    is_flag = other.numbers is not None and set(np.unique(other.numbers[:1000])) <= {0, 1}
    return is_flag and bool(low.max() < high.min())


def _is_a_level(other: Other, labels: Ints, values: Floats) -> bool:
    """Whether the number is a further part of one path's state, as a queue's length is.

    Such a number wanders up and down. Or else the value moves in step with it, and is fixed by it
    at all its levels but one, as a queue keeps all its servers busy unless it is empty.
    """
    if other.numbers is None:
        return False
    path = labels[np.diff(labels, prepend=-1) != 0]
    steps = np.diff(path)
    stays_near = np.mean(np.abs(steps) == 1) > 0.9 or statistics.lag_correlation(path * 1.0) > 0.5
    if labels.max() > 2 and stays_near and 0.25 < np.mean(steps < 0) < 0.75:
        return True
    lows, highs = np.full(labels.max() + 1, np.inf), np.full(labels.max() + 1, -np.inf)
    np.minimum.at(lows, labels, values)
    np.maximum.at(highs, labels, values)
    is_monotone = (highs[:-1] <= lows[1:]).all() or (lows[:-1] >= highs[1:]).all()
    return bool(is_monotone and np.count_nonzero(lows < highs) <= 1)


def _come_and_go(labels: Ints) -> bool:
    """Whether most labels are seen only in a short stretch of the rows, as customers' names are."""
    firsts, lasts = (np.unique(rows, return_index=True)[1] for rows in (labels, labels[::-1]))
    return bool(np.median(len(labels) - lasts - firsts) < 0.2 * len(labels))


def _is_a_name(other: Other, labels: Ints, values: Floats) -> bool:
    """Whether the label names something. A number may instead be a further result: a count that
    wanders, or an amount that the value rises with.
    """
    levels = int(labels.max()) + 1
    if levels > _FEW and _come_and_go(labels):
        return False
    if other.is_text or other.numbers is None or levels > _MANY:
        return other.is_text
    if levels == 2:
        return True
    steps = np.diff(labels)
    cycles = np.count_nonzero(steps == 1) > 0.8 * np.count_nonzero(steps)
    if not cycles and statistics.lag_correlation(labels.astype(float)) > 0.3:
        return False
    trend = statistics.means_by(labels, values)[labels]
    return levels == 3 or bool(abs(np.corrcoef(trend, labels)[0, 1]) < 0.9)


def _note_restarts(survey: Survey) -> None:
    """Runs may lie one under another with no column to tell them apart."""
    for other in survey.others:
        falls, numbers = other.falls, other.numbers
        if falls is None or numbers is None or not 0 < len(falls) * _LONG_RUN <= len(numbers):
            continue
        rises = other.change_count > 0.9 * len(numbers)
        if rises and (numbers[falls] - numbers.min() < 0.1 * np.ptp(numbers.astype(float))).all():
            lines = listing(survey.table.lines[falls].tolist(), 3)
            name = f"The column {other}" if other.name else "The index"
            survey.table.notes.append(
                f"{name} starts again (at {survey.table.line_word} {lines}), as it would in a new "
                "run, but the rows were read as one run. If they are replications, add a column "
                f"that numbers them and give {option('replication_column')}; if not, give "
                f"{option('pool', other.name)}."
            )
            return


def cause_of_going_back(survey: Survey) -> str | None:
    """What to do about times that go back, if a column accounts for it."""
    assert survey.times is not None
    run = np.repeat(np.arange(len(survey.starts)), np.diff(survey.starts, append=len(survey.times)))
    for other in survey.others:
        if other.name and len(np.unique(other.keys)) * 2 <= len(other.keys):
            order = np.lexsort((other.keys, run))
            same = (np.diff(run[order]) == 0) & (other.keys[order[1:]] == other.keys[order[:-1]])
            if not (np.diff(survey.times[order]) < 0)[same].any():
                runs = f"{option('replication_column', other.name)} for replications, or "
                advice = runs * (not run[-1]) + option("by", other.name)
                return f"Each value of {other} has a clock of its own. Give {advice}."
    return None
