"""Positions as a weighted sum of parts, so that what they have in common is valued once."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from scipy import sparse
from scipy.linalg import blas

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
        self._totals = np.bincount(columns, amounts, shape[1]).tolist() if columns else []

    def total(self, later: Levels, count: int) -> tuple[Array, Array]:
        """Of all positions in each of `count` scenarios, and each position's mean."""
        rates, means = self._rates(later), []
        shares = {money: np.full(count, 1 / count) * rate for money, rate in rates.items()}
        share_totals = {money: own.sum() for money, own in shares.items()}
        totals, fixed = {money: np.zeros(count) for money in rates}, dict.fromkeys(rates, 0.0)
        for amount, (part, money) in zip(self._totals, self._columns, strict=True):
            if np.ndim(values := part.value(later, self._today)):
                blas.daxpy(values, totals[money], a=amount)
                means.append(shares[money] @ values)
            else:
                fixed[money] += amount * values
                means.append(share_totals[money] * values)
        in_base = ((totals[money] + fixed[money]) * rate for money, rate in rates.items())
        return sum(in_base, np.zeros(count)), self._amounts @ np.array(means)

    def weighted(self, later: Levels, weights: Array) -> Array:
        """Of each position, summed over the scenarios with each row of `weights`."""
        in_base = {money: weights * rate for money, rate in self._rates(later).items()}
        totals, sums = {money: own.sum(axis=1) for money, own in in_base.items()}, []
        for part, money in self._columns:
            values = part.value(later, self._today)
            sums.append(in_base[money] @ values if np.ndim(values) else totals[money] * values)
        return (self._amounts @ np.reshape(sums, (len(sums), len(weights)))).T

    def _rates(self, later: Levels) -> dict[Money, Values]:
        return {money: money.in_base(later) for money in dict.fromkeys(m for _, m in self._columns)}
