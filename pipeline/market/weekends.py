"""Assets that trade on weekends, such as coins, beside others that do not.

The others decide the calendar, since their risk would be thinned by two idle days in seven. The
weekend's move of a seven-day asset then belongs to Monday.
"""

from collections.abc import Collection
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from pipeline.base.names import asset_index, listing
from pipeline.market.day_runs import Flags
from pipeline.reading.dates import Days
from pipeline.reading.quotes import Quotes

# An asset's week is judged by its last eight.
_JUDGED = np.timedelta64(56, "D")
# The shares of days on which it moves: at least this on weekdays, and at most that on weekends.
_ACTIVE, _IDLE = 0.5, 0.25


class Week(NamedTuple):
    rest_days: Flags
    """The rows of weekends on which the five-day assets stood still."""
    seven_day: Flags
    """By day and asset: those that trade on weekends, while some other asset does not."""


def week_of(dates: Days, moved: Flags, quoted: Flags) -> Week:
    """From each row and those before it."""
    weekend = ~np.is_busday(dates)
    if not moved[weekend].any():
        return Week(np.zeros_like(weekend), np.zeros_like(moved))
    start = np.searchsorted(dates, dates - _JUDGED)
    listed = np.maximum.accumulate(quoted, axis=0)

    def recent(flags: Flags) -> np.ndarray:
        total = np.cumsum(np.pad(flags, ((1, 0), (0, 0))), axis=0, dtype=np.int32)
        return total[:-1] - total[start]

    (weekdays, weekends), (on_weekdays, on_weekends) = (
        [recent(flags & days[:, None]) for days in (~weekend, weekend)] for flags in (listed, moved)
    )
    five_day = (on_weekdays > _ACTIVE * weekdays) & (on_weekends <= _IDLE * weekends)
    some = five_day.any(axis=1)
    still = 2 * (five_day & moved).sum(axis=1) <= five_day.sum(axis=1)
    return Week(
        weekend & some & still, some[:, None] & (on_weekends > np.maximum(1, _IDLE * weekends))
    )


def for_book(quotes: Quotes, moved: Flags, held: Collection[str]) -> Quotes:
    """A book of seven-day assets alone keeps its weekends, so the other assets are left out."""
    weekend = ~np.is_busday(quotes.dates)
    # Two days in seven, or one for a market that is open on Sundays.
    keep = 10 * moved[weekend].sum(axis=0) > moved.sum(axis=0)
    if keep.all() or not keep.any() or not held:
        return quotes
    columns = [*map(asset_index(quotes.assets).find, held)]
    if any(column is None or not keep[column] for column in columns):
        return quotes
    others = listing([*compress(quotes.assets, ~keep)])
    return replace(
        quotes,
        assets=(*compress(quotes.assets, keep),),
        values=quotes.values[:, keep],
        notes=(
            *quotes.notes,
            f"All that is held trades on weekends. Left out, since they do not: {others}.",
        ),
    )
