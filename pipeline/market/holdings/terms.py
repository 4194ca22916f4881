"""The further columns of futures, forwards, bonds, swaps and options, as clean values."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pipeline.base.options import ReadOptions
from pipeline.reading import words
from pipeline.reading.dates import parse_dates
from pipeline.reading.numbers import MISSING, hundredths, is_number, matches, parse_numbers
from pipeline.reading.table import Indices, Table, quoted

OPTIONS = ("call", "put")
_STYLES = dict.fromkeys(("european", "e", "eu"), "european") | dict.fromkeys(
    ("american", "a", "am"), "american"
)
_FREQUENCIES = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
_FREQUENCIES |= {str(count): count for count in (1, 2, 3, 4, 6, 12)}


class _Cells(NamedTuple):
    table: Table
    rows: Indices
    column: int
    header: str
    options: ReadOptions

    def refuse(self, at: int, problem: str) -> Exception:
        row = self.rows[at]
        cell = quoted(self.table.row(row)[self.column])
        return self.table.error(f"the {self.header} {cell} {problem}", row, self.column)


def _texts(cells: _Cells) -> list[str]:
    return cells.table.texts(cells.rows, cells.column)


def _numbers(cells: _Cells) -> Any:
    return parse_numbers(cells.table, cells.rows, [cells.column], cells.options.decimal).values[
        :, 0
    ]


def _positive(cells: _Cells) -> list[float]:
    if (bad := (values := _numbers(cells)) <= 0).any():
        raise cells.refuse(int(bad.argmax()), "must be above 0. Correct it.")
    return list(values.tolist())


def _dates(cells: _Cells) -> list[Any]:
    return list(parse_dates(cells.table, cells.rows, cells.column, cells.options).tolist())


def _choice(known: dict[str, Any], advice: str, cells: _Cells) -> list[Any]:
    found = [
        known.get(words.key(text).removesuffix("ly")) or known.get(words.key(text))
        for text in _texts(cells)
    ]
    if None in found:
        raise cells.refuse(found.index(None), f"is not known. Write {advice}.")
    return found


def _rates(limit: float, cells: _Cells, *, named: bool = False) -> list[Any]:
    block = cells.table.block(cells.rows, [cells.column])
    signed = matches(block, "%")
    numeric = is_number(block) if named else np.ones(len(signed), bool)
    found: list[Any] = list(_texts(cells))
    for part, has_sign in ((numeric & signed, True), (numeric & ~signed, False)):
        if not len(at := np.flatnonzero(part)):
            continue
        values = _numbers(cells._replace(rows=cells.rows[at]))
        if not has_sign and words.says_percent(cells.header):
            values = hundredths(values)
        elif not has_sign and re.search(r"(?i)\bbps?\b", cells.header):
            values = hundredths(hundredths(values))
        elif not has_sign and (large := np.abs(values) >= limit).any():
            value = values[large.argmax()]
            raise cells.refuse(
                at[large.argmax()], f"may mean {value:g}%. Write {value:g}% or {value / 100:g}."
            )
        for place, value in zip(at, values.tolist(), strict=True):
            found[place] = value
    return found


_FIXED = ("bond", "swap")
_TERMS: dict[str, tuple[Callable[[_Cells], list[Any]], tuple[str, ...]]] = {
    "underlying": (_texts, ("future", "forward", *OPTIONS)),
    "multiplier": (_positive, ("future", *OPTIONS)),
    "strike": (_positive, ("forward", *OPTIONS)),
    "expiry": (_dates, ("future", "forward", *OPTIONS)),
    "style": (partial(_choice, _STYLES, "european or american"), OPTIONS),
    "dividend_yield": (partial(_rates, 0.25), OPTIONS),
    "volatility": (partial(_rates, 3, named=True), OPTIONS),
    "price": (_positive, ("bond", *OPTIONS)),
    "coupon": (partial(_rates, 0.25), _FIXED),
    "maturity": (_dates, _FIXED),
    "accrual_start": (_dates, _FIXED),
    "frequency": (partial(_choice, _FREQUENCIES, "the payments a year: 1, 2, 4 or 12"), _FIXED),
    "day_count": (_texts, _FIXED),
    "spread": (partial(_rates, 0.5, named=True), ("bond",)),
}


def read_terms(
    table: Table, rows: Indices, header: list[str], types: Sequence[str], options: ReadOptions
) -> list[dict[str, Any]]:
    """Each row's terms. A column counts only for the types that it can describe."""
    found: list[dict[str, Any]] = [{} for _ in rows]
    for name, (parse, users) in _TERMS.items():
        if (column := words.find(header, (words.key(name),))) is None:
            continue
        filled = ~matches(table.block(rows, [column]), MISSING)
        if name == "strike" and (odd := filled & np.isin(types, "stock")).any():
            raise table.error("a stock has no strike. Give its 'type'.", rows[odd.argmax()])
        if len(at := np.flatnonzero(filled & np.isin(types, users))):
            values = parse(_Cells(table, rows[at], column, header[column], options))
            for place, value in zip(at, values, strict=True):
                found[place][name] = value
    return found
