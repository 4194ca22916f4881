"""Whether a bond's row shows it to be the debt of its currency's own government.

Only such a bond has no spread risk. A word that is not known counts against that reading: Mexico's
government borrows in dollars, and Treasury Wine Estates is a company.
"""

import re
from functools import cache
from typing import Literal

from pipeline.base.money import unit_of
from pipeline.instruments.holding import Holding

Issuer = Literal["government", "unnamed", "other"]

_ANY_GOVERNMENT = """government governments govt govts gov govvie sovereign treasury treasuries tsy
    treas tbill tbills tnote tbond staatsanleihe"""
# The euro's curve is taken to be Germany's. Its other governments pay a spread over that.
_NAMES = {
    "USD": "ust",
    "EUR": "bund bunds bobl schatz bubill dbr obl bko bundesanleihe bundesobligation "
    "bundesschatzanweisungen bundesrepublik bundesrep germany",
    "GBP": "gilt gilts ukt uktb",
    "JPY": "jgb jgbs japan",
    "CHF": "eidgenossenschaft eidg confederation switzerland",
    "CAD": "canada",
    "AUD": "acgb australia",
}
# These agree with the currency's government, but do not name it.
_PLACES = {
    "USD": "us usa united states america american",
    "EUR": "german deutschland federal republic euro",
    "GBP": "uk united kingdom great britain northern ireland hm conv stock",
    "JPY": "japanese",
    "CHF": "swiss schweiz schweizerische",
    "CAD": "canadian",
    "AUD": "australian commonwealth",
}
_PLAIN = """bond bonds note notes nt nts bd bds bill bills anleihe zero coupon strip strips fixed
    rate income par long short new old my the of and due year years yr month months week day regs
    cpn mtd dtd wi jan feb mar apr may jun jul aug sep
    oct nov dec"""
_CODES = {
    "USD": r"(US)?912[0-9A-Z]{6,7}",
    "EUR": r"DE000(1(03|10|13|14)|BU[0-9A-Z])[0-9A-Z]{4}",
    "JPY": r"JP1[0-9A-Z]{9}",
}
_TREASURY = r"[TB] \d.*\d/\d\d(\d\d)?"
_CUSIP_OR_ISIN = r"\d{3}[0-9A-Z]{5}\d|[A-Z]{2}[0-9A-Z]{9}\d"
_NAMING = re.compile(r"(security |instrument )?(name|description)|security|bezeichnung|isin|cusip")


def issuer_of(holding: Holding, currency: str | None) -> Issuer:
    """A row that states a spread has one. So has one whose price implies it, unless it is shown to
    be the government's. Only a row that says nothing at all is `unnamed`: it is on the curve."""
    if holding.terms.spread:
        return "other"
    issuer = _named_in(holding, unit_of(currency or "").currency)
    is_priced = holding.terms.price is not None or holding.terms.dirty_price is not None
    return "other" if issuer == "unnamed" and is_priced else issuer


def _named_in(holding: Holding, currency: str) -> Issuer:
    """A column `issuer` decides. Without one, the names and codes of the row do."""
    cells = [
        (h.strip().casefold(), text)
        for row in holding.rows
        for h, text in row.columns.items()
        if text
    ]
    names = [text for header, text in cells if header in ("issuer", "issuer name")]
    names = names or [holding.asset, *(text for header, text in cells if _NAMING.fullmatch(header))]
    if any(re.fullmatch(_CODES.get(currency, ""), name.strip()) for name in names):
        return "government"
    # Where the government's codes are not known, a code does not count against its name.
    worded = [name for name in names if not re.fullmatch(_CUSIP_OR_ISIN, name.strip())]
    if currency not in _CODES and {_shown_by(name, currency) for name in worded} == {"government"}:
        return "government"
    shown = {_shown_by(name, currency) for name in names}
    if shown == {"unnamed"}:
        shown = {_shown_by(text, currency) for header, text in cells if "sector" in header}
        if "government" not in shown and any("rating" in header for header, _ in cells):
            return "other"
    return "other" if "other" in shown else "government" if "government" in shown else "unnamed"


def _shown_by(text: str, currency: str) -> Issuer:
    if currency == "USD" and re.fullmatch(_TREASURY, text.strip()):
        return "government"
    if re.fullmatch(_CUSIP_OR_ISIN, text.strip()):
        return "other"
    words = {*re.findall(r"[^\W\d_]{2,}", text.casefold())}
    naming, harmless = _vocabulary(currency)
    if words - naming - harmless:
        return "other"
    return "government" if words & naming else "unnamed"


@cache
def _vocabulary(currency: str) -> tuple[set[str], set[str]]:
    naming = f"{_ANY_GOVERNMENT} {_NAMES.get(currency, '')}"
    harmless = f"{_PLAIN} {_PLACES.get(currency, '')} {currency.casefold()}"
    return {*naming.split()}, {*harmless.split()}
