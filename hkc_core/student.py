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

from hkc_core.arrays import Array, kernel
from hkc_core.elementary import expm1, log1p
from hkc_core.interpolation import cubics, odd_at
from hkc_core.lanes import (
    WIDTH,
    Lanes,
    at_least,
    copysign,
    filled,
    inlined,
    is_nan,
    largest,
    load,
    sqrt,
    store,
    where,
)

# From nodes and df, to two rows: a function's exact values and slopes.
_Curve = Callable[[Array, float], Array]

_TABLE_STEP = 1 / 16
_MOST_PIECES = 2**18  # They reach a tail probability of exp(-1e8).
_NEAR_NODES: Array = np.arange(8 / _TABLE_STEP + 1) * _TABLE_STEP
_LOWEST_DF, _DEGREES = 2.0, np.arange(32.0)
# Beyond this log probability scipy's t may underflow, and twelve terms of a series are exact.
_FAR_TAIL = -200.0


def log_constant(df: float) -> float:
    """The log density at 0."""
    return -0.5 * math.log(df) - special.betaln(df / 2, 0.5)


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
    t, spread = np.empty(scores.shape), np.empty(scores.shape)
    _look_up(_roots_at, _t_of_scores, df, scores, t.ravel(), spread.ravel())
    return t, spread


def to_normal_scores(t: Array, df: float) -> Array:
    """The normal scores with the same probabilities as `t`. Tabulated."""
    scores = np.empty(t.shape)
    _look_up(_scores_at, _scores_of_t, df, t, scores.ravel())
    return scores


def _look_up(exact: _Curve, read: Callable[..., float], df: float, x: Array, *out: Array) -> None:
    # The nodes do not move with the data, so no value depends on the others in its array.
    x, df = np.asarray(x, float).ravel(), float(df)
    near = _near_pieces(exact, df)
    if not (reach := read(near, df, x, *out)) <= len(near):
        if not reach <= _MOST_PIECES:
            raise ValueError(f"{np.abs(x).max():g} is beyond the tables of the t distribution.")
        nodes = np.arange(len(near), reach + 2) * _TABLE_STEP
        read(np.vstack([near, cubics(_TABLE_STEP, *exact(nodes, df))]), df, x, *out)


@kernel
def _t_of_scores(pieces: Array, df: float, scores: Array, t: Array, spread: Array) -> float:
    """It returns how many pieces it needed, or NaN for a NaN."""
    reach = filled(0.0)
    for i in range(0, len(scores), WIDTH):
        steps = load(scores, i) * (1 / _TABLE_STEP)
        reach, root = _further(reach, steps), odd_at(pieces, steps)
        store(spread, i, root * root * (1 / df))
    for i in range(0, len(scores), WIDTH):
        store(t, i, copysign(sqrt(df * expm1(load(spread, i))), load(scores, i)))
    return largest(reach)


@kernel
def _scores_of_t(pieces: Array, df: float, t: Array, scores: Array) -> float:
    reach = filled(0.0)
    for i in range(0, len(t), WIDTH):
        x = load(t, i)
        store(scores, i, copysign(sqrt(df * log1p(x * x * (1 / df))), x) * (1 / _TABLE_STEP))
    for i in range(0, len(t), WIDTH):
        steps = load(scores, i)
        reach = _further(reach, steps)
        store(scores, i, odd_at(pieces, steps))
    return largest(reach)


@inlined
def _further(reach: Lanes, steps: Lanes) -> Lanes:
    return where(is_nan(steps), steps, at_least(reach, abs(steps)))


def _near_pieces(exact: _Curve, df: float) -> Array:
    if df < _LOWEST_DF:
        return cubics(_TABLE_STEP, *exact(_NEAR_NODES, df))
    return _summed(_series_in_df(exact), 2 * _LOWEST_DF / df - 1)


@kernel
def _summed(series: Array, x: float) -> Array:
    """The `cubics` through values and slopes that are Chebyshev series in x."""
    sums, now, before = np.zeros(series.shape[1]), 1.0, x
    for degree in range(len(series)):
        for i in range(0, len(sums), WIDTH):
            store(sums, i, load(sums, i) + now * load(series, (degree, i)))
        now, before = 2 * x * now - before, now
    return cubics(_TABLE_STEP, sums[: len(sums) // 2], sums[len(sums) // 2 :])


@cache
def _series_in_df(exact: _Curve) -> Array:
    """A row for each degree in 1 / df: the near values, then their slopes. Fits need no scipy."""
    angles = np.pi * (_DEGREES + 0.5) / len(_DEGREES)
    tables = [exact(_NEAR_NODES, 2 * _LOWEST_DF / (1 + x)).ravel() for x in np.cos(angles)]
    return np.linalg.inv(np.cos(np.outer(angles, _DEGREES))) @ np.array(tables)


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
