"""Pilots of systems with rare, slow and long events: python -m tests.benchmarks.rare_events [COUNT]

Each system's mean is known in closed form. An answer is right if it is within 10% of that, or
twice the pilot's own half-width. Every pilot has the same small budget, so that many events are
beyond its reach.
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import planner
from tests.benchmarks.timing import print_table
from tests.systems import closed, const, exp, poisson, station, step, system

EVENTS = 1e7


def rare_job(load, rate, weight):
    """Pollaczek and Khinchine's mean wait. `weight` is the rare job's rate times its square."""
    time = (weight / rate) ** 0.5
    model = system("a", c=poisson(load, step("a", exp(1))), big=poisson(rate, step("a", time)))
    return model, "waiting_time", (2 * load + weight) / (2 * (1 - load - rate * time))


def rare_group(load, rate, weight):
    """M^X/M/1, whose mean stay is (E X^2 + E X) / (2 E X (1 - load))."""
    size, chance = round((weight / rate) ** 0.5), rate / load
    batch = {"values": [1, size], "weights": [1 - chance, chance]}
    first, second = (1 - chance + chance * size**k for k in (1, 2))
    model = system("a", c=poisson(load, step("a", exp(1)), batch=batch))
    return model, "sojourn_time", (second + first) / (2 * first * (1 - load * first))


def rare_repair(load, rate, weight):
    """A server that fails only at work is M/G/1, whose service includes the repairs."""
    down, failures = (weight / rate) ** 0.5, rate / load
    fails = {"up": exp(1 / failures), "down": const(down), "busy_only": True}
    stretch = 1 + failures * down
    wait = load * (2 * stretch**2 + failures * down**2) / (2 * (1 - load * stretch))
    return station(load, exp(1), breakdowns=fails), "sojourn_time", wait + stretch


def rare_return(load, rate, weight):
    """One customer now and then keeps a server of its own, for a share of the time."""
    away, kept = 1 / rate, weight / rate / 10
    model = system(
        {"a": {"servers": 50}},
        c=poisson(load, step("a", exp(1))),
        d=closed(1, step((), exp(away)), step("a", kept)),
    )
    return model, "a_busy", load + kept / (away + kept)


def wear(load, rate, weight):
    """Servers that all begin new, and then spend a share of the time in repair."""
    up = 0.01 / rate
    down = up * weight / 20
    fails = {"up": f"weibull({up}, {up / 5})", "down": f"lognormal({down}, {down / 3})"}
    model = station(10 * load, exp(1), servers=60, breakdowns=fails)
    return model, "a_busy + a_down", 10 * load + 60 * down / (up + down)


KINDS = (rare_job, rare_group, rare_repair, rare_return, wear)


def outcome(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    load, rate, weight = (
        rng.uniform(0.3, 0.7),
        10 ** rng.uniform(-8, -3),
        10 ** rng.uniform(-1, 0.7),
    )
    model, measure, truth = kind(load, rate, weight)
    options = {"basis": "simulated", "pilot_events": EVENTS, "seed": seed, "workers": 1}
    try:
        found = planner.solve(model, measure, **options)
    except planner.PlannerError:
        return kind.__name__, "refused"
    low, high = found.sampling_error.mean_range
    is_right = abs(found.mean - truth) <= max(0.1 * truth, high - low)
    return kind.__name__, "warned" if found.warnings else "right" if is_right else "silently wrong"


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        counts = Counter(pool.map(outcome, range(int(sys.argv[1]) if sys.argv[1:] else 300)))
    words = ["right", "warned", "refused", "silently wrong"]
    rows = [[kind.__name__, *(counts[kind.__name__, each] for each in words)] for kind in KINDS]
    print_table(["event", *words], rows)
