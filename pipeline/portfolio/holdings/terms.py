"""The further columns of futures, forwards, bonds, swaps and options, as clean values."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from pipeline.base.errors import InputError
from pipeline.base.ranges import AMOUNT, PER_UNIT, RATE, VOLATILITY
from pipeline.market.day_runs import Flags
from pipeline.portfolio.holdings.columns import in_percent
from pipeline.portfolio.holdings.sheet import Sheet
from pipeline.portfolio.holdings.types import OPTIONS, TYPES
from pipeline.reading import words
from pipeline.reading.dates import parse_dates
from pipeline.reading.numbers import Floats, hundredths, is_number, require_within
from pipeline.reading.table import quoted

ESSENTIAL = {
    "forward": ("underlying", "strike", "expiry"),
    **dict.fromkeys(("bond", "swap"), ("coupon", "maturity")),
    **dict.fromkeys(OPTIONS, ("strike", "expiry")),
}
_STYLES = dict.fromkeys(("european", "e", "eu"), "european")
_STYLES |= dict.fromkeys(("american", "a", "am"), "american")
_FREQUENCIES = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
_FREQUENCIES |= {"annually": 1, "yearly": 1, "semiannually": 2}
_BROKEN = r"(?i)^#(n/?[av]|value|ref|div|num|name|wert|bezug|zahl)"
_BASIS_POINTS = r"(?i)(?:^|[\d\s(_])bps?\)?$"


def _refusal(sheet: Sheet, column: int, at: int | np.intp, problem: str) -> InputError:
    cell = quoted(sheet.cells(column)[at])
    return sheet.error(f"the {sheet.header[column]} {cell} {problem}", at, column)


def _texts(sheet: Sheet, column: int) -> list[Any]:
    return sheet.cells(column)


def _numbers(sheet: Sheet, column: int) -> list[Any]:
    if (percent := sheet.where(column, "%")).any():
        raise _refusal(sheet, column, percent.argmax(), "cannot be in percent. Give the number.")
    return sheet.parsed(column).values[:, 0].tolist()


def _positive(sheet: Sheet, column: int) -> list[Any]:
    if (bad := np.array(values := _numbers(sheet, column)) <= 0).any():
        raise _refusal(sheet, column, bad.argmax(), "must be above 0. Correct it.")
    return values


def _dates(sheet: Sheet, column: int) -> list[Any]:
    days = parse_dates(sheet.table, sheet.rows, column, sheet.options).tolist()
    # Whatever ends in the year 55 ends in 2055. No date that is read here lies in the 1950s.
    short = sheet.where(column, r"^\d\d?\D+\w+\W+\d\d$").tolist()
    return [
        day.replace(day.year + 100) if cut and day.year < 1985 else day
        for day, cut in zip(days, short, strict=True)
    ]


def _styles(sheet: Sheet, column: int) -> list[Any]:
    found = [_STYLES.get(words.key(text)) for text in sheet.cells(column)]
    if None in found:
        raise _refusal(
            sheet, column, found.index(None), "is not known. Write european or american."
        )
    return found


def _frequencies(sheet: Sheet, column: int) -> list[Any]:
    found = []
    for at, text in enumerate(sheet.cells(column)):
        count = re.fullmatch(r"(\d\d?)([.,]0*)?", text)
        found.append(int(count[1]) if count else _FREQUENCIES.get(words.key(text)))
        if found[-1] is None:
            raise _refusal(
                sheet, column, at, "is not known. Write the payments a year: 1, 2, 4 or 12."
            )
    return found


def _rates(limit: float, sheet: Sheet, column: int, *, named: bool = False) -> list[Any]:
    """Decimals, unless the cell or the header has a unit. `named` allows a column's name too."""
    header, found = sheet.header[column], list[Any](sheet.cells(column))
    signed, points = sheet.where(column, "%"), sheet.where(column, r"(?i)^[-+]?[\d.]+ ?bps?$")
    numeric = is_number(sheet.table.block(sheet.rows, [column])) | (not named)
    for at in np.flatnonzero(points):
        found[at] = float(
            hundredths(hundredths(np.array([float(re.sub("[ a-zA-Z]", "", found[at]))])))[0]
        )
    for has_sign in (True, False):
        if not len(rows := np.flatnonzero(numeric & ~points & (signed == has_sign))):
            continue
        values = sheet.only(rows).parsed(column).values[:, 0]
        if not has_sign and in_percent(header):
            values = hundredths(values)
        elif not has_sign and re.search(_BASIS_POINTS, header):
            values = hundredths(hundredths(values))
        elif not has_sign and (large := _may_be_percent(values, limit)).any():
            value = values[large.argmax()]
            problem = f"may mean {value:g}%. Write {value:g}% or {value / 100:g}."
            raise _refusal(sheet, column, rows[large.argmax()], problem)
        for at, value in zip(rows, values.tolist(), strict=True):
            found[at] = value
    return found


def _may_be_percent(values: Floats, limit: float) -> Flags:
    """What is too large even as a percentage is for its range to refuse."""
    return (np.abs(values) >= limit) & (np.abs(values) <= 100 * RATE.highest)


_FIXED = ("bond", "swap")
_DATED = ("future", "forward", *OPTIONS)
# A rate's limit is the least that, as a decimal, is likelier to be a percentage without its sign.
_TERMS: dict[str, tuple[Callable[[Sheet, int], list[Any]], tuple[str, ...]]] = {
    "underlying": (_texts, _DATED),
    "multiplier": (_positive, ("future", *OPTIONS)),
    "strike": (_positive, ("forward", *OPTIONS)),
    "expiry": (_dates, (*_DATED, *_FIXED)),
    "style": (_styles, OPTIONS),
    "dividend_yield": (partial(_rates, 0.25), OPTIONS),
    "volatility": (partial(_rates, 4, named=True), OPTIONS),
    "price": (_numbers, ("bond", *OPTIONS)),
    "coupon": (partial(_rates, 0.25), _FIXED),
    "maturity": (_dates, (*_DATED, *_FIXED)),
    "accrual_start": (_dates, _FIXED),
    "frequency": (_frequencies, _FIXED),
    "day_count": (_texts, _FIXED),
    "spread": (partial(_rates, 0.5, named=True), ("bond",)),
}
_RANGES = {
    "multiplier": PER_UNIT,
    "strike": PER_UNIT,
    "dividend_yield": RATE,
    "volatility": VOLATILITY,
    "price": AMOUNT,
    "coupon": RATE,
    "spread": RATE,
}


def read_terms(sheet: Sheet, types: Sequence[str]) -> dict[int, dict[str, Any]]:
    """The terms of the rows that have any. A column counts only for the types it can describe."""
    found: dict[int, dict[str, Any]] = {}
    kinds = np.array(types)
    others = ~np.isin(kinds, TYPES)
    for name, (parse, users) in _TERMS.items():
        column = sheet.columns.first(name)
        # Of a type that is not known here, any column may be a term.
        given = np.isin(kinds, users) | (others & ~sheet.where(column, r"^0([.,]0*)?$"))
        if (broken := given & sheet.where(column, _BROKEN)).any():  # Its default is not meant.
            raise sheet.error(
                f"the {name} is a spreadsheet's error. Repair it.", broken.argmax(), column
            )
        if column is None or not len(rows := np.flatnonzero(given & sheet.filled(column))):
            continue
        sheet.use(name)
        values = parse(sheet.only(rows), column)
        if name in _RANGES:
            numbers = np.array([np.nan if isinstance(own, str) else own for own in values])
            require_within(_RANGES[name], numbers, name, sheet.table, sheet.rows[rows], column)
        for at, value in zip(rows.tolist(), values, strict=True):
            found.setdefault(at, {})[name] = value
    for at, terms in found.items():  # One column may hold the last day of every type.
        own, other = ("maturity", "expiry") if types[at] in _FIXED else ("expiry", "maturity")
        if other in terms and types[at] in TYPES:
            terms.setdefault(own, terms.pop(other))
    return found
