"""CPU time and memory of reading a file of holdings and matching it with the market data.

    python -m reports.holdings_benchmark

The files have the columns of a fund provider's export, and the market has 10,000 assets. Each
case runs in a fresh process. Imports and the market are not counted; the fastest of three is shown.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.base.options import PortfolioOptions
from pipeline.market import read_market
from pipeline.portfolio import match_portfolio, read_portfolio
from reports.reading_benchmark import peak_megabytes

ASSETS = 10_000
# The rows, and how many securities they are about. Those beyond the market's are unmatched.
CASES = {
    "One fund": (10_000, ASSETS),
    "Ten funds": (100_000, ASSETS),
    "One fund, nine tenths unmatched": (100_000, 100_000),
}


def isin(security: int) -> str:
    return f"US{security:09d}0"


def holdings(rows: int, securities: int) -> pd.DataFrame:
    fund, security = np.divmod(np.arange(rows), securities)
    values = np.random.default_rng(0).uniform(1e4, 1e7, rows)
    money = [f"{value:,.2f}" for value in values]
    return pd.DataFrame(
        {
            "Fund": [f"F{own}" for own in fund],
            "Ticker": [f"T{own}" for own in security],
            "Name": [f"FIRM {own} INC" for own in security],
            "Sector": [f"Sector {own % 11}" for own in security],
            "Asset Class": "Equity",
            "Market Value": money,
            "Weight (%)": (100 * values / np.bincount(fund, values)[fund]).round(4),
            "Notional Value": money,
            "Shares": [f"{value / 50:,.2f}" for value in values],
            "ISIN": [*map(isin, security)],
            "Price": 50,
            "Exchange": "NASDAQ",
            "Currency": "USD",
            "Market Currency": "USD",
        }
    )


def measure(path: str) -> None:
    steps = np.random.default_rng(0).normal(0, 0.01, (10, ASSETS))
    days = pd.bdate_range("2024-01-01", periods=10)
    market = read_market(pd.DataFrame(50 * np.exp(steps), days, [*map(isin, range(ASSETS))]))
    before, start = peak_megabytes(), time.process_time()
    portfolio = match_portfolio(read_portfolio(path, PortfolioOptions(unmatched="skip")), market)
    seconds = time.process_time() - start
    print(json.dumps([seconds, peak_megabytes() - before, len([*portfolio.all_holdings()])]))


def main() -> None:
    print("| File | Rows | Matched | CPU seconds | Added peak memory, MB |\n|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "holdings.csv"
        for label, (rows, securities) in CASES.items():
            holdings(rows, securities).to_csv(path, index=False)
            command = [sys.executable, "-m", "reports.holdings_benchmark", str(path)]
            runs = (json.loads(subprocess.check_output(command)) for _ in range(3))
            seconds, memory, matched = min(runs)
            print(
                f"| {label} | {rows:,} | {matched:,} | {seconds:.1f} | {memory:,.0f} |", flush=True
            )


if __name__ == "__main__":
    measure(sys.argv[1]) if sys.argv[1:] else main()
