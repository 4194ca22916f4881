"""`hkc demo`: a backtest that needs no files."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from flows import console
from flows.commands.runs import run_backtest
from flows.config import load_options
from flows.options import BacktestOptions

_REAL = (
    "Data: adjusted closes of 20 S&P 500 stocks, from the skfolio package (BSD 3-Clause). Its "
    "authors provide them for tests and examples only, not for investing or commercial use."
)
_SIMULATED = (
    "The demo extra is not installed, so these prices are SIMULATED. For 20 real stocks, run "
    "pip install '.[demo]' in the project's folder."
)


def run_demo(flags: dict[str, Any], json: bool) -> None:
    if (skfolio := find_spec("skfolio")) is not None and skfolio.origin:
        # The file is read where it lies: importing skfolio would take seconds.
        prices = Path(skfolio.origin).parent / "datasets" / "data" / "sp500_dataset.csv.gz"
        inputs = {"data": prices, "sectors": _sample("demo_sectors.csv"), "end": "2020-12-31"}
        note = _REAL
    else:
        inputs = {
            "data": _sample("simulated_prices.csv"),
            "sectors": _sample("simulated_sectors.csv"),
        }
        note = _SIMULATED
    console.remark(note)
    given = {name: str(value) for name, value in inputs.items()} | flags | {"note": note}
    run_backtest(load_options(BacktestOptions, None, given), json)


def _sample(name: str) -> Path:
    """A wheel carries a copy of what a checkout has in `data`."""
    package = Path(__file__).parents[1]
    packaged = package / "demo_data" / name
    return packaged if packaged.exists() else package.parent / "data" / name
