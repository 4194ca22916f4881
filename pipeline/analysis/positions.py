"""A book's positions on a stored day: their values and sensitivities, which need no model."""

from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from pipeline.analysis.basis import Basis
from pipeline.base.tables import build
from pipeline.engine.gains import Valuation
from pipeline.instruments.instrument import OnPrice
from pipeline.portfolio.sensitivities import Sensitivity, sensitivities

POSITIONS = {
    **dict.fromkeys(("asset", "type", "currency", "underlying"), "string"),
    **dict.fromkeys(("value", "delta", "gamma", "vega", "dv01"), "float64"),
    **dict.fromkeys(("delta_amount", "gamma_amount", "volatility"), "float64"),
    "expired": "bool",
}
DV01 = {"currency": "string", "tenor": "string", "years": "float64", "dv01": "float64"}

_MOVES = np.linspace(-0.2, 0.2, 41)


@dataclass(frozen=True, eq=False)
class Positions:
    basis: Basis

    @property
    def table(self) -> pd.DataFrame:
        return build(self.rows, POSITIONS)

    @property
    def dv01(self) -> pd.DataFrame:
        """For each tenor of each curve that the book depends on."""
        return build(self.dv01_rows, DV01)

    @property
    def rows(self) -> list[dict[str, Any]]:
        return [row._asdict() for row in self._rows]

    @property
    def dv01_rows(self) -> list[dict[str, Any]]:
        if not any(by_tenor := [row.by_tenor for row in self._rows]):
            return []
        rows = []
        for name, dv01 in pd.DataFrame(by_tenor).sum().items():
            node = self.basis.trace.market.factor(str(name))
            row = node.currency, str(node.tenor), node.years, dv01
            rows.append(dict(zip(DV01, row, strict=True)))
        return sorted(rows, key=itemgetter("currency", "years"))

    @cached_property
    def _rows(self) -> list[Sensitivity]:
        return list(sensitivities(self.basis.book, self.basis.trace.market))


def gain_against(basis: Basis, underlying: str) -> pd.DataFrame:
    """Of all that is held on it, by the forecast date, as it moves and nothing else does."""
    book = basis.book
    priced = tuple(
        position
        for position in book.priced
        if isinstance(position.instrument, OnPrice) and position.instrument.underlying == underlying
    )
    names = dict.fromkeys([underlying, *(name for p in priced for name in p.factors)])
    market = basis.trace.market
    factors = [market.factors[market.column(name)] for name in names]
    own = book._replace(modelled=book.held, priced=priced)
    changes = np.outer(np.eye(len(factors))[0], _MOVES)
    gains = Valuation.of(own, factors, basis.trace.horizon).gains(changes)
    return pd.DataFrame({"underlying": underlying, "move": _MOVES, "gain": gains})
