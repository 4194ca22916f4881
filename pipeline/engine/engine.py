"""One model as it stood on one day."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pipeline.base.levels import tail_probability
from pipeline.engine.distribution import PROBABILITIES
from pipeline.engine.gains import Valuation
from pipeline.engine.misfit import RecentDays
from pipeline.engine.outcomes import Outcomes, Risk
from pipeline.engine.simulator import Simulator
from pipeline.engine.status import MISFIT, naming, status_of
from pipeline.models.model import Dependence, Model
from pipeline.models.window import FittedWindow
from pipeline.portfolio.book import Book
from pipeline.scenarios.source import Sampling

PER_LEVEL = ("level", *Risk._fields, "var_sqrt_time")


class Forecast(NamedTuple):
    """One book's, with a value for each level up to `var_sqrt_time`. A failure has None."""

    level: Sequence[float]
    var: Sequence[float | None]
    es: Sequence[float | None]
    var_se: Sequence[float | None]
    es_se: Sequence[float | None]
    var_sqrt_time: Sequence[float | None]
    status: str
    volatility: float | None = None
    quantiles: np.ndarray | None = None
    scenarios: int | None = None
    book: str = ""
    model: str = ""
    fitted_on: date = date.min
    margins_key: str = ""
    copula_key: str | None = None
    positions_key: str = ""
    margins_on: date = date.min
    """The day of `margins_key`."""
    window_key: str | None = None

    def withheld(self, status: str) -> Self:
        """Without any number."""
        no: Any = dict.fromkeys({*PER_LEVEL} - {"level"}, [None] * len(self.level))
        return self._replace(**no, status=status, volatility=None, quantiles=None, scenarios=None)


@dataclass(frozen=True, eq=False)
class Engine:
    """One model as it stood on one day, ready for any book."""

    name: str
    model: Model
    fitted: FittedWindow
    dependence: Dependence | None
    sampling: Sampling
    _last: list[tuple[Book, Valuation]] = field(default_factory=list, init=False, repr=False)

    @cached_property
    def simulator(self) -> Simulator:
        if self.dependence and self.dependence.copula is None:
            raise ArithmeticError(self.dependence.note)
        return Simulator(self.model.source(self.fitted, self.dependence), self.sampling)

    def valuation(self, book: Book) -> Valuation:
        """The last one is kept, with the values that it has found."""
        if not self._last or self._last[0][0] is not book:
            made = Valuation.of(book, self.fitted.window.factors, self.sampling.horizon)
            self._last[:] = [(book, made)]
        return self._last[0][1]

    def figures(self, book: Book, levels: Sequence[float]) -> Forecast:
        return self.figures_of_each([book], levels)[0]

    def figures_of_each(self, books: Sequence[Book], levels: Sequence[float]) -> list[Forecast]:
        found = {}
        for number, valuation, outcomes in self.simulator.of_each(map(self.valuation, books)):
            self._last[:] = [(books[number], valuation)]
            found[number] = self._figures(books[number], outcomes, levels)
        return [found[number] for number in range(len(books))]

    def _figures(self, book: Book, outcomes: Outcomes, levels: Sequence[float]) -> Forecast:
        tails, horizon = [tail_probability(level) for level in levels], self.sampling.horizon
        var, es, var_se, es_se = zip(*map(outcomes.risk, tails), strict=True)
        scaled = np.array(var)
        daily = self._daily(book, outcomes)
        if horizon > 1:
            scaled = -np.sqrt(horizon) * daily.quantile(np.array(tails))
        law = outcomes.volatility, outcomes.quantile(PROBABILITIES).astype(np.float32)
        status = self.status(book, outcomes, daily)
        return Forecast(
            levels, var, es, var_se, es_se, scaled.tolist(), status, *law, len(outcomes)
        )

    def status(self, book: Book, outcomes: Outcomes, daily: Outcomes | None = None) -> str:
        fitted, held = self.fitted, {*book.modelled_factors}
        early = {*self.valuation(book).settled_early}
        return status_of(
            [
                "copula not converged" if self.dependence and not self.dependence.converged else "",
                naming("thin", fitted.thin, held),
                naming("fallback", fitted.fallbacks, held),
                "" if self.simulator.is_precise(outcomes) else "imprecise",
                naming("short history", book.proxies, held),
                "proxy" if book.has_proxy else "",
                naming("expired", book.expired, book.expired),
                naming("expires inside the horizon", early, early),
                self._misfit(book, daily or self._daily(book, outcomes)),
            ]
        )

    def _daily(self, book: Book, outcomes: Outcomes) -> Outcomes:
        """`outcomes` are those of the whole horizon."""
        if self.sampling.horizon == 1:
            return outcomes
        return self._one_day.outcomes(self.valuation(book).daily)

    @cached_property
    def _one_day(self) -> Simulator:
        return replace(self.simulator, sampling=replace(self.sampling, horizon=1))

    def _misfit(self, book: Book, daily: Outcomes) -> str:
        ratio = self._recent.ratio(daily.volatility, self.valuation(book).daily)
        return "" if ratio is None else f"{MISFIT}: {ratio:.2g} times the book's own deviation"

    @cached_property
    def _recent(self) -> RecentDays:
        return RecentDays.of(self.fitted.window)
