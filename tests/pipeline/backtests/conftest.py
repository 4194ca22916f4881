from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pipeline.backtests import validate
from pipeline.backtests.inputs import split
from pipeline.backtests.monte_carlo import DRAWS
from pipeline.backtests.suite import BACKTESTS
from reports.backtest_simulation import Innovation, as_table, garch


@pytest.fixture(scope="session")
def with_hits():
    """Forecasts with a constant VaR that is hit on these days, counted from 1."""

    def build(days, hits, **columns):
        realized = np.where(np.isin(np.arange(1, days + 1), hits), -0.03, 0.01)
        dates = pd.date_range("2000-01-01", periods=days)
        return pd.DataFrame({"date": dates, "realized": realized, "var": 0.02, **columns})

    return build


@pytest.fixture(scope="session")
def simulated():
    """Forecasts of GARCH returns with every input; correct unless `share` scales them."""

    def build(days=300, level=0.95, share=1.0, seed=0, **names):
        law = Innovation(5)
        (returns,), (volatility,) = garch(law, 1, days, np.random.default_rng(seed))
        return as_table(law.forecasts(returns, share * volatility, level), level=level, **names)

    return build


@pytest.fixture(scope="session")
def outcomes():
    """The tests of a single series, by name."""
    return lambda forecasts, **options: validate(forecasts, **options).tests.set_index("test")


@pytest.fixture(scope="session")
def run():
    """The outcome of one test on a single series."""

    def outcome(name, forecasts, draws=DRAWS):
        (series,) = split(forecasts, None, seed=0)
        return BACKTESTS[name].run(replace(series, draws=draws).with_pit())

    return outcome
