"""From rows to books: what stands in several rows is added up."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from datetime import date

from pipeline.base.errors import InputError
from pipeline.base.names import listing
from pipeline.instruments.catalogue import kind_of, terms_of
from pipeline.instruments.holding import Holding
from pipeline.portfolio.holdings.row import Row
from pipeline.portfolio.portfolio import Snapshot
from pipeline.reading.table import quoted

# Weights whose sizes add up to more are percentages or amounts of money under the wrong header.
LARGEST_GROSS_WEIGHT = 10

Books = dict[str, tuple[Snapshot, ...]]


def netted(rows: Sequence[Row], notes: list[str], warnings: list[str]) -> list[Row]:
    """One row for each position of a book on a date."""
    lots: dict[Hashable, list[Row]] = defaultdict(list)
    for row in rows:
        holding = row.holding
        lots[row.book, row.start, holding.asset, holding.type, holding.terms.key].append(row)
    added = [own for own in lots.values() if len(own) > 1]
    if names := [*dict.fromkeys(repr(own[0].holding.asset) for own in added)]:
        notes.append(f"The rows for {listing(names, 12)} are added up.")
    if unlike := [*dict.fromkeys(own[0].holding.asset for own in added if _unlike(own))]:
        warnings.append(
            f"The rows for {listing(unlike)} are added up, though their descriptions or sectors "
            "differ. If they are different firms, add a column 'isin' and a --map."
        )
    return [own[0] if len(own) == 1 else _sum(own) for own in lots.values()]


def _unlike(lots: Sequence[Row]) -> bool:
    if not lots[0].kind.is_security or all(
        row.identity.isin or row.found_by == "map" for row in lots
    ):
        return False
    descriptions = {row.identity.description.casefold() for row in lots} - {""}
    return len(descriptions) > 1 or len({row.holding.sector for row in lots} - {()}) > 1


def _sum(lots: Sequence[Row]) -> Row:
    first = lots[0].holding
    if len(proxies := {row.holding.proxy for row in lots} - {""}) > 1:
        raise InputError(
            f"{lots[-1].holding.terms.place}: {quoted(first.asset)} has two proxies. Keep one."
        )
    # The least, so that the order of the rows does not matter.
    sector = min({row.holding.sector for row in lots} - {()}, default=())
    amount = math.fsum(row.holding.amount for row in lots)
    parts = tuple(row.holding for row in lots)
    total = Holding(
        first.asset, amount, "".join(proxies), first.type, first.terms, sector, lots=parts
    )
    return lots[0]._replace(holding=total)


def books_of(rows: Sequence[Row], unmatched: Mapping[tuple[str, date], float]) -> Books:
    """From `netted` rows. Of 0, only a contract stays, so that its terms are still checked."""
    dated: dict[str, dict[date, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        dated[row.book][row.start].append(row)
    return {
        book: tuple(
            _snapshot(start, by_day[start], unmatched.get((book, start), 0.0))
            for start in sorted(by_day)
        )
        for book, by_day in dated.items()
    }


def _snapshot(start: date, rows: Sequence[Row], unmatched: float) -> Snapshot:
    held, offset = [], []
    for row in sorted(rows, key=_order):
        if row.holding.amount or row.kind.needs:
            held.append(row.holding)
        elif any(lot.amount for lot in row.holding.lots):
            offset.append(row.holding)
    return Snapshot(start, tuple(held), unmatched, tuple(offset))


def _order(row: Row) -> tuple[str, bool, str, str, float]:
    holding, terms = row.holding, row.holding.terms
    if row.kind.is_security:
        return holding.asset, False, holding.type, terms.measure, holding.amount
    stated = [terms.given.get(term.name) for term in terms_of(holding.type)]
    return holding.asset, True, holding.type, repr([*terms.key[:3], *stated]), holding.amount


def weight_warnings(name: str, books: Books) -> list[str]:
    warnings = []
    for book, snapshots in books.items():
        gross = max(sum(abs(holding.amount) for holding in own.holdings) for own in snapshots)
        if gross > LARGEST_GROSS_WEIGHT:
            raise InputError(
                f"{name}: the sizes of the weights of {book!r} add up to {gross:g}. If they are "
                "percentages, head the column 'weight %' or give --portfolio-column "
                "percent=HEADER; if they are money, head it 'value'."
            )
        # A future ties up no money, and fully invested, neutral and short books are surely meant.
        for own in snapshots:
            every = [holding.amount for holding in own.holdings]
            funded = [held.amount for held in own.holdings if kind_of(held.type).is_funded]
            totals = [round(math.fsum(amounts), 3) for amounts in (every, funded or every)]
            if {*totals}.isdisjoint((1, 0, -1)):
                warnings.append(
                    f"The weights of {book!r} add up to {totals[0]:g}, and are used as given."
                )
                break
    return warnings
