"""From a file of holdings, as its provider wrote it, to a `Portfolio`."""

from pipeline.market.holdings.reader import read_portfolio

__all__ = ["read_portfolio"]
