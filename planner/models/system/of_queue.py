"""A queue, laid out as a system."""

import math
from dataclasses import replace

from planner.models.distributions.distribution import Distribution
from planner.models.queue import Queue
from planner.models.system.layout import EXIT, ClassSpec, Layout, ResourceSpec, Routing, StepSpec
from planner.models.system.paths import arrivals_at_steps
from planner.models.system.traffic import Traffic


def queue_traffic(model: Queue) -> Traffic:
    """The flows of its layout."""
    layout = queue_layout(model)
    return Traffic(layout, arrivals_at_steps(layout))


def queue_layout(model: Queue) -> Layout:
    """The service is step 0. With a population, step 1 is a source's time away.

    A capacity is a rule for balking, which loses a source's customer where a full resource would
    block it.
    """
    servers = min(model.server_count, model.capacity or math.inf)
    service = StepSpec(
        name="service",
        label="the service",
        loc=("service",),
        group=0,
        route=Routing((EXIT,)),
        uses=(0,),
        time=model.services,
        patience=model.patiences,
        balk_at=model.capacity - servers if model.capacity else math.inf,
    )
    resources, arrivals = (ResourceSpec("servers", "n", servers),), model.arrivals
    if model.population is None:
        return Layout(resources, (ClassSpec("customer", "customer", 0, arrivals),), (service,))
    assert isinstance(arrivals, Distribution)
    away = StepSpec(
        "away", "a source's time away", ("interarrival",), 0, Routing((0,)), time=arrivals
    )
    sources = ClassSpec("customer", "customer", 1, population=model.population)
    return Layout(resources, (sources,), (replace(service, is_entrance=True), away))
