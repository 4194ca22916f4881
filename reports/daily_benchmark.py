"""Time `hkc daily`: python -m reports.daily_benchmark

Thirty simulated stocks, the default models, levels and window, and an exchange's calendar. Each
figure is the median of three whole processes, report included, with the kernels compiled before.
With the argument `books`, it times a night of fifty books after a short and a long history.
"""

import os
import platform
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

import exchange_calendars
import numpy as np
import pandas as pd

from flows.server import Server

ASSETS, SECTORS, WINDOW, TEN_YEARS, REPEATS = 30, 6, 1158, 2520, 3
BOOKS, AGES = 50, (5, 270, 1000)
CHEAP = "--refit", "quarterly", "--scenarios", 1024, "--precision", 0.5
HEADER = "| Case | Wall (s) | CPU (s) | Load average |\n|---|---|---|---|"
INPUTS = ["--sectors", "sectors.csv"]


def simulate(days: int) -> pd.DataFrame:
    """GARCH(1,1) prices with a market factor, sector factors and Student t shocks."""
    rng = np.random.default_rng(0)
    market, sector, own = (rng.standard_normal((days, n)) for n in (1, SECTORS, ASSETS))
    normal = 0.6 * market + 0.4 * np.tile(sector, ASSETS // SECTORS) + np.sqrt(0.48) * own
    variance, returns = np.full(ASSETS, 2e-4), []
    for shock in normal * np.sqrt(4 / rng.chisquare(6, (days, 1))):
        returns.append(np.sqrt(variance) * shock)
        variance = 4e-6 + 0.08 * returns[-1] ** 2 + 0.9 * variance
    dates = exchange_calendars.get_calendar("XETR", "2008-01-01", "2024-06-28").sessions[-days:]
    names = [f"SIM{number:02}" for number in range(ASSETS)]
    return pd.DataFrame(100 * np.exp(np.cumsum(returns, axis=0)), dates.rename("date"), names)


def hkc(*arguments: object) -> tuple[float, float]:
    """Seconds on the clock, and CPU seconds of the command and all that it starts."""

    def cpu() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = time.perf_counter(), cpu()
    command = [sys.executable, "-P", "-m", "flows", *map(str, arguments)]
    if (result := subprocess.run(command, capture_output=True, text=True)).returncode:
        sys.exit(result.stderr)
    return time.perf_counter() - before[0], cpu() - before[1]


def daily(name: str, day: object, *flags: str) -> tuple[float, float]:
    options = "--out", name, "--as-of", day, "--calendar", "XETR"
    return hkc("daily", f"{name}.csv", *INPUTS, *options, *flags)


def store_ten_years(days: list[object]) -> None:
    """A cheap backtest gives tables of the full size, and copies stand in for each day's record."""
    span = "--days", TEN_YEARS, "--end", days[0]
    hkc("backtest", "old.csv", *INPUTS, "--out", "old", *span, *CHEAP, "--direct")
    daily("old", days[0], "--direct")
    for folder in ("runs", "copies/runs", "stages/market"):
        sample = max(Path("old", folder).iterdir())
        for number in range(TEN_YEARS):
            shutil.copy(sample, sample.with_stem(f"{number:032}"))


def show(case: str, timings: Iterable[tuple[float, float]]) -> None:
    wall, cpu = map(statistics.median, zip(*timings, strict=True))
    print(f"| {case} | {wall:.2f} | {cpu:.2f} | {os.getloadavg()[0]:.1f} |", flush=True)


def nights_of_a_firm() -> None:
    """The tests cover the last 250 days, so their cost grows for a year. Nothing should after."""
    prices, rng = simulate(WINDOW + max(AGES) + 20), np.random.default_rng(0)
    rows = [
        (f"Book {number}", asset, round(rng.uniform(1e5, 1e6)))
        for number in range(BOOKS)
        for asset in rng.choice(prices.columns, 8, replace=False)
    ]
    pd.DataFrame(rows, columns=["book", "asset", "value"]).to_csv("books.csv", index=False)
    write_sectors(prices)
    first, *days = prices.index.date[-REPEATS - 1 :]
    flags = "--portfolio", "books.csv", "--direct"
    for age in AGES:
        prices.to_csv(f"{age}.csv", float_format="%.6g")
        span = "--days", age, "--end", first, "--out", age
        hkc("backtest", f"{age}.csv", *INPUTS, *span, *CHEAP, *flags)
        daily(f"{age}", first, *flags)
    timings = [[daily(f"{age}", day, *flags) for age in AGES] for day in days]
    print(HEADER)
    for age, own in zip(AGES, zip(*timings, strict=True), strict=True):
        show(f"{BOOKS} books, after {age:,} days", own)


def write_sectors(prices: pd.DataFrame) -> None:
    sectors = {"asset": prices.columns, "sector": [f"S{i % SECTORS}" for i in range(ASSETS)]}
    pd.DataFrame(sectors).to_csv("sectors.csv", index=False)


def main() -> None:
    prices = simulate(WINDOW + TEN_YEARS + 20)
    prices.to_csv("old.csv", float_format="%.6g")
    prices.tail(WINDOW + 20).to_csv("new.csv", float_format="%.6g")
    write_sectors(prices)
    days = list(prices.index.date[-3 * REPEATS - 2 :])
    daily("new", days[0], "--direct")
    store_ten_years(days)

    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print(HEADER)
    direct, later = days[1 : REPEATS + 1], iter(days[REPEATS + 1 :])
    for name, stored in (("new", "a few days"), ("old", "ten years")):
        show(f"`--direct`, {stored} stored", (daily(name, day, "--direct") for day in direct))
        show(
            "The same again, nothing changed", (daily(name, direct[-1], "--direct") for _ in direct)
        )
    show("Prefect, private server, new database (one run)", [daily("new", next(later))])
    show("Prefect, private server", (daily("new", next(later)) for _ in range(REPEATS)))
    with Server(port=0) as server, server.connected() as access:
        os.environ["PREFECT_API_URL"] = f"{access.ui}/api"
        show("Prefect, running server (its CPU not counted)", (daily("new", day) for day in later))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["PREFECT_HOME"] = str(Path(scratch, "prefect"))
        os.environ.pop("PREFECT_API_URL", None)
        os.chdir(scratch)
        nights_of_a_firm() if sys.argv[1:] == ["books"] else main()
