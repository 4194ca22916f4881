"""Frank's density and Kendall function in plain doubles, at a third of their cost in logarithms.

The paper's model spends most of a daily refit here. With p = 1 - e^-theta, z = p e^-s and the
Eulerian polynomials A, every term is positive:

    c(u) = (theta / p)^(d-1) exp(-theta sum(u)) A_(d-1)(z) / (1 - z)^d
    theta K = -log(1 - z) + z sum over 0 < k < d of (s / (1 - z))^k A_(k-1)(z) / k!
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hkc_core.arrays import Array, kernel
from hkc_core.logspace import log_triangle
from hkc_core.uniforms import Uniforms

# Within these ranges of theta, d and s, nothing under- or overflows.
_THETAS, _LARGEST_DIM, _RADII = (1e-20, 300.0), 100, (1e-200, 500.0)


class Direct(NamedTuple):
    """Only the observations that are `in_range` have meaningful values."""

    log_density: Array
    kendall: Array
    in_range: NDArray[np.bool_]


def evaluate(theta: float, u: Uniforms) -> Direct | None:
    """None unless theta and the dimension are in range."""
    dim = len(u)
    if not (_THETAS[0] < theta < _THETAS[1] and dim <= _LARGEST_DIM):
        return None
    p, scaled = -math.expm1(-theta), theta * u.values
    with np.errstate(divide="ignore", over="ignore"):
        radius = np.log1p(np.expm1(-theta * u.reflected.values) / -np.expm1(scaled)).sum(axis=0)
    s = np.minimum(np.maximum(radius, _RADII[0]), _RADII[1])
    decay = np.exp(-s)
    z, rest = p * decay, math.exp(-theta) * decay - np.expm1(-s)
    series, last = _series(_coefficients(dim), z, s / rest)
    constant = (dim - 1) * math.log(theta / p) + math.lgamma(dim + 1)
    log_density = constant - scaled.sum(axis=0) + np.log(last) - dim * np.log(rest)
    return Direct(log_density, (np.log1p(z / rest) + z * series) / theta, s == radius)


@lru_cache(maxsize=64)
def log_eulerian(last: int) -> Array:
    """Row k holds the log coefficients of A_(k-1), and row 0 those of the constant 1."""
    k, j = np.indices((last + 1, last + 1), dtype=float)
    return log_triangle(k - j, j + 1)[:, : last - 1].copy()


@lru_cache(maxsize=64)
def _coefficients(dim: int) -> Array:
    return np.exp(log_eulerian(dim) - special.gammaln(np.arange(dim + 1.0) + 1)[:, None])


@kernel
def _series(coefficients: Array, z: Array, ratio: Array) -> tuple[Array, Array]:
    """With P_k the polynomial of row k: the sum over 0 < k < d of ratio^k P_k(z), and P_d(z)."""
    dim = len(coefficients) - 1
    total, power, value = np.zeros(len(z)), np.ones(len(z)), np.empty(len(z))
    for k in range(1, dim + 1):
        for i in range(len(z)):
            value[i] = 0.0
        for j in range(max(k - 2, 0), -1, -1):
            coefficient = coefficients[k, j]
            for i in range(len(z)):
                value[i] = value[i] * z[i] + coefficient
        if k < dim:
            for i in range(len(z)):
                power[i] *= ratio[i]
                total[i] += power[i] * value[i]
    return total, value
