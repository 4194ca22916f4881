"""Market data: read files as they come, check them, and turn a portfolio into positions.

Names load on first use, so that the command line can show its options without importing pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.market.options import ReadOptions

if TYPE_CHECKING:
    from pipeline.market.history import read_market, read_uniforms
    from pipeline.market.holdings import read_portfolio
    from pipeline.market.market import Market
    from pipeline.market.portfolio import Portfolio, Positions
    from pipeline.market.reading.sources import Source
    from pipeline.market.sectors import match_sectors, read_sectors
    from pipeline.market.var_series import read_var_series

__all__ = [
    "Market",
    "Portfolio",
    "Positions",
    "ReadOptions",
    "Source",
    "match_sectors",
    "read_market",
    "read_portfolio",
    "read_sectors",
    "read_uniforms",
    "read_var_series",
]

_MODULES = {
    "Market": "market",
    "Portfolio": "portfolio",
    "Positions": "portfolio",
    "Source": "reading.sources",
    "match_sectors": "sectors",
    "read_market": "history",
    "read_portfolio": "holdings",
    "read_sectors": "sectors",
    "read_uniforms": "history",
    "read_var_series": "var_series",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
