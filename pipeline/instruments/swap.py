"""An interest rate swap: receive fixed coupons, and pay the overnight rate, compounded.

With a notional of 1 added to both sides, that is a bond less a deposit. One curve serves both.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import ClassVar, Self

import numpy as np

from pipeline.base.errors import InputError
from pipeline.instruments.bond import Bond, coupons_of
from pipeline.instruments.cash import Cash
from pipeline.instruments.close import Close
from pipeline.instruments.holding import Holding
from pipeline.instruments.instrument import Instrument, Part
from pipeline.instruments.pricing.coupons import Coupons
from pipeline.instruments.pricing.curve import DAYS_A_YEAR, years_between
from pipeline.market.factors import Levels, Values


@dataclass(frozen=True)
class Swap(Instrument):
    type: ClassVar = "swap"
    measures: ClassVar = ("quantity",)

    fixed: Bond
    deposit: float
    """What 1 has grown to since the running period began."""

    @classmethod
    def held(cls, holding: Holding, close: Close) -> Self:
        if holding.terms.spread:
            raise InputError("a swap has no spread. Take that of the floating leg off its coupon.")
        fixed = Bond(coupons_of(holding.terms), close.curve(holding.terms.currency))
        since = fixed.coupons.after(close.day).since
        return cls(fixed, _grown(close, fixed.curve.factors[0], since))

    @property
    def risks(self) -> Mapping[str, tuple[str, ...]]:
        return {"rates": self.fixed.curve.factors}

    def value(self, now: Levels, start: Levels) -> Values:
        amount, floating = self._floating(start, now.day)
        return self.fixed.value(now, start) - amount * floating.value(now, start)

    def gross(self, today: Levels) -> float:
        return max(self.fixed.gross(today), self.deposit)

    def parts(self, start: Levels, end: date) -> Iterable[tuple[float, Part]]:
        amount, floating = self._floating(start, end)
        return [*self.fixed.parts(start, end), (-amount, floating)]

    def _floating(self, start: Levels, end: date) -> tuple[float, Part]:
        """Until `end` the deposit earns what the curve of `start` offers for that time."""
        coupons, curve = self.fixed.coupons, self.fixed.curve
        begins = max(coupons.accrual_start or start.day, start.day)
        if begins > end:
            return 1.0, Bond(Coupons(0.0, begins), curve)
        first, last = (
            float(curve.discount(start, years_between(start.day, day)))
            for day in (begins, min(end, coupons.maturity))
        )
        return self.deposit * first / last, Cash()


def _grown(close: Close, shortest: str, since: date) -> float:
    """The shortest tenor stands for the overnight rate, and its first level for earlier days."""
    market = close.market
    assert market.prices is not None
    rows = slice(max(market.row(since), 0), close.row + 1)
    rates, dates = (
        market.prices[rows, market.column(shortest)],
        market.dates.to_numpy("M8[D]")[rows],
    )
    dates, rates = dates[~np.isnan(rates)], rates[~np.isnan(rates)]
    nights = np.arange(np.datetime64(since), np.datetime64(close.day))
    known = np.maximum(dates.searchsorted(nights, side="right") - 1, 0)
    return float(np.exp(rates[known].sum() / DAYS_A_YEAR))
