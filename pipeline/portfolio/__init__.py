"""From providers' files to positions; books and their tree."""

from pipeline.portfolio.holdings.reader import match_portfolio, read_portfolio
from pipeline.portfolio.portfolio import Portfolio

__all__ = ["Portfolio", "match_portfolio", "read_portfolio"]
