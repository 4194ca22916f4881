"""A book's gain for any changes of the risk factors, simulated or real."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, lru_cache
from itertools import compress
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array
from pipeline.engine.parts import Parts
from pipeline.market.factors import Levels, RiskFactor, Values
from pipeline.portfolio.book import Book
from pipeline.portfolio.position import Position
from pipeline.scenarios.source import Batch

# The change of a factor over which a slope is taken: 0.01% of a price, or a basis point.
_BUMP = 1e-4
_LARGEST_GAIN = 1e38  # A forecast's quantiles are stored in single precision.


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
        return cls(factors, exposure, book.priced, book.today, end)

    @property
    def daily(self) -> Self:
        return self.until(_weekday_after(self.today.day, 1))

    def until(self, end: date) -> Self:
        """With today's date, no time passes: a shock."""
        if end != self.end and end not in self._others:
            self._others[end] = replace(self, end=end)
        return self._others.get(end, self)

    @cached_property
    def _others(self) -> dict[date, Self]:
        return {}

    @property
    def names(self) -> list[str]:
        """Of the lines."""
        return [factor.name for factor in self.factors] + [p.asset for p in self.priced]

    @cached_property
    def values(self) -> Array:
        """Of each line, today."""
        return np.append(self.exposure, self._priced_values)

    @property
    def is_held(self) -> NDArray[np.bool_]:
        """For each line. A future is held, though its value is 0."""
        return np.append(self.exposure != 0, np.ones(len(self.priced), bool))

    @property
    def depends_on(self) -> NDArray[np.bool_]:
        """For each factor."""
        flags = self.exposure != 0
        if self.priced:
            flags[[*self._rows.values()]] = True
        return flags

    @property
    def is_linear(self) -> bool:
        return not self.priced

    @property
    def is_curved(self) -> bool:
        return any(position.instrument.is_curved for position in self.priced)

    @property
    def settled_early(self) -> list[str]:
        """What is settled before the last trading day. A scenario has only the levels of that."""
        days = ((p.asset, p.instrument.settled_on) for p in self.priced if p.quantity)
        return [asset for asset, day in days if day and _weekday_after(day, 1) <= self.end]

    @cached_property
    def delta(self) -> Array:
        if not self._rows:
            return self.exposure
        rows, slopes = sorted(set(self._rows.values())), np.zeros(len(self.factors))
        bumps = _BUMP * np.eye(len(self.factors))[:, rows]
        up, down = np.split(self._priced_gains(np.hstack([bumps, -bumps])), 2)
        slopes[rows] = (up - down) / (2 * _BUMP)
        return self.exposure + slopes

    def only(self, lines: NDArray[np.bool_]) -> Self:
        linear, priced = np.split(lines, [len(self.factors)])
        kept = tuple(compress(self.priced, priced))
        return replace(self, exposure=self.exposure * linear, priced=kept)

    def gains(self, changes: np.ndarray) -> np.ndarray:
        """For each column of `changes`, which has a row for each factor."""
        linear = self.exposure.astype(changes.dtype) @ changes
        return linear + self._priced_gains(changes) if self.priced else linear

    def gains_and_means(self, changes: np.ndarray) -> tuple[np.ndarray, Array]:
        """As `gains`, and each line's mean gain, for the work of one."""
        even = np.full((1, changes.shape[1]), 1 / changes.shape[1])
        gains, (means,) = self._parts.total_and_weighted(self._later(changes), even)
        gains, means = gains - self._priced_values.sum(), means - self._priced_values
        linear = self.exposure.astype(changes.dtype) @ changes
        return linear + gains, np.append(self.exposure * changes.mean(axis=1, dtype=float), means)

    def gains_in(self, batch: Batch) -> np.ndarray:
        """Raises `OverflowError` rather than let a figure be infinite."""
        if batch.blend is not None:
            gains = self.daily.gains(batch.changes) @ batch.blend
        elif self.priced:
            gains = self.gains(batch.changes)
        else:
            gains = batch.linear(self.exposure[None])[0]
        if not -_LARGEST_GAIN < gains.min() <= gains.max() < _LARGEST_GAIN:
            raise OverflowError(
                "a scenario's gain is too large to compute. Look for impossible moves with "
                "`hkc check`"
            )
        return gains

    def weighted_gains_in(self, batch: Batch, weights: Array) -> Array:
        if batch.blend is not None:
            return self.daily.weighted_gains(batch.changes, weights @ batch.blend.T)
        if not self.priced:
            return batch.weighted(weights) * self.exposure
        used = weights.any(axis=0)
        return self.weighted_gains(batch.changes.compress(used, axis=1), weights[:, used])

    def weighted_gains(self, changes: np.ndarray, weights: Array) -> Array:
        """Each line's gain, summed over the scenarios with each row of `weights`."""
        linear = weights @ changes.T * self.exposure
        if not self.priced:
            return linear
        later = self._parts.total_and_weighted(self._later(changes), weights)[1]
        return np.hstack([linear, later - np.outer(weights.sum(axis=1), self._priced_values)])

    def _priced_gains(self, changes: np.ndarray) -> Array:
        later = self._parts.total(self._later(changes), changes.shape[1])
        later -= self._priced_values.sum()
        return later

    def _later(self, changes: np.ndarray) -> Levels:
        # A factor that stands still stays one number, and so does all that rests on it alone.
        levels, moving = {}, np.count_nonzero(changes[:, :1], axis=1).tolist()
        for name, row in self._rows.items():
            own: Values = changes[row].astype(float) if moving[row] or changes[row].any() else 0.0
            levels[name] = self.factors[row].moved(float(self.today[name]), own)
        return Levels(self.end, levels)

    @cached_property
    def _rows(self) -> dict[str, int]:
        """Where each factor of `priced` finds its changes."""
        rows = {factor.name: row for row, factor in enumerate(self.factors)} if self.priced else {}
        names = dict.fromkeys(name for position in self.priced for name in position.factors)
        return {name: rows[name] for name in names}

    @cached_property
    def _priced_values(self) -> Array:
        return np.array([position.value(self.today, self.today) for position in self.priced])

    @cached_property
    def _parts(self) -> Parts:
        return Parts(self.priced, self.today, self.end)


@lru_cache(maxsize=2**11)
def _weekday_after(day: date, count: int) -> date:
    return np.busday_offset(day, count, roll="backward").astype(date)


def line_gains(
    book: Book, changes: Mapping[RiskFactor, float], end: date
) -> tuple[list[str], Array]:
    """The names and gains of its lines until `end`, given the change of each of its `factors`."""
    as_held = book._replace(modelled=book.held)
    valuation = Valuation.of(as_held, list(changes), 1).until(end)
    column = np.array(list(changes.values()), float).reshape(-1, 1)
    return valuation.names, valuation.weighted_gains(column, np.ones((1, 1)))[0]
