"""The exchanges' calendars, by market code."""

from datetime import date
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

import pandas as pd

from pipeline.base.errors import InputError


def sessions_between(name: str, first: date, last: date) -> pd.DatetimeIndex:
    """Both ends included."""
    exchange = exchange_around(name, first.year, last.year - first.year)
    start, end = pd.Timestamp(first), pd.Timestamp(last)
    if start < (exchange.bound_min() or start) or end > (exchange.bound_max() or end):
        raise InputError(
            f"The {exchange.name} calendar does not cover all days from {first} to {last}. Upgrade "
            "the package exchange-calendars, or leave out the calendar."
        )
    return exchange.sessions[(exchange.sessions >= start) & (exchange.sessions <= end)]


@lru_cache
def exchange_around(name: str, year: int, years_ahead: int) -> Any:
    """Only the years around the one needed: a whole calendar takes a second to build."""
    import exchange_calendars

    names = exchange_calendars.get_calendar_names()
    spelled = {known.upper(): known for known in names}.get(name.upper())
    if spelled is None:
        guesses = get_close_matches(name.upper(), names) or ["XNYS", "XETR", "XLON"]
        raise InputError(f"Unknown calendar {name!r}. Use a market code: {', '.join(guesses)}.")
    if not pd.Timestamp.min.year + 1 < year < pd.Timestamp.max.year - years_ahead:
        raise InputError(f"The {spelled} calendar does not cover {year}. Check the date.")
    start, end = pd.Timestamp(year - 1, 12, 1), pd.Timestamp(year + years_ahead, 12, 31)
    try:
        return exchange_calendars.get_calendar(spelled, start, end)
    except ValueError:  # Some exchanges fix their holidays late, and some are young.
        whole = exchange_calendars.get_calendar(spelled)
    start, end = max(start, whole.bound_min() or start), min(end, whole.bound_max() or end)
    return exchange_calendars.get_calendar(spelled, start, end) if start < end else whole
