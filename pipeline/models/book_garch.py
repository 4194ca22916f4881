"""The rival of every multivariate model: filtered historical simulation of the book itself.

Today's book is revalued on each day of the window. A GJR-GARCH-t is fitted to those gains, and
each becomes a scenario at tomorrow's volatility.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from hkc_core.arrays import Array
from pipeline.market.factors import RiskFactor
from pipeline.models.historical import Historical
from pipeline.models.margins.estimation import fit_pnl
from pipeline.models.margins.spec import UNFILTERED, MarginSpec
from pipeline.models.model import Dependence
from pipeline.models.window import FittedWindow
from pipeline.scenarios.source import Batch, Loss, Marginal, Sampling, ScenarioSource


@dataclass(frozen=True, kw_only=True)
class BookGarch(Historical):
    tag: ClassVar = {"kind": "book-garch"}

    margins: MarginSpec = UNFILTERED

    def source(self, fitted: FittedWindow, dependence: Dependence | None) -> ScenarioSource:
        return _OwnGains(fitted.window.factors, fitted.margins, fitted.window.returns)


@dataclass(frozen=True, eq=False)
class _OwnGains(ScenarioSource):
    """The shocks are those of `moves`. The volatility is that at the end of the margins' window."""

    factors: Sequence[RiskFactor]
    margins: Sequence[Marginal]
    moves: Array

    def batches(self, sampling: Sampling, loss: Loss) -> Iterator[Batch]:
        gains = loss.daily.gains(self._changes)
        past = now = fit_pnl(gains)
        if self._latest is not self._changes:
            now = fit_pnl(loss.daily.gains(self._latest))
        days, volatilities = len(gains), past.volatilities
        if sampling.horizon == 1:
            blend = _blend(np.arange(days)[None], now.volatility / volatilities[None], days)
            yield Batch(self._changes, np.ones(days), is_exact=True, blend=blend)
            return
        for batch in count():
            rng = np.random.default_rng([sampling.seed, batch])
            drawn = rng.integers(days, size=(sampling.horizon, sampling.batch_size))
            ratios = now.path_volatilities(past.residuals[drawn]) / volatilities[drawn]
            blend = _blend(drawn, ratios, days)
            yield Batch(self._changes, np.ones(sampling.batch_size), blend=blend)

    def follows_book(self, sampling: Sampling) -> bool:
        return True

    def with_margins(self, margins: Sequence[Marginal]) -> Self:
        return replace(self, margins=margins)

    @cached_property
    def _changes(self) -> Array:
        return self._changes_of(self.moves)

    @cached_property
    def _latest(self) -> Array:
        moves = np.array([margin.returns for margin in self.margins])
        return self._changes if np.array_equal(moves, self.moves) else self._changes_of(moves)

    def _changes_of(self, moves: Array) -> Array:
        return np.array([f.changes(row) for f, row in zip(self.factors, moves, strict=True)])


def _blend(drawn: np.ndarray, ratios: Array, days: int) -> sparse.csc_array:
    """Days x scenarios. Each scenario sums the days in its column of `drawn`, times `ratios`."""
    horizon, scenarios = drawn.shape
    starts = np.arange(scenarios + 1) * horizon
    return sparse.csc_array((ratios.T.ravel(), drawn.T.ravel(), starts), (days, scenarios))
