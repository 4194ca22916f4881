"""Columns that were not used are named, and warned of if they could change what a row means."""

import re

import numpy as np

from pipeline.base.names import listing
from pipeline.instruments.catalogue import all_terms
from pipeline.portfolio.holdings.row import Row
from pipeline.portfolio.holdings.sheet import Sheet
from pipeline.reading import words

_TELLING = re.compile(
    "^(delta|leverage|gearing|hedgeratio|underl|basiswert|coupon|maturity|expir)|"
    "^short(qty|quantity|shares|units|position|value|marketvalue|mv|weight)?$"
)


def name_unused(sheet: Sheet, rows: list[Row]) -> None:
    columns, header = sheet.columns, sheet.header
    for column in columns.all_of("benchmark"):
        sheet.uses[column] = ""
        if not any(getattr(sheet.options, name, None) for name in ("benchmark", "books")):
            text = (
                f"The column {header[column]!r} looks like a benchmark's weights, and is not used: "
                "the figures are for the book alone. For the risk against it, give --benchmark "
                f"{header[column]!r}."
            )
            sheet.table.note(text)
            sheet.warnings.append(text)
    accounts = [at for at in columns.all_of("account") if len(sheet.labels(at)) > 1]
    if accounts and not columns.has("book"):
        sheet.table.note(
            "All accounts are added up as one book. For one book each, give --portfolio-column "
            f"'book={header[accounts[0]]}'."
        )
    unused = [
        repr(title or f"#{at + 1}")
        for at, title in enumerate(header)
        if not sheet.uses.get(at) and sheet.filled(at).any()
    ]
    if unused:
        sheet.table.note(f"Columns that are not used: {listing(unused, 60)}.")
    telling = columns.all_of(*(name for name, term in all_terms().items() if term.is_telling))
    is_stock = np.array([row.kind.is_security for row in rows])
    for column, title in enumerate(header):
        if not sheet.uses.get(column) and (column in telling or _TELLING.search(words.key(title))):
            filled = (
                is_stock & sheet.filled(column) & ~sheet.where(column, r"^(0|1|100 ?%)([.,]0*)?$")
            )
            cells = sheet.cells(column)
            names = [
                rows[at].holding.asset
                for at in np.flatnonzero(filled)
                if cells[at] != rows[at].holding.asset
            ]
            if names:
                sheet.warn(
                    f"the column {title!r} is not used, and {listing(names)} is valued as a plain "
                    "holding of shares. If it is something else, give its 'type' and its signed "
                    "amount."
                )
