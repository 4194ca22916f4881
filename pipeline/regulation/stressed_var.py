"""Stressed VaR and ES: today's book, fully revalued on the days of one past period.

The days count equally and keep their size. Any volatility filter would rescale them to the
period's last day, which may be calm, so the figures are the same whatever the run's models are.
"""

import hashlib
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hkc_core.arrays import Array
from pipeline.base.names import listing
from pipeline.engine.gains import Valuation
from pipeline.engine.outcomes import Outcomes
from pipeline.engine.past import Past
from pipeline.engine.simulator import Simulator
from pipeline.market.factors import RiskFactor
from pipeline.models.historical import Historical
from pipeline.models.margins.spec import UNFILTERED
from pipeline.models.window import FittedWindow, Window, fit_windows
from pipeline.portfolio.book import Book
from pipeline.scenarios.source import Sampling

MODEL = Historical(margins=UNFILTERED)
YEAR = pd.Timedelta(days=365)
# The search is for the supervisors' level whichever are asked for, so that they do not interact.
_SEARCHED_TAIL = 0.01


class NoPeriod(Exception):
    """The argument says why the book has no stressed figure on this day."""


@dataclass(frozen=True, eq=False)
class Stressed:
    """One book at the close of `row`. A period is a slice of the rows of `past`."""

    past: Past
    row: int
    window: int
    book: Book

    def worst_period(self, sampling: Sampling) -> slice:
        """The twelve months with the highest 99% VaR at the horizon.

        Several days' VaR depends more on the mean and the volatility than on the worst days. So the
        worst year for one day competes with the worst by a normal law, and simulation decides.
        """
        candidates = [self._worst_for_one_day]
        if (days := sampling.horizon) > 1:
            years, periods = self._years
            reach = special.ndtri(_SEARCHED_TAIL) * np.sqrt(days)
            quantiles = (days * years.mean() + reach * years.std()).to_numpy()[[*periods]]
            candidates.append(periods[[*periods][int(quantiles.argmin())]])
        if candidates[0] == candidates[-1]:
            return candidates[0]
        return max(candidates, key=lambda p: self.outcomes(p, sampling).risk(_SEARCHED_TAIL).var)

    def period(self, start: date, end: date) -> slice:
        if end > self.book.as_of:
            raise NoPeriod("the period had not ended")
        rows = self.past.dates.slice_indexer(pd.Timestamp(start), pd.Timestamp(end))
        if np.isnan(self._moves[:, rows]).any():
            raise NoPeriod(f"the period has days{self._lacking(rows, 'without')}")
        return rows

    def outcomes(self, period: slice, sampling: Sampling) -> Outcomes:
        """Over several days, a scenario is a path of days drawn from the period."""
        if not self._factors:
            gains = self._valuation(sampling.horizon).gains(np.empty((0, 1)))
            return Outcomes(gains, np.ones(1), None)
        moves = np.ascontiguousarray(self._moves[:, period]).tobytes()
        simulator = _simulator(self._factors, moves, sampling)
        return simulator.outcomes(self._valuation(sampling.horizon))

    def estimated_share(self, period: slice) -> float:
        """Of the factors' stand-alone risks in the period, weighted by their estimated days."""
        if not self._factors:
            return 0.0
        risks = np.abs(self._valuation(1).delta) * self._moves[:, period].std(axis=1)
        absent = [np.isnan(self.past.own(f.name, self.row)[period]).mean() for f in self._factors]
        return float(risks @ absent / (risks.sum() or 1))

    @cached_property
    def _worst_for_one_day(self) -> slice:
        """Many years share their worst days. Of those, the most volatile."""
        years, periods = self._years
        ends = np.array([*periods])
        quantiles = years.quantile(_SEARCHED_TAIL, interpolation="lower").to_numpy()[ends]
        ends = ends[quantiles == quantiles.min()]
        return periods[int(ends[years.std().to_numpy()[ends].argmax()])]

    @cached_property
    def _years(self) -> tuple[Any, dict[int, slice]]:
        """The book's gains in rolling years, and each whole one by its last row."""
        known = ~np.isnan(self._moves.sum(axis=0))
        gains = np.full(len(known), np.nan)
        gains[known] = self._valuation(1).gains(self._changes(self._moves[:, known]))
        dates = self.past.dates[: self.row + 1]
        starts = dates.searchsorted(dates - YEAR, side="right").tolist()
        unknown = np.append(0, np.cumsum(~known))
        whole = (unknown[1:] == unknown[starts]) & (dates - YEAR >= dates[0] - pd.offsets.BDay())
        if not whole.any():
            raise NoPeriod(f"the history has no twelve months{self._lacking(slice(None), 'with')}")
        periods = {end: slice(starts[end], end + 1) for end in np.flatnonzero(whole).tolist()}
        return pd.Series(gains, dates).rolling(YEAR), periods

    def _lacking(self, rows: slice, word: str) -> str:
        gaps = np.isnan(self._moves[:, rows].sum(axis=1))
        names = [factor.name for factor, gap in zip(self._factors, gaps, strict=True) if gap]
        return f" {word} moves of {listing(names, 5)}" if names else ""

    def _valuation(self, horizon: int) -> Valuation:
        return Valuation.of(self.book, self._factors, horizon)

    def _changes(self, moves: Array) -> Array:
        changes = [factor.changes(row) for factor, row in zip(self._factors, moves, strict=True)]
        return np.reshape(changes, moves.shape)

    @cached_property
    def _factors(self) -> tuple[RiskFactor, ...]:
        return tuple(map(self.past.factor, sorted(self.book.modelled_factors)))

    @cached_property
    def _moves(self) -> Array:
        rows = [self.past.completed(f.name, self.row, self.window) for f in self._factors]
        return np.reshape(rows, (len(rows), self.row + 1))


@lru_cache(maxsize=4)  # The period seldom changes from one day to the next, and nor do its paths.
def _simulator(factors: tuple[RiskFactor, ...], moves: bytes, sampling: Sampling) -> Simulator:
    window = Window(date.min, factors, np.frombuffer(moves).reshape(len(factors), -1).copy())
    (fits,) = fit_windows([(window, UNFILTERED)])
    key = f"stressed {hashlib.sha256(moves).hexdigest()} {len(factors)}"
    return Simulator(MODEL.source(FittedWindow(key, window, fits), None), sampling)
