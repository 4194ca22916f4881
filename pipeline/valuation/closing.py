"""From a portfolio's holdings to its books at a day's close."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pipeline.base.errors import InputError
from pipeline.base.names import printable
from pipeline.market import Market, Portfolio
from pipeline.market.factors import Levels
from pipeline.market.portfolio import Holding, Measure
from pipeline.market.universe import shortfall, when_possible
from pipeline.valuation.book import Book, Position
from pipeline.valuation.catalogue import INSTRUMENTS


def books_at(portfolio: Portfolio, market: Market, row: int, window: int) -> list[Book]:
    """The books behind the forecast made at the close of `row`."""
    close = _Close(market, row, window, portfolio.measure)
    holdings = {book: portfolio.holdings(book, market, row, window) for book in portfolio.books}
    try:
        return [close.book(name, own) for name, own in holdings.items()]
    except InputError as error:
        raise InputError(f"{portfolio.name}: {error}") from None


class _Close:
    def __init__(self, market: Market, row: int, window: int, measure: Measure) -> None:
        self._market, self._row, self._window, self._measure = market, row, window, measure
        self._day = market.dates[row].date()
        self._usable = {market.assets[i] for i in market.universe(row, window)}
        prices = (
            np.full(len(market.assets), np.nan) if market.prices is None else market.prices[row]
        )
        self._prices = dict(zip(market.assets, prices.tolist(), strict=True))
        self._levels = Levels(self._day, self._prices)

    def book(self, name: str, holdings: Sequence[Holding]) -> Book:
        held: dict[str, float] = defaultdict(float)
        modelled: dict[str, float] = defaultdict(float)
        priced, notes = [], []
        for holding in holdings:
            instrument = INSTRUMENTS[holding.type].held(holding, self._market, self._row)
            position, by_quantity = (
                Position(holding.asset, instrument, 1),
                self._measure == "quantity",
            )
            if not instrument.is_proportional:
                for factor in instrument.factors:
                    self._stand_in(factor, "")
                unit = 1 if by_quantity else self._value(position)
                priced.append(position._replace(quantity=holding.amount / unit))
                continue
            (factor,) = instrument.factors
            value = holding.amount * self._value(position) if by_quantity else holding.amount
            held[factor] += value
            modelled[stand_in := self._stand_in(factor, holding.proxy)] += value
            if stand_in != factor:
                notes.append(f"{factor} has too little history and is modelled by {stand_in}.")
        assets = tuple(sorted(held | modelled))
        own, seen = (np.array([of[asset] for asset in assets]) for of in (held, modelled))
        levels = {f: self._prices[f] for position in priced for f in position.instrument.factors}
        return Book(name, self._day, assets, own, seen, " ".join(notes), tuple(priced), levels)

    def _value(self, position: Position) -> float:
        if self._market.prices is None:
            raise InputError(
                f"quantities need prices, but {self._market.name} holds returns. "
                "Give the positions as values or weights."
            )
        if np.isnan(value := float(position.instrument.value(self._levels, self._levels))):
            raise InputError(
                f"{printable(position.asset)} has no price on {self._day}, so its quantity has no "
                "value. Add the price, date the holdings, or give values."
            )
        return value

    def _stand_in(self, factor: str, proxy: str) -> str:
        """The factor itself if the model covers it, and else its proxy."""
        if factor in self._usable:
            return factor
        market, place = self._market, (self._market, self._row, self._window)
        columns, remedy = [market.column(factor)], "Name a stand-in for it in a 'proxy' column"
        problem = f"{printable(factor)} is held on {self._day} but {shortfall(*place, columns[0])}"
        if proxy:
            if market.assets[target := market.column(proxy)] in self._usable:
                return market.assets[target]
            problem += f", and its proxy {printable(proxy)} {shortfall(*place, target)}"
            columns, remedy = [*columns, target], "Name another proxy"
        raise InputError(
            f"{problem}. {when_possible(*place, columns)} {remedy}, "
            "or change --window, --days or --max-gap."
        )
