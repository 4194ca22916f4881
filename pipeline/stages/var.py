"""VaR: each book's risk under each model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from pipeline.base.levels import tail_probability
from pipeline.base.settings import ModelOptions
from pipeline.engine.distribution import PROBABILITIES
from pipeline.engine.gains import Valuation
from pipeline.engine.misfit import RecentDays
from pipeline.engine.outcomes import Outcomes, Risk
from pipeline.engine.simulator import Simulator
from pipeline.models.model import Dependence, Model
from pipeline.models.window import FittedWindow
from pipeline.portfolio.book import Book
from pipeline.scenarios.source import Sampling
from pipeline.stages import copulas, margins, market
from pipeline.stages.job import Job, Task, one_by_one
from pipeline.stages.plan import Plan
from pipeline.stages.status import FAILED, MISFIT, naming, status_of
from pipeline.store.files import digest
from pipeline.store.tables import Layout, Result

PER_LEVEL = ("level", *Risk._fields, "var_sqrt_time")


class Figures(NamedTuple):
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


VAR = Layout(
    "var",
    {
        "book": pa.string(),
        "model": pa.string(),
        **dict.fromkeys(PER_LEVEL, pa.list_(pa.float64())),
        "volatility": pa.float64(),
        "quantiles": pa.list_(pa.float32()),
        "scenarios": pa.int64(),
        "status": pa.string(),
        "fitted_on": pa.date32(),
        **dict.fromkeys(("margins_key", "copula_key", "positions_key"), pa.string()),
        "margins_on": pa.date32(),
        "window_key": pa.string(),
    },
    Figures,
)


@dataclass(frozen=True, eq=False)
class Forecaster:
    """One model as it stood on one day, ready for any book."""

    name: str
    model: Model
    fitted: FittedWindow
    copula: Result[Dependence] | None
    sampling: Sampling
    _last: list[tuple[Book, Valuation]] = field(default_factory=list, init=False, repr=False)

    @property
    def dependence(self) -> Dependence | None:
        return self.copula.rows[0] if self.copula else None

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

    def figures(self, book: Book, levels: Sequence[float]) -> Figures:
        return self.figures_of_each([book], levels)[0]

    def figures_of_each(self, books: Sequence[Book], levels: Sequence[float]) -> list[Figures]:
        found = {}
        for number, valuation, outcomes in self.simulator.of_each(map(self.valuation, books)):
            self._last[:] = [(books[number], valuation)]
            found[number] = self._figures(books[number], outcomes, levels)
        return [found[number] for number in range(len(books))]

    def _figures(self, book: Book, outcomes: Outcomes, levels: Sequence[float]) -> Figures:
        tails, horizon = [tail_probability(level) for level in levels], self.sampling.horizon
        var, es, var_se, es_se = zip(*map(outcomes.risk, tails), strict=True)
        scaled = np.array(var)
        daily = self._daily(book, outcomes)
        if horizon > 1:
            scaled = -np.sqrt(horizon) * daily.quantile(np.array(tails))
        law = outcomes.volatility, outcomes.quantile(PROBABILITIES).astype(np.float32)
        status = self.status(book, outcomes, daily)
        return Figures(levels, var, es, var_se, es_se, scaled.tolist(), status, *law, len(outcomes))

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


def run(job: Job) -> None:
    plan = job.plan

    def arguments(row: int, name: str, model: Model, days: int) -> tuple[object, ...]:
        fits = margins.in_force(job, row, model), copulas.stored(job, row, name)
        forecaster = Forecaster(name, model, *fits, sampling_of(model, plan.settings, days))
        return forecaster, market.stored(job, row), plan.settings.level, plan.window_key(row)

    tasks = (
        Task(plan.day(row), key(plan, row, name, days), partial(arguments, row, name, model, days))
        for row in plan.rows
        for name, model in plan.models.items()
        for days in plan.horizons
    )
    job.fill(VAR, one_by_one(compute), tasks)


def sampling_of(model: Model, settings: ModelOptions, horizon: int) -> Sampling:
    return replace(model.sampling(settings), horizon=horizon)


def key(plan: Plan, row: int, name: str, horizon: int) -> str:
    model = plan.models[name]
    return digest(
        plan.model_keys[name].of_figures,
        margins.key(plan, row, model.margins),
        copulas.key(plan, plan.fit_row(row, model.refit), name),
        plan.books_key(row),
        sampling_of(model, plan.settings, horizon),
        plan.settings.level,
    )


def compute(
    forecaster: Forecaster, books: Result[Book], levels: Sequence[float], window_key: str
) -> list[Figures]:
    forecaster = replace(forecaster)  # The chunk keeps the original, and must not keep its tables.
    try:
        found = forecaster.figures_of_each(books.rows, levels)
    except ArithmeticError as error:  # One bad day must not stop the others.
        no = [None] * len(levels)
        found = [Figures(levels, no, no, no, no, no, f"{FAILED}: {error}")] * len(books.rows)
    copula = forecaster.copula
    return [
        figures._replace(
            book=book.name,
            model=forecaster.name,
            fitted_on=(copula or books).as_of,
            margins_key=forecaster.fitted.key,
            copula_key=copula.key if copula else None,
            positions_key=books.key,
            margins_on=forecaster.fitted.fitted_on or books.as_of,
            window_key=window_key,
        )
        for book, figures in zip(books.rows, found, strict=True)
    ]
