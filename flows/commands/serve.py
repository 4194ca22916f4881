"""`hkc serve`: the daily flow on a schedule."""

import asyncio
import logging
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from flows import console, served
from flows.command_options import ServeOptions
from flows.config import load_options
from flows.quiet import import_prefect
from flows.server import Server, trouble_explained
from pipeline.base.errors import InputError
from pipeline.runs.alerts.delivery import faults_in
from pipeline.runs.calendar import Calendar
from pipeline.store.files import digest
from pipeline.store.folder import Store

if TYPE_CHECKING:
    from prefect.schedules import Schedule

_EVENING = timedelta(hours=19)
_TIME_FOR_PRICES = timedelta(hours=1)
_SESSIONS_JUDGED = 15


def run_serve(config: Path, flags: dict[str, Any]) -> None:
    config = config.resolve()
    options = load_options(ServeOptions, config, flags)
    _check(options, config)
    with Server(options.port, silent=False) as server:
        schedule = schedule_for(Calendar(options.calendar), options.cron)
        served.bind_runs_to(config, flags)
        with server.connected() as access, trouble_explained():
            from prefect.runner import Runner
            from prefect.types.entrypoint import EntrypointType

            from flows.orchestration import daily_flow

            # The schedule outlives a restart, and one run at a time keeps late ones in order.
            runner = Runner(name="hkc", limit=1, pause_on_shutdown=False)
            name = f"daily-{digest(str(config))[:8]}"
            runner.add_flow(
                daily_flow,
                name=name,
                description=f"The daily run of {config}.",
                schedule=schedule,
                parameters={"config": str(config)},
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
            console.remark(
                f"Serving {daily_flow.name}/{name} at '{schedule.cron}', {schedule.timezone} time. "
                f"Prefect's UI: {access.ui}"
            )
            if access.password:
                console.remark(f"Log in with the user:password in {access.password.origin}")
            asyncio.run(runner.start())


def _check(options: ServeOptions, config: Path) -> None:
    """What would spoil every run is refused now. The prices may be yet to come."""
    if options.calendar is None:
        raise InputError(
            f"{config} has no calendar, which a schedule needs for its time zone and to notice "
            'late prices. Add one, such as calendar = "XETR".'
        )
    for name in ("as_of", "restate"):
        if getattr(options, name) is not None:
            raise InputError(f"{config} sets {name}, which is for one run only. Remove it.")
    calendar = Calendar(options.calendar)
    if ending := calendar.ending(calendar.last_closed(datetime.now(UTC)), options.horizon):
        logging.getLogger("hkc").warning("%s", ending)
    Store(options.out).check_ours()
    for fault in faults_in(options.alert_urls):
        raise InputError(fault)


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
