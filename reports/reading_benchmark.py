"""CPU time and memory of reading and checking market data.

    python -m reports.reading_benchmark [PRICES.csv ...]

Each case runs in a fresh process. Imports are not counted, and the fastest of three runs is shown.
"""

import json
import platform
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.market import read_market, read_portfolio

ASSETS, DAYS, WINDOW = 500, 5000, 1158


def simulated(days: int) -> pd.DataFrame:
    returns = 0.01 * np.random.default_rng(0).standard_t(5, (days, ASSETS))
    prices = 100 * np.exp(
        returns.cumsum(axis=0) - np.linspace(0, 1, days)[:, None] * returns.sum(0)
    )
    dates = pd.bdate_range("1900-01-01", periods=days, name="date")
    return pd.DataFrame(prices.round(4), dates, [f"S{i}" for i in range(ASSETS)])


def cases(folder: Path) -> Iterator[tuple[str, Path]]:
    path = folder / "prices"
    for days in (DAYS // 10, DAYS, DAYS * 10):
        simulated(days).to_csv(path)
        yield "Simulated, wide CSV", path
    prices = simulated(DAYS)
    prices.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y")
    yield "Simulated, semicolons and decimal commas", path
    prices.reset_index().melt("date", var_name="asset", value_name="close").to_csv(
        path, index=False
    )
    yield "Simulated, long CSV", path
    prices.to_parquet(path)
    yield "Simulated, Parquet", path
    (folder / "assets").mkdir()
    for asset, closes in prices.items():
        closes.to_frame("Close").to_csv(folder / "assets" / f"{asset}.csv")
    yield "Simulated, one CSV for each asset", folder / "assets"


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would count the parent's peak too
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2


def measure(path: str) -> None:
    before, start = peak_megabytes(), time.process_time()
    market = read_market(path)
    market.describe()
    print(
        json.dumps([time.process_time() - start, peak_megabytes() - before, *market.returns.shape])
    )


def report(label: str, path: Path) -> None:
    command = [sys.executable, __file__, "--measure", str(path)]
    seconds, memory, days, assets = min(
        json.loads(subprocess.check_output(command)) for _ in range(3)
    )
    print(f"| {label} | {days:,} | {assets} | {seconds:.2f} | {memory:,.0f} |", flush=True)


def report_positions() -> None:
    market = read_market(simulated(2 * WINDOW))
    rows = range(WINDOW, len(market.dates))
    print(f"\n| Positions in {ASSETS} assets | CPU ms a day |\n|---|--:|")
    for label, source in (
        ("Equal weights", None),
        ("Quantities", pd.Series(100, market.assets, name="quantity")),
    ):
        portfolio, start = read_portfolio(source), time.process_time()
        for row in rows:
            portfolio.positions(market, row, WINDOW)
        print(f"| {label} | {1000 * (time.process_time() - start) / len(rows):.2f} |")


def main(files: list[str]) -> None:
    print("# Reading and checking market data\n")
    print(f"`python -m reports.reading_benchmark {' '.join(Path(f).name for f in files)}`\n")
    print(
        f"One core of {processor()}; Python {platform.python_version()}, pandas {pd.__version__}, "
        f"pyarrow {pa.__version__}.\n"
    )
    print(
        "| Data | Returns | Assets | CPU seconds | Added peak memory, MB |\n|---|--:|--:|--:|--:|"
    )
    for file in map(Path, files):
        report(file.name, file)
    with tempfile.TemporaryDirectory() as folder:
        for label, path in cases(Path(folder)):
            report(label, path)
    report_positions()


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    else:
        main(sys.argv[1:])
