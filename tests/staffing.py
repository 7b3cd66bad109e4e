"""Erlang's formulas, and a simulator of GI/G/c that shares nothing with the planner's."""

import heapq
import math

import numba
import numpy as np


def erlang_c(load, servers):
    blocked = 1.0
    for k in range(1, servers + 1):
        blocked = load * blocked / (k + load * blocked)
    return blocked / (1 - load / servers * (1 - blocked))


def service_level(rate, mean, servers, limit):
    return 1 - erlang_c(rate * mean, servers) * math.exp(-(servers / mean - rate) * limit)


@numba.njit(nogil=True)
def waits(arrivals, services, servers):
    """Kiefer and Wolfowitz's recursion, from an empty start."""
    free, found = [0.0] * servers, np.empty(len(arrivals))
    for k, now in enumerate(arrivals):
        found[k] = max(free[0] - now, 0.0)
        heapq.heapreplace(free, now + found[k] + services[k])
    return found


def lognormal(mean, sd):
    variance = math.log1p((sd / mean) ** 2)
    return lambda rng, size: (
        mean * np.exp(math.sqrt(variance) * rng.normal(size=size) - variance / 2)
    )


def exponential(mean):
    return lambda rng, size: mean * rng.exponential(size=size)


def run(seed, rate, service, servers, length, warmup=0.0):
    """The waits of those who leave within the stretch. One seed gives common random numbers."""
    of_gaps, of_services = np.random.default_rng(seed).spawn(2)
    count = int(rate * (warmup + length) + 7 * math.sqrt(rate * (warmup + length))) + 10
    arrivals, services = (
        np.cumsum(of_gaps.exponential(size=count)) / rate,
        service(of_services, count),
    )
    found = waits(arrivals, services, servers)
    leaving = arrivals + found + services
    return found[(leaving > warmup) & (leaving <= warmup + length)]
