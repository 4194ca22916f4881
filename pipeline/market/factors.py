"""Risk factors: the numbers that a position's value depends on, and how each of them moves.

A model sees a factor's *move*, which adds up over days. A scenario carries its *change*, in which
a plain position is linear. For a price these are the log return and the simple return.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Literal, TypeAlias

import numpy as np

from hkc_core.arrays import Array

FactorClass = Literal["price", "exchange rate", "zero rate", "spread", "volatility"]
# One number, or one for each scenario.
Values: TypeAlias = float | Array

_BY_DIFFERENCES = ("zero rate", "spread")
# exp(t) has no mean, so without a limit the ES of a short position would never settle.
_HIGHEST_LOG_RETURN = np.log(10.0)


@dataclass(frozen=True)
class RiskFactor:
    name: str
    kind: FactorClass = "price"

    @property
    def in_logs(self) -> bool:
        return self.kind not in _BY_DIFFERENCES

    def moves(self, levels: Array) -> Array:
        """From each level to the next."""
        return np.log(levels[1:] / levels[:-1]) if self.in_logs else np.diff(levels)

    def changes(self, moves: Array) -> Array:
        return np.expm1(moves) if self.in_logs else moves

    def simulated(self, moves: Array) -> Array:
        """The changes for a model's moves. No level that moves in logs rises more than tenfold."""
        return self.changes(np.minimum(moves, _HIGHEST_LOG_RETURN) if self.in_logs else moves)

    def moved(self, level: float, changes: Values) -> Values:
        return level + (level * changes if self.in_logs else changes)


@dataclass(frozen=True, eq=False)
class Levels:
    """The market on one day, by the factors' names. A scenario is only another market."""

    day: date
    of: Mapping[str, Values]

    def __getitem__(self, factor: str) -> Values:
        return self.of[factor]
