"""From the options to the feeds that they name."""

from pipeline.base.options import MarketOptions
from pipeline.market.feeds.curves import read_curve
from pipeline.market.feeds.exchange import read_exchange_rates
from pipeline.market.feeds.feed import Feed
from pipeline.market.feeds.named import Spreads, Volatilities


def read_feeds(options: MarketOptions, base: str | None) -> list[Feed]:
    """Without DATA, the calendar is that of the first class among them."""
    feeds: list[Feed] = []
    for par, given in ((False, options.zero_curve or ()), (True, options.par_curve or ())):
        for currency in sorted({code for code, _ in given}):
            sources = [source for code, source in given if code == currency]
            feeds.append(read_curve(currency, sources, par, options))
    if options.fx:
        feeds.append(read_exchange_rates(options, base))
    if options.spreads:
        feeds.append(Spreads.read(options))
    if options.volatilities:
        feeds.append(Volatilities.read(options))
    return feeds
