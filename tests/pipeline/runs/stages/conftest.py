"""Simulated prices with one year of stress, and quick runs on them."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import pipeline
from pipeline.runs.mode import Mode

QUICK = {"model": "historical", "window": 250, "level": 0.99, "scenarios": 2048, "precision": 0.5}


@pytest.fixture(autouse=True)
def _only_wanted_reports(request, monkeypatch):
    """A page and a workbook are much of a small run's cost."""
    if "reports" not in request.fixturenames:
        monkeypatch.setattr(Mode, "report", lambda *_: None)


@pytest.fixture
def reports():
    """Let this test's runs write their reports."""


@pytest.fixture(scope="session")
def prices():
    """The days from 200 to 320 are three times as volatile, and the sixty after them calm."""
    rng, days = np.random.default_rng(5), 1100
    volatility = np.full((days, 1), 0.007)
    volatility[200:320], volatility[320:380] = 0.021, 0.002
    returns = volatility * (rng.standard_normal((days, 1)) + rng.standard_normal((days, 4)))
    dates = pd.bdate_range("2015-01-01", periods=days, name="date")
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, [*"ABCD"])


@pytest.fixture(scope="session")
def book():
    return {"A": 4e5, "B": 3e5, "C": -1e5}


@pytest.fixture(scope="session")
def portfolio(book):
    return pd.DataFrame(book.items(), columns=["asset", "value"])


@pytest.fixture(scope="session")
def gains(prices, book):
    return (prices.pct_change()[[*book]] @ pd.Series(book)).dropna()


@pytest.fixture(scope="session")
def backtest(portfolio):
    return partial(pipeline.backtest, portfolio=portfolio, **QUICK)


@pytest.fixture(scope="session")
def forecast(portfolio):
    return partial(pipeline.forecast, portfolio=portfolio, **QUICK)
