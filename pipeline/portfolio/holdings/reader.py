"""Read a portfolio: weights, values or quantities; constant or dated; one book or several."""

from collections.abc import Collection
from dataclasses import replace
from datetime import date
from functools import cached_property

from pipeline.base.errors import InputError
from pipeline.base.money import unit_of
from pipeline.base.names import listing
from pipeline.base.options import DEFAULTS, ReadOptions
from pipeline.base.process import collector_paused
from pipeline.instruments.catalogue import kind_of
from pipeline.instruments.holding import REPORTING, Holding
from pipeline.market.history import Needs
from pipeline.market.market import Market
from pipeline.portfolio.holdings.books import books_of, netted, weight_warnings
from pipeline.portfolio.holdings.cautions import notes_on, warnings_on
from pipeline.portfolio.holdings.lookup import Lookup
from pipeline.portfolio.holdings.matching import (
    NOT_FOUND,
    as_cash,
    lacking,
    match_rows,
    with_balances,
)
from pipeline.portfolio.holdings.row import Row
from pipeline.portfolio.holdings.statement import Holdings, Statement, read_statement
from pipeline.portfolio.holdings.unmatched import (
    Sizes,
    extent,
    in_force,
    largest_first,
    refusal,
    shares_by_day,
    sought,
)
from pipeline.portfolio.portfolio import Portfolio
from pipeline.reading.table import quoted


@collector_paused()
def read_portfolio(
    source: "Holdings | None",
    options: ReadOptions = DEFAULTS,
    *,
    amounts: str | None = None,
    trade: bool = False,
) -> Portfolio:
    """None gives equal weights. A dict or Series holds weights, unless the Series says otherwise.

    Holdings have the source's names until `match_portfolio`, except that securities which share a
    ticker have names that no market data has. With `amounts`, the column of that header is what
    is held, such as a benchmark's weights. The weights of a `trade` need not add up to anything.
    """
    if source is None:
        return Portfolio()
    statement = replace(read_statement(source, options, amounts), is_trade=trade)
    matched = Matched(statement, None)
    matched.require_valued()
    return replace(matched.portfolio(), statement=statement)


@collector_paused()
def match_portfolio(portfolio: Portfolio, market: Market, types: Collection[str] = ()) -> Portfolio:
    """With each holding under its column's name. `types` are the instruments that there are."""
    if not isinstance(portfolio.statement, Statement):
        return portfolio
    matched = Matched(portfolio.statement, market, types)
    matched.require_valued()
    return matched.portfolio()


def needs_of(portfolio: Portfolio) -> Needs:
    def held_among(assets: tuple[str, ...]) -> set[str]:
        """A bond's name is no column of the prices, so it rests on weekends."""
        risky = [
            own for own in _holdings_among(portfolio, assets) if not kind_of(own.type).is_money
        ]
        named = {name for own in risky for name in (own.terms.underlying or own.asset, own.proxy)}
        return named - {""}

    return Needs(portfolio.name, portfolio.currencies, portfolio.reporting_currency, held_among)


def _holdings_among(portfolio: Portfolio, assets: tuple[str, ...]) -> list[Holding]:
    """Under the names that they will have once `assets` are a market, if they have any."""
    if not isinstance(statement := portfolio.statement, Statement):
        return list(portfolio.all_holdings())
    rows = match_rows(statement.rows, Lookup(assets, statement.options))
    return [row.holding for row in rows if row.holding.amount and not row.problem]


class Matched:
    """A statement beside the market data."""

    def __init__(
        self, statement: Statement, market: Market | None, types: Collection[str] = ()
    ) -> None:
        self.statement, self.market = statement, market
        self.notes, self.warnings = list(statement.notes), list(statement.warnings)
        options = statement.options
        lookup = Lookup(market.securities if market else None, options)
        self.rows = match_rows(statement.rows, lookup)
        if market is not None:
            self.rows = with_balances(self.rows, market.base_currency)
        if types:
            self.rows = [
                row if row.problem or row.holding.type in types else _unknown(row, types)
                for row in self.rows
            ]
        if options.unmatched:  # Else the instrument itself says what it needs.
            self.rows = [row if row.kind.is_security else _with_lacking(row) for row in self.rows]
        self.left = [row for row in self.rows if row.problem and row.holding.amount]
        self.sizes = Sizes(self.rows if self.left else (), market)
        if isinstance(options.map, str) and lookup.translations and not lookup.translated:
            self.warnings.append(
                "No line of the --map applies. It runs from the portfolio's identifiers, on the "
                "left, to the market data's."
            )
        # A row that is called a total and does not add up may turn out to be a firm.
        firms = (
            {row.holding.terms.place for row in self.rows if row.found_by}
            if statement.totals
            else ()
        )
        self.totals = [total for total in statement.totals if total.place not in firms]
        self.notes += notes_on(statement.rows, self.rows)
        self.warnings += warnings_on(statement, self.rows, self.totals, market)

    def require_valued(self) -> None:
        """What is held only on other days than the last is refused if a run comes to need it."""
        if self.statement.options.unmatched or not self.left:
            return
        last = self.market.dates[-1].date() if self.market else date.max
        now = {row[:2] for row in in_force(self.rows, last)}
        if stop := [row for row in self.left if row.problem != NOT_FOUND or row[:2] in now]:
            advice = "To go on without them, give --unmatched cash or --unmatched skip."
            raise refusal(self.statement.name, stop, self.sizes, self.market, advice)

    @cached_property
    def positions(self) -> list[Row]:
        """One row for each, after the choice about those that cannot be valued."""
        choice = self.statement.options.unmatched
        rows = [
            as_cash(row, keep=choice == "cash")
            if (row.problem and choice)
            or (not row.holding.amount and (row.problem or lacking(row)))
            else row
            for row in self.rows
        ]
        return netted(rows, self.notes, self.warnings)

    def portfolio(self) -> Portfolio:
        statement, left = self.statement, self.left if self.statement.options.unmatched else []
        books = books_of(self.positions, shares_by_day(left, self.sizes))
        measures = {row.holding.terms.measure for row in self.rows}
        measure = measures.pop() if len(measures) == 1 else "value"
        if not any(row.holding.amount for row in self.rows):
            raise InputError(f"{statement.name}: every {measure} is 0. Give at least one position.")
        warnings = [*([self._left_out()] if left else ()), *self.warnings]
        if measure == "weight":
            warnings += weight_warnings(statement.name, books) * (not statement.is_trade)
        stated = {row.value_currency for row in self.rows if row.value == row.value}
        is_one = measure != "weight" and len(stated) == 1 and stated.isdisjoint(("", REPORTING))
        return Portfolio(
            statement.name,
            measure,
            books,
            notes=tuple(dict.fromkeys(self.notes)),
            warnings=tuple(dict.fromkeys(warnings)),
            reporting_currency=unit_of(stated.pop()).currency if is_one else None,
            headers=tuple(use.header for use in statement.uses),
        )

    def _left_out(self) -> str:
        """The warning, unless that leaves no book."""
        held = (row.holding for row in self.rows if not row.problem)
        if not any(holding.amount and not kind_of(holding.type).is_money for holding in held):
            advice = "Nothing else in it bears risk."
            raise refusal(self.statement.name, self.left, self.sizes, self.market, advice)
        names = listing([sought(row) for row, _ in largest_first(self.left, self.sizes)])
        fate = "counted as cash" if self.statement.options.unmatched == "cash" else "left out"
        size = extent(self.left, self.sizes)
        return f"Unmatched, and {fate}: {size} ({names}). The figures lack their risk."


def _unknown(row: Row, types: Collection[str]) -> Row:
    return row._replace(
        problem=f"the type {quoted(row.holding.type)} is not known. Write one of "
        f"{', '.join(types)}; if the column holds no types of instrument, give "
        "--portfolio-column type= to pass over it."
    )


def _with_lacking(row: Row) -> Row:
    if row.problem or not (names := lacking(row)):
        return row
    return row._replace(
        problem=f"the {row.holding.type} has no {' or '.join(names)}. Add the column."
    )
