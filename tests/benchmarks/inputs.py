"""How often the input interval covers the true mean, and what sensitivities cost:
python -m tests.benchmarks.inputs
"""

import math
from contextlib import suppress
from functools import partial
from itertools import product

import numpy as np

import planner
from tests.benchmarks.timing import print_table, seconds
from tests.systems import poisson, step, system

DATA_SETS, LOG_VARIANCE = 300, math.log(1.5)


def coverage(family, load, count):
    """Of the mean wait in M/G/1, whose true value is by Pollaczek and Khinchine's formula."""
    rng, ends = np.random.default_rng(1), []
    truth = load * (2 if family == "exponential" else 1.5) / 2 / (1 - load)
    for _ in range(DATA_SETS):
        if family == "exponential":
            service = f"exponential({rng.exponential(1, count).mean()})"
        else:
            times = rng.lognormal(-LOG_VARIANCE / 2, LOG_VARIANCE**0.5, count)
            service = f"lognormal({times.mean()}, {times.std(ddof=1)})"
        model = planner.Queue(arrival_rate=load / rng.exponential(1, count).mean(), service=service)
        with suppress(planner.NoSteadyState):
            counts = {"arrival_rate": count, "service": count}
            found = planner.plan(model, "waiting_time", observations=counts).input_uncertainty
            ends.append((found.lower, found.upper or math.inf))
    covered = sum(low <= truth <= high for low, high in ends)
    return family, load, count, DATA_SETS - len(ends), 100 * covered / len(ends)


def cost(name, time):
    """A line of 19 stations has 20 inputs."""
    names = [f"r{k}" for k in range(19)]
    steps = (step(each, time.format(0.4 + 0.02 * k)) for k, each in enumerate(names))
    model = system({each: {} for each in names}, c=poisson(1, *steps))
    plain, more = (seconds(partial(planner.plan, model, sensitivities=s), 1) for s in (False, True))
    return name, plain, (more - plain) / plain


if __name__ == "__main__":
    rows = product(["exponential", "lognormal"], [0.6, 0.85], [200, 5000])
    print_table(
        ["times", "load", "observations", "refused", "% covered"], (coverage(*r) for r in rows)
    )
    lines = {"exact": "exponential({})", "pilot": "lognormal({}, 0.4)"}
    print_table(
        ["basis", "plan, s", "sensitivities over plan"], (cost(*each) for each in lines.items())
    )
