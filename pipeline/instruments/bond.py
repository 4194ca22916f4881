"""A face amount of 1 with fixed coupons, discounted on its currency's curve plus a spread."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import ClassVar, Self

import numpy as np
import scipy  # Its optimisers load on first use, which spares most runs their import.

from pipeline.base.errors import InputError
from pipeline.instruments.cash import Cash
from pipeline.instruments.close import Close
from pipeline.instruments.holding import Holding, Terms
from pipeline.instruments.instrument import Instrument, Part, positive, required
from pipeline.instruments.pricing.coupons import DAY_COUNTS, ICMA, Coupons
from pipeline.instruments.pricing.curve import DAYS_A_YEAR, Curve
from pipeline.instruments.pricing.mapping import mapped
from pipeline.market.factors import Levels, Values

_FREQUENCIES = (1, 2, 3, 4, 6, 12)
_OTHER_NAMES = {
    ICMA: ("ACT/ACT", "ACT/ACT ISMA", "ACT/ACT BOND", "ICMA"),
    "30/360": ("30/360 BOND BASIS", "BOND BASIS", "30/360 ISDA"),
    "30E/360": ("EUROBOND BASIS", "30/360 ICMA", "30/360 ISMA"),
    "ACT/365F": ("ACT/365", "ACT/365 FIXED"),
}
# No market has priced a bond outside these spreads, short of default.
_LOWEST_SPREAD, _HIGHEST_SPREAD = -0.25, 2.0


@dataclass(frozen=True)
class Bond(Instrument):
    type: ClassVar = "bond"

    coupons: Coupons
    curve: Curve
    spread: str | None = None
    """A factor, which adds to the curve."""
    margin: float = 0.0
    """So does this fixed spread."""

    @classmethod
    def held(cls, holding: Holding, close: Close) -> Self:
        terms = holding.terms
        bond = cls(coupons_of(terms), close.curve(terms.currency))
        if isinstance(terms.spread, str):
            bond = replace(bond, spread=close.market.spread(terms.spread))
        elif terms.spread is not None:
            bond = replace(bond, margin=terms.spread)
        if terms.price is None:
            return bond
        price = positive(terms.price, "price")
        return replace(bond, margin=bond.implied_margin(price, terms.currency, close.quoted))

    @property
    def risks(self) -> Mapping[str, tuple[str, ...]]:
        return {"rates": self.curve.factors, "spread": (self.spread,) if self.spread else ()}

    def value(self, now: Levels, start: Levels) -> Values:
        days, amounts, *_ = self.coupons.after(start.day)
        years = np.maximum(days - (now.day - start.day).days, 0) / DAYS_A_YEAR
        rates = [now[factor] + self._spread(now) for factor in self.curve.factors]
        if not any(isinstance(rate, np.ndarray) for rate in rates):
            return np.exp(-years * np.interp(years, self.curve.years, np.array(rates))) @ amounts
        nodes = np.stack(np.broadcast_arrays(*rates), axis=-1)
        shares = [np.interp(years, self.curve.years, unit) for unit in np.eye(nodes.shape[-1])]
        return np.exp(-years * (nodes @ shares)) @ amounts

    def parts(self, start: Levels, end: date) -> Iterable[tuple[float, Part]]:
        days, amounts, *_ = self.coupons.after(start.day)
        years = (days - (end - start.day).days) / DAYS_A_YEAR
        if paid := int(years.searchsorted(0, side="right")):
            yield float(amounts[:paid].sum()), Cash()
        if len(years := years[paid:]):
            discounts = self.curve.discounts(start, years) * np.exp(-years * self._spread(start))
            yield from mapped(self.curve, self.spread, years, amounts[paid:] * discounts)

    def _spread(self, levels: Levels) -> Values:
        return self.margin + (levels[self.spread] if self.spread else 0.0)

    def implied_margin(self, clean: float, currency: str, close: Close) -> float:
        days, amounts, accrued, _ = self.coupons.after(close.day)
        years = days / DAYS_A_YEAR
        values = amounts * close.curve(currency).discounts(close.levels, years)

        def excess(spread: float) -> float:
            return float(values @ np.exp(-spread * years)) - accrued - clean / 100

        # In a bond's last months, a cent of its price is a large spread.
        reach = max(1.0, 0.25 / years[-1])
        low, high = reach * _LOWEST_SPREAD, reach * _HIGHEST_SPREAD
        if not excess(low) > 0 > excess(high) or clean < 2 < 100 * values.sum() / 10:
            raise InputError(
                f"its price of {clean:g} implies no plausible spread: on the curve of {close.day} "
                f"it is worth {100 * (values.sum() - accrued):.2f}. Give the clean price per 100 "
                "of face, or a spread in its place."
            )
        spread = scipy.optimize.brentq(excess, low, high, xtol=1e-14)
        return spread - (close.level(self.spread) if self.spread else 0.0)


def coupons_of(terms: Terms) -> Coupons:
    rate = required(terms.coupon, "coupon", "the yearly rate, such as 4.5% or 0,")
    maturity = required(terms.maturity, "maturity", "the day of the last payment")
    frequency = 2 if terms.frequency is None or (rate == 0 == terms.frequency) else terms.frequency
    if frequency not in _FREQUENCIES:
        raise InputError(
            f"its frequency is {frequency}. Give the payments in a year: 1, 2, 3, 4, 6 or 12."
        )
    if terms.accrual_start and terms.accrual_start >= maturity:
        raise InputError(
            f"it accrues from {terms.accrual_start}, but matures on {maturity}. Correct one."
        )
    return Coupons(rate, maturity, frequency, _day_count(terms.day_count), terms.accrual_start)


def _day_count(written: str | None) -> str:
    for name in DAY_COUNTS:
        if _bare(written or ICMA) in map(_bare, (name, *_OTHER_NAMES.get(name, ()))):
            return name
    raise InputError(
        f"its day count {written!r} is not known. Give one of {', '.join(DAY_COUNTS)}."
    )


def _bare(name: str) -> str:
    return re.sub(r"[^A-Z0-9]", "", name.upper()).replace("ACTUAL", "ACT")
