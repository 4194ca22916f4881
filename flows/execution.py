"""From a command's options to a finished run, with or without Prefect around its stages."""

from contextvars import ContextVar
from datetime import datetime

from flows.options import BacktestOptions, DailyOptions, RunOptions
from pipeline.api import open_run
from pipeline.chain import Request, Runner, run_chain, run_directly
from pipeline.errors import ForecastError
from pipeline.job import Progress
from pipeline.modes.backtest import Backtest
from pipeline.modes.calendar import Calendar
from pipeline.modes.daily import Daily
from pipeline.modes.mode import Mode, NoTradingDay
from pipeline.results import Run
from pipeline.workers import local_workers

# A flow's parameters must be JSON, so the terminal reaches the stages this way.
progress: ContextVar[Progress] = ContextVar("progress", default=lambda stage, done, total: None)


def backtest(options: BacktestOptions, runner: Runner = run_directly) -> None:
    """Days that failed are marked and shown. Only a model that failed on all of them is an error."""
    run = _execute(Backtest(options.days, options.end), options, runner)
    for model, rows in run.forecasts.groupby("model", sort=False):
        if rows["var"].isna().all():
            raise ForecastError(f"On every day, {model} {rows['status'].iloc[-1]}")


def daily(
    options: DailyOptions, runner: Runner = run_directly, now: datetime | None = None
) -> str | None:
    """On a holiday, give the reason why nothing was done. A model with no figure is an error."""
    mode = Daily(options.as_of, Calendar(options.calendar), options.restate, options.limit, now)
    try:
        latest = _execute(mode, options, runner).latest
    except NoTradingDay as closed:
        return str(closed)
    for row in latest[latest["var"].isna()].itertuples():
        raise ForecastError(f"Today's {row.model} forecast {row.status}")
    return None


def _execute(mode: Mode, options: RunOptions, runner: Runner) -> Run:
    request = Request(mode, options.data, options.sectors, options.portfolio, options, options.out)
    with local_workers(options.worker_count) as workers:
        run_chain(request, workers, runner, progress.get())
    return open_run(options.out)
