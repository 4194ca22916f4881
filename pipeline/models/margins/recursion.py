"""Given its parameters, a margin turns returns into innovations, and innovations into returns.

r_t = mu + ar r_(t-1) + sqrt(h_t) z_t
GARCH, GJR    h_(t+1) = omega + (alpha + gamma [z_t < 0]) h_t z_t^2 + beta h_t
EGARCH        log h_(t+1) = omega + alpha (|z_t| - sqrt(2 / pi)) + gamma z_t + beta log h_t
"""

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array, kernel
from hkc_core.lanes import inlined

PARAMETERS = ("mu", "ar", "omega", "alpha", "gamma", "beta", "nu", "skew")

_BACKCAST_DAYS, _BACKCAST_DECAY = 75, 0.94
# Simulated paths can feed on themselves without end. No day's volatility goes beyond 100%.
_HIGHEST_PATH_VARIANCE = 1.0
# Where there is no natural unit, no volatility grows more than thirtyfold.
HIGHEST_GROWTH = 900.0


@kernel
def backcast(returns: Array) -> float:
    """The variance before the first day, as arch estimates it."""
    mean, weight, total, weights = returns.mean(), 1.0, 0.0, 0.0
    for r in returns[:_BACKCAST_DAYS]:
        total, weights = total + weight * (r - mean) ** 2, weights + weight
        weight *= _BACKCAST_DECAY
    return total / weights


@inlined
def _next_variance(
    constants: tuple[float, ...], exponential: bool, h: float, shock: float
) -> float:
    omega, alpha, gamma, beta = constants
    if exponential:
        z = shock / np.sqrt(h)
        return np.exp(omega + alpha * (abs(z) - np.sqrt(2 / np.pi)) + gamma * z + beta * np.log(h))
    return omega + (alpha + gamma * (shock < 0)) * shock * shock + beta * h


@kernel
def filter_returns(
    returns: Array, stale: NDArray[np.bool_], p: Array, exponential: bool
) -> tuple[Array, Array, float, float]:
    """The standardised residuals and their volatilities, then the next day's mean and variance.

    A stale day says nothing about volatility, so it leaves the state as it was.
    """
    residuals, volatilities, live = np.empty(len(returns)), np.empty(len(returns)), 0
    for t in range(len(returns)):  # `residuals` first serves to gather the live returns.
        residuals[live] = returns[t]
        live += not stale[t]
    before = backcast(residuals[:live]) if live else 0.0
    mu, ar, omega, alpha, gamma, beta = p[0], p[1], p[2], p[3], p[4], p[5]
    if exponential:
        h = np.exp(omega + beta * np.log(before))
    else:
        h = omega + (alpha + gamma / 2 + beta) * before
    mean, constants = mu, (omega, alpha, gamma, beta)
    for t in range(len(returns)):
        shock = returns[t] - mean
        residuals[t], volatilities[t] = shock, h
        if not stale[t]:
            mean, h = mu + ar * returns[t], _next_variance(constants, exponential, h, shock)
    for t in range(len(returns)):  # Apart from the recursion, this loop can use vectors.
        volatilities[t] = np.sqrt(volatilities[t])
        residuals[t] /= volatilities[t]
    return residuals, volatilities, mean, h


@kernel
def path_returns(
    innovations: Array, p: Array, exponential: bool, first_mean: float, first_variance: float
) -> Array:
    """The log return over each column of `innovations`, whose rows are successive days."""
    (days, paths), constants = innovations.shape, (p[2], p[3], p[4], p[5])
    total, mean, h = np.zeros(paths), np.full(paths, first_mean), np.full(paths, first_variance)
    for t in range(days):
        for i in range(paths):
            shock = np.sqrt(h[i]) * innovations[t, i]
            r = mean[i] + shock
            total[i] += r
            mean[i] = p[0] + p[1] * r
            h[i] = min(_next_variance(constants, exponential, h[i], shock), _HIGHEST_PATH_VARIANCE)
    return total


@kernel
def path_volatilities(innovations: Array, p: Array, exponential: bool, first: float) -> Array:
    """The volatility at which each of `innovations` arrives, from the variance `first` on."""
    (days, paths), constants = innovations.shape, (p[2], p[3], p[4], p[5])
    result, h = np.empty((days, paths)), np.full(paths, first)
    for t in range(days):
        for i in range(paths):
            result[t, i] = np.sqrt(h[i])
            after = _next_variance(constants, exponential, h[i], result[t, i] * innovations[t, i])
            h[i] = min(after, HIGHEST_GROWTH * first)
    return result
