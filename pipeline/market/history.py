"""Read a market's history: quotes, then units, corrections, cleaning and checks."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from pipeline.base.errors import InputError
from pipeline.base.names import listing, printable
from pipeline.base.options import DEFAULTS, NO_DATA, Kind, MarketOptions, ReadOptions
from pipeline.market.checks import check
from pipeline.market.cleaning import Cleaned, clean
from pipeline.market.corrections import Correction, accept, read_corrections
from pipeline.market.export import export_table
from pipeline.market.feeds.catalogue import read_feeds
from pipeline.market.feeds.cleaning import clean_feed
from pipeline.market.feeds.joining import calendar_of, joined, no_prices
from pipeline.market.findings import Finding, summarize
from pipeline.market.market import Market
from pipeline.market.portfolio import Portfolio
from pipeline.market.units import settle_units
from pipeline.reading.dates import Days
from pipeline.reading.quotes import Quotes, read_quotes
from pipeline.reading.sources import Source

# No asset gains or loses a factor of 1e13 in a day; beyond that, sums of returns overflow.
LARGEST_LOG_RETURN = 30


def read_market(
    source: Source | None,
    options: ReadOptions = DEFAULTS,
    *,
    until: date | None = None,
    portfolio: Portfolio | None = None,
) -> Market:
    """Read and check prices or returns, and the other files that `MarketOptions` name.

    All rows are returned, but the findings are those that could be seen on the day `until`. With
    `options.strict`, suspect ones raise `InputError`. The `portfolio` gives the default currency.
    """
    base, feeds = None, []
    if isinstance(options, MarketOptions):
        feeds = read_feeds(options, base := _base_currency(options, portfolio))
    if source is not None:
        market, dates = _read_prices(source, options, until)
    elif feeds:
        name, dates = calendar_of(feeds)
        market = no_prices(name, dates, options.max_gap)
    else:
        raise InputError(NO_DATA)
    for feed in feeds:
        market = joined(market, feed, clean_feed(feed, dates, [], options.max_gap))
    return replace(market, base_currency=base)


def _base_currency(options: MarketOptions, portfolio: Portfolio | None) -> str | None:
    named = portfolio.currencies if portfolio else ()
    if options.base_currency or len(named) == 1:
        return options.base_currency or named[0]
    if portfolio and named:
        raise InputError(
            f"{portfolio.name} holds positions in {listing(named, 12)}. Give the currency of the "
            "figures with --base-currency, and exchange rates with --fx FILE."
        )
    curves = {code for code, _ in (*(options.zero_curve or ()), *(options.par_curve or ()))}
    return curves.pop() if len(curves) == 1 and not options.fx else None


def _read_prices(source: Source, options: ReadOptions, until: date | None) -> tuple[Market, Days]:
    """And the calendar, from the day before the first return."""
    quotes, kind = settle_units(read_quotes(source, options), options)
    corrections = read_corrections(options, quotes, kind)
    data = clean(quotes, kind, corrections, options.max_gap)
    _require_daily_returns(quotes.name, data)
    if until is not None and (last := np.datetime64(until, "D")) < quotes.dates[-1]:
        findings = _findings_until(last, quotes, kind, corrections, options)
    else:
        findings = _findings(quotes, data, corrections, options)
    if options.strict:
        _stop_on_suspects(quotes.name, findings)
    days = slice(1 if kind == "prices" else 0, None)
    market = Market(
        name=quotes.name,
        kind=kind,
        dates=pd.DatetimeIndex(data.dates[days].astype("datetime64[ns]"), name="date"),
        assets=quotes.assets,
        returns=data.returns[days],
        prices=data.values[days] if kind == "prices" else None,
        carried=data.carried[days],
        max_gap=options.max_gap,
        sectors=quotes.sectors or None,
        notes=quotes.notes,
        found=tuple(findings),
        cleaned=export_table(data, kind),
    )
    before = np.busday_offset(data.dates[:1], -1, roll="forward")
    return market, data.dates if kind == "prices" else np.r_[before, data.dates]


def read_uniforms(source: Source, options: ReadOptions = DEFAULTS) -> pd.DataFrame:
    """Copula data by date and asset: complete, and strictly between 0 and 1."""
    quotes = read_quotes(source, options)
    outside = ~((quotes.values > 0) & (quotes.values < 1))
    if outside.any():
        row, column = np.argwhere(outside)[0]
        value = quotes.values[row, column]
        raise InputError(
            f"{quotes.name}: {printable(quotes.assets[column])} on {quotes.dates[row]} is "
            f"{'missing' if np.isnan(value) else value}, but uniform values lie strictly between "
            "0 and 1. Correct or remove the row; divide ranks by n + 1."
        )
    dates = pd.DatetimeIndex(quotes.dates.astype("datetime64[ns]"), name="date")
    return pd.DataFrame(quotes.values, dates, list(quotes.assets))


def _require_daily_returns(name: str, data: Cleaned) -> None:
    if np.isnan(data.returns).all():
        raise InputError(
            f"{name}: no returns. An asset needs prices on two trading days in a row, and a day "
            "on which nothing moves is a holiday. Give a longer history."
        )
    steps = np.diff(data.dates).astype(int)
    if len(steps) >= 5 and np.quantile(steps, 0.25) >= 5:
        raise InputError(
            f"{name}: the dates are about {np.median(steps):g} days apart, but forecasts are for "
            "one day. Give daily data; if this is daily, check --date-order."
        )
    if (absurd := np.abs(data.returns) > LARGEST_LOG_RETURN).any():
        row, column = np.argwhere(absurd)[0]
        raise InputError(
            f"{name}: {printable(data.assets[column])} on {data.dates[row]} has the impossible "
            f"value {data.values[row, column]:g}, or follows one. Correct it, or check --kind."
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


def _stop_on_suspects(name: str, findings: list[Finding]) -> None:
    if suspects := [finding for finding in findings if finding.suspect]:
        raise InputError(
            "\n".join(
                [
                    f"{name}: --strict stops on suspect data.",
                    *summarize(suspects, examples=3),
                    "Repair or accept each case in a --corrections file. `hkc check` lists them.",
                ]
            )
        )
