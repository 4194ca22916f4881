"""The markets and the books of the study of real books, as a user would give them."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

Row = dict[str, Any]

CURRENCIES = ["USD", "GBP", "JPY", "SEK", "NOK", "AUD"]
TREASURIES = ["3 Mo", "1 Yr", "2 Yr", "3 Yr", "5 Yr", "7 Yr", "10 Yr"]
# The VIX is a variance rate, and lies above the volatility of an option at the money.
OF_VIX, DIVIDEND_YIELD, SIZE = 0.9, 0.02, 1e6


class Case(NamedTuple):
    """`days` are its calendar, and `market` the options that name its other data."""

    days: pd.DatetimeIndex
    prices: pd.DataFrame | None
    market: dict[str, Any]
    books: pd.DataFrame


def table(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, index_col=0, parse_dates=True).sort_index().rename_axis("date")


def dollar_market(folder: Path) -> dict[str, Any]:
    return {
        "base_currency": "USD",
        "par_curve": {"USD": table(folder / "yield-curve-rates-1990-2021.csv")[TREASURIES]},
        "volatilities": OF_VIX * table(folder / "vix-daily.csv")["CLOSE"].rename("SP500"),
    }


def bond(day: pd.Timestamp, years: int, value: float, coupon: float = 0, **terms: Any) -> Row:
    maturity = day + pd.DateOffset(years=years)
    terms |= {"value": SIZE * value, "coupon": f"{coupon:.4f}%", "maturity": maturity}
    return {"asset": f"{years} years", "type": "bond", **terms}


def option(kind: str, strike: float, expiry: pd.Timestamp, quantity: float) -> Row:
    terms = {"strike": strike, "expiry": expiry, "dividend_yield": DIVIDEND_YIELD}
    return {"asset": kind, "type": kind, "underlying": "SP500", "quantity": quantity, **terms}


def month_starts(days: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return days[~days.to_period("M").duplicated()]


def dated(books: Iterator[tuple[pd.Timestamp, dict[str, list[Row]]]]) -> pd.DataFrame:
    return pd.DataFrame(
        {"date": day, "book": name, **row}
        for day, held in books
        for name, rows in held.items()
        for row in rows
    )


def twelve(folder: Path) -> Case:
    prices = table(folder / "indices_long.csv").loc["1999":"2021"].dropna(how="all")
    spots = prices["SP500"].dropna()

    def held(asset: str, currency: str, value: float, kind: str = "stock") -> Row:
        amount = {"value": SIZE * value, "value_currency": "USD"}
        return {"asset": asset, "type": kind, "currency": currency, **amount}

    def cash(**values: float) -> list[Row]:
        return [held(code, code, value, "cash") for code, value in values.items()]

    def books() -> Iterator[tuple[pd.Timestamp, dict[str, list[Row]]]]:
        abroad = {"SP500": "USD", "DAX": "EUR", "NIKKEI": "JPY"}
        for day in month_starts(spots.index):
            monthly = {
                "Ladder of zero bonds": [bond(day, years, 1 / 6) for years in (1, 2, 3, 5, 7, 10)],
                "2 against 10 years": [bond(day, 2, 5), bond(day, 10, -1)],
                "2-5-10 butterfly": [bond(day, 2, -2.5), bond(day, 5, 2), bond(day, 10, -0.5)],
                "EUR, GBP and JPY": cash(EUR=1 / 3, GBP=1 / 3, JPY=1 / 3),
                "SEK against NOK": cash(SEK=1, NOK=-1),
                "AUD against JPY": cash(AUD=1, JPY=-1),
                "60% S&P, 40% bonds": [held("SP500", "USD", 0.6), bond(day, 10, 0.4)],
                "S&P, DAX and Nikkei": [held(*pair, 1 / 3) for pair in abroad.items()],
            }
            yield day, monthly
        for day, spot in zip(spots.index, spots, strict=True):
            expiry, units = day + pd.Timedelta(days=30), SIZE / spot
            daily = {
                "Short put": [option("put", spot, expiry, -units)],
                "Short straddle": [option(kind, spot, expiry, -units) for kind in ("call", "put")],
                "Long straddle": [option(kind, spot, expiry, units) for kind in ("call", "put")],
                "S&P with a 95% put": [
                    held("SP500", "USD", 1),
                    option("put", 0.95 * spot, expiry, units),
                ],
            }
            yield day, daily

    rates = table(folder / "eurofxref-hist.csv")[CURRENCIES]
    market = dollar_market(folder) | {"fx": rates, "fx_per": "EUR"}
    return Case(spots.index, prices, market, dated(books()))


def euro_bonds(folder: Path) -> Case:
    """Yearly coupons near the yield, or of 0 where that is negative, as Germany issued them."""
    zeros = table(folder / "zero_eur_aaa.csv")

    def ladder(day: pd.Timestamp) -> list[Row]:
        coupons = {years: max(zeros[f"{years}Y"][day], 0) for years in (2, 5, 10, 30)}
        return [bond(day, years, 1 / 4, coupon, frequency=1) for years, coupon in coupons.items()]

    days = pd.DatetimeIndex(zeros.index)
    books = dated((day, {"Euro bonds": ladder(day)}) for day in month_starts(days))
    return Case(days, None, {"zero_curve": {"EUR": zeros}}, books)


def ten_year_note(folder: Path) -> Case:
    """A new one at the par yield each month."""
    market = dollar_market(folder)
    yields = market["par_curve"]["USD"]["10 Yr"].dropna().loc["2002":]
    starts = month_starts(yields.index)
    books = dated((day, {"Note": [bond(day, 10, 1, yields[day])]}) for day in starts)
    return Case(yields.index, None, {"par_curve": market["par_curve"]}, books)


def put_write(folder: Path) -> Case:
    """On each third Friday, sell next month's put at the money against a bill for its strike."""
    spots = table(folder / "indices_long.csv")["SP500"].dropna().loc[:"2017-08"]
    fridays = pd.date_range("1990-01-01", "2017-10-01", freq="WOM-3FRI")
    rolls = [spots.index.asof(day) if day <= spots.index[-1] else day for day in fridays]

    def held(day: pd.Timestamp, expiry: pd.Timestamp) -> list[Row]:
        bill = {"asset": "Bill", "type": "bond", "coupon": "0%", "maturity": expiry}
        return [option("put", spots[day], expiry, -SIZE / spots[day]), bill | {"quantity": SIZE}]

    periods = pairwise(rolls)
    books = dated((day, {"Put": held(day, end)}) for day, end in periods if day in spots.index)
    return Case(spots.index, spots.to_frame(), dollar_market(folder), books)
