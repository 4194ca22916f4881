"""What a user should know of how a statement's rows were matched with the market data."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta

from pipeline.base.names import asset_index, listing
from pipeline.market.market import Market
from pipeline.portfolio.holdings.row import Row, Total
from pipeline.portfolio.holdings.statement import Statement
from pipeline.portfolio.holdings.unmatched import in_force
from pipeline.portfolio.holdings.venues import Venue, venue_of

_STALE = timedelta(days=7)
_PRICE_GAP = 5  # Between the file's price and the market's, which may be months apart.


def _names(rows: Iterable[Row]) -> str:
    return listing([*dict.fromkeys(row.holding.asset for row in rows)], 12)


def notes_on(read: Sequence[Row], matched: Sequence[Row]) -> Iterator[str]:
    if cash := _names(row for row in matched if row.kind.is_money):
        yield f"Cash, with no risk but its currency's: {cash}."
    changed = (
        new for old, new in zip(read, matched, strict=True) if new.holding.type != old.holding.type
    )
    if priced := _names(row for row in changed if row.kind.is_security and row.holding.amount):
        yield f"Valued as shares are, by their prices in the market data: {priced}."
    found = {
        (row.holding.asset, row.found_by) for row in matched if row.found_by and not row.problem
    }
    if (ways := Counter(by for _, by in found)).keys() - {"ticker"}:
        counts = ", ".join(f"{by} ({count})" for by, count in sorted(ways.items()))
        yield f"Matched with the market data by {counts}."


def warnings_on(
    statement: Statement, matched: Sequence[Row], totals: Sequence[Total], market: Market | None
) -> Iterator[str]:
    pairs = zip(statement.rows, matched, strict=True)
    if skipped := _names(
        old for old, new in pairs if old.holding.amount and not new.holding.amount
    ):
        yield f"The --map leaves out {skipped}. The figures lack their risk."
    if wrong := [total for total in totals if total.agrees is False]:
        more = f" So with {listing([own.place for own in wrong[1:]], 2)}." * (len(wrong) > 1)
        yield (
            f"{wrong[0].place}: the file's total is {wrong[0].stated:,.10g}, but its rows add up "
            f"to {wrong[0].found:,.10g}. Rows may be missing or stand twice.{more}"
        )
    if market is not None:
        yield from (f"{statement.name}: {text}" for text in _against(market, statement, matched))


def _against(market: Market, statement: Statement, rows: Sequence[Row]) -> Iterator[str]:
    last, index = market.dates[-1].date(), asset_index(market.securities)
    if statement.as_of and abs(statement.as_of - last) > _STALE:
        yield f"the holdings are those of {statement.as_of}, but the market data ends on {last}."
    labels = [total.label for total in statement.totals if total.agrees]
    if taken := [label for label in labels if label and index.find(label) is not None]:
        yield (
            f"{listing(taken)} is the sum of other rows and is passed over as their total, though "
            "the market data has it too. If it is a holding, give its ISIN or its price."
        )
    levels = market.levels(max(market.row(statement.as_of or last), 0)).of
    # Only a quantity is valued at the market's price.
    counted = [row for row in rows if row.price > 0 and row.holding.terms.measure == "quantity"]
    odd = [
        f"{row.holding.asset} ({row.price:g} against {level:g})"
        for row in in_force(counted, last)
        if row.kind.is_security
        and (level := float(levels.get(row.holding.asset, 0))) > 0
        and not 1 / _PRICE_GAP < row.price / level < _PRICE_GAP
    ]
    if odd:
        yield (
            "its prices are far from the market data's, at which its quantities are valued: "
            f"{listing(odd)}. Look for pence, another currency, a split or another firm."
        )
    if names := _names(_namesakes(market, rows)):
        yield (
            f"{names}: matched by the bare ticker, though the market data has a suffix for other "
            "shares of that market, or lacks most of them. If the column is another firm's, give "
            "the right one, or skip, in a --map."
        )


def _namesakes(market: Market, rows: Sequence[Row]) -> Iterator[Row]:
    """Adidas is ADS in Frankfurt, but among American prices ADS is someone else."""
    endings = {name.rpartition(".")[2] for name in market.securities if "." in name}
    by_venue: dict[Venue, list[Row]] = defaultdict(list)
    for row in rows:
        if row.kind.is_security and (
            venue := venue_of(row.identity.exchange, row.identity.country)
        ):
            by_venue[venue].append(row)
    covered = {
        venue: sum(not row.problem for row in own) / len(own) for venue, own in by_venue.items()
    }
    for venue, own in by_venue.items():
        has_suffix = venue.country != "US" and not endings.isdisjoint(venue.suffixes.split())
        most = max(covered[other] for other in by_venue if len(by_venue[other]) >= len(own))
        if has_suffix or covered[venue] < most / 2:
            bare = (
                row for row in own if row.found_by in ("ticker", "spelling") and not row.problem
            )
            yield from (
                row
                for row in bare
                if row.holding.asset.rpartition(".")[2] not in venue.suffixes.split()
                or "." not in row.holding.asset
            )
