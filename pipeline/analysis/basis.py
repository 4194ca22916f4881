"""One book under one stored model: what every question about a day starts from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.analysis.thrift import explaining, made_up
from pipeline.analysis.trace import Trace
from pipeline.base.desks import Desk
from pipeline.base.errors import InputError
from pipeline.base.levels import tail_probability
from pipeline.base.names import listing
from pipeline.base.settings import ModelOptions
from pipeline.base.tables import stack
from pipeline.engine.classes import ByClass
from pipeline.engine.contributions import contributions, split_by
from pipeline.engine.engine import Engine
from pipeline.engine.gains import Valuation
from pipeline.engine.outcomes import Outcomes, Risk
from pipeline.engine.status import data_failure, data_status, status_of, unmatched
from pipeline.instruments.instrument import OnPrice
from pipeline.instruments.stock import Stock
from pipeline.portfolio import Portfolio, match_portfolio, read_portfolio
from pipeline.portfolio.book import Book
from pipeline.portfolio.closing import books_at
from pipeline.portfolio.holdings.lookup import as_recorded
from pipeline.portfolio.sensitivities import currency_of
from pipeline.reading.labels import respelled

CLASSES = {
    **{"level": "float64", "factor_class": "string", "currency": "string"},
    **{"var": "float64", "es": "float64"},
}


class Standing(NamedTuple):
    """A day's books as they now stand. After a restatement, they come from several runs."""

    books: dict[str, Book]
    desks: Sequence[Desk]
    settings: ModelOptions
    """They say which figure the limits are on."""


@dataclass(frozen=True, eq=False)
class Basis:
    trace: Trace
    book: Book
    in_money: bool
    levels: tuple[float, ...]
    warnings: tuple[str, ...] = ()
    firm: Callable[[], "Standing"] | None = None
    """For a stored book, all the books of its day."""
    left_out: str = ""
    """The flag for what another portfolio holds and `book` lacks."""

    @staticmethod
    def behind(
        trace: Trace,
        book: str,
        levels: Sequence[float],
        firm: Callable[[], "Standing"] | None = None,
    ) -> "Basis":
        return Basis(trace, trace.books[book], trace.provenance.in_money, tuple(levels), (), firm)

    def books_in(self, source: Any, is_trade: bool = False) -> tuple[Portfolio, list[Book]]:
        """Another portfolio, and its books at this day's close."""
        if isinstance(source, pd.Series) and source.attrs.get("is_partial"):
            raise InputError(
                "These values do not say what the book's instruments are. Give the portfolio "
                "itself, with its types and terms."
            )
        settings, market = self.trace.provenance.settings, self.trace.market
        options = as_recorded(settings, self.trace.provenance.options, trade=is_trade)
        stated = read_portfolio(source, options, trade=is_trade)
        portfolio = match_portfolio(stated, market)
        books = books_at(portfolio, market, row := market.row(self.trace.as_of), settings.window)
        for failure in filter(None, (data_failure(book, market, row) for book in books)):
            raise InputError(f"{portfolio.name} {failure}")
        return portfolio, books

    def with_portfolio(self, source: Any, book: str | None) -> "Basis":
        portfolio, books = self.books_in(source)
        if book is None and len(portfolio.books) == 1:
            book = portfolio.books[0]
        if (book := respelled(str(book), portfolio.books)) not in portfolio.books:
            raise InputError(
                f"{portfolio.name}: choose a --book from {', '.join(portfolio.books)}."
            )
        chosen = books[portfolio.books.index(book)]
        warnings = tuple(filter(None, [*portfolio.warnings, chosen.note]))
        left_out = unmatched({"": portfolio.unmatched(book, self.trace.as_of)})
        other = replace(self, in_money=portfolio.in_money, left_out=left_out)
        return other.with_book(chosen, warnings)

    def with_book(self, book: Book, warnings: tuple[str, ...] = ()) -> "Basis":
        trace = self.trace.covering(book.modelled_factors, book.proxies)
        if trace is not self.trace:
            warnings += (f"The model was fitted anew, to take in {listing(trace.added)}.",)
        return Basis(trace, book, self.in_money, self.levels, warnings, left_out=self.left_out)

    @property
    def engine(self) -> Engine:
        return self.trace.engine

    @property
    def tails(self) -> list[float]:
        return [tail_probability(level) for level in self.levels]

    @cached_property
    def valuation(self) -> Valuation:
        return self.engine.valuation(self.book)

    @cached_property
    def outcomes(self) -> Outcomes:
        return self.engine.simulator.outcomes(self.valuation)

    @cached_property
    def factor_sectors(self) -> np.ndarray:
        """Each factor's outermost group. One that has none is its own."""
        labels = self.trace.labels
        groups = {path[0] for path in labels if path}
        names = [
            path[0] if path else asset + " (asset)" * (asset in groups)
            for path, asset in zip(labels, self.engine.fitted.window.assets, strict=True)
        ]
        return np.array(names, dtype=object)

    @cached_property
    def driving_sectors(self) -> np.ndarray:
        """Of each line of the valuation. A priced position has that of its first factor."""
        of = dict(zip(self.engine.fitted.window.assets, self.factor_sectors, strict=True))
        priced = [of[p.factors[0]] if p.factors else p.type.title() for p in self.book.priced]
        return np.array([*self.factor_sectors, *priced], dtype=object)

    @cached_property
    def sectors(self) -> np.ndarray:
        """As `driving_sectors`, but a bond or the like keeps a sector that its portfolio names."""
        own = ["" if isinstance(p.instrument, OnPrice) else p.sector for p in self.book.priced]
        named = np.array([""] * len(self.factor_sectors) + own, dtype=object)
        return np.where(named != "", named, self.driving_sectors)

    @property
    def status(self) -> str:
        return self.status_given(self.outcomes)

    def status_given(self, outcomes: Outcomes) -> str:
        market, window = self.trace.market, self.trace.provenance.settings.window
        data = data_status(self.book, market, market.row(self.trace.as_of), window)
        return status_of([self.engine.status(self.book, outcomes), data, self.left_out])

    def risk(self) -> pd.DataFrame:
        table = pd.DataFrame(map(self.outcomes.risk, self.tails), columns=Risk._fields)
        return table.assign(level=self.levels)[["level", *Risk._fields]]

    def recomputed(self) -> pd.DataFrame:
        again = self.trace.refitted().figures(self.book, self.levels)
        return pd.DataFrame({"recomputed_var": again.var, "recomputed_es": again.es})

    def contributions(self) -> pd.DataFrame:
        return pd.DataFrame(self.contribution_columns()).infer_objects()

    def contribution_columns(self) -> dict[str, np.ndarray]:
        valuation = self.valuation
        found = contributions(self.engine.simulator, valuation, self.outcomes, self.tails)
        lines = {"asset": valuation.names, "sector": self.sectors, "position": valuation.values}
        base, linear, priced = (
            self.trace.provenance.base_currency,
            len(valuation.factors),
            self.book.priced,
        )
        kinds = {
            "type": [Stock.type] * linear + [position.type for position in priced],
            "currency": [base] * linear + [currency_of(position, base) for position in priced],
        }
        held, count = valuation.is_held, len(self.levels)
        var, es = (
            np.concatenate([own[held] for own in parts]) for parts in zip(*found, strict=True)
        )

        def repeated(columns: dict[str, Any]) -> dict[str, np.ndarray]:
            kind = {"position": float}
            return {
                name: np.tile(np.array(own, kind.get(name, object))[held], count)
                for name, own in columns.items()
            }

        levels = np.repeat(self.levels, held.sum())
        return {"level": levels, **repeated(lines), "var": var, "es": es, **repeated(kinds)}

    def by_class(self) -> pd.DataFrame:
        split = ByClass.like(self.valuation)
        simulator = explaining(self.engine.simulator, self.book)
        outcomes = (
            self.outcomes
            if simulator is self.engine.simulator
            else simulator.outcomes(self.valuation)
        )
        found = split_by(simulator, self.valuation, outcomes, self.tails, split.weighted_gains_in)
        tables = []
        for level, tail, parts in zip(self.levels, self.tails, found, strict=True):
            rest = np.subtract(self.outcomes.risk(tail)[:2], outcomes.risk(tail)[:2])
            var, es = made_up(np.transpose(parts), rest).T
            tables.append(pd.DataFrame(split.causes).assign(level=level, var=var, es=es))
        return stack(tables, CLASSES)

    def by_sector(self) -> pd.DataFrame:
        groups = self.contributions().groupby(["level", "sector"], sort=False, as_index=False)
        table = groups[["position", "var", "es"]].sum().merge(self.sectors_alone(), "left")
        return table.assign(diversification=table["standalone_var"] - table["var"])

    def sectors_alone(self) -> pd.DataFrame:
        simulator, rows = explaining(self.engine.simulator, self.book), []
        for sector in dict.fromkeys(self.sectors[self.valuation.is_held]):
            alone = simulator.outcomes(self.valuation.only(self.sectors == sector))
            rows += [(at, sector, *alone.risk(tail_probability(at))[:2]) for at in self.levels]
        table = pd.DataFrame(rows, columns=["level", "sector", "standalone_var", "standalone_es"])
        return table.astype(dict.fromkeys(table.columns.drop("sector"), float))
