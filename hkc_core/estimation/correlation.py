"""The maximum-likelihood correlation matrix of a Gaussian or Student t copula.

Rescaling a covariance estimate to a unit diagonal is not the maximum. With S the scatter matrix,
weighted for the t, the maximum solves R = S + R L R for a diagonal L, and the unit diagonal
fixes L by one linear system. Iterating this is Fisher scoring, at O(d^3) a step however many
correlations there are.
"""

from typing import NamedTuple

import numpy as np

from hkc_core.arrays import Array

_TOLERANCE = 1e-8  # Of log-likelihood still to be gained.
_MAX_STEPS = 500


class Correlation(NamedTuple):
    matrix: Array
    half_log_determinant: float
    inverse: Array
    solved: Array  # R^-1 x
    squared_length: Array  # x' R^-1 x
    loglik: float  # Only the part that depends on R.


def evaluate(matrix: Array, x: Array, df: float) -> Correlation:
    """Raises `LinAlgError` unless the matrix is positive definite. df = inf is the Gaussian."""
    half_log_determinant = np.log(np.diag(np.linalg.cholesky(matrix))).sum()
    inverse = np.linalg.inv(matrix)
    solved = inverse @ x
    length = np.einsum("ij,ij->j", x, solved)
    misfit = length.sum() if np.isinf(df) else (df + len(x)) * np.log1p(length / df).sum()
    loglik = -x.shape[1] * half_log_determinant - misfit / 2
    return Correlation(matrix, half_log_determinant, inverse, solved, length, loglik)


def weights(fit: Correlation, df: float) -> Array:
    """How much each observation counts: the t discounts outliers."""
    return (1 + len(fit.matrix) / df) / (1 + fit.squared_length / df)


def maximize_correlation(x: Array, df: float, start: Array) -> tuple[Correlation, bool]:
    """The best matrix for quantiles `x` (variables by observations), and whether it converged."""
    n = x.shape[1]
    current, step = evaluate(start, x, df), 1.0
    previous: tuple[Array, float] | None = None
    for _ in range(_MAX_STEPS):
        r = current.matrix
        gap = (x * weights(current, df)) @ x.T / n - r
        direction = gap - (r * np.linalg.solve(r * r, np.diag(gap))) @ r
        direction = (direction + direction.T) / 2
        np.fill_diagonal(direction, 0.0)
        gradient = n / 2 * current.inverse @ gap @ current.inverse
        slope = float(np.vdot(gradient, direction))
        if slope < _TOLERANCE * max(1.0, abs(current.loglik) / 1e4):
            return current, True
        if previous is not None:
            # Scoring overshoots on data that the model fits badly: use the curvature just seen.
            drop = 1 - np.vdot(gradient, previous[0]) / previous[1]
            step = min(step / drop, 2.0) if drop > 0 else 1.0
        while (trial := _try(r + step * direction, x, df)) is None or trial.loglik < current.loglik:
            step /= 2
            if step < 1e-8:
                return current, slope < 1e-4
        current, previous = trial, (direction, slope)
    return current, False


def _try(matrix: Array, x: Array, df: float) -> Correlation | None:
    try:
        return evaluate(matrix, x, df)
    except np.linalg.LinAlgError:
        return None
