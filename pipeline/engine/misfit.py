"""Whether a model's deviation of a book can be squared with the book's own recent days.

Those days show the deviation only roughly, and a model may rightly look back a month or a year.
So each of several memories gives an interval, and a model is a misfit if it lies outside them all.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from hkc_core.arrays import Array, kernel
from pipeline.engine.valuation import Valuation
from pipeline.market.day_runs import Flags
from pipeline.models.window import Window

_DAYS = 500  # Earlier ones have next to no weight.
_HALF_LIVES = np.array([5, 20, 125])
_STANDARD_ERRORS = np.array([1.0, 3.0, 3.0])
# The variance of a squared P&L is at least this many squared variances: 2 for the normal law.
_LEAST_SPREAD = 3.0
_FEWEST_DAYS = 20
# A book without risk has rounding for P&L. Less than this share of its parts' risk is no matter.
_NEGLIGIBLE = 0.002
# So is this share of a certain P&L, such as that of a bond on its last day.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class RecentDays:
    """The factors' changes, and their deviations."""

    changes: Array
    sizes: Array
    has_moved: Flags

    @classmethod
    def of(cls, window: Window) -> Self:
        pairs = zip(window.factors, window.returns[:, -_DAYS:], strict=True)
        changes = np.array([factor.changes(moves) for factor, moves in pairs])
        return cls(changes, changes.std(axis=1), changes != 0)

    def ratio(self, deviation: float, book: Valuation) -> float | None:
        """Of a one-day `deviation` to the book's own, if they differ beyond chance."""
        moved, undiversified = _of_held(self.has_moved, self.sizes, book.depends_on, book.delta)
        return _ratio(deviation, book.pnl(self.changes)[moved], undiversified)


@kernel
def _of_held(has_moved: Flags, sizes: Array, held: Flags, delta: Array) -> tuple[Flags, float]:
    """The days on which any held factor moved, and the sum of the factors' risks.

    A day on which none moved is a gap in the data, not a quiet day.
    """
    moved, undiversified = np.zeros(has_moved.shape[1], np.bool_), 0.0
    for row in range(len(held)):
        undiversified += abs(delta[row]) * sizes[row]
        if held[row]:
            for t in range(len(moved)):
                moved[t] |= has_moved[row, t]
    return moved, undiversified


def _ratio(deviation: float, pnl: Array, undiversified: float) -> float | None:
    if len(pnl) < _FEWEST_DAYS:
        return None
    mean, observed, least, most = _deviations(pnl, _weights(len(pnl)))
    if abs(deviation - observed) <= _NEGLIGIBLE * undiversified + _ROUNDING * abs(mean):
        return None
    if not least > 0:
        return np.inf
    return None if least <= deviation <= most else deviation / observed


@kernel
def _deviations(pnl: Array, weights: Array) -> tuple[float, float, float, float]:
    """The mean, the deviation by the middle row of `weights`, and the ends of all intervals."""
    mean = pnl.sum() / len(pnl)
    squares, observed, errors = (pnl - mean) ** 2, np.empty(len(weights)), np.empty(len(weights))
    for k, row in enumerate(weights):
        variance, spread, evenness = 0.0, 0.0, 0.0
        for t in range(len(row)):
            variance += row[t] * squares[t]
        for t in range(len(row)):
            spread += (row[t] * (squares[t] / variance - 1)) ** 2
            evenness += row[t] ** 2
        observed[k], errors[k] = (
            np.sqrt(variance),
            np.sqrt(max(spread, _LEAST_SPREAD * evenness)) / 2,
        )
    reach = np.exp(_STANDARD_ERRORS * errors)
    return mean, observed[1], (observed / reach).min(), (observed * reach).max()


@cache
def _weights(days: int) -> Array:
    weights = 0.5 ** (np.arange(days)[::-1] / _HALF_LIVES[:, None])
    return weights / weights.sum(axis=1, keepdims=True)
