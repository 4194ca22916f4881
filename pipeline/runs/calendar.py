"""Trading days beyond the end of the data: an exchange's, or else Monday to Friday."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from difflib import get_close_matches
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from pipeline.base.errors import InputError


@dataclass(frozen=True)
class Calendar:
    exchange: str | None

    def is_session(self, day: date) -> bool:
        return self.after(day - timedelta(days=1), 1) == day

    def after(self, day: date, count: int) -> date:
        """The `count`-th trading day after `day`."""
        if self.exchange is None:
            return np.busday_offset(day, count, roll="backward").astype(date)
        sessions = _exchange(self.exchange, day.year).sessions.date
        return sessions[sessions > day][count - 1]

    def last_closed(self, now: datetime) -> date:
        """The latest session that has ended."""
        assert self.exchange is not None
        closes = _exchange(self.exchange, now.year).closes
        return closes[closes <= now].index[-1].date()

    @property
    def time_zone(self) -> ZoneInfo:
        assert self.exchange is not None
        return _exchange(self.exchange, date.today().year).tz


@lru_cache
def _exchange(name: str, year: int) -> Any:
    """Only the years around the one needed: a whole calendar takes a second to build."""
    import exchange_calendars

    names = exchange_calendars.get_calendar_names()
    spelled = {known.upper(): known for known in names}.get(name.upper())
    if spelled is None:
        guesses = get_close_matches(name.upper(), names) or ["XNYS", "XETR", "XLON"]
        raise InputError(f"Unknown calendar {name!r}. Use a market code: {', '.join(guesses)}.")
    for last_year in (year + 2, year + 1, year):  # Some exchanges fix their holidays late.
        try:
            return exchange_calendars.get_calendar(
                spelled, f"{year - 1}-12-01", f"{last_year}-12-31"
            )
        except ValueError as error:
            reason = error
    raise InputError(f"The {spelled} calendar does not cover {year}: {reason}")
