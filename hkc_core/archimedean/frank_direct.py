"""Frank's density, Kendall function and their slopes in plain doubles, compiled.

The paper's model spends much of a daily refit here. With p = 1 - e^-theta, z = p e^-s and the
Eulerian polynomials A, every term is positive:

    c(u) = (theta / p)^(d-1) exp(-theta sum(u)) A_(d-1)(z) / (1 - z)^d
    theta a_k = z (s / (1 - z))^k A_(k-1)(z) / k!        theta a_0 = -log(1 - z)

theta psi depends on s - log p alone, so the slopes by theta follow from the same terms.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hkc_core.archimedean.kendall import SMALL_TAIL
from hkc_core.arrays import Array, kernel
from hkc_core.elementary import exp, expm1, log, log1p
from hkc_core.lanes import WIDTH, Lanes, anywhere, at_most, filled, inlined, load, store, where
from hkc_core.logspace import log_triangle
from hkc_core.uniforms import Uniforms

# Within these ranges of theta, d and s, nothing under- or overflows.
_THETAS, _LARGEST_DIM, _RADII = (1e-20, 300.0), 100, (1e-200, 500.0)
# Slopes are differences of terms near 1 / (e^theta - 1). They keep enough digits down to this
# theta, and to this product of s and e^theta - 1.
_LOWEST_SLOPED_THETA, _LOWEST_SLOPED_RADIUS = 1e-4, 1e-8
# Where K is near 1, the terms from a_d on give 1 - K. No more than these are tried.
_TAIL_TERMS = 48

# The rows of the work array: results, and then what one loop hands to the next.
_LOG_DENSITY, _SCORE, _LOWER, _UPPER, _LOGIT_SLOPE = range(5)
_ODDS, _PULL, _Z, _Z_ODDS, _FIRST, _LAST, _RADIUS, _ROWS = range(5, 13)


class Direct(NamedTuple):
    """For the observations that are `far`, the values mean nothing."""

    log_density: Array
    k: Uniforms
    scores: Array
    logit_slopes: Array
    far: NDArray[np.intp] | None


def serves(theta: float, dim: int, *, with_slopes: bool = False) -> bool:
    lowest = _LOWEST_SLOPED_THETA if with_slopes else _THETAS[0]
    return lowest < theta < _THETAS[1] and dim <= _LARGEST_DIM


def at_points(theta: float, u: Uniforms, *, with_k: bool, with_slopes: bool = False) -> Direct:
    work = np.empty((_ROWS, u.lower.shape[1]))
    lower, upper = map(np.ascontiguousarray, (u.values, u.reflected.values))
    _add_members(theta, lower, upper, work)
    return _finished(theta, len(u), work, with_k, with_slopes)


def at_radii(theta: float, dim: int, log_s: Array) -> Direct:
    """The density is that of the log radius."""
    work = np.zeros((_ROWS, len(log_s)))
    _add_own_radii(theta, dim, np.ascontiguousarray(log_s), work)
    return _finished(theta, dim, work, True, False)


def _finished(theta: float, dim: int, work: Array, with_k: bool, with_slopes: bool) -> Direct:
    lowest = _LOWEST_SLOPED_RADIUS / math.expm1(theta) if with_slopes else _RADII[0]
    coefficients, density = _coefficients(dim), work[_LOG_DENSITY]
    _add_radius(theta, dim, coefficients, lowest, work)
    if with_k:
        _add_kendall(theta, dim, coefficients, work)
    k = Uniforms(work[_LOWER], work[_UPPER])
    far = np.isnan(density).nonzero()[0] if _has_nan(density) else None
    return Direct(density, k, work[_SCORE, None], work[_LOGIT_SLOPE, None], far)


@lru_cache(maxsize=64)
def log_eulerian(last: int) -> Array:
    """Row k holds the log coefficients of A_(k-1), and row 0 those of the constant 1."""
    k, j = np.indices((last + 1, last + 1), dtype=float)
    return log_triangle(k - j, j + 1)[:, : last - 1].copy()


@lru_cache(maxsize=64)
def _coefficients(dim: int) -> Array:
    """Row k holds those of P_k = A_(k-1) / k!."""
    last = dim + _TAIL_TERMS
    return np.exp(log_eulerian(last) - special.gammaln(np.arange(last + 1.0) + 1)[:, None])


@kernel
def _add_members(theta: float, lower: Array, upper: Array, work: Array) -> None:
    """From u and 1 - u: the odds e^s - 1, the pull sum(u / (e^(theta u) - 1)), and the members'
    own terms of the density and its score."""
    dim, whole, decay = len(lower), math.expm1(theta), math.exp(-theta)
    constant = (dim - 1) * math.log(theta / -math.expm1(-theta)) + math.lgamma(dim + 1)
    for i in range(0, lower.shape[1], WIDTH):
        odds = pull = total = filled(0.0)
        for j in range(dim):
            u, rest = load(lower, (j, i)), load(upper, (j, i))
            is_low = u < rest  # Starting from the smaller one, nothing cancels.
            grown = expm1(theta * where(is_low, u, rest))
            inverse = 1.0 / where(is_low, grown, whole - grown)
            member = where(is_low, decay * (whole - grown), grown) * inverse
            odds += member + odds * member
            pull += u * where(is_low, 1.0, 1.0 + grown) * inverse
            total += u
        store(work, (_ODDS, i), odds)
        store(work, (_PULL, i), pull)
        store(work, (_LOG_DENSITY, i), constant - theta * total)
        store(work, (_SCORE, i), (dim - 1) / theta - total - pull)


@kernel
def _add_own_radii(theta: float, dim: int, log_s: Array, work: Array) -> None:
    """As `_add_members`, for the density of the log radius itself."""
    constant = math.log(dim * -math.expm1(-theta) / theta)
    for i in range(0, len(log_s), WIDTH):
        s = exp(at_most(load(log_s, i), math.log(_RADII[1] + 1)))
        store(work, (_ODDS, i), expm1(s))
        store(work, (_LOG_DENSITY, i), constant - s + dim * load(log_s, i))


@kernel
def _has_nan(row: Array) -> bool:
    found = False
    for i in range(len(row)):
        found |= math.isnan(row[i])
    return found


@inlined
def _polynomial(coefficients: Array, k: int, z: Lanes) -> Lanes:
    value = filled(0.0)
    for j in range(max(k - 2, 0), -1, -1):
        value = value * z + coefficients[k, j]
    return value


@inlined
def _tail_sums(coefficients: Array, dim: int, z: Lanes, ratio: Lanes, power: Lanes) -> Lanes:
    """Of a_k and of k a_k, from a_d = power P_d(z) on. The first is 0 if it does not settle."""
    total = moment = filled(0.0)
    for k in range(dim, len(coefficients)):
        term = power * _polynomial(coefficients, k, z)
        total, moment = total + term, moment + k * term
        # A lane stops by itself, so that its neighbours cannot change its sum.
        power = where(term > 1e-13 * total, power * ratio, 0.0)
        if not anywhere(power > 0.0):
            break
    return where((power == 0.0) & (total < 1.0), total, 0.0), moment


@kernel
def _add_radius(theta: float, dim: int, coefficients: Array, lowest: float, work: Array) -> None:
    """Complete the density and its score. Where s is out of range, the density is NaN."""
    p, decay, drift = -math.expm1(-theta), math.exp(-theta), (dim - 1) / math.expm1(theta)
    for i in range(0, work.shape[1], WIDTH):
        odds = load(work, (_ODDS, i))
        z, z_odds = p / (1.0 + odds), p / (odds + decay)
        last, log_z_slope = _polynomial(coefficients, dim, z), load(work, (_PULL, i)) - drift
        growth = (dim + 1) * (1.0 + z_odds) * _polynomial(coefficients, dim + 1, z) / last
        store(work, (_SCORE, i), load(work, (_SCORE, i)) + log_z_slope * growth)
        store(work, (_Z, i), z)
        store(work, (_Z_ODDS, i), z_odds)
        store(work, (_LAST, i), last)
    least, most = math.expm1(lowest), math.expm1(_RADII[1])
    for i in range(0, work.shape[1], WIDTH):
        odds, first = load(work, (_ODDS, i)), log1p(load(work, (_Z_ODDS, i)))
        density = load(work, (_LOG_DENSITY, i)) + log(load(work, (_LAST, i))) + dim * first
        store(work, (_LOG_DENSITY, i), where((odds > least) & (odds < most), density, np.nan))
        store(work, (_FIRST, i), first)


@kernel
def _add_kendall(theta: float, dim: int, coefficients: Array, work: Array) -> None:
    """K and the slope of its logit. Where 1 - K is out of reach, the density becomes NaN."""
    inverse_whole, inverse_theta = 1 / math.expm1(theta), 1 / theta
    for i in range(0, work.shape[1], WIDTH):
        store(work, (_RADIUS, i), log1p(load(work, (_ODDS, i))))
    for i in range(0, work.shape[1], WIDTH):
        s, z = load(work, (_RADIUS, i)), load(work, (_Z, i))
        ratio, power = s * (1.0 + load(work, (_Z_ODDS, i))), z * inverse_theta
        head, moment = load(work, (_FIRST, i)) * inverse_theta, filled(0.0)  # Of a_k and k a_k.
        for k in range(1, dim):
            power *= ratio
            term = power * _polynomial(coefficients, k, z)
            head, moment = head + term, moment + k * term
        power, over_s = power * ratio, 1.0 / s
        log_z_slope = load(work, (_PULL, i)) - (dim - 1) * inverse_whole
        drift = inverse_whole * over_s
        shift = dim * power * load(work, (_LAST, i)) * (log_z_slope * over_s)
        slope, tail = shift + drift * moment - head * inverse_theta, 1.0 - head
        small = tail < dim * SMALL_TAIL
        if anywhere(small):
            rest, moment = _tail_sums(coefficients, dim, z, ratio, where(small, power, 0.0))
            failed = small & (rest <= 1e-280)
            store(work, (_LOG_DENSITY, i), where(failed, np.nan, load(work, (_LOG_DENSITY, i))))
            slope = where(small, shift - drift * moment + rest * inverse_theta, slope)
            tail, head = where(small, rest, tail), where(small, 1.0 - rest, head)
        store(work, (_LOWER, i), head)
        store(work, (_UPPER, i), tail)
        store(work, (_LOGIT_SLOPE, i), slope / (head * tail))
    for i in range(0, work.shape[1], WIDTH):
        head, tail = load(work, (_LOWER, i)), load(work, (_UPPER, i))
        is_low, smaller = head < tail, at_most(head, tail)
        near, other = log(smaller), log1p(-smaller)
        store(work, (_LOWER, i), where(is_low, near, other))
        store(work, (_UPPER, i), where(is_low, other, near))
