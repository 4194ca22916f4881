"""Whether a day's prices have arrived. Yesterday's must never pass for today's."""

from datetime import date, timedelta

import numpy as np

from pipeline.base.errors import InputError, LateDataError
from pipeline.market import Market
from pipeline.market.runs import Flags
from pipeline.runs.calendar import Calendar
from pipeline.runs.mode import NoTradingDay

# In a smaller universe, most prices may well close unchanged.
_FEWEST_TO_JUDGE = 5
_LONGEST_DELAY = timedelta(days=30)


class OutdatedDataError(LateDataError):
    """The prices are so far behind that waiting for them is pointless."""


def fresh_row(market: Market, day: date, calendar: Calendar) -> int:
    """The row of `day`. A file that repeats most of yesterday's prices is as good as late."""
    if calendar.exchange and not calendar.is_session(day):  # Whatever a vendor has put in its row.
        raise _closed(day)
    if not len(rows := np.flatnonzero(market.dates.date == day)):
        raise _absence(market, day, calendar)
    require_fresh(market, int(rows[0]), market.is_price, "assets")
    return int(rows[0])


def require_fresh(market: Market, row: int, among: Flags, called: str) -> None:
    today, before = market.returns[row], max(row - 1, 0)
    # With --max-gap 0, a price that is missing today is not even carried.
    expected = among & (
        ~np.isnan(today) | ~(np.isnan(market.returns[before]) | market.carried[before])
    )
    old = (
        np.isnan(today)
        | market.carried[row]
        | ((today == 0) & (expected.sum() >= _FEWEST_TO_JUDGE))
    )
    if 2 * (count := (old & expected).sum()) > expected.sum():
        raise LateDataError(
            f"{market.name}: the prices of {market.dates[row].date()} are stale: missing or "
            f"unchanged for {count} of {expected.sum()} {called}. Nothing was published. Run again "
            "when they have arrived."
        )


def _closed(day: date) -> NoTradingDay:
    return NoTradingDay(f"{day} was not a trading day. Nothing to do.")


def _absence(market: Market, day: date, calendar: Calendar) -> Exception:
    first, last = (market.dates[i].date() for i in (0, -1))
    if day < first:
        return InputError(
            f"{market.name}: the returns begin on {first}, after {day}. Give a later --as-of."
        )
    if not calendar.is_session(day) or (day < last and not calendar.exchange):
        return _closed(day)
    before = market.dates[market.dates.date < day][-1].date()
    return (OutdatedDataError if day - before > _LONGEST_DELAY else LateDataError)(
        f"{market.name}: there are no new prices for {day}. The last are of {before}. Nothing was "
        "published. Run again when they have arrived."
    )
