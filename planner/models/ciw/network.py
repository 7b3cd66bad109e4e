"""From a Ciw network to the document of a system: its arrivals, and the whole put together.

Only what a customer can reach is read. Where the two differ slightly, the system gets `notes`.
"""

import math
from collections.abc import Iterable
from itertools import accumulate, takewhile
from typing import Any, NamedTuple

from planner.errors import InvalidInput, within
from planner.models.ciw.callbacks import baulking_threshold
from planner.models.ciw.nodes import Node, cyclic_schedule
from planner.models.ciw.objects import is_from_ciw, kind_of
from planner.models.ciw.steps import StepWriter, Visit
from planner.models.ciw.times import (
    Time,
    exponential_mean,
    has_fixed_values,
    is_always,
    read_time,
    written_time,
)
from planner.support.wording import listing, number

_BUILD = "Build the network with `ciw.create_network`."
_SIMULATION_PARTS = {
    "ArrivalNodeType": "arrival_node_class",
    "ExitNodeType": "exit_node_class",
    "IndividualType": "individual_class",
    "ServerType": "server_class",
}
_WHOLE = "system"
"""The resource whose places stand for the system's capacity."""


class _Stream(NamedTuple):
    """Arrivals of one class at one node. `rate` is set if they are Poisson, and one at a time."""

    visit: Visit
    fields: dict[str, Any]
    rate: float | None = None


def system_document(subject: Any) -> dict[str, Any]:
    """The system that a `ciw.Network` or a `ciw.Simulation` describes."""
    if not hasattr(subject, "NodeTypes"):
        return _Converter(subject, None).document()
    parts = [("simulation", type(subject)), *(("node_class", cls) for cls in subject.NodeTypes)]
    parts += [(argument, getattr(subject, name)) for name, argument in _SIMULATION_PARTS.items()]
    for argument, cls in parts:
        known = argument != "node_class" or cls.__name__ in ("Node", "ExactNode", "PSNode")
        if not (is_from_ciw(cls) and known):
            raise InvalidInput(
                f"the behaviour of the class {cls.__name__} cannot be read from its code. If it "
                "only keeps records, pass the network in place of the simulation.",
                argument,
            )
    shared = [cls.__name__ == "PSNode" for cls in subject.NodeTypes]
    return _Converter(subject.network, shared).document()


class _Converter:
    def __init__(self, network: Any, shared: list[bool] | None) -> None:
        kind_of(network, _BUILD)
        self.network, self.shared = network, shared
        self.nodes: dict[int, Node] = {}
        self.notes: list[str] = []
        self.cycles: set[int] = set()
        self.thresholds: list[Visit] = []
        self.discrete_streams = 0
        self.priorities: dict[Any, float] = {}

    def node(self, position: int) -> Node:
        if position not in self.nodes:
            shared = None if self.shared is None else self.shared[position - 1]
            self.nodes[position] = Node(
                position, self.network.service_centres[position - 1], shared
            )
            self.nodes[position].read()
        return self.nodes[position]

    def document(self) -> dict[str, Any]:
        classes: dict[str, Any] = {}
        for group, each in self.network.customer_classes.items():
            with within("customer_classes", str(group)):
                kind_of(each, _BUILD)
            if any(law is not None for law in each.class_change_time_distributions.values()):
                raise InvalidInput(
                    "in a system nobody changes class while waiting. With exponential times, write "
                    "the model as `planner.Rules`.",
                    "class_change_time_distributions",
                    str(group),
                )
        self._read_priorities()
        self._note_sharing()
        for group in self.network.customer_classes:
            for name, fields in self._classes(group).items():
                if classes.setdefault(name, fields) is not fields:
                    raise InvalidInput(f"two classes would be called {name!r}. Rename one.")
        if not classes:
            raise InvalidInput("nobody arrives. Give some node arrivals.", "arrival_distributions")
        nodes = [self.nodes[position] for position in sorted(self.nodes)]
        limited = {node.number for node in nodes if node.capacity < math.inf}
        for node in nodes:
            node.finish(limited)
        self._check_thresholds()
        resources = {node.name: node.resource for node in nodes}
        self._limit_the_whole(resources, classes)
        notes = [*(note for node in nodes for note in node.notes), *self.notes]
        if self._has_ties(resources):
            notes.append(
                "Some times take only certain values, so events may fall at one instant. Ciw "
                "orders most of those at random, whereas here services end first, then customers "
                "arrive, and then patience runs out. Losses and the order of service may therefore "
                "differ from Ciw's."
            )
        document = {"kind": "system", "resources": resources, "classes": classes}
        return document | ({"notes": list(dict.fromkeys(notes))} if notes else {})

    def _read_priorities(self) -> None:
        """Ciw keeps a line for each priority in a list, so a negative one counts from the end."""
        given = {g: each.priority_class for g, each in self.network.customer_classes.items()}
        count = len({*given.values()})
        self.priorities = {group: p + count * (p < 0) for group, p in given.items()}
        advice = "Number the priorities 0, 1, 2 and so on, from the most urgent."
        for group in (group for group, p in self.priorities.items() if p < 0):
            message = f"got {given[group]}, which Ciw cannot run. {advice}"
            raise InvalidInput(message, "priority_classes", str(group))
        if not min(given.values()) < 0 <= max(given.values()):
            return
        cause = "Ciw counts a negative priority from the end, so that -1 is served last"
        if any(centre.priority_preempt for centre in self.network.service_centres):
            message = f"{cause}, and yet lets it interrupt the others. {advice}"
            raise InvalidInput(message, "priority_classes")
        self.notes.append(f"{cause}, and the same is done here. {advice}")

    def _note_sharing(self) -> None:
        """Of the objects that keep a state in Ciw, and so act otherwise in several places."""
        servers = [getattr(c, "number_of_servers", None) for c in self.network.service_centres]
        for nodes in _shared(enumerate(servers, 1), "Schedule"):
            self.notes.append(
                f"Ciw's nodes {listing(nodes)} share one Schedule object. In Ciw they then take "
                "its shifts in turn, so that each misses some, whereas here each has them all. "
                "Give each node its own ciw.Schedule."
            )
        arrivals = (
            (f"{group} at node {position}", law)
            for group, each in self.network.customer_classes.items()
            for position, law in enumerate(each.arrival_distributions, 1)
        )
        for streams in _shared(arrivals, "PoissonIntervals"):
            self.notes.append(
                f"The arrivals of {listing(streams)} share one PoissonIntervals object. In Ciw "
                "they then come at the very same dates, whereas here they are independent. Give "
                "each its own ciw.dists.PoissonIntervals."
            )

    def _classes(self, group: Any) -> dict[str, Any]:
        """A system's class has one stream of arrivals, so only Poisson streams can share one."""
        positions = range(1, len(self.network.service_centres) + 1)
        streams = [found for node in positions if (found := self._stream(group, node))]
        if len(streams) > 1 and all(stream.rate for stream in streams):
            rates = {stream.visit: stream.rate or 0.0 for stream in streams}
            return {str(group): {"arrival_rate": sum(rates.values()), **self._steps(group, rates)}}
        return {
            str(group) + f"_at_node_{stream.visit.node}" * (len(streams) > 1): stream.fields
            | self._steps(group, {stream.visit: 1.0})
            for stream in streams
        }

    def _steps(self, group: Any, rates: dict[Visit, float]) -> dict[str, Any]:
        writer = StepWriter(self.network, self.node, group, self.cycles, self.priorities)
        first = {writer.name(visit): rate / sum(rates.values()) for visit, rate in rates.items()}
        steps = writer.finish()
        if writer.changes_class:
            self.notes.append(
                "Customers change class in the Ciw network. A measure by class counts each under "
                "the class in which it arrived."
            )
        return {"steps": [{"name": "arrival", "next": first}, *steps] if len(first) > 1 else steps}

    def _stream(self, group: Any, position: int) -> _Stream | None:
        each, place = self.network.customer_classes[group], (str(group), f"node_{position}")
        if (law := each.arrival_distributions[position - 1]) is None:
            return None
        mean = None
        fields: dict[str, Any]
        with within("arrival_distributions", *place):
            if type(law).__name__ == "PoissonIntervals":
                kind_of(law, "Use Ciw's own PoissonIntervals.")
                if not any(law.rates):
                    return None
                fields = {"arrival_rate": cyclic_schedule(law.endpoints, law.rates)}
                self.notes.append(
                    f"Ciw's PoissonIntervals at node {position} stops at its max_sample_date of "
                    f"{number(law.max_sample_date)}, whereas here the rates repeat for ever. Make "
                    "that date cover the whole run, and build the network anew for each "
                    "replication, since the arrival dates are drawn when it is built."
                )
            elif type(law).__name__ == "Sequential" and math.inf in law.sequence[1:]:
                kind_of(law, "Use Ciw's own Sequential.")
                gaps = takewhile(math.isfinite, law.sequence)
                fields = {"arrivals": list(accumulate(gaps))}
                self.discrete_streams += 1
            elif is_always(time := read_time(law), math.inf):
                return None
            else:
                fields, mean = {"interarrival": written_time(time)}, exponential_mean(time)
                self.discrete_streams += has_fixed_values(time)
        with within("batching_distributions", *place):
            if not is_always(batch := read_time(each.batching_distributions[position - 1]), 1):
                fields["batch"], mean = written_time(batch), None
        node, visit = self.node(position), Visit(group, position)
        if (function := each.baulking_functions[position - 1]) is not None:
            with within("baulking_functions", *place):
                visit = self._with_baulking(visit, node, function)
        return _Stream(visit, fields, 1 / mean if mean else None)

    def _with_baulking(self, visit: Visit, node: Node, function: Any) -> Visit:
        """Ciw counts all who are present, and a system those who wait."""
        if (present := baulking_threshold(function, node.capacity)) is None:
            return visit
        servers = node.resource["servers"]
        if not (node.has_line and isinstance(servers, int) and present >= servers):
            raise InvalidInput(
                "baulking converts only at a node with a fixed number of servers, and only once "
                "they are all busy. Use a queue capacity instead."
            )
        self.thresholds.append(visit)
        return visit._replace(balk_at=present - servers)

    def _check_thresholds(self) -> None:
        for visit in self.thresholds:
            node = self.nodes[visit.node]
            if any(use.priority > self.priorities[visit.group] for use in node.uses):
                raise InvalidInput(
                    "baulking converts only for the lowest priority at a node, since in a system a "
                    "customer counts only those who would be served first.",
                    "baulking_functions",
                    str(visit.group),
                    node.name,
                )

    def _limit_the_whole(self, resources: dict[str, Any], classes: dict[str, Any]) -> None:
        """Each customer holds one of the system's places, from arrival until leaving."""
        most = self.network.system_capacity
        if most >= sum(node.capacity for node in self.nodes.values()):
            return
        node, *others = self.nodes.values()
        servers, loops = node.resource["servers"], any(use.onward for use in node.uses)
        if not (others or loops) and isinstance(servers, int) and most >= servers:
            node.resource["capacity"] = most
            return
        entries = {
            position + 1
            for each in self.network.customer_classes.values()
            for position, law in enumerate(each.arrival_distributions)
            if law is not None
        }
        if self.thresholds or any(self.nodes[k].capacity < most for k in entries & {*self.nodes}):
            raise InvalidInput(
                "this does not convert together with baulking, or with a smaller capacity at a "
                "node where customers arrive. Leave out one of the two.",
                "system_capacity",
            )
        resources[_WHOLE] = {"servers": "inf", "capacity": most}
        ranked = any("priority" in step for each in classes.values() for step in each["steps"])
        gate = {"use": _WHOLE, "hold": True} | ({"priority": 0} if ranked else {})
        for each in classes.values():
            each["steps"] = [gate, *each["steps"]]

    def _has_ties(self, resources: dict[str, Any]) -> bool:
        """Whether events can coincide, and their order can change who is lost or served first."""
        uses = [use for node in self.nodes.values() for use in node.uses]

        def may_tie(time: Time) -> bool:
            """A time of 0 ends with the event that began it, unless arrivals come 0 apart too."""
            return has_fixed_values(time) and bool(self.discrete_streams or not is_always(time, 0))

        fixed = [use for use in uses if may_tie(use.service)]
        deadlines = sum(may_tie(use.patience) for use in uses if use.patience)
        feeders = sum(bool(use.onward) for use in fixed)
        # Services that begin together, or one after another, also keep in step with each other.
        lattices = self.discrete_streams + len(fixed) + deadlines
        in_step = lattices > 1 and (self.discrete_streams or feeders)
        ordered = any(each.keys() & {"capacity", "discipline"} for each in resources.values())
        balanced = any(
            hasattr(router, "tie_break")
            for each in self.network.customer_classes.values()
            for router in getattr(each.routing, "routers", ())
        )
        ranked = len({use.priority for use in uses}) > 1
        # Of two who join one line at the same instant, one waits for the other.
        together = self.discrete_streams and self.discrete_streams + feeders > 1
        merged = together and any(n.has_line and len(n.uses) > 1 for n in self.nodes.values())
        return bool(in_step and (ordered or balanced or ranked or merged or self.thresholds))


def _shared(places: Iterable[tuple[Any, Any]], kind: str) -> list[list[Any]]:
    """From pairs of a place and an object: the places of each object of a kind that has several."""
    found: dict[int, list[Any]] = {}
    for place, each in places:
        if type(each).__name__ == kind:
            found.setdefault(id(each), []).append(place)
    return [each for each in found.values() if len(each) > 1]
