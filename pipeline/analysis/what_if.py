"""Another portfolio under a stored day's model."""

from typing import Any

import numpy as np
import pandas as pd

from hkc_core.arrays import Array
from pipeline.analysis.trace import Trace
from pipeline.errors import InputError
from pipeline.market import Market, read_portfolio


def exposure_of(source: Any, book: str | None, trace: Trace) -> tuple[str, bool, Array]:
    """One book's name, whether it is in money, and what it holds of the day's modelled assets."""
    portfolio, market = read_portfolio(source, trace.settings), _market_on(trace)
    if book is None and len(portfolio.books) == 1:
        book = portfolio.books[0]
    if book not in portfolio.books:
        raise InputError(f"{portfolio.name}: choose a --book from {', '.join(portfolio.books)}.")
    positions = portfolio.positions(market, len(market.dates) - 1, trace.settings.window)
    modelled = pd.Series(positions.modelled[portfolio.books.index(book)], market.assets)
    return book, portfolio.in_money, modelled[list(trace.fitted.window.assets)].to_numpy()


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
