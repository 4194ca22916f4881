"""A day's forecast distribution, kept as its quantiles at fixed probabilities.

Between those, the return is linear in the normal score, and beyond them it goes on with the slope
of the outermost unit of score. Every function takes one row of quantiles for each day.
"""

import numpy as np
from scipy import special

from hkc_core.arrays import Array

_STEP = 1 / 16
_PER_UNIT = round(1 / _STEP)
SCORES = np.arange(-4 * _PER_UNIT, 4 * _PER_UNIT + 1) * _STEP
PROBABILITIES = special.ndtr(SCORES)
# Keeps the probability of any return strictly between 0 and 1 in doubles.
_FARTHEST = 8.0
_EXTENDED_SCORES = np.concatenate([[-_FARTHEST], SCORES, [_FARTHEST]])


def probability_of(quantiles: Array, returns: Array) -> Array:
    """Each day's distribution function at that day's return. Where it jumps, the midpoint."""
    scores = [
        (np.interp(x, row, _EXTENDED_SCORES) - np.interp(-x, -row[::-1], _EXTENDED_SCORES)) / 2
        for row, x in zip(_extended(quantiles), returns, strict=True)
    ]
    return special.ndtr(np.array(scores, dtype=float))


def quantile_at(quantiles: Array, days: np.ndarray, probabilities: Array) -> Array:
    """The return with each given probability, on the day (a row number) given beside it."""
    table = _extended(quantiles)
    position = np.interp(
        special.ndtri(probabilities), _EXTENDED_SCORES, np.arange(len(_EXTENDED_SCORES))
    )
    left = np.minimum(position.astype(int), table.shape[1] - 2)
    return table[days, left] + (position - left) * (table[days, left + 1] - table[days, left])


def _extended(quantiles: Array) -> Array:
    q = np.asarray(quantiles, dtype=float)
    reach = _FARTHEST - SCORES[-1]
    lowest = q[:, :1] - reach * (q[:, [_PER_UNIT]] - q[:, :1])
    highest = q[:, -1:] + reach * (q[:, -1:] - q[:, [-1 - _PER_UNIT]])
    return np.hstack([lowest, q, highest])
