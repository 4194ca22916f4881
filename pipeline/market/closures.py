"""Days on which one market rests while others trade. Its holiday is no gap and no stale price.

No file says where its series trade. So a series belongs to each calendar whose holidays it keeps.
"""

import warnings
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.market.day_runs import Flags, latest
from pipeline.reading.dates import Days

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
