"""Recognise Ciw's objects, and refuse those whose behaviour is not known here."""

from typing import Any

from planner.errors import InvalidInput
from planner.support.wording import shown

_PHASES = "initial_state states absorbing_matrix"
_ATTRIBUTES = {
    "Network": "service_centres customer_classes system_capacity | number_of_nodes "
    "number_of_classes customer_class_names number_of_priority_classes priority_class_mapping",
    "ServiceCentre": "number_of_servers queueing_capacity class_change_matrix priority_preempt "
    "ps_threshold service_discipline | server_priority_function class_change_time reneging",
    "CustomerClass": "arrival_distributions service_distributions batching_distributions routing "
    "priority_class baulking_functions reneging_time_distributions class_change_time_distributions",
    "Schedule": "shift_end_dates numbers_of_servers preemption offset | schedule_type cyclelength "
    "c next_shift_change_date next_c schedule_generator",
    "NetworkRouting": "routers | simulation",
    "TransitionMatrix": "routers | simulation",
    "ProcessBased": "route_function | simulation",
    "Probabilistic": "destinations probs | simulation node",
    "Direct": "to | simulation node",
    "Leave": "| simulation node",
    "LoadBalancing": "destinations tie_break | simulation node",
    "JoinShortestQueue": "destinations tie_break | simulation node",
    "Cycle": "cycle | generator simulation node",
    "Deterministic": "value",
    "Exponential": "rate",
    "Uniform": "lower upper",
    "Triangular": "lower mode upper",
    "Gamma": "shape scale",
    "Normal": "_mean _sd",
    "Lognormal": "_mean _sd",
    "Weibull": "scale shape",
    "Empirical": "observations",
    "Sequential": "sequence | generator",
    "Pmf": "values probs",
    "Poisson": "rate",
    "Geometric": "prob",
    "Binomial": "n prob",
    "PhaseType": _PHASES,
    "Coxian": _PHASES,
    "Erlang": f"rate num_phases | {_PHASES}",
    "HyperExponential": f"{_PHASES} | rates probs",
    "HyperErlang": f"{_PHASES} | rates probs phase_lengths",
    "PoissonIntervals": "rates endpoints max_sample_date | num_intervals intervals dates "
    "inter_arrivals sequence generator",
    "CombinedDistribution": "d1 d2 operator",
    "MixtureDistribution": "dists probs",
}
"""As of Ciw 3.2: the attributes that are read, and after the bar those that change no measure."""


def is_from_ciw(definition: Any) -> bool:
    """Whether a class or a function is one of Ciw's own."""
    return str(getattr(definition, "__module__", "")).partition(".")[0] == "ciw"


def is_ciw(value: object) -> bool:
    """Whether `value` is a Ciw network or simulation, or of a class derived from one."""
    return any(
        is_from_ciw(cls) and cls.__name__ in ("Network", "Simulation")
        for cls in type(value).__mro__
    )


def kind_of(value: object, advice: str) -> str:
    """The name of an object's class in Ciw, once all its attributes are known to be understood.

    `advice` says what to do about an object of another class.
    """
    name = type(value).__name__
    if not is_from_ciw(type(value)):
        if any(map(is_from_ciw, type(value).__mro__)):
            cause = f"{name} is a class of your own, whose behaviour cannot be read from its code."
            raise InvalidInput(f"{cause} {advice}")
        raise InvalidInput(f"got {shown(value)}, which is not one of Ciw's objects. {advice}")
    if name not in _ATTRIBUTES:
        raise InvalidInput(f"Ciw's {name} has no counterpart in a system. {advice}")
    read, _, inert = (part.split() for part in _ATTRIBUTES[name].partition("|"))
    for attribute in sorted(vars(value).keys() - {*read, *inert}):
        raise InvalidInput(
            f"this {name} has the attribute {attribute!r}, which it lacks in Ciw 3.2, so its "
            "effect is not known. Delete it if it has none, or write a `planner.System`."
        )
    for attribute in sorted(set(read) - vars(value).keys()):
        raise InvalidInput(
            f"this {name} lacks the attribute {attribute!r}, which it has in Ciw 3.2. Build it "
            "with `ciw.create_network` in that version, or write the model as a `planner.System`."
        )
    return name
