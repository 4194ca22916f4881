"""The panels and the nine kinds of book behind `forecast_quality`."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

WINDOW, EACH, OPTIMISED_ON = 1158, 4, 500
INDEX = "INDEX"
KINDS = ["long", "short", "basket", "single", "spread", "neutral", "pair", "hedged", "optimised"]
# Each panel's file, and which of its complete columns, in alphabetical order, are its stocks.
PANELS = {
    "DAX": ("dax28", lambda i: i % 3 != 2),
    "Dow": ("dji30", lambda i: i % 3 != 2),
    "S&P": ("sp500", lambda i: i % 6 == 0),
    "choosing": ("sp500", lambda i: i % 6 == 1),
}


class Panel(NamedTuple):
    """Simple returns of some stocks, and last of an equally weighted index of the whole file."""

    returns: pd.DataFrame
    sectors: pd.Series


def whole_file(folder: Path, index: str) -> Panel:
    """Every column with a full history, and no index."""
    if index == "dji30":
        returns = np.expm1(pd.read_csv(folder / "dji30_logreturns.csv", index_col=0))
    else:
        prices = pd.read_csv(folder / f"{index}_prices.csv", index_col=0)
        returns = prices.dropna(axis=1).pct_change().iloc[1:]
    returns = returns.sort_index(axis=1).set_axis(pd.to_datetime(returns.index))
    sectors = pd.read_csv(folder / f"{index}_sectors.csv", index_col=0)["sector"]
    return Panel(returns, sectors[returns.columns])


def panel(folder: Path, name: str) -> Panel:
    index, is_chosen = PANELS[name]
    returns, sectors = whole_file(folder, index)
    stocks = returns.columns[is_chosen(np.arange(returns.shape[1]))]
    return Panel(
        returns[stocks].assign(**{INDEX: returns.mean(axis=1)}),
        pd.concat([sectors[stocks], pd.Series({INDEX: "Index"})]),
    )


def portfolio(panel: Panel) -> pd.DataFrame:
    """All books, stated anew each month. Only the optimised one changes."""
    fixed, stocks = dict(fixed_books(panel)), panel.returns.drop(columns=INDEX)
    months = {
        day: pd.concat(fixed | {"optimised": weights}, names=["book", "asset"])
        for day, weights in minimum_variance(stocks)
    }
    table = pd.concat(months, names=["date"]).rename("weight").reset_index()
    return table[table["weight"] != 0]


def minimum_variance(returns: pd.DataFrame) -> Iterator[tuple[pd.Timestamp, pd.Series]]:
    """At the first close of each month, from the days up to it."""
    closes = returns.index[WINDOW - 1 :]
    for day in closes[~closes.to_period("M").duplicated()]:
        past = returns.loc[:day].iloc[-OPTIMISED_ON:]
        weights = np.linalg.solve(past.cov(), np.ones(past.shape[1]))
        yield day, pd.Series(weights / weights.sum(), returns.columns)


def fixed_books(panel: Panel) -> Iterator[tuple[str, pd.Series]]:
    """Related stocks are picked by their correlations before the first forecast."""
    rng, sectors = np.random.default_rng(0), panel.sectors.drop(INDEX)
    stocks, count = sectors.index, len(sectors)
    related = panel.returns[stocks].iloc[:WINDOW].corr()
    pairs = related.where(np.tri(count, k=-1, dtype=bool)).stack().nlargest(EACH).index
    large = sorted(sectors.value_counts().loc[lambda size: size >= 2].index)

    def equal(names: pd.Index) -> pd.Series:
        return pd.Series(1 / len(names), names)

    yield "long", equal(stocks)
    yield "short", -equal(stocks)
    for k in range(EACH):
        if k % 2:
            yield f"basket {k}", equal(stocks[rng.choice(count, 5, False)])
        else:
            yield f"basket {k}", equal(related.iloc[rng.integers(count)].nlargest(4).index)
        yield f"single {k}", (-1) ** k * equal(stocks[[rng.integers(count)]])
        bought, sold = (stocks[sectors == name] for name in rng.choice(large, 2, False))
        yield f"spread {k}", pd.concat([equal(bought), -equal(sold)])
        signs = pd.Series(rng.choice([-1.0, 1.0], count), stocks)
        netted = signs - signs.groupby(sectors).transform("mean")
        yield f"neutral {k}", netted / netted.abs().sum()
        yield f"pair {k}", pd.Series([1.0, -1.0], pairs[k])
        half = equal(stocks[rng.choice(count, count // 2, False)])
        yield f"hedged {k}", pd.concat([half, pd.Series({INDEX: -1.0})])
