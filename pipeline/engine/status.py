"""A forecast's status: `ok`, or flags for what a reader of its figures should know."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import compress

import numpy as np

from pipeline.base.completeness import NOT_MODELLED, UNMATCHED
from pipeline.base.money import share_label
from pipeline.base.names import listing, printable
from pipeline.market import Market
from pipeline.market.day_runs import STALE_RUN
from pipeline.market.universe import last_quote
from pipeline.portfolio.book import Book
from pipeline.portfolio.coverage import gaps_in

OK, FAILED, MISFIT = "ok", "failed", "misfit"
_NAMES_SHOWN = 5


def status_of(flags: Iterable[str]) -> str:
    """Empty flags are passed over, and a whole status may stand among them."""
    parts = dict.fromkeys(part for flag in flags for part in flags_in(flag))
    return "; ".join(parts) or OK


def flags_in(status: str) -> list[str]:
    return [] if status in ("", OK) else status.split("; ")


def coverage_status(book: Book) -> str:
    """What of the book's risk comes from a proxy, and what is missing."""
    if book.holds_only_stocks and not book.proxies:
        return ""
    (proxied, missing), held = gaps_in(book), {*book.factors}
    prices = {name: guide for name, guide in book.proxies.items() if name not in book.supplied}
    return status_of(
        [
            naming("short history", prices, held),
            "proxy" if any(prices.values()) else "",
            f"proxied: {share_label(proxied)}" if proxied else "",
            naming(NOT_MODELLED, {*missing}, {*missing}),
        ]
    )


def naming(flag: str, assets: Iterable[str], held: Collection[str]) -> str:
    """The flag with those of `assets` that are held. Empty if there is none."""
    names = sorted(asset for asset in assets if asset in held)
    return f"{flag}: {listing(names, _NAMES_SHOWN)}" if names else ""


def unmatched(shares: Mapping[str, float]) -> str:
    """The flag for what is left out of a book, under "", or of the books that it is made from."""
    parts = [
        f"{share_label(share)} of {name}" if name else share_label(share)
        for name, share in shares.items()
        if share
    ]
    return f"{UNMATCHED}: {listing(parts, _NAMES_SHOWN)}" if parts else ""


def data_status(book: Book, market: Market, row: int, window: int) -> str:
    return data_statuses([book], market, row, window)[0]


def data_statuses(books: Sequence[Book], market: Market, row: int, window: int) -> list[str]:
    """Each names what its book holds at an old price, and real prices that its window lacks."""
    carried, stale = [*compress(market.assets, market.carried[row])], _stale(market, row)
    short = {name for book in books for name in book.proxies if name not in book.supplied}
    carried += [name for name in short - {*carried} if _is_halted(market, row, name)]
    if not (carried or stale or market.below_zero):
        return [""] * len(books)
    return [_status(book, market, row, window, carried, stale) for book in books]


def _is_halted(market: Market, row: int, name: str) -> bool:
    if market.prices is None or name not in market.assets:  # Old runs stored only their universe.
        return False
    column = market.column(name)
    return (
        bool(np.isnan(market.prices[row, column])) and last_quote(market, row, column) is not None
    )


def _status(
    book: Book, market: Market, row: int, window: int, carried: list[str], stale: list[str]
) -> str:
    held = {*book.factors}
    left_out = [
        f"{close.asset} at {close.price:g} on {market.dates[close.row].date()}"
        for close in market.below_zero
        if close.asset in held and row - window < close.row <= row
    ]
    return status_of(
        [
            naming("stale", stale, held),
            naming("carried", carried, held),
            f"left out: {listing(left_out, 2)}" if left_out else "",
        ]
    )


def data_failure(book: Book, market: Market, row: int) -> str:
    """The status of a book that can have no forecast from this close. Else empty."""
    for close in market.below_zero:
        if close.row == row and close.asset in book.factors:
            return (
                f"{FAILED}: {printable(close.asset)} closed at {close.price:g} on "
                f"{market.dates[row].date()}, and a price below zero cannot move by log returns. "
                "If it is a fault, repair it in a --corrections file."
            )
    return ""


def _stale(market: Market, row: int) -> list[str]:
    """The prices that stood still on their last `STALE_RUN` days, not counting their holidays."""
    days = slice(max(row + 1 - 3 * STALE_RUN, 0), row + 1)
    still = np.logical_and.accumulate(market.returns[days][::-1] == 0) & market.is_price
    count = still.sum(axis=0)
    if ((count >= STALE_RUN) & (count < len(still))).any():  # Only then can holidays matter.
        count -= (still & market.closed[days][::-1]).sum(axis=0) * (count < len(still))
    return [*compress(market.assets, count >= STALE_RUN)]
