"""The backtests of expected shortfall (ES).

Acerbi and Szekely: with S the sum of realized / ES over the x exceptions, Z1 = 1 + S / x and
Z2 = 1 + S / (n a). Negative values mean that ES is too low. Their null needs the law of a loss
beyond VaR. VaR fixes its start and ES its mean. Only its shape comes from the forecast's quantiles,
so an ES that disagrees with them is still the one on trial.

McNeil and Frey: on the days of exceptions, does the loss exceed ES on average?

Du and Escanciano test the whole tail, through H_t = max(a - PIT_t, 0) / a. Under the null H_t has
mean a / 2 and variance a / 3 - a^2 / 4, and the days are independent.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from hkc_core.arrays import Array
from pipeline.backtests.hits import Integers, Tail
from pipeline.backtests.losses import positive_es
from pipeline.backtests.monte_carlo import (
    CorrectModel,
    p_value,
    prepared,
    rows_that_fit,
    simulate_stretches,
)
from pipeline.backtests.outcome import Outcome, Undefined, chi_square, require_hits
from pipeline.backtests.series import Series
from pipeline.engine import distribution

# Without quantiles, take a tail as heavy as daily returns plausibly have: a lighter one would
# reject correct models. This generalised Pareto shape is that of a Student t with 4 degrees.
_PARETO_SHAPE = 0.25
_ASSUMPTION = (
    "Without the forecast quantiles, the p-value assumes a generalised Pareto tail with shape "
    f"{_PARETO_SHAPE}. It is too high if the true tail is lighter, too low if heavier."
)

_LAGS = 5


def acerbi_szekely_1(series: Series) -> Outcome:
    require_hits(series.count, 1)
    return _acerbi_szekely(series, _z1)


def acerbi_szekely_2(series: Series) -> Outcome:
    return _acerbi_szekely(series, _z2)


class _Totals(NamedTuple):
    """For each series: its exceptions, those expected, and the sum of loss / ES over them."""

    hits: Integers
    expected: float
    losses: Array


def _z1(totals: _Totals) -> Array:
    return 1 - totals.losses / np.where(totals.hits > 0, totals.hits, np.nan)


def _z2(totals: _Totals) -> Array:
    return 1 - totals.losses / totals.expected


def _acerbi_szekely(series: Series, statistic: Callable[[_Totals], Array]) -> Outcome:
    loss_over_es = -series["realized"] / positive_es(series)
    hits, null = series.hits, _null(series)
    observed = statistic(_Totals(hits.count, null.expected, hits.on.sum(loss_over_es[series.hit])))
    totals = _correct_forecasts(series)
    simulated = simulate_stretches(
        lambda numbers: statistic(totals(numbers)), null, series.draws, null.expected
    )
    note = "" if series.complete("quantiles") else _ASSUMPTION
    return Outcome(observed[0], p_finite=p_value(-observed[0], -simulated), note=note)


@dataclass(frozen=True)
class _InSmallBatches(CorrectModel):
    most_rows: int = 250


def _null(series: Series) -> CorrectModel:
    return _InSmallBatches(len(series), series.tail_probability)


@lru_cache(maxsize=1)
def _correct_forecasts(series: Series) -> Callable[[range], _Totals]:
    """The totals of a stretch of batches. Cached, so that Z2 finds those of Z1.

    An exception's loss / ES is linear in two neighbours of its day's row in a table. Only the
    table is the series' own: the weights of its entries are the same for all.
    """
    start, null = (series["var"] / series["es"])[:, None], _null(series)
    is_known = series.complete("quantiles")
    shape = _forecast_shape(series) if is_known else np.array([0.0, 1.0])
    table = (start + (1 - start) * shape).ravel()

    @cache
    def totals(numbers: range) -> _Totals:
        weigh = _among_quantiles if is_known else _by_pareto
        hits, weights = prepared(weigh, null, series.seed, numbers)
        return _Totals(hits, null.expected, weights @ table)

    return totals


def _among_quantiles(batches: list[Tail]) -> tuple[Integers, sparse.csr_array]:
    tail = Tail.joined(batches)
    left, share = distribution.place_of(tail.tail_probability * tail.relative_pit)
    return _weights(tail, left, share, distribution.COLUMNS)


def _by_pareto(batches: list[Tail]) -> tuple[Integers, sparse.csr_array]:
    tail = Tail.joined(batches)
    excess = (tail.relative_pit**-_PARETO_SHAPE - 1) * (1 - _PARETO_SHAPE) / _PARETO_SHAPE
    return _weights(tail, 0, excess, 2)


def _weights(
    tail: Tail, left: Integers | int, share: Array, width: int
) -> tuple[Integers, sparse.csr_array]:
    at = (tail.on.values - 1) * width + left
    columns, weights = np.column_stack([at, at + 1]), np.column_stack([1 - share, share])
    return tail.count, tail.on.matrix(columns, weights, tail.days * width)


def _forecast_shape(series: Series) -> Array:
    """The loss beyond VaR at each of a day's extended quantiles, scaled to mean 1."""
    a, quantiles = series.tail_probability, series["quantiles"]
    edge = distribution.quantile_at(quantiles, np.arange(len(series)), np.array([a]))
    mean = _mean_excess(quantiles, edge, a)
    # Where the forecast ends at its VaR, it has no shape to give: every exception then loses ES.
    flat = mean <= 1e-12 * np.abs(edge)
    scale = 1 / np.where(flat, np.inf, mean)
    return (edge[:, None] - distribution.extended(quantiles)) * scale[:, None] + flat[:, None]


def _mean_excess(quantiles: Array, edge: Array, a: float) -> Array:
    """Each day's mean distance from `edge`, its quantile at `a`, to a return below that.

    By parts it is the integral of Q'(z) Phi(z) / a over the normal scores z up to the edge's, and
    the quantile function Q is linear between the scores kept and beyond the first.
    """
    inside = a * (1 - 1e-9) > distribution.PROBABILITIES
    far = distribution.SCORES[0] - 1
    days = np.arange(len(edge))
    far_returns = distribution.quantile_at(quantiles, days, special.ndtr([far]))
    z = np.concatenate([[far], distribution.SCORES[inside], [special.ndtri(a)]])
    slopes = np.diff(np.column_stack([far_returns, quantiles[:, inside], edge])) / np.diff(z)
    integral = z * special.ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return np.sum(slopes * np.diff(integral[1:], prepend=0), axis=1) / a


def mcneil_frey(series: Series) -> Outcome:
    require_hits(series.count, 3)
    residuals = (-series["realized"] - series["es"])[series.hit]
    if series.complete("volatility"):
        volatility, note = series["volatility"][series.hit], ""
        if not volatility.all():
            raise Undefined("the forecast volatility is zero on the day of an exception")
        residuals = residuals / volatility
    else:
        note = "Without a forecast volatility for every day, the residuals are not scaled."
    statistic = _t_statistic(residuals[:, None])[0]
    if np.isnan(statistic):
        raise Undefined("every exception misses ES by the same amount")
    centred, null = residuals - residuals.mean(), _Resampling(len(residuals))

    def statistics(numbers: range) -> Array:
        return _t_statistic(centred.take(prepared(_as_columns, null, series.seed, numbers)))

    simulated = simulate_stretches(statistics, null, series.draws, null.count)
    return Outcome(statistic, special.ndtr(-statistic), p_value(statistic, simulated), note=note)


@dataclass(frozen=True)
class _Resampling:
    """Which of the residuals are drawn."""

    count: int

    @property
    def most_rows(self) -> int:
        return rows_that_fit(self.count)

    def draw(self, rows: int, rng: np.random.Generator) -> Integers:
        return rng.integers(self.count, size=(rows, self.count))


def _as_columns(batches: list[Integers]) -> Integers:
    return np.concatenate(batches).T.copy()


def _t_statistic(samples: Array) -> Array:
    """Of each column; NaN for one that is constant up to rounding."""
    count, mean = len(samples), samples.mean(axis=0)
    centred = samples - mean
    deviation = np.sqrt(np.einsum("ij,ij->j", centred, centred) / (count - 1))
    varies = deviation > 1e-12 * np.abs(mean)
    return np.sqrt(count) * mean / np.where(varies, deviation, np.nan)


def du_escanciano_unconditional(series: Series) -> Outcome:
    distance, p = series.monte_carlo(_distance, series.tail, series.correct_model)
    return Outcome(_score(series.tail)[0], 2 * special.ndtr(-distance), p)


def du_escanciano_conditional(series: Series) -> Outcome:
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
