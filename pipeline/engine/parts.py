"""Positions as a weighted sum of parts, so that what they have in common is valued once."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from itertools import count

import numpy as np
from scipy.linalg import blas

from hkc_core.arrays import Array
from pipeline.instruments.close import Money
from pipeline.instruments.instrument import Part
from pipeline.market.factors import Levels
from pipeline.portfolio.position import Position


class Parts:
    """Values are on `end`, in the base currency, with all that was paid out until then."""

    def __init__(self, positions: Sequence[Position], today: Levels, end: date) -> None:
        self._today, self._count, numbers = today, len(positions), count()
        # For each money, its parts and the number of each.
        self._columns: dict[Money, dict[Part, int]] = {}
        rows, columns, amounts = [], [], []
        for row, position in enumerate(positions):
            own = self._columns.setdefault(position.money, defaultdict(numbers.__next__))
            for amount, part in position.instrument.parts(today, end) if position.quantity else ():
                rows.append(row)
                columns.append(own[part])
                amounts.append(position.quantity * amount)
        self._entries = np.array(rows, np.intp), np.array(columns, np.intp), np.array(amounts)
        self._totals = np.bincount(*self._entries[1:]).tolist()

    def total(self, later: Levels, scenarios: int) -> Array:
        """Of all positions, in each scenario."""
        return self.total_and_weighted(later, np.empty((0, scenarios)))[0]

    def total_and_weighted(self, later: Levels, weights: Array) -> tuple[Array, Array]:
        """Also each position's, summed over the scenarios with each row of `weights`."""
        total, sums = np.zeros(weights.shape[1]), np.zeros((len(self._totals), len(weights)))
        for money, parts in self._columns.items():
            rate = money.in_base(later)
            in_base, local, fixed = weights * rate, np.zeros(len(total)), 0.0
            whole = in_base.sum(axis=1)
            for part, column in parts.items():
                values = part.value(later, self._today)
                if varies := isinstance(values, np.ndarray) and values.ndim:
                    blas.daxpy(values, local, a=self._totals[column])
                else:
                    fixed += self._totals[column] * float(values)
                if len(weights):
                    sums[column] = in_base @ values if varies else whole * values
            local += fixed
            local *= rate
            total += local
        rows, columns, amounts = self._entries
        weighted = [np.bincount(rows, amounts * own[columns], self._count) for own in sums.T]
        return total, np.reshape(weighted, (len(weights), self._count))
