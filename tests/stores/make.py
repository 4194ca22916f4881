"""Write the sample folder of the current format: python tests/stores/make.py

Once a format is released, its sample is never written again: later versions must open it as it is.
"""

import shutil
from contextlib import chdir
from pathlib import Path

import pandas as pd

from flows import execution
from flows.command_options import BacktestOptions, DailyOptions
from flows.config import load_options
from pipeline.store.folder import FORMAT_VERSION

NAME = f"v{FORMAT_VERSION}"
CONFIG = Path("firm_inputs", "hkc.toml")


def make():
    """A backtest, then daily runs with alerts and a restatement. The last prices stay unused."""
    shutil.rmtree(NAME, ignore_errors=True)
    days = pd.read_csv(CONFIG.with_name("prices.csv"))["date"].tolist()
    host = execution.Host()
    seed = {"out": NAME, "days": 2, "end": days[-6]}
    execution.backtest(load_options(BacktestOptions, CONFIG, seed), host)
    for night in (
        {"as_of": days[-5]},
        {"as_of": days[-4]},
        {"as_of": days[-3], "restate": days[-4], "window": 251},
    ):
        execution.daily(
            load_options(DailyOptions, CONFIG, {"out": NAME, "alert": []} | night), host
        )
    for name in ("report.html", "report.xlsx", ".hkc.lock"):  # Any run writes them again.
        Path(NAME, name).unlink()


if __name__ == "__main__":
    with chdir(Path(__file__).parent):  # So that no path of this machine enters the folder.
        make()
