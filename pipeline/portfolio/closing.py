"""From a portfolio's holdings to its books at a day's close."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from datetime import date

import numpy as np

from pipeline.base.errors import InputError
from pipeline.base.names import listing, printable
from pipeline.base.ranges import LARGEST_POSITION
from pipeline.instruments.catalogue import INSTRUMENTS
from pipeline.instruments.close import BASE, Close, Money
from pipeline.instruments.expired import Expired
from pipeline.instruments.holding import REPORTING, Holding
from pipeline.instruments.instrument import Instrument, OnPrice
from pipeline.market import Market
from pipeline.market.factors import Levels
from pipeline.market.universe import FEWEST_RETURNS, shortfall, stands_alone, when_possible
from pipeline.portfolio import Portfolio
from pipeline.portfolio.book import Book, one_proxy_each
from pipeline.portfolio.position import Position
from pipeline.portfolio.stocks import stocks_in


def books_at(portfolio: Portfolio, market: Market, row: int, window: int) -> list[Book]:
    """The books behind the forecast made at the close of `row`."""
    holdings = {book: portfolio.holdings(book, market, row, window) for book in portfolio.books}
    closing = _Closing(portfolio, market, row, window)
    return [
        closing.of_stocks(name, own) or closing.book(name, own) for name, own in holdings.items()
    ]


class _Closing:
    def __init__(self, portfolio: Portfolio, market: Market, row: int, window: int) -> None:
        self._portfolio, self._market, self._row, self._window = portfolio, market, row, window
        usable, quoted = market.usable(row, window), market.levels(row)
        self._usable = {market.assets[i] for i in usable}
        self._is_usable = np.bincount(usable, minlength=len(market.assets)) > 0
        self._prices = np.array([*quoted.of.values()])
        # What is held by value needs only returns, for which any level will do.
        self._today = Levels(quoted.day, {f: 1.0 if x != x else x for f, x in quoted.of.items()})
        self._closes: dict[date | None, Close] = {}

    def of_stocks(self, name: str, holdings: Sequence[Holding]) -> Book | None:
        """As `book`, but fast. None where only that can tell."""
        stocks = stocks_in(self._portfolio, name, holdings, self._market)
        return stocks and stocks.book(name, self._today.day, self._prices, self._is_usable)

    def book(self, name: str, holdings: Sequence[Holding]) -> Book:
        held: dict[str, float] = defaultdict(float)
        priced, short, close = [], [], self._close(name)
        quoted_in: dict[str, tuple[Holding, Money]] = {}
        sizes: list[tuple[float, Holding]] = []
        for holding in holdings:
            try:
                instrument, money = _made(holding, close)
                short += self._short(holding, instrument, money)
                if isinstance(instrument, OnPrice):
                    first = quoted_in.setdefault(instrument.underlying, (holding, money))
                    _require_same_money(*first, holding, money)
                amount, size = self._amount(holding, instrument, money, close)
            except InputError as error:
                raise InputError(self._about(holding, error)) from None
            quantity = amount / (size or 1.0)
            if amount and (instrument.factors or money.exchange_rate):
                sizes.append((abs(quantity) * self._gross(instrument, money), holding))
            if instrument.is_proportional and money == BASE and not holding.terms.underlying:
                (factor,) = instrument.factors
                unit = float(instrument.value(self._today, self._today))
                held[factor] += amount * unit if size is None else amount
            else:
                about = holding.asset, holding.type, instrument, quantity, money
                priced.append(Position(*about, *holding.sector[:1]))
        self._require_size(sizes)
        assets, proxies = tuple(sorted(held)), one_proxy_each(short)
        own = np.array([held[asset] for asset in assets])
        notes = [
            f"{asset} has a short history, which is completed from {proxy or 'its sector'}."
            for asset, proxy in proxies.items()
        ]
        levels = {f: float(self._today[f]) for position in priced for f in position.factors}
        note = " ".join(dict.fromkeys([*notes, *_expiries(priced), *_doubts(priced, self._today)]))
        return Book(name, close.day, assets, own, own, note, tuple(priced), levels, proxies)

    def _gross(self, instrument: Instrument, money: Money) -> float:
        with np.errstate(over="ignore"):
            return instrument.gross(self._today) * float(money.in_base(self._today))

    def _require_size(self, sizes: Sequence[tuple[float, Holding]]) -> None:
        """Of the positions that bear risk. Terms within their limits may multiply beyond them."""
        if not sizes:
            return
        size, holding = sizes[int(np.argmax([size for size, _ in sizes]))]
        if not LARGEST_POSITION.admits(size):
            raise InputError(
                f"{holding.terms.place or self._portfolio.name}: {printable(holding.asset)} stands "
                f"for {size:.3g} on {self._today.day}, which for a book's largest position "
                f"{LARGEST_POSITION.outside}. Check its amount, its terms and its price."
            )

    def _close(self, book: str) -> Close:
        snapshots = (self._portfolio.snapshots or {}).get(book, ())
        count = bisect_right(snapshots, self._today.day, key=lambda snapshot: snapshot.start)
        stated = start if count and (start := snapshots[count - 1].start) > date.min else None
        return self._closes.setdefault(stated, Close(self._market, self._row, stated))

    def _about(self, holding: Holding, error: InputError) -> str:
        if holding.type == "stock":  # These messages name the asset themselves.
            return f"{holding.terms.place or self._portfolio.name}: {error}"
        place = holding.terms.place or self._portfolio.name
        return f"{place}, the {printable(holding.type)} {printable(holding.asset)}: {error}"

    def _amount(
        self, holding: Holding, instrument: Instrument, money: Money, close: Close
    ) -> tuple[float, float | None]:
        """A quantity and None; or an amount in the base currency, and that of one unit."""
        terms, today = holding.terms, self._today
        if terms.measure == "quantity" or isinstance(instrument, Expired):
            if isinstance(instrument, OnPrice):
                self._require_price(instrument.underlying, close)
            return holding.amount, None
        size = instrument.size(terms.measure, today) * float(money.in_base(today))
        if size == 0:
            raise InputError(
                f"it is worth nothing on {close.day}, so its {terms.measure} does not say how much "
                "is held. Give its quantity."
            )
        if terms.measure == "weight" or terms.value_currency == REPORTING:
            return holding.amount, size
        stated_in = close.money(terms.value_currency) if terms.value_currency else money
        return holding.amount * float(stated_in.in_base(today)), size

    def _require_price(self, factor: str, close: Close) -> None:
        if not math.isnan(close.levels[factor]):
            return
        if self._market.kind != "prices":
            raise InputError(
                f"quantities need prices, but {self._market.name} holds returns. "
                "Give the positions as values or weights."
            )
        raise InputError(
            f"{printable(factor)} has no price on {close.day}, so its quantity has no value. "
            "Add the price, date the holdings, or give values."
        )

    def _short(
        self, holding: Holding, instrument: Instrument, money: Money
    ) -> list[tuple[str, str]]:
        """Each of its factors that has no full window, with its proxy or ""."""
        factors = filter(None, (*instrument.factors, money.exchange_rate))
        return [(f, self._proxy(f, holding.proxy)) for f in factors if f not in self._usable]

    def _proxy(self, factor: str, proxy: str) -> str:
        market, place = self._market, (self._market, self._row, self._window)
        columns, remedy = [market.column(factor)], "Name a stand-in for it in a 'proxy' column"
        problem = (
            f"{printable(factor)} is held on {self._today.day} but {shortfall(*place, columns[0])}"
        )
        if not market.is_price[columns[0]]:
            remedy = "Give a longer history of it"
        elif proxy:
            if market.assets[target := market.column(proxy)] in self._usable:
                return market.assets[target]
            problem += f", and its proxy {printable(proxy)} {shortfall(*place, target)}"
            columns, remedy = [*columns, target], "Name another proxy"
        elif not len(market.universe(*place[1:])):
            remedy = "Give a longer history of some asset"
        elif stands_alone(*place, columns[0]):
            return ""
        else:
            remedy = f"It needs no proxy once it has {FEWEST_RETURNS} returns. {remedy}"
        raise InputError(
            f"{problem}. {when_possible(*place, columns)} {remedy}, "
            "or change --window, --days or --max-gap."
        )


def _made(holding: Holding, close: Close) -> tuple[Instrument, Money]:
    if (kind := INSTRUMENTS.get(holding.type)) is None:
        raise InputError(f"there is no such type. Give one of {', '.join(INSTRUMENTS)}.")
    if (measure := holding.terms.measure) not in kind.measures:
        raise InputError(
            f"its {measure} does not say how much is held. "
            f"Give its {' or '.join(kind.measures[:2])}."
        )
    if not kind.is_proportional and (expired := Expired.held(holding, close)).on <= close.day:
        return expired, Money(holding.terms.currency)
    money = close.money(holding.terms.currency)
    return kind.held(holding, close), money


def _require_same_money(first: Holding, its: Money, holding: Holding, money: Money) -> None:
    """A blank means the base currency, but beside another it was more likely forgotten."""
    if money != its and not (first.terms.currency and holding.terms.currency):
        named = first.terms.currency or holding.terms.currency
        raise InputError(
            f"one row on {printable(holding.terms.underlying or holding.asset)} is in "
            f"{printable(named)}, and another names no currency. Give the currency in each."
        )


def _expiries(priced: Sequence[Position]) -> list[str]:
    ended = [f"{p.asset} ({p.instrument.on})" for p in priced if isinstance(p.instrument, Expired)]
    remedy = "Take out what has ended, and add what it paid or became."
    return [f"Expired, and counted as nothing: {listing(ended, 12)}. {remedy}"] if ended else []


def _doubts(priced: Sequence[Position], today: Levels) -> list[str]:
    doubtful = defaultdict(list)
    for position in priced:
        doubtful[position.instrument.doubt(today)].append(position.asset)
    return [f"For {listing(assets)}, {doubt}" for doubt, assets in doubtful.items() if doubt]
