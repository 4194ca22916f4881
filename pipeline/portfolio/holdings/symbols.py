"""The terms that an option's symbol or a bond's description spells out."""

import re
from datetime import date
from functools import lru_cache
from typing import Any

_ROOT = r"(?P<root>[A-Z][A-Z0-9./]{0,6}?)"
_RIGHT = r"(?P<right>C|P|CALL|PUT)"
_STRIKE = r"\$?(?P<strike>\d[\d,]*(?:\.\d+)?)"
_NAMED = r"(?P<day>\d\d? ?[A-Z]{3} ?\d\d(?:\d\d)?|[A-Z]{3} ?\d\d?,? ?'?\d\d(?:\d\d)?)"
_AMERICAN = r"(?P<day>\d\d?/\d\d?/\d\d(?:\d\d)?)"
_FORMS = tuple(
    (re.compile(form), order)
    for form, order in (
        # OCC's, AAPL  240119C00150000, and without its padding, -AAPL240119C150
        (rf"(?:O:|[-+.])?{_ROOT} *(?P<day>\d{{6}})(?P<right>[CP])(?P<strike>\d+(?:\.\d+)?)", "ymd"),
        (rf"{_ROOT}_(?P<day>\d{{6}})(?P<right>[CP]){_STRIKE}", "mdy"),
        # AAPL 01/19/2024 150.00 C; Bloomberg's AAPL US 01/19/24 C150 Equity
        (rf"{_ROOT} {_AMERICAN} {_STRIKE} {_RIGHT}", "mdy"),
        (rf"{_ROOT}(?: [A-Z]{{2}})? {_AMERICAN} {_RIGHT} ?{_STRIKE}(?: EQUITY| INDEX)?", "mdy"),
        # AAPL 19JAN24 150 C; AAPL JAN 19 '24 $150 CALL; AEX C800.00 19JAN24
        (rf"{_ROOT} {_NAMED} {_STRIKE} {_RIGHT}", ""),
        (rf"{_ROOT} {_RIGHT} ?{_STRIKE} {_NAMED}", ""),
    )
)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
# Options on indices are European, and their weekly series have a root of their own.
_INDICES = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX", "ODAX": "DAX"}
_EUROPEAN = {*_INDICES.values(), "XSP", "XND", "DJX", "XEO", "AEX", "SX5E", "ESTX50", "OESX"}
_BOND = re.compile(
    r"(?<![\d./])(?P<whole>\d\d?(?:[.,]\d+)?)(?: (?P<top>\d)/(?P<bottom>[248]))?(?P<sign> ?%)?"
    r" (?:DUE )?(?P<first>\d\d?)(?P<mark>[/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d\d(?:\d\d)?)\b"
)
_FUTURE = re.compile(
    rf"(?i)\b(fut|futures?|e-?mini)\b.*({'|'.join(_MONTHS)}|\b[FGHJKMNQUVXZ]\d)|"
    rf"^/[A-Z0-9]{{1,3}}[FGHJKMNQUVXZ]\d\d?$"
)


@lru_cache(maxsize=4096)
def option_in(text: str) -> tuple[str, dict[str, Any]] | None:
    """`call` or `put`, with the terms, if the text is an option's symbol."""
    text = " ".join(text.upper().split())
    for form, order in _FORMS:
        if (found := form.fullmatch(text)) and (expiry := _day(found["day"], order)):
            digits, root = (
                found["strike"].replace(",", ""),
                _INDICES.get(found["root"], found["root"]),
            )
            strike = int(digits) / 1000 if re.fullmatch(r"\d{8}", digits) else float(digits)
            style = "european" if root in _EUROPEAN else "american"
            terms = {"underlying": root, "strike": strike, "expiry": expiry, "style": style}
            return "call" if found["right"][0] == "C" else "put", terms
    return None


def _day(text: str, order: str) -> date | None:
    """Months by name are English whatever the locale, and say their place themselves."""
    parts = re.findall(r"[A-Z]+|\d+", text)
    if len(parts) == 1:
        parts = [text[:2], text[2:4], text[4:]]
    named = [part for part in parts if part in _MONTHS]
    numbers = [int(part) for part in parts if part.isdigit()]
    if named and len(numbers) == 2:
        return _date(numbers[1], _MONTHS.index(named[0]) + 1, numbers[0])
    if len(numbers) != 3:
        return None
    return _date(*(numbers[order.index(part)] for part in "ymd"))


def _date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year + 2000 * (year < 100), month, day)
    except ValueError:
        return None


def bond_in(text: str, *, american: bool) -> dict[str, Any]:
    """The coupon and the maturity in `T 4 1/4 11/15/34` or `ACME 4.875% 10/15/2029`, or nothing."""
    if not (found := _BOND.search(text.upper())):
        return {}
    year, first, second = (int(found[part]) for part in ("year", "first", "second"))
    day_first, month_first = _date(year, second, first), _date(year, first, second)
    readings = (
        {day_first}
        if found["mark"] == "."
        else {month_first}
        if american and month_first
        else {day_first, month_first}
    )
    percent = float(found["whole"].replace(",", ".")) + int(found["top"] or 0) / int(
        found["bottom"] or 1
    )
    terms: dict[str, Any] = {"coupon": round(percent / 100, 10)}
    if len(days := readings - {None}) == 1:
        terms["maturity"] = days.pop()
    return terms


def names_a_future(text: str) -> bool:
    return bool(_FUTURE.search(text))
