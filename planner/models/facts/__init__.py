"""What a model says of its own stability and slow parts, which a pilot's output may not show."""

from collections.abc import Callable
from typing import Any

from planner.models.base import Model
from planner.models.facts.base import Facts
from planner.models.facts.customers import NetworkFacts, QueueFacts, SystemFacts
from planner.models.facts.processes import BirthDeathFacts, ChainFacts, DriftFacts, RulesFacts

_BY_KIND: dict[str, Callable[[Any], Facts[Any]]] = {
    "queue": QueueFacts,
    "network": NetworkFacts,
    "system": SystemFacts,
    "rules": RulesFacts,
    "birth_death": BirthDeathFacts,
    **dict.fromkeys(("ctmc", "dtmc"), ChainFacts),
    **dict.fromkeys(("rbm", "heavy_traffic", "packet_queue"), DriftFacts),
    **dict.fromkeys(("diffusion", "known"), Facts),
}


def facts_of(model: Model) -> Facts[Any]:
    """Layers above the models ask these, and not a model's class."""
    return _BY_KIND[model.kind](model)
