"""Read the history of all risk factors into one market."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.base.errors import InputError
from pipeline.base.names import listing, printable
from pipeline.base.options import DEFAULTS, NO_DATA, MarketOptions, ReadOptions
from pipeline.market.cleaning import moves_in
from pipeline.market.corrections import for_prices, read_corrections
from pipeline.market.feeds.catalogue import read_feeds
from pipeline.market.feeds.corrections import sort_out
from pipeline.market.feeds.joining import joined, without_prices
from pipeline.market.findings import stop_on_suspects
from pipeline.market.market import Market
from pipeline.market.prices import market_of
from pipeline.market.units import settle_units
from pipeline.market.weekends import for_book
from pipeline.reading.quotes import read_quotes
from pipeline.reading.sources import Source


class Needs(NamedTuple):
    """What a portfolio asks of the market data."""

    name: str
    currencies: tuple[str, ...]
    reporting_currency: str | None
    held_among: Callable[[tuple[str, ...]], set[str]]
    """Given the columns of DATA, the names by which it refers to them."""


def read_market(
    source: Source | None,
    options: ReadOptions = DEFAULTS,
    *,
    until: date | None = None,
    portfolio: Needs | None = None,
) -> Market:
    """Read and check prices or returns, and the other files that `MarketOptions` name.

    All rows are returned, but the findings are those that could be seen on the day `until`. With
    `options.strict`, suspect ones raise `InputError`; for a `portfolio`, only those of DATA, since
    the others count once it is known what it holds. It also gives the default currency.
    """
    base, feeds = None, []
    if isinstance(options, MarketOptions):
        feeds = read_feeds(options, base := _base_currency(options, portfolio))
    if source is not None:
        quotes, kind = settle_units(read_quotes(source, options), options)
        corrections, of_feeds = sort_out(read_corrections(options), feeds, quotes.assets)
        corrections = for_prices(corrections, quotes, kind)
        if portfolio and not np.is_busday(quotes.dates).all():
            quotes = for_book(
                quotes, moves_in(quotes.values, kind), portfolio.held_among(quotes.assets)
            )
            corrections = [own for own in corrections if own.asset in ("", *quotes.assets)]
        if portfolio and portfolio.currencies and any(feed.name == "fx" for feed in feeds):
            quotes = replace(quotes, currencies=())  # They are converted, so they do not conflict.
        market, dates = market_of(quotes, kind, corrections, options, until)
    elif feeds:
        corrections, of_feeds = sort_out(read_corrections(options), feeds, ())
        market, dates = without_prices(feeds, corrections, of_feeds, options.max_gap)
    else:
        raise InputError(NO_DATA)
    if options.strict:
        stop_on_suspects(market.name, market.found)
    for feed in feeds:
        market = joined(market, feed, dates, of_feeds.get(feed.name, []), until)
    if options.strict and portfolio is None:
        market.require_sound_feeds()
    return replace(market, base_currency=base)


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


def _base_currency(options: MarketOptions, portfolio: Needs | None) -> str | None:
    named = portfolio.currencies if portfolio else ()
    if options.base_currency or len(named) == 1:
        return options.base_currency or named[0]
    if portfolio and portfolio.reporting_currency and options.fx:
        return portfolio.reporting_currency
    if portfolio and named:
        raise InputError(
            f"{portfolio.name} holds positions in {listing(named, 12)}. Give the currency of the "
            "figures with --base-currency, and exchange rates with --fx FILE."
        )
    curves = {code for code, _ in (*(options.zero_curve or ()), *(options.par_curve or ()))}
    return curves.pop() if len(curves) == 1 and not options.fx else None
