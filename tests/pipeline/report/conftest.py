"""Small runs on simulated returns, each awkward in its own way, and a browser to read them in."""

import shutil
from datetime import date
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from pipeline import open_run
from pipeline.models.trees import Tree
from pipeline.runs.backtest import Backtest
from pipeline.runs.daily import Daily
from pipeline.runs.request import Request
from pipeline.runs.settings import BacktestSettings, DailySettings
from pipeline.runs.workers import Workers

WINDOW = 250
SECTORS = {
    "</script><b>": "<i>Banks</i> & %{y}",
    "=1+1": "<i>Banks</i> & %{y}",
    "Münchener Rück": "=SUM(A1)",
    "%{x} $a$": "=SUM(A1)",
    "<r>0005</r>": "<!--<script>",
    "&amp;": "<!--<script>",
}
BOOKS = {
    "<b>Long</b>": [4e6, 2e6, 3e6, 1e6, 2e6, 1e6],
    "@Hedged": [2e6, 1e6, -2e6, -1e6, 1e6, 0],
}
NOTE = "These returns are <em>simulated</em>."
LIMIT = 150_000.0
_CHEAP = {"kind": "log-returns", "window": WINDOW, "scenarios": 2048, "precision": 0.5}
_QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
_RESET = """() => {
  dispatchEvent(new Event("afterprint"));
  document.forms[0].reset();
  document.forms[0].dispatchEvent(new Event("change"));
}"""


def simulated(assets, days, per_sector=2):
    rng = np.random.default_rng(7)
    size = WINDOW + days
    sectors = rng.standard_normal((size, len(assets))).repeat(per_sector, axis=1)[:, : len(assets)]
    normal = rng.standard_normal((size, 1)) + sectors + rng.standard_normal((size, len(assets)))
    returns = 0.006 * normal / np.sqrt(rng.chisquare(6, (size, 1)) / 6)
    return pd.DataFrame(returns, pd.bdate_range("2020-01-01", periods=size, name="date"), assets)


def run(out, kind, data, sectors=None, portfolio=None, **settings):
    settings = _CHEAP | {"level": [0.99, 0.95], "refit": "monthly"} | settings
    mode = kind({Backtest: BacktestSettings, Daily: DailySettings}[kind](**settings))
    sectors = sectors and pd.DataFrame(sectors.items(), columns=["asset", "sector"])
    Request(mode, data, sectors, portfolio, out).run(Workers())
    return open_run(out)


@pytest.fixture(scope="session")
def given():
    """The inputs of `backtest` and `daily`."""
    data = simulated(list(SECTORS), 62)
    data.iloc[[-55, -20]] = -0.06
    data.iloc[[-40, -39, -8, -1]] = np.array([[-0.06], [-0.2], [-0.12], [-0.15]])
    data.iloc[-30:-18, 1] = 0.0
    rows = [(book, *pair) for book in BOOKS for pair in zip(SECTORS, BOOKS[book], strict=True)]
    portfolio = pd.DataFrame(rows, columns=["book", "asset", "value"])
    return SimpleNamespace(data=data, sectors=SECTORS, portfolio=portfolio, note=NOTE, limit=LIMIT)


def _rich(out, mode, given, data, **settings):
    models = ["hkc", "fhs", "student-t"]
    return run(out, mode, data, SECTORS, given.portfolio, note=NOTE, model=models, **settings)


@pytest.fixture(scope="session")
def backtest(tmp_path_factory, given):
    """Two books in money, three models, and names that are markup or formulas."""
    return _rich(tmp_path_factory.mktemp("backtest"), Backtest, given, given.data[:-2])


@pytest.fixture(scope="session")
def daily(tmp_path_factory, given, backtest):
    """On top of the backtest. Its last day is a hit, over the limit, and restated."""
    out = shutil.copytree(backtest.path, tmp_path_factory.mktemp("daily") / "run")
    _rich(out, Daily, given, given.data, limit=LIMIT)
    revised = given.data.copy()
    revised.iloc[-2, 0] -= 0.03
    return _rich(out, Daily, given, revised, restate=date(2021, 3, 9), limit=LIMIT)


@pytest.fixture(scope="session")
def first_day(tmp_path_factory):
    """One asset, no hkc model and no history."""
    return run(tmp_path_factory.mktemp("first"), Daily, simulated(["A"], 0), model="historical")


@pytest.fixture(scope="session")
def ten_days(tmp_path_factory):
    """A daily run on two assets with no sectors, after a backtest."""
    out, data = tmp_path_factory.mktemp("ten"), simulated(["A", "B"], 83)
    run(out, Backtest, data[:-3], model="hkc", horizon=10)
    result = run(out, Daily, data, model="hkc", horizon=10)
    result.write_report(history=True)
    return result


@pytest.fixture(scope="session")
def broken(tmp_path_factory):
    """The headline model fails on some days, today among them, and a held asset loses its price."""
    out, data = tmp_path_factory.mktemp("broken"), simulated(["A", "B", "C"], 12)
    fit, calls = Tree.fit, iter(range(100))

    def sometimes(*arguments):
        if next(calls) in (3, 4, 12):
            raise ValueError("no <fit>")
        return fit(*arguments)

    data.iloc[-6, 2] = np.nan
    settings = {"model": ["hkc-clayton", "fhs"], "refit": "daily", "max_gap": 0}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Tree, "fit", sometimes)
        run(out, Backtest, data, **settings)
        result = run(out, Daily, data, limit=0.05, **settings)
    result.write_report(history=True)
    return result


@pytest.fixture(scope="session")
def wide(tmp_path_factory):
    """500 assets with long names, in 20 sectors. The backtest's page is kept too."""
    names = [f"Consolidated Amalgamated Holdings International {i}" for i in range(500)]
    sectors = {
        name: f"Semiconductors & Semiconductor Equipment {i // 25}" for i, name in enumerate(names)
    }
    out, data = tmp_path_factory.mktemp("wide"), simulated(names, 1, per_sector=25)
    settings = {"model": "hkc", "scenarios": 1024, "level": 0.99}
    run(out, Backtest, data, sectors, **settings)
    page = (out / "report.html").read_bytes()
    result = run(out, Daily, data, sectors, **settings)
    (out / "backtest.html").write_bytes(page)
    return result


@pytest.fixture
def copy_of(tmp_path):
    """Call it with a run for a copy that the test may change."""
    return lambda original: open_run(shutil.copytree(original.path, tmp_path / "copy"))


@pytest.fixture(scope="session")
def sheets():
    """Call it with a workbook's path for its sheets, as tables."""

    def read(path):
        book = CalamineWorkbook.from_path(path)
        found = {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}
        return {name: pd.DataFrame(rows[1:], columns=rows[0]) for name, rows in found.items()}

    return read


@pytest.fixture(scope="session")
def tab(unavailable):
    """One for all tests: a new one costs Chromium more than the report does."""
    if (chromium := shutil.which("chromium")) is None:
        unavailable("Needs chromium on PATH.")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=_QUIET.split())
        page, faults, requests = browser.new_page(timezone_id="Pacific/Honolulu"), [], []
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error.message))
        page.on("request", lambda request: requests.append(request.url))
        yield SimpleNamespace(page=page, faults=faults, requests=requests)
        browser.close()


@pytest.fixture
def open_page(tab):
    """Call it with a report's path. An error, a warning or a request then fails the test."""
    tab.faults.clear()
    tab.requests.clear()
    opened = []

    def open_(path):
        tab.page.emulate_media(media="screen")
        tab.page.set_viewport_size({"width": 1200, "height": 700})
        if tab.page.url == path.as_uri():  # Loading is slow, so neighbouring tests share a page.
            tab.page.evaluate(_RESET)
        else:
            opened.append(path.as_uri())
            tab.page.goto(path.as_uri())
        return tab.page

    yield open_
    assert (tab.faults, tab.requests) == ([], opened)
