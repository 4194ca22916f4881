"""McNeil and Frey's test: on the days of hits, does the loss exceed ES on average?"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hkc_core.arrays import Array
from pipeline.backtests.monte_carlo import p_value, rows_that_fit, simulate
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
    statistic = _t_statistic(residuals[None, :])[0]
    if np.isnan(statistic):
        raise Undefined("every hit misses ES by the same amount")
    null = _Resampling(residuals - residuals.mean())
    simulated = simulate(_t_statistic, null, series.seed, series.draws)
    return Outcome(statistic, special.ndtr(-statistic), p_value(statistic, simulated), note=note)


@dataclass(frozen=True, eq=False)
class _Resampling:
    residuals: Array

    @property
    def most_rows(self) -> int:
        return rows_that_fit(len(self.residuals))

    def draw(self, rows: int, rng: np.random.Generator) -> Array:
        return rng.choice(self.residuals, (rows, len(self.residuals)))


def _t_statistic(samples: Array) -> Array:
    """Of each row; NaN for a row that is constant up to rounding."""
    mean, deviation = samples.mean(axis=1), samples.std(axis=1, ddof=1)
    varies = deviation > 1e-12 * np.abs(mean)
    return np.sqrt(samples.shape[1]) * mean / np.where(varies, deviation, np.nan)
