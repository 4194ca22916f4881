"""Give each row its column of the market data, and never one column to two securities."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date

from pipeline.base.names import listing
from pipeline.instruments.cash import Cash
from pipeline.instruments.catalogue import DEFAULT
from pipeline.instruments.codes import currency_of
from pipeline.instruments.holding import REPORTING, Holding, Terms
from pipeline.portfolio.holdings.identities import Marks, mark, marks_of, told_apart
from pipeline.portfolio.holdings.lookup import FATES, WAYS, Lookup, Match
from pipeline.portfolio.holdings.row import Identity, Row

NOT_FOUND = "not found"
"""The problem of a row that has no column."""

Labels = dict[tuple[date, Marks], str]
_TITLES = {"isin": "ISIN", "cusip": "CUSIP", "sedol": "SEDOL"}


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
        found |= {own: " ".join(filter(None, (text, inner.get(own)))) or "?" for own in part}
    return found


def match_rows(rows: Sequence[Row], lookup: Lookup) -> list[Row]:
    """Each under its column's name, or with the problem that it has none."""
    labels = shared_tickers(rows)
    if not (labels or lookup.has_market or lookup.translations):
        return list(rows)
    matched = [
        _matched(row, labels.get((row.start, marks_of(row)), "") if labels else "", lookup)
        for row in rows
    ]
    return _without_contests(matched, labels)


def _matched(row: Row, label: str, lookup: Lookup) -> Row:
    holding = row.holding
    if holding.proxy and (proxy := lookup.find(Identity(holding.proxy))):
        row = row._replace(holding=(holding := holding._replace(proxy=proxy.column)))
    found = lookup.find(row.identity, holding.terms.currency, label)
    is_mapped = found is not None and found.by == "map"
    if (
        found
        and is_mapped
        and (fate := found.column.casefold()) in FATES
        and not lookup.column(found.column)
    ):
        return as_cash(row, keep=fate == "cash")._replace(found_by="map")
    if row.kind.is_security:
        return _stock(row, found, label, lookup)
    if found and row.as_stock:
        stock = row.as_stock._replace(proxy=holding.proxy)
        return _stock(row._replace(holding=stock, problem=""), found, "", lookup)
    if not row.kind.is_on_price or row.problem:
        return row
    if (under := holding.terms.underlying) and not is_mapped:
        # A future with prices of its own needs none of its underlying.
        found = lookup.find(Identity(under)) or (found if _is_contract(row, found) else None)
    if found and found.column != (under or holding.asset):
        given = {**holding.terms.given, "underlying": found.column}
        holding = holding._replace(terms=replace(holding.terms, given=given))
    return _found(row, holding, found, lookup)


def _is_contract(row: Row, found: Match | None) -> bool:
    """A provider names both. In a file of one's own, an underlying that is missing is a mistake."""
    own = row.identity
    return bool(found and row.kind.may_have_own_prices and (own.name or own.description))


def _stock(row: Row, found: Match | None, label: str, lookup: Lookup) -> Row:
    holding = row.holding
    name = found.column if found else label or holding.asset
    return _found(row, Holding(name, *holding[1:]), found, lookup)


def _found(row: Row, holding: Holding, found: Match | None, lookup: Lookup) -> Row:
    """A map may name a column that there is not."""
    missing = lookup.has_market and not (found and lookup.column(found.column))
    problem, by = row.problem or (NOT_FOUND if missing else ""), found.by if found else ""
    # As `_replace`, in a third of its time.
    return Row._make((*row[:2], holding, *row[3:-2], problem, by))


def as_cash(row: Row, *, keep: bool) -> Row:
    """Cash of the row's value, in its currency; or of 0, which leaves it out."""
    terms, amount, name = row.holding.terms, row.value, Cash.type
    if not keep or math.isnan(row.value):
        # Of 0, a stock leaves no trace, and keeps its date's book in being.
        amount, name = 0.0, DEFAULT.type
        if not row.kind.is_security:
            terms = Terms("weight" if terms.measure == "weight" else "value")
    elif terms.measure == "weight":
        terms = Terms(currency=terms.currency, place=terms.place)
    else:
        stated = "" if row.value_currency == terms.currency else row.value_currency
        terms = Terms("value", terms.currency, stated, place=terms.place)
    holding = Holding(row.holding.asset, amount, "", name, terms, columns=row.holding.columns)
    return row._replace(holding=holding, problem="")


def with_balances(rows: list[Row], base: str | None) -> list[Row]:
    """A row called USD that has turned out to be no ticker is in that currency.

    Where the figures have none, a lone one is taken to be theirs.
    """
    codes = {
        at: code
        for at, row in enumerate(rows)
        if row.as_stock and row.kind.is_money and (code := currency_of(row.identity.symbol))
    }
    if not codes or (base is None and len({*codes.values()}) == 1):
        return rows
    rows = list(rows)
    for at, code in codes.items():
        row, terms = rows[at], rows[at].holding.terms
        if terms.currency != code:
            # Its value is in the book's currency, but its quantity is in its own.
            is_value = row.as_stock is not None and row.as_stock.terms.measure == "value"
            stated = (row.value_currency or REPORTING) if is_value else ""
            own = replace(terms, currency=code, value_currency=stated)
            rows[at] = row._replace(holding=row.holding._replace(terms=own))
    return rows


def lacking(row: Row) -> list[str]:
    """The terms without which it cannot be valued."""
    return [term.name for term in row.kind.needs if term.name not in row.holding.terms.given]


def _without_contests(matched: list[Row], labels: Labels) -> list[Row]:
    claims: dict[tuple[date, str], dict[tuple[Marks, str], None]] = defaultdict(dict)
    for row in matched:
        if row.kind.is_security and row.found_by and row.holding.amount and not row.problem:
            claims[row.start, row.holding.asset][marks_of(row), row.found_by] = None
    lost = {
        (start, *claim): problem
        for (start, column), own in claims.items()
        if len(own) > 1
        for claim, problem in _losers(column, [*own]).items()
    }
    if not lost:
        return matched
    for at, row in enumerate(matched):
        if row.kind.is_security and (problem := lost.get((row.start, marks_of(row), row.found_by))):
            name = labels.get((row.start, marks_of(row)), row.identity.label)
            matched[at] = row._replace(
                holding=row.holding._replace(asset=name), problem=problem, found_by=""
            )
    return matched


def _losers(column: str, claims: list[tuple[Marks, str]]) -> dict[tuple[Marks, str], str]:
    """Those that cannot have the column, each with the reason."""
    mapped = {marks[0].label.casefold() for marks, by in claims if by == "map"}
    # What the user maps to a column belongs there. It takes the column only from its namesakes.
    claims = [
        own
        for own in claims
        if own[1] != "map"
        or any(by != "map" and marks[0].label.casefold() in mapped for marks, by in claims)
    ]
    if not _conflict(claims):
        return {}
    surest = min(WAYS.index(by) for _, by in claims)
    best = [own for own in claims if WAYS.index(own[1]) == surest]
    if field := _conflict(best):
        losers = claims
    else:
        losers = [own for own in claims if _conflict([*best, own])]
        field = _conflict([*best, *losers])
    rivals = listing([*dict.fromkeys(mark(marks, field) for marks, _ in claims)])
    problem = (
        f"{column!r} in the market data cannot be more than one security, and the "
        f"{_TITLES.get(field, field)} tells these apart: {rivals}."
    )
    return dict.fromkeys(losers, problem)


def _conflict(claims: list[tuple[Marks, str]]) -> str:
    marks = [own for own, _ in claims]
    if field := told_apart(marks):
        return field
    # Two tickers are one firm only on surer grounds than a name or a spelling.
    unsure = any(by in ("spelling", "name") for _, by in claims) and not all(
        own.isin for own, _ in marks
    )
    return (
        "symbol" if unsure and len({own.symbol.casefold() for own, _ in marks} - {""}) > 1 else ""
    )
