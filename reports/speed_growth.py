"""How a backtest's cost grows with its books, assets and days."""

from pathlib import Path

import numpy as np
import pandas as pd

from reports.speed_bench import DAYS, WINDOW, Bench, cost_table, table

HEADLINE = "--model", "hkc"


def books(bench: Bench) -> None:
    """The one book is timed on both sides of the fifty, as the machine drifts."""
    rows = []
    for name, models in {"hkc": HEADLINE, "The default four": ()}.items():
        for kind, is_mixed in {"Long": False, "Long, short, hedged, concentrated": True}.items():
            before, fifty, after = (
                bench.backtest(
                    bench.dax, *models, "--days", 250, "--portfolio", _books(bench, n, is_mixed)
                ).cpu
                for n in (1, 50, 1)
            )
            one = (before + after) / 2
            rows.append((name, kind, f"{one:.1f}", f"{fifty:.1f}", f"{fifty / one:.1f}"))
    table(["Models", "Books", "One, CPU s", "Fifty", "Ratio"], rows)


def scale(bench: Bench) -> None:
    whole = bench.data / "sp500_prices.csv", bench.data / "sp500_sectors.csv"
    dow = bench.data / "dji30_logreturns.csv", bench.data / "dji30_sectors.csv"
    costs = {}
    for n in (45, 450):
        costs[f"{n} assets, 100 days"] = bench.backtest(_sp500(bench, n), *HEADLINE, "--days", 100)
    for n in (300, 3000):
        options = "--days", n, "--kind", "log-returns"
        costs[f"30 assets, {n:,} days"] = bench.backtest(dow, *HEADLINE, *options)
    for n in (50, 500):
        options = "--days", 100, "--portfolio", _books(bench, n, is_mixed=True)
        costs[f"{n} books, 100 days"] = bench.backtest(bench.dax, *HEADLINE, *options)
    for n in (200, 2000):
        files = _simulated(bench, n)
        costs[f"{n:,} simulated assets, one day"] = bench.backtest(files, *HEADLINE, "--days", 1)
    costs["The same, default models"] = bench.backtest(files, "--days", 1)
    costs["The whole S&P file, 60 days"] = bench.backtest(whole, *HEADLINE, "--days", 60)
    costs["The same, default models, 30 days"] = bench.backtest(whole, "--days", 30)
    cost_table(costs)


def _books(bench: Bench, count: int, is_mixed: bool) -> Path:
    """Random weights. The first book is always long."""
    rng, assets = np.random.default_rng(0), pd.read_csv(bench.dax[1])["asset"]
    weights = rng.dirichlet(np.ones(len(assets)), count)
    if is_mixed:
        weights[1::4] *= -1
        weights[2::4] *= rng.choice([-1, 1], weights[2::4].shape)
        weights[3::4] = (weights[3::4].argsort(axis=1) < 3) / 3
    wide = pd.DataFrame(weights, pd.Index(map("book {}".format, range(count)), name="book"), assets)
    path = bench.scratch / "books.csv"
    wide.stack().loc[lambda weight: weight != 0].rename("weight").to_csv(path)
    return path


def _sp500(bench: Bench, assets: int) -> tuple[Path, Path]:
    prices = pd.read_csv(bench.data / "sp500_prices.csv", index_col=0)
    prices, path = prices.tail(WINDOW + DAYS + 1).dropna(axis=1), bench.scratch / "sp500.csv"
    prices.iloc[:, np.arange(assets) * prices.shape[1] // assets].to_csv(path)
    return path, bench.data / "sp500_sectors.csv"


def _simulated(bench: Bench, assets: int, sectors: int = 20) -> tuple[Path, Path]:
    """A market, sectors and each stock's own news, all with the tails of a t."""
    rng, days, names = np.random.default_rng(0), WINDOW + 30, [f"A{i}" for i in range(assets)]
    market, sector, own = (rng.standard_t(5, (days, n)) for n in (1, sectors, assets))
    returns = 0.007 * (market + 0.7 * np.tile(sector, assets // sectors) + 1.3 * own)
    dates = pd.bdate_range(end="2024-06-28", periods=days, name="date")
    files = bench.scratch / "simulated.csv", bench.scratch / "sectors.csv"
    pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, names).to_csv(files[0])
    labels = [f"S{i % sectors}" for i in range(assets)]
    pd.DataFrame({"asset": names, "sector": labels}).to_csv(files[1], index=False)
    return files
