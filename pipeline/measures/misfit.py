"""Whether a model's deviation of a book can be squared with the book's own recent days.

Those days show the deviation only roughly, and a model may rightly look back a month or a year.
So each of several memories gives an interval, and a model is a misfit if it lies outside them all.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from hkc_core.arrays import Array
from pipeline.models.window import Window
from pipeline.valuation.gains import Valuation

_DAYS = 500  # Earlier ones have next to no weight.
_HALF_LIVES = np.array([5, 20, 125])
_STANDARD_ERRORS = np.array([1.0, 3.0, 3.0])
# The variance of a squared gain is at least this many squared variances: 2 for the normal law.
_LEAST_SPREAD = 3.0
_FEWEST_DAYS = 20
# A book without risk has rounding for gains. Less than this share of its parts' risk is no matter.
_NEGLIGIBLE = 0.002
# So is this share of a certain gain, such as that of a bond on its last day.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class RecentDays:
    """The factors' changes, and their deviations."""

    changes: Array
    sizes: Array

    @classmethod
    def of(cls, window: Window) -> Self:
        pairs = zip(window.factors, window.returns[:, -_DAYS:], strict=True)
        changes = np.array([factor.changes(moves) for factor, moves in pairs])
        return cls(changes, changes.std(axis=1))

    def ratio(self, deviation: float, book: Valuation) -> float | None:
        """Of a one-day `deviation` to the book's own, if they differ beyond chance."""
        # A day on which none of its prices moved is a gap in the data, not a quiet day.
        moved = self.changes[book.depends_on].any(axis=0)
        undiversified = float(np.abs(book.delta) @ self.sizes)
        return _ratio(deviation, book.gains(self.changes)[moved], undiversified)


def _ratio(deviation: float, gains: Array, undiversified: float) -> float | None:
    if len(gains) < _FEWEST_DAYS:
        return None
    weights, squares = _weights(len(gains)), (gains - gains.mean()) ** 2
    variances = weights @ squares
    own = np.sqrt(variances)
    if abs(deviation - own[1]) <= _NEGLIGIBLE * undiversified + _ROUNDING * abs(gains.mean()):
        return None
    if not own.all():
        return np.inf
    spreads = ((weights * (squares / variances[:, None] - 1)) ** 2).sum(axis=1)
    errors = np.sqrt(np.maximum(spreads, _LEAST_SPREAD * (weights**2).sum(axis=1))) / 2
    reach = np.exp(_STANDARD_ERRORS * errors)
    return None if (own / reach).min() <= deviation <= (own * reach).max() else deviation / own[1]


@cache
def _weights(days: int) -> Array:
    weights = 0.5 ** (np.arange(days)[::-1] / _HALF_LIVES[:, None])
    return weights / weights.sum(axis=1, keepdims=True)
