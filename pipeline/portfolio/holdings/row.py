"""A row of a file of holdings as it was understood, and which security it is about."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

from pipeline.instruments.catalogue import INSTRUMENTS
from pipeline.instruments.codes import CUSIP, ISIN
from pipeline.instruments.holding import Holding
from pipeline.instruments.instrument import Instrument
from pipeline.portfolio.holdings.columns import DESCRIPTIONS
from pipeline.portfolio.holdings.sheet import Sheet
from pipeline.reading import words

NOT_FOUND = "not found"
"""The problem of a row that has no column."""
_ISIN, _CUSIP = re.compile(ISIN), re.compile(CUSIP)


class Identity(NamedTuple):
    """All that a row says about which security it is."""

    symbol: str = ""
    isin: str = ""
    cusip: str = ""
    sedol: str = ""
    name: str = ""
    exchange: str = ""
    country: str = ""
    description: str = ""
    """A name that is free text."""
    codes: tuple[str, ...] = ()
    """Further identifiers, such as a Bloomberg ticker or a WKN."""

    @property
    def label(self) -> str:
        """What the holding is called until it is matched."""
        return self.symbol or self.isin or self.name or self.description or self.cusip or self.sedol


Marks = tuple[Identity, str]  # with the currency of its prices


Labels = dict[tuple[date, Marks], str]


class Row(NamedTuple):
    book: str
    start: date
    holding: Holding
    identity: Identity
    value: float = float("nan")
    """The market value or the weight that the file gives it, whatever the amount was taken from."""
    size: float = float("nan")
    """How much of the book it is, in the same unit: for a contract, its notional."""
    value_currency: str = ""
    """Of those two, if they are money: a code, `REPORTING`, or "" for the base currency."""
    price: float = float("nan")
    """The file's own."""
    units: float = float("nan")
    """Of its underlying, if its amount is money that only the market's price can bear out."""
    rival: Mapping[str, Any] | None = None
    """The terms of another reading, until the market data has ruled out one of the two."""
    as_stock: Holding | None = None
    """What it is if the market data has its prices, since its type was only inferred."""
    problem: str = ""
    """Why it cannot be valued, with the remedy."""
    found_by: str = ""
    """The identifier that matched the market data."""

    @property
    def kind(self) -> type[Instrument]:
        return INSTRUMENTS.get(self.holding.type, Instrument)  # as `kind_of`, without its call


class Passed(NamedTuple):
    """A row that holds no position of its own."""

    place: str
    label: str
    reason: str


class Total(NamedTuple):
    """A sum that the file states, beside that of the rows that were read."""

    place: str
    label: str
    stated: float
    found: float
    agrees: bool | None
    """None if the rows are in several currencies, so that they have no sum."""


def in_force(rows: Sequence[Row], day: date) -> list[Row]:
    """Of each book, the rows held at the close of `day`, or its first if it starts later."""
    starts: dict[str, set[date]] = defaultdict(set)
    for book, start in {row[:2] for row in rows}:
        starts[book].add(start)
    current = {
        book: max((start for start in days if start <= day), default=min(days))
        for book, days in starts.items()
    }
    return [row for row in rows if row.start == current[row.book]]


def read_identities(sheet: Sheet) -> list[Identity]:
    columns = sheet.columns
    symbols, names = sheet.texts("asset"), sheet.texts("name")
    blank = [""] * len(sheet)
    is_free = words.key(columns.title("name")) in DESCRIPTIONS
    others = []
    for column in columns.of.get("asset", [])[1:]:
        if _identifies(cells := sheet.cells(column), symbols):
            sheet.uses.setdefault(column, "identifier")
            others.append(cells)
    isins = [text.upper() for text in sheet.texts("isin")]
    if columns.first("isin") in columns.all_of("asset"):  # It may hold tickers too.
        isins = [text if _ISIN.match(text) else "" for text in isins]
    cusips = sheet.texts("cusip")
    if columns.first("cusip") == columns.first("asset"):
        cusips = [text if _CUSIP.match(text) else "" for text in cusips]
    fields = (
        symbols,
        isins,
        [_padded(text, 9) for text in cusips],
        [_padded(text, 7) for text in sheet.texts("sedol")],
        blank if is_free else names,
        sheet.texts("exchange"),
        sheet.texts("country"),
        names if is_free else blank,
        [tuple(filter(None, codes)) for codes in zip(*others, strict=True)] or [()] * len(sheet),
    )
    return list(map(Identity._make, zip(*fields, strict=True)))


def _identifies(cells: Sequence[str], symbols: Sequence[str]) -> bool:
    """A column of a few flags does not, though one of them may spell a ticker."""
    return len({*cells} - {""}) > 0.8 * len({*symbols} - {""})


def _padded(code: str, length: int) -> str:
    """With the zeros that a spreadsheet took off. One that it made a float of is lost."""
    if "E+" in code:
        return ""
    return code.zfill(length) if code.isdigit() else code


def marks_of(row: Row) -> Marks:
    return row.identity, row.holding.terms.currency


def told_apart(marks: Sequence[Marks]) -> str:
    """What shows that these are not all one security, or "". A blank shows nothing."""
    if len(marks) < 2:
        return ""
    if len({currency for _, currency in marks} - {""}) > 1 and not _differ(marks, "isin"):
        return "currency"
    for field in ("isin", "cusip", "sedol", "exchange", "country", "name"):
        if _differ(marks, field):
            return field
        if field in ("isin", "cusip", "sedol") and all(
            getattr(identity, field) for identity, _ in marks
        ):
            break  # One security, whatever it is called and wherever it was bought.
    return ""


def _differ(marks: Sequence[Marks], field: str) -> bool:
    texts = {getattr(identity, field) for identity, _ in marks}
    return len({"".join(filter(str.isalnum, text.casefold())) for text in texts} - {""}) > 1


def mark(marks: Marks, field: str) -> str:
    return marks[1] if field == "currency" else str(getattr(marks[0], field))


def shared_tickers(rows: Iterable[Row]) -> Labels:
    """A name of its own, such as `MRK (DE0006599905)`, for each security that shares a ticker."""
    groups: dict[tuple[date, str], list[Marks]] = defaultdict(list)
    held = (row for row in rows if row.kind.is_security and row.holding.amount)
    for start, asset, identity, currency in dict.fromkeys(
        (row.start, row.holding.asset, row.identity, row.holding.terms.currency) for row in held
    ):
        groups[start, asset.casefold()].append((identity, currency))
    labels = {}
    for (start, _), group in groups.items():
        for marks, detail in _details(group).items() if len(group) > 1 else ():
            labels[start, marks] = f"{marks[0].label} ({detail})"
    return labels


def _details(group: list[Marks]) -> dict[Marks, str]:
    if not (field := told_apart(group)):
        return {}
    parts: dict[str, list[Marks]] = defaultdict(list)
    for marks in group:
        parts[mark(marks, field)].append(marks)
    found: dict[Marks, str] = {}
    for text, part in parts.items():
        inner = _details(part)
        found |= {marks: " ".join(filter(None, (text, inner.get(marks)))) or "?" for marks in part}
    return found
