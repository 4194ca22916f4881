"""Currencies and securities by their codes and names."""

import re
import unicodedata
from functools import lru_cache

from pipeline.base.money import MINOR_UNITS, unit_of
from pipeline.reading import words

CURRENCIES = frozenset(
    words.spelled("""
    AED ARS AUD BDT BGN BHD BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HRK HUF IDR ILS
    INR ISK JOD JPY KES KRW KWD KZT LKR MAD MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RON RSD
    RUB SAR SEK SGD THB TRY TWD UAH USD UYU VND ZAR GBX ZAC ILA USX EUX""")
)
SYMBOLS = {"US$": "USD", "CA$": "CAD", "C$": "CAD", "AU$": "AUD", "A$": "AUD", "HK$": "HKD"}
SYMBOLS |= {"NZ$": "NZD", "S$": "SGD", "R$": "BRL", "$": "USD", "€": "EUR", "£": "GBP"}
SYMBOLS |= {"¥": "JPY", "₹": "INR", "₩": "KRW", "zł": "PLN", "Kč": "CZK", "Fr.": "CHF"}
_NAMES = {
    "USD": "usdollar unitedstatesdollar", "EUR": "euro eurocurrency", "JPY": "japaneseyen yen",
    "GBP": "poundsterling britishpound sterling ukpound", "GBX": "pence", "CHF": "swissfranc",
    "CAD": "canadiandollar", "AUD": "australiandollar", "NZD": "newzealanddollar",
    "HKD": "hongkongdollar", "SGD": "singaporedollar", "TWD": "newtaiwandollar taiwandollar",
    "SEK": "swedishkrona", "NOK": "norwegiankrone", "DKK": "danishkrone", "PLN": "polishzloty",
    "ILS": "israelishekel newisraelisheqel", "KRW": "southkoreanwon koreanwon",
    "CNY": "yuanrenminbi chineseyuan", "INR": "indianrupee", "BRL": "brazilianreal",
    "MXN": "mexicanpeso", "ZAR": "southafricanrand",
}  # fmt: skip
_BY_NAME = {name: code for code, names in _NAMES.items() for name in names.split()}
_SYMBOL = re.compile("|".join(map(re.escape, SYMBOLS)))
_CODE = re.compile(r"(?<![A-Za-z])[A-Z]{2}[A-Za-z](?![A-Za-z])")
_NATIONAL_NUMBER_STARTS = {"US": 2, "CA": 2, "GB": 4, "IE": 4, "DE": 5}

ISIN = r"^[A-Z]{2}[A-Z0-9]{9}\d$"
CUSIP = r"^\d{3}[A-Z0-9]{5}\d$"


@lru_cache(maxsize=1024)
def currency_of(text: str) -> str:
    """The code for a text that is nothing but a currency, and else "". Pence are GBX."""
    text = text if text == "Fr." else unicodedata.normalize("NFKC", text).rstrip(".")
    if len(text) == 3 and (unit := unit_of(text)).currency in CURRENCIES:
        return MINOR_UNITS[unit.currency] if unit.scale != 1 else unit.currency
    return SYMBOLS.get(text) or _BY_NAME.get(words.key(text).removesuffix("s"), "")


def currency_in(text: str) -> str:
    """The first currency that a header, an amount or a name mentions, and else ""."""
    found = [*_CODE.findall(text), *_SYMBOL.findall(text)]
    return next(filter(None, map(currency_of, found)), "")


def within_isin(isin: str) -> list[str]:
    """An ISIN holds the CUSIP, the SEDOL or the WKN of its country's securities."""
    start = _NATIONAL_NUMBER_STARTS.get(isin[:2])
    return [] if start is None or len(isin) != 12 else [isin[start:11]]
