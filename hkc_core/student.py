"""Student's t distribution, far into its tails and fast.

Everything goes through the *spread* y = log(1 + t^2 / df). The log density is linear in y, y stays
finite where t overflows, and its signed square root is almost linear in the normal score of t.
That last property lets a short table stand in for scipy's quantile and distribution functions,
with an error below 1e-7 in the normal score.
"""

import numpy as np
from scipy import special

from hkc_core.arrays import Array
from hkc_core.interpolation import interpolate_odd

_TABLE_STEP = 1 / 16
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
    nodes = _nodes_covering(scores)
    roots = np.sqrt(spread_at(special.log_ndtr(-nodes), df))
    roots[0] = 0.0
    root = interpolate_odd(scores.ravel(), _TABLE_STEP, roots, _root_slopes(nodes, roots, df))
    spread = root * root
    t = np.copysign(np.sqrt(df * np.expm1(spread)), root)
    return t.reshape(scores.shape), spread.reshape(scores.shape)


def to_normal_scores(t: Array, df: float) -> Array:
    """The normal scores with the same probabilities as `t`. Tabulated."""
    scaled_root = np.copysign(np.sqrt(df * np.log1p(t * t / df)), t)
    roots = _nodes_covering(scaled_root) / np.sqrt(df)
    scores = -special.ndtri_exp(log_tail_at(roots * roots, df))
    scores[0] = 0.0
    slopes = 1 / (np.sqrt(df) * _root_slopes(scores, roots, df))
    return interpolate_odd(scaled_root.ravel(), _TABLE_STEP, scores, slopes).reshape(t.shape)


def _nodes_covering(x: Array) -> Array:
    # The nodes do not move with the data, so no value depends on the others in its array.
    return np.arange(np.abs(x).max(initial=0.0) // _TABLE_STEP + 2, dtype=np.float64) * _TABLE_STEP


def _root_slopes(scores: Array, roots: Array, df: float) -> Array:
    """The derivative of sqrt(spread) by the normal score."""
    y = roots * roots
    log_density_ratio = (df * y - scores * scores - np.log(2 * np.pi)) / 2 - log_constant(df)
    return np.exp(log_density_ratio) * np.sqrt(special.exprel(-y) / df)


def _far_log_tail(spread: Array, df: float) -> Array:
    """log P(T > t) from the hypergeometric series of the incomplete beta function."""
    complement = -np.expm1(-spread)
    odds = np.exp(-spread) / complement
    series = np.ones_like(spread)
    for k in range(11, -1, -1):
        series = 1 - series * odds * (k + 0.5) / (df / 2 + 1 + k)
    return log_constant(df) - (df * spread + np.log(df * complement)) / 2 + np.log(series)
