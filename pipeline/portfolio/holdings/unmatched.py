"""Rows that cannot be valued: how much of the book they are, and what to do about them."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

from pipeline.base.errors import InputError
from pipeline.base.money import share_label, unit_of
from pipeline.base.names import asset_index, counted, listing, printable
from pipeline.instruments.catalogue import kind_of
from pipeline.instruments.holding import REPORTING
from pipeline.market.market import Market
from pipeline.portfolio.holdings.row import NOT_FOUND, Row
from pipeline.portfolio.holdings.totals import is_called_total
from pipeline.portfolio.portfolio import DEFAULT_BOOK

SHOWN = 10


class Sizes:
    """Each row's share of its book on its date: of the sum of all sizes, long or short."""

    def __init__(self, rows: Sequence[Row], market: Market | None) -> None:
        self._market, self._levels = (
            market,
            market.levels(len(market.dates) - 1).of if market else {},
        )
        self._rates: dict[str, float] = {}
        self._gross: dict[tuple[str, date], float] = defaultdict(float)
        for row in rows:
            self._gross[row[:2]] += size if (size := self._size(row)) == size else 0

    def share(self, row: Row) -> float:
        """NaN if the file gives only a quantity, and nothing has its price."""
        return self._size(row) / gross if (gross := self._gross[row[:2]]) else math.nan

    def _size(self, row: Row) -> float:
        holding, size, currency = row.holding, row.size, row.value_currency
        if holding.terms.measure == "weight":
            return size
        if size != size and kind_of(holding.type).is_security and not row.problem:
            size, currency = (
                abs(holding.amount) * float(self._levels.get(holding.asset, math.nan)),
                holding.terms.currency,
            )
        if currency not in self._rates:
            self._rates[currency] = self._rate(currency)
        return size * self._rates[currency]

    def _rate(self, currency: str) -> float:
        """Without a rate the share is rough, and the run will ask for one."""
        if currency in ("", REPORTING):
            return 1.0
        with suppress(InputError):
            if self._market and (factor := self._market.exchange_rate(currency)):
                return float(self._levels[factor]) * unit_of(currency).scale
        return unit_of(currency).scale


def shares_by_day(left: Sequence[Row], sizes: Sizes) -> dict[tuple[str, date], float]:
    """Of each book on each of its dates. NaN if a row's is not known."""
    sums: dict[tuple[str, date], float] = defaultdict(float)
    for row in left:
        sums[row[:2]] += sizes.share(row)
    return sums


def _shares_by_book(left: Sequence[Row], sizes: Sizes) -> dict[str, float]:
    """The largest on any date."""
    sums = shares_by_day(left, sizes)
    found: dict[str, float] = {}
    for (book, _), share in sums.items():
        found[book] = share if share != share or share > found.get(book, -1) else found[book]
    return found


def extent(left: Sequence[Row], sizes: Sizes) -> str:
    """`3 holdings, 12.5% of the book`."""
    count = len({sought(row) for row in left})
    shares = _shares_by_book(left, sizes)
    parts = [
        f"{share_label(share)} of {'the book' if book == DEFAULT_BOOK else repr(book)}"
        for book, share in sorted(
            shares.items(), key=lambda pair: -pair[1] if pair[1] == pair[1] else -2
        )
    ]
    return f"{counted(count, 'holding')}, {listing(parts, 4)}"


def sought(row: Row) -> str:
    """The name that was looked for."""
    holding = row.holding
    return holding.terms.underlying or holding.asset if row.problem == NOT_FOUND else holding.asset


def largest_first(left: Sequence[Row], sizes: Sizes) -> list[tuple[Row, float]]:
    """One row for each name, with its largest share of any book."""
    firsts: dict[str, Row] = {}
    shares: dict[str, dict[tuple[str, date], float]] = defaultdict(lambda: defaultdict(float))
    for row in left:
        firsts.setdefault(name := sought(row), row)
        shares[name][row[:2]] += sizes.share(row)
    found = [(row, max(shares[name].values())) for name, row in firsts.items()]
    return sorted(found, key=lambda pair: -pair[1] if pair[1] == pair[1] else -2)


def reason(row: Row, market: Market | None) -> str:
    if row.problem != NOT_FOUND or market is None:
        return f"{printable(sought(row))}: {row.problem}"
    name, index = sought(row), asset_index(market.securities)
    if not market.securities:
        return f"{name!r} needs prices. Give a price file after the command."
    close = index.closest(name, 3) or index.closest(
        row.identity.name or row.identity.description, 3
    )
    hint = f" Did you mean {' or '.join(map(repr, close))}?" if close else ""
    if is_called_total(name):
        hint += " If it is a total, it is not the sum of the rows that it covers."
    called = row.identity.name or row.identity.description
    known_as = "" if called in ("", name) else f" ({printable(called)})"
    return f"{name!r}{known_as} is not an asset of {market.name}.{hint}"


def map_to_fill_in(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    lines = [
        (printable(sought(row) if row.found_by != "map" else row.identity.label), "")
        for row in rows
    ]
    csv.writer(text, lineterminator="\n").writerows([("from", "to"), *lines])
    return text.getvalue().rstrip()


def refusal(
    name: str, left: Sequence[Row], sizes: Sizes, market: Market | None, advice: str
) -> InputError:
    ranked = largest_first(left, sizes)
    known = all(share == share for _, share in ranked)
    what = f"{extent(left, sizes)}," if known else extent(left, sizes).partition(", ")[0]
    lines = [f"{name}: {what} cannot be valued."]
    for row, share in ranked[:SHOWN]:
        where = row.holding.terms.place
        size = f" ({share_label(share)})" if share == share else ""
        lines.append(f"  {where}{size}: {reason(row, market)}")
    if len(ranked) > SHOWN:
        lines.append(
            f"  and {len(ranked) - SHOWN:,} more, which `hkc check DATA --portfolio FILE` lists."
        )
    lines.append(advice)
    if named := [
        row for row, _ in ranked[:SHOWN] if row.problem == NOT_FOUND or row.kind.is_security
    ]:
        lines.append(
            "To value them, add their history, or fill in their columns here for --map FILE:"
        )
        lines.append(map_to_fill_in(named))
    return InputError("\n".join(lines))
