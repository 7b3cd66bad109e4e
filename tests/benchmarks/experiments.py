"""What `experiment` promises, beside sim-tools: python -m tests.benchmarks.experiments [PART ...]

The parts are replications, steady, rare, targets, selection and cost.
"""

import io
import math
import sys
import tempfile
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import planner
from tests.benchmarks.timing import print_table
from tests.processes import mm1_waits

SEEDS, PEER_SEEDS, Z = 1000, 500, stats.norm.ppf(0.975)
DESIGNS, DELTA = 30, 0.3


def over_seeds(work, count=SEEDS):
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(work, range(count), chunksize=10)), dtype=float).T


def experiment(run, seed, **options):
    with redirect_stderr(io.StringIO()):
        return planner.experiment(run, seed=seed, workers=1, **options)


def covers(found, mean):
    return found.records[0]["lower"] <= mean <= found.records[0]["upper"]


# Each law, its mean and its standard deviation.
LAWS = {
    "lognormal, sigma 1": (lambda g: g.lognormal(), math.e**0.5, (math.e**2 - math.e) ** 0.5),
    "exponential": (lambda g: g.exponential(), 1, 1),
    "normal, 30% spread": (lambda g: g.normal(1, 0.3), 1, 0.3),
}


def our_replications(law, seed):
    draw, mean, _ = LAWS[law]
    found = experiment(lambda seed: draw(np.random.default_rng(seed)), seed, relative=0.1)
    return covers(found, mean), found.runs


def their_replications(law, seed):
    from sim_tools.output_analysis import ReplicationsAlgorithm

    (draw, mean, _), rng, values = LAWS[law], np.random.default_rng(seed), []

    class Model:
        def single_run(self, replication_number):
            values.append(draw(rng))
            return {"x": values[-1]}

    with warnings.catch_warnings(action="ignore"):
        ReplicationsAlgorithm(replication_budget=100_000).select(Model(), ["x"])
    low, high = stats.t.interval(0.95, len(values) - 1, np.mean(values), stats.sem(values))
    return low <= mean <= high, len(values)


def replications():
    rows = []
    for law, (_, mean, deviation) in LAWS.items():
        needed, cells = (Z * deviation / (0.1 * mean)) ** 2, []
        for work, count in ((our_replications, SEEDS), (their_replications, PEER_SEEDS)):
            covered, runs = over_seeds(partial(work, law), count)
            cells += [f"{covered.mean():.1%}", f"{runs.mean() / needed:.2f}"]
        rows.append((law, f"{needed:.0f}", *cells))
    header = ["coverage", "runs / needed", "sim-tools' coverage", "its runs / needed"]
    print_table(["replications", "needed", *header], rows)


def one_steady(load, relative, seed):
    lengths = []

    def run(seed, length):
        lengths.append(length)
        return mm1_waits(np.random.default_rng(seed), length, load)

    found = experiment(run, seed, relative=relative)
    return covers(found, load / (1 - load)), sum(lengths), bool(found.warnings)


def steady():
    rows = []
    for load, relative in ((0.8, 0.1), (0.8, 0.05), (0.9, 0.1), (0.9, 0.05)):
        # Daley's asymptotic variance of the waits.
        variance = load * (2 + 5 * load - 4 * load**2 + load**3) / (1 - load) ** 4
        needed = variance * (Z / (relative * load / (1 - load))) ** 2
        covered, work, warned = over_seeds(partial(one_steady, load, relative))
        cells = f"{covered.mean():.1%}", f"{work.mean() / needed:.2f}", f"{warned.mean():.1%}"
        rows.append((load, f"{relative:.0%}", f"{needed:,.0f}", *cells))
    print_table(["load", "to", "customers needed", "coverage", "work / needed", "warned"], rows)


def one_rare(chance, width, seed):
    def run(seed):
        rng = np.random.default_rng(seed)
        return rng.exponential(0.1) * (rng.random() < chance)

    found = experiment(run, seed, **width)
    return covers(found, 0.1 * chance), bool(found.warnings), found.runs


def rare():
    rows = []
    for chance, width in (
        (0.1, {"relative": 0.25}),
        (0.02, {"relative": 0.5}),
        (0.02, {"absolute": 0.002}),
    ):
        covered, warned, runs = over_seeds(partial(one_rare, chance, width))
        asked = "{} {}".format(*next(iter(width.items())))
        shares = (covered.mean(), warned.mean(), np.maximum(covered, warned).mean())
        rows.append((f"{chance:.0%}", asked, *(f"{s:.1%}" for s in shares), f"{runs.mean():,.0f}"))
    print_table(["runs with a loss", "width", "coverage", "warned", "either", "runs"], rows)


def one_target(law, factor, seed):
    draw, mean, _ = LAWS[law]
    run = lambda seed: draw(np.random.default_rng(seed))  # noqa: E731
    found = experiment(run, seed, target=f"<= {mean * factor}", tolerance=0.1 * mean)
    return found.meets_target is True, found.meets_target is False, found.runs


def targets():
    rows = []
    for law in LAWS:
        for factor in (1, 1.2):
            met, missed, runs = over_seeds(partial(one_target, law, factor), PEER_SEEDS)
            shares = met.mean(), missed.mean(), 1 - met.mean() - missed.mean()
            rows.append((law, factor, *(f"{s:.1%}" for s in shares), f"{runs.mean():,.0f}"))
    print_table(["replications", "bound / mean", "met", "missed", "too close", "runs"], rows)


def noise(seed, design, common):
    """Normal with variance 1, of which the share `common` is the same in every design."""
    own = np.random.default_rng([seed, design + 1]).normal()
    return (1 - common) ** 0.5 * own + (
        common and common**0.5 * np.random.default_rng(seed).normal()
    )


def mean_of(design, spacing):
    """The best is in the middle. The least favourable case has all the others behind by DELTA."""
    rank = (design - DESIGNS // 2) % DESIGNS
    return 10 + DELTA * (rank if spacing == "even" else rank > 0)


def our_selection(spacing, common, seed):
    def run(seed, k):
        return mean_of(k, spacing) + noise(seed, k, common)

    found = experiment(run, seed, over={"k": range(DESIGNS)}, minimize=True, indifference=DELTA)
    return found.best["k"] == DESIGNS // 2, found.runs


class Designs:
    """As sim-tools' procedures call a model."""

    def __init__(self, spacing, common, seed):
        self.spacing, self.common, self.seed, self.counts = spacing, common, seed, [0] * DESIGNS

    def register_observer(self, observer):
        self.observer = observer

    def simulate(self, design):
        self.counts[design] += 1
        error = noise(self.seed * 10**6 + self.counts[design], design, self.common)
        # Each procedure is used as it is by default: KN maximises, and OCBA minimises.
        self.observer.feedback(self, design, self.sign * (mean_of(design, self.spacing) + error))


def their_kn(spacing, common, seed):
    from sim_tools.ovs.indifference_zone import KN

    model = Designs(spacing, common, seed)
    model.sign = -1
    return KN(model, DESIGNS, DELTA, n_0=10).solve()[0] == DESIGNS // 2, sum(model.counts)


def their_ocba(spacing, common, budget, seed):
    from sim_tools.ovs.fixed_budget import OCBA

    model = Designs(spacing, common, seed)
    model.sign = 1
    return (OCBA(model, DESIGNS, budget, 50, n_0=10).solve() == DESIGNS // 2,)


def kim_nelson(spacing, common, first_stage, seed):
    """Procedure KN, written from its equations, with the variances of the first stage."""
    rng, means = (
        np.random.default_rng(seed),
        np.array([mean_of(k, spacing) for k in range(DESIGNS)]),
    )

    def draw():
        return means + (1 - common) ** 0.5 * rng.normal(size=DESIGNS) + common**0.5 * rng.normal()

    first = np.array([draw() for _ in range(first_stage)])
    variances = (first[:, :, None] - first[:, None, :]).var(axis=0, ddof=1)
    h2 = (first_stage - 1) * ((2 * 0.05 / (DESIGNS - 1)) ** (-2 / (first_stage - 1)) - 1)
    sums, alive, count, runs = first.sum(axis=0), np.ones(DESIGNS, bool), first_stage, first.size
    while True:
        reach = np.maximum(h2 * variances / (2 * DELTA) - DELTA * count / 2, 0)
        alive &= ~((sums[:, None] - sums > reach) & alive).any(axis=1)
        if alive.sum() == 1:
            return alive[DESIGNS // 2], runs
        sums, count, runs = sums + draw(), count + 1, runs + alive.sum()


def selection():
    rows = []
    for spacing, common in (("least favourable", 0), ("least favourable", 0.8), ("even", 0)):
        right, runs = over_seeds(partial(our_selection, spacing, common), PEER_SEEDS)
        cells = [f"{right.mean():.1%}", f"{runs.mean():,.0f}"]
        peers = [partial(kim_nelson, spacing, common, n) for n in (10, 20)]
        for peer in (*peers, partial(their_kn, spacing, common)):
            theirs, spent = over_seeds(peer, PEER_SEEDS)
            cells.append(f"{runs.mean() / spent.mean():.2f} ({theirs.mean():.1%})")
        budget = 50 * math.ceil(runs.mean() / 50)
        (theirs,) = over_seeds(partial(their_ocba, spacing, common, budget), PEER_SEEDS)
        rows.append((spacing, f"{common:.0%}", *cells, f"{theirs.mean():.1%}"))
    peers = ["KN, 10 first", "KN, 20 first", "sim-tools' KN", "its OCBA, same runs"]
    print_table(["means", "common noise", "right", "runs", *peers], rows)


def cost():
    def draw(seed):
        return seed % 1000 / 1000

    def timed(**options):
        start = time.perf_counter()
        found = planner.experiment(draw, relative=0.01, **options)
        return (time.perf_counter() - start) / found.runs * 1e3

    def peak(length, runs):
        tracemalloc.start()
        run = lambda seed, length: np.random.default_rng(seed).random(length)  # noqa: E731
        experiment(run, 0, min_length=length, absolute=1e-9, max_runs=runs)
        return tracemalloc.get_traced_memory()[1] / 1e6, tracemalloc.stop()

    timed(workers=1)
    with tempfile.TemporaryDirectory() as folder:
        rows = [
            ("one process", f"{timed(workers=1):.3f}"),
            ("one process, with a store", f"{timed(workers=1, store=Path(folder, 'a')):.3f}"),
            ("two processes, with their start", f"{timed(workers=2):.3f}"),
        ]
    start = time.perf_counter()
    count = sum(their_replications("lognormal, sigma 1", seed)[1] for seed in range(10))
    rows.append(("sim-tools' replications", f"{(time.perf_counter() - start) / count * 1e3:.3f}"))
    print_table(["work", "ms a run"], rows)
    sizes = [(runs, f"{peak(10**6, runs)[0]:.0f}") for runs in (20, 200)]
    print_table(["runs of a million values", "peak MB"], sizes)


if __name__ == "__main__":
    for part in (replications, steady, rare, targets, selection, cost):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
