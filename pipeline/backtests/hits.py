"""Batches of hit sequences. The observed series is a batch of one, so that its statistic and the
simulated ones come from the same code."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hkc_core.arrays import Array

Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Ragged:
    """Rows of whole numbers, of different lengths, laid end to end."""

    values: Integers
    lengths: Integers

    @cached_property
    def starts(self) -> Integers:
        return np.cumsum(self.lengths) - self.lengths

    @property
    def first(self) -> Integers:
        """Each row's first value; 0 for an empty row."""
        return self._pick(self.starts)

    @property
    def last(self) -> Integers:
        """Each row's last value; 0 for an empty row."""
        return self._pick(self.starts + self.lengths - 1)

    def sum(self, per_value: NDArray[Any]) -> Array:
        """Add up, row by row, numbers that stand beside the values."""
        sums = np.zeros(len(self.lengths))
        filled = self.lengths > 0
        sums[filled] = np.add.reduceat(per_value, self.starts[filled], dtype=float)
        return sums

    def matrix(self, columns: Integers, weights: Array, width: int) -> sparse.csr_array:
        """Each value's row of `weights`, at its row of `columns`. Entries that meet add up."""
        ends = np.cumsum(np.append(0, self.lengths * columns.shape[1]), dtype=np.int32)
        entries = weights.ravel(), columns.astype(np.int32).ravel(), ends
        return sparse.csr_array(entries, (len(self.lengths), width))

    def spread(self, per_row: NDArray[Any]) -> NDArray[Any]:
        """Put each row's number beside each of its values."""
        return np.repeat(per_row, self.lengths)

    def _pick(self, positions: Integers) -> Integers:
        picked = np.zeros_like(self.lengths)
        filled = self.lengths > 0
        picked[filled] = self.values[positions[filled]]
        return picked


@dataclass(frozen=True, eq=False)
class Hits:
    """One row for each series, holding the days of its exceptions, counted from 1.

    In formulas, n is `days`, a is `tail_probability` and x is `count`.
    """

    days: int
    tail_probability: float
    on: Ragged

    @classmethod
    def observed(cls, hit: Flags, tail_probability: float) -> Self:
        on = np.flatnonzero(hit) + 1
        return cls(len(hit), tail_probability, Ragged(on, np.array([len(on)])))

    @property
    def count(self) -> Integers:
        return self.on.lengths

    @property
    def row(self) -> Integers:
        """The row of each exception."""
        return self.on.spread(np.arange(len(self.count)))

    @cached_property
    def waits(self) -> Ragged:
        """The days up to the first exception, then those from each exception to the next."""
        waits = np.diff(self.on.values, prepend=0)
        firsts = self.on.starts[self.count > 0]
        waits[firsts] = self.on.values[firsts]
        return Ragged(waits, self.count)

    @cached_property
    def spells(self) -> Ragged:
        """The waits and the days after the last exception, less an end piece with no quiet day."""
        rest = self.days - self.on.last
        spells = np.insert(self.waits.values, self.on.starts + self.count, rest)
        begins_with_hit = self.on.first == 1
        spells[(self.on.starts + np.arange(len(rest)))[begins_with_hit]] = 0
        return Ragged(spells[spells > 0], self.count + (rest > 0) - begins_with_hit)

    def close_pairs(self, reach: int) -> tuple[Integers, Integers, Integers]:
        """Exceptions at most `reach` days apart: the row, and the place of each of the two."""
        row = self.row
        # One clock for all rows, which jumps by more than `reach` between them.
        clock = row * (self.days + reach) + self.on.values
        earlier = [np.flatnonzero(clock[k:] - clock[:-k] <= reach) for k in range(1, reach + 1)]
        later = np.concatenate([positions + k for k, positions in enumerate(earlier, start=1)])
        return row[later], np.concatenate(earlier), later

    def by_lag(self, lag: Integers, row: Integers, weights: Array, reach: int) -> Array:
        """Entry [k - 1, r] adds up the weights of lag k in row r, for lags up to `reach`."""
        rows = len(self.count)
        sums = np.bincount((lag - 1) * rows + row, weights, reach * rows)
        return sums.reshape(reach, rows).astype(float)


@dataclass(frozen=True, eq=False)
class Tail(Hits):
    """Exceptions, each with its PIT over the tail probability: uniform if the model is right."""

    relative_pit: Array

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        parts = ((batch.on.values, batch.count, batch.relative_pit) for batch in batches)
        on, counts, pit = map(np.concatenate, zip(*parts, strict=True))
        return cls(batches[0].days, batches[0].tail_probability, Ragged(on, counts), pit)

    @classmethod
    def of_pit(cls, pit: Array, tail_probability: float) -> Self:
        inside = pit < tail_probability
        on = Hits.observed(inside, tail_probability).on
        return cls(len(pit), tail_probability, on, pit[inside] / tail_probability)
