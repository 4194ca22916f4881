"""C(u) = P(X <= x) for a normal or t vector, by Genz's separation of variables.

The variable with the lowest limit comes first. Its probability is exact, and only the chance of
the others given it is integrated, so the error is relative however small C is. Close to 1, the
same is done for each term of 1 - C = sum over i of P(X_i > x_i, and no earlier one is).

A t vector is a normal one over a random scale, which takes one more dimension. The points are
fixed, so the result is smooth in the correlations and the degrees of freedom.
"""

import math
from functools import cache
from itertools import count

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hkc_core.arrays import Array, kernel
from hkc_core.elementary import normal_cdf
from hkc_core.lanes import WIDTH, filled, largest, load, store

# Between these scores of the lowest variable, 1 - C gradually takes over from C.
_NEAR_ONE = (1.6, 2.0)
_SMALLEST = 1e-300

_Rule = tuple[Array, Array, Array]  # Points, weights, and the t's chi variate at each point.

# Crowding the points at the faces tames the quantile function there, but makes the weights uneven.
# That pays in so many dimensions for each doubling of the points. Beyond, the cube is folded.
_DOUBLINGS_PER_DIMENSION = 1.6
# How much less each variable matters than the one before.
_DECAY = 0.7
_GOLDEN = (5**0.5 - 1) / 2

# Quantiles have 16 pieces to each power of two, so the leading bits of p are the piece's number.
_SHIFT = 48
_TINY = 2.0**-1022


def log_orthant(x: Array, scores: Array, corr: Array, df: float, size: int) -> Array:
    """For each column of limits `x`, whose normal scores are `scores`. df = inf is the normal."""
    has_scale = math.isfinite(df)
    points, weights = lattice(len(corr) - 1 + has_scale, size)
    chi = np.ones_like(weights)
    if has_scale:
        chi, points = np.sqrt(2 * special.gammaincinv(df / 2, points[0])), points[1:]
    limits = np.ascontiguousarray(x.T), np.ascontiguousarray(scores.T)
    return _log_orthants(*limits, np.array(corr), df, (points, weights, chi), quantile_table())


@kernel
def _log_orthants(
    x: Array, scores: Array, corr: Array, df: float, rule: _Rule, table: Array
) -> Array:
    n, dim = x.shape
    result, order = np.empty(n), np.empty(dim, np.intp)
    factor, work = np.empty((dim, dim)), np.empty((dim + 3, len(rule[1])))
    for row in range(n):
        for i in range(dim):
            order[i] = i
            for j in range(i, 0, -1):
                if x[row, order[j]] < x[row, order[j - 1]]:
                    order[j], order[j - 1] = order[j - 1], order[j]
        lowest = scores[row, order[0]]
        t = min(max((lowest - _NEAR_ONE[0]) / (_NEAR_ONE[1] - _NEAR_ONE[0]), 0.0), 1.0)
        share, result[row] = t * t * (3 - 2 * t), 0.0
        if share < 1:
            rest = _given_first(x[row], order, 1.0, corr, df, rule, table, factor, work)
            first = _cdf(lowest)
            result[row] += (1 - share) * math.log(max(first * rest, _SMALLEST))
        if share > 0:
            beyond = _cdf(-lowest)
            for i in range(1, dim):
                for j in range(i, 0, -1):  # The next variable moves to the front.
                    order[j], order[j - 1] = order[j - 1], order[j]
                rest = _given_first(
                    x[row], order[: i + 1], -1.0, corr, df, rule, table, factor, work
                )
                beyond += _cdf(-scores[row, order[0]]) * rest
                for j in range(i):
                    order[j], order[j + 1] = order[j + 1], order[j]
            result[row] += share * math.log1p(-beyond)
    return result


@kernel
def _given_first(
    x: Array,
    order: NDArray[np.intp],
    side: float,
    corr: Array,
    df: float,
    rule: _Rule,
    table: Array,
    factor: Array,
    work: Array,
) -> float:
    """The chance that the others are below their limits, given the first below (1) or above."""
    points, weights, chi = rule
    dim, size, first = len(order), len(weights), side * x[order[0]]
    scale, mass, chance = work[-1], work[-2], work[-3]
    _factorize(corr, order, factor)
    if math.isinf(df):
        scale[:], chance[:] = 1.0, _cdf(first)
        for k in range(size):
            mass[k] = weights[k]
    else:
        # A low first variable makes a small scale likely. The points go there, and are reweighted.
        depth = min(first, 0.0) ** 2
        shrink = 1 / math.sqrt(df + depth)
        for k in range(size):
            scale[k] = chi[k] * shrink
        for k in range(0, size, WIDTH):
            store(chance, k, normal_cdf(first * load(scale, k)))
        for k in range(size):
            mass[k] = weights[k] * chance[k] * math.exp(depth * scale[k] ** 2 / 2)
    total = mass.sum()
    for i in range(1, dim):
        drawn, sign = work[i - 1], side if i == 1 else 1.0
        for k in range(size):
            drawn[k] = sign * normal_quantile(points[i - 1, k] * chance[k], table)
        limit = x[order[i]] / factor[i, i]
        for k in range(size):
            chance[k] = limit * scale[k]
        for j in range(i):
            earlier, slope = work[j], factor[i, j] / factor[i, i]
            for k in range(size):
                chance[k] -= slope * earlier[k]
        for k in range(0, size, WIDTH):
            store(chance, k, normal_cdf(load(chance, k)))
        for k in range(size):
            mass[k] *= chance[k]
    return mass.sum() / total


@kernel
def _cdf(x: float) -> float:
    return largest(normal_cdf(filled(x)))


@kernel
def _factorize(corr: Array, order: NDArray[np.intp], factor: Array) -> None:
    """Cholesky's factor, with the variables in this order."""
    for i in range(len(order)):
        for j in range(i + 1):
            value = corr[order[i], order[j]]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            # In another order, rounding may leave nothing of an all but singular matrix.
            factor[i, j] = math.sqrt(max(value, 1e-16)) if i == j else value / factor[j, j]


@cache
def lattice(dim: int, at_least: int) -> tuple[Array, Array]:
    """A rank-1 lattice on the unit cube: points, with a row for each dimension, and weights."""
    size = next(n for n in count(at_least) if all(n % k for k in range(2, int(n**0.5) + 1)))
    # Unshifted, one point would lie in a corner, and dominate a small probability.
    shift = np.floor(np.arange(dim)[:, None] * _GOLDEN % 1 * size) + 0.25
    x = (np.outer(_generator(dim, size), np.arange(size)) + shift) % size / size
    if dim * _DOUBLINGS_PER_DIMENSION > np.log2(size):
        return 1 - np.abs(2 * x - 1), np.full(size, 1 / size)
    weights = (1 - np.cos(2 * np.pi * x)).prod(axis=0)
    return x - np.sin(2 * np.pi * x) / (2 * np.pi), weights / weights.sum()


def _generator(dim: int, size: int) -> list[int]:
    """Component by component, the one with the least worst-case error for smooth integrands."""
    k = np.arange(size)
    bernoulli = 2 * np.pi**2 * ((k / size) ** 2 - k / size + 1 / 6)
    candidates = np.arange(1, size // 2 + 1)[:: 1 + size // 1024]
    terms = bernoulli[np.outer(candidates, k) % size]
    chosen, product = [1], 1 + bernoulli / 2
    for j in range(1, dim):
        # Candidates tie by symmetry. Rounding makes every machine pick the same one.
        best = (terms @ product / size).round(10).argmin()
        chosen.append(int(candidates[best]))
        product = product * (1 + _DECAY**j / 2 * terms[best])
    return chosen


@cache
def quantile_table() -> Array:
    """Cubic Hermite coefficients of the normal quantile function, a row for each piece."""
    p = (np.arange((np.float64(0.5).view(np.int64) >> _SHIFT) + 2) << _SHIFT).view(np.float64)
    z = special.ndtri(np.maximum(p, _TINY))
    slopes = 1 / (np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
    rise, left, right = np.diff(z), np.diff(p) * slopes[:-1], np.diff(p) * slopes[1:]
    return np.column_stack([z[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


@kernel
def normal_quantile(p: float, table: Array) -> float:
    """It keeps four digits down to 1e-300 and seven in the middle, and needs no logarithm."""
    if np.isnan(p):  # Its bits would lead out of the table.
        return p
    bits = np.float64(max(min(p, 1 - p), _TINY)).view(np.int64)
    piece, t = np.uint32(bits >> _SHIFT), (bits & (2**_SHIFT - 1)) / 2**_SHIFT
    z = table[piece, 0] + t * (table[piece, 1] + t * (table[piece, 2] + t * table[piece, 3]))
    return np.copysign(z, p - 0.5)
