"""How each column and row of a portfolio was understood: shown to a person, or exported as a
plain file that reads back as the same holdings.
"""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from pipeline.base.names import counted, printable
from pipeline.instruments.catalogue import given_terms, kind_of, terms_of
from pipeline.instruments.holding import REPORTING
from pipeline.market.export import write_table
from pipeline.portfolio.holdings.kinds import written_type
from pipeline.portfolio.holdings.reader import Matched
from pipeline.portfolio.holdings.row import Row, Total
from pipeline.portfolio.portfolio import DEFAULT_BOOK, Portfolio
from pipeline.reading.table import FORMULA_STARTS, cell_text

_MOST_LINES = 5000

_IDENTITY = ("name", "isin", "cusip", "sedol", "exchange", "country", "description")
_ORDER = ("date", "book", "asset", "type", "currency", "weight", "value", "quantity", "notional")


def review(matched: Matched, portfolio: Portfolio) -> dict[str, Any]:
    """All of it, as JSON can hold it."""
    statement = matched.statement
    return {
        "source": statement.name,
        "as_of": statement.as_of,
        "books": portfolio.books,
        "currencies": portfolio.currencies,
        "columns": [use._asdict() for use in statement.uses],
        "rows": [*map(_facts, statement.rows, matched.rows)],
        "passed_over": [passed._asdict() for passed in statement.passed],
        "sums": _sums(statement.rows),
        "totals": [total._asdict() for total in matched.totals],
        "unmatched": [
            {"asset": row.holding.asset, "share": share, "problem": row.problem}
            for row, share in matched.left.largest_first
        ],
        "notes": portfolio.notes,
        "warnings": portfolio.warnings,
    }


def _facts(read: Row, row: Row) -> dict[str, Any]:
    holding, terms = row.holding, row.holding.terms
    identity = {name: text for name, text in read.identity._asdict().items() if text}
    return {
        "place": terms.place,
        "book": row.book,
        "date": row.start if row.start.year > 1 else None,
        "asset": holding.asset,
        "type": holding.type,
        "measure": terms.measure,
        "amount": holding.amount,
        "currency": terms.currency,
        "value_currency": terms.value_currency,
        "sector": " / ".join(holding.sector),
        **identity,
        **{term.name: value for term, value in given_terms(holding)},
        "matched_by": row.found_by,
        "problem": row.problem,
    }


def _sums(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Of the values or weights of each book on its last date, by their currency."""
    last: dict[str, Any] = {}
    for row in rows:
        last[row.book] = max(row.start, last.get(row.book, row.start))
    parts: dict[tuple[str, str], list[float]] = defaultdict(list)
    for row in rows:
        if row.start == last[row.book] and not math.isnan(row.value):
            unit = "weight" if row.holding.terms.measure == "weight" else row.value_currency
            parts[row.book, unit].append(row.value)
    return [
        {"book": book, "unit": unit, "rows": len(values), "sum": math.fsum(values)}
        for (book, unit), values in parts.items()
    ]


def describe(matched: Matched, portfolio: Portfolio) -> str:
    statement, found = matched.statement, review(matched, portfolio)
    count, books = len(matched.rows), len(portfolio.books)
    name = statement.name
    lines = [f"{printable(name)}: {counted(count, 'holding')} in {counted(books, 'book')}"]
    if uses := [
        {"column": use.header, "read as": use.role or "not used"} for use in statement.uses
    ]:
        lines += ["", *_table(uses)]
    lines += ["", *_table([_line(facts, name, books > 1) for facts in found["rows"][:_MOST_LINES]])]
    if count > _MOST_LINES:
        lines.append(f"and {count - _MOST_LINES:,} more, which --json lists.")
    if passed := [
        {"row": _within(place, name), "label": label, "passed over as": why}
        for place, label, why in statement.passed[:_MOST_LINES]
    ]:
        lines += ["", *_table(passed)]
    lines += ["", *(_sum(facts, books > 1) for facts in found["sums"][:_MOST_LINES])]
    lines += [_reconciled(total, statement.name) for total in matched.totals[:_MOST_LINES]] or [
        "The file states no total to compare with."
    ]
    lines += ["", *portfolio.notes, *(f"Warning: {text}" for text in portfolio.warnings)]
    if matched.market is None:
        lines.append("Give the prices too, right after `hkc check`, to see what is matched.")
    return "\n".join([*lines, *_unmatched(matched)])


def _line(facts: dict[str, Any], source: str, several: bool) -> dict[str, str]:
    amount, stated = facts["amount"], facts["value_currency"]
    terms = [
        f"{term.name} {facts[term.name]}" for term in terms_of(facts["type"]) if term.name in facts
    ]
    matched = f"by {facts['matched_by']}" if facts["matched_by"] else ""
    return {
        "row": _within(facts["place"], source),
        "book": facts["book"] if several else "",
        "date": str(facts["date"] or ""),
        "asset": facts["asset"],
        "name": facts.get("name", facts.get("description", ""))[:32],
        "type": facts["type"],
        "currency": facts["currency"],
        "amount": f"{amount:.6g}" if facts["measure"] == "weight" else _money(amount),
        "as": facts["measure"]
        + (f" in {'the base currency' if stated == REPORTING else stated}" if stated else ""),
        "matched": "no" if facts["problem"] else matched,
        "terms": ", ".join(terms),
    }


def _money(amount: float) -> str:
    return f"{amount:,.2f}" if abs(amount) >= 1 or not amount else f"{amount:.6g}"


def _within(place: str, source: str) -> str:
    return place.removeprefix(f"{source}, ")


def _sum(found: dict[str, Any], several: bool) -> str:
    unit, of = found["unit"], f" of {found['book']!r}" if several else ""
    if unit == "weight":
        return f"The weights{of} add up to {found['sum']:.6g}."
    currency = "" if unit in ("", REPORTING) else f" {unit}"
    return (
        f"The values{of} add up to {_money(found['sum'])}{currency}, over {found['rows']:,} rows."
    )


def _reconciled(total: Total, source: str) -> str:
    start = f"The total in {_within(total.place, source)} is {_money(total.stated)}"
    if total.agrees is None:
        return f"{start}, and cannot be checked: its rows are in several currencies."
    if total.agrees:
        return f"{start}, and agrees with its rows."
    found, missing = _money(total.found), _money(total.stated - total.found)
    return f"{start}, but its rows add up to {found}: a difference of {missing}."


def _unmatched(matched: Matched) -> Iterator[str]:
    if not matched.left.rows:
        return
    yield f"\nCannot be valued: {matched.left.extent}."
    for reason in matched.left.reasons(_MOST_LINES):
        yield f"  {_within(reason, matched.statement.name)}"
    if blank_map := matched.left.map_to_fill_in(_MOST_LINES):
        yield "\nA --map to fill in, with a column of the market data, cash or skip:"
        yield blank_map


def _table(rows: Sequence[dict[str, str]]) -> list[str]:
    """Without the columns that are empty throughout."""
    columns = []
    for name in rows[0]:
        if any(cells := [printable(row[name]) for row in rows]):
            width = max(map(len, [name, *cells]))
            pad = str.rjust if name == "amount" else str.ljust
            columns.append([pad(cell, width) for cell in (name, *cells)])
    return ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]


def export_portfolio(rows: Sequence[Row], path: str | os.PathLike[str]) -> None:
    """CSV or Parquet, with a line for each of the netted `rows`."""
    table = pd.DataFrame(map(_exported, rows)).fillna("")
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


def _exported(row: Row) -> dict[str, str]:
    holding, identity = row.holding, row.identity
    terms = {term.name: term.written(value) for term, value in given_terms(holding)}
    # Until it is matched, the columns beside it are what tells a shared ticker's firms apart.
    is_named = row.found_by or not identity.symbol or not kind_of(holding.type).is_security
    cells = {
        "date": row.start if row.start.year > 1 else None,
        "book": row.book,
        "asset": holding.asset if is_named else identity.symbol,
        "type": written_type(holding.type, identity),
        "currency": holding.terms.currency,
        holding.terms.measure: holding.amount,
        "value_currency": holding.terms.value_currency,
        **terms,
        "proxy": holding.proxy,
        **{f"sector{at + 1 if at else ''}": label for at, label in enumerate(holding.sector)},
        **{name: getattr(identity, name) for name in _IDENTITY},
    }
    # Without the market data, a value in another currency has not yet become a price.
    if (
        (mark := holding.mark)
        and mark.currency
        and holding.terms.measure == "quantity"
        and not terms.keys() & {"price", "dirty_price"}
    ):
        cells |= {"value": mark.value, "value_currency": mark.currency}
    return {name: cell_text(value) for name, value in cells.items()}


def _as_text(cell: str) -> str:
    """So that a spreadsheet runs no name as a formula."""
    is_number = re.fullmatch(r"-[\d.]+(e[-+]\d+)?%?", cell)
    return f"'{cell}" if cell.startswith(FORMULA_STARTS) and not is_number else cell
