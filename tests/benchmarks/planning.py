"""Whole plans, beside SciPy's expm_multiply: python -m tests.benchmarks.planning"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import planner
from planner.asymptotics.solve import solve_study
from tests.benchmarks.timing import print_table, seconds

LINE = [{"name": name, "service_rate": 1, "capacity": 315} for name in "ab"]
LINE[0]["arrival_rate"] = 0.9
MODELS = {
    "M/M/1 at 0.9": planner.Queue(arrival_rate=0.9, service_rate=1),
    "M/M/1 at 0.99": planner.Queue(arrival_rate=0.99, service_rate=1),
    "M/M/1 at 0.999": planner.Queue(arrival_rate=0.999, service_rate=1),
    "two stations, 99,856 states": planner.Network(stations=LINE, routing=[[0, 1], [0, 0]]),
}


def row(name, model):
    one = seconds(lambda: planner.plan(model), 3)
    many = seconds(lambda: planner.plan(model, replications=100), 3)
    warmup = planner.plan(model, replications=100).warmup
    chain = solve_study(planner.Study(model=model)).solution.dynamics().equilibrium.chain
    if warmup * chain.size > 1e9:
        return name, one, many, "not run"
    q, start = chain.rates.T - sparse.diags_array(chain.exits), np.eye(1, chain.size)[0]
    return name, one, many, seconds(lambda: expm_multiply(warmup * q, start)) / many


if __name__ == "__main__":
    header = ["model", "one run, s", "100 replications, s", "peer's time / ours"]
    print_table(header, (row(*item) for item in MODELS.items()))
