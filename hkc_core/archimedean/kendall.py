"""The Kendall distribution K(t) = P(C(U) <= t), as a function of the log radius x = log phi(t).

    K = a_0 + ... + a_(d-1)            density of x = d a_d

K falls from 1 to 0 as x rises.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hkc_core.archimedean.generator import Generator
from hkc_core.arrays import Array
from hkc_core.logspace import log1mexp, logsumexp
from hkc_core.uniforms import Uniforms

# From points, and the observations they belong to, to the survival function and the log density.
Survival = Callable[[Array, Any], tuple[Uniforms, Array]]

# Subtracting K from 1 leaves ten good digits down to here, for each of its terms. Below that, the
# density is integrated.
SMALL_TAIL = 2e-6

# The trapezoid rule after the substitution y = exp(t - exp(-t)), for integrals over y > 0 of
# functions that decay like exp(-y), or up to some hundred times more slowly.
_STEP = 0.2
_T = np.arange(-3.4, 9.5, _STEP)[:, None]
_NODES = np.exp(_T - np.exp(-_T))
_LOG_WEIGHTS = np.log(_STEP * _NODES * (1 + np.exp(-_T)))


def log_radius_density(generator: Generator, dim: int, log_s: Array) -> Array:
    return math.log(dim) + generator._log_terms(log_s, dim, dim)[0]


def distribution(generator: Generator, dim: int, log_s: Array) -> tuple[Uniforms, Array]:
    """K at the given log radii, and their log density."""
    terms = generator._log_terms(log_s, 0, dim)
    log_density = math.log(dim) + terms[-1]
    lower = np.minimum(logsumexp(terms[:-1]), 0.0)
    upper = log1mexp(lower)
    near_one = upper < math.log(dim * SMALL_TAIL)
    if near_one.any():
        upper[near_one] = _log_mass_below(generator, dim, log_s[near_one], log_density[near_one])
        lower[near_one] = log1mexp(upper[near_one])
    return Uniforms(lower, upper), log_density


def radius_bounds(generator: Generator, dim: int, v: Uniforms) -> tuple[Array, Array]:
    """Log radii on either side of the one where K = v.

    The radius exceeds s if the first phi(U_j) does, and only if some phi(U_j) exceeds s/d.
    """
    share = v.lower - math.log(dim)
    highest = math.log(dim) + generator._log_phi(Uniforms(share, log1mexp(share)))[0]
    return generator._log_phi(v)[0], highest


def radius_quantile(generator: Generator, dim: int, v: Uniforms) -> Array:
    """The log radii where K = v."""
    bounds = radius_bounds(generator, dim, v)
    return solve(lambda x, _: distribution(generator, dim, x), v, *bounds)


def solve(survival: Survival, v: Uniforms, low: Array, high: Array) -> Array:
    """Where a survival function equals v: Newton's method on its logit, kept inside a bracket."""
    target = v.lower - v.upper
    result = (low + high) / 2
    todo: Any = np.arange(result.size)
    x, last_move = result.copy(), high - low
    for _ in range(200):
        k, log_density = survival(x, todo)
        excess = k.lower - k.upper - target
        low, high = np.where(excess > 0, x, low), np.where(excess > 0, high, x)
        with np.errstate(invalid="ignore"):  # Where k rounds to 0 or 1, NaN asks for bisection.
            move = excess * np.exp(np.minimum(k.lower + k.upper - log_density, 600.0))
        done = (np.abs(excess) < 1e-9) | (high - low < 1e-14 * np.maximum(np.abs(x), 1.0))
        trusted = (low <= x + move) & (x + move <= high) & (np.abs(move) < 0.7 * last_move)
        move = np.where(trusted, move, np.where(done, 0.0, (low + high) / 2 - x))
        result[todo] = x = x + move
        if done.all():
            return result
        todo = todo[~done]
        x, low, high, target = (a[~done] for a in (x, low, high, target))
        last_move = np.where(trusted, np.abs(move), np.inf)[~done]
    raise ArithmeticError("The quantile of an Archimedean copula's radius did not converge.")


def _log_mass_below(generator: Generator, dim: int, log_s: Array, log_density: Array) -> Array:
    """log(1 - K), by integrating the density on the scale of its own decay."""
    nudge = 0.01
    decay = (log_density - log_radius_density(generator, dim, log_s - nudge)) / nudge
    scale = 1 / np.maximum(decay, 1e-8)
    points = log_s - scale * _NODES
    values = log_radius_density(generator, dim, points.ravel()).reshape(points.shape)
    return np.log(scale) + logsumexp(values + _LOG_WEIGHTS)
