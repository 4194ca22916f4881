"""How much a sample can show: where its true exception rate lies, and what error it would catch.

A lack of exceptions says little, so the headroom asks whether any loss comes near the VaR.
Let w be the worst loss as a share of its day's VaR. If the tail falls off at least like a power,
a correct VaR has a loss beyond w times itself on a share a / w^index of the days or more. The
p-value is the chance that none of the days has one.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from hkc_core.arrays import Array
from pipeline.backtests.coverage import chance_of_at_least
from pipeline.backtests.series import Series
from pipeline.engine.distribution import quantile_at

CONFIDENCE, POWER = 0.95, 0.8
# Student t laws from very fat tails to all but normal ones, and for each E|x| / sqrt(E x²).
_DFS = np.geomspace(2.5, 200, 60)
_FLATNESS = 2 * np.sqrt(_DFS - 2) / ((_DFS - 1) * special.beta(_DFS / 2, 0.5))

# The fattest tails with a variance, and with a mean. Daily returns have an index of about 3.
_INDEX, _INDEX_IF_SKEWED = 2, 1
# The power law is trusted no further into the body than this share of the days.
_WIDEST_TAIL = 0.25
_MOST_SKEWNESS, _TOO_MANY_GAINS = -1.0, 0.05
_FEWEST_DAYS = 20


class SamplePower(NamedTuple):
    rate_low: float
    rate_high: float
    detectable_rate: float
    """The true exception rate at which the binomial test rejects with the probability `POWER`."""
    detectable_understatement: float
    """The share by which a VaR with that exception rate falls short of the true one."""


@lru_cache(maxsize=1)  # The verdict and the summary ask for the same series in turn.
def sample_power(series: Series, size: float) -> SamplePower:
    """For the known days of a series, and a two-sided binomial test of this size."""
    n, x, outside = len(series), series.count, (1 - CONFIDENCE) / 2
    # Clopper and Pearson's interval: the rates that the exact binomial test would not reject.
    low = special.betaincinv(x, n - x + 1, outside) if x else 0.0
    high = special.betaincinv(x + 1, n - x, 1 - outside) if x < n else 1.0
    counts = np.arange(1, n + 1)
    rejected = counts[2 * special.bdtrc(counts - 1, n, series.tail_probability) <= size]
    if not len(rejected):
        return SamplePower(low, high, np.nan, np.nan)
    rate = special.betaincinv(rejected[0], n - rejected[0] + 1, POWER)
    share = _var_at(rate, series) if rate < 0.5 else np.nan
    return SamplePower(low, high, rate, 1 - share if 0 < share < 1 else np.nan)


def _var_at(rate: float, series: Series) -> float:
    """The VaR that is exceeded at this rate, as a share of the true one."""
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


class Headroom(NamedTuple):
    """All NaN where there is an exception, or too little to go by."""

    worst: float = np.nan
    p_if_balanced: float = np.nan
    p: float = np.nan
    """It allows for a skewed book, and is NaN for one that looks like sold insurance."""


def headroom(series: Series) -> Headroom:
    a, positive = series.tail_probability, series["var"] > 0
    shares = series["realized"][positive] / series["var"][positive]
    if series.count or len(shares) < _FEWEST_DAYS or not shares.any():
        return Headroom()
    worst = max(-shares.min(), 0.0)

    def p_value(index: int) -> float:
        return (1 - min(a / max(worst, a) ** index, max(_WIDEST_TAIL, a))) ** len(shares)

    p = p_value(_INDEX)
    if not _is_skewed(shares):
        return Headroom(worst, p, p)
    return Headroom(worst, p, np.nan if _may_earn(shares, a) else p_value(_INDEX_IF_SKEWED))


def _is_skewed(shares: Array) -> bool:
    """A quiet year of sold options has no large loss, but far more gains than losses."""
    centred = shares - shares.mean()
    gains, moved = int(np.count_nonzero(shares > 0)), int(np.count_nonzero(shares))
    mostly_gains = chance_of_at_least(gains, moved, 0.5) < _TOO_MANY_GAINS
    return bool(mostly_gains or np.mean(centred**3) < _MOST_SKEWNESS * shares.std() ** 3)


def _may_earn(shares: Array, a: float) -> bool:
    """To pay for its exceptions, a fair bet gains on average a times its VaR on other days."""
    error = shares.std(ddof=1) / np.sqrt(len(shares))
    return bool(shares.mean() + special.ndtri(0.95) * error >= a)
