"""Whether planned targets, paired comparisons and selections keep their promise, and their cost:
python -m tests.benchmarks.decisions

The plans are carried out by `tests.staffing`, whose simulator shares nothing with the planner's.
"""

import math
import resource
import time

import numpy as np
from scipy import stats

import planner
from tests import staffing
from tests.benchmarks.timing import print_table, seconds

RUNS, BATCHES = 2000, 20
MM1 = (0.8, "exponential(1)", staffing.exponential(1), 1)
CENTRE = (4.25, "lognormal(4, 3)", staffing.lognormal(4, 3), 20)
WAIT, LEVEL = ("waiting_time", lambda w: w), ("waiting_time <= 1/3", lambda w: w <= 1 / 3)


def queue(design):
    return planner.Queue(arrival_rate=design[0], service=design[1], servers=design[3])


def carried_out(plan, design, value, seed):
    """A figure for each batch or replication, which average to the pooled estimate."""
    rate, _, service, servers = design
    if plan.study.horizon:
        each = [
            value(staffing.run([seed, k], rate, service, servers, plan.run_length))
            for k in range(plan.replications)
        ]
        totals, counts = np.array([[x.sum(), len(x)] for x in each], float).T
        mean = totals.sum() / counts.sum()
        return mean + (totals - mean * counts) / counts.mean()
    values = value(staffing.run(seed, rate, service, servers, plan.run_length, plan.warmup))
    return np.array([part.mean() for part in np.array_split(values, BATCHES)])


def target_row(name, design, measure, target, **options):
    plan = planner.plan(queue(design), measure[0], target=target, **options)
    bound, side = float(target.split()[1]), math.copysign(1, plan.mean - float(target.split()[1]))
    runs = np.array([carried_out(plan, design, measure[1], seed) for seed in range(RUNS)])
    margins, total = side * (runs.mean(axis=1) - bound), plan.run_length * plan.replications
    by_plan = margins > 1.645 * math.sqrt(plan.asymptotics.asymptotic_variance / total)
    by_run = margins > stats.t.ppf(0.95, runs.shape[1] - 1) * stats.sem(runs, axis=1)
    return name, target, plan.asymptotics.basis, f"{by_plan.mean():.1%}", f"{by_run.mean():.1%}"


def paired_row(name, first, second, measure, **options):
    found = planner.compare(
        queue(first), queue(second), measure[0], relative=0.1, common_random_numbers=True, **options
    )
    gaps = np.array(
        [
            carried_out(found.second, second, measure[1], seed).mean()
            - carried_out(found.first, first, measure[1], seed).mean()
            for seed in range(RUNS // 2)
        ]
    )
    covered = np.mean(np.abs(gaps - gaps.mean()) <= found.half_width)
    quantile = stats.t.ppf(0.975, found.first.replications - 1) if options else 1.96
    ratio = (found.half_width / quantile / gaps.std()) ** 2
    return name, f"{ratio:.2f}", f"{covered:.1%}", f"{found.saving:.0f}"


def selection_row(name, count, right, **options):
    """By pilots, where Erlang's formula gives the truth."""
    model = planner.Queue(arrival_rate=4, service_rate=1, servers=6)
    over = {"servers": range(5, 9)}
    each = [
        planner.select(model, over=over, basis="simulated", seed=k, **options) for k in range(count)
    ]
    wrong = [found for found in each if found.best != {"servers": right}]
    return name, count, len(wrong), sum(not found.warnings for found in wrong)


def costs():
    centre = planner.Queue(arrival_rate=100, service_rate=0.25, servers=450)
    steps = [
        {"use": "nurse", "time": "triangular(3, 6, 12)"},
        {"use": "doctor", "time": "lognormal(22, 12)"},
    ]
    clinic = planner.System(
        parameters={"nurses": 2, "doctors": 6, "rate": 0.2},
        resources={"nurse": {"servers": "nurses"}, "doctor": {"servers": "doctors"}},
        classes={"patient": {"arrival_rate": "rate", "steps": steps}},
    )
    goals = {"target": ">= 0.9", "minimize": "nurses + 3 * doctors"}
    rates = {"rate": np.linspace(0.05, 0.2, 1000)}
    for name, model, measure, over, own in (
        (
            "150 exact levels",
            centre,
            LEVEL[0],
            {"servers": range(401, 551)},
            {"minimize": "servers"},
        ),
        (
            "30 piloted designs",
            clinic,
            "waiting_time <= 10",
            {"nurses": range(2, 7), "doctors": range(5, 11)},
            {},
        ),
        (
            "1,000 piloted designs",
            clinic,
            "waiting_time",
            rates,
            {"target": None, "minimize": "waiting_time + 1 / rate"},
        ),
    ):
        planner.plan(model, measure)
        one = seconds(lambda model=model, measure=measure: planner.plan(model, measure))
        start = time.perf_counter()
        planner.select(model, measure, over=over, **goals | own)
        took, memory = (
            time.perf_counter() - start,
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        )
        yield name, took, took / one, memory / 1e6


if __name__ == "__main__":
    print_table(["selection", "seconds", "in plans of one design", "peak memory, GB"], costs())
    print_table(
        ["system", "target", "basis", "by the plan's variance", "by the run's own"],
        [
            target_row("M/M/1 at 0.8, wait", MM1, WAIT, "<= 4.4"),
            target_row("M/M/1 at 0.8, wait", MM1, WAIT, "<= 3.6"),
            target_row("M/G/20, service level", CENTRE, LEVEL, ">= 0.68"),
            target_row("M/G/20, service level", CENTRE, LEVEL, ">= 0.75"),
            target_row("the same, days of 480", CENTRE, LEVEL, ">= 0.78", horizon=480),
        ],
    )
    faster = (0.8, f"exponential({1 / 1.03})", staffing.exponential(1 / 1.03), 1)
    print_table(
        ["change", "length over the truth", "covered", "saving"],
        [
            paired_row("M/M/1, 3% faster", MM1, faster, WAIT),
            paired_row("M/M/1, 5% more arrivals", MM1, (0.84, *MM1[1:]), WAIT),
            paired_row("M/G/20, one more agent", CENTRE, (*CENTRE[:3], 21), LEVEL),
            paired_row("the same, days of 480", CENTRE, (*CENTRE[:3], 21), LEVEL, horizon=480),
        ],
    )
    level = staffing.service_level(4, 1, 6, 0.25)
    goals = {"measure": "waiting_time <= 0.25", "minimize": "servers"}
    print_table(
        ["choice", "selections", "wrong", "wrong and unwarned"],
        [
            selection_row("met by half a point", 20, 6, target=f">= {level - 0.005}", **goals),
            selection_row("missed by half a point", 20, 7, target=f">= {level + 0.005}", **goals),
            selection_row("costs 2% apart", 20, 6, minimize="servers + 2.2 * number_in_queue"),
        ],
    )
