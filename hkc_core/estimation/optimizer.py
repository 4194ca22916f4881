"""The one optimiser behind every fit."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from hkc_core.arrays import Array

# Parameters to the log-likelihood and its scores: one row per parameter, one column per observation.
Objective = Callable[[Array], tuple[float, Array]]
Bounds = Sequence[tuple[float, float]]

# Slopes are in log-likelihood per standard error, so this leaves about 1e-6 of log-likelihood.
_TARGET_SLOPE = 2e-3
_ACCEPTED_SLOPE = 5e-2


class Optimum(NamedTuple):
    parameters: Array
    loglik: float
    converged: bool


def forward_step(value: float, upper_bound: float) -> float:
    """A step for a one-sided difference that stays within the bounds."""
    step = 1e-6 * max(abs(value), 1.0)
    return step if value + step <= upper_bound else -step


def maximize(objective: Objective, start: Array, bounds: Bounds) -> Optimum:
    """L-BFGS-B, with each parameter measured in its standard error.

    On that scale the first step is nearly Newton's, and one tolerance fits every model.
    Convergence is judged by the final slope, not by the optimiser's own flag.
    """
    lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T
    point = np.clip(start, lower, upper)
    loglik, scores = objective(point)
    for _ in range(5):  # A poor start gives a poor scale, so a stalled search is restarted.
        scale = np.maximum(np.sqrt((scores * scores).sum(axis=1)), 1e-3)
        if _slope(point, scores, scale, lower, upper) <= _TARGET_SLOPE:
            break
        before = loglik
        point, loglik, scores = _search(objective, point, loglik, scores, scale, lower, upper)
        if loglik - before < 1e-7:
            break
    slope = _slope(point, scores, scale, lower, upper)
    return Optimum(point, loglik, bool(np.isfinite(loglik) and slope <= _ACCEPTED_SLOPE))


def _slope(point: Array, scores: Array, scale: Array, lower: Array, upper: Array) -> float:
    """The largest scaled step uphill that the bounds allow."""
    uphill = np.clip(scores.sum(axis=1) / scale, (lower - point) * scale, (upper - point) * scale)
    return float(np.abs(uphill).max(initial=0.0))


def _search(
    objective: Objective,
    start: Array,
    loglik: float,
    scores: Array,
    scale: Array,
    lower: Array,
    upper: Array,
) -> tuple[Array, float, Array]:
    best = start, loglik, scores

    def loss(steps: Array) -> tuple[float, Array]:
        nonlocal best
        point = np.clip(start + steps / scale, lower, upper)
        value, slopes = objective(point) if steps.any() else (loglik, scores)
        if value > best[1]:
            best = point, value, slopes
        return loglik - value, -slopes.sum(axis=1) / scale

    optimize.minimize(
        loss,
        np.zeros(len(start)),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds((lower - start) * scale, (upper - start) * scale),
        options={"gtol": _TARGET_SLOPE, "ftol": 1e-12, "maxiter": 200, "maxcor": 20},
    )
    return best
