"""Time an analyst's questions: python -m reports.desk_benchmark

One book of 500 simulated stocks in ten sectors, with ten years of prices and the model hkc. Each
figure is the median of three whole processes.
"""

import os
import tempfile

import numpy as np
import pandas as pd

from reports.daily_benchmark import REPEATS, hkc, show

ASSETS, SECTORS, DAYS = 500, 10, 2520
QUESTIONS = [
    "what-if out --trade trade.csv",
    "scenario out --replay 2020-02-20:2020-03-23",
    "scenario out --shock S0=-20%",
    "scenario out --shock S0=-20% --propagate",
    "status out",
]


def write_inputs() -> None:
    """A tenth of the stocks were listed after 2020, so that a replay must estimate them."""
    rng, names = np.random.default_rng(0), [f"A{i:03}" for i in range(ASSETS)]
    market, sector, own = (rng.standard_t(5, (DAYS, n)) for n in (1, SECTORS, ASSETS))
    returns = 0.007 * (market + 0.7 * np.tile(sector, ASSETS // SECTORS) + 1.3 * own)
    dates = pd.bdate_range(end=pd.Timestamp.today().normalize(), periods=DAYS, name="date")
    prices = pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, names)
    prices.iloc[:-1300, : ASSETS // 10] = np.nan
    prices.to_parquet("prices.parquet")
    book = pd.DataFrame({"asset": names, "value": rng.normal(1e5, 1e5, ASSETS).round()})
    book.assign(sector=[f"S{i % SECTORS}" for i in range(ASSETS)]).to_csv("book.csv", index=False)
    book.head(5).to_csv("trade.csv", index=False)


def main() -> None:
    write_inputs()
    hkc(
        "daily",
        "prices.parquet",
        "--portfolio",
        "book.csv",
        "--model",
        "hkc",
        "--out",
        "out",
        "--direct",
    )
    print("| Question | Wall (s) | CPU (s) | Load average |\n|---|---|---|---|")
    for question in QUESTIONS:
        show(f"`hkc {question}`", (hkc(*question.split()) for _ in range(REPEATS)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
        main()
