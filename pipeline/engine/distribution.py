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
COLUMNS = len(_EXTENDED_SCORES)


def probability_of(quantiles: Array, returns: Array) -> Array:
    """Each day's distribution function at that day's return. Where it jumps, the midpoint."""
    table = extended(quantiles)
    scores = _score_of(table, returns) - _score_of(-table[:, ::-1], -returns)
    return special.ndtr(scores / 2)


def _score_of(table: Array, returns: Array) -> Array:
    """As `np.interp` on each row: where several quantiles equal the return, the highest score."""
    days, reached = np.arange(len(table)), np.count_nonzero(table <= returns[:, None], axis=1)
    left = np.clip(reached - 1, 0, COLUMNS - 2)
    low, high, score = table[days, left], table[days, left + 1], _EXTENDED_SCORES[left]
    slope = (_EXTENDED_SCORES[left + 1] - score) / np.where(high > low, high - low, 1)
    inside = slope * (returns - low) + score
    beyond = [np.isnan(inside), reached == 0, reached == COLUMNS]
    return np.select(beyond, [np.nan, -_FARTHEST, _FARTHEST], inside)


def quantile_at(quantiles: Array, days: np.ndarray, probabilities: Array) -> Array:
    """The return with each given probability, on the day (a row number) given beside it."""
    table, (left, share) = extended(quantiles), place_of(probabilities)
    return table[days, left] + share * (table[days, left + 1] - table[days, left])


def place_of(probabilities: Array) -> tuple[np.ndarray, Array]:
    """The column of `extended` to the left of each, and the share of the way to the next."""
    scores = special.ndtri(probabilities).clip(-_FARTHEST, _FARTHEST)
    left = (np.floor(scores * _PER_UNIT).astype(int) + COLUMNS // 2).clip(0, COLUMNS - 2)
    steps = np.diff(_EXTENDED_SCORES)
    return left, (scores - _EXTENDED_SCORES[left]) / steps[left]


def extended(quantiles: Array) -> Array:
    """With a further column at either end, beyond which there is no return."""
    q = np.asarray(quantiles, dtype=float)
    reach = _FARTHEST - SCORES[-1]
    lowest = q[:, :1] - reach * (q[:, [_PER_UNIT]] - q[:, :1])
    highest = q[:, -1:] + reach * (q[:, -1:] - q[:, [-1 - _PER_UNIT]])
    return np.hstack([lowest, q, highest])
