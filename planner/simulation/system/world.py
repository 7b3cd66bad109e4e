"""All that the kernel reads and changes: tables whose rows refer to each other by position.

A station is one copy of a resource. A claim is a customer's presence at a station, with or without
a server. A line holds those who wait for the same stations with the same priority. A machine is a
server that can break down. A `row` is a row of random numbers. NONE stands for no position.

The codes are NumPy integers, since numba would compile a function anew for each Python constant.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from planner.simulation.changes import ChangeTrace
from planner.support.arrays import Floats

Table: TypeAlias = Any
"""A NumPy array of records."""
Row: TypeAlias = Any
"""One of its records. Changing it changes the table."""
Index: TypeAlias = Any
"""A 64-bit integer."""

NONE, UNWATCHED, ZERO, ONE = np.array([-1, -2, 0, 1])
UNLIMITED = 2**60
GLANCES = 100
"""The copies that are tried at random, in search of an empty one."""
TIES = ZERO
"""The row of uniform random numbers that chooses among equals. Each input has a row of its own."""

# Actions. Those up to ABANDON are set off by timers, and at a tie they come in this order.
SHIFT, SWITCH, FINISH, END_SHARE, FAIL, ARRIVE, START_BATCH, WAKE, ABANDON = np.arange(9)
INSTALL, EXPECT, CREATE, MOVE, ENTER, JOIN, SERVE, ADMIT, LOSE, TAKE_OVER, TEST = np.arange(9, 20)

FREE, MOVING, WAITING, WORKING, CARRIED, BLOCKED, FORKED = np.arange(7)
"""A customer's state. One who shares a server, or follows the first of a batch, is CARRIED."""
CURRENT, HELD, DONE = np.arange(3)
"""A claim is for the step under way, or kept from an earlier one, or due to be given up."""
FIFO, LIFO, RANDOM, SHARING = np.arange(4)
CHANCE, SHORTEST, CYCLE, FORK, FIRST, IF = np.arange(6)
ATTRIBUTE, COUNT, CLOCK, ARRIVAL_TIME, SOJOURN_TIME, WAITING_TIME = np.arange(6)
"""What a formula can read."""
ARRIVAL_EVENT, BLOCKED_EVENT, ABANDONMENT_EVENT, EXIT_EVENT, OTHER_EVENT = np.arange(5)
"""In the order of the layout's `EVENTS`."""
IN_SYSTEM, IN_QUEUE = np.arange(2)
"""The first two counters."""
PRESENT, QUEUED, BUSY, DOWN = np.arange(4)
"""A resource's counters, from its first."""


def _columns(whole: str, real: str = "") -> np.dtype[np.void]:
    names = [(name, np.int64) for name in whole.split()] + [(name, float) for name in real.split()]
    return np.dtype(names, align=True)


CORE = _columns(
    "timers order pending steps changes reports short margin free_customer free_customers "
    "free_claim free_claims first_customer_timer whole_place wears gated untested fault mixed "
    "open_sources ends_empty reports_own",
    "clock end faulty_value last_exit",
)
"""The scalars: how full each table is, and whether one is `short` of `margin` further rows.

`gated` counts those who wait for conditions, which are `untested` since the last change. `fault` is
a formula that could not be worked out, and `mixed` the state of the generator for such draws.
"""
STEP = _columns(
    "resource first_need needs first_release releases line time_row size_row patience_row next_row "
    "balk_at is_decision is_entrance rule first_edge edges join turn place "
    "diverts otherwise first_setting settings gate is_prelude compared visits "
    "time_formula patience_formula ranking condition",
    "priority",
)
"""`releases` is NONE for all. `turn` is the edge that a cycle takes next. `compared` is the
counter by which "shortest" chooses. The last four before `priority` are formulas."""
NEED = _columns("station amount holds")
"""A server that a step takes, `amount` being its total at that station; or one that it releases,
`amount` being 0 for all that it holds there."""
EDGE = _columns("target", "cumulative")
GROUP = _columns("first is_closed size_row counter first_slot slots first_setting settings")
"""With common random numbers, each customer has `slots` for numbers that it takes on arrival."""
SOURCE = _columns(
    "group step from_outside pending gap_row batch_row first_slice slices cycles "
    "factor_row regimes regime first_entry entries entry",
    "period total level until speed scale left regime_end",
)
"""With a schedule, `total` arrivals are expected in a period, and `level` have been so far, before
they are multiplied by `scale`. Its slices may instead be `regimes`, or it may have a list of
`entries`. With a factor or regimes, `left` is what remains of a unit gap."""
SLICE = _columns("row", "start value cumulative")
RESOURCE = _columns(
    "first_station copies rule sample turn timer first_slice slices slice cycles", "period"
)
STATION = _columns(
    "resource counter place capacity present waiting busy on_duty discipline preemptive batch_min "
    "batch_max first_line lines first_blocked last_blocked first_claim first_machine machines "
    "timer last_taken batch_room next_line shuffled is_ranked",
    "shared_at blocked_time",
)
"""`first_claim` begins a list of those with servers, the latest first, if it is preemptive."""
LINE = _columns("step station head tail count discipline is_ranked", "priority attained speed")
"""If it `is_ranked`, each customer has its own priority, and the line has that of its head."""
GATE = _columns("line condition change timer wakings")
"""A step's wait for a `condition`. `change` is the formula of the time until that may change."""
SETTING = _columns("attribute row formula")
FORMULA = _columns("first_load loads first_code codes first_term terms row is_time")
LOAD = _columns("register source position")
TERM = _columns("family a b c")
MACHINE = _columns("station claim is_up busy_only up_row down_row repair_step timer", "life")
CUSTOMER = _columns(
    "state group step target station line before after claims stops outside parent parts join "
    "follower machine has_begun interrupted carries has_deadline stands_for proxy",
    "entered step_entered since wait step_wait size work priority deadline",
)
"""`work` is what is left of the step's time, once that `has_begun`. `stops` counts the
broken servers that it has. One who was `interrupted` at this step waits ahead of the others. A
repair is a customer too, with the `machine` that it mends. One who `carries` takes its wait and
any `deadline` on to the next step. A proxy `stands_for` a customer, whose list begins at `proxy`.
"""
CLAIM = _columns("station owner sibling fate holds has_server machine before after", "entered wait")
TIMER = _columns("place action subject")
ENTRY = _columns("order timer", "time")
TASK = _columns("action subject")
COUNTER = _columns("value variable", "moment")
"""`moment` sums each change times its time, so the area so far is value * clock - moment."""
STREAM = _columns("next end first_slot slots")
"""The slots, among a customer's own, that are used before this row is."""
REPORT = _columns("step place group outcome", "wait sojourn")


class World(NamedTuple):
    """`core` has one row. `station_lines` lists each station's lines, by priority.

    `slot_rows` gives the row from which each slot is filled, and `ahead` has each customer's slots.
    `listed` has the time and the attributes of each listed arrival. `reported` has, for each
    report, the arrival time and the attributes.
    """

    core: Table
    steps: Table
    needs: Table
    edges: Table
    groups: Table
    sources: Table
    slices: Table
    resources: Table
    stations: Table
    station_lines: Table
    lines: Table
    machines: Table
    counters: Table
    customers: Table
    claims: Table
    timers: Table
    heap: Table
    agenda: Table
    streams: Table
    draws: Floats
    slot_rows: Table
    ahead: Floats
    reports: Table
    reported: Floats
    attributes: Floats
    listed: Floats
    gates: Table
    settings: Table
    formulas: Table
    loads: Table
    terms: Table
    code: Table
    registers: Floats
    trace: ChangeTrace
