"""Du and Escanciano's tests of the whole tail, through H_t = max(a - PIT_t, 0) / a.

Under the null H_t has mean a / 2 and variance a / 3 - a^2 / 4, and the days are independent.
"""

import numpy as np
from scipy import special

from hkc_core.arrays import Array
from pipeline.backtests.hits import Tail
from pipeline.backtests.outcome import Outcome, Undefined, chi_square, require_hits
from pipeline.backtests.series import Series

_LAGS = 5


def unconditional(series: Series) -> Outcome:
    distance, p = series.monte_carlo(_distance, series.tail, series.correct_model)
    return Outcome(_score(series.tail)[0], 2 * special.ndtr(-distance), p)


def conditional(series: Series) -> Outcome:
    require_hits(series.tail.count[0], 1, "tail PIT")
    if len(series) <= _LAGS:
        raise Undefined(f"{_LAGS} lags need more than {_LAGS} days")
    statistic, p = series.monte_carlo(_box_pierce, series.tail, series.correct_model)
    return chi_square(statistic, _LAGS, p)


def _score(tail: Tail) -> Array:
    n, a = tail.days, tail.tail_probability
    return (tail.on.sum(1 - tail.relative_pit) - n * a / 2) / np.sqrt(n * (a / 3 - a**2 / 4))


def _distance(tail: Tail) -> Array:
    return np.abs(_score(tail))


def _box_pierce(tail: Tail) -> Array:
    """n times the sum of squared autocorrelations of H_t - c, where c = a / 2.

    H_t is zero off the tail, so each sum of (H_t - c)(H_s - c) is expanded into its four terms.
    """
    n, c = tail.days, tail.tail_probability / 2
    day, h = tail.on.values, 1 - tail.relative_pit
    total = tail.on.sum(h)
    variance = (tail.on.sum(h**2) - 2 * c * total) / n + c**2

    row, earlier, later = tail.close_pairs(_LAGS)
    sums = tail.by_lag(day[later] - day[earlier], row, h[later] * h[earlier], _LAGS)
    sums -= 2 * c * total
    # A day that is the j-th from either end has no partner on that side from lag j on.
    for from_end in (day, n + 1 - day):
        near = np.flatnonzero(from_end <= _LAGS)
        sums += c * tail.by_lag(from_end[near], tail.row[near], h[near], _LAGS).cumsum(axis=0)
    covariances = sums / (n - np.arange(1, _LAGS + 1))[:, None] + c**2
    # With no tail day the statistic would be 5 n, and reject for no reason.
    return n * np.sum(covariances**2, axis=0) / np.where(tail.count > 0, variance, np.nan) ** 2
