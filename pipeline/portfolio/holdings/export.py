"""Write a portfolio in its plainest form, which reads back as the same holdings."""

import os
import re
from collections.abc import Sequence

import pandas as pd

from pipeline.instruments.catalogue import (
    given_terms,
    kind_of,
)
from pipeline.market.export import write_table
from pipeline.portfolio.holdings.row import Row
from pipeline.portfolio.portfolio import DEFAULT_BOOK
from pipeline.reading.table import FORMULA_STARTS, cell_text

_IDENTIFIERS = ("name", "isin", "cusip", "sedol", "exchange", "country", "description")
_ORDER = ("date", "book", "asset", "type", "currency", "weight", "value", "quantity", "notional")


def export_portfolio(rows: Sequence[Row], path: str | os.PathLike[str]) -> None:
    """CSV or Parquet, with a line for each of the netted `rows`."""
    table = pd.DataFrame(map(_line, rows)).fillna("")
    if (table["book"] == DEFAULT_BOOK).all():
        del table["book"]
    if table["value_currency"].any():  # A blank would leave it to the reader's judgement.
        table["value_currency"] = table["value_currency"].where(
            table["value_currency"] != "", table["currency"]
        )
    always = ("asset", "type", "currency")
    names = [name for name in dict.fromkeys([*_ORDER, *table]) if name in table]
    table = table[[name for name in names if name in always or table[name].any()]]
    if os.fspath(path).lower().endswith(".csv"):
        table = table.map(_as_text)
    write_table(table.set_index(table.columns[0]), path)


def _line(row: Row) -> dict[str, str]:
    holding, identity = row.holding, row.identity
    terms = {term.name: term.written(value) for term, value in given_terms(holding)}
    # Until it is matched, the columns beside it are what tells a shared ticker's firms apart.
    is_named = row.found_by or not identity.symbol or not kind_of(holding.type).is_security
    cells = {
        "date": row.start if row.start.year > 1 else None,
        "book": row.book,
        "asset": holding.asset if is_named else identity.symbol,
        "type": holding.type,
        "currency": holding.terms.currency,
        holding.terms.measure: holding.amount,
        "value_currency": holding.terms.value_currency,
        **terms,
        "proxy": holding.proxy,
        **{f"sector{at + 1 if at else ''}": label for at, label in enumerate(holding.sector)},
        **{name: getattr(identity, name) for name in _IDENTIFIERS},
    }
    return {name: cell_text(value) for name, value in cells.items()}


def _as_text(cell: str) -> str:
    """So that a spreadsheet runs no name as a formula."""
    is_number = re.fullmatch(r"-[\d.]+(e[-+]\d+)?%?", cell)
    return f"'{cell}" if cell.startswith(FORMULA_STARTS) and not is_number else cell
