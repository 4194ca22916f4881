"""Positions as a weighted sum of parts, so that what they have in common is valued once."""

from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np
from scipy import sparse

from hkc_core.arrays import Array
from pipeline.market.factors import Levels, Values
from pipeline.valuation.close import Money
from pipeline.valuation.instrument import Part
from pipeline.valuation.position import Position


class Parts:
    """Values are on `end`, in the base currency, with all that was paid out until then."""

    def __init__(self, positions: Sequence[Position], today: Levels, end: date) -> None:
        self._today = today
        self._columns: dict[tuple[Part, Money], int] = {}
        rows, columns, amounts = [], [], []
        for row, position in enumerate(positions):
            for amount, part in position.instrument.parts(today, end) if position.quantity else ():
                rows.append(row)
                columns.append(self._columns.setdefault((part, position.money), len(self._columns)))
                amounts.append(position.quantity * amount)
        shape = len(positions), len(self._columns)
        self._amounts = sparse.csr_array((amounts, (rows, columns)), shape, float)

    def total(self, later: Levels, count: int) -> Array:
        """Of all positions, in each of `count` scenarios."""
        total = np.zeros(count)
        for amount, values in zip(self._amounts.sum(axis=0), self._values(later), strict=True):
            total += amount * values
        return total

    def weighted(self, later: Levels, weights: Array) -> Array:
        """Of each position, summed over the scenarios with each row of `weights`."""
        totals = weights.sum(axis=1)
        sums = [weights @ own if np.ndim(own) else totals * own for own in self._values(later)]
        return (self._amounts @ np.reshape(sums, (len(sums), len(weights)))).T

    def _values(self, later: Levels) -> Iterator[Values]:
        rates = {money: money.in_base(later) for money in {money for _, money in self._columns}}
        for part, money in self._columns:
            yield part.value(later, self._today) * rates[money]
