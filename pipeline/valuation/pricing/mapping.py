"""Payments on any dates, mapped onto a few times that all bonds on a curve share.

Between two tenors, the ratio of a scenario's discount factor to today's is a smooth function of
the time. The polynomial through six points follows it to 1e-9 for any move that a day has seen.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hkc_core.arrays import Array, kernel
from pipeline.market.factors import Levels, Values
from pipeline.valuation.pricing.arithmetic import exp, filled

_POINTS = chebyshev.chebpts1(6)
_LAGRANGE = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))
_LONGEST_SPAN = 5.0


class Discounting(NamedTuple):
    """The factor by which a scenario changes the value of a payment that is `years` away.

    Its rate lies `share` of the way from one factor to the next.
    """

    years: float
    before: str
    after: str
    share: float
    spread: str | None

    def value(self, now: Levels, start: Levels) -> Values:
        rate, levels = self._levels(start), self._levels(now)
        then = rate[0] + self.share * (rate[1] - rate[0]) + rate[2]
        if any(isinstance(level, np.ndarray) for level in levels):
            return _ratios(self.years, self.share, float(then), *filled(*levels))
        before, after, spread = levels
        return math.exp(self.years * (then - (before + self.share * (after - before) + spread)))

    def _levels(self, day: Levels) -> tuple[Values, Values, Values]:
        return day[self.before], day[self.after], day[self.spread] if self.spread else 0.0


@kernel
def _ratios(
    years: float, share: float, then: float, before: Array, after: Array, spread: Array
) -> Array:
    ratios = np.empty(len(before))
    for n in range(len(ratios)):
        ratios[n] = exp(years * (then - (before[n] + share * (after[n] - before[n]) + spread[n])))
    return ratios


def mapped(tenors: tuple[float, ...], years: Array, values: Array) -> tuple[Array, Array]:
    """Shared times, and the value at each, that move as `values` at `years` do."""
    edges = _edges(tenors, int(years.max() // _LONGEST_SPAN) + 1)
    spans, which = np.unique(edges.searchsorted(years) - 1, return_inverse=True)
    middle, half = (edges[spans + 1] + edges[spans]) / 2, (edges[spans + 1] - edges[spans]) / 2
    shares = chebyshev.chebvander((years - middle[which]) / half[which], len(_POINTS) - 1)
    totals = np.zeros((len(spans), len(_POINTS)))
    np.add.at(totals, which, values[:, None] * shares @ _LAGRANGE)
    return (middle[:, None] + half[:, None] * _POINTS).ravel(), totals.ravel()


@lru_cache(maxsize=256)
def _edges(tenors: tuple[float, ...], count: int) -> Array:
    return np.union1d(tenors, _LONGEST_SPAN * np.arange(count + 1))
