"""The VaR of stocks whose history is hidden, against their VaR with all of it.

    python reports/proxy_study.py sp500_prices.csv sp500_sectors.csv

On each date, 25 of 100 random stocks lose their history, and each is a book of its own.
"""

import logging
import sys

import numpy as np
import pandas as pd

import pipeline

DATES = "2007-06-29", "2008-11-28", "2013-06-28", "2017-06-30", "2020-09-30"
STOCKS, HIDDEN = 100, 25
# The rows that are hidden.
CASES = {
    "Listed today": slice(None, -1),
    "Listed 5 days ago": slice(None, -6),
    "Listed 20 days ago": slice(None, -21),
    "Listed 100 days ago": slice(None, -101),
    "Halted for 20 days": slice(-20, None),
}


def var_of(prices: pd.DataFrame, sectors: pd.DataFrame, names: list[str]) -> pd.Series:
    books = pd.DataFrame({"book": names, "asset": names, "value": 1.0})
    run = pipeline.forecast(prices, sectors, books, model="hkc", level=0.99, precision=0.03)
    return run.latest.set_index("book")["var"]


def of_real_listings(prices: pd.DataFrame) -> pd.Series:
    """The deviation of each over its first 20 days, over the typical stock's in the 60 before."""
    returns, ratios = np.log(prices.where(prices > 0)).diff(), {}
    for name, own in returns.items():
        if (first := int(own.notna().argmax())) > 60 and own.count() > 25:
            typical = returns.iloc[first - 60 : first].dropna(axis=1).std(ddof=0).median()
            ratios[name] = (own.iloc[first : first + 20] ** 2).mean() ** 0.5 / typical
    return pd.Series(ratios, name="Real listings")


def main(prices_file: str, sectors_file: str) -> None:
    logging.getLogger("hkc").setLevel(logging.ERROR)
    panel = pd.read_csv(prices_file, index_col=0, parse_dates=True)
    print(of_real_listings(panel).describe(percentiles=[0.1, 0.5, 0.9]).round(2))
    panel = panel.dropna(axis=1)
    sectors, ratios = pd.read_csv(sectors_file), {case: [] for case in CASES}
    for seed, day in enumerate(DATES):
        prices = panel.loc[:day].tail(1200).sample(STOCKS, axis=1, random_state=seed)
        names = prices.columns[:HIDDEN].tolist()
        truth = var_of(prices, sectors, names)
        for case, rows in CASES.items():
            short = prices.copy()
            short.iloc[rows, :HIDDEN] = np.nan
            ratios[case] += (var_of(short, sectors, names) / truth).tolist()
    print(pd.DataFrame(ratios).quantile([0.1, 0.5, 0.9]).T.round(2))


if __name__ == "__main__":
    main(*sys.argv[1:])
