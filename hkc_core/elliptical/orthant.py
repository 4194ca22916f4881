"""C(u) = P(X <= x) for a normal or t vector, by Genz's separation of variables.

The variable with the lowest limit comes first. Its probability is exact, and only the chance of
the others given it is integrated, so the error is relative however small C is. Close to 1, the
same is done for each term of 1 - C = sum over i of P(X_i > x_i, and no earlier one is).

A t vector is a normal one over a random scale, which takes one more dimension. The points are
fixed, so the result is smooth in the correlations and the degrees of freedom.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hkc_core.arrays import Array, kernel
from hkc_core.elliptical import normal
from hkc_core.elliptical.rules import lattice

# Between these scores of the lowest variable, 1 - C gradually takes over from C.
_NEAR_ONE = (1.6, 2.0)
_SMALLEST = 1e-300

_Rule = tuple[Array, Array, Array]  # Points, weights, and the t's chi variate at each point.
_Tables = tuple[Array, Array]


def log_orthant(x: Array, scores: Array, corr: Array, df: float, size: int) -> Array:
    """For each column of limits `x`, whose normal scores are `scores`. df = inf is the normal."""
    has_scale = math.isfinite(df)
    points, weights = lattice(len(corr) - 1 + has_scale, size)
    chi = np.ones_like(weights)
    if has_scale:
        chi, points = np.sqrt(2 * special.gammaincinv(df / 2, points[0])), points[1:]
    limits = np.ascontiguousarray(x.T), np.ascontiguousarray(scores.T)
    return _log_orthants(*limits, np.array(corr), df, (points, weights, chi), normal.tables())


@kernel
def _log_orthants(
    x: Array, scores: Array, corr: Array, df: float, rule: _Rule, tables: _Tables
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
            rest = _given_first(x[row], order, 1.0, corr, df, rule, tables, factor, work)
            first = normal.cdf(lowest, tables[0])
            result[row] += (1 - share) * math.log(max(first * rest, _SMALLEST))
        if share > 0:
            beyond = normal.cdf(-lowest, tables[0])
            for i in range(1, dim):
                for j in range(i, 0, -1):  # The next variable moves to the front.
                    order[j], order[j - 1] = order[j - 1], order[j]
                rest = _given_first(
                    x[row], order[: i + 1], -1.0, corr, df, rule, tables, factor, work
                )
                beyond += normal.cdf(-scores[row, order[0]], tables[0]) * rest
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
    tables: _Tables,
    factor: Array,
    work: Array,
) -> float:
    """The chance that the others are below their limits, given the first below (1) or above."""
    (points, weights, chi), (to_p, to_z) = rule, tables
    dim, size, first = len(order), len(weights), side * x[order[0]]
    scale, mass, chance = work[-1], work[-2], work[-3]
    _factorize(corr, order, factor)
    if math.isinf(df):
        scale[:], chance[:] = 1.0, normal.cdf(first, to_p)
        for k in range(size):
            mass[k] = weights[k]
    else:
        # A low first variable makes a small scale likely. The points go there, and are reweighted.
        depth = min(first, 0.0) ** 2
        shrink = 1 / math.sqrt(df + depth)
        for k in range(size):
            scale[k] = chi[k] * shrink
            chance[k] = normal.cdf(first * scale[k], to_p)
            mass[k] = weights[k] * chance[k] * math.exp(depth * scale[k] ** 2 / 2)
    total = mass.sum()
    for i in range(1, dim):
        drawn, sign = work[i - 1], side if i == 1 else 1.0
        for k in range(size):
            drawn[k] = sign * normal.quantile(points[i - 1, k] * chance[k], to_z)
        limit = x[order[i]] / factor[i, i]
        for k in range(size):
            chance[k] = limit * scale[k]
        for j in range(i):
            earlier, slope = work[j], factor[i, j] / factor[i, i]
            for k in range(size):
                chance[k] -= slope * earlier[k]
        for k in range(size):
            chance[k] = normal.cdf(chance[k], to_p)
            mass[k] *= chance[k]
    return mass.sum() / total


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
