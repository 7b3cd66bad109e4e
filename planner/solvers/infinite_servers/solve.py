"""The figures of a study in which nobody waits, put together from their parts."""

from collections.abc import Sequence

import numpy as np

from planner.markov import cost_model
from planner.markov.moments import Moments
from planner.solvers.infinite_servers.dynamics import IndependentCustomers
from planner.solvers.infinite_servers.earnings import Earnings
from planner.solvers.infinite_servers.laws import is_known
from planner.solvers.infinite_servers.occupancy import Occupancy
from planner.solvers.infinite_servers.refusal import no_closed_form
from planner.solvers.infinite_servers.routes import Routes
from planner.solvers.infinite_servers.totals import Totals
from planner.solvers.solution import Solution
from planner.study.rewards import Reward, is_plain_average


def solve_routes(routes: Routes, rewards: Sequence[Reward]) -> Solution:
    """Refuses with `OutOfReach` a measure that has no accurate answer."""
    for time in (time for time in routes.times if not is_known(time)):
        raise no_closed_form(f"{time.text} is neither a known family nor has a density")
    earnings = Earnings(routes, rewards)
    counted = [node for nodes in earnings.of_counts for node in nodes]
    if len(set(counted)) < len(counted):
        raise no_closed_form("it goes with a nonlinear function of an overlapping count")
    occupancies = [Occupancy(routes, *each) for each in earnings.of_counts.items()]
    for each in occupancies:
        earnings.rates[np.ix_(each.rewards, each.nodes)] = each.slopes[:, None]
        earnings.constants[each.rewards] = each.mean - each.slopes * each.load
    totals = Totals(earnings)
    moments = _moments(totals, occupancies, rewards)
    finite = all(np.isfinite(part).all() for part in (moments.covariance, moments.bias))
    if not (finite and moments.error <= cost_model.FINE):
        raise no_closed_form("its integrals do not settle")
    dynamics = IndependentCustomers(totals, occupancies, moments, rewards)
    return Solution(moments, reduced_dynamics=dynamics)


def _moments(
    totals: Totals, occupancies: Sequence[Occupancy], rewards: Sequence[Reward]
) -> Moments:
    routes = totals.routes
    mean, variance, bias = totals.mean.copy(), totals.variance.copy(), totals.bias.copy()
    covariance, errors = totals.covariance.copy(), [0.0]
    for each in occupancies:
        own, block = each.rewards, np.ix_(each.rewards, each.rewards)
        variance[block] += each.variance
        covariance[block] += each.covariance
        bias[own] += each.bias
        mean[own] = each.mean + totals.earnings.amounts[own] @ routes.flows
        errors.append(each.error(np.diag(covariance)[own], bias[own]))
    counting = np.array([not is_plain_average(reward) for reward in rewards])
    variance[counting, :] = variance[:, counting] = np.nan
    return Moments(
        mean=mean,
        variance=variance,
        covariance=covariance,
        bias=bias,
        error=totals.error(np.diag(covariance - totals.covariance)) + float(np.max(errors)),
        method=_method(totals, bool(occupancies)),
        event_rate=routes.event_rate,
        warnings=_warnings(totals),
    )


def _method(totals: Totals, nonlinear: bool) -> str:
    routes = totals.routes
    how = (
        "by Charlier expansion"
        if nonlinear
        else "by quadrature"
        if totals.tables
        else "closed form"
    )
    if len(routes.layout.steps) > 1 or routes.pair_rates.any():
        return f"infinite-server network {how}"
    return f"M/G/infinity {how}, {routes.times[0].text or 'no'} service"


def _warnings(totals: Totals) -> tuple[str, ...]:
    """Of the times that are added up and have no third moment."""
    added = (totals.routes.times[node] for node in np.flatnonzero(totals.slopes.any(axis=0)))
    return tuple(
        f"{text} has no third moment, so averages become normal only slowly. The figures are "
        "exact, but an interval may cover less often than planned."
        for text in dict.fromkeys(time.text for time in added if time.tail_index <= 3)
    )
