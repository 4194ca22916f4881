"""Trading days beyond the end of the data: an exchange's, or else Monday to Friday."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from pipeline.base.errors import InputError
from pipeline.base.exchanges import exchange_around

_NOTICE = timedelta(weeks=6)
# Where one session follows another without a pause, any forecast is for a day that has begun.
_SOON_AFTER_THE_CLOSE = timedelta(hours=6)
_REMEDY = (
    "Upgrade the package exchange-calendars. Until it has the new holidays, leave out the calendar "
    "and name each day with --as-of."
)


@dataclass(frozen=True)
class Calendar:
    exchange: str | None

    def is_session(self, day: date) -> bool:
        if self.exchange is None:
            return bool(np.is_busday(day))
        return pd.Timestamp(day) in self._covering(day).sessions

    def after(self, day: date, count: int) -> date:
        """The `count`-th trading day after `day`."""
        if self.exchange is None:
            return np.busday_offset(day, count, roll="backward").astype(date)
        exchange = self._covering(day, years_ahead=2 + count // 200)
        sessions = exchange.sessions.date
        if len(later := sessions[sessions > day]) < count:
            raise _ended(exchange, f"the day to forecast from {day}")
        return later[count - 1]

    def sessions_after(self, day: date, until: date) -> int:
        return sum(map(self.is_session, pd.date_range(day, until, inclusive="right").date))

    def last_closed(self, now: datetime) -> date:
        """The latest session that has ended."""
        return self.closes_until(now).index[-1].date()

    def closes_until(self, now: datetime) -> "pd.Series[pd.Timestamp]":
        """When each recent session ended, by its date."""
        exchange = self._covering(now.astimezone(self.time_zone).date())
        if (closes := exchange.closes[exchange.closes <= now]).empty:
            raise InputError(f"The {exchange.name} calendar has no session before {now.date()}.")
        return closes

    def close_awaited(self, now: datetime) -> datetime | None:
        """The end of the session in progress, if a forecast made `now` is late for that session."""
        exchange = self._covering(now.astimezone(self.time_zone).date())
        current = exchange.closes[(exchange.opens <= now) & (now < exchange.closes)]
        if current.empty or now - self.closes_until(now).iloc[-1] <= _SOON_AFTER_THE_CLOSE:
            return None
        return current.iloc[0].astimezone(exchange.tz)

    def ending(self, day: date, horizon: int) -> str | None:
        """A warning, in the last weeks from which the calendar can date a forecast."""
        if self.exchange is None:
            return None
        self.after(day, horizon)
        exchange = self._covering(day, years_ahead=2 + horizon // 200)
        last_usable = exchange.sessions[-horizon - 1].date()
        if last_usable - day > _NOTICE:
            return None
        return (
            f"The {exchange.name} calendar is known only until {exchange.bound_max().date()}, so "
            f"runs will fail after that of {last_usable}. {_REMEDY}"
        )

    @property
    def time_zone(self) -> ZoneInfo:
        assert self.exchange is not None
        return exchange_around(self.exchange, date.today().year, 2).tz

    def _covering(self, day: date, years_ahead: int = 2) -> Any:
        assert self.exchange is not None
        exchange = exchange_around(self.exchange, day.year, years_ahead)
        first, last = exchange.bound_min(), exchange.bound_max()
        if last is not None and day > last.date():
            raise _ended(exchange, str(day))
        if first is not None and day < first.date():
            raise InputError(
                f"The {exchange.name} calendar begins on {first.date()}, after {day}. Leave out "
                "the calendar for this run."
            )
        return exchange


def _ended(exchange: Any, needed: str) -> InputError:
    return InputError(
        f"The {exchange.name} calendar does not cover {needed}: it is known only until "
        f"{exchange.bound_max().date()}. {_REMEDY}"
    )
