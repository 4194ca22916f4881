"""From a command's options to a finished run, with or without Prefect around its stages."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from functools import partial
from itertools import count
from time import sleep

from flows.cluster import dask_workers
from flows.options import DEFAULT_RETRIES, BacktestOptions, DailyOptions, RunOptions
from pipeline.alerts.delivery import deliver, deliver_failure
from pipeline.alerts.outbox import Alert
from pipeline.api import open_run
from pipeline.chain import Request, Runner, read_inputs, run_chain, run_directly
from pipeline.errors import BusyError, ForecastError, InputError, LateDataError
from pipeline.job import Progress
from pipeline.modes.backtest import Backtest
from pipeline.modes.calendar import Calendar
from pipeline.modes.daily import Daily
from pipeline.modes.freshness import OutdatedDataError
from pipeline.modes.mode import Mode, NoTradingDay
from pipeline.results import Run
from pipeline.store.folder import Store
from pipeline.workers import local_workers

_log = logging.getLogger("hkc")


@dataclass(frozen=True)
class Host:
    """What surrounds a run: how its stages are called, and who hears of their progress and end."""

    runner: Runner = run_directly
    progress: Progress = lambda stage, done, total: None
    finished: Callable[[Run], None] = lambda run: None


def backtest(options: BacktestOptions, host: Host) -> None:
    """Days that failed are marked and shown. Only a model that failed on all is an error."""
    run = _execute(_backtest_mode(options), options, host)
    for model, rows in run.forecasts.groupby("model", sort=False):
        if rows["var"].isna().all():
            raise ForecastError(f"On every day, {model} {rows['status'].iloc[-1]}")


def daily(options: DailyOptions, host: Host, now: datetime | None = None) -> str | None:
    """On a holiday, give the reason why nothing was done. A model with no figure is an error.

    `now` is the time for which the run was scheduled, if it was.
    """
    mode = _daily_mode(options, now)
    send_alerts = partial(deliver, options.out, options.alert_urls)
    try:
        with failures_alerted(options, now):
            mode.check_due(Store(options.out))
            latest = _with_retries(mode, options, host).latest
    except NoTradingDay as closed:
        if Store(options.out).exists():
            send_alerts()
        return str(closed)
    host.runner("alerts", send_alerts)
    for row in latest[latest["var"].isna()].itertuples():
        raise ForecastError(f"Today's {row.model} forecast {row.status}")
    return None


def check_inputs(options: BacktestOptions | DailyOptions) -> None:
    """Raise now what the run's first stage would, unless waiting may cure it."""
    if isinstance(options, BacktestOptions):
        read_inputs(_request(_backtest_mode(options), options))
        return
    try:
        read_inputs(_request(_daily_mode(options), options))
    except NoTradingDay:
        pass
    except InputError as error:
        if not _retries_after(error, options):
            raise


@contextmanager
def failures_alerted(options: RunOptions, now: datetime | None = None) -> Iterator[None]:
    """The same failure on the same day is one alert, however often the run is repeated."""
    try:
        yield
    except NoTradingDay:
        raise
    except Exception as error:
        if isinstance(options, DailyOptions) and options.alert_urls:
            day = options.as_of or (now.date() if now else date.today())
            message = f"The daily run failed. {str(error) or type(error).__name__}"
            alert = Alert.about((day, message), "failure", day, message)
            deliver_failure(options.out, options.alert_urls, alert)
        raise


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
    if not isinstance(error, LateDataError | BusyError):
        return 0
    if options.retries is not None:
        return options.retries
    awaits_today = options.calendar is not None and options.as_of is None
    return DEFAULT_RETRIES if awaits_today and not isinstance(error, OutdatedDataError) else 0


def _execute(mode: Mode, options: RunOptions, host: Host) -> Run:
    place = dask_workers(options.dask) if options.dask else local_workers(options.worker_count)
    with place as workers:
        run_chain(_request(mode, options), workers, host.runner, host.progress)
    host.finished(run := open_run(options.out))
    return run


def _request(mode: Mode, options: RunOptions) -> Request:
    sources = options.data, options.sectors, options.portfolio
    return Request(mode, *sources, options, options.out, options.note)


def _backtest_mode(options: BacktestOptions) -> Backtest:
    return Backtest(options.days, options.end)


def _daily_mode(options: DailyOptions, now: datetime | None = None) -> Daily:
    return Daily(options.as_of, Calendar(options.calendar), options.restate, options.limit, now)
