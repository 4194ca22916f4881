"""Risk factors, their history and its checks; portfolios and sectors."""

from pipeline.market.history import read_market, read_uniforms
from pipeline.market.holdings import match_portfolio, read_portfolio
from pipeline.market.market import Market
from pipeline.market.portfolio import Portfolio
from pipeline.market.sectors import match_sectors, read_sectors

__all__ = [
    "Market",
    "Portfolio",
    "match_portfolio",
    "match_sectors",
    "read_market",
    "read_portfolio",
    "read_sectors",
    "read_uniforms",
]
