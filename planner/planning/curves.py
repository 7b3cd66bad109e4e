"""The curves behind a plan's plots."""

import numpy as np

from planner.asymptotics.figures import Solved
from planner.asymptotics.solve import solve_study
from planner.planning.result import Curves, Plan
from planner.planning.warmup import InitialTransient
from planner.support.arrays import Floats


def plan_curves(plan: Plan) -> Curves:
    """Those that the plan kept; or else its study is solved again."""
    if plan._curves is not None:
        return plan._curves
    solved = solve_study(plan.study)
    index = [figures.measure for figures in solved.each].index(plan.limiting_measure)
    if not (plan.study.horizon or plan.replications_range or plan.unit == "replications"):
        curves = curves_of(plan, InitialTransient(solved, index))
    else:
        counts = np.unique(np.round(np.geomspace(1, 10 * plan.replications, 100)))
        width = plan.study.precision.z * np.sqrt(
            plan.asymptotics.asymptotic_variance / plan.run_length
        )
        curves = Curves(counts, width / np.sqrt(counts), 0 * counts)
    if solved.solution.course is None:
        return curves
    return curves._replace(times=None, expected=None, course=_course(solved, index))


def _course(solved: Solved, index: int) -> tuple[Floats, Floats]:
    """What each time adds to the measure. The customers of a ratio count at their mean rate."""
    assert solved.solution.course is not None
    times, rates = solved.solution.course()
    excess = rates - solved.solution.moments.mean
    if (customers := solved.targets.estimands[index].customers) is not None:
        excess[:, customers] = 0
    return times, solved.each[index].mean + excess @ solved.jets[index].gradient


@np.errstate(all="ignore")
def curves_of(plan: Plan, initial: InitialTransient) -> Curves:
    """Follow the plan's limiting measure to the steady state."""
    shortest = min(plan.run_length / 100, (plan.relaxation_time or np.inf) or np.inf)
    lengths = np.geomspace(max(shortest, plan.run_length * 1e-8), 10 * plan.run_length, 100)
    squared_width = (
        plan.study.precision.z**2 * plan.asymptotics.asymptotic_variance / plan.replications
    )
    end = max(4 * (plan.relaxation_time or 0), 2 * (plan.warmup or 0)) or 1.0
    remaining_bias = initial.remaining_bias() if initial.start_bias else None
    if remaining_bias is not None:
        remaining_bias.follow(np.inf)
    bias = (initial.to_come(np.zeros(1)) - initial.to_come(lengths)) / lengths
    curves = Curves(lengths, np.sqrt(squared_width / lengths), bias)
    # With a schedule the bias is known only at whole periods, which would hide the cycle.
    # A pilot counts customers as they leave, so its early slope is no customer's expected value.
    is_counted = plan.customers and plan.asymptotics.basis == "simulated"
    if remaining_bias is None or plan.study.model.period or is_counted:
        return curves
    times, _, slopes = np.array(remaining_bias.knots).T
    visible = times[np.abs(slopes) > 0.005 * np.abs(slopes).max()]
    end = max(
        1.3 * (plan.warmup or 0), min(end, 1.5 * visible.max(initial=end)), visible.max(initial=0)
    )
    times = np.linspace(0, end, 400)
    step = 1.0 if plan.unit == "steps" else 1e-4 * end
    times = np.unique(np.round(times)) if plan.unit == "steps" else times
    excess = (remaining_bias(times) - remaining_bias(times + step)) / step
    return curves._replace(times=times, expected=plan.asymptotics.mean + excess)
