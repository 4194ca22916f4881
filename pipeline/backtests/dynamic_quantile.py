"""Engle and Manganelli's test: could recent exceptions, or VaR itself, have predicted the next?

It regresses y_t = I_t - a on a constant, the last four exceptions and V_t. The regression needs
only sums of products, and those come from the days of the exceptions without a table of every day.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from hkc_core.arrays import Array
from pipeline.backtests.hits import Hits, Integers, Tail
from pipeline.backtests.monte_carlo import p_value, prepared, simulate_stretches
from pipeline.backtests.outcome import Outcome, Undefined, chi_square
from pipeline.backtests.series import Series

_LAGS = 4
# The variables: exceptions at lags 0 (the one to explain) to 4, then the constant.
_CONSTANT = _LAGS + 1
_REGRESSORS = _LAGS + 2
_BELOW = np.tril_indices(_CONSTANT + 1, -1)
# A regressor that keeps less than this share of its sum of squares adds nothing new.
_COLLINEAR = 1e-10


def dynamic_quantile(series: Series) -> Outcome:
    """The simulation holds VaR fixed, which is approximate where VaR reacts to past exceptions."""
    if len(series) <= _LAGS + _REGRESSORS:
        raise Undefined(f"the regression needs more than {_LAGS + _REGRESSORS} days")
    var, null = _standardised(series["var"][_LAGS:]), series.correct_model
    (statistic,), (rank,) = _OnHits.of(series.hits).with_var(var)

    def statistics(numbers: range) -> Array:
        return prepared(_on_hits, null, series.seed, numbers).with_var(var)[0]

    simulated = simulate_stretches(statistics, null, series.draws, null.expected)
    return chi_square(statistic, int(rank), p_value(statistic, simulated))


def _standardised(var: Array) -> Array:
    """A VaR that moves by rounding alone is a constant."""
    if np.ptp(var) <= 1e-12 * np.abs(var).max():
        return np.zeros_like(var)
    return (var - var.mean()) / var.std()


class _OnHits(NamedTuple):
    """The regression without VaR, by Gaussian elimination. The last axis runs over a batch."""

    hits: sparse.csr_array
    tail_probability: float
    steps: list[tuple[Array, Array]]
    """For each lag: the root of what was left of its squares, and its products over that root."""
    explained: Array
    rank: Integers

    @classmethod
    def of(cls, hits: Hits) -> Self:
        a, products = hits.tail_probability, _sums_of_products(hits)
        # From I_t to y_t. For the lags, the constant absorbs the difference.
        products[0] -= a * products[_CONSTANT]
        products[:, 0] -= a * products[:, _CONSTANT]
        squares, steps = products.diagonal().T.copy(), []
        explained, rank = np.zeros(len(hits.count)), np.zeros_like(hits.count)
        for k in (_CONSTANT, *range(1, _LAGS + 1)):
            new = products[k, k] > _COLLINEAR * squares[k]
            root = np.sqrt(np.where(new, products[k, k], np.inf))
            scaled = products[k] / root
            products -= scaled[:, None] * scaled
            explained += scaled[0] ** 2
            rank += new
            steps.append((root, scaled[: _LAGS + 1]))
        days = hits.on.values[:, None] - 1
        matrix = hits.on.matrix(days, np.ones(days.shape), hits.days)
        return cls(matrix, a, steps[1:], explained, rank)

    def with_var(self, var: Array) -> tuple[Array, Integers]:
        """The statistic and the rank of the regressors. `var` has mean zero."""
        padded = np.concatenate([np.zeros(_LAGS), var, np.zeros(_LAGS)])
        days_on = padded[np.arange(len(var) + _LAGS)[:, None] + np.arange(_LAGS + 1)]
        products, squares = (self.hits @ days_on).T.copy(), np.sum(var**2)
        left = np.full(len(self.rank), squares, float)
        for lag, (root, others) in enumerate(self.steps, 1):
            scaled = products[lag] / root
            products -= scaled * others
            left -= scaled**2
        new, a = left > _COLLINEAR * squares, self.tail_probability
        explained = self.explained + products[0] ** 2 / np.where(new, left, np.inf)
        return explained / (a * (1 - a)), self.rank + new


def _on_hits(batches: list[Tail]) -> _OnHits:
    return _OnHits.of(Tail.joined(batches))


def _sums_of_products(hits: Hits) -> Array:
    """Entry [i, j, row] sums variable i times variable j over the days from `_LAGS` + 1 on."""
    rows, day = len(hits.count), hits.on.values
    # Indexed by day, and zero outside the days of the regression.
    used = np.zeros(hits.days + _LAGS + 1)
    used[_LAGS + 1 : hits.days + 1] = 1

    products = np.zeros((_CONSTANT + 1, _CONSTANT + 1, rows))
    products[_CONSTANT, _CONSTANT] = hits.days - _LAGS
    row, earlier, later = hits.close_pairs(_LAGS)
    later_day = day[later]
    distance = later_day - day[earlier]
    for lag in range(_LAGS + 1):
        products[lag, lag] = products[lag, _CONSTANT] = hits.on.sum(used[lag:][day])
        by_distance = hits.by_lag(distance, row, used[lag:][later_day], _LAGS)
        products[lag, lag + 1 : _LAGS + 1] = by_distance[: _LAGS - lag]
    products[_BELOW] = products[_BELOW[::-1]]
    return products
