"""The maximum-likelihood correlation matrix of a Gaussian or Student t copula.

Rescaling a covariance estimate to a unit diagonal is not the maximum. With S the scatter matrix,
weighted for the t, the maximum solves R = S + R L R for a diagonal L, and the unit diagonal
fixes L by one linear system. Fisher scoring on that equation costs O(d^3) a step, however many
correlations there are.

LAPACK is called directly: at ten variables, numpy's wrappers cost more than the work.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from hkc_core.arrays import Array, kernel
from hkc_core.elementary import log1p
from hkc_core.lanes import WIDTH, Lanes, filled, inlined, load, sqrt, store, total

_TOLERANCE = 2e-7  # Twice the log-likelihood still to be gained.
_MAX_STEPS = 500


class Correlation(NamedTuple):
    matrix: Array
    half_log_determinant: float
    inverse: Array
    solved: Array  # R^-1 x
    squared_length: Array  # x' R^-1 x
    weighted: Array  # x, scaled so that its product with itself is S.
    loglik: float  # Only the part that depends on R.


def standardized(x: Array) -> Array:
    """Rows with mean 0 and length 1."""
    result = np.array(x, float, order="C")
    _standardize(result)
    return result


@kernel
def _standardize(x: Array) -> None:
    for k in range(len(x)):
        row = x[k]
        sums = squares = filled(0.0)
        for i in range(0, len(row), WIDTH):
            sums += load(row, i)
        mean = total(sums) / len(row)
        for i in range(0, len(row), WIDTH):
            store(row, i, load(row, i) - mean)
            squares += load(row, i) * load(row, i)
        scale = 1 / np.sqrt(total(squares))
        for i in range(0, len(row), WIDTH):
            store(row, i, load(row, i) * scale)


def sample_correlation(x: Array) -> Array:
    z = standardized(x)
    return np.minimum(np.maximum(z.dot(z.T), -1.0), 1.0)


def evaluate(matrix: Array, x: Array, df: float) -> Correlation | None:
    """None unless the matrix is positive definite. df = inf is the Gaussian."""
    factor, failed = lapack.dpotrf(matrix)
    if failed:
        return None
    half_log_determinant = sum(map(math.log, factor.diagonal().tolist()))
    inverse_factor = lapack.dtrtri(factor)[0]
    inverse = inverse_factor.dot(inverse_factor.T)
    solved, length, weighted = inverse.dot(x), np.empty(x.shape[1]), np.empty(x.shape)
    loglik = -x.shape[1] * half_log_determinant - _weigh(x, solved, df, length, weighted) / 2
    return Correlation(matrix, half_log_determinant, inverse, solved, length, weighted, loglik)


@inlined
def weight(squared_length: Lanes, dim: int, df: float) -> Lanes:
    """How much an observation counts: the t discounts outliers."""
    return (1 + dim / df) / (1 + squared_length * (1 / df))


@kernel
def _weigh(x: Array, solved: Array, df: float, length: Array, weighted: Array) -> float:
    """Fill the last two. The result is minus twice the log-likelihood, less its determinant."""
    (dim, n), misfit = x.shape, filled(0.0)
    for i in range(0, n, WIDTH):
        own = filled(0.0)
        for j in range(dim):
            own += load(x, (j, i)) * load(solved, (j, i))
        store(length, i, own)
    for i in range(0, n, WIDTH):
        own = load(length, i)
        misfit += own if df == np.inf else (df + dim) * log1p(own * (1 / df))
        scale = sqrt(weight(own, dim, df) * (1 / n))
        for j in range(dim):
            store(weighted, (j, i), scale * load(x, (j, i)))
    return total(misfit)


def maximize_correlation(x: Array, df: float, start: Array) -> tuple[Correlation, bool]:
    """The best matrix for quantiles `x` (variables by observations), and whether it converged."""
    x, df, n = np.ascontiguousarray(x), float(df), x.shape[1]
    current, step = evaluate(start, x, df), 1.0
    assert current is not None
    previous: tuple[Array, float] | None = None
    for _ in range(_MAX_STEPS):
        gap = current.weighted.dot(current.weighted.T) - current.matrix
        direction = _scoring_step(current, gap, df)
        gradient = n / 2 * current.inverse.dot(gap).dot(current.inverse)
        slope = float(np.vdot(gradient, direction))
        if abs(slope) < _TOLERANCE * max(1.0, abs(current.loglik) / 1e4):
            return current, True
        if previous is not None:
            # Scoring overshoots on data that the model fits badly: use the curvature just seen.
            drop = 1 - np.vdot(gradient, previous[0]) / previous[1]
            step = min(step / drop, 2.0) if drop > 0 else 1.0
        while True:
            trial = evaluate(current.matrix + step * direction, x, df)
            if trial is not None and trial.loglik >= current.loglik:
                break
            step /= 2
            if step < 1e-8:
                return current, abs(slope) < 1e-4
        current, previous = trial, (direction, slope)
    return current, False


def _scoring_step(fit: Correlation, gap: Array, df: float) -> Array:
    """The step D = gap + k R - R L R, with L such that the diagonal stays put.

    The t likelihood barely notices the overall size of R, as its weights make up for it. The term
    k = tr(R^-1 D) / (df + d + 2) of its Fisher information lengthens the step that way.
    """
    r, dim = fit.matrix, len(gap)
    for_gap, for_size = lapack.dgesv(r * r, np.array([gap.diagonal(), r.diagonal()]).T)[2].T
    k = (np.vdot(fit.inverse, gap) - sum(for_gap.tolist())) / (df + 2 + sum(for_size.tolist()))
    step = gap + k * r - (r * (for_gap + k * for_size)).dot(r)
    step = (step + step.T) * (0.5 + 1 / (df + dim))
    step.flat[:: dim + 1] = 0.0
    return step


class CollinearError(ValueError):
    """Some inputs determine each other, so the likelihood has no maximum."""

    def __init__(self, inputs: list[int]) -> None:
        super().__init__(inputs)
        self.inputs = inputs
