"""The headline model where a covariance is weakest: many assets, an optimiser, unheld columns.

python -m reports.forecast_checks DATA_FOLDER [optimised unheld]
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.base.process import on_one_thread
from pipeline.market.factors import RiskFactor
from pipeline.models.covariance.estimate import Covariance, History
from reports.forecast_books import WINDOW, Panel, minimum_variance, whole_file
from reports.forecast_runs import COLUMNS, Forecasts

_EVERY_DAYS, _UNHELD_DAYS, _UNHELD_BOOKS = 12, 8, 5


def _figures(panel: Panel, name: str, row: int, books: pd.DataFrame) -> pd.DataFrame:
    """At 99%, from the window that ends at `row`."""
    days = Panel(panel.returns.iloc[row + 1 - WINDOW : row + 2], panel.sectors)
    forecasts = Forecasts(f"{name} {row}", days)
    weights = books.reindex(columns=forecasts.returns.columns, fill_value=0.0)
    table = pd.DataFrame(forecasts.rows("hkc", WINDOW - 1, weights, 1), columns=COLUMNS)
    return table[table["level"] == 0.99].set_index("book")


def optimised(folder: Path) -> Iterator[str]:
    """The month's book on every twelfth day, against that day's covariance."""
    returns = whole_file(folder, "sp500").returns.iloc[:, 1::2].iloc[:, :180]
    books, changes = pd.DataFrame(dict(minimum_variance(returns))).T, returns.to_numpy()
    factors, live = [*map(RiskFactor, returns)], np.ones((WINDOW, returns.shape[1]), bool)
    scores = []
    for row in range(WINDOW, len(returns), _EVERY_DAYS):
        weights = books.loc[: returns.index[row - 1]].iloc[-1].to_numpy()
        matrix = Covariance.of(factors, History(changes[row - WINDOW : row], live)).matrix
        scores.append(changes[row] @ weights / np.sqrt(weights @ matrix @ weights))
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
