"""Backtests for the forecast study: the product's own chain of stages, up to its forecasts."""

import logging
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.runs.backtest import Backtest
from pipeline.runs.request import Request
from pipeline.runs.settings import BacktestSettings
from pipeline.stages.job import Job
from pipeline.stages.workers import Workers
from reports.forecast_books import WINDOW, Panel, portfolio

KEPT = Path(__file__).with_name("runs") / "forecast_quality"
_COLUMNS = ["date", "book", "model", "level", "var", "es", "volatility", "realized", "status"]
# Each piece has a seed of its own, so that one set of points does not colour the whole study.
_DAYS_IN_PIECE = 500
# Without these, the study would take days. Sampling noise can only add to a model's loss.
_THRIFT = {"tilt": False, "scenarios": 8192, "precision": 0.5, "refit": "monthly"}


class _ForecastsOnly(Backtest):
    def explain(self, job: Job, last_day: pd.DataFrame) -> None:
        """The study has no use for contributions."""


def backtest(panel: Panel, books: pd.DataFrame, **settings: Any) -> pd.DataFrame:
    """The forecasts of `hkc backtest`, without its tests and its report."""

    def runner(name: str, stage: Callable[[], None]) -> None:
        if name not in ("tests", "report"):
            stage()

    logging.getLogger("hkc").setLevel(logging.ERROR)
    mode = _ForecastsOnly(BacktestSettings(kind="simple-returns", window=WINDOW, **settings))
    with tempfile.TemporaryDirectory() as out:
        Request(mode, panel.returns, panel.sectors.to_dict(), books, Path(out)).run(
            Workers(), runner
        )
        return pd.read_parquet(Path(out) / "forecasts.parquet", columns=_COLUMNS)


def whole_history(name: str, panel: Panel, models: Sequence[str], horizon: int) -> pd.DataFrame:
    """Every book, on every day that has a window. Models that are in `KEPT` are not run again."""
    KEPT.mkdir(parents=True, exist_ok=True)
    files = {model: KEPT / f"{name} {model} {horizon}.parquet" for model in models}
    if missing := [model for model in models if not files[model].exists()]:
        table = pd.concat(_pieces(panel, missing, horizon))
        for model in missing:
            table[table["model"] == model].to_parquet(files[model])
    return pd.concat(map(pd.read_parquet, files.values()), ignore_index=True)


def _pieces(panel: Panel, models: Sequence[str], horizon: int) -> Iterator[pd.DataFrame]:
    books, dates = portfolio(panel), panel.returns.index
    for seed, first in enumerate(range(WINDOW, len(dates), _DAYS_IN_PIECE)):
        returns = panel.returns.iloc[first - WINDOW : first + _DAYS_IN_PIECE]
        since = books["date"][books["date"] < dates[first]].max()
        yield backtest(
            Panel(returns, panel.sectors),
            books[books["date"].between(since, returns.index[-1])],
            model=models,
            level=[0.99, 0.975],
            days=len(returns) - WINDOW,
            horizon=horizon,
            seed=seed,
            **_THRIFT,
        )
