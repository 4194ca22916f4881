import numpy as np
import pandas as pd
import pytest

from pipeline.base.options import MarketOptions
from pipeline.market import read_market
from pipeline.portfolio.holdings.reader import needs_of


@pytest.fixture(scope="session")
def days():
    return pd.bdate_range("2023-01-02", periods=160, name="date")


@pytest.fixture
def wander(days):
    """Columns that start at the given levels, and move by up to `step` of them each day."""

    def make(starts, step=0.005, seed=0):
        rng = np.random.default_rng(seed)
        shape = len(days), len(starts)
        steps = rng.uniform(step / 5, step, shape) * rng.choice([-1, 1], shape)
        return (
            pd.Series(starts).to_numpy() * np.exp(steps.cumsum(axis=0))
            + pd.DataFrame(0.0, days, list(starts))
        ).round(5)

    return make


@pytest.fixture
def yields(wander):
    return wander({"3M": 4.0, "1Y": 3.8, "2Y": 3.6, "5Y": 3.5, "10Y": 3.7, "30Y": 4.1})


@pytest.fixture
def rates(wander):
    return wander({"EURUSD": 1.1, "EURJPY": 150.0, "EURGBP": 0.85}, seed=1)


@pytest.fixture
def market(save):
    """With options as keywords. Corrections are given as rows."""

    def read(data=None, until=None, portfolio=None, corrections=(), **options):
        if corrections:
            options["corrections"] = save(
                "\n".join(["date,asset,action,value", *corrections]), "fix.csv"
            )
        return read_market(
            data, MarketOptions(**options), until=until, portfolio=portfolio and needs_of(portfolio)
        )

    return read
