"""CPU time and memory of reading and checking market data.

    python -m reports.reading_benchmark [PRICES.csv ...]

Each case runs in a fresh process. Imports are not counted, and the fastest of three runs is shown.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.market import read_market

ASSETS, DAYS = 500, 5000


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


def main(files: list[str]) -> None:
    print(
        "| Data | Returns | Assets | CPU seconds | Added peak memory, MB |\n|---|--:|--:|--:|--:|"
    )
    for file in map(Path, files):
        report(file.name, file)
    with tempfile.TemporaryDirectory() as folder:
        for label, path in cases(Path(folder)):
            report(label, path)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    else:
        main(sys.argv[1:])
