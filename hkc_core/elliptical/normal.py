"""The normal distribution and quantile functions as cubic tables, for use inside kernels.

They take a few nanoseconds, and keep four digits down to 1e-300 and seven in the middle.
"""

from functools import cache

import numpy as np
from scipy import special

from hkc_core.arrays import Array, kernel

_LOWEST, _HIGHEST, _PER_UNIT = -37.0, 8.5, 64
# Quantiles have 16 pieces to each power of two, so the leading bits of p are the piece's number.
_SHIFT = 48
_TINY = 2.0**-1022


@cache
def tables() -> tuple[Array, Array]:
    """For `cdf` and for `quantile`."""
    x = np.arange(_LOWEST * _PER_UNIT, _HIGHEST * _PER_UNIT + 2) / _PER_UNIT
    p = (np.arange((np.float64(0.5).view(np.int64) >> _SHIFT) + 2) << _SHIFT).view(np.float64)
    z = special.ndtri(np.maximum(p, _TINY))
    return _pieces(x, special.ndtr(x), _density(x)), _pieces(p, z, 1 / _density(z))


@kernel
def cdf(x: float, table: Array) -> float:
    position = (min(max(x, _LOWEST), _HIGHEST) - _LOWEST) * _PER_UNIT
    piece = np.uint32(position if position > 0 else 0.0)  # Even NaN stays inside the table.
    t = position - piece
    return table[piece, 0] + t * (table[piece, 1] + t * (table[piece, 2] + t * table[piece, 3]))


@kernel
def quantile(p: float, table: Array) -> float:
    if np.isnan(p):  # Its bits would lead out of the table.
        return p
    bits = np.float64(max(min(p, 1 - p), _TINY)).view(np.int64)
    piece, t = np.uint32(bits >> _SHIFT), (bits & (2**_SHIFT - 1)) / 2**_SHIFT
    z = table[piece, 0] + t * (table[piece, 1] + t * (table[piece, 2] + t * table[piece, 3]))
    return np.copysign(z, p - 0.5)


def _density(x: Array) -> Array:
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def _pieces(nodes: Array, values: Array, slopes: Array) -> Array:
    """A row of Hermite coefficients for each interval."""
    rise, left, right = np.diff(values), np.diff(nodes) * slopes[:-1], np.diff(nodes) * slopes[1:]
    return np.column_stack(
        [values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    )
