"""Tests that need real market data, a browser or a server skip visibly when it is missing.

With HKC_TEST_REQUIRE_ALL set, as in CI, they fail instead.
"""

import os
import signal
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from tests.samples import PRICES, SECTORS

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A shell starts background jobs with Ctrl-C ignored. The commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(config, items):
    """Files with slow tests go first, so that no worker is left alone with one at the end."""
    if hasattr(config, "workerinput"):
        slow = {item.path for item in items if item.get_closest_marker("slow")}
        items.sort(key=lambda item: item.path not in slow)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def unavailable():
    """Call it with the reason why a test cannot run here."""
    return pytest.fail if os.environ.get("HKC_TEST_REQUIRE_ALL") else pytest.skip


@pytest.fixture(scope="session")
def real_data(unavailable):
    """A folder with `data/` and `files-in-the-wild/`, which we may not redistribute."""
    folder = os.environ.get("HKC_TEST_DATA")
    if not folder:
        unavailable("Needs real market data: set HKC_TEST_DATA.")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def simulated():
    """The prices and sectors of the simulated sample. Copy before changing."""
    return pd.read_csv(PRICES, index_col=0, parse_dates=True), pd.read_csv(SECTORS)
