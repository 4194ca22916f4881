"""Add the factors of the feeds to DATA's, on one calendar."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.base.errors import InputError
from pipeline.market.cleaning import Cleaned
from pipeline.market.feeds.feed import Feed
from pipeline.market.market import Market
from pipeline.reading.dates import Days


def calendar_of(feeds: Sequence[Feed]) -> tuple[str, Days]:
    """Without DATA: the weekdays on which a feed of the first class has a value; and its files."""
    leading = [feed.quotes for feed in feeds if feed.kind == feeds[0].kind]
    days = np.unique(np.concatenate([own.dates[~np.isnan(own.values).all(1)] for own in leading]))
    return " and ".join(own.name for own in leading), days[np.is_busday(days)]


def no_prices(name: str, dates: Days, max_gap: int) -> Market:
    nothing = np.empty((len(dates) - 1, 0))
    index = pd.DatetimeIndex(dates[1:].astype("datetime64[ns]"), name="date")
    return Market(name, "prices", index, (), nothing, nothing, nothing.astype(bool), max_gap)


def joined(market: Market, feed: Feed, data: Cleaned) -> Market:
    """`data` begins one day before the market's first move."""
    factors = list(feed.factors(data.dates, data.values))
    names = tuple(factor.name for factor in factors)
    for name in sorted({*names} & {*market.assets}):
        raise InputError(
            f"{market.name}: the column {name} has the name of a factor of {feed.source.name}. "
            "Rename it."
        )
    prices = np.full_like(market.returns, np.nan) if market.prices is None else market.prices
    carried = (data.carried[1:, factor.own].any(axis=1) for factor in factors)
    return replace(
        market,
        assets=market.assets + names,
        returns=np.column_stack([market.returns, *(own.moves[1:] + 0.0 for own in factors)]),
        prices=np.column_stack([prices, *(own.levels[1:] for own in factors)]),
        carried=np.column_stack([market.carried, *carried]),
        notes=(*market.notes, *(f"{feed.source.name}: {note}" for note in feed.notes)),
        classes={**market.classes, **dict.fromkeys(names, feed.kind)},
        unusable={**market.unusable, **(feed.unusable or {})},
    )
