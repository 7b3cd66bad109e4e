"""M/G/1 in closed form, from the first four moments of the service time. The derivation is ours.

Time is in mean service times, so the arrival rate is the load rho. A service time S has moments
1, m2, m3, m4. By PASTA an arrival finds the stationary workload V, whose moments are (Takacs's
recurrence)

    w1 = rho m2 / (2 (1 - rho)),        w2 = 2 w1^2 + rho m3 / (3 (1 - rho)).

A reward pays a per waiting customer and b per busy server, per unit time, and c per customer for
arriving and departing. Credit each customer's whole reward, a V + b S + c, on arrival. The total
is then an additive functional of the workload, a Markov process with generator

    A h(v) = -h'(v) + rho E[h(v + S) - h(v)],        h'(0) = 0.

Mean. It is rho (a w1 + b + c).

Asymptotic variance. Poisson's equation A h(v) = mean - rho (a v + b + c) is solved by h = k v^2,
with k = a rho / (2 (1 - rho)). The centred total plus h(V) is a martingale that jumps at arrivals
by

    J = a V + b S + c + h(V + S) - h(V) = a V + 2 k V S + c + b S + k S^2.

So the asymptotic variance is rho E[J^2], in which V and S are independent.

Asymptotic bias, from n customers with fresh service times. That of the credited total is
E h(V(0)) - E h(V) = k (n m2 + n (n - 1) - w2). The true total also has what the first n customers
earn, and lacks what has been credited but not yet earned at the end:

                    first n customers    unearned in steady state
    waiting         n (n - 1) / 2        rho w2 / 2
    service         n                    w1
    departures      n                    rho w1 + rho

Variance. By the distributional form of Little's law, the number waiting, L, has E L = rho w1 and
E L (L - 1) = rho^2 w2. The server is busy whenever L > 0, so Cov(L, busy) = (1 - rho) E L.
"""

import math
from collections.abc import Sequence

import numpy as np

from planner.expressions import Expression, constant
from planner.inputs.starts import StartValue, is_stationary
from planner.inputs.unread import unread_fields
from planner.markov.cumulants import CumulantCorrections
from planner.markov.dynamics import Cycle
from planner.markov.moments import Moments
from planner.models.base import count_start
from planner.models.distributions.distribution import Distribution
from planner.models.distributions.phase_type import TwoMomentFit
from planner.models.queue import Queue
from planner.study.rewards import StateReward
from planner.support.arrays import EPSILON, Floats

_READS = ("arrival_rate", "interarrival", "service_rate", "service_scv", "service")
"""With any other field set, the queue is not M/G/1."""
_WEIGHTS = {
    "number_in_system": (1, 1),
    "number_in_queue": (1, 0),
    "number_in_service": (0, 1),
    "utilization": (0, 1),
}
"""The weights (a, b) of each measure that has a closed form."""


def closed_form(model: Queue, rewards: Sequence[StateReward], start: StartValue) -> Moments | None:
    """The figures, if the queue is M/G/1 and the rewards are its usual ones."""
    if any(unread_fields(model, _READS)) or isinstance(start, np.ndarray):
        return None
    if not (isinstance(arrivals := model.arrivals, Distribution) and arrivals.is_exponential):
        return None
    names = model.definitions()
    known = {names[name]: weights for name, weights in _WEIGHTS.items()} | {constant(0): (0, 0)}
    rows = []
    for reward in rewards:
        if not isinstance(reward.rate, Expression) or reward.rate not in known:
            return None
        if any(amount.op != "number" for amount in reward.events.values()):
            return None
        counts = [reward.events.get(name, constant(0)).value for name in ("arrival", "service")]
        rows.append([*known[reward.rate], *counts])
    return _figures(model, np.array(rows, dtype=float), start)


def _figures(model: Queue, weights: Floats, start: StartValue) -> Moments:
    """`weights` has a row a reward: per waiting customer, busy server, arrival and departure."""
    mu, service = model.mean_service_rate, model.services
    rho, idle = np.float64(model.load), (mu - model.mean_arrival_rate) / mu
    fit = TwoMomentFit(model.service_scv)
    m2, m3, m4 = (
        np.float64(service.moment(order) * mu**order if model.service else fit.moment(order))
        for order in (2, 3, 4)
    )
    if not weights[:, 0].any():
        m3 = m4 = np.float64(0)  # They cancel, and may be infinite.
    w1 = rho * m2 / (2 * idle)
    w2 = 2 * w1**2 + rho * m3 / (3 * idle)
    # An amount per event is scaled like a rate, so that all figures return to real time alike.
    a, b, arrivals, departures = (weights * [1, 1, mu, mu]).T
    c, k = arrivals + departures, a * rho / (2 * idle)
    # J is the sum of these multiples of V, V S, 1, S and S^2.
    terms = np.array([a, 2 * k, c, b, k])
    v_powers, s_powers = np.array([1, 1, 0, 0, 0]), np.array([0, 1, 0, 1, 2])
    # The expected product of each pair of those monomials.
    products = (
        np.array([1, w1, w2])[v_powers[:, None] + v_powers]
        * np.array([1, 1, m2, m3, m4])[s_powers[:, None] + s_powers]
    )
    waiting = rho * w1
    state_covariance = [
        [rho**2 * w2 + waiting - waiting**2, waiting * idle],
        [waiting * idle, rho * idle],
    ]
    variance = weights[:, :2] @ state_covariance @ weights[:, :2].T
    counting = weights[:, 2:].any(axis=1)
    variance[counting, :] = variance[:, counting] = np.nan
    bias = np.zeros(len(weights))
    if not is_stationary(start):
        n = float(count_start(start, None))
        bias = (
            k * (n * m2 + n * (n - 1) - w2)
            + a * (n * (n - 1) - rho * w2) / 2
            + b * (n - w1)
            + departures * (n - waiting - rho)
        )
    return Moments(
        mean=rho * (a * w1 + b + c),
        variance=variance,
        covariance=rho * terms.T @ products @ terms / mu,
        bias=bias / mu,
        error=64 * EPSILON,
        method="M/M/1 closed form"
        if service.is_exponential
        else f"M/G/1 closed form, {service.text} service",
        event_rate=2 * model.mean_arrival_rate,
    )


def mm1_cumulants(model: Queue, start: StartValue) -> CumulantCorrections:
    """The cumulant corrections of M/M/1's number in system, n.

    With service rate 1, n has mean m = rho / (1 - rho) and variance v = m (m + 1); let r = 2 m + 1.
    The centred solution of Poisson's equation, which is the bias from n, is

        h(n) = (m + 1) (n (n + 1) - 2 v) / 2,   with steps Dh = (m + 1) (n + 1) from n to n + 1.

    Write <x> for the stationary sum over all transitions of rate times x. The asymptotic variance
    is s2 = <Dh^2> = 2 v (m + 1) r. It accrues in state n at the rate q(n), the sum of rate times
    Dh^2 out of n. Let g, a cubic, be the centred solution of Poisson's equation for q. The chain is
    reversible, so <Dh^3> = 0, and the moments of the geometric law give

        covariance_lag = E h^2 / s2            = (m + 1) (5 v + 1) / (2 r)
        start_variance = (g(n) - E h^2) / s2   = (n (n + 1) ((2 n + 1) r + 12 v) - 78 v^2 - 12 v)
                                                 / (12 m r)
        third_cumulant = 3 <Dh Dg> / s2        = 3 (m + 1) (10 v + 1)
        jump_kurtosis  = <Dh^4> / s2^2         = (12 v + 1) / (2 m r)

    The spectral gap is (1 - sqrt(rho))^2, and the mean time between entries to 0 is
    1 / (rho (1 - rho)).
    """
    mu = model.mean_service_rate
    m = model.mean_arrival_rate / (mu - model.mean_arrival_rate)
    v, r = m * (m + 1), 2 * m + 1
    start_variance, stationary = 0.0, is_stationary(start)
    if not stationary:
        n = float(count_start(start, None))
        numerator = n * (n + 1) * ((2 * n + 1) * r + 12 * v) - 78 * v * v - 12 * v
        start_variance = numerator / (12 * m * r) if m else 0.0
    # The best start is next to the root of h.
    below = math.floor(math.sqrt(2 * v + 0.25) - 0.5)
    return CumulantCorrections(
        relaxation_time=((1 + math.sqrt(model.load)) * (m + 1)) ** 2 / mu,
        covariance_lag=(m + 1) * (5 * v + 1) / (2 * r) / mu,
        start_variance=start_variance / mu,
        third_cumulant=3 * (m + 1) * (10 * v + 1) / mu,
        jump_kurtosis=(12 * v + 1) / (2 * m * r) / mu if m else 0.0,
        monotone=not stationary and not start,
        best_start=min(below, below + 1, key=lambda n: abs(n * (n + 1) - 2 * v)),
        cycle=Cycle(0, (m + 1) / model.mean_arrival_rate),
    )
