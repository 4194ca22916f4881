import numpy as np
import pandas as pd
import pytest

from pipeline.base.options import PortfolioOptions
from pipeline.market import read_market
from pipeline.portfolio import match_portfolio, read_portfolio

PRICES = {"ALFA": 50, "ALFA.DE": 30, "BRAV-B": 80, "CHAR": 20, "IDXU4": 4000}
PRICES |= {"NL0009000044": 554, "Echo Energy": 420, "US9000001099": 10}


def market_of(levels):
    steps = np.random.default_rng(0).normal(0, 0.01, (30, len(levels)))
    days = pd.bdate_range(end="2024-06-28", periods=30)
    return read_market(pd.DataFrame(np.exp(steps.cumsum(0)) * [*levels.values()], days, [*levels]))


@pytest.fixture(scope="session")
def market():
    return market_of(PRICES)


@pytest.fixture
def book(save, market):
    """A text or a file as a portfolio, matched with the market or with other `assets`."""

    def read(source, assets=None, **options):
        source = save(source, "book.csv") if isinstance(source, str) else source
        among = market_of(dict.fromkeys(assets, 50)) if assets else market
        return match_portfolio(read_portfolio(source, PortfolioOptions(**options)), among)

    return read


@pytest.fixture
def amounts(book):
    return lambda *source, **options: {
        own.asset: own.amount for own in book(*source, **options).all_holdings()
    }
