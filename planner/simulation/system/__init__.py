"""The next-event simulator of customers and resources. It runs systems, and those queues
that their own, faster kernels cannot.

One compiled kernel serves every model, which reaches it as tables. A timer puts an action on an
agenda, and an action may put further ones there. Time moves on once the agenda is empty. Each
action does a bounded amount of work, so the kernel can stop between any two, for Python to draw
random numbers or to enlarge a table. Memory is in proportion to the customers present.

Each policy has one function, which is the place to add to it:

    when customers arrive       arrivals.expect
    where a customer goes       routing.choose_edge and routing.choose_copy
    who is served next          lines.enqueue, within a line, and lines.goes_before, between lines
    how long a step takes       times.draw_work and times.draw_patience
    a number that varies        formulas.work_out

The other modules carry those choices out:

    world       the tables' columns, and the codes in them
    tables      a layout as tables
    sampler     the Python side: chunks and room
    streams     the random numbers
    ahead       those that a customer takes on arrival
    variates    those whose distribution varies
    programs    formulas as tables
    loop        which action comes next
    movement    entering a step, blocking, forking and leaving
    places      room at stations, and claims on them
    waits       waiting for a condition, or for the first of some steps
    service     starting, interrupting, and giving up claims
    servers     who has which server, and when work runs
    sharing     processor sharing
    outages     shifts and breakdowns
    timers      the future event list
    ledger      counts, reports, draws and the agenda
    deadlock    who can never move again
    progress    runs that would never end
"""
