"""The Kendall distribution K(t) = P(C(U) <= t), as a function of the log radius x = log phi(t).

    K = a_0 + ... + a_(d-1)            density of x = d a_d

K falls from 1 to 0 as x rises. A radius, split by shares that are uniform on the simplex, is a
point on its level set.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from hkc_core.archimedean.generator import Generator
from hkc_core.arrays import Array
from hkc_core.copula import Algorithm
from hkc_core.logspace import log1mexp, log1pexp, logsumexp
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

# Of the search for a conditional radius. They cover log radii up to 500,000 from s.
_MOST_STEPS = 2**14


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


def remaining_radius(generator: Generator, dim: int, m: int, log_s: Array, p: Uniforms) -> Array:
    """The log r that is exceeded with probability `p`, by the variables after the first m.

    If the first m add up to the radius s, the others are Archimedean too, with
    psi^(m)(s + r) / psi^(m)(s) in place of psi(r). Its terms are positive multiples of the a_k:

        b_k(r) = binomial(m + k, k) r^k s^m / (s + r)^(m + k) * a_(m+k)(s + r) / a_m(s)
    """
    k = np.arange(dim - m + 1.0)[:, None]
    log_binomials = np.log(special.binom(m + k, k))
    log_scale = generator._log_terms(log_s, m, m)[0]

    def survival(log_r: Array, rows: Any) -> tuple[Uniforms, Array]:
        log_odds = log_r - log_s[rows]
        growth = log1pexp(log_odds)
        terms = generator._log_terms(log_s[rows] + growth, m, dim) - log_scale[rows]
        terms += log_binomials + k * log_odds - (m + k) * growth
        lower = np.minimum(logsumexp(terms[:-1]), 0.0)
        return Uniforms(lower, log1mexp(lower)), np.log(dim - m) + terms[-1]

    def bound(direction: float) -> Array:
        """Walk from s in this direction until the quantile has been passed."""
        x, rows, step = log_s.copy(), np.arange(len(log_s)), direction
        for _ in range(_MOST_STEPS):
            x[rows] += step
            rows = rows[direction * (survival(x[rows], rows)[0].lower - p.lower[rows]) > 0]
            step = direction * min(2 * abs(step), 32.0)
            if not rows.size:
                return x
        raise ArithmeticError(f"No radius of {generator} has the probability that is asked for.")

    return solve(survival, p, bound(-1.0), bound(1.0))


def draw_log_shares(dim: int, n: int, rng: np.random.Generator, algorithm: Algorithm) -> Array:
    if algorithm == "projection":
        return projected(rng.standard_exponential((dim, n)))
    return broken_off(-rng.standard_exponential((dim - 1, n)), dim)


def projected(exponentials: Array) -> Array:
    """Independent exponentials, divided by their sum."""
    return np.log(exponentials / exponentials.sum(axis=0))


def broken_off(log_w: Array, dim: int) -> Array:
    """The conditional inverse: variable j takes 1 - w_j^(1/(d-j)) of what the others left.

    The last row is what remains after all the given w.
    """
    log_kept = log_w / np.arange(dim - 1.0, 0.0, -1.0)[: len(log_w), None]
    nothing = np.zeros_like(log_w[:1])
    log_left = np.concatenate([nothing, log_kept.cumsum(axis=0)])
    return log_left + np.concatenate([log1mexp(log_kept), nothing])
