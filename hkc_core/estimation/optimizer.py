"""The one optimiser behind every fit."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from hkc_core.arrays import Array

# Parameters to the log-likelihood and its scores: a row per parameter, a column per observation.
Objective = Callable[[Array], tuple[float, Array]]
Bounds = Sequence[tuple[float, float]]

# Slopes are in log-likelihood per standard error, so this leaves about 1e-6 of log-likelihood.
_TARGET_SLOPE = 2e-3
_ACCEPTED_SLOPE = 5e-2
_MAX_STEPS = 300


class Optimum(NamedTuple):
    parameters: Array
    loglik: float
    converged: bool
    curvature: Array  # An estimate of minus the Hessian.


def forward_step(value: float, upper_bound: float) -> float:
    """A step for a one-sided difference that stays within the bounds."""
    step = 1e-6 * max(abs(value), 1.0)
    return step if value + step <= upper_bound else -step


def maximize(
    objective: Objective, start: Array, bounds: Bounds, curvature: Array | None = None
) -> Optimum:
    """BFGS within bounds, from a known curvature or the one that the squared scores imply.

    The first step is then nearly Newton's, and most fits need three to five evaluations.
    Convergence is judged by the slope per standard error, so one tolerance fits every model.
    The last evaluation is always at the optimum, for objectives that keep by-products.
    """
    lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T
    here = _evaluate(objective, start, lower, upper)
    fresh = curvature is None
    curvature = np.diag(here.information) if curvature is None else curvature
    for _ in range(_MAX_STEPS):
        if not here.slope > _TARGET_SLOPE:
            break
        direction, free = np.zeros(len(start)), here.free
        direction[free] = lapack.dgesv(curvature[free][:, free], here.gradient[free])[2]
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
        density = log_densities(point)
        scores = np.empty((len(point), len(density)))
        for i, (_, upper) in enumerate(bounds):
            moved, step = point.copy(), forward_step(point[i], upper)
            moved[i] += step
            scores[i] = (log_densities(moved) - density) / step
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
    parameters = parameters.clip(lower, upper)
    loglik, scores = objective(parameters)
    gradient, information = scores.sum(axis=1), np.vecdot(scores, scores) + 1e-6
    free = parameters != np.where(gradient > 0, upper, lower)
    slope = (np.abs(gradient) / np.sqrt(information))[free].max(initial=0.0)
    return _Point(parameters, loglik, gradient, information, free, slope)


def _line_search(
    objective: Objective, here: _Point, direction: Array, lower: Array, upper: Array
) -> _Point | None:
    """The first better point, with ever shorter steps; None once only rounding is left to gain."""
    while here.gradient @ direction > 1e-9:
        there = _evaluate(objective, here.parameters + direction, lower, upper)
        if there.loglik > here.loglik:
            return there
        direction = direction / 3
    return None


def _updated(curvature: Array, here: _Point, there: _Point) -> Array:
    """The BFGS update, damped so that it stays positive definite (Powell)."""
    step, seen = there.parameters - here.parameters, here.gradient - there.gradient
    expected = curvature @ step
    ratio = (seen @ step) / (expected @ step)
    if ratio < 0.1:
        seen = expected + 0.9 / (1 - ratio) * (seen - expected)
    gained, lost = seen[:, None] * seen, expected[:, None] * expected
    return curvature + gained / (seen @ step) - lost / (expected @ step)
