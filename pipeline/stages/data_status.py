"""What the market data mean for one book's forecast, whatever the model."""

from itertools import compress

from pipeline.base.names import listing, printable
from pipeline.market import Market
from pipeline.stages.status import FAILED, naming, status_of
from pipeline.valuation.book import Book


def data_status(book: Book, market: Market, row: int, window: int) -> str:
    """Names what it holds at an earlier day's price, and real prices that its window lacks."""
    carried = [*compress(market.assets, market.carried[row])]
    if not carried and not market.below_zero:
        return ""
    held = {*book.factors}
    left_out = [
        f"{own.asset} at {own.price:g} on {market.dates[own.row].date()}"
        for own in market.below_zero
        if own.asset in held and row - window < own.row <= row
    ]
    flags = naming("carried", carried, held), f"left out: {listing(left_out, 2)}" * bool(left_out)
    return status_of(flags)


def data_failure(book: Book, market: Market, row: int) -> str:
    """The status of a book that can have no forecast from this close. Else empty."""
    for own in market.below_zero:
        if own.row == row and own.asset in book.factors:
            return (
                f"{FAILED}: {printable(own.asset)} closed at {own.price:g} on "
                f"{market.dates[row].date()}, and a price below zero cannot move by log returns. "
                "If it is a fault, repair it in a --corrections file."
            )
    return ""
