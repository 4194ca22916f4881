"""Give each row its column of the market data, and never one column to two securities."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from functools import cache

from pipeline.base.names import listing
from pipeline.market.holdings.identities import Marks, mark, marks_of, told_apart
from pipeline.market.holdings.lookup import WAYS, Lookup, Match
from pipeline.market.holdings.row import Identity, Row
from pipeline.market.holdings.terms import ESSENTIAL
from pipeline.market.holdings.types import OPTIONS
from pipeline.market.portfolio import Holding, Terms

NOT_FOUND = "not found"
"""The problem of a row that has no column."""

Labels = dict[tuple[date, Marks], str]
_TITLES = {"isin": "ISIN", "cusip": "CUSIP", "sedol": "SEDOL"}


def shared_tickers(rows: Iterable[Row]) -> Labels:
    """A name of its own, such as `MRK (DE0006599905)`, for each security that shares a ticker."""
    groups: dict[tuple[date, str], dict[Marks, None]] = defaultdict(dict)
    for row in rows:
        if row.holding.type == "stock" and row.holding.amount:
            groups[row.start, row.holding.asset.casefold()][marks_of(row)] = None
    labels = {}
    for (start, _), group in groups.items():
        for marks, detail in _details([*group]).items():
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


def match_rows(rows: Sequence[Row], lookup: Lookup, *, has_market: bool) -> list[Row]:
    """Each under its column's name, or with the problem that it has none."""
    labels, find = shared_tickers(rows), cache(lookup.find)
    matched = []
    for row in rows:
        holding, identity = row.holding, row.identity
        if holding.proxy and (proxy := find(Identity(holding.proxy))):
            row = row._replace(holding=(holding := holding._replace(proxy=proxy.column)))
        on_price = holding.type in ("future", *OPTIONS)
        label = (
            labels.get((row.start, marks_of(row)), "") if labels and holding.type == "stock" else ""
        )
        found = find(identity, holding.terms.currency, label)
        if (
            found
            and found.by == "map"
            and found.column.casefold() in ("cash", "skip")
            and not lookup.column(found.column)
        ):
            matched.append(
                as_cash(row, keep=found.column.casefold() == "cash")._replace(found_by="map")
            )
        elif holding.type == "stock":
            matched.append(_stock(row, found, label, lookup, has_market))
        elif found and row.as_stock and (found.by == "map" or lookup.column(found.column)):
            stock = row.as_stock._replace(proxy=holding.proxy)
            matched.append(
                _stock(row._replace(holding=stock, problem=""), found, "", lookup, has_market)
            )
        elif on_price and not row.problem:
            own = find(Identity(holding.terms.underlying)) if holding.terms.underlying else found
            matched.append(
                _derivative(row, found if found and found.by == "map" else own, lookup, has_market)
            )
        else:
            matched.append(row)
    return _without_contests(matched, rows)


def _renamed(row: Row, holding: Holding, found_by: str, problem: str) -> Row:
    return Row(row[0], row[1], holding, *row[3:-2], row.problem or problem, found_by)


def _stock(row: Row, found: Match | None, label: str, lookup: Lookup, has_market: bool) -> Row:
    holding = row.holding
    name = found.column if found else label or holding.asset
    missing = has_market and (not found or (found.by == "map" and not lookup.column(name)))
    if name != holding.asset:
        holding = holding._replace(asset=name)
    return _renamed(row, holding, found.by if found else "", NOT_FOUND * missing)


def _derivative(row: Row, found: Match | None, lookup: Lookup, has_market: bool) -> Row:
    holding = row.holding
    if found and found.column != (holding.terms.underlying or holding.asset):
        holding = holding._replace(terms=replace(holding.terms, underlying=found.column))
    missing = has_market and not (found and lookup.column(found.column))
    return _renamed(row, holding, found.by if found else "", NOT_FOUND * missing)


def as_cash(row: Row, *, keep: bool) -> Row:
    """Cash of the row's value, in its currency; or of 0, which leaves it out."""
    terms = row.holding.terms
    amount = row.value if keep and row.value == row.value else 0.0
    stated = (
        ""
        if row.value_currency == terms.currency or terms.measure == "weight"
        else row.value_currency
    )
    plain = Terms(
        "weight" if terms.measure == "weight" else "value",
        terms.currency,
        stated,
        place=terms.place,
    )
    # Of 0, a stock leaves no trace, and keeps its date's book in being.
    holding = Holding(row.holding.asset, amount, type="cash" if amount else "stock", terms=plain)
    return row._replace(holding=holding, problem="")


def lacking(row: Row) -> list[str]:
    """The terms without which it cannot be valued."""
    return [
        name
        for name in ESSENTIAL.get(row.holding.type, ())
        if getattr(row.holding.terms, name) in (None, "")
    ]


def _without_contests(matched: list[Row], read: Sequence[Row]) -> list[Row]:
    claims: dict[tuple[date, str], dict[tuple[Marks, str], None]] = defaultdict(dict)
    for row in matched:
        if row.holding.type == "stock" and row.found_by and row.holding.amount and not row.problem:
            claims[row.start, row.holding.asset][marks_of(row), row.found_by] = None
    lost = {
        (start, *claim): problem
        for (start, column), own in claims.items()
        if len(own) > 1
        for claim, problem in _losers(column, [*own]).items()
    }
    if not lost:
        return matched
    labels = shared_tickers(read)
    for at, row in enumerate(matched):
        if row.holding.type == "stock" and (
            problem := lost.get((row.start, marks_of(row), row.found_by))
        ):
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
