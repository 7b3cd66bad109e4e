"""Diffusions, reflected Brownian motion, and the queues that it approximates."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from planner.errors import InvalidInput, NumericalFailure
from planner.expressions import Expression, constant, parse
from planner.inputs.starts import StartValue
from planner.markov.cumulants import CumulantCorrections
from planner.markov.dynamics import Dynamics
from planner.markov.moments import Moments
from planner.models.diffusion import Diffusion
from planner.models.heavy_traffic import BusyQueue
from planner.models.rbm import RBM
from planner.solvers.options import Options
from planner.solvers.solution import Solution
from planner.study.rewards import Reward, StateQuantile, StateReward, is_plain
from planner.study.state_functions import call
from planner.support.arrays import EPSILON, Floats

if TYPE_CHECKING:
    from planner.solvers.diffusion.stationary_law import StationaryLaw


def solve_diffusion_model(
    model: Diffusion, rewards: Sequence[Reward], start: StartValue, options: Options
) -> Solution:
    """Solve a diffusion by quadrature."""
    from planner.solvers.diffusion.discretization import Discretization
    from planner.solvers.diffusion.solve import solve_diffusion

    shape = model.drift, model.variance, model.lower, model.upper
    quantiles = [k for k, reward in enumerate(rewards) if isinstance(reward, StateQuantile)]
    law = solve_diffusion(*shape, [constant(1)], "stationary").law if quantiles else None
    measures = [_function_of_x(reward, law) for reward in rewards]
    solved = solve_diffusion(*shape, measures, model.checked_start(start))
    variance = solved.moments.variance.copy()
    variance[quantiles, :] = variance[:, quantiles] = np.nan
    grid = Discretization(solved.problem, solved.law, measures, solved.start)
    return Solution(
        replace(solved.moments, variance=variance),
        lambda: next(islice(grid.refinements(np.inf), 1, None)),
        grids=grid.refinements,
        start=solved.start,
        law=solved.law,
    )


def solve_rbm(
    model: RBM, rewards: Sequence[Reward], start: StartValue, options: Options
) -> Solution:
    """The position of an RBM with one barrier in closed form; anything else as a diffusion.

    With drift -d, the stationary law is exponential with mean m = variance / (2 d), and Poisson's
    equation is solved by h(x) = x^2 / (2 d). So the asymptotic variance, variance E h'(X)^2, is
    4 m^3 / d, and the bias from x is h(x) - E h(X) = (x^2 / 2 - m^2) / d.
    """
    model.require_stable()
    diffusion = model.as_diffusion()
    if model.upper is not None or not is_plain(rewards, "x"):
        return solve_diffusion_model(diffusion, rewards, start, options)
    downward_drift, point = np.float64(-model.drift), diffusion.checked_start(start)
    mean = model.variance / (2 * downward_drift)
    if mean < 1e-100 or (mean < 1 and mean**3 < 1e-300 * downward_drift):
        raise NumericalFailure(
            f"its mean is {mean:.3g}, so its variances are too small to compute with. Use smaller "
            "units.",
            "model",
        )
    bias = (
        0.0 if isinstance(point, str) else (np.square(point or 0.0) / 2 - mean**2) / downward_drift
    )
    moments = Moments.single(
        mean,
        mean**2,
        4 * mean**3 / downward_drift,
        bias,
        error=16 * EPSILON,
        method="RBM closed form",
    )

    @cache
    def numerically() -> Solution:
        return solve_diffusion_model(diffusion, rewards, start, options)

    def dynamics() -> Dynamics:
        build = numerically().dynamics
        assert build is not None
        return build()

    def grids(earliest: float) -> Iterator[Dynamics]:
        build = numerically().grids
        assert build is not None
        return build(earliest)

    # The limits of `mg1.mm1_cumulants` as the load nears 1, with x in units of the mean.
    time, x = (
        float(mean / downward_drift),
        0.0 if isinstance(point, str) else float((point or 0) / mean),
    )
    cumulants = CumulantCorrections(
        relaxation_time=4 * time,
        covariance_lag=1.25 * time,
        start_variance=0 if isinstance(point, str) else (x * x * (x / 6 + 0.5) - 3.25) * time,
        third_cumulant=30 * float(mean) * time,
        monotone=not point,
        best_start=math.sqrt(2) * float(mean),
    )
    return Solution(moments, dynamics, cumulants, grids)


def solve_heavy_traffic(
    model: BusyQueue, rewards: Sequence[Reward], start: StartValue, options: Options
) -> Solution:
    """Solve the approximating RBM, and say that it is an approximation."""
    model.require_stable()
    solution = solve_rbm(model.as_rbm(), rewards, start, options)
    moments = replace(
        solution.moments,
        exact=False,
        method=f"heavy-traffic approximation ({solution.moments.method})",
        event_rate=model.event_rate,
    )
    return replace(solution, moments=moments)


def bahadur_function(probability: float, point: float, density: float) -> Expression:
    """The function of x whose average is, to first order, the sample quantile.

    This is the Bahadur representation, q + (p - (x <= q)) / density(q), of the p-quantile q.
    """
    if not 0 < density < np.inf:
        raise InvalidInput("the steady state has no density at this quantile.", "measure")
    return parse(f"({probability!r} - (x <= {point!r})) / {density!r} + {point!r}")


def _function_of_x(
    reward: Reward, law: "StationaryLaw | None"
) -> Expression | Callable[[Floats], Floats]:
    match reward:
        case StateQuantile(probability):
            assert law is not None
            point = float(law.quantile(probability))
            return bahadur_function(probability, point, float(np.exp(law.log_density(point))))
        case StateReward(rate) if isinstance(rate, Expression):
            return rate
        case StateReward(rate) if callable(rate):
            return np.vectorize(partial(call, rate), otypes=[float])
    message = "a continuous state has no list of values. Write an expression in x."
    raise InvalidInput(message, "measure")
