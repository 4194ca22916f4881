"""Calls and puts, European or American, on a price with a continuous dividend yield."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from typing import Any, ClassVar, Literal, Self

import numpy as np
import scipy  # Its optimisers load on first use, which spares most runs their import.

from pipeline.base.errors import InputError
from pipeline.base.ranges import VOLATILITY
from pipeline.instruments.close import Close
from pipeline.instruments.holding import Holding, Measure
from pipeline.instruments.instrument import Greeks, OnPrice, positive, required, slopes
from pipeline.instruments.pricing.american import american
from pipeline.instruments.pricing.curve import Curve, years_between
from pipeline.instruments.pricing.european import CALL, PUT, european
from pipeline.instruments.recognition import MONTHS, Claim, Clues, Draft, Label, Rank, date_or_none
from pipeline.instruments.terms import (
    EXPIRY,
    MULTIPLIER,
    PRICE,
    STRIKE,
    UNDERLYING,
    Choice,
    Rate,
    Term,
)
from pipeline.market.factors import Levels, Values

_FORMULAS = {"european": european, "american": american}
_LOWEST_VOLATILITY, _HIGHEST_VOLATILITY = 0.005, 10.0
_NEXT_TO_NOTHING, _FARTHEST_STRIKE = 1e-9, 5

_RIGHTS = {"c": "call", "call": "call", "p": "put", "put": "put"}
_PUT_OR_CALL = Term("right", "putcall callput putorcall callorput optiontype cp", is_telling=True)
_STYLE = Choice(
    "style",
    "exercisestyle exercise",
    meanings=dict.fromkeys(("european", "e", "eu"), "european")
    | dict.fromkeys(("american", "a", "am"), "american"),
    advice="Write european or american.",
)
_YIELD = Rate("dividend_yield")
_VOLATILITY = Rate(
    "volatility",
    "impliedvolatility impliedvol",
    limits=VOLATILITY,
    ambiguous_from=4,
    may_name_factor=True,
)

# The symbols of listed options.
_ROOT = r"(?P<root>[A-Z][A-Z0-9./]{0,6}?)"
_RIGHT = r"(?P<right>C|P|CALL|PUT)"
_STRIKE = r"\$?(?P<strike>\d[\d,]*(?:\.\d+)?)"
_NAMED = r"(?P<day>\d\d? ?[A-Z]{3} ?\d\d(?:\d\d)?|[A-Z]{3} ?\d\d?,? ?'?\d\d(?:\d\d)?)"
_AMERICAN = r"(?P<day>\d\d?/\d\d?/\d\d(?:\d\d)?)"
_FORMS = tuple(
    (re.compile(form), order)
    for form, order in (
        # OCC's, AAPL  240119C00150000, and without its padding, -AAPL240119C150
        (rf"(?:O:|[-+.])?{_ROOT} *(?P<day>\d{{6}})(?P<right>[CP])(?P<strike>\d+(?:\.\d+)?)", "ymd"),
        (rf"{_ROOT}_(?P<day>\d{{6}})(?P<right>[CP]){_STRIKE}", "mdy"),
        # AAPL 01/19/2024 150.00 C; Bloomberg's AAPL US 01/19/24 C150 Equity
        (rf"{_ROOT} {_AMERICAN} {_STRIKE} {_RIGHT}", "mdy"),
        (rf"{_ROOT}(?: [A-Z]{{2}})? {_AMERICAN} {_RIGHT} ?{_STRIKE}(?: EQUITY| INDEX)?", "mdy"),
        # AAPL 19JAN24 150 C; AAPL JAN 19 '24 $150 CALL; AEX C800.00 19JAN24
        (rf"{_ROOT} {_NAMED} {_STRIKE} {_RIGHT}", ""),
        (rf"{_ROOT} {_RIGHT} ?{_STRIKE} {_NAMED}", ""),
    )
)
# Options on indices are European, and their weekly series have a root of their own.
_INDICES = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX", "ODAX": "DAX"}
_EUROPEAN = {*_INDICES.values(), "XSP", "XND", "DJX", "XEO", "AEX", "SX5E", "ESTX50", "OESX"}


@dataclass(frozen=True)
class Option(OnPrice):
    labels: ClassVar = (
        Label(
            "calls?, puts?, options?, opt, fop, optionen, opties?, opzioni, opciones", Rank.OPTION
        ),
    )
    terms: ClassVar = (
        UNDERLYING, MULTIPLIER, STRIKE, EXPIRY, _STYLE, _YIELD, _VOLATILITY, PRICE, _PUT_OR_CALL
    )  # fmt: skip
    needs: ClassVar = (STRIKE, EXPIRY)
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
    def recognise(cls, clues: Clues) -> Claim | None:
        """The label, a column and the symbol may each say call or put, and must agree."""
        if not (cls.type in clues.named or clues.terms or clues.dated_texts):
            return None
        called = {*re.findall(r"\b(call|put)s?\b", clues.label)} & clues.named
        labelled = called.pop() if len(called) == 1 else ""
        in_column = _RIGHTS.get(clues.terms.get("right", "").casefold(), "")
        spelled, terms = next(filter(None, map(option_in, clues.dated_texts)), ("", {}))
        rights = {labelled, in_column, spelled} - {""}
        if len(rights) > 1:
            return Claim("option", problem="it is called both a call and a put. Correct one.")
        if rights:
            # A row that states its own terms is taken at its word, with their usual defaults.
            if terms and labelled and clues.terms.keys() >= {"strike", "expiry"}:
                terms = {"underlying": terms["underlying"]}
            return Claim(rights.pop(), terms)
        if cls.type in clues.named or "strike" in clues.terms:
            problem = (
                "it has a strike or is called an option, but not whether it is a call or a put. "
                "Write call or put under 'type', with its 'underlying', 'strike' and 'expiry'."
            )
            return Claim("option", problem=problem)
        return None

    @classmethod
    def complete(cls, row: Draft) -> None:
        row.terms.pop("right", None)  # Its type now says that.
        if is_listed := "style" in row.claim.terms:
            row.note("Options by their symbols, American unless they are on an index: {}.")
        lacks_size = row.measure == "quantity" and "multiplier" not in row.terms
        if lacks_size and not row.imply_multiplier() and is_listed:
            row.terms["multiplier"] = 100.0
            row.warn(
                "{}: taken to be for 100 of the underlying, as listed options are. Else add a "
                "column 'multiplier'."
            )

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
        beyond = np.maximum(-spot, 0.0) if self.right == PUT else 0.0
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


@lru_cache(maxsize=4096)
def option_in(text: str) -> tuple[str, dict[str, Any]] | None:
    """`call` or `put`, with the terms, if the text is an option's symbol."""
    text = " ".join(text.upper().split())
    for form, order in _FORMS:
        if (found := form.fullmatch(text)) and (expiry := _day(found["day"], order)):
            digits = found["strike"].replace(",", "")
            root = _INDICES.get(found["root"], found["root"])
            strike = int(digits) / 1000 if re.fullmatch(r"\d{8}", digits) else float(digits)
            style = "european" if root in _EUROPEAN else "american"
            terms = {"underlying": root, "strike": strike, "expiry": expiry, "style": style}
            return "call" if found["right"][0] == "C" else "put", terms
    return None


def _day(text: str, order: str) -> date | None:
    """Months by name are English whatever the locale, and say their place themselves."""
    parts = re.findall(r"[A-Z]+|\d+", text)
    if len(parts) == 1:
        parts = [text[:2], text[2:4], text[4:]]
    named = [part for part in parts if part in MONTHS]
    numbers = [int(part) for part in parts if part.isdigit()]
    if named and len(numbers) == 2:
        return date_or_none(numbers[1], MONTHS.index(named[0]) + 1, numbers[0])
    if len(numbers) != 3:
        return None
    return date_or_none(*(numbers[order.index(part)] for part in "ymd"))


class Call(Option):
    type: ClassVar = "call"
    right: ClassVar = CALL


class Put(Option):
    type: ClassVar = "put"
    right: ClassVar = PUT
    is_bearish: ClassVar = True
