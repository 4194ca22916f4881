"""The backtest and the forecast as functions."""

from datetime import date
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.analysis.results import Results
from pipeline.api.run import Run
from pipeline.base.errors import ForecastError, InputError, require
from pipeline.base.options import checked
from pipeline.runs.backtest import Backtest
from pipeline.runs.daily import Daily
from pipeline.runs.mode import Mode, NoTradingDay
from pipeline.runs.request import Request
from pipeline.runs.settings import BacktestSettings, DailySettings
from pipeline.runs.workers import local_workers
from pipeline.store.folder import Store, open_store

Source = pd.DataFrame | pd.Series | Path | str


def backtest(
    data: Source | None = None,
    sectors: Any = None,
    portfolio: Any = None,
    *,
    days: int | None = None,
    end: date | str | None = None,
    out: Path | str | None = None,
    workers: int = 1,
    **settings: Any,
) -> Run:
    """Forecast each of the last days of history as if it were tomorrow, and test the forecasts.

    Parameters
    ----------
    data : pandas.DataFrame, pandas.Series, path or str
        Prices or returns: a date index or column, and a column for each asset. It may be a file, a
        folder or a SQL query instead.
    sectors : pandas.DataFrame, mapping or path, optional
        Each asset's sector. Without it, clusters are found in each window.
    portfolio : pandas.DataFrame, pandas.Series, mapping or path, optional
        The positions of one book or several. A mapping holds weights. By default, weights are
        equal.
    days : int, optional
        How many dates to forecast: by default 500, or as many as the history allows.
    end : date or str, optional
        The last of them. By default it is the last in the data.
    out : path, optional
        The run folder. By default it is temporary, and lives as long as the results are in use.
    workers : int, default 1
        Processes that share the days. With several, a script needs the usual ``if __name__ ==
        "__main__"`` guard.
    **settings
        The fields of `Settings`, such as ``model="hkc"`` or ``level=[0.99, 0.95]``, and ``note``.

    Returns
    -------
    Run
        The forecasts, their outcomes and the verdicts.

    Raises
    ------
    InputError
        If an input or a setting is bad. The message has the place, the cause and the remedy.
    ForecastError
        If a model failed on every day. Single days that fail are marked in ``status``.

    Examples
    --------
    >>> import pipeline
    >>> run = pipeline.backtest("data/simulated_prices.csv", days=20, model="fhs", level=0.95)
    >>> run.summary[["model", "days", "hits", "expected"]]
      model  days  hits  expected
    0   fhs    20     1       1.0
    """
    chosen = checked(BacktestSettings, settings | {"days": days, "end": end}, "Settings")
    return _run(Backtest(chosen), data, sectors, portfolio, out, workers)


def forecast(
    data: Source | None = None,
    sectors: Any = None,
    portfolio: Any = None,
    *,
    as_of: date | str | None = None,
    calendar: str | None = None,
    out: Path | str | None = None,
    workers: int = 1,
    **settings: Any,
) -> Run:
    """Forecast VaR and ES for the next trading day.

    If `out` holds earlier forecasts, this is a daily run: it catches up on missed days and fills in
    outcomes, and what was published stays.

    Parameters
    ----------
    data : pandas.DataFrame, pandas.Series, path or str
        Prices or returns: a date index or column, and a column for each asset. It may be a file, a
        folder or a SQL query instead.
    sectors : pandas.DataFrame, mapping or path, optional
        Each asset's sector. Without it, clusters are found in each window.
    portfolio : pandas.DataFrame, pandas.Series, mapping or path, optional
        The positions of one book or several. A mapping holds weights. By default, weights are
        equal.
    as_of : date or str, optional
        The last day of data to use. By default it is the calendar's last session, or else the
        data's.
    calendar : str, optional
        An exchange, such as "XETR". With it, late prices are an error.
    out : path, optional
        The run folder. By default it is temporary, and lives as long as the results are in use.
    workers : int, default 1
        Processes that share the days. With several, a script needs the usual ``if __name__ ==
        "__main__"`` guard.
    **settings
        The fields of `Settings`, and the options of ``hkc daily`` that shape the record, such as
        ``note``, ``limit`` and ``restate``.

    Returns
    -------
    Run
        Its ``latest`` has the day's figures.

    Raises
    ------
    InputError
        If an input or a setting is bad. The message has the place, the cause and the remedy.
    ForecastError
        If a model gave no figure for the day. The others' figures are published.

    Examples
    --------
    >>> import pipeline
    >>> book = {"SIM_BANK1": 0.6, "SIM_UTIL1": 0.4}
    >>> run = pipeline.forecast("data/simulated_prices.csv", portfolio=book, model="fhs")
    >>> run.latest[["date", "level", "var", "es"]].round({"var": 3, "es": 3})
            date  level    var     es
    0 2024-07-08  0.990  0.030  0.034
    1 2024-07-08  0.975  0.024  0.029
    2 2024-07-08  0.950  0.019  0.025
    3 2024-07-08  0.900  0.014  0.021
    """
    chosen = checked(DailySettings, settings | {"as_of": as_of, "calendar": calendar}, "Settings")
    try:
        return _run(Daily(chosen), data, sectors, portfolio, out, workers)
    except NoTradingDay as closed:
        raise InputError(str(closed)) from None


def open_run(folder: Path | str) -> Run:
    """Open the results that a backtest or a daily run left in a folder.

    Parameters
    ----------
    folder : path
        The ``out`` of that run.

    Returns
    -------
    Run
        The results as they are now. Later runs into the folder do not change it.

    Raises
    ------
    InputError
        If the folder holds no finished run, or one of a newer format.

    Examples
    --------
    >>> import pipeline
    >>> _ = pipeline.forecast("data/simulated_prices.csv", model="fhs", out="results")
    >>> pipeline.open_run("results").title
    'Forecast for 2024-07-08, as of 2024-07-05'
    """
    require("folder", folder, str | PathLike, "a path")
    return _opened(open_store(Path(folder)))


def _opened(store: Store) -> Run:
    return Run(Results.of(store, store.hold()))


def _run(
    mode: Mode,
    data: Source | None,
    sectors: Any,
    portfolio: Any,
    out: Path | str | None,
    workers: int,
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
