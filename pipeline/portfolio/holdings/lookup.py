"""Which column of the market data a security is, by any of its identifiers."""

import re
from collections.abc import Iterator
from functools import cache, cached_property
from typing import NamedTuple

from pipeline.base.names import asset_index, unique_places
from pipeline.base.options import PortfolioOptions
from pipeline.instruments.codes import within_isin
from pipeline.portfolio.holdings.row import Identity
from pipeline.portfolio.holdings.translations import folded, read_map
from pipeline.portfolio.holdings.venues import bloomberg_listing, venue_of

# From the surest to the least sure. Where two securities claim one column, the surer has it.
WAYS: tuple[str, ...] = ("map", "ISIN", "CUSIP", "SEDOL", "ticker and exchange", "ticker")
WAYS += ("identifier", "spelling", "name")
FATES = ("cash", "skip")
"""What a map may say instead of a column."""
_IS_NAME = re.compile(r"[a-z ]|^[^\W\d]{6,}$")
_LEGAL_FORMS = re.compile(
    r"^the | (inc|incorporated|corp|corporation|co|company|ltd|limited|plc|ag|se|sa|nv|spa|ab|asa|"
    r"oyj|kgaa|and)\b"
)


class Match(NamedTuple):
    column: str
    by: str


class Lookup:
    """Without `assets` there is no market yet, and only the map can find anything."""

    def __init__(self, assets: tuple[str, ...] | None, options: PortfolioOptions) -> None:
        self.has_market, self._assets = assets is not None, assets or ()
        self._index = asset_index(self._assets)
        self._only_symbols = any(role == "asset" for role, _ in options.portfolio_column or ())
        self._has_suffixes = any(re.search("[. ]", name) for name in self._assets)
        self.translations = read_map(options)
        self.translated: set[str] = set()
        """The entries of the map that have applied."""
        self.find = cache(self._find)

    def column(self, name: str) -> str | None:
        return None if (at := self._index.find(name)) is None else self._assets[at]

    def _find(self, identity: Identity, currency: str = "", label: str = "") -> Match | None:
        """`label` is given if another security has the same ticker."""
        if self.translations and (mapped := self._mapped(identity, label)):
            return mapped
        if not self._assets:
            return None
        for text, by in self._candidates(identity, currency, shared=bool(label)):
            if text and (at := self._index.find(text, loosely=by == "spelling")) is not None:
                return Match(self._assets[at], by)
        if not self._only_symbols and self._by_name:
            for text in filter(None, (identity.name, identity.description, identity.symbol)):
                if (at := self._by_name.get(_plain(text))) is not None:
                    return Match(self._assets[at], "name")
        return None

    def _mapped(self, own: Identity, label: str) -> Match | None:
        codes = label, own.isin, own.cusip, own.sedol, *own.codes
        for text in filter(None, (*codes, own.name, own.description, own.symbol)):
            if (target := self.translations.get(key := folded(text))) is not None:
                self.translated.add(key)
                # A ticker that two firms share says no more once it is translated.
                vague = label and text == own.symbol and target.casefold() not in FATES
                return Match(self.column(target) or target, "ticker" if vague else "map")
        return None

    def _candidates(self, own: Identity, currency: str, shared: bool) -> Iterator[tuple[str, str]]:
        if not self._only_symbols:
            yield from ((own.isin, "ISIN"), (own.cusip, "CUSIP"), (own.sedol, "SEDOL"))
        yield from self._tickers(own, currency, shared)
        if not self._only_symbols:
            yield from ((code, "identifier") for code in (*own.codes, *within_isin(own.isin)))
        yield own.symbol, "spelling"
        if not self._only_symbols:
            yield from ((own.name, "name"), (own.description, "name"))

    def _tickers(self, own: Identity, currency: str, shared: bool) -> list[tuple[str, str]]:
        tickers = [(own.symbol, "ticker")]
        venue = venue_of(own.exchange, own.country, own.isin[:2]) if self._has_suffixes else None
        # A firm's home says little about its listing if its prices are in another currency.
        if venue and own.symbol and currency[:2] in ("", venue.currency[:2]):
            listed = [(text, "ticker and exchange") for text in venue.tickers(own.symbol)]
            sure = venue.country != "US" and (shared or currency or venue_of(own.exchange))
            tickers = listed + tickers if sure else tickers + listed
        if " " in own.symbol and (listing := bloomberg_listing(own.symbol)):
            stem, market = listing
            spellings = [*market.tickers(stem), *[stem] * (market.country == "US")]
            tickers += [(text, "ticker and exchange") for text in spellings]
        return tickers

    @cached_property
    def _by_name(self) -> dict[str, int]:
        """Of the columns that are names: a firm called Box Ltd need not be the ticker BOX."""
        names = [name if _IS_NAME.search(name) else "" for name in self._assets]
        keys = [*map(_plain, names)]
        return {key: at for key, at in unique_places(keys).items() if key}


def _plain(name: str) -> str:
    """Without case, punctuation or legal form."""
    text = " ".join(re.findall(r"[^\W_]+", name.casefold().replace(".", "")))
    return _LEGAL_FORMS.sub("", text).replace(" ", "")
