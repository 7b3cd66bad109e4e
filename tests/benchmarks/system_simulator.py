"""The simulator of systems beside Ciw and SimPy, and beside the kernels of queues and networks:
python -m tests.benchmarks.system_simulator
"""

import tracemalloc
from functools import partial

import ciw
import numpy as np

import planner
from tests.benchmarks.simulator import mesh
from tests.benchmarks.timing import print_table, seconds
from tests.dynamic import FEATURES, InSimPy, described

SERVERS = [2, 1, 3, 2, 1]
RATES = {"a": 0.3, "b": 0.25, "c": 0.2}
ROUTING = {
    name: 0.55 * np.roll(np.eye(5), shift, 1) + 0.2 * np.roll(np.eye(5), -1, 1)
    for shift, name in enumerate(RATES, 1)
}


def mean_times():
    """Each station is at a load of 0.8."""
    flows = sum(rate * np.linalg.inv(np.eye(5) - ROUTING[name])[0] for name, rate in RATES.items())
    return (0.8 * np.array(SERVERS) / flows).tolist()


def ours():
    classes = {
        name: {
            "arrival_rate": rate,
            "priority": priority,
            "steps": [
                {
                    "use": f"r{i}",
                    "time": f"lognormal({mean}, {mean / 2})",
                    "next": {f"r{j}": p for j, p in enumerate(ROUTING[name][i]) if p},
                }
                for i, mean in enumerate(mean_times())
            ],
        }
        for priority, (name, rate) in enumerate(RATES.items())
    }
    return planner.System(
        resources={f"r{i}": {"servers": c} for i, c in enumerate(SERVERS)}, classes=classes
    )


def with_ciw(length):
    variance = np.log1p(0.25)
    times = [
        ciw.dists.Lognormal(np.log(mean) - variance / 2, variance**0.5) for mean in mean_times()
    ]
    network = ciw.create_network(
        arrival_distributions={
            n: [ciw.dists.Exponential(r), *[None] * 4] for n, r in RATES.items()
        },
        service_distributions=dict.fromkeys(RATES, times),
        routing={name: matrix.tolist() for name, matrix in ROUTING.items()},
        priority_classes={name: priority for priority, name in enumerate(RATES)},
        number_of_servers=SERVERS,
    )
    ciw.seed(1)
    ciw.Simulation(network).simulate_until_max_time(length)


def speed(model, events=1e7):
    """Simulated time and events, each per second."""
    length = events * 1000 / planner.simulate(model, "waiting_time", length=1000, seed=1).events
    run = planner.simulate(model, "waiting_time", length=length, seed=1, workers=1)
    took = seconds(
        lambda: planner.simulate(model, "waiting_time", length=length, seed=1, workers=1), 5
    )
    return length / took, run.events / took


def as_system(network):
    names, entries = network.state_names(), [s.arrival_rate for s in network.stations]
    door = {"next": {name: rate / sum(entries) for name, rate in zip(names, entries, strict=True)}}
    steps = [
        {
            "use": s.key,
            "time": f"exponential({1 / s.service_rate})",
            "next": {n: p for n, p in zip(names, row, strict=True) if p},
        }
        for s, row in zip(network.stations, network.routing_matrix, strict=True)
    ]
    resources = {s.key: {"servers": s.servers} for s in network.stations}
    return planner.System(
        resources=resources,
        classes={"job": {"arrival_rate": sum(entries), "steps": [door, *steps]}},
    )


def peak_megabytes(length):
    tracemalloc.start()
    planner.simulate(ours(), {"quantile": 0.95, "of": "sojourn_time"}, length=length, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def rows():
    per_second, events = speed(ours())
    yield (
        "five stations, three classes with priorities",
        events / 1e6,
        "Ciw",
        per_second * seconds(lambda: with_ciw(2e4), 5) / 2e4,
    )
    for name, features in (("retries", ["retry"]), ("eight dynamic features", FEATURES)):
        per_second, events = speed(described(features))
        yield (
            name,
            events / 1e6,
            "SimPy",
            per_second * seconds(partial(InSimPy, features, 2e4), 3) / 2e4,
        )
    step = {"use": "agent", "time": "exponential(4)", "patience": "exponential(5)"}
    centre = planner.System(
        resources={"agent": {"servers": 40}},
        classes={"call": {"arrival_rate": 9.5, "steps": [step]}},
    )
    for name, system, own in (
        ("call centre", centre, planner.load("call_centre").model),
        ("mesh of 30 stations", as_system(mesh(30)), mesh(30)),
    ):
        per_second, events = speed(system)
        yield name, events / 1e6, f"`{own.kind}`", per_second / speed(own)[0]


if __name__ == "__main__":
    print_table(["system", "million events a second", "peer", "times the peer"], rows())
    print(
        f"Peak memory: {peak_megabytes(1e5):.1f} MB, and {peak_megabytes(1e7):.1f} MB at 100 "
        "times the length."
    )
