"""Galerkin's error estimates against chains: python -m tests.benchmarks.galerkin [COUNT]

Each random network is small enough for a chain. Its projection is stopped at each degree in turn,
as that of a large network would be.
"""

import sys
from unittest.mock import patch

import numpy as np

import planner
from planner.asymptotics.effort import Effort
from planner.asymptotics.figures import Evidence, solved_from
from planner.asymptotics.solve import solve_study
from planner.solvers.networks.product_form import refinement
from planner.solvers.options import Options
from tests.benchmarks.timing import print_table
from tests.networks import random_network

MEASURES = {
    "means": ["s1", "sojourn_time", "waiting_time", "s0_waiting_time"],
    "probabilities": ["s1 > 0", "s1 >= 4", "s0 > 1 and s1 > 1"],
    "far tails": ["s1 >= 12", "s0 >= 15"],
}
DEGREES = (2, 3, 4, 6, 10)


def projected(study, degree):
    targets, first = study.targets(), study.model.first_state(None)
    degrees = tuple(p for p in refinement._DEGREES if p <= degree)
    with patch.object(refinement, "_DEGREES", degrees), np.errstate(all="ignore"):
        options = Options(estimands=targets.estimands, seconds=1)
        solution = refinement.solve_product_form(study.model, targets.rewards, first, options, 0)
    return solved_from(study, targets, solution, Evidence()).each[0], solution.moments


def trials(index):
    rng, closed = np.random.default_rng(index), index % 2
    size = 2 + closed + (index // 2) % (2 + closed)
    model = random_network(rng, size, closed, loads=(0.3, 0.9 if closed or size == 2 else 0.5))
    for kind, measures in MEASURES.items():
        study = planner.Study(model=model, measure=measures[rng.integers(len(measures))])
        try:
            exact = solve_study(study, Effort(needs_chain=True, seconds=6)).each[0]
            found = [(degree, *projected(study, degree)) for degree in DEGREES]
        except planner.PlannerError:
            continue
        for degree, figures, moments in found if exact.asymptotic_variance else ():
            if f"degree {degree} " not in figures.method:
                break
            error = abs(figures.asymptotic_variance / exact.asymptotic_variance - 1)
            bias = abs(1 - exact.asymptotic_bias / figures.asymptotic_bias)
            stated = figures.error_estimate + exact.error_estimate
            if "-v" in sys.argv and (error > stated or bias > max(stated, moments.bias_error)):
                print(index, study.measure, degree, error, stated, bias, moments.bias_error)
            yield kind, degree, error, stated, bias, max(stated, moments.bias_error)


def rows(count):
    results = [trial for index in range(count) for trial in trials(index)]
    for kind in MEASURES:
        for degree in DEGREES:
            found = np.array([r[2:] for r in results if r[:2] == (kind, degree)])
            error, stated, bias, bias_stated = found.T
            typical = (f"{np.median(each):.0e}" for each in (error, stated))
            yield (
                kind,
                degree,
                len(found),
                *typical,
                np.sum(error > stated),
                np.sum(bias > bias_stated),
            )


if __name__ == "__main__":
    header = ["measures", "degree", "networks", "median error", "median estimate"]
    count = next((int(word) for word in sys.argv[1:] if word != "-v"), 40)
    print_table([*header, "variance beyond its estimate", "bias beyond its estimate"], rows(count))
