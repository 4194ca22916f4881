"""From a command's options to a finished run, with or without Prefect around its stages."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import partial
from itertools import count
from time import sleep

from flows.cluster import dask_workers
from flows.command_options import DEFAULT_RETRIES, BacktestOptions, DailyOptions, RunOptions
from pipeline.api.functions import open_run, require_sound
from pipeline.api.run import Run
from pipeline.base.errors import (
    BusyError,
    InputError,
    LateDataError,
    UnavailableError,
)
from pipeline.runs.alerts.delivery import deliver, deliver_failure
from pipeline.runs.alerts.outbox import Alert
from pipeline.runs.backtest import Backtest
from pipeline.runs.daily import Daily
from pipeline.runs.freshness import OutdatedDataError
from pipeline.runs.job import Progress
from pipeline.runs.mode import Mode, NoTradingDay
from pipeline.runs.request import Request
from pipeline.runs.stages.chain import Runner, run_directly
from pipeline.runs.workers import local_workers
from pipeline.store.folder import Store

_log = logging.getLogger("hkc")


@dataclass(frozen=True)
class Host:
    """What surrounds a run: how its stages are called, and who hears of their progress and end."""

    runner: Runner = run_directly
    progress: Progress = lambda stage, done, total: None
    finished: Callable[[Run], None] = lambda run: None


def backtest(options: BacktestOptions, host: Host) -> None:
    require_sound(_execute(Backtest(options), options, host))


def daily(options: DailyOptions, host: Host, now: datetime | None = None) -> str | None:
    """On a holiday, give the reason why nothing was done. A model with no figure is an error.

    `now` is the time for which the run was scheduled, if it was.
    """
    mode = Daily(options, now)
    send_alerts = partial(deliver, options.out, options.alert_urls)
    try:
        with failures_alerted(options, now):
            mode.check_due(Store(options.out))
            if now is None:  # A schedule is checked when it is set up.
                _warn_before_the_close(mode)
            run = _with_retries(mode, options, host)
    except NoTradingDay as closed:
        if Store(options.out).exists():
            send_alerts()
        return str(closed)
    host.runner("alerts", send_alerts)
    require_sound(run)
    return None


def check_inputs(options: BacktestOptions | DailyOptions) -> None:
    """Raise now what the run's first stage would, unless waiting may cure it."""
    if isinstance(options, BacktestOptions):
        _request(Backtest(options), options).read()
        return
    try:
        _request(Daily(options), options).read()
    except NoTradingDay:
        pass
    except InputError as error:
        if not _retries_after(error, options):
            raise


@contextmanager
def failures_alerted(
    options: RunOptions, now: datetime | None = None, only: type[Exception] = Exception
) -> Iterator[None]:
    """The same failure on the same day is one alert, however often the run is repeated."""
    try:
        yield
    except NoTradingDay:
        raise
    except only as error:
        if isinstance(options, DailyOptions) and options.alert_urls:
            day = options.as_of or (now.date() if now else date.today())
            message = f"The daily run failed. {str(error) or type(error).__name__}"
            alert = Alert.about((day, message), "failure", day, message)
            deliver_failure(options.out, options.alert_urls, alert)
        raise


def _warn_before_the_close(mode: Daily) -> None:
    if mode.settings.as_of is not None or mode.calendar.exchange is None:
        return
    if close := mode.calendar.close_awaited(datetime.now(UTC)):
        _log.warning(
            "%s trades until %s, so this forecast is for a day that has begun. For tomorrow's, "
            "run after the close.",
            mode.calendar.exchange,
            f"{close:%H:%M %Z}",
        )


def _with_retries(mode: Daily, options: DailyOptions, host: Host) -> Run:
    attempts = count(1)
    while True:
        try:
            return _execute(mode, options, host)
        except InputError as error:
            if (retry := next(attempts)) > (retries := _retries_after(error, options)):
                raise
            _log.warning("%s Retry %d of %d in %g s.", error, retry, retries, options.retry_delay)
        sleep(options.retry_delay)


def _retries_after(error: InputError, options: DailyOptions) -> int:
    if not isinstance(error, LateDataError | BusyError | UnavailableError):
        return 0
    if options.retries is not None:
        return options.retries
    awaits_today = options.calendar is not None and options.as_of is None
    return DEFAULT_RETRIES if awaits_today and not isinstance(error, OutdatedDataError) else 0


def _execute(mode: Mode, options: RunOptions, host: Host) -> Run:
    place = dask_workers(options.dask) if options.dask else local_workers(options.worker_count)
    with place as workers:
        had_work = _request(mode, options).run(workers, host.runner, host.progress)
    run = open_run(options.out)
    if isinstance(mode, Daily) and not had_work:
        mode.require_alive(date.fromisoformat(run.manifest["data_until"]))
    host.finished(run)
    return run


def _request(mode: Mode, options: RunOptions) -> Request:
    return Request(mode, options.data, options.sectors, options.portfolio, options.out)
