"""The maximum-likelihood correlation matrix of a Gaussian or Student t copula.

Rescaling a covariance estimate to a unit diagonal is not the maximum. With S the scatter matrix,
weighted for the t, the maximum solves R = S + R L R for a diagonal L, and the unit diagonal
fixes L by one linear system. Fisher scoring on that equation costs O(d^3) a step, however many
correlations there are.

At ten variables, numpy's calls cost more than the work. So LAPACK is called directly, and the
small steps between its calls are compiled.
"""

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
    gap: Array  # S - R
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
    half_log_determinant, inverse, solved = _solved(lapack.dtrtri(factor)[0].T, x)
    length, weighted = np.empty(x.shape[1]), np.empty(x.shape)
    loglik = -x.shape[1] * half_log_determinant - _weigh(x, solved, df, length, weighted) / 2
    gap = weighted.dot(weighted.T) - matrix
    return Correlation(matrix, half_log_determinant, inverse, solved, length, gap, loglik)


@kernel
def _solved(root: Array, x: Array) -> tuple[float, Array, Array]:
    """From a triangular root of R^-1: half of log det R, R^-1, and R^-1 x."""
    half_log_determinant, inverse = 0.0, root.T @ root
    for i in range(len(root)):
        half_log_determinant -= np.log(root[i, i])
    return half_log_determinant, inverse, inverse @ x


@inlined
def weight(squared_length: Lanes, dim: int, df: float) -> Lanes:
    """How much an observation counts: the t discounts outliers."""
    return (1 + dim / df) / (1 + squared_length * (1 / df))


@kernel
def _weigh(x: Array, solved: Array, df: float, length: Array, weighted: Array) -> float:
    """Fill the last two. The result is minus twice the log-likelihood, less its determinant."""
    (dim, n), misfit = x.shape, filled(0.0)
    for i in range(0, n, WIDTH):
        squared = filled(0.0)
        for j in range(dim):
            squared += load(x, (j, i)) * load(solved, (j, i))
        store(length, i, squared)
    for i in range(0, n, WIDTH):
        squared = load(length, i)
        misfit += squared if df == np.inf else (df + dim) * log1p(squared * (1 / df))
        scale = sqrt(weight(squared, dim, df) * (1 / n))
        for j in range(dim):
            store(weighted, (j, i), scale * load(x, (j, i)))
    return total(misfit)


def maximize_correlation(x: Array, df: float, start: Array) -> tuple[Correlation, bool]:
    """The best matrix for quantiles `x` (variables by observations), and whether it converged."""
    x, df, n = np.ascontiguousarray(x), float(df), x.shape[1]
    current, step = evaluate(np.array(start, order="C"), x, df), 1.0
    assert current is not None
    previous, previous_slope = np.zeros(start.shape), 0.0
    for _ in range(_MAX_STEPS):
        r, inverse, gap = current.matrix, current.inverse, current.gap
        lengths = lapack.dgesv(*_system(r, gap))[2].T
        direction, slope, onward = _scoring_step(r, inverse, gap, lengths, previous, df, n)
        if abs(slope) < _TOLERANCE * max(1.0, abs(current.loglik) / 1e4):
            return current, True
        if previous_slope:
            # Scoring overshoots on data that the model fits badly: use the curvature just seen.
            drop = 1 - onward / previous_slope
            step = min(step / drop, 2.0) if drop > 0 else 1.0
        while True:
            trial = evaluate(current.matrix + step * direction, x, df)
            if trial is not None and trial.loglik >= current.loglik:
                break
            step /= 2
            if step < 1e-8:
                return current, abs(slope) < 1e-4
        current, previous, previous_slope = trial, direction, slope
    return current, False


@kernel
def _system(r: Array, gap: Array) -> tuple[Array, Array]:
    """The matrix and the two right-hand sides of diag(R L R) = diag(gap), and = diag(R)."""
    squares, diagonals = np.empty(r.shape), np.empty((len(r), 2))
    for i in range(len(r)):
        diagonals[i, 0], diagonals[i, 1] = gap[i, i], r[i, i]
        for j in range(len(r)):
            squares[i, j] = r[i, j] ** 2
    return squares, diagonals


@kernel
def _scoring_step(
    r: Array, inverse: Array, gap: Array, lengths: Array, previous: Array, df: float, n: int
) -> tuple[Array, float, float]:
    """The step D = gap + k R - R L R, the likelihood's slope along it, and that along `previous`.

    The t likelihood barely notices the overall size of R, as its weights make up for it. The term
    k = tr(R^-1 D) / (df + d + 2) of its Fisher information lengthens the step that way.
    """
    dim, trace, size = len(r), 0.0, df + 2
    for i in range(dim):
        trace, size = trace - lengths[0, i], size + lengths[1, i]
        for j in range(dim):
            trace += inverse[i, j] * gap[i, j]
    k, scaled, step = trace / size, np.empty(r.shape), np.zeros(r.shape)
    for i in range(dim):
        for j in range(dim):
            scaled[i, j] = r[i, j] * (lengths[0, j] + k * lengths[1, j])
    correction, gradient, slope, onward = scaled @ r, inverse @ gap @ inverse, 0.0, 0.0
    for i in range(dim):
        for j in range(i):
            move = (gap[i, j] + k * r[i, j] - correction[i, j]) * (1 + 2 / (df + dim))
            step[i, j] = step[j, i] = move
            slope, onward = slope + gradient[i, j] * move, onward + gradient[i, j] * previous[i, j]
    return step, n * slope, n * onward


class CollinearError(ValueError):
    """Some inputs determine each other, so the likelihood has no maximum."""

    def __init__(self, inputs: list[int]) -> None:
        super().__init__(inputs)
        self.inputs = inputs
