import pandas as pd


def levels(market):
    return pd.DataFrame(market.prices, market.dates, list(market.assets))


def found(market, days):
    """Kind, series, and first and last row of `days`."""
    return [
        (f.kind, f.asset, days.get_loc(f.start), days.get_loc(f.end))
        for f in market.findings.itertuples()
    ]
