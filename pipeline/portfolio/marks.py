"""Marks: the prices that a statement gives its positions, and the P&L between two of them.

A model is judged by these, since its own valuation cannot show a risk that it lacks. Stocks have
none: their column of prices is their mark, and unlike a statement it allows for dividends and
splits.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from pipeline.instruments.catalogue import Expired, kind_of
from pipeline.instruments.close import Close
from pipeline.instruments.holding import REPORTING, Holding
from pipeline.market import Market
from pipeline.market.factors import Levels
from pipeline.portfolio.book import Book, Position, Stake
from pipeline.portfolio.portfolio import Portfolio

# The terms that tell two contracts of one name apart. The others may change from day to day.
_CONTRACT = "underlying", "strike", "expiry", "maturity", "coupon"
# A value divided by a quantity has the rounding of the value.
_SAME_PRICE, _SAME_LOTS = 1e-9, 1e-4


class UnitMark(NamedTuple):
    """What a statement says that one unit of a security is worth."""

    price: float
    currency: str
    """Empty for that of the security's prices, else a code or `REPORTING`."""
    is_clean: bool
    """Whether it lacks the accrued interest."""
    since: date
    """The first day of an unbroken run of statements with this price. After that it is stale."""

    def is_near(self, other: "UnitMark", tolerance: float) -> bool:
        is_alike = (self.currency, self.is_clean) == (other.currency, other.is_clean)
        return is_alike and math.isclose(self.price, other.price, rel_tol=tolerance)


Marks = Mapping[str, Mapping[str, UnitMark]]
"""One day's, by book and security."""


def takes_marks(holding: Holding) -> bool:
    """Whether it is anything but money, or a position with a column of prices of its own."""
    kind, underlying = kind_of(holding.type), holding.terms.underlying
    has_own_prices = kind.may_have_own_prices and underlying in ("", holding.asset)
    return not (kind.is_proportional or kind.is_money or has_own_prices)


def security_of(holding: Holding) -> str:
    """What is held, in words that are the same on each day's statement."""
    terms = holding.terms
    contract = (f"{name} {terms.given[name]}" for name in _CONTRACT if name in terms.given)
    return ", ".join(filter(None, (holding.asset, holding.type, terms.currency, *contract)))


def day_of_price(holding: Holding, undated: date | None) -> date | None:
    """For holdings that have no date, that of their title or else `undated`.

    A contract that had ended by then was last priced on the day before its end.
    """
    if (day := (holding.mark and holding.mark.day) or undated) is None:
        return None
    return min(day, date.fromordinal(Expired.last_day_of(holding).toordinal() - 1))


class Statements:
    """A run's marks for any day: those in its files, and for other days those on record."""

    def __init__(
        self,
        books: Mapping[str, tuple[Portfolio, str]],
        days: Sequence[date],
        recorded: Callable[[date], Marks],
    ) -> None:
        """`books` has each one's portfolio, and its name there. The run is as of the last day."""
        self._books, self._days, self._recorded = books, days, recorded
        self._read: dict[tuple[str, int], dict[str, UnitMark]] = {}
        self._undated: dict[str, dict[date, dict[str, UnitMark]]] = {}
        self._settled: dict[tuple[str, int], dict[str, UnitMark]] = {}

    def on(self, row: int) -> Marks:
        """Of the books for which the files have prices of that day. Ask in the order of days."""
        for book in self._books:
            if stated := self._stated(book, row):
                self._settled[book, row] = {
                    security: mark._replace(since=self._since(book, security, mark, row))
                    for security, mark in stated.items()
                }
        return {b: self._settled[b, row] for b in self._books if (b, row) in self._settled}

    def _since(self, book: str, security: str, mark: UnitMark, row: int) -> date:
        for earlier in range(row - 1, -1, -1):
            stated = self._stated(book, earlier)
            settled = self._settled.get((book, earlier)) or (
                None if stated else self._recorded(self._days[earlier]).get(book)
            )
            before = (settled or stated).get(security)
            if before is None or not before.is_near(mark, _SAME_PRICE):
                return self._days[earlier + 1]
            if settled:
                return before.since
        return self._days[0]

    def _stated(self, book: str, row: int) -> dict[str, UnitMark]:
        if (book, row) not in self._read:
            (portfolio, name), day = self._books[book], self._days[row]
            snapshots = (portfolio.snapshots or {}).get(name, ())
            count = bisect_right(snapshots, day, key=lambda snapshot: snapshot.start)
            start, holdings, *_ = snapshots[count - 1] if count else (None, ())
            if start == date.min and book not in self._undated:
                self._undated[book] = _by_day(holdings, self._days[-1])
            found = _by_day(holdings, day) if start == day else self._undated.get(book, {})
            self._read[book, row] = found.get(day, {})
        return self._read[book, row]


def _by_day(holdings: Sequence[Holding], undated: date) -> dict[date, dict[str, UnitMark]]:
    """Lots at different prices give no mark, since those may be the prices paid."""
    lots = defaultdict[tuple[date, str], list[UnitMark]](list)
    for holding in holdings:
        if holding.mark and takes_marks(holding):
            day = holding.mark.day or undated
            if day < Expired.last_day_of(holding) and (mark := _per_unit(holding, day)):
                lots[day, security_of(holding)].append(mark)
    found = defaultdict[date, dict[str, UnitMark]](dict)
    for (day, security), marks in lots.items():
        if all(mark.is_near(marks[0], _SAME_LOTS) for mark in marks):
            found[day][security] = marks[0]
    return found


def _per_unit(holding: Holding, day: date) -> UnitMark | None:
    """A value without a quantity says nothing of a price. A price of 0 stands for none."""
    assert holding.mark is not None
    price, value, currency, _, is_clean = holding.mark
    kind = kind_of(holding.type)
    if not holding.amount and value is not None:
        return None  # This statement's values settle the unit of its prices, and here they cannot.
    if price and (kind.is_funded or kind.is_settled_daily):
        return UnitMark(price, "", True, day)
    if value and holding.amount and holding.terms.measure == "quantity":
        return UnitMark(value / holding.amount, currency, is_clean, day)
    return None


class MarkedPeriod:
    """From the close of the row `start` to that of the row `end`."""

    def __init__(
        self, market: Market, start: int, end: int, marks: Callable[[date], Marks]
    ) -> None:
        self._market, self._marks = market, marks
        self._first, self._last = market.days[start], market.days[end]
        self._closes: dict[date, Close] = {}

    def pnl(self, book: Book) -> Iterator[tuple[Stake, float]]:
        """Of each stake that has a mark at the start, and a new one at the end."""
        for stake in book.stakes:
            for source in stake.sources:
                first, last = (
                    self._marks(day).get(source, {}).get(stake.security)
                    for day in (self._first, self._last)
                )
                if first and last:
                    if last.since > self._first:
                        yield stake, self._pnl(stake, book, first, last)
                    break

    def _pnl(self, stake: Stake, book: Book, first: UnitMark, last: UnitMark) -> float:
        position, instrument = stake.position, stake.position.instrument
        start, end = (self._levels(position, book, day) for day in (self._first, self._last))
        before, after = (
            self._worth(position, book, first, start),
            self._worth(position, book, last, end),
        )
        rate_before, rate_after = (float(position.money.in_base(x)) for x in (start, end))
        if instrument.is_settled_daily:
            # A notional buys as many contracts as their own price allows, not the underlying's.
            contracts = 1.0 if stake.is_counted else instrument.notional(start) / before
            return stake.quantity * contracts * (after - before) * rate_after
        after += instrument.paid(end, start)
        return stake.quantity * (after * rate_after - before * rate_before)

    def _worth(self, position: Position, book: Book, mark: UnitMark, now: Levels) -> float:
        """Of one unit, with accrued interest, in the currency of its prices.

        A stale price is carried forward by our revaluation. That was the P&L of the days between,
        so the next new price brings only the rest, and no move is counted twice or lost.
        """
        instrument = position.instrument
        then = now if mark.since == now.day else self._levels(position, book, mark.since)
        worth = mark.price
        if mark.currency:
            close = self._close(then.day)
            rate = close.money("" if mark.currency == REPORTING else mark.currency)
            worth *= float(rate.in_base(close.levels) / position.money.in_base(then))
        if mark.is_clean:
            worth += instrument.accrued(then.day)
        if then is not now:
            moved = instrument.value(now, then) - instrument.value(then, then)
            worth += float(moved) - instrument.paid(now, then)
        return worth

    def _levels(self, position: Position, book: Book, day: date) -> Levels:
        """A factor that has no quote on that day keeps the level that it has in the book."""
        levels = self._close(day).levels
        quoted = {name: float(levels.of.get(name, math.nan)) for name in position.factors}
        return Levels(day, {f: book.levels[f] if x != x else x for f, x in quoted.items()})

    def _close(self, day: date) -> Close:
        if day not in self._closes:
            self._closes[day] = Close(self._market, max(self._market.row(day), 0))
        return self._closes[day]
