"""McNeil and Frey's test: on the days of hits, does the loss exceed ES on average?"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hkc_core.arrays import Array
from pipeline.backtests.hits import Integers
from pipeline.backtests.monte_carlo import p_value, prepared, rows_that_fit, simulate_stretches
from pipeline.backtests.outcome import Outcome, Undefined, require_hits
from pipeline.backtests.series import Series


def mcneil_frey(series: Series) -> Outcome:
    require_hits(series.count, 3)
    residuals = (-series["realized"] - series["es"])[series.hit]
    if series.complete("volatility"):
        volatility, note = series["volatility"][series.hit], ""
        if not volatility.all():
            raise Undefined("the forecast volatility is zero on the day of a hit")
        residuals = residuals / volatility
    else:
        note = "Without a forecast volatility for every day, the residuals are not scaled."
    statistic = _t_statistic(residuals[:, None])[0]
    if np.isnan(statistic):
        raise Undefined("every hit misses ES by the same amount")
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
