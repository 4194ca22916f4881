"""Variances and betas that follow the data. Nothing is optimised, so nothing fails to converge.

h' = (1 - a - g/2 - b) L + (a + g [x < 0]) min(x^2, 12 h) + b h

The level L mixes the window's mean square with an exponential mean of the squares.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from hkc_core.arrays import Array, kernel
from pipeline.market.day_runs import Flags

# (a, g, b) for a market, from one that grows wilder only when it falls to one that never changes.
_MARKETS = np.array(
    [
        (0.01, 0.18, 0.88),
        (0.0, 0.12, 0.92),
        (0.04, 0.1, 0.89),
        (0.02, 0.05, 0.94),
        (0.08, 0.0, 0.9),
        (0.04, 0.0, 0.945),
        (0.015, 0.0, 0.95),
        (0.0, 0.0, 0.9),
    ]
).T.copy()
# The one to expect with and without a bad side, its log odds, and the weight of the likelihood.
_FALLING, _SYMMETRIC, _HEAD_START, _TEMPER = 0, 5, 2.0, 0.5
_RESIDUAL = np.array([[0.06], [0.02], [0.88]])
# If volatility moved less than this share of what a filter predicted, the filter reacts less.
_ENOUGH = 0.75
# A move beyond this many standard deviations says no more about the size of typical ones.
FARTHEST = 5.0

_LARGEST_SQUARE = 12.0
_LONG_RUN_SHARE, _LEVEL_RATE = 0.4, 1 - 0.5 ** (1 / 125)
_BETA_HALF_LIVES = (40.0, 250.0)
# Keeps the variance of a series that never moves above 0, far below any that does.
TINY = 1e-60

# Of the common idiosyncratic volatility.
_REACTION, _MEMORY = 0.25, 0.6


class Variances(NamedTuple):
    """Filters, one for each column, as they stand at the end of the window."""

    constants: Array
    """Three rows: a, g and b."""
    long_run: Array
    recent: Array
    variance: Array
    scale: Array
    """The factor on `variance` that gives the window's standardised squares a mean of 1."""


def filter_market(x: Array, live: Flags, has_bad_side: bool) -> tuple[Array, Variances]:
    """One column, with the mean of `_MARKETS`, weighted by how well each did in the window."""
    tries, days = _MARKETS.shape[1], max(int(live.sum()), 1)
    h = _filter(x.repeat(tries, axis=1), live.repeat(tries, axis=1), _MARKETS)[0][:-1]
    sizes = np.minimum(np.abs(x) / np.sqrt(h), FARTHEST).sum(axis=0) + TINY
    # Laplace's likelihood at its best scale, which no single day can sway.
    merit = -_TEMPER * (live[:, 0] @ np.log(h) / 2 + days * np.log(sizes))
    merit[_FALLING if has_bad_side else _SYMMETRIC] += _HEAD_START
    return _filtered(x, live, _MARKETS @ special.softmax(merit)[:, None])


def filter_residuals(x: Array, live: Flags) -> tuple[Array, Variances]:
    """All columns alike. Where volatility does not cluster, a reaction would only add noise."""
    constants = _RESIDUAL.repeat(x.shape[1], axis=1)
    h, state = _filtered(x, live, constants)
    if (realised_share := _realised_share(x, live, h)) >= _ENOUGH:
        return h, state
    constants[:2] *= max(realised_share, 0.0) / _ENOUGH
    return _filtered(x, live, constants)


def _filtered(x: Array, live: Flags, constants: Array) -> tuple[Array, Variances]:
    """The variance before each day and after the last. It stands still where not `live`."""
    h, long_run, recent, scale = _filter(x, live, constants)
    return h * scale, Variances(constants, long_run, recent, h[-1].copy(), scale)


@kernel
def _realised_share(x: Array, live: Flags, h: Array) -> float:
    """The w for which the true deviation is its mean plus w times the filter's distance from that.

    Then the mean of |x| / s falls by the share 1 - w for each unit of v = 1 - mean(s) / s.
    """
    days, n = x.shape
    count, sizes, inverse = np.full(n, TINY), np.zeros(n), np.full(n, TINY)
    products, squares = np.zeros(n), np.zeros(n)
    for t in range(days):
        for i in range(n):
            precision = live[t, i] * np.sqrt(h[0, i] / h[t, i])
            size = min(abs(x[t, i]) / np.sqrt(h[t, i]), FARTHEST)
            count[i] += live[t, i]
            sizes[i] += size
            inverse[i] += precision
            products[i] += size * precision
            squares[i] += precision * precision
    moved = sizes > 0
    falls = (products * count**2 / (sizes * inverse) - count)[moved].sum()
    return 1 - falls / max((squares * count**2 / inverse**2 - count)[moved].sum(), TINY)


@kernel
def next_level(recent: float, x: float) -> float:
    return recent + _LEVEL_RATE * (x * x - recent)


@kernel
def next_variance(
    h: float, x: float, long_run: float, recent: float, a: float, g: float, b: float
) -> float:
    level = _LONG_RUN_SHARE * long_run + (1 - _LONG_RUN_SHARE) * recent
    news = (a + g * (x < 0)) * min(x * x, _LARGEST_SQUARE * h)
    return (1 - a - g / 2 - b) * level + news + b * h


@kernel
def _filter(x: Array, live: Flags, constants: Array) -> tuple[Array, Array, Array, Array]:
    days, n = x.shape
    a, g, b = constants[0], constants[1], constants[2]
    long_run, counts = np.full(n, TINY), np.full(n, TINY)
    for t in range(days):
        for i in range(n):
            long_run[i], counts[i] = long_run[i] + x[t, i] ** 2, counts[i] + live[t, i]
    long_run /= np.maximum(counts, 1.0)
    h, recent, scale = np.empty((days + 1, n)), long_run.copy(), np.full(n, TINY)
    h[0] = long_run
    for t in range(days):
        now, after, moves, counted = h[t], h[t + 1], x[t], live[t]
        for i in range(n):
            scale[i] += min(moves[i] ** 2 / now[i], FARTHEST**2)
            level = next_level(recent[i], moves[i])
            variance = next_variance(now[i], moves[i], long_run[i], level, a[i], g[i], b[i])
            recent[i] = level if counted[i] else recent[i]
            after[i] = variance if counted[i] else now[i]
    return h, long_run, recent, scale / np.maximum(counts, 1.0)


@kernel
def betas(x: Array, live: Flags, market: Array, variances: Array) -> Array:
    """Before each day and after the last: the mean of a quick and a slow regression on `market`.

    Days are weighted by the market's precision, so that a crisis does not decide years of betas.
    """
    days, n = x.shape
    pull = market / np.maximum(variances[:days], market * market / 16)
    products, squares = np.zeros(n), np.full(n, TINY)
    for t in range(days):
        for i in range(n):
            products[i] += pull[t] * x[t, i] / days
            squares[i] += pull[t] * market[t] * live[t, i] / days
    result = np.zeros((days + 1, n))
    for half_life in _BETA_HALF_LIVES:
        rate, above, below = 1 - 0.5 ** (1 / half_life), products.copy(), squares.copy()
        for t in range(days):
            beta, moves, counted, weight, square = result[t], x[t], live[t], pull[t], market[t]
            for i in range(n):
                beta[i] += above[i] / below[i]
                above[i] += rate * counted[i] * (weight * moves[i] - above[i])
                below[i] += rate * counted[i] * (weight * square - below[i])
        result[days] += above / below
    return result / len(_BETA_HALF_LIVES)


class CommonVolatility(NamedTuple):
    """The common idiosyncratic volatility at the window's end, as a factor on residual variances.

    When many residuals were large today, all are for a few days.
    """

    factor: float
    reaction: float
    typical: float
    """The window's mean of `surprise`."""


@kernel
def surprise(x: float, h: float) -> float:
    return min(x * x / h, _LARGEST_SQUARE)


@kernel
def next_common(factor: float, reaction: float, relative_surprise: float) -> float:
    return 1 + _MEMORY * (factor - 1) + reaction * (relative_surprise - 1)


def filter_common(x: Array, h: Array, counted: Flags) -> tuple[Array, CommonVolatility]:
    """The factor before each day and after the last, from the residuals that are `counted`."""
    n = int(counted.any(axis=0).sum())
    reaction = _REACTION * max(n - 1, 0) / (n + 1)  # Few residuals give a noisy mean.
    factors, surprises, typical = _common_path(x, h, counted, reaction)
    predicted = factors[:-1] - 1
    realised_share = predicted @ (surprises - 1) / (predicted @ predicted + TINY)
    trust = float(np.clip(realised_share / _ENOUGH, 0, 1))
    factors = 1 + trust * (factors - 1)
    return factors, CommonVolatility(factors[-1], trust * reaction, typical)


@kernel
def _common_path(x: Array, h: Array, counted: Flags, reaction: float) -> tuple[Array, Array, float]:
    days, n = x.shape
    sums, counts = np.zeros(days), np.zeros(days)
    for t in range(days):
        for i in range(n):
            sums[t] += counted[t, i] * surprise(x[t, i], h[t, i])
            counts[t] += counted[t, i]
    typical, factors = (sums.sum() + TINY) / (counts.sum() + TINY), np.ones(days + 1)
    relative = np.where(counts > 0, sums / counts / typical, 1.0)
    for t in range(days):
        factors[t + 1] = next_common(factors[t], reaction, relative[t])
    return factors, relative, typical
