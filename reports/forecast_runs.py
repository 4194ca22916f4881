"""Forecasts for the study, by the product's own models, stages and measures.

It leaves out the run folder, the sampling errors and the status, which would triple its time.
A test holds its figures to those of `hkc backtest`, bit for bit.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.base.levels import tail_probability
from pipeline.base.process import on_one_thread
from pipeline.engine.measures import PnlDistribution
from pipeline.engine.simulator import Simulator
from pipeline.engine.valuation import Valuation
from pipeline.market.factors import RiskFactor
from pipeline.models.catalogue import model_named
from pipeline.models.margins.spec import UNFILTERED, MarginSpec
from pipeline.models.model import Dependence, Sample
from pipeline.models.window import FittedWindow, Window, fit_windows
from pipeline.portfolio.book import Book
from pipeline.scenarios.source import Sampling, ScenarioSource
from reports.forecast_books import WINDOW, Panel, portfolio

KEPT = Path(__file__).with_name("runs") / "forecast_quality"
LEVELS, SCENARIOS = (0.99, 0.975), 8192
COLUMNS = ["date", "book", "model", "level", "var", "es", "volatility", "realized"]
# Each piece has a seed of its own, so that one set of points does not colour the whole study.
_DAYS_IN_PIECE = 500


class Forecasts:
    """As with `--refit monthly --no-tilt --scenarios 8192`. A row is the `as_of` of a forecast."""

    def __init__(self, name: str, panel: Panel) -> None:
        self.name, self.returns = name, panel.returns.sort_index(axis=1)
        self.factors = tuple(map(RiskFactor, self.returns))
        self._moves = np.log1p(self.returns.to_numpy().T)
        self._labels = [(sector,) for sector in panel.sectors[self.returns.columns]]
        self._fitted = cache(self._fit_margins)
        self._dependence = cache(self._fit_copula)

    def source(self, name: str, row: int) -> ScenarioSource:
        model, dependence = model_named(name), None
        if model.has_copula:
            months = self.returns.index[row - 25 : row + 1].month
            first = row + 1 - np.count_nonzero(months == months[-1])
            dependence = self._dependence(name, max(first, row - _day_in_piece(row)))
        margins = model.margins if model.needs_daily_margins else UNFILTERED
        return model.source(self._fitted(row, margins), dependence)

    def rows(self, name: str, row: int, books: pd.DataFrame, horizon: int) -> Iterator[tuple]:
        """`books` has a row of weights for each."""
        as_of, end = self.returns.index[[row, row + horizon]]
        sampling = Sampling((row + 1 - WINDOW) // _DAYS_IN_PIECE, horizon, SCENARIOS, tilt=False)
        simulator = Simulator(self.source(name, row), sampling)
        happened = np.expm1(self._moves[:, row + 1 : row + 1 + horizon].sum(axis=1))
        names = [factor.name for factor in self.factors]
        for book, weights in zip(books.index, books.to_numpy(), strict=True):
            held = Book.linear(book, as_of.date(), names, weights)
            valuation = Valuation.of(held, self.factors, horizon)
            batch = next(simulator.batches(valuation))
            outcomes = PnlDistribution(valuation.pnl_in(batch), batch.weights, None)
            after = outcomes.volatility, weights @ happened
            for level in LEVELS:
                yield end, book, name, level, *outcomes.risk(tail_probability(level))[:2], *after

    def forget(self) -> None:
        self._fitted.cache_clear()

    def _fit_margins(self, row: int, spec: MarginSpec) -> FittedWindow:
        as_of, days = self.returns.index[row].date(), slice(row + 1 - WINDOW, row + 1)
        window = Window(as_of, self.factors, self._moves, days=days)
        return FittedWindow(f"{self.name} {row} {spec}", window, *fit_windows([(window, spec)]))

    def _fit_copula(self, name: str, row: int) -> Dependence:
        fitted = self._fitted(row, (model := model_named(name)).margins)
        return model.fit(Sample(fitted.scores, fitted.window.assets, self._labels, self.factors))


def _day_in_piece(row: int) -> int:
    return (row + 1 - WINDOW) % _DAYS_IN_PIECE


@on_one_thread
def backtest(
    name: str, panel: Panel, models: Sequence[str], horizon: int = 1, step: int = 1
) -> pd.DataFrame:
    """Every book, on every `step`th day that has a window."""
    forecasts, stated, rows = Forecasts(name, panel), portfolio(panel), []
    weights = stated.pivot_table("weight", ["date", "book"], "asset", "sum", 0.0)
    weights, starts = weights.reindex(columns=forecasts.returns.columns), weights.index.levels[0]
    for row in range(WINDOW - 1, len(panel.returns) - horizon, step):
        books = weights.loc[starts[starts <= panel.returns.index[row]][-1]].fillna(0.0)
        for model in models:
            rows += forecasts.rows(model, row, books, horizon)
        forecasts.forget()
    return pd.DataFrame(rows, columns=COLUMNS)


def kept(
    name: str, panel: Panel, models: Sequence[str], horizon: int = 1, step: int = 1
) -> pd.DataFrame:
    """As `backtest`, but models whose forecasts are in `KEPT` are not run again."""
    KEPT.mkdir(parents=True, exist_ok=True)
    files = {model: KEPT / f"{name} {model} {horizon}.parquet" for model in models}
    if missing := [model for model in models if not files[model].exists()]:
        table = backtest(name, panel, missing, horizon, step)
        for model in missing:
            table[table["model"] == model].to_parquet(files[model])
    return pd.concat(pd.read_parquet(file, columns=COLUMNS) for file in files.values())
