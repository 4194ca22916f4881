"""When `hkc serve` starts its runs: after the exchange has closed."""

import logging
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any

import pandas as pd

from flows.quiet import import_prefect
from pipeline.base.errors import InputError
from pipeline.runs.calendar import Calendar

if TYPE_CHECKING:
    from prefect.schedules import Schedule

_EVENING = timedelta(hours=19)
_TIME_FOR_PRICES = timedelta(hours=1)
_SESSIONS_JUDGED = 15


def default_cron(calendar: Calendar) -> str:
    """At 19:00, or an hour after a close that is later than that."""
    closes = _recent_closes(calendar)
    local = pd.DatetimeIndex(closes).tz_convert(calendar.time_zone).tz_localize(None)
    close = (local - pd.DatetimeIndex(closes.index)).max()
    start = datetime.min + (_EVENING if close < _EVENING else close + _TIME_FOR_PRICES)
    return f"{start.minute} {start.hour} * * *"


def schedule_for(calendar: Calendar, cron: str | None) -> "Schedule":
    import_prefect()
    from prefect.schedules import Cron

    try:
        schedule = Cron(
            default_cron(calendar) if cron is None else cron, timezone=str(calendar.time_zone)
        )
    except ValueError:
        raise InputError(
            f"cron cannot be {cron!r}. Give minute, hour, day, month and weekday, as in "
            "'30 18 * * 1-5'."
        ) from None
    if cron is not None and (close := _close_missed(calendar, cron)):
        logging.getLogger("hkc").warning(
            "The cron '%s' runs before %s closes at %s, so its forecast is for a day that is "
            "already trading. Leave cron out, and it is '%s'.",
            cron,
            calendar.exchange,
            f"{close:%H:%M}",
            default_cron(calendar),
        )
    return schedule


def _close_missed(calendar: Calendar, cron: str) -> datetime | None:
    """Only the first run after a close publishes a forecast. Further ones do no harm."""
    from prefect.server.schemas.schedules import CronSchedule
    from prefect.utilities.asyncutils import run_coro_as_sync

    schedule = CronSchedule(cron=cron, timezone=str(calendar.time_zone))
    closes = _recent_closes(calendar)
    for close in closes:
        starts: Any = run_coro_as_sync(schedule.get_dates(n=1, start=close.to_pydatetime()))
        for first in starts:
            start = datetime.fromtimestamp(first.timestamp(), UTC)
            if start < closes.iloc[-1] and (awaited := calendar.close_awaited(start)):
                return awaited
    return None


def _recent_closes(calendar: Calendar) -> "pd.Series[pd.Timestamp]":
    return calendar.closes_until(datetime.now(UTC)).tail(_SESSIONS_JUDGED)
