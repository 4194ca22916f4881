"""Variances and betas that follow the data. Their constants are fixed, so nothing is fitted.

h' = (1 - a - g/2 - b) L + (a + g [x < 0]) min(x^2, 12 h) + b h

The level L mixes the window's mean square with an exponential mean of the squares.
"""

from typing import NamedTuple

import numpy as np

from hkc_core.arrays import Array, kernel
from pipeline.market.runs import Flags

# (a, g, b). Markets of prices grow wilder when they fall; rates and currencies either way.
FALLING_MARKET = (0.01, 0.18, 0.88)
SYMMETRIC_MARKET = (0.05, 0.0, 0.93)
RESIDUAL = (0.06, 0.02, 0.88)
# A move beyond this many standard deviations says no more about the size of typical ones.
FARTHEST = 5.0

_LARGEST_SQUARE = 12.0
_WHOLE_SHARE, _LEVEL_RATE = 0.4, 1 - 0.5 ** (1 / 125)
_BETA_HALF_LIVES = (40.0, 250.0)
# News comes in bursts: when many residuals were large today, all are for a few days.
_BURST_REACTION, _BURST_MEMORY = 0.25, 0.6
# Keeps the variance of a series that never moves above 0, far below any that does.
_TINY = 1e-60


class Variances(NamedTuple):
    """Filters, one for each column, as they stand at the end of the window."""

    constants: Array
    """Three rows: a, g and b."""
    whole: Array
    recent: Array
    variance: Array
    scale: Array
    """The factor on `variance` that gives the window's standardised squares a mean of 1."""


def filtered(x: Array, live: Flags, constants: Array) -> tuple[Array, Variances]:
    """The variance before each day and after the last. It stands still where not `live`."""
    h, whole, recent, scale = _filter(x, live, constants)
    return h * scale, Variances(constants, whole, recent, h[-1].copy(), scale)


@kernel
def next_level(recent: float, x: float) -> float:
    return recent + _LEVEL_RATE * (x * x - recent)


@kernel
def next_variance(
    h: float, x: float, whole: float, recent: float, a: float, g: float, b: float
) -> float:
    level = _WHOLE_SHARE * whole + (1 - _WHOLE_SHARE) * recent
    news = (a + g * (x < 0)) * min(x * x, _LARGEST_SQUARE * h)
    return (1 - a - g / 2 - b) * level + news + b * h


@kernel
def _filter(x: Array, live: Flags, constants: Array) -> tuple[Array, Array, Array, Array]:
    days, n = x.shape
    a, g, b = constants[0], constants[1], constants[2]
    whole, counts = np.full(n, _TINY), np.full(n, _TINY)
    for t in range(days):
        for i in range(n):
            whole[i], counts[i] = whole[i] + x[t, i] ** 2, counts[i] + live[t, i]
    whole /= np.maximum(counts, 1.0)
    h, recent, scale = np.empty((days + 1, n)), whole.copy(), np.full(n, _TINY)
    h[0] = whole
    for t in range(days):
        now, after, moves, counted = h[t], h[t + 1], x[t], live[t]
        for i in range(n):
            scale[i] += min(moves[i] ** 2 / now[i], FARTHEST**2)
            level = next_level(recent[i], moves[i])
            variance = next_variance(now[i], moves[i], whole[i], level, a[i], g[i], b[i])
            recent[i] = level if counted[i] else recent[i]
            after[i] = variance if counted[i] else now[i]
    return h, whole, recent, scale / np.maximum(counts, 1.0)


@kernel
def betas(x: Array, live: Flags, market: Array, variances: Array) -> Array:
    """Before each day and after the last: the mean of a quick and a slow regression on `market`.

    Days are weighted by the market's precision, so that a crisis does not decide years of betas.
    """
    days, n = x.shape
    pull = market / np.maximum(variances[:days], market * market / 16)
    products, squares = np.zeros(n), np.full(n, _TINY)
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


class Burst(NamedTuple):
    """A short-lived factor on the variances of all residuals, as it stands at the window's end."""

    factor: float
    reaction: float
    typical: float
    """The window's mean of `surprise`."""


@kernel
def surprise(x: float, h: float) -> float:
    return min(x * x / h, _LARGEST_SQUARE)


@kernel
def next_burst(factor: float, reaction: float, relative_surprise: float) -> float:
    return 1 + _BURST_MEMORY * (factor - 1) + reaction * (relative_surprise - 1)


def bursts(x: Array, h: Array, counted: Flags) -> tuple[Array, Burst]:
    """The factor before each day and after the last, from the residuals that are `counted`."""
    n = int(counted.any(axis=0).sum())
    reaction = _BURST_REACTION * max(n - 1, 0) / (n + 1)  # Few residuals are a noisy witness.
    factors, typical = _bursts(x, h, counted, reaction)
    return factors, Burst(factors[-1], reaction, typical)


@kernel
def _bursts(x: Array, h: Array, counted: Flags, reaction: float) -> tuple[Array, float]:
    days, n = x.shape
    sums, counts = np.zeros(days), np.zeros(days)
    for t in range(days):
        for i in range(n):
            sums[t] += counted[t, i] * surprise(x[t, i], h[t, i])
            counts[t] += counted[t, i]
    typical, factors = (sums.sum() + _TINY) / (counts.sum() + _TINY), np.ones(days + 1)
    for t in range(days):
        relative = sums[t] / counts[t] / typical if counts[t] else 1.0
        factors[t + 1] = next_burst(factors[t], reaction, relative)
    return factors, typical
