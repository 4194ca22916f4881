"""A past period's moves, applied at once to today's book."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg

from hkc_core.arrays import Array
from pipeline.analysis.basis import Basis
from pipeline.base.errors import InputError
from pipeline.base.periods import Span, span_of
from pipeline.engine.engine import Engine
from pipeline.market import Market
from pipeline.reading.table import Indices

COLUMNS = {
    **{"kind": "string", "scenario": "string", "start": "datetime64[us]", "end": "datetime64[us]"},
    **{"gain": "float64", "estimated": "float64"},
}
# The nightly table leaves out what the data say less about than this.
_MOST_ESTIMATED = 0.5
_WORST, _LENGTHS = 5, {"worst day": 1, "worst ten days": 10}
_LONGEST_BREAK = pd.Timedelta(days=4)
# Keeps the regression finite where some of the given factors are combinations of the others.
_RIDGE = 1e-6


class Moved(NamedTuple):
    """Each has a row for each factor of the window, and a column for each scenario."""

    changes: Array
    is_estimated: np.ndarray

    @staticmethod
    def by(basis: Basis, moves: Array, is_estimated: np.ndarray) -> "Moved":
        """A factor without a move has no change: NaN."""
        pairs = zip(basis.valuation.factors, moves, strict=True)
        return Moved(np.array([factor.changes(row) for factor, row in pairs]), is_estimated)

    def estimated_share(self, basis: Basis) -> Array:
        """Within a class of factors, by exposure. The classes count by their risk."""
        exposure = np.abs(basis.valuation.delta)
        if not self.is_estimated[exposure != 0].any():
            return np.zeros(self.is_estimated.shape[1])
        _, kinds = np.unique([f.kind for f in basis.valuation.factors], return_inverse=True)
        risk = exposure * basis.engine.fit.fitted.window.returns.std(axis=1)
        gross = np.bincount(kinds, exposure)
        weights = exposure * (np.bincount(kinds, risk) / np.where(gross, gross, np.inf))[kinds]
        return weights @ self.is_estimated / (weights.sum() or 1)


class History:
    """The days of `market` up to the books' own. All `bases` have one model and one day."""

    def __init__(self, market: Market, bases: Sequence[Basis]) -> None:
        self._market, self._bases = market, bases
        self._dates = market.dates[: market.row(bases[0].book.as_of) + 1]

    def rows(self, span: Span) -> slice:
        dates, (start, end) = self._dates, map(pd.Timestamp, span[1:])
        if dates.empty or start < dates[0] - _LONGEST_BREAK or end > dates[-1]:
            raise InputError(f"The history does not cover {span.start} to {span.end}.")
        rows = dates.slice_indexer(start, end)
        # Just before the first return lies the first close, whose own day has no return.
        if rows.start >= rows.stop or len(pd.bdate_range(start, dates[0], inclusive="left")):
            raise InputError(f"The history has no returns for {span.start} to {span.end}.")
        return rows

    def over(self, rows: slice) -> Moved:
        moves, is_missing = self._days(rows)
        if np.isnan(moves[self._held]).any():
            raise InputError("None of the day's factors has a history in that period.")
        ends = np.array([rows.start]), np.array([rows.stop])
        is_estimated = is_missing.any(axis=1, keepdims=True)
        return self._moved(moves.sum(axis=1, keepdims=True), np.asarray(is_estimated), *ends)

    def _moved(
        self, moves: Array, is_estimated: np.ndarray, first: Indices, stop: Indices
    ) -> Moved:
        """A price below zero has no log return, but it counts where a period begins or ends."""
        moved, market = Moved.by(self._bases[0], moves, is_estimated), self._market
        rows = self._bases[0].engine.fit.rows
        if market.prices is not None:  # Across a suspension, the two closes are known.
            for name in compress(rows, is_estimated.any(axis=1) & self._held):
                if name in market.securities:
                    closes = np.append(np.nan, market.prices[:, market.column(name)])
                    real, row = closes[stop] / closes[first] - 1, rows[name]
                    known = is_estimated[row] & np.isfinite(real)
                    moved.changes[row, known], is_estimated[row, known] = real[known], False
        for close in (close for close in market.below_zero if close.asset in rows):
            is_an_end = (first == close.row + 1) | (stop == close.row + 1)
            for at in np.flatnonzero(is_an_end & (first > 0)):
                real = market.changes(first[at] - 1, stop[at] - 1)[market.column(close.asset)]
                if np.isfinite(real):
                    moved.changes[rows[close.asset], at] = real
        return moved

    def tables(self, crises: Mapping[str, str]) -> Iterator[dict[str, object]]:
        """For each book: the crises that the data cover, and its worst days and periods."""
        days = self._days(slice(0, len(self._dates)))
        zero = np.zeros((len(self._held), 1))
        sums, counts = (np.hstack([zero, np.nan_to_num(x).cumsum(axis=1)]) for x in days)
        named, dates = dict(self._covered(crises)), self._dates.to_numpy("datetime64[D]")
        spans = {
            "crisis": np.array([(r.start, r.stop) for r in named.values()], int).reshape(-1, 2)
        }
        for kind, length in _LENGTHS.items():
            spans[kind] = np.arange(len(self._dates) + 1 - length)[:, None] + [0, length]
        for kind, (first, stop) in ((kind, ends.T) for kind, ends in spans.items() if len(ends)):
            moves, is_estimated = sums[:, stop] - sums[:, first], counts[:, stop] > counts[:, first]
            moved = self._moved(moves, is_estimated, first, stop)
            for basis in self._bases:
                pnl = basis.valuation.instant.pnl(moved.changes)
                shares = moved.estimated_share(basis)
                kept = np.flatnonzero(shares <= _MOST_ESTIMATED)
                if kind in _LENGTHS:
                    kept = _worst(pnl, kept, _LENGTHS[kind])
                start, end = dates[first[kept]], dates[stop[kept] - 1]
                names = np.array([*named])[kept] if kind == "crisis" else [*map(_name, start, end)]
                values = kind, np.array(names, object), start, end, pnl[kept], shares[kept]
                yield dict(zip(COLUMNS, values, strict=True), book=basis.book.name)

    def _covered(self, crises: Mapping[str, str]) -> Iterator[tuple[str, slice]]:
        for name in crises:
            try:
                yield name, self.rows(span_of(name, crises))
            except InputError:
                continue

    def _days(self, rows: slice) -> tuple[Array, np.ndarray]:
        """Each day's moves, complete for what is held, and which of them were missing."""
        engine = self._bases[0].engine
        table = self._market.table.iloc[rows].reindex(columns=engine.fit.fitted.window.assets)
        moves = table.to_numpy().T
        return propagated(engine, moves, self._held), np.isnan(moves)

    @cached_property
    def _held(self) -> np.ndarray:
        held = [name for basis in self._bases for name in basis.book.factors]
        return np.isin(self._bases[0].engine.fit.fitted.window.assets, held)


def _worst(pnl: Array, candidates: np.ndarray, length: int) -> np.ndarray:
    """The largest losses among periods that do not overlap."""
    left = candidates[pnl[candidates] < 0]
    found: list[int] = []
    while len(left) and len(found) < _WORST:
        found.append(left[pnl[left].argmin()])
        left = left[np.abs(left - found[-1]) >= length]
    return np.array(found, int)


def _name(start: np.datetime64, end: np.datetime64) -> str:
    """As --replay takes it."""
    return f"{start}:{end}" if end > start else f"{start}"


def propagated(engine: Engine, moves: Array, wanted: NDArray[np.bool_]) -> Array:
    """`moves` has a row for each factor. NaN in `wanted` rows are estimated, if they can be.

    The estimate is the regression under the model's own one-day covariance. That is the conditional
    mean for an elliptical law, and the best straight line for any other.
    """
    missing, result = np.isnan(moves), moves.copy()
    columns = np.flatnonzero(missing[wanted].any(axis=0) & ~missing.all(axis=0))
    if not len(columns):
        return result
    sizes, corr, count = engine.second_moments
    patterns, which = np.unique(missing[:, columns], axis=1, return_inverse=True)
    for number, lacks in enumerate(patterns.T):
        given, sought, days = ~lacks, lacks & wanted, columns[which.ravel() == number]
        # A window's own days are few, and many factors would fit their noise.
        ridge = _RIDGE + (given.sum() - 1) / count
        matrix = corr[np.ix_(given, given)] + ridge * np.eye(given.sum())
        slopes = linalg.solve(matrix, corr[np.ix_(given, sought)], assume_a="pos")
        scores = moves[np.ix_(given, days)] / sizes[given, None]
        result[np.ix_(sought, days)] = sizes[sought, None] * (slopes.T @ scores)
    return result
