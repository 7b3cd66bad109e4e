"""Deadlock detection, by reduction of the wait-for graph.

Take every customer who can still get on as leaving, with all that it has. That may let others get
on, and so on. Whoever is left can never move again. Shifts are taken at their fullest, and a batch
as able to start, so a deadlock that is found is a real one.
"""

import numpy as np

from planner.errors import NoSteadyState
from planner.models.system.layout import Layout
from planner.simulation.system.world import BLOCKED, FORKED, FREE, NONE, WAITING, WORKING, World
from planner.support.arrays import Bools, Ints
from planner.support.wording import listing, number


def require_no_deadlock(w: World, layout: Layout) -> None:
    """Refuse a state in which some customers wait for each other for ever."""
    customers, state = w.customers, w.customers["state"]
    patient = w.timers["place"][w.core["first_customer_timer"][0] :] == NONE
    stuck = np.isin(state, (BLOCKED, FORKED)) | (np.isin(state, (WAITING, WORKING)) & patient)
    stuck &= customers["stands_for"] == NONE  # Another of its lines may yet move.
    servers = np.array([pool.most_servers for pool in layout.resources])[w.stations["resource"]]
    while True:
        still, wanted = _still_stuck(w, stuck, servers)
        if not still.any():
            return
        if still.sum() == stuck.sum():
            break
        stuck = still
    had = w.claims[(w.claims["owner"] != NONE) & (w.claims["has_server"] == 1)]
    circle = np.intersect1d(wanted, had["station"][stuck[had["owner"]]])
    names = dict.fromkeys(w.stations["resource"][circle if len(circle) else wanted].tolist())
    broken = (customers["machine"][stuck & (state != FREE)] != NONE).any()
    raise NoSteadyState(
        f"the system deadlocks, so there is no steady state. By time "
        f"{number(w.core['clock'][0])}, the customers{' and repairs' * bool(broken)} at "
        f"{listing(repr(layout.resources[index].name) for index in names)} were waiting for each "
        "other's places or servers, and none could ever move. Add capacity, let fewer in, or "
        "release a resource before waiting for the next.",
        "model",
    )


def _still_stuck(w: World, stuck: Bools, servers: np.ndarray) -> tuple[Bools, Ints]:
    """Those who cannot get on even when all others have left, and the stations that they need."""
    customers, state, size = w.customers, w.customers["state"], len(w.stations)
    claims = w.claims[w.claims["owner"] != NONE]
    claims = claims[stuck[claims["owner"]]]
    mended = customers["machine"][stuck & (customers["machine"] != NONE)]
    idle = mended[~np.isin(mended, claims["machine"])]
    taken = np.bincount(claims["station"], claims["has_server"], size)
    spare = servers - taken - np.bincount(w.machines["station"][idle], minlength=size)
    room = w.stations["capacity"] - np.bincount(claims["station"], minlength=size)
    still, wanted = np.zeros(len(stuck), dtype=bool), [np.empty(0, dtype=np.int64)]
    for kind, supply, column in ((WAITING, spare, "step"), (BLOCKED, room, "target")):
        who = np.flatnonzero(stuck & (state == kind))
        steps = w.steps[customers[column][who]]
        for k in range(steps["needs"].max(initial=0)):
            has = steps["needs"] > k
            needs = w.needs[steps["first_need"][has] + k]
            stations = needs["station"] if k else customers["station"][who[has]]
            lacks = supply[stations] < needs["amount"]
            still[who[has][lacks]] = True
            wanted.append(stations[lacks])
    stopped = claims["owner"][np.isin(claims["machine"], mended)]
    still[stopped[state[stopped] == WORKING]] = True
    parents = customers["parent"][stuck]
    still[parents[parents != NONE]] = True
    return still & stuck, np.concatenate(wanted)
