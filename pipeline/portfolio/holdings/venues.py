"""Where a share is listed, and how vendors add that to its ticker."""

import re
from functools import lru_cache
from typing import NamedTuple


class Venue(NamedTuple):
    country: str
    currency: str
    suffixes: str
    """Yahoo's and Reuters', as in SAP.DE."""
    codes: str
    """Bloomberg's, as in SAP GY."""
    names: str
    """A pattern for the country, its cities and its exchanges."""

    def tickers(self, symbol: str) -> list[str]:
        stem = symbol.rstrip("./")
        stems = {stem: None, re.sub("[ ./]", "-", stem): None, symbol: None}
        if stem.isdigit():
            stems |= {stem.zfill(4): None, stem.zfill(6): None, stem.lstrip("0"): None}
        endings = [f".{own}" for own in self.suffixes.split()] + [
            f" {own}" for own in self.codes.split()
        ]
        return [stem + ending for stem in stems for ending in endings]


_VENUES = (
    Venue("AT", "EUR", "VI", "AV", "austria|österreich|wiener|vienna|xwbo"),
    Venue("AU", "AUD", "AX", "AU AT", "australi|asx"),
    Venue("BE", "EUR", "BR", "BB", "belgi|brussel|xbru|enext.be"),
    Venue("BR", "BRL", "SA", "BZ", "bra[sz]il|bovespa|xbsp|bvmf"),
    Venue("CA", "CAD", "TO", "CN CT", "[ck]anada|toronto|tsx|xtse"),
    Venue("CH", "CHF", "SW S", "SW SE", "switzerland|schweiz|swiss|^six|xswx|^ebs$"),
    Venue("DE", "EUR", "DE F", "GY GR", "germany|deutsch|xetr|frankfurt|^ibis|^fwb"),
    Venue("DK", "DKK", "CO", "DC", "denmark|dänemark|copenhagen|xcse"),
    Venue("ES", "EUR", "MC", "SM SQ", "spain|spanien|madrid|xmad"),
    Venue("FI", "EUR", "HE", "FH", "finn?land|helsinki|xhel"),
    Venue("FR", "EUR", "PA", "FP", "france|frankreich|paris|xpar|^sbf$"),
    Venue("GB", "GBP", "L", "LN", "united kingdom|königreich|^uk$|london|^lse|xlon"),
    Venue("HK", "HKD", "HK", "HK", "hong ?kong|hkex|sehk|xhkg"),
    Venue("IE", "EUR", "IR I", "ID", "ire?land|irish|dublin"),
    Venue("IL", "ILS", "TA", "IT", "israel|tel aviv|xtae"),
    Venue("IN", "INR", "NS BO", "IN IS", "indi(a|en)$|mumbai|xnse"),
    Venue("IT", "EUR", "MI", "IM", "ital|milan|xmil|bvme"),
    Venue("JP", "JPY", "T", "JP JT", "japan|tok[yi]o|xtks|xjpx|tsej"),
    Venue("KR", "KRW", "KS KQ", "KS", "korea|xkrx"),
    Venue("NL", "EUR", "AS", "NA", "netherlands|niederlande|amsterdam|xams|^aeb$"),
    Venue("NO", "NOK", "OL", "NO", "norw|oslo|xosl"),
    Venue("NZ", "NZD", "NZ", "NZ", "new zealand|neuseeland|nzx"),
    Venue("PT", "EUR", "LS", "PL", "portugal|lisbon|xlis"),
    Venue("SE", "SEK", "ST", "SS", "sweden|schweden|stockholm|omx nordic$|xsto|^sfb$"),
    Venue("SG", "SGD", "SI", "SP", "singap|sgx|xses"),
    Venue("TW", "TWD", "TW", "TT", "taiwan|xtai"),
    Venue("ZA", "ZAR", "JO J", "SJ", "south africa|südafrika|johannesburg|xjse"),
    # Last, since Nasdaq and NYSE have given their names to European exchanges.
    Venue("US", "USD", "US O N OQ", "US UN UW UQ UR UA UP", "united states|vereinigte staaten|"
          "^usa$|new york|^nasdaq( [gc].*)?$|^nyse(?! euronext)|^arca$|cboe bzx|xnys|xnas"),
)  # fmt: skip


@lru_cache(maxsize=1024)
def venue_of(*places: str) -> Venue | None:
    """By the first that is known of an exchange, a country and its two letters."""
    for place in filter(None, places):
        for venue in _VENUES:
            if place == venue.country or re.search(venue.names, place.casefold()):
                return venue
    return None


def bloomberg_listing(symbol: str) -> tuple[str, Venue] | None:
    """The ticker and the venue in `SAP GY` or `SAP GY Equity`."""
    if found := re.fullmatch(r"(\S+) ([A-Z]{2})(?: EQUITY)?", symbol.upper()):
        return next(((found[1], own) for own in _VENUES if found[2] in own.codes.split()), None)
    return None
