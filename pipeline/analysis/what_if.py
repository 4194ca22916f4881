"""Another portfolio under a stored day's model."""

from typing import Any

import numpy as np
import pandas as pd

from pipeline.analysis.trace import Trace
from pipeline.errors import InputError
from pipeline.market import Market, read_portfolio
from pipeline.store.tables import Rows


def positions_of(source: Any, book: str | None, trace: Trace) -> tuple[Rows, bool]:
    """One book, in the form of stored positions, and whether it is in money."""
    portfolio, market = read_portfolio(source, trace.settings), _market_on(trace)
    if book is None and len(portfolio.books) == 1:
        book = portfolio.books[0]
    if book not in portfolio.books:
        raise InputError(f"{portfolio.name}: choose a --book from {', '.join(portfolio.books)}.")
    found = portfolio.positions(market, len(market.dates) - 1, trace.settings.window)
    i = portfolio.books.index(book)
    columns = {"assets": market.assets, "held": found.held[i], "modelled": found.modelled[i]}
    row = columns | {"key": None, "book": book}
    return {name: [value] for name, value in row.items()}, portfolio.in_money


def _market_on(trace: Trace) -> Market:
    history = trace.history.loc[: pd.Timestamp(trace.as_of)]
    returns, prices = history["log_return"].to_numpy(), history["price"].to_numpy()
    has_prices = not np.isnan(prices).all()
    return Market(
        name=str(trace.store.path),
        kind="prices" if has_prices else "log-returns",
        dates=pd.DatetimeIndex(history.index),
        assets=tuple(history["log_return"].columns),
        returns=returns,
        prices=prices if has_prices else None,
        carried=np.zeros(returns.shape, dtype=bool),
        max_gap=trace.settings.max_gap,
        sectors=None,
        notes=(),
        _findings=(),
        _export=pd.DataFrame(),
    )
