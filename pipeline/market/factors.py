"""Risk factors: the numbers that a position's value depends on, and how each of them moves.

A model sees a factor's *move*, which adds up over days. A scenario carries its *change*, in which
a plain position is linear. For a price these are the log return and the simple return.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from hkc_core.arrays import Array

FactorClass = Literal["price", "exchange rate", "zero rate", "spread", "volatility"]
# One number, or one for each scenario.
Values: TypeAlias = float | Array

_BY_DIFFERENCES = ("zero rate", "spread")
_PREFIXES = {"exchange rate": "fx", "zero rate": "zero", "spread": "spread", "volatility": "vol"}
_GROUPS = {"exchange rate": "Exchange rates", "spread": "Spreads", "volatility": "Volatilities"}
# exp(t) has no mean, so without a limit the ES of a short position would never settle.
_HIGHEST_LOG_RETURN = np.log(10.0)


@dataclass(frozen=True)
class RiskFactor:
    name: str
    kind: FactorClass = "price"

    @property
    def in_logs(self) -> bool:
        return self.kind not in _BY_DIFFERENCES

    @property
    def label(self) -> str:
        """The name without its class: USD, USD:10Y or VIX."""
        return self.name if self.kind == "price" else self.name.split(":", 1)[-1]

    @property
    def group(self) -> str:
        """The cluster that its class or curve gives it. A price has none."""
        if self.kind == "zero rate":
            return f"{self.label.rpartition(':')[0]} rates".lstrip()
        return _GROUPS.get(self.kind, "")

    def moves(self, levels: Array) -> Array:
        """From each level to the next."""
        return np.log(levels[1:] / levels[:-1]) if self.in_logs else np.diff(levels, axis=0)

    def changes(self, moves: Array) -> Array:
        return np.expm1(moves) if self.in_logs else moves

    def simulated(self, moves: Array) -> Array:
        """The changes for a model's moves. No level that moves in logs rises more than tenfold."""
        return self.changes(np.minimum(moves, _HIGHEST_LOG_RETURN) if self.in_logs else moves)

    def moved(self, level: float, changes: Values) -> Values:
        return level + (level * changes if self.in_logs else changes)


def factor_name(kind: FactorClass, *parts: str) -> str:
    """Such as fx:USD or zero:USD:10Y. A price goes by its own name."""
    return ":".join(parts if kind == "price" else (_PREFIXES[kind], *parts))


class Tenor(NamedTuple):
    """A node of a zero curve."""

    years: float
    factor: str


@dataclass(frozen=True, eq=False)
class Levels:
    """The market on one day, by the factors' names. A scenario is only another market."""

    day: date
    of: Mapping[str, Values]

    def __getitem__(self, factor: str) -> Values:
        return self.of[factor]
