"""Every factor's whole history up to a day, with estimates for the days before it had any.

Such a day's move is the factor's beta times the mean move of its group (the prices, a curve, the
exchange rates), plus one of its own recent residuals.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from hkc_core.arrays import Array
from pipeline.market.factors import RiskFactor

# With fewer days of its own, a factor is taken to move one for one with its group.
_FEWEST_DAYS_FOR_BETA = 60
_DAYS_FOR_VOLATILITY = 60


@dataclass(frozen=True, eq=False)
class Past:
    """As in a market, `moves` are days x factors. Nothing asked about a row uses a later one."""

    dates: pd.DatetimeIndex
    factors: tuple[RiskFactor, ...]
    moves: Array = field(repr=False)

    def factor(self, name: str) -> RiskFactor:
        return self.factors[self._columns[name]]

    def own(self, name: str, row: int) -> Array:
        """NaN where it has no move."""
        return self.moves[: row + 1, self._columns[name]]

    def completed(self, name: str, row: int, window: int) -> Array:
        """Estimated from the `window` days up to `row`. NaN where its group has no move either."""
        own = self.own(name, row)
        if not (absent := np.isnan(own)).any():
            return own
        total, count = (x[: row + 1] for x in self._groups[self.factor(name).group])
        others = count - ~absent
        guide = (total - np.nan_to_num(own)) / np.where(others > 0, others, np.nan)
        recent = np.flatnonzero(~np.isnan(own + guide))
        recent = recent[recent > row - window]
        if not len(recent) or not (size := guide[recent] @ guide[recent]):
            return np.where(absent, guide, own)
        beta = own[recent] @ guide[recent] / size if len(recent) >= _FEWEST_DAYS_FOR_BETA else 1.0
        residuals = own[recent] - beta * guide[recent]
        # Each past day keeps its residual as the window moves on. Factors share that day, so
        # their residuals keep their correlation.
        drawn = (residuals - residuals.mean())[(np.arange(row + 1) - recent[0]) % len(recent)]
        # Own risk rises in a crisis, though less than the group's: by the root of its volatility.
        variance = pd.Series(guide**2).rolling(_DAYS_FOR_VOLATILITY, min_periods=1).mean()
        stir = (variance.clip(lower=0).to_numpy() * len(recent) / size) ** 0.25
        return np.where(absent, beta * guide + stir * drawn, own)

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {factor.name: column for column, factor in enumerate(self.factors)}

    @cached_property
    def _groups(self) -> dict[str, Array]:
        """Each day's sum and count, added by name so that no bit depends on the file's order."""
        sums: dict[str, Array] = {}
        for name, column in sorted(self._columns.items()):
            moves = self.moves[:, column]
            group = sums.setdefault(self.factor(name).group, np.zeros((2, len(moves))))
            group += np.nan_to_num(moves), ~np.isnan(moves)
        return sums
