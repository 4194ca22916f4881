"""The one optimiser behind every fit of a copula.

It is written here because scipy's bounded methods can neither start from a known curvature nor use
each observation's scores. With both, a fit takes a few evaluations, and a backtest makes thousands.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from hkc_core.arrays import Array, kernel
from hkc_core.gradients import Bounds, scored
from hkc_core.lanes import WIDTH, filled, load, total

# Parameters to the log-likelihood and its scores: a row per parameter, a column per observation.
Objective = Callable[[Array], tuple[float, Array]]

# Slopes are in log-likelihood per standard error, so this leaves about 1e-6 of log-likelihood.
_TARGET_SLOPE = 2e-3
_ACCEPTED_SLOPE = 5e-2
_MAX_STEPS = 300


class Optimum(NamedTuple):
    parameters: Array
    loglik: float
    converged: bool
    curvature: Array  # An estimate of minus the Hessian.


def maximize(
    objective: Objective, start: Array, bounds: Bounds, curvature: Array | None = None
) -> Optimum:
    """BFGS within bounds, from a known curvature or the one that the squared scores imply.

    The first step is then nearly Newton's, and most fits need three to five evaluations.
    Convergence is judged by the slope per standard error, so one tolerance fits every model.
    The last evaluation is always at the optimum, for objectives that keep by-products.
    """
    lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T.copy()
    here = _evaluate(objective, start, lower, upper)
    fresh = curvature is None
    curvature = np.diag(here.information) if curvature is None else curvature
    for _ in range(_MAX_STEPS):
        if not here.slope > _TARGET_SLOPE:
            break
        direction = _newton_step(curvature, here)
        if (there := _line_search(objective, here, direction, lower, upper)) is not None:
            here, curvature, fresh = there, _updated(curvature, here, there), False
            continue
        here = _evaluate(objective, here.parameters, lower, upper)
        if fresh:
            break
        curvature, fresh = np.diag(here.information), True
    converged = bool(np.isfinite(here.loglik) and here.slope <= _ACCEPTED_SLOPE)
    return Optimum(here.parameters, here.loglik, converged, curvature)


def maximize_densities(
    log_densities: Callable[[Array], Array], start: Array, bounds: Bounds
) -> Optimum:
    """`maximize`, with scores by differences of each observation's log density."""

    def objective(point: Array) -> tuple[float, Array]:
        density, scores = scored(log_densities, point, bounds)
        return float(density.sum()), scores

    return maximize(objective, start, bounds)


class _Point(NamedTuple):
    parameters: Array
    loglik: float
    gradient: Array
    information: Array  # Of each parameter by itself: 1 / its squared standard error.
    free: NDArray[np.bool_]  # False where the gradient presses against a bound.
    slope: float  # The steepest among the free parameters.


def _evaluate(objective: Objective, parameters: Array, lower: Array, upper: Array) -> _Point:
    parameters = np.minimum(np.maximum(parameters, lower), upper)
    loglik, scores = objective(parameters)
    size = len(parameters)
    summary = np.empty(size), np.empty(size), np.empty(size, np.bool_)
    slope = _summarise(np.ascontiguousarray(scores), parameters, lower, upper, *summary)
    return _Point(parameters, loglik, *summary, slope)


@kernel
def _summarise(
    scores: Array,
    parameters: Array,
    lower: Array,
    upper: Array,
    gradient: Array,
    information: Array,
    free: NDArray[np.bool_],
) -> float:
    """Fill the last three, and return the slope, which is NaN if a free gradient is."""
    slope = 0.0
    for k in range(len(parameters)):
        sums = squares = filled(0.0)
        for i in range(0, scores.shape[1], WIDTH):
            score = load(scores, (k, i))
            sums, squares = sums + score, squares + score * score
        gradient[k], information[k] = total(sums), total(squares) + 1e-6
        free[k] = parameters[k] != (upper[k] if gradient[k] > 0 else lower[k])
        if free[k]:
            slope = np.maximum(slope, abs(gradient[k]) / np.sqrt(information[k]))
    return slope


def _newton_step(curvature: Array, here: _Point) -> Array:
    if all(free := here.free):
        return lapack.dgesv(curvature, here.gradient)[2]
    direction = np.zeros(len(free))
    direction[free] = lapack.dgesv(curvature[free][:, free], here.gradient[free])[2]
    return direction


def _line_search(
    objective: Objective, here: _Point, direction: Array, lower: Array, upper: Array
) -> _Point | None:
    """The first better point, with ever shorter steps; None once only rounding is left to gain."""
    while 1e-9 < here.gradient.dot(direction) < np.inf:
        there = _evaluate(objective, here.parameters + direction, lower, upper)
        if there.loglik > here.loglik:
            return there
        direction = direction / 3
    return None


def _updated(curvature: Array, here: _Point, there: _Point) -> Array:
    """The BFGS update, damped so that it stays positive definite (Powell)."""
    step, seen = there.parameters - here.parameters, here.gradient - there.gradient
    expected = curvature.dot(step)
    along, expected_along = seen.dot(step), expected.dot(step)
    if (ratio := along / expected_along) < 0.1:
        seen, along = expected + 0.9 / (1 - ratio) * (seen - expected), 0.1 * expected_along
    gained, lost = seen[:, None] * (seen / along), expected[:, None] * (expected / expected_along)
    return curvature + gained - lost
