"""DATA as a market: corrections, cleaning and checks of prices or returns."""

from datetime import date

import numpy as np
import pandas as pd

from pipeline.base.errors import InputError
from pipeline.base.names import listing, printable
from pipeline.base.options import Kind, ReadOptions
from pipeline.market.checks import check
from pipeline.market.cleaning import Cleaned, clean
from pipeline.market.corrections import Correction, accept
from pipeline.market.export import export_table
from pipeline.market.factors import RiskFactor
from pipeline.market.findings import Finding
from pipeline.market.market import BelowZero, Market
from pipeline.reading.dates import Days
from pipeline.reading.quotes import Quotes

# No asset gains or loses a factor of 1e13 in a day; beyond that, sums of returns overflow.
LARGEST_LOG_RETURN = 30


def market_of(
    quotes: Quotes,
    kind: Kind,
    corrections: list[Correction],
    options: ReadOptions,
    until: date | None,
) -> tuple[Market, Days]:
    """And its calendar, from the day before the first return."""
    data = clean(quotes, kind, corrections, options.max_gap)
    if np.isnan(data.returns).all():
        raise InputError(
            f"{quotes.name}: no returns. An asset needs prices on two trading days in a row, and "
            "a day on which nothing moves is a holiday. Give a longer history."
        )
    require_daily(quotes.name, data.dates)
    require_possible(quotes.name, data)
    if until is not None and (last := np.datetime64(until, "D")) < quotes.dates[-1]:
        findings = _findings_until(last, quotes, kind, corrections, options)
    else:
        findings = _findings(quotes, data, corrections, options)
    days = slice(1 if kind == "prices" else 0, None)
    market = Market(
        name=quotes.name,
        kind=kind,
        dates=pd.DatetimeIndex(data.dates[days].astype("datetime64[ns]"), name="date"),
        factors=tuple(map(RiskFactor, quotes.assets)),
        returns=data.returns[days],
        prices=data.values[days] if kind == "prices" else None,
        carried=data.carried[days],
        max_gap=options.max_gap,
        sectors=quotes.sectors or None,
        notes=quotes.notes + data.notes,
        found=tuple(findings),
        cleaned=export_table(data, kind),
        below_zero=_below_zero(data),
    )
    before = np.busday_offset(data.dates[:1], -1, roll="forward")
    return market, data.dates if kind == "prices" else np.r_[before, data.dates]


def require_daily(name: str, dates: Days) -> None:
    steps = np.diff(dates).astype(int)
    if len(steps) >= 5 and np.quantile(steps, 0.25) >= 5:
        raise InputError(
            f"{name}: the dates are about {np.median(steps):g} days apart, but forecasts are for "
            "one day. Give daily data; if this is daily, check --date-order."
        )


def require_possible(name: str, data: Cleaned) -> None:
    if (absurd := np.abs(data.returns) > LARGEST_LOG_RETURN).any():
        row, column = np.argwhere(absurd)[0]
        raise InputError(
            f"{name}: {printable(data.assets[column])} on {data.dates[row]} has the impossible "
            f"value {data.values[row, column]:g}, or follows one. Correct it, or check --kind."
        )


def _below_zero(data: Cleaned) -> tuple[BelowZero, ...]:
    if data.negative is None:
        return ()
    return tuple(
        BelowZero(row - 1, data.assets[column], float(data.negative[row, column]))
        for row, column in np.argwhere(data.negative < 0).tolist()
        if row
    )


def _findings(
    quotes: Quotes, data: Cleaned, corrections: list[Correction], options: ReadOptions
) -> list[Finding]:
    findings = data.findings + check(data, options.max_gap)
    findings += [Finding("duplicate", "", day, day, "given twice") for day in quotes.repeated]
    if len(quotes.currencies) > 1:
        detail = f"prices are in {listing(quotes.currencies)}"
        findings.append(Finding("currency", "", quotes.dates[0], quotes.dates[-1], detail))
    return accept(findings, corrections)


def _findings_until(
    last: np.datetime64,
    quotes: Quotes,
    kind: Kind,
    corrections: list[Correction],
    options: ReadOptions,
) -> list[Finding]:
    """What the checks would have found on that day, when a spike was still only a jump."""
    if last < quotes.dates[0]:
        return []
    quotes, corrections = quotes.until(last), [c for c in corrections if c.date <= last]
    data = clean(quotes, kind, corrections, options.max_gap)
    return _findings(quotes, data, corrections, options) if len(data.dates) else []
