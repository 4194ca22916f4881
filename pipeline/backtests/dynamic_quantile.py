"""Engle and Manganelli's test: could the last few hits, or VaR itself, have predicted a hit?

It regresses y_t = I_t - a on a constant, the last four hits and V_t. All that the regression needs
are sums of products, and those come from the days of the hits without a table of every day.
"""

from functools import partial

import numpy as np

from hkc_core.arrays import Array
from pipeline.backtests.hits import Hits, Integers
from pipeline.backtests.monte_carlo import p_value, simulate
from pipeline.backtests.outcome import Outcome, Undefined, chi_square
from pipeline.backtests.series import Series

_LAGS = 4
# The variables: hits at lags 0 (the one to explain) to 4, then the constant and VaR.
_CONSTANT, _VAR = _LAGS + 1, _LAGS + 2
_REGRESSORS = (_CONSTANT, *range(1, _LAGS + 1), _VAR)
# A regressor that keeps less than this share of its sum of squares adds nothing new.
_COLLINEAR = 1e-10


def dynamic_quantile(series: Series) -> Outcome:
    """The simulation holds VaR fixed, which is approximate where VaR reacts to past hits."""
    if len(series) <= _LAGS + len(_REGRESSORS):
        raise Undefined(f"the regression needs more than {_LAGS + len(_REGRESSORS)} days")
    regress = partial(_regress, var=_standardised(series["var"][_LAGS:]))
    (statistic,), (rank,) = regress(series.hits)
    null = series.correct_model
    simulated = simulate(lambda hits: regress(hits)[0], null, series.seed, series.draws)
    return chi_square(statistic, int(rank), p_value(statistic, simulated))


def _standardised(var: Array) -> Array:
    """A VaR that moves by rounding alone is a constant."""
    if np.ptp(var) <= 1e-12 * np.abs(var).max():
        return np.zeros_like(var)
    return (var - var.mean()) / var.std()


def _regress(hits: Hits, var: Array) -> tuple[Array, Integers]:
    """The statistic and the rank of the regressors, by Gaussian elimination."""
    a = hits.tail_probability
    products = _sums_of_products(hits, var)
    # From I_t to y_t. For the lags, the constant absorbs the difference.
    products[0] -= a * products[_CONSTANT]
    products[:, 0] -= a * products[:, _CONSTANT]
    squares = products.diagonal().T.copy()
    explained, rank = np.zeros(len(hits.count)), np.zeros_like(hits.count)
    for k in _REGRESSORS:
        new = products[k, k] > _COLLINEAR * squares[k]
        scaled = products[k] / np.sqrt(np.where(new, products[k, k], np.inf))
        products -= scaled[:, None] * scaled
        explained += scaled[0] ** 2
        rank += new
    return explained / (a * (1 - a)), rank


def _sums_of_products(hits: Hits, var: Array) -> Array:
    """Entry [i, j, row] sums variable i times variable j over the days from `_LAGS` + 1 on."""
    rows, day = len(hits.count), hits.on.values
    # Both are indexed by day, and are zero outside the days of the regression.
    used, var_by_day = np.zeros((2, hits.days + _LAGS + 1))
    used[_LAGS + 1 : hits.days + 1], var_by_day[_LAGS + 1 : hits.days + 1] = 1, var

    products = np.zeros((_VAR + 1, _VAR + 1, rows))
    products[_CONSTANT, _CONSTANT], products[_VAR, _VAR] = len(var), np.sum(var**2)
    row, earlier, later = hits.close_pairs(_LAGS)
    later_day = day[later]
    distance = later_day - day[earlier]
    for lag in range(_LAGS + 1):
        products[lag, lag] = products[lag, _CONSTANT] = hits.on.sum(used[lag:][day])
        products[lag, _VAR] = hits.on.sum(var_by_day[lag:][day])
        by_distance = hits.by_lag(distance, row, used[lag:][later_day], _LAGS)
        products[lag, lag + 1 : _LAGS + 1] = by_distance[: _LAGS - lag]
    below = np.tril_indices(_VAR + 1, -1)
    products[below] = products[below[::-1]]
    return products
