"""Does any loss come near the VaR? It shows a VaR far too high where a lack of hits cannot.

Let w be the worst loss as a share of its day's VaR. If the tail falls off at least like a power,
a correct VaR has a loss beyond w times itself on a share a / w^index of the days or more. The
p-value is the chance that none of the days has one.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from hkc_core.arrays import Array
from pipeline.backtests.coverage import chance_of_at_least
from pipeline.backtests.series import Series

# The fattest tails with a variance, and with a mean. Daily returns have an index of about 3.
_INDEX, _INDEX_IF_SKEWED = 2, 1
# The power law is trusted no further into the body than this share of the days.
_WIDEST_TAIL = 0.25
_MOST_SKEWNESS, _TOO_MANY_GAINS = -1.0, 0.05
_FEWEST_DAYS = 20


class Headroom(NamedTuple):
    """All NaN where there is a hit, or too little to go by."""

    worst: float = np.nan
    p_if_balanced: float = np.nan
    p: float = np.nan
    """It allows for a skewed book, and is NaN for one that looks like sold insurance."""


def of(series: Series) -> Headroom:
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
    """To pay for its hits, a fair bet gains at least a times its VaR on the mean other day."""
    error = shares.std(ddof=1) / np.sqrt(len(shares))
    return bool(shares.mean() + special.ndtri(0.95) * error >= a)
