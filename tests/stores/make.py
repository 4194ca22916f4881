"""Write the sample store of the current format: python tests/stores/make.py

Once a format is released, its store is never written again: later versions must open it as it is.
"""

import shutil
from contextlib import chdir
from pathlib import Path

import pandas as pd

from flows import execution
from flows.command_options import BacktestOptions, DailyOptions
from pipeline.store.folder import FORMAT_VERSION

HERE = Path(__file__).resolve().parent
NAME = f"v{FORMAT_VERSION}"
ASSETS = ["SIM_BANK1", "SIM_BANK2", "SIM_INDU1", "SIM_INDU2"]
OPTIONS = {
    "data": f"{NAME}_prices.csv",
    "sectors": f"{NAME}_sectors.csv",
    "out": NAME,
    "model": ["hkc", "fhs"],
    "level": [0.99],
    "window": 100,
    "workers": 1,
    "note": "These prices are SIMULATED.",
}


def make():
    """A backtest, then daily runs with an alert and a restatement. The last prices stay unused."""
    sample = HERE.parents[1] / "data"
    prices = pd.read_csv(sample / "simulated_prices.csv", index_col=0)[ASSETS].iloc[:109]
    prices.to_csv(OPTIONS["data"])
    sectors = pd.read_csv(sample / "simulated_sectors.csv", index_col=0).loc[ASSETS]
    sectors.to_csv(OPTIONS["sectors"])
    shutil.rmtree(NAME, ignore_errors=True)
    *_, first, second, _, _ = prices.index
    host = execution.Host()
    execution.backtest(BacktestOptions(**OPTIONS, days=3, end=first), host)
    execution.daily(DailyOptions(**OPTIONS, as_of=first, limit=0.001, alert=[]), host)
    execution.daily(DailyOptions(**OPTIONS, as_of=second, restate=first, seed=1, alert=[]), host)
    for name in ("report.html", "report.xlsx", ".hkc.lock"):  # Any run writes them again.
        Path(NAME, name).unlink()


if __name__ == "__main__":
    with chdir(HERE):  # So that no path of this machine enters the store.
        make()
