"""Acerbi and Szekely's tests of ES. Negative statistics mean that it is too low.

With S the sum of realized / ES over the x hits, Z1 = 1 + S / x and Z2 = 1 + S / (n a).

Their null needs the law of a loss beyond VaR. VaR fixes its start and ES its mean. Only its shape
comes from the forecast's quantiles, so an ES that disagrees with them is still the one on trial.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from hkc_core.arrays import Array
from pipeline.backtests.hits import Hits, Integers
from pipeline.backtests.losses import positive_es
from pipeline.backtests.monte_carlo import CorrectModel, p_value, simulate
from pipeline.backtests.outcome import Outcome, require_hits
from pipeline.backtests.series import Series
from pipeline.measures import distribution

# The loss beyond VaR, scaled to mean 1, from the day (from 0) and the relative PIT.
_Shape = Callable[[Integers, Array], Array]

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

    @classmethod
    def of(cls, hits: Hits, loss_over_es: Array) -> Self:
        return cls(hits.count, hits.days * hits.tail_probability, hits.on.sum(loss_over_es))


def _z1(totals: _Totals) -> Array:
    return 1 - totals.losses / np.where(totals.hits > 0, totals.hits, np.nan)


def _z2(totals: _Totals) -> Array:
    return 1 - totals.losses / totals.expected


def _test(series: Series, statistic: Callable[[_Totals], Array]) -> Outcome:
    loss_over_es = -series["realized"] / positive_es(series)
    observed = statistic(_Totals.of(series.hits, loss_over_es[series.hit]))[0]
    simulated = simulate(statistic, _correct_forecasts(series), series.seed, series.draws)
    note = "" if series.complete("quantiles") else _ASSUMPTION
    return Outcome(observed, p_finite=p_value(-observed, -simulated), note=note)


@dataclass(frozen=True, eq=False)
class _CorrectForecasts:
    hits: CorrectModel
    var_over_es: Array
    shape: _Shape
    # Few enough batches that all of them stay cached.
    most_rows: int = 250

    def draw(self, rows: int, rng: np.random.Generator) -> _Totals:
        tail = self.hits.draw(rows, rng)
        day = tail.on.values - 1
        start = self.var_over_es[day]
        return _Totals.of(tail, start + (1 - start) * self.shape(day, tail.relative_pit))


@lru_cache(maxsize=1)
def _correct_forecasts(series: Series) -> _CorrectForecasts:
    """Cached, so that Z2 finds the batches drawn for Z1."""
    shape = _forecast_shape(series) if series.complete("quantiles") else _pareto_shape
    return _CorrectForecasts(series.correct_model, series["var"] / series["es"], shape)


def _pareto_shape(day: Integers, relative_pit: Array) -> Array:
    return (relative_pit**-_PARETO_SHAPE - 1) * (1 - _PARETO_SHAPE) / _PARETO_SHAPE


def _forecast_shape(series: Series) -> _Shape:
    a, quantiles = series.tail_probability, series["quantiles"]
    days = np.arange(len(series))
    edge = distribution.quantile_at(quantiles, days, np.full(len(days), a))
    mean = _mean_excess(quantiles, edge, a)
    # Where the forecast ends at its VaR, it has no shape to give: every hit then loses ES.
    flat = mean <= 1e-12 * np.abs(edge)
    scale = 1 / np.where(flat, np.inf, mean)

    def shape(day: Integers, relative_pit: Array) -> Array:
        returns = distribution.quantile_at(quantiles, day, a * relative_pit)
        return (edge[day] - returns) * scale[day] + flat[day]

    return shape


def _mean_excess(quantiles: Array, edge: Array, a: float) -> Array:
    """Each day's mean distance from `edge`, its quantile at `a`, to a return below that.

    By parts it is the integral of Q'(z) Phi(z) / a over the normal scores z up to the edge's, and
    the quantile function Q is linear between the scores kept and beyond the first.
    """
    inside = a * (1 - 1e-9) > distribution.PROBABILITIES
    far = distribution.SCORES[0] - 1
    days = np.arange(len(edge))
    far_returns = distribution.quantile_at(quantiles, days, np.full(len(days), special.ndtr(far)))
    z = np.concatenate([[far], distribution.SCORES[inside], [special.ndtri(a)]])
    slopes = np.diff(np.column_stack([far_returns, quantiles[:, inside], edge])) / np.diff(z)
    integral = z * special.ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return np.sum(slopes * np.diff(integral[1:], prepend=0), axis=1) / a
