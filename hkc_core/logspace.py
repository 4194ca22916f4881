"""Arithmetic on logarithms. Every delicate primitive of the library is here."""

import numpy as np

from hkc_core.arrays import Array

# Below exp(-40), log(1 + y) and 1 - exp(-y) both equal y in doubles.
_NEGLIGIBLE = -40.0
# A sum above this cannot have lost anything that matters to terms that underflowed.
_SAFE_SUM = 1e-280


def log(x: Array) -> Array:
    """The logarithm, with log(0) = -inf as an ordinary value."""
    with np.errstate(divide="ignore"):
        return np.log(x)


def log1pexp(x: Array) -> Array:
    """log(1 + exp(x))."""
    return np.maximum(x, 0.0) + np.log1p(np.exp(-np.abs(x)))


def log_log1pexp(x: Array) -> Array:
    """log(log(1 + exp(x)))."""
    floored = np.maximum(x, _NEGLIGIBLE)
    return np.log(log1pexp(floored)) + (x - floored)


def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)) for x <= 0, to full relative precision."""
    with np.errstate(divide="ignore"):
        return np.where(x > -np.log(2.0), np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def log_exponential_cdf(log_y: Array) -> Array:
    """log(1 - exp(-y)) from log y, to full absolute precision."""
    y = np.exp(np.clip(log_y, _NEGLIGIBLE, -_NEGLIGIBLE))
    return np.log(-np.expm1(-y)) + np.minimum(log_y - _NEGLIGIBLE, 0.0)


def logsumexp(x: Array) -> Array:
    """log(sum(exp(x))) over the first axis, without the call overhead of scipy's."""
    largest = x.max(axis=0)
    shift = np.where(np.isfinite(largest), largest, 0.0)
    return shift + log(np.exp(x - shift).sum(axis=0))


def log_polynomials(log_coefficients: Array, log_x: Array) -> Array:
    """log(sum over j of c[k, j] x^j) for non-negative c: one row per k, one column per x.

    Scaled so that no term exceeds 1, this is one matrix product. The rare sums that come out
    too small to be trusted are redone term by term.
    """
    degree = log_coefficients.shape[1] - 1
    log_powers = np.arange(degree + 1.0)[:, None] * log_x
    row_scale = log_coefficients.max(axis=1, keepdims=True)
    column_scale = np.maximum(log_powers[-1], 0.0)
    sums = np.exp(log_coefficients - row_scale) @ np.exp(log_powers - column_scale)
    result = log(sums) + row_scale + column_scale
    for k in np.flatnonzero(sums.min(axis=1, initial=1.0) < _SAFE_SUM):
        unsafe = sums[k] < _SAFE_SUM
        result[k, unsafe] = logsumexp(log_coefficients[k, :, None] + log_powers[:, unsafe])
    return result


def log_triangle(diagonal: Array, vertical: Array) -> Array:
    """log c for c[0, 0] = 1 and c[k+1, j] = diagonal[k, j] c[k, j-1] + vertical[k, j] c[k, j].

    Both arguments are square; their entries beyond the triangle are ignored.
    """
    size = len(diagonal)
    log_diagonal, log_vertical = log(np.maximum(diagonal, 0.0)), log(np.maximum(vertical, 0.0))
    table = np.full((size, size + 1), -np.inf)  # One column of padding stands for j = -1.
    table[0, 1] = 0.0
    for k in range(size - 1):
        table[k + 1, 1:] = np.logaddexp(
            log_diagonal[k] + table[k, :-1], log_vertical[k] + table[k, 1:]
        )
    return table[:, 1:]
