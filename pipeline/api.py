"""The backtest and the forecast as functions."""

import shutil
import tempfile
import weakref
from datetime import date
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.chain import Request, run_chain
from pipeline.days import parse_day
from pipeline.errors import InputError, checked
from pipeline.modes.backtest import Backtest
from pipeline.modes.calendar import Calendar
from pipeline.modes.daily import Daily
from pipeline.modes.mode import Mode, NoTradingDay
from pipeline.results import Run
from pipeline.settings import Settings
from pipeline.store.folder import open_store
from pipeline.workers import local_workers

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
    mode = Backtest(None if days is None else _count(days, "days"), parse_day(end, "end"))
    return _run(mode, data, sectors, portfolio, settings, out, workers)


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
    if not isinstance(calendar, str | None):
        raise InputError(f"calendar must be a market code such as 'XETR', not {calendar!r}.")
    mode = Daily(parse_day(as_of, "as_of"), Calendar(calendar))
    try:
        return _run(mode, data, sectors, portfolio, settings, out, workers)
    except NoTradingDay as closed:
        raise InputError(str(closed)) from None


def open_run(folder: Path | str) -> Run:
    """The results that a backtest or daily run left in a folder."""
    store = open_store(Path(folder))
    if not (manifest := store.manifest()).get("complete"):
        raise InputError(f"The run in {folder} has not finished. Run it again: it will resume.")
    return Run(store, manifest)


def _count(value: Any, name: str) -> int:
    if not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def _run(
    mode: Mode,
    data: Source,
    sectors: Any,
    portfolio: Any,
    settings: dict[str, Any],
    out: Path | str | None,
    workers: int,
) -> Run:
    workers = _count(workers, "workers")
    if isinstance(data, pd.Series):
        data = data.to_frame(data.name or "asset")
    chosen = checked(Settings, settings, "Settings")
    folder = Path(tempfile.mkdtemp(prefix="hkc-") if out is None else out)
    try:
        with local_workers(workers) as pool:
            run_chain(Request(mode, data, sectors, portfolio, chosen, folder), pool)
    except BaseException:
        if out is None:
            shutil.rmtree(folder)
        raise
    result = open_run(folder)
    if out is None:
        weakref.finalize(result._store, shutil.rmtree, folder, ignore_errors=True)
    return result
