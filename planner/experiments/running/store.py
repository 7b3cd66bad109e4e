"""The runs of experiments in an SQLite file, each kept as it ends.

Version 1 of the format is marked by `PRAGMA user_version`, and has the one table of `_SCHEMA`.
`design` holds the fields as JSON, `length` is 0 for a terminating run, `reading` holds the options
by which the result was read, and `aggregates` each measure's totals, counts, rows and gaps.
"""

import json
import os
import re
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from planner.errors import InvalidInput
from planner.experiments.running.calls import Call, Outcome
from planner.experiments.simulators.results import Aggregate

VERSION = 1
_APPLICATION = 0x524C5052
"""The letters RLPR, which mark the file as ours."""
_SCHEMA = """
CREATE TABLE runs (
    design TEXT NOT NULL,
    length INTEGER NOT NULL,
    reading TEXT NOT NULL,
    seed INTEGER NOT NULL,
    replication INTEGER NOT NULL,
    simulator TEXT NOT NULL,
    seconds REAL NOT NULL,
    aggregates TEXT NOT NULL,
    PRIMARY KEY (design, length, reading, seed)
)
"""
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class Stored(NamedTuple):
    """A run, and the fingerprint of the simulator that made it."""

    outcome: Outcome
    simulator: str


def design_key(fields: Mapping[str, Any]) -> str:
    """The same text for the same fields, in any order and any process."""

    def written(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else _ADDRESS.sub("", repr(value))

    try:
        return json.dumps(fields, sort_keys=True, default=written)
    except (TypeError, ValueError):
        return json.dumps({name: written(value) for name, value in sorted(fields.items())})


class Store:
    """The file is locked for as long as this is open. A process that dies leaves it unlocked."""

    def __init__(
        self, path: str | os.PathLike[str], reading: str = "", simulator: str = ""
    ) -> None:
        self.path, self._reading, self.simulator = Path(path), reading, simulator
        with self._refusing():
            self._database = sqlite3.connect(self.path, timeout=0.2, isolation_level=None)
        try:
            with self._refusing():
                self._open()
        except BaseException:
            self._database.close()
            raise

    def _open(self) -> None:
        run = self._database.execute
        run("PRAGMA locking_mode = EXCLUSIVE")
        run("BEGIN EXCLUSIVE")
        if not run("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            run(_SCHEMA)
            run(f"PRAGMA application_id = {_APPLICATION}")
            run(f"PRAGMA user_version = {VERSION}")
        run("COMMIT")
        if run("PRAGMA application_id").fetchone()[0] != _APPLICATION:
            raise InvalidInput(f"{self.path} is a database of something else.", "store")
        if (version := run("PRAGMA user_version").fetchone()[0]) != VERSION:
            message = f"{self.path} has format version {version}, and this release reads {VERSION}."
            raise InvalidInput(f"{message} Upgrade the planner.", "store")
        # A run is then kept against a killed process without waiting for the disk.
        run("PRAGMA journal_mode = WAL")
        run("PRAGMA synchronous = NORMAL")

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            message = f"{self.path} cannot be used as a store of runs: {error}."
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                message = (
                    f"{self.path} is in use by another process or experiment. Wait for that to "
                    "end, or give another file."
                )
            raise InvalidInput(message, "store") from None

    def get(self, design: str, call: Call) -> Stored | None:
        """The run, if it has been made."""
        query = (
            "SELECT aggregates, seconds, simulator FROM runs "
            "WHERE design = ? AND length = ? AND reading = ? AND seed = ?"
        )
        with self._refusing():
            key = (design, call.length or 0, self._reading, call.seed)
            row = self._database.execute(query, key).fetchone()
        return row and Stored(Outcome(_aggregates(row[0]), row[1]), row[2])

    def put(self, design: str, call: Call, outcome: Outcome) -> None:
        """Keep a run."""
        key = (design, call.length or 0, self._reading, call.seed, call.replication)
        row = (*key, self.simulator, outcome.seconds, json.dumps(outcome.aggregates))
        with self._refusing():
            self._database.execute("INSERT OR REPLACE INTO runs VALUES (?,?,?,?,?,?,?,?)", row)

    def runs(self) -> Iterator[tuple[Call, Outcome]]:
        """All of them, in the order in which they were kept."""
        query = (
            "SELECT design, replication, length, seed, aggregates, seconds FROM runs ORDER BY rowid"
        )
        with self._refusing():
            for design, replication, length, seed, aggregates, seconds in self._database.execute(
                query
            ):
                call = Call(0, replication, length or None, json.loads(design), seed)
                yield call, Outcome(_aggregates(aggregates), seconds)

    def close(self) -> None:
        """Unlock the file."""
        self._database.close()


def _aggregates(text: str) -> dict[str, Aggregate]:
    return {
        name: Aggregate(tuple(t), tuple(c), *rest)
        for name, (t, c, *rest) in json.loads(text).items()
    }


def run_record(call: Call, outcome: Outcome) -> dict[str, Any]:
    """A run as a row: its design, and each measure's mean over all of it."""
    about = {"replication": call.replication + 1, "seed": call.seed, "seconds": outcome.seconds}
    about |= {"length": call.length} if call.length else {}
    means = {
        name: sum(aggregate.totals) / count if (count := sum(aggregate.counts)) else None
        for name, aggregate in outcome.aggregates.items()
    }
    return call.fields | about | means


def load_runs(path: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """Every run in an experiment's store, as `pandas.DataFrame` takes them.

    Parameters
    ----------
    path : str or path
        The file that was given as `store`.

    Returns
    -------
    list of dict
        Each run's fields, `replication`, `seed`, `seconds` and any `length`; and the mean of each
        measure over the whole run, with any warm-up.

    Examples
    --------
    >>> import planner
    >>> import random
    >>> found = planner.experiment(random.random, absolute=0.2, store="a.runs", workers=1)
    >>> sorted(planner.load_runs("a.runs")[0])
    ['replication', 'seconds', 'seed', 'value']
    """
    if not os.path.isfile(path):
        raise InvalidInput(f"there is no file {path}. Check the path.", "store")
    with closing(Store(path)) as store:
        return [run_record(*run) for run in store.runs()]
