"""Payments on any dates, mapped onto a few times that all bonds on a curve share.

Between two tenors, the ratio of a scenario's discount factor to today's is a smooth function of
the time. The polynomial through six points follows it to 1e-9 for any move that a day has seen.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from hkc_core.arrays import Array

_POINTS = chebyshev.chebpts1(6)
_LAGRANGE = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))
_LONGEST_SPAN = 5.0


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
