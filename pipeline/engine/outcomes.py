"""VaR, ES and their sampling errors, from a portfolio's gain in each weighted scenario."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkc_core.arrays import Array, kernel
from hkc_core.lanes import WIDTH, filled, load, total, where
from pipeline.engine.quantiles import Binned, Ranked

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
        self._run, self._risks = run, dict[float, Risk]()
        self._gains = np.ascontiguousarray(gains, float)
        self._p = _probabilities(np.ascontiguousarray(weights, float))
        self._binned = Binned(self._gains, self._p)

    def __len__(self) -> int:
        return len(self._gains)

    @cached_property
    def ranked(self) -> Ranked:
        return Ranked(self._gains, self._p)

    def quantile(self, probabilities: Array) -> Array:
        found = self._binned.quantiles(probabilities)
        if found is None:
            return self.ranked.gains[self.ranked.rank(probabilities)]
        return found

    @cached_property
    def volatility(self) -> float:
        return _deviation(self._gains, self._p)

    def risk(self, tail: float) -> Risk:
        """VaR, and ES = VaR + E[max(loss - VaR, 0)] / tail."""
        if tail not in self._risks:
            self._risks[tail] = self._risk(tail)
        return self._risks[tail]

    def _risk(self, tail: float) -> Risk:
        """The errors come from how evenly the runs share the tail's probability and its excess."""
        low, gain, high = self.quantile(tail * _AROUND).tolist()
        run = self._run or len(self)
        excess, excess_se, p_se, near = _beyond(self._gains, self._p, run, low, gain, high)
        var, es, es_se = 0.0 - gain, excess / tail - gain, excess_se / tail
        if not self._run:
            return Risk(var, es, 0.0, 0.0)
        if near > 2 * _FEWEST_NEIGHBOURS:
            return Risk(var, es, (high - low) / (2 * _BANDWIDTH * tail) * p_se, es_se)
        # So few scenarios may all be the same one, which would claim that there is no error.
        ranked, rank = self.ranked, int(self.ranked.rank(tail))
        reach = min(rank + 1, _FEWEST_NEIGHBOURS)
        ends = [max(rank - reach, 0), min(rank + reach, len(self) - 1)]
        var_se = (np.diff(ranked.gains[ends]) / np.diff(ranked.cumulative[ends])).item() * p_se
        return Risk(var, es, var_se, max(es_se, var_se))


@kernel
def _probabilities(weights: Array) -> Array:
    """The weights miss a mean of 1 by chance, mostly through large ones, far from the losses."""
    n, sums, squares = len(weights), filled(0.0), filled(0.0)
    for i in range(0, n, WIDTH):
        own = load(weights, i)
        sums, squares = sums + own, squares + own * own
    return weights * (1 / n + (1 - total(sums) / n) / total(squares) * weights)


@kernel
def _deviation(gains: Array, p: Array) -> float:
    sums, squares = filled(0.0), filled(0.0)
    for i in range(0, len(gains), WIDTH):
        sums += load(p, i) * load(gains, i)
    mean = total(sums)
    for i in range(0, len(gains), WIDTH):
        centred = load(gains, i) - mean
        squares += load(p, i) * centred * centred
    return np.sqrt(total(squares))


@kernel
def _beyond(
    gains: Array, p: Array, run: int, low: float, limit: float, high: float
) -> tuple[float, float, float, int]:
    """E[max(limit - gain, 0)], its error, that of P(gain <= limit), and the gains in a range."""
    chances, excesses, near = np.zeros(len(gains) // run), np.zeros(len(gains) // run), filled(0.0)
    for k in range(len(chances)):
        own, weights = gains[k * run : (k + 1) * run], p[k * run : (k + 1) * run]
        chance, excess = filled(0.0), filled(0.0)
        for i in range(0, run, WIDTH):
            gain, weight = load(own, i), load(weights, i)
            counted = where(gain <= limit, weight, 0.0)
            chance, excess = chance + counted, excess + counted * (limit - gain)
            near += where((gain >= low) & (gain <= high) & (weight > 0), 1.0, 0.0)
        chances[k], excesses[k] = total(chance), total(excess)
    return excesses.sum(), _error_of_sum(excesses), _error_of_sum(chances), int(total(near))


@kernel
def _error_of_sum(parts: Array) -> float:
    mean, squares = parts.sum() / len(parts), 0.0
    for part in parts:
        squares += (part - mean) ** 2
    return np.sqrt(squares * len(parts) / (len(parts) - 1))
