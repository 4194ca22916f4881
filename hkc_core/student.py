"""Student's t distribution, far into its tails and fast.

Everything goes through the *spread* y = log(1 + t^2 / df). The log density is linear in y, y stays
finite where t overflows, and the *root*, sign(t) sqrt(df y), is almost the normal score of t.
That last property lets a short table stand in for scipy's quantile and distribution functions,
with an error below 1e-7 in the normal score.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from hkc_core.arrays import Array
from hkc_core.interpolation import interpolate_odd

# From nodes and df, to two rows: a function's exact values and slopes.
_Curve = Callable[[Array, float], Array]

_TABLE_STEP = 1 / 16
_NEAR_NODES: Array = np.arange(8 / _TABLE_STEP + 1) * _TABLE_STEP
_LOWEST_DF, _DEGREES = 2.0, np.arange(32)
# Beyond this log probability scipy's t may underflow, and twelve terms of a series are exact.
_FAR_TAIL = -200.0


def log_constant(df: float) -> float:
    """The log density at 0."""
    return -0.5 * np.log(df) - special.betaln(df / 2, 0.5)


def spread_at(log_tail: Array, df: float) -> Array:
    """The spread of the t whose tail probability, at most 1/2, is exp(log_tail). Exact."""
    t = special.stdtrit(df, np.exp(np.maximum(log_tail, _FAR_TAIL)))
    spread = np.log1p(t * t / df)
    far = log_tail < _FAR_TAIL
    if far.any():
        y = spread[far]
        for _ in range(12):  # The log tail falls by df/2 per unit of spread, to within 1/400.
            y += (_far_log_tail(y, df) - log_tail[far]) * 2 / df
        spread[far] = y
    return spread


def log_tail_at(spread: Array, df: float) -> Array:
    """The inverse of `spread_at`. Exact."""
    far = spread * df / 2 > -_FAR_TAIL
    log_tail = np.log(special.stdtr(df, -np.sqrt(df * np.expm1(np.where(far, 0.0, spread)))))
    if far.any():
        log_tail[far] = _far_log_tail(spread[far], df)
    return log_tail


def from_normal_scores(scores: Array, df: float) -> tuple[Array, Array]:
    """The t values with the same probabilities as `scores`, and their spreads. Tabulated."""
    root = _looked_up(_roots_at, scores, df)
    spread = root * root / df
    return np.copysign(np.sqrt(df * np.expm1(spread)), root), spread


def to_normal_scores(t: Array, df: float) -> Array:
    """The normal scores with the same probabilities as `t`. Tabulated."""
    return _looked_up(_scores_at, np.copysign(np.sqrt(df * np.log1p(t * t / df)), t), df)


def _looked_up(exact: _Curve, x: Array, df: float) -> Array:
    # The nodes do not move with the data, so no value depends on the others in its array.
    if df < _LOWEST_DF:
        table = exact(_NEAR_NODES, df)
    else:
        chebyshev = np.cos(_DEGREES * math.acos(2 * _LOWEST_DF / df - 1))
        table = _series_in_df(exact) @ chebyshev
    if not (reach := np.abs(x).max(initial=0.0)) <= _NEAR_NODES[-1]:
        far_nodes = np.arange(len(_NEAR_NODES), reach // _TABLE_STEP + 2) * _TABLE_STEP
        table = np.hstack([table, exact(far_nodes, df)])
    return interpolate_odd(x.ravel(), _TABLE_STEP, *table).reshape(x.shape)


@cache
def _series_in_df(exact: _Curve) -> Array:
    """The near nodes' values and slopes as Chebyshev series in 1 / df, which spares a fit scipy."""
    angles = np.pi * (_DEGREES + 0.5) / len(_DEGREES)
    tables = [exact(_NEAR_NODES, 2 * _LOWEST_DF / (1 + x)) for x in np.cos(angles)]
    return np.dstack(tables) @ np.linalg.inv(np.cos(np.outer(_DEGREES, angles)))


def _roots_at(scores: Array, df: float) -> Array:
    roots = np.sqrt(df * spread_at(special.log_ndtr(-scores), df)) * (scores > 0)
    return np.array([roots, _root_slopes(scores, roots, df)])


def _scores_at(roots: Array, df: float) -> Array:
    scores = -special.ndtri_exp(log_tail_at(roots * roots / df, df)) * (roots > 0)
    return np.array([scores, 1 / _root_slopes(scores, roots, df)])


def _root_slopes(scores: Array, roots: Array, df: float) -> Array:
    """The derivative of the root by the normal score."""
    log_density_ratio = (roots * roots - scores * scores - np.log(2 * np.pi)) / 2 - log_constant(df)
    return np.exp(log_density_ratio) * np.sqrt(special.exprel(-roots * roots / df))


def _far_log_tail(spread: Array, df: float) -> Array:
    """log P(T > t) from the hypergeometric series of the incomplete beta function."""
    complement = -np.expm1(-spread)
    odds = np.exp(-spread) / complement
    series = np.ones_like(spread)
    for k in range(11, -1, -1):
        series = 1 - series * odds * (k + 0.5) / (df / 2 + 1 + k)
    return log_constant(df) - (df * spread + np.log(df * complement)) / 2 + np.log(series)
