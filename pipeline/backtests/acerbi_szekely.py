"""Acerbi and Szekely's tests of ES. Negative statistics mean that it is too low.

With S the sum of realized / ES over the x hits, Z1 = 1 + S / x and Z2 = 1 + S / (n a).

Their null needs the law of a loss beyond VaR. VaR fixes its start and ES its mean. Only its shape
comes from the forecast's quantiles, so an ES that disagrees with them is still the one on trial.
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
from pipeline.backtests.monte_carlo import CorrectModel, p_value, prepared, simulate_stretches
from pipeline.backtests.outcome import Outcome, require_hits
from pipeline.backtests.series import Series
from pipeline.engine import distribution

# Without quantiles, take a tail as heavy as daily returns plausibly have: a lighter one would
# reject correct models. This generalised Pareto shape is that of a Student t with 4 degrees.
_PARETO_SHAPE = 0.25
_ASSUMPTION = (
    "Without the forecast quantiles, the p-value assumes a generalised Pareto tail with shape "
    f"{_PARETO_SHAPE}. It is too high if the true tail is lighter, too low if heavier."
)


def size_of_hits(series: Series) -> Outcome:
    require_hits(series.count, 1)
    return _test(series, _z1)


def size_and_number_of_hits(series: Series) -> Outcome:
    return _test(series, _z2)


class _Totals(NamedTuple):
    """For each series: its hits, those expected, and the sum of loss / ES over its hits."""

    hits: Integers
    expected: float
    losses: Array


def _z1(totals: _Totals) -> Array:
    return 1 - totals.losses / np.where(totals.hits > 0, totals.hits, np.nan)


def _z2(totals: _Totals) -> Array:
    return 1 - totals.losses / totals.expected


def _test(series: Series, statistic: Callable[[_Totals], Array]) -> Outcome:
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

    A hit's loss / ES is linear in two neighbours of its day's row in a table. Only the table is
    the series' own: the weights of its entries are the same for all.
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
    # Where the forecast ends at its VaR, it has no shape to give: every hit then loses ES.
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
