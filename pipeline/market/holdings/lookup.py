"""Which column of the market data a security is, by any of its identifiers."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from pipeline.base.names import asset_index, unique_places
from pipeline.base.portfolio_options import PortfolioOptions
from pipeline.market.holdings.codes import within_isin
from pipeline.market.holdings.row import Identity
from pipeline.market.holdings.translations import folded, read_map
from pipeline.market.holdings.venues import venue_of

# From the surest to the least sure. Where two securities claim one column, the surer has it.
WAYS = (
    "map",
    "ISIN",
    "CUSIP",
    "SEDOL",
    "ticker and exchange",
    "ticker",
    "identifier",
    "spelling",
    "name",
)
_LEGAL_FORMS = re.compile(
    r"^the | (inc|incorporated|corp|corporation|co|company|ltd|limited|plc|ag|se|sa|nv|spa|ab|asa|"
    r"oyj|kgaa|and)\b"
)


class Match(NamedTuple):
    column: str
    by: str


class Lookup:
    """Without `assets`, only the map can find anything."""

    def __init__(self, assets: tuple[str, ...], options: PortfolioOptions) -> None:
        self._assets, self._index = assets, asset_index(assets)
        self._only_symbols = any(role == "asset" for role, _ in options.portfolio_column or ())
        self.translations = read_map(options)
        self.translated: set[str] = set()
        """The entries of the map that have applied."""

    def find(self, identity: Identity, currency: str = "", label: str = "") -> Match | None:
        """`label` is given if another security has the same ticker."""
        if self.translations and (target := self._mapped(identity, label)) is not None:
            # A ticker that two firms share says no more once it is translated.
            by = (
                "ticker"
                if label and target[1] == identity.symbol and self.column(target[0])
                else "map"
            )
            return Match(self.column(target[0]) or target[0], by)
        for text, by in self._candidates(identity, currency, shared=bool(label)):
            if text and (at := self._index.find(text, loosely=by == "spelling")) is not None:
                return Match(self._assets[at], by)
        if not self._only_symbols:
            for text in (identity.name, identity.description, identity.symbol):
                if (at := self._by_name.get(_plain(text))) is not None:
                    return Match(self._assets[at], "name")
        return None

    def column(self, name: str) -> str | None:
        return None if (at := self._index.find(name)) is None else self._assets[at]

    def _mapped(self, own: Identity, label: str) -> tuple[str, str] | None:
        """What the map gives, and for which identifier."""
        for text in (
            label,
            own.isin,
            own.cusip,
            own.sedol,
            *own.codes,
            own.name,
            own.description,
            own.symbol,
        ):
            if text and (key := folded(text)) in self.translations:
                self.translated.add(key)
                return self.translations[key], text
        return None

    def _candidates(self, own: Identity, currency: str, shared: bool) -> Iterator[tuple[str, str]]:
        if not self._only_symbols:
            yield from ((own.isin, "ISIN"), (own.cusip, "CUSIP"), (own.sedol, "SEDOL"))
        venue = own.symbol and venue_of(own.exchange, own.country, own.isin[:2])
        # A firm's home says little about its listing if its prices are in another currency.
        at_home = venue and currency[:2] in ("", venue.currency[:2])
        listed = (
            [(text, "ticker and exchange") for text in venue.tickers(own.symbol)]
            if venue and at_home
            else []
        )
        sure = venue and venue.country != "US" and (shared or currency or venue_of(own.exchange))
        yield from listed if sure else ()
        yield own.symbol, "ticker"
        yield from () if sure else listed
        if not self._only_symbols:
            yield from ((code, "identifier") for code in (*own.codes, *within_isin(own.isin)))
        yield own.symbol, "spelling"
        if not self._only_symbols:
            yield from ((own.name, "name"), (own.description, "name"))

    @cached_property
    def _by_name(self) -> dict[str, int]:
        """Of the columns that are names: a firm called Box Ltd need not be the ticker BOX."""
        keys = [
            _plain(name) if len(name) > 5 or not name.isupper() else "" for name in self._assets
        ]
        return {key: at for key, at in unique_places(keys).items() if key}


def _plain(name: str) -> str:
    """Without case, punctuation or legal form."""
    text = " ".join(re.findall(r"[^\W_]+", name.casefold().replace(".", "")))
    return _LEGAL_FORMS.sub("", text).replace(" ", "")
