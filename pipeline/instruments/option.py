"""Calls and puts, European or American, on a price with a continuous dividend yield."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import ClassVar, Literal, Self

import numpy as np
import scipy  # Its optimisers load on first use, which spares most runs their import.

from pipeline.base.errors import InputError
from pipeline.base.ranges import VOLATILITY
from pipeline.instruments.close import Close
from pipeline.instruments.holding import Holding, Measure
from pipeline.instruments.instrument import Greeks, OnPrice, positive, required
from pipeline.instruments.pricing.american import american
from pipeline.instruments.pricing.curve import Curve, years_between
from pipeline.instruments.pricing.european import CALL, PUT, european
from pipeline.instruments.pricing.slopes import slopes
from pipeline.market.factors import Levels, Values

_FORMULAS = {"european": european, "american": american}
_LOWEST_VOLATILITY, _HIGHEST_VOLATILITY = 0.005, 10.0
_NEXT_TO_NOTHING, _FARTHEST_STRIKE = 1e-9, 5


@dataclass(frozen=True)
class Option(OnPrice):
    measures: ClassVar = ("quantity", "notional", "value", "weight")
    right: ClassVar[int]

    strike: float
    expiry: date
    curve: Curve
    style: Literal["european", "american"] = "european"
    multiplier: float = 1.0
    dividend_yield: float = 0.0
    volatility: str | None = None
    """A factor. Without one, the volatility is `scale` itself."""
    scale: float = 1.0
    """The option's own volatility over that of the factor."""

    @classmethod
    def held(cls, holding: Holding, close: Close) -> Self:
        terms = holding.terms
        if terms.expiry is None and terms.volatility is None and terms.price is None:
            raise InputError(
                "it has no expiry and no volatility. Give its last day in a column 'expiry', and a "
                "column 'volatility' or 'price', or --volatilities."
            )
        strike = positive(required(terms.strike, "strike", "the price of exercise"), "strike")
        expiry = required(terms.expiry, "expiry", "its last day")
        close.level(underlying := close.underlying(holding))
        option = cls(
            underlying,
            strike,
            expiry,
            close.curve(terms.currency),
            terms.style or "european",
            1.0 if terms.multiplier is None else positive(terms.multiplier, "multiplier"),
            terms.dividend_yield or 0.0,
            _column(holding, underlying, close),
        )
        if terms.price is not None:
            then = replace(option, curve=close.quoted.curve(terms.currency))
            option = replace(option, scale=then.implied_scale(terms.price, close.quoted))
        elif isinstance(terms.volatility, float | int):
            option = replace(option, scale=positive(terms.volatility, "volatility"))
        option.check_volatility(close.levels)
        return option

    @property
    def risks(self) -> Mapping[str, tuple[str, ...]]:
        volatility = (self.volatility,) if self.volatility else ()
        return {"price": (self.underlying,), "volatility": volatility, "rates": self.curve.factors}

    @property
    def settled_on(self) -> date:
        return self.expiry

    def value(self, now: Levels, start: Levels) -> Values:
        return self.multiplier * self._price(now, self._volatility(now))

    def size(self, measure: Measure, today: Levels) -> float:
        if measure == "notional":
            return self.multiplier * float(today[self.underlying])
        return super().size(measure, today)

    def gross(self, today: Levels) -> float:
        """The underlying or the strike, now or discounted from expiry. Each bounds the value."""
        years = years_between(today.day, self.expiry)
        spot = abs(float(today[self.underlying])) * math.exp(-min(self.dividend_yield, 0) * years)
        strike = self.strike * max(float(self.curve.discount(today, years)), 1)
        return self.multiplier * max(spot, strike)

    def greeks(self, today: Levels) -> Greeks:
        vol = float(self._volatility(today))
        vega, _ = slopes(lambda vols: self._price(today, vols), vol)
        return super().greeks(today)._replace(vega=self.multiplier * vega, volatility=vol)

    def doubt(self, today: Levels) -> str:
        if 1 / _FARTHEST_STRIKE < self.strike / today[self.underlying] < _FARTHEST_STRIKE:
            return ""
        return (
            f"the strike and the underlying's price differ over {_FARTHEST_STRIKE}-fold. Check "
            "that both are for one unit, in the same money, and on the same side of any split."
        )

    def _volatility(self, levels: Levels) -> Values:
        return self.scale * levels[self.volatility] if self.volatility else self.scale

    def _price(self, levels: Levels, vol: Values) -> Values:
        spot, years = levels[self.underlying], years_between(levels.day, self.expiry)
        if years <= 0:
            return np.maximum(self.right * (spot - self.strike), 0.0)
        formula, rate = _FORMULAS[self.style], self.curve.rate(levels, years)
        terms = self.strike, years, rate, self.dividend_yield, vol
        if np.min(spot) > 0:
            return formula(self.right, spot, *terms)
        # Oil has closed below zero. A put then gains all that is lost beyond it.
        beyond = np.maximum(-spot, 0.0) * (self.right == PUT)
        return (
            formula(self.right, np.maximum(spot, _NEXT_TO_NOTHING * self.strike), *terms) + beyond
        )

    def check_volatility(self, today: Levels) -> None:
        """One that a price implied has since moved with its factor."""
        vol = float(self._volatility(today))
        if not (VOLATILITY.admits(vol) or math.isnan(vol)):
            raise InputError(
                f"its volatility on {today.day} is {vol:g}, which {VOLATILITY.outside}. Give a "
                "newer price, or another volatility."
            )

    def implied_scale(self, price: float, close: Close) -> float:
        spot = close.level(self.underlying)

        def excess(vol: float) -> float:
            return float(self._price(close.levels, vol)) - price

        low, high = excess(_LOWEST_VOLATILITY), excess(_HIGHEST_VOLATILITY)
        if not low < 0 < high:
            raise InputError(
                f"its price of {price:g} implies no volatility. With {self.underlying} at {spot:g} "
                f"on {close.day}, it must lie between {low + price:.6g} and {high + price:.6g}. "
                "Give that day's price for one unit of the underlying, or a volatility instead."
            )
        vol = scipy.optimize.brentq(excess, _LOWEST_VOLATILITY, _HIGHEST_VOLATILITY, xtol=1e-12)
        return vol / (close.level(self.volatility) if self.volatility else 1.0)


def _column(holding: Holding, underlying: str, close: Close) -> str | None:
    """The factor that moves the volatility. A number stays as it is; a price needs no factor."""
    given = holding.terms.volatility
    if isinstance(given, str):
        return close.market.volatility(given)
    if given is None and holding.terms.price is None:
        try:
            return close.market.volatility(underlying)
        except InputError as error:
            raise InputError(f"{error} Or give it a 'volatility' or a 'price'.") from None
    if holding.terms.price is not None:
        with suppress(InputError):
            return close.market.volatility(underlying)
    return None


class Call(Option):
    type: ClassVar = "call"
    right: ClassVar = CALL


class Put(Option):
    type: ClassVar = "put"
    right: ClassVar = PUT
