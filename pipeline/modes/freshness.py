"""Whether a day's prices have arrived. Yesterday's must never pass for today's."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from pipeline.errors import InputError, LateDataError
from pipeline.market import Market
from pipeline.modes.calendar import Calendar
from pipeline.modes.mode import NoTradingDay

# In a smaller universe, most prices may well close unchanged.
_FEWEST_TO_JUDGE = 5
_LONGEST_DELAY = timedelta(days=30)


class OutdatedDataError(LateDataError):
    """The prices are so far behind that waiting for them is pointless."""


def fresh_row(market: Market, day: date, calendar: Calendar) -> int:
    """The row of `day`. A file that repeats most of yesterday's prices is as good as late."""
    if (row := int(market.dates.get_indexer(pd.DatetimeIndex([day]))[0])) < 0:
        raise _absence(market, day, calendar)
    alive = ~np.isnan(market.returns[row])
    old = market.carried[row] | ((market.returns[row] == 0) & (alive.sum() >= _FEWEST_TO_JUDGE))
    if 2 * old[alive].sum() > alive.sum():
        raise LateDataError(
            f"{market.name}: the prices of {day} are stale. {old[alive].sum()} of {alive.sum()} "
            "are missing or unchanged. Nothing was published. Run again when they have arrived."
        )
    return row


def _absence(market: Market, day: date, calendar: Calendar) -> Exception:
    first, last = (market.dates[i].date() for i in (0, -1))
    if day < first:
        return InputError(f"The run is as of {day}, but the returns begin on {first}.")
    if not calendar.is_session(day) or (day < last and not calendar.exchange):
        return NoTradingDay(f"{day} was not a trading day. Nothing to do.")
    before = market.dates[market.dates.date < day][-1].date()
    return (OutdatedDataError if day - before > _LONGEST_DELAY else LateDataError)(
        f"{market.name}: there are no new prices for {day}. The last are of {before}. Nothing was "
        "published. Run again when they have arrived."
    )
