"""VaR, ES and their sampling errors, from a portfolio's gain in each weighted scenario."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array, kernel
from pipeline.measures.sorting import Order, in_order

# Sums of probabilities carry rounding: 5 scenarios of 500 must count as reaching 1%.
_ROUNDING = 1e-9
# The slope of the quantile function is taken over this share of the tail to either side of the VaR,
# or else over so many scenarios.
_BANDWIDTH, _FEWEST_NEIGHBOURS = 0.2, 4
_AROUND = np.array([1 - _BANDWIDTH, 1, 1 + _BANDWIDTH])


class Risk(NamedTuple):
    """Positive losses, with their Monte Carlo standard errors."""

    var: float
    es: float
    var_se: float
    es_se: float


class Outcomes:
    """`gains` are independent runs of length `run` in a row; with None they are not random."""

    def __init__(self, gains: NDArray[np.floating], weights: Array, run: int | None) -> None:
        self._run, self._risks = run or 0, dict[float, Risk]()
        self.order, self.gains = in_order(gains)
        self.probabilities, self._cumulative = _probabilities(weights, self.order)

    def __len__(self) -> int:
        return len(self.gains)

    def rank(self, probability: float | Array) -> NDArray[np.intp]:
        """The first of the sorted gains whose cumulative probability reaches the given one."""
        return self._cumulative[:-1].searchsorted(probability * (1 - _ROUNDING))

    def quantile(self, probability: float | Array) -> Array:
        return self.gains[self.rank(probability)]

    @cached_property
    def volatility(self) -> float:
        centred = self.gains - self.probabilities @ self.gains
        return float(np.sqrt(self.probabilities @ np.square(centred, out=centred)))

    def risk(self, tail: float) -> Risk:
        """VaR, and ES = VaR + E[max(loss - VaR, 0)] / tail."""
        if tail not in self._risks:
            ranks = self.rank(tail * _AROUND)
            arrays = self.gains, self.probabilities, self._cumulative, self.order
            self._risks[tail] = Risk(*_risk(*arrays, self._run, tail, ranks))
        return self._risks[tail]


def _probabilities(weights: Array, order: Order) -> tuple[Array, Array]:
    """Of the sorted scenarios, and their running sum.

    The weights miss a mean of 1 by chance, mostly through the large ones, far from the losses.
    """
    n = len(weights)
    return _gathered(weights, order, 1 / n, (1 - weights.sum() / n) / (weights @ weights))


@kernel
def _gathered(weights: Array, order: Order, linear: float, square: float) -> tuple[Array, Array]:
    p, cumulative, total = np.empty(len(order)), np.empty(len(order)), 0.0
    for k in range(len(order)):
        weight = weights[order[k]]
        p[k] = weight * (linear + square * weight)
        total += p[k]
        cumulative[k] = total
    return p, cumulative


@kernel
def _risk(
    gains: Array,
    p: Array,
    cumulative: Array,
    order: Order,
    run: int,
    tail: float,
    ranks: NDArray[np.intp],
) -> tuple[float, float, float, float]:
    """The errors come from how evenly the runs share the tail's probability and its excess."""
    first, rank, last = ranks[0], ranks[1], ranks[2]
    var, runs = 0.0 - gains[rank], len(gains) // run if run else 1
    chances, excesses = np.zeros(runs), np.zeros(runs)
    per_run = 1 / run if run else 0.0  # Quicker than dividing whole numbers.
    for k in range(rank + 1):
        own = np.uint32((order[k] + 0.5) * per_run)
        chances[own] += p[k]
        excesses[own] += p[k] * (gains[rank] - gains[k])
    es = var + excesses.sum() / tail
    if not run:
        return var, es, 0.0, 0.0
    p_se, es_se = _error_of_sum(chances), _error_of_sum(excesses) / tail
    if last - first >= 2 * _FEWEST_NEIGHBOURS:
        return var, es, (gains[last] - gains[first]) / (2 * _BANDWIDTH * tail) * p_se, es_se
    # So few scenarios may all be the same one, which would claim that there is no error.
    reach = min(rank + 1, _FEWEST_NEIGHBOURS)
    first, last = max(rank - reach, 0), min(rank + reach, len(gains) - 1)
    var_se = (gains[last] - gains[first]) / (cumulative[last] - cumulative[first]) * p_se
    return var, es, var_se, max(es_se, var_se)


@kernel
def _error_of_sum(parts: Array) -> float:
    mean, squares = parts.sum() / len(parts), 0.0
    for part in parts:
        squares += (part - mean) ** 2
    return np.sqrt(squares * len(parts) / (len(parts) - 1))
