"""A Ciw node as a resource. Refusals are located by the arguments of `ciw.create_network`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from planner.errors import InvalidInput, within
from planner.inputs.fields import is_whole
from planner.models.ciw.objects import is_from_ciw, kind_of
from planner.models.ciw.times import Time, exponential_mean
from planner.support.wording import number, shown

_DISCIPLINES = {"FIFO": "fifo", "LIFO": "lifo", "SIRO": "random"}


@dataclass(frozen=True)
class Use:
    """What one kind of visit asks of a node. `onward` holds the nodes that may come next."""

    priority: float
    service: Time
    patience: Time | None
    onward: frozenset[int]


@dataclass
class Node:
    """`number` counts from 1, as in Ciw. `shared` is None if no simulation says which it is."""

    number: int
    centre: Any
    shared: bool | None
    resource: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    uses: list[Use] = field(default_factory=list)

    @property
    def name(self) -> str:
        return f"node_{self.number}"

    @property
    def capacity(self) -> float:
        """The most customers present."""
        return float(self.resource.get("capacity", math.inf))

    @property
    def has_line(self) -> bool:
        """Whether anyone can wait here."""
        return self.resource["servers"] != "inf" and not self.shared

    def read(self) -> None:
        """Fill in the resource, but for what depends on who comes here."""
        with within("service_centres", self.name):
            kind_of(self.centre, "Build the network with `ciw.create_network`.")
        with within("number_of_servers", self.name):
            counted = self._read_servers(self.centre.number_of_servers)
        places = float(self.centre.queueing_capacity)
        if places + counted < math.inf:
            self.resource["capacity"] = int(places + counted)
            if not counted:
                self._check_scheduled_capacity(places)
        if self.shared:
            self._read_sharing(counted, places)
        elif self.shared is None and self.centre.ps_threshold != 1:
            raise InvalidInput(
                "this has an effect only at a ciw.PSNode, and a network does not say which nodes "
                "those are. Pass your ciw.Simulation, with its `node_class`, in place of it.",
                "ps_thresholds",
                self.name,
            )
        elif self.shared is None and counted == math.inf:
            self.notes.append(
                f"Ciw's node {self.number} has infinitely many servers, so it was taken as a pure "
                "delay. If you run it as a ciw.PSNode, that is wrong: pass your ciw.Simulation in "
                "place of the network. Doing so also removes this warning."
            )
        if self.has_line:
            self._read_discipline(self.centre.service_discipline)

    def _read_servers(self, servers: Any) -> float:
        """Returns the servers that Ciw adds to the queue's capacity: none, under a schedule."""
        if servers == math.inf or (is_whole(servers) and servers >= 1):
            self.resource["servers"] = "inf" if servers == math.inf else int(servers)
            return float(servers)
        if is_whole(servers):
            raise InvalidInput("customers come to this node, but it has no servers. Give it some.")
        advice = "Give a number of servers, or a ciw.Schedule."
        if kind_of(servers, advice) != "Schedule":
            raise InvalidInput(f"got {shown(servers)}. {advice}")
        if servers.preemption is not False:
            raise InvalidInput(
                f"a Schedule with preemption={servers.preemption!r} does not convert, since in a "
                "system the end of a shift interrupts nobody. Use preemption=False."
            )
        self.resource["servers"] = cyclic_schedule(
            servers.shift_end_dates, servers.numbers_of_servers, servers.offset
        )
        self.notes.append(
            f"The shifts at Ciw's node {self.number} are converted approximately. At each change "
            "Ciw brings in a whole new set of servers while the old ones finish, whereas here "
            "those still at work count towards the new shift. So Ciw's waits are shorter, and far "
            "shorter if a shift lasts only a few services."
        )
        if servers.offset:
            self.notes.append(
                f"Ciw's node {self.number} has no servers before its offset of "
                f"{number(servers.offset)}, whereas here the schedule is already running. That "
                "affects the warm-up and a terminating study, and not the steady state."
            )
        return 0

    def _check_scheduled_capacity(self, places: float) -> None:
        cause = "under a Schedule, Ciw's queue capacity counts those in service too"
        if places < (most := max(self.resource["servers"]["values"])):
            message = f"{cause}, so {places:g} places leave some of the {most} servers unused."
            raise InvalidInput(f"{message} Raise it.", "queue_capacities", self.name)
        self.notes.append(f"At node {self.number} at most {places:g} are present, since {cause}.")

    def _read_sharing(self, served: float, places: float) -> None:
        if not served or (served < math.inf and places):
            raise InvalidInput(
                "a PSNode converts only if everyone present is served. Give it infinitely many "
                "servers, or a number of them and a queue capacity of 0.",
                "number_of_servers",
                self.name,
            )
        self.resource |= {"servers": self.centre.ps_threshold, "discipline": "sharing"}

    def _read_discipline(self, rule: Any) -> None:
        name = getattr(rule, "__name__", shown(rule))
        if not (is_from_ciw(rule) and name in _DISCIPLINES):
            message = f"the discipline {name} does not convert. Use Ciw's FIFO, LIFO or SIRO."
            raise InvalidInput(message, "service_disciplines", self.name)
        if name != "FIFO":
            self.resource["discipline"] = _DISCIPLINES[name]

    def finish(self, limited: set[int]) -> None:
        """Settle what depends on the `uses`. The `limited` nodes are those that can be full."""
        blocking = limited & {target for use in self.uses for target in use.onward}
        if self.number in blocking:
            raise InvalidInput(
                "customers go straight back to this node, which has a capacity. In Ciw they then "
                "block themselves when it is full, and in the end it deadlocks. Remove the "
                "capacity or the loop.",
                "routing",
                self.name,
            )
        if self.shared and blocking:
            message = "a PSNode converts only if no node after it has a capacity that blocks it."
            raise InvalidInput(message, "queue_capacities", f"node_{min(blocking)}")
        first = min(use.priority for use in self.uses)
        interrupted = [use for use in self.uses if use.priority > first]
        if self.centre.priority_preempt and interrupted and self.has_line:
            with within("priority_classes", self.name):
                self._check_preemption(interrupted, bool(blocking))
            self.resource["preemptive"] = True

    def _check_preemption(self, interrupted: Sequence[Use], blocked: bool) -> None:
        option = self.centre.priority_preempt
        memoryless = all(exponential_mean(use.service) for use in interrupted)
        if option != "resume" and not (option == "resample" and memoryless):
            raise InvalidInput(
                f"the pre-emption option {option!r} does not convert, since interrupted work "
                'resumes in a system. Use "resume", or "resample" with exponential times.'
            )
        clashes = {
            "reneging by those who can be interrupted": any(use.patience for use in interrupted),
            "a discipline other than FIFO": "discipline" in self.resource,
            "a Schedule": isinstance(self.resource["servers"], dict),
            "blocking by a full node further on": blocked,
        }
        for clash in (clash for clash, found in clashes.items() if found):
            raise InvalidInput(
                f"pre-emption together with {clash} follows other rules in Ciw than in a system. "
                "Leave out one of the two, or write the model as a `planner.System`."
            )


def cyclic_schedule(ends: Any, values: Any, offset: float = 0.0) -> dict[str, Any]:
    """A schedule from the time at which each value ends, all put off by `offset`."""
    ends, values = [float(end) for end in ends], list(values)
    if len(ends) != len(values):
        raise InvalidInput(
            f"got {len(values)} values and {len(ends)} end dates. Give one for each."
        )
    spans = zip([0.0, *ends[:-1]], ends, values, strict=True)
    slices = sorted(((begin + offset) % ends[-1], v) for begin, end, v in spans if end != begin)
    return {"period": ends[-1], "starts": [s for s, _ in slices], "values": [v for _, v in slices]}
