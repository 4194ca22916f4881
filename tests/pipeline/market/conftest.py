import numpy as np
import pandas as pd
import pytest

from pipeline.base.options import ReadOptions
from pipeline.market import read_market


@pytest.fixture(scope="session")
def walk():
    """Simulated closes on business days, in cents, with no two in a row equal."""

    def make(days=60, assets=("AAA", "BBB", "CCC"), seed=0):
        rng = np.random.default_rng(seed)
        shape = days, len(assets)
        steps = rng.uniform(0.002, 0.02, shape) * rng.choice([-1, 1], shape)
        prices = (1000 * np.exp(steps.cumsum(axis=0))).round(2)
        dates = pd.bdate_range("2023-01-02", periods=days, name="date")
        return pd.DataFrame(prices, dates, list(assets))

    return make


@pytest.fixture
def save(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(save):
    """The market in a text, bytes or DataFrame, with options as keywords."""

    def market(content, until=None, **options):
        source = save(content) if isinstance(content, str | bytes) else content
        return read_market(source, ReadOptions(**options), until=until)

    return market
