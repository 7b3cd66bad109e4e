"""The main loop: empty the agenda, test any conditions, and move the clock to the next timer."""

import numpy as np

from planner.simulation.path_sampler import NO_EVENT
from planner.simulation.system import arrivals, movement, outages, waits
from planner.simulation.system.ledger import log_step
from planner.simulation.system.service import serve
from planner.simulation.system.sharing import end_share
from planner.simulation.system.timers import cancel
from planner.simulation.system.world import (
    ABANDON,
    ADMIT,
    ARRIVE,
    CREATE,
    END_SHARE,
    ENTER,
    EXPECT,
    FAIL,
    FINISH,
    IN_SYSTEM,
    INSTALL,
    JOIN,
    LOSE,
    MOVE,
    NONE,
    OTHER_EVENT,
    SERVE,
    SHIFT,
    START_BATCH,
    SWITCH,
    TAKE_OVER,
    TEST,
    WAKE,
    Index,
    World,
)
from planner.support.compiled import part, subroutine, whole

_NO_EVENT = np.int64(NO_EVENT)


@part
def _perform(w: World, action: Index, subject: Index) -> None:
    if action == FINISH:
        movement.finish(w, subject)
    elif action == MOVE or action == ENTER:  # noqa: SIM109
        if action == ENTER or movement.move(w, subject):
            movement.enter(w, subject)
    elif action == JOIN:
        movement.join(w, subject)
    elif action == SERVE or action == START_BATCH:  # noqa: SIM109
        serve(w, subject)
    elif action == ARRIVE or action == CREATE:  # noqa: SIM109
        if action == ARRIVE:
            arrivals.arrive(w, subject)
        arrivals.create(w, subject)
    elif action == ADMIT:
        movement.admit(w, subject)
    elif action == LOSE:
        movement.lose(w, subject)
    elif action == ABANDON:
        movement.abandon(w, subject)
    elif action == END_SHARE:
        end_share(w, subject)
    elif action == FAIL:
        outages.fail(w, subject)
    elif action == SHIFT:
        outages.change_shift(w, subject)
    elif action == EXPECT:
        arrivals.expect(w, subject)
    elif action == INSTALL:
        outages.install(w, subject)
    elif action == TEST:
        waits.open_gates(w)
    elif action == WAKE:
        w.gates[subject].wakings += 1
    elif action == TAKE_OVER:
        waits.take_over(w, subject)
    elif action == SWITCH:
        arrivals.switch(w, subject)


@part
def _has_room(w: World) -> bool:
    core = w.core[0]
    most = max(core.steps, core.reports, core.changes >> 2) + core.margin
    return bool(
        not core.short and most < len(w.reports) and core.pending + core.margin < len(w.agenda)
    )


@subroutine
def _run(w: World) -> None:
    core = w.core[0]
    if (core.pending or (core.gated and core.untested)) and core.steps == 0:
        log_step(w, 0.0, _NO_EVENT)
    while _has_room(w):
        if core.pending:
            core.pending -= 1
            task = w.agenda[np.uint64(core.pending)]
            action, subject = task.action, task.subject
        elif core.gated and core.untested:
            action, subject = TEST, NONE
        elif core.ends_empty and not (
            core.timers and (core.open_sources or w.counters[IN_SYSTEM].value)
        ):
            core.end = core.clock
            return
        elif core.timers and w.heap[0].time < core.end:
            timer, now = w.heap[0].timer, w.heap[0].time
            action, subject = w.timers[np.uint64(timer)].action, w.timers[np.uint64(timer)].subject
            log_step(w, now - core.clock, OTHER_EVENT)
            core.clock, core.untested = now, 1
            cancel(w, timer)
        else:
            log_step(w, core.end - core.clock, _NO_EVENT)
            core.clock = core.end
            return
        _perform(w, action, subject)


@whole
def run(w: World) -> None:
    """Simulate up to the time `end`, or until random numbers or room run short."""
    _run(w)
