"""Numbers as people write them, each rounded once to the nearest double.

pandas must be told the decimal mark. Here the file has to prove it, or the reader refuses.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pipeline.base.options import DecimalMark
from pipeline.base.ranges import Range
from pipeline.reading.table import TEXT, Indices, Table, quoted

Floats = NDArray[np.float64]

MISSING = (
    r"(?i)^([-–—.?]{0,3}|null|none|nan|nat|<na>|nil|missing|\\N|n[./]?[adv]\.?|k\.? ?a\.?"  # noqa: RUF001
    r"|#(n/?[av]|value|ref|div|num|name|wert|bezug|zahl).*|\$\$er.*)$"
)
CURRENCY = (
    r"(?:US|CA|AU|HK|NZ|[ACRS])?\$|[€£¥₹₩]|zł|kr\.?|Kč|Fr\.|"
    r"EUR|USD|GB[PpX]|CHF|JPY|SEK|NOK|DKK|PLN|CZK|HUF|CAD|AUD|HKD|CNY"
)
_SPACE = "[ \xa0\u202f\u2009]"
_GROUP_MARK = "[ \xa0\u202f\u2009'\u2019]"
_DECORATED = r"[^-\d.,]|-$"
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_SYMBOLS = {"$": "USD", "US$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY"}
# Excel's text guards, signs, accountants' brackets, currency and percent come off in this order.
_TIDYING = (
    (r"""^="(.*)"$|^'(.*)""", r"\1\2"),
    ("[\u2212\u2013]", "-"),
    (rf"^([-+(]?){_SPACE}*(?:{CURRENCY}){_SPACE}*", r"\1"),
    (rf"{_SPACE}*(?:{CURRENCY}|%)(\)?)$", r"\1"),
    (r"^\((.*)\)$|^(.*\d)-$", r"-\1\2"),
    (rf"^(?:\+|(-)){_SPACE}*", r"\1"),
)


@dataclass(frozen=True)
class Numbers:
    values: Floats  # rows x columns; NaN where missing; a fraction where there was a percent sign
    percent_signs: NDArray[np.bool_]  # for each column
    currencies: frozenset[str] = frozenset()  # whose symbols the cells carry


def _pattern(decimal: str, group: str) -> str:
    whole = (
        rf"\d+|[1-9]\d{{0,2}}(?:(?:{group}|{_GROUP_MARK})\d{{3}})+"
        rf"|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"  # as in India
    )
    return rf"^-?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][-+]?\d{{1,3}})?$"


_WITH_POINT, _WITH_COMMA = _pattern(r"\.", ","), _pattern(",", r"\.")


def matches(cells: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def is_number(cells: pa.Array) -> NDArray[np.bool_]:
    return matches(_tidy(cells), f"{_WITH_POINT}|{_WITH_COMMA}")


def parse_numbers(
    table: Table, rows: Indices, columns: Sequence[int], mark: DecimalMark | None
) -> Numbers:
    cells = table.block(rows, columns)
    values = _plain(cells) if table.point_is_decimal and mark != "comma" else None
    if values is None:
        return _Cells(table, rows, columns, cells).parse(mark)
    return Numbers(values.reshape(len(rows), len(columns)), np.zeros(len(columns), bool))


def require_within(
    limits: Range, values: Floats, name: str, table: Table, rows: Indices, column: int
) -> None:
    """`values` were read from those rows of the column, and `name` says what they are."""
    if (outside := limits.excludes(values)).any():
        row = rows[outside.argmax()]
        cell = quoted(table.row(row)[column])
        raise table.error(f"the {name} {cell} {limits.outside}. Correct it.", row, column)


def hundredths(values: Floats) -> Floats:
    """Percent to fractions by moving the decimal point: 1.09 / 100 is not the double 0.0109."""
    distinct, codes = np.unique(values, return_inverse=True)
    moved = [float(Decimal(repr(value)).scaleb(-2)) for value in distinct.tolist()]
    return np.array(moved)[codes].reshape(values.shape)


def currency_codes(texts: Iterable[str]) -> tuple[str, ...]:
    """The distinct ones. Case matters only in GBp, which is pence."""
    return tuple(sorted({"GBX" if text == "GBp" else text.upper() for text in texts} - {""}))


def _plain(cells: pa.Array) -> Floats | None:
    """The fast path, for cells that are all empty or as a program writes them."""
    try:
        values = _cast(pc.if_else(pc.equal(cells, ""), None, cells))
    except pa.ArrowInvalid:
        return None
    return None if np.isinf(values).any() else values


def _cast(cells: pa.Array) -> Floats:
    return np.array(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))


def _tidy(cells: pa.Array) -> pa.Array:
    decorated = pc.match_substring_regex(cells, _DECORATED)
    tidied = cells.filter(decorated)
    if matches(tidied, "[\uff10-\uff19]").any():  # typed on a Japanese keyboard
        tidied = text_array([text.translate(_NARROW) for text in tidied.to_pylist()])
    for pattern, replacement in _TIDYING:
        tidied = pc.replace_substring_regex(tidied, pattern, replacement)
    return pc.replace_with_mask(cells, decorated, tidied)


class _Cells:
    """The cells of a block that are not missing, and where each came from."""

    def __init__(
        self, table: Table, rows: Indices, columns: Sequence[int], cells: pa.Array
    ) -> None:
        self.table, self.rows, self.columns = table, rows, columns
        self.positions = np.flatnonzero(~matches(cells, MISSING))
        self.texts = cells.take(self.positions)

    def parse(self, mark: DecimalMark | None) -> Numbers:
        tidy = _tidy(self.texts)
        comma = self._decimal_mark(tidy, mark) == "comma"
        digits = pc.replace_substring(tidy, "." if comma else ",", "")
        digits = pc.replace_substring(digits, ",", ".")
        numbers = _cast(pc.replace_substring_regex(digits, _GROUP_MARK, ""))
        if np.isinf(numbers).any():
            raise self._error(np.isinf(numbers), "is too large. Correct it.")
        percent = pc.match_substring(self.texts, "%").to_numpy(zero_copy_only=False)
        numbers[percent] = hundredths(numbers[percent])
        signs = np.zeros(len(self.columns), bool)
        signs[self.positions[percent] % len(self.columns)] = True
        bare = signs[self.positions % len(self.columns)] & ~percent & (numbers != 0)
        if bare.any():
            raise self._error(bare, "has no % sign, unlike others in its column. Use one form.")
        values = np.full((len(self.rows), len(self.columns)), np.nan)
        values.flat[self.positions] = numbers
        return Numbers(values, signs, self._currencies())

    def _currencies(self) -> frozenset[str]:
        decorated = self.texts.filter(matches(self.texts, _DECORATED))
        found = pc.extract_regex(decorated, f"(?P<symbol>{CURRENCY})").drop_null()
        return frozenset(_SYMBOLS.get(s, s) for s in found.field("symbol").unique().to_pylist())

    def _decimal_mark(self, tidy: pa.Array, option: DecimalMark | None) -> DecimalMark:
        point, comma = matches(tidy, _WITH_POINT), matches(tidy, _WITH_COMMA)
        if not (point | comma).all():
            raise self._error(
                ~(point | comma), "is not a number. Correct it, or leave the cell empty."
            )
        if not point.all() and not comma.all():
            odd, mark = (~point, "comma") if point.sum() >= comma.sum() else (~comma, "point")
            raise self._error(
                odd, f"has a decimal {mark}, unlike other numbers here. Use one mark throughout."
            )
        if not comma.all() or not matches(tidy, "[.,]").any():
            return "point"
        if not point.all():
            self.table.note("Numbers have a decimal comma.")
            return "comma"
        if option is not None:
            return option
        doubtful = matches(tidy, "," if self.table.point_is_decimal else "[.,]")
        if doubtful.any():
            raise self._error(
                doubtful,
                "may have a decimal mark or a thousands separator, and no other number shows "
                "which. Give --decimal point or --decimal comma.",
            )
        return "point"

    def _error(self, where: NDArray[np.bool_], problem: str) -> Exception:
        first = int(where.argmax())
        row, column = divmod(int(self.positions[first]), len(self.columns))
        message = f"{quoted(self.texts[first].as_py())} {problem}"
        return self.table.error(message, self.rows[row], self.columns[column])


def text_array(texts: Sequence[str]) -> pa.Array:
    return pa.array(texts, TEXT)
