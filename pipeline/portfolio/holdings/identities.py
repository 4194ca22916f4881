"""Which security each row is about, and what tells two of them apart."""

import re
from collections.abc import Sequence

from pipeline.instruments.codes import CUSIP, ISIN
from pipeline.portfolio.holdings import vocabulary
from pipeline.portfolio.holdings.row import Identity, Row
from pipeline.portfolio.holdings.sheet import Sheet
from pipeline.reading import words

_ISIN, _CUSIP = re.compile(ISIN), re.compile(CUSIP)
Marks = tuple[Identity, str]  # with the currency of its prices


def read_identities(sheet: Sheet) -> list[Identity]:
    columns = sheet.columns
    symbols, names = sheet.texts("asset"), sheet.texts("name")
    blank = [""] * len(sheet)
    is_free = words.key(columns.title("name")) in vocabulary.DESCRIPTIONS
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
        [tuple(filter(None, own)) for own in zip(*others, strict=True)] or [()] * len(sheet),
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
        if field in ("isin", "cusip", "sedol") and all(getattr(own, field) for own, _ in marks):
            break  # One security, whatever it is called and wherever it was bought.
    return ""


def _differ(marks: Sequence[Marks], field: str) -> bool:
    texts = {getattr(identity, field) for identity, _ in marks}
    return len({"".join(filter(str.isalnum, text.casefold())) for text in texts} - {""}) > 1


def mark(marks: Marks, field: str) -> str:
    return marks[1] if field == "currency" else str(getattr(marks[0], field))
