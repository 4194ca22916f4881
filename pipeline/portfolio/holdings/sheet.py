"""The cells of a list of holdings, by role."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pyarrow.compute as pc

from pipeline.base.errors import InputError
from pipeline.base.names import listing
from pipeline.base.options import DecimalMark, PortfolioOptions
from pipeline.base.ranges import AMOUNT
from pipeline.instruments.catalogue import all_terms
from pipeline.instruments.codes import CUSIP, ISIN
from pipeline.instruments.recognition import Style
from pipeline.instruments.terms import Number
from pipeline.market.day_runs import Flags
from pipeline.portfolio.holdings.columns import AMOUNTS, BESIDE_VALUES, IDENTIFIERS, NAMES, Columns
from pipeline.reading import words
from pipeline.reading.numbers import MISSING, Floats, Numbers, is_number, matches, parse_numbers
from pipeline.reading.table import Indices, Table, as_typed

# Not NA, NAN or NONE, which may be tickers.
_BLANK = "^([-\u2013\u2014]{1,3}|null|NULL|nan|None|n/a|N/A|#N/A.*|<NA>)$"
_FEW = 200
_OVER_12 = r"(1[3-9]|2\d|3[01])"
_SHOWS_POINT = r"\.(\d\d?|\d{4,})\D*$|,\d{3}[.,]\d|(^\D*0|\d{4})\.\d|\$[1-9]\d*,\d{3}"
_SHOWS_COMMA = r",(\d\d?|\d{4,})\D*$|\.\d{3}[.,]\d|(^\D*0|\d{4}),\d"


@dataclass(frozen=True, eq=False)
class Sheet:
    table: Table
    rows: Indices
    columns: Columns
    options: PortfolioOptions
    warnings: list[str]
    uses: dict[int, str] = field(default_factory=dict)
    """What each column has turned out to be, so that the others can be named as unused."""
    mark: DecimalMark | None = None
    style: Style = field(default_factory=Style)
    _cells: dict[int, list[str]] = field(default_factory=dict, init=False)
    _numbers: dict[int, Numbers] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def header(self) -> tuple[str, ...]:
        return self.columns.header

    @property
    def date_options(self) -> PortfolioOptions:
        """With the order of day and month that its other dates show."""
        if self.options.date_order or self.style.is_month_first is None:
            return self.options
        order = "month-first" if self.style.is_month_first else "day-first"
        return self.options.model_copy(update={"date_order": order})

    def only(self, kept: Flags | Indices) -> Self:
        rows = self.rows[kept]
        return self if len(rows) == len(self.rows) else replace(self, rows=rows)

    def use(self, role: str) -> int | None:
        if (column := self.columns.first(role)) is not None:
            self.uses.setdefault(column, role)
        return column

    def cells(self, column: int | None) -> list[str]:
        """With "" for the dashes and words that stand for nothing."""
        if column is None:
            return [""] * len(self)
        if column not in self._cells:
            block = self.table.block(self.rows, [column])
            encoded = pc.if_else(matches(block, _BLANK), "", block).dictionary_encode()
            texts = [*map(as_typed, encoded.dictionary.to_pylist())]
            self._cells[column] = [texts[code] for code in encoded.indices.to_numpy().tolist()]
        return self._cells[column]

    def texts(self, role: str) -> list[str]:
        return self.cells(self.use(role))

    def labels(self, column: int) -> set[str]:
        """A column's distinct texts, or none if there are too many for labels."""
        distinct = pc.unique(self.table.block(self.rows, [column]))
        texts = distinct.to_pylist() if len(distinct) <= _FEW else []
        return {text for text in texts if text and not re.match(_BLANK, text)}

    def where(self, column: int | None, pattern: str) -> Flags:
        if column is None:
            return np.zeros(len(self), bool)
        return matches(self.table.block(self.rows, [column]), pattern)

    def filled(self, column: int | None) -> Flags:
        return np.zeros(len(self), bool) if column is None else ~self.where(column, MISSING)

    def mostly(self, column: int, pattern: str) -> bool:
        return bool(2 * self.where(column, pattern).sum() > self.filled(column).sum())

    def parsed(self, column: int) -> Numbers:
        if column not in self._numbers:
            self._numbers[column] = parse_numbers(self.table, self.rows, [column], self.mark)
        return self._numbers[column]

    def figures(self, role: str) -> Floats:
        """NaN for whatever is no plain amount. For checks, where a fault need not stop the run."""
        values = self._figures(role)
        return np.where(AMOUNT.excludes(values), np.nan, values)

    def _figures(self, role: str) -> Floats:
        values = np.full(len(self), np.nan)
        if (column := self.columns.first(role)) is None:
            return values
        with suppress(InputError):
            return self.parsed(column).values[:, 0]
        numeric = is_number(self.table.block(self.rows, [column]))
        with suppress(InputError):
            values[numeric] = self.only(numeric).parsed(column).values[:, 0]
        return values

    def line(self, at: int) -> int:
        return int(self.table.lines[self.rows[at]])

    def lines(self, among: Iterable[int]) -> str:
        """`line 3, 4 and 2 more`."""
        return f"{self.table.unit} {listing([str(self.line(at)) for at in among])}"

    def error(self, message: str, at: int | np.intp, column: int | None = None) -> InputError:
        return self.table.error(message, self.rows[at], column)

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.table.name}: {message}")


def sheet_of(
    table: Table,
    rows: Sequence[int],
    columns: Columns,
    options: PortfolioOptions,
    warnings: list[str],
    titles: Sequence[str],
) -> Sheet:
    """With the roles that only the cells can settle."""
    of = {role: list(places) for role, places in columns.of.items()}
    sheet = Sheet(table, np.array(rows, np.intp), replace(columns, of=of), options, warnings)
    for role, places in of.items():  # An export may have every column that its system knows.
        if role not in columns.chosen and len(places) > 1:
            places.sort(key=lambda column: not sheet.filled(column).any())
    _settle_vague_headers(sheet)
    _settle_identifiers(sheet)
    return replace(sheet, mark=options.decimal or _decimal_mark(sheet), style=_style(sheet, titles))


def _style(sheet: Sheet, titles: Sequence[str]) -> Style:
    columns = sheet.columns
    quantity, price = columns.title("quantity"), columns.title("price")
    amounts = [sheet.header[at] for at in columns.all_of(*AMOUNTS)]
    is_typed = columns.title("type") == "type" and {*amounts} <= {*AMOUNTS}
    return Style(
        words.key(columns.title("asset")) == "asset" or is_typed,
        words.key(quantity) == "contracts",
        bool(
            re.search(r"(?i)pence|cent|\(p\)|gbx|%", price)
            or re.search(r"(?i)nom|\bpar\b|face|nennwert|principal", quantity)
        ),
        _is_month_first(sheet, titles),
    )


def _is_month_first(sheet: Sheet, titles: Sequence[str]) -> bool | None:
    """By the option, or by those dates in its titles, names and columns that have a day over 12."""
    if sheet.options.date_order in ("month-first", "day-first"):
        return sheet.options.date_order == "month-first"
    dated = sheet.columns.all_of("asset", "name", "date", "maturity", "expiry", "accrual_start")
    cells = sheet.table.block(sheet.rows, dated)
    cells = cells.filter(pc.match_substring(cells, "/"))
    month_first, day_first = (
        bool(matches(cells, pattern).any() or any(re.search(pattern, text) for text in titles))
        for pattern in (rf"\b\d\d?/{_OVER_12}/\d\d", rf"(^|[^\d/]){_OVER_12}/\d\d?/\d\d")
    )
    return None if month_first == day_first else month_first


def _is_numeric(sheet: Sheet, column: int) -> bool:
    numbers = is_number(sheet.table.block(sheet.rows, [column]))
    return bool(2 * numbers.sum() > sheet.filled(column).sum())


def _settle_vague_headers(sheet: Sheet) -> None:
    columns, header = sheet.columns, sheet.header
    for role, names in BESIDE_VALUES.items():
        if columns.is_open(role) and columns.has("value"):
            vague = words.ranked(header, names, columns.spare)
            columns.of[role] = [column for column in vague if _is_numeric(sheet, column)]
    columns.of["benchmark"] = [at for at in columns.all_of("benchmark") if _is_numeric(sheet, at)]
    if columns.is_open("name"):
        vague = words.ranked(header, NAMES, columns.spare)
        columns.of["name"] = [column for column in vague if not _is_numeric(sheet, column)]
    # A header may stand over the currency, with the figure in the unnamed column after it.
    values = columns.of.get("value", [])
    for at, column in enumerate(values):
        follows = column + 1 in columns.spare and words.is_unnamed(header[column + 1])
        if follows and sheet.mostly(column, "^[A-Za-z]{3}$") and _is_numeric(sheet, column + 1):
            values[at] = column + 1
            columns.of["local_figures"] = [column + 1]
            columns.of.setdefault("quote_currency", []).append(column)


def _settle_identifiers(sheet: Sheet) -> None:
    columns = sheet.columns
    symbols = columns.of.setdefault("asset", [])
    for role, pattern in (("isin", ISIN), ("cusip", CUSIP)):
        if columns.is_open(role):
            among = [*symbols, *(columns.spare if role == "isin" else ())]
            columns.of[role] = [column for column in among if sheet.mostly(column, pattern)][:1]
    if "asset" not in columns.chosen:  # A ticker names a holding better than a number does.
        symbols.sort(key=lambda column: column in columns.all_of("isin", "cusip"))
    if not columns.has(*IDENTIFIERS):
        symbols += [
            at for at in columns.spare if sheet.filled(at).any() and not _is_numeric(sheet, at)
        ]
        if not symbols:
            raise sheet.table.error(
                "found no column that says what is held. Head one 'asset', or name it with "
                "--portfolio-column asset=HEADER."
            )
        sheet.table.note(f"The column {sheet.header[symbols[0]]!r} is taken to name the assets.")


def _decimal_mark(sheet: Sheet) -> DecimalMark | None:
    """That of all the figures, so that a price of 12.50 settles a quantity of 1,200."""
    terms = [name for name, term in all_terms().items() if isinstance(term, Number)]
    cells = sheet.table.block(sheet.rows, sheet.columns.all_of(*AMOUNTS, *terms))
    point, comma = (matches(cells, pattern).any() for pattern in (_SHOWS_POINT, _SHOWS_COMMA))
    return None if point == comma else "point" if point else "comma"
