"""An open network without capacities, written as a system."""

from typing import Any

from planner.models.network import Network
from planner.models.system.model import System


def network_as_system(model: Network) -> System | None:
    """With a class for each station that has arrivals. None if it is closed or has a capacity."""
    if model.population or any(station.capacity for station in model.stations):
        return None
    names, steps = [station.name for station in model.stations], []
    for station, row in zip(model.stations, model.routing_matrix.tolist(), strict=True):
        onward = {f"at {name}": share for name, share in zip(names, row, strict=True) if share}
        time = f"exponential({1 / station.service_rate!r})"
        steps.append(
            {
                "name": f"at {station.name}",
                "use": station.name,
                "time": time,
                "next": onward or "exit",
            }
        )
    classes: dict[str, Any] = {
        f"from {station.name}": {
            "arrival_rate": station.arrival_rate,
            "steps": [{"next": f"at {station.name}"}, *steps],
        }
        for station in model.stations
        if station.mean_arrival_rate
    }
    resources = {station.name: {"servers": station.servers} for station in model.stations}
    return System.parse({"resources": resources, "classes": classes})
