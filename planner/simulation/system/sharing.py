"""Processor sharing, by virtual time.

The servers go to the lines in order of priority. The n customers of a line that gets c servers each
work at speed min(1, c / n). `attained` is the work that one who was always there would have done,
so a customer finishes when that reaches its `work`: the value at its arrival, plus its own time.
Each line is a skew heap on that, with `before` and `after` as children: O(log n) amortised.
"""

from planner.simulation.system.ledger import count, push
from planner.simulation.system.servers import spare
from planner.simulation.system.timers import cancel, set_timer
from planner.simulation.system.times import draw_work
from planner.simulation.system.world import (
    BUSY,
    CARRIED,
    END_SHARE,
    FINISH,
    NONE,
    Index,
    World,
)
from planner.support.compiled import part, subroutine


@part
def _meld(w: World, one: Index, other: Index) -> Index:
    """Merge two heaps down their right paths, swapping the children on the way."""
    root = parent = NONE
    while one != NONE or other != NONE:
        if one == NONE or (other != NONE and w.customers[other].work < w.customers[one].work):
            one, other = other, one
        if parent == NONE:
            root = one
        else:
            w.customers[parent].before = one
        if other == NONE:
            break
        node, parent = w.customers[one], one
        one, node.after = node.after, node.before
    return root


@subroutine
def catch_up(w: World, index: Index) -> None:
    """Credit the work done since the speeds were last set. Call it before anything changes."""
    station, clock = w.stations[index], w.core[0].clock
    for position in range(station.first_line, station.first_line + station.lines):
        line = w.lines[w.station_lines[position]]
        line.attained += line.speed * (clock - station.shared_at)
    station.shared_at = clock


@subroutine
def share_out(w: World, index: Index) -> None:
    """Set the speeds, and the timer for the first to finish."""
    station = w.stations[index]
    servers = station.on_duty if station.machines == 0 else spare(w, station)
    left, soonest = servers, -1.0
    for position in range(station.first_line, station.first_line + station.lines):
        line = w.lines[w.station_lines[position]]
        given = min(left, line.count)
        left -= given
        line.speed = given / max(line.count, 1)
        if line.count == 0:
            line.attained = 0.0
        elif given:
            due = max(w.customers[line.head].work - line.attained, 0.0) / line.speed
            if soonest < 0 or due < soonest:
                soonest, station.next_line = due, w.station_lines[position]
    count(w, station.counter + BUSY, servers - left - station.busy)
    station.busy = servers - left
    cancel(w, station.timer)
    if soonest >= 0:
        set_timer(w, station.timer, w.core[0].clock + soonest, END_SHARE, index)


@part
def begin_share(w: World, index: Index) -> None:
    """Add a customer to those who share a station."""
    customer = w.customers[index]
    line = w.lines[customer.line]
    catch_up(w, customer.station)
    customer.state, customer.work = CARRIED, line.attained + draw_work(w, index)
    customer.before = customer.after = NONE
    line.head = _meld(w, line.head, index)
    line.count += 1
    share_out(w, customer.station)


@part
def end_share(w: World, index: Index) -> None:
    """The first to finish does so."""
    catch_up(w, index)
    line = w.lines[w.stations[index].next_line]
    first = line.head
    line.head = _meld(w, w.customers[first].before, w.customers[first].after)
    line.count -= 1
    share_out(w, index)
    push(w, FINISH, first)
