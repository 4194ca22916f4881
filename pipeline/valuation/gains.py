"""A book's gain for any changes of the risk factors, simulated or real."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array
from pipeline.market.factors import Levels, RiskFactor, Values
from pipeline.scenarios.source import Batch
from pipeline.valuation.book import Book, Position

# The change of a factor over which a slope is taken: 0.01% of a price, or a basis point.
_BUMP = 1e-4


@dataclass(frozen=True, eq=False)
class Valuation:
    """From today until `end`. Its lines are one for each factor, then one for each of `priced`."""

    factors: Sequence[RiskFactor]
    exposure: Array
    """The value that is in proportion to each factor."""
    priced: Sequence[Position]
    today: Levels
    end: date

    @classmethod
    def of(cls, book: Book, factors: Sequence[RiskFactor], horizon: int) -> Self:
        """For scenarios. They end on a weekday: which days are holidays is not known today."""
        amounts = dict(zip(book.assets, book.modelled.tolist(), strict=True))
        exposure = np.array([amounts.get(factor.name, 0.0) for factor in factors])
        end = _weekday_after(book.as_of, horizon)
        return cls(factors, exposure, book.priced, Levels(book.as_of, book.levels), end)

    @property
    def daily(self) -> Self:
        return replace(self, end=_weekday_after(self.today.day, 1))

    @property
    def names(self) -> list[str]:
        """Of the lines."""
        return [factor.name for factor in self.factors] + [p.asset for p in self.priced]

    @cached_property
    def values(self) -> Array:
        """Of each line, today."""
        return np.append(self.exposure, [self._value(p, self.today) for p in self.priced])

    @property
    def is_held(self) -> NDArray[np.bool_]:
        """For each line. A future is held, though its value is 0."""
        return np.append(self.exposure != 0, np.ones(len(self.priced), bool))

    @cached_property
    def delta(self) -> Array:
        if not self.priced:
            return self.exposure
        up, down = (self.gains(sign * _BUMP * np.eye(len(self.factors))) for sign in (1, -1))
        return (up - down) / (2 * _BUMP)

    def only(self, lines: NDArray[np.bool_]) -> Self:
        linear, priced = np.split(lines, [len(self.factors)])
        kept = tuple(compress(self.priced, priced))
        return replace(self, exposure=self.exposure * linear, priced=kept)

    def gains(self, changes: np.ndarray) -> np.ndarray:
        """For each column of `changes`, which has a row for each factor."""
        return sum(self.priced_gains(changes), self.exposure.astype(changes.dtype) @ changes)

    def gains_in(self, batch: Batch) -> np.ndarray:
        if batch.blend is None:
            return self.gains(batch.changes)
        return self.daily.gains(batch.changes) @ batch.blend

    def weighted_gains_in(self, batch: Batch, weights: Array) -> Array:
        if batch.blend is not None:
            return self.daily.weighted_gains(batch.changes, weights @ batch.blend.T)
        used = weights.any(axis=0)
        return self.weighted_gains(batch.changes[:, used], weights[:, used])

    def weighted_gains(self, changes: np.ndarray, weights: Array) -> Array:
        """Each line's gain, summed over the scenarios with each row of `weights`."""
        priced = (weights @ gains for gains in self.priced_gains(changes))
        return np.column_stack([weights @ changes.T * self.exposure, *priced])

    def priced_gains(self, changes: np.ndarray) -> Iterator[Array]:
        rows = zip(self.factors, changes, strict=True) if self.priced else ()
        moved = {
            factor.name: factor.moved(float(self.today[factor.name]), row.astype(float))
            for factor, row in rows
            if factor.name in self.today.of
        }
        later, nothing = Levels(self.end, moved), np.zeros(changes.shape[1])
        for position in self.priced:
            yield nothing + self._value(position, later) - self._value(position, self.today)

    def _value(self, position: Position, now: Levels) -> Values:
        return position.quantity * position.instrument.value(now, self.today)


def _weekday_after(day: date, count: int) -> date:
    return np.busday_offset(day, count, roll="backward").astype(date)


def realized_gain(book: Book, moves: Mapping[RiskFactor, float], end: date) -> float:
    """What the book really gained until `end`, given the moves of its `factors`."""
    factors = list(moves)
    changes = np.array([factor.changes(np.array([moves[factor]])) for factor in factors])
    valuation = replace(Valuation.of(book._replace(modelled=book.held), factors, 1), end=end)
    # An exact sum has the same bits whatever else the market holds, and in any order.
    return math.fsum(valuation.weighted_gains(changes.reshape(-1, 1), np.ones((1, 1)))[0])
