"""Books of nothing but stocks in the base currency, which are valued all at once."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array
from pipeline.base.errors import InputError
from pipeline.base.ranges import LARGEST_POSITION
from pipeline.instruments.holding import REPORTING, Holding
from pipeline.instruments.stock import Stock
from pipeline.market import Market
from pipeline.portfolio import Portfolio
from pipeline.portfolio.book import Book


class Stocks(NamedTuple):
    """The arrays have an entry for each holding."""

    assets: tuple[str, ...]
    places: NDArray[np.intp]
    """Among `assets`."""
    columns: NDArray[np.intp]
    """Of the market."""
    amounts: Array
    is_quantity: NDArray[np.bool_]

    @classmethod
    def of(cls, holdings: Sequence[Holding], market: Market) -> Self | None:
        """None if any is more than that, or at fault."""
        base = "", market.base_currency
        if not holdings or not all(
            own.type == Stock.type
            and own.terms.measure in Stock.measures
            and own.terms.currency in base
            and own.terms.value_currency in (*base, REPORTING)
            and not own.terms.underlying
            for own in holdings
        ):
            return None
        try:
            columns = [market.column(own.asset) for own in holdings]
        except InputError:
            return None
        names = np.array([market.assets[column] for column in columns], object)
        assets, places = np.unique(names, return_inverse=True)
        amounts = np.array([own.amount for own in holdings], float)
        is_quantity = np.array([own.terms.measure == "quantity" for own in holdings])
        return cls(tuple(assets), places, np.array(columns), amounts, is_quantity)

    def book(self, name: str, day: date, prices: Array, usable: NDArray[np.bool_]) -> Book | None:
        """None if any lacks a full window, or a price that it needs, or if a size is at fault."""
        prices = prices[self.columns]
        with np.errstate(over="ignore"):
            values = self.amounts * np.where(self.is_quantity, prices, 1.0)
        is_sized = LARGEST_POSITION.admits(np.abs(values).max()) or not self.amounts.any()
        if not (usable[self.columns].all() and prices.all() and is_sized) or np.isnan(values).any():
            return None
        held = np.asarray(np.bincount(self.places, values), float)
        return Book(name, day, self.assets, held, held, levels={}, proxies={})


_Known = tuple[Sequence[Holding], object, Stocks | None]
_last: WeakKeyDictionary[Portfolio, dict[str, _Known]] = WeakKeyDictionary()


def stocks_in(
    portfolio: Portfolio, book: str, holdings: Sequence[Holding], market: Market
) -> Stocks | None:
    """Most days have the holdings of the day before."""
    known, seen = _last.setdefault(portfolio, {}), (market.assets, market.base_currency)
    if book not in known or known[book][0] is not holdings or known[book][1] != seen:
        known[book] = holdings, seen, Stocks.of(holdings, market)
    return known[book][2]
