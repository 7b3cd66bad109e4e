"""The kernel's keeper: it tops up random numbers, makes room, and hands the path on in chunks."""

from collections.abc import Sequence

import numpy as np

from planner.errors import NumericalFailure
from planner.inputs.starts import StartValue
from planner.models.base import RUN, WHOLE
from planner.models.queue import Queue
from planner.models.system.layout import COUNTS, EVENTS
from planner.models.system.of_queue import queue_traffic
from planner.models.system.usage import Occupancy
from planner.simulation.chains import count_starts
from planner.simulation.changes import ChangeTrace, logged_chunk
from planner.simulation.path_sampler import CHUNK, SERVED, Chunk, Visits, draw_state, require_room
from planner.simulation.system import world
from planner.simulation.system.deadlock import require_no_deadlock
from planner.simulation.system.loop import run
from planner.simulation.system.progress import Progress
from planner.simulation.system.streams import Draws, Pairing
from planner.simulation.system.tables import Tables
from planner.simulation.system.world import NONE, Table, World

_MAX_PRESENT, _ROW = 3_000_000, 300
"""Customers, and about the bytes that each takes besides its slots."""
_ROWS_A_STEP = 4
"""A search for a deadlock may look at so many customers for each step since the last."""
_CHANGES_PER_STEP = 4
"""The log's room, as the kernel's loop assumes it."""
_LEAST_DIGITS = 1e-3
"""The clock's rounding must stay below this share of the longest mean time of a step."""


class SystemSampler:
    """Those present at the start have just come to their steps, and every server is new.

    With `may_deadlock`, the state is searched for a deadlock after each chunk's worth of steps.
    """

    def __init__(
        self,
        tables: Tables,
        variables: Sequence[str],
        rng: np.random.Generator,
        may_deadlock: bool = False,
    ) -> None:
        self.tables, self.rng, self.may_deadlock, self.left = tables, rng, may_deadlock, 0.0
        layout, self.names = tables.layout, tuple(variables)
        self.event_names: Sequence[str] = EVENTS
        counters = layout.count_names
        self.logged = np.array([counters.index(name) for name in variables], dtype=np.int64)
        self.margin = int(tables.arrays["core"]["margin"][0])
        self.latest = _LEAST_DIGITS * max(map(layout.mean_time, layout.steps)) / np.spacing(1.0)
        self.draws = Draws(tables.streams, rng, self.margin, tables.paired_draws)
        self.draws.table["first_slot"], self.draws.table["slots"] = tables.slots.T
        steps = CHUNK + 2 * self.margin
        self.reports = np.empty(steps, world.REPORT)
        self.reported = np.empty((steps * tables.reports_own, 1 + len(layout.attribute_names)))
        self.trace = ChangeTrace(
            np.empty(steps),
            np.empty(steps, dtype=np.int32),
            np.empty(steps, dtype=np.uint32),
            np.empty(_CHANGES_PER_STEP * steps, dtype=np.uint32),
            np.empty(_CHANGES_PER_STEP * steps),
        )

    def reset(self) -> None:
        arrays = {name: array.copy() for name, array in self.tables.arrays.items()}
        core, sources = arrays["core"], arrays["sources"]
        core["free_customer"] = core["free_claim"] = NONE
        fixed = int(core["first_customer_timer"][0])
        # The agenda is done from its end: servers come on duty, and only then do customers come.
        tasks = [
            (world.EXPECT if source["from_outside"] else world.CREATE, index)
            for index, source in enumerate(sources)
        ][::-1]
        tasks += [(world.INSTALL, index) for index in range(len(arrays["machines"]))]
        tasks += [
            (world.SHIFT, int(index)) for index in np.flatnonzero(arrays["resources"]["slices"])
        ]
        core["pending"] = len(tasks)
        self.draws.restart()
        self.world = World(
            customers=np.zeros(0, world.CUSTOMER),
            claims=np.zeros(0, world.CLAIM),
            timers=np.full(fixed, NONE, world.TIMER),
            heap=np.zeros(fixed, world.ENTRY),
            agenda=np.array(tasks, world.TASK),
            streams=self.draws.table,
            draws=self.draws.values,
            ahead=np.zeros((0, arrays["groups"]["slots"].max())),
            reports=self.reports,
            reported=self.reported,
            attributes=np.zeros((0, len(self.tables.layout.attribute_names))),
            **self.tables.fixed,
            trace=self.trace,
            **arrays,
        )
        self.unchecked, self.watch = 0, Progress(self.tables.layout)

    def speed_up(self, factor: float) -> None:
        """From now on, arrivals that are not listed come so many times as fast as usual."""
        self.world.sources["speed"] = factor

    def advance(self) -> Chunk:
        core = self.world.core[0]
        if core["clock"] > self.latest > 0:
            raise NumericalFailure(
                f"by time {core['clock']:.2g} the clock's rounding is no longer small beside the "
                "steps' times. Arrivals are too far apart to simulate for so long.",
                "model",
            )
        first = self.world.counters["value"][self.logged].astype(float)
        core["end"], core["steps"], core["changes"], core["reports"] = (
            np.inf if self.tables.ends_empty else core["clock"] + self.left,
            0,
            0,
            0,
        )
        while True:
            self._top_up()
            run(self.world)
            if core["fault"] != NONE:
                raise self.tables.programs.fault(self.world)
            if core["end"] < np.inf or not self.tables.ends_empty:
                self.left = float(core["end"] - core["clock"])
            most = max(core["steps"], core["reports"], core["changes"] // _CHANGES_PER_STEP)
            if most >= CHUNK or not (self.left > 0 or core["pending"]):
                break
        steps = int(core["steps"])
        self.watch.check(self.world, steps)
        if self.tables.ends_empty and not self.left and RUN in self.tables.places:
            self.reports[core["reports"]] = steps - 1, RUN, 0, SERVED, 0.0, core["last_exit"]
            core["reports"] += 1
        reports = self.reports[: core["reports"]]
        self.unchecked += steps
        if self.may_deadlock and _ROWS_A_STEP * self.unchecked > len(self.world.customers):
            require_no_deadlock(self.world, self.tables.layout)
            self.unchecked = -CHUNK // 2
        visits = Visits._make([*(reports[name] for name in Visits._fields[:-1]), core["clock"]])
        names = ("arrival_time", *self.tables.layout.attribute_names)
        own = dict(zip(names, self.reported[: len(reports)].T, strict=True))
        return logged_chunk(self.names, first, self.trace, steps)._replace(visits=visits, own=own)

    def _top_up(self) -> None:
        w, margin = self.world, self.margin
        core = w.core[0]
        self.draws.top_up()
        if core["free_customers"] < 2 * margin:
            size = len(w.customers)
            require_room(size, _MAX_PRESENT * _ROW // (_ROW + w.ahead.itemsize * w.ahead.shape[1]))
            customers = _extended(w.customers, core, "free_customer", "after", margin)
            timers = np.full(len(customers) - size, NONE, world.TIMER)
            heap = np.zeros(len(timers), world.ENTRY)
            w = w._replace(
                customers=customers,
                timers=np.append(w.timers, timers),
                heap=np.append(w.heap, heap),
                ahead=np.pad(w.ahead, ((0, len(timers)), (0, 0))),
                attributes=np.pad(w.attributes, ((0, len(timers)), (0, 0))),
            )
        if core["free_claims"] < 2 * margin:
            w = w._replace(claims=_extended(w.claims, core, "free_claim", "sibling", margin))
        if core["pending"] + 2 * margin > len(w.agenda):
            room = np.zeros(len(w.agenda) + 4 * margin, world.TASK)
            w = w._replace(agenda=np.append(w.agenda, room))
        self.world, core["short"] = w, 0

    def occupancy(self) -> Occupancy | None:
        """From the start of the run."""
        w, count = self.world, len(self.tables.layout.resources)
        clock = float(w.core["clock"][0])
        areas = (w.counters["value"] * clock - w.counters["moment"])[2 : 2 + len(COUNTS) * count]
        blocked = np.bincount(w.stations["resource"], w.stations["blocked_time"], count)
        present, queued, busy, down = areas.reshape(count, len(COUNTS)).T
        # A server with half a batch could do twice as much.
        sizes = np.array([pool.batch_max for pool in self.tables.layout.resources])
        unused = np.where(sizes > 1, np.maximum(busy - (present - queued) / sizes, 0), 0)
        return Occupancy(
            self.tables.layout,
            np.array([busy, blocked + unused, down]),
            clock,
            w.steps["visits"][: len(self.tables.layout.steps)].astype(float),
        )


class QueueAsSystemSampler(SystemSampler):
    """A queue's path is that of one count, and its customers leave by the event "service"."""

    def __init__(
        self,
        model: Queue,
        start: StartValue,
        rng: np.random.Generator,
        watch: bool,
        pairing: Pairing | None,
        reports_own: bool,
    ) -> None:
        self.model, self.start = model, count_starts(start, model.max_customers)
        first = {0: 0, 1: 0} if model.population else {0: 0}
        super().__init__(
            Tables(
                queue_traffic(model),
                ["n"],
                [WHOLE] * watch,
                first,
                pairing,
                reports_own=reports_own,
            ),
            ["n"],
            rng,
        )
        self.event_names = (*EVENTS[:-1], "service")

    def reset(self) -> None:
        super().reset()
        count, population = draw_state(self.start, self.rng), self.model.population
        require_room(population or count, _MAX_PRESENT)
        counts = [count, population - count] if population else [count]
        self.world.sources["pending"][-len(counts) :] = counts

    def occupancy(self) -> None:
        return None

    def advance(self) -> Chunk:
        chunk = super().advance()
        assert chunk.space is not None
        return chunk._replace(index=chunk.space.variables()["n"].astype(np.int64), space=None)


def _extended(table: Table, core: Table, head: str, link: str, margin: int) -> Table:
    """A table with more rows, which are put on its free list."""
    size = len(table)
    extra = np.zeros(size // 2 + 4 * margin, table.dtype)
    extra[link] = np.append(np.arange(size + 1, size + len(extra)), core[head])
    if "owner" in (table.dtype.names or ()):
        extra["owner"] = NONE
    core[head] = size
    core[f"{head}s"] += len(extra)
    return np.concatenate([table, extra], dtype=table.dtype)
