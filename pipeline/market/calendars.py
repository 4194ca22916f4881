"""Days on which one market rests while others trade: holidays and weekends.

A market's holiday is no gap and no stale price. No file says where its series trade, so a series
belongs to each calendar whose holidays it keeps.

Where some assets trade on weekends, such as coins, the others decide the calendar, since their risk
would be thinned by two idle days in seven. A seven-day asset's weekend move then belongs to Monday.
"""

import warnings
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.base.names import asset_index, listing
from pipeline.market.day_runs import Flags, latest
from pipeline.reading.dates import Days
from pipeline.reading.quotes import Quotes

# The codes of the `holidays` package: a market's, or a country's where that goes back further.
_CALENDARS = {
    "XECB": "the euro's payment system",
    "XNYS": "New York",
    "XSIF": "the US bond market",
    "US": "the US government",
    "XLON": "London",
    "XETR": "Frankfurt",
    "XSWX": "Zurich",
    "XMAD": "Madrid",
    "XWBO": "Vienna",
    "XWAR": "Warsaw",
    "XIST": "Istanbul",
    "XSTO": "Stockholm",
    "XCSE": "Copenhagen",
    "XHEL": "Helsinki",
    "DE": "Germany",
    "SE": "Sweden",
    "DK": "Denmark",
    "FI": "Finland",
    "NO": "Norway",
    "XJPX": "Tokyo",
    "XHKG": "Hong Kong",
    "HK": "Hong Kong",
    "XSHG": "Shanghai",
    "XKRX": "Seoul",
    "XTAI": "Taipei",
    "XSES": "Singapore",
    "XNSE": "Mumbai",
    "XASX": "Sydney",
    "XNZE": "Wellington",
    "XTSE": "Toronto",
    "BVMF": "Sao Paulo",
    "XMEX": "Mexico City",
    "XJSE": "Johannesburg",
}
# A series keeps a calendar if it rested on this share of its last holidays, and on some at least.
_JUDGED, _SHARE, _FEWEST = 12, 0.75, 3
# A series that has rested for longer has ended or is stale, which says nothing about holidays.
_LONGEST_REST = 10

# An asset's week is judged by its last eight.
_WEEKS_JUDGED = np.timedelta64(56, "D")
# The shares of days on which it moves: at least this on weekdays, and at most that on weekends.
_ACTIVE, _IDLE = 0.5, 0.25


class Closures(NamedTuple):
    days: Flags
    """On which each series was to rest, and did."""
    due: Flags
    """On which it was to rest, whether or not it did."""
    calendars: list[str]
    """For each series, the one that explains most of them."""


def known_closures(dates: Days, resting: Flags) -> Flags:
    """Judged by the earlier holidays from which the series had come back, so by no later row."""
    closed, last = np.zeros_like(resting), latest(~resting)
    returned = (resting & (last >= 0) & (np.arange(len(dates))[:, None] < last[-1])).sum(axis=0)
    if len(columns := np.flatnonzero(returned >= _FEWEST)):
        for _, rows, keeps in _kept(dates, resting[:, columns]):
            closed[np.ix_(rows, columns)] |= keeps
    return closed & resting


def closures_in_hindsight(dates: Days, resting: Flags) -> Closures:
    """Also the first holidays of a series, which had too few before them to be judged by."""
    due, most = np.zeros_like(resting), np.zeros(resting.shape[1], int)
    names = np.full(resting.shape[1], "", object)
    for name, rows, keeps in _kept(dates, resting):
        soon = np.cumsum(np.pad(keeps, ((1, 0), (0, 0))), axis=0)
        ahead = np.minimum(np.arange(len(rows)) + _JUDGED, len(rows))
        due[rows] |= (kept := soon[ahead] > soon[:-1])
        explained = kept & resting[rows]
        names[explained.sum(axis=0) > most] = name
        most = np.maximum(most, explained.sum(axis=0))
    return Closures(due & resting, due, names.tolist())


def _kept(dates: Days, resting: Flags) -> Iterator[tuple[str, NDArray[np.intp], Flags]]:
    """Each calendar, the rows of its holidays, and whether each series kept those before."""
    last = latest(~resting)
    first_year, last_year = dates[[0, -1]].astype("datetime64[Y]").astype(int) + 1970
    for code, name in _CALENDARS.items():
        holidays = _holidays(code, int(first_year), int(last_year))
        rows = np.flatnonzero(np.isin(dates, holidays) & np.is_busday(dates))
        alive = (last[rows] >= 0) & (rows[:, None] - last[rows] <= _LONGEST_REST)
        counts = np.cumsum(np.pad([alive, alive & resting[rows]], ((0, 0), (1, 0), (0, 0))), axis=1)
        stop = np.searchsorted(rows, last[rows])[None]
        start = np.maximum(stop - _JUDGED, 0)
        judged, rested = np.take_along_axis(counts, stop, 1) - np.take_along_axis(counts, start, 1)
        yield name, rows, alive & (rested >= _FEWEST) & (rested >= _SHARE * judged)


@lru_cache(maxsize=4 * len(_CALENDARS))
def _holidays(code: str, first_year: int, last_year: int) -> Days:
    import holidays  # Data without gaps never needs it.

    lookup = holidays.country_holidays if len(code) == 2 else holidays.financial_holidays
    with warnings.catch_warnings(action="ignore"):  # that some years' lunar dates are not known
        return np.array(
            sorted(lookup(code, years=range(first_year, last_year + 1))), "datetime64[D]"
        )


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
    start = np.searchsorted(dates, dates - _WEEKS_JUDGED)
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
