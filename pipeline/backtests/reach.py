"""How much a sample can show: where its true hit rate lies, and what error it would catch."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from hkc_core.arrays import Array
from pipeline.backtests.series import Series
from pipeline.engine.distribution import quantile_at

CONFIDENCE, POWER = 0.95, 0.8
# Student t laws from very fat tails to all but normal ones, and for each E|x| / sqrt(E x²).
_DFS = np.geomspace(2.5, 200, 60)
_FLATNESS = 2 * np.sqrt(_DFS - 2) / ((_DFS - 1) * special.beta(_DFS / 2, 0.5))


class Reach(NamedTuple):
    rate_low: float
    rate_high: float
    detectable_rate: float
    """The true hit rate at which the count of hits rejects with the probability `POWER`."""
    detectable_understatement: float
    """The share by which a VaR with that hit rate falls short of the true one."""


@lru_cache(maxsize=1)
def of(series: Series, size: float) -> Reach:
    """For the known days of a series, and a two-sided binomial test of this size."""
    n, x, outside = len(series), series.count, (1 - CONFIDENCE) / 2
    # Clopper and Pearson's interval: the rates that the exact binomial test would not reject.
    low = special.betaincinv(x, n - x + 1, outside) if x else 0.0
    high = special.betaincinv(x + 1, n - x, 1 - outside) if x < n else 1.0
    counts = np.arange(1, n + 1)
    rejected = counts[2 * special.bdtrc(counts - 1, n, series.tail_probability) <= size]
    if not len(rejected):
        return Reach(low, high, np.nan, np.nan)
    rate = special.betaincinv(rejected[0], n - rejected[0] + 1, POWER)
    share = _var_at(rate, series) if rate < 0.5 else np.nan
    return Reach(low, high, rate, 1 - share if 0 < share < 1 else np.nan)


def _var_at(rate: float, series: Series) -> float:
    """The VaR that is hit at this rate, as a share of the true one."""
    if not (positive := series["var"] > 0).all():
        series = series.select(positive)
    if len(series) and series.complete("quantiles"):
        days = np.arange(len(series))
        quantiles = quantile_at(series["quantiles"], days, np.array([rate]))
        return float(np.median(-quantiles / series["var"]))
    df = _degrees_of_freedom(series["realized"] / series["var"])
    return special.stdtrit(df, rate) / special.stdtrit(df, series.tail_probability)


def _degrees_of_freedom(shares: Array) -> float:
    """Of the t law that is as fat-tailed as the sample, by a measure steadier than kurtosis."""
    if not shares.any():
        return np.nan
    return float(np.interp(np.abs(shares).mean() / np.sqrt(np.mean(shares**2)), _FLATNESS, _DFS))
