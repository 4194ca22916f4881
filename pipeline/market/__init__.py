"""Risk factors, their history and its checks; sectors."""

from pipeline.market.loading import read_market, read_uniforms
from pipeline.market.market import Market
from pipeline.market.sectors import match_sectors, read_sectors

__all__ = ["Market", "match_sectors", "read_market", "read_sectors", "read_uniforms"]
