"""The part `positions` of reports.speed: one day of a large mixed book.

1,000 stocks and futures, 500 bonds and 500 options, a fifth of them American, on 300 simulated
factors; then ten times the positions. Each is a whole `hkc daily` process, with its report.
"""

import shutil
from contextlib import chdir

import numpy as np
import pandas as pd

from reports.speed_bench import Bench, Cost, cost_table

STOCKS, SECTORS, UNDERLYINGS, SPREADS, DAYS = 220, 11, 40, 5, 1200
CURRENCIES = "USD", "EUR", "GBP"
TENORS = "1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "20Y", "30Y"
NAMES = np.array([f"SIM{number:03}" for number in range(STOCKS)])
DATES = pd.bdate_range(end="2024-06-27", periods=DAYS, name="date")
MARKET = [
    "--base-currency=USD",
    *(f"--zero-curve={code}={code}.csv" for code in CURRENCIES),
    *(f"--{name}={name}.csv" for name in ("fx", "volatilities", "spreads")),
]


def write_market(rng: np.random.Generator) -> pd.Series:
    """Gives the last prices."""
    market, wild = rng.standard_normal((DAYS, 1)), np.sqrt(4 / rng.chisquare(6, (DAYS, 1)))

    def walk(
        count: int, size: float, lean: float, groups: int = 1, like: float = 0.4
    ) -> np.ndarray:
        group = rng.standard_normal((DAYS, groups))[:, np.arange(count) % groups]
        own = np.sqrt(1 - lean**2 - like**2) * rng.standard_normal((DAYS, count))
        path = np.cumsum(size * wild * (lean * market + like * group + own), axis=0)
        return path - np.linspace(0, 1, DAYS)[:, None] * path[-1]

    def write(name: str, values: np.ndarray, columns: object) -> None:
        pd.DataFrame(values, DATES, columns).to_csv(f"{name}.csv", float_format="%.6g")

    write("prices", prices := 100 * np.exp(walk(STOCKS, 0.015, 0.6, SECTORS)), NAMES)
    write("volatilities", 25 * np.exp(walk(UNDERLYINGS, 0.025, -0.6)), NAMES[:UNDERLYINGS])
    write("fx", 1.2 * np.exp(walk(2, 0.005, 0.2)), ["EURUSD", "GBPUSD"])
    write("spreads", 1.5 * np.exp(walk(SPREADS, 0.015, -0.4)), [f"R{i}" for i in range(SPREADS)])
    for code in CURRENCIES:
        write(
            code, np.linspace(3, 4, len(TENORS)) + walk(len(TENORS), 0.05, 0.2, like=0.93), TENORS
        )
    sectors = {"asset": NAMES, "sector": [f"S{i % SECTORS}" for i in range(STOCKS)]}
    pd.DataFrame(sectors).to_csv("sectors.csv", index=False)
    return pd.Series(prices[-1], NAMES)


def portfolio(rng: np.random.Generator, prices: pd.Series, times: int) -> pd.DataFrame:
    """No two options or bonds have the same terms."""

    def rows(kind: str, count: int, size: float, among: int = 0, **terms: object) -> pd.DataFrame:
        on = rng.integers(among or STOCKS, size=count)
        table = {
            "asset": [f"{kind} {number}" for number in range(count)],
            "type": kind,
            "currency": np.array(CURRENCIES)[on % len(CURRENCIES)],
            "quantity": np.round(size * rng.normal(0.5, 1, count), 2),
            "underlying": NAMES[on] if among else None,
        }
        return pd.DataFrame(table | terms)

    def dates(count: int, most: int) -> pd.DatetimeIndex:
        return DATES[-1] + pd.to_timedelta(rng.integers(7, most, count), "D")

    count = 500 * times
    bonds = rows("bond", count, 2e5, maturity=dates(count, 30 * 365))
    bonds["coupon"] = rng.integers(0, 50, count) / 800
    bonds["spread"] = rng.choice([*(f"R{i}" for i in range(SPREADS)), "0.5%"], count)
    options = pd.concat(
        rows(kind, count // 2, 30, UNDERLYINGS, multiplier=100, expiry=dates(count // 2, 730))
        for kind in ("call", "put")
    )
    options["strike"] = np.round(
        prices[options["underlying"]].to_numpy() * rng.uniform(0.8, 1.2, count), 1
    )
    options["style"] = np.where(np.arange(count) % 5, "european", "american")
    options["dividend_yield"] = 0.02
    stocks = rows("stock", STOCKS, 2000, asset=NAMES, currency=np.resize(CURRENCIES, STOCKS))
    futures = rows("future", 2 * count - STOCKS, 20, STOCKS, multiplier=50)
    return pd.concat([stocks, futures, bonds, options])


def write_inputs() -> None:
    prices = write_market(rng := np.random.default_rng(0))
    for times in (1, 10):
        portfolio(rng, prices, times).to_csv(f"book{times}.csv", index=False)


def positions(bench: Bench) -> None:
    def daily(times: int) -> Cost:
        shutil.rmtree(bench.out, ignore_errors=True)
        files = "prices.csv", "--sectors", "sectors.csv", "--portfolio", f"book{times}.csv"
        flags = "--model", "hkc", "--direct", "--workers", 1, "--out", bench.out
        return bench.hkc("daily", *files, *MARKET, *flags)

    with chdir(bench.scratch):
        write_inputs()
        one = sorted(daily(1) for _ in range(3))[1]  # The first may compile kernels.
        cost_table({"2,000 positions": one, "20,000 positions": daily(10)})
