"""The backtest and the forecast as functions."""

from datetime import date
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.analysis.results import Results
from pipeline.api.run import Run
from pipeline.base.errors import ForecastError, InputError, checked, require
from pipeline.runs.backtest import Backtest
from pipeline.runs.daily import Daily
from pipeline.runs.mode import Mode, NoTradingDay
from pipeline.runs.request import Request
from pipeline.runs.settings import BacktestSettings, DailySettings
from pipeline.runs.workers import local_workers
from pipeline.store.folder import Store, open_store

Source = pd.DataFrame | pd.Series | Path | str


def backtest(
    data: Source,
    sectors: Any = None,
    portfolio: Any = None,
    *,
    days: int | None = None,
    end: date | str | None = None,
    out: Path | str | None = None,
    workers: int = 1,
    **settings: Any,
) -> Run:
    """Forecast each of the last `days` dates up to `end` (by default 500), and test the forecasts.

    `data` has a date index or column, and a column of prices or returns for each asset. `sectors`
    and `portfolio` are tables or mappings by asset. All three may be files instead. `settings` are
    the fields of `Settings`, such as `model="hkc"` or `level=[0.99, 0.95]`.

    Without `out`, the results live in a temporary folder for as long as they are in use. With
    more than one of `workers`, a script needs the usual `if __name__ == "__main__"` guard.
    """
    chosen = checked(BacktestSettings, settings | {"days": days, "end": end}, "Settings")
    return _run(Backtest(chosen), data, sectors, portfolio, out, workers)


def forecast(
    data: Source,
    sectors: Any = None,
    portfolio: Any = None,
    *,
    as_of: date | str | None = None,
    calendar: str | None = None,
    out: Path | str | None = None,
    workers: int = 1,
    **settings: Any,
) -> Run:
    """Forecast the trading day after `as_of`, which by default is the last day of `data`.

    With a `calendar`, such as "XETR", it is by default that exchange's last session. If `out`
    holds earlier forecasts, this is a daily run: it catches up, and fills in their outcomes.
    The other arguments are those of `backtest`.
    """
    chosen = checked(DailySettings, settings | {"as_of": as_of, "calendar": calendar}, "Settings")
    try:
        return _run(Daily(chosen), data, sectors, portfolio, out, workers)
    except NoTradingDay as closed:
        raise InputError(str(closed)) from None


def open_run(folder: Path | str) -> Run:
    """The results that a backtest or daily run left in a folder."""
    require("folder", folder, str | PathLike, "a path")
    return _opened(open_store(Path(folder)))


def _opened(store: Store) -> Run:
    return Run(Results.of(store, store.hold()))


def _run(
    mode: Mode, data: Source, sectors: Any, portfolio: Any, out: Path | str | None, workers: int
) -> Run:
    if not isinstance(workers, Integral) or workers < 1:
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}.")
    require("out", out, str | PathLike | None, "a path")
    if isinstance(data, pd.Series):
        data = data.to_frame(data.name or "asset")
    store = Store.temporary() if out is None else Store(Path(out))
    with local_workers(int(workers)) as pool:
        Request(mode, data, sectors, portfolio, store.path).run(pool)
    return require_sound(_opened(store))


def require_sound(run: Run) -> Run:
    if run.failure:
        raise ForecastError(run.failure, run)
    return run
