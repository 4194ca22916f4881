"""Read the firm's own daily P&L: actual, hypothetical or both."""

import re

import pandas as pd

from pipeline.base.errors import InputError
from pipeline.base.names import listing
from pipeline.base.options import DEFAULTS, ReadOptions
from pipeline.base.ranges import AMOUNT
from pipeline.reading import words
from pipeline.reading.dates import parse_dates
from pipeline.reading.labels import Spellings
from pipeline.reading.layout import (
    below_header,
    data_rows,
    date_columns,
    find_header,
    require_aligned,
)
from pipeline.reading.numbers import hundredths, parse_numbers, require_within
from pipeline.reading.sources import Source, read_tables
from pipeline.reading.table import Indices, Table

_PNL = "pnl|pl|pandl|profitandloss|profitloss|guv|returns?|daily"
_KINDS = {
    "actual": "actual|apl|dirty|tatsachlich(e|er|es)?|reel(le)?|effectif",
    "hypothetical": "hypothetical|hypo|hpl|clean|hypothetisch(e|er|es)?|hypothetique",
}


def read_pnl(source: Source, options: ReadOptions = DEFAULTS) -> pd.DataFrame:
    """`date`, `book` ("" if none is named), the kinds given, and each row's `place`.

    Its `attrs` have the `currencies` that the cells or the headers name, and `notes` on how the
    source was read.
    """
    tables = read_tables(source, options.encoding, lambda table: _header(table) is not None)
    parts, notes = [], []
    for table in tables:
        parts.append(_read(table, options))
        notes += table.notes
    frame = pd.concat([part for part, _ in parts], ignore_index=True)
    frame["book"] = frame["book"].map(Spellings())
    frame = frame.drop_duplicates([name for name in frame if name != "place"])
    if len(twice := frame[frame.duplicated(["date", "book"])]):
        raise InputError(
            f"{twice['place'].iloc[0]}: {twice['date'].iloc[0].date()} has two different P&Ls. "
            "Keep one row for each day, or tell the rows apart by a column 'book'."
        )
    frame = frame.sort_values(["book", "date"], ignore_index=True)
    frame.attrs["currencies"] = sorted({code for _, codes in parts for code in codes})
    frame.attrs["notes"] = list(dict.fromkeys(notes))
    return frame


def _kind(header: str) -> str | None:
    key = re.sub(r"(eur|usd|gbp|chf|jpy)$", "", words.key(re.sub(r"[()\[\]]", " ", header)))
    for spelled in (words.key(header), key):
        for kind, pattern in _KINDS.items():
            if re.fullmatch(f"({_PNL})*({pattern})({_PNL})*", spelled):
                return kind
    return None


def _header(table: Table) -> int | None:
    return find_header(table, lambda row: any(map(_kind, row)) and sum(map(bool, row)) > 1)


def _read(table: Table, options: ReadOptions) -> tuple[pd.DataFrame, set[str]]:
    if (top := _header(table)) is None:
        raise table.error(
            "found no column 'actual' or 'hypothetical'. Head the P&L as one of them: actual is "
            "what was booked, and hypothetical is yesterday's positions at today's prices."
        )
    header, columns = table.row(top), dict[str, int]()
    for column, text in enumerate(header):
        if (kind := _kind(text)) and (first := columns.setdefault(kind, column)) != column:
            both = listing([header[first], text])
            raise table.error(f"the columns {both} could both be the {kind} P&L. Keep one.")
    date = next(iter(words.ranked(header, words.DATE) or date_columns(table)), None)
    if date is None:
        raise table.error("found no column of dates. Add one, headed 'date'.")
    used = list(columns.values())
    rows = data_rows(table, below_header(table, top), date, used)
    require_aligned(table, rows, header, max(used))
    numbers = parse_numbers(table, rows, used, options.decimal)
    frame = pd.DataFrame(
        {
            "date": parse_dates(table, rows, date, options).astype("datetime64[us]"),
            "book": _books(table, rows, header),
            "place": [table.place(row) for row in rows],
        }
    )
    for kind, values, signed in zip(columns, numbers.values.T, numbers.percent_signs, strict=True):
        require_within(AMOUNT, values, f"{kind} P&L", table, rows, columns[kind])
        bare_percent = words.says_percent(header[columns[kind]]) and not signed
        frame[kind] = hundredths(values) if bare_percent else values
    named = (
        re.findall(r"(?<![A-Z])(EUR|USD|GBP|CHF|JPY)(?![A-Z])", header[c].upper()) for c in used
    )
    return frame, {*numbers.currencies, *(code for codes in named for code in codes)}


def _books(table: Table, rows: Indices, header: list[str]) -> list[str]:
    if (column := words.find(header, words.BOOK)) is None:
        return [""] * len(rows)
    books = table.texts(rows, column)
    if "" in books and any(books):
        raise table.error("the book is missing. Fill it in.", rows[books.index("")], column)
    return books
