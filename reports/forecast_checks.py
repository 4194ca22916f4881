"""The headline model where a covariance is weakest: many assets, an optimiser, unheld columns.

python -m reports.forecast_checks DATA_FOLDER [optimised unheld]
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.base.process import on_one_thread
from reports.forecast_books import WINDOW, Panel, minimum_variance, whole_file
from reports.forecast_runs import COLUMNS, Forecasts

_EVERY_MONTHS, _UNHELD_DAYS, _UNHELD_BOOKS = 3, 8, 5


def _figures(panel: Panel, name: str, row: int, books: pd.DataFrame) -> pd.DataFrame:
    """At 99%, from the window that ends at `row`."""
    days = Panel(panel.returns.iloc[row + 1 - WINDOW : row + 2], panel.sectors)
    forecasts = Forecasts(f"{name} {row}", days)
    weights = books.reindex(columns=forecasts.returns.columns, fill_value=0.0)
    table = pd.DataFrame(forecasts.rows("hkc", WINDOW - 1, weights, 1), columns=COLUMNS)
    return table[table["level"] == 0.99].set_index("book")


def optimised(folder: Path) -> Iterator[str]:
    """Every third month's new book, and its next ten days against the first one's forecast."""
    returns, sectors = whole_file(folder, "sp500")
    panel, scores = Panel(returns.iloc[:, 1::2].iloc[:, :180], sectors), []
    for day, weights in list(minimum_variance(panel.returns))[:-1:_EVERY_MONTHS]:
        row = panel.returns.index.get_loc(day)
        deviation = _figures(panel, "optimised", row, weights.to_frame().T)["volatility"].item()
        scores += list(panel.returns.iloc[row + 1 : row + 11] @ weights / deviation)
    yield f"180 assets, {len(scores)} days: realised is {np.std(scores):.3f} times the forecast."


def unheld(folder: Path) -> Iterator[str]:
    """Three stocks on their own, and among 400 more."""
    prices = pd.read_csv(folder / "sp500_prices.csv", index_col=0, parse_dates=True)
    sectors = pd.read_csv(folder / "sp500_sectors.csv", index_col=0)["sector"]
    returns = prices.loc["2008":].dropna(axis=1).pct_change().iloc[1:, :403]
    rng, moves = np.random.default_rng(0), []
    for row in np.linspace(WINDOW - 1, len(returns) - 2, _UNHELD_DAYS).astype(int).tolist():
        books = pd.DataFrame(0.0, range(_UNHELD_BOOKS), returns.columns)
        for book in books.index:
            books.loc[book, rng.choice(returns.columns, 3, replace=False)] = 1 / 3
        among = _figures(Panel(returns, sectors), "all", row, books)["var"]
        for book, weights in books.iterrows():
            held = Panel(returns.loc[:, weights != 0], sectors)
            alone = _figures(held, f"book {book}", row, books.loc[[book]])["var"].item()
            moves.append(among[book] / alone - 1)
    sizes = np.abs(moves)
    yield (
        f"{returns.shape[1] - 3} more columns, {len(moves)} books: the median move of VaR is "
        f"{np.median(moves):+.1%}, its median size {np.median(sizes):.1%}, the largest "
        f"{moves[sizes.argmax()]:+.1%}."
    )


if __name__ == "__main__":
    checks = {check.__name__: on_one_thread(check) for check in (optimised, unheld)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("checks", nargs="*", default=list(checks))
    arguments = parser.parse_args()
    for name in arguments.checks:
        print(*checks[name](arguments.folder), flush=True)
